import isacsim

scenario = isacsim.Scenario(
    base_station=isacsim.BaseStation(isacsim.LinearArray(8)),
    users=[isacsim.User(sinr_db=15)] * 2,
    target=isacsim.PointTarget(azimuth_deg=20, range_m=120, velocity_mps=14, echo_snr_db=10),
    channel=isacsim.RayleighChannel(delay_spread_ns=100),
    frame=isacsim.Frame(subcarriers=96, spacing_khz=30, length=32, symbols="qpsk"),
)
isacsim.print_summary(isacsim.simulate(scenario, trials=20))
