"""The compiled steps: Newton's equations against differences, and running without the compiler or its cache."""

import os
import shutil
import subprocess
import sys

import numpy as np
import pytest

import isacsim
from isacsim.precoders.progress import JointProgress
from isacsim.precoders.r_dual.convex import ConvexSolve
from isacsim.solvers.compiled.iterate import beams_at, measure
from isacsim.solvers.compiled.steps import advance
from isacsim.solvers.convex_path.path import _NO_STEP, Path
from isacsim.solvers.forms import spanning_subset
from tests.precoders.test_limits import posed
from tests.support.hard_problems import rayleigh, steering
from tests.support.processes import ENVIRONMENT, ROOT

SOLVE = """
import isacsim
from tests.support.hard_limits import hard_case
for kind in ("points, limits", "extended, errors"):
    design = isacsim.RDualPrecoder().solve(hard_case(0, kind, 2).problem)
    print(design.status, f"{design.objective:.5e}")
"""
LEAST_POWER = "import isacsim; print(round(isacsim.BeamformingProblem([[1], [0]], 9, 4, 1).minimum_power, 6))"


def run(code, cwd=ROOT, **variables):
    environment = ENVIRONMENT | variables
    return subprocess.run(
        [sys.executable, "-c", code], cwd=cwd, env=environment, capture_output=True, text=True, check=True
    )


def test_newtons_step_shrinks_every_residual_at_the_rate_one():
    """For two unequal sub-bands with limits and errors. The residuals are worked out from the beams."""
    problems = [posed("stations", "point"), posed("errors", "point")]
    solver = isacsim.RDualPrecoder()
    solve = ConvexSolve(solver, JointProgress(solver, problems, [problem.solvable for problem in problems]))
    start, function = solve._cold_start(is_cautious=False), solve._objective.function
    path = Path(start.dual, function, start.iterate)
    path.predictor_corrector_step(0.0)
    step, _ = path._direction(path._system(), 0.0, _NO_STEP, 0.0)

    def residuals(length):
        point, primal, _ = advance(start.dual, path.iterate.point, path.iterate.primal, step, length)
        z = path.iterate.z + length * step.z
        measured, surplus, _ = measure(start.dual, beams_at(point, primal))
        return [
            measured - z,
            surplus - primal.partners[:, : surplus.shape[1]],
            point.y + function(z).gradient,
            point.slacks * primal.partners,
            primal.sensing.trace(0, 1, 2).real,
        ]

    for here, ahead, behind in zip(residuals(0.0), residuals(1e-5), residuals(-1e-5), strict=True):
        assert (ahead - behind) / 2e-5 == pytest.approx(-here, abs=1e-4 * abs(here).max())


def test_a_few_directions_determine_a_whole_pattern():
    vectors, beams = steering(12, np.linspace(-1.5, 1.5, 300)), rayleigh(np.random.default_rng(0), 12, 3)
    chosen, weights = spanning_subset(vectors)
    gains = (abs(vectors.conj().T @ beams) ** 2).sum(axis=1)
    assert (len(chosen), gains[chosen] @ weights) == (23, pytest.approx(gains, rel=1e-10))


def test_the_steps_also_run_as_plain_python():
    compiled, plain = run(SOLVE), run(SOLVE, NUMBA_DISABLE_JIT="1")
    assert compiled.stdout.count("optimal") == 2
    assert (plain.stdout, plain.stderr, compiled.stderr) == (compiled.stdout, "", "")


def test_a_read_only_install_compiles_once_and_says_so(tmp_path):
    """A file named __pycache__ stands for a folder that cannot be written, which root could."""
    shutil.copytree(ROOT / "isacsim", tmp_path / "isacsim", ignore=shutil.ignore_patterns("__pycache__"))
    (tmp_path / "isacsim/solvers/compiled/__pycache__").touch()
    home = {"HOME": str(tmp_path / "home"), "XDG_CACHE_HOME": str(tmp_path / "home"), "NUMBA_CACHE_DIR": ""}
    first, second = (run(LEAST_POWER, tmp_path, **home) for _ in range(2))
    assert (first.stdout, first.stderr.count("is compiling its solver")) == ("4.0\n", 1)
    assert (second.stdout, second.stderr) == ("4.0\n", "")

    nowhere = dict.fromkeys(("HOME", "XDG_CACHE_HOME"), os.devnull) | {"NUMBA_CACHE_DIR": ""}
    assert "set NUMBA_CACHE_DIR" in run(LEAST_POWER, tmp_path, **nowhere).stderr
