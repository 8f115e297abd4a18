"""Interactions, against matrices that are written out from the coordinates."""

import pickle
import tracemalloc

import numpy as np
import pytest

import hamiltonians as hm
from hamiltonians.grids import fourier

LINE = hm.Grid(hm.Axis(48, -5, 7))
LONG = hm.Grid(hm.Axis(701, -30, 20))
RING = hm.Grid(hm.Axis(600, 0, 30, periodic=True))
STRIP = hm.Grid(hm.Axis(37, -4, 5), hm.Axis(30, -3, 3, periodic=True))
BOX = hm.Grid(hm.Axis(9, -2, 3, periodic=True), hm.Axis(12, -3, 3), hm.Axis(10, -3, 2))
CUBE = hm.Grid(*[hm.Axis(20, -4, 4)] * 3)


class Points:
    """The coordinates of particle 1 at `rows`, of particle 2 everywhere, and their distance."""

    def __init__(self, grid, rows=slice(None)):
        lines = [np.linspace(a.min, a.max, a.points, endpoint=False) for a in grid.axes]
        squares = 0
        for name, axis, mesh in zip("xyz", grid.axes, np.meshgrid(*lines, indexing="ij"), strict=False):
            first, second = mesh.ravel()[rows, None], mesh.ravel()
            vars(self).update({name + "1": first, name + "2": second})
            images = (-1, 0, 1) if axis.periodic else (0,)
            squares = squares + np.min([(first - second + k * axis.length) ** 2 for k in images], axis=0)
        self.r = np.sqrt(squares)


def mixture(grid, *interactions):
    return hm.Hamiltonian(grid, hm.Bosons(2, name="a"), hm.Bosons(2, name="b"), *interactions)


def assert_applies(operator, matrix, t=0.0, within=2e-13):
    """W and W^2, from either side."""
    densities = np.random.default_rng(1).normal(size=(3, len(matrix)))
    kept = densities.copy()
    for method, w in ((operator.fields, matrix), (operator.squared().fields, matrix**2)):
        allowed = within * np.abs(w).max() * len(w) ** 0.5
        np.testing.assert_allclose(method(densities, t), densities @ w.T, rtol=0, atol=allowed)
        np.testing.assert_allclose(method(densities, t, transpose=True), densities @ w, rtol=0, atol=allowed)
    np.testing.assert_array_equal(densities, kept)


@pytest.mark.parametrize("grid", [LINE, LONG, RING, STRIP, BOX], ids=["line", "long", "ring", "strip", "box"])
@pytest.mark.parametrize(
    ("function", "expected"),
    [
        ("1/sqrt(r^2 + 1)", lambda p: 1 / np.sqrt(p.r**2 + 1)),
        (lambda r: r**2, lambda p: p.r**2),
        ("exp(-(x1 - x2 - 1)^2)*(r + 1)", lambda p: np.exp(-((p.x1 - p.x2 - 1) ** 2)) * (p.r + 1)),
        (
            "sin(x1)*exp(-r)/(2 + x2^2) - x2 + r",
            lambda p: np.sin(p.x1) * np.exp(-p.r) / (2 + p.x2**2) - p.x2 + p.r,
        ),
        (
            "cos(x1 + 2*x2)*exp(-r) - cos(x1*x2/50)",
            lambda p: np.cos(p.x1 + 2 * p.x2) * np.exp(-p.r) - np.cos(p.x1 * p.x2 / 50),
        ),
    ],
)
def test_pair_functions_between_species(grid, function, expected):
    assert_applies(mixture(grid, hm.Pair(function, ("a", "b"))).pairs[0, 1], expected(Points(grid)))


@pytest.mark.parametrize("grid", [LINE, STRIP], ids=["line", "strip"])
def test_the_order_of_between_says_who_is_particle_one(grid):
    p = Points(grid)
    matrix = np.sin(p.x1) * np.exp(-p.r) + np.tanh(p.x1 - p.x2)
    for interaction, expected in (
        (hm.Pair("sin(x1)*exp(-r) + tanh(x1 - x2)", ("b", "a")), matrix),
        (hm.Pair(matrix, ("b", "a")), matrix),
        (hm.Products([("x", "x^2")], ("b", "a")), p.x1 * p.x2**2),
    ):
        assert_applies(mixture(grid, interaction).pairs[0, 1], expected.T)


