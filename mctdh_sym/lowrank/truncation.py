"""Approximation of an (anti-)symmetric tensor by one of lower multilinear rank with the same symmetry."""

import numpy as np

from mctdh_sym.lowrank import arguments
from mctdh_sym.lowrank.multilinear import (
    NEGLIGIBLE,
    complete,
    generic,
    left_singular,
    multiply,
    norm,
    pad,
    unfold,
)
from mctdh_sym.lowrank.symmetry import Symmetry
from mctdh_sym.lowrank.tucker import SymmetricTucker, coordinates, factored, symmetry_of

# Singular values this close, relative to their size, do not determine their vectors one by one.
_TIE = 1e-6
_STARTS_AT_A_TIE = 4
# The iteration has settled when a sweep lowers the error by less than this fraction.
_SETTLED = 1e-12


def truncate(
    tensor: np.ndarray | SymmetricTucker,
    rank: int | None = None,
    *,
    tolerance: float | None = None,
    sign: int | None = None,
    hermitian: bool | None = None,
    iterations: int = 100,
) -> SymmetricTucker:
    """Approximate an (anti-)symmetric tensor A by Y = C x_i U, or a Hermitian matrix by U S U^H.

    For a matrix, Y is a best approximation. For higher orders U comes from the higher-order SVD, whose
    error is within sqrt(d) of the best, and is refined by an iteration that never raises the error.

    Args:
        tensor: A, as an array of shape (n,) * d or factored; a factored tensor is never expanded.
        rank: the number of basis vectors. Those that A does not need are generic, with a zero core.
        tolerance: in place of `rank`, the bound on |A - Y| / |A| from which the rank is chosen.
        sign: the symmetry of A; by default that of a factored tensor, and 1 for an array.
        hermitian: whether A is a Hermitian matrix; by default as a factored one says, and no for an array.
        iterations: the most sweeps of the refinement; 0 gives the plain higher-order SVD.

    Example:
        >>> rho = np.array([[0.5, 0.4j, 0], [-0.4j, 0.5, 0], [0, 0, 1e-9]])
        >>> y = truncate(rho, tolerance=1e-6, hermitian=True)
        >>> y
        SymmetricTucker(shape=(3, 3), rank=2, hermitian=True)
        >>> y.singular_values()
        array([0.9, 0.1])
    """
    if (rank is None) == (tolerance is None):
        raise ValueError("give either rank or tolerance")
    arguments.require_count(iterations, "iterations", 0)
    if isinstance(tensor, SymmetricTucker):
        if sign not in (None, tensor.sign):
            raise ValueError(f"sign is {sign!r}, but the tensor has sign {tensor.sign}")
        if hermitian not in (None, tensor.hermitian) and tensor.basis.imag.any():
            raise ValueError(f"hermitian is {hermitian!r}, but the tensor has hermitian={tensor.hermitian}")
        dense, outer, given = tensor.core, tensor.basis, symmetry_of(tensor)
    else:
        dense, outer, given = arguments.finite_array(tensor, "tensor"), None, Symmetry()
    sign = given.sign if sign is None else sign
    symmetry = Symmetry(sign, given.hermitian if hermitian is None else hermitian)
    symmetry.require(dense, "tensor")
    size = len(dense if outer is None else outer)
    vectors, values = _eigenvectors(dense) if symmetry.hermitian else left_singular(unfold(dense))
    if rank is None:
        arguments.require_fraction(tolerance, "tolerance")
        rank = min(needed_rank(values, dense.ndim, sign, tolerance or 0.0), len(dense))
    arguments.require_count(rank, "rank")
    arguments.require_room(rank, dense.ndim, sign, "rank")
    if rank > size:
        raise ValueError(f"rank must be at most the size of a mode, {size}, got {rank}")

    kept = min(rank, int(np.count_nonzero(values > NEGLIGIBLE * values[0])))
    if kept == 0:
        return SymmetricTucker.zeros(size, rank, order=dense.ndim, sign=sign, hermitian=symmetry.hermitian)
    basis = vectors[:, :kept]
    if not symmetry.hermitian:
        basis = _leading_basis(dense, sign, vectors, values, kept, iterations)
    core = coordinates(dense, symmetry.modes(basis, dense.ndim))
    return factored(pad(core, rank), complete(basis if outer is None else outer @ basis, rank), symmetry)


