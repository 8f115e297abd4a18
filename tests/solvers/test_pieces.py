"""The solvers' building blocks beside their dense twins."""

import numpy as np
import pytest
from scheme_systems import SHAPES, twins
from scipy.linalg import expm

import hamiltonians as hm
from hamiltonians.grids.frames import EigenFrame
from mctdh_sym.solvers.davidson import lowest_eigenpairs
from mctdh_sym.solvers.dynamics import kernels
from mctdh_sym.solvers.guess import lowest_configuration
from mctdh_sym.solvers.system import System
from mctdh_sym.solvers.tangent import drive_orbitals
from mctdh_sym.solvers.tasks.propagate import Propagate
from mctdh_sym.solvers.tasks.relax import Relax


def normal(rng, *shape):
    return rng.normal(size=(*shape, 2)) @ [1, 1j]


@pytest.mark.parametrize("dtype", [float, complex])
def test_integrals_fields_and_forces(dtype):
    pair = twins(SHAPES["Bose-Fermi"])
    wave = pair.random_state(dtype=dtype)
    interaction = pair.system.interaction(wave.orbitals, 0.0)
    rho1, rho2 = wave.space.densities(wave.core, pair.system.pairs)
    products = [np.einsum("ix,jx->ijx", rows.conj(), rows) for rows in wave.orbitals]
    forces = [np.zeros_like(rows) for rows in wave.orbitals]
    for s, u in [(0, 0), (0, 1), (1, 0), (1, 1)]:
        w = pair.exact.pairs[s, u](0.0) if s <= u else pair.exact.pairs[u, s](0.0).T
        fields = products[u] @ w.T
        weights = rho2[s, u] if s <= u else rho2[u, s].transpose(2, 3, 0, 1)
        forces[s] += np.einsum("ijkl,klx,jx->ix", weights, fields, wave.orbitals[s])
        if (s, u) != (1, 1):  # a contact between fermions of one spin cancels, and may be left out
            assert interaction.fields[s][u].values == pytest.approx(fields, abs=1e-12)
            assert interaction.fields[s][u].hartree(rho1[u]) == pytest.approx(
                np.tensordot(rho1[u], fields), abs=1e-12
            )
    expected = np.einsum("ijx,xy,kly->ijkl", products[0], pair.exact.pairs[0, 1](0.0), products[1])
    assert interaction.integrals[0, 1] == pytest.approx(expected, abs=1e-12)
    assert np.vstack(interaction.forces(rho2)) == pytest.approx(np.vstack(forces), abs=1e-12)


def test_the_drive_of_the_orbitals():
    rng = np.random.default_rng(0)
    orbitals, force, gauge, holes = normal(rng, 3, 9), normal(rng, 3, 9), normal(rng, 3, 3), normal(rng, 3, 2)
    rho = holes @ holes.conj().T + 0.01 * np.eye(3)
    expected = np.linalg.solve(rho, force - force @ np.linalg.pinv(orbitals) @ orbitals) + gauge.T @ orbitals
    drive_orbitals(orbitals, force, rho, 0.0, gauge, np.zeros_like(gauge))
    assert force == pytest.approx(expected, rel=1e-9)


def test_the_drive_of_orbitals_that_reach_beyond_the_grid():
    rng = np.random.default_rng(0)
    orbitals, force, gauge, holes = normal(rng, 3, 9), normal(rng, 3, 9), normal(rng, 3, 3), normal(rng, 3, 3)
    rho, force[:, 7:] = holes @ holes.conj().T, 0
    expected = np.linalg.solve(rho, force - force @ np.linalg.pinv(orbitals) @ orbitals) + gauge.T @ orbitals
    drive, outer = force[:, :7].copy(), orbitals[:, 7:]
    turn = drive_orbitals(orbitals[:, :7].copy(), drive, rho, 0.0, gauge, outer.conj() @ outer.T)
    assert np.hstack([drive, turn @ outer]) == pytest.approx(expected, rel=1e-9)


