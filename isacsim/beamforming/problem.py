"""The question put to a precoder."""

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
from isacsim.solvers.reduction import ScaledProblem, reduce, widen


class InfeasibleError(IsacsimError):
    """The SINR targets cannot be met. `minimum_power` is the budget that would do, `inf` if none would."""

    def __init__(self, minimum_power: float) -> None:
        super().__init__(minimum_power)
        self.minimum_power = minimum_power

    def __str__(self) -> str:
        if np.isinf(self.minimum_power):
            return "No power meets the SINR targets on this channel. Lower them, or serve fewer users."
        return f"The SINR targets need a power of {self.minimum_power:.6g}. Raise the budget, or lower them."


class BeamformingProblem:
    """Minimise a sensing criterion, tr(R^-1) by default, under a power budget and an SINR target for each user.

    Args:
        channel: [tx_antennas, users]. Column k is h_k, and user k receives h_k^H x. A radar alone has no columns.
        power: the budget for tr R, in any unit that `noise` shares.
        sinr: linear targets, one for all users or one each.
        noise: noise power at the users, one for all or one each.
        criterion: what to minimise; a `FisherCriterion` for point targets.
        per_antenna: whether each antenna is limited to power / tx_antennas.
        scene: what a run knows of the array and the targets.

    The arrays are copied and read-only, so that a precoder cannot change the problem that it is judged on.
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
        return self._channel

    @property
    def power(self) -> float:
        return self._power

    @property
    def sinr(self) -> RealArray:
        return self._sinr

    @property
    def noise(self) -> RealArray:
        return self._noise

    @property
    def criterion(self) -> Criterion:
        return self._criterion

    @property
    def per_antenna(self) -> bool:
        return self._per_antenna

    @property
    def scene(self) -> Scene | None:
        """None outside a run."""
        return self._scene

    def replace(self, **changes: Any) -> "BeamformingProblem":
        """A problem with new values for some of the constructor's arguments, and this one's for all others.

        Args:
            changes: New values by name, as in `problem.replace(power=2.0)`.
        """
        if unknown := changes.keys() - set(_FIELDS):
            raise InputError(f"A problem has no {', '.join(sorted(unknown))}. Choose from: {', '.join(_FIELDS)}.")
        return BeamformingProblem(**self._arguments() | changes)

    @cached_property
    def key(self) -> Hashable:
        """Equal only for problems that agree in every argument of the constructor."""
        return tuple(_key_of(value) for value in self._arguments().values())

    def _arguments(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in _FIELDS}

    @property
    def tx_antennas(self) -> int:
        return self._channel.shape[0]

    @property
    def users(self) -> int:
        return self._channel.shape[1]

    @property
    def minimum_power(self) -> float:
        """The least budget that meets every SINR target, `inf` if none does. Needs no solve."""
        return np.inf if self._least is None else self._least.total * self.reduced.unit_power

    @property
    def is_feasible(self) -> bool:
        return self.minimum_power <= self._power * (1 + 1e-12)

    @cached_property
    def reduced(self) -> ScaledProblem:
        """The problem scaled, and restricted to the range of the channel."""
        return reduce(self._channel, self._gains, self._power, self._sinr, self._noise)

    @cached_property
    def solvable(self) -> ScaledProblem:
        """The smallest scaled problem that holds an optimum: `reduced`, widened for the criterion and the limits."""
        scaled = self.reduced.in_full(per_antenna=True) if self._per_antenna else self.reduced
        if isinstance(self._criterion, FisherCriterion):
            closed_form = self._criterion.objective_along if isinstance(self._criterion, AngleCriterion) else None
            return widen(scaled, self._criterion, closed_form)
        return scaled if scaled.rank else scaled.in_full()

    def require_feasible(self) -> MinimumPower:
        """Return the beams of least power, or raise `InfeasibleError`."""
        if self._least is None or not self.is_feasible:
            raise InfeasibleError(self.minimum_power)
        return self._least

    def feasible_start(self) -> MinimumPower:
        """As `require_feasible`, but content with the beams of least total power where no antenna is near its limit."""
        least = self.least_in_sum
        if self._per_antenna and least and self.solvable.spent(least.beams_in(self.solvable)) < 0.9 * self.tx_antennas:
            return least._replace(prices=np.ones(self.tx_antennas))
        return self.require_feasible()

    @cached_property
    def least_in_sum(self) -> MinimumPower | None:
        """The reduced beams of least total power, whatever the limits. None if no power is enough."""
        return minimum_power(self.reduced)

    @cached_property
    def _least(self) -> MinimumPower | None:
        if self.least_in_sum is None or not self._per_antenna or not self.users:
            return self.least_in_sum
        with one_blas_thread():
            return minimum_peak_power(self.solvable, self.least_in_sum)

    def __repr__(self) -> str:
        return f"<BeamformingProblem: {self.tx_antennas} antennas, {self.users} users, power {self.power:g}>"


_FIELDS = tuple(inspect.signature(BeamformingProblem).parameters)  # each is also a property


def _key_of(value: Any) -> Hashable:
    if isinstance(value, np.ndarray):
        return value.shape, value.tobytes()
    if hasattr(value, "objective"):  # a criterion. One of the user's is equal only to itself
        return (value.key, getattr(value, "subband_width", None)) if is_built_in(value) else id(value)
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
    filled = np.empty(count)
    filled[:] = given if type(given) is float and 0 < given < np.inf else _checked_positive(name, given, count)
    filled.flags.writeable = False
    return filled


def _checked_positive(name: str, given: Any, count: int) -> RealArray:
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
