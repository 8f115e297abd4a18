"""Lattices, against closed forms and against hopping matrices that are written out here."""

import numpy as np
import pytest
from exact import Exact, Kind, wavefunction
from scipy.linalg import expm
from scipy.special import jv

import hamiltonians as hm
import mctdh_sym as ms
from mctdh_sym import analysis

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def hopping(axis, phase=0.0):
    forth = np.roll(np.eye(axis.sites), 1, 0) if axis.periodic else np.eye(axis.sites, k=-1)
    return -axis.hopping * (np.exp(1j * phase) * forth + np.exp(-1j * phase) * forth.T)


@pytest.mark.parametrize("x", [hm.Lattice(2, 0.7, True), hm.Lattice(2, 0.7), hm.Lattice(5, -1.3, True)])
@pytest.mark.parametrize("y", [hm.Lattice(4, 0.4), hm.Lattice(3, 0.0, True), hm.Lattice(4, 1, True)])
def test_a_plane_has_the_hopping_and_the_peierls_phases_of_its_definition(x, y):
    part = hm.Hamiltonian(hm.Grid(x, y), hm.Bosons(1, charge=-2), hm.Field([0.3, "t"])).one_body[0]
    expected = np.kron(hopping(x, -0.6), np.eye(y.sites)) + np.kron(np.eye(x.sites), hopping(y, -0.8))
    assert np.allclose(part.apply(np.eye(len(expected)), 0.4).T, expected, rtol=0, atol=1e-14)


@pytest.mark.parametrize(("periodic", "bond"), [(False, 0.8), (True, 1.6)])
def test_the_hubbard_dimer(periodic, bond):
    dimer = hm.Hamiltonian(hm.Grid(hm.Lattice(2, 0.8, periodic)), hm.Fermions((1, 1)), hm.Contact(3))
    assert ms.relax(dimer, 2).energy == pytest.approx(1.5 - np.hypot(1.5, 2 * bond), abs=1e-10)


def test_a_driven_extended_hubbard_ring_has_the_exact_state_current_and_acceleration():
    ring, sites = hm.Lattice(4, 0.9, True), np.arange(4)
    electrons = hm.Fermions((2, 1), "0.3*x", charge=-1)
    hamiltonian = hm.Hamiltonian(
        hm.Grid(ring), electrons, hm.Contact(3), hm.Pair("0.7*(r == 1)"), hm.Field("0.2 + sin(2*t)")
    )
    pairs = 3 * np.eye(4) + 0.7 * np.isin(abs(sites[:, None] - sites), (1, 3))
    exact = Exact(
        [Kind(-1, (2, 1), lambda t: hopping(ring, -0.2 - np.sin(2 * t)) + np.diag(0.3 * sites))],
        {(0, 0): pairs},
    )
    ground, step = ms.relax(hamiltonian, 4), 0.01
    assert ground.energy == pytest.approx(exact.eigenstates(1)[0][0], abs=1e-9)
    times = [0, 1 - 2 * step, 1 - step, 1, 1 + step, 1 + 2 * step]
    run = ms.propagate(hamiltonian, ground.state, times, tolerance=1e-9)
    psi = exact.propagate(wavefunction(ground.state), [0, times[-1]])[-1]
    assert np.linalg.norm(wavefunction(run.state) - psi) < 1e-7

    def slope(series):
        return np.tensordot([1, -8, 0, 8, -1], series[1:], 1) / (12 * step)

    assert run.series("acceleration")[3] == pytest.approx(slope(run.series("velocity")), abs=1e-4)
    middle = ms.propagate(hamiltonian, ground.state, [0, 1], tolerance=1e-9).state
    bonds = analysis.current(middle, hamiltonian, 1).values[:, 0]
    assert bonds.sum() == pytest.approx(run.series("velocity")[3, 0], abs=1e-7)
    assert np.allclose(np.roll(bonds, 1) - bonds, slope(run.series("density")), rtol=0, atol=1e-5)


@pytest.mark.parametrize(("periodic", "gauge"), [(False, "length"), (False, "velocity"), (True, "velocity")])
def test_a_particle_on_one_site_breathes_with_the_bloch_period(periodic, gauge):
    field = hm.Field(electric=1.5, gauge=gauge)
    hamiltonian = hm.Hamiltonian(hm.Grid(hm.Lattice(31, 1, periodic)), hm.Bosons(1), field)
    run = ms.propagate(hamiltonian, ms.product_state(hamiltonian, ["x == 15"], [1]), 7, tolerance=1e-8)
    expected = jv(np.arange(31) - 15, 4 / 1.5 * np.sin(0.75 * run.times[:, None])) ** 2
    assert np.allclose(run.series("density"), expected, rtol=0, atol=1e-7)


