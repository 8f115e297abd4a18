"""Checks of what a caller hands in. Each names the argument, what was expected and what came."""

from numbers import Integral, Real
from typing import Any

import numpy as np

from mctdh_sym.lowrank.multilinear import norm

# Relative departure from symmetry or orthonormality that still counts as round-off.
ROUND_OFF = 1e-10


def as_array(value: object, name: str) -> np.ndarray:
    """Return `value` as a float64 or complex128 array, without a copy where it is one."""
    array = np.asarray(value)
    if array.dtype.kind not in "biufc":
        raise TypeError(f"{name} must be a dense array of numbers, got {type(value).__name__}")
    return array.astype(complex if array.dtype.kind == "c" else float, copy=False)


def finite_array(value: object, name: str) -> np.ndarray:
    """Return a read-only copy of `value`, which must be finite."""
    array = np.array(as_array(value, name))
    if not np.isfinite(array).all():
        raise ValueError(f"{name} has entries that are not finite")
    array.flags.writeable = False
    return array


def require_count(value: object, name: str, least: int = 1) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"{name} must be an integer of at least {least}, got {value!r}")


def require_fraction(value: object, name: str, least: float = 0.0) -> None:
    if not isinstance(value, Real) or not least <= float(value) < 1:
        raise ValueError(f"{name} is relative and must be a number in [{least:g}, 1), got {value!r}")


def require_times(t0: object, t1: object) -> None:
    if not all(isinstance(t, Real) and np.isfinite(float(t)) for t in (t0, t1)):
        raise ValueError(f"t0 and t1 must be finite real numbers, got {t0!r} and {t1!r}")


def sparse_matrix(value: Any, name: str, size: int | None = None) -> Any:
    """Return a copy of a square sparse or dense matrix in the CSR format."""
    from scipy import sparse

    if not sparse.issparse(value):
        value = as_array(value, name)
    if value.ndim != 2 or value.shape[0] != value.shape[1] or value.shape[0] == 0:
        raise ValueError(f"{name} must be a square matrix, got shape {value.shape}")
    if size not in (None, value.shape[0]):
        raise ValueError(f"{name} must have shape {(size, size)}, got {value.shape}")
    matrix = sparse.csr_array(value, dtype=complex if value.dtype.kind == "c" else float, copy=True)
    if not np.isfinite(matrix.data).all():
        raise ValueError(f"{name} has entries that are not finite")
    return matrix


def is_hermitian(matrix: Any) -> bool:
    """Tell whether a sparse matrix is Hermitian, up to round-off."""
    return norm((matrix - matrix.conj().T).data) <= ROUND_OFF * norm(matrix.data)


def require_room(rank: int, order: int, sign: int, name: str) -> None:
    if sign == -1 and rank < order:
        raise ValueError(
            f"{name} must be at least {order}, got {rank}: "
            f"every antisymmetric tensor of order {order} and lower rank is zero"
        )


def orthonormal_basis(value: object, rank: int, name: str) -> np.ndarray:
    """Return a read-only copy of `value`, which must have `rank` orthonormal columns."""
    basis = finite_array(value, name)
    if basis.ndim != 2 or basis.shape[1] != rank or len(basis) < rank:
        raise ValueError(f"{name} must have shape (n, {rank}) with n >= {rank}, got {basis.shape}")
    defect = np.abs(basis.conj().T @ basis - np.eye(rank)).max()
    if not defect <= ROUND_OFF:
        raise ValueError(
            f"the columns of {name} are not orthonormal: U^H U differs from the identity by {defect:.1e}; "
            "factorize U = Q R and multiply R into the core"
        )
    return basis
