"""Train a small Keras network on optimal beams, and rank it against the certified optimum on new channels.

Zero forcing meets the SINR thresholds with any powers above the users' needs. The network learns those powers, and the
fraction that is left for sensing, from the data set that a run writes.
"""

import importlib.util
import os

import h5py
import numpy as np
from scipy.linalg import null_space

import isacsim

os.environ.setdefault("KERAS_BACKEND", "tensorflow" if importlib.util.find_spec("tensorflow") else "torch")
import keras  # comes with the extra `tensorflow`; beside PyTorch, pip install keras


def features(channel):
    """What a user loses to zero forcing, and its gain, both in nepers: [..., users, 2]."""
    gram = channel.conj().mT @ channel
    return np.log(np.stack([np.linalg.inv(gram), gram], axis=-1).diagonal(axis1=-3, axis2=-2).real.mT)


class Learned(isacsim.Precoder):
    def __init__(self, network):
        self.network = network

    def solve(self, problem):
        beams = np.linalg.pinv(problem.channel.conj().T)
        least = problem.sinr * problem.noise * np.linalg.norm(beams, axis=0) ** 2
        guess = problem.power * np.exp(self.network.predict_on_batch(features(problem.channel))[:, 0])
        extra = np.maximum(guess - least, 0)
        room = max(problem.power - least.sum(), 0)
        powers = least + extra * min(1, 0.9 * room / max(extra.sum(), 1e-300))
        unheard = null_space(problem.channel.conj().T)
        sensing = unheard * np.sqrt(max(problem.power - powers.sum(), 0) / unheard.shape[1])
        return isacsim.Design(problem, beams * np.sqrt(powers) / np.linalg.norm(beams, axis=0), sensing)


scenario = isacsim.Scenario(isacsim.BaseStation(isacsim.LinearArray(8)), [isacsim.User(sinr_db=15)] * 3)
data = isacsim.simulate(scenario, trials=1000, seed=1, out="results/training_data", arrays=True)
solved = (data.trials["status"] == "optimal").to_numpy()
with h5py.File(data.folder / "arrays.h5") as arrays:
    channels, user_beams = arrays["channel"][:][solved], arrays["user_beams"][:][solved]
shares = np.linalg.norm(user_beams, axis=1) ** 2 / scenario.base_station.power

keras.utils.set_random_seed(1)
network = keras.Sequential([keras.Input((2,)), keras.layers.Dense(16, "tanh"), keras.layers.Dense(1)])
network.compile(keras.optimizers.Adam(0.01), "mse")
network.fit(features(channels).reshape(-1, 2), np.log(shares).ravel(), batch_size=256, epochs=30, verbose=0)

result = isacsim.simulate(scenario, trials=100, seed=2, precoders=["r-dual", Learned(network), "zf-optimal"])
isacsim.print_summary(result)
print("Median gap to the proven optimum:", result.trials.groupby("precoder", sort=False)["gap"].median(), sep="\n")
