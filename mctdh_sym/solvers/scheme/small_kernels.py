"""The kernels of `small_substeps`.

An operator is a list of entries: with places[:, e] = (row, column, label), entry e adds
weights[e] * coefficients[label] to matrix[row, column].
"""

import math

import numpy as np

from mctdh_sym.fock.jit import kernel

_LONGEST_BASIS = 24  # Lanczos vectors; 2^24 / 24! is below rounding, and no substep has a norm above 2


@kernel
def lanczos(matrices: np.ndarray, vector: np.ndarray, factor: complex, tolerance: float) -> np.ndarray:
    """exp(factor A) vector, for A[a, b, x] Hermitian at every x and vector[b, x], flat.

    A real part of the factor is taken up to the norm, which is kept.
    """
    rank, _, points = matrices.shape
    bound, sums = 0.0, np.empty(points)
    for a in range(rank):
        for x in range(points):
            sums[x] = 0.0
        for b in range(rank):
            for x in range(points):
                sums[x] += abs(matrices[a, b, x].real) + abs(matrices[a, b, x].imag)
        for x in range(points):
            bound = max(bound, sums[x])
    if not abs(factor) * bound < 1e7:
        raise FloatingPointError("the interaction is too strong for the step")
    pieces = int(abs(factor) * bound / 2) + 1
    factor = factor * (1 / pieces)
    basis, result = np.empty((_LONGEST_BASIS + 1, len(vector)), vector.dtype), vector.copy()
    diagonal, beside = np.empty(_LONGEST_BASIS), np.empty(_LONGEST_BASIS + 1)
    term, total = np.empty(_LONGEST_BASIS + 1, vector.dtype), np.empty(_LONGEST_BASIS, vector.dtype)
    size = math.sqrt(np.vdot(vector, vector).real)
    for _ in range(pieces):
        length, left_out, m, new = math.sqrt(np.vdot(result, result).real), 1.0, 0, result
        while m < _LONGEST_BASIS and left_out * pieces > tolerance:
            here, before, scale = basis[m], basis[max(m - 1, 0)], 1 / length
            for i in range(len(here)):
                here[i] = scale * new[i]
            new, beside[m] = basis[m + 1], length if m else 0.0
            for i in range(len(here)):
                new[i] = -beside[m] * before[i]
            if points == 1:  # a plain matrix, for which the slices below would cost more than the sums
                for a in range(rank):
                    for b in range(rank):
                        new[a] += matrices[a, b, 0] * here[b]
            else:
                for a in range(rank):
                    target = new[a * points :]
                    for b in range(rank):
                        source, row = here[b * points :], matrices[a, b]
                        for x in range(points):
                            target[x] += row[x] * source[x]
            diagonal[m] = mean = np.vdot(here, new).real
            for i in range(len(here)):
                new[i] -= mean * here[i]
            length = math.sqrt(np.vdot(new, new).real)
            m += 1
            left_out *= abs(factor) * length / m
        # The first column of the exponential of the tridiagonal matrix, by its series.
        for i in range(m):
            term[i] = total[i] = 0.0 if i else 1.0
        term[m] = beside[m] = 0.0
        order, reach = 0, 1.0
        while reach > 1e-17:
            order += 1
            above, reach = term[m], reach * abs(factor) * bound / order
            for i in range(m):
                value = beside[i] * above + diagonal[i] * term[i] + beside[i + 1] * term[i + 1]
                above, term[i] = term[i], value * factor * (1 / order)
                total[i] += term[i]
        result = np.dot(total[:m], basis[:m])
    scale = size / math.sqrt(np.vdot(result, result).real)
    for i in range(len(result)):
        result[i] *= scale
    return result


@kernel
def assemble(places: np.ndarray, weights: np.ndarray, coefficients: np.ndarray, size: int) -> np.ndarray:
    """The matrix of a list of entries, with a last axis of length 1 for `lanczos`."""
    matrix = np.zeros((size, size, 1), coefficients.dtype)
    for e in range(len(weights)):
        matrix[places[0, e], places[1, e], 0] += weights[e] * coefficients[places[2, e]]
    return matrix


@kernel
def k_matrices(
    places: np.ndarray,
    weights: np.ndarray,
    q: np.ndarray,
    mixing: np.ndarray,
    factors: np.ndarray,
    rest: np.ndarray,
) -> np.ndarray:
    """A[a, b, x] = <Q_a| entries + rest |Q_b>, with the coefficients sum_r mixing[r, label] factors[r, x]."""
    (rank, size), (count, points) = q.shape, factors.shape
    operators = np.zeros((size, count + 1, size), q.dtype)  # one for each factor, then the rest
    for e in range(len(weights)):
        for r in range(count):
            operators[places[0, e], r, places[1, e]] += weights[e] * mixing[r, places[2, e]]
    for i in range(size):
        for j in range(size):
            operators[i, count, j] = rest[i, j, 0]
    moved = np.dot(operators.reshape(-1, size), q.T)
    means = np.dot(np.conj(q), moved.reshape(size, -1))  # [a, (r, b)]
    matrices = np.empty((rank, rank, points), q.dtype)
    for a in range(rank):
        for b in range(rank):
            row, constant = matrices[a, b], means[a, count * rank + b]
            for x in range(points):
                row[x] = constant
            for r in range(count):
                mean = means[a, r * rank + b]
                for x in range(points):
                    row[x] += mean * factors[r, x]
    return matrices


@kernel
def gram_schmidt(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    """q, r with rows^T = q^T r, and the smallest diagonal entry of r over the largest (or NaN).

    The rows of q are orthonormal as long as that ratio is far above rounding.
    """
    q, r = rows.copy(), np.zeros((len(rows), len(rows)), rows.dtype)
    least, most = math.inf, 0.0
    for j in range(len(q)):
        row = q[j]
        for i in range(2 * j):  # twice is enough
            earlier = q[i % j]
            overlap = np.vdot(earlier, row)
            r[i % j, j] += overlap
            for x in range(len(row)):
                row[x] -= overlap * earlier[x]
        length = math.sqrt(np.vdot(row, row).real)
        r[j, j], scale = length, 1 / length
        for x in range(len(row)):
            row[x] *= scale
        least, most = least if least <= length else length, max(most, length)
    return q, r, least / most


@kernel
def compound(offsets: np.ndarray, weights: np.ndarray, sizes: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """The matrix that acts as `matrix` on each of N particles: T_N = sum matrix[i, j] a+_i T_(N-1) a_j / N.

    The one-hole tables of 1, 2, ... particles stand side by side; `sizes` counts 0, 1, ... particles' states.
    """
    old, start = np.zeros((1, 1), matrix.dtype), 0
    old[0, 0] = 1.0
    for n in range(1, len(sizes)):
        new, half = np.zeros((sizes[n], sizes[n]), matrix.dtype), np.empty(sizes[n], matrix.dtype)
        for i in range(len(matrix)):
            for c in range(len(old)):
                weight = weights[i, start + c] / n
                if weight != 0:
                    for d in range(len(half)):
                        half[d] = 0.0
                    for j in range(len(matrix)):
                        for d in range(len(old)):
                            half[offsets[j, start + d]] += weights[j, start + d] * matrix[i, j] * old[c, d]
                    for d in range(len(half)):
                        new[offsets[i, start + c], d] += weight * half[d]
        old, start = new, start + len(old)
    return old
