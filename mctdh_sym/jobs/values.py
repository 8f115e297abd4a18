"""The kinds of value in a job file, as annotations, and the base of its tables.

Validation evaluates formulas, so a table is read once for each set of parameter values.
"""

from __future__ import annotations

import inspect
import re
import reprlib
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Annotated, Any, ClassVar, Self, TypeVar, get_args, get_origin
from unicodedata import category

from hamiltonians.errors import InputError, suggestion
from hamiltonians.formulas.formula import Formula
from hamiltonians.formulas.vocabulary import OPERATORS
from hamiltonians.tables.table import INTERPOLATIONS
from hamiltonians.text import plain_signs
from mctdh_sym.jobs import limits
from mctdh_sym.jobs.faults import Faults, Place, Reported, nearest
from mctdh_sym.jobs.files import Tables
from mctdh_sym.jobs.parameters import Parameters, names_in

T = TypeVar("T")
_BREAKING = ("Cc", "Cs", "Zl", "Zp")  # control characters, surrogates and line separators

FAULTY: Any = object()
"""Stands for a value whose fault has been reported."""


@dataclass(frozen=True)
class Scope:
    """What a value is read against: the parameters, the grid's axes, and where in the job it stands."""

    parameters: Parameters
    faults: Faults
    tables: Tables
    axes: tuple[str, ...] = ("x", "y", "z")
    variables: tuple[str, ...] = ("x", "y", "z")  # of a function of the position
    species: tuple[str, ...] = ()
    place: Place = ()

    def inside(self, *keys: str | int) -> Scope:
        return replace(self, place=(*self.place, *keys))

    def read(self, kind: Callable[[Any, Scope], T], value: Any) -> T:
        """The value as this kind; FAULTY once its fault is reported."""
        if value is not FAULTY:
            with self.faults.at(*self.place):
                return kind(value, self)
        return FAULTY


def sound(*values: Any) -> None:
    """Raise `Reported` if any of these values is faulty."""
    if any(value is FAULTY for value in values):
        raise Reported


class Section:
    """A table with fixed keys, in any letter case. Each faulty value is reported, and becomes FAULTY.

    A subclass declares a key as `Annotated[type, read_as(kind)]`, `str` or `Any`, and one that may be left
    out with a default. `model_fields` holds the kind of each key, and `model_fields_set` the keys given.
    """

    model_fields: ClassVar[dict[str, Callable[[Any, Scope], Any]]] = {}

    def __init_subclass__(cls) -> None:
        declared = inspect.get_annotations(cls, eval_str=True)
        cls.model_fields = cls.model_fields | {key: _kind(hint) for key, hint in declared.items()}

    def __init__(self, values: dict[str, Any]) -> None:
        vars(self).update(values)
        self.model_fields_set = frozenset(values)

    @classmethod
    def read(cls, table: Any, scope: Scope) -> Self:
        written = cls._spelling(table_of(table), scope)
        kinds = {key: kind for key, kind in cls.model_fields.items() if key in written}
        return cls({key: _value(kind, written[key], scope.inside(key)) for key, kind in kinds.items()})

    def given(self, *without: str) -> dict[str, Any]:
        """The keys that the table has, with their values, all of which have to be sound."""
        values = {key: getattr(self, key) for key in self.model_fields_set.difference(without)}
        sound(*values.values())
        return values

    @classmethod
    def required(cls) -> list[str]:
        return [key for key in cls.model_fields if not hasattr(cls, key)]

    @classmethod
    def explain_unknown(cls, key: str) -> str:
        return f"unknown key; {suggestion(key, cls.model_fields)}"

    @classmethod
    def _spelling(cls, table: dict[str, Any], scope: Scope) -> dict[str, Any]:
        values: dict[str, Any] = {}
        for written, value in table.items():
            key = written.casefold()
            if key in values:
                scope.faults.add((*scope.place, written), "is given twice, in different letter case")
            elif key in cls.model_fields:
                values[key] = value
        for written in table:
            if written.casefold() not in cls.model_fields:
                scope.faults.add((*scope.place, written), cls.explain_unknown(written.casefold()))
                if meant := nearest(written, cls.model_fields):
                    values.setdefault(meant, FAULTY)  # one fault, not "unknown" and "missing" too
        for key in cls.required():
            if key not in values:
                scope.faults.add((*scope.place, key), "is missing")
                values[key] = FAULTY
        return values


def _kind(hint: Any) -> Callable[[Any, Scope], Any]:
    if get_origin(hint) is Annotated:
        return get_args(hint)[1]
    if type(None) in get_args(hint):
        return _kind(get_args(hint)[0])
    return {str: _string, Any: lambda value, scope: value}[hint]


def _value(kind: Callable[[Any, Scope], Any], value: Any, scope: Scope) -> Any:
    try:
        return scope.read(kind, value)
    except ValueError as error:  # one that a library raised, and that does not show the value
        scope.faults.add(scope.place, f"{error}, got {reprlib.repr(value)}")
        return FAULTY


def _string(value: Any, scope: Scope) -> str:
    if not isinstance(value, str):
        raise InputError(f"expected a valid string, got {reprlib.repr(value)}")
    return value


def read_as(kind: Callable[[Any, Scope], Any]) -> Callable[[Any, Scope], Any]:
    """In the annotation of a key, says that its value is `kind(value, scope)`."""
    return kind


