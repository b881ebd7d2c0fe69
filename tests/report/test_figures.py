"""Figures of awkward studies, as they are drawn."""

import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure

import isacsim
from isacsim.report import text
from isacsim.report.labels import setting_texts, shortened
from isacsim.report.page import supported_plots
from isacsim.report.series import draw_bars
from isacsim.report.style import column_axes, finish, settle
from isacsim.report.tables import summary_tables
from isacsim.report.ticks import set_ticks
from tests.report import awkward
from tests.report.awkward import result_of, text_faults

# Figures that a report of this study leaves out, and that a user may still ask for.
ASKED_FOR = {
    awkward.one_point: [isacsim.plot_mse, isacsim.plot_tradeoff, isacsim.plot_ber],
    awkward.all_infeasible: [
        *(isacsim.plot_mse, isacsim.plot_outage, isacsim.plot_detection),
        *(isacsim.plot_mse_against_crb, isacsim.plot_sinr, isacsim.plot_solve_times),
    ],
}
# These differ only by their legend, which the studies in FULL test.
ALIKE = ("beampattern", "angular_profile", "sinr", "solve_times", "crb", "velocity_mse_against_crb")
FULL = (awkward.long_values, awkward.twelve_precoders, awkward.several_targets)

pytestmark = pytest.mark.filterwarnings("error:Glyph", "error:constrained_layout", "ignore:No installed font")


def drawn(draw, source, **options):
    return draw(source, column_axes(), **options)


def legend_of(ax):
    return [each.get_text() for each in ax.get_legend().get_texts()]


@pytest.mark.parametrize("study", awkward.STUDIES, ids=lambda study: study.__name__)
def test_no_text_overlaps_or_is_clipped(study):
    result = result_of(study)
    plots = {plot.name: plot.draw for plot in supported_plots(result) if study in FULL or plot.name not in ALIKE}
    for name, draw in (plots | {draw.__name__: draw for draw in ASKED_FOR.get(study, ())}).items():
        settle(ax := drawn(draw, result))
        assert (name, list(text_faults(ax.figure))) == (name, [])
        assert ax.figure.get_figwidth() == 3.5
        assert min(ax.bbox.size) > 1.7 * ax.figure.dpi
        assert "curve" in isacsim.figure_numbers(ax)


def test_the_search_finds_faults():
    ax = column_axes()
    ax.set_xticks([0.5, 0.51], ["first", "second"])
    ax.figure.text(0.98, 0.5, "outside")
    assert {"'first' overlaps 'second'", "'outside' is clipped"} <= set(text_faults(ax.figure))


def test_a_users_own_axes():
    figure = Figure(figsize=(9, 4), layout="constrained")
    left, right = figure.subplots(1, 2)
    isacsim.plot_mse(result_of(awkward.uneven_values), left)
    isacsim.plot_range_doppler(result_of(awkward.crowd_in_clutter), right)
    assert (list(text_faults(figure)), tuple(figure.get_size_inches())) == ([], (9, 4))


@settings(max_examples=15)
@given(st.integers(-15, 12), st.floats(1, 10), st.floats(-6, 8), st.booleans())
def test_ticks_differ_fit_and_say_where_they_are(power, digits, log_span, is_log):
    ax, low = column_axes(), digits * 10.0**power
    ax.set(xscale="log" if is_log else "linear", xlim=(low, low * (1 + 10**log_span)))
    set_ticks(ax.xaxis)
    assert list(text_faults(finish(ax, "x", "y").figure)) == []
    for place, label in zip(ax.get_xticks(), ax.get_xticklabels(), strict=True):
        number = label.get_text().removeprefix(r"$\mathdefault{").replace("10^{", "1e").strip("}$")
        assert float(number.replace("{\N{MULTIPLICATION SIGN}}1", "")) == pytest.approx(place, rel=1e-9, abs=0)


def test_colour_is_the_precoders_and_the_line_style_the_other_keys():
    result = result_of(awkward.uneven_values)
    ax = drawn(isacsim.plot_crb, result)
    assert legend_of(ax) == ["r-dual", "zf", "$K$ = 2 users", "$K$ = 4 users", "radar-only floor"]
    assert ax.get_xlabel() == r"Noise at the users $\sigma_\mathrm{C}^2$ (dBm)"
    curves = isacsim.figure_numbers(ax).drop_duplicates("curve")
    looks = [(line.get_color(), line.get_linestyle()) for line in ax.lines[:4]]
    assert len(set(zip(curves["precoder"], (colour for colour, _ in looks), strict=True))) == 2
    assert len(set(zip(curves["users.count"], (dashes for _, dashes in looks), strict=True))) == 2
    assert len(set(looks)) == 4


def test_a_precoder_keeps_its_colour_where_another_is_missing():
    result = result_of(awkward.twelve_precoders)
    colours = []
    for draw, source in ((isacsim.plot_crb, result), (isacsim.plot_beampattern, result.where({"users.sinr_db": 16}))):
        ax = drawn(draw, source)
        colours.append(dict(zip(legend_of(ax), ax.get_legend().legend_handles, strict=True))["Ψ-dual"].get_color())
    assert colours[0] == colours[1]


def test_an_interval_without_an_end_has_no_cap():
    ax = column_axes()
    ax.set_yscale("log")
    draw_bars(ax, [1, 2, 3], np.array([[2, 2, 2], [1, 0, 1], [3, 3, np.inf]]), "k")
    stamps = {"_caps": set(), "_arrows": set()}
    for collection in ax.collections[1:]:
        stamps[collection.get_label()] |= set(map(tuple, collection.get_offsets().tolist()))
    assert stamps == {"_caps": {(1, 1), (3, 1), (1, 3), (2, 3)}, "_arrows": {(2, 2), (3, 2)}}


