"""An interior-point solver, through CVXPY, on the reduced problem (R-IPM) and on the full one (IPM)."""

import math
import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar

from isacsim.beamforming.angle import AngleCriterion
from isacsim.beamforming.convex import ConvexCriterion
from isacsim.beamforming.criteria import Criterion
from isacsim.beamforming.design import Design
from isacsim.beamforming.problem import BeamformingProblem
from isacsim.beamforming.subbands import BandDesign, JointBeams
from isacsim.common.checked import Count, Positive
from isacsim.common.errors import InputError, warn
from isacsim.common.memory import GIB, memory_limit_bytes
from isacsim.precoders.base import IterativePrecoder, ProblemSize, Starts, Tolerance
from isacsim.precoders.progress import JointProgress, Progress
from isacsim.solvers.conic.memory import clarabel_bytes, sdpa_bytes
from isacsim.solvers.conic.options import SCALINGS, ignored_limits, merged_options
from isacsim.solvers.conic.solver_process import ProcessDied

if TYPE_CHECKING:
    from isacsim.solvers.conic.programs import Program


@dataclass(frozen=True, kw_only=True)
class _InteriorPoint(IterativePrecoder):
    """What R-IPM and IPM share. `reduces` says whether the problem's dimension is reduced first."""

    reduces: ClassVar[bool]

    tolerance: Tolerance = 1e-4
    max_iterations: Count | None = None  # type: ignore[assignment]
    solver: str = "CLARABEL"
    solver_options: dict[str, Any] = field(default_factory=dict)
    memory_limit_gib: Positive | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        for limit, reason in ignored_limits(self.solver.upper(), self.solver_options).items():
            if getattr(self, limit) != getattr(_InteriorPoint, limit):
                message = f"{self.name}: {limit} holds only between calls of the solver, as {reason}."
                warn(message)

    @property
    def _solves_dual(self) -> bool:
        return self.solver.upper() == "SDPA"

    def memory_gib(self, tx_antennas: int, users: int, target: str = "extended") -> float:
        """Estimate the memory that Clarabel, or SDPA if that is the solver, needs for one problem.

        Args:
            tx_antennas: The number of transmit antennas.
            users: The number of users.
            target: "extended", or "point" for the angle of one point target.

        Returns:
            The memory in GiB.
        """
        fisher = (3, 1, 2) if target == "point" else (0, 0, 0)  # parameters, weighted ones, directions
        return self.memory_bytes(ProblemSize(tx_antennas, users, 1, False, *fisher)) / GIB

    def memory_bytes(self, size: ProblemSize) -> float:
        rank = size.rank if self.reduces else size.tx_antennas
        subbands = size.subbands if size.parameters else 1  # an extended target's are solved one by one
        return GIB * self._gib(rank, subbands, size.users, size.parameters, size.per_antenna)

    def _gib(self, rank: int, subbands: int, users: int, parameters: int, per_antenna: bool) -> float:
        if self._solves_dual:
            return sdpa_bytes(rank, subbands, users, parameters, per_antenna) / GIB
        return clarabel_bytes(rank, subbands, users, parameters) / GIB

    def _require_memory(self, needed: float, size: str) -> None:
        """Raise `InputError` if `needed` GiB are over the limit. `size` describes the problem in the message."""
        limit = self.memory_limit_gib or memory_limit_bytes() / GIB
        if needed > limit:
            leaner = (
                "" if self._solves_dual else ' Or set solver = "SDPA", from the extra "sdpa", which needs far less.'
            )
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

        if self._solves_dual:
            checked_options(self.solver_options)
        elif self.solver.upper() != "CLARABEL" and self.solver.upper() not in cvxpy.installed_solvers():
            installed = ", ".join(cvxpy.installed_solvers())
            raise InputError(f"The CVXPY solver {self.solver!r} is not installed. Installed are: {installed}.")

    def check_problem(self, criterion: Criterion, per_antenna: bool) -> None:
        super().check_problem(criterion, per_antenna)
        if isinstance(criterion, ConvexCriterion) and criterion.model.expression is None:
            raise InputError(
                f"{self.name} must pose the criterion in CVXPY. Give the ConvexCriterion an expression, or use r-dual."
            )

    def _scaled(self, problem: BeamformingProblem) -> Any:
        """The scaled problem that the program is built from: the reduced one, or the one over all antennas."""
        return problem.solvable if self.reduces else problem.solvable.in_full()

    def _solve_separately(self, problems: Sequence[BeamformingProblem], starts: Starts) -> list[Design]:
        return [self._solve(problem) for problem in problems]

    def _solve(self, problem: BeamformingProblem) -> Design:
        """Minimise tr(R^-1) for one problem, as a semidefinite program or as its dual."""
        from isacsim.solvers.conic.covariances import Covariances
        from isacsim.solvers.conic.duals import DualBand, ResponseDual
        from isacsim.solvers.conic.programs import ResponseProgram

        scaled = self._scaled(problem)
        blocks = problem.users if self.reduces else problem.users + 1  # the full problem has a block for sensing
        if scaled.limits or scaled.errors:
            self._require_memory(self._gib(scaled.rank, 1, problem.users, 0, problem.per_antenna), "these constraints")
        progress = Progress(self, problem, scaled)
        min_power = progress.start_feasible()

        def program(fill: float) -> "Program":
            if self._solves_dual:
                return ResponseDual(DualBand(scaled, min_power, blocks, fill), problem.reduced)
            return ResponseProgram(Covariances(scaled, min_power, blocks, fill), problem.reduced)

        programs = map(program, SCALINGS)
        outcome = self._solve_in_turn(programs, progress, lambda bands: bands[0].repaired(min_power))
        return progress.design(outcome)

    def _solve_jointly(self, problems: Sequence[BeamformingProblem], starts: Starts) -> BandDesign:
        """Minimise a criterion with a model over all sub-bands, as one semidefinite program or as its dual."""
        from isacsim.solvers.conic.covariances import Band, Covariances
        from isacsim.solvers.conic.duals import DualBand, FisherDual
        from isacsim.solvers.conic.programs import AngleProgram, ConvexProgram, FisherProgram

        scaled, blocks = [self._scaled(problem) for problem in problems], problems[0].users + 1
        criterion, model, rank = problems[0].criterion, scaled[0].criterion.model, max(band.rank for band in scaled)
        is_convex = isinstance(criterion, ConvexCriterion)
        parameters = 1 if is_convex else max(len(term[0].weights) for _, term in model.by_term([model]))
        needed = self._gib(rank, len(scaled), problems[0].users, parameters, problems[0].per_antenna)
        self._require_memory(needed, "these targets and sub-bands")
        progress = JointProgress(self, problems, scaled)
        progress.start_feasible()

        def program(fill: float) -> "Program":
            starts = list(zip(scaled, progress.min_power, strict=True))
            if self._solves_dual and not is_convex:
                return FisherDual([DualBand(*start, blocks, fill) for start in starts])
            bands = [Covariances(*start, blocks, fill) for start in starts]
            if len(bands) == 1 and isinstance(criterion, AngleCriterion):
                return AngleProgram(bands[0], scaled[0])
            return ConvexProgram(bands) if is_convex else FisherProgram(bands)

        def repair(bands: Sequence[Band]) -> JointBeams | None:
            parts = [
                band.repaired(min_power, len(bands) > 1)
                for band, min_power in zip(bands, progress.min_power, strict=True)
            ]
            return JointBeams([part for part in parts if part]) if all(parts) else None

        if len(scaled) == 1:
            progress.offer(None, scaled[0].floor())
        return progress.design(self._solve_in_turn(map(program, SCALINGS), progress, repair))

    def _solve_in_turn(
        self, programs: Iterable["Program"], progress: Progress | JointProgress, repair: Callable[[Any], Any]
    ) -> str:
        """Solve differently scaled versions of one program until the duality gap closes or a limit is reached.

        `repair` turns a solved program's sub-bands into feasible beams, which go to `progress` with the program's lower
        bound. Returns how the last call of the solver ended, in words.
        """
        answered = False
        for program in programs:
            outcome = self._run(program.problem, progress)
            if all(band.has_solution for band in program.bands):
                answered = True
                progress.iterations += program.problem.solver_stats.num_iters or 0
                progress.offer(repair(program.bands), program.bound())
                progress.record(math.hypot(*(band.violation() for band in program.bands)))
            if progress.converged or progress.limit_reached:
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
                warnings.filterwarnings("ignore", "Solution may be inaccurate")  # the duality gap tells how much
                program.solve(solver=ours.get(solver, solver), **self._options(progress))
        except ProcessDied as error:
            return f"{solver} ended with an error ({error})"
        except cvxpy.SolverError as error:
            if "cannot solve this problem" in str(error):
                raise InputError(
                    f"{solver} does not solve semidefinite programs of this kind. Use CLARABEL, MOSEK or SCS."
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
    """A general interior-point solver on the reduced problem. Its time does not grow with the antennas.

    It solves the semidefinite relaxation through CVXPY, and serves as an independent check up to about 16 users. It
    cannot keep per-antenna power constraints.

    Args:
        tolerance: The relative duality gap at which to stop, above 0 and at most 0.1.
        max_iterations: The most iterations. None is 200 with Clarabel and 100 with SDPA. At a limit, the best feasible
            beams so far are returned.
        time_limit_s: The most time, in seconds. It is checked between iterations.
        history: Whether the design lists the time, objective, constraint violation and gap after each scaling of the
            program.
        solver: "CLARABEL", "SDPA", or any installed CVXPY solver of semidefinite programs. SDPA is given the dual
            problem, which is far faster and needs less memory at large sizes.
        solver_options: Options for that solver, under its own names. They override the tolerance and the limits.
        memory_limit_gib: A problem that would need more memory, in GiB, is refused. By default half of the machine's.
    """

    name = "r-ipm"
    reduces = True
    honours_per_antenna = False


@dataclass(frozen=True, kw_only=True)
class IPMPrecoder(_InteriorPoint):
    """A general interior-point solver on the full problem: the reference that needs no theorem.

    It solves the semidefinite relaxation over all N antennas through CVXPY. With Clarabel, its memory grows as N^4.

    Args:
        tolerance: The relative duality gap at which to stop, above 0 and at most 0.1.
        max_iterations: The most iterations. None is 200 with Clarabel and 100 with SDPA. At a limit, the best feasible
            beams so far are returned.
        time_limit_s: The most time, in seconds. It is checked between iterations.
        history: Whether the design lists the time, objective, constraint violation and gap after each scaling of the
            program.
        solver: "CLARABEL", "SDPA", or any installed CVXPY solver of semidefinite programs. SDPA is given the dual
            problem, which is far faster and needs less memory at large sizes.
        solver_options: Options for that solver, under its own names. They override the tolerance and the limits.
        memory_limit_gib: A problem that would need more memory, in GiB, is refused. By default half of the machine's.
    """

    name = "ipm"
    reduces = False