@pytest.mark.parametrize("grid", [LINE, LONG, STRIP], ids=["line", "long", "strip"])
def test_parts_add_up_with_their_cross_terms_and_follow_time(grid):
    p = Points(grid)
    parts = [
        hm.Contact("0.3 + t"),
        hm.Pair("cos(t)/(1 + r) + r^2/100 + exp(-(1 + t)*r^2)"),
        hm.Pair(lambda x1, x2, t: np.sin(t * (x1 + x2))),
        hm.Products([("sin(x - t)", "1"), (1, lambda x, t: np.sin(x - t))]),
    ]
    operator = hm.Hamiltonian(grid, hm.Bosons(3), *parts).pairs[0, 0]
    assert operator.has_contact and not operator.is_constant
    for t in (0.0, 1.3):
        matrix = np.cos(t) / (1 + p.r) + p.r**2 / 100 + np.exp(-(1 + t) * p.r**2) + np.sin(t * (p.x1 + p.x2))
        matrix += np.sin(p.x1 - t) + np.sin(p.x2 - t) + (0.3 + t) * np.eye(grid.size) / grid.cell_volume
        assert_applies(operator, matrix, t)


def test_the_torsion_pair_is_three_named_products():
    torsion = hm.torsion()
    assert "3 products: cos(x1)*cos(x2) + sin(x1)*sin(x2) - 1\n" in torsion.describe() + "\n"
    p = Points(torsion.grid)
    assert_applies(torsion.pairs[0, 0], np.cos(p.x1 - p.x2) - 1, within=5e-15)
    assert torsion.is_constant and not torsion.pairs[0, 0].has_contact


def test_modes_of_a_torus_include_the_nyquist_mode():
    grid = hm.Grid(hm.Axis(8, 0.3, 8.3, periodic=True), hm.Axis(9, 0, 9, periodic=True))
    hamiltonian = hm.Hamiltonian(
        grid, hm.Bosons(2), hm.Pair("cos(pi*(x1 - x2)) - cos(pi*(x1 - x2)/4 - 2*pi*(y1 - y2)/9)")
    )
    p = Points(grid)
    assert "4 products: " in hamiltonian.describe()
    assert_applies(
        hamiltonian.pairs[0, 0],
        np.cos(np.pi * (p.x1 - p.x2)) - np.cos(np.pi * (p.x1 - p.x2) / 4 - 2 * np.pi * (p.y1 - p.y2) / 9),
    )


@pytest.mark.parametrize(
    ("grid", "function", "form"),
    [
        (LINE, "r^2", "3 products"),
        (CUBE, "r^2", "5 products"),
        (LINE, "exp(-r)", "a 48 x 48 matrix"),
        (RING, "exp(-r)", "an FFT convolution on 600 points"),
        (CUBE, "exp(-r)", "an FFT convolution on 40 x 40 x 40 points (zero-padded)"),
        (CUBE, lambda z1, z2, r: (z1 - z2) ** 2 / (1 + r**5), "an FFT convolution"),
        (CUBE, "exp(-x1^2 - x2^2)/(1 + r)", "1 product times an FFT convolution"),
        (LINE, "(1 + sin(t))*r^2", "3 products, times 1 + sin(t)"),
    ],
)
def test_the_cheapest_form_is_chosen(grid, function, form):
    assert f"applied as {form}" in hm.Hamiltonian(grid, hm.Bosons(2), hm.Pair(function)).describe()


@pytest.mark.parametrize("tolerance", [1e-14, 1e-8, 1e-3])
def test_cross_approximation_on_a_large_grid_keeps_tolerance_and_symmetry(tolerance):
    pair = hm.Pair(
        lambda x1, x2, y1, y2, z1, z2: np.sin((x1 * x2 + y1 * y2) / 8) + z1 + z2, tolerance=tolerance
    )
    operator = hm.Hamiltonian(CUBE, hm.Bosons(2), pair).pairs[0, 0]
    rows = np.random.default_rng(5).choice(CUBE.size, 40)
    p, units = Points(CUBE, rows), (rows[:, None] == np.arange(CUBE.size)) * 1.0
    expected = np.sin((p.x1 * p.x2 + p.y1 * p.y2) / 8) + p.z1 + p.z2
    found = operator.fields(units, 0)
    assert np.abs(found - expected).max() <= max(tolerance, 3e-13) * 9
    assert np.abs(found - operator.fields(units, 0, transpose=True)).max() < 1e-12


