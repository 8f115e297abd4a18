"""What a user says of a sphere."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from hamiltonians.errors import InputError, native, real_number, whole_number

_MOST_POINTS = 40  # in an element; beyond it the stiffness only grows
_HIGHEST_L = 500


def _positive(value: object, key: str) -> float:
    number = real_number(value, key)
    if number <= 0:
        raise InputError(f"must be positive, got {number:g}", key)
    return number


@dataclass(frozen=True)
class Scaling:
    """Exterior complex scaling: beyond the sphere's radius R, r runs along R + exp(i angle) x.

    A wave of momentum k falls by exp(-2 k length sin(angle)) on its way out and back.

    Attributes:
        angle: in radians, between 0 and pi/4.
        length: of the scaled shell; by default enough for a thirtieth of the sphere's `momentum`.
    """

    angle: float = 0.5
    length: float | None = None

    def __post_init__(self) -> None:
        vars(self)["angle"] = real_number(self.angle, "sphere.scaling.angle")
        if not 0 < self.angle < math.pi / 4:
            raise InputError(
                f"expected radians between 0 and pi/4, got {self.angle:g}", "sphere.scaling.angle"
            )
        if self.length is not None:
            vars(self)["length"] = _positive(self.length, "sphere.scaling.length")


@dataclass(frozen=True)
class Sphere:
    """Radial finite elements times spherical harmonics, for systems that are symmetric about the z axis.

    Attributes:
        radius: where the radial functions vanish or, with `scaling`, turn complex.
        lmax: the highest angular momentum.
        momentum: the largest momentum to resolve far from the nucleus; 3 for an atom in atomic units.
        scaling: True or a `Scaling`, to let electrons leave.
        mmax: the highest |m|; by default 2, or `lmax` if that is less.
        points: Gauss-Lobatto points in each element, with both its ends.
        elements: the outer edges of the elements, up to `radius`; by default graded to the potential.
        multipoles: the highest multipole of 1/r; by default all up to lmax = 5, then 10 + lmax/8.

    Example:
        >>> Sphere(radius=40, lmax=4, scaling=True).mmax
        2
    """

    radius: float
    lmax: int
    momentum: float | None = None
    scaling: Scaling | bool | None = None
    mmax: int | None = None
    points: int = 13
    elements: Sequence[float] | None = None
    multipoles: int | None = None

    def __post_init__(self) -> None:
        lmax, scaling = whole_number(self.lmax, "sphere.lmax", 0), native(self.scaling)
        if not isinstance(scaling, Scaling | bool | None):
            raise InputError(f"expected True, False or a Scaling, got {scaling!r}", "sphere.scaling")
        vars(self).update(
            radius=_positive(self.radius, "sphere.radius"),
            lmax=lmax,
            scaling=Scaling() if scaling is True else scaling or None,
            mmax=min(lmax, 2 if self.mmax is None else whole_number(self.mmax, "sphere.mmax", 0)),
            points=whole_number(self.points, "sphere.points", 4),
        )
        for name, most in (("points", _MOST_POINTS), ("lmax", _HIGHEST_L)):
            if getattr(self, name) > most:
                raise InputError(f"expected at most {most}, got {getattr(self, name)}", f"sphere.{name}")
        if self.momentum is not None:
            vars(self)["momentum"] = _positive(self.momentum, "sphere.momentum")
        if self.multipoles is not None:
            vars(self)["multipoles"] = whole_number(self.multipoles, "sphere.multipoles", 0)
        if self.elements is not None:
            vars(self)["elements"] = self._checked_edges()

    def _checked_edges(self) -> tuple[float, ...]:
        key, given = "sphere.elements", native(self.elements)
        if not isinstance(given, list | tuple):
            raise InputError(f"expected a list of the elements' outer edges, got {given!r}", key)
        edges = [real_number(edge, key) for edge in given]
        edges = [edge for edge in edges if edge not in (0, self.radius)] + [self.radius]
        if any(inner >= outer for inner, outer in pairwise([0, *edges])):
            raise InputError(f"expected edges that ascend from 0 to radius = {self.radius:g}", key)
        return tuple(edges)
