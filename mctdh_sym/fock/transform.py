"""A linear map of the orbitals, applied to every particle of a core axis.

The matrix is factored into rotations and triangular steps on neighbouring orbitals. All factors are
contractions, so round-off is not amplified at any particle number, as it would be by plain shears.
Only one factor moves bosons out of orbital 0, and those after it leave that orbital alone: cutting the
depletion after each step is therefore the exact projection.
"""

from math import frexp, ldexp

import numpy as np

from mctdh_sym.fock.indexing import rank_table
from mctdh_sym.fock.jit import kernel
from mctdh_sym.fock.sector import Strings

MARGIN = 1e-7  # by which each level's norm may exceed the last one's; far above the round-off in `damping`
NEGLIGIBLE = 1e-30  # an entry of a matrix of norm 1 that needs no rotation
# A running product is kept as a value and a power of 2, since it may pass through 1e-1000 and come back.
LARGE, SMALL = 2.0**200, 2.0**-200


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
def _factor(matrix: np.ndarray, places: np.ndarray, steps: np.ndarray) -> None:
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
def _power(base: float, count: int) -> tuple[float, int]:
    """base ** count as a value and a power of 2."""
    value, exponent = 1.0, 0
    base, shift = frexp(base)
    while count > 0:
        value, more = frexp(value * base ** float(min(count, 512)))
        exponent += more + shift * min(count, 512)
        count -= 512
    return value, exponent


@kernel
def _rotation_block(
    cosine: float, sine: float, n: int, size: int, roots: np.ndarray, block: np.ndarray
) -> None:
    """block[a, b] = <n - a, a| rotation |n - b, b> for a, b < size: Wigner's d matrix.

    A column follows a three-term recurrence, which is stable on the wedge a <= min(b, n - b), where it
    grows or oscillates. Symmetry gives the rest. roots[a] = sqrt((a + 1) (n - a)).
    """
    head, head_exponent = _power(cosine, n)
    scale = 1 / (cosine * sine)
    for b in range(size):
        before, value, exponent = 0.0, head, head_exponent
        unit = ldexp(1.0, exponent)
        for a in range(min(b, n - b) + 1):
            entry = value * unit
            mirrored = -entry if (a + b) & 1 else entry
            block[a, b], block[b, a] = entry, mirrored
            if n - a < size:
                block[n - b, n - a], block[n - a, n - b] = entry, mirrored
            slope = scale * (a - b + sine * sine * (n - 2 * a))
            before, value = value * roots[a], (slope * value - before) * (1 / roots[a])
            if abs(value) > LARGE:
                before, value, exponent = before * SMALL, value * SMALL, exponent + 200
                unit = ldexp(1.0, exponent)
        head, more = frexp(-head * sine * roots[b] / (cosine * (b + 1)))
        head_exponent += more


@kernel
def _triangular_block(
    r: float, b: float, d: float, n: int, size: int, roots: np.ndarray, block: np.ndarray
) -> None:
    """As `_rotation_block`, for [[r, b], [0, d]]; each entry is a single product."""
    for i in range(size):
        for j in range(size):
            block[i, j] = 0
        value, exponent = _power(d, i)
        last = size - 1 if b > 0 else i
        rest, more = _power(r, n - last)
        value, exponent = value * rest, exponent + more
        for j in range(i, last):
            value, more = frexp(value * b * roots[j] / (j + 1 - i))
            exponent += more
        # Back along the row, so that nothing is divided by r, which may be 0.
        for j in range(last, i - 1, -1):
            block[i, j] = ldexp(value, exponent)
            if j > i:
                value, more = frexp(value * r * (j - i) / (b * roots[j - 1]))
                exponent += more


@kernel
def _run_starts(ranks: np.ndarray, first: int, floor: int, starts: np.ndarray, lowest: np.ndarray) -> int:
    """List what digits first, first + 1, ... >= floor add to the index, and digit `first`; return the count."""
    length, top = len(ranks) - 1, ranks.shape[1] - 3
    digits = np.empty(length + 1, np.int64)
    for k in range(first, length):
        digits[k] = floor
    digits[length] = top
    count = 0
    while True:
        starts[count], lowest[count] = 0, digits[first]
        for k in range(first, length):
            starts[count] += ranks[k, digits[k]]
        count += 1
        k = first
        while k < length and digits[k] == digits[k + 1]:
            digits[k] = floor
            k += 1
        if k == length:
            return count
        digits[k] += 1


