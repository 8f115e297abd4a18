"""A one-body operator on a grid, with what the solvers ask of it beyond its terms."""

from functools import cached_property

import numpy as np

from hamiltonians.grids import fourier
from hamiltonians.grids.frames import choose_frame
from hamiltonians.grids.grid import flat
from hamiltonians.grids.terms import GridTerms
from hamiltonians.grids.trials import smooth_noise
from hamiltonians.grids.wells import bottoms
from hamiltonians.interfaces.one_body import Frame, orbital_density

_VALLEY = 0.1  # the share of the points over which a first guess spreads
_ROUGHNESS = 1e-6  # keeps guesses independent where the envelope covers only a few points


class GridOneBody(GridTerms):
    """h(t) on a grid."""

    def frame(self, orbitals: np.ndarray, t: float) -> Frame:
        return choose_frame(self, orbitals, t)

    def precondition(
        self, rows: np.ndarray, shifts: np.ndarray, orbitals: np.ndarray, mean_field: np.ndarray
    ) -> np.ndarray:
        # (T + V + c)^-1 ~ sqrt(c / (V + c)) (T + c)^-1 sqrt(c / (V + c)) + (max T + V + c)^-1. The first term
        # is right where T or V is small, and the second where both are large.
        potential, kinetic = self.potential(0.0) + mean_field, self.kinetic(0.0)
        typical = float((np.abs(orbitals) ** 2).mean(axis=0) @ potential)
        motion = float(self.kinetic_energies(orbitals, 0.0).mean())
        scales = np.maximum(np.maximum(typical - shifts, 0) + 2 * motion + self.softest, self.softest)[
            :, None
        ]
        heights = scales + np.maximum(potential - typical, 0)
        damping = np.sqrt(scales / heights)
        solved = fourier.backward(self.grid, fourier.forward(self.grid, damping * rows) / (kinetic + scales))
        solved = solved.real if rows.dtype.kind == "f" else solved
        return damping * solved + rows / (heights + kinetic.max())

    def rough_levels(self, count: int, mean_field: np.ndarray) -> np.ndarray:
        potential, rng = self.potential(0.0) + mean_field, np.random.default_rng(0)
        height = potential - potential.min()
        envelope = np.exp(-height / (np.quantile(height, _VALLEY) + self.softest))
        envelope /= np.linalg.norm(envelope)
        noise = smooth_noise(self.grid, np.tile(envelope, (count + 2, 1)), rng, self.is_real(0.0))
        return np.vstack([envelope, noise + _ROUGHNESS * envelope * rng.standard_normal(noise.shape)])

    def wells(self, flat: float) -> list[int]:
        return bottoms(self.grid, self.potential(0.0), flat)

    @cached_property
    def _phase_space(self) -> tuple[np.ndarray, np.ndarray]:
        """The positions and the momenta, each of shape (axes, n)."""
        grid = self.grid
        return np.array([flat(grid, x) for x in grid.coordinates]), np.array(
            [flat(grid, k) for k in grid.wavenumbers]
        )

    def series(
        self, orbitals: np.ndarray, rho: np.ndarray, gradient: np.ndarray, t: float
    ) -> dict[str, np.ndarray]:
        grid, (positions, momenta) = self.grid, self._phase_space
        density, spectra = orbital_density(orbitals, rho), fourier.forward(grid, orbitals)
        # Ehrenfest: d<p>/dt = i<[H, p]> = 2 Im sum_a <p phi_a | dE/d conj(phi_a)>.
        pull = (spectra.conj() * fourier.forward(grid, gradient)).imag.sum(axis=0)
        dipole, inside = positions.dot(density), density.sum()
        acceleration = (2 * momenta.dot(pull) - inside * self.shift_rate(t)) / self.mass
        if self.rotation:
            turn = self.rotation * np.array([[0.0, 1.0], [-1.0, 0.0]])
            velocity = (momenta.dot(orbital_density(spectra, rho)) - inside * self.shift(t)) / self.mass
            acceleration[:2] += turn @ (velocity[:2] + turn @ dipole[:2])
        found = {"dipole": dipole, "acceleration": acceleration}
        if grid.ndim < 3:
            found["density"] = density.reshape(grid.shape) / grid.cell_volume
        return found
