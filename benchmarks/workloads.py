"""Work that an earlier release can do too. `python -m benchmarks.workloads NAME` prints its mean CPU time."""

import resource
import sys
from collections.abc import Sequence

import isacsim
from benchmarks.sensing import band_draws, band_solvers, solvers
from benchmarks.solves import Case, draws
from benchmarks.timing import Solve, warm_seconds


def match_pattern(*case: object) -> float:
    """The beams of `beampattern` for a target at 20 degrees, which must keep the constraints."""
    problem = isacsim.BeamformingProblem(*case, scene=isacsim.Scene(isacsim.LinearArray(len(case[0])), [20], [0], None))
    design = isacsim.BeampatternPrecoder().solve(problem)
    if design.status != "feasible" or "not certified" in design.message:
        raise RuntimeError(f"beampattern failed: {design.message}")
    return design.power


def workload(name: str) -> tuple[Solve, Sequence[Case]]:
    if name == "point":
        return solvers(64, 1)[0], draws(64, 8, 20, 200)
    if name == "band":
        return band_solvers(51)[0], band_draws(51, 16)
    return match_pattern, draws(16, 4, 15, 12)


def pattern_bytes() -> int:
    """By how much `beampattern` at 64x8 raises the process's peak memory, once the solver is loaded."""
    match_pattern(*draws(4, 2, 5, 1)[0])
    before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    match_pattern(*draws(64, 8, 20, 1)[0])
    return 1024 * (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before)


if __name__ == "__main__":
    if sys.argv[1] == "memory":
        print(pattern_bytes())
    else:
        solve, cases = workload(sys.argv[1])
        print(warm_seconds(solve, *cases))
