"""The orthogonal sine transform (DST-I), which is its own inverse."""

import functools
import math
import threading

import numpy as np

from hamiltonians.grids import fourier
from hamiltonians.grids.axes.line import frozen

_MATRIX_POINTS = 160  # up to here, a real matrix is quicker than an FFT of twice the length


@functools.lru_cache(maxsize=8)
def sine_matrix(points: int) -> np.ndarray:
    index = np.arange(1, points + 1)
    turns = np.outer(index, index) % (2 * points + 2)  # reduced exactly, so that no digit is lost
    return frozen(math.sqrt(2 / (points + 1)) * np.sin(np.pi / (points + 1) * turns))


class _Mirrored:
    """The FFT of `lines` functions, each followed by its odd mirror image."""

    def __init__(self, lines: int, points: int) -> None:
        self._source, self._target = (fourier.buffer((lines, 2 * points + 2)) for _ in range(2))
        self._plan = fourier.plan(self._source, self._target, [1], "FORWARD")
        self._lock = threading.Lock()

    def __call__(self, lines: np.ndarray) -> np.ndarray:
        n = lines.shape[1]
        with self._lock:
            self._source[:, 1 : n + 1] = lines
            np.negative(lines, out=self._source[:, : n + 1 : -1])
            self._plan.execute()
            return self._target[:, 1 : n + 1] * (1j / math.sqrt(2 * n + 2))


_mirrored = functools.lru_cache(maxsize=16)(_Mirrored)


def transform(values: np.ndarray, axis: int) -> np.ndarray:
    """Along one axis, as a fresh complex array."""
    n = values.shape[axis]
    if n > _MATRIX_POINTS:
        lines = values.swapaxes(axis, -1)
        result = _mirrored(lines.size // n, n)(lines.reshape(-1, n))
        return np.ascontiguousarray(result.reshape(lines.shape).swapaxes(axis, -1))
    if axis == values.ndim - 1:
        columns = np.ascontiguousarray(values.reshape(-1, n).T, complex)
        return sine_matrix(n).dot(columns.view(float)).view(complex).T.copy().reshape(values.shape)
    blocks = np.ascontiguousarray(values, complex).reshape(math.prod(values.shape[:axis]), n, -1)
    return (sine_matrix(n) @ blocks.view(float)).view(complex).reshape(values.shape)
