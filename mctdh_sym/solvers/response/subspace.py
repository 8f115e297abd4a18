"""The linearised equations in a subspace that grows.

With K x = A x + B conj(x), a mode x = u exp(-i w t) + conj(v exp(-i w t)) solves

    A u + B v = w u,        conj(B) u + conj(A) v = -w v.

u and conj(v) are sought in the same subspace, which keeps the pairs w, -conj(w) of the whole problem.
A column of coefficients holds those of u, and then the conjugates of those of conj(v).
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mctdh_sym.solvers.response.hessian import Hessian

_INDEPENDENT = 1e-6  # of a new direction: less than this outside the subspace is left out
_ROUNDING = 1e-12
_COMPLEX = 1e-9  # of the matrix: an imaginary part that is more than rounding


@dataclass(frozen=True, eq=False)
class Roots:
    """One of each pair of roots: the one with |u| > |v|, or of a complex one, that which grows.

    Attributes:
        frequencies: negative where the mode lowers the energy.
        columns: (2 m, roots), of norm 1.
        zero: whether the mode costs no energy.
    """

    frequencies: np.ndarray
    columns: np.ndarray
    zero: np.ndarray

    def __getitem__(self, which: np.ndarray | slice) -> Roots:
        return Roots(self.frequencies[which], self.columns[:, which], self.zero[which])

    def __len__(self) -> int:
        return len(self.frequencies)

    @property
    def regular(self) -> np.ndarray:
        """Which are oscillations: neither zero modes nor unstable."""
        return ~self.zero & (self.frequencies.imag == 0)


class Subspace:
    """Orthonormal tangent vectors as `rows`, with their images under A and B. All are real if K is."""

    def __init__(self, hessian: Hessian) -> None:
        self.hessian, self.count, self.applications = hessian, 0, 0
        self.dtype = float if hessian.is_real else complex
        self._held = np.empty((3, 0, hessian.size), self.dtype)
        self._a = self._b = np.empty((0, 0), self.dtype)

    @property
    def rows(self) -> np.ndarray:
        return self._held[0, : self.count]

    def reserve(self, room: int, used: int) -> None:
        """Make room for so many rows, of which the first `used` are kept."""
        if room > self._held.shape[1]:
            held, self._held = self._held, np.empty((3, room, self.hessian.size), self.dtype)
            self._held[:, :used] = held[:, :used]

    def _parts(self, vectors: np.ndarray) -> np.ndarray:
        """Rows of the subspace's type that span the vectors, each vector with the weight 1."""
        norms = np.sqrt(np.einsum("ij,ij->i", vectors.conj(), vectors).real)
        vectors = vectors[norms > 0] / norms[norms > 0, None]
        if self.dtype is float and vectors.dtype.kind == "c":
            return np.vstack([vectors.real, vectors.imag])
        return vectors.astype(self.dtype, copy=False)

    def extend(self, vectors: np.ndarray) -> int:
        """Add what is new in these rows, and return how many directions that makes."""
        new, old = self._parts(vectors), self.count
        for again in (False, True):
            if again:  # rounding, which the first pass may have magnified
                new = np.array([self.hessian.projected(row) for row in new])
            new = new - (new @ self.rows.conj().T) @ self.rows
            weights, mixing = np.linalg.eigh(new @ new.conj().T)
            kept = weights > (0.5 if again else _INDEPENDENT**2)
            if not kept.any():
                return 0
            new = (mixing[:, kept] / np.sqrt(weights[kept])).conj().T @ new
        self.count += len(new)
        self.applications += len(new) * (1 if self.dtype is float else 2)
        if self.count > self._held.shape[1]:
            self.reserve(self.count + len(new), old)
        rows, a, b = self._held[:, : self.count]
        for k, row in enumerate(new, old):
            if self.dtype is float:
                image = self.hessian((0.5 + 0.5j) * row)
                plus, minus = image.real, image.imag
            else:
                plus, minus = self.hessian(0.5 * row), -1j * self.hessian(0.5j * row)
            rows[k], a[k], b[k] = row, plus + minus, plus - minus
        self._a, self._b = (np.pad(block, (0, len(new))) for block in (self._a, self._b))
        self._a[:, old:], self._b[:, old:] = rows.conj() @ a[old:].T, rows.conj() @ b[old:].T
        self._a[old:], self._b[old:] = self._a[:, old:].conj().T.copy(), self._b[:, old:].T.copy()
        if not np.isfinite(self._a).all():
            raise FloatingPointError("the Hamiltonian gave values that are not finite")
        return len(new)

    def shrink(self, *columns: np.ndarray, keep: int = 0) -> None:
        """Cut it back to its first `keep` rows and the span of these solutions."""
        rest = np.vstack(
            [np.empty((0, self.count)), *(half for part in columns for half in self._halves(part))]
        )
        rest = np.vstack([rest.real, rest.imag]) if self.dtype is float else rest
        _, weights, mixing = np.linalg.svd(rest[:, keep:], full_matrices=False)
        mixing = np.pad(mixing[weights > _ROUNDING * weights.max(initial=0)], ((0, 0), (keep, 0)))
        mixing = np.vstack([np.eye(keep, self.count), mixing])
        for rows, weighted in zip(self._held, (mixing, mixing, mixing.conj()), strict=True):
            rows[: len(mixing)] = weighted @ rows[: self.count]
        self._a, self._b = mixing.conj() @ self._a @ mixing.T, mixing.conj() @ self._b @ mixing.conj().T
        self.count = len(mixing)

    @staticmethod
    def _halves(columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        upper, lower = np.split(columns.T, 2, axis=1)
        return upper, lower.conj()

    def vectors(self, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The rows u and conj(v)."""
        u, v = self._halves(columns)
        return _times(u, self.rows), _times(v, self.rows)

    def residuals(self, columns: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
        """The left sides less the right ones, (2, roots, size); the second conjugated."""
        (u, v), (rows, a, b) = self._halves(columns), self._held[:, : self.count]
        w = frequencies[:, None] if frequencies.imag.any() else frequencies.real[:, None]
        out = _times(np.vstack([-w * u, w.conj() * v]), rows)
        out += _times(np.vstack([u, v]), a)
        out += _times(np.vstack([v, u]).conj(), b)
        return out.reshape(2, len(u), -1)

    def coefficients(self, drive: np.ndarray) -> np.ndarray:
        """The column of (drive, conj(drive))."""
        upper = self.rows.conj() @ drive
        return np.concatenate([upper, upper.conj()])

    @property
    def matrix(self) -> np.ndarray:
        """The Hermitian left side."""
        return np.block([[self._a, self._b], [self._b.conj(), self._a.conj()]])

    @property
    def signs(self) -> np.ndarray:
        """The diagonal of the right side."""
        return np.repeat([1.0, -1.0], self.count)

    def poles(self, flat: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """All 2 m roots, their columns, and the directions in which K is flat: less steep than `flat`."""
        matrix, signs = self.matrix, self.signs
        try:
            np.linalg.cholesky(matrix - flat * np.eye(len(matrix)))
        except np.linalg.LinAlgError:
            curvatures, directions = np.linalg.eigh(matrix)
            null = directions[:, np.abs(curvatures) <= flat]
            # A zero mode is a defective double root. Lifted a little, it is an ordinary slow one.
            lift = 1e-3 * flat - curvatures[np.abs(curvatures) <= flat]
            matrix = matrix + (null * lift) @ null.conj().T
            if curvatures[0] < -flat:
                return *_indefinite(matrix, signs), null
            lower = directions * np.sqrt(np.where(curvatures > flat, curvatures, 1e-3 * flat))
        else:
            lower, null = np.linalg.cholesky(matrix), matrix[:, :0]
        values, vectors = np.linalg.eigh((lower.conj().T * signs) @ lower)
        columns = np.linalg.solve(lower.conj().T, vectors)
        return values + 0j, columns / np.linalg.norm(columns, axis=0), null

    def roots(self, flat: float) -> Roots:
        """Zero modes and unstable ones first, then the others from the lowest frequency up."""
        values, columns, null = self.poles(flat)
        zero = np.linalg.norm(null.conj().T @ columns, axis=0) ** 2 > 0.5
        growing = (values.imag > 0) & (values.real >= 0)
        chosen = np.where(values.imag == 0, self.signs @ np.abs(columns) ** 2 > 0, growing)
        found = Roots(values, columns, zero)[chosen]
        return found[np.lexsort((found.frequencies.real, found.regular))]


def _indefinite(matrix: np.ndarray, signs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The roots at a saddle, with degenerate real ones made orthogonal."""
    values, columns = np.linalg.eig(signs[:, None] * matrix)
    rounding = _COMPLEX * np.abs(values) + 1e-14 * np.abs(values).max()
    real, imaginary = (np.where(np.abs(part) > rounding, part, 0) for part in (values.real, values.imag))
    values = real + 1j * imaginary
    left = imaginary == 0
    for k in np.flatnonzero(left):
        level = left & (np.abs(values - values[k]) <= rounding[k])
        left &= ~level
        if level.sum() > 1:
            span = columns[:, level]
            span = np.hstack([span.real, span.imag]) if matrix.dtype.kind == "f" else span
            span = np.linalg.svd(span, full_matrices=False)[0][:, : level.sum()]
            columns[:, level] = span @ np.linalg.eigh((span.conj().T * signs) @ span)[1]
    return values, columns


def _times(coefficients: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """coefficients @ rows, without a complex copy of real rows."""
    if rows.dtype.kind == "f" and coefficients.dtype.kind == "c":
        return np.ascontiguousarray(coefficients.real) @ rows + 1j * (
            np.ascontiguousarray(coefficients.imag) @ rows
        )
    return coefficients @ rows
