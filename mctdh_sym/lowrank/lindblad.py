"""The Lindblad equation for a density matrix of low rank."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from mctdh_sym.lowrank import arguments
from mctdh_sym.lowrank.equation import Equation, SelfSolving
from mctdh_sym.lowrank.problems import RightHandSide, Solver
from mctdh_sym.lowrank.tucker import SymmetricTucker, Tucker


class Lindblad(SelfSolving):
    """rho' = -i [H(t), rho] + sum_k (L_k rho L_k^H - {L_k^H L_k, rho} / 2), as a structured problem.

    rho is a `SymmetricTucker` with `hermitian=True`, and is never formed. Every Galerkin step is a
    completely positive map, and `accuracy` also bounds the change of the trace.

    Args:
        hamiltonian: the constant part of H / hbar, shape (n, n), a Hermitian SciPy sparse matrix or array.
        jumps: the operators L_k, of that shape, each with the square root of its rate in it.
        drives: pairs (V, g) of a Hermitian matrix and a real function of t. Each adds g(t) V to H.

    Example:
        >>> from mctdh_sym.lowrank import integrate
        >>> lowering = np.diag(np.sqrt(np.arange(1, 30)), 1)
        >>> photons = lowering.T @ lowering
        >>> rho = SymmetricTucker.from_factor(np.eye(30)[4], hermitian=True)
        >>> rho = integrate(Lindblad(photons, [lowering]), rho, [0, np.log(2)], accuracy=1e-8)[-1]
        >>> rho.rank, round(rho.trace(photons).real, 6)
        (5, 2.0)
    """

    def __init__(
        self,
        hamiltonian: Any,
        jumps: Sequence[Any] = (),
        *,
        drives: Sequence[tuple[Any, Callable[[float], float]]] = (),
    ) -> None:
        hamiltonian = _hermitian_matrix(hamiltonian, "hamiltonian")
        size = hamiltonian.shape[0]
        if getattr(jumps, "ndim", None) == 2:
            raise TypeError("jumps must be a list of matrices, got one matrix")
        if not all(isinstance(d, tuple | list) and len(d) == 2 and callable(d[1]) for d in drives):
            raise TypeError("drives must be a list of pairs (matrix, function of t)")
        self._jumps = [arguments.sparse_matrix(jump, f"jumps[{k}]", size) for k, jump in enumerate(jumps)]
        self._drives = [-1j * _hermitian_matrix(v, f"drives[{k}]", size) for k, (v, _) in enumerate(drives)]
        self._envelopes = [envelope for _, envelope in drives]
        # What acts between the jumps: -i H - sum L^H L / 2.
        self._generator = sum(
            (-0.5 * jump.conj().T @ jump for jump in self._jumps), -1j * hamiltonian
        ).tocsr()

    def restrict(self, bases: Sequence[np.ndarray | None]) -> RightHandSide:
        """Return rho' as a function of rho in the given bases.

        Args:
            bases: as for `StructuredProblem`.
        """
        left, right = bases
        operators = [self._generator, *self._drives, *self._jumps]
        before = _projected(operators, left)
        right = None if right is None else right.conj()
        is_square = left is not None and right is not None and np.array_equal(left, right)
        after = [block.conj().T for block in (before if is_square else _projected(operators, right))]
        first_jump = 1 + len(self._drives)

        def slope(t: float, x: np.ndarray) -> np.ndarray:
            total = before[0] @ x
            total += x @ after[0]
            for k, envelope in enumerate(self._envelopes, 1):
                total += _real(envelope(t), k - 1, t) * (before[k] @ x + x @ after[k])
            for jump, adjoint in zip(before[first_jump:], after[first_jump:], strict=True):
                total += jump @ (x @ adjoint)
            return total

        return slope

    def _equation(
        self, y: Tucker | SymmetricTucker, h: float, tolerance: float, solver: Solver | None
    ) -> Equation:
        if y.shape != self._generator.shape:
            raise ValueError(f"y must have the shape of hamiltonian, {self._generator.shape}, got {y.shape}")
        if isinstance(y, SymmetricTucker) and not y.hermitian:
            raise ValueError("a Lindblad equation needs a Hermitian y: make it with hermitian=True")
        equation = _LindbladEquation(self, y.shape, tolerance, solver)
        equation.depends_on_time = bool(self._drives)
        return equation

    def __repr__(self) -> str:
        return f"Lindblad(n={self._generator.shape[0]}, jumps={len(self._jumps)}, drives={len(self._drives)})"


class _LindbladEquation(Equation):
    # It is so in the trace norm. What truncation costs in that norm shows as drift.
    is_contractive = True

    def drift(self, y0: SymmetricTucker, y1: SymmetricTucker) -> float:
        return abs(y1.trace() - y0.trace()) / (y0.singular_values().sum() or 1.0)


def _projected(operators: Sequence[Any], basis: np.ndarray | None) -> Sequence[Any]:
    if basis is None:
        return operators
    adjoint = basis.conj().T
    return [adjoint @ (operator @ basis) for operator in operators]


def _hermitian_matrix(value: Any, name: str, size: int | None = None) -> Any:
    matrix = arguments.sparse_matrix(value, name, size)
    if not arguments.is_hermitian(matrix):
        raise ValueError(f"{name} is not Hermitian; losses belong in jumps")
    return matrix


def _real(value: complex, drive: int, t: float) -> float:
    if np.ndim(value) or np.imag(value):
        raise ValueError(
            f"the function of drives[{drive}] must return a real number, got {value!r} at t = {t:g}; "
            "write a complex drive as two, one for each quadrature"
        )
    return float(np.real(value))
