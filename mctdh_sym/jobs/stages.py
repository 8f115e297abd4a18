"""Going through the stages of a job, with the parameters and orbital numbers that hold for each."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from hamiltonians import Grid
from hamiltonians.bases import basis_of
from hamiltonians.errors import InputError
from mctdh_sym.jobs import values
from mctdh_sym.jobs.domains import narrowed, read_domain
from mctdh_sym.jobs.faults import Place, Reported, nearest
from mctdh_sym.jobs.feasibility import Basis, check_functions, check_sizes
from mctdh_sym.jobs.job import Stage
from mctdh_sym.jobs.parameters import names_in
from mctdh_sym.jobs.schema import JobSection, SpeciesSection
from mctdh_sym.jobs.setup import Setup, entries, hamiltonian_names, read_setup, read_species
from mctdh_sym.jobs.tasks import READERS, read_task, section_of
from mctdh_sym.jobs.values import FAULTY, Scope, sound
from mctdh_sym.solvers.settings import MAX_SAMPLES
from mctdh_sym.solvers.task import Task
from mctdh_sym.solvers.tasks import TASKS


@dataclass(frozen=True)
class _System:
    """All of a job but its stages, at one set of parameter values."""

    scope: Scope
    setup: Setup
    species: dict[str, SpeciesSection]
    observables: dict[str, Any]


class StageReader:
    """Reads stages in order. What a stage sets, parameters or orbitals, holds for the later ones.

    Attributes:
        first_species: the species' tables as the first stage sees them.
        used: the overridden parameters whose values have reached a stage.
    """

    def __init__(self, job: JobSection, scope: Scope, to_run: bool, grids: Mapping[Grid, Grid]) -> None:
        self._job, self._to_run, self._grids = job, to_run, grids
        self._scope, self._faults = scope, scope.faults
        self._hamiltonian_names = hamiltonian_names(job)
        self._shared_names = self._hamiltonian_names | names_in([job.species, job.observables])
        self._system: _System | None = None
        self._setups: dict[tuple, Setup] = {}
        self._examined: set[tuple[Setup, float]] = set()
        self._stage_orbitals: dict[str, tuple[Place, Any]] = {}  # by species, as written in a stage
        self._names: list[str] = []
        self._samples = 0
        self.first_species: dict[str, SpeciesSection] = {}
        self.used: set[str] = set()

    def read(self, index: int, table: Any) -> Stage:
        """The next stage, or `Reported`."""
        place, faults = ("stage", index), self._faults
        written = {key.casefold(): value for key, value in entries(table).items()}
        system = self._system = self._after(written.get("set", {}), place)
        scope, setup = system.scope.inside(*place), system.setup
        own = [value for key, value in written.items() if key not in ("name", "task", "set")]
        self.used |= scope.parameters.overrides_behind(self._shared_names | names_in(own))

        task, section, name = FAULTY, None, FAULTY
        with faults.at(*place):
            kind = _task_name(values.table_of(table), scope)
            section = section_of(kind).read(table, scope)
            name = self._unique(section.name or kind, place)
            task = read_task(TASKS[kind], section, scope, setup)
        self._count_samples(task, place)
        keep_states = getattr(section, "keep_states", None) or 0
        if keep_states is not FAULTY and keep_states < 0:
            faults.add((*place, "keep_states"), f"expected 0 or more, got {keep_states}")
        if (asked := getattr(section, "orbitals", None)) is not None:
            entry = place, written.get("orbitals", FAULTY)
            self._stage_orbitals |= dict.fromkeys(asked if isinstance(asked, dict) else system.species, entry)
        bases = self._bases(system)

        if setup.grid is FAULTY or not setup.species:
            raise Reported
        orbitals = check_sizes(setup, task, bases, place, faults, memory=self._to_run)
        if self._to_run:
            self._examine(system, task, index)
        sound(name, task, orbitals, keep_states, *system.observables.values())
        try:
            return Stage(name, task, setup.hamiltonian, orbitals, system.observables, keep_states)
        except InputError:
            setup.examine(0.0, faults)  # says which part is at fault
            raise Reported from None

    def _after(self, changes: Any, place: Place) -> _System:
        """The system after a stage's `set`."""
        faults, earlier = self._faults, self._system
        changes = self._scope.inside(*place, "set").read(values.table_of, changes)
        if changes is FAULTY or not changes:
            return earlier or self._read_system()
        with faults.given(f"after the `set` of stage {int(place[1]) + 1}", but=(*place, "set")):
            parameters = self._scope.parameters.changed(changes, (*place, "set"), faults)
            self._scope = replace(self._scope, parameters=parameters)
            system = self._read_system()
        for name, old in earlier.species.items() if earlier else ():
            new = system.species[name]
            if new.orbitals != old.orbitals:  # the later word counts
                self._stage_orbitals.pop(name, None)
            if new.count != old.count and FAULTY not in (new.count, old.count):
                faults.add(
                    (*place, "set"),
                    f"changes species.{name}.count from {old.count} to {new.count}, but a stage starts from"
                    " the state before it; vary a particle number with --set or a scan",
                )
        return system

    def _read_system(self) -> _System:
        """Where the parameters that it depends on are equal, the Hamiltonian is the very same object."""
        job, scope = self._job, self._scope
        grid = read_domain(job, scope)
        if grid is not FAULTY:
            scope = replace(scope, axes=basis_of(grid).names, variables=basis_of(grid).variables)
        species = read_species(job, scope)
        grid = narrowed(grid, job, (kind.orbitals for kind in species.values()))
        grid = self._grids.get(grid, grid)
        key = (grid, *(scope.parameters.values.get(name) for name in self._hamiltonian_names))
        if key not in self._setups:
            self._setups[key] = read_setup(job, grid, species, scope)
        observables = {
            name: scope.inside("observables", name).read(values.of_space_and_time, value)
            for name, value in entries(job.observables).items()
        }
        self.first_species = self.first_species or species
        return _System(scope, self._setups[key], species, observables)

    def _unique(self, name: str, place: Place) -> str:
        if name is not FAULTY and name in self._names:
            self._faults.add((*place, "name"), f"an earlier stage is named {name!r} too; give each its own")
        self._names.append(name)
        return name

    def _count_samples(self, task: Task, place: Place) -> None:
        self._samples += 0 if task is FAULTY else len(task.times)
        if self._samples > MAX_SAMPLES:
            self._faults.add((*place, "samples"), f"the stages together pass the limit of {MAX_SAMPLES}")
            self._faults.raise_any()

    def _bases(self, system: _System) -> dict[str, Basis]:
        bases = {}
        for name, section in system.species.items():
            bases[name] = Basis(section.orbitals, ("species", name, "orbitals"))
            if name in self._stage_orbitals:  # read again, since it may be a formula
                place, written = self._stage_orbitals[name]
                asked = system.scope.inside(*place, "orbitals").read(READERS["orbitals"], written)
                bases[name] = Basis(asked[name] if isinstance(asked, dict) else asked, (*place, "orbitals"))
        return bases

    def _examine(self, system: _System, task: Task, index: int) -> None:
        end = float(task.times[-1]) if task is not FAULTY and task.real_time else 0.0
        circumstance = f"with the parameters of stage {index + 1}" if len(self._setups) > 1 else ""
        with self._faults.given(circumstance, but=("stage", index)):
            if (system.setup, end) not in self._examined:
                self._examined.add((system.setup, end))
                system.setup.examine(end, self._faults)
            check_functions(system.setup, task, system.observables, ("stage", index), self._faults)


def _task_name(table: dict[str, Any], scope: Scope) -> str:
    written = nearest("task", table)
    if written is None:
        raise InputError(f"needs a `task`: {', '.join(TASKS)}")
    kind = scope.inside(written).read(values.choice(*TASKS), table[written])
    if kind is FAULTY:  # go on with the likely one, to find the other faults
        kind = nearest(str(table[written]), TASKS) or FAULTY
    sound(kind)
    return kind
