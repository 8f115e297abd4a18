"""The one way into the solvers, and the steps that tasks share."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from importlib import import_module
from typing import Any

import numpy as np

from hamiltonians import Hamiltonian
from hamiltonians.errors import InputError
from hamiltonians.gauge import at_rest, continued
from mctdh_sym.fock import cuts
from mctdh_sym.processes import spreading, working, working_as
from mctdh_sym.solvers import closed, outside, span
from mctdh_sym.solvers.guess import imaginary_time_start
from mctdh_sym.solvers.protocol import Monitor, Outcome, Sample, Snapshot
from mctdh_sym.solvers.regrid import require_same_particles
from mctdh_sym.solvers.sampling import Sampler
from mctdh_sym.solvers.settings import AutoOrbitals, OrbitalCount, check_orbitals, most_orbitals
from mctdh_sym.solvers.system import System
from mctdh_sym.solvers.task import Evolution, Task, Work
from mctdh_sym.state import State

_AMPLIFIED = 1e-2  # how far complex scaling may raise the norm of the stored part of an orbital above 1


def solve(
    hamiltonian: Hamiltonian,
    task: Task,
    orbitals: Any,
    initial: State | None,
    observables: Mapping[str, Any] | None = None,
    monitor: Monitor | None = None,
    resume: Snapshot | None = None,
    origin: State | None = None,
) -> Outcome:
    """Run one stage. `Work` describes the arguments."""
    settings = check_orbitals(hamiltonian, orbitals)
    task.check(hamiltonian, settings)
    if initial is not None:
        require_fit(System(hamiltonian), initial)
    relay = _InEnergies(monitor or Monitor(), hamiltonian.basis.hbar)
    with working_as(working(), spread=spreading().size > 1 and task.spreads(hamiltonian, settings)):
        initial, origin = (state and state.on(spreading()) for state in (initial, origin))
        resume = resume and replace(resume, state=resume.state.on(spreading()))
        outcome = task.run(Work(hamiltonian, settings, initial, observables or {}, relay, resume, origin))
    return replace(outcome, final=relay.converted(outcome.final))


class _InEnergies(Monitor):
    """The solvers know H/hbar. This passes their samples on with the energy itself."""

    def __init__(self, monitor: Monitor, hbar: float) -> None:
        self._monitor, self._hbar = monitor, hbar

    def converted(self, sample: Sample) -> Sample:
        if self._hbar == 1:
            return sample
        return replace(sample, values={**sample.values, ("energy",): self._hbar * sample.values["energy",]})

    def sample(self, sample: Sample) -> None:
        self._monitor.sample(self.converted(sample))

    def step(self, fraction: float, snapshot: Callable[[], Snapshot]) -> None:
        self._monitor.step(fraction, snapshot)


def evolve(system: System, task: Evolution, state: State | None, work: Work) -> Outcome:
    """Give the state its number of orbitals, and hand it to the task's method."""
    settings, method = work.orbitals, task.solved_by(work.hamiltonian, work.orbitals)
    warnings = [*work.hamiltonian.warnings, *_correlation_warnings(system, settings)]
    origin, given = None, state
    if state is not None and method.fixes_orbitals:
        state = span.in_basis(state)
        if task.real_time:
            origin = state if work.origin is None else span.in_basis(work.origin.working())
    elif state is not None:
        state = _resized(system, state, task, settings, warnings)
        if task.real_time:
            origin = _compact(
                state if work.origin is None else closed.reclosed(system, work.origin.working(), 0.0)[0]
            )
    elif not method.starts_itself:
        state = imaginary_time_start(system, _first_counts(system, settings), getattr(task, "seed", 0))
    sampler = Sampler(system, settings, work.observables, task if origin else None, origin)
    sampler.given = given
    solver = import_module(f"mctdh_sym.solvers.{method.solver}")
    outcome: Outcome = solver.solve(system, task, state, sampler, work.monitor, work.resume, settings)
    if not task.real_time:  # this settles which orbitals a later stage freezes
        outcome = replace(outcome, state=closed.canonical(system, outcome.state))
    return replace(outcome, warnings=tuple(dict.fromkeys([*warnings, *outcome.warnings])))


