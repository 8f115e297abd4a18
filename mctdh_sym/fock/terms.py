"""A term takes one or two particles out of a core; this module cuts its work into blocks and shares."""

from collections.abc import Callable, Iterator
from itertools import product
from math import prod

import numpy as np

from mctdh_sym.fock import products
from mctdh_sym.fock.indexing import require_indexable
from mctdh_sym.fock.products import Piece
from mctdh_sym.fock.sector import Strings
from mctdh_sym.fock.tables import Holes
from mctdh_sym.fock.threads import get_threads, share

BLOCK_ENTRIES = 2**13
LONG_RUN = 48  # columns that make a matrix product, or an inner loop, worth starting
THREAD_WORK = 2**24  # multiplications that repay a further thread


def _offsets(shape: list[int], axes: list[int]) -> np.ndarray:
    """The flat offsets of all entries along `axes`."""
    offsets = np.zeros(1, np.uint32)
    for axis in axes:
        steps = np.arange(shape[axis], dtype=np.uint32) * np.uint32(prod(shape[axis + 1 :]))
        offsets = np.add.outer(offsets, steps).ravel()
    return offsets


def _cuts(count: int, longest: int) -> list[tuple[int, int]]:
    """Nearly equal ranges that cover `count` columns."""
    parts = -(-count // max(longest, 1))
    return [(count * part // parts, count * (part + 1) // parts) for part in range(parts)]


class Term:
    """The hole vectors a_j core for `axes` = (a,), or a_l a_j core for (a, a) and (a, b).

    Rows run over j, over the pairs j <= l of one axis, or over (j, l) with j on the axis `self.axes[0]`.
    """

    def __init__(self, strings: tuple[Strings, ...], axes: tuple[int, ...]) -> None:
        shape = [axis.size for axis in strings]
        require_indexable(prod(shape))
        tables = [Holes.of(strings[a], axes.count(a), prod(shape[a + 1 :])) for a in sorted(set(axes))]
        self.spectators = _offsets(shape, [a for a in range(len(shape)) if a not in axes])
        if len(tables) == 1:
            tables.append(Holes.spectators(self.spectators))
            self.spectators = np.zeros(1, np.uint32)
        if tables[1].columns < min(tables[0].columns, LONG_RUN):
            tables.reverse()
            axes = axes[::-1]
        self.axes = axes
        self.slow, self.fast = tables
        self.rows = self.slow.rows * self.fast.rows
        columns = self.slow.columns * len(self.spectators) * self.fast.columns
        # Moving an entry there and back costs about as much as 32 multiplications in a matrix product.
        self.most_threads = self.rows * (self.rows + 32) * columns // THREAD_WORK
        self._blocks: dict[tuple[int, int], np.ndarray] = {}
        self._whole = self._piece(0, 0) if self.slow.whole and self.fast.whole else None
        self._small = self._whole if self.most_threads < 2 else None

    def _cut(self, slow: int, fast: int) -> np.ndarray:
        columns = max(BLOCK_ENTRIES // self.rows, 2 * LONG_RUN)
        along_fast = min(fast, columns)
        along_spectators = min(len(self.spectators), columns // along_fast)
        # A single fermion string leaves out the most rows: all those of its occupied orbitals.
        single = self.slow.strings.sign < 0 and along_fast * along_spectators >= LONG_RUN
        along_slow = 1 if single else columns // (along_fast * along_spectators)
        ranges = product(
            _cuts(len(self.spectators), along_spectators), _cuts(fast, along_fast), _cuts(slow, along_slow)
        )
        return np.array([u + s + v for s, v, u in ranges], np.int64)

    def _piece(self, slow_start: int, fast_start: int) -> Piece:
        slow, fast = self.slow.panel(slow_start), self.fast.panel(fast_start)
        widths = slow[0].shape[1], fast[0].shape[1]
        if widths not in self._blocks:
            self._blocks[widths] = self._cut(*widths)
        return (*slow, *fast, self.spectators, self._blocks[widths])

    def pieces(self, part: int = 0, parts: int = 1) -> Iterator[Piece]:
        """The tables, panel by panel, with the blocks that fall to one of several threads."""
        if self._whole:
            yield (*self._whole[:5], self._whole[5][part::parts].copy()) if parts > 1 else self._whole
        else:
            for starts in list(product(self.slow.starts, self.fast.starts))[part::parts]:
                yield self._piece(*starts)

    def _accumulate(self, add: Callable[..., None], inputs: tuple[np.ndarray, ...], out: np.ndarray) -> None:
        # Each thread has fixed blocks and a sum of its own, so the result does not depend on timing.
        # The limit keeps these sums within five times `out` once that is large.
        parts = max(1, min(get_threads(), self.most_threads, max(6, 2**29 // out.nbytes)))

        def work(part: int) -> np.ndarray:
            total = np.zeros(out.shape, out.dtype) if part else out
            for piece in self.pieces(part, parts):
                add(piece, *inputs, total)
            return total

        for total in share(work, parts)[1:]:
            out += total

    def apply(self, matrix: np.ndarray, core: np.ndarray, out: np.ndarray) -> None:
        """Add sum_pq matrix[p, q] (row p)^+ (row q) core to `out`; both are flat."""
        if self._small:
            products.apply(self._small, matrix, core, out)
        else:
            self._accumulate(products.apply, (matrix, core), out)

    def gram(self, core: np.ndarray) -> np.ndarray:
        """The inner products of the hole vectors of a flat core."""
        out = np.zeros((self.rows, self.rows), core.dtype)
        if self._small:
            products.gram(self._small, core, out)
        else:
            self._accumulate(products.gram, (core,), out)
        return out
