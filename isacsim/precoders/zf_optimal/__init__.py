"""Zero forcing with the best powers and sensing covariance (docs/baselines.md)."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from isacsim.beamforming.criteria import Criterion, FisherCriterion
from isacsim.beamforming.design import Design, ReducedDesign
from isacsim.beamforming.problem import BeamformingProblem
from isacsim.beamforming.subbands import BandDesign, joint_model
from isacsim.precoders.base import BandPrecoder, ProblemSize, Starts
from isacsim.precoders.baselines import ZeroForcingPrecoder
from isacsim.precoders.r_dual import RDualPrecoder
from isacsim.precoders.zf_optimal import fisher, response
from isacsim.precoders.zf_optimal.family import SearchResult, ZeroForcingFamily
from isacsim.solvers.conic.memory import cone_bytes
from isacsim.solvers.conic.run import require_memory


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

    def check_problem(self, criterion: Criterion, per_antenna: bool) -> None:
        super().check_problem(criterion, per_antenna)
        if per_antenna and isinstance(criterion, FisherCriterion):
            self._require_memory(len(criterion.directions), 1)

    def memory_bytes(self, size: ProblemSize) -> float:
        return size.subbands * cone_bytes(size.tx_antennas) if size.per_antenna and size.parameters else 0.0

    def _solve_band(self, problems: Sequence[BeamformingProblem], starts: Starts) -> BandDesign:
        if not problems[0].users:  # there is no interference to null
            return RDualPrecoder().solve_subbands(problems)
        per_antenna = problems[0].per_antenna
        if joint_model(problems[0]):
            return _improve_on_zf(problems, self._search_by_program if per_antenna else fisher.under_total_power)
        search = response.under_antenna_limits if per_antenna else response.under_total_power
        bands = [_improve_on_zf([problem], lambda families: search(families[0])) for problem in problems]
        return BandDesign([band.subbands[0] for band in bands])

    def _search_by_program(self, families: Sequence[ZeroForcingFamily]) -> SearchResult:
        """The search for a Fisher criterion under per-antenna power constraints, which needs CVXPY and much memory."""
        self._require_memory(families[0].problem.tx_antennas, len(families))
        from isacsim.precoders.zf_optimal import program

        return program.under_antenna_limits(families)

    def _require_memory(self, antennas: int, subbands: int) -> None:
        work = f"{self.name}, for point targets with a limit for each of {antennas} antennas,"
        require_memory(subbands * cone_bytes(antennas), work, "Choose zf, or leave per_antenna false.")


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
        designs[index] = ReducedDesign(problems[index], beams)
    best = min(designs, plain, key=lambda each: BandDesign(each).objective)
    first = best[next(iter(families))]
    first.iterations, first.note = result.iterations, result.note
    return BandDesign(best)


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
        plain.note = f"zero forcing needs {family.load:.4g} times the budget"
    return family if family.load < 1 - 1e-9 else None