def test_the_hartree_fock_gauge():
    rng = np.random.default_rng(1)
    g, holes = normal(rng, 3, 3, 3, 3), normal(rng, 3, 2)
    rho, gauge = holes @ holes.conj().T, np.zeros((3, 3), complex)
    expected = 0.7 * np.einsum("ijkl,kl", g, rho) - 0.4 * np.einsum("ilkj,kl", g, rho)
    kernels.add_mean_field(gauge, g, rho, rho, 0.7, 0.4)
    assert gauge == pytest.approx(expected - np.eye(3) * (expected * rho).sum().real / rho.trace().real)


@pytest.mark.parametrize("stride", [1, 3])
def test_rephasing(stride):
    rng = np.random.default_rng(5)
    amplitudes, phases = normal(rng, 2, 5, stride), normal(rng, 5)
    out = np.empty_like(amplitudes)
    kernels.rephase(amplitudes.ravel(), phases, -1.0, stride, out.ravel())
    assert out == pytest.approx(amplitudes / phases[:, None])


@pytest.mark.parametrize("long", [0, 100], ids=["small subspace", "large subspace"])
def test_davidson_finds_degenerate_pairs(long, monkeypatch):
    monkeypatch.setattr("mctdh_sym.solvers.davidson._LONG_VECTOR", long)
    monkeypatch.setattr("mctdh_sym.solvers.davidson._CHUNK", 30)
    rng = np.random.default_rng(2)
    values = np.r_[-1, 0.5, 0.5, np.linspace(1, 30, 77)]
    turn = normal(rng, 80, 80)
    turn = expm(0.02 * (turn - turn.conj().T))
    matrix = (turn * values) @ turn.conj().T
    pairs = lowest_eigenpairs(
        matrix.dot, lambda r, _: r / (2 + matrix.diagonal().real), normal(rng, 3, 80), np.full(3, 1e-10)
    )
    assert pairs.values == pytest.approx(values[:3], abs=1e-12)
    assert pairs.vectors @ matrix.T == pytest.approx(pairs.values[:, None] * pairs.vectors, abs=1e-10)


def test_a_frame_and_its_remainder_add_up_to_the_one_body_hamiltonian():
    grid = hm.Grid(hm.Axis(6, -3, 3), hm.Axis(5, -2, 3), hm.Axis(4, -3, 2))
    atoms = hm.Bosons(2, "x^2 + 2*y^2 + (z - 1)^2 + 0.1*x*y*cos(t)")
    system = System(hm.Hamiltonian(grid, atoms, hm.Field([0.2, 0.0, -0.3]), rotation=0.2))
    rows = normal(np.random.default_rng(3), 2, grid.size)
    (frame,) = system.frames(lowest_configuration(system, [rows]), 0.0)
    assert isinstance(frame, EigenFrame)
    whole = frame.decode(frame.levels * frame.encode(rows)) + frame.remainder(rows, 0.4)
    assert whole == pytest.approx(system.one_body[0].apply(rows, 0.4), abs=1e-11)


@pytest.mark.parametrize(
    ("make", "key"),
    [
        (lambda: Relax(step=0.1), "step"),
        (lambda: Relax(time=3), "time"),
        (lambda: Relax(method="ceruti-lubich", step=0.1), "time"),
        (lambda: Relax(method="ceruti-lubich", step=0.1, time=1, state=1), "state"),
        (lambda: Relax(method="ceruti-lubich", step=0.1, time=1, symmetrize_every=0), "symmetrize_every"),
        (lambda: Relax(tolerance=0), "tolerance"),
        (lambda: Propagate([0, 1, 1]), "times"),
        (lambda: Propagate([0, np.nan]), "times"),
        (lambda: Propagate(1.0, max_step=-1), "max_step"),
    ],
)
def test_settings_that_cannot_hold_name_their_key(make, key):
    with pytest.raises(hm.InputError) as error:
        make()
    assert error.value.key == key
