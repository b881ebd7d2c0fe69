"""`isacsim solve`."""

from __future__ import annotations

import copy
import json
import math
import os
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Argument, Option

from isacsim.cli.numbers import whole_number
from isacsim.common.errors import InputError, IsacsimError, explain, printable
from isacsim.common.numerals import with_plain_minus

if TYPE_CHECKING:
    from isacsim.beamforming.problem import BeamformingProblem
    from isacsim.files import ChannelFile
    from isacsim.precoders.base import Precoder

_FIELDS = ("status", "objective", "lower_bound", "gap", "sinr_db", "power_dbm", "minimum_power_dbm", "iterations")
_SAVED = ("user_beams", "sensing_beams", *_FIELDS)
_EXIT_CODES = {"error": 1, "infeasible": 3}
_AXES_HELP = "A name for each axis, as in draw,user,-,antenna,path; or sionna-cir, sionna-ofdm, deepmimo, quadriga."
_GAIN_HELP = "A power gain on the whole channel; for DeepMIMO, 10 log10 of its FFT size."


def solve(
    channel_file: Annotated[Path, Argument(help=".npy, .npz, .mat, .h5, .nc or text; user k receives h_k^H x.")],
    power_dbm: Annotated[str, Option(metavar="P", help="The transmit power budget.")],
    sinr_db: Annotated[str, Option(metavar="G", help="The SINR threshold, or one for each user: 10,12,8.")],
    noise_dbm: Annotated[str, Option(metavar="N", help="The users' noise, or one for each user.")],
    precoder: Annotated[
        list[str] | None, Option(metavar="NAME", help="r-dual by default; a name or module:Class, or several.")
    ] = None,
    per_antenna: Annotated[bool, Option("--per-antenna", help="Per-antenna power constraint of P / antennas.")] = False,
    variable: Annotated[str | None, Option(metavar="NAME", help="The array to read, if there are several.")] = None,
    axes: Annotated[str | None, Option(metavar="NAMES", help=_AXES_HELP)] = None,
    layout: Annotated[str | None, Option(help="antennas-by-users, or users-by-antennas for y = Hx.")] = None,
    draw: Annotated[int, Option(metavar="I", parser=whole_number, help="Which draw, counted from 0.")] = 0,
    draw_axis: Annotated[str | None, Option(help="first or last: the axis that holds the draws.")] = None,
    complex_parts: Annotated[str | None, Option(help="For a real array: interleaved, halves or none.")] = None,
    out: Annotated[Path | None, Option(metavar="FILE", help="Write the beams to a .mat or .npz file.")] = None,
    as_json: Annotated[bool, Option("--json", help="Print the result as one JSON object.")] = False,
    gain_db: Annotated[str, Option(metavar="G", help=_GAIN_HELP)] = "0",
) -> None:
    """Design the beams for a channel file, and certify how close to the optimum they are."""
    from isacsim.beamforming.problem import BeamformingProblem
    from isacsim.files import read_channel_file, save_beams
    from isacsim.precoders.registry import get_precoder

    names = [name.strip() for name in ",".join(precoder or ["r-dual"]).split(",")]
    solvers = {name: get_precoder(name) for name in list(filter(None, names)) or names}
    if out:
        _check_out(out, channel_file, len(solvers))
    file = read_channel_file(
        channel_file, variable=variable, axes=axes, layout=layout, draw_axis=draw_axis, complex_parts=complex_parts
    )
    (gain,) = _linear("--gain-db", gain_db, 1)
    file.warn_of_reading(10 * math.log10(gain))
    channel = math.sqrt(gain) * file.draw(draw)
    users = channel.shape[1]
    (power,), sinr = _linear("--power-dbm", power_dbm, 1), _linear("--sinr-db", sinr_db, users)
    noise = _linear("--noise-dbm", noise_dbm, users)
    problem = BeamformingProblem(channel, power, sinr, noise, per_antenna=per_antenna)
    for solver in solvers.values():
        solver.check_problem(problem.criterion, per_antenna)
    heading = file.description
    if len(file.draws) > 1:
        heading += f"; draw {draw}"
    if gain != 1:
        heading += f"; a gain of {10 * math.log10(gain):g} dB"
    print(printable(heading), file=sys.stderr if as_json else sys.stdout)

    results = _designs(solvers, problem) if problem.is_feasible else dict.fromkeys(solvers, _infeasible(problem, file))
    first = next(iter(results.values()))
    if out and "user_beams" in first and first["status"] != "error":
        save_beams(out, {name: first[name] for name in _SAVED})
        first["out"] = str(out)
    _report(results, as_json)


def _check_out(out: Path, channel_file: Path, precoders: int) -> None:
    """Reject an `--out` file that cannot be written, or that would overwrite something, before solving."""
    from isacsim.files import check_beams_path

    if precoders > 1:
        raise InputError("--out holds the beams of one precoder. Name one in --precoder, or leave out --out.")
    written, read = os.path.expanduser(out), os.path.expanduser(channel_file)
    if os.path.exists(written) and os.path.exists(read) and os.path.samefile(written, read):
        raise InputError(f"--out {out} is the channel file, which would be lost. Name another file.")
    check_beams_path(out, _SAVED)


