"""The combinatorial index, and where a hole configuration goes when particles are put back.

A configuration with ascending digits d[k] (see `Strings`) has the index sum_k ranks[k, d[k]], where
ranks[k, d] = binomial(d + k, k + 1).
"""

from functools import lru_cache

import numpy as np

from mctdh_sym.fock.counting import MAX_CONFIGURATIONS
from mctdh_sym.fock.jit import kernel
from mctdh_sym.fock.sector import Strings


def require_indexable(size: int) -> None:
    if size > MAX_CONFIGURATIONS:
        raise ValueError(f"{size} configurations are more than the {MAX_CONFIGURATIONS} that can be indexed")


@lru_cache(maxsize=256)
def rank_table(strings: Strings) -> np.ndarray:
    """ranks[k, d], with room for the digits of two-hole configurations and of their neighbours."""
    require_indexable(strings.size)
    ranks = np.empty((strings.length + 1, strings.top + 3), np.int64)
    ranks[0] = np.arange(strings.top + 3)
    for k in range(strings.length):
        ranks[k + 1] = np.cumsum(ranks[k])
    return ranks


@kernel
def _fill_digits(ranks: np.ndarray, start: int, digits: np.ndarray) -> None:
    """Write configuration start + c into column c of `digits`."""
    length, count = digits.shape
    for k in range(length - 1, -1, -1):
        digit = 0
        while ranks[k, digit + 1] <= start:
            digit += 1
        digits[k, 0] = digit
        start -= ranks[k, digit]
    for c in range(1, count):
        k = 0
        while k + 1 < length and digits[k, c - 1] == digits[k + 1, c - 1]:
            digits[k, c] = 0
            k += 1
        digits[k, c] = digits[k, c - 1] + 1
        for higher in range(k + 1, length):
            digits[higher, c] = digits[higher, c - 1]


def digits_of(strings: Strings, start: int, stop: int) -> np.ndarray:
    """The digits (length, stop - start) of a range of configurations."""
    ranks = rank_table(strings)
    digits = np.empty((strings.length, stop - start), np.uint32)
    _fill_digits(ranks, start, digits)
    return digits


def occupations_of(strings: Strings) -> np.ndarray:
    """The occupation numbers (size, orbitals) of all configurations."""
    digits = digits_of(strings, 0, strings.size).astype(np.int64)
    if strings.sign > 0:
        return np.ascontiguousarray(np.diff(digits, axis=0, prepend=0, append=strings.particles)[::-1].T)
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
    places = np.arange(strings.length)
    if strings.sign > 0:
        digits = np.cumsum(occupations[:0:-1]).astype(np.int64)
    else:
        digits = np.flatnonzero(occupations) - places
    if np.any(digits > strings.top):
        raise ValueError(f"occupations {occupations.tolist()} lie beyond the depletion {strings.top}")
    return int(rank_table(strings)[places, digits].sum())


# Both kernels below fill, for hole configuration K = start + c and orbital j:
#   once[j, c]   the index of a+_j K, and
#   factor[j, c] its amplitude;
#   twice[j, c]  what a further particle in j adds to the index of a+_l K, where l >= j for bosons
#                and l < j for fermions.


@kernel
def _add_boson(
    ranks: np.ndarray,
    digits: np.ndarray,
    start: int,
    particles: int,
    once: np.ndarray,
    twice: np.ndarray,
    factor: np.ndarray,
) -> None:
    length, count = digits.shape
    for c in range(count):
        once[0, c] = start + c
        twice[0, c] = 0
        factor[0, c] = particles
    for j in range(1, length + 1):
        rank, beyond = ranks[length - j], digits[length - j]
        for c in range(count):
            digit = beyond[c]
            once[j, c] = once[j - 1, c] + rank[digit + 1] - rank[digit]
            twice[j, c] = twice[j - 1, c] + rank[digit + 2] - rank[digit + 1]
        for c in range(count):
            factor[j - 1, c] -= beyond[c]
            factor[j, c] = beyond[c]
    for j in range(length + 1):
        for c in range(count):
            factor[j, c] = np.sqrt(factor[j, c] + 1)


@kernel
def _add_fermion(
    ranks: np.ndarray, digits: np.ndarray, start: int, once: np.ndarray, twice: np.ndarray, factor: np.ndarray
) -> None:
    length, count = digits.shape
    for c in range(count):
        # The fermions above the new one move up a place; `first` and `second` sum what that adds.
        below, first, second = length, start + c, 0
        for j in range(len(once) - 1, -1, -1):
            if below > 0 and digits[below - 1, c] + below - 1 == j:
                below -= 1
                digit = j - below
                moved = ranks[below + 1, max(digit - 1, 0)]
                first += moved - ranks[below, digit]
                second += ranks[below + 2, max(digit - 2, 0)] - moved
                once[j, c] = twice[j, c] = 0
                factor[j, c] = 0
            else:
                once[j, c] = first + ranks[below, j - below]
                twice[j, c] = second + ranks[below + 1, max(j - below - 1, 0)]
                factor[j, c] = 1 - 2 * (below & 1)


@kernel
def _fill_table(
    sign: int,
    removed: int,
    size: int,
    stride: int,
    once: np.ndarray,
    twice: np.ndarray,
    factor: np.ndarray,
    offsets: np.ndarray,
    weights: np.ndarray,
) -> None:
    orbitals, count = once.shape
    row = 0
    for j in range(orbitals):
        for l in range(j + (removed == 2 and sign < 0), orbitals if removed == 2 else j + 1):
            first, second = (once[l], twice[j]) if sign > 0 else (once[j], twice[l])
            for c in range(count):
                index, weight = first[c], factor[j, c]
                if removed == 2:
                    index += second[c]
                    weight *= factor[l, c] if l > j else np.sqrt(weight * weight + 1)
                # A void entry points at a place of its own, or scattering would queue on one address.
                void = (weight == 0) | (index >= size)
                offsets[row, c] = stride * (min(c, size - 1) if void else index)
                weights[row, c] = 0.0 if void else weight
            row += 1


def hole_table(
    strings: Strings, removed: int, stride: int, start: int, stop: int
) -> tuple[np.ndarray, np.ndarray]:
    """Offsets and weights (rows, stop - start) of one or two particles taken from an axis.

    <K| a_j |core> or <K| a_l a_j |core> = weights[row, K - start] * core[offsets[row, K - start]], where
    the rows run over j, or over the pairs j <= l (fermions: j < l) with l fastest.
    """
    holes = strings.fewer(removed)
    digits = digits_of(holes, start, stop)
    once, twice = np.empty((2, strings.orbitals, stop - start), np.int64)
    factor = np.empty(once.shape)
    if strings.sign > 0:
        _add_boson(rank_table(strings), digits, start, holes.particles, once, twice, factor)
    else:
        _add_fermion(rank_table(strings), digits, start, once, twice, factor)
    shape = (strings.hole_rows(removed), stop - start)
    offsets, weights = np.empty(shape, np.uint32), np.empty(shape)
    _fill_table(strings.sign, removed, strings.size, stride, once, twice, factor, offsets, weights)
    return offsets, weights
