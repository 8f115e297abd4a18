"""The index of bosonic configurations within limits; see `Limits`.

Above their floors the bosons are counted as ever, so digit k is the excess in the last k + 1 orbitals. Each
digit has a top of its own, and the order is that of the complete core.
"""

from functools import lru_cache
from itertools import combinations_with_replacement

import numpy as np

from mctdh_sym.fock.counting import MAX_CONFIGURATIONS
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


def digits_at(strings: Strings, place: int) -> np.ndarray:
    """The digits of the configuration with an index."""
    digits = np.zeros(strings.length, np.int64)
    if place:
        bosons = strings if strings.sign > 0 else Strings(1, strings.top, strings.length + 1, strings.top)
        for k, ranks in reversed(list(enumerate(ranks_of(bosons)))):
            digits[k] = ranks.searchsorted(place, "right") - 1
            place -= ranks[digits[k]]
    return digits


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
def _list(frame: Frame, particles: int, digits: np.ndarray, occupations: np.ndarray) -> None:
    floors, tops = frame
    for c in range(len(occupations)):
        below, rest = 0, particles
        for k in range(len(tops)):
            j = len(tops) - k
            occupations[c, j] = floors[j] + digits[k] - below
            below, rest = digits[k], rest - occupations[c, j]
        occupations[c, 0] = rest
        _advance(digits, tops)


def boson_occupations(strings: Strings, start: int = 0, stop: int | None = None) -> np.ndarray:
    """The occupation numbers (configurations, orbitals) of all, or of a stretch of them."""
    occupations = np.empty(((stop or strings.size) - start, strings.orbitals), np.int64)
    _list(frame_of(strings), strings.particles, digits_at(strings, start), occupations)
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
def _place_all(frame: Frame, ranks: np.ndarray, numbers: np.ndarray, places: np.ndarray) -> None:
    for c in range(len(places)):
        places[c] = place_of(frame, ranks, numbers[c])


def boson_places(strings: Strings, numbers: np.ndarray) -> np.ndarray:
    """`place_of` each row of occupation numbers."""
    places = np.empty(len(numbers), np.int64)
    _place_all(frame_of(strings), ranks_of(strings), np.ascontiguousarray(numbers, np.int64), places)
    return places


@kernel
def _match(frame: Frame, other: Frame, ranks: np.ndarray, digits: np.ndarray, places: np.ndarray) -> None:
    floors, tops = frame
    numbers = np.zeros(max(len(floors), len(other[0])), np.int64)
    for c in range(len(places)):
        below = lost = 0
        for k in range(len(tops)):
            j = len(tops) - k
            numbers[j], below = floors[j] + digits[k] - below, digits[k]
            if j >= len(other[0]):
                lost += numbers[j]
        places[c] = -1 if lost > 0 else place_of(other, ranks, numbers)
        _advance(digits, tops)


def boson_matches(strings: Strings, other: Strings, start: int, stop: int) -> np.ndarray:
    """The index on the other axis of a stretch of the configurations, or -1 where it lacks one."""
    places = np.empty(stop - start, np.int64)
    _match(frame_of(strings), frame_of(other), ranks_of(other), digits_at(strings, start), places)
    return places


@kernel
def _fill_holes(
    frame: Frame,
    ranks: np.ndarray,
    holes: np.ndarray,
    added: np.ndarray,
    offsets: np.ndarray,
    weights: np.ndarray,
) -> None:
    for hole in range(len(holes)):
        numbers = holes[hole]
        for row in range(len(added)):
            square = 1.0
            for k in range(added.shape[1]):
                numbers[added[row, k]] += 1
                square *= numbers[added[row, k]]
            place = place_of(frame, ranks, numbers)
            offsets[row, hole], weights[row, hole] = max(place, 0), np.sqrt(square) if place >= 0 else 0.0
            for k in range(added.shape[1]):
                numbers[added[row, k]] -= 1


def boson_holes(strings: Strings, removed: int, start: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
    """A stretch of the columns of `hole_table`."""
    holes = boson_occupations(strings.fewer(removed), start, stop)
    added = np.array(list(combinations_with_replacement(range(strings.orbitals), removed)))
    weights = np.empty((len(added), len(holes)))
    offsets = np.empty(weights.shape, np.uint32 if strings.size <= MAX_CONFIGURATIONS else np.int64)
    _fill_holes(frame_of(strings), ranks_of(strings), holes, added, offsets, weights)
    return offsets, weights


@kernel
def _tails(tops: np.ndarray, digits: np.ndarray, core: np.ndarray) -> np.ndarray:
    length = len(tops)
    tails = np.zeros((length, 2, tops[length - 1] + 2))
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


def tail_weights(strings: Strings, core: np.ndarray, start: int = 0) -> np.ndarray:
    """[j - 1, side, d]: the weight within d bosons of the floor (side 0) or the cap (side 1) of orbital j.

    The core is a real view (outer, configurations from `start` on, inner).
    """
    return _tails(frame_of(strings)[1], digits_at(strings, start), core)
