"""Lyapunov and Riccati equations against dense solves and closed forms."""

import pickle
import tracemalloc

import numpy as np
import pytest
from lowrank_cases import dense_solve, draw, generator, measured_order, norm, random_tucker
from scipy import sparse
from scipy.fft import dst
from scipy.linalg import expm, solve_continuous_are, solve_sylvester

from mctdh_sym.lowrank import Lyapunov, Riccati, SymmetricTucker, integrate, step, truncate

pytestmark = pytest.mark.filterwarnings("error")


def rod(size, diffusion=1.0, velocity=0.0):
    """Convection and diffusion on (0, 1), two sources and an actuator."""
    x, scale = np.arange(1, size + 1) / (size + 1), size + 1
    inner, drift = diffusion * scale**2, velocity * scale / 2
    a = sparse.diags_array([inner + drift, -2 * inner, inner - drift], offsets=[-1, 0, 1], shape=(size, size))
    source = np.column_stack([abs(x - 0.3) < 0.1, np.exp(-50 * (x - 0.7) ** 2)]) / np.sqrt(size)
    return a, source, 100 * (abs(x - 0.6) < 0.2)[:, None] / np.sqrt(size)


def riccati_closed_form(a, c, b, x0, t):
    """X - X_inf solves a Bernoulli equation, whose inverse solves a linear one."""
    steady = solve_continuous_are(a.T, b, c @ c.T, np.eye(b.shape[1]))
    closed = a - steady @ b @ b.T
    gramian, decay = solve_sylvester(closed.T, closed, -b @ b.T), expm(t * closed)
    gap = x0 - steady
    inverse = np.linalg.inv(np.eye(len(a)) + (gramian - decay.T @ gramian @ decay) @ gap)
    return steady + decay @ gap @ inverse @ decay.T


@pytest.mark.parametrize("is_complex", [False, True])
def test_the_special_substeps_agree_with_those_on_full_arrays(is_complex):
    rng = np.random.default_rng(1)
    a, c, b = 2 * generator(rng, 30, is_complex), *(0.1 * draw(rng, (30, 2), is_complex) for _ in range(2))
    y0 = random_tucker(rng, 30, 2, 1, 4, is_complex)
    expected = step(lambda t, x: a @ x + x @ a.T + c @ c.T - x @ b @ b.T @ x, y0, 0, 0.3)
    assert step(Riccati(a, c, b), y0, 0, 0.3).distance(expected) < 2e-9
    assert step(Riccati(a, c, b), y0, 0, 0.3, solver=dense_solve).distance(expected) < 2e-9


@pytest.mark.parametrize("h", [1e-4, 1e-2, 1.0, 1e4])
@pytest.mark.parametrize("rough", [False, True])
@pytest.mark.parametrize(("diffusion", "velocity"), [(1, 0), (0.01, 3), (1 + 1j, 0)])
def test_a_stiff_step_is_algorithm_1_with_exact_substeps(diffusion, velocity, rough, h):
    a, c, _ = rod(120, diffusion, velocity)
    bumps = np.exp(-200 * (np.linspace(0, 1, 120)[:, None] - [0.3, 0.5, 0.6]) ** 2)
    u0 = np.linalg.qr(np.random.default_rng(2).normal(size=(120, 3)) if rough else bumps)[0]
    y0, dense, q = SymmetricTucker(np.diag([1e-2, -3e-3, 1e-3]), u0), a.toarray(), c @ c.T

    def linear_flow(left, right, source, x0):
        steady = solve_sylvester(left, right, -source.astype(left.dtype))
        return steady + expm(h * left) @ (x0 - steady) @ expm(h * right)

    u1 = np.linalg.qr(linear_flow(dense, (u0.T @ dense @ u0).T, q @ u0, u0 @ y0.core))[0]
    small = u1.conj().T @ dense @ u1
    s1 = linear_flow(small, small.T, u1.conj().T @ q @ u1.conj(), u1.conj().T @ y0.full() @ u1.conj())
    path, krylov_basis = Lyapunov(a, c)._plain.k_flow(u0 @ y0.core, u0, h, 1e-10)
    k1 = krylov_basis @ path[0]
    assert norm(k1 - linear_flow(dense, (u0.T @ dense @ u0).T, q @ u0, u0 @ y0.core)) < 3e-10 * y0.norm()
    # The QR factorization divides the error of K by its singular values.
    amplification = y0.norm() / np.linalg.svd(k1, compute_uv=False)[-1]
    assert norm(step(Lyapunov(a, c), y0, 0, h).full() - u1 @ s1 @ u1.T) < 1e-9 * amplification * norm(s1)


