"""Time to equal error on a nearly pure Lindblad problem of dimension 1,024, beside QuTiP's mesolve.

The reference is mesolve at a tight tolerance. For each of its other runs, we take the loosest accuracy
whose error is no larger.
"""

import time
from functools import cache

import numpy as np
import qutip
from lowrank_models import kerr_dimer
from report import Row, print_table

from mctdh_sym.lowrank import Lindblad, SymmetricTucker, integrate

LEVELS, END = 32, 2.0
HAMILTONIAN, JUMPS, STATE = kerr_dimer(LEVELS)
# Its matrix form does not build, as its default does, the superoperator.
PEERS = {
    "defaults": {},
    "matrix form": {"matrix_form": True},
    "matrix form, tolerances 100 times tighter": {"matrix_form": True, "rtol": 1e-8, "atol": 1e-10},
}


def mesolve(**options: object) -> tuple[float, np.ndarray]:
    start = time.process_time()
    hamiltonian, state, *jumps = map(qutip.Qobj, [HAMILTONIAN, STATE, *JUMPS])
    result = qutip.mesolve(hamiltonian, state, [0, END], jumps, options={"nsteps": 10**6, **options})
    return time.process_time() - start, result.final_state.full()


@cache
def ours(accuracy: float) -> tuple[float, SymmetricTucker]:
    start = time.process_time()
    rho = SymmetricTucker.from_factor(STATE, hermitian=True)
    rho = integrate(Lindblad(HAMILTONIAN, JUMPS), rho, [0, END], accuracy=accuracy)[-1]
    return time.process_time() - start, rho


def measure() -> list[Row]:
    ours(0.1)  # loads SciPy's solvers
    exact = mesolve(matrix_form=True, rtol=1e-11, atol=1e-13)[1]
    work = f"two Kerr cavities, n = {LEVELS**2}, purity {np.linalg.norm(exact) ** 2:.3f} at the end"
    rows = []
    for name, options in PEERS.items():
        their_seconds, theirs = mesolve(**options)
        their_error = np.linalg.norm(theirs - exact)
        for accuracy in 10.0 ** -np.arange(2, 11):
            seconds, rho = ours(accuracy)
            if (error := np.linalg.norm(rho.full() - exact)) <= their_error:
                break
        note = f"errors {error:.0e} (accuracy {accuracy:g}, rank {rho.rank}) and {their_error:.0e}"
        rows.append(Row(work, f"QuTiP {qutip.__version__}, {name}", seconds, their_seconds, "s", "10", note))
    return rows


if __name__ == "__main__":
    print_table(measure())