def at_once(state: State, work: Work, warnings: Sequence[str]) -> Outcome:
    """The end of a stage that takes no time, with one record: that of a relaxation, less the gradient."""
    hamiltonian = at_rest(work.hamiltonian)
    system = System(continued(hamiltonian, state.gauge, 0.0) if state.gauge else hamiltonian, state.counted)
    sampler = Sampler(system, [len(rows) for rows in state.orbitals], work.observables)
    sample = sampler.sample(state.working().cast(complex), 0.0, gradient=0.0)
    sample = replace(sample, values={path: v for path, v in sample.values.items() if path != ("gradient",)})
    work.monitor.sample(sample)
    return Outcome(state, sample, converged=True, steps=0, warnings=tuple(warnings))


def require_fit(system: System, state: State) -> None:
    """Refuse a state that is not one of this system."""
    if not isinstance(state, State):
        raise InputError(f"expected a State, got {type(state).__name__}", "state")
    if state.grid != system.hamiltonian.grid:
        raise InputError(f"lives on {state.grid}, the Hamiltonian on {system.hamiltonian.grid}", "state")
    require_same_particles(state, system)
    allowed = _AMPLIFIED if state.counted else 1e-8
    state = outside.whole(System(system.hamiltonian, state.counted), state.working())[1]
    if not 0 < state.weight < np.inf:
        raise InputError(f"has the norm {state.weight}", "state")
    for rows in state.orbitals:
        if not np.allclose(rows.conj() @ rows.T, np.eye(len(rows)), rtol=0, atol=allowed):
            raise InputError("has orbitals that are not orthonormal", "state")


def _correlation_warnings(system: System, settings: Sequence[OrbitalCount]) -> list[str]:
    return [
        warning
        for (s, u), operator in system.pairs.items()
        if min(most_orbitals(settings[s]), most_orbitals(settings[u])) > 1
        for warning in operator.correlation_warnings
    ]


def _first_counts(system: System, settings: Sequence[OrbitalCount]) -> list[int]:
    return [
        min(span.fewest_orbitals(kind) + span.spare_orbitals(kind), setting.max)
        if isinstance(setting, AutoOrbitals)
        else setting
        for kind, setting in zip(system.species, settings, strict=True)
    ]


def _compact(state: State) -> State:
    """The state without the part of a bosonic core that is zero to rounding."""
    space = cuts.fitting_space(state.space, [state.amplitudes], 1e-14 * np.sqrt(state.weight), shrink=True)
    return state.moved(space) if space.size < state.space.size else state


def _resized(
    system: System,
    state: State,
    task: Evolution,
    settings: Sequence[OrbitalCount],
    warnings: list[str],
) -> State:
    """The state with the number of orbitals asked for."""
    t = float(task.times[0]) if task.real_time else 0.0
    state = _compact(state if system.is_real(t) else state.cast(complex))
    state, lost = closed.reclosed(system, state, t)
    if task.real_time and lost > task.tolerance:
        warnings.append(f"closing orbitals of the initial state lost {lost**2:.1e} of its probability")
    for s, (kind, setting) in enumerate(zip(system.species, settings, strict=True)):
        count = len(state.orbitals[s])
        if count > most_orbitals(setting):
            state, lost = span.reduced(state, s, most_orbitals(setting))
            if task.real_time and lost > task.tolerance:
                warnings.append(
                    f"the initial state of {kind.name!r} was cut from {count} to {most_orbitals(setting)}"
                    f" orbitals, which lost {lost**2:.1e} of its probability"
                )
        elif isinstance(setting, int) and count < setting:
            state = span.grow(system, state, t, s, setting)
    return state
