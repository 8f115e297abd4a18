"""Closed forms at particle numbers far beyond a full tensor."""

from decimal import Decimal, localcontext
from math import comb

import numpy as np
import pytest
from fock_twins import assert_close, bosons, fermions, random
from scipy.linalg import eigh_tridiagonal, expm
from scipy.special import gammaln

from mctdh_sym.fock import FockSpace


def condensate(space, orbital):
    """All bosons in one orbital, which need not be normalised: sqrt(N! / prod n_i!) prod orbital_i^n_i."""
    occupations = space.listed(0)
    logarithm = (gammaln(space.sectors[0].particles + 1) - gammaln(occupations + 1).sum(axis=1)) / 2
    return np.exp(logarithm + occupations @ np.log(orbital + 0j))


def unit(vector):
    return vector / np.linalg.norm(vector)


def unitary(rng, orbitals, angle):
    generator = random(rng, (orbitals, orbitals))
    return expm(angle * (generator - generator.conj().T))


# The closed form itself has an error of log(1000!) = 6000 round-offs.
@pytest.mark.parametrize("angle", [0, 1e-20, 1e-8, 0.01, 0.4, 3])
@pytest.mark.parametrize("damping", [1, 0.999])
@pytest.mark.parametrize(("count", "orbitals"), [(1000, 2), (80, 3)])
def test_transform_of_a_condensate(count, orbitals, angle, damping):
    rng, space = np.random.default_rng(3), FockSpace((bosons(count, orbitals),))
    orbital = unit(random(rng, orbitals))
    matrix = unitary(rng, orbitals, angle) * damping ** np.arange(orbitals) @ unitary(rng, orbitals, angle)
    result = space.transform(condensate(space, orbital), 0, matrix)
    assert_close(result, condensate(space, matrix @ orbital), 1e-11)


@pytest.mark.parametrize("angle", [1e-12, 1e-5, 1e-3, 0.1, np.pi / 4, 1.5, np.pi / 2 - 1e-6, np.pi / 2, 2.5])
def test_rotation_of_any_core_against_the_spectrum_of_its_generator(angle):
    count, rng = 1000, np.random.default_rng(4)
    space, core = FockSpace((bosons(count, 2),)), unit(random(rng, count + 1))
    n = np.arange(count)
    vectors = eigh_tridiagonal(np.zeros(count + 1), np.sqrt((n + 1.0) * (count - n)))[1]
    expected = vectors @ (np.exp(1j * angle * np.arange(-count, count + 1, 2)) * (vectors.T @ core))
    matrix = np.cos(angle) * np.eye(2) + 1j * np.sin(angle) * np.eye(2)[::-1]
    assert_close(space.transform(core, 0, matrix), expected, 2e-12)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("angle", [0.003, 0.03, 0.1])
def test_cut_transform_against_exact_arithmetic(seed, angle):
    """Shears would lose all digits here, where the cut cannot hold the result."""
    count, cut, rng = 1000, 30, np.random.default_rng(seed)
    generator = rng.normal(size=(4, 4))
    matrix = expm(angle * (generator - generator.T))[:2, :2]
    space, core = FockSpace((bosons(count, 2, cut),)), unit(rng.normal(size=cut + 1))
    with localcontext(prec=120):
        (r, b), (c, d) = ([Decimal(entry) for entry in row] for row in matrix)

        def element(i, j):
            ways = (
                comb(j, k)
                * comb(count - j, i - k)
                * d**k
                * b ** (j - k)
                * c ** (i - k)
                * r ** (count - j - i + k)
                for k in range(min(i, j) + 1)
            )
            return float(sum(ways) * (Decimal(comb(count, j)) / comb(count, i)).sqrt())

        exact = np.array([[element(i, j) for j in range(cut + 1)] for i in range(cut + 1)])
    assert_close(space.transform(core, 0, matrix), exact @ core, 1e-12)


@pytest.mark.parametrize("count", [100, 1000])
@pytest.mark.parametrize("angle", [0.001, 0.03, 0.1])
@pytest.mark.parametrize(("rows", "cut"), [(5, 22), (4, 12), (6, 26)])
def test_cut_transform_is_the_projection(count, angle, rows, cut):
    rng, space = np.random.default_rng(5), FockSpace((bosons(count, 5, 22),))
    orbital = unit(np.r_[np.sqrt(count), 0.3 * unit(random(rng, 4))])  # 1e-23 of it lies past the cut
    matrix, target = unitary(rng, 7, angle)[:rows, :5], space.replace(0, orbitals=rows, depletion=cut)
    result = space.transform(condensate(space, orbital), 0, matrix, target)
    assert_close(result, condensate(target, matrix @ orbital), 1e-11)


def test_transform_of_a_determinant_gives_minors():
    rng, space = np.random.default_rng(6), FockSpace((fermions(8, 13),))
    occupied = np.array([np.flatnonzero(numbers) for numbers in space.listed(0)])
    orbitals, matrix = np.linalg.qr(random(rng, (13, 8)))[0], unitary(rng, 15, 0.1)[:13, :13]
    result = space.transform(np.linalg.det(orbitals[occupied]), 0, matrix)
    assert_close(result, np.linalg.det((matrix @ orbitals)[occupied]))


@pytest.mark.parametrize(("count", "depletion"), [(12, None), (1000, 12)])
def test_weakly_occupied_orbitals_keep_their_relative_accuracy(count, depletion):
    space = FockSpace((bosons(count, 4, depletion),))
    orbital = unit(np.array([1j, 1e-3 - 2e-3j, -1e-9 + 3e-9j, 2e-20 + 1e-20j]))
    core, single = condensate(space, orbital), np.outer(orbital.conj(), orbital)
    (traced,), rho2 = space.densities(core, [(0, 0)])
    for rho1 in (traced, *space.one_body_densities(core)):
        np.testing.assert_allclose(rho1, count * single, rtol=1e-11)
    np.testing.assert_allclose(
        rho2[0, 0], count * (count - 1) * np.multiply.outer(single, single), rtol=1e-11
    )


def test_a_million_bosons_in_a_cut_space():
    count = 10**6
    space = FockSpace((bosons(count, 3, 4),))
    core = np.eye(space.size)[space.place(0, [count - 3, 2, 1])]
    np.testing.assert_allclose(space.one_body_densities(core)[0], np.diag([count - 3, 2, 1]), rtol=1e-14)
    assert space.tails(core, 0)[0, 1, :3].tolist() == [0, 1, 1]
