"""Ten roots of linear response beside the ground state and beside PySCF's TDHF, and their memory."""

import time
import tracemalloc

import numpy as np
from report import Row, print_table
from threadpoolctl import threadpool_limits

import hamiltonians as hm
import mctdh_sym as ms

ROOTS = 10
WATER = {"atoms": "O 0 0 0; H 0 1.43 1.11; H 0 -1.43 1.11", "basis": "cc-pvdz"}


def timed(call):
    start = time.process_time()
    return call(), time.process_time() - start


def line(count):
    return hm.Hamiltonian(hm.Grid(hm.Axis(128, -8, 8)), hm.Bosons(count, potential="x^2/2"), hm.Contact(0.05))


def plane(points, pair="0.5*exp(-r^2)"):
    grid = hm.Grid(hm.Axis(points, -8, 8), hm.Axis(points, -8, 8))
    return hm.Hamiltonian(grid, hm.Bosons(10, potential="(x^2 + y^2)/2"), hm.Pair(pair))


def roots_of(hamiltonian, state):
    stage = ms.response(hamiltonian, state, ROOTS, threads=1)
    assert stage.converged
    return stage


def beside_the_ground_state(work, hamiltonian, orbitals):
    ground, relaxing = timed(lambda: ms.relax(hamiltonian, orbitals, threads=1))
    stage, seconds = timed(lambda: roots_of(hamiltonian, ground.state))
    note = f"{seconds / relaxing:.1f} times; {stage.summary()['applications']} applications"
    return Row(f"ten roots, {work}", "its ground state", seconds, relaxing, "s", ">= 0.05", note)


def peak_megabytes(hamiltonian):
    state = ms.relax(hamiltonian, 3, threads=1).state
    tracemalloc.start()
    roots_of(hamiltonian, state)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def beside_pyscf():
    import pyscf

    water = hm.Hamiltonian(hm.Molecule(**WATER), hm.Fermions((5, 5), charge=-1))
    state = ms.relax(water, 5, threads=1).state
    stage, ours = timed(lambda: roots_of(water, state))
    with threadpool_limits(1):
        molecule = pyscf.M(atom=WATER["atoms"], basis=WATER["basis"], unit="bohr", verbose=0)
        peer = molecule.RHF().run(conv_tol=1e-12).TDHF()
        _, theirs = timed(lambda: peer.run(nstates=ROOTS, conv_tol=1e-5))
    note = f"the roots differ by {np.abs(stage.modes.frequencies - peer.e).max():.0e}"
    return Row("ten roots, water in cc-pVDZ, Hartree-Fock", "PySCF's TDHF", ours, theirs, "s", "", note)


def measure() -> list[Row]:
    for small in (line(30), plane(32)):  # loads the kernels
        roots_of(small, ms.relax(small, 4).state)
    small, large = (peak_megabytes(plane(points, "0.02*r^2")) for points in (64, 128))
    return [
        beside_the_ground_state("100 bosons in 4 orbitals", line(100), 4),
        beside_the_ground_state("10 bosons in 3 orbitals on 128^2, Gaussian forces", plane(128), 3),
        beside_the_ground_state("the same, harmonic forces", plane(128, "0.02*r^2"), 3),
        Row("memory of those roots on 64^2", "on 128^2", small, large, "MB", "<= 4"),
        beside_pyscf(),
    ]


if __name__ == "__main__":
    print_table(measure())