def test_a_pair_function_with_no_structure_is_refused_on_a_large_grid():
    with pytest.raises(hm.InputError, match=r"interaction\[1\].pair: on 8000 points.*larger tolerance"):
        hm.Hamiltonian(CUBE, hm.Bosons(2), hm.Pair("1/(0.1 + r + (x1 + x2)^2)"))


def test_a_convolution_on_64_cubed_is_right_and_small():
    grid = hm.Grid(*[hm.Axis(64, -8, 8)] * 3)
    densities = np.random.default_rng(2).normal(size=(16, grid.size))
    tracemalloc.start()
    fields = hm.Hamiltonian(grid, hm.Bosons(2), hm.Pair("1/sqrt(r^2 + 1)")).pairs[0, 0].fields(densities, 0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    rows = np.array([0, 70_001, grid.size - 1])
    np.testing.assert_allclose(
        fields[:, rows], densities @ (Points(grid, rows).r ** 2 + 1).T ** -0.5, atol=1e-11
    )
    assert peak < 200e6


def test_threads_do_not_change_a_convolution():
    operator = hm.Hamiltonian(CUBE, hm.Bosons(2), hm.Pair("exp(-r)")).pairs[0, 0]
    densities = np.random.default_rng(3).normal(size=(5, CUBE.size))
    alone = operator.fields(densities, 0)
    fourier.set_threads(2)
    try:
        np.testing.assert_array_equal(operator.fields(densities, 0), alone)
    finally:
        fourier.set_threads(1)


@pytest.mark.parametrize("grid", [LINE, CUBE], ids=["line", "cube"])
@pytest.mark.parametrize(
    "interaction",
    [
        hm.Pair("x1 - x2"),
        hm.Pair("x1*exp(-r)"),
        hm.Pair("r + 1e-7*x1"),
        hm.Pair("t*x1"),
        hm.Pair(lambda x1, x2: x1 * x2**2),
        hm.Products([("x", "x^2")]),
        hm.Products([("t*x", "1")]),
    ],
)
def test_an_interaction_within_a_species_must_be_symmetric(grid, interaction):
    with pytest.raises(hm.InputError, match=r"interaction\[1\].*symmetric under their exchange"):
        hm.Hamiltonian(grid, hm.Bosons(2), interaction)


def test_symmetry_is_asked_of_the_sum_and_not_of_its_terms():
    p = Points(LINE)
    operator = hm.Hamiltonian(LINE, hm.Bosons(2), hm.Pair("sin(2*t)*x1 + 2*sin(t)*cos(t)*x2")).pairs[0, 0]
    assert_applies(operator, np.sin(0.8) * (p.x1 + p.x2), 0.4)


@pytest.mark.parametrize(
    ("grid", "function"),
    [
        *((LINE, function) for function in ("1/r", "1/abs(x1 - x2)", "-log(r)", lambda r: 1 / r)),
        *((CUBE, function) for function in ("1/r^2", "1/abs(x1 - x2)", "-log(r)", lambda r: r**-0.5)),
    ],
)
def test_a_bare_singularity_says_how_to_soften_it(grid, function):
    with pytest.raises(hm.InputError, match=r"not finite at .*soften it, as in 1/sqrt\(r\^2 \+ a\^2\)"):
        hm.Hamiltonian(grid, hm.Bosons(2), hm.Pair(function))


def test_a_hamiltonian_can_be_pickled_after_use():
    hamiltonian = hm.Hamiltonian(LONG, hm.Bosons(2, hm.Formula("w*x^2", {"w": 2})), hm.Pair("t*exp(-r)"))
    copy = pickle.loads(pickle.dumps(hamiltonian))
    assert copy.describe() == hamiltonian.describe()
    assert_applies(copy.pairs[0, 0], 2 * np.exp(-Points(LONG).r), 2.0)
