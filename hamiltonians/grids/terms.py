"""The terms of a one-body operator on a grid, and their flows. Arrays over wavenumbers are flat."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from hamiltonians.drives.field import Laser
from hamiltonians.errors import InputError, blame
from hamiltonians.formulas.expression import Node
from hamiltonians.functions import warnings_of
from hamiltonians.grids import fourier
from hamiltonians.grids.driven import Driven
from hamiltonians.grids.grid import Grid, flat, frozen, sample, tree_on
from hamiltonians.interfaces.one_body import OneBody, orbital_density
from hamiltonians.species import Species
from hamiltonians.tables.table import Table

_MATRIX_POINTS = 160  # up to here, a real matrix applies the kinetic energy faster than two FFTs


class GridTerms(OneBody):
    """h(t) = (p - qA(t))^2 / 2m + V(x, t) - rotation L_z, or with -qE(t).x in place of A.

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
        self.softest = (2 * np.pi / max(axis.length for axis in grid.axes)) ** 2 / (2 * self.mass)
        self._open = np.array([not axis.periodic for axis in grid.axes])
        self._free = frozen(flat(grid, sum(k**2 for k in grid.wavenumbers) / (2 * self.mass)))

    def kinetic(self, t: float) -> np.ndarray:
        shift = self.shift(t)
        if not shift.any():
            return self._free
        return self._free + self._linear(
            -shift / self.mass, self.grid.wavenumbers, shift @ shift / (2 * self.mass)
        )

    def kinetic_integral(self, t0: float, t1: float) -> np.ndarray:
        if self._velocity is None:
            return (t1 - t0) * self.kinetic(t0)
        first, second = self._velocity.integrals(t0, t1)
        span, offset, charge = t1 - t0, self.offset, self.charge
        linear = charge * first + span * offset
        square = charge**2 * second + offset @ (charge * first + linear)
        return span * self._free + self._linear(
            -linear / self.mass, self.grid.wavenumbers, square / (2 * self.mass)
        )

    def potential(self, t: float) -> np.ndarray:
        if self._length is None:
            return self.trap(t)
        return self.trap(t) + self._linear(-self.force(t) * self._open, self.grid.coordinates)

    def _linear(self, vector: np.ndarray, axes: Sequence[np.ndarray], offset: float = 0.0) -> np.ndarray:
        values = offset + vector[0] * axes[0]
        for component, axis in zip(vector[1:], axes[1:], strict=True):
            values = values + component * axis
        return values.reshape(-1)

    def _rotation_terms(self, shift: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """-rotation L_z as a term that is diagonal in (k_x, y), and one in (x, k_y)."""
        (x, y), (kx, ky) = self.grid.coordinates[:2], self._odd_wavenumbers
        return flat(self.grid, self.rotation * y * (kx - shift[0])), flat(
            self.grid, -self.rotation * x * (ky - shift[1])
        )

    @cached_property
    def _odd_wavenumbers(self) -> list[np.ndarray]:
        # The Nyquist mode moves neither left nor right; any other choice would favour one sense of rotation.
        return [np.where(k < -k.max() * (1 + 1e-12), 0.0, k) for k in self.grid.wavenumbers[:2]]

    def apply_rotation(self, orbitals: np.ndarray, t: float) -> np.ndarray:
        """-rotation L_z orbitals."""
        if self.rotation == 0:
            return np.zeros_like(orbitals)
        along_x, along_y = self._rotation_terms(self.shift(t))
        return fourier.multiply(self.grid, orbitals, along_x, 0) + fourier.multiply(
            self.grid, orbitals, along_y, 1
        )

    @cached_property
    def _free_matrix(self) -> np.ndarray:
        matrix = fourier.multiply(self.grid, np.eye(self.grid.size), self._free).real
        return (matrix + matrix.T) / 2

    def apply(self, orbitals: np.ndarray, t: float) -> np.ndarray:
        real = orbitals.dtype.kind != "c" and self.is_real(t)
        if real and self.grid.size <= _MATRIX_POINTS:
            result = orbitals @ self._free_matrix
        elif real:
            result = self._real_multiply(orbitals, self._free)
        else:
            result = fourier.multiply(self.grid, orbitals, self.kinetic(t))
        result += self.potential(t) * orbitals
        if self.rotation:
            result += self.apply_rotation(orbitals, t)
        return result

    def absorb(self, orbitals: np.ndarray) -> np.ndarray:
        return super().absorb(orbitals) if self.absorber is None else self.absorber * orbitals

    def kinetic_energies(self, orbitals: np.ndarray, t: float) -> np.ndarray:
        return (orbitals.conj() * (self.apply(orbitals, t) - self.potential(t) * orbitals)).real.sum(axis=1)

    def largest(self) -> float:
        return float(np.abs(self.potential(0.0)).max() + self.kinetic(0.0).max())

    def energies(self, orbitals: np.ndarray, rho: np.ndarray, t: float) -> dict[str, float]:
        found = {
            "kinetic": self.kinetic(t) @ orbital_density(fourier.forward(self.grid, orbitals), rho),
            "potential": self.potential(t) @ orbital_density(orbitals, rho),
        }
        if self.rotation:
            found["rotation"] = np.vdot(orbitals, rho @ self.apply_rotation(orbitals, t)).real
        return found

    def _real_multiply(self, orbitals: np.ndarray, factor: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(fourier.multiply(self.grid, orbitals, factor).real)

    def split_step(self, orbitals: np.ndarray, t0: float, t1: float, imaginary: bool = False) -> np.ndarray:
        """exp(V/2) exp(T) exp(V/2) orbitals, of second order, with V and T integrated over their times."""
        step, middle = t1 - t0, (t0 + t1) / 2
        if imaginary:
            first = second = np.exp(-step / 2 * self.potential(0.0))
            kinetic = -step * self.kinetic(0.0)
        else:
            first, second = self._potential_factor(t0, middle), self._potential_factor(middle, t1)
            kinetic = -1j * self.kinetic_integral(t0, t1)
        orbitals = first * orbitals
        if self.rotation:
            shift = self.shift(0.0 if imaginary else middle)
            orbitals = self._rotating_step(orbitals, kinetic, -step if imaginary else -1j * step, shift)
        elif orbitals.dtype.kind != "c" and self.is_real(0.0):
            orbitals = self._real_multiply(orbitals, np.exp(kinetic))
        else:
            orbitals = fourier.multiply(self.grid, orbitals, np.exp(kinetic))
        return second * orbitals

    def _potential_factor(self, t0: float, t1: float) -> np.ndarray:
        phase = self.trap.integral(t0, t1)
        if self._length is not None:
            change = self._length.vector_potential(t1) - self._length.vector_potential(t0)
            phase += self._linear(self.charge * change, self.grid.coordinates)
        return np.exp(-1j * phase if self.absorber is None else -1j * phase - (t1 - t0) * self.absorber)

    def _rotating_step(
        self, orbitals: np.ndarray, kinetic: np.ndarray, factor: complex, shift: np.ndarray
    ) -> np.ndarray:
        """exp(kinetic - factor rotation L_z), by alternating directions.

        Each half of L_z goes with the kinetic energy of its own axis, which bounds it in imaginary time.
        """
        grid, exponent = self.grid, kinetic.reshape(self.grid.shape)
        origin = (slice(0, 1),) * grid.ndim
        of_x = exponent[(slice(None), *origin[1:])] - exponent[origin]
        of_y = exponent[(origin[0], slice(None), *origin[2:])]
        along_x, along_y = self._rotation_terms(shift)
        half = np.exp((flat(grid, of_x) + factor * along_x) / 2)
        orbitals = fourier.multiply(grid, orbitals, half, 0)
        orbitals = fourier.multiply(grid, orbitals, np.exp(flat(grid, of_y) + factor * along_y), 1)
        if grid.ndim == 3:
            orbitals = fourier.multiply(
                grid, orbitals, np.exp(flat(grid, exponent[:1, :1] - exponent[origin])), 2
            )
        return fourier.multiply(grid, orbitals, half, 0)


def _absorber(grid: Grid, tree: Node, tabulated: bool) -> np.ndarray | None:
    if "t" in tree.variables:
        raise InputError("must not depend on t")
    values = sample(grid, tree, allow_complex=True)
    if values.dtype.kind == "c":
        raise InputError("must be real: it is the W >= 0 of the term -iW")
    # The spline through a table dips a little below 0 where the absorber sets in.
    if values.min() < -(1e-2 if tabulated else 1e-14) * np.abs(values).max():
        raise InputError(f"must not be negative, which would create particles, but falls to {values.min():g}")
    return frozen(np.maximum(values, 0)) if values.any() else None
