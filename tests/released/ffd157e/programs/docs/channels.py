import isacsim

channel = isacsim.UMiChannel(max_distance_m=60, line_of_sight=True)
scenario = isacsim.Scenario(users=[isacsim.User(noise_dbm=-94)] * 4, channel=channel)
print(isacsim.simulate(scenario, trials=3).summary)

import isacsim

array = isacsim.PlanarArray(2, 4, pattern="38.901", polarization="dual")
print(array.size, array.positions.shape)  # 16 (16, 3)
print(array.steering(azimuth_deg=[-20, 35], elevation_deg=-5).shape)  # (16, 2)

from dataclasses import dataclass

import numpy as np

import isacsim


@dataclass(frozen=True)
class LineOfSight(isacsim.ChannelModel):
    gain_db: float = -80.0

    def draw(self, layout, rng):
        azimuths_deg = rng.uniform(-60, 60, len(layout.users))
        phases = np.exp(2j * np.pi * rng.random(len(layout.users)))
        return 10 ** (self.gain_db / 20) * phases * layout.array.steering(azimuths_deg)


scenario = isacsim.Scenario(users=[isacsim.User(noise_dbm=-94)] * 4, channel=LineOfSight())
print(isacsim.simulate(scenario, trials=3).summary)
