"""Real-time propagation to a tolerance: readying the basis, choosing the kind of step, recording."""

from __future__ import annotations

import math
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from hamiltonians.interfaces.one_body import BandedFrame
from mctdh_sym.fock import cuts
from mctdh_sym.fock.single_term import single_term
from mctdh_sym.solvers import depletion, labels, span
from mctdh_sym.solvers.dynamics.exponential import ExponentialStep
from mctdh_sym.solvers.dynamics.framing import Framing
from mctdh_sym.solvers.dynamics.lawson import SIGHTED_ANGLE, STABLE_ANGLE, LawsonStep
from mctdh_sym.solvers.dynamics.motion import Motion
from mctdh_sym.solvers.dynamics.pacing import ROUNDING, STRIDE, BreakdownError, Pace, Pacer, shrinkage
from mctdh_sym.solvers.dynamics.photoelectrons import Flux
from mctdh_sym.solvers.dynamics.resting import RestingMotion, Screening
from mctdh_sym.solvers.dynamics.robust import RobustStep, place_empty_orbitals
from mctdh_sym.solvers.dynamics.stiff_core import LARGEST_CORE, STIFF_ANGLE, WIDEST_ANGLE, StiffCoreStep
from mctdh_sym.solvers.dynamics.stride import SmallSystem, Stride
from mctdh_sym.solvers.memory import numbers_from, pack_text, unpack_text
from mctdh_sym.solvers.methods import STIFF_BOSONS
from mctdh_sym.solvers.protocol import Monitor, Outcome, Sample, Snapshot
from mctdh_sym.solvers.sampling import Sampler
from mctdh_sym.solvers.settings import AutoOrbitals, OrbitalCount
from mctdh_sym.solvers.system import System
from mctdh_sym.solvers.tasks.propagate import Propagate
from mctdh_sym.state import State

# What the first step puts into empty orbitals. The flow is singular there, and under a contact interaction
# it remembers how it began, so every tolerance begins in the same way.
_FIRST_AMPLITUDE = 1e-9
_FASTEST_GROWTH = 5.0  # of the step
# The steps between two looks at what changes slowly, where it matters and elsewhere.
_RARELY, _SELDOM = STRIDE // 4, STRIDE
_LONG_STAGE = 500  # steps, from which on a few runs repay compiling a `Stride`
_EDGE_SHARE = 0.01  # of the tolerance; the error that a limit causes is a few times the amplitude at it
_OVERSHOOT = 10  # times that amplitude, at which a step is taken again within wider limits

Step = LawsonStep | Stride | ExponentialStep | RobustStep


@dataclass
class _Tally:
    spare: float  # the amplitude that may still be dropped with empty orbitals
    next_sample: int = 0
    robust_steps: int = 0


