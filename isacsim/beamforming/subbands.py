"""A band of problems, one for each sub-band, with one criterion: their Fisher matrices add, or else their objectives
do.
"""

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from typing import cast

import numpy as np

from isacsim.beamforming.criteria import ResponseCriterion, SubspaceCriterion, is_built_in
from isacsim.beamforming.design import Design
from isacsim.beamforming.evaluated import Evaluated
from isacsim.beamforming.problem import BeamformingProblem
from isacsim.beamforming.status import DEFAULT_SLACK, StopReason, Violation
from isacsim.common.errors import InputError
from isacsim.common.units import RealArray
from isacsim.solvers.recovery import Beams
from isacsim.solvers.reduction import ScaledSubspaceProblem
from isacsim.solvers.smooth import Model

BATCH_SIZE = 128  # enough to amortise NumPy's call overhead, and few enough for the processor's cache


def checked_subbands(problems: Sequence[BeamformingProblem]) -> tuple[BeamformingProblem, ...]:
    """The problems as a tuple. Raises `InputError` unless they agree in all that sub-bands must share."""
    given = tuple(problems) if isinstance(problems, Iterable) else ()
    if not given or not all(isinstance(problem, BeamformingProblem) for problem in given):
        raise InputError("solve_subbands takes a list of BeamformingProblem, one for each sub-band.")
    first = _shared_by_subbands(given[0])
    for index, problem in enumerate(given[1:], 1):
        for name, value in _shared_by_subbands(problem).items():
            if value != first.get(name):
                raise InputError(f"Sub-bands 0 and {index} differ in their {name}. Give all sub-bands the same.")
    return given


def _shared_by_subbands(problem: BeamformingProblem) -> dict[str, object]:
    """What must be equal in all sub-bands, under the names that an error message uses."""
    model = joint_model(problem)
    shared = {"numbers of antennas and users": problem.channel.shape, "per_antenna": problem.per_antenna}
    return shared | (model.shared if model else {"kind of criterion": is_built_in(problem.criterion)})


def batches(problems: Sequence[BeamformingProblem], max_rank: int) -> Iterator[list[int]]:
    """Group problems of one size into batches of equal channel rank, and yield the indices of each batch.

    A problem whose rank is above `max_rank` is a batch of its own.
    """
    by_rank: dict[int, list[int]] = {}
    for index, problem in enumerate(problems):
        by_rank.setdefault(problem.reduced.rank, []).append(index)
    for rank, indices in by_rank.items():
        size = BATCH_SIZE if rank <= max_rank else 1
        yield from (indices[start : start + size] for start in range(0, len(indices), size))


def joint_model(problem: BeamformingProblem) -> Model | None:
    """The model behind the problem's objective, if its sub-bands are designed jointly because their echoes add."""
    criterion = problem.criterion
    return criterion.model if isinstance(criterion, SubspaceCriterion) and is_built_in(criterion) else None


def objective_weights(problems: Sequence[BeamformingProblem]) -> RealArray:
    """The weight of each sub-band's own objective in the band's, [sub-bands]. The widest sub-band has 1.

    Each of a sub-band's s subcarriers has the covariance R / s, so their CRBs add up to s^2 tr(R^-1). A Fisher
    criterion or one of the user's own has no weights.
    """
    widths = np.ones(len(problems))
    for index, problem in enumerate(problems):
        if isinstance(problem.criterion, ResponseCriterion) and is_built_in(problem.criterion):
            widths[index] = problem.criterion.subband_width
    return (widths / widths.max()) ** 2


class JointBeams:
    """The beams of every sub-band under a Fisher criterion, as the iterate of a solver."""

    def __init__(self, parts: Sequence[Beams]) -> None:
        self.parts = parts

    @property
    def misses_a_limit(self) -> bool:
        return any(part.misses_a_limit for part in self.parts)

    @cached_property
    def objective(self) -> float:
        """The criterion of the summed Fisher matrices, in the scaled units of the first sub-band."""
        if len(self.parts) == 1:
            return self.parts[0].objective
        bands = [cast(ScaledSubspaceProblem, part.scaled) for part in self.parts]
        models = [band.criterion.model for band in bands]
        beams = [
            band.basis.dot(part.matrix) * band.unit_power**0.5 for band, part in zip(bands, self.parts, strict=True)
        ]
        return float(models[0].band_objective(models, beams) * bands[0].unit_power)


