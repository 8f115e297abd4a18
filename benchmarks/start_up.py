"""Whole processes on one thread: first runs, which compile, and later ones.

    python benchmarks/start_up.py [OTHER_CHECKOUT]

With another checkout, such as an earlier release, each job runs there too, in turns. With MCTDHB_BINARY
set, the smallest job is also timed in that program. Python's bytecode is cached, as after `pip install`.
"""

import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path
from statistics import median

import mctdhb_driver as peer
from process_cost import run_process
from report import Row, print_table

from mctdh_sym.jobs import examples

HERE = Path(__file__).resolve().parent.parent
TURNS = 7  # of a later run, whose median counts

QUENCH = """
parameters = { w = 1, barrier = 0 }
grid.x = { points = 128, min = -8, max = 8 }
interaction = [{ contact = 0.5 }]
observables.x2 = "x^2"
stage = [
    { name = "ground", task = "relax" },
    { name = "run", task = "propagate", time = 5, samples = 11, set = { w = 0.8, barrier = 2 } },
]
[species.atoms]
statistics = "bosons"
count = 10
orbitals = 4
potential = "w^2*x^2/2 + barrier*exp(-2*x^2)"
"""
HARMONIC = """
grid.x = { points = 128, min = -8, max = 8 }
species.atoms = { statistics = "bosons", count = 10, orbitals = 6, potential = "x^2/2" }
interaction = [{ pair = "0.5/9*r^2" }]
stage = [{ name = "ground", task = "relax" }]
"""
# They run in this order on one cache, so that the later ones show the wait for a new kind of job.
JOBS = {
    "a quench of 10 bosons in 4 orbitals": QUENCH,
    "then fermions in the paper's scheme": examples.text("torsion-laser"),
    "then 10 bosons in 6 orbitals": HARMONIC,
}


@dataclass(frozen=True)
class Program:
    """A checkout, with a folder for its caches and results."""

    checkout: Path
    folder: Path

    def seconds(self, job: str, cache: str = "kernels") -> float:
        (self.folder / "job.toml").write_text(job)
        settings = [
            f"PYTHONPATH={self.checkout}",
            f"NUMBA_CACHE_DIR={self.folder / cache}",
            f"PYTHONPYCACHEPREFIX={self.folder / 'bytecode'}",
            "PYTHONDONTWRITEBYTECODE=",
        ]
        command = ["env", *settings, sys.executable, "-m", "mctdh_sym", "run", "job.toml", "--force"]
        return run_process(command, self.folder).seconds


def _peer_seconds() -> float:
    """The peer's process, at its best settings, up to the time at which its energy is good to 1e-8."""
    gas, integrator = peer.Gas(10, 6, 0.5 / 9, pair="r^2"), peer.Integrator("ABM", 2, 0.2, 1e-5, 5)
    with tempfile.TemporaryDirectory() as name:
        history = peer.relaxation(Path(name), gas, peer.run(Path(name), gas, integrator, 0.0, 1.5, 1))
    exact = (1 + 9 * (1 + 2 * 10 * 0.5 / 9) ** 0.5) / 2  # the centre of mass, and 9 relative oscillators
    end = next(float(tau) for tau, energy, _ in history if abs(energy - exact) < 1e-8)
    with tempfile.TemporaryDirectory() as name:
        return median(peer.run(Path(name), gas, integrator, 0.0, end, 1).seconds for _ in range(TURNS))


def measure(other: Path | None = None) -> list[Row]:
    rows = []
    with tempfile.TemporaryDirectory() as first, tempfile.TemporaryDirectory() as second:
        programs = [Program(HERE, Path(first)), *([Program(other, Path(second))] if other else [])]
        for program in programs:
            program.seconds(HARMONIC, cache="spare")  # fills the cache of bytecode
        for name, job in JOBS.items():
            cold = [program.seconds(job) for program in programs]
            turns = [[program.seconds(job) for program in programs] for _ in range(TURNS)]
            warm = [median(times) for times in zip(*turns, strict=True)]
            if other:
                rows.append(Row(f"{name}: first run", other.name, cold[0], cold[1], "s"))
                rows.append(Row(f"{name}: later run", other.name, warm[0], warm[1], "s"))
            else:
                rows.append(Row(f"{name}: later run", "its first run", warm[0], cold[0], "s"))
    if peer.binary():
        rows.append(Row("10 bosons in 6 orbitals: later run", "MCTDHB", warm[0], _peer_seconds(), "s"))
    return rows


if __name__ == "__main__":
    print_table(measure(*(Path(name).resolve() for name in sys.argv[1:2])))
