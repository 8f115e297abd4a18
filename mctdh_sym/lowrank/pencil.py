"""The matrix E^-1 A of a sparse A and a sparse mass matrix E: its products, resolvents and projections."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from mctdh_sym.lowrank import arguments
from mctdh_sym.lowrank.multilinear import generic, norm

# Poles are rounded to powers of this, so that all steps share a few factorizations.
POLE_RATIO = 4.0
_MOST_FACTORIZATIONS = 24
# Beyond this condition number of E with rows of unit size, a solve keeps fewer than three digits.
_SINGULAR = 1e13

Product = Callable[[np.ndarray], np.ndarray]


class Form(NamedTuple):
    """The products with a matrix and with its adjoint; the latter is None for a Hermitian one."""

    apply: Product
    adjoint: Product | None


def pole_index(rate: np.ndarray | float) -> np.ndarray:
    """Return the exponent of the pole that is nearest to `rate`."""
    return np.rint(np.log(rate) / np.log(POLE_RATIO)).astype(int)


class Pencil:
    """E^-1 A, through sparse LU factors of E and of the shifts s E - A that were used last.

    If E is positive definite, projections are orthogonal in its inner product, as those of finite elements
    are. Only then are they stable for A + A^H <= 0 on a mesh that is not uniform.

    Attributes:
        forms: the matrices whose blocks in a basis give the projection: A and a definite E, or E^-1 A alone.
        norm: about that of E^-1 A.
        noise: the round-off in a product with it.
    """

    def __init__(self, a: Any, mass: Any = None) -> None:
        self._a, self._mass, self.size = a, mass, a.shape[0]
        self.dtype = a.dtype if mass is None else np.result_type(a.dtype, mass.dtype)
        self._shifts: dict[int, _Factors] = {}
        rates = abs(a).sum(axis=1)
        self.forms = [_form(a)]
        if mass is not None:
            self._mass_factors, is_definite = _factorize_mass(mass)
            rates = rates / abs(mass).max(axis=1).toarray().ravel()
            self.forms = [*self.forms, _form(mass)] if is_definite else [Form(self.apply, self._adjoint)]
        self.norm = float(rates.max())
        self.noise = np.finfo(float).eps * self.norm

    def __reduce__(self) -> tuple[type, tuple[Any, Any]]:
        # SuperLU's factors cannot be pickled, and a problem may be sent to another process.
        return Pencil, (self._a, self._mass)

    @property
    def is_weighted(self) -> bool:
        """Whether projections are in the inner product of E."""
        return len(self.forms) == 2

    def divide(self, block: np.ndarray) -> np.ndarray:
        """Return E^-1 block."""
        return block if self._mass is None else self._mass_factors.solve(block)

    def apply(self, block: np.ndarray) -> np.ndarray:
        """Return E^-1 A block."""
        return self.divide(self._a @ block)

    def resolve(self, index: int, block: np.ndarray) -> np.ndarray:
        """Return (s - E^-1 A)^-1 block, for the pole s of this index."""
        factors = self._shifts.pop(index, None) or self._factorize_shift(POLE_RATIO**index)
        self._shifts[index] = factors
        if len(self._shifts) > _MOST_FACTORIZATIONS:
            del self._shifts[next(iter(self._shifts))]
        return factors.solve(block if self._mass is None else self._mass @ block)

    def dual(self, basis: np.ndarray) -> np.ndarray:
        """Return Z with Z^H U = I, such that U Z^H is the projection on the orthonormal basis U."""
        if not self.is_weighted:
            return basis
        weighted = self._mass @ basis
        return weighted @ np.linalg.inv(basis.conj().T @ weighted)

    def project(self, basis: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return Z^H E^-1 A U and Z^H columns."""
        adjoint = basis.conj().T
        stiffness = adjoint @ self.forms[0].apply(basis)
        if not self.is_weighted:
            return stiffness, adjoint @ columns
        gram = adjoint @ (self._mass @ basis)
        return np.linalg.solve(gram, stiffness), np.linalg.solve(gram, adjoint @ (self._mass @ columns))

    def _adjoint(self, block: np.ndarray) -> np.ndarray:
        return self._a.conj().T @ self._mass_factors.solve(block, "H")

    def _factorize_shift(self, pole: float) -> "_Factors":
        from scipy.sparse import eye_array

        mass = eye_array(self.size) if self._mass is None else self._mass
        try:
            # The odd factor keeps the pole off the round eigenvalues that an unstable model may have.
            return _Factors(1.0137035999 * pole * mass - self._a)
        except RuntimeError as error:
            raise FloatingPointError(
                f"s E - A is singular for s = {pole:g}: the step is too long for this A"
            ) from error


class _Factors:
    """The LU factors of a sparse matrix. An exactly singular one raises `RuntimeError`."""

    def __init__(self, matrix: Any, pivot_threshold: float = 0.1) -> None:
        from scipy.sparse.linalg import splu

        pattern = abs(matrix).sign()
        ordering = "COLAMD" if (pattern - pattern.T).count_nonzero() else "MMD_AT_PLUS_A"
        self.lu = splu(matrix.tocsc(), permc_spec=ordering, diag_pivot_thresh=pivot_threshold)
        self._dtype = matrix.dtype

    def solve(self, block: np.ndarray, transpose: str = "N") -> np.ndarray:
        if np.iscomplexobj(block) and self._dtype.kind != "c":
            return self.solve(block.real, transpose) + 1j * self.solve(block.imag, transpose)
        return self.lu.solve(block.astype(self._dtype, copy=False), transpose)


def _form(matrix: Any) -> Form:
    adjoint = matrix.conj().T
    return Form(matrix.dot, adjoint.dot if (matrix != adjoint).nnz else None)


def _factorize_mass(mass: Any) -> tuple[_Factors, bool]:
    """Return the factors of E and whether it is positive definite; refuse a singular one."""
    try:
        is_definite = arguments.is_hermitian(mass)
        if is_definite:
            # With no exchange of rows, the pivots have the signs of the eigenvalues.
            factors = _Factors(mass, pivot_threshold=0.0)
            lu = factors.lu
            is_definite = np.array_equal(lu.perm_r, lu.perm_c) and (lu.U.diagonal().real > 0).all()
        if not is_definite:
            factors = _Factors(mass)
        # Inverse iteration, with the rows scaled so that the small cells of a graded mesh do not count.
        rows, vector = abs(mass).sum(axis=1), generic((mass.shape[0],))
        with np.errstate(over="ignore", invalid="ignore"):
            for _ in range(3):
                vector = factors.solve(rows * vector / norm(vector))
            if norm(vector) < _SINGULAR:
                return factors, is_definite
    except RuntimeError:
        pass
    raise ValueError(
        "mass is singular, at least to round-off: eliminate the unknowns that have no equation of motion, "
        "such as boundary values and constraints"
    )
