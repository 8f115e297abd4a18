"""Photoelectrons from the flux through a sphere (t-SURFF: Tao and Scrinzi, New J. Phys. 14, 013021, 2012).

The free waves are Coulomb waves of the ion's charge, which is exact once the field is off. In the field they
move along with the quiver motion, as in the frame of Kramers and Henneberger. All that is left out is that
the ion does not move with them.
"""

from __future__ import annotations

import numpy as np
import scipy

from hamiltonians.errors import InputError
from hamiltonians.interfaces.detector import Detector
from hamiltonians.spheres.continuum import coulomb_phases, coulomb_waves
from hamiltonians.spheres.harmonics import cosine_elements, polar_functions
from hamiltonians.spheres.operator import SphereOperator
from hamiltonians.spheres.quiver import MovedWaves
from hamiltonians.spheres.waves import Angles, Packing

_DEPTH = 0.3  # of the last element: the surface lies within it, where slopes are accurate
_UNTOUCHED = 1e-7  # of its height: the absorber within the surface
_NOT_COULOMB = 1e-3  # of the potential at the surface, or of the level spacing of the box
_PROBED_TIMES, _PROBED_DRIFTS = 64, 500
_STILL = 1e-6  # of the surface's radius: a quiver motion for which Volkov's phase is enough
_FARTHEST = 0.8  # of that radius: how far the waves' centre moves; beyond, Volkov's phase does the rest
_SPARE = 1.05  # times the largest probed quiver, for what lies between the probes
_QUIET = 1e-4  # of the largest vector potential in a stage: there is no pulse
# The phase in radians that a wave misses, since the ion does not quiver with it. Relative to its peak, the
# spectrum of hydrogen is off by up to about half that phase.
_MISSED_PHASE = 0.05


def _surface(part: SphereOperator) -> float:
    edges = part.real.elements.edges
    radius = part.geometry.domain.radius
    if part.absorber is not None:
        r, absorber = part.real.elements.r, part.absorber.max(axis=0)
        radius = min(radius, r[(absorber > _UNTOUCHED * absorber.max()).argmax()])
    inner, outer = edges[edges <= radius][-2:] if radius >= edges[1] else (0, 0)
    if not part.absorbs or not outer:
        raise InputError(
            "needs electrons that leave: set scaling = true, or an absorber that is 0 near the atom"
        )
    return float(outer - _DEPTH * (outer - inner))


def _resting_place(drifts: np.ndarray, positions: np.ndarray) -> float:
    """Where the quiver motion ends; failing that, where it began, or else its middle."""
    for end, beside in ((-1, -2), (0, 1)):
        if abs(drifts[[end, beside]]).max() <= _QUIET * abs(drifts).max():
            return float(positions[end])
    return float(positions.mean())


