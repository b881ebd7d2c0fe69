"""The experiments of "Optimal Low-Dimensional Structures of ISAC Beamforming", with R-Dual added.

Each runs at the paper's 10 dB target, where most problems are trivial, and at 20 dB, where the constraints bind.
The default is a quick pass of a few minutes. --full has the paper's sizes and 100 trials, and takes weeks.
--one-trial times every algorithm once at the paper's default, 64x8 and 10 dB, in 10 to 15 minutes.
ipm and r-ipm use SDPA if the extra "sdpa" is installed. Without it, ipm does not fit in memory at 64 antennas.
"""

import argparse
import os
import time
from collections.abc import Iterator
from dataclasses import dataclass
from importlib.util import find_spec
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
    most_ipm_antennas: float = np.inf


QUICK = Mode(2, (4, 8, 12), (16, 32, 64), (32, 64), 20, None, 16)
FULL = Mode(100, (4, 6, 8, 10, 12, 14, 16), (16, 24, 32, 48, 64, 96, 128), (32, 64, 128), 3600, None)
ONE_TRIAL = Mode(1, (8,), (64,), (), 3600, None)
TARGETS_DB = (10, 20)
SOLVER = "SDPA" if find_spec("sdpap") else "CLARABEL"


def precoders(mode: Mode, history: bool = False) -> dict[str, isacsim.Precoder]:
    """Our defaults, which stop at a certified duality gap."""
    limits = {"time_limit_s": mode.time_limit_s, "history": history}
    interior = {"solver": SOLVER, "memory_limit_gib": mode.memory_limit_gib}
    interior |= {"history": history} if SOLVER == "SDPA" else limits  # SDPA has no time limit
    options = dict.fromkeys(("ipm", "r-ipm"), interior) | dict.fromkeys(("bal", "r-bal", "r-dual"), limits)
    return {name: isacsim.get_precoder(name, **own) for name, own in options.items()}


def as_published(**options: object) -> dict[str, isacsim.Precoder]:
    """BAL and R-BAL with the paper's fixed step and stopping rule."""
    options |= {"fixed_step": True, "stop_at_violation": 1e-9}
    return {f"{name}, fixed step": isacsim.get_precoder(name, **options) for name in ("bal", "r-bal")}


def refusal(mode: Mode, precoder: isacsim.Precoder, antennas: int, users: int) -> str:
    """Why this size is not run, or an empty string."""
    if precoder.name == "ipm" and antennas > mode.most_ipm_antennas:
        return f"ipm is slow, and is run beyond {mode.most_ipm_antennas} antennas only with --one-trial or --full."
    try:
        precoder.check(antennas, users, "extended")
    except isacsim.InputError as error:
        return str(error)
    return ""


def clocks() -> np.ndarray:
    """Wall time, and CPU time with that of finished child processes, such as SDPA's."""
    used = os.times()
    return np.array([time.perf_counter(), time.process_time() + used.children_user + used.children_system])


def problems(antennas: int, users: int, sinr_db: float, power_dbm: int, trials: int) -> tuple[int, list[tuple]]:
    """Rayleigh draws at 0 dBm of noise. Where any is infeasible, the power rises to 1 dB above what all need."""
    channels = [
        complex_normal(np.random.default_rng([trial, antennas, users]), (antennas, users)) for trial in range(trials)
    ]
    sinr = 10 ** (sinr_db / 10)
    needed_dbm = 10 * np.log10(max(isacsim.BeamformingProblem(h, 1, sinr, 1).minimum_power for h in channels))
    power_dbm = power_dbm if needed_dbm < power_dbm else int(np.ceil(needed_dbm + 1))
    return power_dbm, [(channel, 10 ** (power_dbm / 10), sinr, 1) for channel in channels]


