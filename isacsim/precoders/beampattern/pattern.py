"""The desired beampattern, and the mismatch of a covariance R with it."""

import functools
from typing import NamedTuple

import numpy as np

from isacsim.beamforming.convex import ConvexCriterion
from isacsim.beamforming.scene import Scene, SteeredArray
from isacsim.common.linalg import abs2, column_dot, column_power, eigh
from isacsim.common.units import ComplexArray, RealArray
from isacsim.solvers.forms import spanning_subset

_CUT_DEG, _GRID_DEG = np.linspace(-90, 90, 181), np.linspace(-90, 90, 61)
_WIDTH_DEG = 160  # times one over the antennas along an axis: about 1.6 half-power beamwidths
_VISIBLE = 0.6  # relative to the mean; every beam of a half-wavelength linear array radiates at least 2 / pi
_INVISIBLE_PENALTY = 2.0  # a flat pattern has a mismatch of about 1, or 2 in one of two polarisations
_SMOOTHING = 1e-2  # added to the root mean square in quadrature, so that a perfect match has a derivative


class Mismatch(NamedTuple):
    """The objective of beampattern matching, |rows z| + penalties . z, for tr R = N and the gains z along `vectors`.

    The first term is the root mean square of a^H R a - alpha d at the best alpha, for unit steering vectors a and the
    desired pattern d. The second penalises power that hardly radiates into any direction of the grid. Without it, the
    best match would be to waste the power there.
    """

    vectors: ComplexArray  # [N, M]
    rows: RealArray  # [any, M]
    penalties: RealArray  # [M]

    def of(self, covariance: ComplexArray) -> float:
        """The mismatch of a covariance [N, N] with the trace N."""
        z = column_dot(self.vectors, covariance @ self.vectors).real
        return float(np.linalg.norm(self.rows @ z) + self.penalties @ z)

    def criterion(self, unit_power: float) -> ConvexCriterion:
        """The smoothed mismatch, for a covariance with the trace N `unit_power`."""
        gram = self.rows.T @ self.rows

        def function(z: RealArray) -> tuple[float, RealArray, RealArray]:
            errors = self.rows @ z
            root = (errors @ errors + _SMOOTHING**2) ** 0.5
            slope = errors @ self.rows / root
            return float(root + self.penalties @ z), slope + self.penalties, (gram - slope[:, None] * slope) / root

        return ConvexCriterion(self.vectors.T / unit_power**0.5, function)


def mismatch_for(scene: Scene, width_deg: float | None) -> Mismatch:
    """The mismatch for a scene. The latest is kept, as all trials and sub-bands of a run have the same."""
    is_immutable = type(scene.tx_array).__module__.startswith("isacsim.")  # a user's own array may not be
    return (_latest_mismatch if is_immutable else _mismatch)(scene, width_deg)


def _mismatch(scene: Scene, width_deg: float | None) -> Mismatch:
    """Build the mismatch for the scene's array and targets, with a desired pattern of this width around each target.

    The mean is over a grid of directions in front of the array, weighted by solid angle.
    """
    apertures = _apertures(scene.tx_array)
    directions, targets = _directions(scene, apertures)
    steering = scene.tx_array.steering(*directions)
    steering = steering / np.sqrt(column_power(steering))
    weights = np.cos(np.radians(directions[1]))
    roots = np.sqrt(weights / weights.sum())

    chosen, to_grid = spanning_subset(steering)  # a few directions' gains determine the whole pattern
    rows = to_grid.T * roots[:, None]
    widths_deg = np.full(2, width_deg) if width_deg else _WIDTH_DEG / apertures
    desired = _desired_pattern(directions, targets, np.maximum(widths_deg[:, None], 2 * scene.regions_deg[1])) * roots
    # Projecting out the desired pattern minimises over its scale alpha.
    rows -= np.outer(desired, desired @ rows / (desired @ desired))
    rows = np.linalg.qr(rows, mode="r")

    # The eigenvalues say how much each eigenbeam radiates into the grid, relative to the mean.
    visibility, beams = eigh(len(steering) * (steering * roots**2) @ steering.conj().T)
    is_hidden = visibility < _VISIBLE
    penalties = (1 - visibility[is_hidden] / _VISIBLE) * (_INVISIBLE_PENALTY / len(steering))
    return Mismatch(
        np.hstack([steering[:, chosen], beams[:, is_hidden]]),
        np.pad(rows, [(0, 0), (0, len(penalties))]),
        np.append(np.zeros(len(chosen)), penalties),
    )


_latest_mismatch = functools.lru_cache(maxsize=1)(_mismatch)


def _apertures(array: SteeredArray) -> RealArray:
    """The array's horizontal and vertical size [2], as the number M of half-wavelength elements with the same
    beamwidth.

    It is measured from the curvature of the main lobe: at a small angle x, the beam of M such elements has lost the
    fraction (M^2 - 1) (pi x)^2 / 12 of its gain.
    """
    angle_deg = 0.01
    beams = array.steering([0, angle_deg, 0], [0, 0, angle_deg])
    kept = abs2(beams[:, 0].conj() @ beams) / column_power(beams)
    return np.sqrt(1 + 12 * (1 - kept[1:] / kept[0]) / (np.pi * np.radians(angle_deg)) ** 2).round(2)


def _directions(scene: Scene, apertures: RealArray) -> tuple[RealArray, RealArray]:
    """The grid of directions [2, points] and the targets' directions on it [2, targets], as azimuth and elevation in
    degrees.

    An array cannot tell front from back. A single row resolves only cos(elevation) sin(azimuth), and a single column
    only the elevation, so their grids have one dimension.
    """
    azimuth, elevation = np.radians(scene.regions_deg[0])
    if apertures[1] == 1:
        across = np.arcsin(np.cos(elevation) * np.sin(azimuth))
        return np.array([_CUT_DEG, 0 * _CUT_DEG]), np.degrees([across, 0 * across])
    if apertures[0] == 1:
        return np.array([0 * _CUT_DEG, _CUT_DEG]), np.degrees([0 * elevation, elevation])
    return np.reshape(np.meshgrid(_GRID_DEG, _GRID_DEG), (2, -1)), np.degrees([np.arcsin(np.sin(azimuth)), elevation])


def _desired_pattern(directions: RealArray, targets: RealArray, widths_deg: RealArray) -> RealArray:
    """The desired pattern d [points] on the grid: 1 within half its widths [2, targets] of a target, else 0.

    The point nearest to each target is always 1. With no targets, all points are.
    """
    if not targets.size:
        return np.ones(directions.shape[1])
    offsets = abs(directions[:, None] - targets[..., None])
    desired = (offsets <= widths_deg[..., None] / 2 + 1e-9).all(axis=0).max(axis=0).astype(float)
    desired[offsets.sum(axis=0).argmin(axis=1)] = 1
    return desired
