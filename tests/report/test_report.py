import csv
import re
from dataclasses import replace
from html.parser import HTMLParser

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure

import isacsim
from isacsim import simulate
from isacsim.report.page import supported_plots
from isacsim.report.style import series_style
from isacsim.report.tables import summary_tables
from tests.support.models import small_scenario
from tests.support.processes import ROOT

AWKWARD = ["<script>alert(1)</script>", '=HYPERLINK("x")', "_a $\\oops$", "NA", "'-1"]
ALWAYS = {"mse_against_crb", "beampattern", "sinr", "solve_times"}


def new_axes():
    return Figure().subplots()


@pytest.fixture(scope="module")
def swept():
    sweep = {"users.sinr_db": [5, 15, 21], "frame.length": [32, 64]}
    return simulate(small_scenario(csi_nmse_db=-20), 8, precoders=["r-dual", "zf"], sweep=sweep)


def test_names_stay_text_in_the_page_the_figures_and_a_spreadsheet(tmp_path):
    scenario = replace(small_scenario(), name=AWKWARD[0])
    result = simulate(scenario, 2, precoders=dict.fromkeys(AWKWARD, "zf"), out=tmp_path)
    assert isacsim.load_results(tmp_path).summary["precoder"].tolist() == AWKWARD
    for name in ("trials.csv", "summary.csv", "figures/sinr.csv"):
        with (tmp_path / name).open() as file:
            assert not any(row["precoder"].startswith(("=", "+", "-", "@")) for row in csv.DictReader(file))

    tags, texts, parser = [], [], HTMLParser()
    parser.handle_starttag, parser.handle_data = (
        lambda tag, attributes: tags.append((tag, dict(attributes))),
        texts.append,
    )
    parser.feed((tmp_path / "report.html").read_text())
    assert "script" not in dict(tags)
    assert set(AWKWARD) <= set(texts)
    assert all(links[key].startswith("data:") for _, links in tags for key in ("src", "href") if key in links)
    assert [text.get_text() for text in isacsim.plot_sinr(result, new_axes()).get_legend().get_texts()] == AWKWARD

    names = ALWAYS | {"angular_profile"}
    assert {path.name for path in (tmp_path / "figures").iterdir()} == {
        f"{n}.{e}" for n in names for e in ("png", "pdf", "csv")
    }
    pdf = (tmp_path / "figures/sinr.pdf").read_bytes()
    assert re.search(rb"/MediaBox \[ 0 0 252 ", pdf)
    assert b"/Type3" not in pdf


def test_only_supported_figures_are_drawn(swept):
    assert {plot.name for plot in supported_plots(swept)} == ALWAYS | {
        "angular_profile",
        "mse",
        "crb",
        "tradeoff",
        "outage",
    }


@pytest.mark.parametrize(("statistic", "crb", "mse"), [("mean", "crb", "mse"), (None, "crb_median", "mse_at_median")])
def test_curves_and_their_numbers_show_the_summary(swept, statistic, crb, mse, tmp_path):
    ax = isacsim.plot_mse(swept.where({"frame.length": 64}), x="users.sinr_db", statistic=statistic)
    plt.close(ax.figure)
    rows = swept.summary.query("precoder == 'r-dual' and `frame.length` == 64")
    for name in (crb, mse, "crb_floor"):
        assert any(np.array_equal(line.get_ydata(), rows[name].replace(np.inf, np.nan), True) for line in ax.lines)
    assert ("median" in ax.get_ylabel()) == ("median" in ax.get_legend().get_title().get_text()) == (not statistic)
    (strip,) = ax.child_axes
    assert strip.lines[0].get_ydata() == pytest.approx(100 * rows["infeasible_share"])
    assert strip.lines[0].get_color() == ax.lines[0].get_color()

    isacsim.save_figure(ax, tmp_path / "mine", numbers=True)
    saved = pd.read_csv(tmp_path / "mine.csv").query("curve == 1")
    names = ["users.sinr_db", crb, mse, f"{mse}_low", f"{mse}_high"]
    np.testing.assert_allclose(saved[names], rows[names], rtol=1e-12)


def test_bad_requests_say_what_would_do(swept):
    calls = {
        "needs a sweep": lambda ax: isacsim.plot_mse(swept, ax, x="users.count"),
        "median": lambda ax: isacsim.plot_crb(swept, ax, statistic="typical"),
        "cfar": lambda ax: isacsim.plot_detection(swept, ax),
        "crb_loss_db": lambda ax: isacsim.plot_frontier(swept, ax),
        "subcarriers": lambda ax: isacsim.plot_range_doppler(swept, ax),
        "sum_rate": lambda ax: isacsim.plot_metric(swept, "rate", ax),
        "no numbers": isacsim.figure_numbers,
    }
    for cure, call in calls.items():
        with pytest.raises(isacsim.InputError, match=cure):
            call(new_axes())