class _Propagation:
    def __init__(
        self,
        system: System,
        task: Propagate,
        state: State,
        sampler: Sampler,
        orbitals: Sequence[OrbitalCount],
    ) -> None:
        self.system, self.task, self.sampler, self.orbitals = system, task, sampler, orbitals
        self.state = state.cast(complex)
        self.pacer = Pacer(system, task, self.state)
        self.framing = Framing(system, self.state, self.pacer)
        banded = [frame for frame in self.framing.frames if isinstance(frame, BandedFrame)]
        self.screening = Screening.of(system, banded, self.state, float(task.times[0])) if banded else None
        if self.screening and self.screening.labelled:  # exact zeros keep degenerate orbitals apart
            self.state = labels.relabelled(self.state)
        self.flux = None
        self.slopes: np.ndarray | None = None
        if self.screening and task.photoelectrons:
            self.flux = Flux(system, task, self.screening, self.state, sampler.given)
        self.may_collide = bool(system.pairs) or not all(
            frame.is_whole and not part.absorbs
            for frame, part in zip(self.framing.frames, system.one_body, strict=True)
        )
        self.grows = any(isinstance(setting, AutoOrbitals) for setting in orbitals)
        self.sample_times: list[float] = task.times.tolist()
        self.tally = _Tally(0.5 * task.tolerance)
        self.warnings = list(self.pacer.timeline.warnings)

    def snapshot(self) -> Snapshot:
        memory = {
            **asdict(self.pacer.pace),
            **asdict(self.tally),
            **self.sampler.memory(),
            **self.framing.memory(),
        }
        memory["amplitudes"], memory["warnings"] = self.pacer.amplitudes, pack_text("\n".join(self.warnings))
        return Snapshot(self.handed_out(), memory)

    def handed_out(self, final: bool = False) -> State:
        state = self.system.gauged(self.state, self.pacer.pace.time)
        return self.flux.attached(state, self.pacer.pace.time, final) if self.flux else state

    def restore(self, snapshot: Snapshot) -> None:
        memory = snapshot.memory
        self.state = snapshot.state.working()
        self.pacer.pace, self.tally = numbers_from(Pace, memory), numbers_from(_Tally, memory)
        self.pacer.amplitudes = np.array(memory["amplitudes"])
        self.warnings = unpack_text(memory["warnings"]).splitlines()
        self.sampler.restore(memory)
        self.framing.restore(memory)
        if self.flux:
            self.flux.restore(snapshot.state, self.pacer.pace.time)

    def edge(self) -> float:
        """The amplitude allowed at the limits of a cut core."""
        return max(_EDGE_SHARE * self.task.tolerance, 0.1 * ROUNDING) * math.sqrt(self.state.weight)

    def fitted(self, state: State) -> State:
        """The state within limits, and in orbitals, that suit it. What that drops goes into the bound."""
        edge, due = self.edge(), self.pacer.pace.steps % _RARELY == 0
        if not due and state.pressure < edge:
            return state
        fit = depletion.fitted(state, edge)
        self.sampler.bound.add(depletion.dropped(state, fit))
        # Fragments can become a condensate, whose core is smaller, without theirs growing.
        may_narrow = self.pacer.pace.steps == 0 or (due and any(map(cuts.fragments, fit.space.sectors)))
        if not self.screening and (fit.space.size > state.space.size or may_narrow):
            state, fit = fit, depletion.narrowed(fit, edge)
            self.sampler.bound.add(edge * (fit is not state))
        return fit

    def prepare(self) -> tuple[Motion, float]:
        """Ready the basis for a step. Also returns the rate at which empty orbitals will fill."""
        system, pace = self.system, self.pacer.pace
        before, norm, rate = self.state.space.shape, self.state.weight, 0.0
        if norm < 1e-200:
            raise BreakdownError("the absorber has taken the whole state")
        state, lost, warnings = span.adapt(system, self.state, pace.time, self.orbitals)
        self.sampler.bound.add(lost * math.sqrt(norm))
        self.warnings += [text for text in warnings if text not in self.warnings]
        state = self.fitted(state)
        spectra = [(values / norm, rotation) for values, rotation in state.spectra]
        smallest = min(values[-1] / values.sum() for values, _ in spectra)
        # Rounding moves an orbital of relative amplitude a by 1e-16 / a^2, and so the state by 1e-16 / a.
        tiny = bool(system.pairs) and smallest < max(1e-10, (1e-13 / self.task.tolerance) ** 2)
        if tiny:
            state, occupations = span.to_natural(state)
            spectra = [(values, np.eye(len(values))) for values in occupations]
            empty = max(0.1 * self.tally.spare, 1e-15)
            state, dropped, rate = place_empty_orbitals(
                system, state, occupations, pace.time, pace.step, empty
            )
            self.tally.spare -= dropped
        self.state = state
        setting = state, pace.time, tiny, self.pacer.gains(spectra), pace.floor
        motion = (
            RestingMotion(system, self.screening, *setting)
            if self.screening
            else Motion(system, self.framing.frames, *setting)
        )
        if self.may_collide and (spread := motion.spread(state.rho1)):
            pace.step = min(pace.step, SIGHTED_ANGLE / spread)
        is_cut = cuts.is_cut(state.space)
        is_pressing = is_cut and pace.step * pace.radius > 0.5 * STABLE_ANGLE
        if not (is_cut or self.may_be_stiff):
            pace.radius = 0.0
        elif (
            pace.steps % (_RARELY if is_pressing else _SELDOM) == 0
            or state.space.shape != before
            or not pace.radius
        ):
            pace.radius = 1.05 * motion.core_radius()
            if not is_cut and pace.step * pace.radius > STABLE_ANGLE:  # perhaps only stability holds it back
                pace.step = max(pace.step, 1.1 * STIFF_ANGLE / pace.radius)
        return motion, rate

    @property
    def may_be_stiff(self) -> bool:
        """Whether a `StiffCoreStep` can be taken, and there are enough bosons for it to pay."""
        system = self.system
        many = any(kind.sign > 0 and kind.particles >= STIFF_BOSONS for kind in system.species)
        hermitian = system.counted or not any(part.absorbs for part in system.one_body)
        return many and hermitian and not self.screening and 1 < self.state.space.size <= LARGEST_CORE

    def next_step(self) -> tuple[float, bool]:
        """The end of the step to try, and whether the core is stiff in it."""
        pacer, pace = self.pacer, self.pacer.pace
        if pace.step * pace.radius > STIFF_ANGLE and self.may_be_stiff:
            t1 = pacer.next_time(WIDEST_ANGLE)
            if (t1 - pace.time) * pace.radius > 2 * STABLE_ANGLE:
                return t1, True
        # At the edge of a cut, rounding must not grow. Elsewhere the error estimate keeps it in check.
        return pacer.next_time(STABLE_ANGLE if cuts.is_cut(self.state.space) else math.inf), False

    @cached_property
    def small(self) -> SmallSystem | None:
        return SmallSystem.of(self.system, self.framing.first)

    def ordinary_step(self, motion: Motion, t1: float) -> Step:
        """A step to t1, or a stride that begins with it."""
        pacer, t0, steps = self.pacer, self.pacer.pace.time, self.pacer.pace.steps
        if isinstance(motion, RestingMotion):
            return ExponentialStep(motion, t0, t1)
        is_long = steps >= _RARELY and steps + (pacer.end - t0) / (t1 - t0) > _LONG_STAGE
        if (
            is_long
            and not (motion.natural or self.grows)
            and self.small
            and (term := single_term(motion.space))
        ):
            limited = t1 < t0 + pacer.pace.step
            return Stride(self.small, term, motion, pacer.stride(t1), pacer.allowed(t1 - t0), limited)
        return LawsonStep(motion, t0, t1, self.reused_slopes(motion))

    def reused_slopes(self, motion: Motion) -> np.ndarray | None:
        """Large orbitals are spared the page faults of a fresh array; a large core needs the room back."""
        if 2 * motion.space.size > (length := len(motion.start)):
            self.slopes = None
        elif self.slopes is None or self.slopes.shape[1] != length:
            self.slopes = np.empty((8, length), complex)
        return self.slopes

    def attempt(self) -> tuple[Step, list[float], float]:
        """Steps that meet their error bound, their ends after the start, and by what the next may grow."""
        pacer, pace, tolerance = self.pacer, self.pacer.pace, self.task.tolerance
        motion, rate = self.prepare()
        filling, first = pace.steps == 0 and rate > 0, min(_FIRST_AMPLITUDE, 100 * tolerance)
        if filling:
            pace.step = min(pace.step, first / rate)
        failures = 0
        while True:
            t0, (t1, stiff), excess = pace.time, self.next_step(), math.nan
            robust = filling or (motion.natural and failures % 4 == 3)
            robust &= self.state.space.active is self.state.space  # that scheme takes every rotation as free
            kind: Any = RobustStep if robust else ExponentialStep if self.screening else LawsonStep
            times = [t0, t1]
            try:
                if robust:
                    step: Step = RobustStep(self.system, self.state, t0, t1)
                elif stiff:
                    step = StiffCoreStep(motion, t0, t1, pacer.allowed(t1 - t0))
                else:
                    step = self.ordinary_step(motion, t1)
                times = step.times if isinstance(step, Stride) else times
                excess = step.error / (max(0.5 * tolerance, first) if filling else pacer.allowed(t1 - t0))
            except (np.linalg.LinAlgError, ArithmeticError):
                pass  # values that are not finite: the step is rejected
            if excess <= 1:
                growth = _FASTEST_GROWTH if robust else 0.9 * (excess + 1e-12) ** (-1 / step.order)
                return step, times, min(growth, 1.0 if failures else _FASTEST_GROWTH)
            if len(times) > 2:  # only the last of a stride has failed
                pace.rejected += 1
                return step, times[:-1], shrinkage(excess, step.order)
            pacer.reject(t1, excess, kind.order)
            motion.floor, failures = pace.floor, failures + 1

    def advance(self) -> tuple[Step, list[float], State]:
        """Take steps that also stay within the cut and the basis: if they do not, they are taken again."""
        pace = self.pacer.pace
        while True:
            step, times, growth = self.attempt()
            state = step.state(t1 := times[-1])
            if isinstance(step, RobustStep) and self.screening and self.screening.labelled:
                state = labels.relabelled(state)
            widest = state
            if len(times) > 2 and isinstance(step, Stride) and cuts.is_cut(state.space):
                widest = state.changed(amplitudes=step.envelope(t1) * math.sqrt(state.weight))
            if widest.pressure > _OVERSHOOT * self.edge():
                space = depletion.fitting_space(state.space, [widest.amplitudes], self.edge(), shrink=False)
                self.state, pace.radius = self.state.moved(space), 0.0
                self.pacer.reject(times[1], 1.0, step.order)
            elif (
                span.overgrown(self.system, state, self.orbitals)
                and t1 - pace.time > 1e-9 * self.pacer.duration
            ):
                pace.step = 0.3 * (t1 - pace.time)
            else:
                if self.flux:
                    self.flux.add(self.state, step, state, pace.time, t1)
                # H takes amplitude across the limits at no more than about the core's fastest frequency.
                self.sampler.bound.add((t1 - pace.time) * pace.radius * widest.pressure)
                self.pacer.accept(t1, growth, len(times) - 1)
                self.tally.robust_steps += isinstance(step, RobustStep)
                return step, times, state

    def record(self, step: Step, t0: float, t1: float, monitor: Monitor) -> Sample | None:
        """Hand over the samples within a step, and add its nodes to the error bound."""
        pacer, first, sample = self.pacer, self.tally.next_sample, None
        nodes = self.sampler.bound.nodes(t0, t1, (pacer.is_stop(t0), pacer.is_stop(t1)))
        due = set(self.sample_times[first : bisect_right(self.sample_times, t1)])
        for t in sorted(due.union(nodes)):
            state = self.state if t == pacer.pace.time else step.state(t)
            if t in due:
                sample = self.sampler.sample(state, t, node=t in nodes)
                monitor.sample(sample)
                self.tally.next_sample += 1
            else:
                self.sampler.track(state, t)
        if self.sampler.driven:
            state = self.state if t1 == pacer.pace.time else step.state(t1)
            self.sampler.resolution.glance(state.occupied, t1)
        return sample

    def run(self, monitor: Monitor) -> Sample:
        pacer, pace, tally, sample = self.pacer, self.pacer.pace, self.tally, None
        if tally.next_sample == 0:
            monitor.sample(self.sampler.sample(self.state, pace.time))
            tally.next_sample = 1
        while pace.time < pacer.end:
            with np.errstate(all="ignore"):
                step, times, self.state = self.advance()
            for t0, t1 in pairwise(times):
                sample = self.record(step, t0, t1, monitor)
            del step  # its slopes are most of the memory
            pacer.require_progress()
            self.framing.review()
            monitor.step(1 - (pacer.end - pace.time) / pacer.duration, self.snapshot)
        return sample or self.sampler.sample(self.state, pacer.end)


