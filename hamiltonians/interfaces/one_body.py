"""The interface of a one-body operator. Orbitals are rows (M, n) in an orthonormal basis."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from hamiltonians.drives.field import Laser
from hamiltonians.drives.signals import Signal, Watched
from hamiltonians.interfaces.detector import Detector
from hamiltonians.interfaces.sharing import by_points
from hamiltonians.interfaces.shells import Shells
from hamiltonians.species import Species


@dataclass(frozen=True)
class Rival:
    """A dearer frame that may allow longer steps. Costs are in steps of the frame that it rivals.

    Attributes:
        setup, cost: those of making it, and of one step in it.
        pace: the steps in a unit of time that it is expected to take.
    """

    make: Callable[[], "Frame"]
    setup: float
    cost: float
    pace: float


class Frame(ABC):
    """A basis that diagonalises the stiff part of h, so that time steps can treat that part exactly.

    Attributes:
        levels: its eigenvalues, in a shape that broadcasts to the amplitudes.
        is_whole: whether it holds all of h but the absorber.
        eigenfunctions: a small real matrix with a row for each level, if that is all of `decode`, amplitudes
            are (level, orbital), the levels are real and constant, and the `remainder` is a real potential.
    """

    levels: np.ndarray
    is_whole = False
    eigenfunctions: np.ndarray | None = None
    rival: Rival | None = None

    def moved(self, t0: float, t: float) -> Self:
        """The frame at the time t of a step from t0, if it moves. Its `remainder` then holds that motion."""
        return self

    @abstractmethod
    def encode(self, rows: np.ndarray) -> np.ndarray:
        """The amplitudes of complex orbitals in the frame, as a fresh two-dimensional array."""

    @abstractmethod
    def decode(self, amplitudes: np.ndarray) -> np.ndarray:
        """The inverse of `encode`."""

    def rows(self, amplitudes: np.ndarray) -> np.ndarray:
        """A view of the amplitudes with one row an orbital."""
        return amplitudes

    @abstractmethod
    def phases(self, t0: float, t1: float) -> np.ndarray:
        """The exact propagator, as a flat factor for each level. It need not be unitary."""

    @abstractmethod
    def remainder(self, rows: np.ndarray, t: float) -> np.ndarray | None:
        """The rest of h(t), applied to orbitals; None if there is none."""

    def diagonalised(self) -> "Frame":
        """A frame whose `levels` hold the stiff part of h(0), for imaginary time."""
        return self


class BandedFrame(Frame):
    """A frame whose stiff part is not diagonalised, and need not be Hermitian: time steps solve with it.

    Attributes:
        bands: [b, k, i] is the entry (i + k, i) of a symmetric matrix b. A row of amplitudes is any number
            of arrays [b, i], on which these act.
    """

    bands: np.ndarray
    levels = np.zeros((1, 1))

    def phases(self, t0: float, t1: float) -> np.ndarray:
        return np.ones(1, complex)

    @abstractmethod
    def remainder(self, rows: np.ndarray, t: float) -> np.ndarray:
        """All of h(t) - i Gamma, applied to orbitals."""

    @abstractmethod
    def screened(self, mean_field: np.ndarray) -> Self:
        """The frame with the `PairOperator.potential` of all other particles in its bands."""

    @abstractmethod
    def fitted(self, count: int, labels: np.ndarray | None) -> Self:
        """The frame for so many orbitals. If they keep these `Basis.labels`, it holds no other amplitudes."""


class OneBody(ABC):
    """h(t) of one species, with its coupling to a laser: (p - qA)^2 / 2m, or -qE.x in the length gauge.

    Attributes:
        offset: a constant part of qA, which earlier fields have left.
        watched: all in it that depends on time, but for the laser.
        warnings: what is allowed, but may not be meant.
        absorbs: whether particles are lost in real time.
        rotation: the angular velocity of the frame of reference.
        softest: a lower limit for the spacing of its levels.
    """

    watched: Sequence[Signal | Watched] = ()
    warnings: tuple[str, ...] = ()
    absorbs = False
    rotation = 0.0
    softest: float

    def __init__(self, species: Species, laser: Laser | None, ndim: int) -> None:
        self.species, self.mass, self.charge = species, species.mass, species.charge
        coupled = laser if laser is not None and laser.parts and species.charge != 0 else None
        self._velocity = coupled if coupled and coupled.gauge == "velocity" else None
        self._length = coupled if coupled and coupled.gauge == "length" else None
        self.offset = self._zero = np.zeros(ndim)
        self._zero.flags.writeable = False

    @property
    def kinetic_is_constant(self) -> bool:
        return self._velocity is None or self._velocity.vector_potential_is_constant

    @property
    def potential_is_constant(self) -> bool:
        return not self.watched and (self._length is None or self._length.electric_is_constant)

    @property
    def is_constant(self) -> bool:
        return self.kinetic_is_constant and self.potential_is_constant

    def shifted(self, offset: np.ndarray) -> Self:
        """The operator with a constant vector added to qA."""
        other = copy.copy(self)
        other.offset = self.offset + offset
        return other

    def at_rest(self) -> Self:
        """The operator at t = 0 with a static electric field as -qE.x, along the axes that are open."""
        if self.kinetic_is_constant or self._velocity is None or not self._velocity.electric_is_constant:
            return self
        other = copy.copy(self)
        other._velocity, other._length = None, self._velocity
        return other

    def force(self, t: float) -> np.ndarray:
        """qE(t), in either gauge."""
        laser = self._velocity or self._length
        return self._zero if laser is None else self.charge * laser.electric(t)

    def shift(self, t: float) -> np.ndarray:
        """The qA(t) that is subtracted from p."""
        if self._velocity is None:
            return self.offset
        return self.offset + self.charge * self._velocity.vector_potential(t)

    def shift_rate(self, t: float) -> np.ndarray:
        return self._zero if self._velocity is None else -self.charge * self._velocity.electric(t)

    def is_real(self, t: float) -> bool:
        """Whether h(t) keeps real orbitals real."""
        return self.rotation == 0 and not self.shift(t).any()

    @abstractmethod
    def apply(self, orbitals: np.ndarray, t: float) -> np.ndarray:
        """h(t) orbitals, without the absorber, as a fresh array."""

    def absorb(self, orbitals: np.ndarray) -> np.ndarray:
        """Gamma orbitals, where real time has h - i Gamma."""
        return np.zeros_like(orbitals)

    @abstractmethod
    def frame(self, orbitals: np.ndarray, t: float) -> Frame:
        """The frame for a stage that begins with these orbitals at the time t."""

    def stepping_frame(self, orbitals: np.ndarray, t: float, duration: float, alone: bool) -> Frame:
        """One for real time, which may move. `alone` says that no particles interact."""
        return self.frame(orbitals, t)

    @abstractmethod
    def split_step(self, orbitals: np.ndarray, t0: float, t1: float, imaginary: bool = False) -> np.ndarray:
        """The orbitals after a step with h - i Gamma, to second order.

        In imaginary time the operator is h(0), and real orbitals stay real if `is_real(0)`.
        """

    @abstractmethod
    def kinetic_energies(self, orbitals: np.ndarray, t: float) -> np.ndarray:
        """That of each normalised orbital, above its least value: the scale of what it takes to deform it."""

    @abstractmethod
    def largest(self) -> float:
        """A bound on the norm of h(0), which sets the level of rounding."""

    @abstractmethod
    def precondition(
        self, rows: np.ndarray, shifts: np.ndarray, orbitals: np.ndarray, mean_field: np.ndarray
    ) -> np.ndarray:
        """A positive definite stand-in for (h(0) + mean_field - shift)^-1 on each row outside the orbitals.

        `mean_field` is a `PairOperator.potential`. Small bases are diagonalised instead.
        """

    @abstractmethod
    def rough_levels(self, count: int, mean_field: np.ndarray) -> np.ndarray:
        """At least `count` independent rows from which an eigensolver finds the lowest levels."""

    def shells(self, shells: Shells, filled: int) -> np.ndarray:
        """Independent rows for named orbitals. Those after the first `filled` are to correlate these."""
        raise NotImplementedError("`Basis.check_shells` refuses them")

    def detector(
        self,
        mean_field: np.ndarray,
        energies: np.ndarray,
        cosines: np.ndarray,
        span: tuple[float, float],
        labelled: bool,
    ) -> Detector:
        """For particles of these energies and directions, over a span of time, from an ion with this field.

        If the orbitals are `labelled`, each has one channel.
        """
        raise NotImplementedError("`Basis.reach` refuses it")

    def wells(self, flat: float) -> list[int]:
        """The basis function at the bottom of each well of the potential that is deeper than `flat`."""
        return []

    @abstractmethod
    def energies(self, orbitals: np.ndarray, rho: np.ndarray, t: float) -> dict[str, float]:
        """The terms of <h(t)> by name, for rho[i, j] = <a+_i a_j>."""

    def figures(self, orbitals: np.ndarray, rho: np.ndarray) -> Mapping[str, np.ndarray]:
        """What every stage records of the species, such as its magnetisation."""
        return {}

    @abstractmethod
    def series(
        self, orbitals: np.ndarray, rho: np.ndarray, gradient: np.ndarray, t: float
    ) -> Mapping[str, np.ndarray]:
        """What a propagation records of the species, such as its dipole. `gradient` is dE/d conj(phi)."""


def orbital_density(orbitals: np.ndarray, rho: np.ndarray) -> np.ndarray:
    """The diagonal of the one-body density matrix, in the basis of the orbitals' columns."""
    return by_points(lambda rows: (rows.conj() * rho.dot(rows)).real.sum(axis=0), orbitals)


def apply_potential(potential: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """A `PairOperator.potential`, applied to rows."""
    return potential * rows if potential.ndim == 1 else rows.dot(potential)
