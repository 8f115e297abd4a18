"""The one-body operator on a sphere as time steps see it."""

from __future__ import annotations

import copy
from typing import Self

import numpy as np
import scipy

from hamiltonians.interfaces.one_body import BandedFrame, Frame
from hamiltonians.spheres.operator import SphereOperator


class LevelFrame(Frame):
    """The eigenfunctions of the static, spherical part of h. Its transforms are dense."""

    def __init__(self, part: SphereOperator) -> None:
        self._part, levels = part, [scipy.linalg.eig_banded(bands, lower=True) for bands in part.real.bands()]
        self._vectors = [levels[l][1] for l in part.waves.l]
        self.levels = np.concatenate([levels[l][0] for l in part.waves.l])[None]

    def encode(self, rows: np.ndarray) -> np.ndarray:
        parts = np.split(rows, len(self._vectors), axis=1)
        return np.hstack([part @ vectors for part, vectors in zip(parts, self._vectors, strict=True)])

    def decode(self, amplitudes: np.ndarray) -> np.ndarray:
        parts = np.split(amplitudes, len(self._vectors), axis=1)
        return np.hstack([part @ vectors.T for part, vectors in zip(parts, self._vectors, strict=True)])

    def phases(self, t0: float, t1: float) -> np.ndarray:
        return np.exp(-1j * (t1 - t0) * self.levels[0])

    def remainder(self, rows: np.ndarray, t: float) -> np.ndarray:
        return self._part.apply(rows, t) - self.decode(self.levels * self.encode(rows))


class SphereFrame(BandedFrame):
    """Amplitudes are blocks[orbital, b, l, r], with a band matrix for each l."""

    def __init__(self, part: SphereOperator, orbitals: np.ndarray) -> None:
        self._part, self._packing = part, part.waves.packing(len(orbitals), None)
        self._outer: np.ndarray | None = None
        self.bands = part.scaled.bands()

    def diagonalised(self) -> LevelFrame:
        return LevelFrame(self._part)

    def screened(self, mean_field: np.ndarray) -> Self:
        other, part = copy.copy(self), self._part
        other.bands = part.scaled.bands(part.scaled_mean_field(mean_field))
        if part.scaled is not part.real and mean_field.any():
            # The interaction acts at the real r. Its tail has to be scaled like that of the nucleus.
            other._outer = part.scaled_mean_field(mean_field) - mean_field[: part.waves.points]
        return other

    def fitted(self, count: int, labels: np.ndarray | None) -> Self:
        other = copy.copy(self)
        other._packing = self._part.waves.packing(count, labels)
        return other

    def encode(self, rows: np.ndarray) -> np.ndarray:
        return self._packing.pack(rows).reshape(len(rows), -1)

    def decode(self, amplitudes: np.ndarray) -> np.ndarray:
        return self._packing.unpack(amplitudes.reshape(self._packing.shape))

    def remainder(self, rows: np.ndarray, t: float) -> np.ndarray:
        packing = self._part.waves.packing_of(rows)
        blocks = packing.pack(rows)
        images = self._part.evolve(blocks, packing, t)
        if self._outer is not None:
            images += self._outer * blocks
        return packing.unpack(images)
