"""Interactions of particles with spin: a sum of pair functions, each times a matrix on two spins."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate, combinations, pairwise

import numpy as np

from hamiltonians.errors import InputError, blame
from hamiltonians.formulas.expression import ONE, Constant, Node, call
from hamiltonians.formulas.formula import Formula
from hamiltonians.formulas.vocabulary import PAIR_SPINS
from hamiltonians.grids.grid import Grid
from hamiltonians.grids.pairs.operator import GridPairs
from hamiltonians.grids.spinors.algebra import components, has_operators, spin_product, words
from hamiltonians.interactions import Contact, Dipolar, Pair, PairFourier
from hamiltonians.interfaces.basis import Coupling
from hamiltonians.interfaces.pairs import PairOperator, PointwisePairs
from hamiltonians.interfaces.sharing import Stretch

_ROUNDING = 1e-12  # relative: what counts as no channel, and as Hermitian, real or symmetric
_PROBED_TIME = 0.618  # a term that is switched on shows its symmetry only later
# The interactions whose formula may have spins in it:
_FORMULAS = {Contact: "strength", Dipolar: "strength", Pair: "function", PairFourier: "function"}
Entries = tuple[np.ndarray, np.ndarray]  # of matrices A[r, a, b]: each (r, a, b) that is not 0, and its value


@dataclass(frozen=True, eq=False)
class _Part:
    """tensor[a, b, c, d] |a><b| x |c><d|, times a pair function."""

    tensor: np.ndarray
    function: PointwisePairs
    is_contact: bool = False

    @cached_property
    def channels(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The fewest Hermitian matrices A_r and B_r, and weights, with tensor = sum_r w_r A_r x B_r.

        Elimination keeps their zeros. Where the diagonal can give the pivots, a symmetric tensor has A = B.
        """
        first, second = (_hermitian_basis(self.tensor.shape[axis]) for axis in (0, 2))
        rest = np.einsum("pba,abcd,qdc->pq", first, self.tensor, second).real
        least = _ROUNDING * np.abs(rest).max()
        left, right, weights = list[np.ndarray](), list[np.ndarray](), list[float]()
        while (sizes := np.abs(rest)).max() > least:
            p, q = np.unravel_index((sizes * (1 + np.eye(*rest.shape))).argmax(), rest.shape)
            column, row = rest[:, q] / rest[p, q], rest[p] / rest[p, q]
            left, right, weights = [*left, column], [*right, row], [*weights, rest[p, q]]
            rest = rest - rest[p, q] * np.outer(column, row)
            rest[np.abs(rest) <= least] = 0
        return (
            np.tensordot(np.reshape(left, (-1, len(first))), first, 1),
            np.tensordot(np.reshape(right, (-1, len(second))), second, 1),
            np.array(weights),
        )


def _hermitian_basis(count: int) -> np.ndarray:
    """Orthonormal, and each real or imaginary."""
    units = np.eye(count**2).reshape(-1, count, count)
    lower, upper = np.tril(units, -1), np.triu(units, 1)
    half = (lower + 1j * upper) / 2**0.5 + (units - lower - upper) / 2
    return half + half.conj().swapaxes(1, 2)


def _entries(matrices: np.ndarray) -> Entries:
    places = np.argwhere(np.abs(matrices) > _ROUNDING)
    return np.ascontiguousarray(places), matrices[tuple(places.T)]


