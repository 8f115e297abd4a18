"""Between the rows of a table."""

import numpy as np
import pytest

import hamiltonians as hm
import mctdh_sym as ms
from hamiltonians.tables.interpolation import interpolate
from hamiltonians.timeline import examine

TRAP = hm.Grid(hm.Axis(64, -8, 8)), hm.Bosons(1, "x^2/2")


def between(x, y, at):
    return interpolate(np.asarray(x, float), np.asarray(y, float), linear=False)(at)


def lennard_jones(x):
    return 200 * (x**-12 - x**-6)


def test_a_steep_wall_digs_no_well():
    x = np.linspace(0.5, 6, 56)
    grid = hm.Grid(hm.Axis(512, 0.5, 6))
    system = hm.Hamiltonian(grid, hm.Bosons(1, hm.Table(np.c_[x, lennard_jones(x)]), mass=10))
    assert system.one_body[0].potential(0).min() == pytest.approx(-50, abs=0.5) and not system.warnings
    # From a dense diagonalisation with the function itself; straight lines between the rows give -39.9.
    assert ms.relax(system, 1).energy == pytest.approx(-41.9604, abs=0.4)


@pytest.mark.parametrize("ndim", [2, 3])
def test_a_steep_wall_on_a_mesh_digs_no_well_and_stays_round(ndim):
    mesh = np.meshgrid(*[np.linspace(-2, 2, 21)] * ndim)
    radius = np.sqrt(sum(c**2 for c in mesh))
    table = hm.Table(np.column_stack([c.ravel() for c in (*mesh, np.where(radius > 1.5, 1e6, radius**2))]))
    grid = hm.Grid(*[hm.Axis(32, -2, 2)] * ndim)
    found = grid.evaluate(table).reshape(grid.shape)
    exact = sum(c**2 for c in grid.coordinates)
    assert found.min() > -1e-9
    np.testing.assert_allclose(found[exact < 0.8], exact[exact < 0.8], atol=1e-9)
    np.testing.assert_allclose(found, found.swapaxes(0, 1), atol=1e-6)
    np.testing.assert_allclose(found[1:], found[:0:-1], atol=1e-5)


def padded(pulse):
    return lambda t: np.where((t > 2) & (t < 8), pulse(np.pi * (t - 2) / 6), 0)


@pytest.mark.parametrize(
    "function",
    [
        lambda t: np.sin(2 * t + 1) * np.exp(t / 5),
        lambda t: np.exp(-((t - 4.1) ** 2)),
        padded(lambda s: np.sin(s) ** 2 * np.sin(5 * s)),
        padded(lambda s: np.sin(s) ** 2 * np.cos(5 * s)),
        padded(lambda s: np.sin(3 * s)),
    ],
)
@pytest.mark.parametrize("uneven", [0, 0.2])
def test_the_order_is_four(function, uneven):
    at, errors = np.linspace(0, 10, 5003), []
    for rows in (100, 400):
        t = np.linspace(0, 10, rows + 1)
        t += uneven * np.sin(np.pi * t) / np.pi
        errors.append(np.abs(between(t, function(t), at) - function(at)).max())
    assert errors[0] < 1e-3 and errors[1] < errors[0] / 4**3.5


def test_the_order_is_four_on_a_mesh():
    grid, errors = hm.Grid(hm.Axis(37, -2, 2), hm.Axis(29, -2, 2)), []
    formula = hm.Formula("sin(2*x + y)*exp(-y^2)")
    for rows in (20, 80):
        x, y = (c.ravel() for c in np.meshgrid(np.linspace(-2, 2, rows + 1), np.linspace(-2, 2, rows + 4)))
        errors.append(
            np.abs(grid.evaluate(hm.Table(np.c_[x, y, formula(x=x, y=y)])) - grid.evaluate(formula)).max()
        )
    assert errors[0] < 1e-3 and errors[1] < errors[0] / 4**3.5


@pytest.mark.parametrize("padding", [[1000], [6.1], [6.1, 6.2], [7, 50, 1000]])
def test_padding_stays_zero_and_spares_the_pulse(padding):
    t = np.linspace(0, 6, 61)
    rows = np.append(t, padding), np.append(np.sin(np.pi * t[:-1] / 2), [0] * (1 + len(padding)))
    assert not between(*rows, np.linspace(6, padding[-1], 99)).any()
    at = np.linspace(0, 6, 999)
    np.testing.assert_allclose(between(*rows, at), np.sin(np.pi * at / 2), atol=2e-5)


@pytest.mark.parametrize("bottom", [1, 2, 3, 7])
def test_a_square_well_gets_no_deeper(bottom):
    y = [1e6] * 5 + [0] * bottom + [1e6] * 5
    found = between(range(len(y)), y, np.linspace(0, len(y) - 1, 999))
    assert found.min() >= -1e-9 and found.max() <= 1e6 + 1e-9


@pytest.mark.parametrize("seed", range(20))
def test_rough_rising_rows_on_any_spacing_keep_their_range(seed):
    rng = np.random.default_rng(seed)
    x, y = np.cumsum(np.exp(rng.normal(size=30))), np.cumsum(np.exp(4 * rng.normal(size=30)))
    found = between(x, y, x[:-1, None] + np.diff(x)[:, None] * np.linspace(0, 1, 20))
    slack = 0.1 * np.diff(y)[:, None]
    assert (found > y[:-1, None] - slack).all() and (found < y[1:, None] + slack).all()


@pytest.mark.parametrize("interpolation", ["cubic", "linear"])
@pytest.mark.parametrize("gauge", ["velocity", "length"])
@pytest.mark.parametrize("start", [0, 1])
def test_a_rectangular_pulse_as_pairs_of_rows(interpolation, gauge, start):
    rows = [[0, 0], [start, 0], [start, 1], [2, 1], [2, 0], [5, 0]]
    table = hm.Table(rows[::-1] if gauge == "length" else rows, interpolation=interpolation)
    system = hm.Hamiltonian(*TRAP, hm.Field(electric=table, gauge=gauge))
    assert examine(system, 0, 5).breakpoints.tolist() == [1, 2][1 - start :]
    run = ms.propagate(system, ms.relax(system, 1).state, 5, observables={"x": "x"})
    assert run.series("observables")[-1] == pytest.approx(np.cos(3) - np.cos(5 - start), abs=1e-5)
    assert not system.warnings


def test_a_step_in_space_has_smooth_sides_and_the_mean_on_it():
    left, right = np.linspace(-8, 0, 6), np.linspace(0, 8, 7)
    table = hm.Table(np.r_[np.c_[left, left**2], np.c_[right, 5 - right**3]])
    expected = TRAP[0].evaluate("x^2*heaviside(-x) + (5 - x^3)*heaviside(x)")
    np.testing.assert_allclose(TRAP[0].evaluate(table), expected, atol=1e-11)


def test_rounded_times_are_not_silently_taken_for_steps():
    t = np.arange(0, 3, 0.007)
    system = hm.Hamiltonian(*TRAP, hm.Field(hm.Table(np.c_[t.round(2), np.sin(t)])))
    assert "save it with more digits" in system.warnings[0]
