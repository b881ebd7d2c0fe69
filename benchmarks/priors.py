"""What it costs to design for a prior, beside a known target."""

from collections.abc import Iterator

import numpy as np

import isacsim
from benchmarks.rows import Row
from benchmarks.solves import draws
from benchmarks.timing import Solve, side_by_side


def solver_for(target: isacsim.Target, antennas: int, knowledge: str, frame: isacsim.Frame) -> Solve:
    """Poses and solves the problem of a case. As in a run, the criterion is built once."""
    station = isacsim.BaseStation(isacsim.LinearArray(antennas), knowledge=knowledge)
    criterion, solver = isacsim.Scenario(station, [], target, frame=frame).criterion, isacsim.RDualPrecoder()

    def solve(*case: object) -> float:
        design = solver.solve(isacsim.BeamformingProblem(*case, criterion))
        if design.status != "optimal":
            raise RuntimeError(f"r-dual certified no optimum: {design.message}")
        return design.objective

    return solve


def targets_row(where: str, points: list[dict[str, float]], antennas: int, frame: isacsim.Frame, count: int) -> Row:
    many, one = (isacsim.MultiTarget(points=own, gain_db=0) for own in (points, points[10:11]))
    solvers = solver_for(many, antennas, "prior", frame), solver_for(one, antennas, "prior", frame)
    times = side_by_side(*solvers, draws(antennas, 4, 15, count), 4)
    return Row(f"20 targets resolved {where}, {antennas}x4, 15 dB", *times, 1 / 30, "one target")


def prior_rows(quick: bool) -> Iterator[Row]:
    flat, count = isacsim.Frame(), 12 if quick else 60
    target = isacsim.PointTarget(azimuth_deg=10, uncertainty_deg=10)
    solvers = solver_for(target, 16, "prior", flat), solver_for(target, 16, "truth", flat)
    times = side_by_side(*solvers, draws(16, 4, 15, count), 4)
    yield Row("a prior of 10 degrees to each side, 16x4, 15 dB", *times, 1 / 8, "a known target")
    azimuths_deg = np.degrees(np.arcsin(np.linspace(-0.85, 0.85, 20))).tolist()
    yield targets_row("in azimuth", [{"azimuth_deg": each} for each in azimuths_deg], 32, flat, count)
    points = [{"azimuth_deg": each, "range_m": 20.0 + 16 * index} for index, each in enumerate(azimuths_deg)]
    yield targets_row("in range", points, 16, isacsim.Frame(32, subcarriers=612, subband=612), count)
