import numpy as np

import isacsim

rng = np.random.default_rng(1)
channel = rng.normal(size=(16, 4)) + 1j * rng.normal(size=(16, 4))
problem = isacsim.BeamformingProblem(channel, power=100.0, sinr=10.0, noise=1.0)

design = isacsim.SumRatePrecoder(crb_loss_db=2).solve(problem)
print(np.log2(1 + design.sinr).sum(), design.gap)

design = isacsim.EnergyEfficientPrecoder(crb_loss_db=6, circuit_power_dbm=20).solve(problem)
print(design.power)  # it may use less than the budget

sinr, bound, band = isacsim.MaxMinRatePrecoder(crb_loss_db=2).common_sinr(problem)
print(sinr, bound, band.message)