def test_means_that_cannot_be_trusted_are_marked(swept):
    means, medians, *_ = summary_tables(swept)
    marked = [row[means.header.index("CRB")].endswith("*") for row in means.rows]
    assert marked == ((swept.summary["solved"] > 0) & (swept.summary["mean_trusted"] == 0)).tolist()
    assert 0 < sum(marked) < len(marked)
    assert ("cannot be trusted" in means.note, medians.title) == (True, "Medians")
    assert "Medians" not in [table.title for table in summary_tables(swept, "mean")]
    captions = [next(supported_plots(swept.showing(statistic))).caption for statistic in ("auto", "mean")]
    assert ["median" in caption for caption in captions] == [True, False]
    assert all("cannot be trusted" in caption for caption in captions)


def test_a_folder_of_version_1_gets_the_medians_and_the_numbers(tmp_path, monkeypatch):
    result = isacsim.load_results(ROOT / "tests/released/ffd157e/results_sweep")
    monkeypatch.setattr("isacsim.report.page.supported_plots", lambda part: [next(supported_plots(part))])
    page = isacsim.write_report(result, tmp_path, statistic="median").read_text()
    assert "Medians" in page
    assert sorted(pd.read_csv(tmp_path / "figures/mse.csv")["crb_median"]) == pytest.approx(
        sorted(result.trials.fillna({"crb": np.inf}).groupby([*result.sweep, "precoder"])["crb"].median())
    )


def test_a_point_target_is_shown_in_degrees_with_its_beam():
    result = simulate(small_scenario(target=isacsim.PointTarget(azimuth_deg=30), sinr_db=0), 2)
    table = summary_tables(result)[0]
    shown = dict(zip(table.header, table.rows[0], strict=True))
    assert float(shown["root CRB (deg)"]) == pytest.approx(np.degrees(np.sqrt(result.trials["crb"].mean())), rel=1e-3)
    assert "degrees" in isacsim.plot_mse_against_crb(result, new_axes()).get_xlabel()
    azimuths, powers = isacsim.plot_beampattern(result, new_axes()).lines[0].get_data()
    assert (azimuths[np.argmax(powers)], max(powers)) == pytest.approx((30, 20 + 10 * np.log10(8)), abs=0.5)
    assert {plot.name for plot in supported_plots(result)} == ALWAYS


def test_an_estimator_with_a_prior_is_shown_against_its_own_bound():
    result = simulate(small_scenario(estimator="lmmse"), 2)
    table, ax = summary_tables(result)[0], isacsim.plot_mse_against_crb(result, new_axes())
    assert np.array_equal(ax.lines[0].get_xdata(), result.trials["bayesian_bound"])
    assert "MSE/Bayesian" in table.header
    assert "may beat the CRB" in table.note


def test_a_sweep_over_targets_is_shown_in_parts(tmp_path):
    result = simulate(small_scenario(), 2, sweep={"target.model": ["extended", "Point"]}, out=tmp_path)
    assert [table.header[1] for table in summary_tables(result, "mean") if "Trials" in table.title] == [
        "CRB",
        "root CRB (deg)",
    ]
    assert len(list(tmp_path.glob("figures/mse_against_crb_*.png"))) == 2
    with pytest.raises(isacsim.InputError, match="different units"):
        isacsim.plot_mse(result, new_axes())


def test_a_run_with_nothing_solved_still_gets_its_report(tmp_path):
    with pytest.warns(isacsim.IsacsimWarning, match="infeasible"):
        simulate(small_scenario(power_dbm=-20), 2, sweep={"frame.symbols": ["gaussian", "orthogonal"]}, out=tmp_path)
    assert "100%" in (tmp_path / "report.html").read_text()


def test_the_first_series_differ_in_greyscale():
    styles = [series_style(index) for index in range(4)]
    greys = sorted(np.dot(to_rgb(style["color"]), [0.3, 0.59, 0.11]) for style in styles)
    assert np.diff(greys).min() > 0.15
    assert all(len({str(style[key]) for style in styles}) == 4 for key in ("marker", "linestyle"))
    assert len({series_style(index)["markersize"] for index in range(24)}) == 1
    assert len({(series_style(index)["color"], series_style(index)["marker"]) for index in range(24)}) == 24
