"""Taking particles out of a spread core: the work for a whole one, on one excerpt after another."""

from collections.abc import Iterator
from math import prod

import numpy as np

from mctdh_sym.fock.arrays import COMPLEX, REAL
from mctdh_sym.fock.spread.batches import Plan, whole_table
from mctdh_sym.fock.spread.routes import Route
from mctdh_sym.fock.storage import Ladder, Storage
from mctdh_sym.fock.tables import Product, Table
from mctdh_sym.fock.terms import Term


class SpreadTerm:
    """As a `Term`."""

    def __init__(self, storage: Storage, axes: tuple[int, ...]) -> None:
        self._storage, self.axes, self._plan = storage, axes, Plan(storage, axes)
        self.rows = prod(storage.strings[axis].hole_rows(axes.count(axis)) for axis in set(axes))

    def _rounds(self) -> Iterator[tuple[Route, Term | None]]:
        strings, axes, main = self._storage.strings, self.axes, self._plan.main
        for selection, batch in self._plan:
            route = Route(self._storage, selection)
            if batch is None:
                yield route, None
                continue
            tables: list[Table | Product] = [batch.table]
            if axes[0] != axes[-1]:
                tables = [
                    batch.expanded() if axis == main else whole_table(strings[axis], 1) for axis in axes
                ]
            yield route, Term(route.shape, axes, tables, any(strings[axis].sign < 0 for axis in axes))

    def apply(self, matrix: np.ndarray, core: np.ndarray, out: np.ndarray) -> None:
        self._storage.team.require_same(matrix)
        dtype = REAL if matrix.shape[0] == matrix.shape[1] else COMPLEX
        for route, term in self._rounds():
            source, image = route.take(core.view(dtype)).ravel(), np.zeros(prod(route.shape), dtype)
            if term:
                term.apply(matrix, source.view(REAL), image.view(REAL))
            route.add(image, out.view(dtype))

    def gram(self, core: np.ndarray) -> np.ndarray:
        out = np.zeros((self.rows, self.rows), core.dtype)
        for route, term in self._rounds():
            source = route.take(core).ravel()
            if term:
                out += term.gram(source)
        return self._storage.team.sum(out)

    def add_diagonal(self, matrix: np.ndarray, out: np.ndarray) -> None:
        for route, term in self._rounds():
            image = np.zeros(prod(route.shape), out.dtype)
            if term:
                term.add_diagonal(matrix, image)
            route.add(image, out)


class SpreadLadder(Ladder):
    """A `Ladder` of which at least one end is spread."""

    def __init__(self, fuller: Storage, axis: int, fewer: Storage, plan: Plan) -> None:
        super().__init__(fuller, axis, fewer)
        self._plan = plan

    def _parts(
        self, raising: bool, source: np.ndarray, out: np.ndarray
    ) -> Iterator[tuple[Table, np.ndarray, np.ndarray]]:
        for selection, batch in self._plan:
            left = batch and [
                batch.holes if a == self.axis else runs for a, runs in enumerate(selection or ())
            ]
            routes = Route(self.fuller, selection), Route(self.fewer, left)
            start, end = routes[::-1] if raising else routes
            block, image = start.take(source), np.zeros(end.shape, out.dtype)
            if batch:
                yield batch.expanded(), block, image
            end.add(image, out)
        if (self.fuller if raising else self.fewer).team is not self._plan.team:
            out[...] = self._plan.team.sum(out)
