"""Beams that meet each SINR target with a chosen chance of missing it, under channel error (docs/baselines.md)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated

from pydantic import Field

from isacsim.beamforming.criteria import Criterion as Criterion
from isacsim.beamforming.criteria import is_built_in as is_built_in
from isacsim.beamforming.design import Design as Design
from isacsim.beamforming.problem import BeamformingProblem
from isacsim.beamforming.subbands import BandDesign
from isacsim.beamforming.subbands import checked_subbands as checked_subbands
from isacsim.common.checked import Checked, Decibels, NotBoolean
from isacsim.common.errors import InputError as InputError
from isacsim.common.linalg import one_blas_thread as one_blas_thread
from isacsim.common.units import from_db
from isacsim.precoders.base import BandPrecoder
from isacsim.precoders.r_dual import RDualPrecoder
from isacsim.precoders.robust.search import Search


@dataclass(frozen=True, kw_only=True)
class RobustPrecoder(Checked, BandPrecoder):
    """R-Dual with each user's noise raised, until it misses its target on the true channel with the chance `outage`.

    `csi_nmse_db` is the channel error to design for, by default that of the run. Without any, this is R-Dual.
    """

    name = "robust"

    outage: Annotated[float, Field(ge=1e-4, le=0.5), NotBoolean] = 0.05
    csi_nmse_db: Decibels | None = None

    def _solve_band(self, problems: Sequence[BeamformingProblem]) -> BandDesign:
        """The outage is that of a user's SINR over the whole band, as in a result's rows."""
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
