"""The beamforming problem that a precoder solves."""

import inspect
from collections.abc import Hashable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from isacsim.beamforming.criteria import AngleCriterion, Criterion, FisherCriterion, ResponseCriterion, is_built_in
from isacsim.beamforming.scene import Scene
from isacsim.common.errors import InputError, IsacsimError
from isacsim.common.limits import check_sizes
from isacsim.common.linalg import column_power, one_blas_thread
from isacsim.common.units import ComplexArray, RealArray
from isacsim.solvers.antenna_limits import minimum_peak_power
from isacsim.solvers.feasibility import MinimumPower, minimum_power
from isacsim.solvers.reduction import ScaledProblem, reduce, with_fisher_criterion


class InfeasibleError(IsacsimError):
    """No beams meet the SINR thresholds within the power budget.

    Args:
        minimum_power: The least budget with which they could be met, in the problem's unit of power. `inf` if no budget
            is enough. It is kept as an attribute.

    Example:
        >>> import isacsim
        >>> problem = isacsim.BeamformingProblem([[1], [0]], power=1.0, sinr=10.0, noise=1.0)
        >>> try:
        ...     isacsim.RDualPrecoder().solve(problem)
        ... except isacsim.InfeasibleError as error:
        ...     print(round(error.minimum_power, 6))
        10.0
    """

    def __init__(self, minimum_power: float) -> None:
        super().__init__(minimum_power)
        self.minimum_power = minimum_power

    def __str__(self) -> str:
        if np.isinf(self.minimum_power):
            return "No power meets the SINR thresholds on this channel. Lower them, or serve fewer users."
        return f"The SINR thresholds need a power of {self.minimum_power:.6g}. Raise the budget, or lower them."


class BeamformingProblem:
    """Minimise a sensing criterion under a power budget and an SINR threshold for each user.

    With the users' beams w_k and the covariance S of the sensing streams, the problem is

        minimise    criterion(R),   R = sum_k w_k w_k^H + S,
        subject to  |h_k^H w_k|^2 / (h_k^H R h_k - |h_k^H w_k|^2 + noise_k) >= sinr_k   and   tr R <= power.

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
    ) -> None:
        self._channel, self._gains = _checked_channel(channel)
        self._power = float(_positive("power", power, 1)[0])
        self._sinr = _positive("sinr", sinr, self.users)
        self._noise = _positive("noise", noise, self.users)
        self._criterion = _checked_criterion(criterion, self.tx_antennas)
        if not isinstance(per_antenna, bool | np.bool_):
            raise InputError(
                f"per_antenna must be True or False, not {per_antenna!r}. The limit is power / tx_antennas."
            )
        self._per_antenna, self._scene = bool(per_antenna), scene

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
        """The least budget that meets every SINR threshold, or `inf` if none does. It needs no precoder."""
        return np.inf if self._min_power is None else self._min_power.total * self.reduced.unit_power

    @property
    def is_feasible(self) -> bool:
        """Whether the budget is at least `minimum_power`."""
        return self.minimum_power <= self._power * (1 + 1e-12)

    @cached_property
    def reduced(self) -> ScaledProblem:
        """The problem in the solvers' scaled units, restricted to the range of the channel."""
        return reduce(self._channel, self._gains, self._power, self._sinr, self._noise)

    @cached_property
    def solvable(self) -> ScaledProblem:
        """The scaled problem in the smallest basis that contains an optimum.

        That is `reduced`, extended by a Fisher criterion's directions, or to all antennas under per-antenna power
        constraints.
        """
        scaled = self.reduced.in_full(per_antenna=True) if self._per_antenna else self.reduced
        if isinstance(self._criterion, FisherCriterion):
            closed_form = self._criterion.objective_along if isinstance(self._criterion, AngleCriterion) else None
            return with_fisher_criterion(scaled, self._criterion, closed_form)
        return scaled if scaled.rank else scaled.in_full()

    def require_feasible(self) -> MinimumPower:
        """Check that the problem is feasible.

        Returns:
            The beams that need the least budget, in scaled units, with their multipliers.

        Raises:
            InfeasibleError: If no beams meet the SINR thresholds within the budget.
        """
        if self._min_power is None or not self.is_feasible:
            raise InfeasibleError(self.minimum_power)
        return self._min_power

    def feasible_start(self) -> MinimumPower:
        """Feasible beams for a solver to start from.

        Returns:
            What `require_feasible` does. Under per-antenna power constraints, the cheaper beams of least total power
                are returned if they leave every antenna a tenth of its limit.

        Raises:
            InfeasibleError: If no beams meet the SINR thresholds within the budget.
        """
        min_power = self.least_in_sum
        if self._per_antenna and min_power:
            needed = self.solvable.required_budget(min_power.beams_in(self.solvable))
            if needed < 0.9 * self.tx_antennas:
                return min_power._replace(power_multipliers=np.ones(self.tx_antennas))
        return self.require_feasible()

    @cached_property
    def least_in_sum(self) -> MinimumPower | None:
        """The beams of least total power, in the basis of `reduced`, ignoring `per_antenna`. None if no power is
        enough.
        """
        return minimum_power(self.reduced)

    @cached_property
    def _min_power(self) -> MinimumPower | None:
        """The beams that need the least budget: of least total power, or with `per_antenna` of least peak antenna
        power.
        """
        if self.least_in_sum is None or not self._per_antenna or not self.users:
            return self.least_in_sum
        with one_blas_thread():
            return minimum_peak_power(self.solvable, self.least_in_sum)

    def __repr__(self) -> str:
        return f"<BeamformingProblem: {self.tx_antennas} antennas, {self.users} users, power {self.power:g}>"


