"""Pair functions of the difference x - y, applied by FFT in pieces that fit the cache."""

import functools
import math
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from hamiltonians.grids import fourier
from hamiltonians.grids.pairs.kernels import Kernel

_BLOCK = 2**14  # complex numbers that are worked on at a time


def closed_axes(stencil: np.ndarray) -> list[bool]:
    """Along which axes W repeats with the length of the box, so that its images are no error."""
    allowed = 4e-15 * np.abs(stencil).max()
    moved = [np.moveaxis(stencil, axis, 0) for axis in range(stencil.ndim)]
    return [bool(np.abs(w[: len(w) // 2] - w[len(w) // 2 + 1 :]).max() <= allowed) for w in moved]


def padded_shape(shape: tuple[int, ...], closed: list[bool]) -> tuple[int, ...]:
    """The size of the transforms: on an open axis, enough that no image comes within reach."""
    return tuple(n if c else fourier.quick_length(2 * n - 1) for n, c in zip(shape, closed, strict=True))


class Convolution(Kernel):
    """W of the difference x - y. Axes that are not closed are padded with zeros, so it is exact."""

    def __init__(self, stencil: np.ndarray, closed: list[bool]) -> None:
        self.stencil = stencil
        self._shape = tuple((length + 1) // 2 for length in stencil.shape)
        self._padded = padded_shape(self._shape, closed)
        self.size, self._centre = math.prod(self._shape), float(stencil[tuple(n - 1 for n in self._shape)])
        wrapped = np.zeros(self._padded)
        places = (np.arange(1 - n, n) % m for n, m in zip(self._shape, self._padded, strict=True))
        wrapped[np.ix_(*places)] = stencil
        spectrum = np.moveaxis(np.fft.rfftn(wrapped, norm="forward"), -1, 0)
        self._spectrum = (spectrum.real if np.array_equal(stencil, np.flip(stencil)) else spectrum).copy()

    def apply(self, densities: np.ndarray, transpose: bool = False) -> np.ndarray:
        spectrum = self._spectrum.conj() if transpose else self._spectrum
        source = densities.reshape(-1, self.size)
        result = np.empty(source.shape)
        points = math.prod(self._padded)
        batch = 2 * _BLOCK // points or 1
        threads = min(fourier.threads_for(points), len(source)) or 1

        def share(slot: int) -> None:
            for start in range(slot * batch, len(source), threads * batch):
                rows = slice(start, start + batch)
                work = _workspace(len(source[rows]), self._shape, self._padded, slot)
                with work.lock:
                    work.convolve(source[rows], spectrum, result[rows])

        if threads == 1:
            share(0)
        else:
            with ThreadPoolExecutor(threads) as pool:
                list(pool.map(share, range(threads)))
        return result.reshape(densities.shape)

    def diagonal(self) -> float:
        return self._centre

    def describe(self) -> str:
        padding = " (zero-padded)" * (self._padded != self._shape)
        return f"an FFT convolution on {' x '.join(map(str, self._padded))} points{padding}"


def _even_share(count: int, most: int) -> int:
    """A block size of at most `most` that leaves the last block nearly full."""
    return math.ceil(count / math.ceil(count / max(most, 1)))


class _Workspace:
    """Buffers and plans for `rows` densities.

    The real transform along the last axis comes first. Each of its wavenumbers then leaves a plane (a line in
    2D) that is padded, transformed, multiplied, transformed back and cut while it is in the cache. The
    padded grid is never held as a whole, and lines that are all padding are never transformed.
    """

    def __init__(self, rows: int, shape: tuple[int, ...], padded: tuple[int, ...]) -> None:
        self.lock = threading.Lock()
        self.points, modes = shape[-1], padded[-1] // 2 + 1
        count = rows * math.prod(shape[:-1])
        block = count if len(shape) == 1 else _even_share(count, _BLOCK // modes)
        self.lines = fourier.buffer((block, padded[-1]), float)
        self.modes = fourier.buffer((block, modes))
        self.to_modes = fourier.plan(self.lines, self.modes, [1], "FORWARD")
        self.to_lines = fourier.plan(self.modes, self.lines, [1], "BACKWARD")
        self.between = np.empty((modes, rows, *shape[:-1]), complex)
        block = _even_share(modes, _BLOCK // (rows * math.prod(padded[:-1])))
        self.planes = fourier.buffer((block, rows, *padded[:-1]))
        self.cut = self.planes[tuple(map(slice, (block, rows, *shape[:-1])))]
        # (what is transformed, along which axis); the lines along y that hold only padding are left out
        steps = [(self.planes, 2)] if len(shape) > 1 else []
        if len(shape) == 3:
            steps.insert(0, (self.planes[:, :, : shape[0]], 3))
        self.forward = [fourier.plan(part, part, [axis], "FORWARD") for part, axis in steps]
        self.backward = [fourier.plan(part, part, [axis], "BACKWARD") for part, axis in steps[::-1]]

    def convolve(self, densities: np.ndarray, spectrum: np.ndarray, out: np.ndarray) -> None:
        """`spectrum` has the last axis of the grid first."""
        source, target = densities.reshape(-1, self.points), out.reshape(-1, self.points)
        flat = self.between.reshape(len(self.between), -1)
        blocks = [slice(start, start + len(self.lines)) for start in range(0, len(source), len(self.lines))]
        for part in blocks:
            self.lines.fill(0)
            self.lines[: len(source[part]), : self.points] = source[part]
            self.to_modes.execute()
            if self.forward:
                flat[:, part] = self.modes[: len(source[part])].T
        if self.forward:
            self._multiply_planes(spectrum)
        else:
            self.modes *= spectrum
        for part in blocks:
            if self.forward:
                self.modes[: len(source[part])] = flat[:, part].T
            self.to_lines.execute()
            target[part] = self.lines[: len(source[part]), : self.points]

    def _multiply_planes(self, spectrum: np.ndarray) -> None:
        for start in range(0, len(self.between), len(self.planes)):
            part = self.between[start : start + len(self.planes)]
            self.planes.fill(0)
            self.cut[: len(part)] = part
            for plan in self.forward:
                plan.execute()
            self.planes[: len(part)] *= spectrum[start : start + len(part), None]
            for plan in self.backward:
                plan.execute()
            part[...] = self.cut[: len(part)]


@functools.lru_cache(maxsize=32)
def _workspace(rows: int, shape: tuple[int, ...], padded: tuple[int, ...], slot: int) -> _Workspace:
    """Each thread has its own `slot`."""
    return _Workspace(rows, shape, padded)
