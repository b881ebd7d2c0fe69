"""Escaping from a local maximum of the sum rate, by dividing the same sum among the users in other ways."""

from collections.abc import Iterator

import numpy as np

from isacsim.beamforming.problem import BeamformingProblem
from isacsim.beamforming.subbands import BandDesign
from isacsim.common.linalg import abs2
from isacsim.common.units import RealArray
from isacsim.precoders.rates.power_limit import fits_budget
from isacsim.precoders.rates.region import RateRegion

_GAIN = 2e-3  # nats that a reallocation must add to the sum rate
_SPLITS = (0.2, 0.8, 0.0, 1.0)  # the first user's fraction of a pair's rates


def reallocated(region: RateRegion, rise: RealArray) -> BandDesign | None:
    """A design under the CRB limit with a higher sum rate than min_rates + `rise` [sub-bands, K], or None if none is
    found.

    Each candidate divides a sub-band's total rise differently and adds `_GAIN` to it. It is applied in the sub-bands
    whose budgets allow it.
    """
    totals = rise.sum(axis=1, keepdims=True)
    if rise.shape[1] == 1 or totals.max() < _GAIN:
        return None
    for candidate in _candidates(region, rise):
        rates, changed = region.min_rates + rise, False
        for band, problem in enumerate(region.problems):
            if abs(candidate[band] - rise[band]).max() > 10 * _GAIN:
                own = region.min_rates[band] + candidate[band] * (1 + _GAIN / totals[band])
                if fits_budget(problem, own):
                    rates[band], changed = own, True
        design = region.under_limit(rates) if changed else None
        if design is not None:
            return design
    return None


def _candidates(region: RateRegion, rise: RealArray) -> Iterator[RealArray]:
    """Other ways to divide each sub-band's total `rise` in the rates among its users, each [sub-bands, K].

    Users compete most where their channels are correlated. So the two most correlated users swap their rises, split
    them unevenly, or swap a tenth. Then each user in turn gets the whole, as one may lie in a beam that the radar sends
    anyway.
    """
    bands, users = np.arange(len(rise))[:, None], rise.shape[1]
    pairs = np.array([_most_correlated(problem) for problem in region.problems])
    own = rise[bands, pairs]
    splits = [own.sum(axis=1, keepdims=True) * [fraction, 1 - fraction] for fraction in _SPLITS]
    for split in [own[:, ::-1], *splits, 0.9 * own + 0.1 * own[:, ::-1]]:
        candidate = rise.copy()
        candidate[bands, pairs] = split
        yield candidate
    if users > 2:
        yield from (rise.sum(axis=1, keepdims=True) * one_user for one_user in np.eye(users))


def _most_correlated(problem: BeamformingProblem) -> tuple[int, int]:
    """The indices of the two users whose channels are the most correlated."""
    scaled = problem.reduced
    overlaps = abs2(scaled.adjoint @ scaled.channel) - 2 * np.eye(problem.users)
    return divmod(int(overlaps.argmax()), problem.users)
