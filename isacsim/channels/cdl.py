"""The clustered delay line (CDL) models of 3GPP TR 38.901, rotated towards each user and drawn by Sionna."""

import functools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from isacsim.channels import backend
from isacsim.channels.arrays import AntennaArray, LinearArray
from isacsim.channels.built_in import BuiltInChannel, DelaySpread, SpecVersion, Unused, spec_faults, unused_delay_spread
from isacsim.channels.geometry import SectorWidth, array_faults, draw_azimuths, unused_sector
from isacsim.channels.model import ChannelDraw, Layout
from isacsim.channels.paths import Paths, frequency_response
from isacsim.common.checked import Decibels, Positive
from isacsim.common.units import from_db

# Azimuth and elevation at which each profile's strongest cluster departs (Tables 7.7.1-1 to 7.7.1-5).
_STRONGEST_CLUSTER_DEG = {"A": (-4.2, -3.2), "B": (9.3, -15.8), "C": (0.3, -9.2), "D": (0.0, -8.5), "E": (0.0, -9.6)}
# `Paths.max_excess_delay_s` of each profile's mean powers, in delay spreads.
_MAX_EXCESS_DELAY = {"A": 4.7966, "B": 4.7834, "C": 6.3065, "D": 4.042, "E": 5.4524}
_EAGER_USERS = 12  # this many eager draws cost about as much as tracing a TensorFlow graph


@dataclass(frozen=True)
class CDLChannel(BuiltInChannel):
    """A clustered delay line (CDL) model of 3GPP TR 38.901, drawn by Sionna. It has no path loss.

    For each user, the profile is rotated about the vertical until its strongest cluster departs at the user's azimuth.
    The elevations stay those of the profile, so only the azimuth of a user's position matters.

    Args:
        profile: "A", "B" or "C" without a line of sight; "D" or "E" with one.
        carrier_ghz: The carrier frequency in GHz, from 0.5 to 100.
        gain_db: The mean power gain from a vertical, omnidirectional element, in dB.
        sector_deg: The width in degrees, centred on boresight, over which users' azimuths are drawn uniformly.
        delay_spread_ns: The RMS delay spread in nanoseconds. It matters only with several subcarriers.
        spec_version: The version of TR 38.901 whose tables are used: "16.1", or "19.2" with Sionna 2.1 or later.

    Example:
        >>> import isacsim
        >>> users = [isacsim.User(azimuth_deg=-30), isacsim.User(azimuth_deg=40)]
        >>> scenario = isacsim.Scenario(users=users, channel=isacsim.CDLChannel("D"))
    """

    profile: Literal["A", "B", "C", "D", "E"] = "C"
    carrier_ghz: Positive = 3.5
    gain_db: Decibels = 0.0
    sector_deg: SectorWidth = 120.0
    delay_spread_ns: DelaySpread = 100.0
    spec_version: SpecVersion = "16.1"

    def _faults(self, layout: Layout) -> Iterator[str]:
        if not 0.5 <= self.carrier_ghz <= 100:
            yield f"carrier_ghz is {self.carrier_ghz:g}, but CDL is defined for 0.5 to 100 GHz."
        if any(user.indoor for user in layout.users):
            yield "The CDL channel has no indoor users. Leave indoor out, or choose umi, uma or rma."
        yield from spec_faults(self.spec_version)
        yield from array_faults(layout.array, uses_panel=True)

    def _unused_settings(self, layout: Layout) -> Iterator[Unused]:
        yield from unused_sector(layout)
        yield from unused_delay_spread(layout)
        yield Unused(("spec_version",), "the CDL profiles are the same in v16.1 and v19.2")

    def _max_excess_delay_s(self, layout: Layout) -> float:
        return _MAX_EXCESS_DELAY[self.profile] * 1e-9 * self.delay_spread_ns

    def _draw_valid(self, layout: Layout, rng: np.random.Generator) -> ChannelDraw:
        azimuths_deg = draw_azimuths(layout, self.sector_deg, rng)
        cluster_azimuth_deg, cluster_elevation_deg = _STRONGEST_CLUSTER_DEG[self.profile]
        users = []
        with backend.seeded(rng):
            kernel, orientation = _kernel(self.profile, layout.array, self.carrier_ghz, self.spec_version)
            for azimuth_deg in azimuths_deg:
                # Sionna's clusters are fixed, so the array turns the other way.
                backend.assign(orientation, np.radians([cluster_azimuth_deg - azimuth_deg, 0.0, 0.0]))
                gains, delays_s = kernel.outputs()
                users.append(Paths(gains[0, 0, 0, 0, :, :, 0], self.delay_spread_ns * delays_s[0, 0, 0]))
        if layout.subcarriers > 1:
            matrix = frequency_response(users, layout)
        else:
            matrix = np.column_stack([paths.gains.sum(axis=-1).conj() for paths in users])
        elevations_deg = np.full(azimuths_deg.size, cluster_elevation_deg)
        return ChannelDraw(matrix * np.sqrt(from_db(self.gain_db)), azimuths_deg, elevations_deg)


@functools.lru_cache(maxsize=16)
def _kernel(profile: str, array: AntennaArray, carrier_ghz: float, spec_version: str) -> tuple[backend.Kernel, Any]:
    """A draw of one user's paths, and the variable that orients the array for it.

    The draw is their gains [1, 1, 1, 1, ports, paths, 1], and their delays [1, 1, 1, paths] for a spread of 1 ns.
    """
    orientation = backend.variable(np.zeros(3))
    model = backend.phy().channel.tr38901.CDL(
        model=profile,
        delay_spread=1e-9,
        carrier_frequency=carrier_ghz * 1e9,
        ut_array=LinearArray(1).panel(carrier_ghz),
        bs_array=array.panel(carrier_ghz),
        direction="downlink",
        bs_orientation=orientation,
        precision="double",
        **backend.spec_arguments(spec_version),
    )

    def draw_paths() -> Any:
        return model(1, 1, 1.0)

    return backend.Kernel(draw_paths, _EAGER_USERS, autograph=False), orientation
