"""Files that read without an error as another channel than was meant: scaled, with brackets, or partly empty."""

import json
import re
import shlex
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import isacsim
from isacsim import InputError
from isacsim.cli import main
from isacsim.files import load_channel, read_channel_file
from tests.support.channel_files import cell, numbered, outcome

pytestmark = pytest.mark.filterwarnings("error")

NULLS = [*range(6), 32, *range(59, 64)]  # the guards and the centre of a Wi-Fi channel


def solve(capsys, path, *flags):
    capsys.readouterr()
    with pytest.raises(SystemExit) as exited, warnings.catch_warnings(action="always"):
        main(["solve", str(path), "--power-dbm=30", "--sinr-db=10", "--noise-dbm=-94", "--json", *flags])
    return exited.value.code, *capsys.readouterr()


def run(channel, antennas, subcarriers):
    scenario = isacsim.Scenario(
        isacsim.BaseStation(isacsim.LinearArray(antennas), power_dbm=30),
        [isacsim.User(sinr_db=10, noise_dbm=-94)],
        channel=channel,
        frame=isacsim.Frame(subcarriers=subcarriers, length=16),
    )
    return isacsim.simulate(scenario, trials=1).trials.iloc[0]


def options_in(message):
    flags = shlex.split(re.search(r"leave them out, give (.*?)\. In a frame", message)[1])
    return {flag[2:]: value for flag, value in zip(flags[::2], flags[1::2], strict=True)}


def test_deepmimos_scale_is_announced_and_its_cure_gives_the_physical_power(save, capsys):
    path = save(".npy", np.full((1, 1, 4, 12), 1e-5j / np.sqrt(512)))  # a path loss of 100 dB
    needed_dbm = pytest.approx(10 - 94 + 100 - 10 * np.log10(4), abs=0.005)

    _, warning = outcome(run, isacsim.FileChannel(path, axes="deepmimo"), 4, 12)
    gain_db = re.search(r"FFT size.*--gain-db ([\d.]+) for its default of 512", warning)[1]
    assert "FFT size" in outcome(load_channel, path, axes="deepmimo")[1]
    code, _, err = solve(capsys, path, "--axes=deepmimo")
    assert code == 3
    assert re.search("Warning: .*FFT size", err)

    row, warning = outcome(run, isacsim.FileChannel(path, axes="deepmimo", gain_db=gain_db), 4, 12)
    assert (row["minimum_power_dbm"], warning) == (needed_dbm, "")
    _, out, err = solve(capsys, path, "--axes=deepmimo", "--gain-db", gain_db)
    assert json.loads(out)["minimum_power_dbm"] == needed_dbm
    assert "FFT size" not in err
    for draw in (0, None):
        channel, warning = outcome(load_channel, path, axes="deepmimo", gain_db=float(gain_db), draw=draw)
        assert_allclose(channel, -1e-5j, rtol=1e-3)
        assert "FFT size" not in warning


def test_deepmimos_variable_is_known_by_its_name_and_its_paths_are_not_scaled(save):
    path = save(".mat", dataset=cell({"user": cell(*({"channel": each} for each in numbered(2, 1, 4, 3)))}))
    variable = "dataset{1}.user{:}.channel"
    for index in ("", "[:,:,:2]"):
        assert "FFT size" in outcome(load_channel, path, variable=variable + index, axes="user,antenna,draw")[1]
    assert load_channel(path, variable=variable, axes="user,-,antenna,path").shape == (4, 2)


def test_a_bad_gain_is_refused(samples, capsys):
    with pytest.raises(InputError, match="gain_db"):
        load_channel(samples / "clean.npy", gain_db=np.nan)
    code, _, err = solve(capsys, samples / "clean.npy", "--gain-db=much")
    assert code == 2
    assert "--gain-db should be one number" in err


@pytest.mark.parametrize(
    ("text", "entry"),
    [
        ("re_1,im_1\n0.345,0.364\n(1.303),0.546\n0.905,(0.736)", "(1.303)"),
        ("re_1;im_1\n0,345;0,364\n(1,303);0,546\n0,905;(0,736)", "(1,303)"),
        ('re_1,im_1\n0.345,0.364\n"(1,303.5)",0.546\n0.905,0.736', "(1,303.5)"),
        ("re_1\tim_1\n3\t4\n( 1.3E-05 )\t5\n9\t7", "( 1.3E-05 )"),
        ("UE 1,UE 2\n1+2i,3-1i\n(2),1i\n2+1i,1-1i", "(2)"),
    ],
)
def test_a_spreadsheets_negative_numbers_are_refused(tmp_path, capsys, text, entry):
    (path := tmp_path / "channel.csv").write_text(text)
    message = f"line 3 has '{entry}', while other entries have no brackets"
    assert message in outcome(load_channel, path)[1]
    assert message in outcome(run, isacsim.FileChannel(path), 3, 1)[1]
    code, _, err = solve(capsys, path)
    assert code == 2
    assert message in " ".join(err.split())


