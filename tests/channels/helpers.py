"""Short ways to build layouts and to test samples."""

import json
import os
import pickle
import random
import re
import sys
import warnings
from pathlib import Path
from unittest import mock

import numpy as np

from isacsim.channels import backend
from isacsim.channels.arrays import LinearArray
from isacsim.channels.model import Layout, Placement

ONE_ANTENNA = LinearArray(1)


def stream(seed=0, trial=0):
    """The generator from which a run draws a trial's channel."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(trial, 0)))


def dropped(users, array=ONE_ANTENNA, **options):
    return Layout(array, (Placement(),) * users, **options)


def placed(positions, array=ONE_ANTENNA, indoor=None, **options):
    return Layout(array, tuple(Placement(position_m=position, indoor=indoor) for position in positions), **options)


def trace_now(model, layout):
    """Have TensorFlow build this model's graph at once. It costs four eager draws, and later draws almost nothing."""
    runner = backend.Kernel._runner

    def after_the_eager_calls(kernel, tensors):
        kernel._calls[tuple(tuple(tensor.shape) for tensor in tensors)] += kernel._eager_calls
        return runner(kernel, tensors)

    with mock.patch.object(backend.Kernel, "_runner", after_the_eager_calls):
        model.draw(layout, stream())


def standard_table(profile):
    folder = Path(backend.phy().channel.tr38901.__file__).parent
    return json.loads(max(folder.rglob(f"CDL-{profile}.json")).read_text())


def alignment(first, second):
    """The cosine of the angle between matching columns."""
    return (
        np.abs(np.sum(first.conj() * second, axis=0)) / np.linalg.norm(first, axis=0) / np.linalg.norm(second, axis=0)
    )


def assert_mean(samples, expected):
    """The mean of independent samples, along the first axis, is within four standard errors of `expected`."""
    samples = np.asarray(samples)
    error = samples.std(axis=0, ddof=1) / np.sqrt(len(samples))
    mean = samples.mean(axis=0)
    assert np.all(np.abs(mean - expected) <= 4 * error), f"{mean} +- {error} is not {expected}"


def global_state():
    """The environment, and the global generators of Python, NumPy and, if it is imported, PyTorch."""
    torch = sys.modules.get("torch")
    of_torch = torch and (torch.get_rng_state().tolist(), torch.get_num_threads())
    return dict(os.environ), random.getstate(), pickle.dumps(np.random.get_state()), of_torch  # noqa: NPY002


def unused_settings(model, layout):
    """The keys that the model's `check` reports as having no effect."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model.check(layout, trials=1)
    reports = (re.match(r"(.*) ha(s|ve) no effect", str(warning.message)) for warning in caught)
    return [key for report in reports if report for key in report[1].split(", ")]
