"""The action of the one-body Hamiltonian on a sphere, in imaginary and in real time."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from hamiltonians.drives.field import Laser
from hamiltonians.errors import InputError
from hamiltonians.interfaces.one_body import OneBody
from hamiltonians.species import Species
from hamiltonians.spheres.contour import Contour
from hamiltonians.spheres.functions import AxialFunction
from hamiltonians.spheres.geometry import Geometry
from hamiltonians.spheres.waves import Packing


class SphereOperator(OneBody):
    """h(t), with a field along z.

    Attributes:
        real: h with real r throughout, which is Hermitian and has the stationary states.
        scaled: h in real time, with complex scaling if there is any.
    """

    def __init__(self, geometry: Geometry, species: Species, laser: Laser | None) -> None:
        super().__init__(species, laser, 3)
        if laser is not None and any(direction[:2].any() for _, direction in laser.parts):
            raise InputError(
                'on a sphere the field must be along z, since orbitals keep their m; use polarization = "z"',
                "field.polarization",
            )
        self.geometry, self.waves, key = geometry, geometry.waves, f"species.{species.name}"
        points = geometry.elements.r, self.waves.angles.cosines
        potential = AxialFunction(species.potential, f"{key}.potential", *points)
        self.real = self.scaled = Contour(self.waves, geometry.elements, self.mass, potential)
        if geometry.contour is not geometry.elements:
            continued = AxialFunction(species.potential, f"{key}.potential", *points, geometry.contour.r)
            self.scaled = Contour(self.waves, geometry.contour, self.mass, continued)
        self.watched, self.warnings, self.absorber = potential.watched(), potential.warnings, None
        if species.absorber is not None:
            self.absorber = AxialFunction(species.absorber, f"{key}.absorber", *points).as_absorber()
        self.absorbs = self.absorber is not None or self.scaled is not self.real
        self.softest = (np.pi / geometry.domain.radius) ** 2 / (2 * self.mass)

    def is_spherical(self, always: bool) -> bool:
        """Whether h conserves l, at t = 0 or always."""
        if always:
            return self.real.potential.is_spherical and self._velocity is None and self._length is None
        rest = self.real.rest(0.0, self._drive(0.0)[1])
        return not (self._drive(0.0)[0] or (np.ndim(rest) and np.ptp(rest, axis=0).any()))

    def _drive(self, t: float) -> tuple[float, float]:
        """qA, and the qE of the length gauge."""
        return float(self.shift(t)[2]), 0.0 if self._length is None else float(self.force(t)[2])

    def drift(self, t: float) -> float:
        """The qA(t) of the velocity gauge, in either gauge."""
        laser = self._velocity or self._length
        return float(self.offset[2] + (self.charge * laser.vector_potential(t)[2] if laser else 0.0))

    def drift_integrals(self, t0: float, t1: float) -> tuple[float, float]:
        """The integrals of `drift` and of its square."""
        laser, offset = self._velocity or self._length, self.offset[2]
        first, second = laser.integrals(t0, t1) if laser else (self._zero, 0.0)
        moved = self.charge * first[2]
        return moved + offset * (t1 - t0), self.charge**2 * second + offset * (2 * moved + offset * (t1 - t0))

    def _on_rows(self, action: Callable[[np.ndarray, Packing], np.ndarray], rows: np.ndarray) -> np.ndarray:
        packing = self.waves.packing_of(rows)
        return packing.unpack(action(packing.pack(rows), packing))

    def apply(self, orbitals: np.ndarray, t: float) -> np.ndarray:
        return self._on_rows(
            lambda blocks, packing: self.real.apply(blocks, packing, t, *self._drive(t)), orbitals
        )

    def evolve(self, blocks: np.ndarray, packing: Packing, t: float) -> np.ndarray:
        """h - i Gamma, on complex blocks."""
        images = self.scaled.apply(blocks, packing, t, *self._drive(t))
        if self.absorber is not None:
            images -= 1j * self.waves.times(self.absorber, blocks, packing)
        return images

    def absorb(self, orbitals: np.ndarray) -> np.ndarray:
        """Under complex scaling this is not Hermitian, and holds for t = 0."""
        evolved = self._on_rows(
            lambda blocks, packing: self.evolve(blocks, packing, 0.0), orbitals.astype(complex)
        )
        return 1j * (evolved - self.apply(orbitals, 0.0))

    def scaled_mean_field(self, mean_field: np.ndarray) -> np.ndarray:
        """A `PairOperator.potential` as a function on the contour, where it goes on as c/r."""
        return mean_field[: self.waves.points] * self.real.elements.r / self.scaled.elements.r
