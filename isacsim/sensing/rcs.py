"""The monostatic radar cross-sections of 3GPP TR 38.901, Release 19, clause 7.9.2.

The figures come through Sionna RT 2.2 and the `tr3gpp` package's transcription of v19.4.0.

A target's frame has x to its front, y to its left and z up. Directions are those of the radar in that frame: the
zenith angle from +z, 0 to 180 degrees, and the azimuth from +x towards +y.
"""

from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from isacsim.common.errors import InputError
from isacsim.common.units import RealArray

RcsModel = Literal["small-uav", "large-uav", "human", "vehicle", "agv"]


class _Lobe(NamedTuple):
    """peak - min(12 (zenith offset / its width)^2 + 12 (azimuth offset / its width)^2, depth), in dBsm and degrees."""

    azimuth: float
    azimuth_width: float
    zenith: float
    zenith_width: float
    peak: float
    depth: float


class _Body(NamedTuple):
    """A target as one point. Its `sides` share the azimuths equally, anticlockwise from the front."""

    fluctuation_db: float
    sides: tuple[_Lobe, ...]
    roof: tuple[float, _Lobe] | None = None  # holds below this zenith angle
    bottom: tuple[float, _Lobe] | None = None  # holds from this zenith angle on


_ALL_ROUND = np.inf  # the width of a lobe that does not depend on that angle

_BODIES: dict[RcsModel, _Body] = {
    "small-uav": _Body(3.74, (_Lobe(0, _ALL_ROUND, 90, _ALL_ROUND, -12.81, 0),)),
    "large-uav": _Body(
        2.50,
        (
            _Lobe(0, 14.19, 90, 16.53, 1.02, 7.89),
            _Lobe(90, 7.13, 90, 8.68, 7.43, 14.30),
            _Lobe(180, 10.09, 90, 11.43, 3.99, 10.86),
            _Lobe(270, 7.13, 90, 8.68, 7.43, 14.30),
        ),
        roof=(45, _Lobe(0, _ALL_ROUND, 0, 4.93, 13.55, 20.42)),
        bottom=(135, _Lobe(0, _ALL_ROUND, 180, 4.93, 13.55, 20.42)),
    ),
    "human": _Body(3.94, (_Lobe(0, 216.65, 90, 55.7, 2.14, 7.7), _Lobe(180, 216.65, 90, 55.7, 2.14, 7.7))),
    "vehicle": _Body(
        3.41,
        (
            _Lobe(0, 40.54, 71.75, 29.13, 15.52, 8.45),
            _Lobe(90, 26.90, 79.70, 44.42, 20.75, 13.68),
            _Lobe(180, 36.32, 79.65, 36.73, 14.56, 7.50),
            _Lobe(270, 26.90, 79.70, 44.42, 20.75, 13.68),
        ),
        roof=(30, _Lobe(0, _ALL_ROUND, 0, 18.13, 21.26, 14.19)),
    ),
    "agv": _Body(
        2.51,
        (
            _Lobe(0, 13.68, 90, 13.68, 13.02, 23.29),
            _Lobe(90, 15.53, 75, 20.03, 7.33, 17.60),
            _Lobe(180, 12.49, 90, 11.89, 11.01, 21.28),
            _Lobe(270, 15.53, 75, 20.03, 7.33, 17.60),
        ),
        roof=(30, _Lobe(0, _ALL_ROUND, 0, 11.44, 11.79, 22.06)),
    ),
}


class _FivePoints(NamedTuple):
    """A target as five points: front, left, back, right and roof. Their lobes have the one-point lobes' shapes."""

    size_m: tuple[float, float, float]  # along its heading, across, and up
    peaks: tuple[float, ...]
    depths: tuple[float, ...]


_FIVE_POINTS: dict[RcsModel, _FivePoints] = {
    "vehicle": _FivePoints((5.0, 2.0, 1.6), (14.99, 20.60, 13.90, 20.60, 21.12), (14.91, 20.52, 13.82, 20.52, 21.05)),
    # The standard's front is the short edge. Sionna RT 2.2 has the body the other way round.
    "agv": _FivePoints((1.0, 0.5, 0.5), (13.00, 7.27, 10.98, 7.27, 11.77), (30.26, 24.53, 28.24, 24.53, 29.03)),
}
_FACES = np.array([[1, 0, 0], [0, 1, 0], [-1, 0, 0], [0, -1, 0], [0, 0, 1]])

FIVE_POINT_MODELS = tuple(_FIVE_POINTS)


def mean_rcs_dbsm(model: RcsModel, zenith_deg: ArrayLike, azimuth_deg: ArrayLike) -> RealArray:
    """The mean RCS of the target as one point, in the shape to which the two angles broadcast."""
    body = _BODIES[model]
    zenith, azimuth = np.asarray(zenith_deg, float), np.asarray(azimuth_deg, float)
    sector = 360 / len(body.sides)
    side = ((azimuth + sector / 2) // sector).astype(int) % len(body.sides)
    rcs = _pattern(np.array(body.sides)[side], zenith, azimuth)
    if body.roof:
        rcs = np.where(zenith < body.roof[0], _pattern(body.roof[1], zenith, azimuth), rcs)
    if body.bottom:
        rcs = np.where(zenith >= body.bottom[0], _pattern(body.bottom[1], zenith, azimuth), rcs)
    return rcs


def draw_fluctuation_db(model: RcsModel, rng: np.random.Generator, count: int) -> RealArray:
    """Independent departures [count] from the mean RCS: log-normal with a linear mean of 1, cut at three deviations."""
    deviation = _BODIES[model].fluctuation_db
    return deviation * np.minimum(rng.standard_normal(count), 3) - np.log(10) / 20 * deviation**2


def five_points(model: RcsModel) -> RealArray:
    """The centres [5, 3] of the front, left, back, right and roof, in metres from the centre of the body."""
    return _FACES * np.array(_five_point_body(model).size_m) / 2


def five_point_rcs_dbsm(model: RcsModel, zenith_deg: ArrayLike, azimuth_deg: ArrayLike) -> RealArray:
    """The mean RCS [..., 5] of each of `five_points`. Each angle is one for all, or [..., 5]."""
    points, body = _five_point_body(model), _BODIES[model]
    assert body.roof
    lobes = np.array([*body.sides, body.roof[1]])
    lobes[:, -2:] = np.transpose([points.peaks, points.depths])
    return _pattern(lobes, np.asarray(zenith_deg, float), np.asarray(azimuth_deg, float))


def _five_point_body(model: RcsModel) -> _FivePoints:
    if model not in _FIVE_POINTS:
        raise InputError(f"TR 38.901 has five scattering points for {' and '.join(_FIVE_POINTS)}, but not for {model}.")
    return _FIVE_POINTS[model]


def _pattern(lobes: ArrayLike, zenith: RealArray, azimuth: RealArray) -> RealArray:
    """The RCS of `lobes` [..., 6], each a `_Lobe`."""
    lobe = _Lobe(*np.moveaxis(np.asarray(lobes), -1, 0))
    across = ((azimuth - lobe.azimuth + 180) % 360 - 180) / lobe.azimuth_width
    down = (zenith - lobe.zenith) / lobe.zenith_width
    return lobe.peak - np.minimum(12 * (across**2 + down**2), lobe.depth)
