"""Frames that also hold the terms of a polynomial which are constant in space and time."""

import math

import numpy as np

from hamiltonians.grids.frames import ModeFrame
from hamiltonians.grids.one_body import GridOneBody
from hamiltonians.grids.spinors.polynomial import Polynomial, Term
from hamiltonians.interfaces.one_body import Frame, OneBody


class MixedFrame(Frame):
    """A frame of the scalar part, with the components of each level mixed to diagonalise those terms."""

    def __init__(self, scalar: GridOneBody, extra: Polynomial, rows: np.ndarray, t: float) -> None:
        grid = scalar.grid

        def is_uniform(term: Term) -> bool:
            return len(term.momenta) == len(term.factors) and not set(term.momenta) & set(grid.standing)

        self._scalar, self._shift, self._size = scalar, scalar.shift(t), grid.size
        self._moving = extra.where(lambda term: is_uniform(term) and bool(term.factors))
        self._rest = extra.where(lambda term: not is_uniform(term))
        by_component = rows.reshape(len(rows), -1, grid.size)
        count, fullest = by_component.shape[1], max(by_component[0], key=lambda row: np.vdot(row, row).real)
        lowest = fullest[None] / np.linalg.norm(fullest)
        self._inner = scalar.frame(lowest, t)
        if self._moving.terms and not isinstance(self._inner, ModeFrame):
            # A frame can hold the trap or the momenta, and takes whichever would shorten the steps more.
            if np.ptp(scalar.potential(t)) > self._moving.bound(t, self._shift):
                self._moving, self._rest = (
                    extra.where(lambda _: False),
                    extra.where(lambda term: bool(term.factors)),
                )
            else:
                self._inner = ModeFrame(scalar, t)
        matrices = np.zeros((grid.size if self._moving.terms else 1, count, count), complex)
        for term in extra.where(lambda term: term not in self._rest.terms).terms:
            momenta = math.prod(extra.wavenumbers(d, self._shift) for d in term.momenta)
            matrices += np.reshape(momenta, (-1, 1, 1)) * term.matrix
        diagonal = not (matrices * (1 - np.eye(count))).any()
        values, vectors = (matrices.diagonal(0, 1, 2).real, None) if diagonal else np.linalg.eigh(matrices)
        self._vectors = None if vectors is None else np.ascontiguousarray(vectors.transpose(1, 2, 0))
        self._splittings = values.T
        self.levels = (self._splittings + self._inner.levels.ravel()).reshape(1, -1)
        self.is_whole = self._inner.is_whole and not self._rest.terms and scalar.kinetic_is_constant

    def encode(self, rows: np.ndarray) -> np.ndarray:
        amplitudes = self._inner.rows(self._inner.encode(rows.reshape(-1, self._size)))
        amplitudes = amplitudes.reshape(len(rows), -1, self._size)
        if self._vectors is not None:
            amplitudes = (self._vectors.conj() * amplitudes[:, :, None]).sum(axis=1)
        return np.ascontiguousarray(amplitudes).reshape(rows.shape)

    def decode(self, amplitudes: np.ndarray) -> np.ndarray:
        parts = amplitudes.reshape(len(amplitudes), -1, self._size)
        if self._vectors is not None:
            parts = (self._vectors * parts[:, None]).sum(axis=2)
        parts = np.ascontiguousarray(self._inner.rows(parts.reshape(-1, self._size)))
        return self._inner.decode(parts).reshape(amplitudes.shape)

    def phases(self, t0: float, t1: float) -> np.ndarray:
        return (np.exp(-1j * (t1 - t0) * self._splittings) * self._inner.phases(t0, t1)).ravel()

    def remainder(self, rows: np.ndarray, t: float) -> np.ndarray | None:
        rest, shift = self._inner.remainder(rows.reshape(-1, self._size), t), self._scalar.shift(t)
        parts = [] if rest is None else [rest.reshape(rows.shape)]
        if self._rest.terms:
            parts.append(self._rest.apply(rows, t, shift))
        if self._moving.terms and (shift != self._shift).any():
            parts.append(self._moving.apply(rows, t, shift) - self._moving.apply(rows, t, self._shift))
        return sum(parts[1:], parts[0]) if parts else None


class DenseFrame(Frame):
    """The eigenfunctions of all of h at one time. With spin-orbit coupling, only they hold a trap too."""

    def __init__(self, part: OneBody, size: int, t: float) -> None:
        self._part, self._matrix = part, part.apply(np.eye(size, dtype=complex), t)
        values, vectors = np.linalg.eigh(self._matrix.T)
        self._forward, self._backward = vectors.conj(), np.ascontiguousarray(vectors.T)
        self.levels, self.is_whole = values[None], part.is_constant

    def encode(self, rows: np.ndarray) -> np.ndarray:
        return rows.dot(self._forward)

    def decode(self, amplitudes: np.ndarray) -> np.ndarray:
        return amplitudes.dot(self._backward)

    def phases(self, t0: float, t1: float) -> np.ndarray:
        return np.exp(-1j * (t1 - t0) * self.levels[0])

    def remainder(self, rows: np.ndarray, t: float) -> np.ndarray | None:
        return None if self.is_whole else self._part.apply(rows, t) - rows.dot(self._matrix)
