"""What the figures over a swept key have in common: their curves, their axis, and the strip of unsolved trials."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from isacsim.common.errors import InputError
from isacsim.common.names import match_name
from isacsim.report.drawn import keep_numbers
from isacsim.report.labels import axis_label, brief_texts, is_number
from isacsim.report.layout import add_strip, make_room
from isacsim.report.series import as_columns, cut_into_series, draw_bars, draw_line, drawable, widen
from isacsim.report.style import axes_or_new, finish, restyled, say_why_empty
from isacsim.report.ticks import set_names, set_ticks
from isacsim.results.result import Result

ValuesOf = Callable[[pd.DataFrame], Any]  # gives what is drawn, from the summary's rows of one curve

_MOST_MARKERS = 25  # along one curve


class SweepPlot:
    """A figure over the swept key `x`, with a curve for each precoder and each setting of the other keys.

    Each call of `points` or `line` draws one quantity for all curves, and records it under `name` for the figure's
    CSV. `finish` then adds the ticks, the labels and the legend.
    """

    def __init__(self, result: Result, ax: Axes | None, x: str | None, is_log: bool = False) -> None:
        sweep = result.sweep
        if not sweep or (x and x not in sweep and not match_name(x, sweep)):
            raise InputError(
                f"This plot needs a sweep{f' over {x}' if x else ''}; the run has {list(sweep) or 'none'}."
            )
        if result.summary.empty:
            raise InputError("No trial has finished yet, so there is nothing to draw.")
        longest = max(sweep, key=lambda key: (len(sweep[key]) > 1, _are_numbers(sweep[key]), len(sweep[key])))
        self._key = x if x in sweep else match_name(x or longest, sweep) or longest
        self._values, table = sweep[self._key], result.summary
        places = table[self._key] if _are_numbers(self._values) else table[self._key].map(self._values.index)
        self._series, self.entries = cut_into_series(result, table, [key for key in sweep if key != self._key])
        self._series = [
            each._replace(rows=each.rows.loc[places[each.rows.index].sort_values().index]) for each in self._series
        ]
        self._places = [places[each.rows.index].to_numpy(float) for each in self._series]
        self._numbers = [{**each.setting, self._key: each.rows[self._key].to_numpy()} for each in self._series]
        self._is_log, self.is_empty = is_log, True
        self.ax = axes_or_new(ax)
        if is_log:
            self.ax.set_yscale("log")

    def points(self, name: str, estimates_of: ValuesOf, joined: bool = True) -> None:
        """Draw markers with error bars. `estimates_of` gives [3, points]: the values, and both ends."""
        for series, places, numbers in zip(self._series, self._places, self._numbers, strict=True):
            estimates = estimates_of(series.rows)
            numbers |= as_columns(name, estimates)
            if series.style:
                every = 1 + (len(places) - 1) // _MOST_MARKERS if joined else 1
                style = restyled(series.style, markevery=every, linestyle=series.style["linestyle"] if joined else "")
                self.ax.plot(places, self._shown(estimates[0]), **style)
                draw_bars(self.ax, places[::every], estimates[:, ::every], style["color"])

    def line(self, name: str, values_of: ValuesOf, **changes: Any) -> None:
        """Draw a line with no markers, unless `changes` to its style give one."""
        for series, places, numbers in zip(self._series, self._places, self._numbers, strict=True):
            numbers[name] = values = np.asarray(values_of(series.rows), float)
            if series.style and changes.get("marker"):
                self.ax.plot(places, self._shown(values), **series.style | changes)
            elif series.style:
                draw_line(self.ax, places, self._shown(values), series.style | changes)

    def finish(self, y_label: str, title: str = "", if_empty: str = "No trial sent a frame", span: float = 0) -> Axes:
        """Complete the axes. `title` heads the legend, and `span` is the least that a linear y axis covers.

        The text `if_empty` is shown if no point could be drawn.
        """
        ax, values = self.ax, self._values
        ax.update_datalim([(place, 1) for places in self._places for place in places], updatey=False)
        if not _are_numbers(values):
            make_room(ax, set_names(ax, brief_texts(values)))
        else:
            if (
                min(values) > 0
                and max(values) >= 16 * min(values)
                and not _is_evenly_spaced(values)
                and "_db" not in self._key
            ):
                ax.set_xscale("log")
            set_ticks(ax.xaxis, values, whole=all(isinstance(value, int) for value in values))
        set_ticks(ax.yaxis)
        widen(ax, "y", span)
        if self.is_empty:
            say_why_empty(ax, if_empty)
        self._show_unsolved()
        keep_numbers(ax, self._numbers)
        return finish(ax, axis_label(self._key), y_label, self.entries, title)

    def _shown(self, values: np.ndarray) -> np.ndarray:
        """The values with NaN for those that the axis cannot show. Clears `is_empty` if any is left."""
        shown = drawable(values, self._is_log)
        self.is_empty &= bool(np.isnan(shown).all())
        return shown

    def _show_unsolved(self) -> None:
        """Record each curve's percentage of unsolved trials, and draw it in a strip above the axes if any is not 0."""
        curves: list[tuple[np.ndarray, np.ndarray, Mapping[str, Any]]] = []
        for series, places, numbers in zip(self._series, self._places, self._numbers, strict=True):
            numbers["unsolved_percent"] = percent = unsolved_percent(series.rows)
            if series.style:
                curves.append((places, percent, series.style | {"markevery": 1 + (len(places) - 1) // _MOST_MARKERS}))
        if most := max(percent.max() for _, percent, _ in curves):
            strip, top = add_strip(self.ax, "Unsolved\n(%)"), next(top for top in (2, 10, 20, 50, 100) if top >= most)
            for places, percent, style in curves:
                strip.plot(places, percent, **style)
            strip.set(ylim=(-0.15 * top, 1.15 * top), yticks=[0, top // 2, top])


def unsolved_percent(rows: pd.DataFrame) -> np.ndarray:
    """The percentage of trials that were not solved, in each of these rows of the summary."""
    return (100 * (rows["trials"] - rows["solved"]) / rows["trials"]).to_numpy()


def _are_numbers(values: list[Any]) -> bool:
    return all(is_number(value) and np.isfinite(float(value)) for value in values)


def _is_evenly_spaced(values: list[float]) -> bool:
    """Whether the steps are about equal, but for a first value that was moved off zero."""
    steps = np.diff(sorted(values))
    return len(steps) > 1 and steps.max() <= 2 * steps.min()
