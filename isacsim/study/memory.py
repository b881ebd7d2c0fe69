"""The memory that a run needs, as a function of every size that a scenario can set, and the keys that drive it."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from isacsim.channels.arrays import AntennaArray
from isacsim.channels.cdl import CDLChannel
from isacsim.channels.cell_model import CellularChannel
from isacsim.channels.rayleigh import RayleighChannel
from isacsim.common.blocks import BLOCK_ENTRIES
from isacsim.common.errors import InputError
from isacsim.common.memory import GIB, memory_limit_bytes
from isacsim.nodes.clutter import Clutter
from isacsim.nodes.direction_limit import DirectionLimit
from isacsim.nodes.site import Site
from isacsim.nodes.targets.base import Target, TargetSizes
from isacsim.precoders.base import Precoder, ProblemSize
from isacsim.precoders.registry import optimal_precoder
from isacsim.sensing.apertures import aperture
from isacsim.sensing.detections import MOST_WEAK_TOGETHER

_ENTRY_BYTES = 16  # of a complex number
_ROW_BYTES = 1000  # of a row of trials.csv, while the table is summarised
# What a worker holds before its first trial, at the least: Python with our libraries, and Sionna's framework.
_WORKER_BYTES, _SIONNA_BYTES = 0.15 * GIB, 0.5 * GIB
_LARGEST = 1e20  # a size beyond it counts as this, so that no product overflows
_DRIVING = 0.8  # a key drives the memory if halving it leaves at most this fraction


@dataclass(frozen=True)
class Sizes:
    """All that the memory of one trial depends on. A `pitch` is an array's aperture for each port, in wavelengths."""

    tx: float
    rx: float
    tx_pitch: float
    rx_pitch: float
    users: float
    length: float
    subcarriers: float
    subband: float
    cyclic_prefix: float
    per_antenna: bool
    has_errors: bool  # whether each sub-band's problem has the covariances of its channels' variation
    limit_vectors: float
    has_rays: bool  # whether the channel model keeps every ray of every cluster
    clutter: float  # scatterers, and one for the self-interference
    # Those of `TargetSizes`:
    reflectors: float
    parameters: float
    maps: float
    scatterers: float
    listed: float
    spread_deg: float
    prior_vectors: float
    prior_entries: float
    reference_cells: float  # with the guard cells, to one side; 0 without a detector
    own_entries: float  # what a user's target says that it holds

    @classmethod
    def of(
        cls, site: Site, target: Target, users: int, clutter: Clutter | None, limits: Sequence[DirectionLimit] = ()
    ) -> "Sizes":
        """The sizes of a scenario with these parts."""
        station, frame = site.station, site.frame
        estimator = station.estimator_for(target.kind)
        is_flat = type(site.channel) is RayleighChannel and not site.channel.delay_spread_ns
        window = (np.max(getattr(estimator, key, 1)) for key in ("reference_cells", "guard_cells"))
        counts = {
            "tx": station.tx_array.size,
            "rx": station.echo_array.size,
            "tx_pitch": _pitch(station.tx_array),
            "rx_pitch": _pitch(station.echo_array),
            "users": users,
            "length": frame.length,
            "subcarriers": frame.subcarriers,
            "subband": min(frame.subband, frame.subcarriers),
            "cyclic_prefix": frame.cyclic_prefix,
            "clutter": clutter.scatterers + 1 if clutter else 0,
            "reference_cells": sum(window) if estimator.detects else 0,
        }
        none = {**TargetSizes()._asdict(), "own_entries": 0.0, "limit_vectors": 0.0}
        sizes = cls(
            **{name: float(min(count, _LARGEST)) for name, count in counts.items()},
            **none,
            per_antenna=station.per_antenna,
            has_errors=frame.is_wideband and frame.design_for == "subband" and not is_flat,
            has_rays=isinstance(site.channel, CellularChannel | CDLChannel),
        )
        if _ENTRY_BYTES * _link_entries(sizes) > 100 * memory_limit_bytes():  # even asking the target could be too much
            return sizes
        own = {**target.memory_sizes(site)._asdict(), "own_entries": target.working_entries(site)}
        own["limit_vectors"] = sum(limit.vector_count(station.tx_array, station.power) for limit in limits)
        return replace(sizes, **{name: float(min(count, _LARGEST)) for name, count in own.items()})  # type: ignore[arg-type]

    @property
    def elements(self) -> float:
        return self.subcarriers * self.length

    @property
    def aperture(self) -> float:
        """Of both arrays together, in wavelengths."""
        return self.tx * self.tx_pitch + self.rx * self.rx_pitch

    @property
    def problem(self) -> ProblemSize:
        """What a precoder is asked."""
        count, subbands = self.reflectors, math.ceil(self.subcarriers / self.subband)
        parameters, weighted, directions = (
            count * (self.parameters + 2),
            count * self.parameters,
            min(self.tx, 2 * count),
        )
        vectors = self.limit_vectors + (self.users * min(self.subband - 1, self.tx) if self.has_errors else 0)
        counts = map(int, (parameters, weighted, directions, vectors))
        return ProblemSize(int(self.tx), int(self.users), subbands, self.per_antenna, *counts)

    def halved(self) -> Iterator[tuple[str, "Sizes"]]:
        """The advice for each key that could be changed, with the sizes after it is halved."""
        for key, name in _COUNTS.items():
            if (count := getattr(self, name)) > 1:
                yield f"lower {key} ({count:,.15g})", replace(self, **{name: count / 2})
        if self.subband < self.subcarriers:
            yield f"raise frame.subband ({self.subband:,.0f})", replace(self, subband=2 * self.subband)
        if self.cyclic_prefix > 0.1:
            yield (
                f"lower frame.cyclic_prefix ({self.cyclic_prefix:g})",
                replace(self, cyclic_prefix=self.cyclic_prefix / 2),
            )
        if max(self.tx_pitch, self.rx_pitch) > 0.6:
            yield "lower base_station.spacing", replace(self, tx_pitch=self.tx_pitch / 2, rx_pitch=self.rx_pitch / 2)
        if self.per_antenna:
            yield "leave base_station.per_antenna false", replace(self, per_antenna=False)
        if self.has_errors:
            yield 'set frame.design_for to "centre"', replace(self, has_errors=False)
        if self.limit_vectors:
            yield "narrow the limits' width_deg", replace(self, limit_vectors=self.limit_vectors / 2)
        if self.prior_vectors:
            halves = {"prior_vectors": self.prior_vectors / 2, "prior_entries": self.prior_entries / 2}
            yield "narrow the target's uncertainty or base_station.sector_deg", replace(self, **halves)  # type: ignore[arg-type]
        if self.own_entries:
            yield "thin out the grids of the target's unknowns", replace(self, own_entries=self.own_entries / 2)


