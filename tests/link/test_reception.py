"""What a receiver may know, and what it measures."""

from dataclasses import replace

import numpy as np
import pytest

import isacsim
from isacsim import Frame
from isacsim.link.modem import Modem
from isacsim.link.reception import Reception
from tests.support.models import small_scenario


class Orthogonal(isacsim.ChannelModel):
    def draw(self, layout, rng):
        return np.eye(4)[:, :2] + 0j


class WithoutPilots(isacsim.User):
    def receive(self, transmission, channel, rng, stream):
        reception = super().receive(transmission, channel, rng, stream)
        return Reception(reception.samples, reception.symbols, reception.gain)


class Matched(isacsim.Precoder):
    """Beams that leave each user interference from the others and from a sensing stream."""

    def solve(self, problem):
        beams = np.hstack([problem.channel, np.ones((problem.tx_antennas, 1))])
        beams = beams * np.sqrt(problem.power) / np.linalg.norm(beams)
        return isacsim.Design(problem, beams[:, :-1], beams[:, -1:])


@pytest.mark.sionna
@pytest.mark.parametrize("user", [isacsim.User, WithoutPilots])
def test_the_demapper_gets_the_expected_interference_and_noise(monkeypatch, user):
    given = []
    demodulate = Modem.demodulate
    monkeypatch.setattr(Modem, "demodulate", lambda *arguments: given.append(arguments[2]) or demodulate(*arguments))
    scenario = small_scenario(4, 2, frame=Frame(8, "qpsk", subcarriers=5, subband=3), precoder=Matched())
    trial = isacsim.replay(replace(scenario, users=[user(sinr_db=-9), user(sinr_db=-9, noise_dbm=3)]))
    powers = abs(np.einsum("nak,nas->kns", trial.channel.conj(), trial.transmission.beams)) ** 2
    for index, noise in enumerate([1, 10**0.3]):
        expected = (powers[index].sum(axis=1) + noise / 5) / powers[index, :, index] - 1
        assert given[0][index] == pytest.approx(np.tile(expected, 8))


@pytest.mark.sionna
def test_a_short_frame_has_the_block_error_rate_of_a_long_one():
    """On one subcarrier, this flat channel, SINR and codeword lose 19% of the blocks."""
    station, users = isacsim.BaseStation(isacsim.LinearArray(4), power_dbm=5.5), [isacsim.User(sinr_db=1.2)] * 2
    frame = Frame(6, "qpsk", code_rate=0.5, subcarriers=224, subband=224)
    rows = isacsim.simulate(isacsim.Scenario(station, users, channel=Orthogonal(), frame=frame), 35).trials
    assert rows["bler"].mean() == pytest.approx(0.19, abs=3 * np.sqrt(0.19 * 0.81 / 70))


@pytest.mark.parametrize("symbols", ["orthogonal", "gaussian"])
@pytest.mark.parametrize("power_dbm", [-3, 25])
def test_the_measured_sinr_has_no_bias_on_a_short_frame(symbols, power_dbm):
    """Limited by the noise, and by the interference."""
    frame = Frame(6, symbols, subcarriers=200, subband=130)
    scenario = small_scenario(4, 2, -30, frame, precoder=Matched(), power_dbm=power_dbm)
    metrics = {"first": lambda trial: trial.receptions[0].measured_sinr}
    rows = isacsim.simulate(replace(scenario, channel=Orthogonal()), 30, metrics=metrics).trials
    unit = 10 ** (power_dbm / 10) / 6  # the beams' squared norms are 1, 1 and 4, and each user hears 1 of the last
    assert abs(rows["first"].mean() - unit / (unit + 1)) < 4 * rows["first"].sem()
