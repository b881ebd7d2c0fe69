"""The patterns of one trial, kept so that a report can draw them. Plain JSON data (docs/reference.md)."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from isacsim.common.units import RealArray
from isacsim.link.transmission import subband_beams
from isacsim.results.columns import Snapshot
from isacsim.sensing.patterns import angular_profile, azimuth_grid, beampattern
from isacsim.simulation.images import add_range_angle, add_range_doppler, decibels
from isacsim.simulation.trial import Trial
from isacsim.study.description import describe


def new_snapshot(trial: Trial, point: dict[str, Any]) -> Snapshot:
    """Where the users, the target and any limits were, with no curves yet."""
    limits: Snapshot = {}
    if trial.scenario.limits:
        limits = {
            "limits": describe(trial.scenario.limits),
            "elevation_deg": float(trial.target.prior.mean_elevation_deg),
        }
    return limits | {
        "trial": trial.index,
        "point": point,
        "azimuth_deg": np.round(_grid(trial), 4).tolist(),
        "user_azimuth_deg": np.round(trial.user_azimuth_deg, 3).tolist(),
        "target_azimuth_deg": np.round(trial.target.azimuth_deg[:1000], 3).tolist(),
        "beampattern_dbm": {},
        "estimated_profile_db": {},
    }


def add_curves(snapshot: Snapshot, trial: Trial) -> None:
    """Add the beampattern of a trial's design and, if a response was estimated, its angular profile.

    With subcarriers, add its image over range too.
    """
    label, array, target = trial.row["precoder"], trial.scenario.base_station.tx_array, trial.target
    if trial.design:
        pattern = beampattern(
            np.hstack(list(subband_beams(trial.design))), array, _grid(trial), target.prior.mean_elevation_deg
        )
        snapshot["beampattern_dbm"][label] = decibels(pattern)
    response: Any = trial.estimate and trial.estimate.response
    if response is not None and np.shape(response) == target.response.shape:
        snapshot["estimated_profile_db"][label] = _profile(response, trial)
        if "true_profile_db" not in snapshot:
            snapshot["true_profile_db"] = _profile(target.response, trial)
        add_range_angle(snapshot, trial, response)
    elif trial.estimate and {"range", "velocity"} <= trial.estimate.unknowns.keys():
        add_range_doppler(snapshot, trial, trial.estimate)


def snapshot_of(trials: Sequence[Trial], point: dict[str, Any]) -> Snapshot:
    """The snapshot of several precoders in the same trial."""
    snapshot = new_snapshot(trials[0], point)
    for trial in trials:
        add_curves(snapshot, trial)
    return snapshot


def _grid(trial: Trial) -> RealArray:
    """The azimuths in degrees at which patterns are kept."""
    grid = azimuth_grid(trial.scenario.site.tx_array, trial.scenario.site.rx_array)
    return grid if len(grid) <= 1801 else np.linspace(-90, 90, 1801)


def _profile(response: Any, trial: Trial) -> list[float]:
    """The angular profile of a response, in dB."""
    site, elevation_deg = trial.scenario.site, trial.target.prior.mean_elevation_deg
    return decibels(angular_profile(np.asarray(response), site.tx_array, site.rx_array, _grid(trial), elevation_deg))
