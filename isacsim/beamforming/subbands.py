"""Problems on several sub-bands that serve one criterion: their Fisher matrices add, or else their objectives do."""

import contextlib
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from typing import cast

import numpy as np

from isacsim.beamforming.criteria import FisherCriterion, ResponseCriterion, is_built_in
from isacsim.beamforming.design import Design
from isacsim.beamforming.evaluated import Evaluated
from isacsim.beamforming.problem import BeamformingProblem
from isacsim.beamforming.status import DEFAULT_SLACK, Miss
from isacsim.common.errors import InputError
from isacsim.common.units import RealArray
from isacsim.solvers.feasibility import minimum_powers
from isacsim.solvers.fisher import FisherModel, radar_only_floor
from isacsim.solvers.recovery import Beams
from isacsim.solvers.reduction import ScaledFisherProblem, batch_of

BATCH_SIZE = 128  # enough to share out the cost of calling NumPy, and few enough for the cache
_MOST_USERS = 32  # beyond which a batch of least powers saves nothing


def checked_subbands(problems: Sequence[BeamformingProblem]) -> tuple[BeamformingProblem, ...]:
    """The problems, if they can be sub-bands of one band."""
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
    model = fisher_model(problem)
    shared = {"numbers of antennas and users": problem.channel.shape, "per_antenna": problem.per_antenna}
    if model is None:
        return shared | {"kind of criterion": is_built_in(problem.criterion)}
    return shared | {
        "kind of criterion": "Fisher",
        "weights": model.weights.tolist(),
        "prior": model.prior_root.tolist(),
    }


def batches(problems: Sequence[BeamformingProblem], most_rank: int) -> Iterator[list[int]]:
    """The places of problems of one size, in groups of one rank. Those above `most_rank` go one by one."""
    by_rank: dict[int, list[int]] = {}
    for place, problem in enumerate(problems):
        by_rank.setdefault(problem.reduced.rank, []).append(place)
    for rank, places in by_rank.items():
        size = BATCH_SIZE if rank <= most_rank else 1
        yield from (places[start : start + size] for start in range(0, len(places), size))


def find_minimum_powers(problems: Sequence[BeamformingProblem]) -> None:
    """Have problems of one size work out their least total powers in batches, which is sooner than one by one."""
    if len(problems) == 1:
        return
    unknown = [each for each in problems if "least_in_sum" not in vars(each) and each.reduced.rank == each.users]
    for places in batches(unknown, _MOST_USERS):
        with contextlib.suppress(np.linalg.LinAlgError):  # each will then find its own
            found = minimum_powers(batch_of([unknown[place].reduced for place in places]))
            for place, least in zip(places, found, strict=True):
                unknown[place].least_in_sum = least


def fisher_model(problem: BeamformingProblem) -> FisherModel | None:
    """The model behind the problem's objective, if that is a Fisher criterion's."""
    criterion = problem.criterion
    return criterion.model if isinstance(criterion, FisherCriterion) and is_built_in(criterion) else None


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
    """Each sub-band's beams, for a Fisher criterion. The objective is in the scaled units of the first sub-band."""

    def __init__(self, parts: Sequence[Beams]) -> None:
        self.parts = parts

    @cached_property
    def objective(self) -> float:
        if len(self.parts) == 1:
            return self.parts[0].objective
        bands = [cast(ScaledFisherProblem, part.scaled) for part in self.parts]
        factors = (
            band.model.echo_factor(part.matrix * (band.unit_power / bands[0].unit_power) ** 0.5)
            for band, part in zip(bands, self.parts, strict=True)
        )
        return bands[0].model.weighted(bands[0].model.inverse(*factors))


class BandDesign(Evaluated):
    """A design for each sub-band, in `subbands`, with the figures of the whole band.

    The prior counts once. A sub-band's own objective and bound are those that it would have alone.
    """

    def __init__(self, subbands: Sequence[Design], bound: float = -np.inf) -> None:
        self.subbands = tuple(subbands)
        self._bound = bound
        self._models = [model for design in self.subbands if (model := fisher_model(design.problem))]
        self.iterations = sum(design.iterations for design in self.subbands)
        self.tolerance = max(design.tolerance for design in self.subbands)
        notes = [(index, design.note) for index, design in enumerate(self.subbands) if design.note]
        self.note = self._in_subband(*notes[0]) if notes else ""

    @property
    def _joint(self) -> bool:
        return len(self._models) > 1

    def _weighted_sum(self, values: Iterable[float]) -> float:
        weights = objective_weights([design.problem for design in self.subbands]).tolist()
        return sum(weight * value for weight, value in zip(weights, values, strict=True))

    @cached_property
    def objective(self) -> float:
        if not self._joint:
            return self._weighted_sum(design.objective for design in self.subbands)
        factors = (model.echo_factor(design.beams) for model, design in zip(self._models, self.subbands, strict=True))
        return self._models[0].weighted(self._models[0].inverse(*factors))

    @cached_property
    def lower_bound(self) -> float:
        """Proven: no feasible designs have a smaller objective. Without a solver's proof, the radar-only floor."""
        if self._is_proven_by(self._bound):
            return self._bound
        if not self._joint:
            return max(self._bound, self._weighted_sum(design.lower_bound for design in self.subbands))
        return max(self._bound, radar_only_floor(self._models, [design.problem.power for design in self.subbands]))

    @property
    def power(self) -> float:
        """Of all sub-bands together."""
        return sum(design.power for design in self.subbands)

    def slack(self, constraint_tolerance: float = DEFAULT_SLACK) -> float:
        return max(design.slack(constraint_tolerance) for design in self.subbands)

    @cached_property
    def miss(self) -> Miss:
        index = int(np.argmax([design.miss.amount for design in self.subbands]))
        miss = self.subbands[index].miss
        return miss._replace(template=self._in_subband(index, miss.template))

    def _in_subband(self, index: int, text: str) -> str:
        return f"in sub-band {index}, {text}" if len(self.subbands) > 1 else text
