"""A precoder of your own: Sionna's regularised zero forcing, against the certified optimum."""

import numpy as np
from scipy.linalg import null_space

import isacsim
from isacsim.channels import backend  # Sionna, on TensorFlow or PyTorch


class RZF(isacsim.Precoder):
    """As many equal beams as antennas: one for each user, and the rest where no user hears them."""

    def __init__(self, alpha: float = 0.1) -> None:
        self.alpha = alpha

    def solve(self, problem: isacsim.BeamformingProblem) -> isacsim.Design:
        rows = problem.channel.conj().T  # Sionna has y = Hx
        beams = backend.phy().mimo.rzf_precoding_matrix(backend.to_tensor(rows), self.alpha, precision="double")
        amplitude = np.sqrt(problem.power / problem.tx_antennas)
        return isacsim.Design(problem, amplitude * backend.to_numpy(beams), amplitude * null_space(rows))


if __name__ == "__main__":
    isacsim.print_summary(isacsim.simulate(isacsim.Scenario(), trials=20, precoders=["r-dual", RZF()]))
