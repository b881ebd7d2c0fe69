"""`isacsim run` and `isacsim report`."""

import contextlib
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from isacsim.cli import interrupts
from isacsim.cli.numbers import number, whole_number
from isacsim.common.errors import IsacsimError, warn

if TYPE_CHECKING:
    from isacsim.results.result import Result

Mat = Annotated[bool, Option("--mat", help="Also write the summary as summary.mat.")]


def run(
    scenario: Annotated[
        Path | None, Argument(help="A TOML file, or a results folder to resume. By default, the built-in scenario.")
    ] = None,
    out: Annotated[Path | None, Option(metavar="DIR", help="The results folder; a run on it resumes.")] = None,
    precoder: Annotated[
        list[str] | None, Option(metavar="NAME", help="A name or module:Class. Repeat it, or list A,B, to compare.")
    ] = None,
    trials: Annotated[int | None, Option(metavar="N", parser=whole_number, help="How many trials.")] = None,
    seed: Annotated[int | None, Option(metavar="N", parser=whole_number, help="The seed of all randomness.")] = None,
    settings: Annotated[
        list[str] | None, Option("--set", metavar="KEY=VALUE", help="Change a key. KEY=A,B,C or KEY=0:5:20 sweeps it.")
    ] = None,
    precision: Annotated[
        float | None, Option(metavar="X", parser=number, help="Stop once each MSE is known to within this fraction.")
    ] = None,
    workers: Annotated[int, Option(metavar="N", parser=whole_number, help="Local processes.")] = 1,
    scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask cluster.")] = None,
    mat: Mat = False,
    arrays: Annotated[bool, Option("--arrays", help="Also write each row's channel and beams to arrays.h5.")] = False,
) -> None:
    """Simulate a scenario, print its summary and write a results folder."""
    from isacsim.api import load_study, simulate
    from isacsim.cli.overrides import parse_overrides, split_at_commas
    from isacsim.results.identity import default_folder
    from isacsim.simulation.activity import doing_here, forget_here
    from isacsim.study.scenario_file import DEFAULT_SCENARIO

    precoders = [name for names in precoder or () for name in list(split_at_commas(names)) or [names]]
    flags = {"precoders": precoders or None, "trials": trials, "seed": seed, "precision": precision}
    overrides = parse_overrides(settings or ())
    for key, value in flags.items():
        if value is not None:
            if overrides.get(key, value) not in (value, *(precoders if len(precoders) == 1 else ())):
                flag = "--precoder" if key == "precoders" else f"--{key}"
                warn(f"--set {key}={overrides[key]} has no effect beside {flag}.")
            overrides[key] = value
    here, path = Path.cwd(), scenario or DEFAULT_SCENARIO  # before any code of the user's can change it
    study = load_study(path, overrides)
    with contextlib.chdir(here):
        out = out or (path if path.expanduser().is_dir() else default_folder(study, path.stem))
    folder = here / out.expanduser()
    interrupts.current.advice = f"Finished trials are in {out}; the same command resumes."
    interrupts.current.where, interrupts.current.clean_up = doing_here, forget_here
    result = simulate(study, workers=workers, scheduler=scheduler, out=folder, arrays=arrays, progress=True)
    _print_summary(result)
    print(f"Report: {out / _finished(result, folder, mat)}")
    statuses = result.trials["status"]
    if set(statuses) - {"infeasible"} == {"error"}:
        first = result.trials.loc[statuses == "error", "message"].iloc[0]
        raise IsacsimError(f"Every trial that was attempted failed. The first: {first}")


def report(
    folder: Annotated[Path, Argument(metavar="DIR", help="A results folder.")],
    mat: Mat = False,
    out: Annotated[Path | None, Option(metavar="DIR", help="Write there, and leave the results folder alone.")] = None,
    statistic: Annotated[str | None, Option(metavar="NAME", help="auto, mean or median; by default the run's.")] = None,
) -> None:
    """Print the summary of a results folder, and write its report and figures anew."""
    from isacsim.report.page import write_report
    from isacsim.results.result import load_results

    result, out = load_results(folder).showing(statistic), out or folder
    _print_summary(result)
    try:
        page = write_report(result, out, mat)
    except OSError as error:
        warn(f"Could not write the report to {out}: {error.strerror or error}. Name another folder with --out DIR.")
    else:
        print(f"Report: {out / page.name}")


def _print_summary(result: "Result") -> None:
    from isacsim.report.tables import print_summary

    print_summary(result)


def _finished(result: "Result", folder: Path, mat: bool) -> str:
    """Write `summary.mat` if it is wanted, and return the name that the report got."""
    from isacsim.results.own_files import OwnFiles
    from isacsim.results.result import summary_file
    from isacsim.results.store import writing_to

    with writing_to(folder):
        files = OwnFiles(folder)
        if mat:
            files.write("summary.mat", summary_file(result.summary, ".mat"))
        return files.place("report.html").name
