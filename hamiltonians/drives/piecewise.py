"""Piecewise Chebyshev series: derivatives and integrals of a function of time, to near round-off."""

import bisect
import math
from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev

from hamiltonians.drives.enclosure import EPS


def _basis(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Chebyshev points, which avoid the edges, and the matrix from values there to coefficients."""
    angles = np.pi * (np.arange(count) + 0.5) / count
    matrix = np.cos(np.outer(angles, np.arange(count))) * 2 / count
    matrix[:, 0] /= 2
    return np.cos(angles), matrix


def _at(coefficients: np.ndarray, points: np.ndarray) -> np.ndarray:
    return coefficients @ chebyshev.chebvander(points, coefficients.shape[1] - 1).T


class Piecewise:
    """A Chebyshev series coefficients[i] between edges[i] and edges[i + 1]."""

    def __init__(self, edges: np.ndarray, coefficients: np.ndarray) -> None:
        self.edges, self.coefficients = edges, coefficients
        self._edges = edges.tolist()
        self._halves = np.diff(edges)[:, None] / 2
        self._orders = np.arange(coefficients.shape[1], dtype=float)
        self._start = (math.nan, 0.0)

    @classmethod
    def fit(cls, function: Callable[[np.ndarray], np.ndarray], edges: np.ndarray, terms: int) -> "Piecewise":
        points, matrix = _basis(terms)
        starts, halves = edges[:-1, None], np.diff(edges)[:, None] / 2
        times = starts + halves * (points + 1)
        values = function(times)
        # On a short panel at a late time, rounding moves the points noticeably: take that back.
        moved = np.clip((times - starts) / halves - 1 - points, -1e-5, 1e-5)
        values = values - moved * _at(chebyshev.chebder(values @ matrix, axis=1), points)
        coefficients = (values - values[:, :1]) @ matrix
        coefficients[:, 0] += values[:, 0]
        # A derivative would magnify the round-off in the last terms by the square of their order.
        noise = EPS * np.abs(values).max(axis=1, keepdims=True)
        coefficients[np.maximum.accumulate(np.abs(coefficients[:, ::-1]), axis=1)[:, ::-1] < noise] = 0
        return cls(edges, coefficients)

    def __call__(self, t: float) -> float:
        panel = bisect.bisect_right(self._edges, t, 1, len(self._edges) - 1) - 1
        start, end = self._edges[panel], self._edges[panel + 1]
        angle = math.acos(min(max(2 * (t - start) / (end - start) - 1, -1.0), 1.0))
        return float(self.coefficients[panel].dot(np.cos(angle * self._orders)))

    def change(self, t0: float, t1: float) -> float:
        """The value at t1 less that at t0, which all stages of a step share."""
        then, value = self._start
        if t0 != then:
            self._start = (t0, value := self(t0))
        return self(t1) - value

    def derivative(self) -> "Piecewise":
        return Piecewise(self.edges, chebyshev.chebder(self.coefficients, axis=1) / self._halves)

    def antiderivative(self) -> "Piecewise":
        """The integral from t = 0."""
        coefficients = chebyshev.chebint(self.coefficients, lbnd=-1, axis=1) * self._halves
        coefficients[1:, 0] += np.cumsum(coefficients[:-1].sum(axis=1))
        coefficients[:, 0] -= Piecewise(self.edges, coefficients)(0.0)
        return Piecewise(self.edges, coefficients)

    def square(self) -> "Piecewise":
        points, matrix = _basis(2 * self.coefficients.shape[1])
        return Piecewise(self.edges, _at(self.coefficients, points) ** 2 @ matrix)

    def ends(self) -> np.ndarray:
        """The values at the start and the end of each panel."""
        return _at(self.coefficients, np.array([-1.0, 1.0]))