class SphereDetector(Detector):
    """The arguments are those of `OneBody.detector`."""

    def __init__(
        self,
        part: SphereOperator,
        mean_field: np.ndarray,
        energies: np.ndarray,
        cosines: np.ndarray,
        span: tuple[float, float],
        labelled: bool,
    ) -> None:
        self._part, self._energies, self._cosines, self._start = part, energies, cosines, span[0]
        self._mean_field, self._labelled = part.scaled_mean_field(mean_field), labelled
        elements, waves, mass = part.real.elements, part.waves, part.mass
        self._radius = radius = _surface(part)
        at = np.array([radius])
        self._probes = np.vstack([elements.interpolation(at, order).toarray() for order in (0, 1)]).T
        self._probes = self._probes * np.sqrt(elements.weights / part.scaled.elements.weights)[:, None]
        charge, k = self._tail(mean_field[: waves.points], span), np.sqrt(2 * mass * energies)
        self._local = np.sqrt(np.maximum(k**2 - 2 * mass * charge / radius, 0))
        top, eta = waves.lmax + 1, mass * charge / k  # the field takes the flux one l higher
        times = np.linspace(*span, _PROBED_DRIFTS)
        drifts = np.array([self.drift(t) for t in times])
        self.fastest = (k.max() + abs(drifts).max()) ** 2 / (2 * mass)
        self._angles = Angles(top + int(abs(drifts).max() * radius) + 12, top, waves.mmax)
        positions = np.array([self._position(t) for t in times])
        self._rest = _resting_place(drifts, positions)
        quiver = float(abs(positions - self._rest).max())
        self.warnings = self._doubts(charge, quiver, abs(drifts).max() / mass)
        self._farthest = min(_SPARE * quiver, _FARTHEST * radius) * bool(charge)
        self._moved, highest = None, top
        if self._farthest > _STILL * radius:
            fastest = np.sqrt(k.max() ** 2 + 2 * mass * abs(charge) / (radius - self._farthest))
            self._moved = MovedWaves(waves, radius, self._farthest, eta, k, fastest)
            highest = self._moved.lmax
        self._factors = (
            (-1j) ** np.arange(highest + 1)[:, None]
            * np.exp(1j * coulomb_phases(highest, eta))
            / (np.pi * np.sqrt(mass * k))
        )
        values, slopes = coulomb_waves(top, eta, k * radius)
        self._values, self._slopes = self._factors[: top + 1] * values, self._factors[: top + 1] * k * slopes
        self._polar = np.array([polar_functions(highest, m, cosines) for m in range(waves.mmax + 1)])

    def _doubts(self, charge: float, quiver: float, speed: float) -> list[str]:
        """The potential at the surface is off by charge quiver / radius^2, for a time quiver / speed."""
        phase = abs(charge) * quiver**2 / (speed * self._radius**2) if speed else 0.0
        if phase <= _MISSED_PHASE:
            return []
        radius = self._part.geometry.domain.radius
        enough = radius + self._radius * (np.sqrt(phase / _MISSED_PHASE) - 1)
        return [
            f"with a quiver amplitude of {quiver:.3g}, the ion still pulls at r = {self._radius:.3g}, and the"
            f" spectrum may be off by up to {min(phase / 2, 1):.0%} of its peak; raise sphere.radius to"
            f" {5 * np.ceil(enough / 5):g} or more"
        ]

    def _position(self, t: float) -> float:
        """That of a free particle whose canonical momentum is 0."""
        return -self._part.drift_integrals(self._start, t)[0] / self._part.mass

    def _tail(self, mean_field: np.ndarray, span: tuple[float, float]) -> float:
        """The c of the potential c/r beyond the surface. Any other is refused."""
        real = self._part.real
        r = real.elements.r[beyond := real.elements.r >= self._radius]
        potential = (real.spherical + mean_field)[beyond]
        charge = float(potential[0] * r[0])
        others = [
            potential - charge / r,
            *(real.rest(t, 0.0) * beyond for t in np.linspace(*span, _PROBED_TIMES)),
        ]
        if max(np.abs(values).max() for values in others) > _NOT_COULOMB * (
            abs(potential[0]) + 1 / (self._part.mass * r[0])
        ):
            raise InputError(
                f"needs a potential that is c/r or 0 beyond r = {self._radius:.3g}; raise the radius,"
                " and give a laser as a [field]"
            )
        return charge

    def drift(self, t: float) -> float:
        return self._part.drift(t)

    def phases(self, t: float) -> np.ndarray:
        first, second = (
            integral / self._part.mass for integral in self._part.drift_integrals(self._start, t)
        )
        energies = np.exp(-1j * (self._energies * (t - self._start) + second / 2))
        return energies[:, None] * np.exp(1j * first * np.outer(self._local, self._cosines))

    def _packing(self, orbitals: np.ndarray) -> Packing:
        waves = self._part.waves
        return waves.packing(len(orbitals), waves.magnetic_numbers(orbitals) if self._labelled else None)

    def _on_angles(self, amplitudes: np.ndarray, packing: Packing) -> np.ndarray:
        """From [orbital, b, l, energy]."""
        return amplitudes.swapaxes(2, 3) @ self._polar[np.abs(packing.ms), : amplitudes.shape[2]]

    def flux(self, orbitals: np.ndarray, t: float) -> np.ndarray:
        packing, drift = self._packing(orbitals), self.drift(t)
        surface = np.pad(packing.pack(orbitals) @ self._probes, ((0, 0), (0, 0), (0, 1), (0, 0)))
        if boost := drift - self._part.shift(t)[2]:  # from the length gauge
            values, rates = self._angles.values(surface, packing.ms), 1j * boost * self._angles.cosines
            values[..., 1] += rates * values[..., 0]
            surface = self._angles.blocks(values * np.exp(rates * self._radius)[:, None], packing.ms)
        value, current = surface[..., :1], -0.5j * surface[..., 1:]
        couplings = drift * cosine_elements(np.arange(1, surface.shape[2]), packing.ms[..., None])[..., None]
        current[:, :, 1:] -= couplings * value[:, :, :-1]
        current[:, :, :-1] -= couplings * value[:, :, 1:]
        centre = float(np.clip(self._position(t) - self._rest, -self._farthest, self._farthest))
        if self._moved is None or abs(centre) < _STILL * self._radius:
            amplitudes = self._values * current + 0.5j * self._slopes * value
            return self._on_angles(amplitudes, packing) * self.phases(t).conj()
        amplitudes = self._factors * self._moved.project(
            current[..., 0], 0.5j * value[..., 0], packing.ms, centre
        )
        # The waves now hold this part of Volkov's phase themselves.
        phases = self.phases(t) * np.exp(1j * centre * np.outer(self._local, self._cosines))
        return self._on_angles(amplitudes, packing) * phases.conj()

    def later(self, orbitals: np.ndarray, t: float, far: bool) -> np.ndarray:
        """The rest of the time integral is the resolvent (Morales et al., J. Phys. B 49, 245001, 2016)."""
        part, packing = self._part, self._packing(orbitals)
        loss = 0.0 if part.absorber is None else part.absorber.mean(axis=0)
        blocks, bands = packing.pack(orbitals), part.scaled.bands(self._mean_field - 1j * loss)
        if far:  # faded in from half the way on
            blocks *= np.sin(np.pi * (part.real.elements.r / self._radius - 0.5).clip(0, 0.5)) ** 2
        width, amplitudes = bands.shape[1] - 1, np.zeros((*blocks.shape[:2], *self._values.shape), complex)
        for l, lower in enumerate(bands):
            matrix = -np.vstack([[np.roll(lower[k], k) for k in range(width, 0, -1)], lower])
            # The matrix is symmetric, so one solve for the surface serves all orbitals.
            for e, energy in enumerate(self._energies):
                matrix[width] = energy - lower[0]
                probe = self._probes.dot([0.5j * self._slopes[l, e], -0.5j * self._values[l, e]])
                amplitudes[:, :, l, e] = (
                    1j
                    * blocks[:, :, l]
                    @ scipy.linalg.solve_banded((width, width), matrix, probe, check_finite=False)
                )
        return self._on_angles(amplitudes, packing) * self.phases(t).conj()
