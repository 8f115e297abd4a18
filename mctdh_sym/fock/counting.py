"""Sizes of a Fock space, found without allocating it or importing a kernel."""

from collections.abc import Iterable, Sequence
from math import comb, prod

from mctdh_sym.fock.sector import Sector, Strings

MAX_CONFIGURATIONS = 2**32 - 1  # of a core that one process holds; its tables have 32-bit offsets
WHOLE_ENTRIES = 2**20  # a larger hole table is kept as products of smaller ones
SPARSE_ENTRIES = 2**21  # a sparse table cannot be factored, and so is limited
LARGE_CORE = 2**17  # configurations; twenty such cores take a sixth of what the program itself does
ENTRY_BYTES = 12  # an offset and a weight


def configurations(sectors: Iterable[Sector]) -> int:
    """The number of entries of the core."""
    return prod(strings.size for sector in sectors for strings in sector.strings)


def is_large(sectors: Sequence[Sector]) -> bool:
    """Whether to take hole vectors one at a time. That needs natural orbitals, which a cut may not allow."""
    complete = all(sector.depletion is None and not sector.closed for sector in sectors)
    return complete and configurations(sectors) >= LARGE_CORE


def is_spread(sectors: Iterable[Sector], processes: int) -> bool:
    """Whether so many processes hold a part of the core each. A small one is held by all."""
    return processes > 1 and configurations(sectors) >= LARGE_CORE


def one_hole_bytes(sectors: Iterable[Sector]) -> int:
    """The largest table for that, with the digits from which it is made."""
    axes = [strings for sector in sectors for strings in sector.strings if strings.particles]
    return (ENTRY_BYTES + 4) * max(_whole_entries(strings, 1) for strings in axes)


def _whole_entries(strings: Strings, removed: int) -> int:
    return strings.hole_rows(removed) * strings.fewer(removed).size


def is_factored(strings: Strings, removed: int) -> bool:
    """Whether the table for taking particles from one axis is factored; below 4 orbitals it gains nothing."""
    return strings.orbitals >= 4 and not strings.window and _whole_entries(strings, removed) > WHOLE_ENTRIES


def is_sparse(strings: Strings, spectators: int) -> bool:
    """Whether the pair holes of an axis are best taken one at a time; see `sparse`."""
    if strings.sign > 0 or strings.particles < 2 or spectators > 8:
        return False
    live = comb(strings.orbitals - strings.particles + 2, 2)
    return 3 * live <= strings.hole_rows(2) and live * strings.fewer(2).size <= SPARSE_ENTRIES


def _entries(strings: Strings, removed: int) -> int:
    if not is_factored(strings, removed) or strings.size > MAX_CONFIGURATIONS:
        return _whole_entries(strings, removed)
    halves = (half for pair in strings.fewer(removed).halves().values() for half in pair)
    return sum(half.size * half.hole_rows(count) for half in halves for count in range(removed + 1))


def table_bytes(sectors: Iterable[Sector]) -> int:
    """About the memory of the tables and work space for all terms, on one thread."""
    axes = [strings for sector in sectors for strings in sector.strings]
    size = prod(strings.size for strings in axes)
    entries = 0
    for strings in (strings for strings in axes if strings.particles):
        for removed in range(1, min(strings.particles, 2) + 1):
            sparse = removed == 2 and is_sparse(strings, size // strings.size)
            entries += comb(strings.particles, 2) * strings.size if sparse else _entries(strings, removed)
            entries += size // strings.size
        entries += (len(axes) - 1) * _whole_entries(strings, 1)
    return ENTRY_BYTES * entries + 2**20
