"""A user's channel model and metric, which this release's folders name."""

from dataclasses import dataclass

import numpy as np

import isacsim


@dataclass(frozen=True)
class Selective(isacsim.ChannelModel):
    """Rayleigh fading that is independent between the subcarriers but for a common part."""

    ripple: float = 0.1

    def draw(self, layout, rng):
        shape = (layout.array.size, len(layout.users), 2)
        common, own = rng.normal(size=shape), rng.normal(size=(layout.subcarriers, *shape))
        return (common + self.ripple * own) @ [1, 1j] / np.sqrt(2)


def papr_db(trial):
    """The peak-to-average power ratio of the frame."""
    power = abs(trial.transmission.samples) ** 2
    return 10 * np.log10(power.max() / power.mean())
