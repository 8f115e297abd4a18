"""The cost of `accuracy`, beside that of the best equal steps for the same error.

The equal steps are tuned with the exact solution in hand, over both orders, fixed and adaptive ranks, and
1, 2, 3, 4, 6, 8, ... steps. A search ends when it costs more than the best so far, or than `accuracy` did.
"""

import signal
import time
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from lowrank_models import finite_element_plate, kerr_dimer
from report import Row, print_table
from scipy.integrate import solve_ivp

from mctdh_sym.lowrank import Explicit, Lindblad, Riccati, SymmetricTucker, integrate, truncate

ACCURACIES = (1e-3, 1e-5, 1e-8)


@dataclass(frozen=True)
class Case:
    """`problem` makes F anew, so that no run finds the factorizations of another."""

    name: str
    problem: Callable[[], Any]
    start: SymmetricTucker
    end: float
    exact: np.ndarray

    def error(self, y: SymmetricTucker) -> float:
        return float(np.linalg.norm(y.full() - self.exact) / np.linalg.norm(self.exact))


def dense(f: Callable[[float, np.ndarray], np.ndarray], start: np.ndarray, end: float) -> np.ndarray:
    def flat(t: float, y: np.ndarray) -> np.ndarray:
        return f(t, y.reshape(start.shape)).ravel()

    solution = solve_ivp(flat, (0, end), start.ravel(), "DOP853", t_eval=[end], rtol=1e-13, atol=1e-16)
    return solution.y.reshape(start.shape)


def lattice(order: int, size: int, end: float) -> Case:
    """The discrete nonlinear Schrodinger equation."""

    def f(t: float, y: np.ndarray) -> np.ndarray:
        hopping = sum(np.roll(y, shift, mode) for mode in range(order) for shift in (-1, 1))
        return 1j * (0.5 * hopping + 0.1 * abs(y) ** 2 * y)

    x = np.linspace(-1, 1, size)
    orbital = np.exp(-20 * (x + 0.2) ** 2 + 5j * x) + np.exp(-40 * (x - 0.2) ** 2)
    size = np.linalg.norm(orbital)
    start = SymmetricTucker(np.full((1,) * order, size**order), orbital[:, None] / size)
    return Case(f"function, {start.shape}", lambda: f, start, end, dense(f, start.full(), end))


def cases() -> Iterator[Case]:
    yield lattice(2, 128, 5.0)
    yield lattice(3, 32, 1.0)

    x = np.linspace(0, 1, 400)
    path = Explicit(lambda t: np.exp(20j * t * np.outer(x, x)))
    yield Case("Explicit, (400, 400)", lambda: path, truncate(path.path(0), 1), 1.0, path.path(1))

    hamiltonian, jumps, state = kerr_dimer(16)
    lindblad, rho = Lindblad(hamiltonian, jumps), SymmetricTucker.from_factor(state, hermitian=True)
    exact = dense(lindblad.restrict([None, None]), rho.full().astype(complex), 1.0)
    yield Case("Lindblad, n = 256", lambda: lindblad, rho, 1.0, exact)

    stiffness, mass, heater, sensors = finite_element_plate(40)

    def riccati() -> Riccati:
        return Riccati(stiffness.T, sensors, heater, mass=mass)

    zero = SymmetricTucker.zeros(1600, 1)
    exact = integrate(riccati(), zero, [0, 0.1], steps=2, order=2, rank_tolerance=1e-12, tolerance=1e-12)[-1]
    yield Case("Riccati with a mass, n = 1600", riccati, zero, 0.1, exact.full())


def equal_steps(
    case: Case, start: SymmetricTucker, steps: int, budget: float, **options: Any
) -> tuple[float, float]:
    """Return the CPU time and the error, or infinity for both once the budget is spent."""

    def give_up(*_: object) -> None:
        raise TimeoutError

    signal.signal(signal.SIGPROF, give_up)
    began = time.process_time()
    try:
        signal.setitimer(signal.ITIMER_PROF, budget)
        y = integrate(case.problem(), start, [0, case.end], steps=steps, **options)[-1]
        signal.setitimer(signal.ITIMER_PROF, 0)
    except TimeoutError:
        return np.inf, np.inf
    return time.process_time() - began, case.error(y)


def best_equal_steps(case: Case, error: float, rank: int, budget: float) -> tuple[float, str]:
    best = budget, "none is faster, so theirs is a lower bound"
    for order, is_adaptive in ((2, False), (1, False), (2, True), (1, True)):
        start = case.start if is_adaptive else truncate(case.start, min(rank + 2, len(case.start.basis)))
        for steps in sorted({round(2 ** (k / 2)) for k in range(30)}):
            options = {
                "tolerance": error / steps / 3,
                "rank_tolerance": error / steps / 2 if is_adaptive else None,
            }
            with warnings.catch_warnings(action="ignore"):  # the error decides
                seconds, reached = equal_steps(case, start, steps, best[0], order=order, **options)
            if reached <= error:
                best = seconds, f"{steps} of order {order}, {'adaptive' if is_adaptive else 'fixed'} rank"
            if reached <= error or seconds == np.inf:
                break
    return best


def measure() -> list[Row]:
    rows = []
    for case in cases():
        integrate(case.problem(), case.start, [0, case.end / 100], accuracy=0.01)  # loads SciPy's solvers
        for accuracy in ACCURACIES:
            began = time.process_time()
            values = integrate(case.problem(), case.start, [0, case.end], accuracy=accuracy)
            seconds, error = time.process_time() - began, case.error(values[-1])
            theirs, how = best_equal_steps(case, error, values.ranks.max(), seconds)
            note = f"error {error:.0e}, {len(values.ranks) - 1} steps, rank {values.ranks.max()}; {how}"
            rows.append(
                Row(f"{case.name}, accuracy {accuracy:g}", "equal steps", seconds, theirs, "s", "0.5", note)
            )
    return rows


if __name__ == "__main__":
    print_table(measure())
