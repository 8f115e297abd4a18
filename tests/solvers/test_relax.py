import numpy as np
import pytest
from exact import Exact, Kind, coordinates, distance, kinetic, wavefunction
from references import REFERENCES
from scheme_systems import SHAPES, twins

import hamiltonians as hm
import mctdh_sym as ms
from mctdh_sym import analysis

pytestmark = pytest.mark.filterwarnings(
    "ignore:.*(reaches the edge|never meet|degenerate|continuum limit)",
    "error:.*not converged",
)

LINE = hm.Grid(x=hm.Axis(128, -8, 8))


def ring(species, points=32):
    grid = hm.Grid(x=hm.Axis(points, -np.pi, np.pi, periodic=True))
    return hm.Hamiltonian(grid, species(3, potential="1 - cos(x)"), hm.Pair("cos(r) - 1"))


def atom(charge, count):
    electrons = hm.Fermions(count, potential=f"-{charge}/sqrt(x^2 + 1)")
    return hm.Hamiltonian(hm.Grid(x=hm.Axis(64, -12, 12)), electrons, hm.Pair("1/sqrt(r^2 + 1)"))


@pytest.mark.parametrize("case", REFERENCES["harmonic_interaction"]["energies"], ids=str)
def test_published_energies_of_the_harmonic_interaction_model(case):
    n = case["count"]
    system = hm.Hamiltonian(LINE, hm.Bosons(n, potential="x^2/2"), hm.Pair(f"0.5/{n - 1}*r^2"))
    result = ms.relax(system, case["orbitals"])
    assert result.converged and not result.warnings
    assert result.energy == pytest.approx(case["energy"], abs=1e-9)


