"""A matrix as a product of steps on two neighbouring orbitals, and such a step on n bosons.

The steps are rotations and triangular matrices. All are contractions, so round-off is not amplified at any
particle number, as it would be by plain shears.
"""

from math import ldexp

import numpy as np

from mctdh_sym.fock.jit import kernel

MARGIN = 1e-7  # by which each level's norm may exceed the last one's; far above the round-off in `damping`
NEGLIGIBLE = 1e-30  # an entry that may be dropped from, or added to, a matrix of norm 1
# A running product is kept as a value and a power of 2, since it may pass through 1e-1000 and come back.
SHIFT = 200
LARGE, SMALL = 2.0**SHIFT, 2.0**-SHIFT


@kernel
def _eliminate(matrix: np.ndarray, i: int, column: int, step: np.ndarray) -> None:
    """Rotate rows i and i + 1 to clear matrix[i + 1, column]; `step` becomes the inverse rotation."""
    a, b = matrix[i, column], matrix[i + 1, column]
    length = np.sqrt(abs(a) ** 2 + abs(b) ** 2)
    cosine, sine = abs(a) / length, b * (1 / length)
    if cosine > NEGLIGIBLE:
        sine *= a.conjugate() * (1 / abs(a))
    step[0, 0], step[0, 1], step[1, 0], step[1, 1] = cosine, -sine.conjugate(), sine, cosine
    for j in range(column, matrix.shape[1]):
        a, b = matrix[i, j], matrix[i + 1, j]
        matrix[i, j], matrix[i + 1, j] = cosine * a + sine.conjugate() * b, cosine * b - sine * a


@kernel
def _transpose(matrix: np.ndarray) -> None:
    for i in range(len(matrix)):
        for j in range(i):
            matrix[i, j], matrix[j, i] = matrix[j, i], matrix[i, j]


@kernel
def factor(matrix: np.ndarray, places: np.ndarray, steps: np.ndarray) -> None:
    """Destroy a square matrix of norm 1 to write it as steps[-1] ... steps[0], on orbitals places + (0, 1).

    Each level splits off one orbital: matrix = rotations (1 + rest) [[r, b], [0, damping]] rotations.
    Unused steps keep their negative place.
    """
    orbitals, early, late = len(matrix), 0, len(steps) - 1
    for level in range(orbitals - 1):
        for i in range(orbitals - 2, level - 1, -1):
            if abs(matrix[i + 1, level]) > NEGLIGIBLE:
                _eliminate(matrix, i, level, steps[late])
                places[late] = i
                late -= 1
        _transpose(matrix)
        for i in range(orbitals - 2, level, -1):
            if abs(matrix[i + 1, level]) > NEGLIGIBLE:
                _eliminate(matrix, i, level, steps[early])
                _transpose(steps[early])
                places[early] = i
                early += 1
        _transpose(matrix)
        r, b = matrix[level, level], matrix[level, level + 1]
        # This damping makes contractions of both the step and the rest.
        damping = np.sqrt(1 - abs(b) ** 2 / ((1 + (level + 1) * MARGIN) ** 2 - abs(r) ** 2))
        for i in range(level + 1, orbitals):
            matrix[i, level + 1] *= 1 / damping
        steps[early, 0, 0], steps[early, 0, 1], steps[early, 1, 1] = r, b, damping
        places[early] = level
        early += 1
    steps[early - 1, 1, 1] *= matrix[orbitals - 1, orbitals - 1]


@kernel
def _rescaled(value: float, exponent: int) -> tuple[float, int]:
    if abs(value) > LARGE:
        return value * SMALL, exponent + SHIFT
    if abs(value) < SMALL:
        return value * LARGE, exponent - SHIFT
    return value, exponent


@kernel
def _unit(exponent: int) -> float:
    """2 ** exponent, but 0 where products with it could be subnormal, which is slow."""
    return 1.0 if exponent == 0 else ldexp(1.0, exponent) if exponent > -4 * SHIFT else 0.0


@kernel
def _power(base: float, count: int) -> tuple[float, int]:
    """By squaring, with each number as a value and a power of 2."""
    value, exponent, shift = 1.0, 0, 0
    while count > 0:
        if count & 1:
            value, exponent = _rescaled(value * base, exponent + shift)
        base, shift = _rescaled(base * base, 2 * shift)
        count >>= 1
    return value, exponent


@kernel
def rotation_block(cosine: float, sine: float, n: int, roots: np.ndarray, block: np.ndarray) -> None:
    """block[a, b] = <n - a, a| rotation |n - b, b>: Wigner's d matrix, or its upper left corner.

    A column follows a three-term recurrence, which is stable on the wedge a <= min(b, n - b), where it
    grows or oscillates. Symmetry gives the rest. roots[a] = sqrt((a + 1) (n - a)).
    """
    head, head_exponent = _power(cosine, n)
    scale = 1 / (cosine * sine)
    for b in range(len(block)):
        before, value, exponent, unit = 0.0, head, head_exponent, _unit(head_exponent)
        for a in range(min(b, n - b) + 1):
            entry = value * unit
            mirrored = -entry if (a + b) & 1 else entry
            block[a, b], block[b, a] = entry, mirrored
            if n - a < len(block):
                block[n - b, n - a], block[n - a, n - b] = entry, mirrored
            slope = scale * (a - b + sine * sine * (n - 2 * a))
            before, value = value * roots[a], (slope * value - before) * (1 / roots[a])
            if abs(value) > LARGE:
                before, value, exponent = before * SMALL, value * SMALL, exponent + SHIFT
                unit = _unit(exponent)
        head, head_exponent = _rescaled(-head * sine * roots[b] / (cosine * (b + 1)), head_exponent)


@kernel
def triangular_block(r: float, b: float, d: float, n: int, roots: np.ndarray, block: np.ndarray) -> None:
    """As `rotation_block`, for the step [[r, b], [0, d]]; each entry is a single product."""
    head, head_exponent = _power(r, n)
    for i in range(len(block)):
        for j in range(len(block)):
            block[i, j] = 0
        value, exponent, unit = head, head_exponent, _unit(head_exponent)
        for j in range(i, len(block)):
            block[i, j] = value * unit
            value *= b * roots[j] / (r * (j + 1 - i))
            if value == 0:
                break
            if not SMALL <= value <= LARGE:
                value, exponent = _rescaled(value, exponent)
                unit = _unit(exponent)
        head, head_exponent = _rescaled(head * d / r, head_exponent)
