"""Stationary states on a sphere."""

import numpy as np
import pytest
from atom_cases import SECOND_SHELL, atom, helium, hydrogen

import hamiltonians as hm
import mctdh_sym as ms
from mctdh_sym import analysis

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


# Numerical Hartree-Fock limits. That of boron is the one with the same radial function for each m.
@pytest.mark.parametrize(
    ("charge", "count", "shells", "energy", "within"),
    [
        (1, (1, 1), ["1s"], -0.487929734, 1e-9),
        (2, (1, 1), ["1s"], -2.86167999561, 1e-10),
        (3, (2, 1), ["1s", "2s"], -7.43272693073, 1e-10),
        (5, (3, 2), ["1s", "2s", "2p+1"], -24.529060728, 2e-9),
        (7, (5, 2), SECOND_SHELL, -54.40093421, 1e-8),
        (10, (5, 5), SECOND_SHELL, -128.5470981094, 1e-9),
        (18, (9, 9), [*SECOND_SHELL, "3s", "3p"], -526.817512803, 2e-9),
    ],
)
def test_the_defaults_reach_the_hartree_fock_limit(charge, count, shells, energy, within):
    system = atom(charge, count, hm.Sphere(40, 1))
    ground = ms.relax(system, shells)
    assert ground.energy == pytest.approx(energy, abs=within)
    parts = analysis.energy_parts(ground.state, system)
    assert parts["kinetic"] == pytest.approx(-energy, rel=1e-7)  # the virial theorem


@pytest.mark.parametrize("orbitals", [SECOND_SHELL, 5])
@pytest.mark.parametrize(
    ("charge", "count", "energy"), [(2, (1, 1), -2.89767356062), (4, (2, 2), -14.61685557)]
)
def test_correlated_atoms(charge, count, energy, orbitals):
    ground = ms.relax(atom(charge, count, hm.Sphere(25, 1)), orbitals)
    assert ground.energy == pytest.approx(energy, abs=1e-8)
    assert sorted(ground.state.basis.labels_of(ground.state.orbitals[0])) == [-1, 0, 0, 0, 1]


@pytest.mark.slow
def test_an_automatic_basis_finds_the_whole_p_shell():
    ground = ms.relax(helium(hm.Sphere(12, 1, points=11)), ms.AutoOrbitals(1e-3, 9))
    assert ground.energy == pytest.approx(-2.89767356, abs=1e-6)


def test_named_orbitals_keep_their_m():
    assert ms.relax(hydrogen(hm.Sphere(70, 2)), ["3d-2"]).energy == pytest.approx(-1 / 18, abs=1e-9)
    # Hartree-Fock energies of the triplets 1s2s and 1s2p
    for shell, energy in (("2s", -2.174250778), ("2p+1", -2.131437069)):
        triplet = ms.relax(helium(hm.Sphere(50, 1)), ["1s", shell], spin=1)
        assert triplet.energy == pytest.approx(energy, abs=1e-8 if shell == "2s" else 2e-5)
        assert triplet.summary()["spin_squared"]["e"] == pytest.approx(2)


def test_a_later_stage_takes_the_m_that_it_names():
    system = hydrogen(hm.Sphere(50, 1))
    ground = ms.relax(system, 1).state
    assert ms.relax(system, ["2p-1"], initial=ground).energy == pytest.approx(-1 / 8)


def test_beryllium_with_a_closed_core():
    system = atom(4, (2, 2), hm.Sphere(25, 1), closed=1)
    assert ms.relax(system, 5).energy == pytest.approx(-14.61684532916, abs=1e-8)


def test_an_excited_state_lies_just_above_the_exact_one():
    excited = ms.relax(helium(hm.Sphere(45, 0)), ["1s", "2s", "3s", "4s"], state=1, spin=0)
    assert -2.1459740 < excited.energy < -2.1459740 + 2.5e-3  # 1s2s, singlet


def test_the_terms_of_carbon_follow_hunds_rules():
    carbon = atom(6, (3, 3), hm.Sphere(25, 1))
    ground, singlet = (ms.relax(carbon, SECOND_SHELL, spin=spin) for spin in (None, 0))
    assert ground.summary()["spin_squared"]["e"] == pytest.approx(2)
    assert singlet.energy - ground.energy == pytest.approx(0.057, abs=0.004)  # 3P to 1D, in Hartree-Fock


def test_the_stark_shift_and_the_dipole():
    ground = ms.relax(hydrogen(hm.Sphere(30, 3), potential="-1/r + 0.001*z"), 1, observables={"Z": "z"})
    assert ground.energy == pytest.approx(-0.5 - 9 / 4 * 1e-6 - 3555 / 64 * 1e-12, abs=1e-11)
    assert ground.summary()["observables"]["Z"] == pytest.approx(-4.5e-3 - 3555 / 16 * 1e-9, abs=1e-8)


@pytest.mark.parametrize(("mass", "frequency"), [(1, 1), (200, 30), (0.01, 1e-3)])
def test_the_mesh_suits_other_units(mass, frequency):
    trap = hm.Bosons(3, potential=f"{mass * frequency**2 / 2}*r^2", mass=mass)
    ground = ms.relax(hm.Hamiltonian(hm.Sphere(7 / np.sqrt(mass * frequency), 0), trap), 1)
    assert ground.energy == pytest.approx(4.5 * frequency, rel=1e-10)


def test_potentials_as_a_table_and_a_callable(tmp_path):
    r = np.linspace(0, 8, 400)
    np.savetxt(tmp_path / "well.csv", np.column_stack([r, r**2 / 2]), delimiter=",")
    wells = {1.5: hm.read_table(tmp_path / "well.csv"), 1.48: lambda r, z: r**2 / 2 + 0.2 * z}
    for energy, potential in wells.items():
        assert ms.relax(hydrogen(hm.Sphere(7, 5), potential=potential), 1).energy == pytest.approx(
            energy, abs=1e-9
        )


def test_imaginary_time_finds_the_same_state():
    ground = ms.relax(helium(hm.Sphere(12, 1)), ["1s"], method="imaginary-time", tolerance=1e-5)
    assert ground.energy == pytest.approx(-2.86167999561, abs=1e-8)


def test_the_densities_of_hydrogen():
    state = ms.product_state(hydrogen(hm.Sphere(50, 1)), ["2p+1"])
    radial = analysis.radial_density(state, refine=3)
    r = radial.axes["r"]
    np.testing.assert_allclose(radial.values, r**4 * np.exp(-r) / 24, atol=1e-8)
    plane = analysis.plane_density(state, extent=10, points=21)
    x, z = np.ix_(*plane.axes.values())
    np.testing.assert_allclose(plane.values, x**2 * np.exp(-np.hypot(x, z)) / (64 * np.pi), atol=1e-9)
    r, theta = np.ix_(r[3::3], np.radians(np.arange(181)))
    np.testing.assert_allclose(
        state.density(), (r * np.sin(theta)) ** 2 * np.exp(-r) / (64 * np.pi), atol=1e-9
    )
    assert analysis.expectation(state, "z^2") == pytest.approx(6)
    assert analysis.variance(state, "z") == pytest.approx(6)  # though z leads beyond lmax
