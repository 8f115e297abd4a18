"""Kinds of identical particles."""

from dataclasses import dataclass
from typing import ClassVar

from hamiltonians.errors import InputError, native, real_number, whole_number
from hamiltonians.functions import Function, accept

_HIGHEST_SPIN = 12  # beyond that of any atom that has been cooled


@dataclass(frozen=True, eq=False)
class Species:
    """What `Bosons` and `Fermions` share: h = (p - charge A(t))^2 / (2 mass) + potential - i absorber.

    Attributes:
        count: the number of particles; (up, down) for spin 1/2.
        potential: a real function of the coordinates and t. On a grid, a formula may also be a Hermitian
            polynomial in the operators Sx, Sy, Sz, px, py and pz.
        mass: of one particle.
        charge: of one particle; it couples to a `Field`.
        absorber: a function of the coordinates, nowhere negative. It acts in real time only.
        name: how interactions and results refer to the species.
        spin: a multiple of 1/2. An orbital then has 2 spin + 1 components, from m = spin down.
        closed: for fermions, so many orbitals are full in every configuration. They still move.
        frozen: so many of the closed orbitals, the lowest, do not move in real time.
    """

    sign: ClassVar[int]

    count: int | tuple[int, int]
    potential: Function = 0.0
    mass: float = 1.0
    charge: float = 1.0
    absorber: Function | None = None
    name: str | None = None
    spin: float = 0.0
    closed: int = 0
    frozen: int = 0

    def __post_init__(self) -> None:
        if not hasattr(self, "sign"):
            raise InputError("a species is either Bosons or Fermions", "statistics")
        vars(self).update(
            count=self._checked_count(),
            potential=accept(self.potential, "potential"),
            mass=real_number(self.mass, "mass"),
            charge=real_number(self.charge, "charge"),
            spin=real_number(self.spin, "spin"),
            absorber=None if self.absorber is None else accept(self.absorber, "absorber"),
            closed=whole_number(self.closed, "closed", 0),
            frozen=whole_number(self.frozen, "frozen", 0),
        )
        self._check_closed()
        if self.mass <= 0:
            raise InputError(f"must be positive, got {self.mass:g}", "mass")
        if not 0 <= self.spin <= _HIGHEST_SPIN or self.spin % 0.5:
            raise InputError(
                f"expected a multiple of 1/2 from 0 to {_HIGHEST_SPIN}, got {self.spin:g}", "spin"
            )
        if self.spin and len(self.counts) > 1:
            raise InputError(
                "needs one number as `count`, since the components can turn into each other", "spin"
            )
        if self.name is not None and not (isinstance(self.name, str) and self.name.strip()):
            raise InputError(f"expected a text that is not empty, got {self.name!r}", "name")

    def _check_closed(self) -> None:
        if self.closed and self.sign > 0:
            raise InputError("is for fermions: bosons never fill an orbital", "closed")
        if self.closed > min(self.counts):
            raise InputError(
                f"count = {list(self.counts)} fills at most {min(self.counts)} orbitals, got {self.closed}",
                "closed",
            )
        if self.frozen > self.closed:
            raise InputError(
                f"frozen orbitals are closed ones: closed must be at least {self.frozen}, got {self.closed}",
                "frozen",
            )
        if self.frozen == max(self.counts):
            raise InputError("would leave no particle that can move", "frozen")

    def _checked_count(self) -> int | tuple[int, int]:
        given = native(self.count)
        if not isinstance(given, tuple | list):
            return whole_number(given, "count", 1)
        if self.sign > 0:
            raise InputError(
                "(up, down) is for fermions; give bosons a `spin`, or two states as two species", "count"
            )
        if len(given) != 2:
            raise InputError(f"expected one number or (up, down), got {len(given)} numbers", "count")
        up, down = (whole_number(count, "count", 0) for count in given)
        if up + down == 0:
            raise InputError("needs at least one particle, got (0, 0)", "count")
        return up, down

    @property
    def counts(self) -> tuple[int, ...]:
        """(count,) or (up, down)."""
        return self.count if isinstance(self.count, tuple) else (self.count,)

    @property
    def _closed(self) -> int:
        """For the solvers, which need an active particle. If all orbitals are full, it changes nothing."""
        return min(self.closed, max(self.counts) - 1)

    @property
    def particles(self) -> int:
        return sum(self.counts)


class Bosons(Species):
    """`count` identical bosons. The arguments are those of `Species`."""

    sign = 1


class Fermions(Species):
    """Identical fermions: `count` spinless ones, or (up, down) of spin 1/2 with shared spatial orbitals.

    The arguments are those of `Species`.
    """

    sign = -1