_FIELDS = tuple(inspect.signature(BeamformingProblem).parameters)  # each is also a property


class _SameObject:
    """A key that is equal only for one object. It keeps the object alive, so that no other can take its id."""

    def __init__(self, item: object) -> None:
        self._item = item

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _SameObject) and other._item is self._item

    def __hash__(self) -> int:
        return id(self._item)


def _key_of(value: Any) -> Hashable:
    """A hashable stand-in for one argument of a problem."""
    if isinstance(value, np.ndarray):
        return value.shape, value.tobytes()
    if hasattr(value, "objective"):  # a criterion
        return (value.key, getattr(value, "subband_width", None)) if is_built_in(value) else _SameObject(value)
    try:
        hash(value)
    except TypeError:  # a scene whose array is of a class of the user's own
        return _SameObject(value)
    return value


def _checked_channel(given: ArrayLike) -> tuple[ComplexArray, RealArray]:
    """The channel as a read-only matrix, and the squared norm of each column."""
    try:
        channel = np.array(given, dtype=complex, order="F")
    except (TypeError, ValueError, OverflowError):
        raise InputError("channel must be a matrix of numbers, [tx_antennas, users].") from None
    if channel.ndim != 2 or not len(channel):
        raise InputError(
            f"channel must have the shape [tx_antennas, users], not {channel.shape}. For one user, pass h[:, None]."
        )
    with np.errstate(all="ignore"):
        gains = column_power(channel)
    if not all(0 < gain < np.inf for gain in gains.tolist()):
        if not np.isfinite(channel).all():
            row, column = np.argwhere(~np.isfinite(channel))[0]
            raise InputError(f"channel[{row}, {column}] is NaN or infinite. Every entry must be finite.")
        if gains.min() == 0:
            raise InputError(
                f"The channel of user {gains.argmin()} is zero, so no beam reaches it. Remove that column."
            )
        raise InputError("The channel's entries are too large to square. Scale the channel and the noise.")
    channel.flags.writeable = False
    return channel, gains


def _checked_criterion(given: Criterion | None, antennas: int) -> Criterion:
    """The criterion, or tr(R^-1) for None. Raises `InputError` if it has no objective or is for another array size."""
    if given is None:
        return ResponseCriterion()
    if isinstance(given, type) or not callable(getattr(given, "objective", None)):
        raise InputError(f"criterion must be an object with a method objective(beams), not {given!r}.")
    if isinstance(given, FisherCriterion) and len(given.directions) != antennas:
        raise InputError(
            f"The criterion's steering vectors or jacobians have {len(given.directions)} entries for the transmit "
            f"antennas, the channel {antennas} rows."
        )
    return given


def _positive(name: str, given: Any, count: int) -> RealArray:
    """One positive number, or `count` of them, as a read-only array [count]. A valid float skips the slower checks."""
    filled = np.empty(count)
    filled[:] = given if type(given) is float and 0 < given < np.inf else _checked_positive(name, given, count)
    filled.flags.writeable = False
    return filled


def _checked_positive(name: str, given: Any, count: int) -> RealArray:
    """The argument `name` as a flat array of 1 or `count` positive, finite numbers, or an `InputError`."""
    check_sizes({name: given})
    values = np.asarray(given)
    if values.dtype.kind not in "iuf":
        raise InputError(f"{name} must be a real number, not {given!r}.")
    if values.size not in (1, count):
        wanted = "one value" if count == 1 else f"one value, or one for each of the {count} users"
        raise InputError(f"{name} has {values.size} values; give {wanted}.")
    if not all(0 < value < np.inf for value in values.flat):
        raise InputError(f"{name} must be positive and finite, not {given}. It is linear: convert dB with 10**(x/10).")
    return values.ravel()
