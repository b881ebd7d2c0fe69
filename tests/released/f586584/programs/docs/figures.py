import matplotlib.pyplot as plt

import isacsim

sweep = {"users.sinr_db": [0, 10, 15], "frame.length": [64, 256]}
result = isacsim.simulate(isacsim.Scenario(), trials=50, precoders=["r-dual", "zf-optimal"], sweep=sweep)
isacsim.save_figure(isacsim.plot_crb(result, statistic="median"), "crb", numbers=True)  # .pdf, .png and .csv

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 4), layout="constrained")
isacsim.plot_mse(result.where({"frame.length": 64}), left, x="users.sinr_db")
isacsim.plot_beampattern(result, right)
isacsim.save_figure(figure, "mine")
result.save_summary("summary.mat")
