"""Hard walls, against the closed forms of a box and against Fourier grids that hold the same state."""

import numpy as np
import pytest
from scipy.fft import dst
from scipy.integrate import quad

import hamiltonians as hm
import mctdh_sym as ms
from hamiltonians.grids import sines
from mctdh_sym import analysis

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
BOX = hm.Grid(hm.Walls(40, 1, 4))
TWO_LEVELS = "sin(pi*(x - 1)/3) + 1j*sin(2*pi*(x - 1)/3)"


def two_levels(x):
    return (np.sin(np.pi * (x - 1) / 3) + 1j * np.sin(2 * np.pi * (x - 1) / 3)) / np.sqrt(3)


def one_particle(grid, orbital, *parts, **species):
    hamiltonian = hm.Hamiltonian(grid, hm.Bosons(1, **species), *parts)
    return hamiltonian, ms.product_state(hamiltonian, [orbital], [1])


@pytest.mark.parametrize("shape", [(3, 7), (2, 255), (2, 256), (40, 600), (2, 520, 3), (2, 5, 3), (1, 641)])
def test_the_sine_transform_is_that_of_scipy(shape):
    values = np.random.default_rng(0).standard_normal((*shape, 2)).view(complex)[..., 0]
    assert np.allclose(sines.transform(values, 1), dst(values, 1, axis=1, norm="ortho"), rtol=0, atol=1e-13)


def test_fermions_fill_the_levels_of_a_large_box_times_a_chain():
    grid = hm.Grid(hm.Walls(210, -1, 2), hm.Lattice(3, 0.5))  # too large to be diagonalised whole
    levels = np.add.outer((np.pi * np.arange(1, 5) / 3) ** 2 / 4, -np.cos(np.pi * np.arange(1, 4) / 4))
    found = ms.relax(hm.Hamiltonian(grid, hm.Fermions(4, mass=2)), 4)
    assert found.energy == pytest.approx(np.sort(levels.ravel())[:4].sum(), abs=1e-9)


def test_the_gauges_agree_and_the_acceleration_holds_the_force_of_the_walls():
    runs = []
    for gauge in ("velocity", "length"):
        field = hm.Field("0.8*sin(2*t)^2", gauge=gauge)
        hamiltonian, state = one_particle(BOX, TWO_LEVELS, field, mass=1.5, charge=-1)
        runs.append(ms.propagate(hamiltonian, state, [0, 1.1], tolerance=1e-9))
        currents = analysis.current(runs[-1].state, hamiltonian, 1.1).values
        assert np.allclose(
            currents, analysis.current(runs[0].state, runs[0].hamiltonian, 1.1).values, atol=1e-7
        )
    for name in ("dipole", "acceleration", "density"):
        assert np.allclose(runs[0].series(name), runs[1].series(name), rtol=0, atol=1e-5)
    slope = abs(two_levels(np.array([1, 4]) + 1e-7) / 1e-7) ** 2
    assert runs[0].series("acceleration")[0, 0] == pytest.approx((slope[0] - slope[1]) / 4.5, abs=1e-4)


def test_a_jump_of_the_vector_potential_is_a_kick():
    hamiltonian, state = one_particle(BOX, TWO_LEVELS, hm.Field("0.7*(t > 0.3)"))
    free = hm.Hamiltonian(BOX, hm.Bosons(1))
    kicked = ms.kick(ms.propagate(free, state, [0, 0.3], tolerance=1e-9).state, "-0.7*x")
    expected = ms.propagate(free, kicked, [0.3, 0.8], tolerance=1e-9).state.density()
    found = ms.propagate(hamiltonian, state, [0, 0.3, 0.8], tolerance=1e-9).state.density()
    assert np.allclose(found, expected, rtol=0, atol=1e-7)


@pytest.mark.parametrize("y", [hm.Walls(23, -6, 6), hm.Axis(24, -6, 6)])
@pytest.mark.parametrize("method", [{}, {"method": "ceruti-lubich", "step": 0.01, "time": 12}])
def test_a_rotating_trap_far_from_the_walls_has_the_levels_of_fock_and_darwin(y, method):
    fermions = hm.Fermions(2, potential="(x^2 + y^2)/2")
    found = ms.relax(hm.Hamiltonian(hm.Grid(hm.Walls(25, -6, 6.5), y), fermions, rotation=0.6), 2, **method)
    assert found.energy == pytest.approx(1 + 2 - 0.6, abs=1e-4 if method else 1e-7)
    assert analysis.expectation(found.state, "Lz") == pytest.approx(1, abs=1e-3 if method else 1e-6)


