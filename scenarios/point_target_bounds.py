"""The point-target figures of "Cramér-Rao Bound Optimization for Joint Radar-Communication Beamforming".

Its setting: 16 transmit and 20 receive antennas, 30 dBm over 0 dBm of noise, 30 symbols, a target at boresight.
"""

from options import run_options

import isacsim

options = run_options(__file__, __doc__, trials=100)
out = options.pop("out")
scenario = isacsim.Scenario(
    name="A point target's azimuth",
    base_station=isacsim.BaseStation(isacsim.LinearArray(16), isacsim.LinearArray(20), power_dbm=30),
    users=[isacsim.User(sinr_db=15)],
    target=isacsim.PointTarget(echo_snr_db=0),
    frame=isacsim.Frame(length=30),
)
sweeps = {
    "over_sinr": {"users.count": [6, 12], "users.sinr_db": [0, 5, 10, 15, 18, 21]},
    "over_echo_snr": {"users.count": [6, 12], "target.echo_snr_db": range(-30, 11, 5)},
}
for name, sweep in sweeps.items():
    result = isacsim.simulate(scenario, sweep=sweep, out=out / name, **options)
    isacsim.print_summary(result)
    print("Figure:", result.folder / "figures" / "mse.pdf")
