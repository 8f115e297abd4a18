"""The projector-splitting integrators and Runge-Kutta on the factors, on data without symmetry."""

import numpy as np
import pytest
from lowrank_cases import dense_solve, draw, generator, measured_order, mode_product, norm, random_tucker
from scipy.linalg import expm

from mctdh_sym.lowrank import (
    Explicit,
    Riccati,
    SymmetricTucker,
    Tucker,
    projector_splitting_step,
    rk4_factor_step,
)

SHAPES = [((7, 5), (3, 3)), ((6, 5, 4), (3, 2, 2)), ((4, 5, 3, 4), (2, 3, 2, 2))]


def general_tucker(rng, shape, ranks):
    bases = [np.linalg.qr(draw(rng, size))[0] for size in zip(shape, ranks, strict=True)]
    core = draw(rng, ranks)
    return Tucker(core / norm(core), bases)


def projected(y, z, ranks):
    """P(Y) Z of Koch and Lubich, from the SVDs of the full array."""
    inside, normal = z, 0
    for mode, rank in enumerate(ranks):
        moved = np.moveaxis(z, mode, 0)
        u, _, vh = np.linalg.svd(np.moveaxis(y, mode, 0).reshape(len(moved), -1), full_matrices=False)
        left, right = u[:, :rank] @ u[:, :rank].conj().T, vh[:rank].conj().T @ vh[:rank]
        part = (np.eye(len(left)) - left) @ moved.reshape(len(moved), -1) @ right
        normal = normal + np.moveaxis(part.reshape(moved.shape), 0, mode)
        inside = mode_product(inside, left, mode)
    return inside + normal


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize(("shape", "ranks"), SHAPES)
def test_projector_splitting_reproduces_a_tensor_of_its_rank(shape, ranks, order):
    rng = np.random.default_rng(1)
    y0, change = general_tucker(rng, shape, ranks), 0.1 * draw(rng, ranks)
    matrices = [generator(rng, size) for size in shape]

    def path(t):
        tensor = y0.core + t * change
        for mode, (matrix, basis) in enumerate(zip(matrices, y0.bases, strict=True)):
            tensor = mode_product(tensor, expm(t * matrix) @ basis, mode)
        return tensor

    assert norm(projector_splitting_step(Explicit(path), y0, 0, 0.5, order=order).full() - path(0.5)) < 1e-12


@pytest.mark.parametrize(("shape", "ranks"), SHAPES[:2])
def test_orders_of_convergence_to_the_projected_equation(shape, ranks):
    rng = np.random.default_rng(2)
    y0, weights, source = general_tucker(rng, shape, ranks), draw(rng, shape), 0.02 * draw(rng, shape)

    def f(t, y):
        return np.cos(3 * t) * weights * y + source

    exact = dense_solve(lambda t, y: projected(y, f(t, y), ranks), y0.full(), 0, 0.2)

    def order_of(method, **options):
        def error(steps):
            y = y0
            for t in 0.2 * np.arange(steps) / steps:
                y = method(f, y, t, t + 0.2 / steps, **options)
            return norm(y.full() - exact)

        return measured_order(error)

    assert order_of(projector_splitting_step) == pytest.approx(1, abs=0.15)
    assert order_of(projector_splitting_step, order=2) == pytest.approx(2, abs=0.15)
    assert order_of(rk4_factor_step) == pytest.approx(4, abs=0.3)


def test_the_matrix_step_is_the_k_s_and_l_step_of_the_paper():
    rng = np.random.default_rng(3)
    y0, weights = general_tucker(rng, (7, 5), (3, 3)), draw(rng, (7, 5))

    def f(t, y):
        return (1 + t) * weights * y

    u0, v0 = y0.bases
    u1, s = np.linalg.qr(dense_solve(lambda t, k: f(t, k @ v0.T) @ v0.conj(), u0 @ y0.core, 0, 0.3))
    s = dense_solve(lambda t, s: -u1.conj().T @ f(t, u1 @ s @ v0.T) @ v0.conj(), s, 0, 0.3)
    l1 = dense_solve(lambda t, l: f(t, u1 @ l.T).T @ u1.conj(), v0 @ s.T, 0, 0.3)
    assert norm(projector_splitting_step(f, y0, 0, 0.3).full() - u1 @ l1.T) < 1e-9


@pytest.mark.parametrize("method", [projector_splitting_step, rk4_factor_step])
def test_a_structured_problem_gives_the_step_of_its_full_form(method):
    rng = np.random.default_rng(4)
    a, c, b = generator(rng, 8), 0.2 * draw(rng, (8, 2)), 0.2 * draw(rng, (8, 1))
    y0 = random_tucker(rng, 8, 2, 1, 3)
    full = method(lambda t, x: a @ x + x @ a.T + c @ c.T - x @ b @ b.T @ x, y0, 0, 0.1).full()
    assert norm(method(Riccati(a, c, b), y0, 0, 0.1).full() - full) < 1e-9
    if method is projector_splitting_step:
        assert norm(full - full.T) > 1e-5


def test_rk4_names_a_singular_core_and_a_missing_derivative():
    y0 = SymmetricTucker(np.diag([1.0, 0.0]), np.eye(4)[:, :2])
    with pytest.raises(FloatingPointError, match="core is singular"):
        rk4_factor_step(lambda t, y: np.ones((4, 4)), y0, 0, 0.1)
    with pytest.raises(TypeError, match="needs the derivative"):
        rk4_factor_step(Explicit(lambda t: t * np.eye(4)), y0, 0, 0.1)
