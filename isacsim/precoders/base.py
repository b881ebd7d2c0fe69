"""The base classes of precoders, and the evaluation of the designs that they return."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, ClassVar, NamedTuple, Self

import numpy as np
from pydantic import Field

from isacsim.beamforming.criteria import Criterion, is_built_in, target_of
from isacsim.beamforming.design import Design, ReducedDesign
from isacsim.beamforming.evaluated import DEFAULT_TOLERANCE
from isacsim.beamforming.gradient import Multipliers
from isacsim.beamforming.problem import BeamformingProblem
from isacsim.beamforming.subbands import BandDesign, checked_subbands, joint_model
from isacsim.common.checked import Checked, Count, NotBoolean, Positive
from isacsim.common.errors import InputError
from isacsim.common.linalg import one_blas_thread
from isacsim.common.memory import GIB, memory_limit_bytes
from isacsim.common.recorded import Recorded
from isacsim.solvers.recovery import Beams

_LOOSEST_TOLERANCE = 0.1

Tolerance = Annotated[float, Field(gt=0, le=_LOOSEST_TOLERANCE), NotBoolean]
Starts = Sequence[Design]
"""An earlier design for each sub-band, or none. A precoder may start from them."""


class ProblemSize(NamedTuple):
    """What a solver's memory depends on. `parameters`, `weighted` and `directions` are 0 under tr(R^-1)."""

    tx_antennas: int
    users: int
    subbands: int = 1
    per_antenna: bool = False
    parameters: int = 0  # of a Fisher criterion: the number of real parameters, including the amplitudes
    weighted: int = 0  # how many of them have a non-zero weight
    directions: int = 0  # the dimension of the subspace that the criterion depends on
    vectors: int = 0  # the sum of the ranks of the limits' matrices and of the error covariances

    @classmethod
    def of(cls, problems: Sequence[BeamformingProblem]) -> Self:
        """The size of these sub-bands' constraints."""
        first = problems[0]
        vectors = max(
            sum(limit.rank for limit in own.limits) + (len(own.errors.signs) if own.errors else 0) for own in problems
        )
        return cls(first.tx_antennas, first.users, len(problems), first.per_antenna, vectors=vectors)

    @property
    def rank(self) -> int:
        """The dimension of the subspace that contains an optimum."""
        if self.per_antenna and self.parameters:
            return self.tx_antennas
        return min(self.tx_antennas, self.users + self.directions + self.vectors)


class Precoder(Recorded, ABC):
    """The base class of precoders, which turn a `BeamformingProblem` into a `Design`. A subclass needs only `solve`.

    Attributes:
        name: The label of its rows in the results. The class name if it is empty.
        targets: The kinds of target that it handles, of "extended" and "point".
        honours_per_antenna: Whether it can keep per-antenna power constraints. If not, such a run is refused.
        honours_limits: The same for a problem's `limits`.

    Example:
        >>> import isacsim
        >>> import numpy as np
        >>> class MatchedFilter(isacsim.Precoder):
        ...     def solve(self, problem):
        ...         beams = problem.channel * np.sqrt(problem.power) / np.linalg.norm(problem.channel)
        ...         return isacsim.Design(problem, beams)
        >>> problem = isacsim.BeamformingProblem([[1], [0]], power=4.0, sinr=3.0, noise=1.0)
        >>> MatchedFilter().solve(problem).sinr.tolist()
        [4.0]
    """

    name: str = ""  # the label of its rows; the class name if empty
    targets: ClassVar[tuple[str, ...]] = ("extended", "point")
    honours_per_antenna: ClassVar[bool] = True  # if false, a run with per-antenna power constraints is refused
    honours_limits: ClassVar[bool] = True  # likewise for a run with limits

    @abstractmethod
    def solve(self, problem: BeamformingProblem) -> Design:
        """Design beams for a problem.

        Args:
            problem: The channel, the constraints and the criterion.

        Returns:
            The beams, as `Design(problem, user_beams, sensing_beams)`.

        Raises:
            InfeasibleError: If the SINR thresholds cannot be met within the budget.
        """

    def solve_subbands(self, problems: Sequence[BeamformingProblem]) -> BandDesign:
        """Design beams for a band. By default, `solve` is called once for each sub-band.

        Args:
            problems: A problem for each sub-band. They must agree in the numbers of antennas and users, in
                `per_antenna`, and in the kind of criterion with its weights and prior.

        Returns:
            A design for each sub-band, with the objective and the status of the whole band.

        Raises:
            InfeasibleError: If the SINR thresholds of a sub-band cannot be met within its budget.
        """
        return BandDesign([evaluated_design(self, problem) for problem in checked_subbands(problems)])

    def check(self, tx_antennas: int, users: int, target: str) -> None:
        """Refuse, before a run starts, a size or a kind of target that this precoder cannot handle.

        Args:
            tx_antennas: The number of transmit antennas.
            users: The number of users.
            target: The kind of target, "extended" or "point".

        Raises:
            InputError: If it cannot handle such problems.
        """
        if target not in self.targets:
            raise InputError(
                f"The precoder {self.name or type(self).__name__} does not handle {target} targets. "
                "Choose r-dual, r-ipm, ipm or zf-optimal."
            )

    def check_problem(self, criterion: Criterion, per_antenna: bool) -> None:
        """Refuse, before a run starts, a criterion or a power constraint that this precoder cannot handle.

        Args:
            criterion: The criterion that it would be asked to minimise.
            per_antenna: Whether there are per-antenna power constraints.

        Raises:
            InputError: If it cannot handle such problems.
        """
        if per_antenna and not self.honours_per_antenna:
            raise InputError(
                f"The precoder {self.name or type(self).__name__} cannot limit the power of each antenna. "
                "Choose r-dual or ipm, or leave per_antenna false."
            )

    def memory_bytes(self, size: ProblemSize) -> float:
        """Estimate the memory that a solve needs, so that a run that would not fit is refused before it starts.

        Args:
            size: The numbers of `tx_antennas`, `users` and `subbands`, `per_antenna`, and the sizes of a Fisher
                criterion.

        Returns:
            The bytes needed beyond the problem and its beams. 0 by default.
        """
        return 0.0


