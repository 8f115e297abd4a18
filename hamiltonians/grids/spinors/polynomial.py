"""A one-body operator with spin and momenta. An orbital is a row of components on the grid."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from hamiltonians.drives.signals import Signal, Watched
from hamiltonians.errors import InputError, blame
from hamiltonians.formulas.expression import Node, Operation, call, evaluate
from hamiltonians.functions import Function, as_tree
from hamiltonians.grids import modes
from hamiltonians.grids.driven import Driven
from hamiltonians.grids.grid import Grid, flat, named_coordinates
from hamiltonians.grids.kinetic import Kinetic
from hamiltonians.grids.spinors.algebra import Word, spin_product, words

_ROUNDING = 1e-12  # relative: what an operator may differ by from its adjoint, or from a real one
_PROBED_TIMES = (0.0, 0.618, 7.31, 93.7)  # a term that is switched on shows its symmetry only later
_PARTS = [Operation(part.__name__, part, opaque=True) for part in (np.real, np.imag)]


def operator_tree(grid: Grid, function: Function) -> Node:
    """The tree of a function of the coordinates and t, with the operators of one particle."""
    operators = ("Sx", "Sy", "Sz", *(f"p{name}" for name in grid.names))
    return as_tree(function, (*grid.names, "t"), (grid.names,), grid.shape, operators)


class _Factor:
    """A function of the position and time, which may be complex."""

    def __init__(self, grid: Grid, tree: Node, key: str) -> None:
        self.is_real = not np.iscomplexobj(evaluate(tree, {**named_coordinates(grid), "t": 0.0}))
        trees = [tree] if self.is_real else [call(part, tree) for part in _PARTS]
        self.parts = [Driven(grid, part, key) for part in trees]

    def __call__(self, t: float) -> np.ndarray:
        return self.parts[0](t) if self.is_real else self.parts[0](t) + 1j * self.parts[1](t)


@dataclass(frozen=True, eq=False)
class Term:
    """A matrix between the components, times factors that act from the last. A number d is p along axis d."""

    matrix: np.ndarray
    factors: tuple[_Factor | int, ...]

    @property
    def momenta(self) -> list[int]:
        return [factor for factor in self.factors if isinstance(factor, int)]


@dataclass(frozen=True, eq=False)
class Polynomial:
    """A sum of terms. Its momenta are p - shift, so that a gauge changes nothing."""

    grid: Grid
    terms: Sequence[Term]

    @staticmethod
    def of(grid: Grid, parts: Sequence[Word], spin: float | None, key: str) -> "Polynomial":
        """Words with the same spatial factors are gathered. `spin` is None for a species without one."""
        matrices: dict[tuple[Node | str, ...], np.ndarray] = {}
        with blame(key):
            for word in parts:
                momenta = sum(isinstance(factor, str) for factor in word.spatial)
                matrix = word.number * grid.hbar**momenta * spin_product(word.spins, spin)
                if not np.isfinite(matrix).all():
                    raise InputError("is not finite")
                matrices[word.spatial] = matrices.get(word.spatial, 0) + matrix
            terms = [
                Term(
                    matrix if matrix.imag.any() else matrix.real,
                    tuple(_factor(grid, f, key) for f in spatial),
                )
                for spatial, matrix in matrices.items()
                if matrix.any()
            ]
        return Polynomial(grid, terms)

    @property
    def watched(self) -> list[Signal | Watched]:
        factors = [factor for term in self.terms for factor in term.factors if isinstance(factor, _Factor)]
        return [watched for factor in factors for part in factor.parts for watched in part.watched()]

    @property
    def is_real(self) -> bool:
        return all(
            np.isrealobj(term.matrix) and all(isinstance(f, _Factor) and f.is_real for f in term.factors)
            for term in self.terms
        )

    def where(self, keep: Callable[[Term], bool]) -> "Polynomial":
        return replace(self, terms=list(filter(keep, self.terms)))

    def derivative(self, d: int) -> "Polynomial":
        """By the momentum along one axis, which gives the operator's part of the velocity."""
        terms = [
            Term(term.matrix, term.factors[:k] + term.factors[k + 1 :])
            for term in self.terms
            for k, factor in enumerate(term.factors)
            if factor == d
        ]
        return replace(self, terms=terms)

    def wavenumbers(self, d: int, shift: np.ndarray) -> np.ndarray:
        """The flat values of p along a Fourier axis. The Nyquist mode moves neither left nor right."""
        k = self.grid.wavenumbers[d]
        return flat(self.grid, np.where(k < -k.max() * (1 + _ROUNDING), 0.0, k) - shift[d])

    def _momentum(self, rows: np.ndarray, d: int, shift: np.ndarray) -> np.ndarray:
        if self.grid.axes[d].standing:
            return Kinetic(self.grid, 1.0).apply_along(rows, d, shift, 1)
        return modes.multiply(self.grid, rows, self.wavenumbers(d, shift), (d,))

    def apply(self, orbitals: np.ndarray, t: float, shift: np.ndarray | None = None) -> np.ndarray:
        shift, size = np.zeros(self.grid.ndim) if shift is None else shift, self.grid.size
        total = np.zeros_like(orbitals)
        for term in self.terms:
            rows = orbitals.reshape(-1, size)
            for factor in reversed(term.factors):
                rows = self._momentum(rows, factor, shift) if isinstance(factor, int) else factor(t) * rows
            total = total + (term.matrix @ rows.reshape(len(orbitals), -1, size)).reshape(orbitals.shape)
        return total

    def bound(self, t: float, shift: np.ndarray) -> float:
        """On its norm."""

        def size(factor: _Factor | int) -> float:
            if isinstance(factor, int):
                return math.pi / self.grid.axes[factor].spacing + abs(shift[factor])
            return float(np.abs(factor(t)).max())

        return sum(
            np.linalg.norm(term.matrix, 2).item() * math.prod(map(size, term.factors)) for term in self.terms
        )

    def exponential(self, orbitals: np.ndarray, factor: complex, t: float, shift: np.ndarray) -> np.ndarray:
        """exp(factor operator) orbitals, by Taylor series over pieces of norm 2 at most."""
        pieces = math.ceil(abs(factor) * self.bound(t, shift) / 2)
        for _ in range(pieces):
            term, order, least = orbitals, 0, np.finfo(float).eps * np.abs(orbitals).max()
            while np.abs(term).max() > least:
                order += 1
                term = self.apply(term, t, shift) * (factor / (pieces * order))
                orbitals = orbitals + term
        return orbitals

    def require_hermitian(self, key: str) -> None:
        if not self.terms:
            return
        noise = np.random.default_rng(0).standard_normal((2, 2, len(self.terms[0].matrix) * self.grid.size))
        rows = noise[0] + 1j * noise[1]
        for t in _PROBED_TIMES if self.watched else (0.0,):
            images = self.apply(rows, t)
            matrix = rows.conj() @ images.T
            if np.abs(matrix - matrix.conj().T).max() > _ROUNDING * np.linalg.norm(rows) * np.linalg.norm(
                images
            ):
                raise InputError(
                    "is not Hermitian; operators are multiplied in the order written, so add the reverse"
                    " order, as in (x*px + px*x)/2 or Sx*Sy + Sy*Sx",
                    key,
                )


def _factor(grid: Grid, factor: Node | str, key: str) -> _Factor | int:
    if not isinstance(factor, str):
        return _Factor(grid, factor, key)
    d = grid.names.index(factor[1])
    if not grid.axes[d].continuous:
        raise InputError(f"'{factor}' has no meaning along a lattice, where a [field] gives Peierls phases")
    return d


def polynomial_of(grid: Grid, tree: Node, spin: float | None, key: str, hermitian: bool = True) -> Polynomial:
    with blame(key):
        found = Polynomial.of(grid, words(tree), spin, key)
    if hermitian:
        found.require_hermitian(key)
    return found
