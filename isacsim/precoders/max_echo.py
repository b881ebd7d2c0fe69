"""The radar-SNR baseline: the most echo power from the targets (docs/baselines.md)."""

import math
from dataclasses import dataclass

import numpy as np

from isacsim.beamforming.convex import ConvexCriterion
from isacsim.beamforming.problem import BeamformingProblem
from isacsim.beamforming.scene import Scene
from isacsim.common.linalg import fewest_streams
from isacsim.common.quadrature import over_rectangle
from isacsim.common.units import ComplexArray, RealArray, from_db
from isacsim.precoders.surrogate import SurrogatePrecoder


@dataclass(frozen=True)
class MaxEchoPrecoder(SurrogatePrecoder):
    """The beams that give the most echo power, which is the highest radar SNR, within the constraints.

    It maximises sum_t g_t a_t^H R a_t, over the steering vectors a_t and the gains g_t of the targets in the problem's
    `scene`. A run supplies that. For an uncertain target or a search, it is the mean over the interval or the sector.
    If the scene has neither targets nor a sector, every direction counts alike. It ignores the criterion, and has no
    options.

    Example:
        >>> import isacsim
        >>> array = isacsim.LinearArray(4)
        >>> scene = isacsim.Scene(array, [0], [0], csi_nmse_db=None)
        >>> problem = isacsim.BeamformingProblem([[1], [-1], [1], [-1]], power=3.0, sinr=4.0, noise=1.0, scene=scene)
        >>> design = isacsim.MaxEchoPrecoder().solve(problem)
        >>> round(isacsim.Limit(array.steering(0), at_least=1).value(design.beams), 4)  # the user needs a power of 1
        8.0
    """

    name = "max-echo"
    aim = "the echo power"

    def _surrogate(self, problem: BeamformingProblem, scene: Scene) -> tuple[BeamformingProblem, str]:
        centres, half_widths = scene.regions_deg
        if not centres.size:
            return problem.replace(criterion=total_gain(np.eye(problem.tx_antennas))), ""
        gains_db = np.zeros(centres.shape[1]) if scene.target_gain_db is None else np.array(scene.target_gain_db)
        roots = np.sqrt(from_db(gains_db - gains_db.max()))
        parts = [
            _over_region(scene, *region) * root for *region, root in zip(centres.T, half_widths.T, roots, strict=True)
        ]
        return problem.replace(criterion=total_gain(np.hstack(parts).T)), ""


def _over_region(scene: Scene, centre_deg: RealArray, half_widths_deg: RealArray) -> ComplexArray:
    """Vectors [tx_antennas, n] whose outer products add up to the mean of a a^H over a region of directions."""
    counts = [4 + math.ceil(scene.tx_array.size * math.radians(width) * 2) if width else 1 for width in half_widths_deg]
    offsets, weights = over_rectangle(counts, half_widths_deg)
    vectors = scene.tx_array.steering(*centre_deg[:, None] + offsets) * np.sqrt(weights)
    return fewest_streams(vectors) if vectors.shape[1] > len(vectors) else vectors


def total_gain(vectors: np.ndarray) -> ConvexCriterion:
    """The criterion -sum a^H R a, over `vectors` [count, tx_antennas]."""
    return ConvexCriterion(vectors, _negated_sum)


def _negated_sum(z: RealArray) -> tuple[float, RealArray, RealArray]:
    return -z.sum(), -np.ones(len(z)), np.zeros((len(z), len(z)))
