"""An axis between hard walls."""

from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

import numpy as np

from hamiltonians.grids.axes.line import Line, frozen, settle_interval
from hamiltonians.grids.axes.plane_waves import Axis


@dataclass(frozen=True)
class Walls(Line):
    """A continuum between hard walls, in a sine basis: x_j = min + j (max - min)/(points + 1), j = 1..points.

    Args:
        points: how many points lie between the walls, which is the number of sines too.
        min: where the first wall stands.
        max: where the second stands.

    >>> Walls(3, 0, 2).coordinates
    array([0.5, 1. , 1.5])
    """

    points: int
    min: float
    max: float

    periodic = False

    def __post_init__(self) -> None:
        settle_interval(self)

    @property
    def spacing(self) -> float:
        return self.length / (self.points + 1)

    @property
    def standing(self) -> bool:
        return True

    @cached_property
    def coordinates(self) -> np.ndarray:
        steps = np.arange(self.points) - (self.points - 1) / 2
        return frozen((self.min + self.max) / 2 + self.spacing * steps)

    def describe(self) -> str:
        return (
            f"{self.points} points between walls at {self.min:g} and {self.max:g}, spacing {self.spacing:.4g}"
        )

    def stored(self) -> dict[str, Any]:
        return asdict(self) | {"walls": True}


def unfolded(axis: Line, values: np.ndarray) -> tuple[Line, np.ndarray]:
    """Values along their last axis as a Fourier series: a sine series goes on with its mirror image."""
    if not axis.standing:
        return axis, values
    wall, count = np.zeros_like(values[..., :1]), 2 * (axis.points + 1)
    first = axis.coordinates[0] - axis.spacing
    ring = Axis(count, first, first + count * axis.spacing, periodic=True)
    return ring, np.concatenate([wall, values, wall, -values[..., ::-1]], axis=-1)


def moved_by(axis: Line, values: np.ndarray, distance: float) -> np.ndarray:
    """The series through values along their last axis, at this distance from the start of each cell.

    Between walls there is one cell more than points: the first starts at the wall.
    """
    ring, series = unfolded(axis, values)
    moved = np.fft.ifft(np.exp(1j * distance * ring.wavenumbers) * np.fft.fft(series))
    return moved[..., : axis.points + axis.standing]
