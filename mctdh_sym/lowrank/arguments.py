"""Checks of what a caller hands in. Each names the argument, what was expected and what came."""

from numbers import Integral, Real

import numpy as np

from mctdh_sym.lowrank.multilinear import asymmetry, norm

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


def symmetry_name(sign: int, order: int) -> str:
    if sign == 1:
        return "symmetric"
    return "skew-symmetric" if order == 2 else "antisymmetric"


def require_symmetry(tensor: np.ndarray, sign: int, name: str, noise: float = 0.0) -> None:
    """Refuse an array that is not a cubical tensor with the symmetry `sign`, up to round-off and `noise`."""
    if sign not in (1, -1):
        raise ValueError(f"sign must be 1 (symmetric) or -1 (antisymmetric), got {sign!r}")
    if tensor.ndim < 2 or len(set(tensor.shape)) != 1 or tensor.size == 0:
        raise ValueError(f"{name} must have two or more axes of one length, got shape {tensor.shape}")
    allowed = ROUND_OFF * norm(tensor) + noise
    defect = asymmetry(tensor, sign)
    if defect <= allowed:
        return
    hint = ""
    if asymmetry(tensor, -sign) <= allowed:
        hint = f"; it is {symmetry_name(-sign, tensor.ndim)} (sign={-sign})"
    elif tensor.ndim == 2 and norm(tensor - sign * tensor.conj().T) <= allowed:
        hint = "; it is (skew-)Hermitian, but the symmetry here is under plain transposition"
    raise ValueError(
        f"{name} is not {symmetry_name(sign, tensor.ndim)}: "
        f"the part without that symmetry is {defect / norm(tensor):.1e} of its norm{hint}"
    )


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
