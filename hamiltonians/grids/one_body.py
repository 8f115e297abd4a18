"""A one-body operator on a grid, with what the solvers ask of it beyond its terms."""

from functools import cached_property

import numpy as np

from hamiltonians.grids import modes
from hamiltonians.grids.frame_choice import choose_frame
from hamiltonians.grids.grid import flat
from hamiltonians.grids.terms import GridTerms
from hamiltonians.grids.trials import smooth_noise
from hamiltonians.grids.wells import bottoms
from hamiltonians.interfaces.one_body import Frame, orbital_density
from hamiltonians.interfaces.sharing import by_rows

_VALLEY = 0.1  # the share of the points over which a first guess spreads
_ROUGHNESS = 1e-6  # keeps guesses independent where the envelope covers only a few points


class GridOneBody(GridTerms):
    """h(t) on a grid."""

    def frame(self, orbitals: np.ndarray, t: float) -> Frame:
        return choose_frame(self, orbitals, t)

    def stepping_frame(self, orbitals: np.ndarray, t: float, duration: float, alone: bool) -> Frame:
        return choose_frame(self, orbitals, t, duration, alone)

    def precondition(
        self, rows: np.ndarray, shifts: np.ndarray, orbitals: np.ndarray, mean_field: np.ndarray
    ) -> np.ndarray:
        # (T + V + c)^-1 ~ sqrt(c / (V + c)) (T + c)^-1 sqrt(c / (V + c)) + (max T + V + c)^-1. The first term
        # is right where T or V is small, and the second where both are large.
        bottom, shift = self.motion.bottom, self.shift(0.0)
        potential, kinetic = self.potential(0.0) + mean_field + bottom, self.kinetic(0.0) - bottom
        typical = float((np.abs(orbitals) ** 2).mean(axis=0) @ potential)
        motion = float(self.kinetic_energies(orbitals, 0.0).mean())
        excess, twist = np.maximum(potential - typical, 0), self.motion.twist(shift)

        def solve(rows: np.ndarray, scales: np.ndarray) -> np.ndarray:
            heights = scales + excess
            damping = np.sqrt(scales / heights)
            amplitudes = self.motion.amplitudes(damping * rows, shift)
            solved = modes.backward(self.grid, amplitudes / (kinetic + scales))
            if twist is not None:
                solved *= twist
            solved = solved.real if rows.dtype.kind == "f" else solved
            return damping * solved + rows / (heights + kinetic.max())

        scales = np.maximum(np.maximum(typical - shifts, 0) + 2 * motion + self.softest, self.softest)
        return by_rows(solve, rows, scales[:, None])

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
    def _positions(self) -> np.ndarray:
        return np.array([flat(self.grid, x) for x in self.grid.coordinates])

    @cached_property
    def _momenta(self) -> np.ndarray:
        return np.array([flat(self.grid, k) for k in self.grid.wavenumbers])

    def _velocity_and_rate(
        self, orbitals: np.ndarray, rho: np.ndarray, gradient: np.ndarray, t: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """<v> and its rate of change, for the velocity v = dT/dp along each axis.

        Ehrenfest: d<v>/dt = 2 Im sum_a <v phi_a | dE/d conj(phi_a)> - <dv/dp> d(qA)/dt.
        """
        grid, motion, shift, rates = self.grid, self.motion, self.shift(t), self.shift_rate(t)
        found = np.zeros((2, grid.ndim))
        if len(grid.standing) < grid.ndim:
            spectra = modes.forward(grid, orbitals)
            weights = orbital_density(spectra, rho)
            pull = 2 * (spectra.conj() * modes.forward(grid, gradient)).imag.sum(axis=0)
        if motion.is_parabolic:  # v = (p - qA)/m, along all axes at once
            inside = weights.sum()
            momentum, force = self._momenta.dot(weights), self._momenta.dot(pull)
            return (momentum - inside * shift) / self.mass, (force - inside * rates) / self.mass
        for d, (axis, rate) in enumerate(zip(grid.axes, rates, strict=True)):
            if axis.standing:
                moving = motion.apply_along(orbitals, d, shift, 1)
                found[:, d] = np.vdot(orbitals, rho @ moving).real, 2 * np.vdot(moving, gradient).imag
                if rate:
                    found[1, d] -= (
                        rate * np.vdot(orbitals, rho @ motion.apply_along(orbitals, d, shift, 2)).real
                    )
            else:
                speed, lightness = (flat(grid, motion.along(d, shift, order)) for order in (1, 2))
                found[:, d] = speed @ weights, speed @ pull - rate * (lightness @ weights)
        return found[0], found[1]

    def series(
        self, orbitals: np.ndarray, rho: np.ndarray, gradient: np.ndarray, t: float
    ) -> dict[str, np.ndarray]:
        grid, density = self.grid, orbital_density(orbitals, rho)
        dipole, (velocity, acceleration) = (
            self._positions.dot(density),
            self._velocity_and_rate(orbitals, rho, gradient, t),
        )
        if self.rotation:
            turn = self.rotation * np.array([[0.0, 1.0], [-1.0, 0.0]])
            acceleration[:2] += turn @ (velocity[:2] + turn @ dipole[:2])
        found = {"dipole": dipole, "acceleration": acceleration}
        if len(grid.continuous) < grid.ndim:
            found["velocity"] = velocity
        if grid.ndim < 3:
            found["density"] = density.reshape(grid.shape) / grid.cell_volume
        return found
