"""Matrices and tensors in factored form."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from mctdh_sym.lowrank import arguments
from mctdh_sym.lowrank.multilinear import Bases, complete, left_singular, multiply, norm, unfold
from mctdh_sym.lowrank.symmetry import Symmetry


@dataclass(frozen=True, eq=False)
class SymmetricTucker:
    """Y = C x_1 U ... x_d U with an (anti-)symmetric core; for order 2, the matrix U S U^T or U S U^H.

    The arrays are copied and read-only. The core may be rank-deficient, or zero.

    Args:
        core: C, shape (r, ..., r) with d >= 2 axes, real or complex.
        basis: U, shape (n, r), with U^H U = I.
        sign: 1 for symmetric, -1 for antisymmetric (skew-symmetric).
        hermitian: makes Y the Hermitian matrix U S U^H, for a Hermitian core S.

    Example:
        >>> u = np.array([[0.6], [0.8j]])
        >>> SymmetricTucker([[1]], u).full().real
        array([[ 0.36,  0.  ],
               [ 0.  , -0.64]])
        >>> SymmetricTucker([[1]], u, hermitian=True).full().real
        array([[0.36, 0.  ],
               [0.  , 0.64]])
    """

    core: np.ndarray
    basis: np.ndarray
    sign: int = 1
    hermitian: bool = False

    def __post_init__(self) -> None:
        core, symmetry = arguments.finite_array(self.core, "core"), symmetry_of(self)
        symmetry.require(core, "core")
        arguments.require_room(len(core), core.ndim, self.sign, "the rank")
        object.__setattr__(self, "core", arguments.finite_array(symmetry.project(core), "core"))
        object.__setattr__(self, "basis", arguments.orthonormal_basis(self.basis, len(core), "basis"))

    @classmethod
    def zeros(
        cls, size: int, rank: int, *, order: int = 2, sign: int = 1, hermitian: bool = False
    ) -> SymmetricTucker:
        """Return the zero tensor in a generic basis, fit to start from.

        Args:
            size: n, the length of each mode.
            rank: the number of basis vectors.
            order: d, the number of modes.
            sign: 1 for symmetric, -1 for antisymmetric.
            hermitian: whether it is a Hermitian matrix.
        """
        arguments.require_count(rank, "rank")
        arguments.require_count(size, "size", rank)
        arguments.require_count(order, "order", 2)
        return cls(np.zeros((rank,) * order), complete(np.empty((size, 0)), rank), sign, hermitian)

    @classmethod
    def from_factor(cls, factor: np.ndarray, *, hermitian: bool = False) -> SymmetricTucker:
        """Return the matrix Z Z^T, or Z Z^H, without forming it.

        Args:
            factor: Z, shape (n, r) or (n,), such as the vector of a pure state.
            hermitian: whether the matrix is Z Z^H.
        """
        factor = arguments.finite_array(factor, "factor")
        if factor.ndim not in (1, 2) or factor.size == 0:
            raise ValueError(f"factor must have shape (n, r) or (n,), got {factor.shape}")
        basis, triangle = np.linalg.qr(factor.reshape(len(factor), -1))
        return cls(triangle @ Symmetry(1, hermitian).mirror(triangle).T, basis, 1, hermitian)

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

    @property
    def bases(self) -> tuple[np.ndarray, ...]:
        """The basis of each mode, as in a `Tucker`: d times U, or U and conj(U) for a Hermitian matrix."""
        return tuple(symmetry_of(self).modes(self.basis, self.order))

    def full(self) -> np.ndarray:
        """Return the full array."""
        return multiply(self.core, self.bases)

    def trace(self, operator: Any = None) -> complex:
        """Return tr(O Y) of a matrix Y, from its factors: for a density matrix, an expectation value.

        Args:
            operator: O, shape (n, n), a SciPy sparse matrix or an array; the identity by default.
        """
        if self.order != 2:
            raise ValueError(f"only a matrix has a trace, but this tensor has shape {self.shape}")
        left, right = self.bases
        if operator is not None:
            left = arguments.sparse_matrix(operator, "operator", len(left)) @ left
        return np.vdot(right.conj(), left @ self.core).item()

    def norm(self) -> float:
        """Return the Frobenius norm."""
        return norm(self.core)

    def singular_values(self) -> np.ndarray:
        """Return the r singular values of Mat_1(Y), descending."""
        return left_singular(unfold(self.core))[1]

    def distance(self, other: SymmetricTucker) -> float:
        """Return |Y - other| in the Frobenius norm, to round-off, without forming either.

        Args:
            other: a tensor of the same shape, of any rank and symmetry.
        """
        require_symmetric_tucker(other, "other")
        if other.shape != self.shape:
            raise ValueError(f"other must have shape {self.shape}, got {other.shape}")

        def joint(mode: int) -> np.ndarray:
            return np.asarray(np.linalg.qr(np.hstack([self.bases[mode], other.bases[mode]]), mode="r"))

        first = joint(0)
        later = symmetry_of(self).mirror(first) if self.hermitian == other.hermitian else joint(1)
        mine, theirs = zip(
            *(np.hsplit(r, [self.rank]) for r in [first] + [later] * (self.order - 1)), strict=True
        )
        return norm(multiply(self.core, mine) - multiply(other.core, theirs))

    def __repr__(self) -> str:
        symmetry = "hermitian=True" if self.hermitian else f"sign={self.sign}"
        return f"SymmetricTucker(shape={self.shape}, rank={self.rank}, {symmetry})"


@dataclass(frozen=True, eq=False)
class Tucker:
    """Y = C x_1 U_1 ... x_d U_d with no symmetry; for order 2, the matrix U S V^T.

    Args:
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


def symmetry_of(y: SymmetricTucker) -> Symmetry:
    return Symmetry(y.sign, y.hermitian)


def factored(core: np.ndarray, basis: np.ndarray, symmetry: Symmetry) -> SymmetricTucker:
    """Return the tensor of a computed core, whose part without the symmetry is round-off."""
    return SymmetricTucker(symmetry.project(core), basis, symmetry.sign, symmetry.hermitian)


def require_same_transpose(tensor: SymmetricTucker, hermitian: bool, name: str) -> None:
    """Refuse U S U^T beside U S U^H, unless U is real and the two forms are one."""
    if tensor.hermitian != hermitian and tensor.basis.imag.any():
        raise ValueError(
            f"{name} has hermitian={tensor.hermitian} and a complex basis, but y has hermitian={hermitian}"
        )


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
    pairs = zip(bases, tensor.bases, strict=True)
    return multiply(tensor.core, [own if u is None else u.conj().T @ own for u, own in pairs])
