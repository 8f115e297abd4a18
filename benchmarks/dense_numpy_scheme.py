"""The job `torsion-laser` by the paper's scheme as one would first write it: a dense core, NumPy and SciPy.

It uses the product form of the interaction, Arnoldi solves to the same tolerance as mctdh-sym and real
arithmetic in imaginary time, and never forms the full tensor or V_0.
"""

from collections.abc import Callable
from itertools import combinations, permutations

import numpy as np
from scipy.linalg import expm

POINTS, PARTICLES, RANK = 128, 3, 5
X = 2 * np.pi * np.arange(-POINTS // 2, POINTS // 2) / POINTS
K = np.fft.fftfreq(POINTS, 1 / POINTS)
POTENTIAL, FACTORS = 1 - np.cos(X), (np.cos(X), np.sin(X))
PAIRS = list(combinations(range(PARTICLES), 2))
NODES, WEIGHTS = np.polynomial.legendre.leggauss(8)


def vector_potential(t: np.ndarray | float) -> np.ndarray:
    return 100 * np.exp(-((t / (0.2 * np.pi)) ** 2)) * np.sin(100 * t)


def times_mode(tensor: np.ndarray, matrix: np.ndarray, mode: int) -> np.ndarray:
    return np.moveaxis(np.tensordot(matrix, tensor, (1, mode)), 0, mode)


def times_all(tensor: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    for mode in range(tensor.ndim):
        tensor = times_mode(tensor, matrix, mode)
    return tensor


def antisymmetrize(core: np.ndarray) -> np.ndarray:
    orders = list(permutations(range(PARTICLES)))
    signs = [(-1) ** sum(order[i] > order[j] for i, j in PAIRS) for order in orders]
    return sum(sign * core.transpose(order) for sign, order in zip(signs, orders, strict=True)) / len(orders)


def arnoldi(operator: Callable[[np.ndarray], np.ndarray], start: np.ndarray, factor: complex) -> np.ndarray:
    """exp(factor operator) start."""
    size, error = np.linalg.norm(start), 1.0
    basis, hessenberg = [start / size], np.zeros((31, 30), start.dtype)
    for m in range(1, 31):
        new = operator(basis[-1])
        for i, old in enumerate(basis):
            hessenberg[i, m - 1] = np.vdot(old, new)
            new = new - hessenberg[i, m - 1] * old
        hessenberg[m, m - 1] = beyond = np.linalg.norm(new)
        error *= abs(factor) * beyond / m
        if error < 1e-12:
            break
        basis.append(new / beyond)
    return size * np.tensordot(expm(factor * hessenberg[:m, :m])[:, 0], basis[:m], 1)


def projected(basis: np.ndarray) -> list[np.ndarray]:
    return [basis.conj().T @ (f[:, None] * basis) for f in FACTORS]


def interact(tensor: np.ndarray, matrices: list[np.ndarray], pairs: list[tuple[int, int]]) -> np.ndarray:
    return sum(times_mode(times_mode(tensor, f, i), f, j) for f in matrices for i, j in pairs)


def step(
    core: np.ndarray, basis: np.ndarray, t: float, h: float, imaginary: bool
) -> tuple[np.ndarray, np.ndarray]:
    factor = -h if imaginary else -1j * h
    shifts = np.zeros(1) if imaginary else vector_potential(t + h * (NODES + 1) / 2)
    kinetic = K**2 / 2 if imaginary else (K[:, None] - shifts) ** 2 @ WEIGHTS / 4
    half = np.exp(factor * POTENTIAL / 2)[:, None]
    basis = half * np.fft.ifft(np.exp(factor * kinetic)[:, None] * np.fft.fft(half * basis, axis=0), axis=0)
    if imaginary:
        basis, triangle = np.linalg.qr(basis.real)
        core = times_all(core, triangle)

    q, s = np.linalg.qr(core.reshape(RANK, -1).T)
    frame, matrices = q.T.reshape(core.shape), projected(basis)
    means = [
        sum(times_mode(frame, f, mode) for mode in range(1, PARTICLES)).reshape(RANK, -1) @ q.conj()
        for f in matrices
    ]
    rest = interact(frame, matrices, [pair for pair in PAIRS if pair[0]]).reshape(RANK, -1) @ q.conj()

    def k_operator(k: np.ndarray) -> np.ndarray:
        return k @ rest + sum(f[:, None] * (k @ mean) for f, mean in zip(FACTORS, means, strict=True))

    updated = np.linalg.qr(arnoldi(k_operator, basis @ s.T, factor))[0]
    matrices = projected(updated)
    core = arnoldi(lambda c: interact(c, matrices, PAIRS), times_all(core, updated.conj().T @ basis), factor)
    core = antisymmetrize(core)
    return core / np.linalg.norm(core) if imaginary else core, updated


def energy(core: np.ndarray, basis: np.ndarray, t: float) -> float:
    kinetic = np.fft.ifft((K[:, None] - vector_potential(t)) ** 2 / 2 * np.fft.fft(basis, axis=0), axis=0)
    h = basis.conj().T @ (kinetic + POTENTIAL[:, None] * basis)
    applied = sum(times_mode(core, h, mode) for mode in range(PARTICLES)) + interact(
        core, projected(basis), PAIRS
    )
    return float((np.vdot(core, applied) / np.vdot(core, core)).real) - len(PAIRS)


def torsion_laser() -> tuple[float, float]:
    """The energies after the relaxation and after the pulse, with as many records as the job has."""
    rng = np.random.default_rng(0)
    basis = np.linalg.qr(np.exp(2 * np.cos(X))[:, None] * np.vander(np.sin(X / 2), RANK))[0]
    core, final = antisymmetrize(rng.standard_normal((RANK,) * PARTICLES)), []
    for h, steps, every, imaginary in ((0.01, 4000, 40, True), (0.005, 200, 1, False)):
        energies = [energy(core, basis, 0.0)]
        for number in range(1, steps + 1):
            core, basis = step(core, basis, (number - 1) * h, h, imaginary)
            if number % every == 0:
                energies.append(energy(core, basis, 0.0 if imaginary else number * h))
        final.append(energies[-1])
        core, basis = core.astype(complex), basis.astype(complex)
    return final[0], final[1]
