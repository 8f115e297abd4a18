"""A linear map of the orbitals, applied to every particle of a core axis, two orbitals at a time.

Only one of the steps moves bosons out of orbital 0, and those after it leave that orbital alone. Cutting
the depletion after each step is therefore the exact projection, and nothing larger than the cut is formed.
"""

import numpy as np

from mctdh_sym.fock.arrays import COMPLEX, REAL
from mctdh_sym.fock.indexing import rank_table
from mctdh_sym.fock.jit import kernel
from mctdh_sym.fock.sector import Strings
from mctdh_sym.fock.two_orbital import NEGLIGIBLE, factor, rotation_block, triangular_block

BATCH = 64  # vectors that one matrix product mixes
uint = np.uintp  # every signed index is tested for wrapping around


@kernel
def _run_starts(ranks: np.ndarray, first: int, floor: int, starts: np.ndarray, lowest: np.ndarray) -> int:
    """List what digits first, ... >= floor add to the index, and digit `first`; return the count."""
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
def _phase(value: complex) -> complex:
    return value * (1 / abs(value)) if abs(value) > NEGLIGIBLE else 1 + 0j


@kernel
def _raised(phase: complex, count: int) -> complex:
    power = 1 + 0j
    while count > 0:
        if count & 1:
            power *= phase
        phase, count = _phase(phase * phase), count >> 1
    return power


@kernel
def _mix(
    block: np.ndarray,
    phases: np.ndarray,
    places: np.ndarray,
    count: np.intp,  # not a literal, for which numba would compile a second version
    parts: int,
    core: np.ndarray,
    work: np.ndarray,
) -> None:
    """Multiply the vectors core[places[:, v]], v < count, by diag(phases[1]) block diag(phases[0])."""
    size, width = len(block), parts * count
    old = work[: size * width].reshape(size, width)
    new = work[size * width : 2 * size * width].reshape(size, width)
    for a in range(size):
        x, y = phases[0, a].real, phases[0, a].imag
        for v in range(uint(count)):
            place = places[a, v]
            if parts == 1:
                old[a, v] = x * core[place]
            else:
                real, imag = core[place], core[place + uint(1)]
                old[a, v], old[a, uint(count) + v] = x * real - y * imag, x * imag + y * real
    np.dot(block, old, new)
    for a in range(size):
        x, y = phases[1, a].real, phases[1, a].imag
        for v in range(uint(count)):
            place = places[a, v]
            if parts == 1:
                core[place] = x * new[a, v]
            else:
                real, imag = new[a, v], new[a, uint(count) + v]
                core[place], core[place + uint(1)] = x * real - y * imag, x * imag + y * real


@kernel
def _boson_step(
    ranks: np.ndarray, particles: int, i: int, step: np.ndarray, inner: int, parts: int, core: np.ndarray
) -> None:
    """Apply a step on orbitals i and i + 1, in place, to the flat real view of a core (outer, D, inner).

    The step changes digit k alone. With the n bosons that the two orbitals share and the higher digits
    fixed, the lower digits form contiguous runs, which one block mixes.
    """
    length, top = len(ranks) - 1, ranks.shape[1] - 3
    k, stride = length - 1 - i, inner * parts
    most = ranks[i - 1, top + 1] if i > 0 else 1
    starts, lowest = np.empty(most, np.int64), np.empty(most, np.int64)
    entries, roots, work = np.empty((top + 1) ** 2), np.empty(top + 1), np.empty(4 * BATCH * (top + 1))
    places, phases = np.empty((top + 1, BATCH), np.uintp), np.empty((2, top + 1), np.complex128)

    r, b, c, d = step[0, 0], step[0, 1], step[1, 0], step[1, 1]
    # step = lead diag(1, out) (real step) diag(1, into), with the phases lead, out and into
    lead = _phase(r)
    into = _phase(c).conjugate() if c != 0 else _phase(b) * lead.conjugate()
    out = into.conjugate() * (1 if c != 0 else _phase(d) * lead.conjugate())
    r, b, c, d = (
        max(abs(r), NEGLIGIBLE),
        abs(b) * (abs(b) > NEGLIGIBLE),
        abs(c),
        abs(d) * (abs(d) > NEGLIGIBLE),
    )
    fewest = 1 if i > 0 else max(particles - (top if k > 0 else 0), 1)
    phase = _raised(lead, fewest - 1)
    for n in range(fewest, (top if i > 0 else particles) + 1):
        phase *= lead
        size = n + 1 if i > 0 else top - (particles - n) + 1
        block = entries[: size * size].reshape(size, size)
        for a in range(size):
            roots[a] = np.sqrt((a + 1.0) * (n - a))
            phases[0, a] = phases[0, a - 1] * into if a else 1
            phases[1, a] = phases[1, a - 1] * out if a else phase
        if c != 0:
            rotation_block(r, c, n, roots, block)
        else:
            triangular_block(r, b, d, n, roots, block)
        count = 0
        for run in range(_run_starts(ranks, k + 1, n, starts, lowest)):
            beyond = (lowest[run] if i > 0 else particles) - n
            if k == 0 and beyond > 0:
                continue
            first, last = (ranks[k - 1, beyond], ranks[k - 1, beyond + 1]) if k > 0 else (0, 1)
            for outer in range(0, len(core), ranks[length - 1, top + 1] * stride):
                start, left = outer + (starts[run] + first) * stride, (last - first) * inner
                while left:
                    taken = min(left, BATCH - count)
                    for a in range(size):
                        place = start + ranks[k, beyond + a] * stride
                        for v in range(taken):
                            places[a, uint(count + v)] = place + parts * v
                    start, left, count = start + parts * taken, left - taken, count + taken
                    if count == BATCH:
                        _mix(block, phases, places, np.intp(count), parts, core, work)
                        count = 0
        if count:
            _mix(block, phases, places, np.intp(count), parts, core, work)


