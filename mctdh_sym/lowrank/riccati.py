"""Differential Lyapunov and Riccati equations with a sparse A and a low-rank Q."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from mctdh_sym.lowrank import arguments
from mctdh_sym.lowrank.equation import Equation, SelfSolving, Subspace
from mctdh_sym.lowrank.multilinear import NEGLIGIBLE, asymmetry, complete, left_singular, norm, pad
from mctdh_sym.lowrank.problems import RightHandSide, Solver
from mctdh_sym.lowrank.stiff_substeps import Coefficients
from mctdh_sym.lowrank.tucker import SymmetricTucker, coordinates


class _MatrixProblem(SelfSolving):
    """What the two equations share. The coefficients are copied."""

    def __init__(self, a: Any, source: np.ndarray | SymmetricTucker | None, b: np.ndarray | None) -> None:
        a = _sparse_matrix(a)
        size = a.shape[0]
        b = np.empty((size, 0)) if b is None else _factor(b, size, "b")
        self._coefficients = Coefficients(a, *_factored_source(source, size), b)

    def restrict(self, bases: Sequence[np.ndarray | None]) -> RightHandSide:
        """Return F in the given bases; see `StructuredProblem`."""
        (a_u, c_u, b_u), (a_v, c_v, b_v) = (self._coefficients.side(basis) for basis in bases)
        q = c_u @ self._coefficients.source_core @ c_v.T
        return lambda t, x: a_u @ x + (a_v @ x.T).T + q - (x @ b_v) @ (b_u.T @ x)

    def _equation(self, shape: tuple[int, ...], tolerance: float, solver: Solver | None) -> Equation:
        if shape != self._coefficients.a.shape:
            raise ValueError(
                f"y must be a matrix of the shape of a, {self._coefficients.a.shape}, got {shape}"
            )
        return (_StiffEquation if solver is None else Equation)(self, shape, tolerance, solver)

    def __repr__(self) -> str:
        size, rank = self._coefficients.source_basis.shape
        return f"{type(self).__name__}(n={size}, rank of Q={rank})"


class Lyapunov(_MatrixProblem):
    """X' = A X + X A^T + Q, as a structured problem. Steps of any length are stable if A + A^H <= 0.

    The transposes are plain ones also for complex data. The object keeps sparse LU factors of shifts
    of A, so use the same one for all steps.

    Args:
        a: A, shape (n, n), a SciPy sparse matrix or an array.
        source: the factor C of Q = C C^T, shape (n, q) or (n,); or Q itself as a `SymmetricTucker`,
            which may be indefinite or skew; or None for Q = 0.
    """

    def __init__(self, a: Any, source: np.ndarray | SymmetricTucker | None = None) -> None:
        super().__init__(a, source, None)


class Riccati(_MatrixProblem):
    """X' = A X + X A^T + Q - X B B^T X, as a structured problem.

    For the regulator of x' = M x + N u, y = L x with the weight R on u, pass A = M^T, the source L^T and
    B = N R^(-1/2); t is then the time to go.

    Args:
        a: A, as for `Lyapunov`.
        source: Q, as for `Lyapunov`.
        b: B, shape (n, p) or (n,).
    """

    def __init__(self, a: Any, source: np.ndarray | SymmetricTucker | None, b: np.ndarray) -> None:
        super().__init__(a, source, b)


class _StiffEquation(Equation):
    """Solves K-steps and symmetric Galerkin steps forward in time with no restriction on their length."""

    chooses_spare_vectors = True

    def prepared(self, y: SymmetricTucker, h: float, resolved: float = 0.0) -> SymmetricTucker:
        """Replace the basis vectors that Y does not use by those that it is about to need.

        Any choice factors the same Y, but arbitrary vectors are rough: a stiff A damps them at once, and
        the first steps from zero would lose most of the solution.
        """
        vectors, values = left_singular(y.core)
        used = int(np.count_nonzero(values > NEGLIGIBLE * y.rank * values[0]))
        # Singular values that fade into the noise, with no gap, mean that nothing is missing.
        if h < 0 or used == y.rank or (used and values[used - 1] < max(1e-8, 1e3 * resolved) * values[0]):
            return y
        basis = y.basis @ vectors[:, :used]
        core = coordinates(y, [basis, basis])
        spare = self.problem._coefficients.coming_directions(core, basis, h)[:, : y.rank - used]
        basis = complete(np.hstack([basis, spare]), y.rank)
        return SymmetricTucker(pad(core, y.rank), basis, y.sign)

    def flow(
        self, space: Subspace, x0: np.ndarray, t0: float, t1: float, *, negated: bool = False
    ) -> np.ndarray:
        coefficients = self.problem._coefficients
        if t1 > t0 and space.sign is not None:
            s1 = coefficients.core_flow(x0, space.bases[0], t1 - t0)
            coefficients.require_true_growth(space.bases[0], s1, t1 - t0, 1e-6 * norm(s1))
            return s1
        if t1 > t0 and space.bases[0] is None:
            return self._k_flow(space, x0, t1 - t0)[0]
        return super().flow(space, x0, t0, t1, negated=negated)

    def reach(self, space: Subspace, k0: np.ndarray, t0: float, t1: float) -> np.ndarray:
        """Return the K-step's whole Krylov basis, in which the Galerkin step also follows fast transients."""
        return self._k_flow(space, k0, t1 - t0)[1] if t1 > t0 else super().reach(space, k0, t0, t1)

    def _k_flow(self, space: Subspace, k0: np.ndarray, h: float) -> tuple[np.ndarray, np.ndarray]:
        coefficients = self.problem._coefficients
        v = np.asarray(space.bases[1]) @ np.asarray(space.frame)
        k1, krylov_basis = coefficients.k_flow(k0, v, h, self.tolerance)
        # Growth in the columns of K leaves their span as it is, until it swamps the other columns.
        coefficients.require_true_growth(v, k1.T, h, 0.1 * norm(k1))
        return k1, krylov_basis


