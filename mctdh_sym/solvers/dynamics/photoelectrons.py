"""Following the parts of the orbitals that leave (Orimo, Sato and Ishikawa, Phys. Rev. A 100, 013419, 2019).

Beyond the surface an orbital is a sum of free waves. Their amplitudes gain the flux through it, and mix
as the orbitals do: i a' = T a + i flux, with the T of `drive_orbitals`.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from numpy.polynomial.legendre import leggauss

from hamiltonians.errors import blame
from hamiltonians.interfaces.detector import Escaped
from mctdh_sym.solvers.detection import Photoelectrons
from mctdh_sym.solvers.dynamics.exponential import ExponentialStep
from mctdh_sym.solvers.dynamics.resting import Screening
from mctdh_sym.solvers.gradient import gradient_residual
from mctdh_sym.solvers.system import System, project_out
from mctdh_sym.solvers.tasks.propagate import Propagate
from mctdh_sym.state import State

_ENERGIES = (300, 2000)  # the fewest and the most by default
_FEWEST_ANGLES = 24
_PHASE_PER_NODE = 3.0  # of Gauss's rule in time, beyond its first two
_STILL_ON = 1e-3  # qA at the end, relative to the largest momentum
_LEFT_BEFORE = 1e-7  # particles
_NONE = 1e-12  # particles: a yield that is all error of the steps
_UNFINISHED = 0.1  # of the yield: what may rest on the static ion, which is right to about a tenth
_AT_REST = 1e-5  # of the yield; the spectrum is then off by twice the root of it
_MISSING = 0.1  # of the absorbed particles; some are in Rydberg states that reach beyond the surface
_CUT_OFF = 1e-3  # of the yield, in the highest tenth of the energies


def _axis(wanted: tuple[float, ...] | int | None, nodes: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """As in `Escaped`. Listed values are added to those that the integrals need."""
    listed = np.array(wanted if isinstance(wanted, tuple) else [], float)
    shown = np.append(np.full(len(nodes), not len(listed)), np.ones(len(listed)))
    return np.array([np.append(nodes, listed), np.pad(weights, (0, len(listed))), shown])


def _empty(system: System, wanted: Photoelectrons, duration: float) -> Escaped:
    """Even momenta, close enough for the shortest beats that the stage can show, and Gauss's angles."""
    mass, (momentum, angles) = system.species[0].mass, system.basis.reach()
    if wanted.max_energy is not None:
        momentum = math.sqrt(2 * mass * wanted.max_energy)
    count = int(np.clip(momentum * duration / (2 * mass), *_ENERGIES))
    count = wanted.energies if isinstance(wanted.energies, int) else count
    k = (np.arange(count) + 0.5) * momentum / count
    cosines, weights = leggauss(
        wanted.angles if isinstance(wanted.angles, int) else max(angles, _FEWEST_ANGLES)
    )
    listed = tuple(np.cos(np.radians(wanted.angles))) if isinstance(wanted.angles, tuple) else None
    energies = _axis(wanted.energies, k**2 / (2 * mass), k * momentum / (count * mass))
    return Escaped(energies, _axis(listed, cosines[::-1], 2 * np.pi * weights), *[np.zeros(())] * 5)


