"""Beams that are designed for a whole sub-band give the users their SINR on the true channel."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import isacsim
from isacsim import Frame
from isacsim.channels.subband import principal_component
from tests.support.hard_problems import rayleigh
from tests.support.models import NumpyRayleigh, untimed
from tests.support.ofdm import ofdm_scenario

FRAME = Frame(16, "gaussian", subcarriers=20, subband=8)  # the last sub-band is narrower
TARGETS = [isacsim.ExtendedTarget(azimuth_deg=-20), isacsim.PointTarget(azimuth_deg=-20, range_m=50, gain_db=0)]


@dataclass(frozen=True)
class Taps(isacsim.ChannelModel):
    """Three paths, over `spread` turns of phase from one subcarrier to the next."""

    spread: float = 0.008

    def draw(self, layout, rng):
        taps = rayleigh(rng, 3, layout.array.size, len(layout.users)) / 3**0.5
        turns = np.exp(-2j * np.pi * self.spread * np.outer(np.arange(layout.subcarriers), [0.3, 1, 2]))
        return np.tensordot(turns, taps, 1)


def scenario_for(target, frame=FRAME, channel=None, **station):
    return ofdm_scenario(target, 8, frame, channel=channel or Taps(), sinr_db=17, **station)


@given(st.integers(0, 10**6), st.integers(1, 9), st.integers(1, 5))
def test_the_principal_component_and_the_rest_add_up_to_the_mean_covariance(seed, subcarriers, antennas):
    channel = rayleigh(np.random.default_rng(seed), subcarriers, antennas, 2)
    principal, errors = principal_component(channel)
    mean = np.einsum("sik,sjk->kij", channel, channel.conj()) / subcarriers
    assert np.einsum("ik,jk->kij", principal, principal.conj()) + errors == pytest.approx(mean)
    assert (abs(principal) ** 2).sum(axis=0) == pytest.approx(np.linalg.eigvalsh(mean)[:, -1])


@pytest.mark.parametrize("target", TARGETS, ids=["extended", "point"])
def test_every_precoder_gives_the_threshold_or_is_violated(target):
    names = ["r-dual", "zf", "zf-optimal", "min-power", "max-echo", "beampattern", "max-min-rate", "robust"]
    rows = isacsim.simulate(scenario_for(target), 2, precoders=names).trials
    if target.kind == "extended":  # those two light only a few directions, so no response can be estimated
        rows = rows[~rows["precoder"].isin(["max-echo", "beampattern"])]
    assert set(rows["status"]) == {"optimal", "feasible"}
    assert (rows["min_sinr_db"] >= 17 - 1e-6).all()
    assert (rows["outage"] == 0).all()
    assert rows.loc[rows["precoder"] == "r-dual", "min_sinr_db"].max() < 17.5  # the margin wastes little


def test_a_precoder_that_ignores_the_variation_is_violated():
    rows = isacsim.simulate(scenario_for(TARGETS[0]), 1, precoders=["r-bal"]).trials
    assert (rows["status"][0], rows["outage"][0] > 0) == ("violated", True)


@pytest.mark.parametrize("target", TARGETS, ids=["extended", "point"])
def test_a_design_for_the_centre_misses_and_is_warned_of(target):
    with pytest.warns(isacsim.IsacsimWarning, match=r'In 2 of 2 rows a user misses .* Set it to "subband"'):
        centre = isacsim.simulate(scenario_for(target, replace(FRAME, design_for="centre")), 2).trials
    whole = isacsim.simulate(scenario_for(target), 2).trials
    assert (centre["min_sinr_db"] < 16.5).all()
    assert centre["message"].str.contains("middle subcarrier").all()
    assert whole["objective"].between(0.9 * centre["objective"], 1.5 * centre["objective"]).all()


@pytest.mark.parametrize("channel", [NumpyRayleigh(), Taps()], ids=["flat", "one subcarrier each"])
def test_without_variation_both_designs_are_the_same(channel):
    frame = FRAME if isinstance(channel, NumpyRayleigh) else replace(FRAME, subband=1)
    frames = frame, replace(frame, design_for="center")
    scenarios = [scenario_for(TARGETS[1], own, channel, csi_nmse_db=-25) for own in frames]
    whole, centre = (untimed(isacsim.simulate(scenario, 2).trials) for scenario in scenarios)
    assert whole.equals(centre)


def test_a_short_frame_still_holds_a_point_targets_streams():
    """Two users and one target took at most six symbols before, however many antennas there are."""
    trial = isacsim.replay(scenario_for(TARGETS[1], replace(FRAME, length=6)))
    assert (trial.row["status"], trial.design.subbands[0].problem.solvable.rank) == ("optimal", 8)


def test_too_much_variation_is_named_as_the_cause():
    with pytest.warns(isacsim.IsacsimWarning, match="varies too much within a sub-band.*lower frame.subband"):
        rows = isacsim.simulate(ofdm_scenario(TARGETS[1], 4, FRAME, channel=Taps(0.1), sinr_db=14), 2).trials
    assert set(rows["status"]) == {"infeasible"}


def test_robust_keeps_its_outage_on_a_selective_channel():
    scenario = scenario_for(TARGETS[1], csi_nmse_db=-25)
    outage = isacsim.simulate(scenario, 40, precoders=[isacsim.RobustPrecoder(outage=0.1)]).trials["outage"]
    assert outage.mean() <= 0.1 + 3 * (0.1 * 0.9 / 80) ** 0.5
