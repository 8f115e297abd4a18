"""Memory of the kernels on cores of 1e7 configurations, and their time beside cores a tenth as large."""

import json
import sys

from process_cost import run_process
from report import Row, print_table

from mctdh_sym.fock import Sector, counting

PAIRS = {
    "30 bosons in 8 orbitals": (Sector(1, (30,), 8), Sector(1, (20,), 8)),
    "390 bosons in 4 orbitals": (Sector(1, (390,), 4), Sector(1, (180,), 4)),
}

_PROGRAM = """
import sys, time
import numpy as np
from mctdh_sym.fock import FockSpace, Sector

space = FockSpace((Sector(1, (int(sys.argv[1]),), int(sys.argv[2])),))
h = np.full((space.sectors[0].orbitals,) * 2, 1j)
core, operator = np.full(space.shape, 1 + 1j), space.operator([h], {(0, 0): np.multiply.outer(h, h)})
space.one_body_densities(core)
times = []
for _ in range(3):
    start = time.process_time()
    space.densities(operator(core), [(0, 0)])
    times.append(time.process_time() - start)
print(min(times))
"""


def cost(sector: Sector) -> tuple[float, float]:
    """The seconds for H and the densities, and the peak megabytes of the process."""
    run = run_process([sys.executable, "-c", _PROGRAM, str(sector.particles), str(sector.orbitals)])
    return json.loads(run.output), run.megabytes


def measure() -> list[Row]:
    cost(Sector(1, (3,), 3))  # compiles, if need be
    rows = []
    for name, (large, small) in PAIRS.items():
        (seconds, megabytes), small_seconds = cost(large), cost(small)[0]
        size = counting.configurations([large])
        growth = size / counting.configurations([small])
        work, note = f"H and densities on {name}", f"{size:.2g} configurations"
        beside = f"{small.particles} bosons, times {growth:.1f} for the configurations"
        rows += [
            Row(work, beside, seconds, growth * small_seconds, "s", note=note),
            Row(f"{work}, peak of the whole process", "the core", megabytes, 16e-6 * size, "MB"),
        ]
    return rows


if __name__ == "__main__":
    print_table(measure())
