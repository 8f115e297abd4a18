"""All interactions between two species, as an operator on densities."""

import copy
import functools
from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from hamiltonians.drives.signals import Signal, Watched
from hamiltonians.errors import InputError, blame
from hamiltonians.formulas.expression import Constant, Node, opaque_operation, render, substitute
from hamiltonians.formulas.separation import Separated, is_zero, separate
from hamiltonians.functions import Function, as_tree, checked, warnings_of
from hamiltonians.grids.driven import PROBES, Driven
from hamiltonians.grids.grid import Grid
from hamiltonians.grids.pairs.factorize import (
    NotSymmetric,
    convolution_with,
    factorize,
    from_entries,
    product,
    require_symmetric,
)
from hamiltonians.grids.pairs.kernels import Diagonal, Kernel, LowRank
from hamiltonians.grids.pairs.pair_function import PairFunction, pair_tree, probed
from hamiltonians.grids.pairs.singular import dipolar_stencil
from hamiltonians.grids.pairs.spectrum import spectrum_probes, spectrum_stencil, spectrum_tree
from hamiltonians.interactions import Contact, Dipolar, Pair, PairFourier, Products
from hamiltonians.interfaces.basis import Coupling
from hamiltonians.interfaces.pairs import PointwisePairs
from hamiltonians.interfaces.sharing import Stretch

_MOST_FACTORS = 16  # with more, the matrices of the factors cost as much as the fields
_NO_DIPOLAR_LIMIT = (
    "a dipolar interaction has no continuum limit with more than one orbital: pairs fall together"
    " as orbitals and grid points are added; check the result against both, or cut it off in `pair_fourier`"
)


@dataclass(frozen=True)
class Term:
    """coefficient(t) W / hbar. A W that itself depends on time is made anew by `kernel` for each time."""

    kernel: Kernel | Callable[[float], Kernel]
    coefficient: Signal | None = None
    watched: tuple[Signal | Watched, ...] = ()
    warnings: tuple[str, ...] = ()
    hbar: float = 1.0

    def at(self, t: float) -> Kernel:
        return self.kernel(t) if callable(self.kernel) else self.kernel

    def weight(self, t: float) -> float:
        return (1.0 if self.coefficient is None else self.coefficient(t)) / self.hbar

    def describe(self) -> str:
        if not isinstance(self.kernel, Kernel):
            return f"{self.at(0.0).describe()}, made anew for each time"
        if self.coefficient is None:
            return self.kernel.describe()
        return f"{self.kernel.describe()}, times {render(self.coefficient.tree)}"


class _Kernels(PointwisePairs):
    """A sum of kernels on a grid."""

    grid: Grid
    _stretch: Stretch | None = None

    @abstractmethod
    def _parts(self, t: float) -> list[tuple[float, Kernel]]:
        """The kernels, with their weights."""

    def fields(self, densities: np.ndarray, t: float, transpose: bool = False) -> np.ndarray:
        if densities.dtype.kind == "c":
            raise TypeError("densities must be real: apply the real and imaginary parts separately")
        result, stretch = None, self._stretch
        for weight, kernel in self._parts(t):
            if weight:
                part = (
                    kernel.apply_on(stretch, densities, transpose)
                    if stretch
                    else kernel.apply(densities, transpose)
                )
                if weight != 1:
                    part *= weight
                result = part if result is None else np.add(result, part, out=result)
        return np.zeros(densities.shape) if result is None else result

    def stretch(self) -> Stretch | None:
        return Stretch.of(self.grid.size, self.grid.shape[-1] if self.grid.ndim > 1 else 1)

    def on(self, stretch: Stretch) -> PointwisePairs:
        local = copy.copy(self)
        local._stretch = stretch
        return local


