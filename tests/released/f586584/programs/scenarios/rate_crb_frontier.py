"""The rate that each decibel of CRB buys, with other precoders as points."""

from options import run_options

import isacsim

options = run_options(__file__, __doc__, trials=40)
scenario = isacsim.Scenario(
    name="Rate against CRB",
    base_station=isacsim.BaseStation(isacsim.LinearArray(16), power_dbm=20),
    users=[isacsim.User(sinr_db=5, noise_dbm=noise_dbm) for noise_dbm in (0, 0, 5, 10)],
)
result = isacsim.simulate(
    scenario,
    precoders=["sum-rate", {"name": "max-min-rate", "crb_loss_db": 2}, "r-dual", "zf-optimal"],
    sweep={"precoders.sum-rate.crb_loss_db": [0, 0.1, 0.4, 1, 2, 4, 8]},
    **options,
)
isacsim.print_summary(result)
print("Frontier:", result.folder / "figures" / "frontier.pdf")
