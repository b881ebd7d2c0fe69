"""Studies that are hard to draw, and a search for text that overlaps or leaves its figure."""

import functools
import itertools
import warnings
from dataclasses import dataclass, replace

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.text import Text

import isacsim
from isacsim import Frame, PointTarget, Scatterer, simulate
from tests.support.models import NumpyRayleigh, small_scenario
from tests.support.ofdm import ofdm_scenario

LONG = "a regularised zero-forcing precoder with water-filling and a very long name, variant {} of the third revision"
SMALL_FRAME = Frame(16, "gaussian", subcarriers=32, spacing_khz=120)


@dataclass(frozen=True)
class Trading(isacsim.Precoder):
    """Raises every SINR threshold by twice `crb_loss_db`, which costs the radar."""

    crb_loss_db: float = 1.0

    def solve(self, problem):
        raised = problem.sinr * 10 ** (self.crb_loss_db / 5)
        harder = isacsim.BeamformingProblem(problem.channel, problem.power, raised, problem.noise)
        design = isacsim.RDualPrecoder().solve(harder)
        return isacsim.Design(problem, design.user_beams, design.sensing_beams)


def one_point():
    return simulate(small_scenario(), 1, sweep={"users.sinr_db": [10]})


def uneven_values():
    noises = [-14.7712, -3.0103, 0, 0.4139, 0.7918, 1.1394, 1.4613, 1.7609, 4.7712]
    sweep = {"users.noise_dbm": noises, "users.count": [2, 4]}
    return simulate(small_scenario(csi_nmse_db=-30), 8, precoders=["r-dual", "zf"], sweep=sweep)


def close_values():
    sweep = {"users.sinr_db": [14.77121, 14.77122, 14.77125], "base_station.noise_dbm": [-94.000001, -94.000002]}
    metrics = {"a_metric_with_a_long_name_that_needs_two_lines_db": lambda trial: 1e9 + trial.index}
    return simulate(small_scenario(), 2, sweep=sweep, metrics=metrics)


def long_values():
    channels = [NumpyRayleigh(gain_db) for gain_db in (0.123456, 1.123456, 2.123456, 3.123456, 4.123456)]
    sweep = {"channel.model": channels, "base_station.estimator": ["least-squares", "lmmse"]}
    return simulate(small_scenario(), 2, precoders={LONG.format(1): "zf", LONG.format(2): "r-dual"}, sweep=sweep)


def twelve_precoders():
    precoders = {f"trading {loss:.1f} dB": Trading(loss) for loss in np.arange(9) / 2}
    precoders |= {"迫零预编码": "zf", "_a $\\oops$": "min-power", "Ψ-dual": "r-dual"}
    return simulate(small_scenario(), 2, precoders=precoders, sweep={"users.sinr_db": [0, 8, 16]})


def all_infeasible():
    sweep = {"frame.symbols": ["gaussian", "orthogonal"], "users.sinr_db": [10, 20]}
    return simulate(small_scenario(power_dbm=-20), 2, precoders=["r-dual", "zf"], sweep=sweep)


def several_targets():
    target = isacsim.MultiTarget(points=[Scatterer(azimuth_deg=azimuth) for azimuth in (-40, 5, 30)])
    return simulate(
        small_scenario(target=target, sinr_db=5), 3, precoders=["zf"], sweep={"frame.length": [16, 64, 1024]}
    )


def frontier():
    precoders = {"trading": Trading(), "r-dual": "r-dual", "zf": "zf"}
    sweep = {"precoders.trading.crb_loss_db": [0.5, 1, 2, 3], "users.count": [2, 3]}
    return simulate(small_scenario(sinr_db=12, circuit_power_dbm=20), 8, precoders=precoders, sweep=sweep)


def crowd_in_clutter():
    places = [(-40, 60, 60), (-10, 70, 64), (15, 66, 70), (45, 140, -80), (30, 50, 58)]
    points = [Scatterer(azimuth_deg=a, range_m=r / 2, velocity_mps=3 * v, gain_db=-20) for a, r, v in places]
    target, clutter = isacsim.MultiTarget(points=points), isacsim.Clutter(20)
    scenario = ofdm_scenario(target, frame=SMALL_FRAME, clutter=clutter, estimator="cfar", sinr_db=5)
    return simulate(scenario, 2, precoders=["zf"], sweep={"base_station.noise_dbm": [0, 20]})


def one_antenna():
    scenario = ofdm_scenario(PointTarget(range_m=40, velocity_mps=100, echo_snr_db=10), frame=SMALL_FRAME)
    station = isacsim.BaseStation(isacsim.LinearArray(1), isacsim.LinearArray(1), estimator="cfar")
    scenario = replace(scenario, base_station=station, users=[isacsim.User(sinr_db=0)])
    return simulate(scenario, 6, sweep={"target.echo_snr_db": [0, 8, 11, 14, 20]})


def extended_over_ofdm():
    target = isacsim.ExtendedTarget(azimuth_deg=20, range_m=40, gain_db=0)
    return simulate(ofdm_scenario(target, tx=8, frame=SMALL_FRAME), 1)


def no_target():
    study = isacsim.Study(ofdm_scenario(PointTarget(range_m=40, gain_db=0), frame=SMALL_FRAME, estimator="cfar"), 2)
    return simulate(study, sweep={"target.model": ["none"], "base_station.estimator.false_alarm": [1e-2, 1e-3]})


STUDIES = [
    *(one_point, uneven_values, close_values, long_values, twelve_precoders, all_infeasible, several_targets),
    *(frontier, crowd_in_clutter, one_antenna, extended_over_ofdm, no_target),
]


@functools.cache
def result_of(study):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", isacsim.IsacsimWarning)
        return study()


def text_faults(figure):
    """Each text, as it is drawn, that leaves the figure, or covers another text or other axes than its own."""
    drawn, draw = {}, Text.draw

    def noting(text, renderer):
        if text.get_visible() and text.get_text():
            drawn[text] = Text.get_window_extent(text, renderer).padded(-0.25)
        draw(text, renderer)

    Text.draw = noting
    try:
        FigureCanvasAgg(figure).draw()
    finally:
        Text.draw = draw
    every_ax = [each for ax in figure.axes for each in (ax, *ax.child_axes)]
    assert len(drawn) >= 2
    for text, box in drawn.items():
        if not (figure.bbox.contains(*box.p0) and figure.bbox.contains(*box.p1)):
            yield f"{text.get_text()!r} is clipped"
        if any(box.overlaps(ax.bbox) and text not in ax.texts for ax in every_ax):
            yield f"{text.get_text()!r} lies on the axes"
    for (first, box), (second, other) in itertools.combinations(drawn.items(), 2):
        if box.overlaps(other):
            yield f"{first.get_text()!r} overlaps {second.get_text()!r}"
