"""How often each solver certifies an optimum on generated hard problems: python -m benchmarks.robustness"""

import argparse
import statistics
import warnings
from typing import NamedTuple

import isacsim
from tests.support.checks import assert_band_truthful, assert_case_truthful
from tests.support.hard_limits import KINDS, hard_case
from tests.support.hard_problems import correlated_problem, hard_band

# The seeds are not those that the tests, or the tuning of any solver, used.
FIRST_SEED = 2_000_000
ROUNDING = 1e-8  # by how much a bound may exceed its objective: 0.1% above the least power, rounding reaches 2e-9


class Run(NamedTuple):
    precoder: str
    most_users: int
    count: int
    points: bool = False
    per_antenna: bool = False
    subbands: int = 1
    correlated: bool = False  # all the users, on as many antennas
    new_kind: str = ""  # one of `hard_limits.KINDS`, in place of the options above

    @property
    def kind(self) -> str:
        parts = [self.new_kind or ("1 to 4 points" if self.points else "extended")]
        if self.correlated:
            parts.append("condition 10,000")
        if self.per_antenna:
            parts.append("per antenna")
        if self.subbands > 1:
            parts.append(f"{self.subbands} sub-bands")
        return ", ".join(parts)

    def checked_design(self, precoder: isacsim.Precoder, seed: int) -> isacsim.Design | isacsim.BandDesign:
        """The design for the problem of this seed. Raises `AssertionError` unless it is feasible and truthful."""
        if self.new_kind:
            case = hard_case(seed, self.new_kind, self.most_users)
            design = precoder.solve(case.problem)
            assert_case_truthful(case, design, ROUNDING)
            return design
        if self.correlated:
            problems, jacobians, weights = [correlated_problem(seed, self.most_users)], None, None
        else:
            problems, jacobians, weights = hard_band(
                seed, self.most_users, self.points, self.per_antenna, self.subbands
            )
        band = precoder.solve_subbands(problems)
        assert_band_truthful(problems, jacobians, weights, band, rounding=ROUNDING)
        return band


RUNS = [
    Run("r-dual", 12, 10_000),
    Run("r-dual", 32, 300),
    Run("r-dual", 48, 20, correlated=True),
    Run("r-dual", 128, 5, correlated=True),
    Run("r-dual", 12, 5_000, points=True),
    Run("r-dual", 32, 300, points=True),
    Run("r-dual", 12, 5_000, points=True, per_antenna=True),
    Run("r-dual", 12, 5_000, per_antenna=True),
    Run("r-dual", 12, 500, points=True, subbands=6),
    *(Run("r-dual", 12, 2_000, new_kind=kind) for kind in KINDS),
    Run("r-bal", 6, 150),
    Run("r-ipm", 6, 150),
    Run("r-ipm", 4, 150, points=True),
]


def row(run: Run) -> str:
    precoder, statuses, iterations, widest = isacsim.get_precoder(run.precoder), [], [], 0.0
    for seed in range(FIRST_SEED, FIRST_SEED + run.count):
        try:
            design = run.checked_design(precoder, seed)
        except AssertionError as error:
            raise RuntimeError(f"{run} is not feasible and truthful at the seed {seed}") from error
        statuses.append(design.status)
        iterations.append(design.iterations)
        widest = max(widest, design.gap)
    counts = [run.count, statuses.count("optimal"), statuses.count("feasible")]
    cells = [f"`{run.precoder}`", run.kind, str(run.most_users), *(f"{count:,}" for count in counts), f"{widest:.0e}"]
    return f"| {' | '.join(cells)} | {statistics.median_low(iterations):,}, {max(iterations):,} |"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", default="", metavar="WORD", help="only the rows whose precoder or kind has this word")
    word = parser.parse_args().only
    warnings.simplefilter("ignore", isacsim.IsacsimWarning)
    print(
        "| precoder | kind | most users | problems | `optimal` | `feasible` | widest gap | iterations: median, most |"
    )
    print("|" + " --- |" * 8)
    for run in RUNS:
        if word in f"{run.precoder} {run.kind}":
            print(row(run), flush=True)
