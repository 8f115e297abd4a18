"""Differential Lyapunov and Riccati equations with sparse matrices and a low-rank Q."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mctdh_sym.lowrank import arguments
from mctdh_sym.lowrank.equation import Equation, SelfSolving
from mctdh_sym.lowrank.multilinear import NEGLIGIBLE, asymmetry, left_singular, norm
from mctdh_sym.lowrank.pencil import Pencil
from mctdh_sym.lowrank.problems import RightHandSide, Solver
from mctdh_sym.lowrank.stiff_equation import RiccatiEquation, StiffEquation
from mctdh_sym.lowrank.stiff_substeps import Coefficients
from mctdh_sym.lowrank.symmetry import Symmetry
from mctdh_sym.lowrank.tucker import SymmetricTucker, Tucker, require_same_transpose


class _MatrixProblem(SelfSolving):
    """What the two equations share. The coefficients are copied."""

    def __init__(
        self, a: Any, source: np.ndarray | SymmetricTucker | None, b: Any, mass: Any, terminal: bool
    ) -> None:
        a = arguments.sparse_matrix(a, "a")
        size = a.shape[0]
        if not isinstance(terminal, bool | np.bool_):
            raise TypeError("terminal must be True or False; the terminal value itself is y of integrate()")
        pencil = Pencil(a, None if mass is None else arguments.sparse_matrix(mass, "mass", size))
        b = np.empty((size, 0)) if b is None else _factor(b, size, "b")
        self._source = source if isinstance(source, SymmetricTucker) else None
        factor, core = _factored_source(source, size)
        basis, small = _orthonormal_form(pencil.divide(factor))
        self._direction = -1 if terminal else 1
        self._plain = Coefficients(pencil, basis, small @ core @ small.T, b, Symmetry())
        self._hermitian = replace(
            self._plain, source_core=small @ core @ small.conj().T, symmetry=Symmetry(hermitian=True)
        )

    def restrict(self, bases: Sequence[np.ndarray | None]) -> RightHandSide:
        """Return X' as a function of X in the given bases, with plain transposes.

        Args:
            bases: as for `StructuredProblem`.
        """
        return RiccatiEquation(self._plain, self._direction, 0.0, None).restrict(bases)

    def _equation(
        self, y: Tucker | SymmetricTucker, h: float, tolerance: float, solver: Solver | None
    ) -> Equation:
        shape = (self._plain.pencil.size,) * 2
        if y.shape != shape:
            raise ValueError(f"y must be a matrix of the shape of a, {shape}, got {y.shape}")
        if self._direction < 0 < h:
            raise ValueError(
                "with terminal=True, y is X at the last time, and the times must descend from it"
            )
        hermitian = isinstance(y, SymmetricTucker) and y.hermitian
        if self._source is not None:
            require_same_transpose(self._source, hermitian, "source")
        # The splitting that takes a `Tucker` needs all its projections orthogonal, which a mass rules out.
        suits = isinstance(y, SymmetricTucker) or not self._plain.pencil.is_weighted
        kind = StiffEquation if solver is None and suits and self._direction * h > 0 else RiccatiEquation
        return kind(self._hermitian if hermitian else self._plain, self._direction, tolerance, solver)

    def __repr__(self) -> str:
        size, rank = self._plain.source_basis.shape
        return f"{type(self).__name__}(n={size}, rank of Q={rank})"


class Lyapunov(_MatrixProblem):
    """E X' E^T = A X E^T + E X A^T + Q, as a structured problem.

    Steps of any length are stable if A + A^H <= 0 and E is positive definite. The transposes are plain ones
    also for complex data, and conjugate ones if X has `hermitian=True`. The object keeps sparse LU factors
    of shifts of A, so use the same one for all steps.

    Args:
        a: A, shape (n, n), a SciPy sparse matrix or an array.
        source: the factor C of Q = C C^T, shape (n, q) or (n,); or Q itself as a `SymmetricTucker`,
            which may be indefinite or skew; or None for Q = 0.
        mass: E, like A and not singular; the identity by default. Its inverse is never formed.
        terminal: puts -X' in place of X'. X is then given at the last time, and the times descend.

    Example:
        >>> from mctdh_sym.lowrank import integrate
        >>> problem = Lyapunov(np.diag([-1.0, -2.0]), np.ones(2), mass=np.diag([1.0, 2.0]))
        >>> integrate(problem, SymmetricTucker.zeros(2, 1), [0, 100], accuracy=1e-9)[-1].full()
        array([[0.5  , 0.25 ],
               [0.25 , 0.125]])
    """

    def __init__(
        self,
        a: Any,
        source: np.ndarray | SymmetricTucker | None = None,
        *,
        mass: Any = None,
        terminal: bool = False,
    ) -> None:
        super().__init__(a, source, None, mass, terminal)


class Riccati(_MatrixProblem):
    """E X' E^T = A X E^T + E X A^T + Q - E X B B^T X E^T, as a structured problem.

    For the regulator of M x' = K x + N u with the running cost |L x|^2 + u^T R u, pass A = K^T, the source
    L^T, B = N R^(-1/2), E = M^T and `terminal=True`. The least cost from x at the time t is x^T M^T X(t) M x,
    and the control that attains it is u = -R^-1 N^T X(t) M x.

    Args:
        a: A, as for `Lyapunov`.
        source: Q, as for `Lyapunov`.
        b: B, shape (n, p) or (n,).
        mass: E, as for `Lyapunov`.
        terminal: puts -X' in place of X'. X is then given at the last time, and the times descend.

    Example:
        Steering x' = u at the cost of the integral of u^2, plus x(3)^2, gives X = 1 / (4 - t).

        >>> from mctdh_sym.lowrank import integrate
        >>> problem = Riccati(np.zeros((1, 1)), None, np.ones(1), terminal=True)
        >>> values = integrate(problem, SymmetricTucker.from_factor(np.ones(1)), [3, 2, 0], accuracy=1e-9)
        >>> [round(x.trace(), 8) for x in values]
        [1.0, 0.5, 0.25]
    """

    def __init__(
        self,
        a: Any,
        source: np.ndarray | SymmetricTucker | None,
        b: np.ndarray,
        *,
        mass: Any = None,
        terminal: bool = False,
    ) -> None:
        super().__init__(a, source, b, mass, terminal)


def _factor(value: Any, size: int, name: str) -> np.ndarray:
    factor = arguments.finite_array(value.toarray() if hasattr(value, "toarray") else value, name)
    if factor.ndim not in (1, 2) or len(factor) != size:
        raise ValueError(f"{name} must have shape ({size}, columns), got {factor.shape}")
    return factor[:, None] if factor.ndim == 1 else factor


def _factored_source(source: np.ndarray | SymmetricTucker | None, size: int) -> tuple[np.ndarray, np.ndarray]:
    """Return C and S with Q = C S C^T."""
    if isinstance(source, SymmetricTucker):
        if source.shape != (size, size):
            raise ValueError(f"source must have shape {(size, size)}, got {source.shape}")
        return source.basis, source.core
    factor = np.empty((size, 0)) if source is None else _factor(source, size, "source")
    if factor.shape[1] == size > 1 and asymmetry(factor, 1) < arguments.ROUND_OFF * norm(factor):
        raise ValueError(
            "source is a symmetric n x n array, which could be Q or its factor: pass the slim factor C of "
            "Q = C C^T, or Q as truncate(Q, tolerance=1e-14)"
        )
    return factor, np.eye(factor.shape[1])


def _orthonormal_form(factor: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return an orthonormal basis of the columns, and their coordinates in it."""
    if not factor.any():
        return np.empty((len(factor), 0)), np.empty((0, factor.shape[1]))
    vectors, values = left_singular(factor)
    basis = vectors[:, values > NEGLIGIBLE * values[0]]
    return basis, basis.conj().T @ factor
