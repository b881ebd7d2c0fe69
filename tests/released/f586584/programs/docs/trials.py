import isacsim

sweep = {"users.sinr_db": [5, 10]}
isacsim.simulate(isacsim.Scenario(), trials=10, precoders=["r-dual", "zf-optimal"], sweep=sweep, out="results/tour")

trial = isacsim.replay("results/tour", trial=1, precoder="r-dual", point={"users.sinr_db": 10})
print(trial.row["mse"], trial.design.sinr, trial.echo.samples.shape)
isacsim.plot_beampattern(trial)

import numpy as np


def papr_db(trial):
    power = abs(trial.transmission.samples) ** 2
    return 10 * np.log10(power.max() / power.mean())


result = isacsim.simulate(isacsim.Scenario(), trials=10, sweep=sweep, metrics={"papr_db": papr_db})
isacsim.plot_metric(result, "papr_db")