class BandDesign(Evaluated):
    """A design for each sub-band, with the objective, lower bound and status of the whole band.

    `Precoder.solve_subbands` returns it. Under a Fisher criterion the sub-bands' Fisher matrices add, and the prior
    counts once. Under tr(R^-1) the objective is sum_b (s_b / max s)^2 tr(R_b^-1), for sub-bands of s_b subcarriers.
    So it is for each term of a `MeanCriterion`, and the z of a `ConvexCriterion` add. Under any other criterion the
    sub-bands' objectives add.

    Args:
        subbands: The `Design` of each sub-band.
        bound: A valid lower bound on the band's objective, if one is known, in the unit of the objective.

    Attributes:
        subbands: The designs, as a tuple. The objective and the bound of each are those that it would have alone.
        iterations: The sum of the sub-bands' iterations, or those of a joint solve.

    Example:
        >>> import isacsim
        >>> problem = isacsim.BeamformingProblem([[1], [0]], power=8.0, sinr=3.0, noise=1.0)
        >>> band = isacsim.RDualPrecoder().solve_subbands([problem, problem.replace(power=16.0)])
        >>> len(band.subbands), round(band.objective, 6), round(band.power, 6)
        (2, 0.75, 24.0)
    """

    def __init__(self, subbands: Sequence[Design], bound: float = -np.inf) -> None:
        self.subbands = tuple(subbands)
        if not self.subbands:
            raise InputError("BandDesign takes a list of Design, one for each sub-band, and this one is empty.")
        self._bound = bound
        self.iterations, self.tolerance, self.note = 0, 0.0, ""
        for index, design in enumerate(self.subbands):
            self.iterations += design.iterations
            self.tolerance = max(self.tolerance, design.tolerance)
            if self.stop_reason in (None, StopReason.CONVERGED):
                self.stop_reason = design.stop_reason
            if design.note and not self.note:
                self.note = self._in_subband(index, design.note)

    @cached_property
    def _models(self) -> list[Model]:
        """The model of each sub-band. Empty unless their echoes add."""
        models = (joint_model(design.problem) for design in self.subbands)
        return [model for model in models if model is not None]

    @property
    def _joint(self) -> bool:
        """Whether several Fisher matrices add up. Otherwise the sub-bands' objectives do."""
        return len(self._models) > 1

    def _weighted_sum(self, values: Iterable[float]) -> float:
        weights = objective_weights([design.problem for design in self.subbands]).tolist()
        return sum(weight * value for weight, value in zip(weights, values, strict=True))

    @cached_property
    def objective(self) -> float:
        if not self._joint:
            return self._weighted_sum(design.objective for design in self.subbands)
        return self._models[0].band_objective(self._models, [design.beams for design in self.subbands])

    @cached_property
    def lower_bound(self) -> float:
        """No feasible designs have a smaller objective. It is the solver's dual bound, or else the radar-only bound."""
        if self._is_certified_by(self._bound):
            return self._bound
        if not self._joint:
            return max(self._bound, self._weighted_sum(design.lower_bound for design in self.subbands))
        powers = [design.problem.power for design in self.subbands]
        return max(self._bound, self._models[0].band_floor(self._models, powers))

    @property
    def power(self) -> float:
        """The transmit power of all sub-bands together, in the problems' unit."""
        return sum(design.power for design in self.subbands)

    def slack(self, constraint_tolerance: float = DEFAULT_SLACK) -> float:
        return max(design.slack(constraint_tolerance) for design in self.subbands)

    @cached_property
    def miss(self) -> Violation:
        index = int(np.argmax([design.miss.amount for design in self.subbands]))
        miss = self.subbands[index].miss
        return miss._replace(template=self._in_subband(index, miss.template))

    def _in_subband(self, index: int, text: str) -> str:
        """A message about one sub-band, which names it if there are several."""
        return f"in sub-band {index}, {text}" if len(self.subbands) > 1 else text