def test_momenta_regions_and_interpolation_are_those_of_the_closed_form():
    hamiltonian, state = one_particle(BOX, TWO_LEVELS, mass=2)
    fine = analysis.density(state, refine=3)
    assert np.allclose(fine.values, abs(two_levels(fine.axes["x"])) ** 2, rtol=0, atol=1e-12)
    line = analysis.g1(state, reference=1.234, normalized=False)
    assert np.allclose(line.values, two_levels(line.axes["x"]).conj() * two_levels(1.234), rtol=0, atol=1e-12)
    momenta = analysis.density(state, space="momentum", refine=2)
    for p, value in list(zip(momenta.axes["px"], momenta.values, strict=True))[70:95:4]:
        amplitude = quad(lambda x, p=p: two_levels(x) * np.exp(-1j * p * x), 1, 4, complex_func=True)[0]
        assert value == pytest.approx(abs(amplitude) ** 2 / (2 * np.pi), abs=1e-12)
    mean, square = -8 / 9, 2.5 * (np.pi / 3) ** 2
    assert analysis.expectation(state, "px") == pytest.approx(mean, abs=1e-5)
    assert analysis.expectation(state, "px^2") == pytest.approx(square, abs=1e-12)
    assert analysis.variance(state, "px") == pytest.approx(square - mean**2, abs=1e-4)
    assert analysis.current(state, hamiltonian).values.sum() * 3 / 41 == pytest.approx(mean / 2, abs=1e-5)
    shots = analysis.single_shots(state, 4000, space="momentum")["bosons"]
    assert shots.mean() == pytest.approx(mean, abs=0.1)
    inside = quad(lambda x: abs(two_levels(x)) ** 2, 1, 2.2)[0]
    assert analysis.region_probabilities(state, "x < 2.2")[1] == pytest.approx(inside, abs=1e-4)
    assert analysis.region_probabilities(state, "x > 0")[1] == pytest.approx(1, abs=1e-12)
    with pytest.raises(hm.InputError, match="between walls, only px"):
        analysis.expectation(state, "abs(px)")


@pytest.mark.parametrize("axis", [hm.Walls(57, 1, 4), hm.Walls(12, 1, 4)])
def test_a_state_moves_to_other_points_without_loss(axis):
    state = one_particle(BOX, TWO_LEVELS)[1]
    moved = ms.propagate(hm.Hamiltonian(hm.Grid(axis), hm.Bosons(1)), state, [0, 1e-12]).state
    assert np.allclose(moved.density(), abs(two_levels(axis.coordinates)) ** 2, rtol=0, atol=1e-10)


def test_a_state_is_released_from_its_walls_and_not_cut_by_them():
    state, wide = one_particle(BOX, "sin(pi*(x - 1)/3)^5")[1], hm.Axis(256, -6, 10)
    moved = ms.propagate(hm.Hamiltonian(hm.Grid(wide), hm.Bosons(1)), state, [0, 1e-12]).state
    expected = np.sin(np.pi * (wide.coordinates.clip(1, 4) - 1) / 3) ** 10
    assert np.allclose(moved.density(), expected / (expected.sum() * wide.spacing), rtol=0, atol=1e-7)
    with pytest.raises(hm.InputError, match="box is too small"):
        ms.propagate(hm.Hamiltonian(hm.Grid(hm.Walls(40, 1, 3)), hm.Bosons(1)), state, 1)


@pytest.mark.parametrize("absorber", [None, "0.05", "0.1*exp(-(x - 2)^2)"])
def test_a_state_that_bounces_off_the_walls_of_a_tilted_box_is_sound(absorber):
    hamiltonian = hm.Hamiltonian(
        BOX, hm.Bosons(3, "2*x", absorber=absorber), hm.Contact(0.5), hm.Pair("exp(-r^2)")
    )
    assert not ms.propagate(
        hamiltonian, ms.kick(ms.relax(hamiltonian, 1).state, "x"), 1, absorbed="counted"
    ).warnings


@pytest.mark.parametrize(
    ("orbital", "species", "message"),
    [
        ("sin(39*pi*(x - 1)/3)", {}, "edge of the sine basis along x"),
        ("sin(45*pi*(x - 1)/3)", {}, "beyond the largest of the sine basis"),
        ("1 + 0*x", {}, "vanish at the walls"),
        (TWO_LEVELS, {"potential": "50*(x > 2.01)"}, "has a step"),
        ("exp(-12*(x - 2)^2 + 5j*x)", {"absorber": "max(x - 3.3, 0)"}, "strengthen the absorber"),
    ],
)
def test_what_the_sines_cannot_hold_is_reported(orbital, species, message):
    with pytest.warns(UserWarning) as caught:
        ms.propagate(*one_particle(BOX, orbital, **species), 0.4, tolerance=1e-4)
    assert any(message in str(warning.message) for warning in caught)
