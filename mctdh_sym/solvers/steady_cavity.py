"""Relaxation in a cavity: the field that the relaxed state itself scatters into it.

With a decay there is no energy to minimise. The state is relaxed in a fixed field, which gives new moments
<shift> and <pump>, until those stay as they are. That iteration starts from full order of either sign, so it
ends at an ordered state wherever there is one, and never at a uniform one that is unstable.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hamiltonians.cavity import CavityMode, weights
from mctdh_sym.solvers.protocol import Monitor, Outcome, Sample, Snapshot
from mctdh_sym.solvers.task import Work
from mctdh_sym.state import State

_MOST_ROUNDS = 60  # for each sign; the secant method needs ten or twenty, and more only at the threshold
_SLACK = 10  # tolerances: the moments of a relaxed state have no more digits than that leaves
_FASTEST_FALL = 0.25  # of <pump> in one extrapolation, which must not jump over an ordered solution

Relaxer = Callable[[Work], Outcome]


class _Relay(Monitor):
    """Adds a field to the records and checkpoints of a relaxation. A search has no records."""

    def __init__(self, monitor: Monitor, field: complex, found: bool) -> None:
        self._monitor, self._field, self._found = monitor, field, found

    def lit(self, sample: Sample) -> Sample:
        values = {**sample.values, ("cavity",): self._field, ("photons",): abs(self._field) ** 2}
        return Sample(sample.time, values, lambda: sample.state().changed(cavity=self._field))

    def sample(self, sample: Sample) -> None:
        if self._found:
            self._monitor.sample(self.lit(sample))

    def step(self, fraction: float, snapshot: Callable[[], Snapshot]) -> None:
        def marked() -> Snapshot:
            taken = snapshot()
            memory = {**taken.memory, "cavity_found": int(self._found)}
            return Snapshot(taken.state.changed(cavity=self._field), memory)

        self._monitor.step(fraction * self._found, marked)


@dataclass(frozen=True)
class _Round:
    """A relaxation in one field. `mismatch` is about what its state's own field adds to the gradient."""

    field: complex
    state: State
    moments: np.ndarray
    mismatch: float
    energy: float  # of particles and field; without a decay, what a steady state makes stationary


def _in_field(work: Work, field: complex, found: bool, **changes: Any) -> Work:
    monitor = _Relay(work.monitor, field, found)
    return replace(work, hamiltonian=work.hamiltonian.in_cavity_field(field), monitor=monitor, **changes)


def _round(mode: CavityMode, field: complex, outcome: Outcome) -> _Round:
    state = outcome.state.normalized()
    moments, particles = (
        mode.moments(state.orbitals, state.rho1, 0.0),
        sum(k.particles for k in state.species),
    )
    change = (weights(mode.steady(moments)) - weights(field)).dot(mode.profiles(0.0))
    bare = np.real(outcome.final.values[("energy",)]) - weights(field).dot(moments)
    mismatch = float(np.abs(change).max() * particles**0.5)
    return _Round(field, outcome.state, moments, mismatch, float(bare + field.real * moments[1]))


def _settle(mode: CavityMode, relax: Relaxer, work: Work, moments: np.ndarray, tolerance: float) -> _Round:
    """Anderson's iteration on the moments, from these."""
    state, tried, residuals = work.initial, list[np.ndarray](), list[np.ndarray]()
    for _ in range(_MOST_ROUNDS):
        field = mode.steady(moments)
        latest = _round(mode, field, relax(_in_field(work, field, False, initial=state, resume=None)))
        if latest.mismatch <= _SLACK * tolerance:
            break
        state, residual = latest.state, latest.moments - moments
        tried, residuals = [*tried[-2:], latest.moments], [*residuals[-2:], residual]
        mixing = np.linalg.lstsq(np.diff(residuals, axis=0).T, residual, rcond=1e-6)[0]
        jump = -mixing.dot(np.diff(tried, axis=0))
        if (residual + jump)[1] * residual[1] < 0:  # it points to a solution that repels
            jump = 0 * jump
        elif latest.moments[1] * moments[1] > 0 > latest.moments[1] * jump[1]:
            jump *= min(1.0, (1 - _FASTEST_FALL) * abs(latest.moments[1] / jump[1]))
        moments = latest.moments + jump
    return latest


def solve(mode: CavityMode, work: Work, search: Relaxer, finish: Relaxer, tolerance: float) -> Outcome:
    """`search` relaxes in each field that is tried, and `finish` in the one that is found."""
    if work.resume is not None and work.resume.memory["cavity_found"]:
        field, state, resume = work.resume.state.cavity, work.resume.state, work.resume
    else:
        particles = sum(kind.particles for kind in work.hamiltonian.species)
        profiles = mode.profiles(0.0)
        ends = dict.fromkeys([int(profiles[1].argmax()), int(profiles[1].argmin())])
        rounds = [_settle(mode, search, work, particles * profiles[:, x], tolerance) for x in ends]
        # The two signs are often mirror images; then the first is taken, whatever the rounding.
        best = rounds[-1] if rounds[-1].energy < rounds[0].energy - _SLACK * tolerance else rounds[0]
        field, state, resume = best.field, best.state, None
    outcome = finish(_in_field(work, field, True, initial=state, resume=resume))
    last, warnings = _round(mode, field, outcome), list(outcome.warnings)
    frequency = mode.frequency(last.moments)
    if frequency.real < 0 and frequency.imag and np.ptp(mode.profiles(0.0)[1]):
        warnings.append(
            f"the pump is {-frequency.real:.3g} above the resonance of the filled cavity, where scattering"
            " heats the particles, so this steady state does not last; propagate it, or lower the detuning"
        )
    if unsettled := (mismatch := last.mismatch) > _SLACK**2 * tolerance:
        warnings.append(
            f"not converged: the cavity's field and the state miss a steady pair by {mismatch:.1e};"
            " close to a threshold raise the tolerance, and where the field never settles, use propagate"
        )
    return replace(
        outcome,
        state=outcome.state.changed(cavity=field),
        final=_Relay(work.monitor, field, True).lit(outcome.final),
        converged=outcome.converged and not unsettled,
        warnings=tuple(warnings),
    )
