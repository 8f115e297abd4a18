"""Radial finite elements on Gauss-Lobatto points (Rescigno and McCurdy, Phys. Rev. A 62, 032706, 2000)."""

from __future__ import annotations

from functools import cache, cached_property

import numpy as np
import scipy
from numpy.polynomial import legendre


@cache
def lobatto(points: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Nodes and weights on [-1, 1], and slopes[i, j]: that of the polynomial of node j, at node i."""
    k = np.arange(1, points - 2)
    nodes = np.array(
        [-1, *np.linalg.eigvalsh(np.diag(np.sqrt(k * (k + 2) / ((2 * k + 1) * (2 * k + 3))), -1)), 1]
    )
    highest = legendre.legval(nodes, np.eye(points)[-1])
    slopes = highest[:, None] / highest / (nodes[:, None] - nodes + np.eye(points))
    slopes -= np.diag(slopes.sum(axis=1))
    return nodes, 2 / (points * (points - 1) * highest**2), slopes


@cache
def to_legendre(points: int) -> np.ndarray:
    """The matrix from values at the nodes to coefficients of the normalised Legendre polynomials."""
    return np.linalg.inv(
        legendre.legvander(lobatto(points)[0], points - 1) * np.sqrt(np.arange(points) + 0.5)
    )


def windows(values: np.ndarray, count: int, stride: int, width: int) -> np.ndarray:
    """A view [..., k, row, j] of values[..., row, k stride + j], for a contiguous array."""
    *outer, row, step = values.strides
    shape = (*values.shape[:-2], count, values.shape[-2], width)
    return np.ndarray(shape, values.dtype, values, 0, (*outer, stride * step, row, step))


class Elements:
    """Functions u(r) that vanish at both ends, held as u(r_i) sqrt(w_i), so that they are orthonormal.

    Args:
        edges: of the elements, from 0 on. They may follow a contour into the complex plane.
        points: in each element, with both its ends.

    Attributes:
        r, weights: the points but for the two ends, and their weights in an integral.
    """

    def __init__(self, edges: np.ndarray, points: int) -> None:
        self.edges, self.points = edges, points
        nodes, weights, _ = lobatto(points)
        self._halves = np.diff(edges)[:, None] / 2
        self._places = (points - 1) * np.arange(len(edges) - 1)[:, None] + np.arange(points)
        self.size = int(self._places[-1, -1]) - 1
        self.r = (edges[:-1, None] + self._halves * (1 + nodes))[:, 1:].ravel()[:-1]
        summed = np.zeros(self.size + 2, edges.dtype)
        np.add.at(summed, self._places, self._halves * weights)
        self.weights = summed[1:-1]

    def _assembled(self, blocks: np.ndarray) -> scipy.sparse.csr_array:
        rows, columns = np.broadcast_arrays(self._places[:, :, None], self._places[:, None, :])
        whole = scipy.sparse.coo_array((blocks.ravel(), (rows.ravel(), columns.ravel()))).tocsr()
        scale = scipy.sparse.diags_array(self.weights**-0.5)
        return scipy.sparse.csr_array(scale @ whole[1:-1, 1:-1] @ scale)

    @cached_property
    def stiffness(self) -> scipy.sparse.csr_array:
        """-d^2/dr^2, which is symmetric."""
        _, weights, slopes = lobatto(self.points)
        return self._assembled((slopes.T * weights) @ slopes / self._halves[:, :, None])

    @cached_property
    def derivative(self) -> scipy.sparse.csr_array:
        """d/dr, which is antisymmetric."""
        _, weights, slopes = lobatto(self.points)
        block = weights[:, None] * slopes
        return self._assembled(np.tile((block - block.T) / 2, (len(self._halves), 1, 1)))

    @cached_property
    def _blocks(self) -> np.ndarray:
        """[matrix, element, from, to]: to its inner points and outer edge, from it and the next element."""
        width, places = self.points - 1, self._places
        sources, targets = np.broadcast_arrays(
            (places[:, :1] + np.arange(2 * width + 1))[:, :, None], places[:, None, 1:]
        )
        inside = (sources > 0) & (np.maximum(sources, targets) <= self.size)
        blocks = np.zeros((2, *inside.shape), self.edges.dtype)
        for block, matrix in zip(blocks, (self.stiffness, self.derivative), strict=True):
            block[inside] = matrix[targets[inside] - 1, sources[inside] - 1]
        return blocks

    @cached_property
    def _complex_blocks(self) -> np.ndarray:
        return self._blocks.astype(complex)

    def differentiate(self, values: np.ndarray, slopes: bool) -> np.ndarray:
        """`stiffness` along the last index of the values, and below that `derivative` if it is wanted."""
        blocks = (self._complex_blocks if values.dtype.kind == "c" else self._blocks)[: 1 + slopes]
        count, reach, width = blocks.shape[1:]
        padded = np.zeros((values.size // self.size, self.size + 2 + width), blocks.dtype)
        padded[:, 1 : self.size + 1] = values.reshape(-1, self.size)
        out = np.empty((len(blocks), len(padded), self.size + 1), blocks.dtype)
        np.matmul(windows(padded, count, width, reach), blocks, out=windows(out, count, width, width))
        return out[..., :-1].reshape(-1, *values.shape)

    @cached_property
    def _bands(self) -> np.ndarray:
        return np.array(
            [np.pad(self.stiffness.diagonal(-k), (0, k)) for k in range(min(self.points, self.size))]
        )

    def bands(self, diagonals: np.ndarray) -> np.ndarray:
        """out[b, k, i] = (stiffness + diag(diagonals[b]))[i + k, i], as LAPACK holds lower bands."""
        bands = np.empty((len(diagonals), *self._bands.shape), np.result_type(self._bands, diagonals))
        bands[...] = self._bands
        bands[:, 0] += diagonals
        return bands

    def highest(self) -> scipy.sparse.csr_array:
        """The matrix from a row to the coefficient of the highest orthonormal polynomial in each element."""
        values = to_legendre(self.points)[-1] * np.sqrt(self._halves)
        return scipy.sparse.csr_array(self._from_rows(values, self._places).T)

    def _from_rows(self, values: np.ndarray, places: np.ndarray) -> scipy.sparse.csr_array:
        """The matrix whose row k sums values[k] times u at places[k]."""
        rows, shape = np.repeat(np.arange(len(values)), self.points), (len(values), self.size + 2)
        whole = scipy.sparse.coo_array((values.ravel(), (rows, places.ravel())), shape).tocsr()
        return scipy.sparse.csr_array(whole[:, 1:-1] @ scipy.sparse.diags_array(self.weights**-0.5))

    def interpolation(self, r: np.ndarray, order: int = 0) -> scipy.sparse.csr_array:
        """The matrix from a row to u(r), or to a derivative. An edge counts to the element within it."""
        element = (np.searchsorted(self.edges, r) - 1).clip(0, len(self._halves) - 1)
        half = self._halves[element]
        series = legendre.legder(
            np.sqrt(np.arange(self.points) + 0.5)[:, None] * to_legendre(self.points), order
        )
        values = legendre.legval((r - self.edges[element]) / half[:, 0] - 1, series).T / half**order
        values[r > self.edges[-1]] = 0
        return self._from_rows(values, self._places[element])
