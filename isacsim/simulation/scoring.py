"""Comparing a frame's outcome with the truth: the columns on sensing and on communication."""

from collections.abc import Sequence

import numpy as np

from isacsim.common.errors import InputError, explain
from isacsim.common.linalg import abs2
from isacsim.common.units import to_db
from isacsim.link.reception import Reception, error_rates
from isacsim.link.transmission import AnyDesign, Transmission, subbands_of
from isacsim.nodes.targets.truth import DrawnTarget
from isacsim.results.columns import Row
from isacsim.sensing.echo import Estimate
from isacsim.simulation.frame import FrameRecord
from isacsim.simulation.world import World
from isacsim.statistics.sample import SOLVED

_ROUNDING = 1e-7  # the relative error of an SINR that is computed again from the beams
MISSED_OFF_CENTRE = "the SINR thresholds hold only on each sub-band's middle subcarrier"


def score_frame(world: World, record: FrameRecord, constraint_tolerance: float) -> Row:
    """The columns beyond the design's. A frame that failed, or whose scoring fails, has the status `error`."""
    if record.error is not None:
        return {"status": "error", "message": record.error}
    design, sent, estimate, row = record.design, record.transmission, record.estimate, Row()
    if design is None or sent is None or estimate is None:
        return row
    try:
        row |= _sensing(world.target, design, sent, estimate)
        notes = [world.target.cause_of_outliers(sent, estimate)] if row.get("outlier") else []
        if record.receptions:
            row |= _communication(world, design, sent, record.receptions, constraint_tolerance)
            if row["outage"] and _is_missed_off_centre(world, record):
                notes.append(MISSED_OFF_CENTRE)
        if any(notes):
            row["message"] = "; ".join(filter(None, [record.design_columns.get("message"), *notes]))
    except (Exception, SystemExit) as error:  # a target may be the user's own
        row |= {"status": "error", "message": explain(error)}
    return row


def _is_missed_off_centre(world: World, record: FrameRecord) -> bool:
    """Whether a user's outage can only come from the subcarriers for which the beams were not designed."""
    frame, is_known = world.scenario.frame, world.scenario.base_station.csi_nmse_db is None
    return frame.is_wideband and frame.design_for == "centre" and is_known and record.design_columns["status"] in SOLVED


def _sensing(target: DrawnTarget, design: AnyDesign, sent: Transmission, estimate: Estimate) -> Row:
    """The Cramér-Rao bounds, the estimate's squared errors, and what it says of itself."""
    figures = target.figures(design, sent, estimate)
    missing = [name for name, value in figures.items() if name.endswith("mse") and not np.isfinite(value)]
    if missing:
        raise InputError(f"The estimator gave no finite estimate of this {target.kind} target, for {missing[0]}.")
    azimuths_deg = np.ravel(estimate.azimuth_deg)
    return figures | {
        "bayesian_bound": estimate.bayesian_bound,
        "estimated_azimuth_deg": azimuths_deg[0] if len(azimuths_deg) == 1 and not estimate.detection else np.nan,
        "estimated_spread_deg": estimate.spread_deg,
    }


def _communication(
    world: World, design: AnyDesign, sent: Transmission, receptions: Sequence[Reception], constraint_tolerance: float
) -> Row:
    """What the users got on the true channel. For a user's SINR, each power is first summed over the band."""
    users = world.scenario.users
    # The power that each user receives from each stream, [subcarriers, users, streams].
    powers = abs2(world.channel.conj().mT @ sent.beams).reshape(-1, len(users), sent.beams.shape[-1])
    signal = powers.diagonal(axis1=1, axis2=2).copy()
    powers[:, range(len(users)), range(len(users))] = 0
    interference_and_noise = powers.sum(axis=-1) + np.array([user.noise for user in users]) / sent.frame.subcarriers
    sinr = signal.sum(axis=0) / interference_and_noise.sum(axis=0)
    sum_rate = np.log2(1 + signal / interference_and_noise).sum(axis=1).mean()
    thresholds, allowance = subbands_of(design)[0].problem.sinr, 1 + design.slack(constraint_tolerance) + _ROUNDING
    ber, bler = error_rates(sent, receptions)
    return {
        "min_sinr_db": to_db(sinr.min()),
        "measured_min_sinr_db": to_db(min(reception.measured_sinr for reception in receptions)),
        "outage": np.mean(sinr * allowance < thresholds),
        "sum_rate": sum_rate,
        "energy_efficiency": sum_rate / world.scenario.base_station.consumed_w(design.power),
        "ber": ber,
        "bler": bler,
    }
