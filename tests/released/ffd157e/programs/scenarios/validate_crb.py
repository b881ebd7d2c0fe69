"""The simulated error of least squares against the CRB, over the echo SNR and the frame length."""

from options import run_options

import isacsim

options = run_options(__file__, __doc__, trials=200)
# With a target gain of 0 dB, the echo SNR at each antenna is the transmit power over the echo noise.
scenario = isacsim.Scenario(name="CRB validation")
sweep = {"base_station.noise_dbm": [30, 20, 10, 0, -10], "frame.length": [32, 128, 512]}
result = isacsim.simulate(scenario, sweep=sweep, **options)
isacsim.print_summary(result)

over_snr = isacsim.plot_mse(result, x="base_station.noise_dbm")
over_snr.set_xticks(sweep["base_station.noise_dbm"], [20 - noise for noise in sweep["base_station.noise_dbm"]])
over_snr.set_xlabel("Echo SNR (dB)")
over_snr.invert_xaxis()
isacsim.save_figure(over_snr.figure, result.folder / "figures" / "over_snr")
isacsim.save_figure(isacsim.plot_mse(result, x="frame.length").figure, result.folder / "figures" / "over_length")
print("Figures:", result.folder / "figures")
