"""A grid as a basis: one function for each point."""

import copy
import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any, Self

import numpy as np

from hamiltonians.drives.field import Laser
from hamiltonians.errors import InputError, blame
from hamiltonians.formulas.expression import substitute
from hamiltonians.formulas.vocabulary import OPERATORS
from hamiltonians.functions import Function
from hamiltonians.grids import transfer
from hamiltonians.grids.aliasing import aliasing_warnings, factor_of
from hamiltonians.grids.axes.kinds import axis_of
from hamiltonians.grids.driven import Driven
from hamiltonians.grids.grid import Grid, flat
from hamiltonians.grids.one_body import GridOneBody
from hamiltonians.grids.pairs.operator import GridPairs
from hamiltonians.grids.scaling import over_hbar, unit_warnings
from hamiltonians.grids.spinors.algebra import has_operators
from hamiltonians.grids.spinors.one_body import SpinorOneBody, split_potential
from hamiltonians.grids.spinors.pairs import SpinorPairs, has_spins, without_spins
from hamiltonians.grids.spinors.polynomial import Polynomial, operator_tree, polynomial_of
from hamiltonians.grids.trials import modulated, smooth_noise
from hamiltonians.grids.watch import GridWatch
from hamiltonians.grids.wells import gaussians
from hamiltonians.interfaces.basis import Basis, Coupling, Occupied, Operator, Watch
from hamiltonians.interfaces.one_body import OneBody, orbital_density
from hamiltonians.interfaces.pairs import PairOperator
from hamiltonians.species import Species
from hamiltonians.units import Units


