"""The one way into the solvers."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from hamiltonians import Hamiltonian
from hamiltonians.errors import InputError
from hamiltonians.gauge import at_rest, gauge_at, relaxation_warnings
from mctdh_sym.solvers import depletion, outside, span
from mctdh_sym.solvers.dynamics import imaginary_time, propagate
from mctdh_sym.solvers.guess import imaginary_time_start
from mctdh_sym.solvers.minimize import relax
from mctdh_sym.solvers.protocol import Monitor, Outcome, Snapshot
from mctdh_sym.solvers.regrid import require_same_particles
from mctdh_sym.solvers.resolution import gauge_warnings
from mctdh_sym.solvers.sampling import Sampler
from mctdh_sym.solvers.scheme import ceruti_lubich
from mctdh_sym.solvers.settings import (
    CERUTI_LUBICH,
    AutoOrbitals,
    OrbitalCount,
    Propagate,
    Relax,
    check_orbitals,
    check_task,
    most_orbitals,
)
from mctdh_sym.solvers.system import System
from mctdh_sym.state import State, handed_over, in_gauge


def solve(
    hamiltonian: Hamiltonian,
    task: Relax | Propagate,
    orbitals: Any,
    initial: State | None,
    observables: Mapping[str, Any] | None = None,
    monitor: Monitor | None = None,
    resume: Snapshot | None = None,
    origin: State | None = None,
) -> Outcome:
    """Run one stage.

    Args:
        initial: the state that the stage begins with, also when it is resumed; `relax` can do without.
        resume: a snapshot that `monitor` was offered by an earlier call with the same arguments.
        origin: psi(0) of the autocorrelation, if that is not `initial`.
    """
    settings = check_orbitals(hamiltonian, orbitals)
    check_task(hamiltonian, task, settings)
    monitor, warnings = monitor or Monitor(), list(hamiltonian.warnings)
    if initial is not None:
        require_fit(System(hamiltonian), initial)
    if isinstance(task, Relax):
        system = System(at_rest(hamiltonian))
        initial = initial and in_gauge(initial, gauge_at(system.hamiltonian, 0.0))
    elif initial is None:
        raise InputError("there is no state to propagate; relax first, or give an initial state", "task")
    else:
        given, (initial, handover) = initial, handed_over(initial, hamiltonian, float(task.times[0]))
        origin = origin and in_gauge(handed_over(origin, hamiltonian, 0.0)[0], handover.gauge)
        system = System(handover.hamiltonian, task.absorbed == "counted")
        warnings += [*handover.warnings, *gauge_warnings(given, initial)]
    warnings += _correlation_warnings(system, settings)
    state, reference = None, None
    if initial is not None:
        state = _resized(system, outside.starting_state(task, initial, warnings), task, settings, warnings)
        if isinstance(task, Propagate):
            reference = _compact(state if origin is None else origin.working())
    sampler = Sampler(system, task, settings, observables or {}, reference)
    if isinstance(task, Relax) and task.method == "minimize":
        outcome = relax.solve(system, task, state, sampler, monitor, resume, settings)
    else:
        if state is None:
            assert isinstance(task, Relax)
            state = imaginary_time_start(system, _first_counts(system, settings), task.seed)
        if task.method == CERUTI_LUBICH:
            outcome = ceruti_lubich.solve(system, task, state, sampler, monitor, resume, settings)
        elif isinstance(task, Relax):
            outcome = imaginary_time.solve(system, task, state, sampler, monitor, resume, settings)
        else:
            outcome = propagate.solve(system, task, state, sampler, monitor, resume, settings)
    if isinstance(task, Relax):
        warnings += relaxation_warnings(hamiltonian, outcome.state.occupied)
    return replace(outcome, warnings=tuple(dict.fromkeys([*warnings, *outcome.warnings])))


def require_fit(system: System, state: State) -> None:
    """Refuse a state that is not one of this system."""
    if not isinstance(state, State):
        raise InputError(f"expected a State, got {type(state).__name__}", "state")
    if state.grid != system.hamiltonian.grid:
        raise InputError(f"lives on {state.grid}, the Hamiltonian on {system.hamiltonian.grid}", "state")
    require_same_particles(state, system)
    state = outside.whole(System(system.hamiltonian, state.counted), state.working())[1]
    if not 0 < state.weight < np.inf:
        raise InputError(f"has the norm {state.weight}", "state")
    for rows in state.orbitals:
        if not np.allclose(rows.conj() @ rows.T, np.eye(len(rows)), rtol=0, atol=1e-8):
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
    return depletion.fitted(state, 1e-14 * np.sqrt(state.weight))


def _resized(
    system: System,
    state: State,
    task: Relax | Propagate,
    settings: Sequence[OrbitalCount],
    warnings: list[str],
) -> State:
    """The state with the number of orbitals asked for."""
    t = float(task.times[0]) if isinstance(task, Propagate) else 0.0
    state = _compact(state if system.is_real(t) else state.cast(complex))
    for s, (kind, setting) in enumerate(zip(system.species, settings, strict=True)):
        count = len(state.orbitals[s])
        if count > most_orbitals(setting):
            state, lost = span.cut(span.to_natural(state)[0], s, most_orbitals(setting))
            if isinstance(task, Propagate) and lost > task.tolerance:
                warnings.append(
                    f"the initial state of {kind.name!r} was cut from {count} to {most_orbitals(setting)}"
                    f" orbitals, which lost {lost**2:.1e} of its probability"
                )
        elif isinstance(setting, int) and count < setting:
            state = span.grow(system, state, t, s, setting)
    return state
