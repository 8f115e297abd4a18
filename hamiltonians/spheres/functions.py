"""A user's functions of r, z and t."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from hamiltonians.drives.signals import Signal, Watched
from hamiltonians.errors import InputError, blame
from hamiltonians.formulas.expression import ZERO, Node, evaluate, opaque_operation, substitute, walk
from hamiltonians.formulas.separation import separate
from hamiltonians.functions import Function, as_tree, checked, warnings_of

_DIP = 1e-6  # of its height: how far rounding may take an absorber below 0
_PROBES = 512  # points at which a function is watched in time


def axial_tree(function: Function, key: str) -> Node:
    """The tree of a function of r, z and t. A table, or an unnamed argument, is one of r."""
    with blame(key):
        if isinstance(function, np.ndarray) and function.ndim:
            raise InputError("a sphere takes no array of values; give a formula, a callable or a table of r")
        return as_tree(function, ("r", "z", "t"), (("r",), ("r", "z")))


def sample(
    tree: Node, r: np.ndarray, cosines: np.ndarray, t: float = 0.0, allow_complex: bool = False
) -> np.ndarray:
    """The checked values as [angle, r], with one row if they do not depend on z."""
    everywhere = {"r": r[None], "z": cosines[:, None] * r, "t": np.float64(t)}
    where = {name: values for name, values in everywhere.items() if name in tree.variables}
    try:
        values = checked(evaluate(tree, where), where, allow_complex)
    except TypeError as error:
        raise InputError("a complex number stands where a real one is needed") from error
    return values + np.zeros((len(cosines) if "z" in where else 1, len(r)))


def continued(tree: Node, contour: np.ndarray, r: np.ndarray, cosines: np.ndarray, t: float) -> np.ndarray:
    """The values on a complex contour. What has none there, such as a table, goes on as c/r."""
    values, scaled = sample(tree, r, cosines, t), np.flatnonzero(contour.imag)
    if not len(scaled):
        return values
    values = values.astype(complex)
    try:
        if any(map(opaque_operation, walk(tree))):
            raise InputError("is not a formula")
        values[:, scaled] = sample(tree, contour[scaled], cosines, t, allow_complex=True)
    except InputError:
        values[:, scaled] = values[:, scaled[:1] - 1] * r[scaled[0] - 1] / contour[scaled]
    return values


class AxialFunction:
    """static + sum_k c_k(t) f_k + mixed(t), as [angle, r] or [1, r].

    Args:
        r: the points.
        contour: where they lie under complex scaling.
    """

    def __init__(
        self,
        function: Function,
        key: str,
        r: np.ndarray,
        cosines: np.ndarray,
        contour: np.ndarray | None = None,
    ) -> None:
        tree = axial_tree(function, key)
        self._key, self._points = key, (r if contour is None else contour, r, cosines)
        self.warnings, parts = warnings_of(tree, key), separate(tree)
        self.static, self._mixed = self._values(parts.static or ZERO), parts.mixed
        self._driven = [(Signal(c, key), self._values(f)) for c, f in parts.driven]
        self.is_spherical = "z" not in tree.variables
        self(0.0)

    def _values(self, tree: Node, t: float = 0.0) -> np.ndarray:
        with blame(self._key):
            return continued(tree, *self._points, t)

    def changing(self, t: float) -> np.ndarray | float:
        """All but the static part."""
        values = sum(coefficient(t) * shape for coefficient, shape in self._driven)
        return values if self._mixed is None else values + self._values(self._mixed, t)

    def __call__(self, t: float) -> np.ndarray:
        return self.static + self.changing(t)

    def as_absorber(self) -> np.ndarray | None:
        """The values, as the W >= 0 of a term -iW; None if it is zero."""
        if self._driven or self._mixed is not None:
            raise InputError("must not depend on t", self._key)
        if self.static.min() < -_DIP * np.abs(self.static).max():
            raise InputError(f"must not be negative, but falls to {self.static.min():g}", self._key)
        return np.maximum(self.static, 0) if self.static.any() else None

    def watched(self) -> Sequence[Signal | Watched]:
        found: list[Signal | Watched] = [coefficient for coefficient, _ in self._driven]
        if self._mixed is not None:
            _, r, cosines = self._points
            r = r[:: -(-len(r) // _PROBES), None, None]
            probed = substitute(self._mixed, {"r": r, "z": r * np.resize(cosines, r.shape)})
            found.append(Watched(probed, self._key, len(r)))
        return found
