import isacsim

result = isacsim.simulate(
    isacsim.Scenario(),
    trials=50,
    precoders=["r-dual", "zf-optimal"],
    sweep={"users.sinr_db": [0, 10, 15], "frame.length": [64, 256]},
    out="results/sweep",
)
print(result.summary[["users.sinr_db", "frame.length", "precoder", "crb", "mse", "infeasible_share"]])
