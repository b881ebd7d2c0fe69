"""The probability of detection against the echo SNR, in clutter, beside Marcum's Q.

The base station searches its sector with no knowledge. The other curve is cued: its beams know where the target is.
"""

from options import run_options

import isacsim

options = run_options(__file__, __doc__, trials=100)
frame = isacsim.Frame(length=32, subcarriers=48, symbols="gaussian", subband=48)
scenario = isacsim.Scenario(
    name="Detection in clutter",
    base_station=isacsim.BaseStation(isacsim.LinearArray(8), estimator={"name": "cfar", "false_alarm": 1e-4}),
    users=[isacsim.User(sinr_db=15)] * 2,
    target=isacsim.PointTarget(azimuth_deg=17, range_m=230, velocity_mps=105, echo_snr_db=0),
    frame=frame,
    clutter=isacsim.Clutter(gain_db=40),
)
sweep = {"base_station.knowledge": ["none", "truth"], "target.echo_snr_db": range(-12, 7, 2)}
result = isacsim.simulate(scenario, sweep=sweep, **options)
isacsim.print_summary(result)
print("Figure:", result.folder / "figures" / "detection.pdf")
