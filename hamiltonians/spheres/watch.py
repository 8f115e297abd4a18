"""What a sphere did not hold during a stage: high partial waves, short waves, and long distances."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from hamiltonians.interfaces.basis import Occupied, Watch
from hamiltonians.interfaces.one_body import orbital_density
from hamiltonians.spheres.geometry import Geometry
from hamiltonians.spheres.operator import SphereOperator

# Probabilities for one particle: at lmax, in the highest polynomials of the elements, and in the rim.
# Beyond these, energies and observables are off by about as much.
_BOUND = np.array([1e-6, 1e-7, 1e-7])
_MOVING = np.array([1e-5, 1e-6, 1e-5])
# A weak field moves less than that in all, and its spectra see just this part. These are shares of it.
_SHARES = np.array([3e-3, 1e-4, 1e-3])
_NOISE = 1e-11  # what the errors of the steps move
_RIM = 0.1  # of the radius, or of the scaled shell


class SphereWatch(Watch):
    """Keeps the worst that it has seen. The arguments are those of `Basis.watch`."""

    def __init__(
        self, geometry: Geometry, one_body: Sequence[SphereOperator], start: Occupied | None
    ) -> None:
        self._geometry, self._one_body, self._start = geometry, one_body, start or ()
        r, radius, end = geometry.elements.r, geometry.domain.radius, geometry.elements.edges[-1]
        self._scaled = bool(start) and end > radius
        self._rim = r > (end - _RIM * (end - radius) if self._scaled else (1 - _RIM) * radius)
        self._worst = np.zeros(
            (len(one_body), 4)
        )  # the three probabilities, and that outside the first orbitals

    def memory(self) -> dict[str, np.ndarray]:
        return {"edges": self._worst.copy()}

    def restore(self, memory: Mapping[str, Any]) -> None:
        self._worst = np.array(memory["edges"])

    def _probabilities(self, rows: np.ndarray, rho: np.ndarray) -> np.ndarray:
        waves = self._geometry.waves
        density = orbital_density(rows, rho).reshape(-1, waves.points)
        tails = rows.reshape(-1, waves.points) @ self._geometry.roughness
        rough = orbital_density(tails.reshape(len(rows), -1), rho).sum()
        return np.array([density[waves.l == waves.lmax].sum(), rough, density[:, self._rim].sum()])

    def look(self, occupied: Occupied, t: float) -> None:
        for s, (rows, rho) in enumerate(occupied):
            moved = 0.0
            if self._start:
                kept = rows.dot(self._start[s][0].conj().T)
                moved = np.vdot(rows, rho @ rows).real - np.vdot(kept, rho @ kept).real
            self._worst[s] = np.maximum(self._worst[s], [*self._probabilities(rows, rho), moved])

    def warnings(self) -> list[str]:
        found = []
        for s, (part, worst) in enumerate(zip(self._one_body, self._worst, strict=True)):
            limits = _BOUND
            if self._start:
                first = self._probabilities(*self._start[s]) * [0, 2, 2]  # a shell at lmax cannot respond
                limits = np.minimum(_MOVING, first + _SHARES * worst[3] + _NOISE)
            exceeded = (worst[:3] > limits) & [not part.is_spherical(bool(self._start)), True, True]
            for (fault, cure), seen, wanted in zip(self._faults(part), worst, exceeded, strict=False):
                found += [f"{fault} (probability {seen:.1e}); {cure}"] * bool(wanted)
        return found

    def _faults(self, part: SphereOperator) -> list[tuple[str, str]]:
        sphere, name = self._geometry.domain, repr(part.species.name)
        place, cure = f"the radius of {sphere.radius:g}", "raise sphere.radius"
        if self._scaled:
            place, cure = "the end of the scaled shell", "raise sphere.scaling.length or sphere.radius"
        elif self._start:
            cure = "widen or strengthen the absorber" if part.absorbs else f"{cure}, or set scaling = true"
        finer = f"raise sphere.momentum from {self._geometry.momentum:.3g}, or use finer elements"
        return [
            (f"{name} reach lmax = {sphere.lmax}", "raise sphere.lmax"),
            (f"{name} reach the shortest waves of the radial mesh", finer),
            (f"{name} reach {place}", cure),
        ]