@pytest.mark.parametrize(("velocity", "growth"), [(0, 0), (20, 0), (0, 30)])
@pytest.mark.parametrize("start", ["zero", "rough"])
def test_stiff_riccati_against_its_closed_form(velocity, growth, start):
    a, c, b = rod(150, velocity=velocity)
    a = a + growth * sparse.eye_array(150)
    x0 = np.zeros((150, 150))
    if start == "rough":
        x0 += np.outer(*[np.random.default_rng(3).normal(size=150) / 100] * 2)
    times = [0, 0.01, 0.1, 1000]
    problem = Riccati(a, c, b)
    # Algorithm 1 projects the start on the new basis, which costs a rough one its first digits.
    fixed = integrate(problem, truncate(x0, 30), times, steps=2, order=1 if start == "zero" else 2)
    adaptive = integrate(problem, truncate(x0, 1), times, steps=2, order=2, rank_tolerance=1e-10)
    for t, y, z in zip(times[1:], fixed[1:], adaptive[1:], strict=True):
        exact = riccati_closed_form(a.toarray(), c, b, x0, t)
        assert norm(y.full() - exact) < 1e-5 * norm(exact)
        assert norm(z.full() - exact) < 1e-8 * norm(exact)


def test_riccati_against_a_dense_solve():
    rng = np.random.default_rng(4)
    a, b = 2 * generator(rng, 80, False), draw(rng, (80, 2), False)
    y0 = SymmetricTucker(np.diag([1, 0.5, 0.1]), random_tucker(rng, 80, 2, 1, 3, False).basis)
    exact = dense_solve(lambda t, x: a @ x + x @ a.T - x @ b @ b.T @ x, y0.full(), 0, 1)

    def error(steps, order=1):
        return norm(integrate(Riccati(a, None, b), y0, [0, 1], steps=steps, order=order)[-1].full() - exact)

    assert measured_order(error, (16, 32)) == pytest.approx(1, abs=0.15)
    # The Krylov basis of the K-step holds the whole path, so the midpoint variant has no step error here.
    assert error(2, order=2) < 1e-9


def test_a_skew_lyapunov_equation_of_odd_rank():
    rng = np.random.default_rng(5)
    a, _, _ = rod(60, velocity=5)
    q = random_tucker(rng, 60, 2, -1, 2)
    steady = solve_sylvester(a.toarray() + 0j, a.toarray().T + 0j, -q.full())
    decay = expm(0.05 * a.toarray())
    y1 = integrate(Lyapunov(a, q), SymmetricTucker.zeros(60, 41, sign=-1), [0, 0.05], steps=2)[-1]
    assert norm(y1.full() - (steady - decay @ steady @ decay.T)) < 1e-8 * norm(steady)


def test_a_large_stiff_equation_is_solved_in_linear_memory():
    size, time = 10_000, 0.05
    a, c, _ = rod(size)
    tracemalloc.start()
    y1 = integrate(Lyapunov(a, c), SymmetricTucker.zeros(size, 20), [0, time], steps=2)[-1]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1000 * size * 8
    # In the sine basis the equation is diagonal; compare the 300 slowest modes.
    rates = -4 * (size + 1) ** 2 * np.sin(np.pi * np.arange(1, 301) / (2 * size + 2)) ** 2
    source, basis = (dst(array, 1, axis=0, norm="ortho")[:300] for array in (c, y1.basis))
    sums = rates[:, None] + rates
    exact = source @ source.T * np.expm1(time * sums) / sums
    assert norm(basis @ y1.core @ basis.T - exact) < 1e-6 * norm(exact)


