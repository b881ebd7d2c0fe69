"""Design the beams for one channel, and see the certificate that they are optimal."""

import numpy as np

import isacsim

rng = np.random.default_rng(1)
channel = (rng.normal(size=(64, 8)) + 1j * rng.normal(size=(64, 8))) / np.sqrt(2)  # [tx_antennas, users]

problem = isacsim.BeamformingProblem(channel, power=100.0, sinr=100.0, noise=1.0)  # linear: 20 dBm, 20 dB, 0 dBm
print(f"The users alone need {problem.minimum_power:.1f} mW of the {problem.power:.0f} mW.")

design = isacsim.get_precoder("r-dual").solve(problem)
print(f"{design.status}: tr(R^-1) = {design.objective:.6f}, and no design gets below {design.lower_bound:.6f}")
print("SINR in dB:", np.round(10 * np.log10(design.sinr), 3))
print("Beams:", design.user_beams.shape, design.sensing_beams.shape)
