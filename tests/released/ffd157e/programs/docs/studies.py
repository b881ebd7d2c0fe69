import isacsim

result = isacsim.simulate(
    isacsim.Scenario(),
    trials=50,
    precoders=["r-dual", "zf"],
    sweep={"users.sinr_db": [0, 10, 15], "frame.length": [64, 256]},
    out="results/sweep",
)
print(result.summary[["users.sinr_db", "frame.length", "precoder", "crb", "mse", "infeasible_share"]])

import matplotlib.pyplot as plt

result = isacsim.load_results("results/sweep")
figure, (left, right) = plt.subplots(1, 2, figsize=(9, 4), layout="constrained")
isacsim.plot_mse(result.where({"frame.length": 64}), left, x="users.sinr_db")
isacsim.plot_beampattern(result, right)
isacsim.save_figure(figure, "mine")  # mine.png and mine.pdf
result.save_summary("summary.mat")
