"""The pieces of the sphere, against closed forms and dense twins."""

import pickle

import numpy as np
import pytest
from atom_cases import SECOND_SHELL, helium, hydrogen, laser
from scipy.integrate import solve_ivp
from scipy.special import loggamma, sph_harm_y, spherical_jn

import hamiltonians as hm
import mctdh_sym as ms
from hamiltonians.spheres.continuum import coulomb_waves
from hamiltonians.spheres.elements import Elements
from hamiltonians.spheres.harmonics import polar_functions
from hamiltonians.spheres.implicit import band_matrix
from mctdh_sym.mean_fields.axial import AxialFields
from mctdh_sym.mean_fields.general import MeanFields
from mctdh_sym.solvers.dynamics.banded import Resolvents


def noise(rng, *shape):
    return rng.standard_normal(shape) + 1j * rng.standard_normal(shape)


def test_polar_functions_are_the_spherical_harmonics():
    theta, l = np.linspace(0.1, 3, 7), np.arange(2, 31)
    expected = sph_harm_y(l[:, None], 2, theta, 0.0).real * np.sqrt(2 * np.pi)
    np.testing.assert_allclose(polar_functions(30, -2, np.cos(theta))[2:], expected, atol=1e-12)


def test_coulomb_waves():
    rho = np.array([0.3, 5, 200.0])
    free = rho * spherical_jn(np.arange(31)[:, None], rho)
    np.testing.assert_allclose(coulomb_waves(30, 0 * rho, rho)[0], free, atol=1e-13)
    for eta, end in ((-10.0, 6.0), (-0.5, 40.0)):
        x, size = 1e-5, 4 * np.exp(-np.pi * eta / 2 + loggamma(3 + 1j * eta).real) / 120
        start = [x**3 * (1 + eta * x / 3), 3 * x**2 + 4 * eta * x**3 / 3]
        path = solve_ivp(
            lambda x, y, eta=eta: [y[1], (6 / x**2 + 2 * eta / x - 1) * y[0]],
            [x, end],
            start,
            rtol=1e-10,
            atol=1e-30,
        )
        found = np.array(coulomb_waves(2, np.array([eta]), np.array([end])))[:, 2, 0]
        np.testing.assert_allclose(found, size * path.y[:, -1], atol=1e-7)


def test_the_band_solver_has_its_dense_twin():
    rng, elements = np.random.default_rng(0), Elements(np.array([0, 1, 3, 4 + 1j, 7 + 4j]), 5)
    bands, shifts = elements.bands(noise(rng, 3, elements.size)), 3 + noise(rng, 2)
    rows = noise(rng, 2, 1 + 2 * 3 * elements.size + 2)
    solved = rows.copy()
    Resolvents(bands, shifts, 0.3j).solve(solved, slice(1, rows.shape[1] - 2))
    for shift, given, found in zip(shifts, rows, solved, strict=True):
        matrix = shift * np.eye(3 * elements.size) + 0.3j * band_matrix(bands).toarray()
        np.testing.assert_allclose(
            found[1:-2].reshape(2, -1) @ matrix, given[1:-2].reshape(2, -1), atol=1e-12
        )
        assert (found[[0, -2, -1]] == given[[0, -2, -1]]).all()


def test_the_slater_integrals_of_hydrogen():
    system = hydrogen(hm.Sphere(50, 1))
    rows = ms.product_state(system, SECOND_SHELL).orbitals[0]  # 1s, 2s, 2p0, 2p+1, 2p-1
    f0, f2, g1 = 93 / 512, 45 / 512, 45 / 512
    for kind in (MeanFields, AxialFields):
        g = kind(system.pairs[0, 0], rows, rows, 0, 0.0).integrals()
        found = g[0, 0, 0, 0], g[2, 2, 2, 2], g[3, 3, 4, 4], g[3, 4, 4, 3], g[1, 3, 3, 1], g[3, 4, 3, 4]
        expected = 5 / 8, f0 + 4 * f2 / 25, f0 + f2 / 25, 6 * f2 / 25, g1 / 3, 0
        np.testing.assert_allclose(found, expected, atol=1e-10)


@pytest.mark.parametrize("conserving", [True, False])
def test_fields_in_orbitals_of_one_m_are_the_general_ones(conserving):
    rng, system = np.random.default_rng(1), helium(hm.Sphere(6, 3, points=5))
    ms_, labels = np.array([1, 0, -2, 1]), system.basis.labels
    rows = noise(rng, 4, len(labels)) * (labels == ms_[:, None])
    rho2 = noise(rng, 4, 4, 4, 4)
    rho2 += rho2.transpose(1, 0, 3, 2).conj()
    if conserving:
        rho2 *= np.add.outer(ms_ - ms_[:, None], ms_ - ms_[:, None]) == 0
    quick, general = (kind(system.pairs[0, 0], rows, rows, 0, 0.0) for kind in (AxialFields, MeanFields))
    rho = rho2[:, :, 0, 0]
    for found, expected in (
        (quick.integrals(), general.integrals()),
        (quick.force(rho2), general.force(rho2)),
        (quick.hartree(rho), general.hartree(rho)),
    ):
        np.testing.assert_allclose(found, expected, atol=1e-12 * abs(expected).max())


def test_the_general_fields_follow_a_rotation_that_mixes_m():
    rng, system = np.random.default_rng(2), helium(hm.Sphere(6, 2, points=5))
    labels = system.basis.labels
    rows, turn = noise(rng, 3, len(labels)) * (labels == np.array([[1], [-1], [0]])), noise(rng, 3, 3)
    pure, mixed = (AxialFields(system.pairs[0, 0], x, x, 0, 0.0).integrals() for x in (rows, turn @ rows))
    expected = np.einsum("ai,bj,ck,dl,ijkl->abcd", turn.conj(), turn, turn.conj(), turn, pure)
    np.testing.assert_allclose(mixed, expected, atol=1e-12 * abs(expected).max())


def test_the_one_body_operator_is_hermitian_and_its_state_pickles():
    system = hydrogen(hm.Sphere(5, 3, points=5), laser("0.3*t"), potential="-1/r + sin(z*t)*exp(-r)")
    matrix = system.one_body[0].apply(np.eye(system.basis.size, dtype=complex), 1.3)
    np.testing.assert_allclose(matrix, matrix.conj().T, atol=1e-11)
    state = ms.product_state(system, ["2p-1"])
    assert (pickle.loads(pickle.dumps(state)).density() == state.density()).all()


def test_the_squared_repulsion_in_hydrogen():
    system = hydrogen(hm.Sphere(12, 30, mmax=0, multipoles=60, elements=np.arange(0.2, 12, 0.6), points=7))
    rows = ms.product_state(system, ["1s"]).orbitals[0]
    assert AxialFields(system.pairs[0, 0], rows, rows, 0, 0.0).squared_integrals().item() == pytest.approx(
        2 / 3, rel=0.02
    )
