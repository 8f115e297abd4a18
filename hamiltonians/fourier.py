"""Unitary Fourier transforms of rows of grid functions, on cached FFTW plans.

Plans are estimated, never measured: a measured plan, and with it the round-off, differs from run to run.
"""

import functools
import math
import threading

import numpy as np

from .errors import whole_number
from .grid import Grid

_BATCH_POINTS = 2**15  # rows are transformed together while they fit in the cache
_THREADED_POINTS = 2**15  # below this, waking a thread costs more than it saves
_threads = 1


def set_threads(count: int) -> None:
    """Use up to `count` threads for large transforms."""
    global _threads
    _threads = whole_number(count, "threads", 1)


def threads_for(points: int) -> int:
    """How many threads a transform of so many points should use."""
    return _threads if points >= _THREADED_POINTS else 1


class _Plan:
    """In-place transforms of a buffer of `rows` grid functions along some of their axes."""

    def __init__(self, rows: int, shape: tuple[int, ...], axes: tuple[int, ...], threads: int) -> None:
        import pyfftw

        buffer = pyfftw.empty_aligned((rows, *shape), complex)
        self.forward, self.backward = (
            pyfftw.FFTW(buffer, buffer, [axis + 1 for axis in axes], direction, ("FFTW_ESTIMATE",), threads)
            for direction in ("FFTW_FORWARD", "FFTW_BACKWARD")
        )
        self.buffer = buffer.reshape(rows, -1)
        self.scale = math.prod(shape[axis] for axis in axes) ** -0.5
        self.lock = threading.Lock()  # FFTW runs without the GIL, and the buffer is shared


@functools.lru_cache(maxsize=48)
def _plan(rows: int, shape: tuple[int, ...], axis: int | None, threads: int) -> _Plan:
    return _Plan(rows, shape, tuple(range(len(shape))) if axis is None else (axis,), threads)


def _transform(
    grid: Grid,
    rows: np.ndarray,
    before: bool,
    factor: np.ndarray | None,
    after: bool,
    axis: int | None = None,
) -> np.ndarray:
    """Forward if `before`, times `factor`, backward if `after`."""
    if rows.shape[-1] != grid.size:
        raise ValueError(f"expected rows of {grid.size} points, got shape {rows.shape}")
    source = rows.reshape(-1, grid.size)
    result = np.empty(source.shape, complex)
    batch = _BATCH_POINTS // grid.size or 1
    threads = threads_for(grid.size)
    for start in range(0, len(source), batch):
        block = source[start : start + batch]
        plan = _plan(len(block), grid.shape, axis, threads)
        with plan.lock:
            plan.buffer[...] = block
            if before:
                plan.forward.execute()
            if factor is not None:
                plan.buffer *= factor
            if after:
                plan.backward.execute()
            np.multiply(plan.buffer, plan.scale ** (before + after), out=result[start : start + batch])
    return result.reshape(rows.shape)


def forward(grid: Grid, rows: np.ndarray) -> np.ndarray:
    """The Fourier coefficients of rows (m, n), in the order of `grid.wavenumbers`, as a fresh array."""
    return _transform(grid, rows, True, None, False)


def backward(grid: Grid, rows: np.ndarray) -> np.ndarray:
    """The inverse of `forward`."""
    return _transform(grid, rows, False, None, True)


def multiply(grid: Grid, rows: np.ndarray, factor: np.ndarray, axis: int | None = None) -> np.ndarray:
    """backward(factor * forward(rows)) in one pass; with `axis`, transformed along that axis alone."""
    return _transform(grid, rows, True, factor, True, axis)