def solve(
    system: System,
    task: Propagate,
    state: State,
    sampler: Sampler,
    monitor: Monitor,
    resume: Snapshot | None,
    orbitals: Sequence[OrbitalCount],
) -> Outcome:
    """Propagate with adaptive steps."""
    propagation = _Propagation(system, task, state, sampler, orbitals)
    if resume is not None:
        propagation.restore(resume)
    pace, warnings, finished = propagation.pacer.pace, propagation.warnings, True
    try:
        final = propagation.run(monitor)
    except BreakdownError as cause:
        warnings.append(f"stopped at t = {pace.time:.9g}: {cause}; the state is the last good one")
        final, finished = sampler.sample(propagation.state, pace.time), False
    if pace.steps * ROUNDING > task.tolerance:
        warnings.append(f"rounding in {pace.steps} steps may exceed the tolerance of {task.tolerance:g}")
    warnings += sampler.finish(propagation.state)
    details: dict[str, float] = {
        "rejected_steps": pace.rejected,
        "robust_steps": propagation.tally.robust_steps,
    }
    state = propagation.handed_out(final=True)
    if propagation.flux and state.escaped:
        warnings += propagation.flux.warnings
        details |= {f"photoelectrons.{name}": value for name, value in state.escaped.figures().items()}
    return Outcome(state, final, finished, pace.steps, tuple(warnings), not finished, details)
