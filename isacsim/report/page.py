"""Writing summary.csv, the figures and one self-contained report.html."""

import base64
import itertools
import json
import os
import unicodedata
from pathlib import Path

import jinja2

from isacsim.report.plots import Plot, supported_plots
from isacsim.report.style import column_axes, figure_files, settle
from isacsim.report.tables import summary_tables
from isacsim.results.own_files import OwnFiles
from isacsim.results.result import Result, summary_file
from isacsim.study.study import Statistic

_MOST_TABLE_ROWS = 500


def write_report(
    result: Result, folder: str | os.PathLike[str], mat: bool = False, statistic: Statistic | None = None
) -> Path:
    """Write `summary.csv`, the figures and a self-contained `report.html`.

    A file that isacsim did not write, or that was edited since, is left alone: the new one is `NAME.isacsim.EXT`.

    Args:
        result: The run, or a part of it from `Result.where`.
        folder: Where to write; it is created if need be. Each figure goes to `figures/` as PDF, PNG and CSV.
        mat: Whether to write `summary.mat` too. One from an earlier report is always brought up to date.
        statistic: "mean", "median", or "auto" for means unless one cannot be trusted. By default the run's.

    Returns:
        The path of `report.html`.
    """
    result = result.showing(statistic)
    folder = Path(folder).expanduser()
    folder.mkdir(parents=True, exist_ok=True)
    files = OwnFiles(folder)
    files.write("summary.csv", summary_file(result.summary, ".csv"))
    if mat or files.has("summary.mat"):
        files.write("summary.mat", summary_file(result.summary, ".mat"))
    figures = []
    names: set[str] = set()
    for index, (model, part) in enumerate(result.by_target().items()):
        for plot in supported_plots(part):
            if model:
                plot = plot._replace(name=f"{plot.name}_{index}", caption=f"{model} target. {plot.caption}")
            plot = plot._replace(name=_unused(plot.name, names))
            figures.append((plot, _saved(plot, part, files)))
    unusual = result.trials[result.trials["message"] != ""]
    messages = unusual.groupby(["precoder", "status", "message"], sort=False).size().nlargest(20)
    loader = jinja2.FileSystemLoader(Path(__file__).parent)
    page = (
        jinja2.Environment(loader=loader, autoescape=True)
        .get_template("page.html")
        .render(
            run=result.run,
            tables=summary_tables(result),
            most_rows=_MOST_TABLE_ROWS,
            figures=figures,
            messages=list(messages.items()),
            scenario=json.dumps(result.run["scenario"], indent=2, ensure_ascii=False),
        )
    )
    return files.write("report.html", page.encode(errors="replace"))


def _unused(name: str, taken: set[str]) -> str:
    """`name`, with a number if needed to differ from those `taken` even ignoring letter case. Adds it to `taken`."""

    def folded(text: str) -> str:
        return unicodedata.normalize("NFD", text).casefold()

    numbered = (f"{name}-{number}" for number in itertools.count(2))
    name = next(each for each in itertools.chain([name], numbered) if folded(each) not in taken)
    taken.add(folded(name))
    return name


def _saved(plot: Plot, result: Result, files: OwnFiles) -> str:
    """Draw and save a figure, and return its PNG in base64."""
    ax = column_axes()
    plot.draw(result, ax)
    settle(ax)
    contents = figure_files(ax, numbers=True)
    for suffix, content in contents.items():
        files.write(f"figures/{plot.name}.{suffix}", content)
    return base64.b64encode(contents["png"]).decode()
