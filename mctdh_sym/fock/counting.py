"""Sizes of a Fock space, found without allocating it or importing a kernel."""

from collections.abc import Iterable, Sequence
from functools import lru_cache
from itertools import product
from math import comb, prod

import numpy as np

from mctdh_sym.fock.sector import BUDGET, Sector, Strings

MAX_CONFIGURATIONS = 2**32 - 1  # of a core that one process holds; its tables have 32-bit offsets
WHOLE_ENTRIES = 2**20  # a larger hole table is kept as products of smaller ones
SPARSE_ENTRIES = 2**21  # a sparse table cannot be factored, and so is limited
LARGE_CORE = 2**17  # configurations; twenty such cores take a sixth of what the program itself does
_BEYOND_ANY_CLUSTER = 10**13  # configurations, whose tables are not worth the time to count
ENTRY_BYTES = 12  # an offset and a weight
_EMPTY_SHARE = 0.1  # of a row in the table of a joint cut: what is stored beyond the holes that it fills
_FACTOR_COPIES = 3  # of a factored table, for a spread core: its batches and excerpts grow with it
_LISTED_BYTES = 30  # for each orbital and configuration of a joint cut, while its tables are made
# At this cost an orbital can still take three pairs, so one that begins to fill is seen in time.
DEAREST = BUDGET // 6
# A joint cut repays its tables from so many configurations of the windows, orbitals outside the condensates,
# and bosons of one species.
_JOINT_CORE, _JOINT_ORBITALS, _JOINT_BOSONS = 2**15, 4, 20
_MOST_JOINT_ORBITALS = 256  # the integrals of so many fill any memory, and counting the cut takes long


def is_joint(sectors: Iterable[Sector]) -> bool:
    return any(sector.costs for sector in sectors)


def may_price(sector: Sector) -> bool:
    return sector.sign > 0 and sector.orbitals > 1 and not any(floor for floor, _ in sector.window)


def may_join(sectors: Sequence[Sector]) -> bool:
    """Whether a joint cut is worth a look. Closed orbitals have a space of their own."""
    bosons = list(filter(may_price, sectors))
    return (
        _JOINT_ORBITALS <= sum(sector.orbitals - 1 for sector in bosons) <= _MOST_JOINT_ORBITALS
        and max(sector.particles for sector in bosons) >= _JOINT_BOSONS
        and not any(sector.closed for sector in sectors)
        and configurations(sectors) >= _JOINT_CORE
    )


def configurations(sectors: Iterable[Sector]) -> int:
    """The number of entries of the core."""
    sectors = tuple(sectors)
    free = prod(strings.size for sector in sectors if not sector.costs for strings in sector.strings)
    return free * round(_spending(sectors).sum()) if is_joint(sectors) else free


@lru_cache(maxsize=64)
def _spending(sectors: tuple[Sector, ...]) -> np.ndarray:
    """The ways in which the species with costs can spend each amount, up to the budget."""
    total = np.ones(1)
    for sector in (sector for sector in sectors if sector.costs):
        ways = np.zeros((sector.strings[0].top + 1, BUDGET + 1))  # by the bosons outside the first orbital
        ways[0, 0] = 1
        for cost in sector.costs:
            for count in range(1, len(ways)):
                ways[count, cost:] += ways[count - 1, :-cost]
        total = np.convolve(total, ways.sum(axis=0))[: BUDGET + 1]
    return total


def is_large(sectors: Sequence[Sector]) -> bool:
    """Whether to take hole vectors one at a time. With closed orbitals none are needed."""
    return not any(sector.closed for sector in sectors) and configurations(sectors) >= LARGE_CORE


def is_spread(sectors: Sequence[Sector], processes: int) -> bool:
    """Whether so many processes hold a part of the core each. A small or joint one is held by all."""
    return processes > 1 and not is_joint(sectors) and configurations(sectors) >= LARGE_CORE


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
    if not is_factored(strings, removed) or strings.size > _BEYOND_ANY_CLUSTER:
        return _whole_entries(strings, removed)
    halves = (half for pair in strings.fewer(removed).halves().values() for half in pair)
    return sum(half.size * half.hole_rows(count) for half in halves for count in range(removed + 1))


def joint_table_bytes(sectors: Sequence[Sector], removed: int) -> float:
    """About the memory of the lists of a joint cut, and of its tables for up to so many particles."""
    costs = [
        cost
        for one in sectors
        for _ in one.counts
        for cost in ((0, *one.costs) if one.costs else (0,) * one.orbitals)
    ]
    rows = np.zeros((removed + 1, BUDGET + 1))  # by the particles taken, and their cost
    rows[0, 0] = 1
    for cost, count in product(costs, range(removed)):
        rows[count + 1, cost:] += rows[count, : BUDGET + 1 - cost]
    filled = np.cumsum(_spending(tuple(sectors)))[::-1]  # the holes that a row of each cost can fill
    entries = rows.sum(axis=0) @ (filled / filled[0] + _EMPTY_SHARE)
    return configurations(sectors) * (ENTRY_BYTES * entries + _LISTED_BYTES * len(costs))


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


def spread_table_bytes(sectors: Iterable[Sector], processes: int) -> float:
    """The same for one process of a spread core: the factors of a table, or its share of a whole one."""
    axes, total = [strings for sector in sectors for strings in sector.strings if strings.particles], 0.0
    for strings in axes:
        for removed in range(1, min(strings.particles, 2) + 1):
            share = _FACTOR_COPIES if is_factored(strings, removed) else 1 / processes
            total += share * _entries(strings, removed)
        total += (len(axes) > 1) * _whole_entries(strings, 1)
    return ENTRY_BYTES * total
