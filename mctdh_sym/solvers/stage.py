"""The one way into the solvers."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from hamiltonians import Hamiltonian
from hamiltonians.errors import InputError
from hamiltonians.gauge import at_rest, gauge_at
from mctdh_sym.solvers import basis, depletion, outside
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
from mctdh_sym.solvers.system import System, Wave
from mctdh_sym.state import State, handed_over, in_gauge

_POLARISING = 1e-4  # force x mass x width^3: about the share of its width by which a field moves a state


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
    warnings += _contact_warnings(system, settings)
    wave, reference = None, None
    if initial is not None:
        wave = _resized(system, outside.starting_wave(task, initial, warnings), task, settings, warnings)
        if isinstance(task, Propagate):
            reference = _compact(wave if origin is None else Wave.of(origin))
    sampler = Sampler(system, task, settings, observables or {}, reference)
    if isinstance(task, Relax) and task.method == "minimize":
        outcome = relax.solve(system, task, wave, sampler, monitor, resume, settings)
    else:
        if wave is None:
            assert isinstance(task, Relax)
            wave = imaginary_time_start(system, _first_counts(system, settings), task.seed)
        if task.method == CERUTI_LUBICH:
            outcome = ceruti_lubich.solve(system, task, wave.uncut(), sampler, monitor, resume, settings)
        elif isinstance(task, Relax):
            outcome = imaginary_time.solve(system, task, wave, sampler, monitor, resume, settings)
        else:
            outcome = propagate.solve(system, task, wave, sampler, monitor, resume, settings)
    if isinstance(task, Relax):
        warnings += _field_warnings(hamiltonian, outcome.state)
    else:
        gauge = gauge_at(system.hamiltonian, outcome.final.time)
        outcome = replace(outcome, state=replace(outcome.state, gauge=gauge))
    return replace(outcome, warnings=tuple(dict.fromkeys([*warnings, *outcome.warnings])))


def require_fit(system: System, state: State) -> None:
    """Refuse a state that is not one of this system."""
    if not isinstance(state, State):
        raise InputError(f"expected a State, got {type(state).__name__}", "state")
    if state.grid != system.grid:
        raise InputError(f"lives on {state.grid}, the Hamiltonian on {system.grid}", "state")
    require_same_particles(state, system)
    wave = outside.whole(System(system.hamiltonian, state.counted), Wave.of(state))[1]
    if not 0 < wave.norm < np.inf:
        raise InputError(f"has the norm {wave.norm}", "state")
    for rows in wave.orbitals:
        if not np.allclose(rows.conj() @ rows.T, np.eye(len(rows)), rtol=0, atol=1e-8):
            raise InputError("has orbitals that are not orthonormal", "state")


def _contact_warnings(system: System, settings: Sequence[OrbitalCount]) -> list[str]:
    correlated = any(
        operator.has_contact and min(most_orbitals(settings[s]), most_orbitals(settings[u])) > 1
        for (s, u), operator in system.pairs.items()
    )
    if system.grid.ndim == 1 or not correlated:
        return []
    return [
        f"a contact interaction in {system.grid.ndim}D has no continuum limit with more than one orbital: its"
        " effect vanishes as orbitals and grid points are added; use a pair potential of finite range"
    ]


def _field_warnings(hamiltonian: Hamiltonian, state: State) -> list[str]:
    """Of an electric field at t = 0 that a relaxation leaves out, or that only one gauge takes in."""
    laser, grid, found = hamiltonian._laser, state.grid, []
    if laser is None:
        return []
    for part, kind in zip(hamiltonian.one_body, state.species, strict=True):
        for name, axis, x, force in zip(
            grid.names, grid.axes, grid.coordinates, part.force(0.0), strict=True
        ):
            if force and axis.periodic and laser.electric_is_constant:
                found.append(
                    f"{laser.key}: a static field along the periodic axis {name} has no stationary state, so"
                    " the state is relaxed without it; switch it on in a later stage"
                )
            elif force and not axis.periodic and not laser.electric_is_constant:
                weights = state.density(kind.name) * grid.cell_volume / kind.particles
                variance = np.sum(weights * (x - np.sum(weights * x)) ** 2)
                if abs(force) * kind.mass * variance**1.5 > _POLARISING:
                    found.append(
                        f"{laser.key}: the electric field is already on at t = 0 and varies in time, so the"
                        " relaxed state is polarised by it in the length gauge and not in the velocity gauge;"
                        " let it start from 0, or relax with a constant field and `set` the rest later"
                    )
    return found


def _first_counts(system: System, settings: Sequence[OrbitalCount]) -> list[int]:
    return [
        min(basis.fewest_orbitals(kind) + basis.spare_orbitals(kind), setting.max)
        if isinstance(setting, AutoOrbitals)
        else setting
        for kind, setting in zip(system.species, settings, strict=True)
    ]


def _compact(wave: Wave) -> Wave:
    """The wave without the part of a bosonic core that is zero to rounding."""
    return depletion.fitted(wave, 1e-14 * np.sqrt(wave.norm))


def _resized(
    system: System, wave: Wave, task: Relax | Propagate, settings: Sequence[OrbitalCount], warnings: list[str]
) -> Wave:
    """The wave with the number of orbitals asked for."""
    t = float(task.times[0]) if isinstance(task, Propagate) else 0.0
    wave = _compact(wave if system.is_real(t) else wave.cast(complex))
    for s, (kind, setting) in enumerate(zip(system.species, settings, strict=True)):
        count = len(wave.orbitals[s])
        if count > most_orbitals(setting):
            wave, lost = basis.cut(basis.to_natural(wave)[0], s, most_orbitals(setting))
            if isinstance(task, Propagate) and lost > task.tolerance:
                warnings.append(
                    f"the initial state of {kind.name!r} was cut from {count} to {most_orbitals(setting)}"
                    f" orbitals, which lost {lost**2:.1e} of its probability"
                )
        elif isinstance(setting, int) and count < setting:
            wave = basis.grow(system, wave, t, s, setting)
    return wave
