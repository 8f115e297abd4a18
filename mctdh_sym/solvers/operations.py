"""What makes or changes a state at once, with no time passing."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from hamiltonians.errors import InputError
from hamiltonians.interfaces.basis import Basis
from mctdh_sym.fock import FockSpace, cuts
from mctdh_sym.fock.counting import configurations
from mctdh_sym.solvers import span
from mctdh_sym.solvers.frozen import kicked_around
from mctdh_sym.solvers.initial import product_state
from mctdh_sym.solvers.regrid import transfer
from mctdh_sym.solvers.system import matrix_elements, project_out
from mctdh_sym.state import State

__all__ = ["apply_operator", "kick", "product_state", "transfer"]

_AFFORDABLE = 2_000_000  # configurations, unless the state has more already
_STORABLE = 10**8  # configurations; a state that could have more is judged by those that it holds
_NOTHING = 1e-13  # a relative amplitude that is rounding
_WORTH_SAYING = 1e-12  # a lost probability


def _chosen(state: State, species: str | None) -> Sequence[int]:
    return range(len(state.species)) if species is None else [state.index(species)]


def _gauged(state: State, s: int) -> Basis:
    """The basis of a species, with p - qA for its momenta."""
    return state.bases[s].shifted(state.gauge.shifts[s]) if state.gauge else state.bases[s]


def kick(state: State, phase: Any, species: str | None = None) -> State:
    """Each particle of the species, by default of all, times exp(i phase(x))."""
    orbitals = list(state.orbitals)
    for s in _chosen(state, species):
        if frozen := min(state.species[s].frozen, state.space.sectors[s].closed):
            orbitals[s] = kicked_around(_gauged(state, s), orbitals[s], frozen, phase, "phase")
        else:
            orbitals[s] = _gauged(state, s).kicked(orbitals[s], phase, "phase")
    return state.changed(orbitals=orbitals).cast(complex)


def _shrunk(
    counts: list[int], least: Sequence[int], space: FockSpace, weights: Mapping[int, Any], limit: int
) -> None:
    """Lower the orbital counts, the lightest orbital first, until the space is within the limit."""
    while (
        configurations(tuple(replace(one, orbitals=m) for one, m in zip(space.sectors, counts, strict=True)))
        > limit
    ):
        spare = [s for s, count in enumerate(counts) if count > least[s]]
        if not spare:
            return
        counts[min(spare, key=lambda s: weights[s][counts[s] - 1])] -= 1


def apply_operator(state: State, operator: Any, species: str | None = None) -> tuple[State, list[str]]:
    """sum_i operator(x_i) psi over the species, by default over all, normalised; and warnings.

    The result is exact in at most twice the orbitals. Where their core would be too large, the least
    occupied are left out, and a warning says how much was lost with them.
    """
    if state.has_left:
        raise InputError(
            "has no meaning once absorbed particles have been counted: it would act on those too, and they"
            ' are not known; apply it earlier, or after a stage with absorbed = "discarded"',
            "operator",
        )
    state, chosen = state.opened(), _chosen(state, species)
    apply = {s: _gauged(state, s).operator(operator, "operator", hermitian=False) for s in chosen}
    old = [len(rows) for rows in state.orbitals]
    whole = configurations(state.space.complete().sectors)
    limit = max(_AFFORDABLE, whole if whole <= _STORABLE else state.space.size)
    state = state.working().normalized()
    dtype = np.result_type(state.amplitudes, *(apply[s](state.orbitals[s][:1], 0.0) for s in chosen))
    state, occupations = span.to_natural(state.cast(dtype))
    # One particle moves, so a condensate needs one more shell of depletion than it had.
    space = cuts.fitting_space(state.space, [state.amplitudes], _NOTHING, shrink=True)
    state = state.moved(cuts.raised(space, 1))

    counts, weights, directions, scale = list(old), {}, {}, 0.0
    for s in chosen:
        rows = state.orbitals[s]
        moved = np.sqrt(occupations[s])[:, None] * apply[s](rows, 0.0)
        size = float(np.linalg.norm(moved))
        _, amplitudes, directions[s] = np.linalg.svd(project_out(moved, rows), full_matrices=False)
        counts[s] += min(int(np.count_nonzero(amplitudes > _NOTHING * size)), state.bases[s].size - old[s])
        weights[s], scale = np.concatenate([np.zeros(old[s]), amplitudes**2]), scale + size
    _shrunk(counts, old, state.space, weights, limit)
    h: list[np.ndarray | None] = [None] * len(old)
    for s in chosen:
        if counts[s] > old[s]:
            state = span.append_orbitals(state, s, directions[s][: counts[s] - old[s]])
        h[s] = matrix_elements(state.orbitals[s], apply[s](state.orbitals[s], 0.0))
    state = state.changed(amplitudes=state.space.operator(h, {})(state.amplitudes))
    left_out = sum(float(weights[s][counts[s] :].sum()) for s in chosen)
    if not state.weight > (100 * _NOTHING * scale) ** 2:
        raise InputError("gives zero when it is applied to this state", "operator")
    kept = state.weight / (state.weight + left_out)

    state, occupations = span.to_natural(state.normalized())
    _shrunk(
        counts,
        old,
        state.space.complete() if whole <= _STORABLE else state.space,
        dict(enumerate(occupations)),
        limit,
    )
    for s, count in enumerate(counts):
        if count < len(state.orbitals[s]):
            state, lost = span.cut(state, s, count)
            kept *= 1 - lost**2
    warnings = [
        f"the operator needs more orbitals than fit in {limit} configurations; keeping {counts} lost"
        f" {1 - kept:.1e} of the probability"
    ]
    return state.working(), warnings if 1 - kept > _WORTH_SAYING else []
