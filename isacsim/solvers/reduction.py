"""Scaling and reduction: the form in which every solver sees a problem (docs/derivation.md)."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Protocol, Self

import numpy as np

from isacsim.common.batch import Numbers, where
from isacsim.common.linalg import EPSILON, adjoint, column_power, identity, inverse_trace, svd, total_power_each
from isacsim.common.units import ComplexArray, RealArray
from isacsim.solvers.forms import Limits, QuadraticForms, orthonormal_basis, total_power_limit

_ROOM = 2e-8  # by which a lower limit is relaxed, relatively, so that an equality leaves an interior


@dataclass(eq=False)
class ScaledProblem:
    """A problem with unit-norm channels and a power budget of N, in an orthonormal basis of r of the N dimensions.

    The covariance R = sum w_k w_k^H + S is r x r. The power N - tr R that it leaves is spread evenly over the other N -
    r dimensions, the null space, which no user receives. So the objective is f = tr(R^-1) + (N - r)^2 / (N - tr R), and
    always f >= N.
    """

    channel: ComplexArray  # h_k in the basis, [r, K]
    noise: RealArray  # n_k = sigma_k^2 N / (P |h_k|^2), [K]
    sinr: RealArray  # G_k, [K]
    basis: ComplexArray  # U, [N, r]
    unit_power: float  # P / N: one unit of scaled power, in the caller's unit
    gains: RealArray = field(kw_only=True)  # |h_k|^2 in the caller's units, [K]
    errors: QuadraticForms | None = field(default=None, kw_only=True)  # E_k / |h_k|^2 in the basis
    limits: Limits | None = field(default=None, kw_only=True)  # in the basis, each L_j with a nuclear norm of 1

    def __post_init__(self) -> None:
        self.antennas, self.rank, self.users = *self.basis.shape, self.sinr.shape[-1]
        self.null_size = self.antennas - self.rank  # the dimensions over which the unused power is spread
        self.rho = 1 + 1 / self.sinr
        self.adjoint = adjoint(self.channel)  # the rows h_k^H, [K, r]

    @property
    def members(self) -> Sequence["ScaledProblem"]:
        """The problems of a batch; here only this one."""
        return (self,)

    @cached_property
    def signs(self) -> RealArray:
        """[K, K]: the weight of beam j's received power in user k's SINR constraint: 1 / G_k if j = k, else -1."""
        return np.where(identity(self.users), 1 / self.sinr[..., None], -1.0)

    @property
    def constraints(self) -> Limits:
        """The power constraints, which are the `partition`, and then the other limits."""
        if self.limits and self.limits.partition:
            return self.limits
        total = total_power_limit(self.rank, self.antennas)
        return total.followed_by(self.limits) if self.limits else total

    @property
    def rewards_power(self) -> bool:
        """Whether more power never raises the objective."""
        return True

    def objective(self, beams: ComplexArray) -> Numbers:
        """f at R = beams beams^H, for beams [r, streams]."""
        if not self.null_size:
            return inverse_trace(beams)
        left_over = self.left_over(beams)
        return where(left_over > 0, inverse_trace(beams) + self.null_size**2 / (left_over + 1e-300), np.inf)

    def leakage(self, beams: ComplexArray) -> RealArray | float:
        """tr(E_k R) [K] at R = beams beams^H: what each user receives through the error of its channel."""
        return self.errors.traces(beams) if self.errors else 0.0

    def floor(self) -> float:
        """The radar-only lower bound on f, which ignores the users."""
        return float(self.antennas)

    def required_budget(self, beams: ComplexArray) -> Numbers:
        """The least budget that allows these beams, if the upper limits were to change in proportion with it."""
        power = total_power_each(beams)
        return max(power, self.antennas * self.limits.load(beams)) if self.limits else power

    def left_over(self, beams: ComplexArray) -> Numbers:
        """The power that goes to the null space: N - tr R, unless that is only rounding."""
        power = self.antennas - total_power_each(beams)
        return where(power > 16 * EPSILON * self.antennas, power, 0.0) if self.null_size else 0.0

    def coordinates(self, vectors: ComplexArray, other: "ScaledProblem") -> ComplexArray:
        """Convert columns from the basis of `other` to the basis of this problem."""
        return vectors if other is self else self.basis.conj().T.dot(other.basis.dot(vectors))

    def in_full(self) -> Self:
        """The same problem in the antennas' own basis, r = N."""
        return self.in_basis(identity(self.antennas))

    def in_basis(self, basis: ComplexArray) -> Self:
        """The same problem in another orthonormal `basis` [N, r'], whose span includes that of its own."""
        errors, limits, change = self.errors, self.limits, basis.conj().T @ self.basis
        if errors:
            errors = errors.with_vectors(change @ errors.vectors)
        if limits:
            limits = replace(limits, forms=limits.forms.with_vectors(change @ limits.forms.vectors))
        return replace(self, channel=change @ self.channel, basis=basis, errors=errors, limits=limits)


