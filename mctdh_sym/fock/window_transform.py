"""A linear map of the orbitals, applied to bosons within limits, at a cost that follows the state.

The matrix is a triangle followed by rotations, each a product of steps on two orbitals. They are close to the
identity where the matrix is, so a fragmented state stays narrow on the way. The limits move with every step.
"""

import math
from collections.abc import Iterator

import numpy as np

from mctdh_sym.fock.arrays import COMPLEX, REAL
from mctdh_sym.fock.jit import kernel
from mctdh_sym.fock.sector import Sector, Strings
from mctdh_sym.fock.two_orbital import NEGLIGIBLE, factor
from mctdh_sym.fock.window import (
    Frame,
    boson_occupations,
    frame_of,
    place_of,
    ranks_of,
)

_UNSEEN = 39.0  # the logarithm of the ratio at which an amplitude is lost in the rounding of another
_FAR_BELOW = 0.01  # of the accuracy: what may be dropped of a single amplitude, since many are
_MANY = 64  # bosons in an orbital, from which on cancellation between steps can matter
_CANCELLATION = 7.0  # the logarithm of the factor by which it may amplify rounding

Step = tuple[int, int, np.ndarray]  # two orbitals i < j, and a rotation or an upper triangle on them


class TooWideError(Exception):
    """A state would spread over more configurations than were allowed."""


@kernel
def _coupling(a: int, n: int) -> float:
    return np.sqrt((a + 1.0) * (n - a))


@kernel
def _slope(c: float, s: float, n: int, b: int, a: int) -> float:
    return ((a - b) * c * c + (n - a - b) * s * s) / (c * s)


@kernel
def _tail_end(c: float, s: float, n: int, b: int, a: int, way: int) -> int:
    """Walk from a turning point of `_rotation_column` until the entries are negligible."""
    fall = 1.0
    while 0 <= a + way <= n and fall > np.exp(-_UNSEEN):
        a += way
        above, below, slope = _coupling(a, n), _coupling(a - 1, n), abs(_slope(c, s, n, b, a))
        if slope * slope > 4 * above * below:
            fall *= 2 * (below if way > 0 else above) / (slope + np.sqrt(slope * slope - 4 * above * below))
    return a


@kernel
def _rotation_column(c: float, s: float, n: int, b: int, x: np.ndarray) -> tuple[int, int, float]:
    """x[a] = <n - a, a| rotation |n - b, b> from the first to the last a that is returned.

    Its three-term recurrence is stable from either tail inwards, and the two halves meet in the middle.
    """
    mean, swing = b * c * c + (n - b) * s * s, 2 * c * s * np.sqrt(float(b) * (n - b))
    middle = min(int(mean), n - 1)
    first = _tail_end(c, s, n, b, max(min(int(mean - swing), middle), 0), -1)
    last = _tail_end(c, s, n, b, min(max(int(mean + swing) + 1, middle + 1), n), 1)
    flips = b + (first if _slope(c, s, n, b, first) < 0 else 0)
    before, value = 0.0, 1.0 - 2 * (flips & 1)
    for a in range(first, middle + 1):
        x[a] = value
        before, value = value * _coupling(a, n), (_slope(c, s, n, b, a) * value - before) / _coupling(a, n)
    after, other = 0.0, 1.0
    for a in range(last, middle, -1):
        x[a], below = other, _coupling(a - 1, n)
        after, other = other * below, (_slope(c, s, n, b, a) * other - after) / below
    match, total = (x[middle] * other + value * x[middle + 1]) / (other**2 + x[middle + 1] ** 2), 0.0
    for a in range(first, last + 1):
        x[a] *= match if a > middle else 1.0
        total += x[a] * x[a]
    for a in range(first, last + 1):
        x[a] *= 1 / np.sqrt(total)
    return first, last, 0.0


@kernel
def _triangle_column(r: float, t: float, d: float, n: int, b: int, x: np.ndarray) -> tuple[int, int, float]:
    """The same for the step [[r, t], [0, d]], over the largest entry, whose logarithm is returned too."""
    first = last = b
    x[b] = peak = (n - b) * np.log(r) + b * np.log(d)
    while first > 0 and t > 0 and x[first] > peak - _UNSEEN:
        x[first - 1] = x[first] + np.log(t / d * _coupling(first - 1, n) / (b - first + 1))
        first -= 1
        peak = max(peak, x[first])
    while x[last] < peak - _UNSEEN:
        last -= 1
    for a in range(first, last + 1):
        x[a] = np.exp(x[a] - peak)
    return first, last, peak


