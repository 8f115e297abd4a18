"""The job `torsion-laser` beside a dense-core NumPy version of the scheme, and the memory of large cores."""

import math
import tempfile
from pathlib import Path

import dense_numpy_scheme
from process_cost import warm_seconds
from report import Row, print_table
from time_to_error import import_process, job_process

import mctdh_sym as ms
from mctdh_sym.jobs import examples


def _speed() -> Row:
    with tempfile.TemporaryDirectory() as name:
        job = Path(name) / "job.toml"
        job.write_text(examples.text("torsion-laser"))
        ours = theirs = math.inf
        for _ in range(3):  # in turns, since the speed of a shared machine drifts
            seconds, result = warm_seconds(lambda: ms.run(job))
            dense, energies = warm_seconds(dense_numpy_scheme.torsion_laser, repeats=1)
            ours, theirs = min(ours, seconds), min(theirs, dense)
    apart = max(
        abs(result[name].energy - energy) for name, energy in zip(result.stages, energies, strict=True)
    )
    if not apart < 1e-6:
        raise RuntimeError(f"the two programs do not solve the same problem: energies differ by {apart:.1e}")
    note = f"energies agree to {apart:.0e}; ours also records the residual, densities and the rest"
    return Row("torsion-laser, 4,200 steps", "dense-core NumPy version", ours, theirs, "s", note=note)


def _memory(statistics: str, count: int, orbitals: int) -> Row:
    scheme = 'method = "ceruti-lubich", step = 0.01, time = 0.1, samples = 3'
    cost = job_process(f"""
        grid.x = {{ points = 128, min = "-pi", max = "pi", periodic = true }}
        interaction = [{{ pair = "(cos(r) - 1)/{count}" }}]
        stage = [{{ name = "a", task = "relax", {scheme} }}, {{ name = "b", task = "propagate", {scheme} }}]
        [species.atoms]
        statistics = "{statistics}"
        count = {count}
        orbitals = {orbitals}
        potential = "1 - cos(x)"
    """)
    work = f"20 steps of the paper's scheme, {count} {statistics} in {orbitals} orbitals, whole process"
    return Row(work, "the imports", cost.megabytes, import_process().megabytes, "MB")


def measure() -> list[Row]:
    return [_speed(), _memory("fermions", 12, 16), _memory("bosons", 100, 3)]


if __name__ == "__main__":
    print_table(measure())
