"""The terms of a one-body operator on a grid, and their flows. Arrays over wavenumbers are flat."""

from collections.abc import Sequence

import numpy as np

from hamiltonians.drives.field import Laser
from hamiltonians.errors import InputError, blame
from hamiltonians.formulas.expression import Node
from hamiltonians.functions import warnings_of
from hamiltonians.grids.axes.line import frozen
from hamiltonians.grids.driven import Driven
from hamiltonians.grids.grid import Grid, sample, tree_on
from hamiltonians.grids.kinetic import Kinetic
from hamiltonians.grids.rotation import Rotation
from hamiltonians.interfaces.one_body import OneBody, orbital_density
from hamiltonians.interfaces.sharing import by_rows
from hamiltonians.species import Species
from hamiltonians.tables.table import Table


class GridTerms(OneBody):
    """h(t) = T(p - qA(t)) + V(x, t) - rotation L_z, or with -qE(t).x in place of A.

    L_z is formed with the kinetic momentum p - qA, so that the two gauges describe the same system.
    Returned arrays that do not depend on time are shared, and read-only.
    """

    def __init__(self, grid: Grid, species: Species, laser: Laser | None, rotation: float) -> None:
        super().__init__(species, laser, grid.ndim)
        self.grid, self.rotation = grid, rotation
        key = f"species.{species.name}"
        self.trap = Driven(grid, species.potential, f"{key}.potential")
        self.absorber, self.warnings = None, self.trap.warnings
        if species.absorber is not None:
            with blame(f"{key}.absorber"):
                tree = tree_on(grid, species.absorber)
                self.absorber = _absorber(grid, tree, isinstance(species.absorber, Table))
            self.warnings += warnings_of(tree, f"{key}.absorber")
        self.absorbs, self.watched = self.absorber is not None, self.trap.watched()
        if not grid.continuous and self.mass != 1 / grid.hbar:
            self.warnings += (f"{key}.mass: has no effect on a lattice, where `hopping` sets the motion",)
        self.motion = Kinetic(grid, self.mass)
        # Sites without any hopping have no scale of their own.
        self.softest = min(filter(None, (axis.softest(self.mass) for axis in self.motion.axes)), default=1.0)
        self._open = np.array([not axis.periodic for axis in grid.axes])
        self._turning = Rotation(self.motion, rotation) if rotation else None

    def kinetic(self, t: float) -> np.ndarray:
        return self.motion.levels(self.shift(t))

    def driven_axes(self) -> np.ndarray:
        """Along which axes qA changes."""
        parts = [] if self.kinetic_is_constant or self._velocity is None else self._velocity.parts
        return np.array([any(u[d] for _, u in parts) for d in range(self.grid.ndim)])

    def drift(self, t0: float, t1: float) -> np.ndarray:
        """The integral of `shift_rate`, which leaves out the jumps of qA."""
        return self._zero if self._velocity is None else -self.charge * self._velocity.impulse(t0, t1)

    def kinetic_integral(self, t0: float, t1: float, held: np.ndarray | None = None) -> np.ndarray:
        """Exact along Fourier axes. Along the others qA is `held`, by default at the middle of the span."""
        span, exact = t1 - t0, self.motion.parabolic
        if self._velocity is None:
            return span * self.kinetic(t0)
        levels = self.motion.free
        if not self.motion.is_parabolic:
            levels = self.motion.levels(~exact * (self.shift((t0 + t1) / 2) if held is None else held))
            if not exact.any():
                return span * levels
        first, second = self._velocity.integrals(t0, t1, None if self.motion.is_parabolic else exact)
        offset, charge = self.offset if self.motion.is_parabolic else exact * self.offset, self.charge
        linear, square = charge * first, charge**2 * second
        if np.count_nonzero(offset):
            square += offset.dot(2 * linear + span * offset)
            linear += span * offset
        return span * levels + linear_form(
            linear / -self.mass, self.grid.wavenumbers, square / (2 * self.mass)
        )

    def potential(self, t: float) -> np.ndarray:
        if self._length is None:
            return self.trap(t)
        return self.trap(t) + linear_form(-self.force(t) * self._open, self.grid.coordinates)

    def apply_rotation(self, orbitals: np.ndarray, t: float) -> np.ndarray:
        """-rotation L_z orbitals."""
        return self._turning.apply(orbitals, self.shift(t)) if self._turning else np.zeros_like(orbitals)

    def apply(self, orbitals: np.ndarray, t: float) -> np.ndarray:
        return by_rows(lambda rows: self._apply(rows, t), orbitals)

    def _apply(self, orbitals: np.ndarray, t: float) -> np.ndarray:
        result = self.motion.apply(orbitals, self.shift(t))
        result += self.potential(t) * orbitals
        return result + self.apply_rotation(orbitals, t) if self.rotation else result

    def absorb(self, orbitals: np.ndarray) -> np.ndarray:
        return super().absorb(orbitals) if self.absorber is None else self.absorber * orbitals

    def kinetic_energies(self, orbitals: np.ndarray, t: float) -> np.ndarray:
        def energies(rows: np.ndarray) -> np.ndarray:
            images = self.apply(rows, t) - (self.potential(t) + self.motion.bottom) * rows
            return (rows.conj() * images).real.sum(axis=1)

        return by_rows(energies, orbitals)

    def largest(self) -> float:
        return float(np.abs(self.potential(0.0)).max() + np.abs(self.kinetic(0.0)).max())

    def energies(self, orbitals: np.ndarray, rho: np.ndarray, t: float) -> dict[str, float]:
        found = {
            "kinetic": self.kinetic(t)
            @ orbital_density(self.motion.amplitudes(orbitals, self.shift(t)), rho),
            "potential": self.potential(t) @ orbital_density(orbitals, rho),
        }
        if self.rotation:
            found["rotation"] = np.vdot(orbitals, rho @ self.apply_rotation(orbitals, t)).real
        return found

    def split_step(self, orbitals: np.ndarray, t0: float, t1: float, imaginary: bool = False) -> np.ndarray:
        """exp(V/2) exp(T) exp(V/2) orbitals, of second order, with V and T integrated over their times."""
        step, middle = t1 - t0, (t0 + t1) / 2
        if imaginary:
            first = second = np.exp(-step / 2 * self.potential(0.0))
            kinetic = -step * self.kinetic(0.0)
        else:
            first, second = self._potential_factor(t0, middle), self._potential_factor(middle, t1)
            kinetic = -1j * self.kinetic_integral(t0, t1)
        shift = self.shift(0.0 if imaginary else middle)
        if self._turning:
            return second * self._turning.step(
                first * orbitals, kinetic, -step if imaginary else -1j * step, shift
            )
        return second * self.motion.multiply(first * orbitals, np.exp(kinetic), shift)

    def _potential_factor(self, t0: float, t1: float) -> np.ndarray:
        phase = self.trap.integral(t0, t1)
        if self._length is not None:
            change = self._length.vector_potential(t1) - self._length.vector_potential(t0)
            phase += linear_form(self.charge * change, self.grid.coordinates)
        return np.exp(-1j * phase if self.absorber is None else -1j * phase - (t1 - t0) * self.absorber)


def linear_form(vector: np.ndarray, axes: Sequence[np.ndarray], offset: float = 0.0) -> np.ndarray:
    """offset + vector . axes, flat, for one array of each axis."""
    values = offset + vector[0] * axes[0]
    for d in range(1, len(axes)):
        values = values + vector[d] * axes[d]
    return values.reshape(-1)


def _absorber(grid: Grid, tree: Node, tabulated: bool) -> np.ndarray | None:
    if "t" in tree.variables:
        raise InputError("must not depend on t")
    values = sample(grid, tree, allow_complex=True)
    if values.dtype.kind == "c":
        raise InputError("must be real: it is the W >= 0 of the term -iW")
    # The spline through a table dips a little below 0 where the absorber sets in.
    if values.min() < -(1e-2 if tabulated else 1e-14) * np.abs(values).max():
        raise InputError(f"must not be negative, which would create particles, but falls to {values.min():g}")
    return frozen(np.maximum(values, 0) / grid.hbar) if values.any() else None
