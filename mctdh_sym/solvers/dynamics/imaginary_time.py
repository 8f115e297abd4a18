"""The variational flow in imaginary time, without the bias of a splitting.

    phi' = -rho^-1 Q dE/d conj(phi),      C' = -(H - E) C

The steps are those of second-order exponential time differencing, with the one-body energies of a frame
and the diagonal of H as the exact part. Whatever its length, a step stands still exactly where the flow does.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy

from hamiltonians.interfaces.one_body import Frame
from mctdh_sym.solvers import closed, depletion, span
from mctdh_sym.solvers.gradient import aimed_residual, unconverged
from mctdh_sym.solvers.guess import bare_levels
from mctdh_sym.solvers.minimize import fragments, relax
from mctdh_sym.solvers.protocol import Monitor, Outcome, Sample, Snapshot
from mctdh_sym.solvers.sampling import Sampler
from mctdh_sym.solvers.settings import OrbitalCount
from mctdh_sym.solvers.system import Evaluation, System
from mctdh_sym.solvers.tangent import orbital_velocity
from mctdh_sym.solvers.tasks.relax import Relax
from mctdh_sym.state import State

_LOCAL_ERROR = 1e-4  # of the embedded first-order step, in the norm of the state
_SHARE_OF_MOVE = 0.1  # so that the error dies away with the motion
_STEPS_AN_ITERATION = 100  # `max_iterations` is sized for a minimisation
# While many bosons fragment, the residual falls only as a power of the time, by about 1.5 for twice the
# steps. The flow is given up if a doubling beyond so many steps gains less than this factor.
_PATIENCE, _LEAST_FALL = 1024, 3.0


@dataclass(frozen=True, eq=False)
class _Flow:
    """The flow at a normalised state. Its arrays are the orbitals of each species, then the core."""

    state: State
    evaluation: Evaluation
    velocities: list[np.ndarray]
    diagonal: np.ndarray

    @staticmethod
    def at(system: System, state: State) -> _Flow:
        at = system.evaluate(state, 0.0)
        velocities = [-part for part in map(orbital_velocity, state.orbitals, at.gradients, at.rho1)]
        for s, rotations in closed.rotations_of(state, at.rho1).items():
            rotation = rotations.torque(state.orbitals[s], at.gradients[s]) @ rotations.inverse_holes
            velocities[s] -= rotations.move(state.orbitals[s], rotation)
        operator = at.core_operator(state)
        return _Flow(
            state,
            at,
            [*velocities, at.energy * state.amplitudes - operator(state.amplitudes)],
            operator.diagonal().real,
        )

    def length(self, change: Sequence[np.ndarray]) -> float:
        """Of a change of orbitals and core, as a change of psi."""
        weighted = (
            np.vdot(part, rho @ part).real for part, rho in zip(change, self.evaluation.rho1, strict=False)
        )
        return math.sqrt(abs(sum(weighted)) + self.state.space.norm(change[-1]) ** 2)

    @property
    def residual(self) -> float:
        return self.length(self.velocities)

    def moved(self, change: Sequence[np.ndarray]) -> State:
        state = self.state
        orbitals = [
            span.orthonormal_rows(rows + part) for rows, part in zip(state.orbitals, change, strict=False)
        ]
        return state.changed(orbitals=orbitals, amplitudes=state.amplitudes + change[-1]).normalized()


def _second_phi(z: np.ndarray) -> np.ndarray:
    """(exp(z) - 1 - z) / z^2."""
    small = np.abs(z) < 1e-4
    return np.where(small, 0.5 + z / 6, (scipy.special.exprel(z) - 1) / np.where(small, 1.0, z))


def _step(system: System, frames: Sequence[Frame], flow: _Flow, h: float) -> tuple[State, float]:
    """The state after a step, and the step's error over what it may be."""
    rates = [frame.levels - frame.levels.min() for frame in frames] + [
        np.maximum(flow.diagonal - flow.evaluation.energy, 0)
    ]

    def times(factors: Sequence[np.ndarray], arrays: Sequence[np.ndarray]) -> list[np.ndarray]:
        parts = zip(frames, factors, arrays, strict=False)
        rows = [frame.decode(factor * frame.encode(array + 0j)) for frame, factor, array in parts]
        return [part.real if flow.state.is_real else part for part in rows] + [factors[-1] * arrays[-1]]

    first = times([h * scipy.special.exprel(-h * rate) for rate in rates], flow.velocities)
    ahead = _Flow.at(system, flow.moved(first))
    parts = zip(ahead.velocities, flow.velocities, times(rates, first), strict=True)
    correction = times(
        [h * _second_phi(-h * rate) for rate in rates], [new - old + exact for new, old, exact in parts]
    )
    allowed = min(_LOCAL_ERROR, _SHARE_OF_MOVE * flow.length(first)) + 1e-15
    total = [a + b for a, b in zip(first, correction, strict=True)]
    return flow.moved(total), flow.length(correction) / allowed


