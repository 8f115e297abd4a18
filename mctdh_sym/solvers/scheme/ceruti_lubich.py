"""A stage by the scheme of Ceruti and Lubich (2020), sections 6.3 and 6.4, with fixed steps.

Steps end at the multiples of `step`, and the last at the end of the stage. A record between two of them is
made by a side step, so the number of records never changes the result.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from hamiltonians.errors import InputError
from hamiltonians.timeline import examine
from mctdh_sym.fock import FockSpace
from mctdh_sym.solvers import span
from mctdh_sym.solvers.protocol import Monitor, Outcome, Sample, Snapshot
from mctdh_sym.solvers.sampling import Sampler
from mctdh_sym.solvers.scheme.dense_core import DenseSpace, DenseSubsteps
from mctdh_sym.solvers.scheme.flow import Flow
from mctdh_sym.solvers.scheme.paper_step import (
    KRYLOV_TOLERANCE,
    cavity_step,
    interact,
    packed_substeps,
    split,
    working_type,
)
from mctdh_sym.solvers.scheme.small_substeps import SmallSubsteps, is_small
from mctdh_sym.solvers.scheme.substeps import PackedSubsteps
from mctdh_sym.solvers.settings import AutoOrbitals, OrbitalCount
from mctdh_sym.solvers.system import System
from mctdh_sym.solvers.tasks.propagate import Propagate
from mctdh_sym.solvers.tasks.relax import Relax
from mctdh_sym.state import State

_SAME_TIME = 1e-6  # of a step
_SETTLED = 1e-6  # the relative change of the energy over the last tenth of a relaxation
_EXCITED = 1e-6  # the weight of higher states that a settled relaxation may keep
_ROUNDING = 1e-15  # in an energy near 0, relative to the largest one-body energy
_ASYMMETRIC = 1e-6
_LOST_NORM = 1e-3


class _Stepper:
    """Steps a state whose space is a `FockSpace` or, for a dense core, a `DenseSpace`."""

    def __init__(self, system: System, task: Relax | Propagate, step: float) -> None:
        self._flow = Flow(system, not task.real_time, KRYLOV_TOLERANCE)
        self._flow.tabulate(step)
        self.dense = task.core == "dense"

    def enter(self, state: State) -> State:
        """The working form of a packed state, whose space the steps have from now on."""
        system, imaginary = self._flow.system, self._flow.imaginary
        state = state.moved(state.space.complete()).cast(working_type(system, state, imaginary))
        self._packed: FockSpace = state.space
        if self.dense:
            space: Any = DenseSpace(state.space)
            self._problem: PackedSubsteps = DenseSubsteps(self._flow, space)
            return state.changed(space=space, amplitudes=state.space.unpack(state.amplitudes))
        self._problem = (SmallSubsteps if is_small(system, state.space) else packed_substeps)(
            self._flow, state.space
        )
        return state

    def packed(self, state: State) -> State:
        """Of a dense core, the part that has the particles' symmetry, with the norm of the whole."""
        if not self.dense:
            return state
        core = self._packed.pack(state.amplitudes)
        core.flat[0] += 0 if core.any() else 1  # rounding may leave nothing at all
        return state.changed(
            space=self._packed, amplitudes=core * math.sqrt(state.weight) / self._packed.norm(core)
        )

    def step(self, state: State, t0: float, t1: float, symmetrize: bool) -> State:
        state = cavity_step(self._flow.system, state, t0, t1)
        core, orbitals = split(self._problem, state.amplitudes, state.orbitals, t0, t1)
        core, orbitals = interact(self._problem, core, orbitals, t0, t1)
        if self.dense and symmetrize:
            core = self._packed.unpack(self._packed.pack(core))
        norm = state.space.inner(core, core).real
        if not 1e-300 < norm < math.inf:
            raise FloatingPointError(f"the norm became {norm:.3g}")
        if not self._flow.system.pairs and not all(np.isfinite(rows).all() for rows in orbitals):
            raise FloatingPointError("the orbitals are not finite")  # nothing carries this to the core
        core = core * norm**-0.5 if self._flow.imaginary else core
        orbitals = [np.ascontiguousarray(rows) for rows in orbitals]
        return state.changed(orbitals=orbitals, amplitudes=np.ascontiguousarray(core))


