"""Algorithms 1 and 2, and their second-order and rank-adaptive variants."""

from functools import lru_cache, reduce

import numpy as np
import pytest
from lowrank_cases import (
    KINDS,
    Drift,
    all_modes,
    dense_solve,
    generator,
    measured_order,
    mode_product,
    norm,
    random_tucker,
    unit_tensor,
)
from scipy.linalg import expm

from mctdh_sym.lowrank import Explicit, SymmetricTucker, integrate, rk4_factor_step, step, truncate

pytestmark = pytest.mark.filterwarnings("error")


def moving_tensor(rng, y0):
    """A(t) of the rank of y0, with a changing core and basis, and its derivative."""
    is_complex = np.iscomplexobj(y0.basis)
    matrix = generator(rng, len(y0.basis), is_complex)
    change = 0.3 * unit_tensor(rng, y0.rank, y0.order, y0.sign, is_complex)

    @lru_cache(4)
    def path(t):
        return all_modes(y0.core + t * change, expm(t * matrix) @ y0.basis)

    def derivative(t, y):
        turning = sum(mode_product(path(t), matrix, mode) for mode in range(y0.order))
        return turning + all_modes(change, expm(t * matrix) @ y0.basis)

    return path, derivative


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize(("order", "sign", "rank"), [*KINDS, (2, -1, 5), (3, -1, 4), (3, -1, 3)])
def test_a_tensor_of_the_working_rank_is_reproduced(order, sign, rank, is_complex):
    rng = np.random.default_rng(1)
    y0 = random_tucker(rng, 20 if order < 4 else 9, order, sign, rank, is_complex)
    path, derivative = moving_tensor(rng, y0)
    factored = Explicit(lambda t: truncate(path(t), rank, sign=sign))
    for y1 in (
        step(Explicit(path), y0, 0, 0.5),
        step(Explicit(path), y0, 0, 0.5, order=2),
        step(factored, y0, 0, 0.5),
        step(derivative, y0, 0, 0.5, tolerance=1e-13),
    ):
        assert norm(y1.full() - path(0.5)) < 1e-12
        assert (y1.rank, y1.sign, np.iscomplexobj(y1.core)) == (rank, sign, is_complex)


@pytest.mark.parametrize(("order", "sign", "rank"), KINDS[:4])
def test_exactness_holds_with_spare_rank_and_backwards(order, sign, rank):
    rng = np.random.default_rng(2)
    y0 = random_tucker(rng, 12, order, sign, rank)
    path, _ = moving_tensor(rng, y0)
    assert norm(step(Explicit(path), truncate(y0, rank + 3), 0, -0.4).full() - path(-0.4)) < 1e-12


@pytest.mark.parametrize(("order", "sign", "rank"), KINDS[:5])
def test_the_step_is_the_papers_with_v0_formed(order, sign, rank):
    rng = np.random.default_rng(3)
    size = 7
    y0 = random_tucker(rng, size, order, sign, rank)
    source, weights = unit_tensor(rng, size, order, sign), unit_tensor(rng, size, order, 1)

    def f(t, y):
        return (1 + t) * source + 5 * weights * y + abs(y) ** 2 * y.conj()

    q0, s0_transposed = np.linalg.qr(y0.core.reshape(rank, -1).T)
    v0 = reduce(np.kron, [y0.basis] * (order - 1)) @ q0
    k1 = dense_solve(
        lambda t, k: f(t, (k @ v0.T).reshape(y0.shape)).reshape(size, -1) @ v0.conj(),
        y0.basis @ s0_transposed.T,
        0.1,
        0.4,
    )
    u1 = np.linalg.qr(k1)[0]
    c0 = all_modes(y0.full(), u1.conj().T)
    c1 = dense_solve(lambda t, c: all_modes(f(t, all_modes(c, u1)), u1.conj().T), c0, 0.1, 0.4)
    assert norm(step(f, y0, 0.1, 0.4).full() - all_modes(c1, u1)) < 1e-9


