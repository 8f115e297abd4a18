"""A given total spin S: found with S_z = S, where all other spins are higher, and then lowered."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import replace
from itertools import product

from mctdh_sym.fock.spin import flipped
from mctdh_sym.solvers.system import System, spin_squared
from mctdh_sym.state import State


def stretched(system: System, spins: Mapping[int, float]) -> System:
    """The system with S_z = S for the given species."""
    species = list(system.species)
    for s, spin in spins.items():
        up = round(species[s].particles / 2 + spin)
        species[s] = replace(species[s], counts=(up, species[s].particles - up))
    other = copy(system)
    other.species = tuple(species)
    return other


def lowered(state: State, system: System) -> State:
    """Apply S_- until the numbers of up and down spins are those of the system."""
    for s, kind in enumerate(system.species):
        while state.space.sectors[s].counts != kind.counts:
            space, core = flipped(state.space, state.amplitudes, s, raising=False)
            state = state.changed(space=space, amplitudes=core).normalized()
    return state


def has_spins(system: System, states: Sequence[State], spins: Mapping[int, float]) -> bool:
    """Whether every state has the total spin that is asked of each species."""
    for (s, spin), state in product(spins.items(), states):
        rho2 = state.space.densities(state.amplitudes, [(s, s)])[1][s, s]
        if abs(spin_squared(system.species[s].particles, rho2) - spin * (spin + 1)) > 0.01:
            return False
    return True
