"""The most rate, or rate per watt, for a CRB at most `crb_loss_db` above the optimum (docs/rates.md)."""

import importlib
import math
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, NamedTuple

from pydantic import Field

from isacsim.beamforming.criteria import Criterion as Criterion
from isacsim.beamforming.criteria import is_built_in as is_built_in
from isacsim.beamforming.design import Design as Design
from isacsim.beamforming.problem import BeamformingProblem
from isacsim.beamforming.subbands import BandDesign, checked_subbands
from isacsim.common.checked import Checked, Count, Decibels, NotBoolean
from isacsim.common.errors import InputError as InputError
from isacsim.common.linalg import one_blas_thread
from isacsim.common.units import from_db, to_db
from isacsim.precoders.base import BandPrecoder
from isacsim.precoders.r_dual import RDualPrecoder
from isacsim.precoders.rates.ascent import Ascent, highest_sum_rate
from isacsim.precoders.rates.common_sinr import highest_common, proven_ceiling
from isacsim.precoders.rates.energy import most_efficient
from isacsim.precoders.rates.region import Region, rates_of

_PROVEN_DB = 0.005  # the gap between the common SINR and its bound that counts as a proof


@dataclass(frozen=True, kw_only=True)
class _RateSearch(Checked, BandPrecoder):
    """A search over SINR targets, none below the users' own, that asks r-dual for the CRB of each."""

    crb_loss_db: Annotated[float, Field(ge=0, le=300), NotBoolean] = 1.0

    def _solve_band(self, problems: Sequence[BeamformingProblem]) -> BandDesign:
        """One search for the whole band, whose CRB is held within the loss of the band's optimum."""
        if not problems[0].users:  # there is no rate to gain
            return RDualPrecoder().solve_subbands(problems)
        return self._search(Region(problems, self.crb_loss_db))

    @abstractmethod
    def _search(self, region: Region) -> BandDesign: ...


class CommonSinr(NamedTuple):
    """The least SINR of a `design`, and a proven `bound`: no beams within the loss give every user more. Linear."""

    sinr: float
    bound: float
    design: BandDesign


@dataclass(frozen=True, kw_only=True)
class MaxMinRatePrecoder(_RateSearch):
    """The highest SINR that every user can have, proven, for a CRB at most `crb_loss_db` above the optimum."""

    name = "max-min-rate"

    def common_sinr(self, problems: BeamformingProblem | Sequence[BeamformingProblem]) -> CommonSinr:
        """Solve a problem or its sub-bands, and return the bound with the design."""
        band = checked_subbands([problems] if isinstance(problems, BeamformingProblem) else problems)
        self._check_all(band[0])
        if not band[0].users:
            raise InputError("A common SINR needs at least one user, and the channel has no columns.")
        with one_blas_thread():
            return self._proven(Region(band, self.crb_loss_db))

    def _search(self, region: Region) -> BandDesign:
        return self._proven(region).design

    def _proven(self, region: Region) -> CommonSinr:
        found = highest_common(region).design
        rate = float(rates_of(found).min())
        sinr, bound = math.expm1(rate), proven_ceiling(region, rate)
        if bound <= sinr * float(from_db(_PROVEN_DB)):
            note = f"the least SINR is proven to be within {_PROVEN_DB} dB of the highest"
        else:
            note = (
                f"the least SINR of {to_db(sinr):.3f} dB is not proven the highest: the bound is {to_db(bound):.3f} dB"
            )
        return CommonSinr(sinr, bound, region.answer(found, note))


@dataclass(frozen=True, kw_only=True)
class _LocalSearch(_RateSearch):
    """An iteration is one solve by r-dual. The step in which `max_iterations` is reached is the last."""

    max_iterations: Count = 2000

    def check(self, tx_antennas: int, users: int, target: str) -> None:
        super().check(tx_antennas, users, target)
        importlib.import_module("scipy.optimize")  # so that a run does not time it

    def _search(self, region: Region) -> BandDesign:
        ascent = highest_sum_rate(region, self.max_iterations)
        found = self._finished(region, ascent)
        return region.answer(found, "max_iterations reached, short of a local optimum" if ascent.cut_short else "")

    def _finished(self, region: Region, ascent: Ascent) -> BandDesign:
        return ascent.best


@dataclass(frozen=True, kw_only=True)
class SumRatePrecoder(_LocalSearch):
    """A local maximum of the sum rate, for a CRB at most `crb_loss_db` above the optimum."""

    name = "sum-rate"


@dataclass(frozen=True, kw_only=True)
class EnergyEfficientPrecoder(_LocalSearch):
    """A local maximum of the sum rate per watt, for a CRB at most `crb_loss_db` above the optimum.

    It draws power / `amplifier_efficiency` + the circuit power, the problem's power being in mW. Both options default
    to the base station's. Without a circuit power anywhere, only the radiated power counts.
    """

    name = "energy-efficient"

    circuit_power_dbm: Decibels | None = None
    amplifier_efficiency: Annotated[float, Field(gt=0, le=1), NotBoolean] | None = None

    def _finished(self, region: Region, ascent: Ascent) -> BandDesign:
        circuit_dbm, efficiency = self.circuit_power_dbm, self.amplifier_efficiency
        if scene := region.problems[0].scene:
            circuit_dbm = scene.circuit_power_dbm if circuit_dbm is None else circuit_dbm
            efficiency = efficiency or scene.amplifier_efficiency
        circuit = 0.0 if circuit_dbm is None else float(from_db(circuit_dbm))
        return most_efficient(region, ascent, circuit * (efficiency or 1.0))
