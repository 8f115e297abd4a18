"""States and solver snapshots as plain data, which a file can hold without pickles."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np

from hamiltonians.errors import InputError

if TYPE_CHECKING:
    from hamiltonians import Grid
    from mctdh_sym.solvers.protocol import Snapshot
    from mctdh_sym.state import State

_MEMORY = "solver."


@dataclass(frozen=True)
class Bundle:
    """Named numeric arrays, with facts about them that JSON can express."""

    facts: Mapping[str, Any] = field(default_factory=dict)
    arrays: Mapping[str, np.ndarray] = field(default_factory=dict)

    def __call__(self) -> Bundle:
        """A bundle in memory is its own loader."""
        return self


Loader = Callable[[], Bundle]


def describe_grid(grid: Grid) -> dict[str, dict[str, Any]]:
    """The arguments of each axis, by its name."""
    return {
        name: {
            "points": int(axis.points),
            "min": float(axis.min),
            "max": float(axis.max),
            "periodic": bool(axis.periodic),
        }
        for name, axis in zip(grid.names, grid.axes, strict=True)
    }


def rebuild_grid(axes: Mapping[str, Mapping[str, Any]]) -> Grid:
    """The inverse of `describe_grid`."""
    from hamiltonians import Axis, Grid

    return Grid(**{name: Axis(**axis) for name, axis in axes.items()})


def pack_state(state: State) -> Bundle:
    """A state as plain data. The arrays are shared, not copied."""
    species = [
        {
            "name": kind.name,
            "sign": int(kind.sign),
            "counts": [int(count) for count in kind.counts],
            "mass": float(kind.mass),
            "charge": float(kind.charge),
        }
        for kind in state.species
    ]
    orbitals = {f"orbitals.{k.name}": rows for k, rows in zip(state.species, state.orbitals, strict=True)}
    facts = {"grid": describe_grid(state.grid), "species": species, "counted": bool(state.counted)}
    arrays = {"core": state.core, **orbitals}
    if state.gauge is not None:
        arrays |= {"gauge.shifts": state.gauge.shifts, "gauge.driven": np.array(int(state.gauge.driven))}
    return Bundle(facts, arrays)


def unpack_state(bundle: Bundle) -> State:
    """The state in a bundle from `pack_state` or `pack_snapshot`."""
    from hamiltonians.gauge import Gauge
    from mctdh_sym.state import Particles, State

    species = tuple(Particles(**{**k, "counts": tuple(k["counts"])}) for k in bundle.facts["species"])
    orbitals = tuple(bundle.arrays[f"orbitals.{kind.name}"] for kind in species)
    grid, counted = rebuild_grid(bundle.facts["grid"]), bundle.facts.get("counted", False)
    shifts = bundle.arrays.get("gauge.shifts")
    gauge = None if shifts is None else Gauge(shifts, bool(bundle.arrays["gauge.driven"]))
    return State(grid, species, orbitals, bundle.arrays["core"], counted, gauge)


def pack_snapshot(snapshot: Snapshot) -> Bundle:
    """The bundle of the snapshot's state, with the solver's memory added."""
    state = pack_state(snapshot.state)
    memory = {_MEMORY + name: np.asarray(value) for name, value in snapshot.memory.items()}
    return Bundle(state.facts, {**state.arrays, **memory})


class _Memory(dict[str, Any]):
    """A solver's memory from a file. One that a later release wrote may lack what this one needs."""

    def __missing__(self, name: str) -> NoReturn:
        raise InputError(
            f"it lacks {_MEMORY}{name}, which this release needs; resume with the latest release, "
            "or start a job from its state with [initial]",
            "checkpoint",
        )


def unpack_snapshot(bundle: Bundle) -> Snapshot:
    """The inverse of `pack_snapshot`."""
    from mctdh_sym.solvers.protocol import Snapshot

    memory = {
        name.removeprefix(_MEMORY): array if array.ndim else array.item()
        for name, array in bundle.arrays.items()
        if name.startswith(_MEMORY)
    }
    return Snapshot(unpack_state(bundle), _Memory(memory))
