"""An interior-point solver, through CVXPY, on the reduced problem (R-IPM) and on the full one (IPM)."""

import math
import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar

from isacsim.beamforming.criteria import AngleCriterion
from isacsim.beamforming.design import Design
from isacsim.beamforming.problem import BeamformingProblem
from isacsim.beamforming.subbands import BandDesign, JointBeams
from isacsim.common.checked import Count, Positive
from isacsim.common.errors import InputError, warn
from isacsim.common.memory import GIB, memory_limit_bytes
from isacsim.precoders.base import IterativePrecoder, ProblemSize, Tolerance
from isacsim.precoders.progress import JointProgress, Progress
from isacsim.solvers.conic.memory import clarabel_bytes, sdpa_bytes
from isacsim.solvers.conic.options import SCALINGS, merged_options, unheeded_limits
from isacsim.solvers.conic.solver_process import ProcessDied
from isacsim.solvers.whitening import Whitened

if TYPE_CHECKING:
    from isacsim.solvers.conic.programs import Program


@dataclass(frozen=True, kw_only=True)
class _InteriorPoint(IterativePrecoder):
    """`solver` is any installed CVXPY solver of semidefinite programs, and `solver_options` are passed to it.

    "SDPA" is given the dual, in which it is far faster and leaner on large problems than Clarabel.

    A size that would need more than `memory_limit_gib`, by default half of the memory, is refused.
    """

    reduces: ClassVar[bool]
    _solves_jointly_without_users = True

    tolerance: Tolerance = 1e-4
    max_iterations: Count | None = None  # type: ignore[assignment]
    solver: str = "CLARABEL"
    solver_options: dict[str, Any] = field(default_factory=dict)
    memory_limit_gib: Positive | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        for limit, reason in unheeded_limits(self.solver.upper(), self.solver_options).items():
            if getattr(self, limit) != getattr(_InteriorPoint, limit):
                message = f"{self.name}: {limit} holds only between calls of the solver, as {reason}."
                warn(message)

    @property
    def _poses_dual(self) -> bool:
        return self.solver.upper() == "SDPA"

    def memory_gib(self, tx_antennas: int, users: int, target: str = "extended") -> float:
        """An estimate of what Clarabel, or SDPA if that is the solver, needs at this size."""
        fisher = (3, 1, 2) if target == "point" else (0, 0, 0)
        return self.memory_bytes(ProblemSize(tx_antennas, users, 1, False, *fisher)) / GIB

    def memory_bytes(self, size: ProblemSize) -> float:
        rank = size.rank if self.reduces else size.tx_antennas
        subbands = size.subbands if size.parameters else 1  # an extended target's are solved one by one
        return GIB * self._gib(rank, subbands, size.users, size.parameters, size.per_antenna)

    def _gib(self, rank: int, subbands: int, users: int, parameters: int, per_antenna: bool) -> float:
        if self._poses_dual:
            return sdpa_bytes(rank, subbands, users, parameters, per_antenna) / GIB
        return clarabel_bytes(rank, subbands, users, parameters) / GIB

    def _require_memory(self, needed: float, size: str) -> None:
        if needed > (limit := self.memory_limit_gib or memory_limit_bytes() / GIB):
            leaner = "" if self._poses_dual else ' Or set solver = "SDPA", from the extra "sdpa", which needs far less.'
            raise InputError(
                f"{self.name} would need about {needed:.3g} GiB for {size}, and the limit is {limit:.3g} GiB. Use "
                f"{'r-dual' if self.reduces else 'r-dual or r-ipm'} for the same optimum, or raise memory_limit_gib."
                + leaner
            )

    def check(self, tx_antennas: int, users: int, target: str) -> None:
        super().check(tx_antennas, users, target)
        self._require_memory(self.memory_gib(tx_antennas, users, target), f"{tx_antennas} antennas and {users} users")
        import cvxpy

        from isacsim.solvers.conic.sdpa import checked_options

        if self._poses_dual:
            checked_options(self.solver_options)
        elif self.solver.upper() != "CLARABEL" and self.solver.upper() not in cvxpy.installed_solvers():
            installed = ", ".join(cvxpy.installed_solvers())
            raise InputError(f"The CVXPY solver {self.solver!r} is not installed. Installed are: {installed}.")

    def _scaled(self, problem: BeamformingProblem) -> Any:
        return problem.solvable if self.reduces else problem.solvable.in_full()

    def _solve(self, problem: BeamformingProblem) -> Design:
        from isacsim.solvers.conic.covariances import Covariances
        from isacsim.solvers.conic.duals import Prices, ResponseDual
        from isacsim.solvers.conic.programs import ResponseProgram

        scaled, blocks = self._scaled(problem), problem.users + (not self.reduces)
        if problem.per_antenna:
            self._require_memory(self._gib(scaled.rank, 1, problem.users, 0, True), "a limit for each antenna")
        progress = Progress(self, problem, scaled)
        least = progress.start_feasible()

        def program(fill: float) -> "Program":
            if self._poses_dual:
                return ResponseDual(Prices(scaled, least, blocks, fill), problem.reduced)
            return ResponseProgram(Covariances(scaled, least, blocks, fill), problem.reduced)

        programs = map(program, SCALINGS)
        outcome = self._try(programs, progress, lambda bands: bands[0].repaired(least))
        return progress.design(outcome)

    def _solve_jointly(self, problems: Sequence[BeamformingProblem]) -> BandDesign:
        from isacsim.solvers.conic.covariances import Band, Covariances
        from isacsim.solvers.conic.duals import FisherDual, Prices
        from isacsim.solvers.conic.programs import AngleProgram, FisherProgram

        scaled, blocks = [self._scaled(problem) for problem in problems], problems[0].users + 1
        rank, unknowns = max(band.rank for band in scaled), len(scaled[0].model.weights)
        needed = self._gib(rank, len(scaled), problems[0].users, unknowns, problems[0].per_antenna)
        self._require_memory(needed, "these targets and sub-bands")
        whitened, progress = Whitened(scaled), JointProgress(self, problems, scaled)
        progress.start_feasible()

        def program(fill: float) -> "Program":
            starts = list(zip(scaled, progress.least, strict=True))
            if self._poses_dual:
                return FisherDual([Prices(*start, blocks, fill) for start in starts], whitened)
            bands = [Covariances(*start, blocks, fill) for start in starts]
            if len(bands) == 1 and isinstance(problems[0].criterion, AngleCriterion):
                return AngleProgram(bands[0], scaled[0])
            return FisherProgram(bands, whitened)

        def repair(bands: Sequence[Band]) -> JointBeams | None:
            parts = [band.repaired(least, len(bands) > 1) for band, least in zip(bands, progress.least, strict=True)]
            return JointBeams([part for part in parts if part]) if all(parts) else None

        if len(scaled) == 1:
            progress.offer(None, scaled[0].floor())
        return progress.design(self._try(map(program, SCALINGS), progress, repair))

    def _try(
        self, programs: Iterable["Program"], progress: Progress | JointProgress, repair: Callable[[Any], Any]
    ) -> str:
        """Solve the programs in turn until one proves the gap, and say how the last ended."""
        answered = False
        for program in programs:
            outcome = self._run(program.problem, progress)
            if all(band.has_solution for band in program.bands):
                answered = True
                progress.iterations += program.problem.solver_stats.num_iters or 0
                progress.offer(repair(program.bands), program.bound())
                progress.record(math.hypot(*(band.violation() for band in program.bands)))
            if progress.proven or progress.limit_reached:
                break
        if not answered:
            outcome += " and no solution, so these are the minimum-power beams"
            warn(f"{self.name}: {outcome}.")
        return outcome

    def _run(self, program: Any, progress: Progress | JointProgress) -> str:
        """Call the solver, and say how it ended."""
        import cvxpy

        from isacsim.solvers.conic.interruptible import InterruptibleClarabel, InterruptibleSCS
        from isacsim.solvers.conic.sdpa import SeparateSDPA

        solver = self.solver.upper()
        ours = {"CLARABEL": InterruptibleClarabel(), "SCS": InterruptibleSCS(), "SDPA": SeparateSDPA()}
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Solution may be inaccurate")  # the proven gap tells how much
                program.solve(solver=ours.get(solver, solver), **self._options(progress))
        except ProcessDied as error:
            return f"{solver} ended with an error ({error})"
        except cvxpy.SolverError as error:
            if "cannot solve this problem" in str(error):
                raise InputError(
                    f"{solver} does not solve semidefinite programs. Use CLARABEL, MOSEK or SCS."
                ) from None
            return f"{solver} ended with an error"
        except (TypeError, ValueError, OverflowError) as error:
            if not self.solver_options:
                raise
            raise InputError(f"{solver} refused the solver_options {self.solver_options}: {error}") from error
        return f"{solver} ended with the status {program.status}"

    def _options(self, progress: Progress | JointProgress) -> dict[str, Any]:
        """The tolerance and what is left of the limits, under the solver's own names, and `solver_options`."""
        accuracy, seconds = min(self.tolerance * 1e-4, 1e-6), max(self.time_limit_s - progress.elapsed_s, 1e-3)
        iterations = self.max_iterations and self.max_iterations - progress.iterations
        return merged_options(self.solver.upper(), self.solver_options, accuracy, seconds, iterations)


@dataclass(frozen=True, kw_only=True)
class RIPMPrecoder(_InteriorPoint):
    """A general interior-point solver on the reduced problem. Its time does not grow with the antennas."""

    name = "r-ipm"
    reduces = True
    honours_per_antenna = False


@dataclass(frozen=True, kw_only=True)
class IPMPrecoder(_InteriorPoint):
    """A general interior-point solver on the full problem: the reference that needs no theorem."""

    name = "ipm"
    reduces = False
