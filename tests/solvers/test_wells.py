"""Attractive particles find the best well."""

import pytest

import hamiltonians as hm
import mctdh_sym as ms
from mctdh_sym.solvers.minimize.wells import placements
from mctdh_sym.solvers.system import System

LINE = hm.Grid(hm.Axis(256, -12, 12))
WELLS = "-3*exp(-(x + 4)^2/8) - 4.2*exp(-2*(x - 4)^2)"  # the wide one has the lowest level
NARROW = -43.85022886594491  # a dense self-consistent Gross-Pitaevskii solution, started in the narrow well


def from_wells(system, orbitals, *packets):
    start = ms.product_state(
        system, {kind.name: [f] for kind, f in zip(system.species, packets, strict=True)}
    )
    return ms.relax(system, orbitals, initial=start).energy


@pytest.mark.parametrize("unit", [1, 1e-4])
def test_a_condensate_prefers_the_narrow_well(unit):
    system = hm.Hamiltonian(LINE, hm.Bosons(10, f"{unit}*({WELLS})", mass=1 / unit), hm.Contact(-0.5 * unit))
    result = ms.relax(system, 1)
    assert (
        result.energy / unit == pytest.approx(NARROW, abs=1e-7) and result.converged and not result.warnings
    )
    assert from_wells(system, 1, "exp(-(x + 4)^2)") / unit > NARROW + 1  # a given start is respected


@pytest.mark.parametrize(
    ("kind", "interaction", "orbitals"),
    [
        (hm.Bosons(10, WELLS), hm.Contact(-0.5), 3),
        (hm.Bosons(10, WELLS), hm.Contact(-0.5), ms.AutoOrbitals(1e-2, 4)),
        (hm.Bosons(10, WELLS), hm.Pair("-1.5*exp(-4*r^2)"), 2),
        (hm.Fermions((1, 1), WELLS), hm.Contact(-4.5), 2),
    ],
)
def test_with_correlation(kind, interaction, orbitals):
    system = hm.Hamiltonian(LINE, kind, interaction)
    result = ms.relax(system, orbitals, observables={"x": "x"})
    assert result.energy == pytest.approx(from_wells(system, orbitals, "exp(-(x - 4)^2)"), abs=1e-6)
    assert result.series("observables")[-1] / kind.particles == pytest.approx(4, abs=0.01)


def test_a_mixture_that_is_bound_by_its_mutual_attraction():
    # In one orbital each, both species feel 5 * 0.9 = 9 * 0.5 times the density, as the ten bosons do.
    kinds = [hm.Bosons(5, WELLS, name=name) for name in "ab"]
    result = ms.relax(hm.Hamiltonian(LINE, *kinds, hm.Contact(-0.9, ("a", "b"))), 1)
    assert result.energy == pytest.approx(NARROW, abs=1e-7)


def test_two_solitons_that_repel_take_a_well_each():
    kinds = [hm.Bosons(10, WELLS, name="a"), hm.Bosons(7, WELLS, name="b")]
    forces = [hm.Contact(g, tuple(names)) for g, names in ((-0.5, "aa"), (-0.6, "bb"), (1, "ab"))]
    system, packets = hm.Hamiltonian(LINE, *kinds, *forces), ("exp(-(x - 4)^2)", "exp(-(x + 4)^2)")
    lowest = min(from_wells(system, 1, *order) for order in (packets, packets[::-1]))
    assert ms.relax(system, 1).energy == pytest.approx(lowest, abs=1e-7)


def test_in_two_dimensions():
    grid = hm.Grid(hm.Axis(80, -9, 7), hm.Axis(48, -5, 5))
    wells = "-3*exp(-((x + 3)^2 + y^2)/8) - 4.6*exp(-((x - 3)^2 + (y - 1)^2))"
    system = hm.Hamiltonian(grid, hm.Bosons(10, wells), hm.Pair("-exp(-r^2)"))
    narrow = from_wells(system, 1, "exp(-(x - 3)^2 - (y - 1)^2)")
    assert ms.relax(system, 1).energy == pytest.approx(narrow, abs=1e-7)
    assert ms.relax(system, 1, starts=1).energy > narrow + 1


@pytest.mark.parametrize(
    ("potential", "strength", "count"),
    [
        (WELLS, 0.5, 0),
        ("x^2/2", -0.5, 0),
        ("(x - 3/64)^4", -0.5, 0),
        ("0", -0.5, 0),
        ("-exp(-x^2) + 0.01*x", -0.5, 0),
        ("-(abs(x + 4) < 2) - 2*(abs(x - 4) < 0.5)", -0.5, 2),
        ("x^2/50 - cos(2*x)", -0.5, 7),
    ],
)
def test_only_attraction_among_several_wells_costs_more_starts(potential, strength, count):
    system = System(hm.Hamiltonian(LINE, hm.Bosons(10, potential), hm.Contact(strength)))
    assert len(placements(system, 1.0)) == count


def test_the_default_tolerance_gives_way_to_rounding_and_a_given_one_does_not():
    system = hm.Hamiltonian(hm.Grid(hm.Axis(48, -8, 8)), hm.Bosons(2, "x^2/2 + 1e10"), hm.Contact(1))
    default = ms.relax(system, 2)
    assert default.converged and default.series("gradient")[-1] > 1e-8
    with pytest.warns(UserWarning, match="not converged.*1e-08"):
        assert not ms.relax(system, 2, tolerance=1e-8, max_iterations=100).converged
