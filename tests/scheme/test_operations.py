"""Kicks, operators, product states and new grids, against the full wavefunction or a closed form."""

import numpy as np
import pytest
from exact import distance, on_particle, wavefunction
from scheme_systems import SHAPES, twins

import hamiltonians as hm
from hamiltonians.errors import InputError
from mctdh_sym.solvers import operations
from mctdh_sym.solvers.operations import apply_operator, kick, product_state, transfer

CHOICES = [(name, None) for name in ("one particle", "bosons", "fermions", "spin", "Bose-Fermi")]
CHOICES += [("Bose-Fermi", "s1"), ("three species", "s0")]


def random_state(name):
    pair = twins(SHAPES[name])
    return pair, pair.random_state()


def chosen(pair, species):
    return [i for i, s in enumerate(pair.exact.species_of) if species in (None, f"s{s}")]


def trap(particles, *axes, **options):
    potential = " + ".join(f"{name}^2/2" for name in "xyz"[: len(axes)])
    make = hm.Fermions if isinstance(particles, tuple) else hm.Bosons
    return hm.Hamiltonian(hm.Grid(*(hm.Axis(*axis, **options) for axis in axes)), make(particles, potential))


@pytest.mark.parametrize(("name", "species"), CHOICES)
def test_kick(name, species):
    pair, state = random_state(name)
    expected, x = wavefunction(state), state.grid.x.coordinates
    for particle in chosen(pair, species):
        expected = on_particle(np.diag(np.exp(1j * (x + x**2))), expected, particle)
    assert distance(wavefunction(kick(state, "x + x^2", species)), expected) < 1e-13


@pytest.mark.parametrize(("name", "species"), CHOICES)
def test_operator_is_exact(name, species):
    pair, state = random_state(name)
    values, psi = np.exp(1j * state.grid.x.coordinates) + state.grid.x.coordinates, wavefunction(state)
    expected = sum(on_particle(np.diag(values), psi, particle) for particle in chosen(pair, species))
    result, warnings = apply_operator(state, values, species)
    assert distance(wavefunction(result), expected / np.linalg.norm(expected)) < 1e-12
    assert not warnings


@pytest.mark.parametrize("limit", [1, 21])
def test_operator_says_what_it_lost(limit, monkeypatch):
    _, state = random_state("bosons")
    whole = wavefunction(apply_operator(state, "x")[0])
    monkeypatch.setattr(operations, "_AFFORDABLE", limit)
    result, (warning,) = apply_operator(state, "x")
    assert result.core.size <= max(limit, state.core.size)
    assert f"{1 - abs(np.vdot(whole, wavefunction(result))) ** 2:.1e}" in warning


def test_operator_on_a_large_condensate_keeps_the_orbital_that_matters():
    """A fourth orbital would make 1.7e8 configurations; two of the three given ones are empty."""
    hamiltonian = trap(1000, (64, -8, 8))
    state = product_state(hamiltonian, {"bosons": [f"x^{k}*exp(-x^2/2)" for k in (0, 2, 4)]}, None)
    result, warnings = apply_operator(state, "x")
    assert result.occupations() == pytest.approx([999, 1, 0], abs=1e-9)
    assert not warnings


def test_operator_that_gives_nothing_is_refused():
    with pytest.raises(InputError, match="gives zero"):
        apply_operator(random_state("bosons")[1], 0)


def test_product_state_of_given_orbitals():
    hamiltonian = trap((2, 1), (16, -4, 4))
    state = product_state(hamiltonian, {"fermions": ["1", "2 + x", "x^2"]}, {"fermions": [[1, 0, 1], [0, 1]]})
    x = state.grid.x.coordinates
    q, r = np.linalg.qr(np.array([x**0, x, x**2]).T)
    a, b, c = (q * np.sign(r.diagonal())).T
    expected = np.multiply.outer(np.outer(a, c) - np.outer(c, a), b) / np.sqrt(2)
    assert distance(wavefunction(state), expected) < 1e-13