@pytest.mark.parametrize("method_order", [1, 2])
@pytest.mark.parametrize(("order", "sign", "rank"), KINDS[:5])
def test_measured_order(order, sign, rank, method_order):
    rng = np.random.default_rng(4)
    y0 = random_tucker(rng, 3 * rank + 3, order, sign, rank)
    path, derivative = moving_tensor(rng, y0)
    weights = unit_tensor(rng, len(y0.basis), order, 1)
    weights /= abs(weights).max()

    def f(t, y):
        # The entrywise product couples the modes, so that the K-step alone does not find the exact basis.
        return derivative(t, y) + 4 * weights * (y - path(t))

    def error(steps):
        return norm(integrate(f, y0, [0, 0.2], steps=steps, order=method_order)[-1].full() - path(0.2))

    assert measured_order(error, (4, 8)) == pytest.approx(method_order, abs=0.15)


@pytest.mark.parametrize("method_order", [1, 2])
@pytest.mark.parametrize("order", [2, 3])
def test_the_error_does_not_grow_as_singular_values_fall(order, method_order):
    errors = []
    for smallest in (1e-2, 1e-6, 1e-10, 1e-14):
        rng = np.random.default_rng(5)
        core = np.zeros((4,) * order)
        np.fill_diagonal(core, [1, 0.3, np.sqrt(smallest), smallest])
        y0 = SymmetricTucker(core, random_tucker(rng, 14, order, 1, 4).basis)
        problem = Drift(rng, y0)
        y1 = integrate(problem, y0, [0, 0.5], steps=10, order=method_order)[-1]
        errors.append(norm(y1.full() - problem.exact(0.5)))
    assert max(errors) < 1.5 * errors[0] < (0.1 if method_order == 1 else 2e-3)


def test_rk4_on_the_factors_breaks_down_where_the_symmetric_integrator_does_not():
    def errors(smallest):
        rng = np.random.default_rng(6)
        y0 = SymmetricTucker(np.diag(np.geomspace(1, smallest, 6)), random_tucker(rng, 20, 2, 1, 6).basis)
        matrix = generator(rng, 20)

        def path(t):
            return all_modes(y0.full(), expm(t * matrix))

        def f(t, y):
            return matrix @ path(t) + path(t) @ matrix.T

        symmetric = norm(integrate(f, y0, [0, 1], steps=20)[-1].full() - path(1))
        y = y0
        try:
            for t in np.arange(20) / 20:
                y = rk4_factor_step(f, y, t, t + 0.05)
        except FloatingPointError:
            return symmetric, np.inf
        return symmetric, norm(y.full() - path(1))

    assert max(errors(1e-1)) < 1e-6
    symmetric, runge_kutta = errors(1e-14)
    assert symmetric < 1e-8
    assert runge_kutta > 1e-3


@pytest.mark.parametrize("method_order", [1, 2])
@pytest.mark.parametrize(("order", "sign", "rank"), [(2, 1, 9), (2, -1, 10), (3, 1, 7), (3, -1, 9)])
def test_the_rank_grows_from_zero_in_one_step_and_falls_again(order, sign, rank, method_order):
    rng = np.random.default_rng(7)
    target = random_tucker(rng, 24, order, sign, rank)
    kept = random_tucker(rng, 24, order, sign, order)
    zero = SymmetricTucker(np.zeros((order,) * order), np.eye(24)[:, :order], sign)
    options = {"order": method_order, "rank_tolerance": 1e-10}
    grown = step(Explicit(target), zero, 0, 1, **options)
    assert grown.rank == rank
    assert grown.distance(target) < 1e-10
    cut = step(Explicit(kept.full() - target.full()), grown, 0, 1, **options)
    assert cut.rank == order
    assert cut.distance(kept) < 1e-10


def test_the_adaptive_rank_follows_the_tolerance():
    x = np.linspace(0, 1, 40)
    y0 = truncate(np.ones((40, 40)) / 40, 1)
    kernel = 3j * np.outer(x, x)
    exact = y0.full() * np.exp(kernel)
    ranks = []
    for tolerance in (1e-3, 1e-6):
        y1 = integrate(lambda t, y: kernel * y, y0, [0, 1], steps=20, order=2, rank_tolerance=tolerance)[-1]
        assert norm(y1.full() - exact) < 20 * tolerance
        ranks.append(y1.rank)
    assert 1 < ranks[0] < ranks[1] <= truncate(exact, tolerance=1e-7).rank


