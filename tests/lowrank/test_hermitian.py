"""Hermitian matrices U S U^H and the Lindblad equation, against dense solutions."""

import tracemalloc

import numpy as np
import pytest
from lowrank_cases import dense_solve, draw, generator, measured_order, norm, random_hermitian
from scipy import sparse
from scipy.linalg import expm

from mctdh_sym import lowrank as lr

pytestmark = pytest.mark.filterwarnings("error")


def test_truncation_keeps_the_largest_eigenvalues_of_either_sign():
    basis = np.linalg.qr(draw(np.random.default_rng(1), (9, 4)))[0]
    matrix = (basis * [3, -2, 2, 0.1]) @ basis.conj().T
    for rank, error in ((2, np.hypot(2, 0.1)), (3, 0.1), (6, 0)):
        y = lr.truncate(matrix, rank=rank, hermitian=True)
        assert y.hermitian and norm(y.full() - matrix) == pytest.approx(error, abs=1e-13)
    assert norm(lr.truncate(y, tolerance=0.05).full() - matrix) == pytest.approx(0.1)


def test_distance_trace_and_factor_are_those_of_the_full_matrices():
    rng = np.random.default_rng(2)
    factor, operator, y = draw(rng, (9, 3)), draw(rng, (9, 9)), random_hermitian(rng, 9, 4)
    for hermitian, full in ((True, factor @ factor.conj().T), (False, factor @ factor.T)):
        z = lr.SymmetricTucker.from_factor(factor, hermitian=hermitian)
        assert norm(z.full() - full) < 1e-13
        assert y.distance(z) == pytest.approx(norm(y.full() - full)) == z.distance(y)
        assert (z.trace(), z.trace(operator)) == pytest.approx((np.trace(full), np.trace(operator @ full)))


def test_the_step_is_algorithm_1_with_adjoints():
    rng = np.random.default_rng(3)
    y0, a, source = random_hermitian(rng, 9, 3), generator(rng, 9), random_hermitian(rng, 9, 9).full()

    def f(t, y):
        return a @ y + y @ a.conj().T + t * source - y @ source @ y

    u0 = y0.basis
    u1 = np.linalg.qr(dense_solve(lambda t, k: f(t, k @ u0.conj().T) @ u0, u0 @ y0.core, 0, 0.3))[0]
    back = u1.conj().T
    s1 = dense_solve(lambda t, s: back @ f(t, u1 @ s @ back) @ u1, back @ y0.full() @ u1, 0, 0.3)
    for options in ({}, {"solver": dense_solve}):
        assert norm(lr.step(f, y0, 0, 0.3, **options).full() - u1 @ s1 @ back) < 1e-9


@pytest.mark.parametrize("options", [{}, {"order": 2}, {"rank_tolerance": 1e-12}, {"accuracy": 1e-12}])
def test_a_matrix_of_the_working_rank_is_reproduced(options):
    rng = np.random.default_rng(4)
    y0, a = random_hermitian(rng, 20, 3), generator(rng, 20)

    def path(t):
        return expm(t * a) @ y0.full() @ expm(t * a).conj().T

    for given in (path, lambda t: lr.truncate(path(t), 3, hermitian=True)):
        assert norm(lr.integrate(lr.Explicit(given), y0, [0, 0.5], **options)[-1].full() - path(0.5)) < 1e-12


def test_projection_and_retraction():
    rng = np.random.default_rng(5)
    y, z = random_hermitian(rng, 12, 3), random_hermitian(rng, 12, 12)
    normal = np.eye(12) - y.basis @ y.basis.conj().T
    tangent = z.full() - normal @ z.full() @ normal
    for direction in (z, z.full()):
        assert norm(lr.project_tangent(y, direction).full() - tangent) < 1e-13

    def error(parts):
        return norm(lr.retract(y, tangent / parts).full() - y.full() - tangent / parts)

    assert measured_order(error, (200, 400)) == pytest.approx(2, abs=0.1)


