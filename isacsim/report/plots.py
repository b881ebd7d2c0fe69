"""Which figures a run has the data for, and their captions."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from isacsim.report import curves, distributions, frontier, images, patterns
from isacsim.report.labels import ErrorScale, value_text
from isacsim.report.remarks import has_position
from isacsim.results.result import Result
from isacsim.statistics.sample import SOLVED

_BARS = "Bars are 95% intervals; an arrow is one with no end that the axis could show."


class Plot(NamedTuple):
    """A figure of the report: its file name, a function that draws a result on an Axes, and its caption."""

    name: str
    draw: Callable[..., Any]
    caption: str


def supported_plots(result: Result) -> Iterator[Plot]:
    """The figures that this run has the data for."""
    if not result.summary.empty:
        yield from (*_sensing_plots(result), *_snapshot_plots(result), *_other_plots(result))


def _is_swept(result: Result) -> bool:
    return any(len(values) > 1 for values in result.sweep.values())


def _sensing_plots(result: Result) -> Iterator[Plot]:
    """The figures of detection, and of the errors and bounds of each parameter that has a finite CRB."""
    trials, swept, scales = result.trials, _is_swept(result), ErrorScale.all_of(result)
    solved, statistic = trials[trials["status"].isin(SOLVED)], _statistic_caption(result)
    notes = ""
    if trials["bayesian_bound"].notna().any():
        notes += " An estimator with a prior is biased, and may beat the CRB."
    if result.summary["detected"].notna().any():
        least, most = (f"{100 * fraction:.3g}%" for fraction in result.summary["detected"].agg(["min", "max"]))
        notes += f" Errors are over the detected targets: {least if least == most else f'{least} to {most}'} of them."
        if swept:
            caption = "The fraction of the targets detected in the solved trials, and Marcum's Q with the CFAR loss."
            yield Plot("detection", curves.plot_detection, f"{caption} {_BARS}")
    for scale in (scale for scale in scales if np.isfinite(solved[f"{scale.prefix}crb"]).any()):
        prefix, name = scale.prefix, scale.quantity.name
        if swept:
            scaled = " Markers are the normalised MSE times that median." if result.shows_medians() else ""
            yield Plot(f"{prefix}mse", partial(curves.plot_mse, of=name), f"{statistic}{scaled} {_BARS}{notes}")
        if swept and scale == scales[0]:
            yield from _crb_plots(result, scale, f"{statistic} {_BARS}")
        caption = f"Each marker is one solved trial.{notes}"
        yield Plot(f"{prefix}mse_against_crb", partial(distributions.plot_mse_against_crb, of=name), caption)
    if swept and has_position(result):
        yield Plot("position_mse", curves.plot_position_error, f"Means over the solved trials. {_BARS}{notes}")


def _crb_plots(result: Result, scale: ErrorScale, caption: str) -> Iterator[Plot]:
    """The figures of the CRB alone, and of its trade-offs with the SINR threshold and the rate if those are swept."""
    yield Plot(f"{scale.prefix}crb", curves.plot_crb, caption)
    if len(result.sweep.get("users.sinr_db", ())) > 1 and not scale.prefix:
        yield Plot("tradeoff", curves.plot_tradeoff, f"What the users' SINR threshold costs the radar. {caption}")
    if frontier.loss_keys(result):
        yield Plot("frontier", frontier.plot_frontier, f"The mean rate that a higher CRB buys. {caption}")


def _statistic_caption(result: Result) -> str:
    """The sentence of a caption that says whether means or medians are drawn."""
    is_doubted = result.shows_medians("auto")
    if not result.shows_medians():
        warning = " Some cannot be trusted: see the table." if is_doubted else ""
        return f"Means over the solved trials.{warning}"
    why = ", as some means cannot be trusted" if is_doubted else ""
    return f"The median CRB of all trials, an unsolved one counting as infinite{why}."


def _snapshot_plots(result: Result) -> Iterator[Plot]:
    """The figures of the one trial whose patterns and images the run stored."""
    snapshot = result.snapshot
    if not snapshot:
        return
    where = "".join(f", {key} = {value_text(value)}" for key, value in snapshot["point"].items())
    origin = f"trial {snapshot['trial']}{where}"
    for label in list(snapshot.get("range_doppler", {}).get("snr_db", ()))[:1]:
        marks = "detections" if result.summary["tested_cells"].notna().any() else "estimates"
        caption = f"The echo of {label} in {origin}, at the best azimuth of each cell, with the truth and the {marks}."
        yield Plot("range_doppler", images.plot_range_doppler, caption)
    for label in list(snapshot.get("range_angle", {}).get("gain_db", ()))[:1]:
        yield Plot("range_angle", images.plot_range_angle, f"The target as estimated with {label} in {origin}.")
    if snapshot["beampattern_dbm"]:
        caption = f"The transmit beampattern at the target's elevation, in {origin}."
        yield Plot("beampattern", patterns.plot_beampattern, caption)
    if snapshot["estimated_profile_db"]:
        caption = f"The target as estimated from the echo of {origin}."
        yield Plot("angular_profile", patterns.plot_angular_profile, caption)


def _other_plots(result: Result) -> Iterator[Plot]:
    """The figures of the users' SINR, outage and bit errors, of energy efficiency, metrics and solve times."""
    trials, swept, sent = result.trials, _is_swept(result), f"over the trials that sent a frame. {_BARS}"
    if np.isfinite(trials["measured_min_sinr_db"]).any():
        caption = "Over all trials and sweep points. The worst of several noisy measurements lies a little low."
        yield Plot("sinr", distributions.plot_sinr, caption)
    if swept and (trials["outage"] > 0).any():
        yield Plot("outage", curves.plot_outage, f"On the true channel, {sent}")
    if swept and (trials["ber"] > 0).any():
        yield Plot("ber", curves.plot_ber, f"The mean {sent} Points without any error are not drawn.")
    if swept and result.summary["energy_efficiency"].notna().any():
        yield Plot("energy_efficiency", partial(_plot_metric, "energy_efficiency"), f"The mean {sent}")
    for name in result.metrics:
        if swept and np.isfinite(trials[name]).any():
            yield Plot(f"metric_{name}", partial(_plot_metric, name), f"A metric of your own: its mean {sent}")
    if trials["solve_s"].notna().any():
        caption = "Median, quartiles and range: from the channel matrix to the design, on one thread."
        yield Plot("solve_times", distributions.plot_solve_times, caption)


def _plot_metric(name: str, result: Result, ax: Any) -> Any:
    return curves.plot_metric(result, name, ax)
