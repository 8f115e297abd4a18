"""Python functions as potentials, interactions and fields."""

import numpy as np
import pytest

import hamiltonians as hm
import mctdh_sym as ms

LINE = hm.Grid(hm.Axis(48, -7, 7))
X = LINE.x.coordinates
pytestmark = pytest.mark.filterwarnings("ignore:.*(a callable has changed|reaches the edge)")


@pytest.mark.parametrize(
    ("parts", "exact"),
    [
        (lambda p: [hm.Bosons(1, lambda x: p[0] ** 2 * x**2 / 2)], lambda w: w / 2),
        (lambda p: [hm.Bosons(1, lambda x, t: p[0] ** 2 * x**2 / 2)], lambda w: w / 2),
        (lambda p: [hm.Bosons(2, "x^2/2"), hm.Pair(lambda r: p[0])], lambda w: 1 + w),
        (lambda p: [hm.Bosons(2, "x^2/2"), hm.Products([(lambda x: p[0], 1)])], lambda w: 1 + w),
        (
            lambda p: [hm.Bosons(1, "x^2/2"), hm.Field(electric=lambda t: p[0], gauge="length")],
            lambda w: (1 - w**2) / 2,
        ),
    ],
)
def test_each_run_follows_the_variables_that_a_callable_reads(parts, exact):
    parameter = [1.0]
    system = hm.Hamiltonian(LINE, *parts(parameter))
    for parameter[0] in (1.0, 1.5):
        assert ms.relax(system, 1).energy == pytest.approx(exact(parameter[0]), abs=1e-8)


def test_hamiltonians_made_in_a_loop_are_told_that_they_share_its_variable():
    systems = [hm.Hamiltonian(LINE, hm.Bosons(1, lambda x: k * x**2)) for k in (0.5, 1)]  # noqa: B023
    assert "bind the loop's variable" in ms.relax(systems[0], 1).warnings[0]
    assert not ms.relax(systems[1], 1).warnings


def test_disorder_is_drawn_once():
    rng = np.random.default_rng(0)
    system = hm.Hamiltonian(LINE, hm.Bosons(1, lambda x: x**2 + rng.random(x.shape)))
    assert ms.relax(system, 1).energy == ms.relax(system, 1).energy


@pytest.mark.parametrize(
    ("function", "formula"),
    [
        (lambda x, y: np.linalg.norm([x, y]), "hypot(x, y)"),
        (lambda x, y: np.sum(np.array([x, y]) ** 2, keepdims=True).ravel(), "x^2 + y^2"),
        (lambda x, y: np.max([x, y]), "max(x, y)"),
        (lambda x, y: 3.0 if np.linalg.norm([x - 1, y]) < 0.1 else 0.0, "3*(x == 1)*(y == 0)"),
        (lambda x, y: float(np.any(x == 1)), "x == 1"),
        (lambda x, y: x - x.max(), "x - 1"),
    ],
)
def test_a_potential_written_for_single_points(function, formula):
    grid = hm.Grid(hm.Axis(4, -2, 2), hm.Axis(6, -3, 3))
    np.testing.assert_allclose(grid.evaluate(function), grid.evaluate(formula), atol=1e-14)


def test_a_callable_that_ignores_the_position_is_not_called_for_each_point():
    calls = []
    assert (LINE.evaluate(lambda x, t: calls.append(t) or 2 * t, t=1.0) == 2).all()
    assert len(calls) <= 2


@pytest.mark.parametrize("factor", [lambda x1, x2: 1, lambda x1, x2: x1 * x2])
def test_a_pair_function_written_for_single_points(factor):
    pair = hm.Pair(lambda x1, x2: factor(x1, x2) / np.sqrt(np.linalg.norm(x1 - x2) ** 2 + 1))
    operator = hm.Hamiltonian(LINE, hm.Bosons(2), pair).pairs[0, 0]
    expected = factor(X[:, None], X) / np.hypot(X[:, None] - X, 1)
    np.testing.assert_allclose(operator.fields(np.eye(48), 0), expected, atol=1e-11)
