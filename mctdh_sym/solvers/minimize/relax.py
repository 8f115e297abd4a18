"""Eigenstates by direct minimisation: running a search, recording it and saving its place."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from mctdh_sym.solvers import span
from mctdh_sym.solvers.gradient import unconverged
from mctdh_sym.solvers.levels import Levels
from mctdh_sym.solvers.memory import numbers_from, pack_states, unpack_states
from mctdh_sym.solvers.minimize.descent import Descent
from mctdh_sym.solvers.minimize.landscape import Point, Roots
from mctdh_sym.solvers.minimize.position import Phase, Position, default_starts
from mctdh_sym.solvers.minimize.search import Search
from mctdh_sym.solvers.minimize.spin import lowered
from mctdh_sym.solvers.minimize.wells import MOST_PLACEMENTS
from mctdh_sym.solvers.protocol import Monitor, Outcome, Sample, Snapshot
from mctdh_sym.solvers.sampling import Sampler
from mctdh_sym.solvers.settings import AutoOrbitals, OrbitalCount
from mctdh_sym.solvers.system import System
from mctdh_sym.solvers.tasks.relax import Relax
from mctdh_sym.state import State

_COUNTERS = ("iterations", "gain", "best", "idle")


def solve(
    system: System,
    task: Relax,
    state: State | None,
    sampler: Sampler,
    monitor: Monitor,
    resume: Snapshot | None,
    orbitals: Sequence[OrbitalCount],
) -> Outcome:
    """Minimise the energy of the state asked for."""
    by_default = not (task.starts or state or task.state)
    starts = default_starts(system, orbitals) if by_default else task.starts or 1
    search = Search(system, task, orbitals, starts, tries_wells=by_default)
    if resume is None:
        search.begin(state)
    else:
        _restore(search, resume.memory)
    position = search.position

    def record(point: Point) -> Sample:
        sample = sampler.sample(point.state, position.iterations, point.evaluation, point.residual)
        return replace(sample, state=lambda: system.gauged(lowered(point.state, system)))

    def snapshot() -> Snapshot:
        return Snapshot(system.gauged(lowered(_leader(search).state, system)), _memory(search))

    while position.phase != Phase.DONE:
        point, count = search.descent.point, position.iterations
        # The series shows the first descent and the result, not the rivals between them.
        sample = record(point) if _leader(search) is point else None
        search.step()
        if position.iterations > count:
            if sample is not None:
                monitor.sample(sample)
            digits = math.log(min(point.residual, 1.0) + 1e-300) / math.log(task.tolerance)
            monitor.step((position.start + min(digits, 1.0)) / search.starts, snapshot)
    best = _leader(search)
    state = lowered(best.state, system)
    for s, setting in enumerate(orbitals):
        if isinstance(setting, int) and len(state.orbitals[s]) < setting:
            state = span.grow(system, state, 0.0, s, setting)
    final = sampler.sample(state, position.iterations, gradient=best.residual)
    monitor.sample(final)
    warnings = [*_warnings(search, best), *sampler.finish(best.state)]
    return Outcome(final.state(), final, search.has_converged(best), position.iterations, tuple(warnings))


def _leader(search: Search) -> Point:
    """The result so far; before there is one, the descent under way."""
    return search.best or search.minimum or search.descent.point


def _warnings(search: Search, best: Point) -> list[str]:
    task, found = search.task, []
    shared = best.weights[-1] < 1 - 1e-6
    if not search.has_converged(best):
        cause = "raise max_iterations" if search.exhausted else "it has stopped falling"
        cure = "; an excited state often needs more orbitals" if task.state else ""
        circumstances = f"after {search.position.iterations} iterations; {cause}{cure}"
        found.append(unconverged(best.residual, task.tolerance, circumstances))
    elif search.exhausted:
        found.append("max_iterations ended the search for a lower minimum; raise it")
    if search.position.differing and search.position.agreeing == 1:
        found.append(
            f"the {search.free_starts} starts ended in different minima and only one reached the lowest, so a"
            " lower one may exist; raise starts"
        )
    if len(search.placements) > MOST_PLACEMENTS:
        found.append(
            f"the particles attract, and of {len(search.placements)} ways to gather in the wells only the"
            f" {MOST_PLACEMENTS} most promising were tried; to try another, give initial orbitals there"
        )
    if shared:
        found.append(
            f"in these orbitals state {task.state} is degenerate with state {task.state - 1} (gap"
            f" {best.energies[-1] - best.energies[-2]:.1e}), so the orbitals and the gradient residual are"
            " those of their mixture; if the levels should differ, add orbitals"
        )
    for s, setting in enumerate(search.orbitals):
        if isinstance(setting, AutoOrbitals) and search.position.capped >> s & 1:
            found += span.limit_warning(search.system, s, setting)
    return found


def _memory(search: Search) -> dict[str, Any]:
    descent = search.descent
    memory = {**asdict(search.position), "phase": int(search.position.phase)}
    arrays: dict[str, Any] = {f"descent_{name}": getattr(descent, name) for name in _COUNTERS}
    arrays["moves"], arrays["changes"] = np.array(descent.moves), np.array(descent.changes)
    arrays |= {f"mean_field_{s}": levels.mean_field for s, levels in enumerate(descent.levels)}
    for name, point in (("point", descent.point), ("minimum", search.minimum), ("lowest", search.best)):
        if point is not None:
            arrays |= pack_states(name, point.roots.states)
            arrays[f"{name}_settings"] = np.array([point.width, point.accuracy])
    return memory | arrays


def _restore(search: Search, memory: Mapping[str, Any]) -> None:
    system = search.system
    search.position = numbers_from(Position, memory)

    def point(name: str) -> Point | None:
        if f"{name}_settings" not in memory:
            return None
        width, accuracy = memory[f"{name}_settings"]
        return search.landscape(width).evaluate(Roots.of(unpack_states(system, name, memory)), accuracy)

    current, search.minimum, search.best = point("point"), point("minimum"), point("lowest")
    assert current is not None
    levels = [
        Levels(system.bases[s], part, memory[f"mean_field_{s}"]) for s, part in enumerate(system.one_body)
    ]
    counters = {name: np.asarray(memory[f"descent_{name}"]).item() for name in _COUNTERS}
    history = list(np.array(memory["moves"])), list(np.array(memory["changes"]))
    search.descent = Descent(
        search.landscape(current.width), current, levels, search.position.scale, *history, **counters
    )
