"""A job once it has been read: stages that are ready to run."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hamiltonians.interfaces.shells import Shells

if TYPE_CHECKING:
    from hamiltonians import Hamiltonian
    from mctdh_sym.solvers.settings import AutoOrbitals
    from mctdh_sym.solvers.task import Task
    from mctdh_sym.state import State


@dataclass(frozen=True)
class StoredState:
    """The final state of a stage (the last, for None) in another result."""

    path: Path
    stage: str | None = None


@dataclass(frozen=True)
class Stage:
    """One task, with everything evaluated at the parameter values that hold for it.

    Attributes:
        orbitals: one entry for each species of the Hamiltonian.
        keep_states: store the state of every k-th sample; 0 stores the final state alone.
    """

    name: str
    task: Task
    hamiltonian: Hamiltonian
    orbitals: tuple[int | AutoOrbitals, ...]
    observables: Mapping[str, Any] = field(default_factory=dict)
    keep_states: int = 0


@dataclass(frozen=True)
class Job:
    """A validated job. `parse_job(text, overrides, files)` makes it again.

    Attributes:
        overrides: parameter definitions that replace those of the text.
        files: the bytes of each table that the job reads, by its name in the text.
        parameters: the values before any stage's `set`.
        initial: a state in another result, from which the first stage starts.
        initial_orbitals, initial_occupations: by species name, for a start from a product state.
        idle_overrides: those whose values no stage uses.
        memory_warnings: for the stages that fit in memory only at the lower end of their estimate.
        text_warnings: about the encoding of the job's file, and about what its text seems to assume.
    """

    text: str = field(repr=False)
    overrides: Mapping[str, str | float]
    files: Mapping[str, bytes] = field(repr=False)
    parameters: Mapping[str, float]
    stages: tuple[Stage, ...]
    initial: StoredState | None = None
    initial_orbitals: Mapping[str, Any] = field(default_factory=dict)
    initial_occupations: Mapping[str, Any] = field(default_factory=dict)
    idle_overrides: tuple[str, ...] = ()
    memory_warnings: tuple[str, ...] = ()
    text_warnings: tuple[str, ...] = ()

    @property
    def warnings(self) -> tuple[str, ...]:
        """What is allowed, but may not be meant."""
        idle = (f"--set {name} has no effect: no stage uses its value" for name in self.idle_overrides)
        return (*self.text_warnings, *idle, *self.memory_warnings)

    def initial_state(self) -> State | None:
        """The product state of the species' initial orbitals and occupations; None if there are none."""
        if not (self.initial_orbitals or self.initial_occupations):
            return None
        from mctdh_sym.solvers.operations import product_state

        first = self.stages[0]
        counts = zip(first.hamiltonian.species, first.orbitals, strict=True)
        shells = {str(kind.name): count.names for kind, count in counts if isinstance(count, Shells)}
        return product_state(
            first.hamiltonian, shells | dict(self.initial_orbitals), self.initial_occupations
        )