class _Run:
    """A stage under way."""

    def __init__(
        self, system: System, task: Relax | Propagate, sampler: Sampler, orbitals: Sequence[OrbitalCount]
    ) -> None:
        assert task.step is not None
        self.system, self.task, self.sampler, self.orbitals = system, task, sampler, orbitals
        self.imaginary, self.stepper = not task.real_time, _Stepper(system, task, task.step)
        self.automatic = any(isinstance(setting, AutoOrbitals) for setting in orbitals)
        self.times, self.h = task.times, float(task.step)
        self.start, self.end = float(self.times[0]), float(self.times[-1])
        self.total = max(1, math.ceil((self.end - self.start) / self.h - _SAME_TIME))
        self.slack = _SAME_TIME * self.h
        self.steps = self.recorded = 0
        # A relaxation notes its energy after about eight and nine tenths of the steps.
        self.earlier_step = self.total * 9 // 10
        self.earliest_step = 2 * self.earlier_step - self.total
        self.earliest_energy = self.earlier_energy = math.nan
        self.limited = np.zeros(len(orbitals), bool)

    def time(self, steps: int) -> float:
        return self.start + steps * self.h if steps < self.total else self.end

    def begin(self, state: State, resume: Snapshot | None) -> None:
        if resume is None:
            self.state = self.stepper.enter(state.normalized() if self.imaginary else state)
            return
        self.state, memory = self.stepper.enter(resume.state.working()), resume.memory
        if self.stepper.dense:
            self.state = self.state.changed(amplitudes=np.array(memory["tensor"]))
        self.steps, self.recorded = int(memory["steps"]), int(memory["recorded"])
        self.earlier_energy, self.limited = float(memory["earlier_energy"]), np.array(memory["limited"], bool)
        self.earliest_energy = float(memory.get("earliest_energy", math.nan))
        self.sampler.restore(memory)

    def snapshot(self) -> Snapshot:
        memory = {"steps": self.steps, "recorded": self.recorded, "earlier_energy": self.earlier_energy}
        memory["earliest_energy"] = self.earliest_energy
        arrays = {"limited": self.limited.astype(int)} | (
            {"tensor": self.state.amplitudes} if self.stepper.dense else {}
        )
        return Snapshot(self.handed_out(), {**memory, **arrays, **self.sampler.memory()})

    def handed_out(self) -> State:
        t = 0.0 if self.imaginary else self.time(self.steps)
        return self.system.gauged(self.stepper.packed(self.state), t)

    def record(self, state: State, t: float) -> Sample:
        """Energy, occupations and densities are those of the whole core, whatever its symmetry."""
        whole = (
            self.system.evaluate(state.normalized(), 0.0 if self.imaginary else t)
            if self.stepper.dense
            else None
        )
        return self.sampler.sample(self.stepper.packed(state), t, whole)

    def adapt(self, t: float) -> None:
        packed = self.stepper.packed(self.state)
        adapted, lost, warnings = span.adapt(self.system, packed, 0.0 if self.imaginary else t, self.orbitals)
        limited = np.array(
            [bool(set(self.limit_warning(s)) & set(warnings)) for s in range(len(self.orbitals))]
        )
        self.limited = limited if self.imaginary else self.limited | limited  # a relaxation forgets its past
        if adapted is not packed:
            self.state = self.stepper.enter(adapted)
            self.sampler.bound.add(lost)

    def limit_warning(self, s: int) -> list[str]:
        setting = self.orbitals[s]
        return span.limit_warning(self.system, s, setting) if isinstance(setting, AutoOrbitals) else []

    def advance(self, monitor: Monitor) -> None:
        """Take one step, and hand over the records that fall within it."""
        t0, t1, every = self.time(self.steps), self.time(self.steps + 1), self.task.symmetrize_every
        if self.automatic:
            self.adapt(t0)
        if self.imaginary and self.steps in (self.earliest_step, self.earlier_step):
            self.earliest_energy = self.earlier_energy
            self.earlier_energy = self.system.evaluate(self.state, 0.0).energy
        new = self.stepper.step(self.state, t0, t1, every > 0 and (self.steps + 1) % every == 0)
        while self.recorded < len(self.times) and (t := self.times.item(self.recorded)) < t1 - self.slack:
            monitor.sample(self.record(self.stepper.step(self.state, t0, t, every == 1), t))
            self.recorded += 1
        if not self.imaginary and self.sampler.bound.nodes(t0, t1):
            self.sampler.track(self.stepper.packed(new), t1)
        elif not self.imaginary and self.sampler.driven:
            self.sampler.resolution.glance(self.stepper.packed(new).occupied, t1)
        while self.recorded < len(self.times) and (t := self.times.item(self.recorded)) <= t1 + self.slack:
            monitor.sample(self.record(new, t))
            self.recorded += 1
        self.state, self.steps = new, self.steps + 1

    def has_settled(self, energy: float) -> bool:
        """Whether the energy has stopped moving, or slows down fast enough to have little way left.

        A state of weight w at a gap above the lowest lets the energy fall at the rate 2 w gap^2, which decays
        as exp(-2 gap t). Two rates give w, in any units and however small the gap.
        """
        start, middle = self.time(self.earliest_step), self.time(self.earlier_step)
        moved, span = abs(energy - self.earlier_energy), self.end - middle
        if moved > _SETTLED * max(abs(energy), 1.0):
            return False
        fastest = self.system.largest
        if moved <= KRYLOV_TOLERANCE * abs(energy) + _ROUNDING * fastest or math.isnan(self.earliest_energy):
            return True
        rate, earlier_rate = moved / span, abs(self.earlier_energy - self.earliest_energy) / (middle - start)
        gap = math.log(max(earlier_rate / rate, 1.0)) / (self.end - start)
        return rate <= 2 * _EXCITED * gap**2

    def warnings(self, final: Sample, first_norm: float) -> list[str]:
        """What a finished stage has to own up to."""
        found = [warning for s in np.flatnonzero(self.limited) for warning in self.limit_warning(int(s))]
        energy = float(np.real(final.values[("energy",)]))
        if self.imaginary and not self.has_settled(energy):
            found.append(
                f"the relaxation has not settled: the energy moved by {energy - self.earlier_energy:.1e}"
                f" after the imaginary time {self.time(self.earlier_step):g}; raise `time`"
            )
        lost = 1 - self.state.weight / first_norm
        if (
            not self.imaginary
            and lost > _LOST_NORM
            and not any(part.absorbs for part in self.system.one_body)
        ):
            found.append(f"the scheme lost {lost:.1e} of the norm, with no absorber; reduce `step`")
        space: Any = self.state.space
        if self.stepper.dense and (asymmetry := space.asymmetry(self.state.amplitudes)) > _ASYMMETRIC:
            found.append(
                f"the dense core has left its (anti-)symmetry (relative amplitude {asymmetry:.1e}): the"
                " energy, occupations and observables are no longer those of these particles, and the saved"
                " state is only the part that still has the symmetry; set symmetrize_every = 1"
            )
        return found


