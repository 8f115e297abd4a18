"""Hole tables: kept whole where they are small, made panel by panel where they are not."""

from dataclasses import dataclass
from threading import Lock

import numpy as np

from mctdh_sym.fock.counting import CACHE_BYTES, ENTRY_BYTES, KEPT_ENTRIES
from mctdh_sym.fock.indexing import hole_table
from mctdh_sym.fock.sector import Strings

Table = tuple[np.ndarray, np.ndarray]  # offsets into the flat core and weights, both (rows, columns)

PANEL_ENTRIES = 2**15

_cache: dict[tuple[Strings, int, int], Table] = {}
_lock = Lock()


def _kept_table(strings: Strings, removed: int, stride: int) -> Table:
    key = (strings, removed, stride)
    with _lock:
        if key in _cache:
            _cache[key] = _cache.pop(key)  # the most recently used is the last to go
        else:
            _cache[key] = hole_table(*key, 0, strings.fewer(removed).size)
            while ENTRY_BYTES * sum(offsets.size + 100 for offsets, _ in _cache.values()) > CACHE_BYTES:
                del _cache[next(iter(_cache))]
        return _cache[key]


@dataclass(frozen=True)
class Holes:
    """The table of `removed` particles taken from an axis with the given stride."""

    strings: Strings
    removed: int
    stride: int
    rows: int
    columns: int
    whole: Table | None

    @classmethod
    def of(cls, strings: Strings, removed: int, stride: int) -> "Holes":
        rows, columns = strings.hole_rows(removed), strings.fewer(removed).size
        whole = _kept_table(strings, removed, stride) if rows * columns <= KEPT_ENTRIES else None
        return cls(strings, removed, stride, rows, columns, whole)

    @classmethod
    def spectators(cls, offsets: np.ndarray) -> "Holes":
        """A table of one row that takes nothing out, and runs over the given offsets."""
        return cls(Strings(1, 0, 1, 0), 0, 1, 1, len(offsets), (offsets[None], np.ones((1, len(offsets)))))

    @property
    def starts(self) -> range:
        """The first column of each panel."""
        return range(0, self.columns, self.columns if self.whole else max(256, PANEL_ENTRIES // self.rows))

    def panel(self, start: int) -> Table:
        if self.whole:
            return self.whole
        stop = min(start + self.starts.step, self.columns)
        return hole_table(self.strings, self.removed, self.stride, start, stop)
