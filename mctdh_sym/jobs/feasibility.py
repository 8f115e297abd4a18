"""Whether a stage can be carried out: its sizes first, then the values of its functions."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from hamiltonians import Bosons, Hamiltonian
from hamiltonians.errors import InputError
from mctdh_sym.jobs.faults import Faults, Place, Reported, dotted
from mctdh_sym.jobs.memory import require_memory, sectors_of
from mctdh_sym.jobs.setup import Setup
from mctdh_sym.jobs.values import FAULTY, sound
from mctdh_sym.solvers.settings import OrbitalCount, check_orbitals
from mctdh_sym.solvers.task import Task
from mctdh_sym.solvers.tasks.relax import Relax

_OBSERVED_TIMES = 200
_HARMLESS_POINTS = 2**16  # a job that is too large is still searched for other faults on such a grid


class Basis(NamedTuple):
    """A species' orbital setting, and the key that decides it."""

    orbitals: OrbitalCount
    place: Place


def check_sizes(
    setup: Setup, task: Task, bases: Mapping[str, Basis], place: Place, faults: Faults, memory: bool
) -> tuple[OrbitalCount, ...]:
    """The orbitals of each species, or FAULTY. Raises `Reported` where work on the grid must not begin."""
    try:
        _ = setup.free.hamiltonian
    except InputError as error:  # particles that the basis has no place for
        names = {f"species.{kind.name}": ("species", str(kind.name)) for kind in setup.species}
        owner, _, key = error.key.rpartition(".")
        faults.add((*names.get(owner, ()), key), error.reason)
        raise Reported from error
    before = faults.count
    counts: list[OrbitalCount] = []
    for kind in setup.free.species:
        basis = bases[str(kind.name)]
        with faults.at(*basis.place):
            sound(basis.orbitals)
            counts += check_orbitals(Hamiltonian(setup.grid, kind), basis.orbitals)
    if faults.count > before:  # only the grid is left to check
        orbitals, task = FAULTY, FAULTY
        hamiltonian, counts = _smallest(setup)
    else:
        orbitals, hamiltonian = tuple(counts), setup.free.hamiltonian
        with suppress(InputError):  # reported with the values
            hamiltonian = setup.hamiltonian
    try:
        if memory:
            require_memory(hamiltonian, Relax() if task is FAULTY else task, counts, to_file=True)
    except InputError as error:
        places = {f"species.{name}.orbitals": basis.place for name, basis in bases.items()}
        blamed = (places | {"core": (*place, "core")}).get(error.key, (error.key,))
        faults.add(blamed, error.reason, f"in {dotted(place)}, " * (blamed[:1] != place[:1]))
        if hamiltonian.basis.size > _HARMLESS_POINTS or hamiltonian.basis.held_bytes:
            raise Reported from error
        return FAULTY
    if task is not FAULTY:
        with faults.at(*place, keys=vars(task)):
            task.check(hamiltonian, counts)
            if memory and task.dense:
                _check_dense(hamiltonian, counts)
    return orbitals


def _smallest(setup: Setup) -> tuple[Hamiltonian, list[OrbitalCount]]:
    """One particle in one orbital; `Reported` if the basis takes only its own particles."""
    try:
        return Hamiltonian(setup.grid, Bosons(1)), [1]
    except InputError:
        raise Reported from None


def _check_dense(hamiltonian: Hamiltonian, counts: list[OrbitalCount]) -> None:
    from mctdh_sym.fock import FockSpace
    from mctdh_sym.solvers.scheme.dense_core import DenseSpace

    DenseSpace(FockSpace(tuple(sectors_of(hamiltonian, counts))))


def check_functions(
    setup: Setup, task: Task, observables: Mapping[str, Any], place: Place, faults: Faults
) -> None:
    """Report the observables, phases and operators that are not finite on the grid."""
    times = task.times if task is not FAULTY and task.real_time else np.zeros(1)
    spread = times[np.linspace(0, len(times) - 1, min(len(times), _OBSERVED_TIMES)).round().astype(int)]
    bases = setup.free.hamiltonian.bases
    for name, function in observables.items():
        with faults.at("observables", name):
            sound(function)
            for basis in dict.fromkeys(bases):
                operator, row = basis.operator(function, ""), np.ones((1, basis.size))
                for t in spread if "t" in getattr(function, "variables", ()) else times[:1]:
                    operator(row, t)
    if task is not FAULTY:
        with faults.at(*place, keys=vars(task)):
            for kind, basis in zip(setup.species, bases, strict=True):
                if getattr(task, "species", None) in (None, kind.name):
                    task.check_functions(basis)
