"""The solver for convex criteria: beside version 0.1, from a warm start, and the time to compile it."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import isacsim
from benchmarks.rows import Row
from benchmarks.solves import draws, peak_bytes
from benchmarks.timing import side_by_side
from benchmarks.workloads import match_pattern
from isacsim.common.randomness import complex_normal
from tests.support.hard_problems import point_jacobians

ROOT, RELEASE = Path(__file__).parents[1], "f586584"
WORKLOADS = {
    "point": ("one target, 64x8, 20 dB", 4),
    "band": ("azimuth, range and velocity over 51 sub-bands, 16x4, 20 dB", 2.5),
    "pattern": ("`beampattern`, 16x4, 15 dB", 20),
}


def measured(name: str, folder: str | Path) -> float:
    """The figure of a workload, in a fresh process that has the `isacsim` and the `benchmarks` of this folder."""
    command = [sys.executable, "-P", str(ROOT / "benchmarks/workloads.py"), name]
    return float(subprocess.check_output(command, cwd=folder, env=os.environ | {"PYTHONPATH": str(folder)}))


def release_rows(rounds: int) -> Iterator[Row]:
    """The release is taken from the git history, so this needs a full clone."""
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        for name, (work, target) in WORKLOADS.items():
            times = [(measured(name, ROOT), measured(name, folder)) for _ in range(rounds)]
            yield Row(work, *map(statistics.mean, zip(*times, strict=True)), target, "version 0.1")
    needed = peak_bytes(match_pattern, *draws(64, 8, 20, 1))
    yield Row("the peak memory of `beampattern` at 64x8", needed, 200e6, 1, "the limit", in_bytes=True)


def warm_row(antennas: int, users: int, targets: int, rounds: int) -> Row:
    """Both sides pose the problem anew, with the same criterion and a channel that has changed by 1%."""
    angles = np.radians([10, -30, 40][:targets])
    jacobians = point_jacobians(antennas, antennas + antennas // 4, angles, np.ones(targets))
    criterion = isacsim.FisherCriterion(jacobians, [1, 0, 0] * targets) if targets else None
    solver, rng, cases = isacsim.RDualPrecoder(), np.random.default_rng(0), []
    for case in draws(antennas, users, 20, 60):
        earlier = solver.solve(isacsim.BeamformingProblem(*case, criterion))
        cases.append((earlier, case.channel + 0.01 * complex_normal(rng, case.channel.shape)))

    def solve(earlier: isacsim.Design, channel: np.ndarray, start: isacsim.Design | None) -> float:
        design = solver.solve(earlier.problem.replace(channel=channel), start=start)
        if design.status != "optimal":
            raise RuntimeError(f"r-dual certified no optimum: {design.message}")
        return design.objective

    times = side_by_side(lambda *case: solve(*case, case[0]), lambda *case: solve(*case, None), cases, rounds)
    kind = ["extended target", "one target", "two targets", "three targets"][targets]
    return Row(f"a warm start, {kind}, {antennas}x{users}, 20 dB", *times, 2, "a cold one")


def compilation_row() -> Row:
    """The wall time of a first solve with an empty cache, less that of the next process."""
    command = [sys.executable, "-c", "import isacsim; isacsim.RDualPrecoder().check(2, 1, 'point')"]
    times = []
    with tempfile.TemporaryDirectory() as cache:
        for _ in range(2):
            began = time.perf_counter()
            subprocess.run(command, env=os.environ | {"NUMBA_CACHE_DIR": cache}, check=True, capture_output=True)
            times.append(time.perf_counter() - began)
    return Row("compiling the solver", times[0] - times[1], 30, 1, "the limit")


def convex_rows(quick: bool) -> Iterator[Row]:
    for targets in (1, 3, 0):
        yield warm_row(64, 8, targets, 6)
    if not quick:
        yield from release_rows(2)
        yield compilation_row()