def table_of(value: Any, scope: Scope | None = None) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise InputError(f"expected a table of keys and values, got {reprlib.repr(value)}")
    return value


def list_of(kind: Callable[[Any, Scope], T], length: int = 0) -> Callable[[Any, Scope], tuple[T, ...]]:
    def read(value: Any, scope: Scope) -> tuple[T, ...]:
        if not isinstance(value, list) or (length and len(value) != length):
            raise InputError(f"expected a list{f' of {length}' if length else ''}, got {reprlib.repr(value)}")
        entries = tuple(scope.inside(index).read(kind, entry) for index, entry in enumerate(value))
        sound(*entries)
        return entries

    return read


def one_or_list(kind: Callable[[Any, Scope], Any]) -> Callable[[Any, Scope], Any]:
    return lambda value, scope: (list_of(kind) if isinstance(value, list) else kind)(value, scope)


def switch_or(kind: type, section: type[Section]) -> Callable[[Any, Scope], Any]:
    """True, false, or a table of the settings of a `kind`."""

    def read(value: Any, scope: Scope) -> Any:
        if not isinstance(value, dict):
            return switch(value, scope)
        with scope.faults.at(*scope.place, keys=section.model_fields):
            return kind(**section.read(value, scope).given())
        return FAULTY

    return read


def one_or_by_species(
    kind: Callable[[Any, Scope], Any], keys: Iterable[str] = ()
) -> Callable[[Any, Scope], Any]:
    """One value, or a table of them by species. `keys` are those of a value that is itself a table."""

    def read(value: Any, scope: Scope) -> Any:
        if not isinstance(value, dict) or any(
            key.casefold() in keys and key not in scope.species for key in value
        ):
            return kind(value, scope)
        places = {key: scope.inside(key) for key in value}
        entries = {at.read(species_name, key): at.read(kind, value[key]) for key, at in places.items()}
        sound(*entries, *entries.values())
        return entries

    return read


def choice(*choices: str) -> Callable[[Any, Scope], str]:
    def read(value: Any, scope: Scope) -> str:
        word = re.sub(r"[\s_]", "-", plain_signs(str(value)).strip().casefold())
        if word not in choices:
            meant = nearest(word, choices)
            hint = f"; did you mean {meant!r}?" if meant else ""
            raise InputError(f"expected {' or '.join(map(repr, choices))}, got {reprlib.repr(value)}{hint}")
        return word

    return read


def number(value: Any, scope: Scope) -> float:
    return scope.parameters.number(value)


def whole(value: Any, scope: Scope) -> int:
    return scope.parameters.whole(value)


def switch(value: Any, scope: Scope) -> bool:
    if (word := str(value).strip().casefold()) not in ("true", "false"):
        raise InputError(f"expected true or false, got {reprlib.repr(value)}")
    return word == "true"


def name(value: Any, scope: Scope) -> str:
    """A name of the user's choice."""
    if not isinstance(value, str) or not value.strip():
        raise InputError(f"expected a name in quotes, got {reprlib.repr(value)}")
    if len(value) > limits.NAME_LENGTH or any(category(sign) in _BREAKING for sign in value):
        raise InputError(f"a name has at most {limits.NAME_LENGTH} characters, all of them printable")
    return value


def species_name(value: Any, scope: Scope) -> str:
    if name(value, scope) in scope.species:
        return str(value)
    if not scope.species:
        raise Reported
    alike = [known for known in scope.species if known.casefold() == value.strip().casefold()]
    if len(alike) != 1:
        raise InputError(f"there is no species {value!r}; {suggestion(value, scope.species)}")
    return alike[0]


class _FileSection(Section):
    file: str
    interpolation: Annotated[str, read_as(choice(*INTERPOLATIONS))] = INTERPOLATIONS[0]


def function_of(variables: Callable[[tuple[str, ...]], Iterable[str]]) -> Callable[[Any, Scope], Any]:
    """A number, a formula of `variables(axes)`, or { file = ... }."""

    def read(value: Any, scope: Scope) -> Any:
        if isinstance(value, dict):
            section = _FileSection.read(value, scope)
            sound(section.file, section.interpolation)
            return scope.tables.get(section.file, section.interpolation)
        if not isinstance(value, str):
            return number(value, scope)
        if value.strip().lower().endswith((".csv", ".tsv", ".txt", ".dat")):
            raise InputError(f"expected a formula; a table is given as {{ file = {value.strip()!r} }}")
        scope.parameters.require(value)
        return Formula(value, scope.parameters.known, [*variables(scope.variables), *OPERATORS])

    return read


of_space = function_of(lambda axes: axes)
of_time = function_of(lambda axes: ("t",))
of_space_and_time = function_of(lambda axes: (*axes, "t"))
of_two_particles = function_of(lambda axes: ("r", *(x + k for k in "12" for x in axes if x != "r"), "t"))


def of_wavenumbers(value: Any, scope: Scope) -> Any:
    """Each wavenumber gives way to a parameter of its name, unless that would leave the formula none."""
    names = ["k", *(f"k{x}" for x in scope.axes), "t"]
    free = [name for name in names if name == "t" or name not in scope.parameters.values]
    return function_of(lambda axes: free if names_in(value) & {*free} - {"t"} else names)(value, scope)


Number = Annotated[float, read_as(number)]
Whole = Annotated[int, read_as(whole)]
Switch = Annotated[bool, read_as(switch)]