def timed_solves(
    mode: Mode, solvers: dict[str, isacsim.Precoder], antennas: int, users: int, sinr_db: float
) -> Iterator[dict]:
    power_dbm, cases = problems(antennas, users, sinr_db, 20, mode.trials)
    for name, precoder in solvers.items():
        cell = {"sinr_db": sinr_db, "antennas": antennas, "users": users, "power_dbm": power_dbm, "precoder": name}
        if message := refusal(mode, precoder, antennas, users):
            yield cell | {"status": "not run", "message": message}
            continue
        for trial, case in enumerate(cases):
            began = clocks()
            design = precoder.solve(isacsim.BeamformingProblem(*case))
            solve_s, cpu_s = clocks() - began
            yield cell | {"trial": trial, "solve_s": solve_s, "cpu_s": cpu_s} | design.figures_against(0)


def histories(mode: Mode, antennas: int, sinr_db: float) -> Iterator[dict]:
    """Gap and violation against time at 15 dBm, on one draw. Only the gap's reference comes from R-Dual."""
    power_dbm, (case,) = problems(antennas, 8, sinr_db, 15, trials=1)
    optimum = isacsim.RDualPrecoder(tolerance=1e-10).solve(isacsim.BeamformingProblem(*case)).lower_bound
    solvers = precoders(mode, history=True) | as_published(history=True, time_limit_s=mode.time_limit_s / 4)
    for name, precoder in solvers.items():
        cell = {"sinr_db": sinr_db, "antennas": antennas, "power_dbm": power_dbm, "precoder": name}
        if message := refusal(mode, precoder, antennas, 8):
            print(f"Not in the convergence plots: {message}")
            continue
        history = precoder.solve(isacsim.BeamformingProblem(*case)).history
        yield from (cell | entry._asdict() | {"excess": entry.objective / optimum - 1} for entry in history)


def runtime_table(rows: pd.DataFrame, axis: str) -> str:
    """Mean seconds. A star marks a cell in which some solve proved no optimum."""

    def cell(solves: pd.DataFrame) -> str:
        certified = (solves["status"] == "optimal").all()
        return "" if solves["solve_s"].isna().all() else f"{solves['solve_s'].mean():.3g}{'' if certified else '*'}"

    table = pd.DataFrame(
        {
            size: {name: cell(group) for name, group in of_size.groupby("precoder", sort=False)}
            for size, of_size in rows.groupby(axis)
        }
    )
    table.loc["power (dBm)"] = rows.groupby(axis)["power_dbm"].first().map("{:g}".format)
    notes = [f"Empty: {message}" for message in rows.loc[rows["status"] == "not run", "message"].unique()]
    if (rows["status"] == "feasible").any():
        notes.append("*: some solves ended without a certified optimum; see solves.csv.")
    return "\n".join([table.rename_axis(columns=axis).to_string(), *notes])


def reproduce(mode: Mode, out: Path) -> None:
    out.mkdir(parents=True, exist_ok=True)
    sizes = dict.fromkeys([(64, users) for users in mode.users] + [(antennas, 8) for antennas in mode.antennas])
    rows = []
    for sinr_db in TARGETS_DB:
        for antennas, users in sizes:
            print(f"{sinr_db} dB, {antennas} antennas, {users} users", flush=True)
            rows += timed_solves(mode, precoders(mode), antennas, users, sinr_db)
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


def one_trial(mode: Mode, out: Path) -> None:
    """Every algorithm at the mode's first size and the paper's 10 dB."""
    out.mkdir(parents=True, exist_ok=True)
    solvers = precoders(mode) | as_published(time_limit_s=mode.time_limit_s)
    list(timed_solves(mode, solvers, 4, 2, 10))  # imports and caches
    rows = pd.DataFrame(timed_solves(mode, solvers, mode.antennas[0], mode.users[0], 10))
    rows.to_csv(out / "one_trial.csv", index=False)
    print(rows.drop(columns=["sinr_db", "power_dbm", "trial"]).to_string(index=False, na_rep=""))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    size = parser.add_mutually_exclusive_group()
    size.add_argument("--full", action="store_true")
    size.add_argument("--one-trial", action="store_true")
    parser.add_argument("--out", type=Path, default=Path("results/reproduce_paper"))
    arguments = parser.parse_args()
    print(f"ipm and r-ipm use {SOLVER}.")
    if arguments.one_trial:
        one_trial(ONE_TRIAL, arguments.out)
    else:
        reproduce(FULL if arguments.full else QUICK, arguments.out)
