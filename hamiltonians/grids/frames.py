"""The frames of a grid. Each holds the kinetic energy, so that the spacing does not limit the step."""

from collections.abc import Sequence
from functools import reduce
from itertools import pairwise

import numpy as np

from hamiltonians.grids import fourier
from hamiltonians.grids.terms import GridTerms
from hamiltonians.interfaces.one_body import Frame

_LONGEST_CHEAP_AXIS, _LONGEST_DENSE_AXIS = 256, 2048  # grid points
_WORTH_TAKING = 0.7  # the most of the potential's range that a frame may leave, if it is to help
_CONFINING = 15  # kinetic energies: walls higher than this above the state would limit the step


class FourierFrame(Frame):
    """Plane waves: the kinetic energy is exact. Amplitudes have the shape (M, n)."""

    def __init__(self, part: GridTerms, t: float) -> None:
        self._grid, self._part = part.grid, part
        self.levels = part.kinetic(t)[None, :]
        self.is_whole = part.potential_is_constant and not part.potential(t).any()

    def encode(self, rows: np.ndarray) -> np.ndarray:
        return fourier.forward(self._grid, rows)

    def decode(self, amplitudes: np.ndarray) -> np.ndarray:
        return fourier.backward(self._grid, amplitudes)

    def phases(self, t0: float, t1: float) -> np.ndarray:
        return np.exp(-1j * self._part.kinetic_integral(t0, t1))

    def remainder(self, rows: np.ndarray, t: float) -> np.ndarray | None:
        rest = self._part.potential(t) * rows
        return rest + self._part.apply_rotation(rows, t) if self._part.rotation else rest


class EigenFrame(Frame):
    """Products of the eigenfunctions of T + v along each axis: the trap is exact too, as far as it is a sum
    of such v. Amplitudes have the shape (n, M)."""

    def __init__(self, part: GridTerms, t: float, slices: Sequence[np.ndarray]) -> None:
        from scipy.linalg import circulant, eigh  # slow to import, and describing a system needs neither

        self._part, self._potential = part, _outer_sum(slices)
        values, self._forward, self._backward = [], [], []
        for kinetic, potential in zip(_slices(part.kinetic(t).reshape(part.grid.shape)), slices, strict=True):
            column = np.fft.ifft(kinetic).real if part.is_real(t) else np.fft.ifft(kinetic)
            energies, vectors = eigh(circulant(column) + np.diag(potential), check_finite=False, driver="evd")
            values.append(energies)
            self._forward.append(np.ascontiguousarray(vectors.conj().T))
            self._backward.append(np.ascontiguousarray(vectors))
        self.levels = _outer_sum(values)[:, None]
        self._rates = -1j * self.levels.ravel()
        rest = np.abs(part.potential(t) - self._potential).max()
        self.is_whole = part.potential_is_constant and rest <= 1e-15 * np.abs(self._potential).max()

    def encode(self, rows: np.ndarray) -> np.ndarray:
        return _along_axes(self._forward, rows.T.copy())

    def decode(self, amplitudes: np.ndarray) -> np.ndarray:
        return _along_axes(self._backward, amplitudes).T.copy()

    def rows(self, amplitudes: np.ndarray) -> np.ndarray:
        return amplitudes.T

    def phases(self, t0: float, t1: float) -> np.ndarray:
        return np.exp(self._rates * (t1 - t0))

    def remainder(self, rows: np.ndarray, t: float) -> np.ndarray | None:
        rest = None if self.is_whole else (self._part.potential(t) - self._potential) * rows
        if not self._part.rotation:
            return rest
        turned = self._part.apply_rotation(rows, t)
        return turned if rest is None else rest + turned


def _along_axes(matrices: Sequence[np.ndarray], columns: np.ndarray) -> np.ndarray:
    """One matrix along each axis. A real matrix sees complex columns as twice as many real ones."""
    result, before = matrices[0].dot(columns.view(matrices[0].dtype).reshape(len(matrices[0]), -1)), 1
    for previous, matrix in pairwise(matrices):
        before *= len(previous)
        result = matrix @ result.reshape(before, len(matrix), -1)
    return result.reshape(len(columns), -1).view(complex)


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
    if not part.kinetic_is_constant or max(grid.shape) > _LONGEST_DENSE_AXIS:
        return FourierFrame(part, t)
    potential, lowest = part.potential(t), orbitals[:1]
    slices = _slices(potential.reshape(grid.shape))
    helps = np.ptp(potential - _outer_sum(slices)) <= _WORTH_TAKING * np.ptp(potential)
    height = np.abs(lowest[0]) ** 2 @ potential
    confining = potential.max() - height > _CONFINING * part.kinetic_energies(lowest, t)[0]
    if helps and (confining or max(grid.shape) <= _LONGEST_CHEAP_AXIS):
        return EigenFrame(part, t, slices)
    return FourierFrame(part, t)
