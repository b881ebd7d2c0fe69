"""One trial by hand, with the objects that `simulate` uses."""

import numpy as np

import isacsim

rng = np.random.default_rng(1)
station = isacsim.BaseStation(isacsim.LinearArray(16), isacsim.LinearArray(20), power_dbm=20, noise_dbm=0)
users = [isacsim.User(sinr_db=15, noise_dbm=0) for _ in range(4)]
frame = isacsim.Frame(length=256, symbols="gaussian")
scenario = isacsim.Scenario(station, users, isacsim.ExtendedTarget(azimuth_deg=20), frame=frame)

channel = scenario.channel.draw(scenario.layout, rng).matrix
target = scenario.target.draw(station, scenario.channel, rng)

design = station.design_beams(channel, users)
transmission = station.transmit(design, frame, rng)
receptions = [user.receive(transmission, channel[:, k], rng, stream=k) for k, user in enumerate(users)]
estimate = station.sense(target.reflect(transmission), transmission, rng)

print("Measured SINR in dB:", np.round([10 * np.log10(each.measured_sinr) for each in receptions], 1))
print(f"Squared error {target.squared_error(estimate):.4f}, CRB {target.crb(design, frame.length):.4f}")
