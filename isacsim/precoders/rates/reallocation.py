"""Looking past a local maximum of the sum rate, by sharing the same sum out in other ways."""

from collections.abc import Iterator

import numpy as np

from isacsim.beamforming.problem import BeamformingProblem
from isacsim.beamforming.subbands import BandDesign
from isacsim.common.linalg import abs2
from isacsim.common.units import RealArray
from isacsim.precoders.rates.power_limit import is_within_reach
from isacsim.precoders.rates.region import Region

_GAIN = 2e-3  # nats that a hop must add
_SHARES = (0.2, 0.8, 0.0, 1.0)


def better_elsewhere(region: Region, rise: RealArray) -> BandDesign | None:
    """Beams under the limit with a higher sum than the rates floors + `rise` [sub-bands, K], if a hop finds some."""
    totals = rise.sum(axis=1, keepdims=True)
    if rise.shape[1] == 1 or totals.max() < _GAIN:
        return None
    for shared in _shared_anew(region, rise):
        rates, hopped = region.floors + rise, False
        for band, problem in enumerate(region.problems):
            if abs(shared[band] - rise[band]).max() > 10 * _GAIN:
                own = region.floors[band] + shared[band] * (1 + _GAIN / totals[band])
                if is_within_reach(problem, own):
                    rates[band], hopped = own, True
        if hopped and (design := region.under_limit(rates)):
            return design
    return None


def _shared_anew(region: Region, rise: RealArray) -> Iterator[RealArray]:
    """Users compete most where their channels are alike, and for a beam that the radar sends anyway.

    So the two most alike in each sub-band swap their rises, split them unevenly or swap a tenth.
    Then each user gets the whole.
    """
    bands, users = np.arange(len(rise))[:, None], rise.shape[1]
    pairs = np.array([_most_alike(problem) for problem in region.problems])
    own = rise[bands, pairs]
    splits = [own.sum(axis=1, keepdims=True) * [share, 1 - share] for share in _SHARES]
    for split in [own[:, ::-1], *splits, 0.9 * own + 0.1 * own[:, ::-1]]:
        shared = rise.copy()
        shared[bands, pairs] = split
        yield shared
    if users > 2:
        yield from (rise.sum(axis=1, keepdims=True) * alone for alone in np.eye(users))


def _most_alike(problem: BeamformingProblem) -> tuple[int, int]:
    scaled = problem.reduced
    overlaps = abs2(scaled.adjoint @ scaled.channel) - 2 * np.eye(problem.users)
    return divmod(int(overlaps.argmax()), problem.users)
