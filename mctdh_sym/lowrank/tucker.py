"""Matrices and tensors in factored form."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mctdh_sym.lowrank import arguments
from mctdh_sym.lowrank.multilinear import Bases, complete, left_singular, multiply, norm, symmetrize, unfold


@dataclass(frozen=True, eq=False)
class SymmetricTucker:
    """Y = C x_1 U ... x_d U with an (anti-)symmetric core; for order 2, the matrix U S U^T.

    The arrays are copied and read-only. The core may be rank-deficient, or zero.

    Attributes:
        core: C, shape (r, ..., r) with d >= 2 axes, real or complex.
        basis: U, shape (n, r), with U^H U = I.
        sign: 1 for symmetric, -1 for antisymmetric (skew-symmetric).
    """

    core: np.ndarray
    basis: np.ndarray
    sign: int = 1

    def __post_init__(self) -> None:
        core = arguments.finite_array(self.core, "core")
        arguments.require_symmetry(core, self.sign, "core")
        arguments.require_room(len(core), core.ndim, self.sign, "the rank")
        object.__setattr__(self, "core", arguments.finite_array(symmetrize(core, self.sign), "core"))
        object.__setattr__(self, "basis", arguments.orthonormal_basis(self.basis, len(core), "basis"))

    @classmethod
    def zeros(cls, size: int, rank: int, *, order: int = 2, sign: int = 1) -> SymmetricTucker:
        """Return the zero tensor of shape (size,) * order in a generic basis, fit to start from."""
        arguments.require_count(rank, "rank")
        arguments.require_count(size, "size", rank)
        arguments.require_count(order, "order", 2)
        return cls(np.zeros((rank,) * order), complete(np.empty((size, 0)), rank), sign)

    @property
    def order(self) -> int:
        """The number of modes, d."""
        return self.core.ndim

    @property
    def rank(self) -> int:
        """The number of basis vectors, r."""
        return len(self.core)

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the full array, (n,) * d."""
        return (len(self.basis),) * self.order

    def full(self) -> np.ndarray:
        """Return the full array."""
        return multiply(self.core, [self.basis] * self.order)

    def norm(self) -> float:
        """Return the Frobenius norm."""
        return norm(self.core)

    def singular_values(self) -> np.ndarray:
        """Return the r singular values of Mat_1(Y), descending."""
        return left_singular(unfold(self.core))[1]

    def distance(self, other: SymmetricTucker) -> float:
        """Return |Y - other| in the Frobenius norm, to round-off, without forming either."""
        require_symmetric_tucker(other, "other")
        if other.shape != self.shape:
            raise ValueError(f"other must have shape {self.shape}, got {other.shape}")
        joint = np.asarray(np.linalg.qr(np.hstack([self.basis, other.basis]), mode="r"))
        mine, theirs = [joint[:, : self.rank]] * self.order, [joint[:, self.rank :]] * self.order
        return norm(multiply(self.core, mine) - multiply(other.core, theirs))

    def __repr__(self) -> str:
        return f"SymmetricTucker(shape={self.shape}, rank={self.rank}, sign={self.sign})"


@dataclass(frozen=True, eq=False)
class Tucker:
    """Y = C x_1 U_1 ... x_d U_d with no symmetry; for order 2, the matrix U S V^T.

    Attributes:
        core: C, shape (r_1, ..., r_d), real or complex.
        bases: U_i, shape (n_i, r_i), with orthonormal columns.
    """

    core: np.ndarray
    bases: tuple[np.ndarray, ...]

    def __post_init__(self) -> None:
        core = arguments.finite_array(self.core, "core")
        if core.ndim < 2 or len(self.bases) != core.ndim:
            raise ValueError(
                f"core must have two or more axes and a basis for each, "
                f"got shape {core.shape} and {len(self.bases)} bases"
            )
        if core.size == 0 or max(core.shape) ** 2 > core.size:
            raise ValueError(f"no rank may be zero or exceed the product of the others, got {core.shape}")
        bases = tuple(
            arguments.orthonormal_basis(basis, core.shape[mode], f"bases[{mode}]")
            for mode, basis in enumerate(self.bases)
        )
        object.__setattr__(self, "core", core)
        object.__setattr__(self, "bases", bases)

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the full array."""
        return tuple(len(basis) for basis in self.bases)

    def full(self) -> np.ndarray:
        """Return the full array."""
        return multiply(self.core, self.bases)

    def __repr__(self) -> str:
        return f"Tucker(shape={self.shape}, ranks={self.core.shape})"


def require_symmetric_tucker(value: object, name: str) -> None:
    if not isinstance(value, SymmetricTucker):
        raise TypeError(
            f"{name} must be a SymmetricTucker, got {type(value).__name__}; truncate() makes one of an array"
        )


def as_tensor(value: object, shape: tuple[int, ...], name: str) -> np.ndarray | SymmetricTucker:
    """Return a full or factored tensor of the given shape."""
    tensor = value if isinstance(value, SymmetricTucker) else arguments.finite_array(value, name)
    if tensor.shape != shape:
        raise ValueError(f"{name} must have shape {shape}, got {tensor.shape}")
    return tensor


def coordinates(tensor: np.ndarray | SymmetricTucker, bases: Bases) -> np.ndarray:
    """Return tensor x_i bases[i]^H; a factored tensor is expanded only in the modes with None."""
    if isinstance(tensor, np.ndarray):
        return multiply(tensor, [None if u is None else u.conj().T for u in bases])
    return multiply(tensor.core, [tensor.basis if u is None else u.conj().T @ tensor.basis for u in bases])
