"""R-Dual for a Fisher, mean or convex criterion, on all sub-bands at once (docs/derivation.md)."""

import contextlib
import functools
from collections.abc import Callable

import numpy as np

from isacsim.beamforming.design import ReducedDesign
from isacsim.beamforming.gradient import Multipliers
from isacsim.beamforming.problem_input import SameObject
from isacsim.beamforming.subbands import JointBeams
from isacsim.common.linalg import StalledError
from isacsim.precoders.base import IterativePrecoder, Starts
from isacsim.precoders.progress import JointProgress
from isacsim.solvers.convex_path.certificate import Certificate, certify
from isacsim.solvers.convex_path.path import Iterate, Path
from isacsim.solvers.convex_path.stacking import stacked
from isacsim.solvers.convex_path.start import Start, cold_start, warm_start
from isacsim.solvers.recovery import Beams, restore_feasibility
from isacsim.solvers.smooth import SmoothObjective, condensed, path_bytes

_WARM_STEPS, _COLD_STEPS, _DAMPED_STEPS = 12, 60, 300  # after which each kind of attempt gives up
_HELD_GAP = 0.3  # of the tolerance. At a constant gap, the beams converge to feasible ones
_MOST_CHECKS = 24  # at that gap, after which what is left is attributed to rounding
_CHECKS_BEFORE_REPAIR = 2  # another step costs less than a repair
_FEASIBLE = 1e-10  # the relative violation that is attributed to rounding
_NO_ROOM = 1e-4  # of the least load below 1
_KEEP_EVERY = 20  # steps, so that a long solve that fails has beams and a bound to show


@functools.lru_cache(maxsize=1)
def _objective_of(criteria: tuple[SameObject, ...], powers: tuple[float, ...]) -> SmoothObjective:
    """The sub-bands' criteria as the path reads them. A search solves many problems in a row with the same."""
    models = [criterion.item.model for criterion in criteria]
    return condensed(models[0].smooth(models, powers))


def _size_of(iterate: Iterate) -> float:
    """|F|, to which the gap is relative. Where F all but vanishes, what rounding could resolve takes its place."""
    z, here = iterate.z, iterate.criterion
    return max(abs(here.value), 1e-9 * (abs(here.gradient).dot(abs(z)) + abs(z.dot(here.hessian.dot(z)))))