def test_a_binding_max_rank_is_reported():
    target = random_tucker(np.random.default_rng(9), 20, 2, 1, 8)
    with pytest.warns(RuntimeWarning, match="max_rank = 4 is too small"):
        y1 = step(Explicit(target), SymmetricTucker.zeros(20, 1), 0, 1, rank_tolerance=1e-8, max_rank=4)
    assert y1.rank == 4


def test_a_structured_problem_agrees_with_its_full_form_and_stays_small():
    class OneBody:
        def __init__(self, diagonal):
            self.diagonal = diagonal

        def restrict(self, bases):
            d = self.diagonal[:, None]
            blocks = [None if u is None else u.conj().T @ (d * u) for u in bases]
            return lambda t, x: sum(
                d[:, :, None] * x if block is None else mode_product(x, block, mode)
                for mode, block in enumerate(blocks)
            )

    rng = np.random.default_rng(10)
    small, problem = random_tucker(rng, 9, 3, -1, 5), OneBody(1j * rng.normal(size=9))
    total = np.add.outer(np.add.outer(problem.diagonal, problem.diagonal), problem.diagonal)
    assert step(problem, small, 0, 0.2).distance(step(lambda t, y: total * y, small, 0, 0.2)) < 1e-9

    # The full array would have 2.7e10 entries.
    large, problem = random_tucker(rng, 3000, 3, -1, 3), OneBody(1j * rng.normal(size=3000))
    exact = SymmetricTucker(large.core, np.exp(0.1 * problem.diagonal)[:, None] * large.basis, -1)
    assert integrate(problem, large, [0, 0.1], steps=4, order=2)[-1].distance(exact) < 1e-4


def test_substeps_follow_the_tolerance_or_the_users_solver():
    rng = np.random.default_rng(11)
    y0 = random_tucker(rng, 6, 2, 1, 2, is_complex=False)
    exact = np.exp(20j) * y0.full()
    for tolerance in (1e-4, 1e-8, 1e-12):
        error = norm(step(lambda t, y: 20j * y, y0, 0, 1, tolerance=tolerance).full() - exact)
        assert 1e-3 * tolerance < error < 20 * tolerance
    euler = step(lambda t, y: 2j * y, y0, 0, 0.5, solver=lambda rhs, x, t0, t1: x + (t1 - t0) * rhs(t0, x))
    assert norm(euler.full() - (1 + 1j) * y0.full()) < 1e-14


@pytest.mark.parametrize("scale", [1e-30, 1e30])
def test_the_units_of_y_do_not_matter(scale):
    y0 = random_tucker(np.random.default_rng(12), 6, 3, 1, 2)
    y1 = step(lambda t, y: -3 * y, SymmetricTucker(scale * y0.core, y0.basis), 0, 1)
    assert norm(y1.full() / scale - np.exp(-3) * y0.full()) < 1e-9


def test_a_start_from_zero_with_a_source_that_sets_in_and_turns_complex():
    source = random_tucker(np.random.default_rng(13), 8, 2, 1, 3, is_complex=False).full()
    y1 = step(lambda t, y: (1j * np.sin(9 * t) if t else 0) * source, SymmetricTucker.zeros(8, 3), 0, 1)
    assert norm(y1.full() - 1j * (1 - np.cos(9)) / 9 * source) < 1e-9


def test_round_off_does_not_carry_a_long_step_to_the_other_symmetry():
    y0 = random_tucker(np.random.default_rng(14), 4, 2, -1, 4)
    y1 = step(lambda t, y: 40 * (y + y.T) - y, y0, 0, 1)
    assert norm(y1.full() - np.exp(-1) * y0.full()) < 1e-9


def test_integrate_returns_y_at_every_time():
    y0 = random_tucker(np.random.default_rng(15), 5, 2, 1, 2)
    times = [1.0, 0.7, -0.2]
    for t, y in zip(times, integrate(lambda t, y: 2 * t * y, y0, times, steps=2), strict=True):
        assert norm(y.full() - np.exp(t**2 - 1) * y0.full()) < 1e-9
