"""The tables of a job file and their keys.

A key that is left out is not passed on, so each default stands once, in the object that the table describes.
"""

from __future__ import annotations

from typing import Annotated, Any

from hamiltonians.errors import InputError
from hamiltonians.grids.axes.kinds import axis_of
from hamiltonians.grids.axes.line import Line
from hamiltonians.interfaces.shells import Shells
from mctdh_sym.jobs import limits, values
from mctdh_sym.jobs.values import (
    Number,
    Scope,
    Section,
    Switch,
    Whole,
    choice,
    list_of,
    one_or_list,
    read_as,
)
from mctdh_sym.solvers.settings import AutoOrbitals

Entries = Annotated[Any, read_as(values.table_of)]


def _named(most: int) -> Any:
    def read(value: Any, scope: Scope) -> dict[str, Any]:
        if len(values.table_of(value)) > most:
            raise InputError(f"has {len(value)} entries; the limit is {most}")
        for name in value:
            scope.inside(name).read(values.name, name)
        return dict(value)

    return read_as(read)


def _repeated(most: int) -> Any:
    def read(value: Any, scope: Scope) -> tuple[Any, ...]:
        tables = value if isinstance(value, list) else [value]  # [stage] for a single [[stage]]
        if len(tables) > most:
            raise InputError(f"there are {len(tables)}; the limit is {most}")
        return tuple(tables)

    return read_as(read)


class JobSection(Section):
    """The whole file. Its tables are read once the parameters have their values."""

    units: Entries = None
    parameters: Entries = None
    grid: Entries = None
    molecule: Entries = None
    sphere: Entries = None
    species: Annotated[Any, _named(limits.SPECIES)]
    interaction: Annotated[Any, _repeated(limits.INTERACTIONS)] = ()
    field: Entries = None
    cavity: Entries = None
    frame: Entries = None
    observables: Annotated[Any, _named(limits.OBSERVABLES)] = None
    initial: Entries = None
    stage: Annotated[Any, _repeated(limits.STAGES)]


class UnitsSection(Section):
    length: str
    time: str
    mass: str


class AxisSection(Section):
    points: Whole
    min: Number
    max: Number
    periodic: Switch | None = None
    walls: Switch | None = None

    @classmethod
    def explain_unknown(cls, key: str) -> str:
        if key in LatticeSection.model_fields:
            return "belongs to a lattice, which has `sites` in place of points, min and max"
        return super().explain_unknown(key)


class LatticeSection(Section):
    sites: Whole
    hopping: Number | None = None
    periodic: Switch | None = None

    @classmethod
    def explain_unknown(cls, key: str) -> str:
        if key in AxisSection.model_fields:
            return "has no meaning for a lattice, whose `sites` are at 0, 1, 2, ... and end with the axis"
        return super().explain_unknown(key)


def _axis(value: Any, scope: Scope) -> Line:
    keys = {key.casefold() for key in values.table_of(value)}
    on_sites = "sites" in keys or ("hopping" in keys and "points" not in keys)
    section: type[Section] = LatticeSection if on_sites else AxisSection
    with scope.faults.at(*scope.place, keys=section.model_fields):
        return axis_of(**section.read(value, scope).given())
    return values.FAULTY


class GridSection(Section):
    x: Annotated[Any, read_as(_axis)]
    y: Annotated[Any, read_as(_axis)] = None
    z: Annotated[Any, read_as(_axis)] = None


class AutoSection(Section):
    threshold: Number
    max: Whole


def read_orbitals(value: Any, scope: Scope) -> int | AutoOrbitals:
    if isinstance(value, list):
        return Shells(value)
    if not isinstance(value, dict):
        return values.whole(value, scope)
    with scope.faults.at(*scope.place, keys=AutoSection.model_fields):
        return AutoOrbitals(**AutoSection.read(value, scope).given())
    return values.FAULTY


class SpeciesSection(Section):
    statistics: Annotated[str, read_as(choice("bosons", "fermions"))]
    count: Annotated[Any, read_as(one_or_list(values.whole))]
    orbitals: Annotated[Any, read_as(read_orbitals)]
    mass: Number | None = None
    charge: Number | None = None
    spin: Number | None = None
    closed: Whole | None = None
    frozen: Whole | None = None
    potential: Annotated[Any, read_as(values.of_space_and_time)] = None
    absorber: Annotated[Any, read_as(values.of_space)] = None
    initial_orbitals: Annotated[Any, read_as(list_of(one_or_list(values.of_space)))] = None
    initial_occupations: Annotated[Any, read_as(list_of(one_or_list(values.whole)))] = None


def _in_space(value: Any, scope: Scope) -> Any:
    return (choice("x", "y", "z") if isinstance(value, str) else list_of(values.number, 3))(value, scope)


class InteractionSection(Section):
    between: Annotated[Any, read_as(list_of(values.species_name, 2))] = None
    contact: Annotated[Any, read_as(values.of_time)] = None
    pair: Annotated[Any, read_as(values.of_two_particles)] = None
    products: Annotated[Any, read_as(list_of(list_of(values.of_space_and_time, 2)))] = None
    pair_fourier: Annotated[Any, read_as(values.of_wavenumbers)] = None
    dipolar: Annotated[Any, read_as(values.of_time)] = None
    direction: Annotated[Any, read_as(_in_space)] = None
    tolerance: Number | None = None


def _direction(value: Any, scope: Scope) -> Any:
    return (choice(*scope.axes) if isinstance(value, str) else list_of(values.number))(value, scope)


class FieldSection(Section):
    vector_potential: Annotated[Any, read_as(one_or_list(values.of_time))] = None
    electric: Annotated[Any, read_as(one_or_list(values.of_time))] = None
    gauge: Annotated[Any, read_as(choice("velocity", "length"))] = None
    polarization: Annotated[Any, read_as(_direction)] = None


class CavitySection(Section):
    detuning: Number
    decay: Number | None = None
    shift: Annotated[Any, read_as(values.of_space_and_time)] = None
    pump: Annotated[Any, read_as(values.of_space_and_time)] = None


class FrameSection(Section):
    rotation: Number


class InitialSection(Section):
    file: str
    stage: Annotated[Any, read_as(values.name)] = None
