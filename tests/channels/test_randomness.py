"""A draw depends on its generator, and on nothing that the process has done before or is doing meanwhile."""

import itertools
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from isacsim.channels import backend, cdl, cell_model
from isacsim.channels.arrays import LinearArray
from isacsim.channels.cdl import CDLChannel
from isacsim.channels.cellular import UMiChannel
from isacsim.channels.rayleigh import RayleighChannel
from tests.channels.helpers import assert_mean, dropped, stream

pytestmark = pytest.mark.sionna

LAYOUT = dropped(4, LinearArray(12))
MODELS = [RayleighChannel(correlation=0.5), CDLChannel("D"), UMiChannel(indoor_share=0.5)]
NEIGHBOURS = [(0, 0), (0, 1), (1, 0), (1, 1)]  # seed, trial


def draw(model, trial, layout=LAYOUT):
    return model.draw(layout, stream(trial=trial)).matrix


@pytest.mark.parametrize("model", MODELS, ids=lambda model: type(model).__name__)
def test_the_same_seed_gives_the_same_bits_eagerly_traced_and_from_threads(model, monkeypatch):
    monkeypatch.setattr(cell_model, "_EAGER_DRAWS", 4)
    cdl._kernel.cache_clear()
    cell_model._kernel.cache_clear()
    eager = [draw(model, trial) for trial in range(3)]
    assert not np.any(eager[0] == eager[1])

    # Enough draws to go from eager to traced, in another order, and with threads that could interleave.
    trials = [2, 0, 1] * 12
    with ThreadPoolExecutor(4) as pool:
        for trial, matrix in zip(trials, pool.map(lambda trial: draw(model, trial), trials), strict=True):
            assert_array_equal(matrix, eager[trial])


def test_a_reused_model_keeps_nothing_of_its_first_drop():
    model = UMiChannel(indoor_share=1)
    cell_model._kernel.cache_clear()
    draw(model, 0)
    second = draw(model, 1)
    cell_model._kernel.cache_clear()
    assert_array_equal(draw(model, 1), second)


def test_neighbouring_seeds_and_trials_share_no_numbers_and_are_uncorrelated():
    layout = dropped(8, LinearArray(64))
    draws = [RayleighChannel().draw(layout, stream(*key)).matrix.ravel() for key in NEIGHBOURS]
    for first, second in itertools.combinations(draws, 2):
        assert np.intersect1d(first.view(float), second.view(float)).size == 0  # as a shifted stream would
        assert_mean(first * second.conj(), 0)


def test_neighbouring_seeds_and_trials_give_unrelated_cells():
    model = UMiChannel(path_loss=False, shadowing=False)
    draws = [model.draw(dropped(100), stream(*key)).matrix[0] for key in NEIGHBOURS]
    for first, second in itertools.combinations(draws, 2):
        assert_mean(first * second.conj(), 0)


def test_a_new_process_draws_the_same_bits_in_silence_and_is_left_as_it_was(monkeypatch):
    for name in ("TF_CPP_MIN_LOG_LEVEL", "TF_ENABLE_ONEDNN_OPTS"):
        monkeypatch.delenv(name, raising=False)
    program = """
import pickle, sys
from isacsim.channels import backend
from tests.channels.helpers import global_state
jobs = pickle.load(sys.stdin.buffer)
assert not {"sionna", "tensorflow", "torch"} & set(sys.modules), "imported before the first draw"
backend.limit_threads()
if backend.sionna_versions()["backend"] == "torch":
    import torch
before = global_state()
pickle.dump([model.draw(layout, rng).matrix for model, layout, rng in jobs], sys.stdout.buffer)
assert global_state() == before
assert backend.phy().config.seed is None
"""
    jobs = pickle.dumps([(model, LAYOUT, stream(trial=1)) for model in MODELS])
    worker = subprocess.run([sys.executable, "-c", program], input=jobs, capture_output=True)
    assert worker.stderr.decode() == ""
    for model, matrix in zip(MODELS, pickle.loads(worker.stdout), strict=True):
        assert_array_equal(matrix, draw(model, 1))


def test_seeding_gives_the_stream_of_sionnas_own_seed():
    phy = backend.phy()
    with backend.seeded(stream()):
        ours = backend.to_numpy(phy.utils.complex_normal([8]))
        phy.config.seed = int(stream().integers(2**63))
        assert_array_equal(ours, backend.to_numpy(phy.utils.complex_normal([8])))
