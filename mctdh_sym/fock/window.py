"""The index of bosonic configurations within limits; see `Limits`.

Above their floors the bosons are counted as ever, so digit k is the excess in the last k + 1 orbitals. Each
digit has a top of its own, and the order is that of the complete core.
"""

from functools import lru_cache

import numpy as np

from mctdh_sym.fock.jit import kernel
from mctdh_sym.fock.sector import Strings

Frame = tuple[np.ndarray, np.ndarray]  # the floor of each orbital, and the top of each digit


@lru_cache(maxsize=64)
def frame_of(strings: Strings) -> Frame:
    return np.array([0, *(floor for floor, _ in strings.limits)]), np.array(strings.tops, np.int64)


@lru_cache(maxsize=16)
def ranks_of(strings: Strings) -> np.ndarray:
    """ranks[k, d], what the value d of digit k adds to the index."""
    tops = strings.tops
    ranks = np.zeros((len(tops), max(tops, default=0) + 2), np.int64)
    counts = np.ones(ranks.shape[1] - 1, np.int64)
    for k, top in enumerate(tops):
        ranks[k, 1:] = counts = np.cumsum(np.where(np.arange(len(counts)) <= top, counts, 0))
    return ranks


@kernel
def _advance(digits: np.ndarray, tops: np.ndarray) -> None:
    """Go on to the next configuration."""
    k = 0
    while k + 1 < len(digits) and (digits[k] == digits[k + 1] or digits[k] == tops[k]):
        digits[k] = 0
        k += 1
    if k < len(digits):
        digits[k] += 1


@kernel
def _list(frame: Frame, particles: int, occupations: np.ndarray) -> None:
    floors, tops = frame
    digits = np.zeros(len(tops), np.int64)
    for c in range(len(occupations)):
        below, rest = 0, particles
        for k in range(len(tops)):
            j = len(tops) - k
            occupations[c, j] = floors[j] + digits[k] - below
            below, rest = digits[k], rest - occupations[c, j]
        occupations[c, 0] = rest
        _advance(digits, tops)


def boson_occupations(strings: Strings) -> np.ndarray:
    """The occupation numbers (size, orbitals) of all configurations."""
    occupations = np.empty((strings.size, strings.orbitals), np.int64)
    _list(frame_of(strings), strings.particles, occupations)
    return occupations


@kernel
def place_of(frame: Frame, ranks: np.ndarray, numbers: np.ndarray) -> int:
    """The index of a configuration, or -1 if it is beyond the limits."""
    floors, tops = frame
    digit = place = 0
    for k in range(len(tops)):
        excess = numbers[len(tops) - k] - floors[len(tops) - k]
        digit += excess
        if excess < 0 or digit > tops[k]:
            return -1
        place += ranks[k, digit]
    return place


@kernel
def _match(frame: Frame, other: Frame, ranks: np.ndarray, places: np.ndarray) -> None:
    floors, tops = frame
    digits, numbers = np.zeros(len(tops), np.int64), np.zeros(max(len(floors), len(other[0])), np.int64)
    for c in range(len(places)):
        below = lost = 0
        for k in range(len(tops)):
            j = len(tops) - k
            numbers[j], below = floors[j] + digits[k] - below, digits[k]
            if j >= len(other[0]):
                lost += numbers[j]
        places[c] = -1 if lost > 0 else place_of(other, ranks, numbers)
        _advance(digits, tops)


def embedded(core: np.ndarray, axis: int, old: Strings, new: Strings) -> np.ndarray:
    """The core with one axis moved to other limits or trailing orbitals."""
    smaller, larger = sorted((old, new), key=lambda strings: strings.size)
    places = np.empty(smaller.size, np.int64)
    _match(frame_of(smaller), frame_of(larger), ranks_of(larger), places)
    shared = np.flatnonzero(places >= 0)
    source, target = (shared, places[shared]) if smaller is old else (places[shared], shared)
    moved = np.zeros((*core.shape[:axis], new.size, *core.shape[axis + 1 :]), core.dtype)
    moved.swapaxes(0, axis)[target] = core.swapaxes(0, axis)[source]
    return moved


@kernel
def _fill_holes(
    frame: Frame, ranks: np.ndarray, holes: np.ndarray, removed: int, offsets: np.ndarray, weights: np.ndarray
) -> None:
    orbitals = holes.shape[1]
    for hole in range(len(holes)):
        numbers, row = holes[hole], 0
        for j in range(orbitals):
            numbers[j] += 1
            first = float(numbers[j])
            for l in range(j, orbitals if removed == 2 else j + 1):
                numbers[l] += removed - 1
                place, square = place_of(frame, ranks, numbers), first * (numbers[l] if removed == 2 else 1)
                numbers[l] -= removed - 1
                offsets[row, hole], weights[row, hole] = max(place, 0), np.sqrt(square) if place >= 0 else 0.0
                row += 1
            numbers[j] -= 1


def fill_holes(strings: Strings, removed: int, offsets: np.ndarray, weights: np.ndarray) -> None:
    """Write the arrays of `hole_table`."""
    holes = boson_occupations(strings.fewer(removed))
    _fill_holes(frame_of(strings), ranks_of(strings), holes, removed, offsets, weights)


@kernel
def _tails(tops: np.ndarray, core: np.ndarray) -> np.ndarray:
    length = len(tops)
    digits, tails = np.zeros(length, np.int64), np.zeros((length, 2, tops[length - 1] + 2))
    weights = np.zeros(core.shape[1])
    for outer in range(len(core)):
        for c in range(len(weights)):
            for inner in range(core.shape[2]):
                weights[c] += core[outer, c, inner] * core[outer, c, inner]
    for c in range(len(weights)):
        below = 0
        for k in range(length if weights[c] != 0 else 0):
            tails[length - 1 - k, 0, digits[k] - below] += weights[c]
            tails[length - 1 - k, 1, tops[k] - digits[k]] += weights[c]
            below = digits[k]
        _advance(digits, tops)
    for j in range(length):
        for side in range(2):
            for depth in range(1, tails.shape[2]):
                tails[j, side, depth] += tails[j, side, depth - 1]
    return tails


def tail_weights(strings: Strings, core: np.ndarray) -> np.ndarray:
    """[j - 1, side, d]: the weight within d bosons of the floor (side 0) or the cap (side 1) of orbital j.

    The core is a real view (outer, D, inner).
    """
    return _tails(frame_of(strings)[1], core)