@pytest.mark.parametrize("text", ["(1+2j)\n(3)\n(-4)", "(1,2)\n(3,0)\n(-4,0)", "(1+2j)\n3\n(-4)", "(1, 2)\n3\n-4"])
def test_brackets_that_cannot_be_a_sign_are_read(tmp_path, text):
    (path := tmp_path / "channel.csv").write_text(text)
    assert_array_equal(load_channel(path), [[1 + 2j], [3], [-4]])


def test_empty_subcarriers_are_named_before_a_run_and_the_cure_runs(save):
    response = np.full((64, 4, 1), 1e-5j)
    response[NULLS] = 0
    path, axes = save(".npy", response), "subcarrier,antenna,user"
    _, message = outcome(run, isacsim.FileChannel(path, axes=axes), 4, 64)
    assert re.search("12 of the 64 subcarriers are empty.*: 0-5, 32, 59-63 ", message)
    assert "frame.subcarriers to 52." in message
    row = run(isacsim.FileChannel(path, axes=axes, **options_in(message)), 4, 52)
    assert row["status"] == "optimal"
    assert row["minimum_power_dbm"] == pytest.approx(10 - 94 + 100 - 10 * np.log10(4))
    assert options_in(outcome(run, isacsim.FileChannel(path, axes=axes), 4, 52)[1]) == options_in(message)


def interleaved(h):
    return np.stack([h.real, h.imag], axis=-1).reshape(*h.shape[:-1], -1)


LAST = {"axes": "user,antenna,subcarrier"}
# The suffix, the arrays that store h [users, antennas, subcarriers], and the options that read them.
STORAGE = {
    "named": (".h5", lambda h: {"H": h}, LAST),
    "indexed": (".npz", lambda h: {"H": np.stack([0 * h, h])}, LAST | {"variable": "H[1]"}),
    "two parts": (".npz", lambda h: {"H_re": h.real, "H_im": h.imag}, LAST),
    "interleaved": (".npz", lambda h: {"H": interleaved(h)}, LAST | {"complex_parts": "interleaved"}),
    "halves": (".npz", lambda h: {"H": np.dstack([h.real, h.imag])}, LAST | {"complex_parts": "halves"}),
    "an axis of parts": (".npz", lambda h: {"H": interleaved(h[..., None])}, LAST | {"complex_parts": "interleaved"}),
    "cells": (".mat", lambda h: {"c": cell(*h[:, None])}, {"variable": "c{:}", "axes": "deepmimo"}),
    "a preset": (".npz", lambda h: {"a": h[:, None, None, :, None]}, {"variable": "a[:,0]", "axes": "sionna-ofdm"}),
    "one user": (".npz", lambda h: {"a": h[:, None, None, :, None]}, {"variable": "a[0]", "axes": "sionna-ofdm"}),
}


@pytest.mark.parametrize("storage", STORAGE)
@pytest.mark.parametrize(
    ("empty", "filler", "frame"),
    [
        (NULLS, 0, "to 52."),
        ([63], complex(np.nan, np.nan), "to 63."),
        (range(0, 64, 2), 0, "to 32 and multiply frame.spacing_khz by 2."),
    ],
    ids=["guards", "NaN", "comb"],
)
def test_the_cure_leaves_out_just_the_empty_subcarriers(save, storage, empty, filler, frame):
    suffix, arrays, options = STORAGE[storage]
    h = numbered(2, 3, 64)
    h[..., empty] = filler
    path = save(suffix, **arrays(h))
    _, message = outcome(load_channel, path, draw=None, **options)
    assert f"frame.subcarriers {frame}" in message
    cured = read_channel_file(path, **options | options_in(message))
    users = 1 if storage == "one user" else 2
    assert_array_equal(cured.draws, np.delete(h[:users], empty, axis=-1).conj().T)
    assert not cured.empty_subcarriers
