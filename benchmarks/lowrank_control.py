"""A Riccati equation with a mass matrix: time to equal error beside pyMOR, and growth from n = 1e4 to 1e5.

pyMOR solves the algebraic equation only, which is the limit of a long horizon. The reference is its RADI
iteration at a tight tolerance, and each solver takes the loosest of its settings that meets the error.
"""

import time
import tracemalloc
from collections.abc import Callable
from importlib.metadata import version

import numpy as np
from lowrank_models import finite_element_plate
from pymor.core.logger import set_log_levels
from pymor.solvers.matrix_equations.equations import RiccatiEquation
from pymor.solvers.matrix_equations.radi import RADIRiccatiSolver
from report import Row, print_table

from mctdh_sym.lowrank import Riccati, SymmetricTucker, integrate

SIDE, LARGE_SIDE, ERROR = 100, 316, 1e-6
# Over the long horizon, the slowest mode decays by e^-500.
LONG, SHORT = 10.0, 0.05
PLATES = {side: finite_element_plate(side) for side in (SIDE, LARGE_SIDE)}


def ours(accuracy: float, horizon: float = LONG, side: int = SIDE) -> SymmetricTucker:
    stiffness, mass, heater, sensors = PLATES[side]
    problem = Riccati(stiffness.T, sensors, heater, mass=mass.T, terminal=True)
    return integrate(problem, SymmetricTucker.zeros(side**2, 1), [horizon, 0], accuracy=accuracy)[-1]


def pymor(tolerance: float) -> SymmetricTucker:
    stiffness, mass, heater, sensors = PLATES[SIDE]
    equation = RiccatiEquation.from_matrices(stiffness.tocsc(), mass.tocsc(), heater, sensors.T, trans=True)
    return SymmetricTucker.from_factor(equation.solve_lr(RADIRiccatiSolver(radi_tol=tolerance)).to_numpy())


def time_to_error(solve: Callable[[float], SymmetricTucker], exact: SymmetricTucker) -> tuple[float, float]:
    """Return the CPU time and the error at the first setting that meets ERROR."""
    for setting in 10.0 ** -np.arange(4, 12):
        start = time.process_time()
        x = solve(setting)
        seconds, error = time.process_time() - start, x.distance(exact) / exact.norm()
        if error <= ERROR:
            return seconds, error
    raise RuntimeError(f"{solve} reached only {error:.1e}")


def cost(side: int) -> tuple[float, float]:
    """Return CPU seconds and the peak of the arrays in MB, over the short horizon."""
    tracemalloc.start()
    start = time.process_time()
    ours(ERROR, SHORT, side)
    seconds, peak = time.process_time() - start, tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return seconds, peak / 1e6


def measure() -> list[Row]:
    set_log_levels({"pymor": "ERROR"})
    exact = pymor(1e-13)
    (seconds, error), (their_seconds, their_error) = (time_to_error(solve, exact) for solve in (ours, pymor))
    work = f"Riccati with a mass matrix, 2D finite elements, n = {SIDE**2}"
    peer, note = f"pyMOR {version('pymor')}, RADI", f"errors {error:.0e} and {their_error:.0e}"
    small, large = cost(SIDE), cost(LARGE_SIDE)
    finite, larger = f"{work}, horizon {SHORT}", f"the same at n = {LARGE_SIDE**2}"
    return [
        Row(f"{work}, steady state", peer, seconds, their_seconds, "s", note=note),
        Row(finite, larger, small[0], large[0], "s", "about 10 (linear)"),
        Row(finite, larger, small[1], large[1], "MB", "about 10 (linear)", "without the sparse LU factors"),
    ]


if __name__ == "__main__":
    print_table(measure())
