"""We write only to files that we made."""

import base64
import shutil
from pathlib import Path

import pytest
import scipy.io

import isacsim
from isacsim import IsacsimWarning, simulate, write_report
from isacsim.report import distributions
from isacsim.report.page import Plot
from tests.support.models import small_scenario

VERSION_1 = Path(__file__).parents[1] / "released" / "ffd157e" / "results_sweep"


@pytest.fixture(autouse=True)
def one_figure(monkeypatch):
    monkeypatch.setattr("isacsim.report.page.supported_plots", lambda _: [Plot("sinr", distributions.plot_sinr, "")])


def test_the_users_files_stay_and_ours_are_renewed(tmp_path):
    (tmp_path / "figures").mkdir()
    (tmp_path / "figures/sinr.png").write_text("mine")
    scipy.io.savemat(tmp_path / "summary.mat", {"mine": 1})
    with pytest.warns(IsacsimWarning, match=r"sinr\.png is not as isacsim wrote it.*sinr\.isacsim\.png"):
        first = simulate(small_scenario(), 1, out=tmp_path)
    assert not (tmp_path / "summary.isacsim.mat").exists()
    with pytest.warns(IsacsimWarning):
        write_report(first, tmp_path, mat=True)
    (tmp_path / "summary.csv").write_text("changed by the user")
    pdf = (tmp_path / "figures/sinr.pdf").read_bytes()
    with pytest.warns(IsacsimWarning):
        simulate(small_scenario(), 3, out=tmp_path)

    assert (tmp_path / "figures/sinr.png").read_text() == "mine"
    assert (tmp_path / "summary.csv").read_text() == "changed by the user"
    assert "mine" in scipy.io.loadmat(tmp_path / "summary.mat")
    assert scipy.io.loadmat(tmp_path / "summary.isacsim.mat")["trials"] == 3
    assert (tmp_path / "figures/sinr.pdf").read_bytes() != pdf
    names = {path.name for path in tmp_path.glob("figures/*")}
    assert names == {"sinr.png", "sinr.isacsim.png", "sinr.pdf", "sinr.csv"}


@pytest.mark.parametrize("name", ["report.html", "arrays.h5", "trials.csv", ".lock"])
def test_a_folder_with_the_users_file_of_that_name_is_refused(tmp_path, name):
    (tmp_path / name).write_text("mine")
    with pytest.raises(isacsim.InputError, match="no run there wrote"):
        simulate(small_scenario(), 1, out=tmp_path, arrays=True)
    assert (tmp_path / name).read_text() == "mine"


@pytest.mark.parametrize("in_the_page", [b"old", b"another"])
def test_the_files_of_version_1_are_told_by_their_content(tmp_path, in_the_page, recwarn):
    shutil.copytree(VERSION_1, tmp_path, dirs_exist_ok=True)
    (tmp_path / "figures").mkdir()
    (tmp_path / "figures/sinr.png").write_bytes(b"old")
    page = base64.b64encode(in_the_page) + b"<code>figures/sinr.pdf</code>"
    (tmp_path / "report.html").write_bytes(page + b"<summary>Every setting, with the defaults filled in</summary>")
    assert write_report(isacsim.load_results(tmp_path), tmp_path) == tmp_path / "report.html"
    is_ours = in_the_page == b"old"
    assert ((tmp_path / "figures/sinr.png").read_bytes() != b"old", not recwarn) == (is_ours, is_ours)
    assert "sum_rate" in (tmp_path / "summary.csv").read_text()
