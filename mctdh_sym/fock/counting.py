"""Sizes of a Fock space, found without allocating it or importing numba."""

from collections.abc import Iterable
from math import prod

from mctdh_sym.fock.sector import Sector

MAX_CONFIGURATIONS = 2**32 - 1  # tables hold 32-bit offsets
KEPT_ENTRIES = 2**21  # a larger hole table is never stored, but made panel by panel
ENTRY_BYTES = 12  # an offset and a weight
CACHE_BYTES = 2**26


def configurations(sectors: Iterable[Sector]) -> int:
    """The number of entries of the core."""
    return prod(strings.size for sector in sectors for strings in sector.strings)


def table_bytes(sectors: Iterable[Sector]) -> int:
    """The memory that tables and work space take on one thread, beside the cores themselves."""
    sectors = tuple(sectors)
    size = configurations(sectors)
    total = 2**21  # a panel and the blocks in cache
    for strings in (strings for sector in sectors for strings in sector.strings):
        total += ENTRY_BYTES * (size // strings.size)  # offsets along the other axes
        for removed in range(1, min(strings.particles, 2) + 1):
            entries = strings.hole_rows(removed) * strings.fewer(removed).size
            total += ENTRY_BYTES * entries if entries <= KEPT_ENTRIES else 0
    return total