def test_curves_that_are_not_drawn_are_counted_and_saved():
    sweep = {"users.sinr_db": range(8), "base_station.noise_dbm": range(7)}
    result = isacsim.simulate(awkward.small_scenario(), 1, precoders=["zf", "min-power"], sweep=sweep)
    ax = drawn(isacsim.plot_crb, result)
    assert ("2 more not drawn" in legend_of(ax), isacsim.figure_numbers(ax)["curve"].max()) == (True, 14)


def test_a_character_that_no_font_has_is_spelt_out(monkeypatch):
    monkeypatch.setattr(text, "_family_with", lambda character: None)
    with pytest.warns(isacsim.IsacsimWarning, match="Install a font"):
        assert text.printable("零 zf") == "U+96F6  zf"


@given(st.lists(st.text("ab", max_size=60), min_size=1, max_size=8, unique=True))
def test_shortened_names_stay_distinct(names):
    short = shortened(names, 12)
    assert (len(set(short)), max(map(len, short)) <= 16) == (len(names), True)


def test_settings_are_named_with_symbols_and_units():
    keys = ["users.sinr_db", "target.spread_deg", "frame.symbols"]
    assert setting_texts(keys, [(14.7712, 5, "qpsk"), (14.7749, 5, "qpsk")])[1] == (
        r"$\Gamma$ = 14.775 dB, Target spread = 5°, Data symbols: qpsk"
    )
    assert setting_texts(keys[::2], [(1, "$x")]) == ["SINR threshold = 1 dB, Data symbols: $x"]


def test_the_frontier_has_a_curve_for_the_swept_precoder_and_a_point_for_each_other():
    result = result_of(awkward.frontier).where({"users.count": 3})
    ax = drawn(isacsim.plot_frontier, result, statistic="mean")
    assert [len(line.get_xdata()) for line in ax.lines] == [4, 1, 1]
    rows = result.trials.query("precoder == 'trading'").groupby("precoders.trading.crb_loss_db")
    np.testing.assert_allclose(ax.lines[0].get_xydata(), rows[["crb", "sum_rate"]].mean())
    assert "frontier" in [plot.name for plot in supported_plots(result)]
    assert "energy efficiency (bit/s/Hz/W) [95%]" in summary_tables(result)[-1].header


def test_the_range_doppler_map_names_each_target():
    result = result_of(awkward.crowd_in_clutter)
    image = result.snapshot["range_doppler"]
    for source in (result, isacsim.replay(result, 0, point={"base_station.noise_dbm": 0})):
        ax = drawn(isacsim.plot_range_doppler, source)
        assert {note.get_text(): list(note.xy)[::-1] for note in ax.texts} == dict(
            zip(image["names"], image["truth"], strict=True)
        )
        assert ax.lines[1].get_xydata()[:, ::-1].tolist() == image["estimates"]["zf"]
        assert all(ax.viewLim.contains(*place) for line in ax.lines for place in line.get_xydata())
    with pytest.raises(isacsim.InputError, match="Choose from: zf"):
        drawn(isacsim.plot_range_doppler, result, precoder="r-dual")


def test_the_range_angle_image_peaks_on_the_target():
    ax = drawn(isacsim.plot_range_angle, result_of(awkward.extended_over_ofdm))
    numbers = isacsim.figure_numbers(ax)
    peak = numbers.loc[numbers["gain_db"].idxmax()]
    assert (peak["range_m"], peak["azimuth_deg"]) == pytest.approx((40, 20), abs=5)
    tiles = ax.collections[0]
    row, column = np.unravel_index(tiles.get_array().argmax(), tiles.get_array().shape)
    corners = tiles.get_coordinates()[row : row + 2, column : column + 2]
    assert corners.mean(axis=(0, 1)).tolist() == pytest.approx([peak["azimuth_deg"], peak["range_m"]], abs=1e-3)


def test_detection_with_one_antenna():
    result = result_of(awkward.one_antenna)
    theory, detected = (line.get_ydata() for line in drawn(isacsim.plot_detection, result).lines)
    means = result.trials.groupby("target.echo_snr_db")[["detected_theory", "detected"]].mean()
    np.testing.assert_allclose(np.transpose([theory, detected]), means)
    assert drawn(isacsim.plot_mse, result).get_ylabel() == "RMSE of the range (m)\nover the detected targets"
    plots = {plot.name: plot.caption for plot in supported_plots(result)}
    assert ({"detection", "range_mse", "velocity_mse"} <= plots.keys(), "mse" in plots) == (True, False)
    assert "over the detected targets: 0% to 100%" in plots["range_mse"]
    tables = {table.title: table for table in summary_tables(result)}
    assert "over the detected targets" in tables["Trials: 6. The range"].note
    assert tables["Detection, in the solved trials"].rows[0][-1] == "1.00e-04"
    assert float(tables["Resolution and limits"].rows[0][5]) == pytest.approx(3e8 / (2 * 32 * 120e3), rel=1e-3)


def test_a_scene_with_no_target_has_only_its_false_alarms():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        titles = [table.title for table in summary_tables(result_of(awkward.no_target))]
    assert "Detection, in the solved trials" in titles
    assert not any("Median" in title or "range" in title for title in titles)
