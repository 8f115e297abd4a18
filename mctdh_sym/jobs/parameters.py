"""Named numbers, which may be formulas of each other."""

from __future__ import annotations

import re
import reprlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from graphlib import CycleError, TopologicalSorter
from numbers import Real
from typing import Any

from hamiltonians.errors import InputError, real_number, suggestion
from hamiltonians.formulas.formula import number
from hamiltonians.units import Units
from mctdh_sym.jobs import limits
from mctdh_sym.jobs.faults import OVERRIDES, Faults, Place, Reported

# A superscript is an exponent and a Greek pi is the constant, although both count as letters.
_NOT_LETTERS = re.compile("[\u00b2\u00b3\u00b9\u2070-\u207f\u03c0]")
_NAME = re.compile(r"(?<![\w.])[^\W\d]\w*+(?!\s*\()")
_RESERVED = ("pi", "and", "or", "not")
_ATOMIC = re.compile(r"\b(nm_to_frequency|fs_to_time|intensity_to_field)\s*\(", re.IGNORECASE)


def names_in(value: Any) -> set[str]:
    """The names, but for those of functions, in a formula or in the formulas of an array or a table."""
    if isinstance(value, str):
        return set(_NAME.findall(_NOT_LETTERS.sub(" ", value)))
    entries = value.values() if isinstance(value, dict) else value if isinstance(value, list) else ()
    return {name for entry in entries for name in names_in(entry)}


@dataclass(frozen=True)
class Definition:
    """How a parameter gets its value. In `value`, its own name stands for `before`.

    Attributes:
        origins: the overridden parameters from which `before` came.
    """

    value: Any
    place: Place
    before: float | None = None
    origins: frozenset[str] = frozenset()

    def needs(self, name: str) -> set[str]:
        return names_in(self.value) - (set() if self.before is None else {name})


@dataclass(frozen=True)
class Parameters:
    """The definitions that hold at one point of a job. A faulty one has no entry in `values`."""

    definitions: Mapping[str, Definition] = field(default_factory=dict)
    values: dict[str, float] = field(default_factory=dict)
    units: Units | None = None

    @property
    def known(self) -> dict[str, float]:
        """The values, and the constants of the units, each of which gives way to a parameter."""
        return self.units.constants | self.values if self.units else self.values

    @classmethod
    def read(cls, table: Mapping[str, Any], faults: Faults, units: Units | None = None) -> Parameters:
        """Those of the [parameters] table."""
        if len(table) > limits.PARAMETERS:
            faults.add(("parameters",), f"has {len(table)} entries; the limit is {limits.PARAMETERS}")
            faults.raise_any()
        for name in table:
            if names_in(name) != {name} or name.lower() in _RESERVED:
                reason = "use letters, digits and _, start with a letter, and avoid pi, and, or, not"
                faults.add(("parameters", name), f"a formula cannot refer to this name: {reason}")
        return _evaluate(
            {name: Definition(v, ("parameters", name)) for name, v in table.items()}, faults, units
        )

    def changed(self, changes: Mapping[str, Any], place: Place, faults: Faults) -> Parameters:
        """With some definitions replaced, and all that depend on them evaluated again."""
        definitions = dict(self.definitions)
        for name, value in changes.items():
            if name not in definitions:
                hint = suggestion(str(name), definitions) if definitions else "the job has no [parameters]"
                faults.add((*place, str(name)), f"is not a parameter; {hint}")
            elif name in self.values or name not in names_in(value):
                origins = self.overrides_behind(names_in(value) & {name})
                definitions[name] = Definition(value, (*place, name), self.values.get(name), origins)
        return _evaluate(definitions, faults, self.units) if changes else self

    def require(self, formula: str) -> None:
        """Raise `Reported` if the formula uses a faulty parameter."""
        if any(name in self.definitions and name not in self.values for name in names_in(formula)):
            raise Reported
        if self.units and (found := _ATOMIC.search(formula)):
            raise InputError(
                f"{found[1]} gives atomic units; with [units], write 10*fs or 2*pi*light_speed/(800*nm)"
            )

    def number(self, value: Any) -> float:
        """The value of a number, or of a formula of the parameters."""
        if isinstance(value, str):
            self.require(value)
            return number(value, self.known)
        if isinstance(value, bool) or not isinstance(value, Real):
            raise InputError(f"expected a number or a formula in quotes, got {reprlib.repr(value)}")
        return real_number(value, "")

    def whole(self, value: Any) -> int:
        """The same for a count. Round-off is forgiven, as in "0.1*30"."""
        if isinstance(value, int) and not isinstance(value, bool) and abs(value) < 2**63:
            return value
        result = self.number(value)
        if abs(result - round(result)) > 1e-12 * abs(result):
            raise InputError(f"expected a whole number, got {result:.15g}")
        return round(result)

    def behind(self, names: set[str]) -> set[str]:
        """The parameters on whose values those of these names depend."""
        found: set[str] = set()
        while names := (names & self.definitions.keys()) - found:
            found |= names
            names = {need for name in names for need in self.definitions[name].needs(name)}
        return found

    def overrides_behind(self, names: set[str]) -> frozenset[str]:
        """Those of `behind` that are overridden."""
        found = self.behind(names)
        overridden = {name for name in found if self.definitions[name].place[0] == OVERRIDES}
        return frozenset(overridden).union(*(self.definitions[name].origins for name in found))


def _evaluate(definitions: dict[str, Definition], faults: Faults, units: Units | None) -> Parameters:
    needs = {name: entry.needs(name) & definitions.keys() for name, entry in definitions.items()}
    while True:
        try:
            order = list(TopologicalSorter(needs).static_order())
            break
        except CycleError as error:
            circle = error.args[1][::-1]
            faults.add(definitions[circle[0]].place, f"is defined in a circle: {' needs '.join(circle)}")
            needs[circle[0]] = set()
    values: dict[str, float] = {}
    for name in order:
        entry = definitions[name]
        with faults.at(*entry.place):
            known = values if entry.before is None else values | {name: entry.before}
            values[name] = Parameters(definitions, known, units).number(entry.value)
    return Parameters(definitions, {name: values[name] for name in definitions if name in values}, units)
