import numpy as np
import pytest

from isacsim import Frame, InputError
from isacsim.link.transmission import Transmission
from tests.channels.helpers import assert_mean
from tests.support.hard_problems import rayleigh


@pytest.mark.parametrize("symbols", ["orthogonal", "gaussian", pytest.param("16qam", marks=pytest.mark.sionna)])
def test_orthogonal_sensing_streams_even_in_the_shortest_frame(symbols):
    streams, _ = Frame(11, symbols).fill(3, 8, np.random.default_rng(0))
    gram = streams @ streams.conj().T / 11
    assert gram[3:] == pytest.approx(np.eye(11)[3:], abs=1e-12)
    assert np.allclose(gram, np.eye(11)) == (symbols == "orthogonal")


@pytest.mark.parametrize("symbols", ["orthogonal", "gaussian"])
@pytest.mark.parametrize("sensing", ["orthogonal", "random"])
def test_the_data_does_not_depend_on_the_sensing_streams(symbols, sensing):
    few, many = (Frame(16, symbols, sensing).fill(2, count, np.random.default_rng(0))[0] for count in (0, 5))
    assert np.array_equal(few, many[:2])


def test_bad_frames():
    with pytest.raises(InputError, match="a length of 11 would do"):
        Frame(10).fill(3, 8, np.random.default_rng(0))
    with pytest.raises(InputError, match="carry no bits"):
        Frame(code_rate=0.5)
    with pytest.raises(InputError, match="did you mean '16qam'"):
        Frame(symbols="16qa")


@pytest.mark.parametrize("weakest", [1, 1e-6, 0])
def test_least_squares_and_its_bound_at_any_condition(weakest):
    rng = np.random.default_rng(0)
    beams = np.linalg.qr(rayleigh(rng, 4, 4)).Q * [1, 2, 1, weakest]
    sent, response = Transmission(Frame(8), beams, *Frame(8).fill(1, 3, rng)), rayleigh(rng, 5, 4)
    assert sent.inverse_trace == pytest.approx((2.25 + weakest**-2) / 8 if weakest else np.inf)
    lit = np.eye(4) if weakest else beams @ np.linalg.pinv(beams)
    assert sent.fit(response @ sent.samples) == pytest.approx(response @ lit, abs=1e-8)


@pytest.mark.parametrize("shift", [1, 2, -1, 5])
def test_a_doppler_shift_does_not_turn_orthogonal_streams_into_each_other(shift):
    count, frame = 10, Frame(64, subcarriers=200)
    streams, _ = frame.fill(4, count - 4, np.random.default_rng(3))
    assert streams @ streams.conj().mT == pytest.approx(np.broadcast_to(64 * np.eye(count), (200, count, count)))
    shifted = streams * np.exp(2j * np.pi * shift * np.arange(64) / 64)
    inside = (abs(shifted @ streams.conj().mT / 64) ** 2).sum(axis=-1).mean(axis=-1)
    assert_mean(inside, (count - 1) / 63)  # as for a random direction among those orthogonal to the stream itself


@pytest.mark.parametrize("subcarriers", [1, 3])
@pytest.mark.parametrize("symbols", ["orthogonal", "gaussian", "qpsk"])
def test_a_frame_without_users_holds_only_sensing_streams(symbols, subcarriers):
    streams, bits = Frame(8, symbols, subcarriers=subcarriers).fill(0, 3, np.random.default_rng(0))
    assert bits is None
    assert np.allclose(streams @ streams.conj().mT, 8 * np.eye(3))
