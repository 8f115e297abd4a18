"""The variational flow in imaginary time, without the bias of a splitting.

    phi' = -rho^-1 Q dE/d conj(phi),      C' = -(H - E) C

The steps are those of second-order exponential time differencing, with the one-body energies of a frame
and the diagonal of H as the exact part. Whatever its length, a step stands still exactly where the flow does.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import exprel

from mctdh_sym.solvers import basis, depletion
from mctdh_sym.solvers.dynamics.frames import Frame, choose_frames
from mctdh_sym.solvers.gradient import aimed_residual, unconverged
from mctdh_sym.solvers.guess import bare_levels
from mctdh_sym.solvers.memory import cuts_of, with_cuts
from mctdh_sym.solvers.protocol import Monitor, Outcome, Sample, Snapshot
from mctdh_sym.solvers.sampling import Sampler
from mctdh_sym.solvers.settings import OrbitalCount, Relax
from mctdh_sym.solvers.system import Evaluation, System, Wave, matrix_elements, project_out
from mctdh_sym.solvers.truncation.residual import inverse_root

_LOCAL_ERROR = 1e-4  # of the embedded first-order step, in the norm of the state
_SHARE_OF_MOVE = 0.1  # so that the error dies away with the motion
_STEPS_AN_ITERATION = 100  # `max_iterations` is sized for a minimisation


@dataclass(frozen=True, eq=False)
class _Flow:
    """The flow at a normalised wave. Its arrays are the orbitals of each species, then the core."""

    wave: Wave
    evaluation: Evaluation
    velocities: list[np.ndarray]
    diagonal: np.ndarray

    @staticmethod
    def at(system: System, wave: Wave) -> _Flow:
        at, velocities = system.evaluate(wave, 0.0), []
        for rows, rho, gradient in zip(wave.orbitals, at.rho1, at.gradients, strict=True):
            root = inverse_root(rho)
            velocities.append(-root.conj().T @ (root @ project_out(gradient, rows)))
        h = [matrix_elements(rows, applied) for rows, applied in zip(wave.orbitals, at.one_body, strict=True)]
        operator = wave.space.operator(h, at.interaction.integrals)
        return _Flow(
            wave, at, [*velocities, at.energy * wave.core - operator(wave.core)], operator.diagonal().real
        )

    def length(self, change: Sequence[np.ndarray]) -> float:
        """Of a change of orbitals and core, as a change of psi."""
        weighted = (
            np.vdot(part, rho @ part).real for part, rho in zip(change, self.evaluation.rho1, strict=False)
        )
        return math.sqrt(abs(sum(weighted)) + np.vdot(change[-1], change[-1]).real)

    @property
    def residual(self) -> float:
        return self.length(self.velocities)

    def moved(self, change: Sequence[np.ndarray]) -> Wave:
        wave = self.wave
        orbitals = [
            basis.orthonormal_rows(rows + part) for rows, part in zip(wave.orbitals, change, strict=False)
        ]
        return Wave(wave.space, orbitals, wave.core + change[-1]).normalized()


def _second_phi(z: np.ndarray) -> np.ndarray:
    """(exp(z) - 1 - z) / z^2."""
    small = np.abs(z) < 1e-4
    return np.where(small, 0.5 + z / 6, (exprel(z) - 1) / np.where(small, 1.0, z))


def _step(system: System, frames: Sequence[Frame], flow: _Flow, h: float) -> tuple[Wave, float]:
    """The wave after a step, and the step's error over what it may be."""
    rates = [frame.levels - frame.levels.min() for frame in frames] + [
        np.maximum(flow.diagonal - flow.evaluation.energy, 0)
    ]

    def times(factors: Sequence[np.ndarray], arrays: Sequence[np.ndarray]) -> list[np.ndarray]:
        parts = zip(frames, factors, arrays, strict=False)
        rows = [frame.decode(factor * frame.encode(array + 0j)) for frame, factor, array in parts]
        return [part.real if flow.wave.is_real else part for part in rows] + [factors[-1] * arrays[-1]]

    first = times([h * exprel(-h * rate) for rate in rates], flow.velocities)
    ahead = _Flow.at(system, flow.moved(first))
    parts = zip(ahead.velocities, flow.velocities, times(rates, first), strict=True)
    correction = times(
        [h * _second_phi(-h * rate) for rate in rates], [new - old + exact for new, old, exact in parts]
    )
    allowed = min(_LOCAL_ERROR, _SHARE_OF_MOVE * flow.length(first)) + 1e-15
    total = [a + b for a, b in zip(first, correction, strict=True)]
    return flow.moved(total), flow.length(correction) / allowed