class SpinChannels(PairOperator):
    """The channels are those of each part, at each of so many `points`.

    Attributes:
        matrices, entries: those of the channels, for each particle.
        is_symmetric: whether both particles have the same.
    """

    def __init__(self, points: int, parts: Sequence[_Part]) -> None:
        self.points, self._parts = points, parts
        self._functions: list[PairOperator] = [part.function for part in parts]
        self.matrices = [np.concatenate([part.channels[particle] for part in parts]) for particle in (0, 1)]
        self.entries, (first, second) = list(map(_entries, self.matrices)), self.matrices
        self.is_symmetric = first.shape == second.shape and np.allclose(first, second, 0, _ROUNDING)
        self._ends = list(accumulate((len(part.channels[0]) for part in parts), initial=0))
        self.is_real = all(np.abs(p.tensor.imag).max() <= _ROUNDING * np.abs(p.tensor).max() for p in parts)

    def densities(self, bras: np.ndarray, kets: np.ndarray, particle: int) -> np.ndarray:
        matrices = self.matrices[particle]
        bras, kets = (rows.reshape(len(rows), -1, self.points) for rows in (bras.conj(), kets))
        products = (bras[:, None, :, None] * kets[None, :, None]).reshape(
            len(bras), len(kets), -1, self.points
        )
        return (matrices.reshape(len(matrices), -1) @ products).reshape(len(bras), len(kets), -1)

    def fields(self, densities: np.ndarray, t: float, transpose: bool = False) -> np.ndarray:
        rows = densities.reshape(len(densities), -1, self.points)
        fields = []
        for part, function, (start, stop) in zip(
            self._parts, self._functions, pairwise(self._ends), strict=True
        ):
            if stop > start:
                sources = np.ascontiguousarray(rows[:, start:stop]).reshape(-1, self.points)
                fields.append(function.fields(sources, t, transpose).reshape(len(rows), -1, self.points))
                fields[-1] *= part.channels[2][:, None]
        return (fields[0] if len(fields) == 1 else np.hstack(fields)).reshape(densities.shape)

    def strengths(self, t: float) -> np.ndarray | None:
        """If all parts are contacts, the number by which `fields` multiplies each channel."""
        if not all(part.is_contact for part in self._parts):
            return None
        ones = np.ones((1, self.points))
        parts = zip(self._parts, self._functions, strict=True)
        return np.concatenate([function.fields(ones, t)[0, 0] * part.channels[2] for part, function in parts])

    def stretch(self) -> Stretch | None:
        return self._functions[0].stretch()

    def on(self, stretch: Stretch) -> PairOperator:
        local = copy.copy(self)
        local.points, local._functions = stretch.size, [function.on(stretch) for function in self._functions]
        return local

    def act(self, fields: np.ndarray, kets: np.ndarray, particle: int) -> np.ndarray:
        turned = self.matrices[particle] @ kets.reshape(len(kets), 1, -1, self.points)  # [b, r, component, x]
        fields = fields.reshape(len(fields), -1, self.points)
        images = np.einsum("apx,pcx->acx", fields, turned.reshape(fields.shape[1], -1, self.points))
        return images.reshape(len(fields), -1)

    def potential(self, field: np.ndarray, particle: int) -> np.ndarray:
        diagonals = self.matrices[particle].diagonal(0, 1, 2).real
        return diagonals.T.dot(field.reshape(-1, self.points)).ravel()


def _spin_tensors(coupling: Coupling, spins: Sequence[float]) -> list[tuple[np.ndarray, Coupling]]:
    """An interaction as tensors on the spins of its particles 1 and 2, each with an interaction without."""
    interaction, name = coupling.interaction, _FORMULAS.get(type(coupling.interaction), "")
    given = getattr(interaction, name, None)
    given = Formula(given) if isinstance(given, str) else given
    unit = np.multiply.outer(*(np.eye(components(spin), dtype=complex) for spin in spins))
    if not isinstance(given, Formula) or not has_operators(given._tree):
        return [(unit, coupling)]
    if strangers := given.variables.difference(PAIR_SPINS, "t") & {"Sx", "Sy", "Sz", "px", "py", "pz"}:
        raise InputError(
            f"'{min(strangers)}' has no meaning in an interaction, which takes {', '.join(PAIR_SPINS)}"
        )
    tensors: dict[tuple[Node | str, ...], np.ndarray] = {}
    for word in words(given._tree):
        matrices = [
            spin_product([operator for operator in word.spins if operator[2] == particle], spin or None)
            for particle, spin in zip("12", spins, strict=True)
        ]
        tensors[word.spatial] = tensors.get(word.spatial, 0) + word.number * np.multiply.outer(*matrices)
    found = []
    # An operator needs a channel, even where a scan takes all strengths through 0.
    tensors = {function: tensor for function, tensor in tensors.items() if tensor.any()}
    for function, tensor in (tensors or {(Constant(0.0),): unit}).items():
        if not np.abs(tensor - tensor.conj().transpose(1, 0, 3, 2)).max() <= _ROUNDING * np.abs(tensor).max():
            raise InputError("is not Hermitian; spin operators are multiplied in the order written")
        plain = replace(interaction, **{name: function[0] if function else ONE})  # type: ignore[arg-type]
        # Only the sum has to be symmetric, so its terms count as those of two species.
        between = (1, 0) if coupling.between[0] > coupling.between[1] else (0, 1)
        found.append((tensor, Coupling(plain, between, coupling.key)))
    return found


