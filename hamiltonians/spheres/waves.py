"""The order of the partial waves in a row, and the ways from there to angles."""

from __future__ import annotations

from functools import cached_property, lru_cache

import numpy as np
from numpy.polynomial.legendre import leggauss

from hamiltonians.spheres.harmonics import cosine_elements, polar_functions

_SPARE_ANGLES = 5  # beyond lmax: a function of z is then exact up to the degree 9
_ROUNDING = 1e-27  # the share of a row that rounding may put in another m


def real_times(matrices: np.ndarray, values: np.ndarray) -> np.ndarray:
    """matrices @ values. A real matrix sees complex columns as twice as many real ones."""
    return (matrices @ np.ascontiguousarray(values).view(float)).view(values.dtype)


class Angles:
    """Gauss-Legendre nodes in cos(theta). Values on them carry the square roots of the weights.

    Attributes:
        polar: P_lm at the nodes, with that factor, as [|m|, l, node].
    """

    def __init__(self, count: int, lmax: int, mmax: int) -> None:
        self.cosines, self.weights = leggauss(count)
        polar = [polar_functions(lmax, m, self.cosines) for m in range(mmax + 1)]
        self.polar = np.array(polar) * np.sqrt(self.weights)

    def values(self, blocks: np.ndarray, ms: np.ndarray) -> np.ndarray:
        """From blocks[..., l, r], which have the magnetic numbers ms[...], to [..., node, r]."""
        return real_times(self.polar[abs(ms)].swapaxes(-1, -2), blocks)

    def blocks(self, values: np.ndarray, ms: np.ndarray) -> np.ndarray:
        """The projection back."""
        return real_times(self.polar[abs(ms)], values)


class Packing:
    """Rows as blocks[row, b, l, r] of one magnetic number each, with zeros for l < |m|.

    Attributes:
        ms: those numbers, [row, b]. A row has one block, or all.
    """

    def __init__(self, waves: Waves, ms: np.ndarray) -> None:
        self.ms, self._waves = ms, waves
        self._places = [
            (row, b, abs(m), waves.slices[m]) for row, numbers in enumerate(ms) for b, m in enumerate(numbers)
        ]
        self.shape = (*ms.shape, waves.lmax + 1, waves.points)

    @cached_property
    def cosine(self) -> np.ndarray:
        """The matrix of cos(theta) in each block, [row, b, l, l']."""
        l = np.arange(self.shape[2])
        raising = cosine_elements(l + 1, self.ms[..., None])[..., None, :] * np.eye(len(l), k=-1)
        return raising + raising.swapaxes(2, 3)

    @cached_property
    def turning(self) -> np.ndarray:
        """With it, d/dz = cosine d/dr + turning / r."""
        l = np.arange(self.shape[2])
        return self.cosine * np.maximum.outer(l, l) * (l - l[:, None])

    def pack(self, rows: np.ndarray) -> np.ndarray:
        blocks, waves = np.zeros(self.shape, rows.dtype), rows.reshape(len(rows), -1, self.shape[-1])
        for row, b, lowest, place in self._places:
            blocks[row, b, lowest:] = waves[row, place]
        return blocks

    def unpack(self, blocks: np.ndarray) -> np.ndarray:
        waves = np.zeros((len(blocks), len(self._waves.l), blocks.shape[-1]), blocks.dtype)
        for row, b, lowest, place in self._places:
            waves[row, place] = blocks[row, b, lowest:]
        return waves.reshape(len(blocks), -1)


class Waves:
    """A row holds the radial coefficients of each (m, l): m = 0, 1, -1, ..., and l from |m| to lmax.

    Attributes:
        l, m: of each partial wave.
        slices: the partial waves of each m.
    """

    def __init__(self, lmax: int, mmax: int, points: int) -> None:
        self.lmax, self.mmax, self.points = lmax, mmax, points
        self.ms = np.array(sorted(range(-mmax, mmax + 1), key=lambda m: (abs(m), -m)))
        ends = np.cumsum([0, *(lmax + 1 - abs(self.ms))])
        self.slices = {m: slice(ends[k], ends[k + 1]) for k, m in enumerate(self.ms.tolist())}
        self.l = np.concatenate([np.arange(abs(m), lmax + 1) for m in self.ms])
        self.m, self._starts = np.repeat(self.ms, np.diff(ends)), ends[:-1]

    @cached_property
    def angles(self) -> Angles:
        """Those for one-body functions."""
        return Angles(self.lmax + _SPARE_ANGLES, self.lmax, self.mmax)

    def packing(self, count: int, ms: np.ndarray | None) -> Packing:
        """That of `count` rows with one magnetic number each, or with None of any rows."""
        return _packing(self, (tuple(self.ms),) * count if ms is None else tuple((m,) for m in ms.tolist()))

    def magnetic_numbers(self, rows: np.ndarray) -> np.ndarray | None:
        """The m of each row, if each has only one but for rounding."""
        if not self.mmax:
            return np.zeros(len(rows), int)
        parts = np.ascontiguousarray(rows).view(float).reshape(len(rows), len(self.l), -1)
        weights = np.add.reduceat(np.vecdot(parts, parts), self._starts, axis=1)
        ordered = np.sort(weights)
        return (
            self.ms[weights.argmax(axis=1)] if (ordered[:, -2] <= _ROUNDING * ordered[:, -1]).all() else None
        )

    def packing_of(self, rows: np.ndarray) -> Packing:
        return self.packing(len(rows), self.magnetic_numbers(rows))

    def times(self, function: np.ndarray, blocks: np.ndarray, packing: Packing) -> np.ndarray:
        """Blocks times a function that is given as [node, r], or as [1, r] if it is spherical."""
        if len(function) == 1:
            return function * blocks
        return self.angles.blocks(function * self.angles.values(blocks, packing.ms), packing.ms)

    def multiply(self, function: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """The same for rows."""
        packing = self.packing_of(rows)
        return packing.unpack(self.times(function, packing.pack(rows), packing))


@lru_cache(maxsize=32)
def _packing(waves: Waves, ms: tuple[tuple[int, ...], ...]) -> Packing:
    return Packing(waves, np.array(ms))