def _sparse_matrix(a: Any) -> Any:
    from scipy import sparse

    if not sparse.issparse(a):
        a = arguments.as_array(a, "a")
    if a.ndim != 2 or a.shape[0] != a.shape[1] or a.shape[0] == 0:
        raise ValueError(f"a must be a square matrix, got shape {a.shape}")
    matrix = sparse.csr_array(a, dtype=complex if a.dtype.kind == "c" else float, copy=True)
    if not np.isfinite(matrix.data).all():
        raise ValueError("a has entries that are not finite")
    return matrix


def _factor(value: Any, size: int, name: str) -> np.ndarray:
    factor = arguments.finite_array(value.toarray() if hasattr(value, "toarray") else value, name)
    if factor.ndim not in (1, 2) or len(factor) != size:
        raise ValueError(f"{name} must have shape ({size}, columns), got {factor.shape}")
    return factor[:, None] if factor.ndim == 1 else factor


def _factored_source(source: np.ndarray | SymmetricTucker | None, size: int) -> tuple[np.ndarray, np.ndarray]:
    """Return an orthonormal C and S with Q = C S C^T."""
    if isinstance(source, SymmetricTucker):
        if source.shape != (size, size):
            raise ValueError(f"source must have shape {(size, size)}, got {source.shape}")
        return source.basis, source.core
    factor = np.empty((size, 0)) if source is None else _factor(source, size, "source")
    if not factor.any():
        return np.empty((size, 0)), np.empty((0, 0))
    if factor.shape[1] == size > 1 and asymmetry(factor, 1) <= arguments.ROUND_OFF * norm(factor):
        raise ValueError(
            "source is a symmetric n x n array, which could be Q or its factor: pass the slim factor C of "
            "Q = C C^T, or Q as truncate(Q, tolerance=1e-14)"
        )
    vectors, values = left_singular(factor)
    basis = vectors[:, values > NEGLIGIBLE * values[0]]
    small = basis.conj().T @ factor
    return basis, small @ small.T
