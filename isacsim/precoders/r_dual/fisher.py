"""R-Dual for a Fisher criterion, on all sub-bands at once (docs/derivation.md)."""

import contextlib
from collections.abc import Sequence

import numpy as np

from isacsim.beamforming.gradient import Multipliers
from isacsim.beamforming.subbands import JointBeams
from isacsim.common.linalg import solve
from isacsim.common.stacks import as_reals, top_eigenvalues
from isacsim.precoders.base import IterativePrecoder, ProblemSize
from isacsim.precoders.progress import JointProgress
from isacsim.solvers.central_path.path import CentralPath
from isacsim.solvers.central_path.point import Dual, Point, Sensing
from isacsim.solvers.fisher import sensitivity
from isacsim.solvers.recovery import restore_feasibility
from isacsim.solvers.reduction import ScaledSubspaceProblem
from isacsim.solvers.whitening import WhitenedFisher, whitened_in

_MAX_ATTEMPTS = 30  # to close the duality gap, after which the rest of it is attributed to rounding
_KEEP_EVERY = 20  # steps, so that a long solve that fails has beams and a bound to show


def bytes_needed(size: ProblemSize) -> float:
    """An estimate of a joint solve's memory: each sub-band has a Newton matrix, the derivatives of Q, and a few
    matrices like B.
    """
    beta_size, width = size.parameters * size.weighted, size.directions
    per_subband = (
        beta_size**2 + beta_size * width * (size.rank + width) + (size.parameters * width) ** 2 + 8 * size.rank**2
    )
    return 48.0 * size.subbands * per_subband


def follow(progress: JointProgress, options: IterativePrecoder) -> None:
    """Follow the central path until the duality gap is within the tolerance, a limit is reached, or rounding stalls it.

    The beams and the bound go to `progress`. Recovering feasible beams takes time, so it is done only when the path's
    own gap is small enough for them to converge, and every `_KEEP_EVERY` steps.
    """
    whitened, attempts = whitened_in(progress.bands), 0
    with contextlib.suppress(np.linalg.LinAlgError):
        path = start(whitened, progress)
        while attempts < _MAX_ATTEMPTS:
            fraction = 0.4 * 0.5 ** (attempts // 7)  # of the tolerance; the beams converge only at a constant t
            path.step(fraction * options.tolerance * path.point.value)
            progress.iterations += 1
            near = path.gap <= 2.5 * fraction * options.tolerance * path.point.value
            stop = bool(progress.limit_reached)
            if near or stop or options.history or progress.iterations % _KEEP_EVERY == 0:
                _offer(path, whitened, progress)
                progress.record(0.0)  # the iterate is repaired, so it violates no constraint
            if stop or (near and progress.converged):
                return
            if near:
                attempts += 1
            if attempts == _MAX_ATTEMPTS // 3:
                path.turn_careful()  # restart with damped steps in place of predictor-corrector steps


def _offer(path: CentralPath, whitened: WhitenedFisher, progress: JointProgress) -> None:
    """Recover feasible beams and a lower bound from the current point of the path, and offer them to `progress`."""
    point, beams = path.point, path.beams()
    parts = zip(progress.bands, progress.min_power, point.dual.basis @ beams, strict=True)
    repaired = JointBeams([restore_feasibility(band, min_power, part[: band.rank]) for band, min_power, part in parts])
    bound = whitened.bound(point.value - point.rounding(beams), point.beta)
    progress.offer(repaired, bound, _multipliers(point, whitened.unit, progress.bands))


def _multipliers(point: Point, unit: float, bands: Sequence[ScaledSubspaceProblem]) -> list[Multipliers]:
    """Each sub-band's SINR and power multipliers at a dual point, converted from the whitened objective's `unit` to its
    own.
    """
    in_own_units = point.prices * [[unit * band.unit_power / bands[0].unit_power] for band in bands]
    mu, omega = in_own_units[:, : point.dual.users], in_own_units[:, point.dual.users :]
    mean_omega = omega.sum(axis=1) / omega.shape[1]
    return list(map(Multipliers, mu, mean_omega.tolist()))


def kernel(whitened: WhitenedFisher) -> np.ndarray:
    bands, parameters, height, width = whitened.cores.shape
    columns = whitened.cores.swapaxes(1, 2).reshape(bands, height, -1)
    pairs = (-columns.conj().mT @ columns).reshape(bands, parameters, width, parameters, width).swapaxes(2, 3)
    return as_reals(np.add(pairs, pairs.swapaxes(1, 2), order="C")).reshape(bands, parameters, parameters, -1)


def start(whitened: WhitenedFisher, progress: JointProgress) -> CentralPath:
    """The central path at a starting point (beta, mu, omega) that is strictly feasible for the dual.

    beta = J^-1 C is optimal for a guess at R: the minimum-power beams, with the rest of the budget spread over the
    criterion's directions. omega exceeds the largest eigenvalue of Q(beta), so that B > 0. The multipliers of the
    minimum-power problem are added to mu and omega, with more weight the less power is spare.
    """
    bands, budget = progress.bands, progress.bands[0].antennas
    sensing = Sensing(whitened.directions, kernel(whitened), whitened.prior, whitened.weight_matrix)
    width = whitened.cores.shape[3]
    # The fraction of each sub-band's budget that the minimum-power beams leave.
    margins = np.array([[max(1 - min_power.total / budget, 1e-9)] for min_power in progress.minima])
    covariance = (margins[..., None] * (budget / width + 0j)) * np.eye(width)
    for part, directions, min_power in zip(covariance, whitened.directions, progress.min_power, strict=True):
        projected = directions.conj().T @ min_power
        part[: len(projected), : len(projected)] += projected @ projected.conj().T
    beta = solve(sensing.information(covariance), whitened.weight_matrix.T).T
    objective = float(np.vdot(beta, whitened.weight_matrix))

    top_values = top_eigenvalues(sensitivity(whitened.cores, beta))[:, None]
    top_values = np.maximum(top_values, max(top_values.mean(), 1e-12 * objective / budget))
    mu = 0.6 * top_values * (1 / margins - 0.25) * [min_power.uplink for min_power in progress.minima]
    omega = top_values * (
        1.1 + 0.6 * np.array([min_power.power_multipliers for min_power in progress.minima]) / margins
    )
    quadratic = budget * omega.sum() / omega.shape[1] - np.vdot(mu, [band.noise for band in bands])
    quadratic += np.vdot(beta, beta @ whitened.prior)
    best = objective / quadratic  # the length of beta that maximises g, if mu and omega grow with its square
    length = 1.5 * best  # the optimum lies further out, and the first steps towards it would be short
    multipliers = np.concatenate([mu, omega], axis=1) * length**2
    point = Point(Dual(bands, sensing, multipliers), beta * length, multipliers)
    return CentralPath(point, budget * top_values.sum() * length**2, objective * (1 - best))
