"""A given total spin S: found with S_z = S, where all other spins are higher, and then lowered."""

from __future__ import annotations

from collections.abc import Mapping
from copy import copy
from dataclasses import replace

from mctdh_sym.solvers.system import System, Wave


def stretched(system: System, spins: Mapping[int, float]) -> System:
    """The system with S_z = S for the given species."""
    species = list(system.species)
    for s, spin in spins.items():
        up = round(species[s].particles / 2 + spin)
        species[s] = replace(species[s], counts=(up, species[s].particles - up))
    other = copy(system)
    other.species = tuple(species)
    return other


def lowered(wave: Wave, system: System) -> Wave:
    """Apply S_- until the numbers of up and down spins are those of the system."""
    for s, kind in enumerate(system.species):
        while (counts := wave.space.sectors[s].counts) != kind.counts:
            up, down = wave.space.axes(s)
            space = wave.space.replace(s, counts=(counts[0] - 1, counts[1] + 1))
            wave = Wave(
                space, wave.orbitals, space.create(wave.space.annihilate(wave.core, up), down)
            ).normalized()
    return wave
