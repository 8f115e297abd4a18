"""The interface of a detector for the particles that leave a basis, and what it has seen."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np


class Detector(ABC):
    """Amplitudes [orbital, channel, energy, angle] of the free waves beyond a closed surface.

    Their squares, summed over the channels, are probabilities per energy and solid angle. The phase of each
    wave runs from the start of the stage.

    Attributes:
        fastest: the highest frequency of those phases.
        warnings: why the surface may be too near for this field.
    """

    fastest: float
    warnings: list[str]

    @abstractmethod
    def flux(self, orbitals: np.ndarray, t: float) -> np.ndarray:
        """The rate at which the amplitudes grow."""

    @abstractmethod
    def phases(self, t: float) -> np.ndarray:
        """The factor [energy, angle] that each wave has gained by the time t."""

    @abstractmethod
    def drift(self, t: float) -> float:
        """The qA(t) that is subtracted from the momenta of the waves."""

    @abstractmethod
    def later(self, orbitals: np.ndarray, t: float, far: bool) -> np.ndarray:
        """What the amplitudes would still gain from t on, with no field and in the static mean field.

        With `far`, only from the parts of the orbitals that are well on their way.
        """


@dataclass(frozen=True, eq=False)
class Escaped:
    """The parts of a state's orbitals that have crossed the surface of a `Detector`.

    Attributes:
        energies, cosines: each of shape (3, n): the values, their weights in an integral over all energies or
            solid angles, and 1 for those that the user asked for.
        amplitudes: [orbital, channel, energy, angle], with the phases that they have by now.
        drift: the qA that their momenta refer to.
        first: the orbitals with which the detection began.
        unrest: roughly the probability that these were then not in a stationary state.
        spectrum: the number of particles for each energy and solid angle, with those that are still on their
            way; NaN in a checkpoint.
    """

    energies: np.ndarray
    cosines: np.ndarray
    amplitudes: np.ndarray
    drift: np.ndarray
    first: np.ndarray
    unrest: np.ndarray
    spectrum: np.ndarray

    def figures(self) -> dict[str, float]:
        """The number of particles, and their mean energy."""
        energies, weights, _ = self.energies
        numbers = weights * self.spectrum.dot(self.cosines[1])
        return {
            "yield": float(numbers.sum()),
            "mean_energy": float(numbers.dot(energies) / (numbers.sum() or np.nan)),
        }
