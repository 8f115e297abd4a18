"""The kinetic energy on a grid, for any `shift`, which is the vector qA."""

from functools import cached_property, reduce

import numpy as np

from hamiltonians.grids import modes
from hamiltonians.grids.axes.line import frozen
from hamiltonians.grids.grid import Grid, flat
from hamiltonians.grids.sines import sine_matrix

_MATRIX_POINTS = 160  # up to here, a real matrix applies the kinetic energy faster than two FFTs


class Kinetic:
    """T = sum over the axes of dispersion(p - qA).

    Where the system ends with an axis, that is exp(iqAx) T exp(-iqAx). On a chain this is Peierls' phase, and
    between walls it makes the two gauges agree on any number of points.

    Attributes:
        axes: those of the grid, with a hopping as a frequency; `mass` is over hbar too.
        free: the flat levels without a field.
        bottom: a lower bound of the levels in any field.
        parabolic: along which axes the levels are (k - qA)^2 / 2m; `is_parabolic` if along all.
    """

    def __init__(self, grid: Grid, mass: float) -> None:
        self.grid, self.mass = grid, mass
        self.axes = [axis.over(grid.hbar) for axis in grid.axes]
        self.parabolic = np.array([axis.continuous and not axis.standing for axis in grid.axes])
        self.is_parabolic = bool(self.parabolic.all())
        self.free = frozen(self._summed(np.zeros(grid.ndim)))
        self.bottom = sum(axis.band_bottom() for axis in self.axes)

    def along(self, d: int, shift: np.ndarray, derivative: int = 0) -> np.ndarray:
        """The levels of one axis, in a shape that broadcasts to the grid."""
        axis, k = self.axes[d], self.grid.wavenumbers[d]
        return axis.dispersion(k if axis.standing else k - shift[d], self.mass, derivative)

    def _summed(self, shift: np.ndarray) -> np.ndarray:
        return reduce(np.add, [self.along(d, shift) for d in range(self.grid.ndim)]).reshape(-1)

    def levels(self, shift: np.ndarray) -> np.ndarray:
        return self._summed(shift) if shift.any() else self.free

    def twist(self, shift: np.ndarray) -> np.ndarray | None:
        """The flat phase that the modes carry; None if it is 1."""
        phases = [np.exp(1j * shift[d] * self.grid.coordinates[d]) for d in self.grid.standing if shift[d]]
        return flat(self.grid, reduce(np.multiply, phases)) if phases else None

    def amplitudes(self, rows: np.ndarray, shift: np.ndarray) -> np.ndarray:
        """Those of the modes whose energies are the `levels`."""
        twist = self.twist(shift)
        return modes.forward(self.grid, rows if twist is None else twist.conj() * rows)

    def multiply(self, rows: np.ndarray, factor: np.ndarray, shift: np.ndarray) -> np.ndarray:
        """Each mode times a flat factor, which is a function of its level. Real stays real."""
        result = modes.multiply(self.grid, rows, factor, twist=self.twist(shift))
        real = rows.dtype.kind != "c" and factor.dtype.kind != "c" and not shift.any()
        return np.ascontiguousarray(result.real) if real else result

    @cached_property
    def _free_matrix(self) -> np.ndarray:
        matrix = modes.multiply(self.grid, np.eye(self.grid.size), self.free).real
        return (matrix + matrix.T) / 2

    def apply(self, rows: np.ndarray, shift: np.ndarray) -> np.ndarray:
        if rows.dtype.kind != "c" and self.grid.size <= _MATRIX_POINTS and not shift.any():
            return rows @ self._free_matrix
        return self.multiply(rows, self.levels(shift), shift)

    def apply_along(self, rows: np.ndarray, d: int, shift: np.ndarray, derivative: int = 0) -> np.ndarray:
        """The term of one axis, or a derivative by p: the first is the velocity, the second 1/mass."""
        grid = self.grid
        if derivative and grid.axes[d].standing:  # d/dp is the commutator i[., x]
            x = flat(grid, grid.coordinates[d] - grid.axes[d].coordinates.mean())
            after, before = (self.apply_along(part, d, shift, derivative - 1) for part in (x * rows, rows))
            return 1j * (after - x * before)
        return modes.multiply(
            grid, rows, flat(grid, self.along(d, shift, derivative)), (d,), self.twist(shift)
        )

    def matrix(self, d: int, shift: np.ndarray) -> np.ndarray:
        """The term of one axis between its points, without the `twist`; real unless qA shifts its levels."""
        from scipy.linalg import circulant  # slow to import, and describing a system does not need it

        axis, levels = self.grid.axes[d], self.along(d, shift).ravel()
        if not axis.standing:
            return circulant(np.fft.ifft(levels) if shift[d] else np.fft.ifft(levels).real)
        vectors = sine_matrix(axis.points)
        return (vectors * levels).dot(vectors)
