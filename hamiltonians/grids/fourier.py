"""Unitary Fourier transforms of rows of grid functions, on cached FFTW plans.

Plans are estimated, never measured: a measured plan, and with it the round-off, differs from run to run.
"""

import functools
import math
import threading
from typing import Any

import numpy as np

from hamiltonians.errors import whole_number
from hamiltonians.grids.grid import Grid
from hamiltonians.interfaces.sharing import by_rows, team_for

_BATCH_POINTS = 2**15  # rows are transformed together while they fit in the cache
_THREADED_POINTS = 2**15  # below this, waking a thread costs more than it saves
_threads = 1

Axes = tuple[int, ...] | None  # those along which to transform; None for all


def set_threads(count: int) -> None:
    """Use up to `count` threads for large transforms."""
    global _threads
    _threads = whole_number(count, "threads", 1)


def threads_for(points: int) -> int:
    """How many threads a transform of so many points should use."""
    return _threads if points >= _THREADED_POINTS else 1


def quick_length(least: int) -> int:
    """The shortest length from `least` on that FFTW transforms about as quickly as a power of 2."""
    return min(odd << max(((least - 1) // odd).bit_length(), 1) for odd in (1, 3, 5, 9, 15, 25))


def buffer(shape: tuple[int, ...], dtype: type = complex) -> np.ndarray:
    """Aligned zeros with gaps between the lines, since strides that are powers of 2 collide in the cache."""
    import pyfftw

    if len(shape) < 3:
        return pyfftw.zeros_aligned(shape, dtype)
    gaps = (0,) * (len(shape) - 2) + (int(len(shape) > 3), 4)
    return pyfftw.zeros_aligned(tuple(np.add(shape, gaps)), dtype)[tuple(map(slice, shape))]


def plan(source: np.ndarray, target: np.ndarray, axes: list[int], direction: str, threads: int = 1) -> Any:
    """An FFTW plan between two buffers. Its `execute` does not normalise."""
    import pyfftw

    return pyfftw.FFTW(source, target, axes, f"FFTW_{direction}", ("FFTW_ESTIMATE",), threads)


class _Transforms:
    """In-place transforms of a buffer of `rows` grid functions along some of their axes, or all."""

    def __init__(self, rows: int, shape: tuple[int, ...], along: Axes, threads: int) -> None:
        axes = [d + 1 for d in (range(len(shape)) if along is None else along)]
        self.buffer = buffer((rows, *shape))
        self.forward = plan(self.buffer, self.buffer, axes, "FORWARD", threads)
        self.backward = plan(self.buffer, self.buffer, axes, "BACKWARD", threads)
        self.scale = math.prod(self.buffer.shape[axis] for axis in axes) ** -0.5
        self.lock = threading.Lock()  # FFTW runs without the GIL, and the buffer is shared


_transforms = functools.lru_cache(maxsize=48)(_Transforms)


def _transform(
    grid: Grid,
    rows: np.ndarray,
    before: bool,
    factor: np.ndarray | None,
    after: bool,
    axes: Axes,
) -> np.ndarray:
    """Forward if `before`, times `factor`, backward if `after`."""
    if rows.shape[-1] != grid.size:
        raise ValueError(f"expected rows of {grid.size} points, got shape {rows.shape}")
    if team_for(grid.size) and rows.size > grid.size:
        flat = rows.reshape(-1, grid.size)
        return by_rows(lambda own: _transform(grid, own, before, factor, after, axes), flat).reshape(
            rows.shape
        )
    source = rows.reshape(-1, *grid.shape)
    result = np.empty(source.shape, complex)
    batch = _BATCH_POINTS // grid.size or 1
    for start in range(0, len(source), batch):
        block = source[start : start + batch]
        work = _transforms(len(block), grid.shape, axes, threads_for(grid.size))
        with work.lock:
            work.buffer[...] = block
            if before:
                work.forward.execute()
            if factor is not None:
                work.buffer *= factor.reshape(grid.shape)
            if after:
                work.backward.execute()
            np.multiply(work.buffer, work.scale ** (before + after), out=result[start : start + batch])
    return result.reshape(rows.shape)


def forward(grid: Grid, rows: np.ndarray, axes: Axes = None) -> np.ndarray:
    """The Fourier coefficients of rows (m, n), in the order of `grid.wavenumbers`, as a fresh array."""
    return _transform(grid, rows, True, None, False, axes)


def backward(grid: Grid, rows: np.ndarray, axes: Axes = None) -> np.ndarray:
    """The inverse of `forward`."""
    return _transform(grid, rows, False, None, True, axes)


def multiply(grid: Grid, rows: np.ndarray, factor: np.ndarray, axes: Axes = None) -> np.ndarray:
    """backward(factor * forward(rows)) for a flat factor, in one pass."""
    return _transform(grid, rows, True, factor, True, axes)
