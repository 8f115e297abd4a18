"""A linear map of the orbitals on one axis of a spread core.

A short axis is fetched whole, for a tile of the others at a time. A long one is split into its outer and
inner orbitals (see `Strings.halves`): a map of either alone acts within small excerpts. The map is a product
of such maps, for two splits whose wider sides overlap.
"""

from collections.abc import Iterator
from math import prod

import numpy as np

from mctdh_sym.fock.sector import Strings
from mctdh_sym.fock.spread.batches import room_of
from mctdh_sym.fock.spread.routes import Route, Selection, length_of, rounds, run, runs_of, tiles
from mctdh_sym.fock.storage import Storage
from mctdh_sym.fock.tables import run_starts
from mctdh_sym.fock.transform import steps_of, transform_axes

_OVERSIZE = 4  # rooms that an excerpt may fill, where that spares rounds of exchanges


def fibres(storage: Storage, axis: int) -> Iterator[Route]:
    """Excerpts that cover the core once, and each hold all of an axis."""
    sizes, whole = storage.sizes, run(0, storage.sizes[axis])
    cuts = tiles(sizes, [a for a in range(len(sizes)) if a != axis], room_of(storage) // sizes[axis])
    for tile in rounds(cuts, storage.team, neighbours=True):
        yield Route(storage, None if tile is None else [tile.get(a, whole) for a in range(len(sizes))])


def transform_spread(storage: Storage, core: np.ndarray, axis: int, matrix: np.ndarray) -> None:
    """Apply a square matrix, in place, to every particle on the axis."""
    strings, orbitals = storage.strings[axis], len(matrix)
    storage.team.require_same(matrix)
    if strings.size <= _OVERSIZE * room_of(storage) or orbitals < 3 or not matrix.any():
        for route in fibres(storage, axis):
            if (block := route.take(core)).size:
                transform_axes(block, {axis: strings}, matrix)
            route.put(block, core)
        return
    most = _OVERSIZE * room_of(storage) * strings.size // prod(storage.sizes)
    narrowest = orbitals // 2 + 1
    width = next((m for m in range(orbitals - 1, narrowest, -1) if _widest(strings, m) <= most), narrowest)
    norm, places, steps = steps_of(matrix, strings.particles)
    for leading, part in _phases(places, steps, orbitals, width):
        is_inner = leading == (strings.sign < 0)
        part = np.ascontiguousarray(part if core.dtype.kind == "c" else part.real)
        _transform_half(storage, core, axis, part, width if is_inner else orbitals - width, is_inner)
    core *= norm**strings.particles


def _widest(strings: Strings, orbitals: int) -> int:
    return max(inner.size for _, inner in strings.halves(orbitals).values())


def _phases(
    places: np.ndarray, steps: np.ndarray, orbitals: int, width: int
) -> Iterator[tuple[bool, np.ndarray]]:
    """The steps on two orbitals, gathered into matrices on the leading or on the trailing `width` of them."""
    pending, leading = [(i, step) for i, step in zip(places.tolist(), steps, strict=True) if i >= 0], True
    while pending:
        first, matrix, left = 0 if leading else orbitals - width, np.eye(width, dtype=complex), []
        free = set(range(first, first + width))  # a step may overtake only those on other orbitals
        for i, step in pending:
            if {i, i + 1} <= free:
                matrix[i - first : i - first + 2] = step @ matrix[i - first : i - first + 2]
            else:
                free -= {i, i + 1}
                left.append((i, step))
        if len(left) < len(pending):
            yield leading, matrix
        pending, leading = left, not leading


def _transform_half(
    storage: Storage, core: np.ndarray, axis: int, matrix: np.ndarray, inner_orbitals: int, is_inner: bool
) -> None:
    strings, sizes = storage.strings[axis], storage.sizes
    room, items = room_of(storage) * strings.size // prod(sizes), []
    for held, halves in strings.halves(inner_orbitals).items():
        moving, still = halves[::-1] if is_inner else halves
        for tile in tiles([still.size], [0], room // moving.size) if moving.particles else ():
            items.append((moving.size * length_of(tile[0]), held, halves, tile[0][0]))
    for item in rounds(sorted(items, key=lambda item: -item[0]), storage.team):
        selection: Selection | None = None
        if item:
            _, held, halves, (first, last) = item
            starts = run_starts(strings, halves[0], held)
            starts = starts[first:last] if is_inner else starts + first
            runs = runs_of(starts, starts + (halves[1].size if is_inner else last - first))
            selection = [runs if a == axis else run(0, size) for a, size in enumerate(sizes)]
        route = Route(storage, selection)
        block = route.take(core)
        if item:
            halved = block.reshape(prod(sizes[:axis]), len(starts), -1, prod(sizes[axis + 1 :]))
            transform_axes(halved, {1 + is_inner: halves[is_inner]}, matrix)
        route.put(block, core)
