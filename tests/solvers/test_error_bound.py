"""Neither the steps nor the integral of the residual miss a short encounter."""

import numpy as np
import pytest
from exact import distance, wavefunction
from scipy.integrate import trapezoid

import hamiltonians as hm
import mctdh_sym as ms

GRID = hm.Grid(hm.Axis(96, -12, 12))


def packets(pair, time, samples=2, **options):
    species = hm.Bosons(1, "x^2/2", name="a"), hm.Bosons(1, "x^2/2", name="b")
    system = hm.Hamiltonian(GRID, *species, hm.Pair(pair, ("a", "b")))
    start = ms.product_state(system, {"a": ["exp(-(x + 6)^2/2)"], "b": ["exp(-(x - 6)^2/2)"]})
    return ms.propagate(system, start, np.linspace(0, time, samples), **options)


def weak_collisions(time):
    """The integral for W = exp(-r^2) between coherent states that it does not deflect."""
    times, x = np.linspace(0, time, 2001), np.linspace(-12, 12, 201)
    w, rates = np.exp(-(np.subtract.outer(x, x) ** 2)), []
    for centre in 6 * np.cos(times):
        a, b = (np.exp(-((x - c) ** 2)) * (x[1] - x[0]) / np.sqrt(np.pi) for c in (centre, -centre))
        square = a @ w**2 @ b - a @ (w @ b) ** 2 - (a @ w) ** 2 @ b + (a @ w @ b) ** 2
        rates.append(np.sqrt(max(square, 0)))
    return trapezoid(rates, times)


@pytest.mark.parametrize(
    "options",
    [{}, {"tolerance": 1e-4}, {"tolerance": 1e-9}, {"method": "ceruti-lubich", "step": np.pi / 400}],
    ids=str,
)
def test_no_collision_is_missed_whatever_the_samples(options):
    # The first two sets of samples see the packets only at their turning points.
    bounds = [packets("0.1*exp(-r^2)", 4 * np.pi, n, **options).series("error_bound") for n in (2, 5, 101)]
    excess = 0.2 if options.get("tolerance", 0) > 1e-6 else 0.1  # few steps give few nodes
    assert 0.95 < bounds[0][-1] / (0.1 * weak_collisions(4 * np.pi)) < 1 + excess
    assert bounds[0] == pytest.approx(bounds[1][::4], rel=1e-9)
    assert bounds[1] == pytest.approx(bounds[2][::25], rel=1e-9)
    assert (np.diff(bounds[2]) >= 0).all()


def test_nor_is_one_of_many_in_a_long_stage():
    bound = packets("0.1*exp(-r^2)", 25 * np.pi).series("error_bound")[-1]
    assert bound == pytest.approx(2.5 * weak_collisions(np.pi), rel=0.1)


@pytest.mark.parametrize("tolerance", [1e-3, 1e-4, 1e-5, 1e-6])
def test_no_step_passes_over_a_collision(tolerance):
    found, expected = (
        wavefunction(packets("0.1*exp(-r^2)", 8 * np.pi, error_estimate=False, **options).state)
        for options in ({"tolerance": tolerance}, {"tolerance": 1e-7, "max_step": 0.1})
    )
    assert distance(found, expected) < 10 * tolerance


@pytest.mark.parametrize("distance_ahead", [60, 90, 130])
def test_nor_over_a_barrier_or_an_absorber(distance_ahead):
    grid, bump = hm.Grid(hm.Axis(4096, -40, 260)), f"exp(-(x - {distance_ahead})^2)"
    for options, factor in (({"potential": bump}, -1j), ({"absorber": bump}, -1)):
        free, system = (hm.Hamiltonian(grid, hm.Bosons(1, mass=20, **more)) for more in ({}, options))
        start = ms.product_state(free, ["exp(-x^2/2 + 30*i*x)"])
        before, after = (ms.propagate(one, start, [0, 120], tolerance=1e-4).state for one in (free, system))
        x = np.linspace(-6, 6, 1201)  # the eikonal phase, or loss, at the speed 1.5
        potential = np.exp(-(x**2)) * 1j * factor
        expected = np.exp(1j * trapezoid(np.sqrt(900 - 40 * potential) - 30, x))
        assert np.vdot(wavefunction(before), wavefunction(after)) == pytest.approx(expected, abs=5e-3)


def test_a_short_pulse_of_the_interaction_counts_with_its_area():
    # For W = g x1 x2 the residual is g times the two widths.
    bound = packets("5*x1*x2*(abs(t - 1.57) < 0.001)", 3).series("error_bound")[-1]
    assert bound == pytest.approx(5 * 0.5 * 0.002, rel=1e-3)


@pytest.mark.parametrize("strength", [0.02, 0.5])
def test_collisions_count_beside_a_steady_residual_that_spreads_the_nodes(strength):
    pair, times = f"0.01*x1*x2 + {strength}*exp(-r^2)", 9.3 * np.pi
    result = packets(pair, times, 501)
    residual = result.series("residual")
    assert np.median(np.abs(np.diff(residual)) / residual[1:]) < 0.02 and residual.max() > 1.5 * residual[0]
    assert 0.95 < result.series("error_bound")[-1] / trapezoid(residual, result.times) < 1.1
