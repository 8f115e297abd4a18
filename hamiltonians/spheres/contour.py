"""The one-body operator along one radial contour, real or complex, on arrays blocks[row, b, l, r]."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from hamiltonians.spheres.elements import Elements
from hamiltonians.spheres.functions import AxialFunction
from hamiltonians.spheres.waves import Packing, Waves, real_times

_ROUNDING = 1e-14  # of a static potential: what is left of one that is spherical although it mentions z


class Contour:
    """h = (p - shift e_z)^2 / 2 mass + V - force z.

    Attributes:
        central: the part of 2 mass h that is diagonal, static and spherical, as [l, r].
    """

    def __init__(self, waves: Waves, elements: Elements, mass: float, potential: AxialFunction) -> None:
        self.waves, self.elements, self.mass, self.potential = waves, elements, mass, potential
        static, l = potential.static, np.arange(waves.lmax + 1)[:, None]
        self.spherical = static[0] if len(static) == 1 else waves.angles.weights.dot(static) / 2
        uneven = static - self.spherical
        self._uneven = uneven if (np.abs(uneven) > _ROUNDING * np.abs(static)).any() else 0.0
        self._barrier, self._over_r = l * (l + 1) / elements.r**2, 1 / elements.r
        self.central = self._barrier + 2 * mass * self.spherical

    @cached_property
    def z(self) -> np.ndarray:
        return self.waves.angles.cosines[:, None] * self.elements.r

    def bands(self, mean_field: np.ndarray | float = 0.0) -> np.ndarray:
        """The static, spherical part of h plus a function of r, as `Elements.bands` for each l."""
        return self.elements.bands(self.central + 2 * self.mass * mean_field) / (2 * self.mass)

    def slope(self, blocks: np.ndarray, packing: Packing) -> np.ndarray:
        """d/dz."""
        return self._slope(blocks, self.elements.differentiate(blocks, True)[1], packing, 1.0)

    def _slope(self, blocks: np.ndarray, radial: np.ndarray, packing: Packing, factor: float) -> np.ndarray:
        out = real_times(factor * packing.turning, blocks) * self._over_r
        out += real_times(factor * packing.cosine, radial)
        return out

    def kinetic(
        self, blocks: np.ndarray, packing: Packing, shift: float, diagonal: np.ndarray | None = None
    ) -> np.ndarray:
        """The kinetic energy; `diagonal` may stand in for l (l + 1) / r^2."""
        radial = self.elements.differentiate(blocks, bool(shift))
        out = ((self._barrier if diagonal is None else diagonal) + shift**2) * blocks
        out += radial[0]
        if shift:
            out = out + 1j * self._slope(blocks, radial[1], packing, 2 * shift)
        out *= 0.5 / self.mass
        return out

    def rest(self, t: float, force: float) -> np.ndarray | float:
        """The potential but for its static, spherical part.

        A field that grows with z would amplify what is on its uphill side in the scaled shell. Nothing
        leaves that way, so there it keeps only its real part.
        """
        values = self._uneven + self.potential.changing(t)
        if force:
            values = values - force * self.z
        if isinstance(values, np.ndarray) and values.dtype.kind == "c" and len(values) > 1:
            values = values.real + 1j * np.minimum(values.imag, 0)
        return values

    def apply(self, blocks: np.ndarray, packing: Packing, t: float, shift: float, force: float) -> np.ndarray:
        out, rest = self.kinetic(blocks, packing, shift, self.central), self.rest(t, force)
        if isinstance(rest, np.ndarray):
            out += self.waves.times(rest, blocks, packing)
        return out
