"""The orbital equation, i phi' = rho^-1 Q F, and the floor on the occupations that it divides by.

Q projects off the orbitals. With L L^H = rho, the rows L^-1 Q F are the same motion as a change of psi.
"""

import math

import numpy as np

from hamiltonians.interfaces.sharing import Stretch
from mctdh_sym.fock.jit import kernel
from mctdh_sym.solvers.system import project_out

_ROUNDING = 1e-14  # of a diagonal entry of rho: what the factorisation cannot tell from 0
_EMPTY = 1e-20  # of the trace: an occupation whose orbital has a gradient made of rounding


@kernel
def density_root(rho: np.ndarray, floor: float) -> np.ndarray:
    """The lower triangle L with L L^H = rho + floor, for a positive semi-definite rho.

    Cholesky's method keeps the relative accuracy of small occupations when the orbitals are nearly natural.
    """
    lower = np.zeros(rho.shape, rho.dtype)
    for i in range(len(rho)):
        pivot = rho[i, i].real
        for j in range(i):
            entry = rho[i, j]
            for k in range(j):
                entry -= lower[i, k] * lower[j, k].conjugate()
            lower[i, j] = entry = entry * (1 / lower[j, j].real)
            pivot -= (entry * entry.conjugate()).real
        lower[i, i] = math.sqrt(max(pivot, 0.0) + _ROUNDING * rho[i, i].real + floor)
    return lower


@kernel
def _divide(lower: np.ndarray, rows: np.ndarray) -> None:
    """rows <- L^-1 rows."""
    for i in range(len(rows)):
        row, scale = rows[i], 1 / lower[i, i].real
        for j in range(i):
            factor, earlier = lower[i, j], rows[j]
            for x in range(len(row) if factor != 0 else 0):
                row[x] -= factor * earlier[x]
        for x in range(len(row)):
            row[x] *= scale


@kernel
def _solve(lower: np.ndarray, rows: np.ndarray) -> None:
    """rows <- (L L^H)^-1 rows."""
    _divide(lower, rows)
    for i in range(len(rows) - 1, -1, -1):
        row, scale = rows[i], 1 / lower[i, i].real
        for j in range(i + 1, len(rows)):
            factor, later = lower[j, i].conjugate(), rows[j]
            for x in range(len(row) if factor != 0 else 0):
                row[x] -= factor * later[x]
        for x in range(len(row)):
            row[x] *= scale


def inverse_root(rho: np.ndarray, floor: float = 0.0) -> np.ndarray:
    """L^-1 with L L^H = rho + floor. The floor is no less than the level of rounding."""
    root = np.eye(len(rho), dtype=rho.dtype)
    _divide(density_root(np.ascontiguousarray(rho), floor + _EMPTY * rho.trace().real), root)
    return root


def tangent_part(orbitals: np.ndarray, force: np.ndarray, rho: np.ndarray) -> np.ndarray:
    """L^-1 Q force: the part of H psi that moves the orbitals, each row with its weight in psi."""
    return inverse_root(rho).dot(project_out(force, orbitals))


def orbital_velocity(orbitals: np.ndarray, force: np.ndarray, rho: np.ndarray) -> np.ndarray:
    """rho^-1 Q force."""
    return inverse_root(rho).conj().T.dot(tangent_part(orbitals, force, rho))


@kernel
def _inner(left: np.ndarray, right: np.ndarray) -> complex:
    """<left|right>, as four real sums that do not wait for each other."""
    rr = ii = ri = ir = 0.0
    for x in range(len(left)):
        rr += left[x].real * right[x].real
        ii += left[x].imag * right[x].imag
        ri += left[x].real * right[x].imag
        ir += left[x].imag * right[x].real
    return complex(rr + ii, ri - ir)


@kernel
def _extents(rows: np.ndarray) -> np.ndarray:
    """Where each row starts and stops being 0. Orbitals that keep a label fill only a part of the basis."""
    extents = np.empty((len(rows), 2), np.int64)
    for i in range(len(rows)):
        start, stop = 0, rows.shape[1]
        while start < stop and rows[i, start] == 0:
            start += 1
        while start < stop and rows[i, stop - 1] == 0:
            stop -= 1
        extents[i, 0], extents[i, 1] = start, stop
    return extents


