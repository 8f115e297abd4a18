"""Operations on dense tensors: matricization, mode products, (anti-)symmetry, completion of bases."""

from collections.abc import Sequence
from math import prod

import numpy as np

from mctdh_sym.lowrank.qr import thin_qr

# One matrix for each mode; None stands for the identity.
Bases = Sequence[np.ndarray | None]

# Singular values below this fraction of the largest are round-off: their vectors carry no information.
NEGLIGIBLE = 2e-15


def norm(array: np.ndarray) -> float:
    """Return the Euclidean norm of the entries."""
    return float(np.linalg.norm(array))


def unfold(tensor: np.ndarray, mode: int = 0) -> np.ndarray:
    """Return Mat_mode(tensor); its columns run over the other modes in C order."""
    return (np.moveaxis(tensor, mode, 0) if mode else tensor).reshape(tensor.shape[mode], -1)


def multiply(tensor: np.ndarray, matrices: Bases) -> np.ndarray:
    """Return tensor x_i matrices[i], leaving the modes with None as they are."""
    # The last mode goes first, so that the largest products need no transposed copy.
    for mode, matrix in reversed(list(enumerate(matrices))):
        if matrix is None:
            continue
        before, size, after = tensor.shape[:mode], tensor.shape[mode], tensor.shape[mode + 1 :]
        if after:
            product = matrix @ tensor.reshape(prod(before), size, -1)
        else:
            product = tensor.reshape(-1, size) @ matrix.T
        tensor = product.reshape(*before, len(matrix), *after)
    return tensor


def adjoints(bases: Bases) -> list[np.ndarray | None]:
    """Return U^H for each basis U."""
    return [None if basis is None else basis.conj().T for basis in bases]


def symmetrize(tensor: np.ndarray, sign: int, first: int = 0) -> np.ndarray:
    """Project on the tensors that are (anti-)symmetric in the modes from `first` on."""
    # Coset by coset: d^2 / 2 transpositions in place of d! permutations.
    for last in range(first + 1, tensor.ndim):
        exchanged = sum(tensor.swapaxes(mode, last) for mode in range(first, last))
        tensor = (tensor + sign * exchanged) / (last - first + 1)
    return tensor


def asymmetry(tensor: np.ndarray, sign: int) -> float:
    """Return the distance to the nearest (anti-)symmetric tensor."""
    return norm(tensor - symmetrize(tensor, sign))


def left_singular(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the left singular vectors and the singular values, without squaring the small ones."""
    if matrix.shape[1] > 2 * matrix.shape[0]:
        matrix = np.asarray(np.linalg.qr(matrix.T, mode="r")).T
    vectors, values, _ = np.linalg.svd(matrix, full_matrices=False)
    return vectors, values


def generic(shape: tuple[int, ...], seed: int = 0) -> np.ndarray:
    """Return a fixed real array in general position: orthogonal to nothing that has any structure."""
    # A stream of its own, so that it does not coincide with data that a user draws from a small seed.
    return np.random.default_rng([0x5EED, seed, *shape]).standard_normal(shape)


def complete(basis: np.ndarray, rank: int, seed: int = 0) -> np.ndarray:
    """Append generic orthonormal columns to `basis` until it has `rank` of them."""
    size, present = basis.shape
    if rank <= present:
        return basis
    extended, _ = thin_qr(np.hstack([basis, generic((size, rank - present), seed + present)]))
    return np.hstack([basis, extended[:, present:]])


def pad(core: np.ndarray, rank: int) -> np.ndarray:
    """Extend every mode of a cubical core to `rank` with zeros."""
    padded = np.zeros((rank,) * core.ndim, core.dtype)
    padded[(slice(len(core)),) * core.ndim] = core
    return padded


def row_frame(core: np.ndarray, sign: int, *, fill: bool = True) -> np.ndarray:
    """Return Q of Mat_1(core)^T = Q S^T, with orthonormal columns that keep the symmetry of modes 2 to d.

    Where the core is rank-deficient, a plain QR would spend the free columns on tensors that lack this
    symmetry and so are orthogonal to F. They are filled with generic ones that have it, or left out.
    """
    rank = len(core)
    _, values, rows = np.linalg.svd(unfold(core), full_matrices=False)
    known = int(np.count_nonzero(values > NEGLIGIBLE * rank * values[0]))
    rows = rows[:known]
    if fill and known < rank:
        rows = np.vstack([rows, generic((rank - known, rows.shape[1]))])
    rows = symmetrize(rows.reshape(len(rows), *core.shape[1:]), sign, first=1)
    return thin_qr(rows.reshape(len(rows), core[0].size).T)[0]