def _linear(flag: str, text: str, count: int) -> list[float]:
    """A flag's values in dB or dBm, converted to linear units. It may have one value, or `count` of them."""
    try:
        decibels = [float(part) for part in with_plain_minus(text).strip("[] ").replace(",", " ").split()]
    except ValueError:
        decibels = []
    if len(decibels) not in (1, count) or not all(abs(value) <= 300 for value in decibels):
        each = f", or one for each of the {count} users with commas between them" if count > 1 else ""
        raise InputError(f"{flag} should be one number from -300 to 300{each} (got {text!r}).")
    return [10 ** (value / 10) for value in decibels]


def _designs(solvers: dict[str, Precoder], problem: BeamformingProblem) -> dict[str, dict[str, Any]]:
    """Each precoder's beams and figures, with its duality gap measured against the optimal precoder's lower bound."""
    from isacsim.beamforming.infeasible import InfeasibleError
    from isacsim.common.units import to_db
    from isacsim.precoders.base import evaluated_design, reevaluated
    from isacsim.precoders.registry import optimal_precoder

    reference, bound = optimal_precoder(problem.criterion.target), None
    results: dict[str, dict[str, Any]] = {}
    for name, solver in solvers.items():
        try:
            design = reevaluated(evaluated_design(solver, copy.deepcopy(problem)), problem, solver)
        except InfeasibleError:
            message = f"the precoder {name} found no beams, although the power is enough."
            results[name] = _no_beams(problem.minimum_power, f"{message} Try --precoder {reference.name}.")
            continue
        except IsacsimError:
            raise
        except (Exception, SystemExit) as error:
            raise IsacsimError(f"The precoder {name} failed: {explain(error)}") from error
        if bound is None:
            bound = (design if reference == solver else reference.solve(problem)).lower_bound
        results[name] = design.figures_against(bound) | {
            "user_beams": design.user_beams,
            "sensing_beams": design.sensing_beams,
            "sinr_db": to_db(design.sinr).tolist(),
            "minimum_power_dbm": float(to_db(problem.minimum_power)),
        }
    return results


def _infeasible(problem: BeamformingProblem, file: ChannelFile) -> dict[str, Any]:
    """The result of an infeasible problem, with the power that the SINR thresholds would need.

    If the users' channels are linearly independent only through the file's rounding errors, that power is infinite.
    """
    from isacsim.files.precision import rounding_error, without_rounding

    needed, error = problem.minimum_power, rounding_error(file.sample)
    channel, users = without_rounding(problem.channel, error)
    if users and math.isinf(problem.replace(channel=channel, per_antenna=False).minimum_power):
        return _no_beams(
            math.inf,
            f"users {', '.join(map(str, users))} (counting from 0) are "
            f"{'parallel' if len(users) == 2 else 'parallel or linearly dependent'} to within the file's precision "
            f"({error:.0e}), so no power meets these SINR thresholds. Lower --sinr-db, or serve fewer of them.",
        )
    if math.isinf(needed):
        return _no_beams(
            needed, "no power meets these SINR thresholds on this channel. Lower --sinr-db, or serve fewer users."
        )
    # Rounded up, so that the figure is enough.
    enough, given = math.ceil(1e4 * math.log10(needed)) / 1e3, 10 * math.log10(problem.power)
    return _no_beams(
        needed, f"these SINR thresholds need {enough:.3f} dBm, not {given:g}. Raise --power-dbm or lower --sinr-db."
    )


def _no_beams(minimum_power: float, advice: str) -> dict[str, Any]:
    return {"status": "infeasible", "minimum_power_dbm": 10 * math.log10(minimum_power), "message": advice}


def _report(results: dict[str, dict[str, Any]], as_json: bool) -> None:
    """Print one result, or several under their precoders' names. Exit 1 for an error, and 3 where beams are missing."""
    failed = [result for result in results.values() if result["status"] in _EXIT_CODES]
    for complaint in dict.fromkeys(f"{result['status'].title()}: {result['message']}" for result in failed):
        print(printable(complaint), file=sys.stderr)
    if as_json:
        figures = {name: {field: result.get(field) for field in _FIELDS} for name, result in results.items()}
        print(_json(figures if len(figures) > 1 else next(iter(figures.values()))))
    else:
        print(*(_text(result, name if len(results) > 1 else "") for name, result in results.items()), sep="\n\n")
    if failed:
        raise typer.Exit(min(_EXIT_CODES[result["status"]] for result in failed))


def _json(result: dict[str, Any]) -> str:
    """Strict JSON, in which an infinite value is null."""
    return json.dumps(json.loads(json.dumps(result), parse_constant=lambda _: None))


def _text(result: dict[str, Any], precoder: str) -> str:
    """One result as aligned lines of name and value. Empty values are left out."""
    lines = {"precoder": precoder, "status": result["status"]}
    if "objective" in result:
        if result["message"]:
            lines["status"] += f" ({result['message']})"
        lines |= {
            "objective": f"{result['objective']:.6g} /mW, tr(R^-1)",
            "lower bound": f"{result['lower_bound']:.6g} /mW",
            "duality gap": "none" if math.isnan(result["gap"]) else f"{result['gap']:.1e}",
            "SINR": ", ".join(f"{value:.2f}" for value in result["sinr_db"]) + " dB",
            "power": f"{result['power_dbm']:.3f} dBm",
        }
    lines |= {"minimum power": f"{result['minimum_power_dbm']:.3f} dBm", "beams": result.get("out", "")}
    return "\n".join(f"{name:15}{printable(text)}" for name, text in lines.items() if text)
