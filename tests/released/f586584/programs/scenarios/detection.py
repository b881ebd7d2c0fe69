"""The probability of detection against the echo SNR, in clutter, beside its theory."""

from options import run_options

import isacsim

options = run_options(__file__, __doc__, trials=200)
frame = isacsim.Frame(length=32, subcarriers=48, symbols="gaussian", subband=48)
# The theory is that of a target on the detector's grid.
wavelength_m = 0.299792458 / 3.5
place = {"range_m": 2 * frame.range_cell_m, "velocity_mps": 3 * frame.velocity_cell_mps(wavelength_m)}
scenario = isacsim.Scenario(
    name="Detection in clutter",
    base_station=isacsim.BaseStation(isacsim.LinearArray(8), estimator={"name": "cfar", "false_alarm": 1e-4}),
    users=[isacsim.User(sinr_db=15)] * 2,
    target=isacsim.PointTarget(**place, echo_snr_db=0),
    frame=frame,
    clutter=isacsim.Clutter(gain_db=40),
)
result = isacsim.simulate(scenario, sweep={"target.echo_snr_db": range(-14, 1, 2)}, **options)
isacsim.print_summary(result)
print("Figure:", result.folder / "figures" / "detection.pdf")
