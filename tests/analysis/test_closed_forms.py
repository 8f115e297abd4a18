"""Quantities of a state beside closed forms, large systems, and bad arguments."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from analysis_cases import WIDE, configuration, oscillator_levels, random_state
from numpy.testing import assert_allclose
from scipy.special import erfc
from scipy.stats import binom, chisquare

import hamiltonians as hm
from hamiltonians.errors import InputError
from mctdh_sym import analysis


@pytest.fixture(scope="module")
def condensate():
    """1000 bosons in a Gaussian at x = 0.7 that moves with p = 1.1, and an empty second orbital."""
    return configuration(WIDE, 1, oscillator_levels(WIDE, 2, 0.7, 1.1), [1000, 0])


@pytest.mark.parametrize("space", ["position", "momentum"])
def test_a_condensate_is_coherent(condensate, space):
    pair = analysis.g2(condensate, space=space).values
    known = np.isfinite(pair)
    assert known[32, 32] and not known[0, 0]
    assert_allclose(pair[known], 1 - 1 / 1000, rtol=1e-9)
    assert_allclose(abs(analysis.g1(condensate, space=space).values[known]), 1, rtol=1e-9)


@pytest.mark.parametrize(("space", "centre"), [("position", 0.7), ("momentum", 1.1)])
def test_points_between_those_of_the_grid(condensate, space, centre):
    def gaussian(u):
        return 1000 * np.exp(-((u - centre) ** 2)) / np.sqrt(np.pi)

    density = analysis.density(condensate, space=space, refine=3)
    (points,) = density.axes.values()
    assert len(points) == 192
    assert_allclose(density.values, gaussian(points), atol=1e-8)
    pair = analysis.g2(condensate, space=space, reference=0.123, normalized=False, refine=3)
    assert_allclose(pair.values, 0.999 * gaussian(points) * gaussian(0.123), atol=1e-5)


def test_moments_and_entropies_of_a_gaussian(condensate):
    assert analysis.expectation(condensate, "px") == pytest.approx(1100)
    assert analysis.variance(condensate, "x") == pytest.approx(500)
    assert analysis.variance(condensate, "x^2") == pytest.approx(1000 * (0.5 + 2 * 0.7**2))
    each = (1 + np.log(np.pi)) / 2
    expected = {"von_neumann": 0, "renyi": 0, "position": each, "momentum": each}
    assert analysis.entropies(condensate) == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize("border", [0.0, 1.25, 0.8371])
def test_a_condensate_is_counted_binomially_wherever_the_border_lies(condensate, border):
    found = analysis.region_probabilities(condensate, f"x > {border}")
    share = found @ np.arange(1001) / 1000
    on_grid = border % 0.25 == 0
    assert share == pytest.approx(erfc(border - 0.7) / 2, abs=1e-7 if on_grid else 0.25 / 512)
    assert_allclose(found, binom.pmf(np.arange(1001), 1000, share), atol=1e-12)


def test_overlap_of_two_large_condensates(condensate):
    moved = configuration(WIDE, 1, oscillator_levels(WIDE, 3, 0.75, 1.1), [1000, 0, 0])
    assert analysis.overlap(condensate, moved) == pytest.approx(np.exp(-1000 * 0.05**2 / 4), abs=1e-10)


def test_the_pauli_hole_of_a_fermi_sea():
    ring = hm.Grid(hm.Axis(32, 0, 2 * np.pi, periodic=True))
    x = ring.x.coordinates
    sea = configuration(ring, -1, np.exp(1j * np.outer(np.arange(-2, 3), x)) / np.sqrt(32), [1] * 5)
    dirichlet = (1 + 2 * np.cos(x - 1) + 2 * np.cos(2 * (x - 1))) / 5
    assert_allclose(analysis.g1(sea, reference=1).values, dirichlet, atol=1e-13)
    assert_allclose(analysis.g2(sea, reference=1).values, 1 - dirichlet**2, atol=1e-13)
    assert analysis.entropies(sea)["von_neumann"] == pytest.approx(np.log(5))


def test_the_histogram_of_shots_is_the_density(condensate):
    shots = analysis.single_shots(condensate, 20, seed=1)["a"]
    assert shots.shape == (20, 1000, 1)
    expected = 20 * 0.25 * analysis.density(condensate).values
    seen = np.sum(shots.reshape(-1, 1) == WIDE.x.coordinates, axis=0)
    common = expected > 5
    assert chisquare(seen[common], expected[common], sum_check=False).pvalue > 1e-3


def test_shots_repeat_with_their_seed():
    first, again, other = (analysis.single_shots(random_state("spin"), 9, seed=s)["a"] for s in (4, 4, 5))
    assert np.array_equal(first, again) and not np.array_equal(first, other)


def test_two_condensates_show_fringes_in_each_shot_but_not_in_the_mean():
    grid = hm.Grid(hm.Axis(256, -24, 24))
    clouds = np.concatenate([oscillator_levels(grid, 1, centre) for centre in (-6, 6)])
    shots = analysis.single_shots(configuration(grid, 1, clouds, [200, 200]), 60, space="momentum")["a"]
    fringes = np.exp(12j * shots[..., 0]).mean(axis=1)
    assert abs(fringes).mean() == pytest.approx(0.5, abs=0.02)
    assert abs(fringes.mean()) < 0.2


def test_a_vortex_in_a_rotating_trap():
    grid = hm.Grid(hm.Axis(36, -7, 7), hm.Axis(40, -7, 7))
    x, y = grid.coordinates
    orbital = ((x + 1j * y) * np.exp(-(x**2 + y**2) / 2)).reshape(1, -1)
    state = configuration(grid, 1, orbital / np.linalg.norm(orbital), [7])
    trap = hm.Hamiltonian(grid, hm.Bosons(7, potential="(x^2 + y^2)/2"), rotation=0.4)
    expected = {"kinetic": 7, "potential": 7, "rotation": -2.8, "interaction": 0, "total": 11.2}
    assert analysis.energy_parts(state, trap) == pytest.approx(expected, abs=1e-9)
    assert analysis.variance(state, "Lz") < 1e-9
    swirl = np.stack(np.broadcast_arrays(-y, x), axis=-1) * 7 / np.pi * np.exp(-(x**2) - y**2)[..., None]
    assert_allclose(analysis.current(state, trap).values, swirl, atol=1e-9)
    outside = analysis.region_probabilities(state, "x^2 + y^2 > 2") @ np.arange(8) / 7
    assert outside == pytest.approx(3 * np.exp(-2), abs=2e-3)
    line = analysis.density(state).project("y")
    assert_allclose(line.values, 7 * (y[0] ** 2 + 0.5) * np.exp(-(y[0] ** 2)) / np.sqrt(np.pi), atol=1e-9)


@pytest.mark.parametrize("shape", [(2**15,), (32, 32, 32)])
def test_memory_is_far_below_the_square_of_the_grid(shape):
    grid = hm.Grid(*(hm.Axis(points, -5, 5) for points in shape))
    orbitals = np.linalg.qr(np.random.default_rng(0).normal(size=(grid.size, 2)))[0].T.copy()
    state = configuration(grid, 1, orbitals, [2, 1])
    tracemalloc.start()
    for function in (analysis.g1, analysis.g2):
        assert function(state).values.size <= 1024**2
        assert function(state, reference=[0.1] * len(shape)).values.shape == shape
    analysis.variance(state, "px")
    analysis.single_shots(state, 5)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * grid.size**2 / 100


MIXTURE, PLANE = random_state("mixture"), random_state("plane")
DRIVEN = hm.Hamiltonian(MIXTURE.grid, hm.Bosons(2, potential="t*x"), hm.Fermions((1, 1)))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: analysis.density(MIXTURE), "species: expected one of 'a', 'b'"),
        (lambda: analysis.density(MIXTURE, "a:up"), "has no spin"),
        (lambda: analysis.density(MIXTURE, "b:left"), "'up' or 'down'"),
        (lambda: analysis.density(random_state("polarised"), "a:up"), "no particle with spin up"),
        (lambda: analysis.density(MIXTURE, "a", space="k"), "space: expected"),
        (lambda: analysis.density(MIXTURE, "a", refine=0), "refine: expected"),
        (lambda: analysis.density(MIXTURE, "a").project("y"), "no axis 'y'"),
        (lambda: analysis.density("out.h5"), "expected a State"),
        (lambda: analysis.density(replace(MIXTURE, core=0 * MIXTURE.core), "a"), "norm is 0"),
        (lambda: analysis.g1(PLANE, "a", reference=0), "one number for each of x, y"),
        (lambda: analysis.g1(PLANE, "a", reference=(9, 0)), "x = 9 is outside"),
        (lambda: analysis.g1(PLANE, "a", reference=(0, 0), along="y"), "either"),
        (lambda: analysis.g2(PLANE, "a", along="z"), "along: expected"),
        (lambda: analysis.g2(PLANE, "a", limits=(5, 6)), "no point"),
        (lambda: analysis.expectation(MIXTURE, "x*px"), "not Hermitian"),
        (lambda: analysis.expectation(MIXTURE, "x*t"), "give the time"),
        (lambda: analysis.expectation(MIXTURE, "Lz"), "x and y"),
        (lambda: analysis.variance(MIXTURE, "i*x"), "observable: .*real"),
        (lambda: analysis.region_probabilities(MIXTURE, "x"), "region: expected a condition"),
        (lambda: analysis.region_probabilities(MIXTURE, "x > t"), "time"),
        (lambda: analysis.overlap(MIXTURE, PLANE), "different grids"),
        (lambda: analysis.overlap(MIXTURE, random_state("spin")), "same particles"),
        (lambda: analysis.energy_parts(MIXTURE, DRIVEN), "give the time"),
        (lambda: analysis.energy_parts(random_state("spin"), DRIVEN, 0), "species"),
        (lambda: analysis.current(MIXTURE, None), "holds none"),
        (lambda: analysis.single_shots(MIXTURE, 10**9), "count: .*positions"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(InputError, match=message):
        call()
