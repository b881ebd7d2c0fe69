"""Guessing which axes of an array are antennas, users and draws (a `Reading`), and listing the alternatives."""

import contextlib
import itertools
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import get_args

from isacsim.common.errors import InputError
from isacsim.files.axes import Effect, Reading, named_reading
from isacsim.files.options import PRESETS, DrawAxis, MatrixLayout, ReadOptions
from isacsim.files.stored import Stored, shape_text

_MOST_OFFERED = 6
_TOOL_VARIABLES = {"quadriga": r"\bcoeff$", "deepmimo": r"\buser\b.*\bchannel$"}


class UnclearAxesError(InputError):
    """The array is sound, but its shape does not say how to read it."""


def guess(
    stored: Stored, options: ReadOptions, sizes: tuple[int, int] | None, subcarriers: int
) -> tuple[Reading, list[Reading]]:
    """The reading to use, and its plausible alternatives. `sizes` is (tx_antennas, users), if a scenario gives them.

    The frame's `subcarriers` shape only the advice, as an axis of that length may still hold draws.
    """
    try:
        usual = _usual(stored, options)
    except UnclearAxesError as unclear:
        if sizes and (decided := _by_sizes(stored, options, sizes)):
            return decided
        readings = (sizes and of_sizes(stored, options, sizes)) or _likely(stored, options)
        readings = [reading.with_subcarriers(subcarriers) for reading in readings]
        advice = f"Give {offer(readings, stored, options, subcarriers)}" if readings else "Name each axis with --axes"
        raise UnclearAxesError(f"{stored.label} is {shape_text(stored.shape)}, {unclear}. {advice}.") from None
    if sizes and usual.matrix != sizes:
        is_plain_matrix = len(stored.shape) <= 2
        return (not is_plain_matrix and _by_sizes(stored, options, sizes)) or (usual, [])
    alternatives = [rival for rival in _alternatives(usual, stored, options) if sizes in (None, rival.matrix)]
    return usual, _distinct([usual, *alternatives])[1:]


def is_deepmimo_response(reading: Reading, stored: Stored) -> bool:
    """Whether the preset or the variable's name says that this is an OFDM channel of DeepMIMO's, and not its paths."""
    has_its_name = re.search(_TOOL_VARIABLES["deepmimo"], stored.name.partition("[")[0]) is not None
    return reading.axes == "deepmimo" or (has_its_name and "path" not in reading.names)


def of_sizes(stored: Stored, options: ReadOptions, sizes: tuple[int, int]) -> list[Reading]:
    """Every reading that gives (tx_antennas, users)."""
    return _distinct(each for each in [*_tools(stored, options), *_pairs(stored, options)] if each.matrix == sizes)


def offer(readings: list[Reading], stored: Stored, options: ReadOptions, subcarriers: int) -> str:
    """Text for a message: the flags that select each reading, with the sizes that it gives."""
    shorthands = dict(_shorthands(stored, options))
    entries = []
    for reading in readings[:_MOST_OFFERED]:
        flags = f"--axes {reading.axes}"
        if reading.is_y_hx and "user" not in reading.names:
            flags += " --layout users-by-antennas"
        if subcarriers == 1 or reading.size("subcarrier") == 1:
            flags += shorthands.get(reading.effect, "")
        entries.append(f"{flags} ({reading})")
    return "; or ".join(entries)


def _shorthands(stored: Stored, options: ReadOptions) -> Iterator[tuple[Effect, str]]:
    """The `--layout` and `--draw-axis` to add for a reading without alternatives. The shortest for each comes last."""
    if len(stored.shape) > 3:
        return
    layouts = get_args(MatrixLayout) if options.layout is None else ()
    ends = get_args(DrawAxis) if options.draw_axis is None and len(stored.shape) == 3 else ()
    for layout, end in itertools.product([*layouts, None], [*ends, None]):
        changed = replace(options, layout=layout or options.layout, draw_axis=end or options.draw_axis)
        with contextlib.suppress(UnclearAxesError):
            if changed != options and not _alternatives(usual := _usual(stored, changed), stored, changed):
                layout_flag = f" --layout {layout}" if layout else ""
                draw_axis_flag = f" --draw-axis {end}" if end else ""
                yield usual.effect, f" or{layout_flag}{draw_axis_flag}"


def _usual(stored: Stored, options: ReadOptions) -> Reading:
    """The default reading, or the one that `--layout` and `--draw-axis` give. Past three axes, length 1 is skipped."""
    shape, end = stored.shape, options.draw_axis
    lengths = [length for length in shape if length > 1 or len(shape) <= 3]
    names = ["user", "antenna"] if options.is_y_hx else ["antenna", "user"]
    if len(lengths) > 3:
        raise UnclearAxesError("which is more than antennas, users and draws")
    if len(lengths) == 3:
        end = end or _usual_draw_axis(lengths, stored, options)
    elif len(lengths) == 2 and len(shape) > 3 and end and shape[0 if end == "first" else -1] > 1:
        names = ["antenna"]
    else:
        names, end = names if len(lengths) == 2 else ["antenna"], None
    if end:
        names = ["draw", *names] if end == "first" else [*names, "draw"]
    remaining = iter(names)
    usual = Reading.of([next(remaining) if n > 1 or len(shape) <= 3 else "-" for n in shape], shape, options)
    if options.layout is None and not usual.is_tall:
        raise UnclearAxesError("which would be more users than antennas")
    return usual


