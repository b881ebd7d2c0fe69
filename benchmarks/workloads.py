"""Work that an earlier release can do too. Run with the name of a workload, it prints the mean CPU time."""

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


if __name__ == "__main__":
    solve, cases = workload(sys.argv[1])
    print(warm_seconds(solve, *cases))
