"""The images over range that a snapshot keeps of an OFDM trial."""

import math
from typing import Any

import numpy as np

from isacsim.common.blocks import blocks
from isacsim.common.linalg import abs2, column_dot, column_power
from isacsim.common.units import ComplexArray, RealArray, to_db
from isacsim.results.columns import Snapshot
from isacsim.sensing.echo import Estimate
from isacsim.sensing.maps import SHIFTS, DelayDopplerMap
from isacsim.sensing.patterns import entries_for
from isacsim.simulation.trial import Trial

_MOST_PIXELS = 128  # along an axis
_MARGIN_CELLS = 6  # around an extended target


def add_range_doppler(snapshot: Snapshot, trial: Trial, estimate: Estimate) -> None:
    """Add the range-Doppler map in dB over the noise, at its best azimuth, with the truth and the estimates."""
    echo, target, label = trial.echo, trial.target, trial.row["precoder"]
    if not (echo and echo.models and trial.scenario.frame.is_wideband and set(SHIFTS) <= set(echo.models[0].names)):
        return
    model = echo.models[0].whole or echo.models[0]
    likelihood, axes = DelayDopplerMap(echo, model, model.grids), [model.names.index(name) for name in SHIFTS]
    heights = np.moveaxis(likelihood.heights(echo.samples), axes, (0, 1))
    image = heights.reshape(*heights.shape[:2], -1).max(axis=-1) / echo.noise
    ranges, image = _pooled(likelihood.grids[axes[0]], image)
    velocities, turned = _pooled(likelihood.grids[axes[1]], image.T)
    parts = trial.scenario.target.parts()
    entry = snapshot.setdefault(
        "range_doppler",
        {
            "range_m": _rounded(ranges),
            "velocity_mps": _rounded(velocities),
            "truth": _pairs(target.range_m, target.velocity_mps) if parts else [],
            "names": [part.rcs_model or f"target {index + 1}" for index, part in enumerate(parts)],
            "snr_db": {},
            "estimates": {},
        },
    )
    entry["snr_db"][label] = decibels(turned.T, digits=1)
    entry["estimates"][label] = _pairs(*(estimate.unknowns[name] for name in SHIFTS))


def add_range_angle(snapshot: Snapshot, trial: Trial, response: ComplexArray) -> None:
    """Add an estimated response's image over range and azimuth: |b^H G a|^2 after undoing each range's delay."""
    frame, site, target = trial.scenario.frame, trial.scenario.site, trial.target
    if not frame.is_wideband:
        return
    margin = _MARGIN_CELLS * frame.range_cell_m
    nearest, farthest = max(np.min(target.range_m) - margin, 0), min(np.max(target.range_m) + margin, frame.max_range_m)
    ranges, azimuths = np.linspace(nearest, farthest, _MOST_PIXELS // 2), np.linspace(-90, 90, 181)
    undo_delay, parts = np.exp(-frame.range_rates * ranges).T / frame.subcarriers, []
    for angles in blocks(azimuths, entries_for(response)):
        elevation_deg = target.prior.mean_elevation_deg
        tx, rx = site.tx_array.steering(angles, elevation_deg), site.rx_array.response(angles, elevation_deg)
        seen = undo_delay @ column_dot(rx, response @ tx)
        parts.append(abs2(seen) / (column_power(tx) * column_power(rx) * response[0].size))
    axes = {"range_m": _rounded(ranges), "azimuth_deg": _rounded(azimuths)}
    entry = snapshot.setdefault(
        "range_angle", axes | {"truth": _pairs(target.range_m, target.azimuth_deg), "gain_db": {}}
    )
    entry["gain_db"][trial.row["precoder"]] = decibels(np.hstack(parts), digits=1)


def _pooled(places: RealArray, image: RealArray) -> tuple[RealArray, RealArray]:
    """Shrink an image to at most 128 rows, each the maximum of some, so that no peak is lost; with their places."""
    each = math.ceil(len(places) / _MOST_PIXELS)
    starts = np.arange(0, len(places), each)
    return places[starts] + (each - 1) / 2 * (places[1] - places[0]), np.maximum.reduceat(image, starts)


def _pairs(first: Any, second: Any) -> list[list[float]]:
    """Up to 1,000 points [first, second], as JSON data."""
    return _rounded(np.column_stack(np.broadcast_arrays(first, second))[:1000])


def _rounded(values: RealArray) -> list[Any]:
    return np.round(values, 4).tolist()


def decibels(power: RealArray, digits: int = 2) -> list[Any]:
    """Linear powers in dB, rounded, as JSON data."""
    return np.round(to_db(np.clip(power, 1e-99, 1e99)), digits).tolist()
