"""What `run.json` says of a study: how it is compared, restored, and read by a release with more keys."""

import json
from dataclasses import dataclass, field, replace

import numpy as np
import pytest

import isacsim
from isacsim import InputError, simulate
from isacsim.results.identity import changes, default_folder
from isacsim.results.restore import restored_study
from isacsim.results.run_file import describe_run
from isacsim.study.description import describe
from isacsim.study.differences import differences
from isacsim.study.settings import apply_settings
from tests.support.folders import assert_same_rows
from tests.support.models import small_scenario

pytestmark = [pytest.mark.usefixtures("no_figures"), pytest.mark.filterwarnings("error::isacsim.IsacsimWarning")]


@dataclass(frozen=True)
class Stretched(isacsim.LinearArray):
    last: float = 0.1

    @property
    def positions(self):
        positions = super().positions.copy()
        positions[-1, 1] += self.last
        return positions


def with_arrays(tx, rx=None):
    return replace(small_scenario(sinr_db=5), base_station=isacsim.BaseStation(tx, rx, precoder="zf"))


def test_a_nested_difference_is_named(tmp_path):
    def run(azimuth_deg):
        points = [{"azimuth_deg": -20}, {"azimuth_deg": azimuth_deg}]
        overrides = {"target.model": "multi", "target.points": points}
        scenario = apply_settings(small_scenario(target=isacsim.ExtendedTarget()), overrides)
        simulate(scenario, 1, precoders=["zf"], out=tmp_path)

    run(10)
    with pytest.raises(InputError, match=r"study: target\.points\[1\]\.azimuth_deg was 10\.0 and is now 12\.0\. "):
        run(12)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        (['{"a": [1, 2]}'], ['{"a": [1, 3]}'], "key[0].a[1] was 2 and is now 3"),
        (list(range(40)), list(range(41)), "key had 40 entries and now has 41"),
        ("a" * 99 + "b", "a" * 99 + "c", f"key was ...{'a' * 40}b and is now ...{'a' * 40}c"),
    ],
)
def test_old_and_new_never_look_the_same(old, new, words):
    assert list(differences("key", old, new, new)) == [words]


def test_any_kind_of_default_is_left_out_of_a_studys_code():
    @dataclass(frozen=True)
    class Later:
        __module__ = "isacsim.later"
        cells: tuple = (2, 4)
        options: dict = field(default_factory=lambda: {"a": 1})
        window: object = field(default_factory=lambda: np.ones(3))

    assert describe(Later(cells=[2, 4]), brief=True) == {}
    assert describe(Later(window=np.zeros(3)), brief=True) == {"window": [0, 0, 0]}


def test_a_folder_from_before_some_keys_existed_is_found_resumed_and_replayed(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    targets = [isacsim.ExtendedTarget(azimuth_deg=5), isacsim.ExtendedTarget(azimuth_deg=9)]
    study = isacsim.Study(small_scenario(), 1, sweep={"target.model": targets})
    folder = simulate(study, out=default_folder(study, "s")).folder
    for path in (folder / "run.json", folder / "trials.csv", folder / "snapshot.json"):
        text = path.read_text()
        for quote in ('\\"', '""'):
            text = text.replace(f"{quote}elevation_deg{quote}: 0.0, ", "")
        assert text != path.read_text()
        path.write_text(text)
    stored = json.loads((folder / "run.json").read_text())
    scenario, stored["versions"]["isacsim"] = stored["scenario"], "0.0.1"
    del scenario["precoders"][0]["tolerance"], scenario["base_station"]["bearing_deg"], scenario["frame"]["sensing"]
    (folder / "run.json").write_text(json.dumps(stored))

    assert isacsim.replay(folder, 0, point={"target.model": targets[1]}).scenario.target == targets[1]
    assert tmp_path / default_folder(study, "s") == folder
    for trials, source in ((2, study), (3, folder)):
        assert simulate(source, trials, out=folder).summary["trials"].tolist() == [trials] * 2


@pytest.mark.parametrize("side", ["tx", "rx"])
def test_the_positions_of_a_subclass_are_restored_and_compared(tmp_path, side):
    def scenario(last):
        array = Stretched(5, last=last)
        return with_arrays(array) if side == "tx" else with_arrays(isacsim.LinearArray(4), array)

    simulate(scenario(0.1), 1, out=tmp_path)
    assert_same_rows(simulate(tmp_path, 2, out=tmp_path).trials, simulate(scenario(0.1), 2).trials)
    with pytest.raises(InputError, match=rf"base_station\.{side}_positions\[4\]\[1\] was"):
        simulate(scenario(0.2), 3, out=tmp_path)


@pytest.mark.parametrize("side", ["tx", "rx"])
@pytest.mark.parametrize("polarization", ["single", "dual"])
def test_an_array_of_any_positions_is_restored_and_compared(side, polarization):
    def study(last):
        array = isacsim.Array([[0, 0], [0.5, 1 / 3], [1.5, 0], [last, 0]], "38.901", polarization)
        return isacsim.Study(with_arrays(array) if side == "tx" else with_arrays(isacsim.LinearArray(4), array))

    run = describe_run(study(3))
    restored, station = restored_study(run).scenario.base_station, study(3).scenario.base_station
    assert (restored.tx_array, restored.rx_array) == (station.tx_array, station.rx_array)
    assert changes(run, restored_study(run)) == []
    assert changes(run, study(4)) == [f"base_station.{side}_positions[3][1] was 3.0 and is now 4.0"]
    assert default_folder(study(3), "s") != default_folder(study(4), "s")


def test_swept_arrays_are_restored():
    arrays = [isacsim.Array([0, 0.5, 1.5, 2]), isacsim.LinearArray(4), isacsim.PlanarArray(2, 2), Stretched(4)]
    run = describe_run(isacsim.Study(with_arrays(arrays[1]), sweep={"base_station.tx_array": arrays}))
    with pytest.raises(InputError, match=r"own=\[array\]"):
        restored_study(run)
    assert restored_study(run, own=arrays[3:]).sweep == {"base_station.tx_array": arrays}


def test_a_swept_subclass_is_passed_in_again(tmp_path):
    first = simulate(with_arrays(Stretched(4)), 1, sweep={"base_station.spacing": [0.4, 0.5]}, out=tmp_path)
    with pytest.raises(InputError, match=r"own=\[array\]"):
        isacsim.load_study(tmp_path)
    assert_same_rows(simulate(isacsim.load_study(tmp_path, own=[Stretched(4)])).trials, first.trials)
