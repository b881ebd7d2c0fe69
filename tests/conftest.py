import compileall
import gc
import os
import sys

# Set before NumPy loads: the tests run several to a core.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("VECLIB_MAXIMUM_THREADS", "1")
os.environ.setdefault("TF_NUM_INTRAOP_THREADS", "1")
os.environ.setdefault("TF_NUM_INTEROP_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")

import pytest
from hypothesis import settings

import isacsim

gc.set_threshold(200_000)  # a full collection walks through all of TensorFlow

pytest_plugins = ["tests.support.channel_files"]

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")


def pytest_configure(config):
    """Compile the solver once, and not in every process at the same time; and likewise the bytecode, if Python
    itself writes none.
    """
    if hasattr(config, "workerinput"):
        return
    isacsim.RDualPrecoder().check(2, 1, "point")
    if sys.dont_write_bytecode:
        compileall.compile_dir(isacsim.__path__[0], quiet=2)


@pytest.fixture
def short_runs(tmp_path, monkeypatch):
    """An empty folder, and runs of two trials in this process. Returns the results as they come."""
    results, simulate = [], isacsim.simulate

    def briefly(scenario, trials=None, seed=None, **options):
        results.append(simulate(scenario, 2, seed, **options | {"workers": 1, "precision": None}))
        return results[-1]

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", ["script"])
    monkeypatch.setattr(isacsim, "simulate", briefly)
    monkeypatch.setattr("isacsim.report.page._saved", lambda *_: "")  # the report's figures have their own tests
    yield results
    for result in results:
        assert result.trials["mse"].notna().any()
        assert "error" not in set(result.trials["status"])


@pytest.fixture
def no_figures(monkeypatch):
    monkeypatch.setattr("isacsim.report.page.supported_plots", lambda result: [])
