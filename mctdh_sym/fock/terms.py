"""A term takes one or two particles out of a core; this module cuts its work into blocks and shares."""

from collections.abc import Callable, Sequence
from functools import cached_property
from math import prod
from threading import Lock

import numpy as np

from mctdh_sym.fock import products
from mctdh_sym.fock.arrays import REAL
from mctdh_sym.fock.counting import is_factored, is_sparse
from mctdh_sym.fock.indexing import require_indexable
from mctdh_sym.fock.products import Piece
from mctdh_sym.fock.sector import Strings
from mctdh_sym.fock.sparse import SparseTerm
from mctdh_sym.fock.tables import Product, Table, factored
from mctdh_sym.fock.threads import get_threads, share

BLOCK_ENTRIES = 2**13  # a block and its image take 256 kB
NARROWEST = 128  # columns of a block, however many rows it has
LONG_RUN = 48  # columns that make an inner loop worth starting
EXPANDED_ENTRIES = 2**14  # a product of tables this small is multiplied out, for the sake of long loops
MOVE_COST = 24  # gathering and scattering an entry, in multiplications of a matrix product
THREAD_WORK = 2**25  # multiplications that repay a further thread
CACHE_BYTES = 2**26


def _offsets(shape: Sequence[int], axes: Sequence[int]) -> np.ndarray:
    """The flat offsets of all entries along the axes other than these."""
    offsets = np.zeros(1, np.uint32)
    for axis in (axis for axis in range(len(shape)) if axis not in axes):
        steps = np.arange(shape[axis], dtype=np.uint32) * np.uint32(prod(shape[axis + 1 :]))
        offsets = np.add.outer(offsets, steps).ravel()
    return offsets


