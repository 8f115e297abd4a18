"""Every fault that a caller can make gets an error that names it."""

import numpy as np
import pytest
from lowrank_cases import KINDS, draw, generator, mode_product, norm, random_tucker

from mctdh_sym import lowrank as lr

BASIS = np.eye(6)[:, :2]
Y = lr.SymmetricTucker(np.diag([2.0, 1.0]), BASIS)
SKEW = lr.SymmetricTucker([[0, 1], [-1, 0]], BASIS, sign=-1)
RHO = lr.SymmetricTucker([[2, 1j], [-1j, 1]], 1j * BASIS, hermitian=True)
EYE = np.eye(6)
# Of rank 5, with no pivot that is exactly zero.
SINGULAR = EYE - np.outer(*[np.sqrt(np.arange(1, 7) / 21)] * 2)


def decay(t, y):
    return -y


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: lr.SymmetricTucker([[1, 2], [3, 4]], BASIS), "core is not symmetric"),
        (lambda: lr.SymmetricTucker(np.eye(2), BASIS, sign=-1), r"not skew-symmetric.*sign=1"),
        (lambda: lr.SymmetricTucker(np.ones((3, 3, 3)), np.eye(3), sign=-1), "not antisymmetric"),
        (lambda: lr.SymmetricTucker([[1, 1j], [-1j, 1]], BASIS), "Hermitian"),
        (lambda: lr.SymmetricTucker(np.eye(2), 2 * BASIS), "not orthonormal"),
        (lambda: lr.SymmetricTucker([[1]], [[np.sqrt(2)], [1j]]), "not orthonormal"),
        (lambda: lr.SymmetricTucker(np.eye(2), BASIS.T), r"basis must have shape \(n, 2\)"),
        (lambda: lr.SymmetricTucker(np.ones(2), BASIS), "two or more axes"),
        (lambda: lr.SymmetricTucker(np.eye(2), BASIS, sign=0), "sign must be"),
        (lambda: lr.SymmetricTucker([[np.nan]], BASIS[:, :1]), "not finite"),
        (lambda: lr.SymmetricTucker.zeros(6, 2, order=3, sign=-1), "at least 3"),
        (lambda: lr.Tucker(np.ones((2, 1)), (BASIS, BASIS[:, :1])), "product of the others"),
        (lambda: lr.step(lambda t, y: y[0], Y, 0, 1), r"F must return an array of shape \(6, 6\)"),
        (lambda: lr.step(decay, Y, 0, np.inf), "t0 and t1"),
        (lambda: lr.step(decay, Y, 0, 1, order=3), "order must be"),
        (lambda: lr.step(decay, Y, 0, 1, tolerance=0), "tolerance"),
        (lambda: lr.step(decay, Y, 0, 1, max_rank=3), "needs rank_tolerance"),
        (lambda: lr.step(decay, Y, 0, 1, solver=lambda rhs, x, t0, t1: x.ravel()), "solver must return"),
        (lambda: lr.integrate(decay, Y, [0, 1, 1]), "strictly"),
        (lambda: lr.integrate(decay, Y, 1.0), "two or more"),
        (lambda: lr.retract(Y, np.triu(np.ones((6, 6)))), "increment is not symmetric"),
        (lambda: lr.retract(Y, SKEW), "increment is not symmetric"),
        (lambda: lr.retract(Y, np.eye(5)), "increment must have shape"),
        (lambda: lr.step(lr.Explicit(lambda t: t * np.tri(6)), Y, 0, 1), r"A\(t\) is not symmetric"),
        (lambda: lr.truncate(np.tri(6), 2), "tensor is not symmetric"),
        (lambda: lr.truncate(np.eye(6), 7), "at most"),
        (lambda: lr.truncate(np.eye(6)), "either rank or tolerance"),
        (lambda: lr.project_tangent(Y, SKEW), "sign"),
        (lambda: lr.Lyapunov(np.ones((6, 5))), "square"),
        (lambda: lr.Lyapunov(np.eye(6), np.ones((2, 6))), r"source must have shape \(6, columns\)"),
        (lambda: lr.Lyapunov(np.eye(6), np.ones((6, 6))), "could be Q or its factor"),
        (lambda: lr.Lyapunov(EYE, mass=np.diag([1, 1, 1, 1, 1, 0])), "mass is singular"),
        (lambda: lr.Lyapunov(EYE, mass=SINGULAR), "mass is singular"),
        (lambda: lr.Riccati(EYE, None, BASIS, mass=np.tri(6) @ SINGULAR), "mass is singular"),
        (lambda: lr.Lyapunov(EYE, mass=np.eye(5)), r"mass must have shape \(6, 6\)"),
        (lambda: lr.integrate(lr.Riccati(EYE, None, BASIS, terminal=True), Y, [0, 1]), "must descend"),
        (lambda: lr.step(lr.Lyapunov(EYE, RHO), Y, 0, 1), "source has hermitian=True"),
        (lambda: lr.integrate(decay, Y, [0, 1], accuracy=1e-6, steps=1), "either accuracy or steps"),
        (lambda: lr.integrate(decay, Y, [0, 1], accuracy=1e-6, rank_tolerance=1e-6), "or rank_tolerance"),
        (lambda: lr.integrate(decay, Y, [0, 1], accuracy=0), "accuracy is relative"),
        (lambda: lr.integrate(decay, Y, [0, 1], accuracy=1e-3, max_rank=0), "max_rank must be"),
        (lambda: lr.integrate(lambda t, y: np.tri(6) @ y, Y, [0, 1], accuracy=1e-3), "F breaks the symmetry"),
        (lambda: lr.truncate(1j * EYE, 2, hermitian=True), "tensor is not Hermitian.*it is symmetric"),
        (lambda: lr.truncate(RHO.full(), 2), r"it is Hermitian \(hermitian=True\)"),
        (lambda: lr.truncate(RHO, 2, hermitian=False), "the tensor has hermitian=True"),
        (lambda: lr.truncate(np.ones((3, 3, 3)), 2, hermitian=True), "only a matrix"),
        (lambda: lr.truncate(EYE, 2, sign=-1, hermitian=True), "needs sign=1"),
        (lambda: lr.SymmetricTucker([[1, 2], [3, 4]], BASIS, hermitian=True), "core is not Hermitian"),
        (lambda: lr.step(lambda t, y: 1j * y, RHO, 0, 1), "F breaks the symmetry: for a Hermitian Y"),
        (lambda: lr.integrate(lambda t, y: 1j * t * y, RHO, [0, 1], accuracy=1e-3), "not Hermitian"),
        (lambda: lr.retract(RHO, 1j * EYE), "increment is not Hermitian"),
        (lambda: lr.retract(RHO, lr.SymmetricTucker(np.eye(2), 1j * BASIS)), "increment has hermitian=False"),
        (lambda: lr.Lindblad(np.tri(6)), "hamiltonian is not Hermitian"),
        (lambda: lr.Lindblad(EYE, [np.eye(5)]), r"jumps\[0\] must have shape"),
        (lambda: lr.step(lr.Lindblad(EYE), Y, 0, 1), "hermitian=True"),
        (lambda: lr.step(lr.Lindblad(np.eye(5)), RHO, 0, 1), "shape of hamiltonian"),
        (lambda: lr.step(lr.Lindblad(EYE, drives=[(EYE, lambda t: 1j)]), RHO, 0, 1), "a real number"),
        (lambda: lr.step(lr.Lyapunov(np.eye(5)), Y, 0, 1), "shape of a"),
        (lambda: lr.step(lr.Lyapunov(np.eye(6), np.ones(6)), SKEW, 0, 1), "F breaks the symmetry"),
        (lambda: lr.step(lr.Riccati(np.eye(6), None, np.ones(6)), SKEW, 0, 1), "F breaks the symmetry"),
    ],
)
def test_bad_values(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: lr.step(decay, Y.full(), 0, 1), "y must be a SymmetricTucker"),
        (lambda: lr.step(np.eye(6), Y, 0, 1), "f must be a function"),
        (lambda: lr.step(lambda t, y: None, Y, 0, 1), "value of F must be a dense array"),
        (lambda: lr.step(decay, Y, 0, 1, solver="RK45"), "solver must be a function"),
        (lambda: lr.integrate(decay, Y, [0, 1], accuracy=1e-3, max_ranks=2), "max_ranks"),
        (lambda: lr.Lindblad(EYE, EYE), "a list of matrices"),
        (lambda: lr.Lindblad(EYE, drives=(EYE, np.cos)), "a list of pairs"),
        (lambda: lr.Riccati(EYE, None, BASIS, terminal=Y), "the terminal value itself is y"),
    ],
)
def test_bad_types(call, message):
    with pytest.raises(TypeError, match=message):
        call()


