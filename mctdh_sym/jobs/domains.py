"""Where the particles live: one of several tables of a job. A new kind is a line in `DOMAINS`."""

from __future__ import annotations

from collections.abc import Callable
from typing import Annotated, Any

from hamiltonians import Grid, Molecule
from hamiltonians.errors import blame
from hamiltonians.molecules.atoms import split_atoms
from mctdh_sym.jobs.schema import GridSection, JobSection
from mctdh_sym.jobs.values import FAULTY, Scope, Section, number, read_as, sound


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


DOMAINS: dict[str, tuple[type[Section], Callable[[dict[str, Any], Scope], Any]]] = {
    "grid": (GridSection, lambda keys, scope: Grid(**keys)),
    "molecule": (MoleculeSection, _molecule),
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
