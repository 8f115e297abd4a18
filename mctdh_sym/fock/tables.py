"""Hole tables, and how a large one is written as products of small ones."""

from collections.abc import Iterator
from functools import cache
from itertools import combinations, combinations_with_replacement
from typing import NamedTuple

import numpy as np

from mctdh_sym.fock.counting import MAX_CONFIGURATIONS
from mctdh_sym.fock.indexing import digits_of, hole_table, rank_table
from mctdh_sym.fock.sector import Strings


def choices(sign: int, orbitals: int, removed: int) -> list[tuple[int, ...]]:
    """The ascending orbitals of each row of a table."""
    return list((combinations_with_replacement if sign > 0 else combinations)(range(orbitals), removed))


@cache
def _split_triples(sign: int, orbitals: int) -> tuple[np.ndarray, np.ndarray]:
    """For each ascending triple, its first orbital and the row of the pair that remains."""
    row = {pair: number for number, pair in enumerate(choices(sign, orbitals, 2))}
    triples = choices(sign, orbitals, 3)
    return np.array([[triple[0]] for triple in triples]), np.array([row[triple[1:]] for triple in triples])


class Table(NamedTuple):
    """Offsets into the flat core, and weights; both are (rows, columns)."""

    offsets: np.ndarray
    weights: np.ndarray

    @classmethod
    def of(cls, strings: Strings, removed: int) -> "Table":
        """The holes that taking up to three particles from an axis leaves."""
        if removed == 0:
            return cls.over(np.arange(strings.size, dtype=np.uint32))
        if removed == 3:  # a pair, taken from the one-hole configurations
            return cls.of(strings, 1).then(strings, cls.of(strings.fewer(1), 2))
        return cls(*hole_table(strings, removed))

    def then(self, strings: Strings, pairs: "Table") -> "Table":
        """From this table of single holes, and some columns of that of pairs taken from those: triples."""
        first, pair = _split_triples(strings.sign, strings.orbitals)
        entries = first * self.columns + pairs.offsets[pair]
        return Table(self.offsets.take(entries), self.weights.take(entries) * pairs.weights[pair])

    def times(self, stride: int) -> "Table":
        return self if stride == 1 else Table(self.offsets * np.uint32(stride), self.weights)

    @classmethod
    def over(cls, offsets: np.ndarray) -> "Table":
        """One row that takes nothing out, and runs over the given offsets."""
        return cls(offsets[None], np.ones((1, len(offsets))))

    @property
    def columns(self) -> int:
        return self.offsets.shape[1]


class Product(NamedTuple):
    """A table with a column for each pair of columns of two others: offsets add, and weights multiply.

    Its row r is made of the rows pairs[0, r] of `slow` and pairs[1, r] of `fast`.
    """

    slow: Table
    fast: Table
    pairs: np.ndarray

    @classmethod
    def of(cls, slow: Table, fast: Table) -> "Product":
        """The product with every pair of rows."""
        return cls(slow, fast, np.indices((len(slow.offsets), len(fast.offsets))).reshape(2, -1))

    def times(self, stride: int) -> "Product":
        return Product(self.slow.times(stride), self.fast.times(stride), self.pairs)

    def swapped(self) -> "Product":
        return Product(self.fast, self.slow, self.pairs[::-1])

    def expanded(self) -> Table:
        p, q = self.pairs
        offsets = self.slow.offsets[p, :, None] + self.fast.offsets[q, None]
        weights = self.slow.weights[p, :, None] * self.fast.weights[q, None]
        return Table(offsets.reshape(len(p), -1), weights.reshape(len(p), -1))


def run_starts(strings: Strings, outer: Strings, held: int) -> np.ndarray:
    """The index at which each outer configuration starts, when the inner orbitals hold `held` particles."""
    ranks, first = rank_table(strings), strings.length - outer.length
    floor = held if strings.sign > 0 else strings.orbitals - outer.orbitals - held
    starts = np.full(outer.size, ranks[first - 1, held] if strings.sign > 0 else 0)
    for k, digits in enumerate(digits_of(outer)):
        starts += ranks[first + k, floor + digits]
    return starts


def _row_pairs(strings: Strings, removed: int, inner_orbitals: int) -> np.ndarray:
    """For each row of the hole table, its rows among the stacked tables of the outer and inner orbitals."""
    choose = combinations_with_replacement if strings.sign > 0 else combinations
    orbitals = range(strings.orbitals)
    inner = orbitals[-inner_orbitals:] if strings.sign > 0 else orbitals[:inner_orbitals]
    pairs = []
    for group in ([j for j in orbitals if j not in inner], inner):
        stacked = [choice for count in range(removed + 1) for choice in choose(group, count)]
        rows = {choice: row for row, choice in enumerate(stacked)}
        pairs.append([rows[tuple(j for j in choice if j in group)] for choice in choose(orbitals, removed)])
    return np.array(pairs)


def _void(strings: Strings, removed: int, columns: int, dtype: type) -> tuple[Table, np.ndarray]:
    """An empty stack of the tables for 0, ..., `removed` particles, and the row at which each starts."""
    rows = np.cumsum([0] + [strings.hole_rows(count) for count in range(removed + 1)])
    return Table(np.zeros((rows[-1], columns), dtype), np.zeros((rows[-1], columns))), rows


def factored(strings: Strings, removed: int) -> Iterator[Product]:
    """The columns of `Table.of(strings, removed)`, from tables of about the root of its size.

    The configurations that differ only in the inner half of the orbitals (see `Strings.halves`) are
    contiguous. So for each number of particles there, the table is a product of an outer and an inner one.
    """
    targets = strings.halves()
    halves, fits = strings.fewer(removed).halves(), strings.size <= MAX_CONFIGURATIONS
    pairs = _row_pairs(strings, removed, strings.inner_orbitals)
    for held, (outer_holes, inner_holes) in halves.items():
        slow, slow_rows = _void(outer_holes, removed, outer_holes.size, np.uint32 if fits else np.int64)
        fast, fast_rows = _void(inner_holes, removed, inner_holes.size, np.uint32)
        for inside in range(removed + 1):
            if held + inside not in targets:
                continue
            (outer, inner), outside = targets[held + inside], removed - inside
            rows = slice(*fast_rows[inside : inside + 2])
            fast.offsets[rows], fast.weights[rows] = Table.of(inner, inside)
            # Past a depletion cut the outer table ends early, and the other columns stay void.
            table = Table.of(outer, outside)
            part = np.s_[slow_rows[outside] : slow_rows[outside + 1], : table.columns]
            slow.offsets[part] = run_starts(strings, outer, held + inside)[table.offsets]
            slow.weights[part] = strings.sign ** (held * outside) * table.weights
        yield Product(slow, fast, pairs)
