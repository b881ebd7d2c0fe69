"""How often users miss their SINR threshold under channel error, and what it costs the radar to keep that rare."""

from options import run_options

import isacsim

options = run_options(__file__, __doc__, trials=150)
scenario = isacsim.Scenario(name="Outage under channel error", users=[isacsim.User(sinr_db=15)] * 4)
robust = [{"name": "robust", "outage": percent / 100, "label": f"robust, {percent}%"} for percent in (20, 5)]
result = isacsim.simulate(
    scenario,
    precoders=["r-dual", *robust],
    sweep={"base_station.csi_nmse_db": [-40, -35, -30, -25, -20]},
    **options,
)
isacsim.print_summary(result)
print("Outage:", result.folder / "figures" / "outage.pdf")
