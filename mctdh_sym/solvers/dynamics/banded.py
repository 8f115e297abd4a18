"""Many complex symmetric band systems at once, by L D L^T.

The systems lie side by side in the last index, with real and imaginary parts apart, so that each operation
is one vector instruction for several of them. There is no pivoting: the matrices here have a definite
real part.
"""

from __future__ import annotations

import numpy as np

from mctdh_sym.fock.jit import kernel


@kernel
def _factorize(bands: np.ndarray, reach: np.ndarray, shifts: np.ndarray, scale: complex) -> np.ndarray:
    """f[i, 0] is 1/D_i, and f[i, k] is L[i + k, i]."""
    blocks, width, size = bands.shape
    lanes = len(shifts) * blocks
    f, kept = np.empty((size, width, 2, lanes)), np.empty((2, lanes))
    for i in range(size):
        for k in range(reach[i] + 1):
            for p in range(len(shifts)):
                for b in range(blocks):
                    entry = scale * bands[b, k, i] + (shifts[p] if k == 0 else 0.0)
                    f[i, k, 0, p * blocks + b], f[i, k, 1, p * blocks + b] = entry.real, entry.imag
    for i in range(size):
        for n in range(lanes):
            u, v = f[i, 0, 0, n], f[i, 0, 1, n]
            f[i, 0, 0, n], f[i, 0, 1, n] = u / (u * u + v * v), -v / (u * u + v * v)
        for k in range(reach[i], 0, -1):
            for n in range(lanes):
                u, v, c, d = f[i, k, 0, n], f[i, k, 1, n], f[i, 0, 0, n], f[i, 0, 1, n]
                kept[0, n], kept[1, n] = u, v
                f[i, k, 0, n], f[i, k, 1, n] = u * c - v * d, u * d + v * c
            for j in range(k, reach[i] + 1):
                for n in range(lanes):
                    u, v, c, d = kept[0, n], kept[1, n], f[i, j, 0, n], f[i, j, 1, n]
                    f[i + k, j - k, 0, n] -= u * c - v * d
                    f[i + k, j - k, 1, n] -= u * d + v * c
    return f


@kernel
def _solve(f: np.ndarray, reach: np.ndarray, rows: np.ndarray, blocks: int, start: int, stop: int) -> None:
    size, lanes = len(f), f.shape[3]
    x, own = np.empty((size, 2, lanes)), np.empty((2, lanes))
    for first in range(start, stop, blocks * size):
        for n in range(lanes):
            row = rows[n // blocks, first + n % blocks * size :]
            for i in range(size):
                x[i, 0, n], x[i, 1, n] = row[i].real, row[i].imag
        for i in range(size):
            for n in range(lanes):
                own[0, n], own[1, n] = x[i, 0, n], x[i, 1, n]
            for k in range(1, reach[i] + 1):
                for n in range(lanes):
                    u, v, c, d = own[0, n], own[1, n], f[i, k, 0, n], f[i, k, 1, n]
                    x[i + k, 0, n] -= u * c - v * d
                    x[i + k, 1, n] -= u * d + v * c
        for i in range(size - 1, -1, -1):
            for n in range(lanes):
                u, v, c, d = x[i, 0, n], x[i, 1, n], f[i, 0, 0, n], f[i, 0, 1, n]
                own[0, n], own[1, n] = u * c - v * d, u * d + v * c
            for k in range(1, reach[i] + 1):
                for n in range(lanes):
                    u, v, c, d = x[i + k, 0, n], x[i + k, 1, n], f[i, k, 0, n], f[i, k, 1, n]
                    own[0, n] -= u * c - v * d
                    own[1, n] -= u * d + v * c
            for n in range(lanes):
                x[i, 0, n], x[i, 1, n] = own[0, n], own[1, n]
        for n in range(lanes):
            row = rows[n // blocks, first + n % blocks * size :]
            for i in range(size):
                row[i] = complex(x[i, 0, n], x[i, 1, n])


class Resolvents:
    """(shifts[p] + scale A_b)^-1 for each shift and matrix, given bands[b, k, i] = A_b[i + k, i]."""

    def __init__(self, bands: np.ndarray, shifts: np.ndarray, scale: complex) -> None:
        last = (np.arange(bands.shape[1])[:, None] * bands.any(axis=0)).max(axis=0) + np.arange(
            bands.shape[2]
        )
        self._reach, self._blocks = np.maximum.accumulate(last) - np.arange(len(last)), len(bands)
        self._factors = _factorize(bands, self._reach, shifts, complex(scale))

    def solve(self, rows: np.ndarray, place: slice) -> None:
        """In place, on rows[p, place] that each hold any number of arrays [b, i]."""
        _solve(self._factors, self._reach, rows, self._blocks, place.start, place.stop)