_COUNTS = {
    "base_station.tx_antennas": "tx",
    "base_station.rx_antennas": "rx",
    "users.count": "users",
    "frame.length": "length",
    "frame.subcarriers": "subcarriers",
    "the number of target.points": "reflectors",
    "target.scatterers": "scatterers",
    "target.spread_deg": "spread_deg",
    "base_station.estimator.reference_cells": "reference_cells",
}


def _pitch(array: AntennaArray) -> float:
    return aperture(array) / array.size if array.size < 10**6 else 0.5


def _link_entries(sizes: Sizes) -> float:
    """The complex numbers held for the channel, the beams, the frame, what is received, and a snapshot's patterns."""
    tx, rx, users = sizes.tx, sizes.rx, sizes.users
    matrices = 8 * (tx + users) ** 2 + (4 * tx + 2 * users) * (rx + tx + users) * sizes.subcarriers
    matrices += sizes.problem.subbands * (
        8 * tx * sizes.problem.vectors + (4 * users * tx**2 if sizes.has_errors else 0)
    )
    frames = (6 if sizes.clutter else 4) * (tx + rx + users) * sizes.elements + 2 * (tx + rx + users) * sizes.length
    rays = 2000 * tx * users if sizes.has_rays else 0
    patterns = 8000 * tx + 4 * min(BLOCK_ENTRIES, (tx + rx) * (400 + 16 * (tx + rx))) + 100 * sizes.aperture
    return matrices + frames + rays + patterns + (6 * BLOCK_ENTRIES + 4 * sizes.clutter if sizes.clutter else 0)


def _extended_target_entries(sizes: Sizes) -> float:
    """The complex numbers held for an extended target's scatterers, and by an estimator with a prior over them."""
    if not sizes.scatterers:
        return 0
    directions = 12 + 2 * sizes.aperture * math.radians(sizes.spread_deg) + sizes.listed * sizes.scatterers
    each = sizes.subcarriers + sizes.tx + sizes.rx
    drawn = 4 * sizes.scatterers + 6 * min(BLOCK_ENTRIES, sizes.scatterers * each * sizes.rx)
    return drawn + 6 * directions**2 + (4 * (sizes.tx + sizes.rx) + 2 * sizes.length) * directions


def _reflector_entries(sizes: Sizes) -> float:
    """The complex numbers held for point targets: the Fisher matrices of bounds and criterion, and the joint fit."""
    each = sizes.parameters + 2  # rays: the response, two for the azimuth, and one for each other parameter
    rays, subbands = each * sizes.reflectors, sizes.problem.subbands
    roots = 3 * rays**2 * min(rays, max(sizes.rx, sizes.length))
    jacobians = subbands * rays**2 * (2 * min(rays, sizes.subband) + rays + 3 * sizes.tx)
    fitted = rays + (each * MOST_WEAK_TOGETHER if sizes.reference_cells else 0)
    return roots + jacobians + 3 * fitted * (sizes.elements + sizes.tx + sizes.rx + 4 * fitted)


def _prior_entries(sizes: Sizes) -> float:
    """The complex numbers held for the criterion of a prior or a search, and by the solver that minimises it."""
    subbands, vectors, entries = sizes.problem.subbands, sizes.prior_vectors, sizes.prior_entries
    independent = min(vectors, sizes.tx**2, max(4 * sizes.tx, 48))
    return (
        subbands * vectors * (entries + 4 * sizes.tx)
        + 2 * vectors * min(vectors, sizes.tx**2)
        + 4 * min(entries, 2 * subbands * independent) ** 2
    )


