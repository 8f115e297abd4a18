"""The three-particle part of |W psi|^2 in which exactly one particle leaves the orbitals.

With W_kl(x) the mean fields of a partner species, a particle of species s is taken to the point x with
the amplitude chi(x) = sum u_jkl(x) a+_k a_l a_j psi, where u_jkl = phi_j W_kl. In normal order,
<chi|chi> has a two-body part and this one, with T_jlm = a_m a_l a_j psi:

    sum conj(u_jkl) u_j'k'l' <T_jlk'|T_j'kl'>.

It is a sum over two partners. Each share is held as the matrix between the labels jkl where the core is
large and the orbitals are few, and is otherwise worked out from the vectors T themselves.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import product

import numpy as np

from mctdh_sym.solvers.holes import Axes, Holes, holes_of
from mctdh_sym.solvers.system import Wave

_LARGEST_MATRIX = 2**22  # entries
_CHUNK_ENTRIES = 2**16

Choice = tuple[Axes, Holes, int]  # the axes of j, l and m, their holes, and how often they count


def _chunks(points: int, entries_per_point: int) -> Iterator[slice]:
    step = max(_CHUNK_ENTRIES // entries_per_point, 32)
    return (slice(start, start + step) for start in range(0, points, step))


class _Matrix:
    def __init__(self, core: np.ndarray, choices: Sequence[Choice], grams: dict[Holes, np.ndarray]) -> None:
        parts = []
        for axes, holes, weight in choices:
            if holes not in grams:
                grams[holes] = holes.gram(core)
            row, sign = holes.all_orders(axes)
            half = grams[holes].take(row, 1) * (weight * sign)
            parts.append(half.take(row, 0) * sign[..., None, None, None])
        m, p, q = row.shape
        self._matrix = sum(parts[1:], parts[0]).transpose(0, 4, 1, 3, 2, 5).reshape(m * p * p, m * q * q)

    def apply(self, labels: np.ndarray) -> np.ndarray:
        return labels.reshape(len(labels), -1).dot(self._matrix)

    def outside(self, orbitals: np.ndarray, first: np.ndarray, second: np.ndarray) -> tuple[float, float]:
        total, inside = 0.0, [0.0, 0.0]
        for x in _chunks(orbitals.shape[1], max(self._matrix.shape)):
            phi = orbitals[:, x]
            left = (phi[:, None, None] * first[..., x]).reshape(-1, phi.shape[1])
            right = (
                left if second is first else (phi[:, None, None] * second[..., x]).reshape(-1, phi.shape[1])
            )
            right = self._matrix.dot(right)
            total += np.vdot(left, right).real
            dual = phi.conj().T
            inside = [inside[0] + left.dot(dual), inside[1] + right.dot(dual)]
        return total - np.vdot(*inside).real, abs(total)


class _Vectors:
    def __init__(self, core: np.ndarray, choices: Sequence[Choice]) -> None:
        self._core, self._choices = core, choices

    def _blocks(self) -> Iterator[tuple[np.ndarray, int]]:
        """T[j, l, m, configuration], and its weight."""
        for axes, holes, weight in self._choices:
            row, sign = holes.all_orders(axes)
            for block in holes.blocks(self._core):
                width = max(_CHUNK_ENTRIES // row.size, 8)
                for start in range(0, block.shape[1], width):
                    yield block[:, start : start + width].take(row, 0) * sign[..., None], weight

    def apply(self, labels: np.ndarray) -> np.ndarray:
        total = 0.0
        for triples, weight in self._blocks():
            moved = np.tensordot(labels, triples.conj(), ((1, 3), (0, 1)))  # [row, k, k', configuration]
            total = total + weight * np.tensordot(moved, triples, ((1, 3), (1, 3)))
        return np.transpose(total, (0, 2, 1, 3)).reshape(len(labels), -1)

    def outside(self, orbitals: np.ndarray, first: np.ndarray, second: np.ndarray) -> tuple[float, float]:
        value, size = 0.0, 0.0
        on_l, on_m = np.ascontiguousarray(first.transpose(2, 0, 1)), np.ascontiguousarray(second.T)
        for triples, weight in self._blocks():
            flat = triples.transpose(0, 1, 3, 2).reshape(len(orbitals), -1)
            total, inside = 0.0, [0.0, 0.0]
            for x in _chunks(orbitals.shape[1], flat.shape[1]):
                phi = orbitals[:, x]
                there = phi.T.dot(flat)  # [x, l, configuration, m]
                left = (on_l[x] @ there.reshape(len(there), len(first), -1)).reshape(there.shape)
                right = (there.reshape(len(there), -1, len(second)) @ on_m[x]).reshape(there.shape)
                total += np.vdot(left, right).real
                dual = phi.conj()
                inside = [inside[0] + dual.dot(left), inside[1] + dual.dot(right)]
            value, size = value + weight * (total - np.vdot(*inside).real), size + weight * abs(total)
        return value, size


Share = _Matrix | _Vectors


def shares(
    wave: Wave, s: int, partners: Sequence[int], grams: dict[Holes, np.ndarray], real_part: bool
) -> dict[tuple[int, int], Share]:
    """The share of each two partners of species s.

    `apply(labels)` takes rows of coefficients of conj(u_jkl) of the first partner, shape (rows, M, M', M'),
    to flat ones of u_j'k'l' of the second. `outside(orbitals, fields, fields)` is the sum over all x outside
    the orbitals, and the size of the numbers that cancel in it.

    Args:
        grams: keeps the inner products of holes, which several species may need.
        real_part: merge each share with its adjoint, which is enough for `outside`.
    """
    space, core = wave.space, wave.core.ravel()
    found: dict[tuple[int, int], Share] = {}
    for t, u in product(partners, repeat=2):
        choices = [
            (axes, holes, 2 if real_part and axes[1] < axes[2] else 1)
            for axes in product(space.axes(s), space.axes(t), space.axes(u))
            if (axes[1] <= axes[2] or not real_part) and (holes := holes_of(space, tuple(sorted(axes))))
        ]
        if choices:
            m, p, q = (len(wave.orbitals[species]) for species in (s, t, u))
            columns = sum(holes.columns for _, holes, _ in choices)
            # For each grid point the matrix takes (m p q)^2 products, the vectors about 8 m p q each.
            as_matrix = m * p * q < 8 * columns and (m * p * q) ** 2 <= _LARGEST_MATRIX
            found[t, u] = _Matrix(core, choices, grams) if as_matrix else _Vectors(core, choices)
    return found
