"""Pair functions of the difference x - y, applied by FFT in pieces that fit the cache."""

import functools
import math
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from hamiltonians.grids import fourier
from hamiltonians.grids.pairs.kernels import Kernel
from hamiltonians.interfaces.sharing import Stretch

_BLOCK = 2**14  # complex numbers that are worked on at a time
_DEALT_POINTS = 2**20  # for a process in one round: enough to even out their speeds, and few for the cache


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
        if len(self._shape) > 1 and (stretch := Stretch.of(self.size, self._shape[-1])):
            return stretch.joined(self.apply_on(stretch, stretch.cut(densities), transpose))
        return self._apply_here(densities, transpose)

    def _apply_here(self, densities: np.ndarray, transpose: bool) -> np.ndarray:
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

        _on_threads(share, threads)
        return result.reshape(densities.shape)

    def apply_on(self, stretch: Stretch, densities: np.ndarray, transpose: bool) -> np.ndarray:
        """Each process takes as many whole densities, which sends the least. They split each of the rest."""
        if len(self._shape) == 1:
            return super().apply_on(stretch, densities, transpose)
        source, size = densities.reshape(-1, stretch.size), stretch.team.size
        result, batch = np.empty(source.shape), fourier.threads_for(math.prod(self._padded))
        dealt, lined = len(source) - len(source) % size, (-1, 1, stretch.count, self._shape[-1])
        at_once = size * max(batch, _DEALT_POINTS // self.size)
        for start in range(0, dealt, at_once):
            rows = slice(start, min(start + at_once, dealt))
            whole = stretch.across(source[rows].reshape(lined))
            stretch.back(self._apply_here(whole, transpose), result[rows].reshape(lined))
        spectrum = self._spectrum[stretch.team.share(len(self._spectrum))]
        spectrum = spectrum.conj() if transpose and spectrum.dtype.kind == "c" else spectrum
        for start in range(dealt, len(source), batch):
            rows = slice(start, start + batch)
            self._convolve_together(stretch, source[rows], spectrum, result[rows])
        return result.reshape(densities.shape)

    def _convolve_together(
        self, stretch: Stretch, source: np.ndarray, spectrum: np.ndarray, out: np.ndarray
    ) -> None:
        """A row for each thread. A process transforms its own lines, and then its share of their planes."""

        def each(task: Callable[[_Workspace, int], None]) -> None:
            def run(row: int) -> None:
                work = _workspace(1, self._shape, self._padded, row)
                with work.lock:
                    task(work, row)

            _on_threads(run, len(source))

        lines = np.empty((len(self._spectrum), len(source), stretch.size // self._shape[-1]), complex)
        each(lambda work, row: work.transform_lines(source[row], lines[:, row]))
        planes = stretch.across(lines)
        shaped = planes.reshape(*planes.shape[:2], *self._shape[:-1])
        each(lambda work, row: work.multiply_planes(shaped[:, row : row + 1], spectrum))
        stretch.back(planes, lines)
        each(lambda work, row: work.restore_lines(lines[:, row], out[row]))

    def diagonal(self) -> float:
        return self._centre

    def describe(self) -> str:
        padding = " (zero-padded)" * (self._padded != self._shape)
        return f"an FFT convolution on {' x '.join(map(str, self._padded))} points{padding}"


def _on_threads(task: Callable[[int], None], threads: int) -> None:
    if threads == 1:
        task(0)
    else:
        with ThreadPoolExecutor(threads) as pool:
            list(pool.map(task, range(threads)))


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
        if self.forward:
            flat = self.between.reshape(len(self.between), -1)
            self.transform_lines(densities, flat)
            self.multiply_planes(self.between, spectrum)
            self.restore_lines(flat, out)
        else:
            self._transform(densities)
            self.modes *= spectrum
            self._restore(out)

    def _transform(self, lines: np.ndarray) -> None:
        self.lines.fill(0)
        self.lines[: len(lines), : self.points] = lines
        self.to_modes.execute()

    def _restore(self, lines: np.ndarray) -> None:
        self.to_lines.execute()
        lines[...] = self.lines[: len(lines), : self.points]

    def transform_lines(self, densities: np.ndarray, out: np.ndarray) -> None:
        """Along the last axis, to out[wavenumber, line]."""
        source, block = densities.reshape(-1, self.points), len(self.lines)
        for start in range(0, len(source), block):
            self._transform(lines := source[start : start + block])
            out[:, start : start + block] = self.modes[: len(lines)].T

    def restore_lines(self, modes: np.ndarray, out: np.ndarray) -> None:
        """The inverse of `transform_lines`."""
        target, block = out.reshape(-1, self.points), len(self.lines)
        for start in range(0, len(target), block):
            lines = target[start : start + block]
            self.modes[: len(lines)] = modes[:, start : start + block].T
            self._restore(lines)

    def multiply_planes(self, planes: np.ndarray, spectrum: np.ndarray) -> None:
        for start in range(0, len(planes), len(self.planes)):
            part = planes[start : start + len(self.planes)]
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