class ConvexSolve:
    """One solve, whose beams and bounds go to `progress`."""

    def __init__(self, options: IterativePrecoder, progress: JointProgress) -> None:
        self._options, self._progress, bands = options, progress, progress.bands
        criteria = tuple(SameObject(band.criterion) for band in bands)
        self._objective = _objective_of(criteria, tuple(problem.power for problem in progress.problems))
        pairs = zip(bands, self._objective.vectors, strict=True)
        vectors = [band.basis.conj().T.dot(own) * band.unit_power**0.5 for band, own in pairs]
        self._stack = stacked(bands, [band.constraints for band in bands], vectors, self._objective.coefficients)
        _, rank, count = self._stack.dual.vectors.shape
        needed = path_bytes(len(bands), rank, count, self._objective.coefficients.shape[2])
        options._require_bytes(needed, progress.problems[0].channel.shape, "Use fewer limits or sub-bands.")

    def run(self, starts: Starts) -> None:
        """Follow the path from the warm start, then from the cold one, then with damped steps, until one attempt ends
        the solve.
        """
        progress = self._progress
        with np.errstate(all="ignore"):  # a step that overflows is shortened
            if starts:
                with contextlib.suppress(np.linalg.LinAlgError):
                    self._follow(self._warm_start(starts), Path.predictor_corrector_step, _WARM_STEPS)
            if not progress.ended:
                with contextlib.suppress(np.linalg.LinAlgError):
                    self._follow(self._cold_start(is_cautious=False), Path.predictor_corrector_step, _COLD_STEPS)
            if not progress.ended:
                with contextlib.suppress(np.linalg.LinAlgError):
                    self._follow(self._cold_start(is_cautious=True), Path.damped_step, _DAMPED_STEPS)

    def _cold_start(self, is_cautious: bool) -> Start:
        """The start from each sub-band's feasible beams. Where a lower limit leaves those no room, as an equality does,
        their multipliers are huge and cancel, so the beams of least total power take their place.
        """
        progress, stack, minima = self._progress, self._stack, []
        for problem, band, minimum in zip(progress.problems, progress.bands, progress.minima, strict=True):
            has_lower_limit = band.limits is not None and not band.limits.forms.is_semidefinite.all()
            if has_lower_limit and minimum.total > (1 - _NO_ROOM) * band.antennas and problem.least_in_sum:
                minimum = problem.least_in_sum._replace(power_multipliers=np.ones(stack.partition))
            minima.append(minimum)
        beams = stack.padded_beams(
            [minimum.beams_in(band) for minimum, band in zip(minima, progress.bands, strict=True)]
        )
        return cold_start(stack, self._objective.function, minima, beams, is_cautious)

    def _warm_start(self, starts: Starts) -> Start:
        """The start from earlier designs. Raises `StalledError` if they have no multipliers for these constraints."""
        multipliers, beams = [], []
        for band, design in zip(self._progress.bands, starts, strict=True):
            if not isinstance(design, ReducedDesign):
                raise StalledError
            earlier, count = design.multipliers, band.constraints.forms.count
            if earlier is None or earlier.constraints is None or len(earlier.constraints) != count:
                raise StalledError
            old, matrix = design.reduced_beams.scaled, design.reduced_beams.matrix
            multipliers.append((earlier.sinr / old.unit_power, earlier.constraints / old.unit_power))
            beams.append(band.coordinates(matrix, old))
        stack = self._stack
        return warm_start(stack, self._objective.function, stack.padded(multipliers), stack.padded_beams(beams))

    def _follow(self, start: Start, step: Callable[[Path, float], None], most_steps: int) -> None:
        """Take such steps until the solve ends, or this attempt gives up. A user's function is checked at both ends."""
        progress, options, check = self._progress, self._options, self._objective.check
        path, checks = Path(start.dual, self._objective.function, start.iterate), 0
        if check:
            check(path.iterate.z)
        try:
            for _ in range(most_steps):
                fraction = _HELD_GAP * 0.5 ** (checks // 6)
                least_gap = fraction * options.tolerance * _size_of(path.iterate)
                step(path, least_gap)
                progress.iterations += 1
                is_near = path.gap <= 0.95 / _HELD_GAP * least_gap
                must_show = bool(progress.limit_reached) or options.history or progress.iterations % _KEEP_EVERY == 0
                if is_near or must_show:
                    self._offer(certify(self._stack, start, path.iterate), must_show or checks >= _CHECKS_BEFORE_REPAIR)
                    checks += is_near
                    if progress.ended or checks == _MOST_CHECKS:
                        return
        finally:
            if check:
                check(path.iterate.z)

    def _offer(self, certificate: Certificate, repair: bool) -> None:
        """Offer the bound to `progress`, and the beams if they are feasible or are to be repaired."""
        progress, bands, users = self._progress, self._progress.bands, self._stack.users
        is_feasible = certificate.violation <= _FEASIBLE and certificate.gain <= 1e-10 * abs(certificate.bound)
        if not (is_feasible or repair) or not np.isfinite(certificate.violation):
            return
        matrices = [matrix[: band.rank] for band, matrix in zip(bands, certificate.beams, strict=True)]
        if is_feasible:
            parts = list(map(Beams, bands, matrices))
        else:
            parts = list(map(restore_feasibility, bands, progress.min_power, matrices))
        multipliers = []
        for band, own in zip(bands, certificate.multipliers, strict=True):
            own, limits = own * band.unit_power, band.constraints
            omega = own[users : users + limits.forms.count]
            multipliers.append(
                Multipliers(own[:users], sum(omega[: limits.partition].tolist()) / limits.partition, omega)
            )
        progress.offer(JointBeams(parts), certificate.bound * bands[0].unit_power, multipliers)
        progress.record(0.0)  # these beams violate no constraint
