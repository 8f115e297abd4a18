"""The ways to give the right-hand side F(t, Y)."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from mctdh_sym.lowrank.tucker import SymmetricTucker

RightHandSide = Callable[[float, np.ndarray], np.ndarray]
# solver(rhs, x0, t0, t1) returns x(t1) for x' = rhs(t, x), x(t0) = x0; x keeps the shape of x0.
Solver = Callable[[RightHandSide, np.ndarray, float, float], np.ndarray]


class StructuredProblem(Protocol):
    """An F(t, Y) that is evaluated on factors, so that the full array is never formed.

    Any object with this one method will do; it need not inherit from this class.
    """

    def restrict(self, bases: Sequence[np.ndarray | None]) -> RightHandSide:
        """Return the function (t, X) -> F(t, X x_i U_i) x_i U_i^H.

        It is called once a substep, and so is the place to project operators on the bases.

        Args:
            bases: U_i for each mode, of shape (n, r_i) with orthonormal columns. At most one is None,
                which stands for the identity: X has length n in that mode and r_i in the others.
                X has no symmetry in general. For a Hermitian U S U^H the bases are U and conj(U).
        """


@dataclass(frozen=True, eq=False)
class Explicit:
    """A given tensor A(t) to follow: F = A'(t). Substeps use the increments of A, and so are exact.

    Args:
        path: a function t -> A(t), or the increment B per unit of time, for A(t) = t B. Tensors are full
            arrays or `SymmetricTucker`s, which are never expanded.

    Example:
        >>> from mctdh_sym.lowrank import integrate
        >>> def path(t):
        ...     return SymmetricTucker.from_factor(np.cos(t * np.arange(1000)))
        >>> integrate(Explicit(path), path(0), [0, 2], accuracy=1e-8)[-1].distance(path(2)) < 1e-9
        True
    """

    path: Callable[[float], np.ndarray | SymmetricTucker] | np.ndarray | SymmetricTucker


Problem = RightHandSide | Explicit | StructuredProblem
