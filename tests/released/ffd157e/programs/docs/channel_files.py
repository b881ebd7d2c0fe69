import numpy as np

import isacsim

rng = np.random.default_rng(1)
H = rng.normal(size=(100, 3, 8)) + 1j * rng.normal(size=(100, 3, 8))  # 100 draws of y = Hx
np.save("channels.npy", H)

channel = isacsim.load_channel("channels.npy", layout="users-by-antennas", draw=7)
assert np.array_equal(channel, H[7].conj().T)

every_draw = isacsim.load_channel("channels.npy", layout="users-by-antennas", draw=None)
assert every_draw.shape == (100, 8, 3)