class GridBasis(Basis):
    """A coefficient is the value at a point times sqrt(cell volume); the points are in C order."""

    kind = "grid"
    noun = "grid points"
    domain: Grid
    spin: float | None = None  # None where spin operators have no meaning

    def __init__(self, grid: Grid) -> None:
        self.domain, self.size, self.names = grid, grid.size, grid.names
        self.units, self.hbar = grid.units, grid.hbar
        self.periodic = tuple(axis.periodic for axis in grid.axes)
        self.lengths, self._shift = tuple(axis.length for axis in grid.axes), np.zeros(grid.ndim)

    def describe(self) -> str:
        lines = [
            f"{name}: {axis.describe()}" for name, axis in zip(self.names, self.domain.axes, strict=True)
        ]
        return "\n".join([self.units.describe(), *lines] if self.units else lines)

    def stored(self) -> dict[str, Any]:
        axes = {name: axis.stored() for name, axis in zip(self.names, self.domain.axes, strict=True)}
        return axes | {"units": asdict(self.units)} if self.units else axes

    @classmethod
    def restored(cls, stored: Mapping[str, Any]) -> Self:
        axes = [axis_of(**stored[name]) for name in "xyz" if name in stored]
        return cls(Grid(*axes, units=Units(**stored["units"]) if "units" in stored else None))

    def check(self, species: Sequence[Species], couplings: Sequence[Coupling], rotation: float) -> None:
        if rotation and (len(self.names) < 2 or any(self.periodic[:2])):
            raise InputError("a rotating frame needs axes x and y that are not periodic", "rotation")
        if rotation and self.domain.continuous[:2] != (0, 1):
            raise InputError("a lattice has no angular momentum, so x and y must be continuous", "rotation")

    def one_body(self, species: Species, laser: Laser | None, rotation: float) -> OneBody:
        plain = not species.spin and not split_potential(self.domain, species)[1]
        kind = GridOneBody if plain else SpinorOneBody
        part = kind(self.domain, over_hbar(self.domain, species), laser, rotation)
        part.warnings = (*unit_warnings(self.domain, species), *part.warnings)
        return part

    def pair_operator(self, couplings: Sequence[Coupling]) -> PairOperator | None:
        if any(map(has_spins, couplings)):
            return SpinorPairs(self.domain, couplings)
        operator = GridPairs(self.domain, couplings)
        return operator if operator.terms else None

    def _polynomial(self, function: Function, key: str, hermitian: bool = True) -> Polynomial | None:
        """None for a plain function."""
        with blame(key):
            tree = operator_tree(self.domain, function)
        return polynomial_of(self.domain, tree, self.spin, key, hermitian) if has_operators(tree) else None

    def _times(self, values: np.ndarray, rows: np.ndarray) -> np.ndarray:
        return (values * rows.reshape(-1, len(values))).reshape(rows.shape)

    def operator(self, function: Function, key: str, hermitian: bool = True) -> Operator:
        if polynomial := self._polynomial(function, key, hermitian):
            return lambda rows, t: polynomial.apply(rows, t, self._shift)
        if not hermitian:
            return lambda rows, t: self._times(
                self.domain.evaluate(function, t, key, allow_complex=True), rows
            )
        values = Driven(self.domain, function, key)
        return lambda rows, t: self._times(values(t), rows)

    def shifted(self, shift: np.ndarray) -> Self:
        other = copy.copy(self)
        other._shift = shift
        return other

    def observable(self, function: Function, key: str, part: OneBody) -> Operator:
        if polynomial := self._polynomial(function, key):
            return lambda rows, t: polynomial.apply(rows, t, part.shift(t))
        return self.operator(function, key)

    def kicked(self, rows: np.ndarray, phase: Function, key: str) -> np.ndarray:
        if polynomial := self._polynomial(phase, key):
            return polynomial.exponential(rows + 0j, 1j, 0.0, self._shift)
        return self._times(np.exp(1j * self.domain.evaluate(phase, key=key)), rows)

    def boosted(self, rows: np.ndarray, momentum: np.ndarray) -> np.ndarray:
        phase = sum(k * x for k, x in zip(momentum, self.domain.coordinates, strict=True))
        return rows * np.exp(1j * flat(self.domain, phase))

    def orbital(self, function: Function, key: str) -> np.ndarray:
        return self.domain.evaluate(function, key=key, allow_complex=True)

    def values(self, rows: np.ndarray) -> np.ndarray:
        return rows.reshape(-1, *self.domain.shape) / math.sqrt(self.domain.cell_volume)

    def density_axes(self) -> dict[str, np.ndarray]:
        return {name: axis.coordinates for name, axis in zip(self.names, self.domain.axes, strict=True)}

    def noise(self, rows: np.ndarray, rng: np.random.Generator, real: bool) -> np.ndarray:
        return smooth_noise(self.domain, rows, rng, real)

    def trials(self, natural: np.ndarray, weights: np.ndarray, count: int) -> np.ndarray:
        envelope = natural[0] if len(natural) == 1 else np.sqrt(weights.dot(np.abs(natural) ** 2))
        return modulated(self.domain, envelope, count)

    def packets(self, site: int, sites: Sequence[int]) -> np.ndarray:
        return gaussians(self.domain, site, sites)

    def watch(
        self, one_body: Sequence[OneBody], couplings: Sequence[Coupling], start: Occupied | None
    ) -> Watch:
        one_body = [part.scalar if isinstance(part, SpinorOneBody) else part for part in one_body]
        couplings = [plain for coupling in couplings for plain in without_spins(coupling)]
        return GridWatch(self.domain, one_body, couplings, start) if self.domain.continuous else Watch()

    def unresolved(self, rows: np.ndarray | None, function: Function, key: str, phase: bool) -> list[str]:
        tree = operator_tree(self.domain, function)
        if has_operators(
            tree
        ):  # with each spin operator at 1, the fastest phases are about those of the whole
            tree = substitute(tree, {name: self.hbar if name[0] == "p" else 1.0 for name in OPERATORS})
        factor = factor_of(self.domain, tree, phase)
        return aliasing_warnings(self.domain, rows, factor, key)

    def transfer(
        self, rows: np.ndarray, rho: np.ndarray, source: Any, name: str
    ) -> tuple[np.ndarray, np.ndarray, list[str]]:
        old, new = source.domain, self.domain
        transfer.require_compatible(old, new)
        moved = transfer.moved(rows, old, new)
        warnings = transfer.edge_warnings(orbital_density(rows, rho), name, old, new)
        return moved, rows - transfer.moved(moved, new, old), warnings
