"""A normalised state with one component for each axis of its core, so that spins can be told apart."""

from __future__ import annotations

from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from hamiltonians.errors import InputError
from mctdh_sym.fock import FockSpace
from mctdh_sym.fock.cuts import occupied_space
from mctdh_sym.processes import ALONE
from mctdh_sym.state import State, natural_basis

_SPINS = ("up", "down")
_LARGEST_HULL = 10**8  # configurations; a few copies of that fill the memory of a laptop


def projections(count: int) -> list[str]:
    """The names of the m of a spinor with so many entries, from the highest: "+1", "0", "-1" or "+1/2"."""
    return ["+" * (twice > 0) + str(Fraction(twice, 2)) for twice in range(count - 1, -count, -2)]


@dataclass(frozen=True, eq=False)
class Components:
    """A component is one spin of a species with counts (up, down), or any other species as a whole.

    Attributes:
        state: the state as it was given.
        space: has one sector for each component. It leaves out the empty tail of a condensate's core, which
            is most of it, but has room for a one-body operator to move one more boson out.
        core: of norm 1.
        owners: the index of the species of each component.
    """

    state: State
    space: FockSpace
    core: np.ndarray
    owners: tuple[int, ...]

    @classmethod
    def of(cls, state: State) -> Components:
        if not isinstance(state, State):
            kind = type(state).__name__
            raise InputError(f"expected a State, such as result.state; got a {kind}", "state")
        if not state.weight > 0:
            raise InputError("its norm is 0: nothing is left to analyse", "state")
        opened = state.on(ALONE).opened()
        members = [
            (s, replace(one, counts=(n,))) for s, one in enumerate(opened.space.sectors) for n in one.counts
        ]
        held = opened.space.of_sectors([sector for _, sector in members])
        space = occupied_space(held, opened.amplitudes)
        core = held.embed(opened.amplitudes, space) / np.sqrt(state.weight)
        return cls(state, space, core, tuple(s for s, _ in members))

    def along_axes(self) -> Components:
        """With an axis of the core for each component, which a joint cut does not have."""
        if (hull := self.space.hull) is self.space:
            return self
        if hull.size > _LARGEST_HULL:
            raise InputError(
                f"this needs every product of the species' configurations, {hull.size:.2g} of them, and the"
                f" limit is {_LARGEST_HULL:.0e}; a larger tolerance gives fewer",
                "state",
            )
        return replace(self, space=hull, core=self.space.embed(self.core, hull))

    def of_species(self, s: int) -> tuple[int, ...]:
        """The components of species number `s`."""
        return tuple(c for c, owner in enumerate(self.owners) if owner == s)

    def one(self, species: str | None) -> tuple[int, ...]:
        """The components of a species: "name", "name:up", "name:down", or None for the only one."""
        names = [kind.name for kind in self.state.species]
        name, _, spin = str(species).rpartition(":")
        if species in names or name not in names:
            return self.of_species(self.state.index(species))
        components = self.of_species(names.index(name))
        if self.state.species[names.index(name)].spin:
            raise InputError(f"this is about whole spinors, so it takes {name!r} and no single m", "species")
        if len(components) == 1:
            raise InputError(f"{name!r} has no spin", "species")
        if spin not in _SPINS:
            raise InputError(f"expected the spin 'up' or 'down', got {spin!r}", "species")
        component = components[_SPINS.index(spin)]
        if not self.count(component):
            raise InputError(f"{name!r} has no particle with spin {spin}", "species")
        return (component,)

    def some(self, species: str | None) -> tuple[int, ...]:
        """As `one`, but None stands for all particles."""
        return tuple(range(len(self.owners))) if species is None else self.one(species)

    def selected(self, species: str | None, every: bool = False) -> tuple[tuple[int, ...], np.ndarray]:
        """As `one`, or with `every` as `some`, but "name:m" is one m of a spinor too.

        Also returns the projector on that m, which is just 1 if there is none, for `projected`.
        """
        name, _, m = str(species).rpartition(":")
        spins = {kind.name: kind.spin for kind in self.state.species}
        if species in spins or not spins.get(name):
            return self.some(species) if every else self.one(species), np.ones(1)
        names = projections(round(2 * spins[name]) + 1)
        mask = np.array([m.removeprefix("+") == each.removeprefix("+") for each in names], float)
        if not mask.any():
            raise InputError(f"expected m to be one of {', '.join(names)}, got {m!r}", "species")
        return self.one(name), mask

    def seen(self, species: str | None) -> tuple[tuple[int, ...], np.ndarray]:
        """The components that are `selected`, and their orbitals without the other m."""
        chosen, mask = self.selected(species)
        return chosen, projected(self.orbitals(chosen[0]), mask)

    def count(self, *components: int) -> int:
        """The number of particles in these components."""
        return sum(self.space.sectors[c].counts[0] for c in components)

    def orbitals(self, component: int) -> np.ndarray:
        return self.state.orbitals[self.owners[component]]

    def rho1(self, components: tuple[int, ...]) -> np.ndarray:
        """<a+_i a_j>, summed over components of one species."""
        densities = self.space.one_body_densities(self.core)
        return np.sum([densities[c] for c in components], axis=0)

    def natural(self, components: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
        """The descending occupations and the natural orbitals of components of one species."""
        return natural_basis(self.orbitals(components[0]), self.rho1(components), self.state.counted)

    def rho2(self, first: tuple[int, ...], second: tuple[int, ...]) -> np.ndarray:
        """<a+_i a+_k a_l a_j>, with i, j summed over the components `first` and k, l over `second`."""
        pairs = [(a, b) for a in first for b in second]
        blocks = self.space.densities(self.core, {(min(pair), max(pair)) for pair in pairs})[1]
        return np.sum([blocks[a, b] if a <= b else blocks[b, a].transpose(2, 3, 0, 1) for a, b in pairs], 0)


def projected(rows: np.ndarray, mask: np.ndarray) -> np.ndarray:
    """Spinors with each entry times that of the mask."""
    if len(mask) == 1:
        return rows
    return (mask[:, None] * rows.reshape(len(rows), len(mask), -1)).reshape(rows.shape)
