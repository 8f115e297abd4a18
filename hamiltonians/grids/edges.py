"""How much of a state is at the edges of a grid, in position and in momentum.

Probabilities are flat arrays over the points, or over the modes. Walls are part of the system, and count as
an edge only behind an absorber. A lattice has no edges: its ends and its zone are physical.
"""

import numpy as np

from hamiltonians.grids.axes.line import Line
from hamiltonians.grids.grid import Grid

NEGLIGIBLE = 1e-6  # the probability for a particle to be where the grid cannot follow it
_NEGLIGIBLE_IN_ABSORBER = 1e-4  # most of this is still to be absorbed
_RIM = 0.1  # the share of the way from the state to an edge that counts as the edge
_OUTSKIRTS = 0.1  # the probability beyond the place from which that way is measured
_LOCAL_ABSORBER = 0.01  # its mean over the start, as a share of that at a wall; more is a loss in the bulk


def marginal(grid: Grid, probability: np.ndarray, d: int) -> np.ndarray:
    """The probability along one axis."""
    if grid.ndim == 1:
        return probability
    return probability.reshape(grid.shape).sum(axis=tuple(a for a in range(grid.ndim) if a != d))


def momentum_grid(axis: Line) -> str:
    """What messages call the modes of a continuous axis."""
    return "sine basis" if axis.standing else "Fourier grid"


class Edges:
    """The rims of a grid, for one species.

    A rim has a width, so that a packet is seen although the state is only looked at now and then. It is
    measured from where the state starts, since a trap may well stand near one end of a long box.
    """

    def __init__(self, grid: Grid, start: np.ndarray, absorber: np.ndarray | None) -> None:
        self._grid = grid
        rims = np.zeros((2, grid.ndim, *grid.shape), bool)
        for d in grid.continuous:
            axis = grid.axes[d]
            line, n = marginal(grid, start, d), axis.points
            ways = [np.searchsorted(np.cumsum(side), _OUTSKIRTS * line.sum()) for side in (line, line[::-1])]
            near, far, whole = (max(1, round(_RIM * min(way, n / 2))) for way in (*ways, n))
            index = np.arange(n)
            position, momentum = np.moveaxis(rims[:, d], d + 1, -1)
            if axis.is_cut_off:
                position[...] = (index < near) | (index >= n - far)
            elif axis.standing and absorber is not None:
                in_bulk = absorber.dot(start) / start.sum()
                for rim in (index < near, index >= n - far):
                    there = np.moveaxis(absorber.reshape(grid.shape), d, -1)[..., rim]
                    position[..., rim] = _LOCAL_ABSORBER * there.min() > in_bulk
            if axis.standing:
                momentum[...] = index >= n - 2 * whole
            else:
                momentum[...] = np.fft.ifftshift((index < whole) | (index >= n - whole))
        self._rims = rims.reshape(2, grid.ndim, grid.size)
        self._absorbed = [absorber is not None and bool(absorber[rim].all()) for rim in self._rims[0]]

    def probabilities(self, position: np.ndarray, momentum: np.ndarray) -> np.ndarray:
        """Those in the rims, of shape (2, axes): in position, then in momentum."""
        return np.array([self._rims[0].dot(position), self._rims[1].dot(momentum)])

    def warnings(self, species: str, probabilities: np.ndarray) -> list[str]:
        """What is to be said of the largest `probabilities` that a stage had."""
        found = []
        for name, axis, absorbed, (position, momentum) in zip(
            self._grid.names, self._grid.axes, self._absorbed, probabilities.T, strict=True
        ):
            if position > (_NEGLIGIBLE_IN_ABSORBER if absorbed else NEGLIGIBLE):
                cure = (
                    "widen or strengthen the absorber" if absorbed else "enlarge the box or add an absorber"
                )
                found.append(
                    f"the density of {species!r} reaches the edge of the box along {name}"
                    f" (probability {position:.1e}); {cure}"
                )
            if momentum > NEGLIGIBLE:
                found.append(
                    f"the momentum of {species!r} reaches the edge of the {momentum_grid(axis)} along {name}"
                    f" (probability {momentum:.1e}); use more points"
                )
        return found
