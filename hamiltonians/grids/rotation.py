"""The term -rotation L_z of a rotating frame, with L_z formed from the kinetic momentum p - qA."""

import numpy as np

from hamiltonians.grids import modes
from hamiltonians.grids.grid import flat
from hamiltonians.grids.kinetic import Kinetic


class Rotation:
    """-rotation L_z = u_x (p_x - qA_x) + u_y (p_y - qA_y), with u = rotation (y, -x).

    Between walls p is not diagonal in the modes, and T(qA) + u (p - qA) = T(qA - m u) - m u^2 / 2 is used.
    """

    def __init__(self, kinetic: Kinetic, rotation: float) -> None:
        self._kinetic, self._grid = kinetic, kinetic.grid
        x, y = self._grid.coordinates[:2]
        self._flows = rotation * y, -rotation * x

    def _term(self, d: int, shift: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
        """What is added to the levels along one axis, and the phase that the modes then carry."""
        grid, flow, mass = self._grid, self._flows[d], self._kinetic.mass
        if grid.axes[d].standing:
            twist = np.exp(1j * (shift[d] - mass * flow) * grid.coordinates[d])
            return flat(grid, -mass * flow**2 / 2), flat(grid, twist)
        # The Nyquist mode moves neither left nor right; any other choice would favour one sense of rotation.
        k = grid.wavenumbers[d]
        return flat(grid, flow * (np.where(k < -k.max() * (1 + 1e-12), 0.0, k) - shift[d])), None

    def apply(self, rows: np.ndarray, shift: np.ndarray) -> np.ndarray:
        return self._apply_along(rows, 0, shift) + self._apply_along(rows, 1, shift)

    def _apply_along(self, rows: np.ndarray, d: int, shift: np.ndarray) -> np.ndarray:
        term, twist = self._term(d, shift)
        if twist is None:
            return modes.multiply(self._grid, rows, term, (d,))
        levels = term + flat(self._grid, self._kinetic.along(d, shift))
        return modes.multiply(self._grid, rows, levels, (d,), twist) - self._kinetic.apply_along(
            rows, d, shift
        )

    def step(self, rows: np.ndarray, kinetic: np.ndarray, factor: complex, shift: np.ndarray) -> np.ndarray:
        """exp(kinetic - factor rotation L_z), by alternating directions, for a flat exponent of the modes.

        Each half of L_z goes with the kinetic energy of its own axis, which bounds it in imaginary time.
        """
        grid, exponent = self._grid, kinetic.reshape(self._grid.shape)
        origin = (slice(0, 1),) * grid.ndim
        of_x = exponent[(slice(None), *origin[1:])] - exponent[origin]
        of_y = exponent[(origin[0], slice(None), *origin[2:])]
        (along_x, twist_x), (along_y, twist_y) = self._term(0, shift), self._term(1, shift)
        half = np.exp((flat(grid, of_x) + factor * along_x) / 2)
        rows = modes.multiply(grid, rows, half, (0,), twist_x)
        rows = modes.multiply(grid, rows, np.exp(flat(grid, of_y) + factor * along_y), (1,), twist_y)
        if grid.ndim == 3:
            of_z = np.exp(flat(grid, exponent[:1, :1] - exponent[origin]))
            rows = modes.multiply(grid, rows, of_z, (2,), self._kinetic.twist(shift))
        return modes.multiply(grid, rows, half, (0,), twist_x)
