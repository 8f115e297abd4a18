"""The system as a whole."""

import copy
import dataclasses
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement, zip_longest

import numpy as np

from hamiltonians.bases import Domain, bases_of, basis_of
from hamiltonians.cavity import Cavity, CavityMode
from hamiltonians.drives.field import Field, Laser
from hamiltonians.errors import InputError, real_number, suggestion
from hamiltonians.functions import holds_callable, label
from hamiltonians.grids.grid import Grid
from hamiltonians.interactions import Contact, Dipolar, Interaction, Pair, PairFourier
from hamiltonians.interfaces.basis import Basis, Coupling
from hamiltonians.interfaces.one_body import OneBody
from hamiltonians.interfaces.pairs import PairOperator
from hamiltonians.species import Species

_EAGER_POINTS = 2**16  # on a larger grid nothing is allocated until a solver has checked the memory
REBOUND = (
    "a callable has changed its values since they were last read, and the present ones are used; if it was"
    " made in a loop, bind the loop's variable, as in lambda x, w=w: ..."
)


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Hamiltonian:
    """H = sum_i h(i) + sum_{i<j} W(x_i, x_j, t), with hbar = 1 unless the grid has `Units`.

    h = (p - qA(t))^2 / 2m + V(x, t) - i absorber(x) - rotation L_z; the length gauge has -qE(t).x for A.

    Args:
        grid: where all species live: a `Grid`, or a basis of another kind, such as a `Molecule`.
        parts: one or more species, any number of interactions, at most one field and one cavity.
        rotation: the angular velocity of the frame about the z axis, through x = y = 0.

    Example:
        >>> import hamiltonians as hm, mctdh_sym as ms
        >>> gas = hm.Bosons(2, potential="x^2/2")
        >>> trap = hm.Hamiltonian(hm.Grid(x=hm.Axis(64, -8, 8)), gas, hm.Pair("0.75*r^2"))
        >>> round(ms.relax(trap, orbitals=8).energy, 6)  # (1 + 2) / 2, from the two normal modes
        1.5
    """

    grid: Domain
    species: tuple[Species, ...]
    interactions: tuple[Interaction, ...]
    field: Field | None
    cavity: Cavity | None
    rotation: float

    def __init__(
        self, grid: Domain, *parts: Species | Interaction | Field | Cavity, rotation: float = 0.0
    ) -> None:
        basis = basis_of(grid)
        for part in parts:
            if not isinstance(part, Species | Interaction | Field | Cavity):
                raise InputError(
                    f"expected species, interactions, a Field or a Cavity, got {type(part).__name__}", "parts"
                )
        fields = [part for part in parts if isinstance(part, Field)]
        if len(fields) > 1:
            raise InputError("there can be only one; write the sum of two pulses as one function", "field")
        cavities = [part for part in parts if isinstance(part, Cavity)]
        if cavities and (len(cavities) > 1 or not isinstance(grid, Grid)):
            raise InputError("there can be only one, and only on a grid", "cavity")
        vars(self).update(
            grid=grid,
            cavity=cavities[0] if cavities else None,
            species=_named([part for part in parts if isinstance(part, Species)]),
            interactions=tuple(part for part in parts if isinstance(part, Interaction)),
            field=basis.coupled(fields[0]) if fields else None,
            rotation=real_number(rotation, "rotation"),
        )
        vars(self)["grid"] = basis.fitted(self.species)
        basis.check(self.species, self._couplings, self.rotation)
        _ = self.bases, self._laser
        if basis.size <= _EAGER_POINTS:
            _ = self.one_body, self.pairs, self.mode

    def __getstate__(self) -> dict:
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}

    def _reread_callables(self) -> None:
        """Forget what callables gave, since a variable that they read may have changed. Each verb starts so.

        One that draws random numbers, as for disorder, keeps its first values.
        """
        if not holds_callable((self.species, self.interactions, self.field, self.cavity)):
            return
        fresh = copy.copy(self)
        if not holds_callable(self.interactions) and "pairs" in vars(self):
            vars(fresh)["pairs"] = self.pairs
        rebound = "one_body" in vars(self) and not self._starts_like(fresh)
        if rebound and not fresh._starts_like(copy.copy(self)):
            return
        for name in vars(self).keys() - vars(fresh).keys():
            del vars(self)[name]
        vars(self).update(vars(fresh), _rebound=rebound)

    def _starts_like(self, other: "Hamiltonian") -> bool:
        """Whether the potentials, absorbers and interactions are the same at t = 0."""
        rows = [np.random.default_rng(0).random((1, basis.size)) for basis in self.bases]

        def values(h: Hamiltonian) -> list:
            parts = zip(h.one_body, rows, strict=True)
            found = [array for part, row in parts for array in (part.apply(row, 0.0), part.absorb(row))]
            return found + [
                w.fields(w.densities(rows[u], rows[u], 1)[0].real, 0.0) for (_, u), w in h.pairs.items()
            ]

        return all(np.array_equal(*both) for both in zip_longest(values(self), values(other)))

    @cached_property
    def basis(self) -> Basis:
        """For the solvers: the functions that `grid` stands for."""
        return basis_of(self.grid)

    @cached_property
    def bases(self) -> tuple[Basis, ...]:
        """For the solvers: that of each species, which is `basis` times its spin."""
        return bases_of(self.basis, self.species)

    @cached_property
    def _couplings(self) -> list[Coupling]:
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
            s, t = names.index(first), names.index(second)
            spins = self.species[s].spin, self.species[t].spin
            found.append(Coupling(interaction, (s, t), _key(number, interaction), spins))
        return found

    @cached_property
    def _laser(self) -> Laser | None:
        axes = dict(zip(self.basis.names, self.basis.periodic, strict=True))
        return None if self.field is None else Laser(self.field, axes)

    @cached_property
    def one_body(self) -> tuple[OneBody, ...]:
        """For the solvers: the one-body operator of each species."""
        return tuple(self.basis.one_body(species, self._laser, self.rotation) for species in self.species)

    @cached_property
    def pairs(self) -> dict[tuple[int, int], PairOperator]:
        """For the solvers: the interaction of species s <= t, where there is one."""
        found = {
            (s, t): self.basis.pair_operator([one for one in self._couplings if {*one.between} == {s, t}])
            for s, t in combinations_with_replacement(range(len(self.species)), 2)
        }
        return {pair: operator for pair, operator in found.items() if operator is not None}

    @cached_property
    def mode(self) -> CavityMode | None:
        """For the solvers: the cavity."""
        return CavityMode(self.cavity, self.grid) if self.cavity and isinstance(self.grid, Grid) else None

    def in_cavity_field(self, field: complex) -> "Hamiltonian":
        """For the solvers: the system with the potential of a fixed field in place of the cavity."""
        assert self.mode is not None
        species = [
            dataclasses.replace(s, potential=self.mode.added_to(s.potential, field)) for s in self.species
        ]
        fixed = copy.copy(self)
        vars(fixed).update(species=tuple(species), cavity=None, pairs=self.pairs, warnings=self.warnings)
        return fixed

    def _forms(self, coupling: Coupling) -> list[str]:
        """How an interaction is applied; empty if it is zero."""
        operator = self.pairs.get((min(coupling.between), max(coupling.between)))
        return operator.forms(coupling.key) if operator else []

    @cached_property
    def is_constant(self) -> bool:
        """Whether nothing depends on time."""
        if self.mode and self.mode.watched:
            return False
        return all(h.is_constant for h in self.one_body) and all(w.is_constant for w in self.pairs.values())

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        """What is allowed, but may not be meant."""
        found = [warning for h in self.one_body for warning in h.warnings]
        found += [warning for operator in self.pairs.values() for warning in operator.warnings]
        found += [REBOUND] if vars(self).get("_rebound") else []
        found += self.mode.warnings if self.mode else ()
        found += self._laser.warnings if self._laser else ()
        for coupling in self._couplings:
            first, second = (self.species[s] for s in coupling.between)
            polarised = first is second and first.sign < 0 and max(first.counts) == first.particles > 1
            if (
                isinstance(coupling.interaction, Contact)
                and polarised
                and not first.spin
                and self._forms(coupling)
            ):
                found.append(f"{coupling.key}: has no effect, as fermions of one spin never meet")
        return tuple(dict.fromkeys(found))

    def describe(self) -> str:
        """The Hamiltonian as it was understood, and how each interaction is applied."""
        lines = [self.basis.describe(), *map(_species_text, self.species)]
        for coupling in self._couplings:
            first, second = (self.species[s].name for s in coupling.between)
            lines.append(f"{first} with {second}: {_interaction_text(coupling.interaction)}")
            if not isinstance(coupling.interaction, Contact):
                lines += [f"  applied as {form}" for form in self._forms(coupling)]
        if self.field is not None:
            lines.append(_field_text(self.field))
        if cavity := self.cavity:
            lines.append(f"cavity: detuning {cavity.detuning:g}, decay {cavity.decay:g}")
            lines += [f"  shift {label(cavity.shift)}", f"  pump {label(cavity.pump)}"]
        if self.rotation:
            lines.append(f"frame rotating at {self.rotation:g} about z")
        return "\n".join(lines)

    def __repr__(self) -> str:
        species = ", ".join(f"{s.particles} {s.name}" for s in self.species)
        return f"<Hamiltonian of {species} on {self.basis.size} {self.basis.noun}>"


def _key(number: int, interaction: Interaction | None = None) -> str:
    """As in a job file, counting from 1."""
    return f"interaction[{number + 1}]" + ("" if interaction is None else f".{interaction.key}")


def _species_text(species: Species) -> str:
    count = " up and ".join(map(str, species.counts)) + " down" * (len(species.counts) == 2)
    kind = ("boson" if species.sign > 0 else "fermion") + "s" * (count != "1")
    text = f"{species.name}: {count} {kind}, mass {species.mass:g}, charge {species.charge:g}"
    text += f", spin {species.spin:g}" * bool(species.spin)
    text += f", {species.closed} closed orbital(s), {species.frozen} of them frozen" * bool(species.closed)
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
    if isinstance(interaction, Dipolar):
        along = ", ".join(f"{component:.6g}" for component in interaction.direction)
        return f"dipoles along ({along}), of strength {label(interaction.strength)}"
    if isinstance(interaction, PairFourier):
        return f"in momentum space, {label(interaction.function)}"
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
