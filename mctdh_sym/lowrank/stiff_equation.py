"""A Lyapunov or Riccati equation as the integrators see it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mctdh_sym.lowrank.equation import Equation, Path, Subspace
from mctdh_sym.lowrank.multilinear import NEGLIGIBLE, Bases, complete, left_singular, norm, pad
from mctdh_sym.lowrank.pencil import Product
from mctdh_sym.lowrank.problems import RightHandSide, Solver
from mctdh_sym.lowrank.stiff_substeps import POLE_TIMES_STEP, Coefficients
from mctdh_sym.lowrank.tucker import SymmetricTucker, coordinates, symmetry_of


class RiccatiEquation(Equation):
    """direction X' = A X + X A^T + Q - X B B^T X, for the explicit solver or for that of the user."""

    depends_on_time = False

    def __init__(
        self, coefficients: Coefficients, direction: int, tolerance: float, solver: Solver | None
    ) -> None:
        super().__init__(None, (coefficients.pencil.size,) * 2, tolerance, solver)
        self.coefficients, self.direction = coefficients, direction

    def source_basis(self) -> np.ndarray:
        return self.coefficients.source_basis

    def restrict(self, bases: Bases) -> RightHandSide:
        mirror = self.coefficients.symmetry.mirror
        left, right = bases
        a_u, c_u, b_u = self._side(left)
        a_v, c_v, b_v = self._side(None if right is None else mirror(right))
        q, b_v = c_u @ self.coefficients.source_core @ mirror(c_v).T, mirror(b_v)
        return lambda t, x: (
            self.direction * (a_u(x) + mirror(a_v(mirror(x).T)).T + q - (x @ b_v) @ (b_u.T @ x))
        )

    def _side(self, basis: np.ndarray | None) -> tuple[Product, np.ndarray, np.ndarray]:
        """Return the product with U^H A U, and U^H C and U^T B; None stands for the identity."""
        given = self.coefficients
        a, c, b = given.pencil.apply, given.source_basis, given.symmetry.mirror(given.b)
        if basis is None:
            return a, c, b
        adjoint = basis.conj().T
        return (adjoint @ a(basis)).dot, adjoint @ c, basis.T @ b


class StiffEquation(RiccatiEquation):
    """Solves K-steps and symmetric Galerkin steps in its direction of time with no limit on their length."""

    chooses_spare_vectors = True
    has_exact_substeps = True

    @property
    def may_be_stiff(self) -> bool:
        return True

    def dual(self, basis: np.ndarray) -> np.ndarray:
        return self.coefficients.pencil.dual(basis)

    def round_off(self, y: SymmetricTucker, h: float) -> float:
        """Return the round-off of A X, gathered over the step or over the time in which X forgets."""
        leading = y.basis @ left_singular(y.core)[0][:, :1]
        rate = 2 * abs(self.coefficients.side(leading)[0].item()) + POLE_TIMES_STEP / abs(h)
        return max(super().round_off(y, h), self.coefficients.pencil.noise / rate)

    def prepared(self, y: SymmetricTucker, h: float, resolved: float = 0.0) -> SymmetricTucker:
        """Replace the basis vectors that Y does not use by those that it is about to need.

        Any choice factors the same Y, but arbitrary vectors are rough: a stiff A damps them at once, and
        the first steps from zero would lose most of the solution.
        """
        vectors, values = left_singular(y.core)
        used = int(np.count_nonzero(values > NEGLIGIBLE * y.rank * values[0]))
        # Singular values that fade into the noise, with no gap, mean that nothing is missing.
        if used == y.rank or (used and values[used - 1] < max(1e-8, 1e3 * resolved) * values[0]):
            return y
        basis = y.basis @ vectors[:, :used]
        core = coordinates(y, symmetry_of(y).modes(basis, 2))
        spare = self.coefficients.coming_directions(core, basis, abs(h))[:, : y.rank - used]
        return replace(y, core=pad(core, y.rank), basis=complete(np.hstack([basis, spare]), y.rank))

    def flow(
        self, space: Subspace, x0: np.ndarray, t0: float, t1: float, *, negated: bool = False
    ) -> np.ndarray:
        h = abs(t1 - t0)
        if space.symmetry is not None:
            basis = np.asarray(space.bases[0])
            s1 = self.coefficients.core_flow(x0, basis, h)
            self.coefficients.require_true_growth(basis, s1, h, 1e-6 * norm(s1))
            return s1
        if space.bases[0] is None:
            path, krylov_basis = self._k_flow(space, x0, h)
            return krylov_basis @ path[0]
        return super().flow(space, x0, t0, t1, negated=negated)

    def reach(self, space: Subspace, k0: np.ndarray, t0: float, t1: float) -> np.ndarray:
        """Return the K-step's whole Krylov basis, in which the Galerkin step also follows fast transients."""
        return self._k_flow(space, k0, abs(t1 - t0))[1]

    def path(self, space: Subspace, x0: np.ndarray, t0: float, times: Sequence[float]) -> Path:
        """Return K at the end, after one block of columns that spans it on all time scales of the step."""
        path, krylov_basis = self._k_flow(space, x0, abs(times[-1] - t0))
        end = (times[-1], krylov_basis @ path[0])
        if not path[0].size:
            return [end]
        # The value at h / 2^k lasts for about that time, which weights its square.
        vectors, values = left_singular(np.hstack([k / 2 ** (level / 2) for level, k in enumerate(path)]))
        return [(t0, krylov_basis @ (vectors * values)[:, values >= self.tolerance * norm(path[0])]), end]

    def _k_flow(self, space: Subspace, k0: np.ndarray, h: float) -> tuple[list[np.ndarray], np.ndarray]:
        v = np.asarray(space.bases[1]) if space.frame is None else space.bases[1] @ space.frame
        path, krylov_basis = self.coefficients.k_flow(k0, v, h, self.tolerance)
        # Growth in the columns of K leaves their span as it is, until it swamps the other columns.
        mirror = self.coefficients.symmetry.mirror
        self.coefficients.require_true_growth(mirror(v), mirror(path[0]).T, h, 0.1 * norm(path[0]))
        return path, krylov_basis
