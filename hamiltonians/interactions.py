"""Pair interactions, as the user states them. Each adds sum_{i<j} W(x_i, x_j, t) to the Hamiltonian.

`between` names two species, the same one twice for its own interaction, and may be left out where there is
only one. Particle 1 belongs to the first name and particle 2 to the second. For species with `spin`, the
formula of a `Contact` or a `Pair` may be a polynomial in Sx1, Sy1, Sz1, Sx2, Sy2 and Sz2.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np

from hamiltonians.errors import InputError, native, real_number
from hamiltonians.functions import Function, accept

ROUND_OFF = 1e-14


def _names(between: object) -> tuple[str, str] | None:
    if between is None:
        return None
    between = native(between)
    if isinstance(between, tuple | list) and len(between) == 2 and all(isinstance(n, str) for n in between):
        return between[0], between[1]
    raise InputError(f"expected the names of two species, got {between!r}", "between")


def _listed(value: object) -> list:
    is_list = isinstance(value, tuple | list) or (isinstance(value, np.ndarray) and value.ndim > 0)
    return list(cast(Sequence, value)) if is_list else []


@dataclass(frozen=True, eq=False)
class Contact:
    """W = strength delta(x1 - x2). The strength is a number or a function of t."""

    strength: Function
    between: tuple[str, str] | None = None

    def __post_init__(self) -> None:
        vars(self).update(strength=accept(self.strength, "contact"), between=_names(self.between))


@dataclass(frozen=True, eq=False)
class Pair:
    """W = function, of the distance r or of x1, y1, z1, x2, y2, z2, and of t.

    Attributes:
        function: a table gives W(r); an array gives W between all points, with shape (grid.size, grid.size).
        tolerance: the largest error of a product form, relative to the largest |W| on the grid.
    """

    function: Function
    between: tuple[str, str] | None = None
    tolerance: float = ROUND_OFF

    def __post_init__(self) -> None:
        vars(self).update(
            function=accept(self.function, "pair"),
            between=_names(self.between),
            tolerance=real_number(self.tolerance, "tolerance"),
        )
        if not ROUND_OFF <= self.tolerance < 1:
            raise InputError(f"must be from {ROUND_OFF:g} to below 1, got {self.tolerance:g}", "tolerance")


@dataclass(frozen=True, eq=False)
class Products:
    """W = sum_k f_k(x1, t) g_k(x2, t), from `terms` = [(f_1, g_1), ...]; each is a function of x, y, z, t."""

    terms: Sequence[tuple[Function, Function]]
    between: tuple[str, str] | None = None

    def __post_init__(self) -> None:
        terms = _listed(self.terms)
        if not terms or not all(len(_listed(term)) == 2 for term in terms):
            raise InputError('expected a list of pairs of functions, such as [("x", "x")]', "products")
        vars(self).update(
            terms=tuple((accept(f, "products"), accept(g, "products")) for f, g in terms),
            between=_names(self.between),
        )


Interaction = Contact | Pair | Products