@kernel
def _column(step: np.ndarray, n: int, b: int, x: np.ndarray) -> tuple[int, int, float]:
    if step[1, 0] != 0 and n > 0:
        return _rotation_column(step[0, 0], step[1, 0], n, b, x)
    return _triangle_column(step[0, 0], step[0, 1], step[1, 1], n, b, x)


@kernel
def _sorted(numbers: np.ndarray, live: np.ndarray, i: int, j: int) -> np.ndarray:
    """The `live` configurations, with those of equal numbers in i and j next to each other; by counting."""
    for orbital in range(2):
        keys, order = numbers[:, j if orbital else i], np.empty(len(live), np.int64)
        low = high = keys[live[0]]
        for c in live:
            low, high = min(low, keys[c]), max(high, keys[c])
        starts = np.zeros(high - low + 2, np.int64)
        for c in live:
            starts[keys[c] - low + 1] += 1
        for k in range(1, len(starts)):
            starts[k] += starts[k - 1]
        for c in live:
            order[starts[keys[c] - low]] = c
            starts[keys[c] - low] += 1
        live = order
    return live


@kernel
def _peaks(step: np.ndarray, pairs: np.ndarray, x: np.ndarray, peaks: np.ndarray) -> None:
    for c in range(len(pairs)):
        known = c > 0 and pairs[c, 0] == pairs[c - 1, 0] and pairs[c, 1] == pairs[c - 1, 1]
        peaks[c] = peaks[c - 1] if known else _column(step, pairs[c, 0] + pairs[c, 1], pairs[c, 1], x)[2]


@kernel
def _spread(
    step: np.ndarray,
    orbitals: tuple[int, int],
    target: tuple[Frame, np.ndarray],
    numbers: np.ndarray,
    least: np.ndarray,
    x: np.ndarray,
    core: np.ndarray,
    out: np.ndarray,
) -> np.ndarray:
    """Add each configuration's column, down to its `least` entry and times its amplitudes, to `out`.

    Returns the limits that this takes; with an empty `out`, nothing else is done.
    """
    (i, j), n, b, first, last = orbitals, -1, -1, 0, 0
    row, limits = np.empty(numbers.shape[1], np.int64), np.zeros((numbers.shape[1] - 1, 2), np.int64)
    limits[:, 0] = 1 << 62
    for c in range(len(numbers)):
        for k in range(len(row)):
            row[k] = numbers[c, k]
        if row[i] + row[j] != n or row[j] != b:
            n, b = row[i] + row[j], row[j]
            first, last, _ = _column(step, n, b, x)
        low, high = first, last
        while low < high and abs(x[low]) < least[c]:
            low += 1
        while low < high and abs(x[high]) < least[c]:
            high -= 1
        for end in range(0 if len(out) else 2):
            row[j], after = high if end else low, 0
            row[i] = n - row[j]
            for k in range(len(row) - 1, 0, -1):
                after += row[k]
                limits[k - 1, 0], limits[k - 1, 1] = (
                    min(limits[k - 1, 0], row[k]),
                    max(limits[k - 1, 1], after),
                )
        for a in range(low, high + 1 if len(out) else low):
            row[i], row[j] = n - a, a
            place = place_of(target[0], target[1], row)
            for v in range(core.shape[1]):
                out[place, v] += x[a] * core[c, v]
    return limits


def _phased(core: np.ndarray, angle: float, counts: np.ndarray) -> np.ndarray:
    """The core times exp(i angle counts)."""
    if angle == 0:
        return core
    phases = np.exp(1j * angle * np.arange(counts.min(), counts.max() + 1))
    return core * (phases if core.dtype == COMPLEX else phases.real.round())[counts - counts.min(), None]


