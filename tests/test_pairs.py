"""Each precoder with each target and feature works or is refused beforehand, as the table in the docs says."""

import re
import runpy
from dataclasses import dataclass, replace

import numpy as np
import pytest

import isacsim
from isacsim import Frame, Scatterer
from isacsim.precoders.registry import PRECODERS
from tests.support.models import small_scenario
from tests.support.processes import ROOT

NearField = runpy.run_path(str(ROOT / "examples/own_target.py"))["NearField"]


class DarkestDirection(isacsim.Criterion):
    def objective(self, beams):
        return 1 / np.linalg.eigvalsh(beams @ beams.conj().T)[0]


@dataclass(frozen=True, kw_only=True)
class WithOwnObjective(isacsim.ExtendedTarget):
    def criterion(self, station, channel):
        return DarkestDirection()


TARGETS = {
    "`extended`": isacsim.ExtendedTarget(azimuth_deg=20),
    "`point`": isacsim.PointTarget(azimuth_deg=20),
    "`multi`": isacsim.MultiTarget(points=[Scatterer(azimuth_deg=-30), Scatterer(azimuth_deg=20)]),
    "`none`": None,
    "own target": NearField(azimuth_deg=20, range_m=1.2, gain_db=10),
    "own objective": WithOwnObjective(),
}
BRIEF = {name: {"max_iterations": 1} for name in ("sum-rate", "energy-efficient")}
FEATURES = ("subcarriers", "`per_antenna`", "`limits`", "`csi_nmse_db`")


def documented():
    """For each precoder, the columns in which the table says yes."""
    page = (ROOT / "docs/precoders.md").read_text("utf-8")
    header, _, *lines = re.search(r"^\| \| `extended` .*?\n\n", page, re.M | re.S)[0].strip().splitlines()
    columns, table = [cell.strip() for cell in header.split("|")[2:-1]], {}
    for names, *cells in ([cell.strip() for cell in line.split("|")[1:-1]] for line in lines):
        assert set(cells) <= {"yes", "no"}
        works = {column for column, cell in zip(columns, cells, strict=True) if cell == "yes"}
        table |= dict.fromkeys(re.findall("`(.+?)`", names), works)
    assert columns == [*TARGETS, *FEATURES]
    return table


def scenario_of(target, features):
    wideband, per_antenna, has_limits, has_error = (feature in features for feature in FEATURES)
    station = {"per_antenna": per_antenna, "csi_nmse_db": -35 if has_error else None, "circuit_power_dbm": 20}
    station["estimator"] = None if TARGETS[target] else "cfar"
    frame = Frame(12, "gaussian", **{"subcarriers": 16, "subband": 8} if wideband else {})
    limits = [{"azimuth_deg": -60, "max_eirp_dbm": 19.5}] if has_limits else []
    return replace(small_scenario(4, 2, 12, frame, **station), target=TARGETS[target], limits=limits)


def test_the_table_has_every_precoder():
    assert documented().keys() == PRECODERS.built_in.keys()


@pytest.mark.parametrize("target", TARGETS)
@pytest.mark.parametrize("precoder", PRECODERS.built_in)
def test_it_works_or_is_refused(precoder, target):
    """With no feature, with all that work together, and with each of the others."""
    works = documented()[precoder]
    for features in [[], works.intersection(FEATURES), *([each] for each in FEATURES if each not in works)]:
        study = isacsim.Study(
            scenario_of(target, features), 1, precoders=[{"name": precoder} | BRIEF.get(precoder, {})]
        )
        if not {target, *features} <= works or (target == "`none`" and "subcarriers" not in features):
            with pytest.raises(isacsim.InputError):
                study.check()
            continue
        (row,) = isacsim.simulate(study).trials.to_dict("records")
        assert row["status"] in ("optimal", "feasible"), (features, row["message"])
        assert np.isfinite([row["sum_rate"], row["tested_cells" if target == "`none`" else "mse"]]).all(), features