def test_a_source_outside_the_given_basis_is_found():
    source = np.eye(30)[:, -1]
    y0 = SymmetricTucker(np.zeros((2, 2)), np.eye(30)[:, :2])
    y1 = step(Lyapunov(-sparse.eye_array(30), source), y0, 0, 1)
    assert norm(y1.full() - (1 - np.exp(-2)) / 2 * np.outer(source, source)) < 1e-12


def test_an_unstable_mode_without_a_source_settles_in_one_long_step():
    # x' = 2 x - x^2 in the first entry.
    y0 = SymmetricTucker([[0.1]], np.eye(3)[:, :1])
    y1 = step(Riccati(np.diag([1.0, -1, -2]), None, np.eye(3)[:, 0]), y0, 0, 1e4)
    assert y1.full()[0, 0] == pytest.approx(2, rel=1e-9)


def test_a_finite_escape_time_is_reported():
    # x' = -x^2 from x = -1 has a pole at t = 1.
    problem, y0 = Riccati(np.zeros((3, 3)), None, np.eye(3)[:, 0]), SymmetricTucker([[-1]], np.eye(3)[:, :1])
    assert step(problem, y0, 0, 0.9).full()[0, 0] == pytest.approx(-10, rel=1e-10)
    with pytest.raises(FloatingPointError, match="blows up"):
        step(problem, y0, 0, 1.3)


def test_entries_of_a_that_swamp_the_step_in_round_off_are_reported():
    a, c, _ = rod(30)
    penalised = a.tolil()
    penalised[0, 0] = -1e18
    with pytest.warns(RuntimeWarning, match="round-off in A"):
        step(Lyapunov(penalised, c), SymmetricTucker.zeros(30, 5), 0, 0.1)


def test_backward_steps_and_a_pickled_problem():
    rng = np.random.default_rng(6)
    a, y0 = generator(rng, 4), random_tucker(rng, 4, 2, 1, 4)
    problem = Lyapunov(a)
    y1 = step(problem, y0, 0, 0.5)
    assert norm(y1.full() - expm(0.5 * a) @ y0.full() @ expm(0.5 * a).T) < 1e-12
    assert step(pickle.loads(pickle.dumps(problem)), y1, 0.5, 0).distance(y0) < 1e-9


def damped_string(size, energy_coordinates):
    """u'' = L u + 0.05 L u' as a first-order system: stable, but dissipative only in the energy norm."""
    laplacian = rod(size)[0].toarray()
    root = np.linalg.cholesky(-laplacian)
    upper, lower = (root.T, -root) if energy_coordinates else (np.eye(size), laplacian)
    source = np.r_[np.zeros(size), np.exp(-50 * (np.linspace(0, 1, size) - 0.3) ** 2)]
    return np.block([[0 * upper, upper], [lower, 0.05 * laplacian]]), source


@pytest.mark.parametrize("options", [{}, {"order": 2}, {"rank_tolerance": 1e-8}])
def test_spurious_growth_of_a_projected_matrix_is_an_error_with_a_cure(options):
    start = SymmetricTucker.zeros(120, 20)
    with pytest.raises(FloatingPointError, match=r"A \+ A\^T is negative"):
        step(Lyapunov(*damped_string(60, False)), start, 0, 0.1, **options)
    a, source = damped_string(60, True)
    steady, decay = solve_sylvester(a, a.T, -np.outer(source, source)), expm(0.1 * a)
    exact = steady - decay @ steady @ decay.T
    assert norm(step(Lyapunov(a, source), start, 0, 0.1, **options).full() - exact) < 1e-6 * norm(exact)


def test_true_growth_of_a_nonnormal_matrix_is_no_error():
    a, c, b = rod(100, velocity=8)
    a = a + 50 * sparse.eye_array(100)
    steady = solve_continuous_are(a.toarray().T, b, c @ c.T, np.eye(1))
    y1 = integrate(Riccati(a, c, b), SymmetricTucker.zeros(100, 12), [0, 10], steps=3, order=2)[-1]
    assert norm(y1.full() - steady) < 1e-5 * norm(steady)