def _is_fragmenting(system: System, state: State) -> bool:
    """Whether many bosons have more than one of them in a second natural orbital."""
    kinds = zip(system.species, state.spectra, strict=True)
    return fragments.has_many(system) and any(
        kind.sign > 0 and (occupations[1:] > 1).any() for kind, (occupations, _) in kinds
    )


@dataclass(frozen=True)
class _Aside(Monitor):
    """The monitor of a minimisation that ends a flow. The records and checkpoints stay those of the flow."""

    monitor: Monitor
    snapshot: Callable[[], Snapshot]

    def step(self, fraction: float, snapshot: Callable[[], Snapshot]) -> None:
        self.monitor.step(fraction, self.snapshot)


def solve(
    system: System,
    task: Relax,
    state: State,
    sampler: Sampler,
    monitor: Monitor,
    resume: Snapshot | None,
    orbitals: Sequence[OrbitalCount],
) -> Outcome:
    """Follow the flow for `task.time`, or until it has come to rest."""
    frames = [frame.diagonalised() for frame in system.frames(state, 0.0)]
    times, warnings = task.times, list[str]()
    spacing = min(
        levels.scale(rows[:1]) for levels, rows in zip(bare_levels(system), state.orbitals, strict=True)
    )
    tau, h, steps, recorded = 0.0, 1e-3 / spacing, 0, 0
    earlier = math.inf  # the residual at the last number of steps that was a power of 2
    if resume is not None:
        state = resume.state.working()
        tau, h, steps, recorded = (
            np.asarray(resume.memory[key]).item() for key in ("time", "step", "steps", "recorded")
        )
        earlier = float(resume.memory.get("earlier", earlier))

    def snapshot() -> Snapshot:
        memory = {"time": tau, "step": h, "steps": steps, "recorded": recorded, "earlier": earlier}
        return Snapshot(system.gauged(state), memory)

    def record() -> Sample:
        return sampler.sample(flow.state, tau, flow.evaluation, flow.residual)

    def minimized() -> Outcome:
        found = relax.solve(system, task, state, sampler, _Aside(monitor, snapshot), None, orbitals)
        monitor.sample(final := replace(found.final, time=tau))
        notice = (
            f"the bosons fragment, which stalled the flow at the imaginary time {tau:.6g}, so the default"
            " method found the last record; leave out `method`, or give a `time` to follow the flow"
        )
        return replace(found, final=final, steps=steps + found.steps, warnings=(notice, *found.warnings))

    broke_down = False
    while True:
        state, _, limits = span.adapt(system, span.to_natural(state.normalized())[0], 0.0, orbitals)
        size, state = state.space.size, depletion.fitted(state, 1e-4 * task.tolerance)
        if state.space.size > size:
            state = depletion.narrowed(state, 1e-4 * task.tolerance)
        flow = _Flow.at(system, state)
        if steps.bit_count() == 1 and not len(times):
            if (
                steps >= _PATIENCE
                and _LEAST_FALL * flow.residual > earlier
                and _is_fragmenting(system, state)
            ):
                return minimized()
            earlier = flow.residual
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
        state, steps = moved, steps + 1
        digits = math.log(min(flow.residual, 1.0) + 1e-300) / math.log(task.tolerance)
        monitor.step(tau / task.time if task.time else min(digits, 1.0), snapshot)
    converged = flow.residual <= aim
    if not converged:
        cure = "raise or leave out `time`" if ended else "raise max_iterations"
        warnings.append(unconverged(flow.residual, aim, f"at the imaginary time {tau:.6g}; {cure}"))
    warnings += [*limits, *sampler.finish(state)]
    return Outcome(system.gauged(state), record(), converged, steps, tuple(warnings), broke_down)
