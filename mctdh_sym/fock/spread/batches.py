"""The hole table of an axis in batches of columns, each of which needs only an excerpt of the core."""

from collections.abc import Callable, Iterator
from functools import lru_cache, partial
from math import prod
from typing import NamedTuple

import numpy as np

from mctdh_sym.fock.counting import is_factored
from mctdh_sym.fock.sector import Strings
from mctdh_sym.fock.spread.routes import Selection, length_of, rounds, run, runs_of, tiles
from mctdh_sym.fock.storage import Storage
from mctdh_sym.fock.tables import Product, Table, factored, run_starts
from mctdh_sym.fock.window import boson_holes

# An excerpt has about so many entries (8 MB): few beside a large core, and many beside the cost of a round.
ROOM = 2**19
_ROUNDS = 4  # at least, so that the excerpts are small beside what a process holds
_REACH = 8  # about the configurations that a column needs and its neighbours in the batch do not
_MODERATE_TABLE = 2**24  # entries
_SHORTEST_RUN = 16  # entries that are worth sending as one run


class Batch(NamedTuple):
    """Some columns, which are the runs `holes` of the shorter axis. Offsets count along the `runs`."""

    runs: np.ndarray
    holes: np.ndarray
    table: Table | Product

    def expanded(self) -> Table:
        return self.table if isinstance(self.table, Table) else self.table.expanded()


def room_of(storage: Storage) -> int:
    return max(min(ROOM, prod(storage.shape) // _ROUNDS), 1)


def _compacted(table: Table, pages: np.ndarray, starts: np.ndarray, stops: np.ndarray) -> Table:
    """The table for an excerpt of some ascending stretches; `pages` says in which each entry lies."""
    skipped = stops - np.cumsum(stops - starts)
    offsets = np.where(table.weights != 0, table.offsets - skipped.take(pages, mode="clip"), 0)
    return Table(offsets.astype(np.uint32, order="C"), np.ascontiguousarray(table.weights))


@lru_cache(maxsize=16)
def whole_table(strings: Strings, removed: int) -> Table:
    return Table.of(strings, removed)


def _columns(strings: Strings, removed: int, start: int, stop: int, page: int) -> Batch:
    if strings.sign > 0:
        table = Table(*boson_holes(strings, removed, start, stop))
    else:
        table = Table(*(part[:, start:stop] for part in whole_table(strings, removed)))
    pages = table.offsets // page
    used = np.unique(pages[table.weights != 0]).astype(np.int64) if table.weights.any() else np.zeros(1, int)
    starts, stops = page * used, np.minimum(page * (used + 1), strings.size)
    return Batch(
        runs_of(starts, stops), run(start, stop), _compacted(table, used.searchsorted(pages), starts, stops)
    )


def _outer_columns(product: Product, edges: np.ndarray, holes: np.ndarray, columns: slice) -> Batch:
    slow, fast = Table(*(part[:, columns] for part in product.slow)), product.fast
    pages = edges.searchsorted(slow.offsets, "right") - 1
    used, reach = np.unique(pages[slow.weights != 0]), fast.offsets.max() + 1
    # Void entries of the slow table point at the front, so all that the fast one adds must lie inside.
    if (edges[used + 1] - edges[used]).sum() < reach:
        used = np.union1d(used, np.arange(edges.searchsorted(reach)))
    starts, stops = edges[used], edges[used + 1]
    slow = _compacted(slow, used.searchsorted(pages), starts, stops)
    left = runs_of(holes[columns], holes[columns] + fast.columns)
    return Batch(runs_of(starts, stops), left, product._replace(slow=slow))


def _takes_products(strings: Strings, removed: int, width: int) -> bool:
    """A product cannot be narrower than its inner half, so narrow batches are cut from a moderate table."""
    if not is_factored(strings, removed):
        return False
    holes = strings.fewer(removed)
    is_narrow = width < max(inner.size for _, inner in holes.halves().values())
    return not is_narrow or strings.hole_rows(removed) * holes.size > _MODERATE_TABLE


@lru_cache(maxsize=16)
def _batches(strings: Strings, removed: int, width: int, page: int) -> list[Callable[[], Batch]]:
    """What makes each batch of about `width` columns. The dearest come first, so that a round is even."""
    holes = strings.fewer(removed)
    if not _takes_products(strings, removed, width):
        cuts = [tile[0][0].tolist() for tile in tiles([holes.size], [0], width)]
        return [partial(_columns, strings, removed, start, stop, page) for start, stop in cuts]
    starts = [run_starts(strings, outer, held) for held, (outer, _) in strings.halves().items()]
    edges, found = np.sort(np.concatenate([*starts, [strings.size]])), []
    for product, (held, (outer, _)) in zip(factored(strings, removed), holes.halves().items(), strict=True):
        make, inner = (
            partial(_outer_columns, product, edges, run_starts(holes, outer, held)),
            product.fast.columns,
        )
        for tile in tiles([outer.size], [0], width // inner):
            found.append((length_of(tile[0]) * inner, partial(make, slice(*tile[0][0]))))
    return [make for _, make in sorted(found, key=lambda item: -item[0])]


class Plan:
    """How the processes go through the holes that taking a particle from each of the `axes` leaves.

    The other axes are cut into tiles. If that does not make the excerpts small, the longest of the `axes`,
    the `main` one, is taken in batches too. Their tables are kept, or with `keep` false made small instead.
    """

    def __init__(self, storage: Storage, axes: tuple[int, ...], keep: bool = True) -> None:
        sizes, room, self.team = storage.sizes, room_of(storage), storage.team
        self.main = main = max(axes, key=sizes.__getitem__)
        self._whole = [run(0, size) for size in sizes]
        strings, removed = storage.strings[main], axes.count(main)
        others = prod(sizes[axis] for axis in set(axes) - {main})
        across = max(room // (others * sizes[main]), _SHORTEST_RUN)
        cuts = tiles(sizes, [axis for axis in range(len(sizes)) if axis not in axes], across)
        payload = others * prod(map(length_of, cuts[-1].values()))
        self._is_batched = payload * sizes[main] > room or not keep
        reach = _REACH if keep else max(_REACH, strings.hole_rows(removed))
        width = room // (payload * reach) if self._is_batched else strings.fewer(removed).size
        page = max(_SHORTEST_RUN // prod(sizes[main + 1 :]), 1)
        self._batches = _batches(strings, removed, width, page)
        self._items = [(tile, number) for number in range(len(self._batches)) for tile in cuts]
        self._kept: dict[int, Batch] | None = {} if keep else None

    def _batch(self, number: int) -> Batch:
        if self._kept is None:
            return self._batches[number]()
        if number not in self._kept:
            self._kept[number] = self._batches[number]()
        return self._kept[number]

    def __iter__(self) -> Iterator[tuple[Selection, Batch] | tuple[None, None]]:
        """This process's excerpt and batch in each round; None where it has only to serve the others."""
        for item in rounds(self._items, self.team, neighbours=not self._is_batched):
            if item is None:
                yield None, None
                continue
            batch = self._batch(item[1])
            chosen = {**item[0], self.main: batch.runs}
            yield [chosen.get(axis, whole) for axis, whole in enumerate(self._whole)], batch
