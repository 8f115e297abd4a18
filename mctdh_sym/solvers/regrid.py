"""A state in another basis of the same kind."""

from __future__ import annotations

import math

import numpy as np

from hamiltonians import Hamiltonian
from hamiltonians.errors import InputError
from mctdh_sym.lowrank.qr import thin_qr
from mctdh_sym.solvers.system import System
from mctdh_sym.state import State, outer_columns, outer_gram

# The probability, for one particle, that does not survive the way to the new grid and back:
_WORTH_SAYING = 1e-10
_TOO_MUCH = 1e-4


def require_same_particles(state: State, system: System) -> None:
    held, needed = (" and ".join(kind.describe() for kind in side.species) for side in (state, system))
    if held != needed:
        raise InputError(f"holds {held}, but the Hamiltonian has {needed}", "state")


def transfer(state: State, hamiltonian: Hamiltonian) -> tuple[State, list[str]]:
    """The state, with its norm, in the Hamiltonian's basis and with its names; and warnings.

    A smaller or coarser basis is accepted where it holds the state.
    """
    system, warnings = System(hamiltonian), list[str]()
    basis = system.basis
    require_same_particles(state, system)
    if state.grid == hamiltonian.grid:
        return state.changed(species=system.species), warnings
    if state.basis.kind != basis.kind:
        raise InputError(f"lives on a {state.basis.kind}, and cannot be moved to a {basis.kind}", "state")
    if any(len(rows) > own.size for rows, own in zip(state.orbitals, system.bases, strict=True)):
        raise InputError(f"has more orbitals than the new {basis.kind}'s {basis.size} functions", "state")
    state = state.working()
    orbitals, core = [], state.amplitudes
    for s, (kind, (rows, rho)) in enumerate(zip(state.species, state.occupied, strict=True)):
        moved, missed, notes = system.bases[s].transfer(rows, rho, state.bases[s], kind.name)
        lost = np.vdot(missed, rho @ missed).real
        cause = f"the new {basis.kind} misses {lost:.1e} of the probability of {kind.name!r}"
        if lost > _TOO_MUCH:
            raise InputError(f"{cause}: its box is too small or its points are too few", "state")
        warnings += [cause] * bool(lost > _WORTH_SAYING) + notes
        if state.counted:
            moved = np.hstack([moved, outer_columns(outer_gram(rows))])
        q, r = thin_qr(moved.T)
        core = state.space.transform(core, s, r)
        orbitals.append(q.T[:, : system.bases[s].size])
    core = core * math.sqrt(state.weight) / state.space.norm(core)
    state = state.changed(grid=hamiltonian.grid, species=system.species, orbitals=orbitals, amplitudes=core)
    return state.cast(core.dtype), warnings