@pytest.mark.parametrize(("order", "sign", "rank"), KINDS)
@pytest.mark.parametrize("h", [1e-9, 0.1])
def test_an_f_that_slightly_breaks_the_symmetry_is_refused_at_any_step(order, sign, rank, h):
    rng = np.random.default_rng(1)
    y, matrix = random_tucker(rng, 8, order, sign, rank), generator(rng, 8)
    with pytest.raises(ValueError, match="F breaks the symmetry"):
        lr.step(lambda t, x: x + 1e-6 * mode_product(x, matrix, order - 1), y, 0, h)


@pytest.mark.parametrize("envelope", [lambda t: 1, lambda t: t * (1 - t), lambda t: t > 0.9])
def test_a_fault_outside_the_basis_or_later_in_the_step_is_found(envelope):
    fault = np.zeros((6, 6))
    fault[4, 5] = 1
    with pytest.raises(ValueError, match="F breaks the symmetry"):
        lr.step(lambda t, y: -y + envelope(t) * fault, Y, 0, 1)


def test_round_off_at_a_steady_state_is_no_fault():
    rng = np.random.default_rng(2)
    y, a = random_tucker(rng, 8, 2, 1, 3), 1e8 * draw(rng, (8, 8))
    source = -(a @ y.full() + y.full() @ a.T)
    y1 = lr.step(lambda t, x: a @ x + x @ a.T + source, y, 0, 1e-9)
    assert y1.distance(y) < 1e-12


