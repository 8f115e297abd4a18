"""The combinatorial index, and where a hole configuration goes when particles are put back.

A configuration with ascending digits d[k] (see `Strings`) has the index sum_k ranks[k, d[k]], where
ranks[k, d] = binomial(d + k, k + 1).
"""

from functools import lru_cache

import numpy as np

from mctdh_sym.fock.counting import MAX_CONFIGURATIONS
from mctdh_sym.fock.jit import kernel
from mctdh_sym.fock.sector import Strings
from mctdh_sym.fock.window import boson_holes, boson_occupations, frame_of, place_of, ranks_of


def require_indexable(size: int) -> None:
    if size > MAX_CONFIGURATIONS:
        raise ValueError(f"{size} configurations are more than the {MAX_CONFIGURATIONS} that can be indexed")


@lru_cache(maxsize=256)
def rank_table(strings: Strings) -> np.ndarray:
    """ranks[k, d], with room for the digits of two-hole configurations and of their neighbours."""
    ranks = np.empty((strings.length + 1, strings.top + 3), np.int64)
    ranks[0] = np.arange(strings.top + 3)
    for k in range(strings.length):
        ranks[k + 1] = np.cumsum(ranks[k])
    return ranks


@kernel
def _fill_digits(digits: np.ndarray) -> None:
    """Count up from the zeros in the first column."""
    length, count = digits.shape
    for c in range(1, count):
        k = 0
        while k + 1 < length and digits[k, c - 1] == digits[k + 1, c - 1]:
            digits[k, c] = 0
            k += 1
        digits[k, c] = digits[k, c - 1] + 1
        for higher in range(k + 1, length):
            digits[higher, c] = digits[higher, c - 1]


def digits_of(strings: Strings) -> np.ndarray:
    """The digits (length, size) of all configurations."""
    require_indexable(strings.size)
    digits = np.zeros((strings.length, strings.size), np.uint32)
    _fill_digits(digits)
    return digits


def occupations_of(strings: Strings) -> np.ndarray:
    """The occupation numbers (size, orbitals) of all configurations."""
    require_indexable(strings.size)
    if strings.sign > 0:
        return boson_occupations(strings)
    digits = digits_of(strings).astype(np.int64)
    occupations = np.zeros((strings.size, strings.orbitals), np.int64)
    np.put_along_axis(occupations, digits.T + np.arange(strings.length), 1, axis=1)
    return occupations


def index_of(strings: Strings, occupations: np.ndarray) -> int:
    """The index of the configuration with these occupation numbers."""
    most = strings.particles if strings.sign > 0 else 1
    if (
        occupations.shape != (strings.orbitals,)
        or occupations.sum() != strings.particles
        or np.any((occupations < 0) | (occupations > most) | (occupations % 1 != 0))
    ):
        raise ValueError(
            f"expected {strings.orbitals} whole occupation numbers from 0 to {most} that sum to "
            f"{strings.particles}, got {occupations.tolist()}"
        )
    if strings.sign < 0:
        places = np.arange(strings.length)
        return int(rank_table(strings)[places, np.flatnonzero(occupations) - places].sum())
    place = place_of(frame_of(strings), ranks_of(strings), occupations.astype(np.int64))
    if place < 0:
        raise ValueError(f"occupations {occupations.tolist()} lie beyond the limits {strings.limits}")
    return place


@kernel
def _add_boson(ranks: np.ndarray, digits: np.ndarray, hole: int, particles: int, steps: np.ndarray) -> None:
    """Fill `steps` for one hole configuration; see `_fill_table`."""
    length = len(digits)
    once, twice, rest = hole, 0, particles
    for j in range(length + 1):
        k = length - 1 - j
        beyond = digits[k, hole] if k >= 0 else 0
        steps[0, j], steps[1, j], steps[2, j] = once, twice, rest - beyond + 1
        if k >= 0:
            once += ranks[k, beyond + 1] - ranks[k, beyond]
            twice += ranks[k, beyond + 2] - ranks[k, beyond + 1]
        rest = beyond


@kernel
def _add_fermion(ranks: np.ndarray, digits: np.ndarray, hole: int, steps: np.ndarray) -> None:
    """As `_add_boson`. Fermions above the new one move up a place; `once` and `twice` sum what that adds."""
    below, once, twice = len(digits), hole, 0
    for j in range(steps.shape[1] - 1, -1, -1):
        if below > 0 and digits[below - 1, hole] + below - 1 == j:
            below -= 1
            moved = ranks[below + 1, max(j - below - 1, 0)]
            once += moved - ranks[below, j - below]
            twice += ranks[below + 2, max(j - below - 2, 0)] - moved
            steps[0, j] = steps[1, j] = steps[2, j] = 0
        else:
            steps[0, j] = once + ranks[below, j - below]
            steps[1, j] = twice + ranks[below + 1, max(j - below - 1, 0)]
            steps[2, j] = 1 - 2 * (below & 1)


@kernel
def _fill_table(
    holes: tuple[int, int, int],
    removed: int,
    size: int,
    ranks: np.ndarray,
    digits: np.ndarray,
    offsets: np.ndarray,
    weights: np.ndarray,
) -> None:
    sign, particles, orbitals = holes
    # For a hole configuration K: steps[0, j] is the index of a+_j K, and steps[2, j] its squared amplitude
    # (bosons) or its sign (fermions). steps[1, j] is what a further particle in j adds to the index of
    # a+_l K, where l >= j for bosons and l < j for fermions.
    steps = np.empty((3, orbitals), np.int64)
    for hole in range(digits.shape[1]):
        if sign > 0:
            _add_boson(ranks, digits, hole, particles, steps)
        else:
            _add_fermion(ranks, digits, hole, steps)
        row = 0
        for j in range(orbitals):
            for l in range(j + (removed == 2 and sign < 0), orbitals if removed == 2 else j + 1):
                index, factor = steps[0, j], float(steps[2, j])
                if removed == 2:
                    index = steps[0, l] + steps[1, j] if sign > 0 else index + steps[1, l]
                    factor *= steps[2, l] + (l == j)
                if factor == 0 or index >= size:
                    # A void entry points at a place of its own, or scattering would queue on one address.
                    index, factor = hole % size, 0.0
                offsets[row, hole], weights[row, hole] = index, np.sqrt(factor) if sign > 0 else factor
                row += 1


def hole_table(strings: Strings, removed: int) -> tuple[np.ndarray, np.ndarray]:
    """Offsets and weights (rows, holes) of one or two particles taken from an axis.

    <K| a_j |core> or <K| a_l a_j |core> = weights[row, K] * core[offsets[row, K]], where the rows run over
    j, or over the pairs j <= l (fermions: j < l) with l fastest.
    """
    holes = strings.fewer(removed)
    require_indexable(strings.size)
    if strings.window:
        return boson_holes(strings, removed, 0, holes.size)
    shape = (strings.hole_rows(removed), holes.size)
    offsets, weights = np.empty(shape, np.uint32), np.empty(shape)
    _fill_table(holes[:3], removed, strings.size, rank_table(strings), digits_of(holes), offsets, weights)
    return offsets, weights
