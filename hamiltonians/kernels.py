"""The forms in which a real pair function W(x, y) is applied to densities (P, n).

`apply` gives out[p, x] = sum_y W(x, y) densities[p, y], or with `transpose` the sum over x, as a new array.
"""

import math
from abc import ABC, abstractmethod

import numpy as np

from .fourier import threads_for


class Kernel(ABC):
    """Attributes:
    size: n.
    stencil: W for each difference of indices, from 1 - points to points - 1 along each axis, if that is
        all it depends on.
    """

    size: int
    stencil: np.ndarray | None = None

    @abstractmethod
    def apply(self, densities: np.ndarray, transpose: bool = False) -> np.ndarray: ...

    @abstractmethod
    def diagonal(self) -> np.ndarray | float:
        """W(x, x)."""

    @abstractmethod
    def describe(self) -> str: ...

    def matrix(self) -> np.ndarray:
        return self.apply(np.eye(self.size), transpose=True)


class Diagonal(Kernel):
    """W(x, y) = values(x) if x = y, else 0."""

    def __init__(self, size: int, values: np.ndarray | float) -> None:
        self.size, self.values = size, values

    def apply(self, densities: np.ndarray, transpose: bool = False) -> np.ndarray:
        return self.values * densities

    def diagonal(self) -> np.ndarray | float:
        return self.values

    def describe(self) -> str:
        return "point by point"


class Dense(Kernel):
    def __init__(self, values: np.ndarray) -> None:
        self.size, self.values = len(values), np.ascontiguousarray(values)
        # BLAS is quicker with a plain second factor; only a small matrix is worth holding twice.
        self._transposed = self.values.T.copy() if self.size <= 512 else self.values.T

    def apply(self, densities: np.ndarray, transpose: bool = False) -> np.ndarray:
        return densities @ (self.values if transpose else self._transposed)

    def diagonal(self) -> np.ndarray:
        return self.values.diagonal()

    def matrix(self) -> np.ndarray:
        return self.values

    def describe(self) -> str:
        return f"a {self.size} x {self.size} matrix"


class LowRank(Kernel):
    """W(x, y) = sum_k left[k, x] right[k, y]. `text` spells the products out, where they have names."""

    def __init__(self, left: np.ndarray, right: np.ndarray, text: str = "") -> None:
        self.size, self.left, self.right, self.text = left.shape[1], left, right, text

    def apply(self, densities: np.ndarray, transpose: bool = False) -> np.ndarray:
        if transpose:
            return (densities @ self.left.T) @ self.right
        return (densities @ self.right.T) @ self.left

    def diagonal(self) -> np.ndarray:
        return np.einsum("kx,kx->x", self.left, self.right)

    def describe(self) -> str:
        count = len(self.left)
        return f"{count} product{'s' * (count != 1)}" + f": {self.text}" * bool(self.text)


class Modulated(Kernel):
    """The elementwise product of a `LowRank` and another kernel, which is applied once for each product."""

    def __init__(self, products: LowRank, inner: Kernel) -> None:
        self.size, self.products, self.inner = inner.size, products, inner

    def apply(self, densities: np.ndarray, transpose: bool = False) -> np.ndarray:
        result = np.zeros(densities.shape)
        for left, right in zip(self.products.left, self.products.right, strict=True):
            before, after = (left, right) if transpose else (right, left)
            result += after * self.inner.apply(before * densities, transpose)
        return result

    def diagonal(self) -> np.ndarray:
        return self.products.diagonal() * self.inner.diagonal()

    def describe(self) -> str:
        return f"{self.products.describe()} times {self.inner.describe()}"


def grid_shape(stencil: np.ndarray) -> tuple[int, ...]:
    return tuple((length + 1) // 2 for length in stencil.shape)


def closed_axes(stencil: np.ndarray) -> list[bool]:
    """Along which axes W repeats with the length of the box, so that its images are no error."""
    allowed = 4e-15 * np.abs(stencil).max()
    moved = [np.moveaxis(stencil, axis, 0) for axis in range(stencil.ndim)]
    return [bool(np.abs(w[: len(w) // 2] - w[len(w) // 2 + 1 :]).max() <= allowed) for w in moved]


def padded_shape(shape: tuple[int, ...], closed: list[bool]) -> tuple[int, ...]:
    from scipy.fft import next_fast_len

    return tuple(n if c else next_fast_len(2 * n - 1, real=True) for n, c in zip(shape, closed, strict=True))


class Convolution(Kernel):
    """W of the difference x - y, by FFT. Axes that are not closed are padded with zeros, so it is exact."""

    def __init__(self, stencil: np.ndarray, closed: list[bool]) -> None:
        from scipy import fft

        self.stencil, self._fft = stencil, fft
        self._shape = grid_shape(stencil)
        self._padded = padded_shape(self._shape, closed)
        self.size, self._centre = math.prod(self._shape), float(stencil[tuple(n - 1 for n in self._shape)])
        wrapped = np.zeros(self._padded)
        places = (np.arange(1 - n, n) % m for n, m in zip(self._shape, self._padded, strict=True))
        wrapped[np.ix_(*places)] = stencil
        spectrum = fft.rfftn(wrapped)
        self._spectrum = spectrum.real.copy() if np.array_equal(stencil, np.flip(stencil)) else spectrum

    def apply(self, densities: np.ndarray, transpose: bool = False) -> np.ndarray:
        fft, points = self._fft, math.prod(self._padded)
        spectrum = self._spectrum.conj() if transpose else self._spectrum
        source = densities.reshape(-1, *self._shape)
        result = np.empty(source.shape)
        batch, workers, last = 2**16 // points or 1, threads_for(points), len(self._shape)
        # One axis at a time, so that no line is transformed which is all padding, or is thrown away.
        for start in range(0, len(source), batch):
            work = fft.rfft(source[start : start + batch], self._padded[-1], workers=workers)
            for axis in range(last - 1, 0, -1):
                work = fft.fft(work, self._padded[axis - 1], axis, overwrite_x=True, workers=workers)
            work *= spectrum
            for axis in range(1, last):
                work = fft.ifft(work, axis=axis, overwrite_x=True, workers=workers)
                work = work[(slice(None),) * axis + (slice(self._shape[axis - 1]),)]
            work = fft.irfft(work, self._padded[-1], workers=workers)
            result[start : start + batch] = work[..., : self._shape[-1]]
        return result.reshape(densities.shape)

    def diagonal(self) -> float:
        return self._centre

    def describe(self) -> str:
        padding = " (zero-padded)" * (self._padded != self._shape)
        return f"an FFT convolution on {' x '.join(map(str, self._padded))} points{padding}"
