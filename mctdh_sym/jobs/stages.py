"""Going through the stages of a job, with the parameters and orbital numbers that hold for each."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from hamiltonians import Grid, Hamiltonian
from hamiltonians.errors import InputError
from mctdh_sym.jobs import values
from mctdh_sym.jobs.faults import Place, Reported, nearest
from mctdh_sym.jobs.job import Apply, Kick, Stage
from mctdh_sym.jobs.memory import require_memory
from mctdh_sym.jobs.parameters import names_in
from mctdh_sym.jobs.schema import TASKS, JobSection, SolverSection, SpeciesSection, StageSection
from mctdh_sym.jobs.setup import Setup, entries, hamiltonian_names, read_grid, read_setup, read_species
from mctdh_sym.jobs.tasks import Task, read_task
from mctdh_sym.jobs.values import FAULTY, Scope, sound
from mctdh_sym.solvers.settings import MAX_SAMPLES, Propagate, Relax, check_orbitals, check_task

_OBSERVED_TIMES = 101


class StageReader:
    """Reads stages in order. What a stage sets, parameters or orbitals, holds for the later ones.

    Attributes:
        first_species: the species' tables as the first stage sees them.
        used: every name in a formula, and those behind it.
    """

    def __init__(self, job: JobSection, scope: Scope, to_run: bool, grids: Mapping[Grid, Grid]) -> None:
        self._job, self._scope, self._faults, self._to_run, self._grids = (
            job,
            scope,
            scope.faults,
            to_run,
            grids,
        )
        self._hamiltonian_names = hamiltonian_names(job)
        self._setups: dict[tuple, Setup] = {}
        self._examined: dict[tuple[Setup, float], tuple[str, ...]] = {}
        self._counts: dict[str, Any] = {}
        self._own_orbitals: dict[str, Any] = {}
        self._orbital_stages: dict[str, tuple[Place, Any]] = {}  # by species: the stage that decides them
        self._names: list[str] = []
        self._samples = 0
        self._read_system: tuple[Scope, Setup, dict[str, SpeciesSection], dict[str, Any]] | None = None
        self.first_species: dict[str, SpeciesSection] = {}
        self.used: set[str] = set()
        self.warnings: list[str] = []

    def read(self, index: int, table: Any) -> Stage:
        """The next stage, or `Reported`."""
        place = ("stage", index)
        loose = {key.casefold(): value for key, value in entries(table).items()}
        self._apply_set(loose.get("set", {}), place)
        scope, setup, species, observables = self._system()
        if index == 0:
            self.first_species = species
        self._faults.circumstance = ""
        changing = {key: value for key, value in loose.items() if key not in ("name", "task", "set")}
        self.used |= scope.parameters.behind(names_in([changing, self._job.species, self._job.observables]))
        self.used |= scope.parameters.behind(self._hamiltonian_names)

        task, section = FAULTY, None
        with self._faults.at(*place):
            kind = _task_name(values.table_of(table), scope.inside(*place))
            section = TASKS[kind].read(table, scope.inside(*place))
            self._claim_name(section.name or kind, place)
            task = read_task(section, scope.inside(*place))
            self._count_samples(task, place)
        keep_states = getattr(section, "keep_states", 0)
        if keep_states is not FAULTY and keep_states < 0:
            self._faults.add((*place, "keep_states"), f"expected 0 or more, got {keep_states}")
        orbitals = self._orbitals(species, section, table, scope.inside(*place))

        if setup.grid is FAULTY or not setup.species:
            raise Reported
        self._check_sizes(setup, task, orbitals, place)
        if self._to_run:
            self._check_values(setup, task, observables, place)
        sound(task, keep_states, *observables.values())
        if len(orbitals) != len(setup.species):
            raise Reported
        counts = tuple(count for _, count in orbitals.values())
        return Stage(self._names[-1], task, setup.hamiltonian, counts, observables, keep_states)

    def _apply_set(self, changes: Any, place: Place) -> None:
        with self._faults.at(*place, "set"):
            sound(changes)
            if values.table_of(changes):
                self._faults.circumstance = f" (after the `set` of stage {int(place[1]) + 1})"
                parameters = self._scope.parameters.changed(changes, (*place, "set"), self._faults)
                self._scope, self._read_system = replace(self._scope, parameters=parameters), None
                self._set_place = (*place, "set")

    def _system(self) -> tuple[Scope, Setup, dict[str, SpeciesSection], dict[str, Any]]:
        """The system at the present parameters. Equal values give the very same Hamiltonian."""
        if self._read_system is None:
            job, scope = self._job, self._scope
            grid = read_grid(job, scope)
            if grid is not FAULTY:
                grid, scope = self._grids.get(grid, grid), replace(scope, axes=grid.names)
            species = read_species(job, scope)
            key = tuple(scope.parameters.values.get(name) for name in self._hamiltonian_names)
            if key not in self._setups:
                self._setups[key] = read_setup(job, grid, species, scope)
            self._keep_particles(self._setups[key])
            observables = {
                name: scope.inside("observables", name).read(values.of_space_and_time, value)
                for name, value in entries(job.observables).items()
            }
            self._read_system = scope, self._setups[key], species, observables
        return self._read_system

    def _keep_particles(self, setup: Setup) -> None:
        for kind in setup.species:
            if (first := self._counts.setdefault(str(kind.name), kind.count)) != kind.count:
                self._faults.circumstance = ""
                self._faults.add(
                    self._set_place,
                    f"changes species.{kind.name}.count from {first} to {kind.count}; a stage starts from the"
                    " state before it, so particle numbers cannot change. Use --set or a scan",
                )
                self._counts[str(kind.name)] = kind.count

    def _claim_name(self, name: str, place: Place) -> None:
        if name is not FAULTY and name in self._names:
            self._faults.add(
                (*place, "name"), f"an earlier stage is named {name!r} too; give each its own name"
            )
        self._names.append(name)

    def _count_samples(self, task: Task, place: Place) -> None:
        self._samples += len(task.times) if isinstance(task, Relax | Propagate) else 0
        if self._samples > MAX_SAMPLES:
            self._faults.add(
                (*place, "samples"), f"the stages together pass the limit of {MAX_SAMPLES} samples"
            )
            self._faults.raise_any()

    def _orbitals(
        self, species: dict[str, SpeciesSection], section: StageSection | None, table: Any, scope: Scope
    ) -> dict[str, tuple[Place, Any]]:
        """The sound orbital settings by species, each with the place that decides it."""
        found = {}
        for name, own in species.items():
            if self._own_orbitals.setdefault(name, own.orbitals) != own.orbitals:  # changed by a `set`
                self._own_orbitals[name] = own.orbitals
                self._orbital_stages.pop(name, None)
            asked = getattr(section, "orbitals", None)
            if asked is not None and (not isinstance(asked, dict) or name in asked):
                written = next(
                    value
                    for key, value in [*table.items(), ("orbitals", FAULTY)]
                    if key.casefold() == "orbitals"
                )
                self._orbital_stages[name] = scope.place, written
            place, count = ("species", name), own.orbitals
            if name in self._orbital_stages:  # read again, since it may be a formula
                place, written = self._orbital_stages[name]
                asked = SolverSection.read({"orbitals": written}, replace(scope, place=place)).orbitals
                count = asked[name] if isinstance(asked, dict) else asked
            if count is not FAULTY:
                found[name] = (*place, "orbitals"), count
        return found

    def _check_sizes(self, setup: Setup, task: Task, orbitals: dict[str, Any], place: Place) -> None:
        """Orbitals against particles and points, then memory, which has to precede any work on the grid."""
        before, counts = self._faults.count, []
        for kind in setup.free.species:
            with self._faults.at(*orbitals.get(str(kind.name), ((), None))[0]):
                if kind.name not in orbitals:
                    raise Reported
                counts += check_orbitals(Hamiltonian(setup.grid, kind), orbitals[kind.name][1])
        known = self._faults.count == before and task is not FAULTY
        if not known:  # the least that the grid can need
            counts = [max(kind.counts) if kind.sign < 0 else 1 for kind in setup.species]
        hamiltonian = setup.free.hamiltonian
        with suppress(InputError):  # reported with the values
            hamiltonian = setup.hamiltonian
        if self._to_run:
            try:
                require_memory(hamiltonian, task if known else Relax(), counts, stored=True)
            except InputError as error:
                places = {f"species.{name}.orbitals": where for name, (where, _) in orbitals.items()}
                own = (*place, error.key) if error.key == "core" else (error.key,)
                self._faults.add(places.get(error.key, own), error.reason)
                raise Reported from error
        if known and isinstance(task, Relax | Propagate):
            with self._faults.at(*place, keys=("spin", "state", "core", "method")):
                check_task(hamiltonian, task, counts)

    def _check_values(self, setup: Setup, task: Task, observables: Mapping[str, Any], place: Place) -> None:
        times = task.times if isinstance(task, Propagate) else np.zeros(1)
        if (key := (setup, float(times[-1]))) not in self._examined:
            self._examined[key] = ()
            if len(self._setups) > 1:
                self._faults.circumstance = f" (with the parameters of stage {int(place[1]) + 1})"
            with self._faults.at():
                self._examined[key] = setup.examine(key[1], self._faults)
        for name, function in observables.items():
            with self._faults.at("observables", name):
                sound(function)
                varies = "t" in getattr(function, "variables", ())
                for t in times[:: len(times) // _OBSERVED_TIMES + 1] if varies else times[:1]:
                    setup.grid.evaluate(function, t)
        self._faults.circumstance = ""
        if isinstance(task, Kick):
            with self._faults.at(*place, "phase"):
                setup.grid.evaluate(task.phase)
        if isinstance(task, Apply):
            with self._faults.at(*place, "operator"):
                if not setup.grid.evaluate(task.operator, allow_complex=True).any():
                    raise InputError("is zero on the whole grid, which would leave no state")


def _task_name(table: dict[str, Any], scope: Scope) -> str:
    written = next((key for key in table if key.casefold() == "task"), None) or nearest("task", table)
    if written is None:
        raise InputError(f"needs a `task`: {', '.join(TASKS)}")
    kind = scope.inside(written).read(values.choice(*TASKS), table[written])
    if kind is FAULTY:  # go on with the likely one, to find the other faults
        kind = nearest(str(table[written]), TASKS) or FAULTY
    sound(kind)
    return kind
