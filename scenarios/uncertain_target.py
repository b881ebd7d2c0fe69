"""The error of a target's azimuth against how well it is known beforehand, for each kind of knowledge.

Each trial draws the target within the interval. `beampattern`, the usual answer to an uncertain angle, gets the prior.
"""

import matplotlib.pyplot as plt
import numpy as np
from options import run_options

import isacsim

options = run_options(__file__, __doc__, trials=200)
out = options.pop("out")
scenario = isacsim.Scenario(
    name="A target whose azimuth is uncertain",
    base_station=isacsim.BaseStation(isacsim.LinearArray(16), isacsim.LinearArray(20), power_dbm=20),
    users=[isacsim.User(sinr_db=15)] * 4,
    target=isacsim.PointTarget(echo_snr_db=0),
    frame=isacsim.Frame(length=32),
)
curves = {
    "no knowledge": ("r-dual", "none", "s"),
    "aimed at the centre": ("r-dual", "centre", "v"),
    "beampattern, prior": ("beampattern", "prior", "^"),
    "expected CRB, prior": ("r-dual", "prior", "o"),
    "aimed at the truth": ("r-dual", "truth", "D"),
}
half_widths_deg = [2, 5, 10, 15, 20]

figure, ax = plt.subplots(figsize=(5, 3.6), layout="constrained")
for label, (precoder, knowledge, marker) in curves.items():
    sweep = {"base_station.knowledge": [knowledge], "target.uncertainty_deg": half_widths_deg}
    folder = out / f"{precoder}_{knowledge}"
    result = isacsim.simulate(scenario, precoders=precoder, sweep=sweep, statistic="mean", out=folder, **options)
    isacsim.print_summary(result)
    rmse, low, high = np.degrees(np.sqrt(result.summary[["mse", "mse_low", "mse_high"]].clip(lower=0).to_numpy().T))
    ax.errorbar(half_widths_deg, rmse, [rmse - low, high - rmse], marker=marker, markersize=4, capsize=2, label=label)
ax.set(xlabel="Half-width of the azimuth's prior (degrees)", xticks=half_widths_deg)
ax.set(ylabel="RMSE of the azimuth (degrees)", yscale="log", ylim=(0.1, 10))
ax.yaxis.set_major_formatter("{x:g}")
ax.legend(fontsize="small")
ax.grid(alpha=0.3, which="both")
isacsim.save_figure(figure, out / "rmse")
print("Figure:", out / "rmse.pdf")
