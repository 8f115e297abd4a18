"""Where the particles live: one of several tables of a job. A new kind is a line in `DOMAINS`."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Annotated, Any

from hamiltonians import Grid, Molecule, Scaling, Sphere
from hamiltonians.bases import basis_of
from hamiltonians.errors import blame
from hamiltonians.interfaces.shells import highest_m
from hamiltonians.molecules.atoms import split_atoms
from mctdh_sym.jobs.schema import GridSection, JobSection
from mctdh_sym.jobs.values import (
    FAULTY,
    Number,
    Scope,
    Section,
    Whole,
    list_of,
    number,
    read_as,
    sound,
    switch_or,
)
from mctdh_sym.solvers.settings import most_orbitals
from mctdh_sym.solvers.tasks import TASKS


def _atoms(value: Any, scope: Scope) -> Any:
    return split_atoms(value, lambda text: number(text, scope)) if isinstance(value, str) else value


class MoleculeSection(Section):
    integrals: str | None = None
    atoms: Annotated[Any, read_as(_atoms)] = None
    basis: str | None = None
    unit: str | None = None


def _molecule(keys: dict[str, Any], scope: Scope) -> Molecule:
    if keys.keys() != {"integrals"}:
        return Molecule(**keys)
    with blame("integrals"):
        return scope.tables.molecule(keys["integrals"])


class ScalingSection(Section):
    angle: Number | None = None
    length: Number | None = None


class SphereSection(Section):
    radius: Number
    lmax: Whole
    momentum: Number | None = None
    scaling: Annotated[Any, read_as(switch_or(Scaling, ScalingSection))] = None
    mmax: Whole | None = None
    points: Whole | None = None
    elements: Annotated[Any, read_as(list_of(number))] = None
    multipoles: Whole | None = None


DOMAINS: dict[str, tuple[type[Section], Callable[[dict[str, Any], Scope], Any]]] = {
    "grid": (GridSection, lambda keys, scope: Grid(**keys, units=scope.parameters.units)),
    "molecule": (MoleculeSection, _molecule),
    "sphere": (SphereSection, lambda keys, scope: basis_of(Sphere(**keys)).domain),
}


def read_domain(job: JobSection, scope: Scope) -> Any:
    """The `Grid`, or what stands in its place; or FAULTY."""
    given = [kind for kind in DOMAINS if getattr(job, kind) is not None]
    choices = " or ".join(f"[{kind}]" for kind in DOMAINS)
    if not given:
        scope.faults.add(("grid",), f"is missing; a job needs {choices}")
    elif len(given) > 1:
        scope.faults.add((given[1],), f"cannot stand beside [{given[0]}]; a job has just one of {choices}")
    else:
        (section, build), table, inside = DOMAINS[given[0]], getattr(job, given[0]), scope.inside(given[0])
        with scope.faults.at(given[0], keys=section.model_fields):
            sound(table)
            return build(section.read(table, inside).given(), inside)
    return FAULTY


def narrowed(domain: Any, job: JobSection, orbitals: Iterable[Any]) -> Any:
    """A sphere with just the m that the species' orbitals need, unless the job sets it or may need more."""
    needed = [highest_m(most_orbitals(setting)) for setting in orbitals if setting is not FAULTY]
    if not isinstance(domain, Sphere) or "mmax" in map(str.casefold, job.sphere) or not needed:
        return domain
    stages = [table for table in (() if job.stage is FAULTY else job.stage) if isinstance(table, dict)]
    tasks = [
        str(value).strip().casefold()
        for table in stages
        for key, value in table.items()
        if key.casefold() == "task"
    ]
    if not all(TASKS[name].keeps_symmetry for name in tasks if name in TASKS):
        return replace(domain, mmax=domain.lmax)
    others = job.initial is not None or any("orbitals" in map(str.casefold, table) for table in stages)
    return replace(domain, mmax=max(*needed, (domain.mmax or 0) * others))
