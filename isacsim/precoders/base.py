"""What every precoder is, and what the built-in ones share."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, ClassVar, NamedTuple

import numpy as np
from pydantic import Field

from isacsim.beamforming.criteria import Criterion, is_built_in, target_of
from isacsim.beamforming.design import Design, ReducedDesign
from isacsim.beamforming.evaluated import DEFAULT_TOLERANCE
from isacsim.beamforming.gradient import Multipliers
from isacsim.beamforming.problem import BeamformingProblem
from isacsim.beamforming.subbands import BandDesign, checked_subbands, fisher_model
from isacsim.common.checked import Checked, Count, NotBoolean, Positive
from isacsim.common.errors import InputError
from isacsim.common.linalg import one_blas_thread
from isacsim.common.memory import GIB, memory_limit_bytes
from isacsim.common.recorded import Recorded
from isacsim.solvers.recovery import Beams

_LOOSEST_TOLERANCE = 0.1

Tolerance = Annotated[float, Field(gt=0, le=_LOOSEST_TOLERANCE), NotBoolean]


class ProblemSize(NamedTuple):
    """What a solver's memory depends on. The last three are those of a Fisher criterion, and otherwise 0."""

    tx_antennas: int
    users: int
    subbands: int = 1
    per_antenna: bool = False
    parameters: int = 0  # real ones, with the amplitudes
    weighted: int = 0  # those whose variance counts
    directions: int = 0  # in which the criterion needs power

    @property
    def rank(self) -> int:
        """Of the subspace that holds an optimum."""
        if self.per_antenna and self.parameters:
            return self.tx_antennas
        return min(self.tx_antennas, self.users + self.directions)


class Precoder(Recorded, ABC):
    """Turns a problem into beams. A precoder of your own needs only `solve`."""

    name: str = ""  # the label of its rows; the class name if empty
    targets: ClassVar[tuple[str, ...]] = ("extended", "point")
    honours_per_antenna: ClassVar[bool] = True  # if not, such a run is refused

    @abstractmethod
    def solve(self, problem: BeamformingProblem) -> Design:
        """Return `Design(problem, user_beams, sensing_beams)`, or raise `InfeasibleError`."""

    def solve_subbands(self, problems: Sequence[BeamformingProblem]) -> BandDesign:
        """Beams for a band, given a problem for each of its sub-bands. By default `solve` is asked once for each."""
        return BandDesign([evaluated_design(self, problem) for problem in checked_subbands(problems)])

    def check(self, tx_antennas: int, users: int, target: str) -> None:
        """Called before a run: raise `InputError` if problems of this size and target are out of reach."""
        if target not in self.targets:
            raise InputError(
                f"The precoder {self.name or type(self).__name__} does not handle {target} targets. "
                "Choose r-dual, r-ipm, ipm or zf-optimal."
            )

    def check_problem(self, criterion: Criterion, per_antenna: bool) -> None:
        """Called before a run: raise `InputError` if this criterion, or a limit for each antenna, is out of reach."""
        if per_antenna and not self.honours_per_antenna:
            raise InputError(
                f"The precoder {self.name or type(self).__name__} cannot limit the power of each antenna. "
                "Choose r-dual or ipm, or leave per_antenna false."
            )

    def memory_bytes(self, size: ProblemSize) -> float:
        """About how much a solve of this size needs, beyond the problem and its beams. A run that would not fit is
        refused before it starts."""
        return 0.0


class BandPrecoder(Precoder):
    """One that minimises the built-in criteria, and designs all sub-bands at once. A lone problem is a band of one."""

    def check_problem(self, criterion: Criterion, per_antenna: bool) -> None:
        if not is_built_in(criterion):
            raise InputError(
                f"{self.name} does not know the objective of the criterion {type(criterion).__name__}, and would "
                "minimise another. State it as a FisherCriterion(jacobians, weights, prior) for r-dual, or choose zf, "
                "min-power or a precoder of your own."
            )
        super().check_problem(criterion, per_antenna)

    def solve(self, problem: BeamformingProblem) -> Design:
        self._check_all(checked_problem(problem))
        with one_blas_thread():
            return self._solve_one(problem)

    def solve_subbands(self, problems: Sequence[BeamformingProblem]) -> BandDesign:
        if type(self).solve is not BandPrecoder.solve:  # a subclass's own must not be passed over
            return super().solve_subbands(problems)
        problems = checked_subbands(problems)
        self._check_all(problems[0])
        with one_blas_thread():
            return self._solve_band(problems)

    def _check_all(self, problem: BeamformingProblem) -> None:
        self.check_problem(problem.criterion, problem.per_antenna)
        self.check(problem.tx_antennas, problem.users, target_of(problem.criterion))

    def _solve_one(self, problem: BeamformingProblem) -> Design:
        return self._solve_band([problem]).subbands[0]

    @abstractmethod
    def _solve_band(self, problems: Sequence[BeamformingProblem]) -> BandDesign:
        """For problems that have passed the checks."""


