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
    places: np.ndarray, weights: np.ndarray, q: np.ndarray, fields: np.ndarray, rest: np.ndarray
) -> np.ndarray:
    """A[a, b, x] = <Q_a| sum_label fields[label, x] (its entries) + rest |Q_b>."""
    (rank, size), (labels, points) = q.shape, fields.shape
    transitions = np.zeros((rank * rank, labels), q.dtype)
    for e in range(len(weights)):
        for a in range(rank):
            left = weights[e] * q[a, places[0, e]].conjugate()
            for b in range(rank):
                transitions[a * rank + b, places[2, e]] += left * q[b, places[1, e]]
    matrices, moved = np.dot(transitions, fields), np.dot(rest, q.T)
    for a in range(rank):
        for b in range(rank):
            constant = q[a, 0].conjugate() * moved[0, b]
            for i in range(1, size):
                constant += q[a, i].conjugate() * moved[i, b]
            for x in range(points):
                matrices[a * rank + b, x] += constant
    return matrices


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
