"""The frames of a grid. Each holds the kinetic energy, so that the spacing does not limit the step."""

import copy
from collections.abc import Sequence
from functools import reduce
from typing import Self

import numpy as np

from hamiltonians.grids import modes
from hamiltonians.grids.terms import GridTerms, linear_form
from hamiltonians.interfaces.one_body import Frame

_LONGEST_CHEAP_AXIS, _LONGEST_DENSE_AXIS = 256, 2048  # grid points
_WORTH_TAKING = 0.7  # the most of the potential's range that a frame may leave, if it is to help
_CONFINING = 15  # kinetic energies: walls higher than this above the state would limit the step
_SAME_PHASE = 1e-11  # across an axis: the rounding between qA and the integral of its derivative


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


class EigenFrame(_GridFrame):
    """Products of the eigenfunctions of T + v along each axis: the trap is exact too, as far as it is a sum
    of such v. Amplitudes have the shape (n, M)."""

    def __init__(self, part: GridTerms, t: float, slices: Sequence[np.ndarray]) -> None:
        from scipy.linalg import eigh  # slow to import, and describing a system does not need it

        super().__init__(part, t, _outer_sum(slices))
        values, self._forward, self._backward = [], [], []
        for d, potential in enumerate(slices):
            matrix = part.motion.matrix(d, self._shift) + np.diag(potential)
            energies, vectors = eigh(matrix, check_finite=False, driver="evd")
            values.append(energies)
            self._forward.append(np.ascontiguousarray(vectors.conj().T))
            self._backward.append(np.ascontiguousarray(vectors))
        self.levels = _outer_sum(values)[:, None]
        self._rates = -1j * self.levels.ravel()

    def encode(self, rows: np.ndarray) -> np.ndarray:
        return _along_axes(self._forward, self._untwisted(rows).T.copy())

    def decode(self, amplitudes: np.ndarray) -> np.ndarray:
        return self._twisted(_along_axes(self._backward, amplitudes).T.copy())

    def rows(self, amplitudes: np.ndarray) -> np.ndarray:
        return amplitudes.T

    def phases(self, t0: float, t1: float) -> np.ndarray:
        return np.exp(self._rates * (t1 - t0))


def _along_axes(matrices: Sequence[np.ndarray], columns: np.ndarray) -> np.ndarray:
    """One matrix along each axis. A real matrix sees complex columns as twice as many real ones."""
    result, before = columns, 1
    for matrix in matrices:
        blocks = result.view(matrix.dtype).reshape(before, len(matrix), -1)
        result = (matrix.dot(blocks[0]) if before == 1 else matrix @ blocks).view(complex)
        before *= len(matrix)
    return result.reshape(len(columns), -1)


def _slices(values: np.ndarray) -> list[np.ndarray]:
    """Functions of one axis each, whose sum agrees with the values on the lines through their minimum."""
    corner = np.unravel_index(values.argmin(), values.shape)
    lines = [np.moveaxis(values, d, -1)[corner[:d] + corner[d + 1 :]] for d in range(values.ndim)]
    return [lines[0], *(line - values.min() for line in lines[1:])]


def _outer_sum(parts: Sequence[np.ndarray]) -> np.ndarray:
    return reduce(np.add.outer, parts).ravel()


def choose_frame(part: GridTerms, orbitals: np.ndarray, t: float) -> Frame:
    """Dense transforms where they cost about as much as an FFT, or a trap's walls would limit the step."""
    grid = part.grid
    if (part.driven_axes() & part.motion.parabolic).any() or max(grid.shape) > _LONGEST_DENSE_AXIS:
        return ModeFrame(part, t)
    potential, lowest = part.potential(t), orbitals[:1]
    slices = _slices(potential.reshape(grid.shape))
    helps = np.ptp(potential - _outer_sum(slices)) <= _WORTH_TAKING * np.ptp(potential)
    height = np.abs(lowest[0]) ** 2 @ potential
    confining = potential.max() - height > _CONFINING * part.kinetic_energies(lowest, t)[0]
    if helps and (confining or max(grid.shape) <= _LONGEST_CHEAP_AXIS):
        return EigenFrame(part, t, slices)
    return ModeFrame(part, t)