@pytest.mark.parametrize("case", REFERENCES["soft_coulomb_atoms"]["energies"], ids=str)
def test_atoms_against_casscf(case):
    result = ms.relax(atom(case["charge"], (case["charge"] // 2,) * 2), case["orbitals"])
    assert result.converged
    assert result.energy == pytest.approx(case["energy"], abs=1e-9)
    assert result.series("spin_squared", "fermions")[-1] == pytest.approx(0, abs=1e-8)


def test_a_hundred_contact_bosons():
    result = ms.relax(hm.Hamiltonian(LINE, hm.Bosons(100, potential="x^2/2"), hm.Contact(0.05)), 4)
    assert result.energy == pytest.approx(REFERENCES["contact_bosons"]["energy_of_100_at_g_0_05"], abs=1e-9)


def test_energies_never_rise_with_more_orbitals_and_reach_the_exact_one():
    results = [ms.relax(ring(hm.Fermions), m) for m in range(3, 16)]
    energies = np.array([result.energy for result in results])
    assert all(result.converged for result in results)
    assert (np.diff(energies) < 1e-12).all()
    variational = REFERENCES["torsion_variational"]
    assert energies[1:3] == pytest.approx([variational["rank_4"], variational["rank_5"]], abs=1e-10)
    assert energies[-1] == pytest.approx(REFERENCES["torsion_exact"]["fermions"], abs=1e-9)


@pytest.mark.parametrize(
    "name",
    [name for name in SHAPES if name not in ("many bosons", "more spin", "three species", "Bose-Fermi")],
)
def test_a_complete_basis_gives_the_exact_eigenstates(name):
    pair = twins(SHAPES[name], points=6)
    energies, states = pair.exact.eigenstates(2)
    for level in (0, 1):
        result = ms.relax(pair.hamiltonian, 6, state=level)
        assert result.energy == pytest.approx(energies[level], abs=1e-10)
    assert distance(wavefunction(ms.relax(pair.hamiltonian, 6).state), states[0], up_to_phase=True) < 1e-6


@pytest.mark.parametrize("name", SHAPES)
def test_the_result_is_stationary_on_the_full_grid(name):
    pair = twins(SHAPES[name])
    result = ms.relax(pair.hamiltonian, pair.counts)
    psi = wavefunction(result.state)
    assert result.converged
    assert result.energy == pytest.approx(pair.exact.energy(psi), abs=1e-11)
    # Brillouin's theorem: no one-body excitation of any species couples to psi.
    defect, first = pair.exact.apply(psi) - result.energy * psi, 0
    for _, counts, _ in SHAPES[name]:
        unfolded = [
            [np.moveaxis(a, first + k, 0).reshape(7, -1) for a in (defect, psi)] for k in range(sum(counts))
        ]
        assert np.linalg.norm(sum(a @ b.conj().T for a, b in unfolded)) < 1e-7
        first += sum(counts)


@pytest.mark.parametrize("level", [0, 1, 2])
def test_excited_states(level):
    result = ms.relax(ring(hm.Bosons), 11, state=level)
    assert result.converged
    assert result.energy == pytest.approx(REFERENCES["torsion_exact"]["bosons"][level], abs=1e-7)


def test_a_degenerate_excited_state_converges_and_says_so():
    # Kohn's theorem: the dipole pair of a round trap lies one trap quantum above the ground state.
    axis = hm.Axis(20, -5.5, 5.5)
    system = hm.Hamiltonian(hm.Grid(axis, axis), hm.Bosons(2, "(x^2 + y^2)/2"), hm.Pair("0.02*r^2"))
    result = ms.relax(system, 6, state=2)
    assert result.converged and any("degenerate" in text for text in result.warnings)
    assert result.energy == pytest.approx(2 + np.sqrt(1.08), abs=1e-5)


def test_it_leaves_the_saddle_of_a_symmetric_guess():
    # Attractive bosons in a double well gather on one side, although the even orbital is stationary.
    system = hm.Hamiltonian(LINE, hm.Bosons(10, "x^2/2 + 6*exp(-2*x^2)"), hm.Contact(-0.2))
    even = ms.product_state(system, ["exp(-(x - 1.5)^2) + exp(-(x + 1.5)^2)"])
    for initial in (None, even):
        result = ms.relax(system, 1, initial=initial, observables={"x": "x"})
        assert abs(result.series("observables", "x")[-1]) > 10


def test_it_swaps_an_orbital_of_the_wrong_symmetry():
    # Two dipole modes compete for the second orbital; the softer one wins, from whichever it starts.
    grid = hm.Grid(hm.Axis(20, -5, 5), hm.Axis(20, -5, 5))
    system = hm.Hamiltonian(grid, hm.Bosons(4, "(x^2 + 1.5*y^2)/2"), hm.Pair("0.1*r^2"))
    starts = [ms.product_state(system, ["exp(-(x^2 + y^2)/2)", f"{u}*exp(-(x^2 + y^2)/2)"]) for u in "xy"]
    soft, stiff = (ms.relax(system, 2, initial=start).energy for start in starts)
    assert stiff == pytest.approx(soft, abs=1e-10)


@pytest.mark.parametrize(
    ("parts", "orbitals"),
    [
        ([hm.Bosons(2, "x^2/2 + 7.76*exp(-x^2)"), hm.Pair("-0.545*exp(-r^2)")], 4),
        (
            [
                hm.Bosons(2, "x^2/2 + 4*exp(-x^2)"),
                hm.Fermions(2, "x^2/2 + 4*exp(-x^2)", mass=2),
                hm.Pair("exp(-r^2)", ("bosons", "fermions")),
            ],
            [3, 4],
        ),
    ],
    ids=["the broken symmetry wins", "the symmetry wins"],
)
def test_one_start_is_as_good_as_many_in_a_double_well(parts, orbitals):
    system = hm.Hamiltonian(hm.Grid(hm.Axis(48, -9, 9)), *parts)
    assert ms.relax(system, orbitals).energy < ms.relax(system, orbitals, starts=6).energy + 1e-9


def test_a_minimum_that_only_one_start_found_gets_a_warning():
    # Above the critical rotation a vortex has the lower energy, yet the state without one is a minimum too.
    axis = hm.Axis(32, -7, 7)
    atoms = hm.Bosons(100, "(x^2 + 1.1*y^2)/2")
    system = hm.Hamiltonian(hm.Grid(axis, axis), atoms, hm.Contact(1), rotation=0.5)
    with pytest.warns(UserWarning, match="2 starts ended in different minima and only one"):
        result = ms.relax(system, 1, starts=2)
    assert analysis.expectation(result.state, "Lz") == pytest.approx(100, rel=0.02)


def bound_pair(potential):
    return hm.Hamiltonian(
        hm.Grid(hm.Axis(96, -12, 12)),
        hm.Bosons(1, potential),
        hm.Fermions(1, potential),
        hm.Pair("-4*exp(-r^2)", ("bosons", "fermions")),
    )


def test_starts_that_disagree_lead_to_more():
    # The pair can settle in any of three equal wells, and the tilt makes the left one the lowest.
    system = bound_pair("0.05*x - 3*(exp(-(x + 6)^2) + exp(-x^2) + exp(-(x - 6)^2))")
    four, default = ms.relax(system, [1, 1], starts=4), ms.relax(system, [1, 1])
    assert default.summary()["steps"] > 3 * four.summary()["steps"]
    assert not default.warnings
    assert analysis.expectation(default.state, "x") == pytest.approx(-12, abs=0.1)


def test_starts_that_agree_are_enough():
    system = bound_pair("x^2/2")
    four, default = ms.relax(system, [1, 1], starts=4), ms.relax(system, [1, 1])
    assert default.summary()["steps"] == four.summary()["steps"]
    assert not default.warnings


def test_it_finds_a_complex_minimum_of_a_real_hamiltonian():
    # Two fermions on a free ring: plane waves have a flat density, which standing waves do not.
    grid = hm.Grid(x=hm.Axis(16, -np.pi, np.pi, periodic=True))
    result = ms.relax(hm.Hamiltonian(grid, hm.Fermions(2), hm.Pair("0.3*cos(2*r)")), 2)
    assert result.energy <= 0.5 + 1e-12


def test_it_is_repeatable_and_more_starts_never_lose():
    system = twins(SHAPES["spin"], points=12).hamiltonian
    first, second = ms.relax(system, 3), ms.relax(system, 3)
    assert np.array_equal(first.state.core, second.state.core)
    assert ms.relax(system, 3, starts=3, seed=5).energy <= first.energy + 1e-12


@pytest.mark.parametrize(("count", "spin"), [((1, 1), 0), ((1, 1), 1), ((2, 1), 1.5), ((1, 2), 0.5)])
def test_total_spin(count, spin):
    axis, n = (10, -4.0, 4.0), sum(count)
    x = coordinates(*axis)
    h, w = kinetic(axis) + np.diag(x**2 / 2 + 0.3 * x), {(0, 0): 2 / np.hypot(np.subtract.outer(x, x), 1)}
    # The lowest state of spin S is the lowest with S_z = S (Lieb and Mattis, in one dimension).
    expected = Exact([Kind(-1, (round(n / 2 + spin), round(n / 2 - spin)), h)], w).eigenstates()[0][0]
    system = hm.Hamiltonian(
        hm.Grid(hm.Axis(*axis)), hm.Fermions(count, "x^2/2 + 0.3*x"), hm.Pair("2/sqrt(r^2 + 1)")
    )
    result = ms.relax(system, 10, spin=spin)
    assert result.energy == pytest.approx(expected, abs=1e-9)
    assert Exact([Kind(-1, count, h)], w).energy(wavefunction(result.state)) == pytest.approx(
        expected, abs=1e-9
    )
    assert result.series("spin_squared", "fermions")[-1] == pytest.approx(spin * (spin + 1), abs=1e-8)


def test_excited_states_of_one_spin_skip_the_others():
    singlet, triplet, second_singlet = (
        ms.relax(atom(2, (1, 1)), 8, **how) for how in ({}, {"state": 1}, {"state": 1, "spin": 0})
    )
    assert singlet.energy < triplet.energy < second_singlet.energy
    assert triplet.series("spin_squared", "fermions")[-1] == pytest.approx(2, abs=1e-6)
    assert second_singlet.series("spin_squared", "fermions")[-1] == pytest.approx(0, abs=1e-6)


def test_automatic_orbitals_keep_what_is_above_the_threshold():
    result = ms.relax(ring(hm.Fermions), ms.AutoOrbitals(1e-8, 20))
    assert not result.warnings and result.state.occupations().min() > 1e-8
    assert result.energy == pytest.approx(REFERENCES["torsion_exact"]["fermions"], abs=1e-6)
    with pytest.warns(UserWarning, match="reached max = 5"):
        ms.relax(ring(hm.Fermions), ms.AutoOrbitals(1e-8, 5))


@pytest.mark.parametrize("method", ["minimize", "imaginary-time"])
@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_the_unit_of_energy_does_not_matter(method, unit):
    atoms = hm.Bosons(3, f"{unit}*x^2/2", mass=1 / unit)
    result = ms.relax(
        hm.Hamiltonian(hm.Grid(hm.Axis(40, -7, 7)), atoms, hm.Pair(f"{0.05 * unit}*r^2")), 4, method=method
    )
    assert result.converged
    assert result.energy / unit == pytest.approx(0.5 + np.sqrt(1.3), abs=1e-9)


def test_a_ground_state_of_zero_energy_and_one_behind_high_walls():
    ring_of_free_bosons = hm.Hamiltonian(hm.Grid(hm.Axis(2048, 0, 7, periodic=True)), hm.Bosons(3))
    free = ms.relax(ring_of_free_bosons, 1)
    assert free.converged and free.energy == pytest.approx(0, abs=1e-12)
    assert ms.relax(hm.Hamiltonian(LINE, hm.Bosons(3, "1e8*(abs(x) > 3)"), hm.Contact(0.5)), 2).converged


def test_one_particle_in_a_narrow_doublet_stays_symmetric():
    system = hm.Hamiltonian(LINE, hm.Bosons(1, "0.5*(x^2 - 6)^2"))
    assert abs(ms.relax(system, 1, observables={"x": "x"}).series("observables")[-1]) < 1e-3


def test_an_unconverged_search_says_so():
    with pytest.warns(UserWarning, match="not converged"):
        result = ms.relax(ring(hm.Fermions), 5, max_iterations=3)
    assert not result.converged and result.series("gradient")[-1] > 1e-8


def test_imaginary_time_has_no_bias():
    result = ms.relax(ring(hm.Fermions), 5, method="imaginary-time")
    assert result.converged and (np.diff(result.series("energy")) < 1e-12).all()
    assert result.energy == pytest.approx(REFERENCES["torsion_variational"]["rank_5"], abs=1e-10)


def test_imaginary_time_follows_the_exact_curve():
    pair = twins([(1, (2,), 7)])
    start = pair.random_state()
    energies, states = pair.exact.eigenstates(28)
    weights = np.abs([np.vdot(state, wavefunction(start)) for state in states]) ** 2
    with pytest.warns(UserWarning, match="not converged"):
        result = ms.relax(pair.hamiltonian, 7, initial=start, method="imaginary-time", time=2, samples=9)
    decayed = weights * np.exp(-2 * np.outer(result.times, energies))
    assert not result.converged
    assert result.series("energy") == pytest.approx(decayed @ energies / decayed.sum(axis=1), abs=2e-3)


def test_a_rotating_trap_against_its_closed_form():
    # Levels (n+ + n- + 1) - rotation (n+ - n-): three free fermions take n+ = 0, 1, 2.
    axis = hm.Axis(32, -7, 7)
    system = hm.Hamiltonian(hm.Grid(axis, axis), hm.Fermions(3, "(x^2 + y^2)/2"), rotation=0.6)
    assert ms.relax(system, 3).energy == pytest.approx(3 + 3 * 0.4, abs=1e-9)


def test_contact_in_two_dimensions_warns_only_beyond_mean_field():
    axis = hm.Axis(16, -4.5, 4.5)
    system = hm.Hamiltonian(hm.Grid(axis, axis), hm.Bosons(3, "(x^2 + y^2)/2"), hm.Contact(0.5))
    for orbitals, expected in ((1, False), (2, True)):
        assert any("continuum limit" in text for text in ms.relax(system, orbitals).warnings) == expected
