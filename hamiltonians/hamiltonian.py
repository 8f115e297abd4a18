"""The system as a whole."""

import copy
import dataclasses
from dataclasses import dataclass
from functools import cached_property
from itertools import zip_longest

import numpy as np

from hamiltonians.bases.grid import Axis, Grid
from hamiltonians.drives.field import Field, Laser
from hamiltonians.errors import InputError, real_number, suggestion
from hamiltonians.functions import holds_callable, label
from hamiltonians.interactions import Contact, Interaction, Pair
from hamiltonians.one_body.operator import OneBody
from hamiltonians.pairs.operator import PairOperator, Term, terms_of
from hamiltonians.species import Species

_EAGER_POINTS = 2**16  # on a larger grid nothing is allocated until a solver has checked the memory
REBOUND = (
    "a callable has changed its values since they were last read, and the present ones are used; if it was"
    " made in a loop, bind the loop's variable, as in lambda x, w=w: ..."
)


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Hamiltonian:
    """H = sum_i h(i) + sum_{i<j} W(x_i, x_j, t), with hbar = 1.

    h = (p - qA(t))^2 / 2m + V(x, t) - i absorber(x) - rotation L_z; the length gauge has -qE(t).x for A.

    Args:
        grid: where all species live.
        parts: one or more species, any number of interactions, and at most one field, in any order.
        rotation: the angular velocity of the frame about the z axis, through x = y = 0.
    """

    grid: Grid
    species: tuple[Species, ...]
    interactions: tuple[Interaction, ...]
    field: Field | None
    rotation: float

    def __init__(self, grid: Grid, *parts: Species | Interaction | Field, rotation: float = 0.0) -> None:
        if not isinstance(grid, Grid):
            raise InputError(f"expected a Grid as the first argument, got {type(grid).__name__}", "grid")
        for part in parts:
            if not isinstance(part, Species | Interaction | Field):
                raise InputError(
                    f"expected species, interactions or a Field, got {type(part).__name__}", "parts"
                )
        fields = [part for part in parts if isinstance(part, Field)]
        if len(fields) > 1:
            raise InputError("there can be only one; write the sum of two pulses as one function", "field")
        vars(self).update(
            grid=grid,
            species=_named([part for part in parts if isinstance(part, Species)]),
            interactions=tuple(part for part in parts if isinstance(part, Interaction)),
            field=fields[0] if fields else None,
            rotation=real_number(rotation, "rotation"),
        )
        if self.rotation and (grid.ndim < 2 or any(axis.periodic for axis in grid.axes[:2])):
            raise InputError("a rotating frame needs axes x and y that are not periodic", "rotation")
        _ = self._between, self._laser
        if grid.size <= _EAGER_POINTS:
            _ = self.one_body, self.pairs

    def __getstate__(self) -> dict:
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}

    def _reread_callables(self) -> None:
        """Forget what callables gave, since a variable that they read may have changed. Each verb starts so.

        One that draws random numbers, as for disorder, keeps its first values.
        """
        if not holds_callable((self.species, self.interactions, self.field)):
            return
        fresh = copy.copy(self)
        if not holds_callable(self.interactions) and "_terms" in vars(self):
            vars(fresh)["_terms"] = self._terms
        rebound = "one_body" in vars(self) and not self._starts_like(fresh)
        if rebound and not fresh._starts_like(copy.copy(self)):
            return
        for name in vars(self).keys() - vars(fresh).keys():
            del vars(self)[name]
        vars(self).update(vars(fresh), _rebound=rebound)

    def _starts_like(self, other: "Hamiltonian") -> bool:
        """Whether the potentials, absorbers and interactions are the same at t = 0."""
        density = np.random.default_rng(0).random((1, self.grid.size))

        def values(h: Hamiltonian) -> list:
            found = [array for part in h.one_body for array in (part.potential(0.0), part.absorber)]
            return found + [operator.fields(density, 0.0) for operator in h.pairs.values()]

        return all(np.array_equal(*both) for both in zip_longest(values(self), values(other)))

    @cached_property
    def _between(self) -> list[tuple[int, int]]:
        """The species of particles 1 and 2 in each interaction."""
        names, found = [str(species.name) for species in self.species], []
        for number, interaction in enumerate(self.interactions):
            key = f"{_key(number)}.between"
            if interaction.between is None and len(names) > 1:
                raise InputError(
                    f"with several species, name the two that interact, from {', '.join(names)}", key
                )
            first, second = interaction.between or (names[0], names[0])
            for name in (first, second):
                if name not in names:
                    raise InputError(f"unknown species '{name}'; {suggestion(name, names)}", key)
            found.append((names.index(first), names.index(second)))
        return found

    @cached_property
    def _laser(self) -> Laser | None:
        return None if self.field is None else Laser(self.field, self.grid)

    @cached_property
    def _terms(self) -> list[list[Term]]:
        return [
            terms_of(self.grid, interaction, s == t, s > t, _key(number, interaction))
            for number, (interaction, (s, t)) in enumerate(zip(self.interactions, self._between, strict=True))
        ]

    @cached_property
    def one_body(self) -> tuple[OneBody, ...]:
        """For the solvers: the one-body operator of each species."""
        return tuple(OneBody(self.grid, species, self._laser, self.rotation) for species in self.species)

    @cached_property
    def pairs(self) -> dict[tuple[int, int], PairOperator]:
        """For the solvers: the interaction of species s <= t, where there is one."""
        gathered: dict[tuple[int, int], list[Term]] = {}
        for between, terms in zip(self._between, self._terms, strict=True):
            gathered.setdefault((min(between), max(between)), []).extend(terms)
        return {pair: PairOperator(self.grid, terms) for pair, terms in sorted(gathered.items()) if terms}

    @cached_property
    def is_constant(self) -> bool:
        """Whether nothing depends on time."""
        steady = all(h.kinetic_is_constant and h.potential_is_constant for h in self.one_body)
        return steady and all(operator.is_constant for operator in self.pairs.values())

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        """What is allowed, but may not be meant."""
        found = [warning for h in self.one_body for warning in h.warnings]
        found += [warning for terms in self._terms for term in terms for warning in term.warnings]
        found += [REBOUND] if vars(self).get("_rebound") else []
        found += self._laser.warnings if self._laser else ()
        for number, (interaction, (s, t)) in enumerate(zip(self.interactions, self._between, strict=True)):
            species = self.species[s]
            polarised = species.sign < 0 and max(species.counts) == species.particles > 1
            if isinstance(interaction, Contact) and s == t and polarised and self._terms[number]:
                found.append(
                    f"{_key(number, interaction)}: has no effect, as fermions of one spin never meet"
                )
        return tuple(dict.fromkeys(found))

    def describe(self) -> str:
        """The Hamiltonian as it was understood, and how each interaction is applied."""
        lines = [_axis_text(name, axis) for name, axis in zip(self.grid.names, self.grid.axes, strict=True)]
        lines += map(_species_text, self.species)
        for interaction, (s, t), terms in zip(self.interactions, self._between, self._terms, strict=True):
            lines.append(
                f"{self.species[s].name} with {self.species[t].name}: {_interaction_text(interaction)}"
            )
            if not isinstance(interaction, Contact):
                lines += [f"  applied as {term.describe()}" for term in terms]
        if self.field is not None:
            lines.append(_field_text(self.field))
        if self.rotation:
            lines.append(f"frame rotating at {self.rotation:g} about z")
        return "\n".join(lines)

    def __repr__(self) -> str:
        species = ", ".join(f"{s.particles} {s.name}" for s in self.species)
        return f"<Hamiltonian of {species} on {' x '.join(map(str, self.grid.shape))} points>"


