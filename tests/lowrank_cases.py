"""Random tensors, problems with known solutions, and plain dense twins for the low-rank tests."""

from itertools import combinations, permutations
from math import factorial

import numpy as np
from scipy.integrate import solve_ivp
from scipy.linalg import expm

from mctdh_sym.lowrank import SymmetricTucker

norm = np.linalg.norm

# (order, sign, rank), at ranks that a generic core with the symmetry attains.
KINDS = [(2, 1, 3), (2, -1, 4), (3, 1, 3), (3, -1, 5), (4, 1, 2), (4, -1, 6)]


def draw(rng, shape, is_complex=True):
    return rng.normal(size=shape) + 1j * rng.normal(size=shape) if is_complex else rng.normal(size=shape)


def mode_product(tensor, matrix, mode):
    return np.moveaxis(np.tensordot(matrix, tensor, (1, mode)), 0, mode)


def all_modes(tensor, matrix):
    for mode in range(tensor.ndim):
        tensor = mode_product(tensor, matrix, mode)
    return tensor


def permutation_average(tensor, sign):
    total = 0
    for order in permutations(range(tensor.ndim)):
        total = total + sign ** sum(i > j for i, j in combinations(order, 2)) * tensor.transpose(order)
    return total / factorial(tensor.ndim)


def unit_tensor(rng, size, order, sign, is_complex=True):
    tensor = permutation_average(draw(rng, (size,) * order, is_complex), sign)
    return tensor / norm(tensor)


def random_tucker(rng, size, order, sign, rank, is_complex=True):
    basis = np.linalg.qr(draw(rng, (size, rank), is_complex))[0]
    return SymmetricTucker(unit_tensor(rng, rank, order, sign, is_complex), basis, sign)


def random_hermitian(rng, size, rank):
    core = draw(rng, (rank, rank))
    core += core.conj().T
    return SymmetricTucker(core / norm(core), np.linalg.qr(draw(rng, (size, rank)))[0], hermitian=True)


def generator(rng, size, is_complex=True):
    matrix = draw(rng, (size, size), is_complex)
    return matrix / norm(matrix, 2)


class Drift:
    """Y' = cos(t) sum_i Y x_i M - |Y|^2 Y for an anti-Hermitian M: nonlinear, and of constant rank."""

    def __init__(self, rng, y0):
        matrix = generator(rng, len(y0.basis), np.iscomplexobj(y0.basis))
        self.matrix, self.start = matrix - matrix.conj().T, y0.full()

    def __call__(self, t, y):
        turning = sum(mode_product(y, self.matrix, mode) for mode in range(y.ndim))
        return np.cos(t) * turning - norm(y) ** 2 * y

    def exact(self, t):
        return all_modes(self.start, expm(np.sin(t) * self.matrix)) / np.sqrt(
            1 + 2 * t * norm(self.start) ** 2
        )


def dense_solve(rhs, x0, t0, t1, method="DOP853"):
    flat = solve_ivp(
        lambda t, x: rhs(t, x.reshape(x0.shape)).ravel(), (t0, t1), x0.ravel(), method, rtol=1e-12, atol=1e-14
    )
    return flat.y[:, -1].reshape(x0.shape)


def measured_order(error_of, steps=(8, 16)):
    coarse, fine = (error_of(count) for count in steps)
    return np.log(coarse / fine) / np.log(steps[1] / steps[0])
