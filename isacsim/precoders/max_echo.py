"""The radar-SNR baseline: the most echo power from the targets (docs/baselines.md)."""

from dataclasses import dataclass

import numpy as np

from isacsim.beamforming.convex import ConvexCriterion
from isacsim.beamforming.problem import BeamformingProblem
from isacsim.beamforming.scene import Scene
from isacsim.common.units import RealArray, from_db
from isacsim.precoders.surrogate import SurrogatePrecoder


@dataclass(frozen=True)
class MaxEchoPrecoder(SurrogatePrecoder):
    """The beams that give the most echo power, which is the highest radar SNR, within the constraints.

    It maximises sum_t g_t a_t^H R a_t, over the steering vectors a_t and the gains g_t of the targets in the problem's
    `scene`. A run supplies that. If the scene has no targets, every direction counts alike. It ignores the criterion,
    and has no options.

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
        if not scene.target_azimuth_deg:
            return problem.replace(criterion=total_gain(np.eye(problem.tx_antennas))), ""
        steering = scene.tx_array.steering(scene.target_azimuth_deg, scene.target_elevation_deg)
        if scene.target_gain_db is not None:
            steering = steering * np.sqrt(from_db(np.subtract(scene.target_gain_db, max(scene.target_gain_db))))
        return problem.replace(criterion=total_gain(steering.T)), ""


def total_gain(vectors: np.ndarray) -> ConvexCriterion:
    """The criterion -sum a^H R a, over `vectors` [count, tx_antennas]."""
    return ConvexCriterion(vectors, _negated_sum)


def _negated_sum(z: RealArray) -> tuple[float, RealArray, RealArray]:
    return -z.sum(), -np.ones(len(z)), np.zeros((len(z), len(z)))
