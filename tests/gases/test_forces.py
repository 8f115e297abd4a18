"""The bare 1/r, dipoles, and pair functions in momentum space."""

import numpy as np
import pytest
from scipy.special import erf, erfc, i0e, j0, k0

import hamiltonians as hm
import mctdh_sym as ms
from mctdh_sym import analysis
from mctdh_sym.jobs import parse_job

CENTRE = (0.31, -0.23, 0.11)
LINE = hm.Grid(hm.Axis(128, -9, 21))
PLANE = hm.Grid(hm.Axis(48, -6, 6), hm.Walls(95, -20, 7))
SPACE = hm.Grid(hm.Axis(40, -5, 6), hm.Walls(41, -6, 5.5), hm.Axis(48, -8, 5))


def offsets(grid):
    return [x - c for x, c in zip(grid.coordinates, CENTRE, strict=False)]


def radius(grid):
    return np.sqrt(sum(x**2 for x in offsets(grid)))


def field(grid, interaction, density=None, t=0.0):
    """The potential of a density; by default of exp(-r^2), normalised."""
    if density is None:
        density = np.exp(-(radius(grid) ** 2)) / np.pi ** (grid.ndim / 2)
    operator = hm.Hamiltonian(grid, hm.Bosons(2), interaction).pairs[0, 0]
    rows = grid.cell_volume * np.broadcast_to(density, grid.shape).reshape(1, -1)
    return operator.fields(rows, t).reshape(grid.shape)


def in_plane(r):
    return np.sqrt(np.pi) * i0e(r**2 / 2)


def yukawa(r):
    return np.exp(0.25) * (np.exp(-r) * erfc(0.5 - r) - np.exp(r) * erfc(0.5 + r)) / (2 * r)


@pytest.mark.parametrize(
    ("grid", "interaction", "exact"),
    [
        (SPACE, hm.Pair("1/r"), lambda r: erf(r) / r),
        (SPACE, hm.PairFourier("4*pi/k^2"), lambda r: erf(r) / r),
        (SPACE, hm.PairFourier("4*pi/(1 + k^2)"), yukawa),
        (PLANE, hm.Pair(lambda r: -2 / r), lambda r: -2 * in_plane(r)),
        (PLANE, hm.Pair("1/r + exp(-r^2)"), lambda r: in_plane(r) + np.exp(-(r**2) / 2) / 2),
        (PLANE, hm.PairFourier("2*pi/sqrt(kx^2 + ky^2)"), in_plane),
        (
            LINE,
            hm.PairFourier(lambda k: np.exp(-(k**2) / 4)),
            lambda r: np.exp(-(r**2) / 2) / np.sqrt(2 * np.pi),
        ),
    ],
)
def test_the_potential_of_a_gaussian_is_right_up_to_the_corners_of_the_box(grid, interaction, exact):
    assert np.abs(field(grid, interaction) - exact(radius(grid))).max() < 1e-9


@pytest.mark.parametrize("direction", [(0, 0, 1), (0.6, 0, -0.8)])
def test_the_potential_of_a_gaussian_of_dipoles(direction):
    r = radius(SPACE)
    cosine = sum(e * x for e, x in zip(direction, offsets(SPACE), strict=True)) / r
    exact = (
        (1 - 3 * cosine**2) * (erf(r) - 2 / np.sqrt(np.pi) * r * (1 + 2 * r**2 / 3) * np.exp(-(r**2))) / r**3
    )
    assert np.abs(field(SPACE, hm.Dipolar(0.7, direction=direction)) - 0.7 * exact).max() < 1e-9


def test_time_may_scale_a_singular_function_or_change_its_shape():
    r = radius(PLANE)
    assert np.abs(field(PLANE, hm.Pair("sin(t)/r"), t=2.0) - np.sin(2) * in_plane(r)).max() < 1e-9
    widening = hm.PairFourier("exp(-t*k^2/4)")
    assert np.abs(field(PLANE, widening, t=2.0) - np.exp(-(r**2) / 3) / (3 * np.pi)).max() < 1e-9
    assert (
        np.abs(
            field(PLANE, hm.Pair("1/r + exp(-t*r^2)"), t=1.0) - in_plane(r) - np.exp(-(r**2) / 2) / 2
        ).max()
        < 1e-9
    )


def test_coulomb_may_have_factors_of_both_positions():
    grid = hm.Grid(*[hm.Axis(32, -5, 5)] * 2)
    r, (x, _) = radius(grid), grid.coordinates
    found = field(grid, hm.Pair("exp(0.1*(x1 + x2))/r"), np.exp(-(r**2) - 0.1 * x) / np.pi)
    assert np.abs(found - np.exp(0.1 * x) * in_plane(r)).max() < 1e-9


def test_a_transform_has_the_true_images_of_a_periodic_axis():
    grid = hm.Grid(hm.Axis(64, -8, 8), hm.Axis(6, 0, 2 * np.pi, periodic=True))
    x, y = grid.coordinates
    found = field(grid, hm.PairFourier("1/(k^2 + 3)"), np.exp(-(x**2)) * np.cos(y))
    exact = np.sqrt(np.pi) * np.e / 8 * (np.exp(-2 * x) * erfc(1 - x) + np.exp(2 * x) * erfc(1 + x))
    assert np.abs(found - exact * np.cos(y)).max() < 1e-10


