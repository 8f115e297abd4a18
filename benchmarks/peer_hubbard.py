"""A half-filled Hubbard chain of 12 sites beside PySCF's FCI and QuSpin, on one thread and with no symmetry
but the numbers of particles. Each program builds its Hamiltonian and solves once; PySCF takes minutes.

Arguments name the peers to run: pyscf, quspin.
"""

import sys
import time
from collections.abc import Callable, Sequence
from importlib import import_module
from importlib.util import find_spec
from itertools import product
from typing import Any

import numpy as np
from report import Row, print_table
from threadpoolctl import threadpool_limits

import hamiltonians as hm
import mctdh_sym as ms

SITES = 12
U_BEFORE, U_AFTER = 4.0, 8.0
TIMES = np.linspace(0, 5, 101)
GROUND = f"Hubbard chain, {SITES} sites, ground state"
QUENCH = f"Hubbard chain, {SITES} sites, quench with {len(TIMES)} samples"


def timed(work: Callable[..., Any], *arguments: Any) -> tuple[float, Any]:
    with threadpool_limits(1):
        start = time.process_time()
        result = work(*arguments)
        return time.process_time() - start, result


def chain(sites: int, u: float) -> hm.Hamiltonian:
    return hm.Hamiltonian(
        hm.Grid(x=hm.Lattice(sites)), hm.Fermions((sites // 2,) * 2, "0.01*x^2"), hm.Contact(u)
    )


def our_ground(sites: int) -> ms.StageResult:
    return ms.relax(chain(sites, U_BEFORE), sites)


def our_quench(sites: int, state: ms.State) -> np.ndarray:
    return ms.propagate(chain(sites, U_AFTER), state, TIMES, observables={"X": "x"}).series(
        "observables", "X"
    )


def pyscf_ground() -> float:
    from pyscf import fci

    x, integrals = np.arange(SITES), np.zeros((SITES,) * 4)
    integrals[x, x, x, x] = U_BEFORE
    h = np.diag(0.01 * x**2) - np.eye(SITES, k=1) - np.eye(SITES, k=-1)
    solver = fci.direct_spin1.FCI()
    return solver.kernel(h, integrals, SITES, (SITES // 2,) * 2, tol=1e-9, max_cycle=1000, max_space=30)[0]


def quspin_chain(u: float, basis: Any = None) -> Any:
    from quspin.basis import spinful_fermion_basis_1d
    from quspin.operators import hamiltonian

    basis = basis or spinful_fermion_basis_1d(SITES, Nf=(SITES // 2,) * 2)
    hops = [[-1.0, *bond] for i in range(SITES - 1) for bond in ((i, i + 1), (i + 1, i))]
    trap = [[0.01 * i**2, i] for i in range(SITES)]
    terms = [
        ["+-|", hops],
        ["|+-", hops],
        ["n|", trap],
        ["|n", trap],
        ["n|n", [[u, i, i] for i in range(SITES)]],
    ]
    return hamiltonian(
        terms, [], basis=basis, dtype=np.float64, check_herm=False, check_pcon=False, check_symm=False
    )


def quspin_ground() -> tuple[float, np.ndarray, Any]:
    operator = quspin_chain(U_BEFORE)
    values, vectors = operator.eigsh(k=1, which="SA", tol=1e-9)
    return values[0], vectors[:, 0], operator.basis


def quspin_quench(state: np.ndarray, basis: Any) -> np.ndarray:
    from quspin.tools.evolution import expm_multiply_parallel

    step = expm_multiply_parallel(quspin_chain(U_AFTER, basis).tocsr(), a=-1j * TIMES[1], dtype=np.complex128)
    position = np.zeros(basis.Ns)
    for name, site in product(("n|", "|n"), range(SITES)):
        values, rows, _ = basis.Op(name, [site], site, np.float64)
        position[rows] += values
    state, found = state.astype(complex), []
    for t in TIMES:
        state = step.dot(state, overwrite_v=True) if t else state
        found.append(position @ np.abs(state) ** 2)
    return np.array(found)


def measure(peers: Sequence[str] = ("pyscf", "quspin")) -> list[Row]:
    peers, rows = [name for name in peers if find_spec(name)], []
    our_quench(8, our_ground(8).state)  # compiles the kernels
    seconds, ground = timed(our_ground, SITES)
    if "pyscf" in peers:
        theirs, energy = timed(pyscf_ground)
        note = f"energies {abs(energy - ground.energy):.0e} apart; PySCF is handed dense integrals"
        rows.append(Row(GROUND, "PySCF FCI", seconds, theirs, "s", "1", note))
    if "quspin" in peers:
        for module in ("quspin.operators", "quspin.tools.evolution"):  # not to be timed
            import_module(module)
        theirs, (energy, state, basis) = timed(quspin_ground)
        rows.append(
            Row(GROUND, "QuSpin", seconds, theirs, "s", note=f"{abs(energy - ground.energy):.0e} apart")
        )
        (seconds, series), (theirs, other) = (
            timed(our_quench, SITES, ground.state),
            timed(quspin_quench, state, basis),
        )
        rows.append(
            Row(QUENCH, "QuSpin", seconds, theirs, "s", note=f"{np.abs(series - other).max():.0e} apart")
        )
    return rows


if __name__ == "__main__":
    print_table(measure(sys.argv[1:]) if sys.argv[1:] else measure())
