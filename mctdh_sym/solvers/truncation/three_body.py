"""The three-particle part of |W psi|^2 in which exactly one particle leaves the orbitals.

With W_kl(x) the mean fields of a partner species, a particle of species s is taken to the point x with
the amplitude chi(x) = sum u_jkl(x) a+_k a_l a_j psi, where u_jkl = phi_j W_kl. In normal order,
<chi|chi> has a two-body part and this one, with T_jlm = a_m a_l a_j psi:

    sum conj(u_jkl) u_j'k'l' <T_jlk'|T_j'kl'>.

It is a sum of shares, one for each two partners.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from functools import cache, lru_cache
from itertools import product
from math import inf, isqrt, prod

import numpy as np

from mctdh_sym.fock import FockSpace
from mctdh_sym.fock.jit import kernel
from mctdh_sym.mean_fields.general import Indices, MeanFields
from mctdh_sym.solvers.truncation.holes import Axes, Holes, holes_of
from mctdh_sym.state import State

_LARGEST_MATRIX = 2**22  # entries
_CHUNK_ENTRIES = 2**16

Choices = list[tuple[Axes, Holes]]  # the axes of j, l and m, and their holes
Parts = Iterator[np.ndarray]  # terms of a sum, as [row, k', j', l']
Grams = dict[Holes, np.ndarray]  # inner products of holes, which several shares and species may need


@lru_cache(maxsize=16)
def _choices(space: FockSpace, s: int, partners: tuple[int, ...]) -> dict[tuple[int, int], Choices]:
    found: dict[tuple[int, int], Choices] = {}
    for t, u in product(partners, repeat=2):
        for axes in product(space.axes(s), space.axes(t), space.axes(u)):
            if holes := holes_of(space, tuple(sorted(axes))):
                found.setdefault((t, u), []).append((axes, holes))
    return found


@cache
def _pairs(first: int, second: int, sign: int) -> Indices:
    """The pairs (j, l): all for sign 0, else those that are independent under an exchange with that sign."""
    j, l = np.triu_indices(first, int(sign < 0)) if sign else np.indices((first, second)).reshape(2, -1)
    return j.copy(), l.copy()  # contiguous, for the kernels


def _exchange_sign(space: FockSpace, s: int, partner: int) -> int:
    return space.sectors[s].sign if s == partner and len(space.axes(s)) == 1 else 0


def _gram(core: np.ndarray, holes: Holes, grams: Grams) -> np.ndarray:
    if holes not in grams:
        grams[holes] = holes.gram(core)
    return grams[holes]


@kernel
def _add_gram(
    gram: np.ndarray, row: np.ndarray, sign: np.ndarray, left: Indices, right: Indices, out: np.ndarray
) -> None:
    """out[j l, k, j' l', k'] += <T_jlk'|T_j'kl'>."""
    for a in range(out.shape[0]):
        for q in range(out.shape[3]):
            j, l = left[0][a], left[1][a]
            products, outer = gram[row[j, l, q]], sign[j, l, q]
            for k in range(out.shape[1]):
                for b in range(out.shape[2]):
                    i, m = right[0][b], right[1][b]
                    out[a, k, b, q] += outer * sign[i, k, m] * products[row[i, k, m]]


def _matrix(state: State, choices: Choices, grams: Grams, signs: Sequence[int]) -> np.ndarray:
    """A share as the matrix between the labels (j l, k) and (j' l', k'), with the pairs of `_pairs`."""
    m, p, q = choices[0][1].all_orders(choices[0][0])[0].shape
    left, right = _pairs(m, p, signs[0]), _pairs(m, q, signs[1])
    matrix = np.zeros((len(left[0]), p, len(right[0]), q), state.amplitudes.dtype)
    for axes, holes in choices:
        _add_gram(_gram(state.amplitudes.ravel(), holes, grams), *holes.all_orders(axes), left, right, matrix)
    return matrix.reshape(len(left[0]) * p, -1)


def cost(space: FockSpace, s: int, partners: Sequence[int], points: int) -> float:
    """Of `sum_outside`, in complex multiplications of a matrix product; infinite where memory forbids it."""
    shares, total = _choices(space, s, tuple(partners)), 0.0
    for pair, choices in shares.items():
        m, counts = (
            space.sectors[s].orbitals,
            [(space.sectors[u].orbitals, _exchange_sign(space, s, u)) for u in pair],
        )
        entries = prod(p * len(_pairs(m, p, sign)[0]) for p, sign in counts)
        total += entries * (points + 30 * len(choices)) if entries <= _LARGEST_MATRIX else inf
    distinct = {holes for choices in shares.values() for _, holes in choices}
    return total + sum(holes.rows * holes.columns * (holes.rows / 2 + 80) for holes in distinct)


def sum_outside(state: State, s: int, fields: Mapping[int, MeanFields], grams: Grams) -> tuple[float, float]:
    """The sum over all x outside the orbitals, and the size of the numbers that cancel in it."""
    value = size = 0.0
    some = next(iter(fields.values()))
    orbitals = some.here.own
    for (t, u), choices in _choices(state.space, s, tuple(fields)).items():
        if t > u:
            continue  # the complex conjugate of the share (u, t)
        signs = {partner: _exchange_sign(state.space, s, partner) for partner in (t, u)}
        matrix, total, inside = _matrix(state, choices, grams, (signs[t], signs[u])), 0.0, [0.0, 0.0]
        step = max(_CHUNK_ENTRIES // max(matrix.shape), 64)
        for start in range(0, orbitals.shape[1], step):
            stop = min(start + step, orbitals.shape[1])
            amplitudes = {
                v: fields[v].here.scattered(
                    _pairs(len(orbitals), len(fields[v].partner), sign), sign, start, stop
                )
                for v, sign in signs.items()
            }
            left, right, dual = amplitudes[t], matrix.dot(amplitudes[u]), orbitals[:, start:stop].conj().T
            total += np.vdot(left, right).real
            inside = [inside[0] + left.dot(dual), inside[1] + right.dot(dual)]
        total, inside = some.total(total), [some.total(part) for part in inside]
        weight = 1 if t == u else 2
        value, size = value + weight * (total - np.vdot(*inside).real), size + weight * abs(total)
    return value, size


class Share:
    """A share as a map from coefficients of conj(u_jkl) of one partner to those of u_j'k'l' of the other.

    For a small core it is worked out from the vectors T each time, for a large one from their inner products.
    With few orbitals these are spread out once, into the whole matrix.
    """

    def __init__(self, state: State, choices: Choices, grams: Grams) -> None:
        self._core, self._choices, self._grams = state.amplitudes.ravel(), choices, grams
        axes, holes = choices[0]
        triples, columns = holes.all_orders(axes)[0].size, sum(holes.columns for _, holes in choices)
        self._large = triples < 8 * columns
        fits = triples**2 <= _LARGEST_MATRIX
        self._matrix = _matrix(state, choices, grams, (0, 0)) if self._large and fits else None

    def __call__(self, labels: np.ndarray) -> np.ndarray:
        """From [row, j, l, k] to [row, j', l', k']."""
        if self._matrix is not None:
            result = labels.reshape(len(labels), -1).dot(self._matrix)
            return result.reshape(*labels.shape[:2], isqrt(result.shape[1] // labels.shape[1]), -1)
        parts = self._from_inner_products if self._large else self._from_vectors
        total = sum(
            part for axes, holes in self._choices for part in parts(labels, holes, *holes.all_orders(axes))
        )
        return np.transpose(total, (0, 2, 3, 1))

    def _from_vectors(self, labels: np.ndarray, holes: Holes, row: np.ndarray, sign: np.ndarray) -> Parts:
        width = max(_CHUNK_ENTRIES // row.size, 8)
        total = np.zeros((len(labels), row.shape[2], row.shape[0], row.shape[2]), labels.dtype)
        for block in holes.blocks(self._core):
            for start in range(0, block.shape[1], width):
                triples = block[:, start : start + width].take(row, 0) * sign[..., None]
                moved = np.tensordot(labels, triples.conj(), ((1, 2), (0, 1)))  # [row, k, k', column]
                total = total + np.tensordot(moved, triples, ((1, 3), (1, 3)))
        yield holes.team.sum(total)

    def _from_inner_products(
        self, labels: np.ndarray, holes: Holes, row: np.ndarray, sign: np.ndarray
    ) -> Parts:
        gram = _gram(self._core, holes, self._grams)
        for k in range(row.shape[1]):
            half = gram.take(row[:, k], 1) * sign[:, k]
            yield np.tensordot(labels[..., k], half.take(row, 0) * sign[..., None, None], 2)


def shares(state: State, s: int, partners: Sequence[int]) -> dict[tuple[int, int], Share]:
    """The share of each two partners of species s."""
    grams: Grams = {}
    return {
        pair: Share(state, choices, grams)
        for pair, choices in _choices(state.space, s, tuple(partners)).items()
    }
