"""Several equal `LawsonStep`s in one compiled call, for systems so small that calls outweigh their work.

That is one kind of particle with a constant pointwise interaction, in a frame with `eigenfunctions`. The
equations are those of `motion`, from the same kernels. All steps share the interaction picture of the first,
so the slope at the end of one begins the next.
"""

from __future__ import annotations

import math
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hamiltonians.interfaces.one_body import Frame
from hamiltonians.interfaces.pairs import PointwisePairs
from mctdh_sym.fock import single_term
from mctdh_sym.fock.few_rows import product, symmetric_product
from mctdh_sym.fock.jit import kernel
from mctdh_sym.fock.single_term import SingleTerm, Viewed, viewed
from mctdh_sym.mean_fields.pointwise import act_packed, pack_weights, pair_rows, unpack_integrals
from mctdh_sym.solvers.dynamics import lawson
from mctdh_sym.solvers.dynamics.kernels import add_mean_field, subtract_mean
from mctdh_sym.solvers.dynamics.motion import Motion
from mctdh_sym.solvers.system import System
from mctdh_sym.solvers.tangent import drive_orbitals
from mctdh_sym.state import State

_SLACK = 0.15  # of the error allowed: below it a step could be a third longer, and the stride ends
_MOST_ENTRIES = 2**16  # in the vectors of a stride, which holds seven times as many in its slopes

# The weights of the stages, of the step, and of its two estimates.
_WEIGHTS = np.array([np.pad(row, (0, 8 - len(row))) for row in [*lawson.STAGES, *lawson.ESTIMATORS]])
_NODES = np.array([*lawson.NODES[:6], 1.0, 1.0])

# The eigenfunctions as rows and as columns, W, the weights of J and K, and the floor on occupations.
Model = tuple[np.ndarray, np.ndarray, np.ndarray, float, float, float]


@dataclass(frozen=True)
class SmallSystem:
    """What all strides of a stage share. `coupling` is W(x, y), or one row W(x, x) for a contact."""

    frame: Frame
    functions: tuple[np.ndarray, np.ndarray]
    coupling: np.ndarray

    @classmethod
    def of(cls, system: System, frames: Sequence[Frame]) -> SmallSystem | None:
        """None for a system that takes no strides."""
        kind, operator, functions = system.species[0], system.pairs.get((0, 0)), frames[0].eigenfunctions
        if len(frames) > 1 or functions is None or kind.closed or system.cavity:
            return None
        if system.counted or system.one_body[0].absorbs:
            return None
        if not isinstance(operator, PointwisePairs) or not operator.is_constant:
            return None
        coupling = operator.fields(np.eye(len(functions)), 0.0)
        if np.count_nonzero(coupling) == np.count_nonzero(coupling.diagonal()):
            coupling = coupling.diagonal()[None]
        return cls(frames[0], (functions, functions.T.copy()), coupling.copy())


@kernel
def _slope(
    model: Model,
    term: SingleTerm,
    phases: np.ndarray,
    potential: np.ndarray,
    y: np.ndarray,
    core: Viewed,
    image: Viewed,
    out: np.ndarray,
) -> np.ndarray:
    """`Motion.derivative`, where `core` is a view of y and `image` is room for one. Returns rho1."""
    functions, columns, coupling, direct, exchange, floor = model
    n, first = len(phases), len(y) - 2 - len(core[0])
    m = first // n
    parts, rows = np.empty((2 * m, n)), np.empty((m, n), np.complex128)  # real parts, then imaginary ones
    for i in range(m):
        for level in range(n):
            value = y[level * m + i] * phases[level]
            parts[i, level], parts[m + i, level] = value.real, value.imag
    parts = product(parts, functions)
    for i in range(m):
        for x in range(n):
            rows[i, x] = complex(parts[i, x], parts[m + i, x])

    pairs = pair_rows(rows)
    fields = np.dot(pairs, coupling) if len(coupling) > 1 else np.empty_like(pairs)
    for a in range(0 if len(coupling) > 1 else m * m):
        for x in range(n):
            fields[a, x] = coupling[0, x] * pairs[a, x]
    g = unpack_integrals(symmetric_product(pairs, fields), m, m)
    holes = single_term.pair_holes(term, core)
    rho, rho2 = single_term.densities(term, holes, m)
    drive, gauge = act_packed(np.dot(pack_weights(rho2), fields), rows), np.zeros_like(rho)
    add_mean_field(gauge, g, rho, rho, direct, exchange)
    energy = 0.0
    for i in range(m):
        for j in range(m):
            for x in range(len(potential)):
                energy += potential[x] * (rows[i, x].conjugate() * rho[i, j] * rows[j, x]).real
    subtract_mean(gauge, energy, rho)
    drive_orbitals(rows, drive, rho, floor, gauge, np.zeros_like(rho))

    for i in range(m):
        for x in range(len(potential)):
            drive[i, x] += potential[x] * rows[i, x]
        for x in range(n):
            parts[i, x], parts[m + i, x] = drive[i, x].real, drive[i, x].imag
        for j in range(m):
            gauge[i, j] = -gauge[i, j]
    parts = product(parts, columns)
    for i in range(m):
        for level in range(n):
            out[level * m + i] = complex(parts[i, level], parts[m + i, level]) * phases[level].conjugate()
    single_term.apply(term, gauge, g, holes, image)
    mean = np.vdot(core[0], image[0]) * (1 / np.vdot(core[0], core[0]).real)
    for c in range(len(core[0])):
        out[first + c] = image[0][c] - mean * core[0][c]
    out[len(y) - 2], out[len(y) - 1] = 0.0, 1j * mean
    return rho


