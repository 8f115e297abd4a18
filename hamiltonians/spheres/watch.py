"""What a sphere did not hold during a stage: high partial waves, short waves, and long distances."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from hamiltonians.interfaces.basis import Occupied, Watch
from hamiltonians.interfaces.one_body import orbital_density
from hamiltonians.spheres.geometry import Geometry
from hamiltonians.spheres.operator import SphereOperator

# Probabilities for one particle.
_AT_LMAX = 1e-5  # the next partial wave has a few times less, and observables change by about as much
_SHARE_AT_LMAX = 3e-3  # of what a weak field has moved at all, which is all that its spectra see
_UNMOVED = 1e-13  # what the errors of the steps move
_ROUGH = 1e-7  # in the highest polynomials of the elements; energies are off by about as much
_AT_THE_WALL = 1e-7  # in the rim; a wall there shifts a bound state by less than this
_ABSORBED = 1e-5  # in the rim behind an absorber, or at the end of the scaled shell
_RIM = 0.1  # of the radius, or of the scaled shell


class SphereWatch(Watch):
    """Keeps the worst that it has seen. The arguments are those of `Basis.watch`."""

    def __init__(
        self, geometry: Geometry, one_body: Sequence[SphereOperator], start: Occupied | None
    ) -> None:
        self._geometry, self._one_body, self._moving = geometry, one_body, start is not None
        r, radius, end = geometry.elements.r, geometry.domain.radius, geometry.elements.edges[-1]
        leaving = self._moving and end > radius
        self._rim = r > (end - _RIM * (end - radius) if leaving else (1 - _RIM) * radius)
        self._first = [self._probabilities(*held).sum(axis=1) for held in start or ()]
        self._worst = np.zeros((len(one_body), 4))  # at lmax, moved to other l, rough, in the rim

    def _probabilities(self, rows: np.ndarray, rho: np.ndarray) -> np.ndarray:
        """As [l, r]."""
        waves = self._geometry.waves
        return (waves.l == np.arange(waves.lmax + 1)[:, None]) @ orbital_density(rows, rho).reshape(
            len(waves.l), -1
        )

    def memory(self) -> dict[str, np.ndarray]:
        return {"edges": self._worst.copy()}

    def restore(self, memory: Mapping[str, Any]) -> None:
        self._worst = np.array(memory["edges"])

    def look(self, occupied: Occupied, t: float) -> None:
        geometry = self._geometry
        for s, (rows, rho) in enumerate(occupied):
            probabilities = self._probabilities(rows, rho)
            by_l = probabilities.sum(axis=1)
            moved = np.maximum(by_l - self._first[s], 0).sum() if self._moving else 1.0
            tails = rows.reshape(-1, geometry.waves.points) @ geometry.roughness
            rough = orbital_density(tails.reshape(len(rows), -1), rho).sum()
            seen = by_l[-1], moved, rough, probabilities[:, self._rim].sum()
            self._worst[s] = np.maximum(self._worst[s], seen)

    def warnings(self) -> list[str]:
        sphere, found = self._geometry.domain, []
        for part, (at_lmax, moved, rough, rim) in zip(self._one_body, self._worst, strict=True):
            name = repr(part.species.name)
            if not part.is_spherical and at_lmax > min(_AT_LMAX, _SHARE_AT_LMAX * moved + _UNMOVED):
                found.append(
                    f"{name} reach lmax = {sphere.lmax} (probability {at_lmax:.1e}); raise sphere.lmax"
                )
            if rough > _ROUGH:
                found.append(
                    f"the radial mesh is too coarse for {name} (probability {rough:.1e} in its finest waves);"
                    f" raise sphere.momentum from {self._geometry.momentum:.3g}, or use finer elements"
                )
            if rim > (_ABSORBED if self._moving and part.absorbs else _AT_THE_WALL):
                found.append(f"{name} reach {self._place(part)} (probability {rim:.1e}); {self._cure(part)}")
        return found

    def _place(self, part: SphereOperator) -> str:
        sphere = self._geometry.domain
        return (
            "the end of the scaled shell"
            if self._moving and sphere.scaling
            else f"the radius of {sphere.radius:g}"
        )

    def _cure(self, part: SphereOperator) -> str:
        if not self._moving:
            return "raise sphere.radius"
        if self._geometry.domain.scaling:
            return "raise sphere.scaling.length or sphere.radius"
        return (
            "widen or strengthen the absorber"
            if part.absorbs
            else "raise sphere.radius, or set scaling = true"
        )
