"""The forms in which a real pair function W(x, y) is applied to densities (P, n).

`apply` gives out[p, x] = sum_y W(x, y) densities[p, y], or with `transpose` the sum over x, as a new array.
"""

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from hamiltonians.interfaces.sharing import Stretch, by_rows


class Kernel(ABC):
    """A real matrix W(x, y).

    Attributes:
        size: n.
        stencil: W for each difference of indices, from 1 - points to points - 1 along each axis, if that
            is all it depends on.
    """

    size: int
    stencil: np.ndarray | None = None

    @abstractmethod
    def apply(self, densities: np.ndarray, transpose: bool = False) -> np.ndarray: ...

    def apply_on(self, stretch: Stretch, densities: np.ndarray, transpose: bool) -> np.ndarray:
        """`apply` by a team, of which each process gives and gets its stretch of the points."""
        return stretch.cut(by_rows(lambda rows: self.apply(rows, transpose), stretch.joined(densities)))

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

    def apply_on(self, stretch: Stretch, densities: np.ndarray, transpose: bool) -> np.ndarray:
        return np.broadcast_to(self.values, self.size)[stretch.own] * densities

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

    def sides(self, points: slice, transpose: bool) -> tuple[np.ndarray, np.ndarray]:
        """At some points, the factors that meet a density and those that make its field."""
        left, right = self.left[:, points], self.right[:, points]
        return (left, right) if transpose else (right, left)

    def apply_on(self, stretch: Stretch, densities: np.ndarray, transpose: bool) -> np.ndarray:
        before, after = self.sides(stretch.own, transpose)
        return stretch.team.sum(densities @ before.T) @ after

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
        return self._around(self.inner.apply, slice(None), densities, transpose)

    def apply_on(self, stretch: Stretch, densities: np.ndarray, transpose: bool) -> np.ndarray:
        inner = functools.partial(self.inner.apply_on, stretch)
        return self._around(inner, stretch.own, densities, transpose)

    def _around(self, inner: Callable, points: slice, densities: np.ndarray, transpose: bool) -> np.ndarray:
        result = np.zeros(densities.shape)
        for before, after in zip(*self.products.sides(points, transpose), strict=True):
            result += after * inner(before * densities, transpose)
        return result

    def diagonal(self) -> np.ndarray:
        return self.products.diagonal() * self.inner.diagonal()

    def describe(self) -> str:
        return f"{self.products.describe()} times {self.inner.describe()}"


class Sum(Kernel):
    def __init__(self, parts: list[Kernel]) -> None:
        self.size, self.parts = parts[0].size, parts

    def apply(self, densities: np.ndarray, transpose: bool = False) -> np.ndarray:
        return functools.reduce(np.add, (part.apply(densities, transpose) for part in self.parts))

    def apply_on(self, stretch: Stretch, densities: np.ndarray, transpose: bool) -> np.ndarray:
        return functools.reduce(np.add, (part.apply_on(stretch, densities, transpose) for part in self.parts))

    def diagonal(self) -> np.ndarray | float:
        return sum(part.diagonal() for part in self.parts)

    def describe(self) -> str:
        return " plus ".join(part.describe() for part in self.parts)
