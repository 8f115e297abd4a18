"""The same substeps for a core of a few dozen configurations, where the cost of a call outweighs its work.

Every operator on such a core is written out once as a list of entries. Each substep is then one or two
compiled calls.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np
import scipy

from hamiltonians.interfaces.pairs import PointwisePairs
from mctdh_sym.fock import FockSpace
from mctdh_sym.fock.core_space import Pairs
from mctdh_sym.fock.indexing import hole_table
from mctdh_sym.fock.sector import Strings
from mctdh_sym.solvers.scheme.flow import Flow
from mctdh_sym.solvers.scheme.small_kernels import assemble, compound, gram_schmidt, k_matrices, lanczos
from mctdh_sym.solvers.scheme.substeps import ILL_CONDITIONED, PackedSubsteps
from mctdh_sym.solvers.system import System
from mctdh_sym.solvers.truncation.holes import filled_axes, holes_of

_LARGEST_WORK = 100_000  # multiplications in a change of basis, or in the matrix of the interaction

Entries = tuple[np.ndarray, np.ndarray]  # places and weights, as in `small_kernels`


def _ladder(strings: Strings) -> list[Strings]:
    """The configurations of 0, 1, ... of an axis's particles."""
    return [strings.fewer(removed) for removed in range(strings.particles, -1, -1)]


def is_small(system: System, space: FockSpace) -> bool:
    """Whether these substeps apply, and are the faster ones."""
    if not all(isinstance(operator, PointwisePairs) for operator in system.pairs.values()):
        return False
    axes = [strings for sector in space.sectors for strings in sector.strings]
    most = max(strings.orbitals for strings in axes)
    if (space.size * most) ** 2 > 2 * _LARGEST_WORK or any(s.depletion is not None for s in space.sectors):
        return False
    return sum((rung.size * most) ** 2 for strings in axes for rung in _ladder(strings)[:-1]) <= _LARGEST_WORK


def _entries(space: FockSpace, axes: tuple[int, ...], first_state: int, first_label: int) -> list[Entries]:
    """Of a+_k a_l on one axis, labelled (k, l), or of a+_i a+_k a_l a_j on two, labelled (i, j, k, l)."""
    holes = holes_of(space, tuple(sorted(axes)))
    if holes is None:
        return []
    row, sign = holes.all_orders(axes)
    offsets, weights = (table[row.ravel()] for table in holes.whole())
    weights = weights * sign.reshape(-1, 1)
    left = weights
    if len(axes) == 2 and axes[0] == axes[1]:  # the pairs (i, k) and (k, i) give the same
        left = weights * (np.triu(np.ones(row.shape)) - np.eye(len(row)) / 2).reshape(-1, 1)
    bra, ket, column = np.nonzero((left != 0)[:, None] & (weights != 0))
    indices = zip(np.unravel_index(bra, row.shape), np.unravel_index(ket, row.shape), strict=True)
    labels = np.ravel_multi_index([index for pair in indices for index in pair], np.repeat(row.shape, 2))
    places = [first_state + offsets[bra, column], first_state + offsets[ket, column], first_label + labels]
    return [(np.array(places), left[bra, column] * weights[ket, column])]


def _joined(parts: Sequence[Entries]) -> Entries:
    places = np.hstack([np.zeros((3, 0), np.intp), *(places for places, _ in parts)])
    return places.astype(np.uint32, order="C"), np.hstack([np.zeros(0), *(weights for _, weights in parts)])


def _flat(integrals: Pairs) -> np.ndarray:
    first, *others = integrals.values()
    return np.concatenate([first, *others], axis=None) if others else first.ravel()


