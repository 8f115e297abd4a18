"""The one-body operator of a species that has spin, or momenta in its potential."""

from dataclasses import replace
from typing import Self, cast

import numpy as np

from hamiltonians.drives.field import Laser
from hamiltonians.errors import blame
from hamiltonians.formulas.expression import ONE, Constant, Node, call, total
from hamiltonians.functions import Function
from hamiltonians.grids.grid import Grid, flat
from hamiltonians.grids.one_body import GridOneBody
from hamiltonians.grids.spinors.algebra import Word, components, has_operators, spin_matrices, words
from hamiltonians.grids.spinors.frames import DenseFrame, MixedFrame
from hamiltonians.grids.spinors.polynomial import Polynomial, operator_tree
from hamiltonians.interfaces.one_body import Frame, OneBody
from hamiltonians.species import Species

_LARGEST_DENSE = 600  # functions; up to here a matrix transforms about as fast as the short steps of FFTs
_INSTANT = 1e-6  # of the fastest period: the span of a difference quotient in time


def _is_scalar(word: Word) -> bool:
    return (
        not word.spins
        and not np.iscomplexobj(word.number)
        and not any(isinstance(f, str) for f in word.spatial)
    )


def split_potential(grid: Grid, species: Species) -> tuple[Function, list[Word]]:
    """The part of the potential that is a plain function, and the terms with operators."""
    with blame(f"species.{species.name}.potential"):
        tree = operator_tree(grid, species.potential)
        if not has_operators(tree):
            return species.potential, []
        parts = words(tree)
    plain = [call("*", Constant(w.number), cast(Node, (*w.spatial, ONE)[0])) for w in parts if _is_scalar(w)]
    return total(plain), [word for word in parts if not _is_scalar(word)]


