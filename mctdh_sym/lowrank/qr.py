"""The reduced QR factorization, with little overhead on small matrices."""

from functools import cache

import numpy as np
from scipy.linalg.lapack import dgeqrf, dorgqr, zgeqrf, zungqr

_SMALL = 4096  # entries; beyond them the overhead of numpy.linalg.qr no longer shows
_ROUTINES = {"d": (dgeqrf, dorgqr), "D": (zgeqrf, zungqr)}


@cache
def _upper(size: int) -> np.ndarray:
    return np.triu(np.ones((size, size)))


def thin_qr(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The same as numpy.linalg.qr(matrix)."""
    rows, columns = matrix.shape
    if not 0 < columns <= rows <= _SMALL // columns or matrix.dtype.char not in _ROUTINES:
        return np.linalg.qr(matrix)
    factorize, expand = _ROUTINES[matrix.dtype.char]
    reflectors, scales, _, _ = factorize(matrix)
    triangle = reflectors[:columns] * _upper(columns)
    return expand(reflectors, scales, overwrite_a=True)[0], triangle
