"""The state that a job starts from: one in another result, a product state, or none."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from hamiltonians import Hamiltonian, Species
from hamiltonians.bases import Domain
from hamiltonians.errors import InputError
from mctdh_sym.jobs.files import beside
from mctdh_sym.jobs.job import Stage, StoredState
from mctdh_sym.jobs.schema import InitialSection, JobSection, SpeciesSection
from mctdh_sym.jobs.values import Scope, sound
from mctdh_sym.solvers.settings import most_orbitals

_KEYS = ("initial_orbitals", "initial_occupations")


def read_start(
    job: JobSection, species: Mapping[str, SpeciesSection], first: Stage | None, scope: Scope, to_run: bool
) -> dict[str, Any]:
    """The fields of a Job that describe its start. `first` is the first stage, if it is sound."""
    start: dict[str, Any] = {
        key: {name: getattr(kind, key) for name, kind in species.items() if getattr(kind, key) is not None}
        for key in _KEYS
    }
    given = [(name, key) for key in _KEYS for name in start[key]]
    if job.initial is not None:
        for name, key in given:
            scope.faults.add(("species", name, key), "cannot be given together with [initial]")
        with scope.faults.at("initial"):
            sound(job.initial)
            start["initial"] = _stored_state(InitialSection.read(job.initial, scope.inside("initial")), scope)
    elif first is not None and not given and first.task.needs_state:
        scope.faults.add(
            ("stage", 0, "task"),
            'has no state to start from: put a stage with task = "relax" before it, or give [initial], or a'
            " species' initial_orbitals or initial_occupations",
        )
    elif first is not None and to_run:
        for kind, count in zip(first.hamiltonian.species, first.orbitals, strict=True):
            with scope.faults.at("species", str(kind.name), keys=_KEYS):
                _check_product(first.hamiltonian.grid, kind, most_orbitals(count), species[str(kind.name)])
    return start


def _stored_state(section: InitialSection, scope: Scope) -> StoredState:
    sound(section.file, section.stage)
    folder = scope.tables.folder
    path = beside(folder or Path(), section.file)
    # A job rebuilt from a result has no folder, and needs none: the result holds the state.
    if folder is not None and not path.is_file():
        scope.faults.add(("initial", "file"), f"there is no file {str(path)!r}")
    return StoredState(path, section.stage)


def _check_product(grid: Domain, kind: Species, most: int, section: SpeciesSection) -> None:
    orbitals, occupations = section.initial_orbitals, section.initial_occupations
    if orbitals is None and occupations is None:
        return
    sound(orbitals, occupations)
    if len(orbitals or ()) > most:
        raise InputError(f"has {len(orbitals)} functions, but there are only {most} orbitals", _KEYS[0])
    rows = [row for row in occupations or () if isinstance(row, tuple)] or [occupations or ()]
    if (longest := max(map(len, rows))) > most:
        raise InputError(f"has {longest} numbers, but there are only {most} orbitals", _KEYS[1])
    from mctdh_sym.solvers.initial import product_parts

    try:
        product_parts(Hamiltonian(grid, kind), {str(kind.name): orbitals}, {str(kind.name): occupations})
    except InputError as error:
        key, _, position = error.key.rpartition(".")[2].rstrip("]").partition("[")
        raise InputError(
            f"function {int(position) + 1} {error.reason}" if position else error.reason, key
        ) from None
