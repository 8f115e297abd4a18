"""What a grid asks of each of its axes."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, Self

import numpy as np

from hamiltonians.errors import InputError, native, real_number, whole_number

MOST_POINTS = 2**30


def frozen(array: np.ndarray) -> np.ndarray:
    """The array, made read-only because it is cached and shared."""
    array.flags.writeable = False
    return array


class Line(ABC):
    """Evenly spaced points, and the modes that diagonalise the kinetic energy along them.

    Attributes:
        continuous: whether the points sample a continuum, so that there can be too few of them.
        periodic: whether the system closes to a ring.
    """

    continuous: ClassVar[bool] = True
    points: int
    min: float
    max: float
    periodic: bool

    @property
    def length(self) -> float:
        return self.max - self.min

    @property
    @abstractmethod
    def spacing(self) -> float: ...

    @property
    @abstractmethod
    def standing(self) -> bool:
        """Whether the system ends with the axis. Its modes are then sines, and otherwise plane waves.

        A vector potential shifts the energies of plane waves, and gives sines the phase exp(iqAx).
        """

    @property
    def is_cut_off(self) -> bool:
        """Whether the axis stands for one without an end, so that a state must keep away from its edges."""
        return not (self.periodic or self.standing)

    @property
    @abstractmethod
    def coordinates(self) -> np.ndarray: ...

    @property
    def wavenumbers(self) -> np.ndarray:
        """Of the modes. Plane waves are in the order of the FFT, with a Nyquist wavenumber negative."""
        index = np.arange(self.points)
        if self.standing:
            return np.pi / ((self.points + 1) * self.spacing) * (index + 1)
        return 2 * np.pi / self.length * ((index + self.points // 2) % self.points - self.points // 2)

    def dispersion(self, k: np.ndarray, mass: float, derivative: int = 0) -> np.ndarray:
        """The kinetic energy at the wavenumbers k, or its first or second derivative."""
        return (k**2 / 2 if derivative == 0 else k if derivative == 1 else np.ones_like(k)) / mass

    def over(self, hbar: float) -> Self:
        """With the energies that the axis itself holds as frequencies."""
        return self

    def band_bottom(self) -> float:
        """The least value of the `dispersion`."""
        return 0.0

    def softest(self, mass: float) -> float:
        """The kinetic energy that a wave as long as the axis costs."""
        return (2 * np.pi / self.length) ** 2 / (2 * mass)

    @abstractmethod
    def describe(self) -> str:
        """As `mctdh-sym check` shows it."""

    @abstractmethod
    def stored(self) -> dict[str, Any]:
        """The keys of the axis in a job."""


def switch(value: object, key: str) -> bool:
    if not isinstance(native(value), bool):
        raise InputError(f"expected True or False, got {value!r}", key)
    return bool(value)


def point_count(value: object, key: str) -> int:
    count = whole_number(value, key, 2)
    if count > MOST_POINTS:
        raise InputError(f"{count} {key} are more than the limit of {MOST_POINTS}", key)
    return count


def settle_interval(axis: Line) -> None:
    """Check the `points`, `min` and `max` of a new axis, and make them plain numbers."""
    vars(axis).update(
        points=point_count(axis.points, "points"),
        min=real_number(axis.min, "min"),
        max=real_number(axis.max, "max"),
    )
    if axis.max <= axis.min:
        raise InputError(f"must be greater than min = {axis.min:g}, got {axis.max:g}", "max")
    if not max(1e-100, 1e-12 * abs(axis.min)) < axis.spacing < 1e100:
        raise InputError(f"a spacing of {axis.spacing:g} from {axis.min:g} is beyond floating point", "max")
