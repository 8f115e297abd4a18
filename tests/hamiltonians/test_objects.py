"""Grids, species, callables and arrays: what is understood, and what is refused."""

import functools
import math
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest

import hamiltonians as hm

LINE = hm.Grid(hm.Axis(4, -1, 3))
PLANE = hm.Grid(hm.Axis(3, 0, 3), hm.Axis(2, 10, 30))
X, Y = np.repeat([0.0, 1, 2], 2), np.tile([10.0, 20], 3)


def in_place(x, y):
    x *= 2
    x[y > 15] = 0
    return x


@pytest.mark.parametrize(
    ("function", "expected"),
    [
        (3, 3 + 0 * X),
        ("x - y*t", X - 2 * Y),
        (hm.Formula("a*y", {"a": 2}), 2 * Y),
        (lambda y, x: x - y, X - Y),
        (lambda a, b: a - b, X - Y),
        (lambda a, b, time: a - b * time, X - 2 * Y),
        (lambda y: y, Y),
        (lambda x, width=3, *, t=0: x * width + t, 3 * X + 2),
        (functools.partial(lambda x, width: x * width, width=3), 3 * X),
        (lambda x, y: math.hypot(x, y) if x > 0 else 0, np.hypot(X, Y) * (X > 0)),
        (np.vectorize(lambda a, b: a - b), X - Y),
        (lambda x: x > 0, X > 0),
        (lambda t: t, 2 + 0 * X),
        (in_place, 2 * X * (Y < 15)),
        (X * Y, X * Y),
        ((X * Y).reshape(3, 2).tolist(), X * Y),
        (PLANE.coordinates[0], X),
    ],
)
def test_every_kind_of_function(function, expected):
    np.testing.assert_allclose(PLANE.evaluate(function, t=2), expected)
    np.testing.assert_allclose(
        hm.Hamiltonian(PLANE, hm.Bosons(1, function)).one_body[0].potential(2), expected
    )


@pytest.mark.parametrize(
    ("function", "message"),
    [
        ("z", "'z' has no meaning here"),
        (hm.Formula("r"), "'r' has no meaning here"),
        (lambda r: r**2, "cannot tell what the callable's argument 'r'"),
        (lambda x, width: x * width, "argument 'width'"),
        (lambda x: None, "returned None"),
        (lambda x: x[:2], r"got an array of shape \(2, 1\)"),
        (np.ones((2, 3)), r"got an array of shape \(2, 3\)"),
        (np.ones(2), r"got an array of shape \(2,\)"),
        ("1/(x - 1)", "not finite at x = 1, y = 10; soften"),
        ("sqrt(15 - y)", "not finite at x = 0, y = 20$"),
        ("x + i*y", "complex"),
        ("max(i*x, 0)", "complex"),
        ("x + i*t*y + i", "complex"),
    ],
)
def test_bad_potentials_name_their_key(function, message):
    with pytest.raises(hm.InputError, match=message) as caught:
        hm.Hamiltonian(PLANE, hm.Bosons(1, function, name="atoms"))
    assert caught.value.key == "species.atoms.potential"


def test_complex_functions_are_given_only_on_request():
    np.testing.assert_allclose(PLANE.evaluate("exp(1j*x)", allow_complex=True), np.exp(1j * X))
    assert PLANE.evaluate("x + 0*i", allow_complex=True).dtype == float
    with pytest.raises(hm.InputError, match="phase: is complex"):
        PLANE.evaluate(lambda x: 1j * x, key="phase")


def test_an_array_is_copied_when_it_is_given():
    values = np.arange(4.0)
    species = hm.Bosons(1, values)
    values[:] = 0
    assert hm.Hamiltonian(LINE, species).one_body[0].potential(0).tolist() == [0, 1, 2, 3]


def test_axes():
    assert hm.Axis(4, -1, 3).coordinates.tolist() == [-1, 0, 1, 2]
    x = hm.Axis(30, -np.pi, np.pi).coordinates
    assert (x[1:] == -x[:0:-1]).all()
    assert hm.Grid(x=hm.Axis(4.0, -1.0, 3)) == LINE != hm.Grid(hm.Axis(4, -1, 3, periodic=True))
    assert (PLANE.shape, PLANE.size, PLANE.names, PLANE.cell_volume) == ((3, 2), 6, ("x", "y"), 10)


