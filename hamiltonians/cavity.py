"""A pumped, lossy cavity mode, as a classical field that is coupled to the density."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hamiltonians.errors import InputError, real_number
from hamiltonians.formulas.expression import Constant, Node, call, total
from hamiltonians.functions import Function, accept
from hamiltonians.grids.driven import Driven
from hamiltonians.grids.grid import Grid, tree_on
from hamiltonians.grids.spinors.polynomial import operator_tree
from hamiltonians.interfaces.one_body import orbital_density

_SIMPSON = np.array([1, 4, 1]) / 6


@dataclass(frozen=True, eq=False)
class Cavity:
    """Adds |a|^2 shift + 2 Re(a) pump to each potential.

    The field follows i a' = (<shift> - detuning - i decay) a + <pump>, with sums over all particles.
    With `Units`, the shift and the pump are energies, and stand there over hbar.

    Args:
        detuning: the frequency of the pump less that of the empty cavity.
        decay: the rate at which the amplitude a decays; photons leave at twice that.
        shift: the light shift of one photon, a function of the coordinates and t.
        pump: the amplitude with which a particle scatters the pump into the cavity, likewise.
    """

    detuning: float
    decay: float = 0.0
    shift: Function = 0.0
    pump: Function = 0.0

    def __post_init__(self) -> None:
        vars(self).update(
            detuning=real_number(self.detuning, "cavity.detuning"),
            decay=real_number(self.decay, "cavity.decay"),
            shift=accept(self.shift, "cavity.shift"),
            pump=accept(self.pump, "cavity.pump"),
        )
        if self.decay < 0:
            raise InputError(f"must not be negative, got {self.decay:g}", "cavity.decay")
        if not (self.detuning or self.decay):
            raise InputError("must not be 0 without a decay, or there is no steady field", "cavity.detuning")


class CavityMode:
    """A `Cavity` on a grid. Its `moments` are <shift> and <pump>, and `field` is the amplitude a."""

    def __init__(self, cavity: Cavity, grid: Grid) -> None:
        self._cavity, self._grid = cavity, grid
        self._parts = Driven(grid, cavity.shift, "cavity.shift"), Driven(grid, cavity.pump, "cavity.pump")
        self.watched = [watched for part in self._parts for watched in part.watched()]
        self.warnings = [warning for part in self._parts for warning in part.warnings]

    def profiles(self, t: float) -> np.ndarray:
        """The shift and the pump over hbar, of shape (2, points)."""
        return np.array([part(t) for part in self._parts]) / self._grid.hbar

    def moments(self, orbitals: Sequence[np.ndarray], rho1: Sequence[np.ndarray], t: float) -> np.ndarray:
        """For the density matrices of a normalised state."""
        densities = np.concatenate(list(map(orbital_density, orbitals, rho1)))
        return self.profiles(t).dot(densities.reshape(-1, self._grid.size).sum(axis=0))

    def frequency(self, moments: np.ndarray) -> complex:
        return complex(moments[0] - self._cavity.detuning, -self._cavity.decay)

    def slope(self, field: complex, moments: np.ndarray) -> complex:
        """i a'."""
        return self.frequency(moments) * field + moments[1]

    def steady(self, moments: np.ndarray) -> complex:
        return -float(moments[1]) / self.frequency(moments)

    def apply(self, field: complex, rows: np.ndarray, t: float) -> np.ndarray:
        """The potential of the field, times orbitals."""
        return _times(weights(field).dot(self.profiles(t)), rows)

    def added_to(self, potential: Function, field: complex) -> Node:
        """A species' potential, with that of a fixed field."""
        shapes = (tree_on(self._grid, shape) for shape in (self._cavity.shift, self._cavity.pump))
        terms = [call("*", Constant(w), shape) for w, shape in zip(weights(field), shapes, strict=True)]
        return total([operator_tree(self._grid, potential), *terms])

    def step(
        self, field: complex, orbitals: Sequence[np.ndarray], rho1: Sequence[np.ndarray], t0: float, t1: float
    ) -> tuple[complex, list[np.ndarray]]:
        """The field and the orbitals after a step of the coupling alone, which keeps the density."""
        middle = (t0 + t1) / 2
        moments = self.moments(orbitals, rho1, middle)
        steady, times = self.steady(moments), np.array([0.0, 0.5, 1.0]) * (t1 - t0)
        path = steady + (field - steady) * np.exp(-1j * self.frequency(moments) * times)
        factor = np.exp(-1j * (t1 - t0) * weights(path).dot(_SIMPSON).dot(self.profiles(middle)))
        return complex(path[-1]), [_times(factor, rows) for rows in orbitals]


def weights(field: complex | np.ndarray) -> np.ndarray:
    """Those of the shift and the pump in the potential."""
    return np.array([np.abs(field) ** 2, 2 * np.real(field)])


def _times(values: np.ndarray, rows: np.ndarray) -> np.ndarray:
    return (values * rows.reshape(-1, len(values))).reshape(rows.shape)
