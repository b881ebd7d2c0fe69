import isacsim

scenario = isacsim.Scenario(
    base_station=isacsim.BaseStation(tx_array=isacsim.LinearArray(32), power_dbm=36, noise_dbm=-94),
    users=[isacsim.User(sinr_db=15, noise_dbm=-94) for _ in range(6)],
    target=isacsim.PointTarget(azimuth_deg=15, range_m=60, rcs_dbsm=10),
    channel=isacsim.UMiChannel(carrier_ghz=3.5),
    frame=isacsim.Frame(length=256, symbols="16qam"),
)
result = isacsim.simulate(scenario, trials=100, precoders=["r-dual", "zf-optimal"], out="results/mine")
isacsim.print_summary(result)  # result.trials and result.summary are pandas tables
trial = isacsim.replay(result, trial=1, precoder="r-dual")  # its channel, beams, echo and estimate
