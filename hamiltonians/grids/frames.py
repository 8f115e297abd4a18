"""The frames of a grid. Each holds the kinetic energy, so that the spacing does not limit the step."""

import copy
from collections.abc import Sequence
from functools import reduce
from typing import Self

import numpy as np

from hamiltonians.grids import modes
from hamiltonians.grids.terms import GridTerms, linear_form
from hamiltonians.interfaces.one_body import Frame
from hamiltonians.interfaces.sharing import Stretch

_SAME_PHASE = 1e-11  # across an axis: the rounding between qA and the integral of its derivative
_SMALL_MATRIX = 512  # rows


class _GridFrame(Frame):
    """Holds the kinetic energy, and a `potential`.

    Along walls and chains it moves with the phase exp(iqAx), so that a field leaves only -qE.x. What it does
    not follow is left too: a jump of qA within a step, and on a ring of sites all change of qA.
    """

    def __init__(self, part: GridTerms, t: float, potential: np.ndarray | float) -> None:
        self._part, self._potential, self._shift = part, potential, part.shift(t)
        self._carried, self._twist = self._shift, part.motion.twist(self._shift)
        self._inexact = part.driven_axes() & ~part.motion.parabolic
        self._moving = self._inexact & [axis.standing for axis in part.grid.axes]
        self._lengths = self._inexact * [axis.length for axis in part.grid.axes]
        self._lags, self._moves, self._in_motion = self._inexact.any(), self._moving.any(), False
        rest = np.abs(part.potential(t) - potential).max()
        self.is_whole = (
            part.potential_is_constant and not self._lags and rest <= 1e-15 * np.abs(potential).max()
        )

    def moved(self, t0: float, t: float) -> Self:
        if not self._moves:
            return self
        part, frame = self._part, copy.copy(self)
        frame._carried = np.where(self._moving, part.shift(t0) + part.drift(t0, t), self._shift)
        frame._twist, frame._in_motion = part.motion.twist(frame._carried), True
        return frame

    def _untwisted(self, rows: np.ndarray) -> np.ndarray:
        return rows if self._twist is None else self._twist.conj() * rows

    def _twisted(self, rows: np.ndarray) -> np.ndarray:
        return rows if self._twist is None else self._twist * rows

    def remainder(self, rows: np.ndarray, t: float) -> np.ndarray | None:
        part, terms = self._part, []
        if not self.is_whole:
            potential = part.potential(t) - self._potential
            if self._in_motion:
                potential += linear_form(self._moving * part.shift_rate(t), part.grid.coordinates)
            terms.append(potential * rows)
        if part.rotation:
            terms.append(part.apply_rotation(rows, t))
        if self._lags:
            now = part.shift(t)
            behind = self._inexact * (now - self._carried)
            if np.abs(behind).dot(self._lengths) > _SAME_PHASE:
                terms.append(part.motion.apply(rows, now) - part.motion.apply(rows, now - behind))
        return reduce(np.add, terms) if terms else None


class ModeFrame(_GridFrame):
    """Plane waves and sines: the kinetic energy is exact. Amplitudes have the shape (M, n)."""

    def __init__(self, part: GridTerms, t: float) -> None:
        super().__init__(part, t, 0.0)
        self.levels = part.kinetic(t)[None, :]

    def encode(self, rows: np.ndarray) -> np.ndarray:
        return modes.forward(self._part.grid, self._untwisted(rows))

    def decode(self, amplitudes: np.ndarray) -> np.ndarray:
        return self._twisted(modes.backward(self._part.grid, amplitudes))

    def phases(self, t0: float, t1: float) -> np.ndarray:
        return np.exp(-1j * self._part.kinetic_integral(t0, t1, self._shift))


class SplitFrame(ModeFrame):
    """Modes that move with exp(-i walls (t - t0)), for the high `walls` of a trap, as in a split step.

    That leaves T - exp(-i walls (t - t0)) T exp(i walls (t - t0)), which goes with the slope of the walls
    times the step, and not with their height. Nothing is neglected.
    """

    def __init__(self, part: GridTerms, t: float, walls: np.ndarray) -> None:
        super().__init__(part, t)
        self._walls, self._turn = walls, np.ones(len(walls))

    def moved(self, t0: float, t: float) -> Self:
        frame = copy.copy(super().moved(t0, t))
        frame._potential, frame._turn = self._walls, np.exp(-1j * (t - t0) * self._walls)
        return frame

    def encode(self, rows: np.ndarray) -> np.ndarray:
        return super().encode(self._turn.conj() * rows)

    def decode(self, amplitudes: np.ndarray) -> np.ndarray:
        return self._turn * super().decode(amplitudes)

    def remainder(self, rows: np.ndarray, t: float) -> np.ndarray | None:
        rest, part = super().remainder(rows, t), self._part
        followed = np.where(self._inexact, self._carried, part.shift(t))
        plain, turned = np.split(part.motion.apply(np.vstack([rows, self._turn.conj() * rows]), followed), 2)
        return rest + plain - self._turn * turned


