import numpy as np

import isacsim

rng = np.random.default_rng(1)
channel = rng.normal(size=(32, 4)) + 1j * rng.normal(size=(32, 4))  # [tx_antennas, users]
problem = isacsim.BeamformingProblem(channel, power=10.0, sinr=100.0, noise=1.0)  # sinr, noise: one, or one each

print(problem.minimum_power)  # needs no solve
design = isacsim.get_precoder("r-bal", tolerance=1e-8).solve(problem)
print(design.status, design.objective, design.lower_bound, design.sinr)

tx, rx = isacsim.LinearArray(32), isacsim.LinearArray(40)
jacobians = []
for azimuth_deg, amplitude in [(-20, 1), (15, 0.5j)]:
    a, b = tx.response(azimuth_deg), rx.response(azimuth_deg)
    slope = np.outer(rx.response_derivative(azimuth_deg), a) + np.outer(b, tx.response_derivative(azimuth_deg))
    jacobians += [amplitude * slope, np.outer(b, a), 1j * np.outer(b, a)]  # by the azimuth, Re alpha and Im alpha

criterion = isacsim.FisherCriterion(jacobians, weights=[1, 0, 0] * 2)
design = isacsim.RDualPrecoder().solve(isacsim.BeamformingProblem(channel, 10.0, 100.0, 1.0, criterion))
print(design.status, criterion.variances(design.beams)[::3])

channels = rng.normal(size=(5, 32, 4)) + 1j * rng.normal(size=(5, 32, 4))
band = isacsim.RDualPrecoder().solve_subbands([isacsim.BeamformingProblem(h, 10, 100, 1, criterion) for h in channels])
print(band.status, band.objective, band.lower_bound, band.gap, band.subbands[0].sinr)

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