@kernel
def sparse_elements(orbitals: np.ndarray, applied: np.ndarray) -> np.ndarray:
    """`matrix_elements` of complex rows, without the work on their leading and trailing zeros."""
    own, other = _extents(orbitals), _extents(applied)
    elements = np.empty((len(orbitals), len(applied)), np.complex128)
    for i in range(len(orbitals)):
        for j in range(len(applied)):
            a, b = max(own[i, 0], other[j, 0]), min(own[i, 1], other[j, 1])
            elements[i, j] = _inner(orbitals[i, a:b], applied[j, a:b])
    return elements


@kernel
def _add(target: np.ndarray, factor: complex, row: np.ndarray) -> None:
    for x in range(len(row) if factor != 0 else 0):
        target[x] += factor * row[x]


@kernel
def _gram(orbitals: np.ndarray) -> np.ndarray:
    """The lower triangle of `sparse_elements(orbitals, orbitals)`."""
    own, gram = _extents(orbitals), np.zeros((len(orbitals), len(orbitals)), np.complex128)
    for i in range(len(orbitals)):
        for j in range(i + 1):
            a, b = max(own[i, 0], own[j, 0]), min(own[i, 1], own[j, 1])
            gram[i, j] = _inner(orbitals[i, a:b], orbitals[j, a:b])
    return gram


@kernel
def _drive(
    orbitals: np.ndarray,
    force: np.ndarray,
    rho: np.ndarray,
    floor: float,
    gauge: np.ndarray,
    outer: np.ndarray,
    gram: np.ndarray,
    overlaps: np.ndarray,
) -> np.ndarray:
    """`drive_orbitals` on some of the basis, given the inner products over all of it; it overwrites those."""
    m, own = len(orbitals), _extents(orbitals)
    for i in range(m):
        for j in range(i + 1):
            gram[i, j] += outer[i, j]
    _solve(density_root(gram, 0.0), overlaps)
    turn, lower = np.empty((m, m), np.complex128), density_root(rho, floor)
    for j in range(m):
        for i in range(m):
            turn[j, i], a, b = -overlaps[i, j], own[i, 0], own[i, 1]
            _add(force[j, a:b], turn[j, i], orbitals[i, a:b])
    _solve(lower, force)
    _solve(lower, turn)
    for j in range(m):
        for i in range(m):
            turn[j, i], a, b = turn[j, i] + gauge[i, j], own[i, 0], own[i, 1]
            _add(force[j, a:b], gauge[i, j], orbitals[i, a:b])
    return turn


@kernel
def drive_orbitals(
    orbitals: np.ndarray,
    force: np.ndarray,
    rho: np.ndarray,
    floor: float,
    gauge: np.ndarray,
    outer: np.ndarray,
) -> np.ndarray:
    """force <- `orbital_velocity` + gauge^T orbitals, compiled for complex rows within a step.

    There the orbitals are not quite orthonormal, and rho^-1 would blow that up: Q is exact. `outer` is their
    Gram matrix beyond the basis, where there is no force. Returns the T with which the result is
    rho^-1 force + T orbitals.
    """
    overlaps = sparse_elements(orbitals, force)
    return _drive(orbitals, force, rho, floor, gauge, outer, _gram(orbitals), overlaps)


def shared_drive(
    orbitals: np.ndarray,
    force: np.ndarray,
    rho: np.ndarray,
    floor: float,
    gauge: np.ndarray,
    outer: np.ndarray,
) -> np.ndarray:
    """`drive_orbitals`, for which each process of a team takes a stretch of a large basis."""
    if (stretch := Stretch.of(orbitals.shape[1])) is None:
        return drive_orbitals(orbitals, force, rho, floor, gauge, outer)
    rows, pushed = stretch.cut(orbitals), stretch.cut(force)
    gram, overlaps = stretch.team.sum(np.stack([_gram(rows), sparse_elements(rows, pushed)]))
    turn = _drive(rows, pushed, rho, floor, gauge, outer, gram, overlaps)
    stretch.joined(pushed, force)
    return turn