def solve(
    system: System,
    task: Relax,
    wave: Wave,
    sampler: Sampler,
    monitor: Monitor,
    resume: Snapshot | None,
    orbitals: Sequence[OrbitalCount],
) -> Outcome:
    """Follow the flow for `task.time`, or until it has come to rest."""
    frames = choose_frames(system, wave, 0.0)
    times, warnings = task.times, list[str]()
    spacing = min(
        levels.scale(rows[:1]) for levels, rows in zip(bare_levels(system), wave.orbitals, strict=True)
    )
    tau, h, steps, recorded = 0.0, 1e-3 / spacing, 0, 0
    if resume is not None:
        wave = with_cuts(system, Wave.of(resume.state), resume.memory["cuts"])
        tau, h, steps, recorded = (
            np.asarray(resume.memory[key]).item() for key in ("time", "step", "steps", "recorded")
        )

    def snapshot() -> Snapshot:
        memory = {"time": tau, "step": h, "steps": steps, "recorded": recorded}
        return Snapshot(system.state(wave), {**memory, "cuts": cuts_of(wave.space)})

    def record() -> Sample:
        return sampler.sample(flow.wave, tau, flow.evaluation, flow.residual)

    broke_down = False
    while True:
        wave, _, limits = basis.adapt(system, basis.to_natural(wave.normalized())[0], 0.0, orbitals)
        wave = depletion.fitted(wave, 1e-4 * task.tolerance)
        flow = _Flow.at(system, wave)
        if not len(times) or tau >= times[recorded]:
            monitor.sample(record())
            recorded += 1
        aim = aimed_residual(system, task, flow.evaluation.energy, spacing)
        ended = recorded == len(times) if len(times) else flow.residual <= aim
        if ended or steps >= _STEPS_AN_ITERATION * task.max_iterations:
            break
        room = float(times[recorded]) - tau if len(times) else math.inf
        moved, excess = _step(system, frames, flow, min(h, room))
        while not excess <= 1 and not broke_down:
            h = min(h, room) * (max(0.8 / math.sqrt(excess), 0.1) if math.isfinite(excess) else 0.1)
            moved, excess = _step(system, frames, flow, h)
            broke_down = h * spacing < 1e-16
        if broke_down:
            warnings.append(f"stopped at the imaginary time {tau:.6g}: the step size collapsed")
            break
        if h < room:
            tau, h = tau + h, h * min(0.85 / math.sqrt(excess + 1e-9), 2.0)
        else:
            tau = float(times[recorded])
        wave, steps = moved, steps + 1
        digits = math.log(min(flow.residual, 1.0) + 1e-300) / math.log(task.tolerance)
        monitor.step(tau / task.time if task.time else min(digits, 1.0), snapshot)
    converged = flow.residual <= aim
    if not converged:
        cure = "raise or leave out `time`" if ended else "raise max_iterations"
        warnings.append(unconverged(flow.residual, aim, f"at the imaginary time {tau:.6g}; {cure}"))
    warnings += [*limits, *sampler.finish(wave)]
    return Outcome(system.state(wave), record(), converged, steps, tuple(warnings), broke_down)
