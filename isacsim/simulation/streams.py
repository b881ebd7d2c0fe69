"""The random streams of a trial. They depend on nothing but the seed, the trial and their purpose."""

from enum import IntEnum

import numpy as np


class Purpose(IntEnum):
    CHANNEL = 0
    TARGET = 1
    SYMBOLS = 2
    USER_NOISE = 3
    ECHO_NOISE = 4
    CHANNEL_ERROR = 5
    CLUTTER = 6
    PLACE = 7


def stream(seed: int, trial: int, purpose: Purpose) -> np.random.Generator:
    """The generator for one purpose in one trial, from its start."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(trial, int(purpose))))