@kernel
def _fermion_steps(ranks: np.ndarray, places: np.ndarray, steps: np.ndarray, core: np.ndarray) -> None:
    """Apply the steps in place to a core (outer, D * inner); between neighbours a fermion meets no sign."""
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
                            here, there = uint(x), uint(x + width)
                            if n == 2:
                                core[outer, here] *= r * d - b * c
                            else:
                                low, high = core[outer, here], core[outer, there]
                                core[outer, here], core[outer, there] = r * low + b * high, c * low + d * high


def steps_of(matrix: np.ndarray, particles: int) -> tuple[float, np.ndarray, np.ndarray]:
    """The norm of a matrix, and the `factor`s of the rest. A real matrix gives real steps."""
    if not np.isfinite(matrix).all():
        raise ValueError("the matrix is not finite")
    norm = np.linalg.svd(matrix, compute_uv=False)[0]
    if norm > 1 and particles * np.log10(norm) > 100:
        raise ValueError(f"a matrix of norm {norm:.3g} is too large to apply to {particles} particles")
    places = np.full(len(matrix) * (len(matrix) - 1), -1)
    steps = np.zeros((len(places), 2, 2), COMPLEX)
    if len(places) and norm:
        factor(np.asarray(matrix / norm, COMPLEX), places, steps)
    return norm, places, steps


def transform_axes(core: np.ndarray, axes: dict[int, Strings], matrix: np.ndarray) -> None:
    """Apply a square matrix, in place, to every particle on the given axes of a core of the same dtype."""
    particles, orbitals = sum(strings.particles for strings in axes.values()), len(matrix)
    if particles == 0 or (matrix[0, 0] == 1 and np.array_equal(matrix, np.eye(orbitals))):
        return
    norm, places, steps = steps_of(matrix, particles)
    if orbitals == 1 or norm == 0:
        core *= matrix[0, 0] ** particles
        return
    parts = core.itemsize // REAL.itemsize
    for axis, strings in axes.items():
        ranks, inner = rank_table(strings), core[(0,) * axis].size // strings.size
        if strings.particles == 1 and strings.size == orbitals:  # its configurations are the orbitals
            along = core.swapaxes(axis, -1)
            along[...] = along.reshape(-1, orbitals).dot(matrix.T / norm).reshape(along.shape)
        elif strings.sign > 0:
            flat = core.ravel().view(REAL)
            for i, step in zip(places.tolist(), steps, strict=True):
                if i >= 0:
                    _boson_step(ranks, particles, i, step, inner, parts, flat)
        elif strings.particles:
            view = core.reshape(-1, strings.size * inner)
            _fermion_steps(ranks, places, steps if parts == 2 else steps.real.copy(), view)
    core *= norm**particles
