"""The compiled pieces of the equations of motion. All arrays are complex."""

import numpy as np

from mctdh_sym.fock.jit import kernel


@kernel
def _solve_in_place(matrix: np.ndarray, floor: float, rows: np.ndarray) -> None:
    """rows <- (matrix + floor)^-1 rows for a positive semi-definite matrix, by L D L^H of its lower half."""
    m, n = rows.shape
    lower, pivots = np.empty((m, m), np.complex128), np.empty(m)
    for i in range(m):
        pivot = matrix[i, i].real
        for j in range(i):
            entry = matrix[i, j]
            for k in range(j):
                entry -= lower[i, k] * pivots[k] * lower[j, k].conjugate()
            factor = lower[i, j] = entry * (1 / pivots[j])
            pivot -= (factor * entry.conjugate()).real
            for x in range(n):
                rows[i, x] -= factor * rows[j, x]
        pivots[i] = max(pivot, 0.0) + 1e-14 * matrix[i, i].real + floor
    for i in range(m - 1, -1, -1):
        scale = 1 / pivots[i]
        for x in range(n):
            rows[i, x] = complex(rows[i, x].real * scale, rows[i, x].imag * scale)
        for j in range(i + 1, m):
            factor = lower[j, i].conjugate()
            for x in range(n):
                rows[i, x] -= factor * rows[j, x]


@kernel
def _inner(left: np.ndarray, right: np.ndarray) -> complex:
    """<left|right>, as four real sums that do not wait for each other."""
    rr = ii = ri = ir = 0.0
    for x in range(len(left)):
        rr += left[x].real * right[x].real
        ii += left[x].imag * right[x].imag
        ri += left[x].real * right[x].imag
        ir += left[x].imag * right[x].real
    return complex(rr + ii, ri - ir)


@kernel
def drive_orbitals(
    orbitals: np.ndarray,
    force: np.ndarray,
    rho: np.ndarray,
    floor: float,
    gauge: np.ndarray,
    outer: np.ndarray,
) -> np.ndarray:
    """force <- rho^-1 Q force + gauge^T orbitals. Returns the T with which that is rho^-1 force + T orbitals.

    `outer` is the Gram matrix of the orbitals beyond the grid, where there is no force.

    Inside a step the orbitals are not quite orthonormal, and rho^-1 would blow that up: Q is exact.
    """
    m, n = orbitals.shape
    gram, overlaps = np.empty((m, m), np.complex128), np.empty((m, m), np.complex128)
    for i in range(m):
        for j in range(m):
            overlaps[i, j] = _inner(orbitals[i], force[j])
        for j in range(i + 1):
            gram[i, j] = _inner(orbitals[i], orbitals[j]) + outer[i, j]
    _solve_in_place(gram, 0.0, overlaps)
    for j in range(m):
        for i in range(m):
            factor = overlaps[i, j]
            for x in range(n):
                force[j, x] -= factor * orbitals[i, x]
    _solve_in_place(rho, floor, force)
    for j in range(m):
        for i in range(m):
            factor = gauge[i, j]
            for x in range(n):
                force[j, x] += factor * orbitals[i, x]
    turn = np.empty((m, m), np.complex128)
    for j in range(m):
        for i in range(m):
            turn[j, i] = -overlaps[i, j]
    _solve_in_place(rho, floor, turn)
    for j in range(m):
        for i in range(m):
            turn[j, i] += gauge[i, j]
    return turn


@kernel
def add_mean_field(
    gauge: np.ndarray, g: np.ndarray, own: np.ndarray, other: np.ndarray, direct: float, exchange: float
) -> None:
    """gauge += direct J - exchange K of the density `other`, less its mean in the density `own`."""
    m, p = g.shape[0], g.shape[2]
    mean, count = 0.0, 0.0
    for i in range(m):
        count += own[i, i].real
        for j in range(m):
            value = 0j
            for k in range(p):
                for l in range(p):
                    value += direct * g[i, j, k, l] * other[k, l]
                    if exchange != 0:
                        value -= exchange * g[i, l, k, j] * other[k, l]
            gauge[i, j] += value
            mean += (value * own[i, j]).real
    for i in range(m):
        gauge[i, i] -= mean / count


@kernel
def core_slope(core: np.ndarray, image: np.ndarray, out: np.ndarray) -> None:
    """out <- (image - mean core, i mean), with mean = <core|image> / <core|core>."""
    mean = _inner(core, image) * (1 / _inner(core, core).real)
    for n in range(len(core)):
        out[n] = image[n] - mean * core[n]
    out[len(core)] = 1j * mean


@kernel
def rephase(amplitudes: np.ndarray, phases: np.ndarray, sense: float, stride: int, out: np.ndarray) -> None:
    """out <- amplitudes times the phase of their level, or its conjugate for a sense of -1.

    The arrays are flat, and each level holds `stride` neighbouring amplitudes.
    """
    for first in range(0, len(out), stride * len(phases)):
        for level in range(len(phases)):
            phase = complex(phases[level].real, sense * phases[level].imag)
            for n in range(first + level * stride, first + (level + 1) * stride):
                out[n] = amplitudes[n] * phase
