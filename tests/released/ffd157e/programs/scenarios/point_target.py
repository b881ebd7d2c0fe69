"""The error of a point target's azimuth against the echo SNR, down through the threshold, and the beampattern."""

from options import run_options

import isacsim

options = run_options(__file__, __doc__, trials=200)
# The echo SNR is the transmit power times the target's gain, over the echo noise: with these, the gain itself.
scenario = isacsim.Scenario(
    name="Point target",
    base_station=isacsim.BaseStation(isacsim.LinearArray(16), isacsim.LinearArray(20), power_dbm=20, noise_dbm=20),
    users=[isacsim.User(sinr_db=15, azimuth_deg=azimuth_deg) for azimuth_deg in (-50, -20, 45)],
    target=isacsim.PointTarget(azimuth_deg=10),
    channel=isacsim.CDLChannel("D"),
    frame=isacsim.Frame(length=64),
)
result = isacsim.simulate(scenario, sweep={"target.gain_db": range(-45, -4, 5)}, **options)
isacsim.print_summary(result)

ax = isacsim.plot_mse(result)
ax.set_xlabel("Echo SNR (dB)")
isacsim.save_figure(ax.figure, result.folder / "figures" / "rmse")
print("Figures: rmse.pdf and beampattern.pdf in", result.folder / "figures")
