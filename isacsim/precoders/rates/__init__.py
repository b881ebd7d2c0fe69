"""The most rate, or rate per watt, for a CRB at most `crb_loss_db` above the optimum (docs/rates.md)."""

import importlib
import math
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, NamedTuple

from pydantic import Field

from isacsim.beamforming.problem import BeamformingProblem
from isacsim.beamforming.subbands import BandDesign, checked_subbands
from isacsim.common.checked import Checked, Count, Decibels, NotBoolean
from isacsim.common.errors import InputError
from isacsim.common.linalg import one_blas_thread
from isacsim.common.units import from_db, to_db
from isacsim.precoders.base import BandPrecoder, Starts
from isacsim.precoders.r_dual import RDualPrecoder
from isacsim.precoders.rates.ascent import Ascent, highest_sum_rate
from isacsim.precoders.rates.common_sinr import common_sinr_bound, highest_common_rate
from isacsim.precoders.rates.energy import most_efficient
from isacsim.precoders.rates.region import RateRegion, rates_of

_CERTIFIED_DB = 0.005  # the largest gap between the common SINR and its upper bound that counts as optimal


@dataclass(frozen=True, kw_only=True)
class _RateSearch(Checked, BandPrecoder):
    """A search over SINR thresholds, none below the problem's own, in which R-Dual gives the optimal CRB for each."""

    crb_loss_db: Annotated[float, Field(ge=0, le=300), NotBoolean] = 1.0

    def _solve_band(self, problems: Sequence[BeamformingProblem], starts: Starts) -> BandDesign:
        """One search for the whole band, whose CRB is held within the loss of the band's optimum."""
        if not problems[0].users:  # there is no rate to gain
            return RDualPrecoder().solve_subbands(problems)
        return self._search(RateRegion(problems, self.crb_loss_db))

    @abstractmethod
    def _search(self, region: RateRegion) -> BandDesign:
        """The best design within the region of achievable rates."""


class CommonSinr(NamedTuple):
    """The least linear `sinr` of a `design`, and an upper `bound` on that of any design within the CRB loss."""

    sinr: float
    bound: float
    design: BandDesign


@dataclass(frozen=True, kw_only=True)
class MaxMinRatePrecoder(_RateSearch):
    """The highest common SINR of all users, certified, for a CRB at most `crb_loss_db` above the optimum.

    Every user also keeps its own SINR threshold.

    Args:
        crb_loss_db: How far the criterion may rise above its optimum at the problem's own SINR thresholds, in dB, from
            0 to 300.

    Example:
        >>> import isacsim
        >>> problem = isacsim.BeamformingProblem([[1, 0], [0, 1], [0, 0]], power=30.0, sinr=12.0, noise=1.0)
        >>> sinr, bound, band = isacsim.MaxMinRatePrecoder(crb_loss_db=1).common_sinr(problem)
        >>> 12 < sinr <= bound
        True
    """

    name = "max-min-rate"

    def common_sinr(self, problems: BeamformingProblem | Sequence[BeamformingProblem]) -> CommonSinr:
        """Solve, and return the common SINR and its upper bound with the design.

        Args:
            problems: One problem, or a problem for each sub-band.

        Returns:
            The named tuple (sinr, bound, design): the least linear SINR of any user in any sub-band, a value that no
                beams within the loss can exceed, and the `BandDesign`.

        Raises:
            InfeasibleError: If the problem's own SINR thresholds cannot be met.
            InputError: If there are no users.
        """
        band = checked_subbands([problems] if isinstance(problems, BeamformingProblem) else problems)
        self._check_all([band[0]])
        if not band[0].users:
            raise InputError("A common SINR needs at least one user, and the channel has no columns.")
        with one_blas_thread():
            return self._max_min(RateRegion(band, self.crb_loss_db))

    def _search(self, region: RateRegion) -> BandDesign:
        return self._max_min(region).design

    def _max_min(self, region: RateRegion) -> CommonSinr:
        """Find the highest common SINR and an upper bound on it. The design's note says how close the two are."""
        result = highest_common_rate(region).design
        rate = float(rates_of(result).min())
        sinr, bound = math.expm1(rate), common_sinr_bound(region, rate)
        if bound <= sinr * float(from_db(_CERTIFIED_DB)):
            note = f"the least SINR is certified to be within {_CERTIFIED_DB} dB of the highest"
        else:
            note = (
                f"the least SINR of {to_db(sinr):.3f} dB is not certified the highest: "
                f"the bound is {to_db(bound):.3f} dB"
            )
        return CommonSinr(sinr, bound, region.final_design(result, note))


