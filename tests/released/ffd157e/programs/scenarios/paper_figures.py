"""The figures of reproduce_paper.py."""

from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from isacsim import save_figure
from isacsim.report.style import COLUMN_INCHES, finish, journal_style, series_style

ORDER = ["ipm", "r-ipm", "bal", "r-bal", "r-dual", "bal, fixed step", "r-bal, fixed step"]


def plot_objective(solves: pd.DataFrame, axis: str, stem: Path) -> None:
    with journal_style():
        figure = Figure(figsize=COLUMN_INCHES, layout="constrained")
        ax, entries = figure.subplots(), []
        for name, rows in solves.dropna(subset="objective").groupby("precoder", sort=False):
            entries.append(
                (ax.plot(rows.groupby(axis)["objective"].mean(), **series_style(ORDER.index(name)))[0], name)
            )
        powers = solves.groupby(axis)["power_dbm"].first()
        ax.set_xticks(powers.index, [f"{size}\n{power:g}" for size, power in powers.items()])
        ax.set_ylim(0, 1.1 * ax.get_ylim()[1])
        finish(ax, f"{axis.capitalize()}, and below them the power (dBm)", "Mean objective, tr(R⁻¹) (1/mW)", entries)
        save_figure(figure, stem)


def plot_convergence(steps: pd.DataFrame, stem: Path) -> None:
    """Values below 1e-12, such as R-Dual's zero violation, are drawn there. An interior-point solve is one marker."""
    with journal_style():
        figure = Figure(figsize=(7, 3.1), layout="constrained")
        quantities = {"excess": "Relative gap of the best feasible beams", "violation": "Constraint violation"}
        for ax, (column, label) in zip(figure.subplots(1, 2), quantities.items(), strict=True):
            entries = []
            for name, rows in steps.groupby("precoder", sort=False):
                style = series_style(ORDER.index(name), markevery=[-1])
                entries.append((ax.loglog(rows["time_s"], rows[column].clip(lower=1e-12), **style)[0], name))
            finish(ax, f"Time (s), at {steps['power_dbm'].iloc[0]} dBm", label, entries)
        save_figure(figure, stem)
