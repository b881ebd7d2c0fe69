"""An urban micro cell from end to end: Sionna's channel, optimal beams, 16-QAM data and the target's echo."""

from options import run_options

import isacsim

options = run_options(__file__, __doc__, trials=200)
scenario = isacsim.Scenario(
    name="End to end",
    base_station=isacsim.BaseStation(
        tx_array=isacsim.LinearArray(32), rx_array=isacsim.LinearArray(40), power_dbm=36, noise_dbm=-94
    ),
    users=[isacsim.User(sinr_db=18, noise_dbm=-94) for _ in range(6)],
    target=isacsim.ExtendedTarget(scatterers=20, azimuth_deg=15, spread_deg=8, range_m=60, rcs_dbsm=10),
    channel=isacsim.UMiChannel(carrier_ghz=3.5),
    frame=isacsim.Frame(length=256, symbols="16qam"),
)
result = isacsim.simulate(scenario, **options)
isacsim.print_summary(result)
print("Report:", result.folder / "report.html")
