"""Beams that meet each SINR threshold with a chosen outage probability under channel error (docs/baselines.md)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated

from pydantic import Field

from isacsim.beamforming.problem import BeamformingProblem
from isacsim.beamforming.subbands import BandDesign
from isacsim.common.checked import Checked, Decibels, NotBoolean
from isacsim.common.units import from_db
from isacsim.precoders.base import BandPrecoder, Starts
from isacsim.precoders.r_dual import RDualPrecoder
from isacsim.precoders.robust.search import Search


@dataclass(frozen=True, kw_only=True)
class RobustPrecoder(Checked, BandPrecoder):
    """R-Dual with a margin for channel error, so that each user has a chosen SINR outage probability.

    Each user's noise is raised until its SINR on the true channel is below its threshold with the probability `outage`.
    The result is not certified to be the optimum of that chance-constrained problem. `solve` raises `InfeasibleError`
    if the budget does not allow the outage.

    Args:
        outage: The outage probability of each user, from 0.0001 to 0.5.
        csi_nmse_db: The normalised mean squared error of the channel to design for, in dB. By default that of the
            problem's `scene`. With neither, the beams are R-Dual's.

    Example:
        >>> import isacsim
        >>> problem = isacsim.BeamformingProblem([[1, 0], [0, 1], [0, 0]], power=30.0, sinr=12.0, noise=1.0)
        >>> design = isacsim.RobustPrecoder(outage=0.05, csi_nmse_db=-30).solve(problem)
        >>> bool((design.sinr > problem.sinr).all())  # on the estimated channel, there is a margin
        True
    """

    name = "robust"

    outage: Annotated[float, Field(ge=1e-4, le=0.5), NotBoolean] = 0.05
    csi_nmse_db: Decibels | None = None

    def _solve_band(self, problems: Sequence[BeamformingProblem], starts: Starts) -> BandDesign:
        """Design for the outage of each user's SINR over the whole band, which is the outage that a result's rows
        report.
        """
        if not problems[0].users:
            return RDualPrecoder().solve_subbands(problems)
        first, nmse_db = problems[0], self.csi_nmse_db
        if nmse_db is None and first.scene is not None:
            nmse_db = first.scene.csi_nmse_db
        if nmse_db is None:
            band = RDualPrecoder().solve_subbands(problems)
            if first.scene is None:
                band.note = band.subbands[0].note = band.note or "no csi_nmse_db is given, so these are r-dual's beams"
            return band
        return Search(problems, float(from_db(nmse_db)), self.outage).run()
