"""The Arnoldi process on an operator that need not be Hermitian: its exponential, and its spectrum."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import scipy
from scipy.linalg.blas import daxpy, zaxpy

from mctdh_sym.fock.core_space import inner as plain_inner

Map = Callable[[np.ndarray], np.ndarray]
Inner = Callable[[np.ndarray, np.ndarray], Any]  # as `CoreSpace.inner`

_LARGEST_BASIS = 16  # vectors; beyond it orthogonalising them costs more than further substeps
_LONG_VECTOR, _BASIS_OF_LONG = 2**17, 12  # entries, and vectors: a step is to stay within twenty cores
_SHORTER = 0.8  # the factor by which a substep shrinks until it is accurate


def arnoldi(operator: Map, basis: np.ndarray, inner: Inner, lanczos: bool = False) -> Iterator[np.ndarray]:
    """Fill `basis` from its normalised first entry, and yield the growing Hessenberg matrix (m + 1, m).

    With `lanczos`, for a Hermitian operator that returns fresh arrays, each is made orthogonal to the last
    two vectors only, in place.
    """
    hessenberg = np.zeros((len(basis) + 1, len(basis)), basis.dtype)
    flat, axpy = basis.reshape(len(basis), -1), zaxpy if basis.dtype.kind == "c" else daxpy
    for m in range(1, len(basis) + 1):
        new = operator(basis[m - 1]).ravel()
        for k in range(max(m - 2, 0), m) if lanczos else ():
            hessenberg[k, m - 1] = overlap = inner(flat[k], new)
            new = axpy(flat[k], new, a=-overlap)
        for _ in range(0 if lanczos else 2):
            overlaps = inner(flat[:m], new)
            new = new - overlaps @ flat[:m]
            hessenberg[:m, m - 1] += overlaps
        hessenberg[m, m - 1] = beyond = np.sqrt(inner(new, new).real)
        yield hessenberg[: m + 1, :m]
        if m == len(basis) or not beyond > 0:
            return
        np.multiply(new, 1 / beyond, out=flat[m])
        del new


def ritz_values(operator: Map, start: np.ndarray, steps: int, inner: Inner = plain_inner) -> np.ndarray:
    """Of a Hermitian operator, ascending. The outermost are the first to converge."""
    basis = np.empty((min(steps, start.size), *start.shape), start.dtype)
    basis[0] = start / np.sqrt(inner(start, start).real)
    *_, hessenberg = arnoldi(operator, basis, inner)
    return np.linalg.eigvalsh(hessenberg[:-1])


def expm_apply(
    operator: Map,
    vector: np.ndarray,
    factor: complex,
    tolerance: float,
    inner: Inner = plain_inner,
    hermitian: bool = False,
    spare: int = _BASIS_OF_LONG,
) -> np.ndarray:
    """exp(factor * operator) vector, to a relative tolerance, in as many substeps as that takes.

    Values that are not finite give a result of NaN. It is quicker to say so if the operator is `hermitian`.
    `spare` is the number of long vectors that the basis may take.
    """
    room = _LARGEST_BASIS if vector.size < _LONG_VECTOR else spare
    lanczos = hermitian and vector.size > room  # a basis that may span the whole space has to be orthogonal
    basis = np.empty((room, *vector.shape), np.result_type(vector, factor))
    remaining = 1.0
    while remaining > 0 and (size := np.sqrt(inner(vector, vector).real)) != 0:
        np.multiply(vector, 1 / size, out=basis[0])
        vector = basis[0]  # frees the result of the last substep
        leading = 1.0  # the first Taylor term that the basis leaves out
        for m, hessenberg in enumerate(arnoldi(operator, basis, inner, lanczos), 1):
            leading *= abs(factor) * remaining * hessenberg[m, m - 1].real / m
            if not np.isfinite(leading):
                return np.full_like(basis[0], np.nan)
            if leading <= tolerance * remaining or m == vector.size:
                leading = 0.0
                break
        share = remaining
        while leading > tolerance * share:
            share, leading = _SHORTER * share, leading * _SHORTER**m
        vector = np.tensordot(size * scipy.linalg.expm(factor * share * hessenberg[:m])[:, 0], basis[:m], 1)
        remaining -= share
    return vector.astype(basis.dtype, copy=False)
