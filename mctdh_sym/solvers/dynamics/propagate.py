"""Real-time propagation to a tolerance: readying the basis, choosing the kind of step, recording."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass

import numpy as np

from mctdh_sym.solvers import basis, depletion
from mctdh_sym.solvers.dynamics.frames import choose_frames
from mctdh_sym.solvers.dynamics.lawson import SIGHTED_ANGLE, LawsonStep
from mctdh_sym.solvers.dynamics.motion import Motion
from mctdh_sym.solvers.dynamics.pacing import ROUNDING, BreakdownError, Pace, Pacer
from mctdh_sym.solvers.dynamics.robust import RobustStep, place_empty_orbitals
from mctdh_sym.solvers.memory import cuts_of, numbers_from, with_cuts
from mctdh_sym.solvers.protocol import Monitor, Outcome, Sample, Snapshot
from mctdh_sym.solvers.sampling import Sampler
from mctdh_sym.solvers.settings import OrbitalCount, Propagate
from mctdh_sym.solvers.system import System, Wave
from mctdh_sym.state import diagonalize_density

# What the first step puts into empty orbitals. The flow is singular there, and under a contact interaction
# it remembers how it began, so every tolerance begins in the same way.
_FIRST_AMPLITUDE = 1e-9
_FASTEST_GROWTH = 5.0  # of the step

Step = LawsonStep | RobustStep


@dataclass
class _Tally:
    spare: float  # the amplitude that may still be dropped with empty orbitals
    next_sample: int = 0
    robust_steps: int = 0


class _Propagation:
    def __init__(
        self, system: System, task: Propagate, wave: Wave, sampler: Sampler, orbitals: Sequence[OrbitalCount]
    ) -> None:
        self.system, self.task, self.sampler, self.orbitals = system, task, sampler, orbitals
        self.wave = wave.cast(complex)
        self.pacer = Pacer(system, task, self.wave)
        self.frames = choose_frames(system, self.wave, float(task.times[0]))
        self.may_collide = bool(system.pairs) or not all(
            frame.is_whole and part.absorber is None
            for frame, part in zip(self.frames, system.one_body, strict=True)
        )
        self.tally = _Tally(0.5 * task.tolerance)
        self.warnings = list(self.pacer.timeline.warnings)

    def snapshot(self) -> Snapshot:
        memory = {**asdict(self.pacer.pace), **asdict(self.tally), **self.sampler.memory()}
        memory["cuts"], memory["amplitudes"] = cuts_of(self.wave.space), self.pacer.amplitudes
        memory["warnings"] = np.frombuffer("\n".join(self.warnings).encode(), np.uint8)
        return Snapshot(self.system.state(self.wave, self.pacer.pace.time), memory)

    def restore(self, snapshot: Snapshot) -> None:
        memory = snapshot.memory
        self.wave = with_cuts(self.system, Wave.of(snapshot.state), memory["cuts"])
        self.pacer.pace, self.tally = numbers_from(Pace, memory), numbers_from(_Tally, memory)
        self.pacer.amplitudes = np.array(memory["amplitudes"])
        self.warnings = np.asarray(memory["warnings"], np.uint8).tobytes().decode().splitlines()
        self.sampler.restore(memory)

    def edge(self) -> float:
        """The amplitude allowed at a depletion cut; a stable step passes on a few times as much at most."""
        return 0.1 * self.pacer.allowed(0.0) * math.sqrt(self.wave.norm)

    def prepare(self) -> tuple[Motion, float]:
        """Ready the basis for a step. Also returns the rate at which empty orbitals will fill."""
        system, pace = self.system, self.pacer.pace
        before, norm, rate = self.wave.space.shape, self.wave.norm, 0.0
        if norm < 1e-200:
            raise BreakdownError("the absorber has taken the whole state")
        wave, lost, warnings = basis.adapt(system, self.wave, pace.time, self.orbitals)
        self.sampler.bound.add(lost * math.sqrt(norm))
        self.warnings += [text for text in warnings if text not in self.warnings]
        spectra = [diagonalize_density(rho / norm) for rho in wave.rho1]
        smallest = min(values[-1] / values.sum() for values, _ in spectra)
        # Rounding moves an orbital of relative amplitude a by 1e-16 / a^2, and so the state by 1e-16 / a.
        tiny = bool(system.pairs) and smallest < max(1e-10, (1e-13 / self.task.tolerance) ** 2)
        if tiny:
            wave, occupations = basis.to_natural(wave)
            spectra = [(values, np.eye(len(values))) for values in occupations]
            empty = max(0.1 * self.tally.spare, 1e-15)
            wave, dropped, rate = place_empty_orbitals(system, wave, occupations, pace.time, pace.step, empty)
            self.tally.spare -= dropped
        self.wave = wave = depletion.fitted(wave, self.edge())
        motion = Motion(system, self.frames, wave, pace.time, tiny, self.pacer.prospects(spectra), pace.floor)
        if self.may_collide and (spread := motion.spread(wave.rho1)):
            pace.step = min(pace.step, SIGHTED_ANGLE / spread)
        if not depletion.is_cut(wave.space):
            pace.radius = 0.0
        elif pace.steps % 16 == 0 or wave.space.shape != before or not pace.radius:
            pace.radius = 1.05 * motion.core_radius()
        return motion, rate

    def attempt(self) -> tuple[Step, float, float]:
        """A step that meets its error bound, its end, and the factor by which the next may grow."""
        pacer, pace, tolerance = self.pacer, self.pacer.pace, self.task.tolerance
        motion, rate = self.prepare()
        filling, first = pace.steps == 0 and rate > 0, min(_FIRST_AMPLITUDE, 100 * tolerance)
        if filling:
            pace.step = min(pace.step, first / rate)
        failures = 0
        while True:
            t0, t1, excess = pace.time, pacer.next_time(), math.nan
            robust = filling or (motion.graded and failures % 4 == 3)
            try:
                step: Step = (
                    RobustStep(self.system, self.wave, t0, t1) if robust else LawsonStep(motion, t0, t1)
                )
                excess = step.error / (max(0.5 * tolerance, first) if filling else pacer.allowed(t1 - t0))
            except (np.linalg.LinAlgError, ArithmeticError):
                pass  # values that are not finite: the step is rejected
            if excess <= 1:
                growth = _FASTEST_GROWTH if robust else 0.9 * (excess + 1e-12) ** (-1 / step.order)
                return step, t1, min(growth, 1.0 if failures else _FASTEST_GROWTH)
            pacer.reject(t1, excess, RobustStep.order if robust else LawsonStep.order)
            motion.floor, failures = pace.floor, failures + 1

    def advance(self) -> tuple[Step, Wave]:
        """Take a step that also stays within the cut and the basis: if it does not, it is taken again."""
        pace = self.pacer.pace
        while True:
            step, t1, growth = self.attempt()
            wave = step.wave(t1)
            if depletion.edge_amplitude(wave.space, wave.core) > 10 * self.edge():
                space = depletion.fitting_space(wave.space, [wave.core], self.edge(), shrink=False)
                self.wave, pace.radius = depletion.moved(self.wave, space), 0.0
                self.pacer.reject(t1, 1.0, step.order)
            elif (
                basis.overgrown(self.system, wave, self.orbitals)
                and t1 - pace.time > 1e-9 * self.pacer.duration
            ):
                pace.step = 0.3 * (t1 - pace.time)
            else:
                self.pacer.accept(t1, growth)
                self.tally.robust_steps += isinstance(step, RobustStep)
                return step, wave

    def record(self, step: Step, t0: float, monitor: Monitor) -> Sample | None:
        """Hand over the samples within a step from t0, and add its nodes to the error bound."""
        pacer, times, t1, sample = self.pacer, self.task.times, self.pacer.pace.time, None
        nodes = self.sampler.bound.nodes(t0, t1, (pacer.is_stop(t0), pacer.is_stop(t1)))
        due = set(times[self.tally.next_sample : times.searchsorted(t1, side="right")].tolist())
        for t in sorted(due.union(nodes)):
            wave = self.wave if t == t1 else step.wave(t)
            if t in due:
                sample = self.sampler.sample(wave, t, node=t in nodes)
                monitor.sample(sample)
                self.tally.next_sample += 1
            else:
                self.sampler.track(wave, t)
        return sample

    def run(self, monitor: Monitor) -> Sample:
        pacer, pace, tally, sample = self.pacer, self.pacer.pace, self.tally, None
        if tally.next_sample == 0:
            monitor.sample(self.sampler.sample(self.wave, pace.time))
            tally.next_sample = 1
        while pace.time < pacer.end:
            t0 = pace.time
            with np.errstate(all="ignore"):
                step, self.wave = self.advance()
            sample = self.record(step, t0, monitor)
            del step  # its slopes are most of the memory
            self.sampler.resolution.glance(self.wave)
            pacer.require_progress()
            monitor.step(1 - (pacer.end - pace.time) / pacer.duration, self.snapshot)
        return sample or self.sampler.sample(self.wave, pacer.end)


def solve(
    system: System,
    task: Propagate,
    wave: Wave,
    sampler: Sampler,
    monitor: Monitor,
    resume: Snapshot | None,
    orbitals: Sequence[OrbitalCount],
) -> Outcome:
    """Propagate with adaptive steps."""
    propagation = _Propagation(system, task, wave, sampler, orbitals)
    if resume is not None:
        propagation.restore(resume)
    pace, warnings, finished = propagation.pacer.pace, propagation.warnings, True
    try:
        final = propagation.run(monitor)
    except BreakdownError as cause:
        warnings.append(f"stopped at t = {pace.time:.9g}: {cause}; the state is the last good one")
        final, finished = sampler.sample(propagation.wave, pace.time), False
    if pace.steps * ROUNDING > task.tolerance:
        warnings.append(f"rounding in {pace.steps} steps may exceed the tolerance of {task.tolerance:g}")
    warnings += sampler.finish(propagation.wave)
    details = {"rejected_steps": pace.rejected, "robust_steps": propagation.tally.robust_steps}
    state = system.state(propagation.wave, pace.time)
    return Outcome(state, final, finished, pace.steps, tuple(warnings), not finished, details)
