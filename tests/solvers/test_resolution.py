"""What the grid cannot hold gets a warning, and what it can hold gets none."""

import re

import numpy as np
import pytest
from scipy.optimize import brentq

import hamiltonians as hm
import mctdh_sym as ms

pytestmark = pytest.mark.filterwarnings("error")

LINE = hm.Grid(hm.Axis(64, -8, 8))  # holds momenta up to 12.57
FINE = hm.Grid(hm.Axis(128, -8, 8))
PLANE = hm.Grid(hm.Axis(32, -7, 7), hm.Axis(33, -7, 7))
ATOM = hm.Bosons(1, potential="x^2/2")
NARROW = "exp(-{}^2/(2*0.02^2))/(0.02*sqrt(2*pi))"


def ground(grid, *parts, orbitals=1):
    return ms.relax(hm.Hamiltonian(grid, *parts), orbitals)


@pytest.fixture(scope="module")
def state():
    return ground(LINE, ATOM).state


@pytest.mark.parametrize("phase", ["20*x", "8*pi*x", "-16*pi*x", "6*x^2", lambda x: 24 * x])
def test_a_kick_beyond_the_largest_momentum(state, phase):
    with pytest.warns(Warning, match="phase: gives momenta along x beyond .* 12.57.* more points"):
        ms.kick(state, phase)


def test_kicks_that_the_grid_holds(state):
    values = 3 * LINE.x.coordinates
    steep_where_empty = "2*x + 50*max(x - 6, 0)"
    for phase in (
        "8*x",
        values,
        lambda x: values,
        hm.Table(np.c_[LINE.x.coordinates, values]),
        steep_where_empty,
    ):
        ms.kick(state, phase)


def test_an_operator_and_an_initial_orbital_beyond_the_largest_momentum(state):
    with pytest.warns(Warning, match="operator: gives momenta"):
        ms.apply_operator(state, "cos(22*x)")
    plane = hm.Hamiltonian(PLANE, hm.Fermions(2))
    with pytest.warns(Warning, match="initial orbital 2 of 'fermions': gives momenta along y"):
        ms.product_state(plane, ["exp(-(x^2 + y^2)/2)", lambda x, y: np.exp(-(x**2 + y**2) / 2 + 14j * y)])


def test_a_job_warns_of_its_orbitals_and_kicks(tmp_path):
    (tmp_path / "job.toml").write_text(
        '[grid]\nx = { points = 64, min = -8, max = 8 }\n[species.a]\nstatistics = "bosons"\ncount = 1\n'
        'orbitals = 1\ninitial_orbitals = ["exp(-x^2/2)*cos(25*x)"]\n[[stage]]\ntask = "kick"\nphase = "20*x"'
    )
    with pytest.warns(Warning, match="wrap round"):
        first, second = ms.run(tmp_path / "job.toml").warnings
    assert "initial orbital 1" in first and "phase" in second


@pytest.mark.parametrize("options", [{"tolerance": 1e-3}, {"method": "ceruti-lubich", "step": 2e-3}])
def test_a_pulse_that_passes_the_largest_momentum_between_two_samples(state, options):
    pulse = hm.Field(electric="8*pi*exp(-((t - 0.3)/0.02)^2)/(0.02*sqrt(pi))", gauge="length")
    with pytest.warns(Warning) as caught:
        ms.propagate(hm.Hamiltonian(LINE, ATOM, pulse), state, [0, 1.5], **options)
    assert any("edge of the Fourier grid" in str(one.message) for one in caught)


def test_a_momentum_that_only_the_velocity_gauge_holds(state):
    pushed = ms.propagate(hm.Hamiltonian(LINE, ATOM, hm.Field(electric=2500)), state, [0, 0.01]).state
    with pytest.warns(Warning, match="change of gauge: gives momenta"):
        ms.propagate(hm.Hamiltonian(LINE, ATOM), pushed, [0, 0.01])


