"""The terms of the expected CRB of reflectors whose places are uncertain and whose phases are unknown.

A reflector that is resolved from all others wherever they are has terms of its own, at Gauss-Legendre nodes. The others
share Sobol nodes over their places and phases, and at each node those within a resolution cell form one term.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from isacsim.common.units import RealArray
from isacsim.nodes.site import Site
from isacsim.nodes.targets.uncertainty import extremes, half_widths, moved, node_counts, quadrature
from isacsim.sensing.matching import in_cell_coordinates
from isacsim.sensing.response import ResponseModel

_FEWEST_SHARED_NODES = 16
# Where two reflectors may coincide, their expected CRB is infinite for any beams. Nodes at which they are closer than
# this many cells would decide the design, so there each counts as if it were alone.
_COINCIDING = 0.25


class Term(NamedTuple):
    """Some reflectors at one node of the prior. The `weight` is the node's probability."""

    weight: float
    parts: Sequence[Any]
    turns: RealArray  # each one's phase, as a fraction of a circle


def terms_of(parts: Sequence[Any], site: Site) -> Iterator[Term]:
    """The terms for these parts of a target. The weights of each part's terms add up to 1."""
    for group, gaps in _groups(parts, site):
        yield from _terms_alone(group[0], site) if len(group) == 1 else _terms_together(group, gaps, site)


def term_sizes(parts: Sequence[Any], site: Site) -> Iterator[tuple[int, int]]:
    """Pairs of a number of terms and the reflectors in each, without listing a large quadrature."""
    for group, gaps in _groups(parts, site):
        if len(group) == 1:
            yield math.prod(node_counts(group[0], site, _shaping_axes(group[0], site)).values()), 1
        else:
            yield from ((1, len(term.parts)) for term in _terms_together(group, gaps, site))


def _groups(parts: Sequence[Any], site: Site) -> Iterator[tuple[list[Any], RealArray]]:
    """The parts that may come within a cell of each other, with the least distances among them in cells."""
    if len(parts) == 1:
        yield list(parts), np.zeros((1, 1))
        return
    model = parts[0].model(site)
    places = [np.array([_in_cells(each, model, site) for each in extremes(part, site)]) for part in parts]
    low, high = np.array([own.min(axis=0) for own in places]), np.array([own.max(axis=0) for own in places])
    gaps = np.maximum(low[:, None] - high, low - high[:, None]).max(axis=-1)
    for members in _connected(gaps < 1):
        yield [parts[index] for index in members], gaps[np.ix_(members, members)]


def _shaping_axes(part: Any, site: Site) -> dict[str, float]:
    """The half-widths along which a lone reflector's CRB changes by more than a factor that no beams alter."""
    widths = half_widths(part)
    if not part.model(site).is_plane_wave:
        return widths
    idle = ("range",) if site.has_clutter else ("range", "velocity")
    return {axis: width for axis, width in widths.items() if axis not in idle}


def _terms_alone(part: Any, site: Site) -> Iterator[Term]:
    """A plane wave's range changes only its gain, so the mean over it is a factor on the weights."""
    axes, gain = _shaping_axes(part, site), part.sight(*site).gain
    idle = {axis: width for axis, width in half_widths(part).items() if axis not in axes}
    factor = sum(weight * gain / each.sight(*site).gain for weight, each in quadrature(part, site, idle))
    for weight, each in quadrature(part, site, axes):
        yield Term(factor * weight, [each], np.zeros(1))


def _terms_together(parts: Sequence[Any], gaps: RealArray, site: Site) -> Iterator[Term]:
    """The terms of parts that may be unresolved. `gaps` [parts, parts] are their least distances in cells."""
    from scipy.stats import qmc

    widths, model = [half_widths(part) for part in parts], parts[0].model(site)
    counts = [count for part, own in zip(parts, widths, strict=True) for count in node_counts(part, site, own).values()]
    exponent = math.ceil(math.log2(max(_FEWEST_SHARED_NODES, 2 * max(counts, default=0))))
    nodes = qmc.Sobol(len(parts) - 1 + len(counts), scramble=False).random_base2(exponent) + 0.5 / 2**exponent
    is_uncertain = np.array([bool(own) for own in widths])
    may_coincide = (gaps <= 0) & (is_uncertain | is_uncertain[:, None]) & ~np.eye(len(parts), dtype=bool)
    for node in nodes:
        turns, fractions = np.append(0, node[: len(parts) - 1]), iter((2 * node[len(parts) - 1 :] - 1).tolist())
        placed = [
            moved(part, site, {axis: next(fractions) * width for axis, width in own.items()})
            for part, own in zip(parts, widths, strict=True)
        ]
        places = np.array([_in_cells(each, model, site) for each in placed])
        distances = abs(places[:, None] - places).max(axis=-1)
        coincide = may_coincide & (distances < _COINCIDING)
        for members in _connected((distances < 1) & ~coincide):
            is_joined_through_a_third = coincide[np.ix_(members, members)].any()
            clusters = members[:, None] if is_joined_through_a_third else members[None]
            yield from (Term(1 / len(nodes), [placed[index] for index in own], turns[own]) for own in clusters)


def _in_cells(part: Any, model: ResponseModel, site: Site) -> RealArray:
    """Where a part is, in resolution cells of the model's parameters."""
    place = in_cell_coordinates(model, np.array([unknown.value for unknown in part.unknowns(site)]))
    if model.angles == ("azimuth",):
        place[0] *= math.cos(math.radians(part.place(*site)[1]))
    return place / model.resolutions


def _connected(is_linked: np.ndarray) -> list[np.ndarray]:
    """The indices in each connected component of a symmetric relation."""
    from scipy.sparse.csgraph import connected_components

    count, labels = connected_components(is_linked, directed=False)
    return [np.flatnonzero(labels == label) for label in range(count)]
