"""Solver times, from the channel matrix to a proven design, beside the baseline's on the same draws."""

import statistics
import time
import tracemalloc
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

import isacsim
from benchmarks.baseline import solve_with_cvxpy
from benchmarks.rows import Row
from isacsim.common.randomness import complex_normal
from tests.support.known_optima import load_cases


class Case(NamedTuple):
    channel: np.ndarray
    power: float
    sinr: Any
    noise: Any


def draws(antennas: int, users: int, sinr_db: float, count: int) -> list[Case]:
    """Fresh Rayleigh problems at 20 dBm, with 0 dBm of noise."""
    rng = np.random.default_rng([antennas, users, int(sinr_db)])
    return [Case(complex_normal(rng, (antennas, users)), 100.0, 10 ** (sinr_db / 10), 1.0) for _ in range(count)]


def proven(name: str, **options: Any) -> Callable[..., float]:
    """A solve by a precoder, which must end with the status optimal and the users' beams."""
    precoder = isacsim.get_precoder(name, **options)

    def solve(*case: Any) -> float:
        design = precoder.solve(isacsim.BeamformingProblem(*case))
        if design.status != "optimal" or not design.user_beams.size:
            raise RuntimeError(f"{name} proved no optimum: {design.message}")
        return design.objective

    return solve


def seconds(solve: Callable[..., float], case: Case) -> float:
    began = time.perf_counter()
    solve(*case)
    return time.perf_counter() - began


def median_seconds(solve: Callable[..., float], cases: list[Case]) -> float:
    return statistics.median(seconds(solve, case) for case in cases)


def side_by_side(ours: Callable[..., float], other: Callable[..., float], cases: list[Case], slow: int) -> list[float]:
    """Both medians. `other` solves `slow` of the cases, in turn with ours, so that both meet the same load."""
    times: tuple[list[float], list[float]] = [], []
    for start in range(slow):
        times[1].append(seconds(other, cases[start]))
        times[0].extend(seconds(ours, case) for case in cases[start::slow])
    return [statistics.median(each) for each in times]


def peak_bytes(solve: Callable[..., float], case: Case) -> int:
    tracemalloc.start()
    solve(*case)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def solver_rows(quick: bool) -> Iterator[Row]:
    r_dual, baseline, repeats = proven("r-dual"), solve_with_cvxpy, 1 if quick else 5
    for solve in (r_dual, baseline, proven("r-bal")):
        solve(*draws(16, 4, 20, 1)[0])  # imports and caches

    yield Row(
        "`r-dual`, 64x8, 10 dB (isotropic)", *side_by_side(r_dual, baseline, draws(64, 8, 10, 300), 3 * repeats), 1000
    )
    yield Row("`r-dual`, 64x8, 20 dB", *side_by_side(r_dual, baseline, draws(64, 8, 20, 300), 3 * repeats), 100)
    yield Row("`r-bal`, 64x8, 10 dB", *side_by_side(proven("r-bal"), baseline, draws(64, 8, 10, 60), 3 * repeats), 15)

    cases = [
        Case(c["channel"], float(c["power"]), c["sinr"], c["noise"])
        for c in load_cases("sionna", most_users=8).values()
    ]
    pairs = np.array([side_by_side(r_dual, baseline, [case] * 5 * repeats, repeats) for case in cases])
    ratio = float(np.median(pairs[:, 1] / pairs[:, 0]))
    yield Row("`r-dual`, 3GPP test cases, up to 8 users", *np.median(pairs, axis=0), 50, measured_ratio=ratio)

    large, small = draws(4096, 8, 20, 100), draws(64, 8, 20, 100)
    times = np.median([(seconds(r_dual, a), seconds(r_dual, b)) for a, b in zip(large, small, strict=True)], axis=0)
    yield Row("`r-dual`, 4096x8, 20 dB", *times, 1 / 3, "64x8")
    yield Row("its peak memory", peak_bytes(r_dual, large[0]), 16 * 4096**2, 10, "an N x N matrix", in_bytes=True)
    if quick:
        return

    ours, reference = side_by_side(r_dual, baseline, draws(64, 16, 20, 100), 3)
    yield Row("`r-dual`, 64x16, 20 dB", ours, reference, 1000)
    large = draws(512, 128, 20, 5)
    yield Row("`r-dual`, 512x128, 20 dB", median_seconds(r_dual, large), reference, 5, "the baseline at 64x16")
    yield Row("its peak memory", peak_bytes(r_dual, large[0]), 16 * 128**3, 1, "K^3 numbers", in_bytes=True)
    yield Row("`r-dual`, 24x8, 15 dB", *side_by_side(r_dual, proven("ipm"), draws(24, 8, 15, 200), 3), 10_000, "`ipm`")