@pytest.mark.parametrize("place", [0, 0.0625])
def test_a_narrow_barrier_on_a_point_or_between_two(place):
    with pytest.warns(Warning) as caught:
        ground(FINE, hm.Bosons(1, potential="x^2/2 + " + NARROW.format(f"(x - {place})")))
    assert any(re.search("potential: .*too narrow.* more points", str(one.message)) for one in caught)


@pytest.mark.parametrize("barrier", ["(x - 0.06)", "(x - 0.06 - t/100)"])
@pytest.mark.parametrize("switch", ["1", "t"])
def test_a_narrow_barrier_that_is_met_on_the_way(barrier, switch):
    hamiltonian = hm.Hamiltonian(
        FINE, hm.Bosons(1, potential=f"x^2/2 + 0.01*{switch}*" + NARROW.format(barrier))
    )
    start = ms.product_state(hamiltonian, ["exp(-(x - 3.5)^2/2)"])
    with pytest.warns(Warning, match="too narrow"):
        ms.propagate(hamiltonian, start, [0, np.pi], tolerance=1e-3)


@pytest.mark.parametrize("half", [2, 2.03, 2.09])
def test_the_warning_of_a_step_wall_gives_the_size_of_the_error(half):
    k = brentq(lambda k: k * np.tan(k * half) - np.sqrt(40 - k**2), 0.1, np.pi / 2 / half - 1e-9)
    with pytest.warns(Warning):
        result = ground(FINE, hm.Bosons(1, potential=f"where(abs(x) < {half}, 0, 20)"))
    (said,) = re.findall(r"has a step.* off by (\S+)", " ".join(result.warnings))
    assert 1 / 3 < float(said) / abs(result.energy / (k**2 / 2) - 1) < 3


@pytest.mark.parametrize("distance", ["r", "(x1 - x2)"])
def test_a_narrow_pair_function_matters_only_to_particles_that_meet(distance):
    pair = hm.Pair(NARROW.format(distance))
    for kind in (hm.Bosons(2, potential="x^2/2"), hm.Fermions((1, 1), potential="x^2/2")):
        with pytest.warns(Warning, match=r"interaction\[1\].pair: .*too narrow"):
            ground(FINE, kind, pair)
    assert ground(FINE, hm.Fermions(2, potential="x^2/2"), pair, orbitals=2).energy == pytest.approx(
        2, abs=1e-3
    )


@pytest.mark.parametrize(
    ("grid", "potential", "pair"),
    [
        (hm.Grid(hm.Axis(64, -16, 16)), "-2/sqrt(x^2 + 1)", "1/sqrt(r^2 + 1)"),
        (hm.Grid(hm.Axis(96, -12, 12)), "min(x^2/2, 40) + 1e4", "0.1*r^2"),
        (FINE, "x^8 + 5*exp(-(x/0.3)^2)", "x1*x2"),
        (hm.Grid(hm.Axis(15, 0, 2 * np.pi, periodic=True)), 0, "0.1*(cos(r) + cos(x1) + cos(x2))"),
        (PLANE, "(x^2 + y^2)/2", "exp(-r^2)"),
    ],
)
def test_smooth_functions_get_no_warning(grid, potential, pair):
    assert not ground(grid, hm.Bosons(2, potential=potential), hm.Pair(pair)).warnings


def test_a_trap_near_one_end_of_a_long_box():
    grid = hm.Grid(hm.Axis(512, -8, 152))
    trap = hm.Hamiltonian(grid, hm.Bosons(1, potential="min(x^2/2, 40)"))
    relaxed = ms.relax(trap, 1)
    assert relaxed.energy == pytest.approx(0.5, abs=1e-9)
    ms.propagate(trap, ms.kick(relaxed.state, "-2*x"), [0, 3], tolerance=1e-4)
    with pytest.warns(Warning, match="edge of the box along x"):
        ms.propagate(
            hm.Hamiltonian(grid, hm.Bosons(1)), ms.kick(relaxed.state, "-4*x"), [0, 8], tolerance=1e-4
        )
