"""What stands above the axes: a strip with a scale of its own, and the legend."""

import weakref
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.text import Text
from matplotlib.transforms import ScaledTranslation, Transform, blended_transform_factory

from isacsim.report.labels import Math, shortened
from isacsim.report.text import write

Entries = list[tuple[Artist, str]]

SMALL_POINTS = 7
_STRIP_GAP, _STRIP_HEIGHT = 0.11, 0.42  # inches
_LEGEND_POINTS = 26  # the height that a figure of the usual size has to spare
_HANDLE_EMS, _PAD_EMS, _GAP_EMS = 2.4, 0.4, 0.9
_LONGEST_NAME = 120

_growing: "weakref.WeakSet[Axes]" = weakref.WeakSet()


def let_grow(ax: Axes) -> Axes:
    """Mark axes as alone in a figure that isacsim made, which `make_room` may therefore make taller."""
    _growing.add(ax)
    return ax


def make_room(ax: Axes, points: float) -> None:
    """Make the figure taller by this many points, if `let_grow` allowed that. A user's figure keeps its size."""
    if ax in _growing and points > 0:
        figure: Any = ax.figure
        figure.set_figheight(figure.get_figheight() + points / 72)


def size_of(ax: Axes) -> tuple[float, float]:
    """The least width and height, in points, that the axes will have once the figure is laid out."""
    width, height = np.multiply(ax.bbox.size, 72 / ax.figure.dpi)
    return (width, 140) if ax in _growing else (width, 0.8 * height)


def beside(ax: Axes, bounds: tuple[float, float, float, float], transform: Transform, **options: Any) -> Axes:
    """Add inset axes at `bounds` (x, y, width, height) under `transform`, with the font and line width of `ax`."""
    other = ax.inset_axes(bounds, transform=transform, **options)
    family = ax.xaxis.label.get_fontfamily()
    other.tick_params(labelsize=SMALL_POINTS, labelfontfamily=family, direction="in", width=0.5, length=2.5)
    other.yaxis.label.set(fontfamily=family, fontsize=SMALL_POINTS)
    for spine in other.spines.values():
        spine.set_linewidth(ax.spines["left"].get_linewidth())
    return other


def add_strip(ax: Axes, label: str) -> Axes:
    """Add a low strip of axes above `ax`, which shares its x axis and has this y label."""
    strip = beside(ax, (0, _STRIP_GAP, 1, _STRIP_HEIGHT), _above(ax), sharex=ax, label="strip")
    strip.tick_params(axis="x", which="both", labelbottom=False, direction="in")
    strip.set_ylabel(label)
    strip.grid(color="0.9", linewidth=0.5)
    strip.set_axisbelow(True)
    make_room(ax, 0.6 * 72 * (_STRIP_GAP + _STRIP_HEIGHT))
    return strip


def add_legend(ax: Axes, entries: Entries, title: str = "") -> None:
    """Add a legend above the axes and their strip, in as many columns as fit. Long names are wrapped."""
    font = ax.xaxis.label.get_fontproperties().copy()
    font.set_size(SMALL_POINTS)
    axes_width = size_of(ax)[0]
    room, handle = axes_width + 20, (_HANDLE_EMS + _PAD_EMS) * SMALL_POINTS
    names = shortened([label for _, label in entries], _LONGEST_NAME)
    names = [label if isinstance(label, Math) else name for (_, label), name in zip(entries, names, strict=True)]
    *labels, heading = (Text(fontproperties=font) for _ in range(len(entries) + 1))
    widths = [write(label, name, room - handle) + handle for label, name in zip(labels, names, strict=True)]
    columns, width = _columns(widths, room)
    is_centred = max(width, write(heading, title, room)) < 0.9 * axes_width
    has_strip = any(other.get_label() == "strip" for other in ax.child_axes)
    strip_inches = _STRIP_GAP + _STRIP_HEIGHT if has_strip else 0
    legend = ax.legend(
        [artist for artist, _ in entries],
        ["-"] * len(entries),  # matplotlib would leave out a name that begins with an underscore
        loc="lower center" if is_centred else "lower right",
        bbox_to_anchor=(0.5 if is_centred else 1, 0.05 + strip_inches),
        bbox_transform=_above(ax),
        ncols=columns,
        prop=font,
        title=title or None,
        frameon=False,
        handlelength=_HANDLE_EMS,
        handletextpad=_PAD_EMS,
        columnspacing=_GAP_EMS,
        labelspacing=0.3,
        borderpad=0,
        borderaxespad=0,
    )
    for shown, made in zip([*legend.get_texts(), legend.get_title()], [*labels, heading], strict=True):
        shown.set(text=made.get_text(), fontproperties=made.get_fontproperties(), parse_math=made.get_parse_math())
    lines = np.array([label.get_text().count("\n") + 1 for label in labels])
    rows = max(column.sum() for column in np.array_split(lines, columns)) + bool(title)
    make_room(ax, 1.3 * SMALL_POINTS * rows - _LEGEND_POINTS)


def _columns(widths: Sequence[float], room: float) -> tuple[int, float]:
    """The number of legend columns that gives the fewest rows within `room`, and their total width, in points."""
    options = []
    for count in range(1, min(len(widths), 5) + 1):
        columns = np.array_split(widths, count)
        width = sum(column.max() for column in columns) + (count - 1) * _GAP_EMS * SMALL_POINTS
        if width <= room or count == 1:
            options.append((len(columns[0]), count, width))
    return min(options)[1:]


def _above(ax: Axes) -> Transform:
    """The transform with x as a fraction of the axes' width, and y in inches above their top."""
    return blended_transform_factory(ax.transAxes, ax.figure.dpi_scale_trans + ScaledTranslation(0, 1, ax.transAxes))  # type: ignore[arg-type]
