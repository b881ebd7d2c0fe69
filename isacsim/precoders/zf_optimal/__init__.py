"""Zero forcing with the best powers and sensing covariance (docs/baselines.md)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from isacsim.beamforming.criteria import Criterion, FisherCriterion
from isacsim.beamforming.criteria import is_built_in as is_built_in
from isacsim.beamforming.design import Design, ReducedDesign
from isacsim.beamforming.problem import BeamformingProblem
from isacsim.beamforming.subbands import BandDesign, fisher_model
from isacsim.beamforming.subbands import checked_subbands as checked_subbands
from isacsim.common.errors import InputError as InputError
from isacsim.common.linalg import one_blas_thread as one_blas_thread
from isacsim.precoders.base import BandPrecoder, ProblemSize
from isacsim.precoders.baselines import ZeroForcingPrecoder
from isacsim.precoders.r_dual import RDualPrecoder
from isacsim.precoders.zf_optimal import fisher, response
from isacsim.precoders.zf_optimal.family import Family, Found
from isacsim.solvers.conic.memory import cone_bytes
from isacsim.solvers.conic.run import require_memory


@dataclass(frozen=True)
class OptimalZeroForcingPrecoder(BandPrecoder):
    """Zero-forcing beams, with the powers and the sensing in the users' null space that minimise the criterion."""

    name = "zf-optimal"

    def check_problem(self, criterion: Criterion, per_antenna: bool) -> None:
        super().check_problem(criterion, per_antenna)
        if per_antenna and isinstance(criterion, FisherCriterion):
            self._require_memory(len(criterion.directions), 1)

    def memory_bytes(self, size: ProblemSize) -> float:
        return size.subbands * cone_bytes(size.tx_antennas) if size.per_antenna and size.parameters else 0.0

    def _solve_band(self, problems: Sequence[BeamformingProblem]) -> BandDesign:
        if not problems[0].users:  # nothing is forced to zero
            return RDualPrecoder().solve_subbands(problems)
        if fisher_model(problems[0]):
            return self._solve_jointly(problems)
        return BandDesign([self._solve_jointly([problem]).subbands[0] for problem in problems])

    def _solve_jointly(self, problems: Sequence[BeamformingProblem]) -> BandDesign:
        """Start from `zf`. Its beams stay where there is nothing to choose, or where they are the best already."""
        plain = [ZeroForcingPrecoder().solve(problem) for problem in problems]
        families = {index: family for index, design in enumerate(plain) if (family := _family_of(design))}
        free = BandDesign([plain[index] for index in families]) if families else None
        if free is None or (free.objective == np.inf and free.lower_bound == np.inf):
            return BandDesign(plain)
        found, designs = self._best(list(families.values())), list(plain)
        for index, beams in zip(families, found.beams, strict=False):
            designs[index] = ReducedDesign(problems[index], beams)
        best = min(designs, plain, key=lambda each: BandDesign(each).objective)
        first = best[next(iter(families))]
        first.iterations, first.note = found.iterations, found.note
        return BandDesign(best)

    def _best(self, families: Sequence[Family]) -> Found:
        problem = families[0].problem
        if not fisher_model(problem):
            return (response.within_limits if problem.per_antenna else response.within_budget)(families[0])
        if not problem.per_antenna:
            return fisher.within_budget(families)
        self._require_memory(problem.tx_antennas, len(families))
        from isacsim.precoders.zf_optimal import program

        return program.within_limits(families)

    def _require_memory(self, antennas: int, subbands: int) -> None:
        work = f"{self.name}, for point targets with a limit for each of {antennas} antennas,"
        require_memory(subbands * cone_bytes(antennas), work, "Choose zf, or leave per_antenna false.")


def _family_of(plain: Design) -> Family | None:
    """The choice that is left, given `zf`'s design. If there is none, the design's note says why."""
    problem = plain.problem
    if problem.reduced.rank < problem.users:
        plain.note = "the users' channels are dependent, so no beams are free of interference; these are zf's"
        return None
    family = Family(problem)
    if family.load > 1:
        plain.note = f"zero forcing needs {family.load:.4g} times the budget"
    return family if family.load < 1 - 1e-9 else None
