"""R-Dual for a Fisher criterion, on all sub-bands at once (docs/derivation.md)."""

import contextlib
from collections.abc import Sequence

import numpy as np

from isacsim.beamforming.gradient import Multipliers
from isacsim.beamforming.subbands import JointBeams
from isacsim.common.linalg import solve
from isacsim.common.stacks import top_eigenvalues
from isacsim.precoders.base import IterativePrecoder, ProblemSize
from isacsim.precoders.progress import JointProgress
from isacsim.solvers.central_path.path import CentralPath
from isacsim.solvers.central_path.point import Dual, Point, Sensing
from isacsim.solvers.fisher import sensitivity
from isacsim.solvers.recovery import restore
from isacsim.solvers.reduction import ScaledFisherProblem
from isacsim.solvers.whitening import Whitened

_MOST_ATTEMPTS = 30  # at a proof, before the rest of the gap is put down to rounding
_KEEP_EVERY = 20  # steps, so that a long solve that fails has beams and a bound to show


def bytes_needed(size: ProblemSize) -> float:
    """An estimate: each sub-band has Newton's matrix, the derivatives of Q, and the matrices of B's size."""
    shared, width = size.parameters * size.weighted, size.directions
    each = shared**2 + shared * width * (size.rank + width) + (size.parameters * width) ** 2 + 8 * size.rank**2
    return 48.0 * size.subbands * each


def follow(progress: JointProgress, options: IterativePrecoder) -> None:
    """Step until the gap is proven, or a limit or rounding ends it. Beams are repaired once they may prove it."""
    whitened, attempts = Whitened(progress.bands), 0
    with contextlib.suppress(np.linalg.LinAlgError):
        path = start(whitened, progress)
        while attempts < _MOST_ATTEMPTS:
            share = 0.4 * 0.5 ** (attempts // 7)  # of the tolerance. The beams converge only while t rests.
            path.step(share * options.tolerance * path.point.value)
            progress.iterations += 1
            near = path.gap <= 2.5 * share * options.tolerance * path.point.value
            stop = bool(progress.limit_reached)
            if near or stop or options.history or progress.iterations % _KEEP_EVERY == 0:
                _offer(path, whitened, progress)
                progress.record(0.0)  # the iterate is repaired, so it violates no constraint
            if stop or (near and progress.proven):
                return
            attempts += near
            if attempts == _MOST_ATTEMPTS // 3:
                path.turn_careful()


def _offer(path: CentralPath, whitened: Whitened, progress: JointProgress) -> None:
    point, beams = path.point, path.beams()
    parts = zip(progress.bands, progress.least, point.dual.basis @ beams, strict=True)
    repaired = JointBeams([restore(band, least, own[: band.rank]) for band, least, own in parts])
    bound = whitened.bound(point.value - point.rounding(beams), point.beta)
    progress.offer(repaired, bound, _multipliers(point, whitened.unit, progress.bands))


def _multipliers(point: Point, unit: float, bands: Sequence[ScaledFisherProblem]) -> list[Multipliers]:
    """The prices, each sub-band's in its own scaled units."""
    prices = point.prices * [[unit * band.unit_power / bands[0].unit_power] for band in bands]
    users = point.dual.users
    return list(
        map(Multipliers, prices[:, :users], (prices[:, users:].sum(axis=1) / (prices.shape[1] - users)).tolist())
    )


def start(whitened: Whitened, progress: JointProgress) -> CentralPath:
    """beta is the best for the minimum-power beams with the rest spread over the criterion's directions.

    omega covers Q(beta), and to it are added the multipliers of the least power: the more, the less power is left.
    """
    bands, budget = progress.bands, progress.bands[0].antennas
    sensing = Sensing(whitened.directions, whitened.kernel(), whitened.prior, whitened.wanted)
    width = whitened.cores.shape[3]
    margins = np.array([[max(1 - least.total / budget, 1e-9)] for least in progress.minima])
    covariance = (margins[..., None] * (budget / width + 0j)) * np.eye(width)
    for own, directions, least in zip(covariance, whitened.directions, progress.least, strict=True):
        seen = directions.conj().T @ least
        own[: len(seen), : len(seen)] += seen @ seen.conj().T
    beta = solve(sensing.information(covariance), whitened.wanted.T).T
    objective = float(np.vdot(beta, whitened.wanted))

    tops = top_eigenvalues(sensitivity(whitened.cores, beta))[:, None]
    tops = np.maximum(tops, max(tops.mean(), 1e-12 * objective / budget))
    mu = 0.6 * tops * (1 / margins - 0.25) * [least.uplink for least in progress.minima]
    omega = tops * (1.1 + 0.6 * np.array([least.prices for least in progress.minima]) / margins)
    cost = budget * omega.sum() / omega.shape[1] - np.vdot(mu, [band.noise for band in bands])
    cost += np.vdot(beta, beta @ whitened.prior)
    best = objective / cost  # the length of beta that maximises g, if the prices grow with its square
    length = 1.5 * best  # the optimum lies further out, and the first steps towards it would be short
    prices = np.concatenate([mu, omega], axis=1) * length**2
    point = Point(Dual(bands, sensing, prices), beta * length, prices)
    return CentralPath(point, budget * tops.sum() * length**2, objective * (1 - best))
