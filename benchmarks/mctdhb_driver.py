"""Runs Streltsov's Fortran MCTDHB on a trapped gas in one dimension, and reads what it wrote."""

import os
import tempfile
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
from process_cost import Cost, run_process

NO_BINARY = "No MCTDHB to compare with: set MCTDHB_BINARY to the path of its executable."
POINTS, HALF_WIDTH = 128, 8.0


@dataclass(frozen=True)
class Gas:
    """Bosons with W = strength * delta(r), or strength * pair(r). Formulas are in the peer's syntax.

    Without a `trap`, the peer uses the one that is compiled into it.
    """

    particles: int
    orbitals: int
    strength: float
    trap: str | None = "0.5d0*x^2"
    pair: str | None = None


@dataclass(frozen=True)
class Integrator:
    name: str
    order: int
    step: float
    tolerance: float
    krylov: int


def binary() -> str | None:
    path = os.environ.get("MCTDHB_BINARY")
    if path and not os.access(path, os.X_OK):
        raise SystemExit(f"MCTDHB_BINARY = {path} is not an executable file")
    return str(Path(path).resolve()) if path else None


def _namelist(name: str, values: Mapping[str, object]) -> str:
    lines = [
        f"{key}={'.T.' if v is True else '.F.' if v is False else repr(v)}," for key, v in values.items()
    ]
    return "\n".join([f"&{name}", *lines, "/\n"])


def run(
    folder: Path,
    gas: Gas,
    integrator: Integrator,
    start: float,
    end: float,
    records: int,
    real_time: bool = False,
) -> Cost:
    """Relax from the peer's own guess, or propagate the state that a run in this folder left at `start`."""
    problem = {
        "MB_JOB_TYPE": "ALL",
        "Morb": gas.orbitals,
        "Npar": gas.particles,
        "xlambda_0": gas.strength,
        "JOB_PreFac": (0.0, -1.0) if real_time else (-1.0, 0.0),
        "GUESS": "BINR" if real_time else "HAND",
        "ORB_DIAG": False,
        "Binary_Start_Point_t": start,
    }
    grid = {
        "DIM_MCTDHB": 1,
        "NDX": POINTS,
        "NDY": 1,
        "NDZ": 1,
        "Wxx_TYPE": 2 if gas.pair else 0,
        "Time_mass": 1.0,
    }
    for axis in "xyz":
        grid |= {f"Time_DVRMETHOD{axis}": 4, f"Time_{axis}int": -HALF_WIDTH, f"Time_{axis}fnl": HALF_WIDTH}
    span = end - start
    clock = {
        "Time_Bgn": 0.0,
        "Time_Fnl": span,
        "Time_MAX": 1e6,
        "Time_print_step": span / records,
        "Time_ici_prt": records,
        "Time_tau": integrator.step,
        "Time_TolError_Total": integrator.tolerance,
        "Time_Min_Occ_Allowed": 1e-12,
        "Time_minsil": min(integrator.krylov, 4),
        "Time_maxsil": integrator.krylov,
        "Time_intgr": integrator.name,
        "Time_intgr_order": integrator.order,
        "Time_intgr_max_step": integrator.step,
        "PRINT_DATA": real_time,
        "TD_Err_scale": 1.0,
        "STATE": 1,
    }
    groups = {"PRM": problem, "ORB": grid, "TM": clock, "USRPAR": {}}
    (folder / "input.in").write_text("".join(_namelist(*group) for group in groups.items()))
    formulas = {"V(x_y_z&t)": gas.trap, "W(R=|r1-r2|&t)": gas.pair}
    (folder / "V_W_Psi_string.in").write_text(
        "".join(f"{key}= {text}\n" for key, text in formulas.items() if text)
    )
    return run_process([str(binary())], folder)


@cache
def start_up() -> float:
    """The CPU seconds of a process with nothing to solve: one vanishing step of two bosons in one orbital."""
    with tempfile.TemporaryDirectory() as name:
        idle = Gas(2, 1, 0.0), Integrator("ABM", 2, 1e-6, 1e-2, 4), 0.0, 1e-6, 1
        return min(run(Path(name), *idle).seconds for _ in range(3))


def relaxation(folder: Path, gas: Gas, cost: Cost) -> np.ndarray:
    """One row an iteration: imaginary time, energy, and the CPU seconds since the start-up.

    The peer's own clock is the wall's, so it only shares out the CPU time of the process.
    """
    table = np.loadtxt(folder / "NO_PR.out", usecols=(0, gas.orbitals + 1), ndmin=2)
    clock = np.array([float(line.split(":")[-1]) for line in cost.output.splitlines() if "Itr Time" in line])
    return np.column_stack([table, (cost.seconds - start_up()) * clock / clock[-1]])


def second_moment(folder: Path, gas: Gas) -> float:
    """<sum x^2> from the last density written. The peer's own column holds <(sum x)^2> instead."""
    last = max(
        (folder / "DATA" / "orb_R").iterdir(), key=lambda path: float(path.name.removesuffix("time.dat"))
    )
    x, root_weight, density = np.loadtxt(last, usecols=(0, 3, 5), unpack=True)
    return gas.particles * float(np.sum(x**2 * root_weight**2 * density))