@kernel
def _combine(weights: np.ndarray, slopes: np.ndarray, h: float, start: np.ndarray, out: np.ndarray) -> None:
    """out <- start - i h weights . slopes, for the real view of the slopes."""
    total = np.dot(weights, slopes[: len(weights)])
    for c in range(len(out)):
        out[c] = start[c] + complex(h * total[2 * c + 1], -h * total[2 * c])


@kernel
def _length(
    y: np.ndarray, rho: np.ndarray, gains: np.ndarray, sign: int, levels: int, change: np.ndarray
) -> float:
    """`Motion.length`."""
    m = len(rho)
    rest, moved = change[levels * m :], change[: levels * m].reshape(levels, m)
    square, overlaps = np.vdot(rest, rest).real, np.dot(np.conj(moved).T, moved)
    inside = np.dot(moved.T, np.conj(y[: levels * m].reshape(levels, m)))
    for i in range(m):
        for j in range(m):
            square += ((rho[i, j] + gains[i, j]) * overlaps[i, j]).real
    if sign > 0:
        square += np.vdot(np.dot(inside, rho).ravel(), np.dot(rho, inside).ravel()).real
    return math.sqrt(abs(square))


@kernel
def _stride(
    model: Model,
    term: SingleTerm,
    weights: np.ndarray,
    gains: np.ndarray,
    phases: np.ndarray,
    potentials: np.ndarray,
    h: float,
    wanted: tuple[float, float],
    work: tuple[np.ndarray, Viewed, Viewed],
    vectors: np.ndarray,
    slopes: Viewed,
    errors: np.ndarray,
) -> int:
    """Step from vectors[0] on, up to the first error that asks for another length. Returns the steps taken.

    `phases` are those at the stages of the first step. Step j has slopes and potentials 7 j to 7 j + 7.
    """
    y, core, image = work
    past, now, nothing = phases[0].copy(), np.empty_like(phases[0]), np.zeros_like(y)
    for j in range(len(errors)):
        own, rho = slopes[1][7 * j :], gains
        for k in range(1 if j else 0, 8):
            _combine(weights[k, : max(k, 1)], own, h, vectors[j], y)
            for level in range(len(now)):
                now[level] = past[level] * phases[k, level]
            rho = _slope(model, term, now, potentials[7 * j + k], y, core, image, slopes[0][7 * j + k])
        for c in range(len(y)):
            vectors[j + 1, c] = y[c]
        past = now.copy()
        late = np.vdot(own[6], own[6]) > lawson.STEEP_RISE**2 * np.vdot(own[5], own[5])
        for k in range(8, 10 if late else 9):
            _combine(weights[k], own, h, nothing, y)
            error = _length(vectors[j + 1], rho, gains, term[1], len(now), y)
            errors[j] = error if k == 8 or error > errors[j] else errors[j]
        if not wanted[0] <= errors[j] <= wanted[1]:
            return j + 1
    return len(errors)


class Stride:
    """Steps through equally spaced `times`, as far as their errors are about what is `allowed`.

    Attributes:
        times: those that it reached, with the first.
        error: the largest. Only that of the last step can be too large.
    """

    order = 5

    def __init__(
        self,
        small: SmallSystem,
        term: SingleTerm,
        motion: Motion,
        times: list[float],
        allowed: float,
        limited: bool = False,
    ) -> None:
        """`limited` says that the steps could not be longer, however small their errors."""
        frame, t0, size = small.frame, times[0], len(motion.start)
        count = min(len(times) - 1, max(_MOST_ENTRIES // size, 1))
        times = times[: count + 1]
        self._motion, self._h = motion, (times[-1] - t0) / count
        phases = np.exp(np.multiply.outer(-1j * self._h * _NODES, frame.levels.ravel()))
        potentials = np.empty((7 * count + 1, 0 if frame.is_whole else phases.shape[1]))
        if not frame.is_whole:
            inset, ones = lawson.inset(t0, times[-1]), np.ones(phases.shape[1])
            stages = np.append(t0, np.add.outer(times[:-1], self._h * _NODES[1:]))
            potentials[:] = [frame.remainder(ones, t) for t in stages.clip(t0 + inset, times[-1] - inset)]
        self._vectors = np.empty((count + 1, size), complex)
        self._slopes = np.empty((7 * count + 1, size), complex)
        self._slopes[0] = 0  # the first stage reads it, with a weight of 0
        self._vectors[0], y, errors = motion.start, np.empty(size, complex), np.empty(count)
        work = y, viewed(y[motion.core_place]), viewed(np.empty(motion.space.size, complex))
        model = *small.functions, small.coupling, *motion.field_weights[0], motion.floor**2
        gains = np.ascontiguousarray(motion.gains[0])
        taken = _stride(
            model,
            term,
            _WEIGHTS,
            gains,
            phases,
            potentials,
            self._h,
            (0.0 if limited else _SLACK * allowed, allowed),
            work,
            self._vectors,
            viewed(self._slopes),
            errors,
        )
        self.times, self.error = times[: taken + 1], float(errors[:taken].max())

    def envelope(self, t: float) -> np.ndarray:
        """The largest size of each amplitude of the normalised core, in the steps up to t."""
        cores = self._vectors[1 : bisect_left(self.times, t) + 1, self._motion.core_place]
        return np.abs(cores).max(axis=0)

    def state(self, t: float) -> State:
        """The state at any time within the steps."""
        j = bisect_left(self.times, t, 1)
        y = self._vectors[j]
        if t < self.times[j]:
            weights = lawson.weights_at((t - self.times[j - 1]) / self._h)
            y = self._vectors[j - 1] - 1j * self._h * weights.dot(self._slopes[7 * j - 7 : 7 * j + 1])
        return self._motion.state(t, y, self._motion.densities(y))
