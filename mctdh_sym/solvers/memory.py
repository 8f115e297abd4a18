"""States and counters as the plain arrays of a checkpoint."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from dataclasses import fields
from typing import Any, TypeVar

import numpy as np

from mctdh_sym.fock.closed import restored_space
from mctdh_sym.solvers.system import System
from mctdh_sym.state import State, complete_space

Record = TypeVar("Record")


def numbers_from(kind: type[Record], memory: Mapping[str, Any]) -> Record:
    """A dataclass of plain numbers, from the entries under its fields' names."""
    return kind(*(np.asarray(memory[item.name]).item() for item in fields(kind)))  # type: ignore[arg-type]


def pack_text(text: str) -> np.ndarray:
    return np.frombuffer(text.encode(), np.uint8)


def unpack_text(array: Any) -> str:
    return np.asarray(array, np.uint8).tobytes().decode()


def pack_states(name: str, states: Sequence[State]) -> dict[str, Any]:
    """States that share their orbitals and their space."""
    return {
        f"{name}_space": pack_text(json.dumps(states[0].space.stored())),
        f"{name}_core": states[0].space.packed(np.array([one.amplitudes for one in states])),
        **{f"{name}_orbitals_{s}": rows for s, rows in enumerate(states[0].orbitals)},
    }


def unpack_states(system: System, name: str, memory: Mapping[str, Any]) -> list[State]:
    orbitals = [np.array(memory[f"{name}_orbitals_{s}"]) for s in range(len(system.species))]
    stored = json.loads(unpack_text(memory[f"{name}_space"]))
    space = restored_space(complete_space(system.species, orbitals), stored)
    return [system.state(space, orbitals, np.array(core)) for core in space.unpacked(memory[f"{name}_core"])]
