import numpy as np

import isacsim

rng = np.random.default_rng(1)
channel = rng.normal(size=(32, 4)) + 1j * rng.normal(size=(32, 4))  # [tx_antennas, users]
problem = isacsim.BeamformingProblem(channel, power=10.0, sinr=100.0, noise=1.0)  # sinr, noise: one, or one each

print(problem.minimum_power)  # needs no solve
design = isacsim.get_precoder("r-bal", tolerance=1e-8).solve(problem)
print(design.status, design.objective, design.lower_bound, design.sinr)

import numpy as np

import isacsim


class MyPrecoder(isacsim.Precoder):
    """Matched filters with a share of the power, and isotropic sensing with the rest."""

    def __init__(self, share=0.9):
        self.share = share

    def solve(self, problem):
        matched = problem.channel / np.linalg.norm(problem.channel, axis=0)
        user_beams = matched * np.sqrt(self.share * problem.power / problem.users)
        sensing_beams = np.eye(problem.tx_antennas) * np.sqrt((1 - self.share) * problem.power / problem.tx_antennas)
        return isacsim.Design(problem, user_beams, sensing_beams)


scenario = isacsim.Scenario(users=[isacsim.User(sinr_db=3)] * 2)
isacsim.print_summary(isacsim.simulate(scenario, trials=10, precoders=["r-dual", MyPrecoder()]))
