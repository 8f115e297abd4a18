"""Real-time propagation to a tolerance: the choice of the steps, and of their kind."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, fields

import numpy as np

from hamiltonians.timeline import examine
from mctdh_sym.solvers import basis, depletion
from mctdh_sym.solvers.frames import choose_frames
from mctdh_sym.solvers.lawson import STABLE_ANGLE, LawsonStep
from mctdh_sym.solvers.memory import cuts_of, with_cuts
from mctdh_sym.solvers.motion import Motion
from mctdh_sym.solvers.protocol import Monitor, Outcome, Sample, Snapshot
from mctdh_sym.solvers.robust import RobustStep, place_empty_orbitals
from mctdh_sym.solvers.sampling import Sampler
from mctdh_sym.solvers.settings import OrbitalCount, Propagate
from mctdh_sym.solvers.system import System, Wave
from mctdh_sym.state import diagonalize_density

_ROUNDING = 4e-16  # the smallest local error that is asked for
_FIRST_AMPLITUDE = 1e-9  # what the first step puts into empty orbitals


class _Breakdown(Exception):
    """No further step can be taken."""


@dataclass
class _Progress:
    """What carries over from step to step, beside the wave."""

    time: float
    step: float  # the next one to try
    spare: float  # the amplitude that may still be dropped with empty orbitals
    last_step: float = 0.0
    next_sample: int = 0
    steps: int = 0
    rejected: int = 0
    robust_steps: int = 0
    radius: float = 0.0  # the fastest frequency of a cut core
    milestone: float = -math.inf  # the time a thousand steps ago


class _Propagation:
    def __init__(
        self, system: System, task: Propagate, wave: Wave, sampler: Sampler, orbitals: Sequence[OrbitalCount]
    ) -> None:
        self.system, self.task, self.sampler, self.orbitals = system, task, sampler, orbitals
        self.wave = wave.cast(complex)
        start, self.end = float(task.times[0]), float(task.times[-1])
        self.duration = self.end - start
        self.timeline = examine(system.hamiltonian, start, self.end)
        self.stops = np.unique([*self.timeline.breakpoints, *task.breakpoints, self.end])
        self.frames = choose_frames(system, self.wave, start)
        self.response = _response_time(system, self.wave, start)
        self.amplitudes = np.empty(0)  # of the natural orbitals, one step ago
        self.progress = _Progress(start, 1e-3 * self.duration, 0.5 * task.tolerance)
        self.warnings = list(self.timeline.warnings)

    def snapshot(self) -> Snapshot:
        memory = {**asdict(self.progress), **self.sampler.memory(), "cuts": cuts_of(self.wave.space)}
        memory["amplitudes"] = self.amplitudes
        return Snapshot(self.system.state(self.wave), memory)

    def restore(self, snapshot: Snapshot) -> None:
        self.wave = with_cuts(self.system, Wave.of(snapshot.state), snapshot.memory["cuts"])
        self.progress = _Progress(
            *(np.asarray(snapshot.memory[item.name]).item() for item in fields(_Progress))
        )
        self.amplitudes = np.array(snapshot.memory["amplitudes"])
        self.sampler.restore(snapshot.memory)

    def allowed(self, h: float) -> float:
        """The estimated local error that a step may have.

        Each gets its share of the tolerance by length. The estimate is that of a method of lower order, and
        overstates the error the more, the shorter the steps are: hence the credit. The second term lets
        the very short steps at a singular start or a jump through; its sum grows only with the logarithm of
        their number.
        """
        tolerance = self.task.tolerance
        credit = min(max(2 * (1e-6 / tolerance) ** 0.3, 0.5), 10.0)
        share = min(credit * (h / self.duration + 0.03 / (self.progress.steps + 10)), 0.1)
        return max(tolerance * share, _ROUNDING)

    def next_time(self, h: float) -> float:
        t = self.progress.time
        h = min(h, self.timeline.limit(t), self.task.max_step or math.inf)
        if self.progress.radius:
            h = min(h, STABLE_ANGLE / self.progress.radius)
        stop = float(self.stops[np.searchsorted(self.stops, t, side="right")])
        return stop if t + h >= stop else t + min(h, 0.5 * (stop - t))

    def prepare(self) -> tuple[Motion, bool, float]:
        """Get the basis ready for a step. Also returns whether occupations are tiny, and how fast empty orbitals fill."""
        system, progress, wave = self.system, self.progress, self.wave
        norm, rate = wave.norm, 0.0
        if norm < 1e-200:
            raise _Breakdown("the absorber has taken the whole state")
        spectra = [diagonalize_density(rho / norm) for rho in wave.space.one_body_densities(wave.core)]
        smallest = min(values[-1] / values.sum() for values, _ in spectra)
        # Rounding moves an orbital of relative amplitude a by 1e-16 / a^2, and so the state by 1e-16 / a.
        tiny = bool(system.pairs) and smallest < max(1e-10, (1e-13 / self.task.tolerance) ** 2)
        if tiny:
            wave, occupations = basis.to_natural(wave)
            spectra = [(values, np.eye(len(values))) for values in occupations]
            empty = max(0.1 * progress.spare, 1e-15)
            wave, dropped, rate = place_empty_orbitals(
                system, wave, occupations, progress.time, progress.step, empty
            )
            progress.spare -= dropped
        before = self.wave.space
        self.wave = depletion.moved(
            wave, depletion.fitting_space(wave.space, [wave.core], self.edge(), shrink=True)
        )
        motion = Motion(system, self.frames, self.wave, progress.time, tiny, self.prospects(spectra))
        if not depletion.is_cut(self.wave.space):
            progress.radius = 0.0
        elif progress.steps % 16 == 0 or self.wave.space.shape != before.shape or not progress.radius:
            progress.radius = 1.05 * motion.core_radius()
        return motion, tiny, rate

    def prospects(self, spectra: Sequence[tuple[np.ndarray, np.ndarray]]) -> list[np.ndarray]:
        """What each density matrix gains if its amplitudes keep growing for as long as the system takes to respond."""
        progress, before = self.progress, self.amplitudes
        now = self.amplitudes = np.sqrt(np.concatenate([values for values, _ in spectra]))
        gains = np.zeros_like(now)
        if before.shape == now.shape and progress.last_step:
            ahead = min(self.response, self.end - progress.time) / progress.last_step
            gains = np.minimum(np.maximum(now - before - 1e-14, 0) * ahead, 1.0) ** 2
        matrices, first = [], 0
        for values, rotation in spectra:
            matrices.append((rotation.conj().T * gains[first : first + len(values)]).dot(rotation))
            first += len(values)
        return matrices

    def edge(self) -> float:
        """The amplitude allowed at a depletion cut; a stable step passes on a few times as much at most."""
        return 0.1 * self.allowed(0.0) * math.sqrt(self.wave.norm)

    def attempt(self) -> tuple[LawsonStep | RobustStep, float]:
        """A step that meets its error bound, and its end."""
        progress, t = self.progress, self.progress.time
        motion, tiny, rate = self.prepare()
        h, failures = progress.step, 0
        first = min(_FIRST_AMPLITUDE, 100 * self.task.tolerance)
        filling = progress.steps == 0 and rate > 0
        if filling:  # the same start at every tolerance, since the flow from here is singular
            h = min(h, first / rate)
        while True:
            t1 = self.next_time(h)
            step: LawsonStep | RobustStep
            try:
                if filling or (tiny and failures % 4 == 3):
                    step = RobustStep(self.system, self.wave, t, t1)
                else:
                    step = LawsonStep(motion, t, t1)
                excess = step.error / (
                    max(0.5 * self.task.tolerance, first) if filling else self.allowed(t1 - t)
                )
            except (np.linalg.LinAlgError, ZeroDivisionError):  # values that are not finite
                excess = math.nan
            if excess <= 1:
                growth = (
                    5.0
                    if isinstance(step, RobustStep)
                    else min(0.9 * (excess + 1e-12) ** (-1 / step.order), 5.0)
                )
                # A step that a stop cut short says nothing against the longer one.
                progress.step = max(
                    (t1 - t) * (min(growth, 1.0) if failures else growth),
                    h if t1 < t + h and growth > 1 else 0,
                )
                return step, t1
            h = (t1 - t) * (max(0.8 * excess ** (-1 / step.order), 0.02) if math.isfinite(excess) else 0.1)
            failures, progress.rejected = failures + 1, progress.rejected + 1
            if h < 1e-15 * max(abs(t), 1e-3 * self.duration):
                raise _Breakdown(
                    "the step size collapsed" if math.isfinite(excess) else "values are no longer finite"
                )

    def advance(self) -> tuple[LawsonStep | RobustStep, float, Wave]:
        """A step that also stays within the basis and the cut: these grow first, and it is taken again."""
        system, progress = self.system, self.progress
        self.wave, lost, warnings = basis.adapt(system, self.wave, progress.time, self.orbitals)
        self.sampler.add_to_bound(lost * math.sqrt(self.wave.norm))
        self.warnings += [text for text in warnings if text not in self.warnings]
        while True:
            step, t1 = self.attempt()
            wave = step.wave(t1)
            if depletion.edge_amplitude(wave.space, wave.core) > 10 * self.edge():
                space = depletion.fitting_space(wave.space, [wave.core], self.edge(), shrink=False)
                self.wave, progress.radius = depletion.moved(self.wave, space), 0.0
            elif basis.overgrown(system, wave, self.orbitals) and t1 - progress.time > 1e-9 * self.duration:
                progress.step = 0.3 * (t1 - progress.time)
            else:
                return step, t1, wave

    def run(self, monitor: Monitor) -> Sample:
        progress, times, sample = self.progress, self.task.times, None
        if progress.next_sample == 0:
            monitor.sample(self.sampler.sample(self.wave, progress.time))
            progress.next_sample = 1
        while progress.time < self.end:
            with np.errstate(all="ignore"):
                step, t1, wave = self.advance()
            while progress.next_sample < len(times) and (t := float(times[progress.next_sample])) <= t1:
                sample = self.sampler.sample(wave if t == t1 else step.wave(t), t)
                monitor.sample(sample)
                progress.next_sample += 1
            self.sampler.track(wave, t1)
            self.wave, progress.time, progress.last_step = wave, t1, t1 - progress.time
            progress.steps += 1
            progress.robust_steps += isinstance(step, RobustStep)
            del step  # its slopes are most of the memory
            if progress.steps % 1000 == 0:
                if t1 - progress.milestone < 1e-6 * self.duration:
                    raise _Breakdown("the step size collapsed")
                progress.milestone = t1
            monitor.step(1 - (self.end - t1) / self.duration, self.snapshot)
        return sample or self.sampler.sample(self.wave, self.end)


def _response_time(system: System, wave: Wave, t: float) -> float:
    """The inverse of a typical kinetic energy of the orbitals."""
    kinetic = min(
        np.vdot(rows, part.apply(rows, t) - part.potential(t) * rows).real / len(rows)
        for part, rows in zip(system.one_body, wave.orbitals, strict=True)
    )
    return 1 / kinetic if kinetic > 0 else math.inf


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
    progress, warnings, finished = propagation.progress, propagation.warnings, True
    try:
        final = propagation.run(monitor)
    except _Breakdown as cause:
        warnings.append(f"stopped at t = {progress.time:.9g}: {cause}; the state is the last good one")
        final, finished = sampler.sample(propagation.wave, progress.time), False
    if progress.steps * _ROUNDING > task.tolerance:
        warnings.append(f"rounding in {progress.steps} steps may exceed the tolerance of {task.tolerance:g}")
    warnings += sampler.finish(propagation.wave)
    details = {"rejected_steps": progress.rejected, "robust_steps": progress.robust_steps}
    state = system.state(propagation.wave)
    return Outcome(state, final, finished, progress.steps, tuple(warnings), not finished, details)
