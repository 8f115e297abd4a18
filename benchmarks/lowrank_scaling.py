"""Time and memory of the Lyapunov and Riccati integrators at rank 20, for n = 1e4 and n = 1e5."""

import time
import tracemalloc

from lowrank_models import heated_rod
from report import Row, print_table
from scipy import sparse

from mctdh_sym.lowrank import Lyapunov, Riccati, SymmetricTucker, integrate

RANK, STEPS, END = 20, 5, 0.05


def cost(name: str, size: int) -> tuple[float, float]:
    """Return CPU seconds and the peak of the arrays in MB, from the matrices to the solution."""
    a, source, b = heated_rod(size)
    tracemalloc.start()
    start = time.process_time()
    mass = None
    if name == "Riccati with a mass":
        mass = sparse.diags_array([1 / 6, 2 / 3, 1 / 6], offsets=[-1, 0, 1], shape=a.shape)
    problem = Lyapunov(a, source) if name == "Lyapunov" else Riccati(a, source, b, mass=mass)
    integrate(problem, SymmetricTucker.zeros(size, RANK), [0, END], steps=STEPS)
    seconds, peak = time.process_time() - start, tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return seconds, peak / 1e6


def measure() -> list[Row]:
    rows = []
    for name in ("Lyapunov", "Riccati", "Riccati with a mass"):
        cost(name, 200)  # loads SciPy's sparse solvers
        small, large = cost(name, 10_000), cost(name, 100_000)
        work = f"{name}, 1D heat equation, rank {RANK}, {STEPS} steps, n = 1e4"
        rows.append(Row(work, "the same at n = 1e5", small[0], large[0], "s", "about 10 (linear)"))
        note = "peak of NumPy's arrays; without the sparse LU factors"
        rows.append(Row(work, "the same at n = 1e5", small[1], large[1], "MB", "about 10 (linear)", note))
    return rows


if __name__ == "__main__":
    print_table(measure())
