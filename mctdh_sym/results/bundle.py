"""States and solver snapshots as plain data, which a file can hold without pickles."""

from __future__ import annotations

import math
import zlib
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np

from hamiltonians.bases import restored_basis
from hamiltonians.errors import InputError
from hamiltonians.interfaces.detector import Escaped
from mctdh_sym.processes import ALONE, LazyArray, Parts, by_first, spreading, working, working_as, world
from mctdh_sym.processes.parts import PIECE_BYTES, Stored
from mctdh_sym.results.format_1 import MEMORY, migrated

if TYPE_CHECKING:
    from mctdh_sym.solvers.protocol import Snapshot
    from mctdh_sym.state import State


@dataclass(frozen=True)
class Bundle:
    """Named numeric arrays, with facts about them that JSON can express.

    A large core among them may be `Parts` on its way to a file, and a `LazyArray` on its way back.
    """

    facts: Mapping[str, Any] = field(default_factory=dict)
    arrays: Mapping[str, Any] = field(default_factory=dict)

    def __call__(self) -> Bundle:
        """A bundle in memory is its own loader."""
        return self

    @property
    def parts(self) -> list[Parts]:
        """The arrays that are spread over processes."""
        return [array for array in self.arrays.values() if isinstance(array, Parts)]


Loader = Callable[[], Bundle]


FOUND = "found."  # before the names of the arrays that a task stores with its final state
_READING = "the state that they read from a file"


def stays_in_file(name: str, dtype: np.dtype, shape: tuple[int, ...]) -> bool:
    """Whether an array is read as a `LazyArray`."""
    is_core = name == "core" or (name.startswith(MEMORY) and name.endswith(("core", "cores")))
    return is_core and math.prod(shape) * dtype.itemsize > PIECE_BYTES


def summed(checksum: Callable[[], int], arrays: Iterable[Stored], expected: int) -> int:
    """A checksum of arrays. If it takes reading a large core, one process of a team does that for all."""
    if not any(isinstance(array, LazyArray) for array in arrays):
        return checksum()
    working().highest(_READING, expected)
    return working().broadcast(by_first(working(), checksum) or 0)


def pack_state(state: State, found: Mapping[str, np.ndarray] | None = None) -> Bundle:
    """A state as plain data, with what its stage `found`. The arrays are shared, not copied."""
    species = [
        {
            "name": kind.name,
            "sign": int(kind.sign),
            "counts": [int(count) for count in kind.counts],
            "mass": float(kind.mass),
            "charge": float(kind.charge),
            "spin": float(kind.spin),
            **({"closed": kind.closed, "frozen": kind.frozen} if kind.closed else {}),
        }
        for kind in state.species
    ]
    orbitals = {f"orbitals.{k.name}": rows for k, rows in zip(state.species, state.orbitals, strict=True)}
    facts = {
        "basis": state.basis.kind,
        state.basis.kind: state.basis.stored(),
        "species": species,
        "core_space": state.space.stored(),
        "counted": bool(state.counted),
    }
    arrays = {"core": state.space.packed(state.amplitudes), **orbitals}
    arrays |= {FOUND + name: array for name, array in (found or {}).items()}
    if state.gauge is not None:
        arrays |= {"gauge.shifts": state.gauge.shifts, "gauge.driven": np.array(int(state.gauge.driven))}
    if state.cavity:
        arrays["cavity"] = np.array(state.cavity)
    if state.escaped is not None:
        arrays |= {f"photoelectrons.{name}": array for name, array in vars(state.escaped).items()}
    return Bundle(facts, arrays)


def unpack_state(bundle: Bundle) -> State:
    """The state in a bundle from `pack_state` or `pack_snapshot`."""
    from hamiltonians.gauge import Gauge
    from mctdh_sym.fock.closed import restored_space
    from mctdh_sym.state import Particles, State, complete_space

    facts, arrays = migrated(bundle.facts, bundle.arrays)
    species = tuple(Particles(**{**k, "counts": tuple(k["counts"])}) for k in facts["species"])
    orbitals = tuple(arrays[f"orbitals.{kind.name}"] for kind in species)
    domain = restored_basis(facts["basis"], facts[facts["basis"]]).domain
    gauge = Gauge(arrays["gauge.shifts"], bool(arrays["gauge.driven"])) if "gauge.shifts" in arrays else None
    space = restored_space(complete_space(species, orbitals), facts["core_space"])
    state = State(
        domain,
        species,
        orbitals,
        space.unpacked(arrays["core"]),
        facts["counted"],
        gauge,
        complex(arrays.get("cavity", 0)),
        space=space,
    )
    if "photoelectrons.amplitudes" not in arrays:
        return state
    return state.changed(
        escaped=Escaped(*(arrays[f"photoelectrons.{item.name}"] for item in fields(Escaped)))
    )


def state_for_user(stored: Loader, joint: bool) -> State:
    """The state of a record. If that is `joint` a large core stays spread; each process has any other."""
    team = world() if joint else ALONE
    with working_as(team):
        bundle = stored()
    core = bundle.arrays["core"]
    team = core.team if isinstance(core, Parts) else team if isinstance(core, LazyArray) else ALONE
    if isinstance(core, LazyArray):  # of a run that is going, each may have found another checkpoint
        team.highest(_READING, zlib.crc32(core.read(0, PIECE_BYTES // core.dtype.itemsize).data))
    with working_as(team, spread=True):
        return unpack_state(bundle)


def pack_snapshot(snapshot: Snapshot) -> Bundle:
    """The bundle of the snapshot's state, with the solver's memory added."""
    state = pack_state(snapshot.state)
    memory = {
        MEMORY + name: value if isinstance(value, Parts) else np.asarray(value)
        for name, value in snapshot.memory.items()
    }
    return Bundle(state.facts, {**state.arrays, **memory})


class _Memory(dict[str, Any]):
    """A solver's memory from a file. One that a later release wrote may lack what this one needs."""

    def __missing__(self, name: str) -> NoReturn:
        raise InputError(
            f"it lacks {MEMORY}{name}, which this release needs; resume with the latest release, "
            "or start a job from its state with [initial]",
            "checkpoint",
        )


def unpack_snapshot(bundle: Bundle) -> Snapshot:
    """The inverse of `pack_snapshot`."""
    from mctdh_sym.solvers.protocol import Snapshot

    memory = {
        name.removeprefix(MEMORY): _for_solver(array)
        for name, array in migrated(bundle.facts, bundle.arrays)[1].items()
        if name.startswith(MEMORY)
    }
    return Snapshot(unpack_state(bundle), _Memory(memory))


def _for_solver(array: Any) -> Any:
    if isinstance(array, LazyArray) and spreading().size == 1:
        return array.gathered()
    return array if array.shape else array.item()