def _timeline_warnings(run: _Run) -> list[str]:
    if run.imaginary or run.system.hamiltonian.is_constant:
        return []
    timeline = examine(run.system.hamiltonian, run.start, run.end)
    t = run.start
    while t < run.end:
        limit = timeline.limit(t)
        to_break = np.isclose(timeline.breakpoints, t + limit, rtol=0, atol=run.slack).any()
        if limit < min(run.h, run.end - t) and not to_break:
            return [
                *timeline.warnings,
                f"the Hamiltonian changes within a step near t = {t:.4g}; reduce `step`",
            ]
        t += max(limit, run.h)
    return list(timeline.warnings)


def solve(
    system: System,
    task: Relax | Propagate,
    state: State,
    sampler: Sampler,
    monitor: Monitor,
    resume: Snapshot | None,
    orbitals: Sequence[OrbitalCount],
) -> Outcome:
    """Cover the task's time. That counts as converged; a relaxation that is still moving gets a warning."""
    run = _Run(system, task, sampler, orbitals)
    warnings, broke_down = _timeline_warnings(run), False
    run.begin(state, resume)
    if resume is None:
        monitor.sample(run.record(run.state, run.start))
        run.recorded = 1
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):  # a step checks its result
        while run.steps < run.total:
            try:
                run.advance(monitor)
            except (FloatingPointError, np.linalg.LinAlgError, InputError) as error:
                warnings.append(f"the step from t = {run.time(run.steps):.6g} broke down: {error}")
                broke_down = True
                break
            monitor.step(run.steps / run.total, run.snapshot)
    final, packed = run.record(run.state, run.time(run.steps)), run.stepper.packed(run.state)
    if not broke_down:
        warnings += run.warnings(final, state.weight)
    warnings += sampler.finish(packed)
    return Outcome(run.handed_out(), final, not broke_down, run.steps, tuple(warnings), broke_down)
