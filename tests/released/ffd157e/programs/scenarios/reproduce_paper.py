"""The experiments of "Optimal Low-Dimensional Structures of ISAC Beamforming", with R-Dual added.

Each runs at the paper's 10 dB target, where most problems are trivial, and at 20 dB, where the constraints bind.
The default is a quick pass of a few minutes. --full has the paper's sizes and 100 trials, and takes days.
"""

import argparse
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from paper_figures import plot_convergence, plot_objective

import isacsim
from isacsim.common.randomness import complex_normal


@dataclass(frozen=True)
class Mode:
    trials: int
    users: tuple[int, ...]  # at 64 antennas
    antennas: tuple[int, ...]  # with 8 users
    convergence_antennas: tuple[int, ...]
    time_limit_s: float  # for one solve
    memory_limit_gib: float | None  # for ipm and r-ipm


QUICK = Mode(2, (4, 8, 12), (16, 32, 64), (32, 64), 20, 0.6)
FULL = Mode(100, (4, 6, 8, 10, 12, 14, 16), (16, 24, 32, 48, 64, 96, 128), (32, 64, 128), 3600, None)
TARGETS_DB = (10, 20)


def precoders(mode: Mode, history: bool = False) -> list[isacsim.Precoder]:
    """Our defaults, which stop at a proven gap. The paper's fixed step is in the convergence plots."""
    limits = {"time_limit_s": mode.time_limit_s, "history": history}
    interior = [
        isacsim.get_precoder(name, memory_limit_gib=mode.memory_limit_gib, **limits) for name in ("ipm", "r-ipm")
    ]
    return interior + [isacsim.get_precoder(name, **limits) for name in ("bal", "r-bal", "r-dual")]


def problems(antennas: int, users: int, sinr_db: float, power_dbm: int, trials: int) -> tuple[int, list[tuple]]:
    """Rayleigh draws at 0 dBm of noise. Where any is infeasible, the power rises to 1 dB above what all need."""
    channels = [
        complex_normal(np.random.default_rng([trial, antennas, users]), (antennas, users)) for trial in range(trials)
    ]
    sinr = 10 ** (sinr_db / 10)
    needed_dbm = 10 * np.log10(max(isacsim.BeamformingProblem(h, 1, sinr, 1).minimum_power for h in channels))
    power_dbm = power_dbm if needed_dbm < power_dbm else int(np.ceil(needed_dbm + 1))
    return power_dbm, [(channel, 10 ** (power_dbm / 10), sinr, 1) for channel in channels]


def timed_solves(mode: Mode, antennas: int, users: int, sinr_db: float) -> Iterator[dict]:
    power_dbm, cases = problems(antennas, users, sinr_db, 20, mode.trials)
    for precoder in precoders(mode):
        cell = {
            "sinr_db": sinr_db,
            "antennas": antennas,
            "users": users,
            "power_dbm": power_dbm,
            "precoder": precoder.name,
        }
        try:
            precoder.check(antennas, users, "extended")
        except isacsim.InputError as refusal:
            yield cell | {"status": "not run", "message": str(refusal)}
            continue
        for trial, case in enumerate(cases):
            began = time.perf_counter()
            design = precoder.solve(isacsim.BeamformingProblem(*case))
            yield cell | {"trial": trial, "solve_s": time.perf_counter() - began} | design.figures_against(0)


def histories(mode: Mode, antennas: int, sinr_db: float) -> Iterator[dict]:
    """Gap and violation against time at 15 dBm, on one draw. Only the gap's reference comes from R-Dual."""
    power_dbm, (case,) = problems(antennas, 8, sinr_db, 15, trials=1)
    optimum = isacsim.RDualPrecoder(tolerance=1e-10).solve(isacsim.BeamformingProblem(*case)).lower_bound
    solvers = {precoder.name: precoder for precoder in precoders(mode, history=True)}
    as_published = {
        "fixed_step": True,
        "stop_at_violation": 1e-9,
        "history": True,
        "time_limit_s": mode.time_limit_s / 4,
    }
    solvers |= {f"{name}, fixed step": isacsim.get_precoder(name, **as_published) for name in ("bal", "r-bal")}
    for name, precoder in solvers.items():
        cell = {"sinr_db": sinr_db, "antennas": antennas, "power_dbm": power_dbm, "precoder": name}
        try:
            history = precoder.solve(isacsim.BeamformingProblem(*case)).history
        except isacsim.InputError as refusal:
            print(f"Not in the convergence plots: {refusal}")
            continue
        yield from (cell | entry._asdict() | {"excess": entry.objective / optimum - 1} for entry in history)


def runtime_table(rows: pd.DataFrame, axis: str) -> str:
    """Mean seconds. A star marks a cell in which some solve proved no optimum."""

    def cell(solves: pd.DataFrame) -> str:
        proven = (solves["status"] == "optimal").all()
        return "" if solves["solve_s"].isna().all() else f"{solves['solve_s'].mean():.3g}{'' if proven else '*'}"

    table = pd.DataFrame(
        {
            size: {name: cell(group) for name, group in of_size.groupby("precoder", sort=False)}
            for size, of_size in rows.groupby(axis)
        }
    )
    table.loc["power (dBm)"] = rows.groupby(axis)["power_dbm"].first().map("{:g}".format)
    notes = [f"Empty: {message}" for message in rows.loc[rows["status"] == "not run", "message"].unique()]
    if (rows["status"] == "feasible").any():
        notes.append("*: some solves ended without a proven optimum; see solves.csv.")
    return "\n".join([table.rename_axis(columns=axis).to_string(), *notes])


def reproduce(mode: Mode, out: Path) -> None:
    out.mkdir(parents=True, exist_ok=True)
    sizes = dict.fromkeys([(64, users) for users in mode.users] + [(antennas, 8) for antennas in mode.antennas])
    rows = []
    for sinr_db in TARGETS_DB:
        for antennas, users in sizes:
            print(f"{sinr_db} dB, {antennas} antennas, {users} users", flush=True)
            rows += timed_solves(mode, antennas, users, sinr_db)
            pd.DataFrame(rows).to_csv(out / "solves.csv", index=False)
    solves, tables = pd.DataFrame(rows), []
    for sinr_db, at_target in solves.groupby("sinr_db"):
        sweeps = {
            "users": at_target[(at_target["antennas"] == 64) & at_target["users"].isin(mode.users)],
            "antennas": at_target[(at_target["users"] == 8) & at_target["antennas"].isin(mode.antennas)],
        }
        for axis, swept in sweeps.items():
            tables.append(f"Mean runtime (s) over {axis}, at {sinr_db} dB\n{runtime_table(swept, axis)}\n")
            plot_objective(swept, axis, out / f"objective_over_{axis}_{sinr_db}db")
    print("", *tables, sep="\n")
    (out / "runtimes.txt").write_text("\n".join(tables), encoding="utf-8")

    steps = pd.DataFrame(row for db in TARGETS_DB for n in mode.convergence_antennas for row in histories(mode, n, db))
    steps.to_csv(out / "convergence.csv", index=False)
    for (sinr_db, antennas), run in steps.groupby(["sinr_db", "antennas"]):
        plot_convergence(run, out / f"convergence_{antennas}_antennas_{sinr_db}db")
    print("Tables and figures:", out)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--full", action="store_true")
    parser.add_argument("--out", type=Path, default=Path("results/reproduce_paper"))
    arguments = parser.parse_args()
    reproduce(FULL if arguments.full else QUICK, arguments.out)
