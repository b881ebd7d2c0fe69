"""The beamforming problem that a precoder solves."""

import inspect
from collections.abc import Hashable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from isacsim.beamforming.criteria import Criterion, ResponseCriterion, SubspaceCriterion, is_built_in
from isacsim.beamforming.infeasible import InfeasibleError
from isacsim.beamforming.limits import Limit, antenna_limits, checked_limits, upper_limits
from isacsim.beamforming.problem_input import SameObject, checked_channel, checked_errors, digest, positive
from isacsim.beamforming.scene import Scene
from isacsim.common.errors import InputError
from isacsim.common.units import ComplexArray, RealArray
from isacsim.solvers.feasibility import MinimumPower, minimum_power
from isacsim.solvers.forms import Limits, QuadraticForms
from isacsim.solvers.least_load import conflicting_limits, least_load, within_limits
from isacsim.solvers.reduction import ScaledProblem, reduce, widened


class BeamformingProblem:
    """Minimise a sensing criterion under a power budget, an SINR threshold for each user, and any limits.

    With the users' beams w_k and the covariance S of the sensing streams, the problem is

        minimise    criterion(R),   R = sum_k w_k w_k^H + S,
        subject to  |h_k^H w_k|^2 / (h_k^H R h_k - |h_k^H w_k|^2 + tr(E_k R) + noise_k) >= sinr_k,
                    tr R <= power,   and the limits.

    Each argument is also a read-only attribute. The arrays are copied, so that a precoder cannot change the problem on
    which it is evaluated. Use `replace` to derive another problem.

    Args:
        channel: Complex, [tx_antennas, users]. Column k is h_k, and user k receives h_k^H x. A radar alone has no
            columns.
        power: The budget for tr R, linear, in the same unit as `noise`. A run uses mW.
        sinr: The linear SINR thresholds: one number, or [users].
        noise: The noise power at the users, linear: one number, or [users].
        criterion: What to minimise. By default tr(R^-1), for an extended target; a `FisherCriterion` for point targets.
        per_antenna: Whether each antenna is limited to power / tx_antennas.
        scene: What the base station knows of its array, the targets and its channel error, for precoders that need it.
        limits: A list of `Limit`, each on a linear function of R.
        error_covariance: The E_k, [users, tx_antennas, tx_antennas]: the covariance of the part of each user's channel
            that counts as interference, such as its variation over a sub-band. None for no such part.

    Raises:
        InputError: If a shape is wrong, a value is not finite or not positive, or a user's channel is zero.

    Example:
        >>> import isacsim
        >>> problem = isacsim.BeamformingProblem([[1, 0], [0, 2], [0, 0]], power=30.0, sinr=4.0, noise=1.0)
        >>> round(problem.minimum_power, 6), problem.is_feasible
        (5.0, True)
        >>> problem.replace(power=2.0).is_feasible
        False
    """

    def __init__(
        self,
        channel: ArrayLike,
        power: float,
        sinr: ArrayLike,
        noise: ArrayLike,
        criterion: Criterion | None = None,
        per_antenna: bool = False,
        scene: Scene | None = None,
        limits: Sequence[Limit] = (),
        error_covariance: ArrayLike | None = None,
    ) -> None:
        self._channel, self._gains = checked_channel(channel)
        self._power = float(positive("power", power, 1)[0])
        self._sinr = positive("sinr", sinr, self.users)
        self._noise = positive("noise", noise, self.users)
        self._criterion = _checked_criterion(criterion, self.tx_antennas)
        if not isinstance(per_antenna, bool | np.bool_):
            raise InputError(
                f"per_antenna must be True or False, not {per_antenna!r}. The limit is power / tx_antennas."
            )
        self._per_antenna, self._scene = bool(per_antenna), scene
        self._limits = checked_limits(limits, self.tx_antennas)
        self._error_covariance: ComplexArray | None = None
        self._errors: QuadraticForms | None = None
        if error_covariance is not None:
            self._error_covariance, self._errors = checked_errors(error_covariance, self.tx_antennas, self.users)

    @property
    def channel(self) -> ComplexArray:
        """The users' channels h_k as columns, [tx_antennas, users]."""
        return self._channel

    @property
    def power(self) -> float:
        """The budget for tr R, linear."""
        return self._power

    @property
    def sinr(self) -> RealArray:
        """Each user's linear SINR threshold, [users]."""
        return self._sinr

    @property
    def noise(self) -> RealArray:
        """Each user's noise power, [users], in the unit of `power`."""
        return self._noise

    @property
    def criterion(self) -> Criterion:
        """The sensing objective to minimise."""
        return self._criterion

    @property
    def per_antenna(self) -> bool:
        """Whether each antenna is limited to power / tx_antennas."""
        return self._per_antenna

    @property
    def scene(self) -> Scene | None:
        """What the base station knows beyond the channel. A run supplies it; otherwise it is None unless given."""
        return self._scene

    @property
    def limits(self) -> tuple[Limit, ...]:
        """The limits that were given. Those of `per_antenna` are not among them."""
        return self._limits

    @property
    def error_covariance(self) -> ComplexArray | None:
        """The E_k, [users, tx_antennas, tx_antennas], or None."""
        return self._error_covariance

    @property
    def errors(self) -> QuadraticForms | None:
        """The E_k as the solvers read them. None if all are zero."""
        return self._errors

    @cached_property
    def all_limits(self) -> Limits | None:
        """The N limits of `per_antenna`, then each side of the `limits`, as the solvers read them; or None."""
        given = upper_limits(self._limits) if self._limits else None
        if not self._per_antenna:
            return given
        antennas = antenna_limits(self.tx_antennas, self._power)
        return antennas.followed_by(given) if given else antennas

    def replace(self, **changes: Any) -> "BeamformingProblem":
        """Derive a problem in which some arguments have new values and all others are kept.

        Args:
            changes: New values for the constructor's arguments, by name, as in `problem.replace(power=2.0)`. To change
                the number of users, give `sinr` and `noise` with the `channel`.

        Returns:
            The new problem, checked like any other. This one is unchanged.

        Raises:
            InputError: If a name is not an argument of the constructor, or a value is not valid.
        """
        unknown = changes.keys() - _FIELDS
        if unknown:
            raise InputError(f"A problem has no {', '.join(sorted(unknown))}. Choose from: {', '.join(_FIELDS)}.")
        return BeamformingProblem(**self._arguments() | changes)

    @cached_property
    def key(self) -> Hashable:
        """A hashable value that is equal only for problems that agree in every argument of the constructor."""
        return tuple(_key_of(value) for value in self._arguments().values())

    def _arguments(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in _FIELDS}

    @property
    def tx_antennas(self) -> int:
        """The number of transmit antennas."""
        return self._channel.shape[0]

    @property
    def users(self) -> int:
        """The number of users."""
        return self._channel.shape[1]

    @property
    def minimum_power(self) -> float:
        """The least budget that meets every SINR threshold, or `inf` if none does. It ignores the `limits`."""
        return np.inf if self._min_power is None else self._min_power.total * self.reduced.unit_power

    @property
    def is_feasible(self) -> bool:
        """Whether the budget is at least `minimum_power`, and the `limits` can be kept too. It needs no precoder."""
        if not self.minimum_power <= self._power * (1 + 1e-12):
            return False
        return not self._limits or self._within_limits.may_fit

    @cached_property
    def reduced(self) -> ScaledProblem:
        """The problem in the solvers' scaled units, within the range of the channel, without errors or limits."""
        return reduce(self._channel, self._gains, self._power, self._sinr, self._noise)

    @cached_property
    def solvable(self) -> ScaledProblem:
        """The scaled problem in the smallest basis that contains an optimum.

        That is the span of the channels, their errors, the limits and the directions of a `SubspaceCriterion`.
        """
        criterion = self._criterion if isinstance(self._criterion, SubspaceCriterion) else None
        return widened(self.reduced, self._errors, self.all_limits, criterion)

    def require_feasible(self) -> MinimumPower:
        """Check that the problem is feasible.

        Returns:
            The beams that need the least budget, in scaled units, with their multipliers. With `limits`, beams that
                keep those with a margin.

        Raises:
            InfeasibleError: If no beams meet the SINR thresholds within the budget and the limits.
        """
        if self._min_power is None or not self.minimum_power <= self._power * (1 + 1e-12):
            raise InfeasibleError(self.minimum_power)
        if not self.is_feasible:
            assert self.least_in_sum is not None
            raise InfeasibleError(self.minimum_power, conflicting_limits(self.solvable, self.least_in_sum))
        return self._within_limits if self._limits else self._min_power

    def feasible_start(self) -> MinimumPower:
        """Feasible beams for a solver to start from.

        Returns:
            What `require_feasible` does. Under per-antenna power constraints, the beams need not have the least peak,
                which is cheaper.

        Raises:
            InfeasibleError: If no beams meet the SINR thresholds within the budget and the limits.
        """
        if self._per_antenna and self.least_in_sum and self._within_limits.total < self.tx_antennas:
            return self._within_limits
        return self.require_feasible()

    @cached_property
    def least_in_sum(self) -> MinimumPower | None:
        """The beams of least total power, ignoring all limits. None if no power is enough."""
        return minimum_power(widened(self.reduced, self._errors, None))

    @cached_property
    def _min_power(self) -> MinimumPower | None:
        """The beams that need the least budget: of least total power, or with `per_antenna` of least peak power."""
        if self.least_in_sum is None or not self._per_antenna or not self.users:
            return self.least_in_sum
        antennas = antenna_limits(self.tx_antennas, self._power)
        return least_load(widened(self.reduced, self._errors, antennas), self.least_in_sum)

    @cached_property
    def _within_limits(self) -> MinimumPower:
        """Beams that meet the thresholds within all limits, or the certificate that there are none."""
        assert self.least_in_sum is not None
        return within_limits(self.solvable, self.least_in_sum)

    def __repr__(self) -> str:
        return f"<BeamformingProblem: {self.tx_antennas} antennas, {self.users} users, power {self.power:g}>"


_FIELDS = tuple(inspect.signature(BeamformingProblem).parameters)  # each is also a property


def _key_of(value: Any) -> Hashable:
    """A hashable stand-in for one argument of a problem."""
    if isinstance(value, np.ndarray):
        return digest(value)
    if hasattr(value, "objective"):  # a criterion
        return (value.key, getattr(value, "subband_width", None)) if is_built_in(value) else SameObject(value)
    try:
        hash(value)
    except TypeError:  # a scene whose array is of a class of the user's own
        return SameObject(value)
    return value


def _checked_criterion(given: Criterion | None, antennas: int) -> Criterion:
    """The `given` criterion after checking it against the number of transmit `antennas`, or tr(R^-1) for None."""
    if given is None:
        return ResponseCriterion()
    if isinstance(given, type) or not callable(getattr(given, "objective", None)):
        raise InputError(f"criterion must be an object with a method objective(beams), not {given!r}.")
    if isinstance(given, SubspaceCriterion) and given.directions.shape[0] != antennas:
        raise InputError(
            f"The criterion's vectors or matrices have {len(given.directions)} entries for the transmit "
            f"antennas, the channel {antennas} rows."
        )
    return given
