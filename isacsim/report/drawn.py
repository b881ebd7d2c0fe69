"""The numbers behind a figure, for those who draw it again in pgfplots or MATLAB."""

import weakref
from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from isacsim.common.errors import InputError

_kept: "weakref.WeakKeyDictionary[Axes, list[Mapping[str, Any]]]" = weakref.WeakKeyDictionary()


def keep_numbers(ax: Axes, curves: Iterable[Mapping[str, Any]]) -> None:
    """Record what is drawn on `ax`. Each curve maps column names to arrays, or to one value for all its points."""
    _kept.setdefault(ax, []).extend(curves)


def figure_numbers(figure: Figure | Axes) -> pd.DataFrame:
    """The numbers that isacsim's plot functions drew, in the units of the axes.

    Args:
        figure: An Axes, or a figure for all of its Axes.

    Returns:
        One row for each point. `curve` counts the curves from 1, and the columns after it say which each is.

    Raises:
        InputError: If no plot function of isacsim has drawn there.
    """
    drawn = [ax for ax in (figure.axes if isinstance(figure, Figure) else [figure]) if ax in _kept]
    if not drawn:
        raise InputError("No plot function of isacsim has drawn here, so there are no numbers to give.")
    curves = (curve for ax in drawn for curve in _kept[ax])
    tables = [pd.DataFrame({"curve": number, **curve}) for number, curve in enumerate(curves, start=1)]
    filled = [table for table in tables if len(table)]
    return pd.concat(filled, ignore_index=True) if filled else pd.DataFrame(columns=["curve"])