def needed_rank(values: np.ndarray, order: int, sign: int, tolerance: float) -> int:
    """Return a rank at which the singular values of Mat_1 guarantee the relative error `tolerance`."""
    tails = np.sqrt(np.cumsum(values[::-1] ** 2))[::-1]
    # Each of the d projections loses at most the tail; for a matrix they all lose the same part.
    loss = tails if order == 2 else np.sqrt(order) * tails
    rank = max(int(np.count_nonzero(loss > tolerance * tails[0])), 1 if sign == 1 else order)
    # The singular values of a skew matrix come in pairs, and half of a pair holds nothing.
    return rank + rank % 2 if (order, sign) == (2, -1) else rank


def _eigenvectors(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return singular vectors and values of a Hermitian matrix; an SVD would mix those of +x and -x."""
    values, vectors = np.linalg.eigh(matrix)
    descending = np.argsort(-np.abs(values))
    return vectors[:, descending], np.abs(values[descending])


def _leading_basis(
    tensor: np.ndarray, sign: int, vectors: np.ndarray, values: np.ndarray, rank: int, iterations: int
) -> np.ndarray:
    tied = np.flatnonzero(np.abs(values - values[rank - 1]) <= _TIE * values[rank - 1])
    cut_in_tie = tied[-1] >= rank and values[rank - 1] > 1e-13 * values[0]
    certain, open_ = vectors[:, : tied[0]], vectors[:, tied]
    if tensor.ndim == 2:
        if not cut_in_tie:
            return vectors[:, :rank]
        block = coordinates(tensor, [open_, open_]) / values[rank - 1]
        return np.hstack([certain, open_ @ _invariant_columns(block, sign, rank - tied[0])])
    starts = [vectors[:, :rank]]
    if cut_in_tie and iterations:
        # The SVD's choice among tied vectors is arbitrary, and often a saddle point of the error.
        for seed in range(_STARTS_AT_A_TIE):
            mixing, _ = np.linalg.qr(generic((len(tied), rank - tied[0]), seed))
            starts.append(np.hstack([certain, open_ @ mixing]))
    if iterations == 0 or rank == len(tensor):
        return starts[0]
    return min((_refine(tensor, start, iterations) for start in starts), key=lambda found: found[1])[0]


def _invariant_columns(block: np.ndarray, sign: int, count: int) -> np.ndarray:
    """Return `count` orthonormal columns whose span u -> block conj(u) keeps, for a unitary block.

    Only such a choice among tied singular vectors is optimal: a mixture of the eigenvectors of +1 and -1,
    or halves of two pairs of a skew matrix, would give a core of zero.
    """
    chosen = np.empty((len(block), 0), block.dtype)
    while chosen.shape[1] < count:
        u = complete(chosen, chosen.shape[1] + 1)[:, -1]
        image = block @ u.conj()
        new = [u, image] if sign == -1 else [max(u + image, u - image, key=norm)]
        chosen, _ = np.linalg.qr(np.column_stack([chosen, *new]))
    return chosen[:, :count]


def _refine(tensor: np.ndarray, basis: np.ndarray, iterations: int) -> tuple[np.ndarray, float]:
    """Run the symmetric higher-order orthogonal iteration; return the basis and its error."""

    def assess(u: np.ndarray) -> tuple[np.ndarray, float]:
        partial = coordinates(tensor, [None, *[u] * (tensor.ndim - 1)])
        # The error itself, since |A|^2 - |C|^2 would lose it below 1e-8.
        error = norm(tensor - multiply(multiply(partial, [u.conj().T]), [u] * tensor.ndim))
        return unfold(partial), error

    partial, error = assess(basis)
    noise = 10 * NEGLIGIBLE * norm(tensor)
    shift = 0.0
    for _ in range(iterations):
        trial = left_singular(np.hstack([partial, shift * basis]))[0][:, : basis.shape[1]]
        trial_partial, trial_error = assess(trial)
        settled = abs(error - trial_error) <= _SETTLED * error + noise
        if trial_error < error:
            basis, partial, error = trial, trial_partial, trial_error
        else:
            # With one basis for all modes the plain iteration can cycle; a shift shortens its steps.
            shift = max(2 * shift, error / 8)
        if settled:
            break
    return basis, error
