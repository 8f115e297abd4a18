"""Pair interactions, as the user states them. Each adds sum_{i<j} W(x_i, x_j, t) to the Hamiltonian.

`between` names two species, the same one twice for its own interaction, and may be left out where there is
only one. Particle 1 belongs to the first name and particle 2 to the second. For species with `spin`, the
formula of any but `Products` may be a polynomial in Sx1, Sy1, Sz1, Sx2, Sy2 and Sz2.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, cast

import numpy as np

from hamiltonians.errors import InputError, blame, native, real_number
from hamiltonians.formulas.formula import Formula
from hamiltonians.formulas.vocabulary import OPERATORS
from hamiltonians.functions import Function, accept

ROUND_OFF = 1e-14
WAVENUMBERS = ("k", "kx", "ky", "kz")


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
    """W = strength delta(x1 - x2).

    Attributes:
        strength: a number or a function of t; positive repels.
        between: the names of two species, or of one twice. With one species it may be left out.
    """

    key: ClassVar[str] = "contact"

    strength: Function
    between: tuple[str, str] | None = None

    def __post_init__(self) -> None:
        vars(self).update(strength=accept(self.strength, "contact"), between=_names(self.between))


@dataclass(frozen=True, eq=False)
class Pair:
    """W = function, of the distance r or of x1, y1, z1, x2, y2, z2, and of t.

    Along two or three continuous axes, a function of r may go like 1/r where the particles meet.

    Attributes:
        function: a table gives W(r); an array gives W between all points, with shape (grid.size, grid.size).
        between: the names of two species, or of one twice. With one species it may be left out.
        tolerance: the largest error of a product form, relative to the largest |W| on the grid.
    """

    key: ClassVar[str] = "pair"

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
    """W = sum_k f_k(x1, t) g_k(x2, t), from `terms` = [(f_1, g_1), ...]; each is a function of x, y, z, t.

    Attributes:
        terms: the pairs (f_k, g_k).
        between: the names of two species, or of one twice. With one species it may be left out.
    """

    key: ClassVar[str] = "products"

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


@dataclass(frozen=True, eq=False)
class PairFourier:
    """W(x1 - x2) = integral of function(k) exp(ik.(x1 - x2)) d^dk / (2 pi)^d, on a grid.

    Args:
        function: of the wavenumber k or of its components kx, ky, kz, and of t; a table gives f(k).
            It may be singular at k = 0, as long as the integral exists.
        between: the names of the two species.

    >>> gaussian = PairFourier("sqrt(pi)*exp(-k^2/4)")  # in 1D, the same as Pair("exp(-r^2)")
    """

    key: ClassVar[str] = "pair_fourier"

    function: Function
    between: tuple[str, str] | None = None

    def __post_init__(self) -> None:
        given = self.function
        with blame(self.key):
            given = Formula(given, None, (*WAVENUMBERS, "t", *OPERATORS)) if isinstance(given, str) else given
        vars(self).update(function=accept(given, self.key), between=_names(self.between))


@dataclass(frozen=True, eq=False)
class Dipolar:
    """W = strength (1 - 3 cos^2 theta) / r^3, for parallel dipoles on a grid in 3D or on a lattice.

    Args:
        strength: a number or a function of t; mu0 mu^2 / 4 pi for magnetic moments mu.
        between: the names of the two species.
        direction: of the dipoles, from which theta is measured: "x", "y", "z" or three components.

    >>> Dipolar(0.02, direction=(3, 0, 4)).direction
    (0.6, 0.0, 0.8)
    """

    key: ClassVar[str] = "dipolar"

    strength: Function
    between: tuple[str, str] | None = None
    direction: str | Sequence[float] = "z"

    def __post_init__(self) -> None:
        if isinstance(given := self.direction, str):
            vector = [float(given.lower() == name) for name in "xyz"]
        else:
            vector = [real_number(component, "direction") for component in _listed(given)]
        if len(vector) != 3 or not any(vector):
            raise InputError(
                f'expected "x", "y", "z" or three numbers, not all 0, got {given!r}', "direction"
            )
        vars(self).update(
            strength=accept(self.strength, self.key),
            between=_names(self.between),
            direction=tuple(component / math.hypot(*vector) for component in vector),
        )


Interaction = Contact | Pair | Products | PairFourier | Dipolar
