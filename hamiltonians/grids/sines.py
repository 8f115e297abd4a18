"""The orthogonal sine transform (DST-I), which is its own inverse."""

import functools
import math
import threading

import numpy as np

from hamiltonians.grids import fourier
from hamiltonians.grids.axes.line import frozen

_MATRIX_POINTS = 200  # up to here, a real matrix is quicker than an FFT of twice the length
_BATCH_POINTS = 2**13  # lines are transformed together while they fit in the cache
_QUICK_PRIMES = (2, 3, 5, 7, 11, 13, 19)  # FFTW is several times slower for a length with other factors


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

    def __call__(self, lines: np.ndarray, out: np.ndarray) -> None:
        n = lines.shape[1]
        with self._lock:
            self._source[:, 1 : n + 1] = lines
            np.negative(lines, out=self._source[:, : n + 1 : -1])
            self._plan.execute()
            np.multiply(self._target[:, 1 : n + 1], 1j / math.sqrt(2 * n + 2), out=out)


class _Chirped:
    """Bluestein's way, for an awkward n + 1, such as a power of 2 plus 1.

    With c_j = exp(i pi j^2 / (2n + 2)), 2i sin(pi j k / (n + 1)) = c_j c_k conj(c_{k-j} - c_{k+j}). That is a
    convolution and a correlation, which share one FFT of any length from 2n - 1, and its inverse.
    """

    def __init__(self, lines: int, points: int) -> None:
        def chirp(index: np.ndarray) -> np.ndarray:
            return np.exp(1j * np.pi / (2 * points + 2) * (index**2 % (4 * points + 4)))

        size = fourier.quick_length(2 * points - 1)
        index = np.arange(size)
        self._by_difference = np.fft.fft(chirp(np.minimum(index, size - index)).conj())
        self._by_sum = np.fft.fft(chirp(index + 2).conj())
        self._before = chirp(index[:points] + 1)
        self._after = self._before * math.sqrt(2 / (points + 1)) / (2j * size)
        self._source, self._first, self._second = (fourier.buffer((lines, size)) for _ in range(3))
        self._forward = fourier.plan(self._source, self._first, [1], "FORWARD")
        self._backward = fourier.plan(self._first, self._second, [1], "BACKWARD")
        self._lock = threading.Lock()

    def __call__(self, lines: np.ndarray, out: np.ndarray) -> None:
        n, first, second = lines.shape[1], self._first, self._second
        with self._lock:
            np.multiply(lines, self._before, out=self._source[:, :n])
            self._forward.execute()
            second[:, 0], second[:, 1:] = first[:, 0], first[:, :0:-1]
            second *= self._by_sum
            first *= self._by_difference
            first -= second
            self._backward.execute()
            np.multiply(second[:, :n], self._after, out=out)


@functools.lru_cache(maxsize=16)
def _by_fft(lines: int, points: int) -> _Mirrored | _Chirped:
    is_quick = pow(math.prod(_QUICK_PRIMES), 32, points + 1) == 0
    return _Mirrored(lines, points) if is_quick else _Chirped(lines, points)


def transform(values: np.ndarray, axis: int) -> np.ndarray:
    """Along one axis, as a fresh complex array."""
    n = values.shape[axis]
    if n > _MATRIX_POINTS:
        swapped, batch = values.swapaxes(axis, -1), _BATCH_POINTS // n or 1
        lines = swapped.reshape(-1, n)
        result = np.empty(lines.shape, complex)
        for start in range(0, len(lines), batch):
            block = lines[start : start + batch]
            _by_fft(len(block), n)(block, result[start : start + batch])
        return np.ascontiguousarray(result.reshape(swapped.shape).swapaxes(axis, -1))
    if axis == values.ndim - 1:
        columns = np.ascontiguousarray(values.reshape(-1, n).T, complex)
        return sine_matrix(n).dot(columns.view(float)).view(complex).T.copy().reshape(values.shape)
    blocks = np.ascontiguousarray(values, complex).reshape(math.prod(values.shape[:axis]), n, -1)
    return (sine_matrix(n) @ blocks.view(float)).view(complex).reshape(values.shape)