def by_component(rows: np.ndarray, rho: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """Each component as an orbital on `size` points, with the density matrix that traces the spin out."""
    count = rows.shape[1] // size
    return (rows, rho) if count == 1 else (rows.reshape(-1, size), np.kron(rho, np.eye(count)))


class SpinorOneBody(OneBody):
    """The same `scalar` operator on each component, and an `extra` polynomial."""

    def __init__(self, grid: Grid, species: Species, laser: Laser | None, rotation: float) -> None:
        super().__init__(species, laser, grid.ndim)
        key, (plain, parts) = f"species.{species.name}.potential", split_potential(grid, species)
        self.scalar = scalar = GridOneBody(grid, replace(species, potential=plain), laser, rotation)
        self.extra = Polynomial.of(grid, parts, species.spin or None, key)
        self.extra.require_hermitian(key)
        self._size, self._count = grid.size, components(species.spin)
        self.watched, self.warnings = [*scalar.watched, *self.extra.watched], scalar.warnings
        self.absorbs, self.rotation, self.softest = scalar.absorbs, rotation, scalar.softest
        self._extra_is_real = self.extra.is_real

    def shifted(self, offset: np.ndarray) -> Self:
        other = super().shifted(offset)
        other.scalar = self.scalar.shifted(offset)
        return other

    def at_rest(self) -> Self:
        other = super().at_rest()
        other.scalar = self.scalar.at_rest()
        return other

    def is_real(self, t: float) -> bool:
        return self._extra_is_real and super().is_real(t)

    def _parts(self, orbitals: np.ndarray) -> np.ndarray:
        return orbitals.reshape(-1, self._size)

    def apply(self, orbitals: np.ndarray, t: float) -> np.ndarray:
        images = self.scalar.apply(self._parts(orbitals), t).reshape(orbitals.shape)
        return images + self.extra.apply(orbitals, t, self.shift(t)) if self.extra.terms else images

    def absorb(self, orbitals: np.ndarray) -> np.ndarray:
        return self.scalar.absorb(self._parts(orbitals)).reshape(orbitals.shape)

    def frame(self, orbitals: np.ndarray, t: float) -> Frame:
        spatial = any(term.factors for term in self.extra.terms)
        if spatial and self.kinetic_is_constant and orbitals.shape[1] <= _LARGEST_DENSE:
            return DenseFrame(self, orbitals.shape[1], t)
        return MixedFrame(self.scalar, self.extra, orbitals, t)

    def split_step(self, orbitals: np.ndarray, t0: float, t1: float, imaginary: bool = False) -> np.ndarray:
        t, factor = (0.0, (t0 - t1) / 2) if imaginary else ((t0 + t1) / 2, 0.5j * (t0 - t1))
        early, late = (0.0, 0.0) if imaginary else (t0, t1)
        rows = self.extra.exponential(orbitals, factor, t, self.shift(early))
        rows = self.scalar.split_step(self._parts(rows), t0, t1, imaginary).reshape(orbitals.shape)
        return self.extra.exponential(rows, factor, t, self.shift(late))

    def kinetic_energies(self, orbitals: np.ndarray, t: float) -> np.ndarray:
        return self.scalar.kinetic_energies(self._parts(orbitals), t).reshape(len(orbitals), -1).sum(axis=1)

    def largest(self) -> float:
        return self.scalar.largest() + self.extra.bound(0.0, self.shift(0.0))

    def _common(self, mean_field: np.ndarray) -> np.ndarray:
        return mean_field.reshape(-1, self._size).mean(axis=0)

    def precondition(
        self, rows: np.ndarray, shifts: np.ndarray, orbitals: np.ndarray, mean_field: np.ndarray
    ) -> np.ndarray:
        typical = np.vdot(orbitals, self.extra.apply(orbitals, 0.0, self.shift(0.0))).real / len(orbitals)
        parts = self._parts(orbitals) * self._count**0.5  # of norm 1 on average
        shifts = np.repeat(shifts - typical, self._count)
        return self.scalar.precondition(self._parts(rows), shifts, parts, self._common(mean_field)).reshape(
            rows.shape
        )

    def rough_levels(self, count: int, mean_field: np.ndarray) -> np.ndarray:
        rows = self.scalar.rough_levels(count, self._common(mean_field))
        spinors = np.einsum("ix,ab->iabx", rows, np.eye(self._count)).reshape(len(rows) * self._count, -1)
        return spinors if self._extra_is_real else spinors.astype(complex)

    def wells(self, flat: float) -> list[int]:
        return self.scalar.wells(flat)

    def energies(self, orbitals: np.ndarray, rho: np.ndarray, t: float) -> dict[str, float]:
        found = self.scalar.energies(*by_component(orbitals, rho, self._size), t)
        found["potential"] += np.vdot(orbitals, rho @ self.extra.apply(orbitals, t, self.shift(t))).real
        return found

    def _added_velocity(self, orbitals: np.ndarray, d: int, t: float) -> np.ndarray:
        """i [extra, x] orbitals. In a finite series of sines, [x, p] is not quite i."""
        grid, shift = self.scalar.grid, self.shift(t)
        if not grid.axes[d].standing:
            return self.extra.derivative(d).apply(orbitals, t, shift)
        x = np.tile(flat(grid, grid.coordinates[d]), self._count)
        return 1j * (self.extra.apply(x * orbitals, t, shift) - x * self.extra.apply(orbitals, t, shift))

    def series(
        self, orbitals: np.ndarray, rho: np.ndarray, gradient: np.ndarray, t: float
    ) -> dict[str, np.ndarray]:
        found = self.scalar.series(*by_component(orbitals, rho, self._size), self._parts(gradient), t)
        for d in range(len(found["acceleration"])):  # Ehrenfest, for the polynomial's part of the velocity
            if self.extra.derivative(d).terms:
                span = _INSTANT / self.scalar.largest() + _INSTANT * abs(t)
                span *= -1 if t > span else 1  # so that it stays within the stage
                now, soon = (self._added_velocity(orbitals, d, at) for at in (t, t + span))
                rate = np.vdot(orbitals, rho @ (soon - now)).real / span
                found["acceleration"][d] += 2 * np.vdot(now, gradient).imag + rate
        return found

    def figures(self, orbitals: np.ndarray, rho: np.ndarray) -> dict[str, np.ndarray]:
        if self._count == 1:
            return {}
        shape = len(orbitals), self._count, -1
        matrix = np.einsum("iax,ibx->ab", orbitals.conj().reshape(shape), (rho @ orbitals).reshape(shape))
        spins = [np.sum(matrix * part).real for part in spin_matrices(self.species.spin).values()]
        return {"populations": matrix.diagonal().real.copy(), "magnetization": np.array(spins)}
