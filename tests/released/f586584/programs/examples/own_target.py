"""A target of your own: a reflector in the near field, whose azimuth and range both show in the wavefront."""

from dataclasses import dataclass

import numpy as np

import isacsim


@dataclass(frozen=True, kw_only=True)
class NearField(isacsim.ParametricTarget):
    """Its criterion, its CRBs, its maximum-likelihood estimate and their figures all follow from these two methods."""

    def unknowns(self, site):
        azimuths, ranges = np.radians(np.linspace(-60, 60, 241)), np.geomspace(1, 20, 16)  # where the estimator looks
        return [
            isacsim.Unknown("azimuth", "rad", np.radians(self.azimuth_deg), azimuths),
            isacsim.Unknown("range", "m", self.range_m, ranges, weight=1e-3),  # 1 cm counts like 0.3 mrad
        ]

    def response(self, site, azimuth, distance):
        def spherical_wave(array):
            along = array.positions[:, 1:2] * site.wavelength_m  # [antennas, 1], against values [n]
            extra = np.sqrt(distance**2 - 2 * distance * along * np.sin(azimuth) + along**2) - distance
            return np.exp(-2j * np.pi * extra / site.wavelength_m)

        return [isacsim.Ray(rx=spherical_wave(site.rx_array), tx=spherical_wave(site.tx_array).conj())]  # G = b a^H


scenario = isacsim.Scenario(
    base_station=isacsim.BaseStation(isacsim.LinearArray(32), isacsim.LinearArray(40)),
    users=[isacsim.User(sinr_db=20)] * 4,
    target=NearField(azimuth_deg=20, range_m=4, echo_snr_db=10),
    frame=isacsim.Frame(length=64),
)

if __name__ == "__main__":
    result = isacsim.simulate(scenario, trials=200)
    isacsim.print_summary(result)
    print(f"Proven optimal: {result.summary['optimal_share'][0]:.0%} of the designs")
