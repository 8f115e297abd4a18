"""The one-body Hamiltonian of a species on a sphere."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.linalg.lapack import dpbsv

from hamiltonians.interfaces.shells import Shells
from hamiltonians.spheres import levels
from hamiltonians.spheres.detector import SphereDetector
from hamiltonians.spheres.frame import SphereFrame
from hamiltonians.spheres.implicit import implicit_step
from hamiltonians.spheres.operator import SphereOperator
from hamiltonians.spheres.waves import Packing, real_times

_LEAST_GAP = 0.3  # of an orbital's binding energy: what the preconditioner takes where it could move freely


class SphereOneBody(SphereOperator):
    """h(t), with all that the solvers ask of it."""

    def frame(self, orbitals: np.ndarray, t: float) -> SphereFrame:
        return SphereFrame(self, orbitals)

    def detector(self, *arguments: Any) -> SphereDetector:
        return SphereDetector(self, *arguments)

    def split_step(self, orbitals: np.ndarray, t0: float, t1: float, imaginary: bool = False) -> np.ndarray:
        def step(blocks: np.ndarray, packing: Packing) -> np.ndarray:
            if imaginary:
                return implicit_step(
                    lambda x: self.real.apply(x, packing, 0.0, *self._drive(0.0)),
                    self.real.bands(),
                    blocks,
                    t1 - t0,
                )
            middle = (t0 + t1) / 2
            return implicit_step(
                lambda x: self.evolve(x, packing, middle), self.scaled.bands(), blocks, 1j * (t1 - t0)
            )

        return self._on_rows(step, orbitals if imaginary and self.is_real(0.0) else orbitals.astype(complex))

    def _kinetic(self, orbitals: np.ndarray, t: float) -> np.ndarray:
        return self._on_rows(
            lambda blocks, packing: self.real.kinetic(blocks, packing, self._drive(t)[0]), orbitals
        )

    def kinetic_energies(self, orbitals: np.ndarray, t: float) -> np.ndarray:
        return np.vecdot(orbitals, self._kinetic(orbitals, t)).real

    def largest(self) -> float:
        """Only for s waves: an orbital all but vanishes where the barrier of the others is higher."""
        return 2 * float(np.abs(self.real.bands()[0]).sum(axis=0).max())

    def precondition(
        self, rows: np.ndarray, shifts: np.ndarray, orbitals: np.ndarray, mean_field: np.ndarray
    ) -> np.ndarray:
        """(T + V - shift)^-1 with the potential raised to above the shift."""
        real, waves = self.real, self.waves
        heights = real.spherical + mean_field[: waves.points] - shifts[:, None]
        least = _LEAST_GAP * np.minimum(np.abs(heights[:, -1:]), self.kinetic_energies(orbitals, 0.0).min())
        heights = np.maximum(heights, least + self.softest) - real.spherical
        solved = np.zeros_like(rows).reshape(len(rows), -1, waves.points)
        for row, height, target in zip(rows.reshape(solved.shape), heights, solved, strict=True):
            present = np.flatnonzero(row.any(axis=1))
            if len(present):
                bands = np.hstack(real.bands(height)[waves.l[present]])
                columns = dpbsv(bands, row[present].view(float).reshape(bands.shape[1], -1), lower=1)[1]
                target[present] = np.ascontiguousarray(columns).view(rows.dtype).reshape(-1, waves.points)
        return solved.reshape(rows.shape)

    def rough_levels(self, count: int, mean_field: np.ndarray) -> np.ndarray:
        rows = levels.lowest_levels(self.real, mean_field[: self.waves.points], count)
        return rows if self.is_real(0.0) else rows.astype(complex)

    def shells(self, shells: Shells, filled: int) -> np.ndarray:
        return levels.shell_orbitals(self.real, shells.labels, self.species.particles, filled)

    def energies(self, orbitals: np.ndarray, rho: np.ndarray, t: float) -> dict[str, float]:
        kinetic, whole = (
            np.vdot(orbitals, rho @ images).real
            for images in (self._kinetic(orbitals, t), self.apply(orbitals, t))
        )
        return {"kinetic": kinetic, "potential": whole - kinetic}

    def series(
        self, orbitals: np.ndarray, rho: np.ndarray, gradient: np.ndarray, t: float
    ) -> Mapping[str, np.ndarray]:
        """Dipole, velocity and density are those within the radius."""
        packing, real, shift = self.waves.packing_of(orbitals), self.real, self._drive(t)[0]
        blocks, weighted, inside = packing.pack(orbitals), packing.pack(rho @ orbitals), self.geometry.inside
        slopes = real.slope(blocks, packing)
        density = (blocks.conj() * weighted).real.sum(axis=(0, 1, 2))
        lifted = real.elements.r * inside * real_times(packing.cosine, blocks)
        # Ehrenfest, for all but the kinetic energy: that commutes with p only where there is no wall.
        pull = 2 * np.vdot(slopes, packing.pack(gradient) - real.kinetic(weighted, packing, shift)).real
        along_z = {
            "dipole": np.vdot(lifted, weighted).real,
            "velocity": (np.vdot(inside * weighted, slopes).imag - shift * density.dot(inside)) / self.mass,
            "acceleration": (pull - density.sum() * self.shift_rate(t)[2]) / self.mass,
        }
        radial = (density / real.elements.weights)[inside > 0]
        return {name: np.array([0, 0, value]) for name, value in along_z.items()} | {"density": radial}
