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
    embedded,
    frame_of,
    place_of,
    ranks_of,
    tail_weights,
)

_UNSEEN = 39.0  # the logarithm of the ratio at which an amplitude is lost in the rounding of another
_ROUNDING = 1e-32  # a relative weight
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
def _survey(step: np.ndarray, pairs: np.ndarray, x: np.ndarray, ends: np.ndarray, peaks: np.ndarray) -> None:
    for p in range(len(pairs)):
        ends[p, 0], ends[p, 1], peaks[p] = _column(step, pairs[p, 0], pairs[p, 1], x)


@kernel
def _spread(
    step: np.ndarray,
    orbitals: tuple[int, int],
    target: tuple[Frame, np.ndarray],
    numbers: np.ndarray,
    x: np.ndarray,
    core: np.ndarray,
    out: np.ndarray,
) -> None:
    """Add each configuration's column, times its amplitudes, to `out`. Equal columns follow each other."""
    (i, j), n, b, first, last = orbitals, -1, -1, 0, 0
    for c in range(len(numbers)):
        row = numbers[c]
        if row[i] + row[j] != n or row[j] != b:
            n, b = row[i] + row[j], row[j]
            first, last, _ = _column(step, n, b, x)
        for a in range(first, last + 1):
            row[i], row[j] = n - a, a
            place = place_of(target[0], target[1], row)
            for v in range(core.shape[1]):
                out[place, v] += x[a] * core[c, v]


def _within(strings: Strings, floors: np.ndarray, caps: np.ndarray) -> Strings:
    limits = zip(floors.tolist(), caps.tolist(), strict=True)
    return Sector(1, (strings.particles,), strings.orbitals).within(limits).strings[0]


def _trimmed(strings: Strings, core: np.ndarray) -> tuple[Strings, np.ndarray]:
    """A core of norm 1 without the tails that are rounding."""
    empty = np.count_nonzero(tail_weights(strings, core.view(REAL)[None]) < _ROUNDING, axis=2)
    floors, caps = np.array(strings.limits).T
    tight = _within(strings, floors + empty[:, 0], caps - empty[:, 1])
    return tight, embedded(core, 0, strings, tight)


def _phased(core: np.ndarray, angles: np.ndarray) -> np.ndarray:
    return core * (np.exp(1j * angles) if core.dtype == COMPLEX else np.cos(angles).round())[:, None]


def _apply(strings: Strings, core: np.ndarray, step: Step, most: float) -> tuple[Strings, np.ndarray, float]:
    """One step on a core (D, inner): new limits, the normalised core, and the logarithm of its norm."""
    i, j, matrix = step
    (r, t), (s, d) = np.angle(matrix)
    # matrix = exp(i r) diag(1, exp(i out)) (real step) diag(1, exp(i into))
    into, out = (r - s, s - r) if matrix[1, 0] != 0 else (t - r, d - t)
    real = np.maximum(abs(matrix), NEGLIGIBLE * np.eye(2))
    numbers = boson_occupations(strings)
    keys, kinds = np.unique((numbers[:, i] + numbers[:, j]) << 32 | numbers[:, j], return_inverse=True)
    pairs = np.column_stack([keys >> 32, keys & (2**32 - 1)])
    ends, peaks, x = np.empty_like(pairs), np.empty(len(pairs)), np.empty(pairs[-1, 0] + 2)
    _survey(real, pairs, x, ends, peaks)

    sizes = peaks[kinds] + np.log(np.maximum(np.linalg.norm(core, axis=1), np.finfo(float).tiny))
    scale, order = sizes.max(), np.argsort(kinds)
    order = order[sizes[order] > scale - _UNSEEN]
    numbers, kinds = numbers[order], kinds[order]
    core = _phased(core[order], r * pairs[kinds, 0] + into * pairs[kinds, 1])
    core *= np.exp(peaks[kinds] - scale)[:, None]
    corners = np.stack([numbers, numbers])
    corners[:, :, j], corners[:, :, i] = ends[kinds].T, pairs[kinds, 0] - ends[kinds].T
    corners = corners.reshape(-1, strings.orbitals)[:, :0:-1]
    target = _within(strings, corners.min(axis=0)[::-1], corners.cumsum(axis=1).max(axis=0)[::-1])
    if target.size * core.shape[1] > most:
        raise TooWideError
    new = np.zeros((target.size, core.shape[1]), core.dtype)
    _spread(real, (i, j), (frame_of(target), ranks_of(target)), numbers, x, core.view(REAL), new.view(REAL))
    norm = max(float(np.linalg.norm(new)), np.finfo(float).tiny)
    target, new = _trimmed(target, new / norm)
    return target, _phased(new, out * boson_occupations(target)[:, j]), scale + math.log(norm)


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
    strings: Strings, core: np.ndarray, matrix: np.ndarray, most: float = math.inf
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
        if step[2][1, 0] != 0 and growth < -_UNSEEN:  # only rotations are left, and nothing for them to turn
            return strings, np.zeros_like(core)
        strings, core, gain = _apply(strings, core, step, most)
        growth += gain
    return strings, core * (size * math.exp(growth + strings.particles * math.log(norm)))