class BandPrecoder(Precoder):
    """A precoder for the built-in criteria that designs all sub-bands at once. A single problem is a band of one."""

    def check_problem(self, criterion: Criterion, per_antenna: bool) -> None:
        if not is_built_in(criterion):
            raise InputError(
                f"{self.name} does not know the objective of the criterion {type(criterion).__name__}, and would "
                "minimise another. State it as a FisherCriterion(jacobians, weights, prior) or a ConvexCriterion "
                "for r-dual, or choose zf, min-power or a precoder of your own."
            )
        super().check_problem(criterion, per_antenna)

    def solve(self, problem: BeamformingProblem) -> Design:
        return self._solve_checked([checked_problem(problem)]).subbands[0]

    def solve_subbands(self, problems: Sequence[BeamformingProblem]) -> BandDesign:
        if type(self).solve is not BandPrecoder.solve:  # a subclass's own `solve` must be used
            return super().solve_subbands(problems)
        return self._solve_checked(checked_subbands(problems))

    def _solve_checked(self, problems: Sequence[BeamformingProblem], starts: Starts = ()) -> BandDesign:
        self._check_all(problems)
        with one_blas_thread():
            return self._solve_band(problems, starts)

    def _check_all(self, problems: Sequence[BeamformingProblem]) -> None:
        """Refuse a band that this precoder cannot handle."""
        problem = problems[0]
        self.check_problem(problem.criterion, problem.per_antenna)
        if not self.honours_limits and any(own.limits for own in problems):
            raise InputError(f"The precoder {self.name} cannot keep limits. Choose r-dual or ipm, or leave them out.")
        self.check(problem.tx_antennas, problem.users, target_of(problem.criterion))

    @abstractmethod
    def _solve_band(self, problems: Sequence[BeamformingProblem], starts: Starts) -> BandDesign:
        """Design beams for the problems of a band, which have passed the checks."""