def _usual_draw_axis(lengths: list[int], stored: Stored, options: ReadOptions) -> DrawAxis:
    """Where the format keeps its draws, unless the shape makes another reading as likely."""

    def is_tall(matrix: list[int]) -> bool:
        return len(matrix) == 2 and (matrix[0] <= matrix[1] if options.is_y_hx else matrix[0] >= matrix[1])

    if end := stored.usual_draw_axis:
        ends = [(lengths[0], lengths[1:]), (lengths[2], lengths[:2])]
        (count, matrix), (_, other) = ends if end == "first" else ends[::-1]
        is_likeliest = not is_tall(other) or (is_tall(matrix) and count > max(matrix))
        if count == 1 or (is_likeliest and not is_tall([length for length in lengths if length > 1])):
            return end
    raise UnclearAxesError("and it is not clear which axis holds the draws")


def _alternatives(usual: Reading, stored: Stored, options: ReadOptions) -> list[Reading]:
    """The other readings that someone who gave these options may have meant."""
    draws, (antennas, users) = usual.size("draw"), usual.matrix
    alternatives = [
        tool for tool in _tools(stored, options) if not options.draw_axis or tool.size("draw", "subcarrier") == draws
    ]
    if options.layout is None and antennas == users > 1:
        swapped = {"antenna": "user", "user": "antenna"}
        alternatives.append(Reading.of([swapped.get(name, name) for name in usual.names], usual.shape, options))
    if options.draw_axis is None and "draw" in usual.names and (draws > 1 or not usual.is_tall):
        for end in get_args(DrawAxis):
            other = _usual(stored, replace(options, layout=options.layout or "antennas-by-users", draw_axis=end))
            if other.size("antenna") > 1 and (other.is_tall or not usual.is_tall):
                alternatives.append(other)
    if stored.member_axis == "last" and options.is_y_hx:  # three names put the members first
        alternatives.append(Reading("user,antenna,-", ("antenna", "user"), stored.shape, is_y_hx=True))
    return _distinct([usual, *alternatives])[1:]


def _by_sizes(stored: Stored, options: ReadOptions, sizes: tuple[int, int]) -> tuple[Reading, list[Reading]] | None:
    """The reading with the scenario's (tx_antennas, users), and its alternatives; None if that is still ambiguous."""
    if not (readings := of_sizes(stored, options, sizes)):
        return None
    first, *others = readings
    # Without its subcarriers, an array in Sionna's order is far more often paths than OFDM symbols.
    is_one_response = first.axes == "sionna-cir" and first.shape[-1] == 1
    has_unknown_axes = first.axes not in PRESETS and first.effect.count("draw") > 1
    return (first, others) if is_one_response or not (others or has_unknown_axes) else None


def _likely(stored: Stored, options: ReadOptions) -> list[Reading]:
    """The readings to suggest for an ambiguous array, most plausible first.

    First come the axis orders of known tools, which with six or more axes are the only ones. Then come those with no
    draw axis between the antennas and the users, preferring more antennas than users.
    """
    tools = list(_tools(stored, options))
    if tools and len(stored.shape) >= 6:
        return _distinct(tools)
    long_axes = sum(length > 1 for length in stored.shape)
    pairs = [
        pair
        for pair in _pairs(stored, options)
        if not re.search("(antenna|user),(-,)*draw,.*(antenna|user)", pair.axes)
        and "user" in pair.names
        and (pair.size("user") > 1 or long_axes <= 2)
    ]
    tall = [pair for pair in pairs if pair.is_tall]
    return _distinct([*tools, *tall, *(pairs if len(stored.shape) <= 2 or not tall else [])])


def _tools(stored: Stored, options: ReadOptions) -> Iterator[Reading]:
    """The orders of Sionna, DeepMIMO and QuaDRiGa that fit, if the array's name or its many axes suggest a tool."""
    shape = stored.shape
    orders = [tool for tool, name in _TOOL_VARIABLES.items() if re.search(name, stored.name)]
    if not orders and len(shape) > 3:
        uplink = "-,antenna,user,user," + ("draw,subcarrier" if shape[-1] > 1 else "path,draw")
        orders = [*PRESETS, *{6: [uplink], 7: [f"draw,{uplink}"]}.get(len(shape), [])]
    elif not orders and len(shape) == 3 and shape[1] == 1 and stored.drops_last_ones:
        orders = ["deepmimo"]
    for axes in orders if stored.member_axis != "last" else ():
        with contextlib.suppress(InputError):
            tool = named_reading(axes, stored, options)
            # DeepMIMO's and Sionna's downlinks have telling axes of length 1, and often whole grids of users.
            is_plausible = tool.is_tall or (axes in PRESETS and axes != "quadriga")
            if is_plausible and tool.size("antenna") > 1 and tool.agrees_with(options):
                yield tool


def _pairs(stored: Stored, options: ReadOptions) -> Iterator[Reading]:
    """Every reading with one axis as the antennas, another or none as the users, and the rest as draws."""
    shape = stored.shape
    for user, antenna in itertools.product([*range(len(shape)), None], range(len(shape))):
        chosen = {user: "user", antenna: "antenna"}
        names = [chosen.get(axis, "draw" if length > 1 else "-") for axis, length in enumerate(shape)]
        pair = Reading.of(names, shape, options)
        if user != antenna and (user is not None or 1 not in shape) and pair.agrees_with(options):
            yield pair


def _distinct(readings: Iterable[Reading]) -> list[Reading]:
    by_effect: dict[Effect, Reading] = {}
    for reading in readings:
        by_effect.setdefault(reading.effect, reading)
    return list(by_effect.values())
