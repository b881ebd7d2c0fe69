"""A channel that needs no Sionna, so that tests start at once, and small scenarios on it."""

from dataclasses import dataclass

import numpy as np

import isacsim


@dataclass(frozen=True)
class NumpyRayleigh(isacsim.ChannelModel):
    gain_db: float = 0.0
    fixed: bool = False

    def draw(self, layout, rng):
        rng, shape = np.random.default_rng(5) if self.fixed else rng, (layout.array.size, len(layout.users))
        return 10 ** (self.gain_db / 20) * (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)


def small_scenario(tx=8, users=3, sinr_db=17, frame=None, target=None, channel=None, **station):
    """By default, the SINR constraints bind and nearly every trial is feasible."""
    return isacsim.Scenario(
        isacsim.BaseStation(isacsim.LinearArray(tx), isacsim.LinearArray(tx + 4), **station),
        [isacsim.User(sinr_db=sinr_db)] * users,
        target or isacsim.ExtendedTarget(azimuth_deg=20),
        channel or NumpyRayleigh(),
        frame or isacsim.Frame(32),
    )


SMALL_TOML = """\
trials = 4
precoders = ["r-dual", "zf"]

[base_station]
tx_antennas = 8

[users]
count = 3
sinr_db = 17

[channel]
model = "tests.support.models:NumpyRayleigh"

[frame]
length = 32
"""


def untimed(trials):
    return trials.drop(columns="solve_s")