class SpinorPairs(SpinChannels):
    """All interactions of two species, with the spins that `Coupling` names."""

    def __init__(self, grid: Grid, couplings: Sequence[Coupling]) -> None:
        self._grid, self._plain, parts = grid, list[Coupling](), []
        for coupling in couplings:
            with blame(coupling.key):
                for tensor, plain in _spin_tensors(coupling, coupling.spins):
                    swapped = coupling.between[0] > coupling.between[1]
                    tensor = tensor.transpose(2, 3, 0, 1) if swapped else tensor
                    parts.append(
                        _Part(tensor, GridPairs(grid, [plain]), isinstance(plain.interaction, Contact))
                    )
                    self._plain.append(plain)
        super().__init__(grid.size, parts)
        functions = self._functions
        self.watched = [watched for function in functions for watched in function.watched]
        self.warnings = [warning for function in functions for warning in function.warnings]
        self.correlation_warnings = [text for function in functions for text in function.correlation_warnings]
        self.has_contact = any(function.has_contact for function in functions)
        if couplings[0].between[0] == couplings[0].between[1]:
            self._require_symmetric(couplings[-1].key)

    def _require_symmetric(self, key: str) -> None:
        noise = np.random.default_rng(0).standard_normal((2, 2, 1, self.matrices[0].shape[1] * self.points))
        rows = noise[0] + 1j * noise[1]
        t = 0.0 if self.is_constant or not any(map(_is_formula, self._plain)) else _PROBED_TIME
        first, second = (np.vstack([self.densities(row, row, p)[0].real for row in rows]) for p in (0, 1))
        fields = self.fields(np.ascontiguousarray(second), t)
        energies = first @ fields.T
        if abs(energies[0, 1] - energies[1, 0]) > _ROUNDING * (np.abs(first) @ np.abs(fields).T).max():
            raise InputError("must stay the same when the identical particles 1 and 2 are exchanged", key)

    def forms(self, key: str) -> list[str]:
        return [
            f"{form}, in {len(part.channels[0])} spin channel(s)"
            for part, plain in zip(self._parts, self._plain, strict=True)
            if plain.key == key
            for form in part.function.forms(key)
        ]

    def squared(self) -> PairOperator:
        return self._squared

    @cached_property
    def _squared(self) -> PairOperator:
        """With v w = ((v + w)^2 - v^2 - w^2) / 2, only squares of pair functions are needed."""

        def product(a: int, b: int) -> np.ndarray:
            return np.einsum("aecf,ebfd->abcd", self._parts[a].tensor, self._parts[b].tensor)

        def square(*numbers: int) -> PointwisePairs:
            return GridPairs(
                self._grid, [replace(self._plain[k], key=f"{self._plain[k].key}[{k}]") for k in numbers]
            ).squared()

        own, parts = [product(a, a) for a in range(len(self._parts))], []
        for a, b in combinations(range(len(own)), 2):
            parts.append(_Part(shared := (product(a, b) + product(b, a)) / 2, square(a, b)))
            own[a], own[b] = own[a] - shared, own[b] - shared
        return SpinChannels(
            self.points, [*parts, *(_Part(tensor, square(a)) for a, tensor in enumerate(own))]
        )


def _is_formula(coupling: Coupling) -> bool:
    """Whether it is a term of a formula with spins, which has values at all times."""
    return isinstance(
        getattr(coupling.interaction, _FORMULAS.get(type(coupling.interaction), ""), None), Node
    )


def has_spins(coupling: Coupling) -> bool:
    """Whether its species have components, or its formula has operators, as it then must not."""
    given = getattr(coupling.interaction, _FORMULAS.get(type(coupling.interaction), ""), None)
    given = Formula(given) if isinstance(given, str) else given
    return any(coupling.spins) or (isinstance(given, Formula) and has_operators(given._tree))


def without_spins(coupling: Coupling) -> list[Coupling]:
    """The pair functions in an interaction, each times the norm of its matrix: for a check of resolution."""
    interaction = coupling.interaction
    if not isinstance(interaction, Pair) or not has_spins(coupling):
        return [coupling]
    found = []
    for tensor, plain in _spin_tensors(coupling, coupling.spins):
        assert isinstance(plain.interaction, Pair)
        if isinstance(function := plain.interaction.function, Node):
            function = call("*", Constant(np.abs(tensor).max()), function)
        found.append(replace(coupling, interaction=replace(interaction, function=function)))
    return found