class SmallSubsteps(PackedSubsteps):
    """`PackedSubsteps` for a space that `is_small`."""

    def __init__(self, flow: Flow, space: FockSpace) -> None:
        super().__init__(flow, space)
        pairs, species = flow.system.pairs, range(len(space.sectors))
        self._partners = [[u for u in species if (min(s, u), max(s, u)) in pairs] for s in species]
        self._interaction = self._pair_entries([space])
        self._unfolding, self._rest, self._mean_fields, self._ladders = [], [], [], []
        for s, sector in enumerate(space.sectors):
            axes = filled_axes(space, s)
            tables = [holes.whole() for axis in axes if (holes := holes_of(space, (axis,)))]
            offsets, weights = (np.hstack(part) for part in zip(*tables, strict=True))
            self._unfolding.append((offsets, weights / math.sqrt(sector.particles)))
            one_hole = [space.without(axis) for axis in axes]
            self._rest.append(self._pair_entries(one_hole))
            self._mean_fields.append(self._field_entries(one_hole, self._partners[s]))
            filled = [strings for strings in sector.strings if strings.particles]
            self._ladders.append(
                [(axis, _ladder_tables(one)) for axis, one in zip(axes, filled, strict=True)]
            )

    def _pair_entries(self, spaces: Sequence[FockSpace]) -> Entries:
        """Of W on the direct sum of the spaces, labelled as the flattened integrals."""
        parts, first_state = [], 0
        for space in spaces:
            first_label = 0
            for s, u in self.flow.system.pairs:
                for a, b in product(space.axes(s), space.axes(u)):
                    parts += _entries(space, (a, b), first_state, first_label) if a <= b else []
                first_label += (space.sectors[s].orbitals * space.sectors[u].orbitals) ** 2
            first_state += space.size
        return _joined(parts)

    def _field_entries(self, spaces: Sequence[FockSpace], partners: Sequence[int]) -> Entries:
        """Of the partners' a+_k a_l on the direct sum of the spaces, labelled as their stacked fields."""
        parts, first_label = [], 0
        for u in partners:
            for number, space in enumerate(spaces):
                for axis in space.axes(u):
                    parts += _entries(space, (axis,), number * spaces[0].size, first_label)
            first_label += self.space.sectors[u].orbitals ** 2
        return _joined(parts)

    def _unfold(self, core: np.ndarray, s: int) -> np.ndarray:
        offsets, weights = self._unfolding[s]
        return core.take(offsets) * weights

    def _exponential(self, matrices: np.ndarray, vector: np.ndarray, factor: complex) -> np.ndarray:
        factor = complex(factor) if vector.dtype.kind == "c" else float(factor.real)
        return lanczos(matrices, vector.ravel(), factor, self.flow.tolerance).reshape(vector.shape)

    def k_step(
        self, k: np.ndarray, frame: np.ndarray, bases: Sequence[np.ndarray], group: int, t0: float, t1: float
    ) -> np.ndarray:
        if not self._partners[group]:
            return k  # the others' interaction only mixes the columns
        q, rows, partners = np.ascontiguousarray(frame), k.T, self._partners[group]
        for factor, interaction in self._start:
            fields: Any = interaction.fields[group]
            mixing, factors = fields[partners[0]].expansion()
            for more, further in (fields[u].expansion() for u in partners[1:]):
                mixing, factors = scipy.linalg.block_diag(mixing, more), np.vstack([factors, further])
            rest = assemble(*self._rest[group], _flat(interaction.integrals), q.shape[1])
            rows = self._exponential(
                k_matrices(*self._mean_fields[group], q, mixing, factors, rest), rows, factor
            )
        return rows.T

    def orthonormalize(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
        found = gram_schmidt(np.ascontiguousarray(rows))
        return found if found[2] > ILL_CONDITIONED else super().orthonormalize(rows)

    def galerkin_step(
        self, core: np.ndarray, bases: Sequence[np.ndarray], t0: float, t1: float
    ) -> np.ndarray:
        for factor, interaction in self.flow.factors(bases, t0, t1):
            matrix = assemble(*self._interaction, _flat(interaction.integrals), core.size)
            core = self._exponential(matrix, core, factor)
        return core

    def transform(self, core: np.ndarray, s: int, matrix: np.ndarray) -> np.ndarray:
        matrix = np.ascontiguousarray(matrix)
        for axis, tables in self._ladders[s]:
            whole = compound(*tables, matrix)
            core = (
                whole.dot(core)
                if axis == 0 and core.ndim < 3
                else np.inner(core.swapaxes(axis, -1), whole).swapaxes(axis, -1)
            )
        return core


def _ladder_tables(strings: Strings) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    rungs = _ladder(strings)
    tables = [hole_table(rung, 1) for rung in rungs[1:]]
    offsets, weights = (np.hstack(part) for part in zip(*tables, strict=True))
    return offsets, weights, np.array([rung.size for rung in rungs])
