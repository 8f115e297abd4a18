"""Propagation in a complete basis: Krylov exponentials, in Magnus steps while H changes."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import asdict

import numpy as np

from mctdh_sym.solvers.dynamics.pacing import ROUNDING, BreakdownError, Pace, Pacer
from mctdh_sym.solvers.exact.model import Integrals, Model
from mctdh_sym.solvers.krylov import expm_apply
from mctdh_sym.solvers.memory import numbers_from
from mctdh_sym.solvers.protocol import Monitor, Outcome, Sample, Snapshot
from mctdh_sym.solvers.sampling import Sampler
from mctdh_sym.solvers.scheme.flow import GAUSS
from mctdh_sym.solvers.settings import OrbitalCount
from mctdh_sym.solvers.span import in_basis
from mctdh_sym.solvers.system import System
from mctdh_sym.solvers.tasks.propagate import Propagate
from mctdh_sym.state import State

_ORDER = 4  # of a Magnus step
# A long run has so many steps, so that it can be watched, and stopped with little loss. A step need not be
# cut below this angle at the highest one-body energy, which takes some tens of applications of H.
_FEWEST_STEPS, _SHORT_ANGLE = 64, 20.0
_FASTEST_GROWTH = 5.0  # of the step
_KRYLOV_SHARE = 0.1  # of the tolerance: the exponentials' errors add up, and a further digit costs little
_LEAST_NORM = 1e-200  # below it the square of an amplitude that matters underflows


class _Propagation:
    def __init__(self, system: System, task: Propagate, state: State, sampler: Sampler) -> None:
        self.model, self.task, self.sampler = Model(system), task, sampler
        self.state, self.next_sample = state.cast(complex), 0
        self._hermitian = not any(part.absorbs for part in system.one_body)
        self.pacer = Pacer(system, task, self.state)
        self.pacer.amplitudes = np.ones(1)  # no orbital has to be held back
        fastest = sum(part.largest() * part.species.particles for part in system.one_body)
        self._longest = max(self.pacer.duration / _FEWEST_STEPS, _SHORT_ANGLE / (fastest or math.inf))
        self.pacer.pace.step = self._longest

    def snapshot(self) -> Snapshot:
        memory = {**asdict(self.pacer.pace), "next_sample": self.next_sample, **self.sampler.memory()}
        return Snapshot(self.model.system.gauged(self.state, self.pacer.pace.time), memory)

    def restore(self, snapshot: Snapshot) -> None:
        """Also from a checkpoint of the method that moves the orbitals."""
        self.state = in_basis(snapshot.state.cast(complex))
        self.pacer.pace = numbers_from(Pace, snapshot.memory)
        self.next_sample = int(snapshot.memory["next_sample"])
        self.sampler.restore(snapshot.memory)

    def _exponential(self, core: np.ndarray, integrals: Integrals, h: float) -> np.ndarray:
        tolerance = max(_KRYLOV_SHARE * self.task.tolerance * h / self.pacer.duration, 0.1 * ROUNDING)
        operator, inner = self.model.operator(integrals), self.model.space.inner
        return expm_apply(operator, core, -1j * h, tolerance, inner, self._hermitian)

    def _at_nodes(self, t0: float, t1: float) -> list[Integrals]:
        nodes = (t0 + (0.5 + side * GAUSS) * (t1 - t0) for side in (-1, 1))
        return [self.model.integrals(t, absorbing=True) for t in nodes]

    def _magnus(self, core: np.ndarray, nodes: list[Integrals], h: float) -> np.ndarray:
        """The commutator-free step of order four (Blanes and Moan)."""
        for near, far in (nodes, nodes[::-1]):
            core = self._exponential(core, near.towards(far, 0.5 - 2 * GAUSS), h / 2)
        return core

    def _step(self, t0: float, t1: float) -> tuple[np.ndarray, float]:
        """Two half steps, extrapolated to order six with a whole one; and their own relative error."""
        core, h, middle = self.state.amplitudes, t1 - t0, 0.5 * (t0 + t1)
        whole, early, late = self._at_nodes(t0, t1), self._at_nodes(t0, middle), self._at_nodes(middle, t1)
        if all(whole[0].equals(other) for other in (whole[1], *early, *late)):
            core = self._exponential(core, whole[0], h)
            return core, 0.0 * self.model.space.norm(core)  # NaN if that is not finite
        halves = self._magnus(self._magnus(core, early, h / 2), late, h / 2)
        error = (halves - self._magnus(core, whole, h)) / (2**_ORDER - 1)
        return halves + error, self.model.space.norm(error) / math.sqrt(self.state.weight)

    def advance(self) -> None:
        """Take a step that meets its error bound, at most to the next sample."""
        pacer, pace = self.pacer, self.pacer.pace
        if self.state.weight < _LEAST_NORM:
            raise BreakdownError("the absorber has taken the whole state")
        pace.step, fastest = min(pace.step, self._longest), _FASTEST_GROWTH
        while True:
            t1 = min(pacer.next_time(math.inf), float(self.task.times[self.next_sample]))
            with np.errstate(all="ignore"):
                core, error = self._step(pace.time, t1)
            excess = error / pacer.allowed(t1 - pace.time)
            if excess <= 1:
                break
            pacer.reject(t1, excess, _ORDER)
            fastest = 1.0
        pacer.accept(t1, min(0.9 * (excess + 1e-12) ** (-1 / _ORDER), fastest))
        self.state = self.model.state(core)

    def sample(self) -> Sample:
        return self.model.sample(self.sampler, self.state, self.pacer.pace.time, real_time=True)

    def run(self, monitor: Monitor) -> Sample:
        pacer, pace, sample = self.pacer, self.pacer.pace, None
        if self.next_sample == 0:
            monitor.sample(self.sample())
            self.next_sample = 1
        while pace.time < pacer.end:
            self.advance()
            if pace.time == self.task.times[self.next_sample]:
                monitor.sample(sample := self.sample())
                self.next_sample += 1
            else:
                self.sampler.resolution.glance(self.state.occupied, pace.time)
            if pace.steps > 2 * self.next_sample:  # many samples make short steps, and that is no fault
                pacer.require_progress()
            monitor.step(1 - (pacer.end - pace.time) / pacer.duration, self.snapshot)
        return sample or self.sample()


def solve(
    system: System,
    task: Propagate,
    state: State,
    sampler: Sampler,
    monitor: Monitor,
    resume: Snapshot | None,
    orbitals: Sequence[OrbitalCount],
) -> Outcome:
    """Propagate the core alone."""
    propagation = _Propagation(system, task, state, sampler)
    if resume is not None:
        propagation.restore(resume)
    pace, warnings, finished = propagation.pacer.pace, list(propagation.pacer.timeline.warnings), True
    try:
        final = propagation.run(monitor)
    except BreakdownError as cause:
        warnings.append(f"stopped at t = {pace.time:.9g}: {cause}; the state is the last good one")
        final, finished = propagation.sample(), False
    if pace.steps * ROUNDING > task.tolerance:
        warnings.append(f"rounding in {pace.steps} steps may exceed the tolerance of {task.tolerance:g}")
    warnings += sampler.finish(propagation.state)
    details = {"rejected_steps": pace.rejected, "robust_steps": 0}
    state = system.gauged(propagation.state, pace.time)
    return Outcome(state, final, finished, pace.steps, tuple(warnings), not finished, details)