class GridPairs(_Kernels):
    """W(x, y, t), with x of the first species and y of the second."""

    def __init__(self, grid: Grid, couplings: Sequence[Coupling]) -> None:
        self.grid = grid
        self._by_key = {
            one.key: [replace(term, hbar=grid.hbar) for term in terms_of(grid, one)] for one in couplings
        }
        self.terms = terms = tuple(term for terms in self._by_key.values() for term in terms)
        self.watched = [watched for term in terms for watched in term.watched]
        self.watched += [term.coefficient for term in terms if term.coefficient is not None]
        self.warnings = [warning for term in terms for warning in term.warnings]
        self.has_contact = bool(grid.continuous) and any(isinstance(term.kernel, Diagonal) for term in terms)
        if self.has_contact and len(grid.continuous) > 1:
            self.correlation_warnings = [
                f"a contact interaction in {len(grid.continuous)}D has no continuum limit with more than one"
                " orbital: its effect vanishes as orbitals and grid points are added; use a pair potential of"
                " finite range"
            ]
        elif grid.continuous and any(
            isinstance(c.interaction, Dipolar) and self._by_key[c.key] for c in couplings
        ):
            self.has_contact, self.correlation_warnings = True, [_NO_DIPOLAR_LIMIT]
        self._squared = _Squared(grid, terms)
        self._constant_parts: list[tuple[float, Kernel]] = []
        if not self.watched:
            self._constant_parts = self._parts(0.0)

    def _parts(self, t: float) -> list[tuple[float, Kernel]]:
        return self._constant_parts or [(term.weight(t), term.at(t)) for term in self.terms]

    def squared(self) -> PointwisePairs:
        return self._squared

    def forms(self, key: str) -> list[str]:
        return [term.describe() for term in self._by_key[key]]

    @functools.cached_property
    def factors(self) -> np.ndarray | None:
        sides = []
        for term in self.terms:
            kernel = term.at(0.0)
            if not isinstance(kernel, LowRank) or len(kernel.left) > _MOST_FACTORS:
                return None
            sides.append((term.weight(0.0) * kernel.left, kernel.right))
        return np.concatenate(sides, axis=1).reshape(-1, self.grid.size)


class _Squared(_Kernels):
    """The square of a sum of terms. The products of their kernels are kept while those stay the same."""

    def __init__(self, grid: Grid, terms: Sequence[Term]) -> None:
        self.grid, self._terms = grid, terms
        self._products: dict[tuple[int, int], tuple[Kernel, Kernel, Kernel]] = {}

    def _parts(self, t: float) -> list[tuple[float, Kernel]]:
        parts = []
        for i, first in enumerate(self._terms):
            for j, second in enumerate(self._terms[: i + 1]):
                a, b = first.at(t), second.at(t)
                if self._products.get((i, j), ())[:2] != (a, b):
                    self._products[i, j] = (a, b, product(self.grid, a, b))
                parts.append(((1 + (i != j)) * first.weight(t) * second.weight(t), self._products[i, j][2]))
        return parts


def terms_of(grid: Grid, coupling: Coupling) -> list[Term]:
    """The terms of an interaction. It is `symmetric` within a species, `swapped` if particle 1 is at y."""
    (first, second), interaction, key = coupling.between, coupling.interaction, coupling.key
    symmetric, swapped = first == second, first > second
    with blame(key):
        if isinstance(interaction, Contact):
            return _multiples(lambda g: Diagonal(grid.size, g / grid.cell_volume), interaction.strength, key)
        if isinstance(interaction, Dipolar):
            stencil = dipolar_stencil(grid, tuple(map(float, interaction.direction)))
            return _multiples(lambda g: convolution_with(grid, g * stencil, True), interaction.strength, key)
        if isinstance(interaction, PairFourier):
            return _fourier_terms(grid, interaction, symmetric, swapped, key)
        if isinstance(interaction, Products):
            return [_products_term(grid, interaction, symmetric, swapped, key)]
        if not isinstance(interaction.function, np.ndarray):
            return _pair_terms(grid, interaction, symmetric, swapped, key)
        if interaction.function.shape != (grid.size, grid.size):
            raise InputError(
                f"expected an array of shape {(grid.size,) * 2}, got {interaction.function.shape}"
            )
        matrix = checked(interaction.function.T if swapped else interaction.function, {})
        return [Term(from_entries(lambda i, j: matrix[i, j], grid.size, symmetric, interaction.tolerance))]


