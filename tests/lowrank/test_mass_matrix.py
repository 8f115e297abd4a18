"""Lyapunov and Riccati equations with a mass matrix, a terminal value or a Hermitian solution."""

import pickle

import numpy as np
import pytest
from lowrank_cases import dense_solve, draw, generator, measured_order, norm, random_hermitian, random_tucker
from scipy import sparse
from scipy.integrate import solve_ivp
from scipy.linalg import eigh, expm, solve_continuous_are

from mctdh_sym.lowrank import Lyapunov, Riccati, SymmetricTucker, integrate, projector_splitting_step, step

pytestmark = pytest.mark.filterwarnings("error")


def mass_matrix(rng, size, kind):
    part = generator(rng, size)
    return {
        "none": None,
        "definite": 0.3 * np.eye(size) + part @ part.conj().T,
        "indefinite": np.diag(np.resize([1, -1], size)) + 0.2 * (part + part.conj().T),
        "general": np.eye(size) + 0.6 * part,
    }[kind]


def dense_slope(a, c, b, mass, hermitian):
    """Return X' as a function of t and X."""
    inverse = np.eye(len(a)) if mass is None else np.linalg.inv(mass)
    a, c = inverse @ a, inverse @ c

    def turned(matrix):
        return matrix.conj().T if hermitian else matrix.T

    return lambda t, x: a @ x + x @ turned(a) + c @ turned(c) - x @ b @ turned(b) @ x


def graded_rod(size, velocity=0.0):
    """Linear finite elements on cells whose lengths differ by a factor of several hundred."""
    nodes = np.linspace(0, 1, size + 2) ** 2
    cells, x = np.diff(nodes), nodes[1:-1]
    inner = cells[1:-1]
    mass = sparse.diags_array([inner / 6, (cells[:-1] + cells[1:]) / 3, inner / 6], offsets=[-1, 0, 1])
    bands = [1 / inner + velocity / 2, -1 / cells[:-1] - 1 / cells[1:], 1 / inner - velocity / 2]
    loads = mass @ np.column_stack([abs(x - 0.3) < 0.1, 30 * np.exp(-50 * (x - 0.7) ** 2)])
    return sparse.diags_array(bands, offsets=[-1, 0, 1]), mass, loads[:, :1], loads[:, 1:]


@pytest.mark.parametrize("hermitian", [False, True])
@pytest.mark.parametrize("kind", ["none", "definite", "indefinite", "general"])
def test_complex_nonnormal_equations_against_a_dense_solve(kind, hermitian):
    rng = np.random.default_rng(1)
    a, mass = np.triu(generator(rng, 40)), mass_matrix(rng, 40, kind)
    c, b = (0.05 * draw(rng, (40, 2)) for _ in range(2))
    y0 = random_hermitian(rng, 40, 2) if hermitian else random_tucker(rng, 40, 2, 1, 2)
    exact = dense_solve(dense_slope(a, c, b, mass, hermitian), y0.full(), 0, 0.5)
    forward = pickle.loads(pickle.dumps(Riccati(a, c, b, mass=mass)))
    terminal = Riccati(a, c, b, mass=mass, terminal=True)
    for problem, times, accuracy, options in (
        (forward, [0, 0.5], 1e-3, {}),
        (forward, [0, 0.2, 0.5], 1e-8, {}),
        (terminal, [2, 1.5], 1e-6, {}),
        (terminal, [2, 1.5], 1e-4, {"solver": dense_solve}),
    ):
        y1 = integrate(problem, y0, times, accuracy=accuracy, **options)[-1]
        assert norm(y1.full() - exact) < accuracy * norm(exact)
    # Against its direction of time an equation takes the explicit solver.
    assert integrate(forward, y1, [0.5, 0], accuracy=1e-4)[-1].distance(y0) < 1e-3


