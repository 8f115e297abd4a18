"""The radial Poisson equation of each multipole, at a cost that is linear in the points."""

from __future__ import annotations

import numpy as np
from scipy.linalg.lapack import dpttrf, dpttrs

from hamiltonians.spheres.elements import Elements, lobatto, windows


class Poisson:
    """The kernels 4 pi r_<^L / ((2L + 1) r_>^(L + 1)) times a strength, for L from 0 to `highest`.

    Sampling them would converge slowly, for their kink. Instead y = r V solves -y'' + L (L + 1) y / r^2 =
    4 pi density / r in the elements, with y' = -L y / r at the end. Each element's inner points are
    eliminated, which leaves a tridiagonal system for the edges.
    """

    def __init__(self, elements: Elements, highest: int, strength: float = 1.0) -> None:
        nodes, weights, slopes = lobatto(elements.points)
        halves, l = np.diff(elements.edges)[:, None] / 2, np.arange(highest + 1)[:, None, None]
        r = elements.edges[:-1, None] + halves * (1 + nodes)
        r[0, 0] = r[0, 1]  # y is 0 there, and takes no part
        barrier = l * (l + 1) * halves * weights / r**2
        barrier[:, -1, -1] += l.ravel() / r[-1, -1]
        blocks = (slopes.T * weights) @ slopes / halves[:, :, None] + barrier[..., None] * np.eye(len(nodes))
        blocks *= r[:, :, None] * r[:, None, :] / (4 * np.pi)  # now for V itself
        inverse, ends = np.linalg.inv(blocks[..., 1:-1, 1:-1]), blocks[..., [0, -1], :]
        # Arrays are [L, element, from, to]. The edges collect sources, and spread their potentials.
        spread = -ends[..., 1:-1] @ inverse
        self._collect = np.zeros((*spread.shape[:2], len(nodes), 2))
        self._collect[..., 1:-1, :], self._collect[..., -1, 1] = strength * spread.swapaxes(2, 3), strength
        self._fill = np.zeros((*spread.shape[:2], len(nodes), len(nodes) - 1))
        self._fill[..., 1:-1, :-1], self._fill[..., [0, -1], :-1] = strength * inverse, spread
        self._fill[..., -1, -1] = 1
        reduced = ends[..., [0, -1]] + spread @ ends[..., 1:-1].swapaxes(2, 3)
        diagonal, beside = reduced[..., 1, 1].copy(), np.zeros(reduced.shape[:2])
        diagonal[:, :-1] += reduced[:, 1:, 0, 0]
        beside[:, :-1] = reduced[:, 1:, 0, 1]
        self._factors = dpttrf(diagonal.ravel(), beside.ravel()[: max(beside.size - 1, 1)])[:2]

    def __call__(self, densities: np.ndarray) -> np.ndarray:
        """The potentials of real weights densities[row, L, point]."""
        rows, (multipoles, count, points, width) = len(densities), self._fill.shape
        known = np.zeros((multipoles, rows, count * width + 1))  # sources, then potentials at the edges
        known[..., 1:-1] = densities.swapaxes(0, 1)
        parts = windows(known, count, width, points)
        ends = parts @ self._collect
        ends[:, :-1, :, 1] += ends[:, 1:, :, 0]
        solved = dpttrs(*self._factors, ends[..., 1].reshape(-1, rows))[0]
        parts[..., -1] = solved.reshape(multipoles, count, rows)
        potentials = np.empty((multipoles, rows, count * width))
        np.matmul(parts, self._fill, out=windows(potentials, count, width, width))
        return potentials[..., :-1].swapaxes(0, 1)