def test_a_flux_drives_the_persistent_current_of_free_fermions_on_a_long_ring():
    ring = hm.Hamiltonian(hm.Grid(hm.Lattice(640, -1, True)), hm.Fermions(3), hm.Field(0.002))
    found, k = ms.relax(ring, 3, tolerance=1e-10), 2 * np.pi / 640 * np.arange(-1, 2) - 0.002
    assert found.energy == pytest.approx(-2 * np.cos(k).sum(), abs=1e-11)
    assert np.allclose(analysis.current(found.state, ring).values, 2 * np.sin(k).sum() / 640, rtol=1e-3)


def test_attractive_bosons_without_hopping_take_the_lowest_site():
    sites = hm.Grid(hm.Lattice(5, 0))
    found = ms.relax(hm.Hamiltonian(sites, hm.Bosons(3, "0.1*(x - 3.2)^2"), hm.Contact(-1)), 2)
    assert found.energy == pytest.approx(-3 + 3 * 0.1 * 0.04, abs=1e-9)


def test_a_plane_with_contact_and_a_lossy_edge_is_sound():
    plane = hm.Grid(hm.Lattice(3), hm.Lattice(2))
    atoms = hm.Bosons(2, "2*(x == 1)", absorber="0.5*(x == 2)")
    hamiltonian = hm.Hamiltonian(plane, atoms, hm.Contact(4))
    start = ms.kick(ms.relax(hamiltonian, 3).state, "3*x^2")
    assert not ms.propagate(hamiltonian, start, 1, absorbed="counted").warnings


def test_counted_loss_from_one_site_is_that_of_a_single_particle():
    chain = hm.Lattice(4, 0.8)
    hamiltonian = hm.Hamiltonian(hm.Grid(chain), hm.Fermions(2, absorber="0.6*(x == 3)"))
    start = ms.product_state(hamiltonian, ["x == 0", "x == 2"], [1, 1])
    run = ms.propagate(hamiltonian, start, 2, absorbed="counted", tolerance=1e-9)
    orbitals = expm(-2j * (hopping(chain) - 0.6j * np.diag([0, 0, 0, 1])))[:, [0, 2]]
    assert np.allclose(run.state.density(), (abs(orbitals) ** 2).sum(axis=1), rtol=0, atol=1e-7)


@pytest.mark.parametrize("periodic", [False, True])
def test_the_analysis_knows_sites_and_quasi_momenta(periodic):
    hamiltonian = hm.Hamiltonian(hm.Grid(hm.Lattice(6, 0.7, periodic)), hm.Bosons(3, "0.2*x"), hm.Contact(2))
    state = ms.kick(ms.relax(hamiltonian, 3).state, "0.4*x")
    assert np.allclose(analysis.density(state, refine=4).values, state.density())
    assert analysis.density(state, space="momentum", refine=4).project().values == pytest.approx(3)
    assert analysis.expectation(state, "-1.4*cos(px)") == pytest.approx(
        analysis.energy_parts(state, hamiltonian)["kinetic"]
    )
    assert analysis.expectation(state, "1.4*sin(px)") == pytest.approx(
        analysis.current(state, hamiltonian).values.sum()
    )
    assert analysis.region_probabilities(state, "x <= 2") @ np.arange(4) == pytest.approx(
        state.density()[:3].sum()
    )
    assert np.allclose(analysis.g1(state, reference=2).values, analysis.g1(state).values[:, 2])
    with pytest.raises(hm.InputError, match="none of the sites"):
        analysis.g1(state, reference=2.5)


def test_a_state_keeps_its_sites_when_the_hopping_or_the_length_changes():
    def on(*axis):
        return hm.Hamiltonian(hm.Grid(*axis), hm.Bosons(2, "x"), hm.Contact(1))

    state = ms.relax(on(hm.Lattice(3)), 2).state
    for axis in (hm.Lattice(3, 0.2, True), hm.Lattice(6)):
        moved = ms.propagate(on(axis), state, [0, 1e-12]).state.density()
        assert np.allclose(moved, np.pad(state.density(), (0, axis.sites - 3)), rtol=0, atol=1e-10)
    with pytest.raises(hm.InputError, match="lattice on only one"):
        ms.propagate(on(hm.Walls(3, -1, 3)), state, 1)


def test_what_has_no_meaning_on_a_lattice_is_said():
    plane = hm.Grid(hm.Lattice(3), hm.Walls(4, 0, 1))
    with pytest.raises(hm.InputError, match="no angular momentum"):
        hm.Hamiltonian(plane, hm.Bosons(1), rotation=0.1)
    with pytest.raises(hm.InputError, match=r"where\(r > 0"):
        hm.Hamiltonian(hm.Grid(plane.x), hm.Bosons(2), hm.Pair("1/r^3"))
    assert "hopping" in hm.Hamiltonian(hm.Grid(plane.x), hm.Bosons(1, mass=2)).warnings[0]
    assert not hm.Hamiltonian(plane, hm.Bosons(1, mass=2)).warnings