@pytest.mark.parametrize("kind", ["definite", "general"])
def test_fixed_steps_keep_their_order_under_a_mass_matrix(kind):
    rng = np.random.default_rng(2)
    a, mass, b = generator(rng, 30), mass_matrix(rng, 30, kind), 0.1 * draw(rng, (30, 1))
    y0 = SymmetricTucker.from_factor(draw(rng, (30, 2)) / 8)
    exact = dense_solve(dense_slope(a, 0 * b, b, mass, False), y0.full(), 0, 0.3)
    problem = Riccati(a, None, b, mass=mass)

    def error(steps, order=1):
        return norm(integrate(problem, y0, [0, 0.3], steps=steps, order=order)[-1].full() - exact)

    assert measured_order(error, (4, 8)) == pytest.approx(1, abs=0.2)
    assert error(2, order=2) < 1e-8
    split = projector_splitting_step(problem, y0, 0, 0.3, order=2)
    assert norm(split.full() - exact) < 1e-2 * norm(exact)


@pytest.mark.parametrize("options", [{"accuracy": 1e-3}, {"accuracy": 1e-8}, {"rank_tolerance": 1e-9}])
def test_a_graded_mesh_against_its_modes(options):
    a, mass, c, _ = graded_rod(150)
    rates, modes = eigh(a.toarray(), mass.toarray())
    sums, source = rates[:, None] + rates, modes.T @ c
    times = [0, 0.01, 1000]
    values = integrate(Lyapunov(a, c, mass=mass), SymmetricTucker.zeros(150, 1), times, **options)
    for t, y in zip(times[1:], values[1:], strict=True):
        exact = modes @ (source @ source.T * np.expm1(t * sums) / sums) @ modes.T
        assert norm(y.full() - exact) < options.get("accuracy", 1e-8) * norm(exact)


@pytest.mark.parametrize(("velocity", "is_rough"), [(0, True), (100, False)])
def test_a_start_that_decays_or_drifts_takes_few_steps(velocity, is_rough):
    a, mass, _, _ = graded_rod(80, velocity)
    z = draw(np.random.default_rng(4), 80) if is_rough else np.exp(-(((np.arange(80) - 30) / 5) ** 2))
    values = integrate(Lyapunov(a, mass=mass), SymmetricTucker.from_factor(z), [0, 0.005], accuracy=1e-6)
    end = expm(0.005 * np.linalg.solve(mass.toarray(), a.toarray())) @ z
    assert norm(values[-1].full() - np.outer(end, end)) < 1e-6 * norm(end) ** 2
    assert len(values.step_times) < 5


def test_a_long_horizon_ends_at_the_algebraic_solution():
    a, mass, c, b = graded_rod(100, velocity=10)
    problem = Riccati(a.T, c, b, mass=mass.T, terminal=True)
    x0 = integrate(problem, SymmetricTucker.from_factor(np.ones(100)), [50, 0], accuracy=1e-6)[-1]
    steady = solve_continuous_are(a.toarray(), b, c @ c.T, np.eye(1), e=mass.toarray(), balanced=False)
    assert norm(x0.full() - steady) < 1e-6 * norm(steady)


def test_the_documented_feedback_attains_the_documented_cost():
    rng = np.random.default_rng(3)
    k, m = generator(rng, 8, False), np.eye(8) + 0.5 * generator(rng, 8, False)
    n, l, z, start = (draw(rng, shape, False) for shape in ((8, 2), (1, 8), (8, 1), 8))
    times = np.linspace(1, 0, 5)
    problem = Riccati(k.T, l.T, n / 2, mass=m.T, terminal=True)  # R = 4
    values = integrate(problem, SymmetricTucker.from_factor(np.linalg.solve(m.T, z)), times, accuracy=1e-8)

    def closed_loop(t, state):
        later = np.flatnonzero(times >= t)[-1]
        x = step(problem, values[later], times[later], t, rank_tolerance=1e-10).full()
        u = -n.T @ x @ m @ state[:8] / 4
        return np.r_[np.linalg.solve(m, k @ state[:8] + n @ u), norm(l @ state[:8]) ** 2 + 4 * u @ u]

    end = solve_ivp(closed_loop, (0, 1), np.r_[start, 0], rtol=1e-6, atol=1e-8).y[:, -1]
    least = start @ m.T @ values[-1].full() @ m @ start
    assert end[8] + norm(z.T @ end[:8]) ** 2 == pytest.approx(least, rel=1e-4)