def _map_entries(sizes: Sizes) -> float:
    """The complex numbers held for the likelihood maps over azimuth, and on subcarriers over range and velocity."""
    if not sizes.maps:
        return 0
    if sizes.subcarriers == 1:
        return sizes.maps * 400 * sizes.aperture + 8 * BLOCK_ENTRIES
    directions = 10 + 5 * sizes.aperture
    ranges = 2 * sizes.subcarriers * sizes.cyclic_prefix + 4 + 4 * sizes.reference_cells
    one = directions * (sizes.length * (ranges + 4) + 2 * (sizes.tx + sizes.rx)) + sizes.tx * sizes.elements / 2
    notch = 6 * sizes.length * sizes.tx * (sizes.tx + directions) if sizes.clutter else 0
    return (sizes.maps + 0.5) * one + notch + 4 * sizes.elements + 8 * BLOCK_ENTRIES


def trial_bytes(sizes: Sizes, precoders: Iterable[Precoder] = ()) -> float:
    """The memory of one trial through these precoders. The one that certifies the optimum always runs."""
    entries = _link_entries(sizes) + _extended_target_entries(sizes) + _reflector_entries(sizes) + _map_entries(sizes)
    entries += _prior_entries(sizes)
    solvers = [optimal_precoder("extended"), *precoders]
    return _ENTRY_BYTES * (entries + sizes.own_entries) + max(solver.memory_bytes(sizes.problem) for solver in solvers)


def check_memory(sizes: Sizes, precoders: dict[str, Precoder], processes: int, rows: int, uses_sionna: bool) -> None:
    """Refuse a run of so many `rows` whose arrays would take over half of the memory, or with the workers all of it."""
    limit = memory_limit_bytes()
    shared = {label: each for label, each in precoders.items() if not getattr(each, "memory_limit_gib", None)}
    for label in precoders.keys() - shared.keys():
        _check_own_limit(label, precoders[label], sizes)
    needed, table = trial_bytes(sizes, shared.values()), _ROW_BYTES * rows
    if needed * processes + table > limit:
        advice = _advice(sizes, shared) if needed * processes > table else []
        advice += _other_advice(sizes, shared, needed)
        if processes > 1:
            advice.append(f"use fewer workers ({processes})")
        if table > 0.2 * needed * processes:
            advice.append(f"lower trials, or thin out the sweep ({rows:,} rows)")
        raise InputError(
            f"The run would take about {_gib(needed * processes + table)} GiB, and the limit is {limit / GIB:.1f} GiB, "
            f"half of the memory. To need less, {_joined(advice)}."
        )
    each = needed + _WORKER_BYTES + (_SIONNA_BYTES if uses_sionna else 0)
    if processes > 1 and each * processes > 2 * limit:
        raise InputError(
            f"{processes} workers would take about {_gib(each * processes)} GiB, and there are "
            f"{2 * limit / GIB:.1f} GiB of memory. Use at most {max(int(2 * limit / each), 1)} workers."
        )


def _check_own_limit(label: str, precoder: Precoder, sizes: Sizes) -> None:
    """A precoder's `memory_limit_gib` replaces the run's limit for its solves."""
    limit_gib = precoder.memory_limit_gib  # type: ignore[attr-defined]
    if (needed := precoder.memory_bytes(sizes.problem)) > limit_gib * GIB:
        raise InputError(
            f"{label} would need about {_gib(needed)} GiB, and its limit is {limit_gib:g} GiB. To need less, "
            f"{_joined([*_advice(sizes, {label: precoder}), 'use r-dual'])}. Or raise memory_limit_gib."
        )


def _advice(sizes: Sizes, precoders: dict[str, Precoder]) -> list[str]:
    """What to do about each key whose halving saves much of the memory, from the largest saving down."""
    whole = trial_bytes(sizes, precoders.values())
    left = {advice: trial_bytes(halved, precoders.values()) / whole for advice, halved in sizes.halved()}
    ranked = sorted(left, key=left.__getitem__)
    return [advice for advice in ranked if left[advice] <= _DRIVING] or ranked[:2]


def _other_advice(sizes: Sizes, precoders: dict[str, Precoder], needed: float) -> list[str]:
    """The advice to replace each precoder whose solve takes over a fifth of the `needed` bytes."""
    plain = trial_bytes(sizes)
    heavy = [label for label, each in precoders.items() if trial_bytes(sizes, [each]) - plain > 0.2 * needed]
    return [f"replace the precoder {label}" for label in heavy]


def _joined(advice: list[str]) -> str:
    return advice[0] if len(advice) == 1 else f"{', '.join(advice[:-1])} or {advice[-1]}"


def _gib(count: float) -> str:
    return f"{count / GIB:,.1f}" if count < 1e6 * GIB else f"{count / GIB:.2g}"