def test_a_periodic_box_takes_the_limit_at_zero_or_says_that_there_is_none():
    ring = hm.Grid(hm.Axis(8, 0, 2 * np.pi, periodic=True))
    assert field(ring, hm.PairFourier("sin(3*k)/k"), 1.0) == pytest.approx(3, abs=1e-6)
    wave = np.cos(2 * ring.coordinates[0])
    assert field(ring, hm.PairFourier("1/k^2"), 1 + wave) == pytest.approx(wave / 4)
    assert "infinite at k = 0" in hm.Hamiltonian(ring, hm.Bosons(2), hm.PairFourier("1/k^2")).warnings[0]
    assert not hm.Hamiltonian(ring, hm.Bosons(2), hm.PairFourier("where(k > 0, 1/k^2, 0)")).warnings


def test_coulomb_goes_to_the_nearest_image_and_between_the_layers_of_a_lattice():
    grid = hm.Grid(hm.Axis(64, -8, 8, periodic=True), hm.Axis(48, -6, 6), hm.Lattice(3))
    r = np.hypot(*offsets(grid)[:2])
    found = field(grid, hm.Pair("1/r"), np.exp(-(r**2)) / np.pi * (grid.coordinates[2] == 0))
    near = r[..., 0] < 2
    assert np.abs(found[..., 0] - in_plane(r[..., 0]))[near].max() < 1e-9
    k, weights = np.polynomial.legendre.leggauss(80)
    k = 6 * (k + 1)
    above = 6 * (weights * np.exp(-(k**2) / 4 - 2 * k) * j0(k * r)).sum(axis=-1)
    assert np.abs(found[..., 2] - above)[near].max() < 1e-9


def test_a_short_ring_gives_coulomb_no_further_images():
    grid = hm.Grid(hm.Axis(24, -6, 6), hm.Axis(8, 0, 1, periodic=True))
    x, _ = grid.coordinates
    s = np.geomspace(1e-9, 6, 4001)
    exact = 2 * np.trapezoid(2 * np.arcsinh(0.5 / s) * np.exp(-(s**2)), s)
    assert field(grid, hm.Pair("1/r"), np.exp(-(x**2)))[12] == pytest.approx(exact, rel=1e-2)  # r has a kink


def test_dipoles_on_a_lattice_attract_head_to_tail():
    grid, one = hm.Grid(hm.Lattice(3), hm.Lattice(2)), np.zeros((3, 2))
    one[0, 0] = 1
    expected = [[0, 1], [-2, -0.5 / 8**0.5], [-2 / 8, (1 - 12 / 5) / 5**1.5]]
    assert field(grid, hm.Dipolar(1, direction="x"), one) == pytest.approx(np.array(expected))


def test_a_kink_at_zero_gives_the_long_tail():
    x = radius(LINE)
    y = np.linspace(-8, 8, 801)[:, None]
    exact = (np.exp(-(y**2)) / np.sqrt(np.pi) / (np.pi * (1 + (x - y) ** 2))).sum(axis=0) * 0.02
    assert np.abs(field(LINE, hm.PairFourier("exp(-k)")) - exact).max() < 1e-11
    exact = (np.exp(-(y**2)) / np.sqrt(np.pi) / np.sqrt(1 + (x - y) ** 2)).sum(axis=0) * 0.02
    assert np.abs(field(LINE, hm.PairFourier(lambda k: 2 * k0(k))) - exact).max() < 1e-11


@pytest.mark.parametrize("between", [("a", "b"), ("b", "a")])
def test_a_complex_transform_between_bosons_and_fermions_is_its_pair_function(between):
    grid = hm.Grid(hm.Axis(48, -6, 6))
    kinds = hm.Bosons(2, "x^2/2", name="a"), hm.Fermions(2, "(x - 0.3)^2", name="b")
    both = (
        hm.PairFourier("sqrt(pi)*exp(-k^2/4 - 0.7*i*kx)", between),
        hm.Pair("exp(-(x1 - x2 - 0.7)^2)", between),
    )
    systems = [hm.Hamiltonian(grid, *kinds, interaction) for interaction in both]
    start = ms.kick(ms.relax(systems[1], {"a": 2, "b": 3}, tolerance=1e-3).state, "0.5*x + 0.1*x^2")
    first, second = (ms.propagate(system, start, [0, 0.3]) for system in systems)
    assert abs(analysis.overlap(first.state, second.state) - 1) < 1e-9
    assert first.series("residual") == pytest.approx(second.series("residual"), rel=1e-7)