@pytest.mark.parametrize(
    ("build", "key"),
    [
        (lambda: hm.Axis(1, 0, 1), "points"),
        (lambda: hm.Axis(8.5, 0, 1), "points"),
        (lambda: hm.Axis(10**400, 0, 1), "points"),
        (lambda: hm.Axis(8, 1, 1), "max"),
        (lambda: hm.Axis(8, math.nan, 1), "min"),
        (lambda: hm.Axis(8, 0, 1, "no"), "periodic"),
        (lambda: hm.Grid((8, 0, 1)), "grid.x"),
        (lambda: hm.Grid(LINE.x, z=LINE.x), "grid.y"),
        (lambda: hm.Grid(*[hm.Axis(4096, 0, 1)] * 3), "grid"),
        (lambda: hm.Bosons(0), "count"),
        (lambda: hm.Bosons(True), "count"),
        (lambda: hm.Bosons((1, 1)), "count"),
        (lambda: hm.Fermions((0, 0)), "count"),
        (lambda: hm.Fermions((1, 1, 1)), "count"),
        (lambda: hm.Bosons(1, mass=0), "mass"),
        (lambda: hm.Bosons(1, "2x"), "potential"),
        (lambda: hm.Bosons(1, None), "potential"),
        (lambda: hm.Contact(math.inf), "contact"),
        (lambda: hm.Contact(1, "ab"), "between"),
        (lambda: hm.Pair("r", tolerance=0), "tolerance"),
        (lambda: hm.Products(["x", "x"]), "products"),
        (lambda: hm.Hamiltonian(LINE), "species"),
        (lambda: hm.Hamiltonian(LINE, [hm.Bosons(1)]), "parts"),
        (lambda: hm.Hamiltonian(LINE, hm.Bosons(1, name="a"), hm.Fermions(1, name="a")), "species"),
        (lambda: hm.Hamiltonian(LINE, hm.Bosons(1), hm.Field("t"), hm.Field("t")), "field"),
        (lambda: hm.Hamiltonian(LINE, hm.Bosons(1), rotation=1), "rotation"),
        (lambda: hm.Hamiltonian(LINE, hm.Bosons(1, absorber="x")), "species.bosons.absorber"),
        (lambda: hm.Hamiltonian(LINE, hm.Bosons(1, absorber="t")), "species.bosons.absorber"),
        (lambda: hm.Hamiltonian(LINE, hm.Bosons(1), hm.Contact("x")), "interaction[1].contact"),
        (lambda: hm.Hamiltonian(LINE, hm.Bosons(1), hm.Pair("x")), "interaction[1].pair"),
        (lambda: hm.Hamiltonian(LINE, hm.Bosons(1), hm.Pair(np.ones(4))), "interaction[1].pair"),
        (lambda: hm.Hamiltonian(LINE, hm.Bosons(1), hm.Bosons(1), hm.Contact(1)), "interaction[1].between"),
        (
            lambda: hm.Hamiltonian(LINE, hm.Bosons(1), hm.Contact(1, ("bosons", "b"))),
            "interaction[1].between",
        ),
        (lambda: hm.torsion(statistics="anyons"), "statistics"),
    ],
)
def test_bad_objects_name_their_key(build, key):
    with pytest.raises(hm.InputError) as caught:
        build()
    assert caught.value.key == key


def test_species_get_distinct_names():
    parts = hm.Bosons(1), hm.Fermions((2, 0)), hm.Bosons(2), hm.Bosons(1, name="bosons1")
    species = hm.Hamiltonian(LINE, *parts).species
    assert [s.name for s in species] == ["bosons2", "fermions", "bosons3", "bosons1"]
    assert (species[1].sign, species[1].counts, species[1].particles) == (-1, (2, 0), 2)


def test_a_contact_between_fermions_of_one_spin_gets_a_warning():
    assert "no effect" in hm.Hamiltonian(LINE, hm.Fermions(2), hm.Contact(1)).warnings[0]
    assert hm.Hamiltonian(LINE, hm.Fermions((1, 1)), hm.Contact(1)).warnings == ()


def test_nothing_large_is_allocated_before_it_is_used():
    tracemalloc.start()
    hm.Hamiltonian(hm.Grid(*[hm.Axis(1024, -1, 1)] * 3), hm.Bosons(2, "x*y*z"), hm.Pair("exp(-r)"))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1e6


def test_importing_the_package_loads_nothing_heavy():
    code = "import sys, hamiltonians; print({'scipy', 'pyfftw', 'numba', 'mctdh_sym'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "set()\n"
