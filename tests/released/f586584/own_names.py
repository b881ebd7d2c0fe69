"""A user's target and metrics, with names that format 3 gave to built-in columns."""

from dataclasses import dataclass

import numpy as np

import isacsim


@dataclass(frozen=True, kw_only=True)
class Raised(isacsim.ParametricTarget):
    def unknowns(self, site):
        grid = np.radians(np.linspace(-60, 60, 25))
        return [isacsim.Unknown("azimuth", "rad", 0.1, grid), isacsim.Unknown("elevation", "rad", 0.3, grid)]

    def response(self, site, azimuth, elevation):
        angles = np.degrees(azimuth), np.degrees(elevation)
        return [isacsim.Ray(site.rx_array.response(*angles), site.tx_array.steering(*angles))]


def is_odd(trial):
    return trial.index % 2


def signed_error(trial):
    return trial.row["mse"] / trial.row["crb"] - 3
