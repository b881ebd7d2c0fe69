import numpy as np

import isacsim

channel = np.random.default_rng(1).normal(size=(8, 2, 2)) @ [1, 1j]
scene = isacsim.Scene(isacsim.LinearArray(8), [-30, 20], [0, 0], None)  # azimuths, elevations; a run supplies it
problem = isacsim.BeamformingProblem(channel, power=10.0, sinr=10.0, noise=1.0, scene=scene)
print(isacsim.BeampatternPrecoder(width_deg=15).solve(problem).sinr)

print(isacsim.RobustPrecoder(outage=0.01, csi_nmse_db=-25).solve(problem).sinr)  # on the estimate
