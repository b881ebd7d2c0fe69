"""How often each solver proves an optimum on generated hard problems: python -m benchmarks.robustness"""

import statistics
import warnings

import isacsim
from tests.support.hard_problems import hard_problem

# The seeds are not those that the tests, or the tuning of any solver, used.
FIRST_SEED = 2_000_000
RUNS = [("r-dual", 12, 10_000), ("r-dual", 32, 300), ("r-bal", 6, 150), ("r-ipm", 6, 150)]

print(
    "| precoder | most users | problems | `optimal` | `feasible` | widest gap | iterations: median, most |\n|"
    + " --- |" * 7
)
warnings.simplefilter("ignore", isacsim.IsacsimWarning)
for name, most_users, count in RUNS:
    precoder, statuses, iterations, widest = isacsim.get_precoder(name), [], [], 0.0
    for seed in range(FIRST_SEED, FIRST_SEED + count):
        design = precoder.solve(problem := hard_problem(seed, most_users))
        if isacsim.Design(problem, design.user_beams, design.sensing_beams).status == "violated":
            raise RuntimeError(f"{name} broke a constraint at the seed {seed}")
        statuses.append(design.status)
        widest = max(widest, design.gap)
        iterations.append(design.iterations)
    counts = f"{count:,} | {statuses.count('optimal'):,} | {statuses.count('feasible'):,} | {widest:.0e}"
    print(
        f"| `{name}` | {most_users} | {counts} | {statistics.median_low(iterations):,}, {max(iterations):,} |",
        flush=True,
    )
