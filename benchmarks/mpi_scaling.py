"""Whole jobs on several processes beside one, each on one thread: time, peak memory and the bytes sent.

Each job reads a state with a random core from a file, propagates it without the error estimate, and writes
the result. Times are given only where each process has a core of its own.

usage: mpi_scaling.py [NAME ...]
"""

import json
import os
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from report import Row, print_table

import hamiltonians as hm
import mctdh_sym as ms
from mctdh_sym.jobs import parse_job
from mctdh_sym.processes import world

FERMIONS = """
grid.x = { points = 64, min = -10, max = 10 }
species.e = { statistics = "fermions", count = [5, 5], orbitals = SIZE, potential = "x^2/2 + 0.3*sin(x)" }
interaction = [{ pair = "1/sqrt(r^2 + 1)" }]
"""
CUBE = """
grid.x = { points = SIZE, min = -6, max = 6 }
grid.y = { points = SIZE, min = -6, max = 6 }
grid.z = { points = SIZE, min = -6, max = 6 }
species.b = { statistics = "bosons", count = 10, orbitals = 8, potential = "(x^2 + 1.3*y^2 + 1.7*z^2)/2" }
interaction = [{ pair = "0.1/sqrt(r^2 + 1)" }]
"""
STAGE = """
initial.file = "start.h5"
stage = [{{ task = "propagate", time = {time}, samples = 2, error_estimate = false }}]
"""
ON_A_LINE = [f"x^{k}*exp(-x^2/2)" for k in range(14)]
IN_A_CUBE = [f"{u}*exp(-(x^2 + y^2 + z^2)/2)" for u in ("1", "x", "y", "z", "x*y", "x*z", "y*z", "x^2")]


@dataclass(frozen=True)
class Case:
    """A run at the `small` size comes first, and compiles the kernels."""

    work: str
    system: str
    orbitals: list[str]
    size: int
    small: int
    time: float
    processes: tuple[int, ...]


CASES = {
    "core": Case("[5, 5] fermions in 14 orbitals", FERMIONS, ON_A_LINE, 14, 11, 1e-3, (2, 4)),
    "grid": Case("10 bosons in 8 orbitals on 64^3 points", CUBE, IN_A_CUBE, 64, 32, 0.5, (2,)),
    "few": Case("the same in 4 orbitals", CUBE.replace("= 8", "= 4"), IN_A_CUBE, 64, 32, 0.5, (2,)),
}


def prepare(case: Case, size: int, folder: Path) -> None:
    """Write job.toml, and the start.h5 that it reads."""
    text = case.system.replace("SIZE", str(size))
    stage = parse_job(text + 'stage = [{ task = "relax" }]').stages[0]
    free = hm.Hamiltonian(stage.hamiltonian.grid, *stage.hamiltonian.species)
    state = ms.product_state(free, case.orbitals[: stage.orbitals[0]])
    core = np.random.default_rng(0).standard_normal((*state.core.shape, 2)).view(complex)[..., 0]
    stored = ms.propagate(free, replace(state, core=core / np.linalg.norm(core)), [0, 1e-9])
    stored.save(folder / "start.h5", force=True)
    (folder / "job.toml").write_text(text + STAGE.format(time=case.time))


def run_here() -> None:
    """In each process. The first prints what all measured."""
    summary = ms.run("job.toml", "out.h5", force=True, threads=1, progress=False)["propagate"].summary()
    usage = resource.getrusage(resource.RUSAGE_SELF)
    peaks, sent = zip(*world().gather((usage.ru_maxrss * 1024 / 1e6, world().sent / 1e6)), strict=True)
    if not world().rank:
        print(
            json.dumps({"peak": max(peaks), "sent": max(sent)} | {k: summary[k] for k in ("energy", "steps")})
        )


def cost(folder: Path, processes: int) -> dict[str, float]:
    """With the wall time from the launch to the end of the last process."""
    path = os.pathsep.join([str(Path(sys.executable).parent), *os.get_exec_path()])
    env = os.environ | dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1") | {"PATH": path}
    # Also for one, which would otherwise begin with the peak memory of this process.
    command = ["mpiexec", "-n", str(processes), sys.executable, __file__, "--here"]
    start = time.perf_counter()
    output = subprocess.run(command, cwd=folder, env=env, check=True, stdout=subprocess.PIPE).stdout
    return json.loads(output) | {"seconds": time.perf_counter() - start}


def compare(case: Case, folder: Path) -> Iterator[Row]:
    prepare(case, case.small, folder)
    for processes in (1, 2):
        cost(folder, processes)
    prepare(case, case.size, folder)
    alone = cost(folder, 1)
    for processes in case.processes:
        team, work = cost(folder, processes), f"{case.work}, {processes} processes"
        if processes <= os.cpu_count():
            note = (
                f"{team['steps']} steps; the energies differ by {abs(team['energy'] - alone['energy']):.0e}"
            )
            yield Row(work, "one", team["seconds"], alone["seconds"], "s", note=note)
        note = f"the busiest sent {team['sent']:.0f} MB"
        yield Row(f"{work}: peak of each", "one", team["peak"], alone["peak"], "MB", note=note)


def measure(names: Sequence[str] = ()) -> list[Row]:
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        return [row for name in names or CASES for row in compare(CASES[name], Path(folder))]


if __name__ == "__main__":
    if sys.argv[1:] == ["--here"]:
        warnings.simplefilter("ignore")  # a random core is not converged in anything
        run_here()
    else:
        print_table(measure(sys.argv[1:]))
