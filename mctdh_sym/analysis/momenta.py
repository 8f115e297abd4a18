"""Functions of the momentum as operators, also where the system ends with an axis."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from hamiltonians import Grid, Lattice
from hamiltonians.errors import InputError
from hamiltonians.grids import fourier
from hamiltonians.grids.axes.walls import unfolded
from hamiltonians.grids.grid import flat

_ZONE_POINTS = 16  # quasi-momenta for each site of a chain, shared among the axes; cos(k p) needs only 2


class PlaneWaves:
    """Orbitals on a `grid` of plane waves, of which the system is a part.

    A sine series goes on with its mirror image, and a chain with empty sites. All that is returned has a
    weight at each point, so that plain sums are the integrals over the system.
    """

    def __init__(self, grid: Grid, orbitals: np.ndarray) -> None:
        self._system, axes, weights = grid, list(grid.axes), np.ones(())
        values = orbitals.reshape(-1, *grid.shape)
        for d, axis in enumerate(grid.axes):
            line, n = values.swapaxes(d + 1, -1), axis.points
            if axis.standing and axis.continuous:
                axes[d], line = unfolded(axis, line)
                weight = np.concatenate([[0.5**0.5], np.ones(n), [0.5**0.5], np.zeros(n)])
            else:
                if axis.standing:
                    axes[d] = Lattice(max(_ZONE_POINTS // grid.ndim**2, 2) * n + 1, periodic=True)
                    line = np.pad(line, [(0, 0)] * grid.ndim + [(0, axes[d].points - n)])
                weight = np.ones(axes[d].points)
            values, weights = line.swapaxes(d + 1, -1), np.multiply.outer(weights, weight)
        self.grid, self._weights = Grid(*axes), weights.ravel()
        self.rows = self._weights * values.reshape(len(orbitals), -1)
        self._spectra = fourier.forward(self.grid, values.reshape(len(orbitals), -1))

    def _times(self, factor: np.ndarray) -> np.ndarray:
        return self._weights * fourier.backward(self.grid, flat(self.grid, factor) * self._spectra)

    def momentum(self, d: int) -> np.ndarray:
        """p_d applied to each orbital. The Nyquist wavenumber has no direction, and counts as 0."""
        return self._times(np.where(self._at_edge(d), 0.0, self.grid.wavenumbers[d]))

    def _at_edge(self, d: int) -> np.ndarray:
        return np.isclose(self.grid.wavenumbers[d] * self.grid.axes[d].spacing, -np.pi, 1e-12)

    def apply(self, function: Callable[[Sequence[np.ndarray]], np.ndarray]) -> np.ndarray:
        """A function of the momenta, which broadcast, applied to each orbital."""
        grid = self.grid
        values = np.broadcast_to(function(grid.wavenumbers), grid.shape)
        for d in set(self._system.standing) & set(grid.continuous):
            bends = np.diff(np.fft.fftshift(values, d), 3, d)
            if np.abs(bends).max() > 1e-12 * np.abs(values).max():
                name = "p" + grid.names[d]
                raise InputError(
                    f"between walls, only {name} and {name}^2 are operators; for another function, integrate"
                    ' it against the density with space = "momentum"'
                )
        if len(grid.continuous) < grid.ndim:  # the edge of a lattice's zone is -pi and pi alike
            other = [
                k if d in grid.continuous else np.where(self._at_edge(d), -k, k)
                for d, k in enumerate(grid.wavenumbers)
            ]
            values = (values + function(other)) / 2
        return self._times(values)

    def on_system(self, values: np.ndarray) -> np.ndarray:
        """The part of a flat array that lies on the points of the system, in their shape."""
        starts = [int(axis.standing and axis.continuous) for axis in self._system.axes]
        part = tuple(slice(start, start + n) for start, n in zip(starts, self._system.shape, strict=True))
        return values.reshape(self.grid.shape)[part]
