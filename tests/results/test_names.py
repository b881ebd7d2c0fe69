"""Names that reach a path, a column or a variable."""

import json
import re
from dataclasses import dataclass

import numpy as np
import pytest
import scipy.io

import isacsim
from isacsim import InputError, IsacsimWarning, simulate
from isacsim.report.plots import Plot
from isacsim.results.names import matlab_names
from tests.support.models import small_scenario

pytestmark = pytest.mark.usefixtures("no_figures")


@dataclass(frozen=True, kw_only=True)
class TwoAngles(isacsim.ParametricTarget):
    second: str = "bounce"

    def unknowns(self, site):
        grid = np.radians(np.linspace(-60, 60, 9))
        return [isacsim.Unknown("azimuth", "rad", 0.1, grid), isacsim.Unknown(self.second, "rad", 0.5, grid)]

    def response(self, site, first, second):
        return [isacsim.Ray(site.rx_array.response(np.degrees(first)), site.tx_array.steering(np.degrees(second)))]


def run(out, second="bounce", **options):
    return simulate(small_scenario(target=TwoAngles(second=second)), 1, precoders=["zf"], out=out, **options)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("bounce", "../../x"),
        ("bounce", "/x"),
        ("bounce", "..\\\\x"),
        ("bounce", "x" * 300),
        ("mine", "a/../../../x"),
        ("mine", "solved"),
        ("mine", "OTHER"),
        ("frame.length", "trials"),
    ],
)
def test_a_name_from_a_folder_is_checked_like_that_of_a_run(tmp_path, old, new):
    run(tmp_path, metrics={"mine": lambda _: 1, "other": lambda _: 2}, sweep={"frame.length": [32]})
    for path in (tmp_path / "run.json", tmp_path / "trials.csv"):
        path.write_text(path.read_text().replace(old, new))
    for attempt in (isacsim.load_results, isacsim.load_study):
        with pytest.raises(InputError, match=r"run\.json is damaged or was edited"):
            attempt(tmp_path)


def test_text_from_a_folder_cannot_command_the_terminal(tmp_path, capsys):
    stored = run(tmp_path).run
    stored["targets"][""]["quantities"][0][0] = "\x1b[2Jazimuth"
    (tmp_path / "run.json").write_text(json.dumps(stored))
    isacsim.print_summary(isacsim.load_results(tmp_path))
    assert "The azimuth" in capsys.readouterr().out


@pytest.mark.parametrize(
    "options",
    [
        {"second": "common"},
        {"second": "normalised"},
        {"metrics": {"bounce_crb_median": len}},
        {"metrics": {"a": len, "a_low": len}},
        {"metrics": {"curve": len}},
        {"sweep": {"frame.length": [32, "32"]}},
    ],
)
def test_names_that_would_share_a_column_or_a_cell_are_refused_before_the_run(tmp_path, options):
    with pytest.raises(InputError, match=r"another name|Rename one"):
        run(tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()


def test_a_mat_file_has_every_column(tmp_path):
    result = run(None, "θ", sweep={"users.sinr_db": [3, 5]}, metrics={"users_sinr_db": lambda _: 7})
    with pytest.warns(IsacsimWarning, match="users.sinr_db is named users_sinr_db_2"):
        result.save_summary(tmp_path / "summary.mat")
    saved = scipy.io.loadmat(tmp_path / "summary.mat", squeeze_me=True)
    assert len(scipy.io.whosmat(tmp_path / "summary.mat")) == len(result.summary.columns)
    assert (saved["users_sinr_db"].tolist(), saved["users_sinr_db_2"].tolist()) == ([7, 7], [3, 5])
    np.testing.assert_array_equal(saved["x__crb"], result.summary["θ_crb"])


def test_matlab_takes_every_variable_name():
    names = matlab_names(["a.b", "a-b", "a_b", "a_b_2", "θ", "φ", "1x", "a" * 70 + "1", "a" * 70 + "2"])
    assert len(set(names)) == 9
    assert all(re.fullmatch(r"[A-Za-z]\w{0,62}", name, re.ASCII) for name in names)


def test_figures_differ_by_more_than_letter_case(tmp_path, monkeypatch):
    result, saved = run(None), []
    plots = [Plot(name, None, "") for name in ("tilt_mse", "Tilt_mse", "tilt_mse")]
    monkeypatch.setattr("isacsim.report.page.supported_plots", lambda _: plots)
    monkeypatch.setattr("isacsim.report.page._saved", lambda plot, *_: saved.append(plot.name))
    isacsim.write_report(result, tmp_path)
    assert saved == ["tilt_mse", "Tilt_mse-2", "tilt_mse-3"]
