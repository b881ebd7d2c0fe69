"""Zero forcing with the best powers and sensing covariance (docs/baselines.md)."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from isacsim.beamforming.design import Design, ReducedDesign
from isacsim.beamforming.problem import BeamformingProblem
from isacsim.beamforming.status import CONSTRAINT_TOLERANCE
from isacsim.beamforming.subbands import BandDesign, joint_model
from isacsim.precoders.base import BandPrecoder, ProblemSize, Starts
from isacsim.precoders.baselines import ZeroForcingPrecoder
from isacsim.precoders.r_dual import RDualPrecoder
from isacsim.precoders.zf_optimal import equivalent, response
from isacsim.precoders.zf_optimal.family import SearchResult, ZeroForcingFamily
from isacsim.solvers.recovery import with_few_streams


@dataclass(frozen=True)
class OptimalZeroForcingPrecoder(BandPrecoder):
    """Zero-forcing beams, with the powers and the sensing in the users' null space that minimise the criterion.

    It minimises over R = sum p_k u_k u_k^H + S. The u_k are the unit columns of the channel's pseudo-inverse, each
    power p_k is at least what user k's SINR threshold needs, and no user receives S. It is never worse than
    `ZeroForcingPrecoder`, and has no options.

    Example:
        >>> import isacsim
        >>> problem = isacsim.BeamformingProblem([[1, 0], [0, 1], [0, 0]], power=30.0, sinr=12.0, noise=1.0)
        >>> round(isacsim.OptimalZeroForcingPrecoder().solve(problem).objective, 4)
        0.3333
    """

    name = "zf-optimal"

    def memory_bytes(self, size: ProblemSize) -> float:
        vectors = size.vectors + (size.tx_antennas if size.per_antenna and size.parameters else 0)
        return RDualPrecoder().memory_bytes(size._replace(vectors=vectors * (size.users + 1))) if vectors else 0.0

    def _solve_band(self, problems: Sequence[BeamformingProblem], starts: Starts) -> BandDesign:
        if not problems[0].users:  # there is no interference to null
            return RDualPrecoder().solve_subbands(problems)
        if joint_model(problems[0]):
            return _improve_on_zf(problems, equivalent.search)
        return BandDesign([_improve_on_zf([problem], _search_for_response).subbands[0] for problem in problems])


def _search_for_response(families: Sequence[ZeroForcingFamily]) -> SearchResult:
    """The search under tr(R^-1), for one problem. Power constraints alone have faster methods than R-Dual."""
    (family,) = families
    if family.problem.limits or family.problem.errors:
        return equivalent.search(families)
    return response.under_antenna_limits(family) if family.problem.per_antenna else response.under_total_power(family)


def _improve_on_zf(
    problems: Sequence[BeamformingProblem], search: Callable[[Sequence[ZeroForcingFamily]], SearchResult]
) -> BandDesign:
    """Start from plain zero forcing, and let `search` choose the powers and the sensing of all these sub-bands jointly.

    A sub-band keeps the plain beams if it leaves nothing to choose. All keep them if the search finds no better ones.
    """
    plain = [ZeroForcingPrecoder().solve(problem) for problem in problems]
    families = {}
    for index, design in enumerate(plain):
        family = _family_of(design)
        if family is not None:
            families[index] = family
    if not families:
        return BandDesign(plain)
    adjustable = BandDesign([plain[index] for index in families])
    if adjustable.objective == np.inf and adjustable.lower_bound == np.inf:  # no beams give a finite CRB
        return BandDesign(plain)
    result, designs = search(list(families.values())), list(plain)
    for index, beams in zip(families, result.beams, strict=False):
        designs[index] = ReducedDesign(problems[index], with_few_streams(beams))
    best = min(designs, plain, key=_ranking)
    first = best[next(iter(families))]
    first.iterations, first.note = result.iterations, result.note
    return BandDesign(best)


def _ranking(designs: Sequence[Design]) -> tuple[bool, float]:
    """Feasible designs come first, and then the lower objective."""
    band = BandDesign(designs)
    return band.miss.amount > CONSTRAINT_TOLERANCE, band.objective


def _family_of(plain: Design) -> ZeroForcingFamily | None:
    """The zero-forcing designs for the problem of `plain`, which is zf's design. None if there is nothing to choose.

    If the channels are dependent or zero forcing exceeds the budget, the note of `plain` is set to say so.
    """
    problem = plain.problem
    if problem.reduced.rank < problem.users:
        plain.note = "the users' channels are dependent, so no beams are free of interference; these are zf's"
        return None
    family = ZeroForcingFamily(problem)
    if family.load > 1:
        allowance = "the budget or a limit" if problem.limits else "the budget"
        plain.note = f"zero forcing needs {family.load:.4g} times {allowance}"
    return family if family.load < 1 - 1e-9 else None