def test_default_orbitals_are_eigenfunctions_on_a_large_grid():
    hamiltonian = trap((3, 1), (36, -7.5, 7.5), (40, -8, 8))
    rows = product_state(hamiltonian, None, None).orbitals[0]
    assert np.abs(hamiltonian.one_body[0].apply(rows, 0.0) - [[1], [2], [2]] * rows).max() < 1e-10


@pytest.mark.parametrize(
    ("particles", "orbitals", "occupations", "message"),
    [
        (3, ["x", "2*x"], None, r"orbitals\[1\]: is zero on the grid, or a combination"),
        (3, ["0*x"], None, "is zero on the grid"),
        (3, "x", None, "expected a list"),
        (3, ["1"], [2, 1], "need 2 orbitals, got 1"),
        (3, None, [2, 2], "sum to 3"),
        (3, None, [1.5, 1.5], "whole numbers"),
        (3, None, [4, -1], "from 0 to 3"),
        (3, None, [0] * 20 + [3], "more than the 16 grid points"),
        ((2, 1), None, [2, 1], "two lists"),
        ((2, 1), None, [[2], [1]], "from 0 to 1"),
        ((2, 1), ["1"], None, "need 2 orbitals"),
    ],
)
def test_bad_product_states(particles, orbitals, occupations, message):
    hamiltonian = trap(particles, (16, -4, 4))
    name = hamiltonian.species[0].name
    with pytest.raises(InputError, match=message):
        product_state(hamiltonian, {name: orbitals}, {name: occupations})


def test_unknown_species():
    with pytest.raises(InputError, match="no species 'atoms'"):
        product_state(trap(3, (16, -4, 4)), None, {"atoms": [3]})


def packets(hamiltonian, periodic=False):
    shape = "exp(cos(x - 1))" if periodic else "exp(-(x - 0.5)^2/2)"
    shape += "*exp(-y^2)" * (hamiltonian.grid.ndim == 2)
    state = product_state(hamiltonian, {"bosons": [shape, f"sin(x)*{shape}"]}, {"bosons": [1, 1]})
    return kick(state, "0.5*sin(x)")


@pytest.mark.parametrize(
    ("old", "new", "periodic"),
    [
        ([(64, -9, 9)], [(151, -12.3, 11)], False),
        ([(101, -12, 12)], [(72, -8, 9)], False),
        ([(60, -9, 9), (45, -6, 6)], [(70, -9, 10), (64, -7, 7)], False),
        ([(40, -np.pi, np.pi)], [(57, 0, 2 * np.pi)], True),
    ],
)
def test_transfer_gives_the_same_function(old, new, periodic):
    before, after = trap(2, *old, periodic=periodic), trap(2, *new, periodic=periodic)
    moved, warnings = transfer(packets(before, periodic), after)
    expected = packets(after, periodic)
    overlaps = expected.orbitals[0].conj() @ moved.orbitals[0].T
    assert np.linalg.norm(moved.orbitals[0] - overlaps.T @ expected.orbitals[0]) < 1e-6
    assert np.linalg.norm(moved.space.transform(moved.core, 0, overlaps) - expected.core) < 1e-9
    assert not warnings


@pytest.mark.parametrize(
    ("hamiltonian", "message"),
    [
        (trap(2, (64, -1, 9)), "box is too small"),
        (trap(2, (12, -9, 9)), "points are too few"),
        (trap(3, (64, -9, 9)), "holds 2 bosons, but the Hamiltonian has 3 bosons"),
        (trap(2, (64, -9, 9), periodic=True), "periodic on only one"),
        (trap(2, (8, -9, 9), (8, -9, 9)), "dimension"),
    ],
)
def test_transfer_refuses_what_does_not_fit(hamiltonian, message):
    with pytest.raises(InputError, match=message):
        transfer(packets(trap(2, (64, -9, 9))), hamiltonian)


def test_transfer_warns_of_a_state_at_the_old_edge():
    _, warnings = transfer(packets(trap(2, (32, -4, 4))), trap(2, (64, -8, 8)))
    assert "edge of its old box along x" in warnings[-1]
