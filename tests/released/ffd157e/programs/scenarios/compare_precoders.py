"""What the users' SINR costs the radar, for three optimal precoders and two baselines."""

from options import run_options

import isacsim

options = run_options(__file__, __doc__, trials=50)
scenario = isacsim.Scenario(name="Precoders compared", users=[isacsim.User()] * 4)
result = isacsim.simulate(
    scenario,
    precoders=["r-dual", "r-bal", "r-ipm", "zf", "min-power"],
    sweep={"users.sinr_db": [8, 12, 16, 20, 22]},
    **options,
)
isacsim.print_summary(result)
print("Trade-off:", result.folder / "figures" / "tradeoff.pdf")
