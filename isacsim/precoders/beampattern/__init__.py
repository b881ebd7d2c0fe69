"""The least-squares match to a desired pattern, under the SINR and power constraints (docs/baselines.md)."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import Field

from isacsim.beamforming.limits import Limit
from isacsim.beamforming.problem import BeamformingProblem
from isacsim.beamforming.scene import Scene
from isacsim.common.checked import Checked, NotBoolean
from isacsim.precoders.base import ProblemSize
from isacsim.precoders.beampattern.pattern import mismatch_for
from isacsim.precoders.max_echo import total_gain
from isacsim.precoders.r_dual import RDualPrecoder
from isacsim.precoders.surrogate import SurrogatePrecoder
from isacsim.solvers.smooth import path_bytes

_FULL = 1 - 1e-6  # the fraction of the most power that must be spent. The rest gives the solver an interior


@dataclass(frozen=True, kw_only=True)
class BeampatternPrecoder(Checked, SurrogatePrecoder):
    """The least-squares match to a pattern that is flat around each target and zero elsewhere, at full power.

    It minimises the sum over directions of (a^H R a - alpha d)^2 over the covariance R and the scale alpha, subject to
    the SINR thresholds. a is the steering vector and d the desired pattern. It ignores the criterion, and needs the
    problem's `scene`, which a run supplies.

    Args:
        width_deg: The full width of the desired pattern around each target, in degrees, at most 180. By default it is
            160 over the number of antennas in a row, and in elevation over the number in a column. It is widened
            to a target's interval, or to the sector of a search.
    """

    name = "beampattern"
    aim = "the pattern's mismatch"

    width_deg: Annotated[float, Field(gt=0, le=180), NotBoolean] | None = None

    def memory_bytes(self, size: ProblemSize) -> float:
        gains = 4 * size.tx_antennas  # as many as determine the pattern of a planar array
        return path_bytes(1, size.tx_antennas, size.users + size.vectors + 2 * size.tx_antennas + gains, gains)

    def _surrogate(self, problem: BeamformingProblem, scene: Scene) -> tuple[BeamformingProblem, str]:
        """The mismatch as the criterion, and the full power as a lower limit: the most that the limits allow."""
        each_antenna, fraction = np.eye(problem.tx_antennas), 1.0
        if problem.all_limits:
            most = RDualPrecoder().solve(problem.replace(criterion=total_gain(each_antenna)))
            fraction = min(most.power / problem.power, 1.0)
        full_power = Limit(each_antenna, at_least=_FULL * fraction * problem.power, name="the full power")
        criterion = mismatch_for(scene, self.width_deg).criterion(problem.power / problem.tx_antennas)
        remark = (
            f"the constraints let the antennas spend only {fraction:.4g} of the budget" if fraction < 0.9999 else ""
        )
        return problem.replace(criterion=criterion, limits=[*problem.limits, full_power]), remark
