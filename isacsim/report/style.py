"""The look that all figures share: one column of an IEEE journal, and legible in greyscale."""

import contextlib
import io
import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import matplotlib as mpl
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from isacsim.common.files import replacing
from isacsim.report.drawn import figure_numbers
from isacsim.report.layout import SMALL_POINTS, add_legend, let_grow, size_of
from isacsim.report.text import SERIF, write
from isacsim.results.csv_text import to_csv

COLUMN_INCHES = (3.5, 2.9)
FIGURE_FORMATS = ("png", "pdf")
GREY = "0.45"
_DPI = 300

# Paul Tol's high-contrast scheme, then colours of his muted, vibrant and light ones. Neighbours differ in lightness.
COLOURS = (
    *("#004488", "#DDAA33", "#BB5566", "#000000", "#44AA99", "#882255"),
    *("#33BBEE", "#117733", "#EE7733", "#332288", "#999933", "#AA4499"),
)
MARKERS = ("o", "s", "^", "d", "v", "p", "<", "*", ">", "P", "h", "X")
DASHES = (
    "-",
    (0, (5, 2)),
    (0, (1, 1.5)),
    (0, (6, 1.5, 1, 1.5)),
    (0, (2.5, 2.5)),
    (0, (4, 1.2, 1, 1.2, 1, 1.2)),
)
_SETTINGS = {
    "font.family": [SERIF, "DejaVu Sans"],
    "mathtext.fontset": "stix",
    "font.size": 8,
    "legend.fontsize": SMALL_POINTS,
    "axes.linewidth": 0.6,
    "xtick.labelsize": SMALL_POINTS,
    "ytick.labelsize": SMALL_POINTS,
    "pdf.fonttype": 42,  # journals refuse Type 3 fonts
}


def series_style(index: int, **changes: Any) -> dict[str, Any]:
    """The keyword arguments of `Axes.plot` for the curve number `index`, with `changes` applied.

    Markers are hollow and lines have gaps, so that curves which coincide all stay visible.
    """
    return {
        "color": COLOURS[index % len(COLOURS)],
        "linestyle": DASHES[index % len(DASHES)],
        "linewidth": 1.0,
        "marker": MARKERS[(index + index // len(COLOURS)) % len(MARKERS)],
        "markersize": 4.5,
        "markerfacecolor": "none",
        "markeredgewidth": 0.8,
    } | changes


def restyled(style: dict[str, Any], **changes: Any) -> dict[str, Any]:
    return style | changes


@contextlib.contextmanager
def journal_style() -> Iterator[None]:
    """A context in which new figures have a journal's fonts and sizes.

    Only these settings are put back. `rc_context` would also undo what a notebook sets up with its first figure.
    """
    before = {key: mpl.rcParams[key] for key in _SETTINGS}  # type: ignore[index]
    mpl.rcParams.update(_SETTINGS)  # type: ignore[arg-type]
    try:
        yield
    finally:
        mpl.rcParams.update(before)  # type: ignore[arg-type]


def column_axes(new_figure: Any = Figure) -> Axes:
    """The Axes of a new figure one journal column wide, made by `new_figure`. It keeps its fonts wherever shown."""
    with journal_style():
        ax = new_figure(figsize=COLUMN_INCHES, layout="constrained").subplots()
        ax.tick_params(which="both", labelsize=SMALL_POINTS, labelfontfamily=_SETTINGS["font.family"], width=0.5)
        ax.tick_params(which="both", direction="in", pad=3)
        ax.tick_params(axis="x", which="both", pad=5.5)  # clear of a label at the foot of the y axis
        ax.tick_params(length=2.5)
        ax.tick_params(which="minor", length=1.3)
    return let_grow(ax)


def axes_or_new(ax: Axes | None) -> Axes:
    """`ax`, or for None the Axes of a new pyplot figure."""
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return column_axes(plt.figure)


def finish(ax: Axes, x_label: str, y_label: str, entries: Iterable[tuple[Artist, str]] = (), title: str = "") -> Axes:
    """Label the axes, and put the legend above them, under a `title`. Names are never read as mathematics."""
    for label, text, room in zip((ax.xaxis.label, ax.yaxis.label), (x_label, y_label), size_of(ax), strict=True):
        write(label, text, room)
    ax.grid(color="0.9", linewidth=0.5)
    ax.set_axisbelow(True)
    if entries := list(entries):
        add_legend(ax, entries, title)
    return ax


def say_why_empty(ax: Axes, reason: str) -> None:
    """Write `reason` in the middle of axes that have no curves, and remove their y ticks."""
    ax.set_yscale("linear")
    ax.set_yticks([])
    font = ax.xaxis.label.get_fontproperties()
    note = ax.text(0.5, 0.5, "", transform=ax.transAxes, ha="center", va="center", color=GREY, fontproperties=font)
    write(note, reason, 0.8 * size_of(ax)[0])


def save_figure(figure: Figure | Axes, stem: str | os.PathLike[str], numbers: bool = False) -> None:
    """Save a figure as PNG at 300 dpi, and as PDF with its fonts embedded.

    Args:
        figure: A matplotlib figure, or an Axes for its whole figure.
        stem: The path without a suffix. Its folder is created if need be.
        numbers: Whether to write `stem`.csv too, with the table that `figure_numbers` gives.
    """
    stem = re.sub(r"\.(png|pdf)$", "", os.fspath(stem))
    for suffix, content in figure_files(figure, numbers).items():
        path = Path(f"{stem}.{suffix}")
        path.parent.mkdir(parents=True, exist_ok=True)
        with replacing(path) as temporary:
            temporary.write_bytes(content)


def settle(ax: Axes) -> None:
    """Compute the figure's layout once and freeze it, so that it is not drawn an extra time for each file."""
    figure: Any = ax.figure
    with journal_style():
        figure.set_dpi(_DPI)
        figure.get_layout_engine().execute(figure)
    figure.set_layout_engine(None)


def figure_files(figure: Figure | Axes, numbers: bool) -> dict[str, bytes]:
    """The figure as the bytes of a PNG and a PDF file, and with `numbers` a CSV file, by suffix."""
    whole: Any = figure.figure
    contents = {}
    if numbers:
        table = figure_numbers(whole)
        # pgfplots and MATLAB both read "nan", and not every reader keeps an empty cell in its place.
        contents["csv"] = to_csv([table.columns, *table.astype(object).where(table.notna(), "nan").to_numpy()])
    for suffix in FIGURE_FORMATS:
        file = io.BytesIO()
        with journal_style():
            whole.savefig(file, format=suffix, dpi=_DPI)
        contents[suffix] = file.getvalue()
    return contents