@dataclass(frozen=True, kw_only=True)
class _LocalSearch(_RateSearch):
    """A search that begins with a local maximum of the sum rate. An iteration is one solve by R-Dual."""

    max_iterations: Count = 2000

    def check(self, tx_antennas: int, users: int, target: str) -> None:
        super().check(tx_antennas, users, target)
        importlib.import_module("scipy.optimize")  # so that a run does not time it

    def _search(self, region: RateRegion) -> BandDesign:
        ascent = highest_sum_rate(region, self.max_iterations)
        result = self._best_design(region, ascent)
        return region.final_design(
            result, "max_iterations reached, short of a local optimum" if ascent.out_of_solves else ""
        )

    def _best_design(self, region: RateRegion, ascent: Ascent) -> BandDesign:
        """The design to return, given the finished ascent of the sum rate."""
        return ascent.best


@dataclass(frozen=True, kw_only=True)
class SumRatePrecoder(_LocalSearch):
    """A local maximum of the sum rate, for a CRB at most `crb_loss_db` above the optimum.

    It maximises sum_k log2(1 + SINR_k), and every user keeps its own SINR threshold.

    Args:
        crb_loss_db: How far the criterion may rise above its optimum at the problem's own SINR thresholds, in dB, from
            0 to 300.
        max_iterations: The number of solves by R-Dual after which no further step begins.

    Example:
        >>> import isacsim
        >>> problem = isacsim.BeamformingProblem([[1, 0], [0, 1], [0, 0]], power=30.0, sinr=12.0, noise=1.0)
        >>> design = isacsim.SumRatePrecoder(crb_loss_db=1).solve(problem)
        >>> round(design.gap, 2)  # the loss of 1 dB
        0.26
    """

    name = "sum-rate"


@dataclass(frozen=True, kw_only=True)
class EnergyEfficientPrecoder(_LocalSearch):
    """A local maximum of the sum rate per watt, for a CRB at most `crb_loss_db` above the optimum.

    It maximises sum_k log2(1 + SINR_k) / (tr R / amplifier_efficiency + circuit power), with the problem's power in mW.
    It may use less than the budget, and every user keeps its own SINR threshold.

    Args:
        crb_loss_db: How far the criterion may rise above its optimum at the problem's own SINR thresholds, in dB, from
            0 to 300.
        max_iterations: The number of solves by R-Dual after which no further step begins.
        circuit_power_dbm: The power drawn apart from the amplifiers, in dBm. By default that of the problem's `scene`.
            With neither, only the radiated power counts.
        amplifier_efficiency: The radiated power over the power that the amplifiers draw, above 0 and at most 1. By
            default that of the problem's `scene`, or 1.
    """

    name = "energy-efficient"

    circuit_power_dbm: Decibels | None = None
    amplifier_efficiency: Annotated[float, Field(gt=0, le=1), NotBoolean] | None = None

    def _best_design(self, region: RateRegion, ascent: Ascent) -> BandDesign:
        """Continue from the highest sum rate at full power to the most efficient design."""
        circuit_dbm, efficiency = self.circuit_power_dbm, self.amplifier_efficiency
        scene = region.problems[0].scene
        if scene is not None:
            circuit_dbm = scene.circuit_power_dbm if circuit_dbm is None else circuit_dbm
            efficiency = efficiency or scene.amplifier_efficiency
        circuit = 0.0 if circuit_dbm is None else float(from_db(circuit_dbm))
        return most_efficient(region, ascent, circuit * (efficiency or 1.0))