def _apply(
    strings: Strings, core: np.ndarray, step: Step, most: float, accuracy: float
) -> tuple[Strings, np.ndarray, float]:
    """One step on a core (D, inner): new limits, the normalised core, and the logarithm of its norm."""
    i, j, matrix = step
    (r, t), (s, d) = np.angle(matrix)
    # matrix = exp(i r) diag(1, exp(i out)) (real step) diag(1, exp(i into))
    into, out = (r - s, s - r) if matrix[1, 0] != 0 else (t - r, d - t)
    real = np.maximum(abs(matrix), NEGLIGIBLE * np.eye(2))
    numbers, x = boson_occupations(strings), np.empty(strings.particles + 2)
    sizes = np.sqrt(np.einsum("ij,ij->i", core.view(REAL), core.view(REAL)))
    order = _sorted(numbers, np.flatnonzero(sizes > _FAR_BELOW * accuracy), i, j)
    numbers, sizes, peaks = numbers[order], sizes[order], np.zeros(len(order))
    if real[1, 0] == 0:
        _peaks(real, np.ascontiguousarray(numbers[:, [i, j]]), x, peaks)
    scale = float((peaks + np.log(sizes)).max())
    factors = np.exp(peaks - scale)
    core = _phased(_phased(core[order] * factors[:, None], r, numbers[:, i]), r + into, numbers[:, j])
    least = _FAR_BELOW * accuracy / np.maximum(sizes * factors, np.finfo(float).tiny)

    def spread(target: Strings, new: np.ndarray) -> np.ndarray:
        index = frame_of(target), ranks_of(target)
        return _spread(real, (i, j), index, numbers, least, x, core.view(REAL), new.view(REAL))

    whole = Sector(1, (strings.particles,), strings.orbitals)
    (target,) = whole.within(spread(strings, core[:0]).tolist()).strings
    if target.size * core.shape[1] > most:
        raise TooWideError
    new = np.zeros((target.size, core.shape[1]), core.dtype)
    spread(target, new)
    norm = max(float(np.linalg.norm(new)), np.finfo(float).tiny)
    return target, _phased(new / norm, out, boson_occupations(target)[:, j]), scale + math.log(norm)


def _contractions(matrix: np.ndarray) -> list[Step]:
    places = np.full(len(matrix) * (len(matrix) - 1), -1)
    steps = np.zeros((len(places), 2, 2), COMPLEX)
    factor(matrix.copy(), places, steps)
    return [(i, i + 1, step) for i, step in zip(places.tolist(), steps, strict=True) if i >= 0]


def _steps(strings: Strings, matrix: np.ndarray) -> Iterator[Step]:
    """The steps of a complex matrix of norm 1, in the order in which they act."""
    upper, rotations = matrix.copy(), list[Step]()
    for i, j in zip(*map(np.ndarray.tolist, np.triu_indices(len(matrix), 1)), strict=True):
        if abs(upper[j, i]) > NEGLIGIBLE:
            a, b = upper[[i, j], i] / np.linalg.norm(upper[[i, j], i])
            cosine, sine = abs(a), b * (a.conjugate() / abs(a) if a else 1)  # exactly real for a real matrix
            rotation = np.array([[cosine, -sine.conjugate()], [sine, cosine]])
            upper[[i, j]] = rotation.conj().T @ upper[[i, j]]
            rotations.insert(0, (i, j, rotation))
    # The steps of a triangle are no contractions. What cancels between them is bounded by its moduli.
    full = 1 + sum(cap > _MANY for _, cap in strings.limits)
    if np.linalg.norm(abs(upper[:full, :full]), 2) > math.exp(_CANCELLATION / strings.particles):
        yield from _contractions(matrix)
        return
    for j in range(1, len(matrix)):
        for i in range(j):
            step = [[upper[0, 0] if j == 1 else 1, upper[i, j]], [0, upper[j, j] if i == j - 1 else 1]]
            yield i, j, np.array(step, COMPLEX)
    yield from rotations


def transformed(
    strings: Strings, core: np.ndarray, matrix: np.ndarray, most: float, accuracy: float
) -> tuple[Strings, np.ndarray]:
    """Apply a square matrix to every boson of a core (D, inner), and return it with limits that hold it.

    Raises `TooWideError` rather than form more than `most` amplitudes.
    """
    if not np.isfinite(matrix).all():
        raise ValueError("the matrix is not finite")
    norm, size = np.linalg.norm(matrix, 2), np.linalg.norm(core)
    if norm == 0 or size == 0:
        return strings, np.zeros_like(core)
    core, growth = core / size, 0.0
    for step in _steps(strings, np.asarray(matrix / norm, COMPLEX)):
        if step[2][1, 0] != 0 and growth < math.log(_FAR_BELOW * accuracy):  # rotations, with nothing to turn
            return strings, np.zeros_like(core)
        if not np.array_equal(step[2], np.eye(2)):
            strings, core, gain = _apply(strings, core, step, most, accuracy)
            growth += gain
    return strings, core * (size * math.exp(growth + strings.particles * math.log(norm)))
