"""The action of a matrix exponential by the Arnoldi process."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import expm

_LARGEST_BASIS = 16


def expm_apply(
    operator: Callable[[np.ndarray], np.ndarray], vector: np.ndarray, factor: complex, tolerance: float
) -> np.ndarray:
    """exp(factor * operator) vector, to a relative tolerance, in as many substeps as that takes.

    The operator need not be Hermitian. Values that are not finite give a result of NaN.
    """
    shape, dtype = vector.shape, np.result_type(vector, factor)
    basis = np.empty((_LARGEST_BASIS + 1, vector.size), dtype)
    current, remaining = vector.ravel(), 1.0
    while remaining > 0:
        size = np.linalg.norm(current)
        if size == 0:
            break
        basis[0] = current / size
        hessenberg = np.zeros((_LARGEST_BASIS + 1, _LARGEST_BASIS), dtype)
        leading = 1.0  # the first Taylor term that the basis leaves out
        for m in range(1, _LARGEST_BASIS + 1):
            new = operator(basis[m - 1].reshape(shape)).ravel()
            for _ in range(2):
                overlaps = (basis[:m] @ new.conj()).conj()
                new = new - overlaps @ basis[:m]
                hessenberg[:m, m - 1] += overlaps
            hessenberg[m, m - 1] = beyond = np.linalg.norm(new)
            leading *= abs(factor) * remaining * beyond / m
            if not np.isfinite(leading):
                return np.full(shape, np.nan, dtype)
            if leading <= tolerance * remaining or m == vector.size:
                leading = 0.0
                break
            basis[m] = new / beyond
        share = remaining
        while leading > tolerance * share:
            share, leading = 0.8 * share, leading * 0.8**m
        current = size * expm(factor * share * hessenberg[:m, :m])[:, 0] @ basis[:m]
        remaining -= share
    return current.reshape(shape).astype(dtype, copy=False)