class SubspaceObjective(Protocol):
    """What the solvers read of a criterion that depends on R only within the span of its `directions` [N, d]."""

    @property
    def directions(self) -> ComplexArray: ...

    @property
    def aim(self) -> ComplexArray: ...

    @property
    def model(self) -> Any: ...

    @property
    def rewards_power(self) -> bool: ...

    def objective(self, beams: ComplexArray) -> float: ...

    def floor(self, antennas: int, power: float) -> float: ...


@dataclass(eq=False)
class ScaledSubspaceProblem(ScaledProblem):
    """The same constraints with such a criterion. No power goes outside the basis.

    The scaled objective is the caller's times `unit_power`, as for tr(R^-1).
    """

    criterion: SubspaceObjective

    def __post_init__(self) -> None:
        super().__post_init__()
        self.null_size = 0

    @cached_property
    def directions(self) -> ComplexArray:
        """The criterion's directions V in the basis, [r, d]."""
        return self.basis.conj().T @ self.criterion.directions

    @property
    def rewards_power(self) -> bool:
        return self.criterion.rewards_power

    def objective(self, beams: ComplexArray) -> float:
        return self.criterion.objective(self.basis.dot(beams * self.unit_power**0.5)) * self.unit_power

    def floor(self) -> float:
        return self.criterion.floor(self.antennas, self.antennas * self.unit_power) * self.unit_power


class _Batch(ScaledProblem):
    """Problems of one size and rank, stacked along a leading axis. Each keeps its own basis and unit of power."""

    def __init__(self, members: Sequence[ScaledProblem]) -> None:
        self._members, self.basis = members, np.broadcast_to(np.nan, members[0].basis.shape)
        self.channel = np.array([member.channel for member in members])
        self.noise = np.array([member.noise for member in members])
        self.sinr = np.array([member.sinr for member in members])
        self.__post_init__()

    @property
    def members(self) -> Sequence[ScaledProblem]:
        return self._members


def batch_of(members: Sequence[ScaledProblem]) -> ScaledProblem:
    """Reduced problems of one size and rank as a batch (see `common.batch`), or the only one as it is."""
    return members[0] if len(members) == 1 else _Batch(members)


def span(vectors: ComplexArray) -> tuple[ComplexArray, ComplexArray]:
    """An orthonormal basis [N, r] of the range of `vectors` [N, K], and their coordinates [r, K] in it."""
    if not vectors.size:
        return vectors, vectors[:0]
    left, values, right = svd(vectors)
    threshold = values[0] * 50 * EPSILON
    if values[-1] <= threshold:
        rank = np.count_nonzero(values > threshold)
        left, values, right = left[:, :rank], values[:rank], right[:rank]
    return left, values[:, None] * right


def reduce(channel: ComplexArray, gains: RealArray, power: float, sinr: RealArray, noise: RealArray) -> ScaledProblem:
    """Scale a problem and restrict it to the range of its channel [N, K], whose squared norms are `gains`."""
    basis, coordinates = span(channel * gains**-0.5)
    unit_power = power / len(channel)
    return ScaledProblem(coordinates, noise / gains / unit_power, sinr, basis, unit_power, gains=gains)


def widened(
    reduced: ScaledProblem,
    errors: QuadraticForms | None,
    limits: Limits | None,
    criterion: SubspaceObjective | None = None,
) -> ScaledProblem:
    """Add `errors`, `limits` and a `criterion`, given in the antennas' basis and the caller's units, to a problem.

    The basis grows to span their vectors, as an optimal R lies in that span (the paper's Remark 2).
    """
    added = [forms.vectors for forms in (errors, limits and limits.forms) if forms]
    if criterion:
        added.append(criterion.directions)
    if not added:
        return reduced if reduced.rank else reduced.in_full()
    if limits and limits.partition:
        basis = identity(reduced.antennas)
    else:
        vectors = np.concatenate([reduced.basis, *added], axis=1)
        if errors or limits:  # their vectors may be many
            basis = orthonormal_basis(vectors)
        else:  # r-ipm's beams depend on the basis within its tolerance, and stored results have this one's
            basis = span(vectors / np.maximum(np.sqrt(column_power(vectors)), 1e-300))[0]
    to_basis = basis.conj().T
    extras: dict[str, Any] = {"gains": reduced.gains}
    if errors:
        extras["errors"] = errors.with_vectors(to_basis @ errors.vectors).scaled(1 / reduced.gains)
    if limits:
        sizes = limits.forms.sums(column_power(limits.forms.vectors))
        forms = limits.forms.with_vectors(to_basis @ limits.forms.vectors).scaled(1 / sizes)
        bounds = limits.bounds / (sizes * reduced.unit_power)
        extras["limits"] = replace(limits, forms=forms, bounds=np.where(bounds < 0, bounds * (1 - _ROOM), bounds))
    common = to_basis.dot(reduced.basis).dot(reduced.channel), reduced.noise, reduced.sinr, basis, reduced.unit_power
    return ScaledSubspaceProblem(*common, criterion, **extras) if criterion else ScaledProblem(*common, **extras)
