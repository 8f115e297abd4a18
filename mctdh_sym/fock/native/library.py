"""Operations that are simplest to state in the kernels' own language. These are translated, never run."""

from typing import Any

import numpy as np

_LARGEST_BLAS_SIZE = 2**31 - 1  # SciPy's BLAS counts in 32 bits


def truncated_divide(a: Any, b: Any) -> Any:
    """The processor's division of integers, towards zero; `functions` supplies it."""


def blas(operation: Any, *arguments: Any) -> None:
    """?gemm or ?gemv, with the arguments of Fortran; `functions` supplies it."""


GEMM, GEMV = 0, 1
PLAIN, TRANSPOSED = ord("N"), ord("T")


def floor_divide(a: Any, b: Any) -> Any:
    if b == 0:
        return b
    quotient = truncated_divide(a, b)
    return quotient - np.uint8(quotient * b != a and (a < 0) != (b < 0))


def remainder(a: Any, b: Any) -> Any:
    return a - a // b * b if b else b


def divide(a: complex, b: complex) -> complex:
    """Smith's division, which does not overflow on the way."""
    if abs(b.real) >= abs(b.imag):
        ratio = b.imag / b.real
        return complex(a.real + a.imag * ratio, a.imag - a.real * ratio) / (b.real + b.imag * ratio)
    ratio = b.real / b.imag
    return complex(a.real * ratio + a.imag, a.imag * ratio - a.real) / (b.real * ratio + b.imag)


def slice_end(index: int, length: int) -> int:
    return max(index + length, 0) if index < 0 else min(index, length)


def fill(flat: np.ndarray, value: Any) -> None:
    for n in range(len(flat)):
        flat[n] = value


def copy(array: np.ndarray) -> np.ndarray:
    result = np.empty(array.shape, array.dtype)
    source, target = array.ravel(), result.ravel()
    for n in range(len(source)):
        target[n] = source[n]
    return result


def conjugate(array: np.ndarray) -> np.ndarray:
    result = array.copy()
    flat = result.ravel()
    for n in range(len(flat)):
        flat[n] = flat[n].conjugate()
    return result


def vdot(left: np.ndarray, right: np.ndarray) -> Any:
    """Summed in any order, as BLAS would."""
    if len(left) != len(right):
        raise ValueError("the vectors of np.vdot differ in length")
    total = 0.0
    for n in range(len(left)):
        total += left[n].conjugate() * right[n]
    return total


def matrix_matrix(a: np.ndarray, a_turned: bool, b: np.ndarray, b_turned: bool, out: np.ndarray) -> None:
    """out = a b, where a factor is `turned` if it is F-ordered. BLAS sees every matrix transposed."""
    (m, k), n = a.shape, b.shape[1]
    if k != len(b) or m != len(out) or n != out.shape[1] or max(m, n, k) > _LARGEST_BLAS_SIZE:
        raise ValueError("the shapes in np.dot do not fit, or are too large")
    a_form, a_step = (TRANSPOSED, max(m, 1)) if a_turned else (PLAIN, max(k, 1))
    b_form, b_step = (TRANSPOSED, max(k, 1)) if b_turned else (PLAIN, max(n, 1))
    blas(GEMM, b_form, a_form, n, m, k, 1 + 0j, b, b_step, a, a_step, 0j, out, max(n, 1))


def matrix_vector(a: np.ndarray, turned: bool, vector: np.ndarray, out: np.ndarray) -> None:
    m, k = a.shape
    if k != len(vector) or m != len(out) or max(m, k) > _LARGEST_BLAS_SIZE:
        raise ValueError("the shapes in np.dot do not fit, or are too large")
    form, rows, columns = (PLAIN, m, k) if turned else (TRANSPOSED, k, m)
    if k == 0:  # BLAS would leave `out` as it is
        out[:] = 0
    blas(GEMV, form, rows, columns, 1 + 0j, a, max(rows, 1), vector, 1, 0j, out, 1)
