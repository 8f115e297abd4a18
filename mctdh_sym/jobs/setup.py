"""The physical system that a job describes, at one set of parameter values."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, get_args

import numpy as np

from hamiltonians import Bosons, Cavity, Fermions, Field, Hamiltonian, Species
from hamiltonians.bases import Domain
from hamiltonians.errors import InputError
from hamiltonians.interactions import Interaction
from hamiltonians.timeline import examine
from mctdh_sym.jobs import values
from mctdh_sym.jobs.domains import DOMAINS
from mctdh_sym.jobs.faults import Faults, Place
from mctdh_sym.jobs.parameters import names_in
from mctdh_sym.jobs.schema import (
    CavitySection,
    FieldSection,
    FrameSection,
    InteractionSection,
    JobSection,
    SpeciesSection,
)
from mctdh_sym.jobs.values import FAULTY, Scope, sound

_NOT_IN_HAMILTONIAN = ("orbitals", "initial_orbitals", "initial_occupations")
_SINGLE: dict[str, tuple[Any, Any]] = {"field": (FieldSection, Field), "cavity": (CavitySection, Cavity)}
_INTERACTIONS = {kind.key: kind for kind in get_args(Interaction)}


@dataclass(frozen=True, eq=False)
class Setup:
    """The parts of a Hamiltonian, as far as they are sound.

    Attributes:
        grid: FAULTY if it has a fault.
        species: those whose statistics and count are sound, without their faulty keys.
        others: the sound interactions and the field, by their places in the job.
    """

    grid: Domain
    species: tuple[Species, ...]
    others: Mapping[Place, Any]
    rotation: float

    @cached_property
    def hamiltonian(self) -> Hamiltonian:
        """On a large grid it evaluates nothing yet."""
        return Hamiltonian(self.grid, *self.species, *self.others.values(), rotation=self.rotation)

    @cached_property
    def free(self) -> Setup:
        """The same particles with no potential, interaction or field."""
        species = tuple(replace(kind, potential=0.0, absorber=None) for kind in self.species)
        return replace(self, species=species, others={}, rotation=0.0)

    def examine(self, end: float, faults: Faults) -> None:
        """Report each part that is not finite or not defined from t = 0 to `end`."""
        before = faults.count
        try:
            _evaluate(self.hamiltonian, end)
        except InputError as error:
            for place, piece in self._pieces():
                with faults.at(
                    *place, keys=_SINGLE[str(place[0])][0].model_fields if len(place) == 1 else ()
                ):
                    _evaluate(piece.hamiltonian, end)
            if faults.count == before:
                faults.add((), str(error))

    def _pieces(self) -> Iterator[tuple[Place, Setup]]:
        """Free particles with one part at a time."""
        for kind, alone in zip(self.species, self.free.species, strict=True):
            for key in ("potential", "absorber"):
                with_key = replace(alone, **{key: getattr(kind, key)})
                yield ("species", str(kind.name), key), replace(self.free, species=(with_key,))
        for place, part in self.others.items():
            yield place, replace(self.free, others={place: part})
        yield ("frame", "rotation"), replace(self.free, rotation=self.rotation)


def _evaluate(hamiltonian: Hamiltonian, end: float) -> None:
    rows = [np.ones((1, basis.size)) for basis in hamiltonian.bases]
    for operator, row in zip(hamiltonian.one_body, rows, strict=True):
        operator.apply(row, 0.0)
    for (_, u), pair in hamiltonian.pairs.items():
        pair.fields(pair.densities(rows[u], rows[u], 1)[0].real, 0.0)
    examine(hamiltonian, 0.0, end)


def hamiltonian_names(job: JobSection) -> set[str]:
    """Every name in the formulas on which the Hamiltonian depends."""
    species = [
        {key: value for key, value in table.items() if key.casefold() not in _NOT_IN_HAMILTONIAN}
        for table in entries(job.species).values()
        if isinstance(table, dict)
    ]
    domains = [getattr(job, kind) for kind in DOMAINS]
    return names_in([domains, species, list(repeats(job.interaction)), job.field, job.cavity, job.frame])


def entries(table: Any) -> dict[str, Any]:
    """Those of a table that may be absent or faulty."""
    return table if isinstance(table, dict) else {}


def repeats(tables: Any) -> tuple[Any, ...]:
    return () if tables is FAULTY else tables


def read_species(job: JobSection, scope: Scope) -> dict[str, SpeciesSection]:
    if job.species == {}:
        scope.faults.add(("species",), "needs at least one table, such as [species.atoms]")
    sections = {}
    for name, table in entries(job.species).items():
        if not isinstance(table, dict) and name.casefold() in SpeciesSection.model_fields:
            scope.faults.add(("species",), "each species needs a name, as in [species.atoms]")
            continue
        with scope.faults.at("species", name):
            sections[name] = SpeciesSection.read(table, scope.inside("species", name))
    return sections


def read_setup(job: JobSection, grid: Domain, sections: Mapping[str, SpeciesSection], scope: Scope) -> Setup:
    faults = scope.faults
    species = []
    for name, section in sections.items():
        with faults.at("species", name, keys=SpeciesSection.model_fields):
            species.append(_species(name, section, scope.inside("species", name)))
    others: dict[Place, Any] = {}
    for index, table in enumerate(repeats(job.interaction)):
        with faults.at("interaction", index, keys=InteractionSection.model_fields):
            key, part = _interaction(table, scope.inside("interaction", index))
            if {kind.name for kind in species}.issuperset(part.between or ()):
                others["interaction", index, key] = part
    for key, (keys, kind) in _SINGLE.items():
        if (table := getattr(job, key)) is not None:
            with faults.at(key, keys=keys.model_fields):
                sound(table)
                others[key,] = kind(**keys.read(table, scope.inside(key)).given())
    rotation = 0.0
    if job.frame is not None:
        with faults.at("frame"):
            sound(job.frame)
            rotation = FrameSection.read(job.frame, scope.inside("frame")).given()["rotation"]
    return Setup(grid, tuple(species), others, rotation)


def _species(name: str, section: SpeciesSection, scope: Scope) -> Species:
    sound(section.statistics, section.count, scope.read(values.name, name))
    kind: Species = (Bosons if section.statistics == "bosons" else Fermions)(section.count, name=name)
    for key in ("mass", "charge", "spin", "potential", "absorber", "closed", "frozen"):
        if (value := getattr(section, key)) is not None:
            with scope.faults.at(*scope.place, key):
                sound(value)
                kind = replace(kind, **{key: value})
    return kind


def _interaction(table: Any, scope: Scope) -> tuple[str, Any]:
    section = InteractionSection.read(table, scope)
    forms = [key for key in _INTERACTIONS if key in section.model_fields_set]
    if len(forms) != 1:
        raise InputError(
            f"needs exactly one of {', '.join(_INTERACTIONS)}, got {' and '.join(forms) or 'none'}"
            + "; give each its own [[interaction]]" * bool(forms)
        )
    for key, form in (("tolerance", "pair"), ("direction", "dipolar")):
        if key in section.model_fields_set and forms != [form]:
            raise InputError(f"has a meaning only with `{form}`", key)
    if section.between is None and len(scope.species) > 1:
        raise InputError(f"is needed with several species: two of {', '.join(scope.species)}", "between")
    options = section.given()
    return forms[0], _INTERACTIONS[forms[0]](options.pop(forms[0]), **options)
