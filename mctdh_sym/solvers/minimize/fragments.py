"""Starts for many bosons, whose core is small only close to the minimum.

A condensate in several deep wells fragments. A descent would find that too, but on the way its state is wide
in any orbitals. The mean field shows it at once: it has a level for each well, all nearly degenerate.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from mctdh_sym.fock import cuts
from mctdh_sym.processes import ALONE
from mctdh_sym.solvers import span
from mctdh_sym.solvers.compact import localized
from mctdh_sym.solvers.gradient import gradient_residual
from mctdh_sym.solvers.guess import lowest_configuration
from mctdh_sym.solvers.levels import Levels
from mctdh_sym.solvers.system import System
from mctdh_sym.state import State

MANY = 200  # bosons; fewer have a small core in any orbitals that a descent passes through
# The gap to a level, over the interaction energy of a boson, below which Bogoliubov's theory puts more than
# five bosons into it.
_DEGENERATE = 4e-3
_APART = 0.1  # the overlap of the moduli of two orbitals in different wells
_FAR = 10.0  # a residual over the spacing of the levels: its square counts the bosons that have to move


def has_many(system: System) -> bool:
    return any(kind.sign > 0 and kind.particles >= MANY for kind in system.species)


def mean_field_start(system: System, state: State, spacing: float) -> State | None:
    """One configuration like a state of many bosons, if that is so far off that its core would travel."""
    if not has_many(system) or not cuts.is_cut(state.space):
        return None
    state = state.normalized()
    if gradient_residual(system, state, system.evaluate(state, 0.0)) < _FAR * spacing:
        return None
    orbitals = []
    for kind, sector, rows, rho in zip(
        system.species, state.space.sectors, state.orbitals, state.rho1, strict=True
    ):
        if cuts.fragments(sector):
            orbitals.append(span.orthonormal_rows(np.sqrt(rho.diagonal().real)[None] @ rows))
        else:
            orbitals.append(span.natural_rotation(rho)[1][: span.fewest_orbitals(kind)] @ rows)
    return lowest_configuration(system, orbitals)


def with_empty_well(system: System, state: State, levels: Sequence[Levels]) -> State | None:
    """A mean-field state with bosons moved to a lower well that its condensate has missed, if any."""
    for s, repulsion in _repelling(system, state):
        condensate, lowest = state.orbitals[s], levels[s].lowest(1)
        gap = levels[s].energies(lowest)[0] - levels[s].energies(condensate)[0]
        if gap < -_DEGENERATE * repulsion and np.vdot(abs(condensate), abs(lowest)) < _APART:
            shared = span.orthonormal_rows(condensate + 0.5 * lowest)
            return lowest_configuration(system, span.with_orbitals(state, s, shared))
    return None


def _repelling(system: System, state: State) -> list[tuple[int, float]]:
    """The species of many bosons that repel, with the interaction energy of one in the condensate."""
    integrals = system.interaction(state.orbitals, 0.0).integrals
    many = [
        (s, kind.particles)
        for s, kind in enumerate(system.species)
        if kind.sign > 0 and kind.particles >= MANY
    ]
    energies = [(s, count * integrals[s, s].item().real) for s, count in many if (s, s) in integrals]
    return [(s, energy) for s, energy in energies if energy > 0]


def fragmented(system: System, state: State, levels: Sequence[Levels], counts: Sequence[int]) -> State:
    """A mean-field state with each condensate shared out among its wells, as far as `counts` orbitals allow.

    Args:
        levels: in the mean field of that state.
    """
    for s, repulsion in _repelling(system, state):
        kind, condensate = system.species[s], state.orbitals[s]
        pool = levels[s].lowest(counts[s])
        gaps = levels[s].energies(pool) - levels[s].energies(condensate)
        pool = pool[abs(gaps) < _DEGENERATE * repulsion]
        if len(pool) < 2:
            continue
        if not levels[s].is_exact:
            pool = levels[s].refined(pool, len(pool), repulsion / kind.particles, 100).vectors
        others = np.linalg.svd(pool @ condensate.conj().T)[0][:, 1:].conj().T @ pool
        wider = span.append_orbitals(state, s, others).on(ALONE)
        wider = wider.moved(wider.space.hull)
        # Orbitals in the wells have the most repulsion within them (Edmiston and Ruedenberg).
        integrals = system.interaction(wider.orbitals, 0.0).integrals[s, s]
        rotation = localized(-integrals.conj(), np.eye(len(pool), dtype=integrals.dtype))
        rotation = rotation[np.argsort(-abs(rotation[:, 0]))]
        numbers = np.diff(np.round(np.cumsum(kind.particles * abs(rotation[:, 0]) ** 2)), prepend=0)
        space, (axis,) = cuts.around(wider.space, s, numbers), wider.space.axes(s)
        core = np.zeros(space.shape, wider.amplitudes.dtype)
        core.swapaxes(0, axis)[space.place(axis, numbers)] = wider.amplitudes.swapaxes(0, axis)[0]
        orbitals = span.with_orbitals(wider, s, rotation @ wider.orbitals[s])
        state = wider.changed(space=space, orbitals=orbitals, amplitudes=core).on(state.space.team)
    return state
