"""Waves and counters as the plain arrays of a checkpoint."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import fields
from typing import Any, TypeVar

import numpy as np

from mctdh_sym.fock import FockSpace, Sector
from mctdh_sym.solvers.system import System, Wave

Record = TypeVar("Record")


def numbers_from(kind: type[Record], memory: Mapping[str, Any]) -> Record:
    """A dataclass of plain numbers, from the entries under its fields' names."""
    return kind(*(np.asarray(memory[item.name]).item() for item in fields(kind)))  # type: ignore[arg-type]


def cuts_of(space: FockSpace) -> np.ndarray:
    """The depletion of each species, with -1 for none."""
    return np.array([-1 if sector.depletion is None else sector.depletion for sector in space.sectors])


def with_cuts(system: System, wave: Wave, cuts: Any) -> Wave:
    """An uncut wave back in the space that it was taken from."""
    space = _space(system, [len(rows) for rows in wave.orbitals], cuts)
    return Wave(space, wave.orbitals, wave.space.embed(wave.core, space))


def pack_wave(name: str, wave: Wave) -> dict[str, np.ndarray]:
    orbitals = {f"{name}_orbitals_{s}": rows for s, rows in enumerate(wave.orbitals)}
    return {f"{name}_cuts": cuts_of(wave.space), f"{name}_core": wave.core, **orbitals}


def unpack_wave(system: System, name: str, memory: Mapping[str, Any]) -> Wave:
    orbitals = [np.array(memory[f"{name}_orbitals_{s}"]) for s in range(len(system.species))]
    space = _space(system, [len(rows) for rows in orbitals], memory[f"{name}_cuts"])
    return Wave(space, orbitals, np.array(memory[f"{name}_core"]))


def _space(system: System, counts: list[int], cuts: Any) -> FockSpace:
    parts = zip(system.species, counts, cuts, strict=True)
    return FockSpace(
        tuple(Sector(kind.sign, kind.counts, m, None if k < 0 else int(k)) for kind, m, k in parts)
    )