class EigenFrame(_GridFrame):
    """Products of the eigenfunctions of T + v along each axis: the trap is exact too, as far as it is a sum
    of such v. Amplitudes have the shape (n, M)."""

    def __init__(self, part: GridTerms, t: float, slices: Sequence[np.ndarray]) -> None:
        from scipy.linalg import eigh  # slow to import, and describing a system does not need it

        super().__init__(part, t, outer_sum(slices))
        values, self._forward, self._backward = [], [], []
        for d, potential in enumerate(slices):
            matrix = part.motion.matrix(d, self._shift) + np.diag(potential)
            energies, vectors = eigh(matrix, check_finite=False, driver="evd")
            values.append(energies)
            self._forward.append(np.ascontiguousarray(vectors.conj().T))
            self._backward.append(np.ascontiguousarray(vectors))
        self.levels = outer_sum(values)[:, None]
        self._rates = [-1j * energies for energies in values]
        plain = part.kinetic_is_constant and part.is_real(t) and self._forward[0].dtype.kind == "f"
        if plain and len(slices) == 1 and len(self.levels) <= _SMALL_MATRIX:
            self.eigenfunctions = self._forward[0]

    def encode(self, rows: np.ndarray) -> np.ndarray:
        if (slab := self._slab()) is None:
            return _along_axes(self._forward, self._untwisted(rows).T.copy())
        first, *others = self._forward
        blocks = (
            np.ascontiguousarray(self._untwisted(rows)).view(first.dtype).reshape(len(rows), len(first), -1)
        )
        columns = (first[slab.share] @ blocks).view(complex).reshape(len(rows), -1).T.copy()
        amplitudes = np.empty(rows.shape[::-1], complex)
        amplitudes[slab.own] = _along_axes(others, columns, slab.count)
        slab.team.complete(amplitudes.reshape(len(first), -1))
        return amplitudes

    def decode(self, amplitudes: np.ndarray) -> np.ndarray:
        if (slab := self._slab()) is None:
            return self._twisted(_along_axes(self._backward, amplitudes).T.copy())
        first, *others = self._backward
        blocks = first[slab.share].dot(amplitudes.view(first.dtype).reshape(len(first), -1))
        columns = blocks.view(complex).reshape(slab.size, -1)
        return self._twisted(slab.joined(_along_axes(others, columns, slab.count).T))

    def _slab(self) -> Stretch | None:
        """The share of the first axis that this process makes. Having all the input, it needs no other."""
        if len(self._forward) == 1:
            return None
        return Stretch.of(len(self.levels), len(self.levels) // len(self._forward[0]))

    def rows(self, amplitudes: np.ndarray) -> np.ndarray:
        return amplitudes.T

    def phases(self, t0: float, t1: float) -> np.ndarray:
        first, *others = (np.exp(rates * (t1 - t0)) for rates in self._rates)
        return reduce(np.multiply.outer, others, first).ravel() if others else first


def _along_axes(matrices: Sequence[np.ndarray], columns: np.ndarray, before: int = 1) -> np.ndarray:
    """One matrix along each axis, after a first one of so many points, which is left alone.

    A real matrix sees complex columns as twice as many real ones.
    """
    if len(matrices) == before == 1:
        return matrices[0].dot(columns.view(matrices[0].dtype)).view(complex)
    result = columns
    for matrix in matrices:
        blocks = result.view(matrix.dtype).reshape(before, len(matrix), -1)
        result = (matrix.dot(blocks[0]) if before == 1 else matrix @ blocks).view(complex)
        before *= len(matrix)
    return result.reshape(len(columns), -1)


def outer_sum(parts: Sequence[np.ndarray]) -> np.ndarray:
    return reduce(np.add.outer, parts).ravel()