def _cuts(count: int, longest: int) -> np.ndarray:
    """The starts and stops (ranges, 2) of nearly equal ranges that cover `count` columns."""
    step = -(-count // -(-count // longest))
    step += -step % 8 if step > 8 else 0  # whole cache lines
    starts = np.arange(0, count, step)
    return np.column_stack([starts, np.minimum(starts + step, count)])


def _piece(product: Product, spectators: np.ndarray, fermions: bool, fast_outermost: bool) -> Piece:
    rows = product.pairs.shape[1]
    if rows * product.slow.columns * product.fast.columns <= EXPANDED_ENTRIES:
        product = Product.of(Table.over(np.zeros(1, np.uint32)), product.expanded())
    elif product.fast.columns < min(product.slow.columns, LONG_RUN):
        product = product.swapped()
    slow, fast, pairs = product

    columns = max(BLOCK_ENTRIES // rows, NARROWEST)
    along_fast = min(fast.columns, columns)
    along_spectators = min(len(spectators), columns // along_fast)
    run = along_fast * along_spectators
    # A single fermion configuration leaves out the most rows: all those of its occupied orbitals.
    along_slow = 1 if fermions and run >= LONG_RUN else columns // run
    u, s, v = (
        _cuts(slow.columns, along_slow),
        _cuts(len(spectators), along_spectators),
        _cuts(fast.columns, along_fast),
    )
    ranges = np.broadcast_arrays(u[:, None], s[:, None, None], v)
    blocks = np.concatenate(ranges, axis=-1).swapaxes(1, 2 if fast_outermost else 1).reshape(-1, 6)

    contiguous = np.array([np.all(np.diff(row) == 1) for row in fast.offsets])
    layout = np.array([*pairs, contiguous[pairs[1]]], np.uint32)
    return (*slow, *fast, layout, spectators, np.ascontiguousarray(blocks))


class Term:
    """The hole vectors a_j core for `axes` = (a,), or a_l a_j core for (a, a) and for (a, b) with a < b.

    Rows run over j, over the pairs j <= l (fermions: j < l) of one axis, or over (j, l) with j on axis a.
    It is `given` a table for each of two axes; or for one axis a table, or products that make it up.
    """

    def __init__(
        self, shape: Sequence[int], axes: tuple[int, ...], given: Sequence[Table | Product], fermions: bool
    ) -> None:
        spectators, strided = _offsets(shape, axes), False
        strides = [prod(shape[axis + 1 :]) for axis in axes]
        match given:
            case [Table() as slow, Table() as fast]:
                tables = [Product.of(slow.times(strides[0]), fast.times(strides[1]))]
            case [Table() as table]:
                tables = [Product.of(table.times(strides[0]), Table.over(spectators))]
                spectators, strided = np.zeros(1, np.uint32), axes[0] == len(shape) - 1
            case _:
                tables = [product.times(strides[0]) for product in given if isinstance(product, Product)]
        self.axes = axes
        self.rows = tables[0].pairs.shape[1]
        self.pieces = [_piece(table, spectators, fermions, strided) for table in tables]
        self.nbytes = sum(array.nbytes + 1000 for piece in self.pieces for array in piece)
        columns = len(spectators) * sum(table.slow.columns * table.fast.columns for table in tables)
        self._small = len(tables) == 1 and self.rows * (self.rows + MOVE_COST) * columns < THREAD_WORK // 8

    @cached_property
    def block_shapes(self) -> np.ndarray:
        """The rows and columns (2, blocks) of the hole matrix in each block of each piece."""
        shapes = []
        for piece in self.pieces:
            blocks = piece[-1]
            shapes.append(np.empty((2, len(blocks)), np.int64))
            products.count_rows(piece, shapes[-1][0])
            shapes[-1][1] = np.prod(blocks[:, 1::2] - blocks[:, ::2], axis=1)
        return np.concatenate(shapes, axis=1)

    @cached_property
    def _work(self) -> np.ndarray:
        """The cost of all blocks up to each one."""
        rows, columns = self.block_shapes
        return np.cumsum(rows * (rows + MOVE_COST) * columns)

    def _accumulate(self, add: Callable[..., None], inputs: tuple[np.ndarray, ...], out: np.ndarray) -> None:
        # Each thread has fixed blocks and a sum of its own, so the result does not depend on timing.
        # The last limit keeps these sums within five times `out` once that is large.
        parts = get_threads()
        if parts > 1:
            parts = max(1, min(parts, int(self._work[-1]) // THREAD_WORK, max(6, 2**29 // out.nbytes)))
        inner = np.searchsorted(self._work, np.arange(1, parts) / parts * self._work[-1]) if parts > 1 else []
        ends = [0, *inner, sum(len(piece[-1]) for piece in self.pieces)]

        def work(part: int) -> np.ndarray:
            total = np.zeros(out.shape) if part else out
            start, stop = ends[part : part + 2]
            for piece in self.pieces:
                blocks = piece[-1][max(start, 0) : max(stop, 0)]
                if len(blocks):
                    add((*piece[:-1], blocks), *inputs, total)
                start, stop = start - len(piece[-1]), stop - len(piece[-1])
            return total

        for total in share(work, parts)[1:]:
            out += total

    def apply(self, matrix: np.ndarray, core: np.ndarray, out: np.ndarray) -> None:
        """Add sum_pq matrix[p, q] (row p)^+ (row q) core to `out`; all are real views, the cores flat."""
        if self._small:
            products.apply(self.pieces[0], matrix, core, out)
        else:
            self._accumulate(products.apply, (matrix, core), out)

    def gram(self, core: np.ndarray) -> np.ndarray:
        """The inner products of the hole vectors of a flat core."""
        out = np.zeros((self.rows, self.rows), core.dtype)
        if self._small:
            products.gram(self.pieces[0], core.view(REAL), out.view(REAL))
        else:
            self._accumulate(products.gram, (core.view(REAL),), out.view(REAL))
        return out

    def add_diagonal(self, matrix: np.ndarray, out: np.ndarray) -> None:
        for piece in self.pieces:
            products.add_diagonal(piece, matrix, out)

    def add_matrix(self, matrix: np.ndarray, out: np.ndarray) -> None:
        for piece in self.pieces:
            products.add_matrix(piece, matrix, out)


AnyTerm = Term | SparseTerm


def _new_term(strings: tuple[Strings, ...], axes: tuple[int, ...]) -> AnyTerm:
    shape, axis = [along.size for along in strings], axes[0]
    require_indexable(prod(shape))
    along, fermions = strings[axis], any(strings[a].sign < 0 for a in axes)
    if axis != axes[-1]:
        return Term(shape, axes, [Table.of(strings[a], 1) for a in axes], fermions)
    if len(axes) == 2 and is_sparse(along, prod(shape) // along.size):
        return SparseTerm(along, axis, prod(shape[axis + 1 :]), _offsets(shape, axes))
    if is_factored(along, len(axes)):
        return Term(shape, axes, list(factored(along, len(axes))), fermions)
    return Term(shape, axes, [Table.of(along, len(axes))], fermions)


_cache: dict[tuple[tuple[Strings, ...], tuple[int, ...]], AnyTerm] = {}
_lock = Lock()


def term_of(strings: tuple[Strings, ...], axes: tuple[int, ...]) -> AnyTerm:
    """A term, from a cache that holds the most recently used ones up to CACHE_BYTES."""
    key = (strings, axes)
    with _lock:
        if key in _cache:
            _cache[key] = term = _cache.pop(key)
            return term
        term = _new_term(strings, axes)
        if term.nbytes <= CACHE_BYTES:
            _cache[key] = term
        while sum(kept.nbytes for kept in _cache.values()) > CACHE_BYTES:
            del _cache[next(iter(_cache))]
        return term