def _key(number: int, interaction: Interaction | None = None) -> str:
    """As in a job file, counting from 1."""
    return f"interaction[{number + 1}]" + (
        "" if interaction is None else f".{type(interaction).__name__.lower()}"
    )


def _axis_text(name: str, axis: Axis) -> str:
    kind = "periodic" if axis.periodic else "open"
    return (
        f"{name}: {axis.points} points from {axis.min:g} to {axis.max:g}, spacing {axis.spacing:.4g}, {kind}"
    )


def _species_text(species: Species) -> str:
    count = " up and ".join(map(str, species.counts)) + " down" * (len(species.counts) == 2)
    kind = ("boson" if species.sign > 0 else "fermion") + "s" * (count != "1")
    text = f"{species.name}: {count} {kind}, mass {species.mass:g}, charge {species.charge:g}"
    text += f"\n  potential {label(species.potential)}"
    return text if species.absorber is None else f"{text}\n  absorber {label(species.absorber)}"


def _field_text(field: Field) -> str:
    symbol, given = ("A", field.vector_potential) if field.electric is None else ("E", field.electric)
    function = f"({', '.join(map(label, given))})" if isinstance(given, tuple) else label(given)
    text = f"field in the {field.gauge} gauge: {symbol}(t) = {function}"
    if isinstance(field.polarization, tuple):
        return f"{text}, along ({', '.join(f'{component:.6g}' for component in field.polarization)})"
    return text if field.polarization is None else f"{text}, along {field.polarization}"


def _interaction_text(interaction: Interaction) -> str:
    if isinstance(interaction, Contact):
        return f"contact of strength {label(interaction.strength)}"
    if isinstance(interaction, Pair):
        return label(interaction.function)
    return " + ".join(f"[{label(f)}]_1 [{label(g)}]_2" for f, g in interaction.terms)


def _named(species: list[Species]) -> tuple[Species, ...]:
    if not species:
        raise InputError("a Hamiltonian needs at least one, such as Bosons(10)", "species")
    given = [s.name for s in species if s.name is not None]
    for name in given:
        if given.count(name) > 1:
            raise InputError(f"two species are named '{name}'", "species")
    named = []
    for s in species:
        if s.name is None:
            name = kind = "bosons" if s.sign > 0 else "fermions"
            clash, number = sum(o.name is None and o.sign == s.sign for o in species) > 1, 0
            while name in given or (clash and name == kind):
                number += 1
                name = f"{kind}{number}"
            given.append(name)
            s = dataclasses.replace(s, name=name)
        named.append(s)
    return tuple(named)
