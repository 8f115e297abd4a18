"""From a [[stage]] table to its task. Its keys follow from the options that the task declares."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import MISSING, fields
from functools import cache
from typing import Annotated, Any

from hamiltonians.bases import basis_of
from hamiltonians.errors import InputError
from mctdh_sym.jobs import values
from mctdh_sym.jobs.faults import Reported
from mctdh_sym.jobs.schema import AutoSection, read_orbitals
from mctdh_sym.jobs.setup import Setup
from mctdh_sym.jobs.values import FAULTY, Scope, Section, read_as
from mctdh_sym.solvers.detection import Photoelectrons
from mctdh_sym.solvers.task import Task
from mctdh_sym.solvers.tasks import TASKS


class PhotoelectronsSection(Section):
    energies: Annotated[Any, read_as(values.one_or_list(values.number))] = None
    angles: Annotated[Any, read_as(values.one_or_list(values.number))] = None
    max_energy: values.Number | None = None


READERS: dict[str, Callable[[Any, Scope], Any]] = {
    "number": values.number,
    "whole": values.whole,
    "switch": values.switch,
    "list": values.list_of(values.number),
    "numbers": values.one_or_list(values.number),
    "number by species": values.one_or_by_species(values.number),
    "function": values.of_space,
    "detection": values.switch_or(Photoelectrons, PhotoelectronsSection),
    "species": values.species_name,
    "orbitals": values.one_or_by_species(read_orbitals, AutoSection.model_fields),
}
_OF_THE_STAGE = ("name", "task", "set", "orbitals", "keep_states")


class StageSection(Section):
    """The keys of every task. The reader takes `task` and `set` first, since the others depend on them."""

    name: Annotated[Any, read_as(values.name)] = None
    task: Any = None
    set: Any = None

    @classmethod
    def explain_unknown(cls, key: str) -> str:
        if others := [name for name in TASKS if key in section_of(name).model_fields]:
            return f"is a key of task = {' or '.join(map(repr, others))}, and has no meaning for this task"
        return super().explain_unknown(key)


@cache
def section_of(name: str) -> type[StageSection]:
    """The table of a task."""
    task = TASKS[name]
    written = {**task.further_keys, **{item.name: item.metadata["written"] for item in fields(task)}}
    # A list is never required: further keys may stand in for it.
    required = [
        item.name for item in fields(task) if item.default is MISSING and written[item.name] != "list"
    ]
    section: Any = type(name, (StageSection,), {key: None for key in written if key not in required})
    for key, kind in written.items():
        section.model_fields[key] = READERS[kind] if isinstance(kind, str) else values.choice(*kind)
    return section


def read_task(kind: type[Task], section: StageSection, scope: Scope, setup: Setup) -> Task:
    """The task, or `Reported`. A faulty key is left out and the rest is tried again, to find every fault."""
    settings = {key: getattr(section, key) for key in section.model_fields_set.difference(_OF_THE_STAGE)}
    if setup.grid is not FAULTY:
        settings = kind.with_defaults(basis_of(setup.grid), setup.species, settings)
    dropped = {key for key, value in settings.items() if value is FAULTY}
    required = section.required()
    while not dropped & {"method", *required}:  # the method decides what the other keys mean
        try:
            task = kind.from_table({key: v for key, v in settings.items() if key not in dropped}, dropped)
        except InputError as error:
            if error.key in dropped:
                break
            if (error.key, "core" in dropped) != ("symmetrize_every", True):
                scope.faults.add((*scope.place, error.key), error.reason)
            dropped.add(error.key)
        else:
            if not dropped:
                return task
            break
    raise Reported