class Flux:
    """The escaped parts of the orbitals over one stage, which may go on from those of an `earlier` state."""

    def __init__(
        self, system: System, task: Propagate, screening: Screening, state: State, earlier: State | None
    ) -> None:
        wanted = task.photoelectrons if isinstance(task.photoelectrons, Photoelectrons) else Photoelectrons()
        self._system = system
        span = float(task.times[0]), float(task.times[-1])
        before = earlier and earlier.escaped
        self._escaped = before or _empty(system, wanted, span[1] - span[0])
        with blame("photoelectrons"):
            self._detector = system.one_body[0].detector(
                screening.mean_fields[0],
                self._escaped.energies[0],
                self._escaped.cosines[0],
                span,
                screening.labelled,
            )
        self.warnings = [f"photoelectrons: {text}" for text in self._detector.warnings]
        self._rows = state.orbitals[0]
        self._amplitudes = np.zeros_like(self._detector.flux(self._rows, span[0]))
        self._frequency = self._detector.fastest + abs(screening.energies[0])
        self._unseen = _absorbed(state)
        if earlier and before and abs(before.drift - self._detector.drift(span[0])) < _STILL_ON**2:
            self.restore(earlier, span[0])
            self._unseen = 0.0
        else:
            unit = state.normalized()
            residual = gradient_residual(system, unit, system.evaluate(unit, span[0]))
            unrest = np.array((residual / screening.energies[0]) ** 2)
            self._escaped = replace(self._escaped, first=self._rows, unrest=unrest)
        if self._unseen > _LEFT_BEFORE:
            self.warnings.append(
                f"photoelectrons: the {self._unseen:.1e} electrons that left before this stage are not in the"
                " spectrum; ask for it in each stage from the pulse on, with no other task between them"
            )

    def restore(self, state: State, t: float) -> None:
        """Go on from a state that `attached` gave at the time t."""
        assert state.escaped is not None
        self._rows, self._amplitudes = state.orbitals[0], state.escaped.amplitudes / self._detector.phases(t)

    def _follow(self, rows: np.ndarray) -> None:
        """Take over other orbitals for the same state."""
        if rows is not self._rows and not np.array_equal(rows, self._rows):
            self._mix(np.linalg.lstsq(self._rows.T, rows.T)[0].T)
        self._rows = rows

    def _mix(self, matrix: np.ndarray) -> None:
        self._amplitudes = np.tensordot(matrix, self._amplitudes, 1)

    def add(self, before: State, step: object, after: State, t0: float, t1: float) -> None:
        """Take a step in. One of another kind is so short that no flux counts."""
        self._follow(before.orbitals[0])
        if isinstance(step, ExponentialStep):
            nodes, weights = leggauss(2 + math.ceil((t1 - t0) * self._frequency / _PHASE_PER_NODE))
            times, gained = t0 + (t1 - t0) * (nodes + 1) / 2, []
            whole = step.transport(t1, 0)
            for t, weight in zip(times, weights * (t1 - t0) / 2, strict=True):
                carried = weight * whole @ np.linalg.inv(step.transport(t, 0))
                gained.append(self._detector.flux(carried @ step.orbitals(t)[0], t))
            self._mix(whole)
            self._amplitudes += sum(gained)
            self._rows = after.orbitals[0]

    def attached(self, state: State, t: float, final: bool = False) -> State:
        """The state with its escaped parts; the `final` one with their spectrum too."""
        self._follow(state.orbitals[0])
        spectrum = self._finish(state, t) if final else np.array(np.nan)
        amplitudes, drift = self._amplitudes * self._detector.phases(t), np.array(self._detector.drift(t))
        return state.changed(
            escaped=replace(self._escaped, amplitudes=amplitudes, drift=drift, spectrum=spectrum)
        )

    def _finish(self, state: State, t: float) -> np.ndarray:
        rows, rho, escaped = state.orbitals[0], state.rho1[0] / state.weight, self._escaped
        energies, weights, _ = escaped.energies

        def spectrum(amplitudes: np.ndarray) -> np.ndarray:
            return (amplitudes.conj() * np.tensordot(rho, amplitudes, 1)).real.sum(axis=(0, 1))

        def numbers(amplitudes: np.ndarray) -> np.ndarray:
            return weights * spectrum(amplitudes).dot(escaped.cosines[1])

        # Interacting orbitals are no levels of the static ion, and would seem to leave it. Those of a
        # stationary start are bound, and can be taken out; otherwise all near the nucleus is left out.
        interacting = bool(self._system.pairs)
        later = self._detector.later(project_out(rows, escaped.first) if interacting else rows, t, far=False)
        if interacting and escaped.unrest > _AT_REST * numbers(self._amplitudes + later).sum():
            later = self._detector.later(rows, t, far=True)
        found, highest = numbers(self._amplitudes + later), energies[weights > 0].max()
        total, absorbed, coming = found.sum(), _absorbed(state) - self._unseen, numbers(later).sum()
        fault = ""
        if abs(self._detector.drift(t)) > _STILL_ON * math.sqrt(2 * state.species[0].mass * highest):
            fault = (
                "the vector potential is not 0 at the end, so the spectrum is unfinished; let the pulse end"
            )
        elif interacting and coming > _UNFINISHED * total + _NONE:
            fault = (
                f"{coming / total:.0%} are still on their way, from an ion taken as static; run for longer"
            )
        elif found[energies > 0.9 * highest].sum() > _CUT_OFF * total + _NONE:
            fault = f"the spectrum ends too soon, at {highest:.3g}; raise its max_energy, or sphere.momentum"
        elif total < (1 - _MISSING) * absorbed - _LEFT_BEFORE:
            fault = (
                f"the spectrum has {total:.3g} of {absorbed:.3g} absorbed; raise its energies, or the radius"
            )
        self.warnings += [f"photoelectrons: {fault}"] * bool(fault)
        return spectrum(self._amplitudes + later)


def _absorbed(state: State) -> float:
    rows, rho = state.occupied[0]
    return state.species[0].particles * (1 - float(np.vdot(rows, rho @ rows).real))