@pytest.mark.parametrize("f", [lambda t, y: y @ y, lambda t, y: y * (np.nan if t > 0.5 else 1)])
def test_a_breakdown_is_an_error(f):
    with pytest.raises(FloatingPointError, match="not finite"):
        lr.step(f, Y, 0, 1)


def test_a_start_that_cannot_see_the_source_is_reported():
    source = np.zeros((9, 9))
    source[8, 8] = 1
    blind = lr.SymmetricTucker(np.zeros((2, 2)), np.eye(9)[:, :2])
    for f in (lambda t, y: source, lr.Explicit(source)):
        with pytest.warns(RuntimeWarning, match="left part of the rank unused"):
            lr.step(f, blind, 0, 1)
        assert norm(lr.step(f, lr.SymmetricTucker.zeros(9, 2), 0, 1).full() - source) < 1e-12
        assert norm(lr.step(f, blind, 0, 1, rank_tolerance=1e-8).full() - source) < 1e-12


def test_a_value_does_not_share_memory_with_its_input():
    core = np.eye(2)
    y = lr.SymmetricTucker(core, BASIS)
    core[0, 1] = 5
    assert y.core[0, 1] == 0
    with pytest.raises(ValueError, match="read-only"):
        y.basis[0, 0] = 2


def test_the_round_off_of_a_small_difference_is_no_fault():
    y = random_tucker(np.random.default_rng(3), 8, 3, 1, 3)
    nearby = lr.SymmetricTucker((1 + 1e-11) * y.core, y.basis)
    assert lr.retract(y, nearby.full() - y.full()).distance(nearby) < 1e-14
