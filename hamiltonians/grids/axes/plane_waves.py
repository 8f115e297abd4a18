"""The Fourier axis."""

from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

import numpy as np

from hamiltonians.grids.axes.line import Line, frozen, settle_interval, switch


@dataclass(frozen=True)
class Axis(Line):
    """Evenly spaced points in a continuum, with spectral derivatives.

    Args:
        points: how many there are.
        min: the first of them.
        max: the end of the axis, one spacing beyond the last point.
        periodic: whether the system itself is a ring, so that the distance between two particles is that to
            the nearest image. If not, the axis stands for one without an end.
    """

    points: int
    min: float
    max: float
    periodic: bool = False

    def __post_init__(self) -> None:
        vars(self).update(periodic=switch(self.periodic, "periodic"))
        settle_interval(self)

    @property
    def spacing(self) -> float:
        return self.length / self.points

    @property
    def standing(self) -> bool:
        return False

    @cached_property
    def coordinates(self) -> np.ndarray:
        # Counted from the middle, so that a symmetric axis has exactly symmetric points, and 0 itself.
        return frozen((self.min + self.max) / 2 + self.spacing * (np.arange(self.points) - self.points / 2))

    def describe(self) -> str:
        return (
            f"{self.points} points from {self.min:g} to {self.max:g}, spacing {self.spacing:.4g},"
            f" {'periodic' if self.periodic else 'open'}"
        )

    def stored(self) -> dict[str, Any]:
        return asdict(self)