@dataclass(frozen=True, kw_only=True)
class IterativePrecoder(Checked, BandPrecoder):
    """A solver that stops at a proven relative gap of `tolerance`, or at a limit with its best feasible beams.

    With `history`, the design lists the time, objective, constraint violation and gap of each iteration.
    """

    _solves_jointly_without_users: ClassVar[bool] = False

    tolerance: Tolerance = DEFAULT_TOLERANCE
    max_iterations: Count = 500
    time_limit_s: Positive = 300.0
    history: bool = False

    def check(self, tx_antennas: int, users: int, target: str) -> None:
        super().check(tx_antennas, users, target)
        if not users and target == "point" and not self._solves_jointly_without_users:
            raise InputError(
                f"{self.name} needs at least one user for point targets. For a radar alone, choose r-dual."
            )

    def _solve_one(self, problem: BeamformingProblem) -> Design:
        return super()._solve_one(problem) if fisher_model(problem) or not problem.users else self._solve(problem)

    def _solve_band(self, problems: Sequence[BeamformingProblem]) -> BandDesign:
        if fisher_model(problems[0]):
            return self._solve_jointly(problems)
        return BandDesign(self._solve_all(problems) if problems[0].users else list(map(_isotropic_design, problems)))

    def _require_bytes(self, needed: float, size: tuple[int, ...], cure: str) -> None:
        """Refuse work that would take over half of the memory."""
        if needed > GIB and needed > (limit := memory_limit_bytes()):
            raise InputError(
                f"{self.name} would need about {needed / GIB:.3g} GiB for {size[0]} antennas and {size[1]} users, "
                f"and the limit is {limit / GIB:.3g} GiB, half of the memory. {cure}"
            )

    @abstractmethod
    def _solve(self, problem: BeamformingProblem) -> Design:
        """Minimise tr(R^-1), for a problem that has passed the checks."""

    def _solve_all(self, problems: Sequence[BeamformingProblem]) -> list[Design]:
        """The same for several problems of one size."""
        return [self._solve(problem) for problem in problems]

    def _solve_jointly(self, problems: Sequence[BeamformingProblem]) -> BandDesign:
        """Minimise a Fisher criterion over sub-bands. Needed if `targets` has "point"."""
        raise NotImplementedError


def _isotropic_design(problem: BeamformingProblem) -> Design:
    """R = (P / N) I, which minimises tr(R^-1) when there are no users, under either power constraint."""
    beams = Beams(problem.solvable, np.eye(problem.tx_antennas, dtype=complex))
    return ReducedDesign(problem, beams, problem.solvable.floor(), Multipliers(np.zeros(0), 1.0))


def checked_problem(problem: BeamformingProblem) -> BeamformingProblem:
    if not isinstance(problem, BeamformingProblem):
        raise InputError("solve takes a BeamformingProblem(channel, power, sinr, noise).")
    return problem


def evaluated_design(precoder: Precoder, problem: BeamformingProblem) -> Design:
    """The precoder's answer as a design for this problem. A built-in solver's keeps its optimality certificate."""
    design = precoder.solve(problem)
    if not isinstance(design, Design):
        raise InputError(f"solve returned {type(design).__name__}, not Design(problem, user_beams, sensing_beams).")
    if design.problem is problem and type(design) is ReducedDesign:
        if not is_ours(precoder):
            design.tolerance = _tolerance_of(precoder)
        return design
    return reevaluated(design, problem, precoder)


def is_ours(precoder: Precoder) -> bool:
    """Whether it is a built-in precoder, and no subclass of one."""
    return type(precoder).__module__.startswith("isacsim.")


def reevaluated(design: Design, problem: BeamformingProblem, precoder: Precoder) -> Design:
    """The design that decides a result's status. `problem` should be one that the precoder never had in hand.

    Of a user's precoder, only the beams, the iterations and the message are taken: no tolerance, bound or figure.
    """
    if is_ours(precoder):
        return design
    plain = Design(problem, design.user_beams, design.sensing_beams, design.iterations)
    plain.tolerance, plain.note, plain.history = _tolerance_of(precoder), design.note, design.history
    return plain


def _tolerance_of(precoder: Precoder) -> float:
    """The largest gap that counts as optimal. A subclass of a solver has the solver's option, within its range."""
    if isinstance(precoder, IterativePrecoder) and 0 < precoder.tolerance <= _LOOSEST_TOLERANCE:
        return precoder.tolerance
    return DEFAULT_TOLERANCE
