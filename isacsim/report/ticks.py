"""Ticks at round numbers, as many as have room for their labels."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import Formatter, Locator, MaxNLocator, NullFormatter, NullLocator

from isacsim.report.labels import shortened
from isacsim.report.text import families_for, printable, width_of, wrapped

_DIGIT_EMS = 0.6  # enough for any usual font
_MOST_NAMES = 20


def set_ticks(axis: Axis, preferred: Sequence[float] = (), whole: bool = False) -> None:
    """Give an axis, whose scale is set, as many round ticks as have room for their labels.

    The `preferred` values are the ticks if they have few digits and fit. `whole` allows only integers.
    """
    axis.set_major_locator(_FittingLocator(preferred, whole))
    axis.set_major_formatter(_PlainFormatter())
    axis.set_minor_formatter(NullFormatter())
    if len(preferred):
        axis.set_minor_locator(NullLocator())


def set_names(ax: Axes, names: Sequence[str]) -> float:
    """Label x = 0, 1, ... with names, rotated if they do not fit. Returns the extra height they need, in points."""
    places = range(0, len(names), math.ceil(len(names) / _MOST_NAMES))
    texts = shortened([printable(names[place]) for place in places], 26)
    font = ax.xaxis.get_major_ticks()[0].label1.get_fontproperties().copy()
    font.set_family(families_for("".join(texts), font.get_family()))
    room = 0.85 * _length(ax.xaxis) / len(texts)
    upright = any(width_of(word, font) > room for text in texts for word in text.split(" "))
    if upright:
        depth = max(width_of(text, font) for text in texts)
    else:
        texts = ["\n".join(wrapped(text, font, room)) for text in texts]
        depth = 1.2 * font.get_size_in_points() * max(text.count("\n") for text in texts)
    ax.set_xticks(places, texts, parse_math=False, rotation=90 if upright else 0, fontfamily=font.get_family())
    ax.set_xlim(-0.5, len(names) - 0.5)
    return depth


def _length(axis: Any) -> float:
    """The length of an axis, in points."""
    box = axis.axes.bbox
    return 72 * (box.width if axis.axis_name == "x" else box.height) / axis.figure.dpi


def _mantissas_and_powers(values: Sequence[float], is_log: bool) -> list[tuple[str, int | None]]:
    """Split each tick value into its mantissa as text and its power of ten, which is None if no tick needs one.

    On a logarithmic axis that spans more than a factor of 4, each has its own power. Otherwise all share one, and have
    the fewest decimals that tell them apart.
    """
    sizes = [abs(value) for value in values if value] or [1]
    own_powers = is_log and max(sizes) > 4 * min(sizes)
    plain = max(sizes) < 1e5 and (min(sizes) if own_powers else max(sizes)) >= (0.0099 if is_log else 0.00099)
    if own_powers and plain:
        return [(f"{value:.6g}", None) for value in values]
    if own_powers:
        scientific = [f"{value:.5e}".split("e") for value in values]
        return [(f"{float(mantissa):g}", int(exponent)) for mantissa, exponent in scientific]
    power = None if plain else math.floor(math.log10(max(sizes)) + 1e-9)
    scaled = np.divide(values, 10.0 ** (power or 0))
    slack = 1e-3 * min([*np.diff(np.unique(scaled)), np.abs(scaled).max()])
    decimals = next((count for count in range(15) if np.abs(scaled.round(count) - scaled).max() <= slack), 15)
    return [(f"{value:z.{decimals}f}", power) if abs(value) > slack or plain else ("0", None) for value in scaled]


class _PlainFormatter(Formatter):
    """Tick labels that each give the whole value, with no offset or common factor in a corner of the axes."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        return f"{x:g}"

    def format_ticks(self, values: list[float]) -> list[str]:
        parts = _mantissas_and_powers(values, self.axis.get_scale() == "log") if len(values) else []  # type: ignore[union-attr]
        only_powers = all(digits == "1" for digits, _ in parts)
        return [
            self.fix_minus(digits)
            if power is None
            else rf"$\mathdefault{{{'' if only_powers else digits + '{×}'}10^{{{power}}}}}$"  # noqa: RUF001
            for digits, power in parts
        ]


class _FittingLocator(Locator):
    """Chooses the densest set of round ticks whose labels do not overlap."""

    axis: Any

    def __init__(self, preferred: Sequence[float], whole: bool) -> None:
        is_short = all(float(f"{value:.4g}") == float(f"{value:.12g}") for value in preferred)
        self._preferred = np.sort(preferred) if is_short and len(preferred) <= 11 else np.empty(0)
        self._whole = whole
        self._latest: tuple[Any, Any] = None, None  # cached, as one drawing asks dozens of times

    def __call__(self) -> Any:
        key = (*sorted(self.axis.get_view_interval()), round(_length(self.axis)))
        if key != self._latest[0]:
            self._latest = key, self.tick_values(*key[:2])
        return self._latest[1]

    def tick_values(self, vmin: float, vmax: float) -> Any:
        slack = 0 if self.axis.get_scale() == "log" else 1e-9 * (vmax - vmin)
        inside = np.empty(0)
        for ticks in self._candidates(vmin, vmax):
            inside = ticks[(vmin - slack <= ticks) & (ticks <= vmax + slack)]
            if len(inside) and self._fits(inside, vmin, vmax):
                return inside
        return inside[:1]

    def nonsingular(self, v0: float, v1: float) -> tuple[float, float]:
        if self.axis.get_scale() != "log":
            return super().nonsingular(v0, v1)
        if not 0 < min(v0, v1) <= max(v0, v1) < np.inf:
            return 1, 10
        return (v0 / 2, v0 * 2) if v0 == v1 else (v0, v1)

    def _candidates(self, low: float, high: float) -> Iterator[np.ndarray]:
        """Sets of ticks from `low` to `high`: the preferred ones, then from the densest to the sparsest."""
        yield self._preferred
        if self.axis.get_scale() == "log" and high > 6 * low:
            powers = np.arange(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
            if high < 200 * low:
                yield from (np.outer(10.0**powers, steps).ravel() for steps in ([1, 2, 5], [1, 3]))
            yield from (10.0 ** powers[powers % stride == 0] for stride in (1, 2, 3, 5, 10, 20, 50, 100))
        for bins in (8, 6, 5, 4, 3, 2, 1):
            yield np.asarray(MaxNLocator(bins, steps=[1, 2, 5, 10], integer=self._whole).tick_values(low, high))

    def _fits(self, ticks: np.ndarray, low: float, high: float) -> bool:
        """Whether the labels of these ticks stay clear of each other, by an estimate of their sizes in ems."""
        is_log = self.axis.get_scale() == "log"
        *places, first, last = (np.log if is_log else np.asarray)([*ticks, low, high])
        ems = np.full(len(ticks), 1.8)
        if self.axis.axis_name == "x":
            parts = _mantissas_and_powers(list(ticks), is_log)
            only_powers = all(digits == "1" for digits, _ in parts)
            lengths = []  # in digits
            for digits, power in parts:
                if power is None:
                    lengths.append(float(len(digits)))
                else:
                    mantissa = 0 if only_powers else len(digits) + 1.2
                    lengths.append(mantissa + 2 + 0.8 * len(str(power)))
            ems = _DIGIT_EMS * np.array(lengths) + 0.6
        gaps = np.diff(places) / (last - first) * _length(self.axis) / self.axis.majorTicks[0].label1.get_fontsize()
        return bool((gaps >= (ems[1:] + ems[:-1]) / 2).all())