def _multiples(kernel: Callable[[float], Kernel], factor: Function, key: str) -> list[Term]:
    """The term of a kernel that is proportional to a function of t, unless that is zero."""
    tree = as_tree(factor, ("t",), (("t",),))
    strength = Signal(tree, key)
    if not strength.is_constant:
        return [Term(kernel(1.0), strength, warnings=warnings_of(tree, key))]
    return [] if is_zero(tree) else [Term(kernel(strength(0.0)))]


def _at_each_time(build: Callable[[float], Kernel], key: str) -> Callable[[float], Kernel]:
    @functools.lru_cache(maxsize=1)
    def kernel(t: float) -> Kernel:
        with blame(key):
            return build(t)

    # What is switched on from 0 shows a lack of symmetry only later, at a time that may be out of its range.
    try:
        build(0.618)
    except NotSymmetric:
        raise
    except InputError:
        pass
    kernel(0.0)
    return kernel


def _products_term(grid: Grid, products: Products, symmetric: bool, swapped: bool, key: str) -> Term:
    sides = [[Driven(grid, f, key) for f in side] for side in zip(*products.terms, strict=True)]
    left, right = sides[::-1] if swapped else sides

    def build(t: float) -> Kernel:
        kernel = LowRank(np.array([f(t) for f in left]), np.array([g(t) for g in right]))
        if symmetric:
            require_symmetric(kernel)
        return kernel

    watched = tuple(watched for f in left + right for watched in f.watched())
    warnings = tuple(warning for f in left + right for warning in f.warnings)
    return Term(_at_each_time(build, key) if watched else build(0.0), None, watched, warnings)


def _pair_terms(grid: Grid, pair: Pair, symmetric: bool, swapped: bool, key: str) -> list[Term]:
    def kernel(tree: Node, t: float = 0.0) -> Kernel:
        function = PairFunction(grid, tree, swapped, t)
        return factorize(function, symmetric, pair.tolerance, quick="t" in tree.variables)

    tree = pair_tree(grid, pair.function)
    return _terms_in_time(tree, kernel, lambda part: probed(grid, part, PROBES // 4), key)


def _fourier_terms(grid: Grid, pair: PairFourier, symmetric: bool, swapped: bool, key: str) -> list[Term]:
    warnings: dict[str, None] = {}

    def kernel(tree: Node, t: float = 0.0) -> Kernel:
        stencil, notes = spectrum_stencil(grid, tree, t)
        warnings.update(dict.fromkeys(f"{key}: {note}" for note in notes))
        return convolution_with(grid, np.flip(stencil) if swapped else stencil, symmetric)

    tree = spectrum_tree(grid, pair.function)
    terms = _terms_in_time(tree, kernel, lambda part: spectrum_probes(grid, PROBES // 4), key)
    return [replace(term, warnings=(*term.warnings, *warnings)) for term in terms]


def _terms_in_time(
    tree: Node, kernel: Callable[..., Kernel], probe: Callable[[Node], dict[str, Constant]], key: str
) -> list[Term]:
    """`kernel` takes a part of the tree and a time. `probe` gives the places at which to watch a part."""

    def terms(parts: Separated) -> list[Term]:
        found = []
        if parts.static is not None and not is_zero(parts.static):
            found.append(Term(kernel(parts.static), warnings=warnings_of(parts.static, key)))
        found += [Term(kernel(shape), Signal(coefficient, key)) for coefficient, shape in parts.driven]
        if parts.mixed is not None:
            probes = probe(parts.mixed)
            count = max((len(values.value) for values in probes.values()), default=1)
            watched = Watched(substitute(parts.mixed, probes), key, count)
            found.append(Term(_at_each_time(functools.partial(kernel, parts.mixed), key), watched=(watched,)))
        return found

    try:
        return terms(separate(tree))
    except NotSymmetric:
        if "t" not in tree.variables or opaque_operation(tree):
            raise
        return terms(Separated(None, (), tree))  # the whole may be symmetric where its terms are not