def open_system(size):
    """A driven system with complex, non-normal jumps: the problem, its dense twin, and a pure state."""
    rng = np.random.default_rng(6)
    h, v = (random_hermitian(rng, size, size).full() * np.sqrt(size) for _ in range(2))
    jumps = [0.3 * np.triu(generator(rng, size)), 0.1 * np.diag(draw(rng, size - 1), 1)]

    def f(t, rho):
        total = -1j * ((h + np.sin(3 * t) * v) @ rho - rho @ (h + np.sin(3 * t) * v))
        for jump in jumps:
            loss = jump.conj().T @ jump
            total += jump @ rho @ jump.conj().T - (loss @ rho + rho @ loss) / 2
        return total

    state = draw(rng, size)
    problem = lr.Lindblad(h, [jumps[0], sparse.csr_array(jumps[1])], drives=[(v, lambda t: np.sin(3 * t))])
    return problem, f, lr.SymmetricTucker.from_factor(state / norm(state), hermitian=True)


@pytest.mark.parametrize("accuracy", [1e-3, 1e-5, 1e-8])
def test_lindblad_keeps_error_trace_and_positivity_to_the_accuracy(accuracy):
    problem, f, rho0 = open_system(60)
    values = lr.integrate(problem, rho0, [0, 0.5, 1.5], accuracy=accuracy)
    exact = dense_solve(f, rho0.full(), 0, 1.5)
    assert norm(values[-1].full() - exact) < accuracy * norm(exact)
    for rho in values:
        assert abs(np.trace(rho.full()) - 1) < accuracy
        assert np.linalg.eigvalsh(rho.full())[0] > -accuracy


def test_lindblad_is_its_dense_twin_in_any_bases_and_steps():
    problem, f, rho0 = open_system(12)
    rng = np.random.default_rng(7)
    u, v = (np.linalg.qr(draw(rng, (12, rank)))[0] for rank in (3, 4))
    for bases in ((u, v), (None, v), (u, None)):
        left, right = (np.eye(12) if basis is None else basis for basis in bases)
        x = draw(rng, (left.shape[1], right.shape[1]))
        expected = left.conj().T @ f(0.2, left @ x @ right.T) @ right.conj()
        assert norm(problem.restrict(bases)(0.2, x) - expected) < 1e-12
    assert lr.step(problem, rho0, 0, 0.1, order=2).distance(lr.step(f, rho0, 0, 0.1, order=2)) < 1e-9


def test_many_small_jumps_do_not_drain_the_trace():
    # The first level feeds each of the others so weakly that the Frobenius norm hardly sees it.
    size, rate = 80, 2e-5
    jumps = [sparse.coo_array(([rate**0.5], ([k], [0])), shape=(size, size)) for k in range(1, size)]
    rho0 = lr.SymmetricTucker.from_factor(np.eye(size)[0], hermitian=True)
    rho = lr.integrate(lr.Lindblad(np.zeros((size, size)), jumps), rho0, [0, 1], accuracy=1e-3)[-1]
    assert abs(rho.trace() - 1) < 1e-3


def test_a_large_cavity_stays_coherent_in_linear_memory():
    size, time = 3000, 0.002
    lowering = sparse.diags_array(np.sqrt(np.arange(1.0, size)), offsets=1)

    def coherent(amplitude):
        state = np.cumprod(np.r_[1, amplitude / np.sqrt(np.arange(1, size))])
        return lr.SymmetricTucker.from_factor(state / norm(state), hermitian=True)

    tracemalloc.start()
    problem = lr.Lindblad(5 * lowering.T @ lowering, [lowering])
    rho = lr.integrate(problem, coherent(4.0), [0, time], accuracy=1e-7)[-1]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert rho.distance(coherent(4 * np.exp(-(5j + 0.5) * time))) < 1e-7
    assert peak < size**2 * 16 / 5