@kernel
def _boson_steps(
    ranks: np.ndarray, particles: int, places: np.ndarray, steps: np.ndarray, core: np.ndarray
) -> None:
    """Apply the steps in place to a core (outer, D * inner).

    A step on orbitals i and i + 1 changes one digit. With the n bosons that they share and the higher
    digits fixed, the lower digits form contiguous runs, which one block mixes.
    """
    length, top = len(ranks) - 1, ranks.shape[1] - 3
    inner = core.shape[1] // ranks[length - 1, top + 1]
    most = ranks[length - 2, top + 1] if length > 1 else 1
    starts, lowest = np.empty(most, np.int64), np.empty(most, np.int64)
    block, roots = np.empty((top + 1, top + 1)), np.empty(top + 1)
    where = np.empty(top + 1, np.uintp)
    old, before, after = (
        np.empty(top + 1, core.dtype),
        np.empty(top + 1, core.dtype),
        np.empty(top + 1, core.dtype),
    )
    for number in range(len(places)):
        i = places[number]
        if i < 0:
            continue
        k = length - 1 - i
        r, b, c, d = steps[number, 0, 0], steps[number, 0, 1], steps[number, 1, 0], steps[number, 1, 1]
        # step = diag(lead, out) (real step) diag(1, into), with phases lead, out and into
        lead = r * (1 / abs(r)) if abs(r) > NEGLIGIBLE else 1.0
        if c != 0:
            out = c * (1 / abs(c))
            into = out.conjugate()
        else:
            into = b * lead.conjugate() * (1 / abs(b)) if abs(b) > NEGLIGIBLE else 1.0
            out = d * into.conjugate() * (1 / abs(d)) if abs(d) > NEGLIGIBLE else 1.0
        before[0] = after[0] = 1
        for a in range(top):
            before[a + 1], after[a + 1] = before[a] * into, after[a] * out * lead.conjugate()
        fewest = 1 if i > 0 else particles - (top if k > 0 else 0)
        phase = 1.0 * lead * lead.conjugate()
        for n in range(1, (top if i > 0 else particles) + 1):
            phase *= lead
            if n < fewest:
                continue
            size = min(n, top) + 1 if i > 0 else top - (particles - n) + 1
            for a in range(size):
                roots[a] = np.sqrt((a + 1.0) * (n - a))
            if c != 0:
                _rotation_block(max(abs(r), NEGLIGIBLE), abs(c), n, size, roots, block)
            else:
                _triangular_block(abs(r), abs(b) * (abs(b) > NEGLIGIBLE), abs(d), n, size, roots, block)
            count = _run_starts(ranks, k + 1, n, starts, lowest)
            for run in range(count):
                beyond = (lowest[run] if i > 0 else particles) - n
                if k == 0 and beyond > 0:
                    continue
                first = ranks[k - 1, beyond] if k > 0 else 0
                width = ranks[k - 1, beyond + 1] - first if k > 0 else 1
                for a in range(size):
                    where[a] = (starts[run] + ranks[k, beyond + a] + first) * inner
                for outer in range(len(core)):
                    for x in range(width * inner):
                        for a in range(size):
                            old[a] = before[a] * core[outer, where[a] + np.uintp(x)]
                        for a in range(size):
                            total = block[a, 0] * old[0]
                            for j in range(1, size):
                                total += block[a, j] * old[j]
                            core[outer, where[a] + np.uintp(x)] = phase * after[a] * total


@kernel
def _fermion_steps(ranks: np.ndarray, places: np.ndarray, steps: np.ndarray, core: np.ndarray) -> None:
    """As `_boson_steps`. Between neighbouring orbitals a fermion passes no other, so there are no signs."""
    length, top = len(ranks) - 1, ranks.shape[1] - 3
    size = ranks[length - 1, top + 1]
    inner = core.shape[1] // size
    starts, lowest = np.empty(size, np.int64), np.empty(size, np.int64)
    for number in range(len(places)):
        i = places[number]
        if i < 0:
            continue
        r, b, c, d = steps[number, 0, 0], steps[number, 0, 1], steps[number, 1, 0], steps[number, 1, 1]
        for below in range(min(i, length - 1) + 1):
            digit = i - below
            for n in range(1, min(2, length - below) + 1):
                if digit + 2 - n > top:
                    continue
                width = (ranks[below - 1, digit + 1] if below else 1) * inner
                shift = ranks[below, digit] + (ranks[below + 1, digit] if n == 2 else 0)
                for run in range(_run_starts(ranks, below + n, digit + 2 - n, starts, lowest)):
                    first = (starts[run] + shift) * inner
                    for outer in range(len(core)):
                        for x in range(first, first + width):
                            here, there = np.uintp(x), np.uintp(x + width)
                            if n == 2:
                                core[outer, here] *= r * d - b * c
                            else:
                                low, high = core[outer, here], core[outer, there]
                                core[outer, here], core[outer, there] = r * low + b * high, c * low + d * high


def transform_axes(core: np.ndarray, axes: dict[int, Strings], matrix: np.ndarray) -> None:
    """Apply a square matrix, in place, to every particle on the given axes of a core of the same dtype."""
    particles, orbitals = sum(strings.particles for strings in axes.values()), len(matrix)
    if particles == 0:
        return
    if not np.isfinite(matrix).all():
        raise ValueError("the matrix is not finite")
    norm = np.linalg.svd(matrix, compute_uv=False)[0]
    if norm > 1 and particles * np.log(norm) > 600:
        raise ValueError(f"a matrix of norm {norm:.3g} overflows when applied to {particles} particles")
    if orbitals == 1 or norm == 0:
        core *= matrix[0, 0] ** particles
        return
    places = np.full(orbitals * (orbitals - 1), -1)
    steps = np.zeros((len(places), 2, 2), core.dtype)
    _factor(matrix / norm, places, steps)
    for axis, strings in axes.items():
        view = core.reshape(-1, core[(0,) * axis].size)
        if strings.particles and strings.sign > 0:
            _boson_steps(rank_table(strings), strings.particles, places, steps, view)
        elif strings.particles:
            _fermion_steps(rank_table(strings), places, steps, view)
    core *= norm**particles