@dataclass(frozen=True, kw_only=True)
class IterativePrecoder(Checked, BandPrecoder):
    """A solver that stops at a relative duality gap of `tolerance`, or at a limit with its best feasible beams.

    With `history`, the design lists the time, objective, constraint violation and gap of each iteration.
    """

    tolerance: Tolerance = DEFAULT_TOLERANCE
    max_iterations: Count = 500
    time_limit_s: Positive = 300.0
    history: bool = False

    def _solve_band(self, problems: Sequence[BeamformingProblem], starts: Starts) -> BandDesign:
        """Solve the sub-bands jointly if their echoes add, as for point targets, and separately under tr(R^-1).

        All sub-bands have one kind of criterion. Without users or limits, tr(R^-1) needs no solve.
        """
        if joint_model(problems[0]) is not None:
            return self._solve_jointly(problems, starts)
        if problems[0].users:
            return BandDesign(self._solve_separately(problems, starts))
        if not any(problem.limits for problem in problems):
            return BandDesign([_isotropic_design(problem) for problem in problems])
        designs = self._solve_separately([_with_idle_user(problem) for problem in problems], ())
        return BandDesign(list(map(_without_idle_user, problems, designs)))

    def _require_bytes(self, needed: float, size: tuple[int, ...], cure: str) -> None:
        """Raise `InputError` if `needed` bytes are over half of the memory. `size` is (antennas, users), for the
        message.
        """
        if needed <= GIB:
            return
        limit = memory_limit_bytes()
        if needed > limit:
            raise InputError(
                f"{self.name} would need about {needed / GIB:.3g} GiB for {size[0]} antennas and {size[1]} users, "
                f"and the limit is {limit / GIB:.3g} GiB, half of the memory. {cure}"
            )

    @abstractmethod
    def _solve_separately(self, problems: Sequence[BeamformingProblem], starts: Starts) -> list[Design]:
        """Minimise tr(R^-1) for each of these problems, which have one size and at least one user."""

    def _solve_jointly(self, problems: Sequence[BeamformingProblem], starts: Starts) -> BandDesign:
        """Minimise a Fisher criterion over sub-bands. Needed if `targets` has "point"."""
        raise NotImplementedError


def _isotropic_design(problem: BeamformingProblem) -> Design:
    """R = (P / N) I, which minimises tr(R^-1) when there are no users, under either power constraint."""
    beams = Beams(problem.solvable, np.eye(problem.tx_antennas, dtype=complex))
    return ReducedDesign(problem, beams, problem.solvable.floor(), Multipliers(np.zeros(0), 1.0))


def _with_idle_user(problem: BeamformingProblem) -> BeamformingProblem:
    """A radar's problem under tr(R^-1), with a user that every R whose objective is not huge can serve.

    The solvers need a user. Under limits that no beams keep, this raises `InfeasibleError` for the radar's own problem.
    """
    problem.require_feasible()
    return problem.replace(
        channel=np.eye(problem.tx_antennas, 1), sinr=1e-3, noise=1e-12 * problem.power, error_covariance=None
    )


def _without_idle_user(problem: BeamformingProblem, design: Design) -> Design:
    """The `design` for `_with_idle_user(problem)` as one for the problem, where the user's beam is a sensing beam."""
    scaled = problem.solvable.in_full()
    beams = Beams(scaled, design.beams / scaled.unit_power**0.5)
    result = ReducedDesign(problem, beams, design.lower_bound * scaled.unit_power)
    for name in ("iterations", "tolerance", "history", "stop_reason", "note"):
        setattr(result, name, getattr(design, name))
    return result


def checked_problem(problem: BeamformingProblem) -> BeamformingProblem:
    """The argument of `solve`, or an `InputError` if it is not a problem."""
    if not isinstance(problem, BeamformingProblem):
        raise InputError("solve takes a BeamformingProblem(channel, power, sinr, noise).")
    return problem


def evaluated_design(precoder: Precoder, problem: BeamformingProblem) -> Design:
    """Call the precoder, and return a design whose status refers to exactly this problem.

    A built-in solver's design keeps its optimality certificate. Any other is rebuilt from its beams by `reevaluated`.
    """
    design = precoder.solve(problem)
    if not isinstance(design, Design):
        raise InputError(f"solve returned {type(design).__name__}, not Design(problem, user_beams, sensing_beams).")
    if design.problem is problem and type(design) is ReducedDesign:
        if not is_ours(precoder):
            design.tolerance = _tolerance_of(precoder)
        return design
    return reevaluated(design, problem, precoder)


def is_ours(precoder: Precoder) -> bool:
    """Whether this is a built-in precoder, and not a user's class or subclass."""
    return type(precoder).__module__.startswith("isacsim.")


def reevaluated(design: Design, problem: BeamformingProblem, precoder: Precoder) -> Design:
    """Rebuild a user's precoder's design from its beams, so that it cannot claim a status that they do not have.

    Only the beams, the iterations, the history and the message are kept, and no tolerance or bound. `problem` should be
    a copy that the precoder had no access to. A built-in precoder's design is returned as it is.
    """
    if is_ours(precoder):
        return design
    plain = Design(problem, design.user_beams, design.sensing_beams, design.iterations)
    plain.tolerance, plain.note, plain.history = _tolerance_of(precoder), design.note, design.history
    return plain


def _tolerance_of(precoder: Precoder) -> float:
    """The largest duality gap that counts as optimal: a solver's own valid `tolerance`, or else the default."""
    if isinstance(precoder, IterativePrecoder) and 0 < precoder.tolerance <= _LOOSEST_TOLERANCE:
        return precoder.tolerance
    return DEFAULT_TOLERANCE