def test_the_gaussian_of_a_spinor_has_the_energy_of_its_magnetisation():
    grid = hm.Grid(*[hm.Axis(24, -6, 6)] * 3)
    a, b, shape = 1.1, 1.3, "exp(-(x^2 + y^2)/(2*1.1^2) - z^2/(2*1.3^2))"
    u = np.sqrt(1 - (a / b) ** 2)
    anisotropy = (3 - 2 * u**2) / u**2 - 3 * (1 - u**2) * np.arctanh(u) / u**3
    pair = -4 * np.pi / 3 * anisotropy / ((2 * np.pi) ** 1.5 * a**2 * b)
    for interaction in (hm.Dipolar("Sz1*Sz2"), hm.PairFourier("4*pi*(kz^2/k^2 - 1/3)*Sz1*Sz2")):
        system = hm.Hamiltonian(grid, hm.Bosons(2, spin=1), interaction)
        state = ms.product_state(system, [[f"0.8*{shape}", f"0.6*i*{shape}", "0"]])
        run = ms.propagate(system, state, [0, 1e-3])
        assert run.energy == pytest.approx(1 / a**2 + 0.5 / b**2 + 0.64**2 * pair, abs=1e-6)
        assert run.series("residual")[0] > 0


def test_the_coulomb_dot_approaches_three_from_above_and_keeps_kohns_mode():
    grid = hm.Grid(*[hm.Axis(22, -5, 5)] * 2)
    dot = hm.Hamiltonian(grid, hm.Fermions((1, 1), "(x^2 + y^2)/2"), hm.Pair("1/r"))
    runs = [ms.relax(dot, count, tolerance=1e-6, starts=1) for count in (1, 3, 6)]
    assert runs[0].energy == pytest.approx(3.1619, abs=1e-4)  # the Hartree-Fock limit
    assert runs[0].energy > runs[1].energy > runs[2].energy > 3 > runs[2].energy - 0.015
    assert not runs[0].warnings
    frequencies = ms.response(dot, runs[0].state, roots=4).modes.frequencies
    assert np.count_nonzero(abs(frequencies - 1) < 1e-4) == 2


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(("contact", "collapses"), [(0.0, True), (1.3, False)])
def test_a_collapse_of_dipoles_is_named(contact, collapses):
    grid = hm.Grid(*[hm.Axis(16, -5, 5)] * 3)
    gas = hm.Hamiltonian(grid, hm.Bosons(50, "(x^2 + y^2 + z^2)/2"), hm.Dipolar(0.3), hm.Contact(contact))
    warnings = ms.relax(gas, 1, tolerance=1e-3).warnings
    assert any("collapse of the dipoles" in text for text in warnings) == collapses
    start = ms.product_state(gas, ["exp(-(x^2 + y^2)/2 - z^2/4)"])
    warnings = ms.propagate(gas, start, [0, 0.8], tolerance=1e-3, error_estimate=False).warnings
    assert any("collapse of the dipoles" in text for text in warnings) == collapses


@pytest.mark.parametrize(
    ("grid", "make", "message"),
    [
        (LINE, lambda: hm.Pair("1/r"), "two or three continuous"),
        (PLANE, lambda: hm.Pair("1/r^2"), "soften"),
        (PLANE, lambda: hm.Pair("log(r)"), "soften"),
        (PLANE, lambda: hm.Dipolar(1), "pair_fourier"),
        (PLANE, lambda: hm.Dipolar(1, direction=(0, 0, 0)), "not all 0"),
        (PLANE, lambda: hm.PairFourier("1/k^2"), "screen it"),
        (PLANE, lambda: hm.PairFourier("kz"), "kz"),
        (LINE, lambda: hm.PairFourier("kx*exp(-k^2)"), "real W"),
        (LINE, lambda: hm.PairFourier("i*kx*exp(-k^2)"), "symmetric"),
        (LINE, lambda: hm.PairFourier("sqrt(4 - k)"), "not finite at k"),
        (LINE, lambda: hm.PairFourier("Sz1*Sz2*exp(-k^2)"), "spin"),
    ],
)
def test_what_has_no_meaning_is_refused(grid, make, message):
    with pytest.raises(hm.InputError, match=message):
        hm.Hamiltonian(grid, hm.Bosons(2), make())


def test_a_jump_in_momentum_space_is_told_of():
    (warning,) = hm.Hamiltonian(LINE, hm.Bosons(2), hm.PairFourier("k < 2")).warnings
    assert "has a jump" in warning


JOB = """
parameters.k = 2
grid.x = {{ sites = 3 }}
species.atoms = {{ statistics = "bosons", count = 2, orbitals = 3 }}
interaction = [{{ {} }}]
stage = [{{ task = "relax" }}]
"""


def test_the_keys_of_a_job():
    def energy(keys):
        return ms.run(parse_job(JOB.format(keys)))["relax"].energy

    neighbours = energy('pair = "r == 1"')
    assert energy('pair_fourier = "k*cos(kx)"') == pytest.approx(neighbours)
    assert energy("dipolar = 1, direction = [0, 2, 0]") == pytest.approx(
        energy('pair = "where(r > 0, r^-3, 0)"')
    )
    with pytest.raises(hm.InputError, match="both a variable and a parameter"):
        energy('pair_fourier = "exp(-k^2)"')
    with pytest.raises(hm.InputError, match="only with `dipolar`"):
        energy('contact = 1, direction = "z"')
