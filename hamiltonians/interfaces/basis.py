"""The interface of a basis. It is orthonormal, and orbitals are rows (M, size) of coefficients."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from hamiltonians.drives.field import Field, Laser
from hamiltonians.errors import InputError
from hamiltonians.functions import Function
from hamiltonians.interactions import Interaction
from hamiltonians.interfaces.one_body import OneBody
from hamiltonians.interfaces.pairs import PairOperator
from hamiltonians.interfaces.shells import Shells
from hamiltonians.species import Species
from hamiltonians.units import Units

Operator = Callable[[np.ndarray, float], np.ndarray]  # from rows and a time to their images
Occupied = Sequence[tuple[np.ndarray, np.ndarray]]  # each species' orbitals, and its density matrix over N


@dataclass(frozen=True)
class Coupling:
    """An interaction, with the species and spins of its particles 1 and 2, and its key in a job."""

    interaction: Interaction
    between: tuple[int, int]
    key: str
    spins: tuple[float, float] = (0.0, 0.0)


class Watch:
    """A basis's report on its edges and its resolution over one stage. This one has nothing to report."""

    def look(self, occupied: Occupied, t: float) -> None:
        """Take note of the state at the real time t."""

    def glance(self, occupied: Occupied, t: float) -> None:
        """A cheaper look, after each step of a driven system."""

    def warnings(self) -> list[str]:
        return []

    def memory(self) -> dict[str, np.ndarray]:
        """What a checkpoint has to keep."""
        return {}

    def restore(self, memory: Mapping[str, Any]) -> None:
        """The inverse of `memory`."""


class Basis(ABC):
    """The functions that a `domain`, such as a `Grid`, stands for. Making one allocates nothing large.

    Attributes:
        kind: its name in a result file and in a job.
        held_bytes: the memory that its operators take, beyond a few orbitals' worth.
        noun: what messages call its functions.
        names: the Cartesian coordinates along which a field can point and a dipole is recorded.
        periodic, lengths: whether each closes to a ring, and the extent along it.
        labels: for each function, a whole number that orbitals keep, such as m; None if there is none.
        units, hbar: those of the user. One-body and pair operators are energies over hbar.
        defaults: those of a propagation that differ in this basis.
    """

    kind: ClassVar[str]
    noun = "basis functions"
    held_bytes = 0.0
    units: Units | None = None
    hbar = 1.0
    domain: Any
    size: int
    names: tuple[str, ...]
    periodic: tuple[bool, ...]
    lengths: tuple[float, ...]
    labels: np.ndarray | None = None
    defaults: ClassVar[Mapping[str, Any]] = {}

    @abstractmethod
    def describe(self) -> str:
        """As `mctdh-sym check` shows it."""

    @abstractmethod
    def stored(self) -> dict[str, Any]:
        """The domain, as data that JSON can express."""

    @classmethod
    @abstractmethod
    def restored(cls, stored: Mapping[str, Any]) -> Self:
        """The inverse of `stored`."""

    @property
    def variables(self) -> tuple[str, ...]:
        """Those of a function of the position."""
        return self.names

    def labels_of(self, rows: np.ndarray) -> np.ndarray | None:
        """The label of each row, if each has just one but for rounding."""
        return None

    # The Hamiltonian.

    def fitted(self, species: Sequence[Species]) -> Any:
        """The domain, with whatever it leaves open chosen to suit these species."""
        return self.domain

    @abstractmethod
    def check(self, species: Sequence[Species], couplings: Sequence[Coupling], rotation: float) -> None:
        """Refuse what has no meaning in this basis, at no cost."""

    def coupled(self, field: Field) -> Field:
        """The same field, in a gauge in which this basis can take it."""
        return field

    def named(self, species: Species, count: int) -> int:
        """The `Shells` that a number of orbitals stands for, if this is an atom; else the number."""
        return count

    def check_shells(self, shells: Shells) -> None:
        """Refuse named orbitals that it does not have."""
        raise InputError("names of shells need a sphere; give a number of orbitals")

    @abstractmethod
    def one_body(self, species: Species, laser: Laser | None, rotation: float) -> OneBody: ...

    @abstractmethod
    def pair_operator(self, couplings: Sequence[Coupling]) -> PairOperator | None:
        """The sum of all interactions of two species, the earlier one first; None if it is zero."""

    # A user's functions. Errors name `key`.

    @abstractmethod
    def operator(self, function: Function, key: str, hermitian: bool = True) -> Operator:
        """A function of the position and time, as an operator."""

    def shifted(self, shift: np.ndarray) -> Self:
        """The basis in whose `operator` and `kicked` the momenta are p - shift."""
        return self

    def observable(self, function: Function, key: str, part: OneBody) -> Operator:
        """The `operator` that a stage records for the species of `part`: its momenta are p - qA."""
        return self.operator(function, key)

    @abstractmethod
    def kicked(self, rows: np.ndarray, phase: Function, key: str) -> np.ndarray:
        """exp(i phase) rows."""

    @abstractmethod
    def boosted(self, rows: np.ndarray, momentum: np.ndarray) -> np.ndarray:
        """exp(i momentum.x) rows, for a momentum along the open axes."""

    @abstractmethod
    def orbital(self, function: Function, key: str) -> np.ndarray:
        """The row of a function of the position, with any norm."""

    @abstractmethod
    def values(self, rows: np.ndarray) -> np.ndarray:
        """The orbitals as `State.natural_orbitals` gives them, with one leading axis."""

    def density_axes(self) -> dict[str, np.ndarray]:
        """The axes of the density that `OneBody.series` may give: their coordinates by name."""
        return {}

    def density(self, occupations: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """That of natural orbitals, as `State.density` gives it."""
        return np.tensordot(occupations, np.abs(self.values(rows)) ** 2, 1)

    # Trial orbitals.

    @abstractmethod
    def noise(self, rows: np.ndarray, rng: np.random.Generator, real: bool) -> np.ndarray:
        """A random row of about norm 1 for each: as smooth and as local as these, and of no symmetry."""

    @abstractmethod
    def trials(self, natural: np.ndarray, weights: np.ndarray, count: int) -> np.ndarray:
        """About `count` smooth rows where these weighted orbitals are, with a span of the same symmetries."""

    def packets(self, site: int, sites: Sequence[int]) -> np.ndarray:
        """Normalised real rows in one of the `OneBody.wells`, clear of the others; the widest first."""
        return np.eye(1, self.size, site)

    # What it cannot hold.

    def reach(self) -> tuple[float, int]:
        """The largest momentum of a particle that leaves, and how many angles tell its directions apart."""
        raise InputError("needs a sphere", "photoelectrons")

    def watch(
        self, one_body: Sequence[OneBody], couplings: Sequence[Coupling], start: Occupied | None
    ) -> Watch:
        """The report on a stage. `start` is the first state of a propagation, and None in a relaxation."""
        return Watch()

    def unresolved(self, rows: np.ndarray | None, function: Function, key: str, phase: bool) -> list[str]:
        """Warnings if it cannot hold the rows times a function, or times exp(i function) with `phase`.

        The norms of the rows are their weights. Without rows, the function itself is an orbital.
        """
        return []

    @abstractmethod
    def transfer(
        self, rows: np.ndarray, rho: np.ndarray, source: Any, name: str
    ) -> tuple[np.ndarray, np.ndarray, list[str]]:
        """Orbitals of a species from another basis of this kind, or an `InputError` for the key "state".

        Returns the rows in this basis, the part of each old row that they miss, and warnings.
        """
