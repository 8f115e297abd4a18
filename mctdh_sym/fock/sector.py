"""A species in Fock space, and the configurations along each of its core axes."""

from dataclasses import dataclass
from functools import cached_property
from math import comb
from operator import index
from typing import NamedTuple


class Strings(NamedTuple):
    """The configurations of one core axis.

    Each is written as `length` ascending digits from 0 to `top`. Digit k of bosons counts those in the
    last k + 1 orbitals; digit k of fermions is the k-th occupied orbital less k.
    """

    sign: int
    particles: int
    orbitals: int
    top: int

    @property
    def length(self) -> int:
        return self.orbitals - 1 if self.sign > 0 else self.particles

    @property
    def size(self) -> int:
        return comb(self.top + self.length, self.length)

    def fewer(self, removed: int) -> "Strings":
        """The hole configurations that are left when particles are taken out."""
        particles = self.particles - removed
        top = min(self.top, particles) if self.sign > 0 else self.top + removed
        return Strings(self.sign, particles, self.orbitals, top)

    def hole_rows(self, removed: int) -> int:
        """The number of ways to choose the orbitals of `removed` particles."""
        return comb(self.orbitals + removed - 1 if self.sign > 0 else self.orbitals, removed)

    @property
    def inner_orbitals(self) -> int:
        """Half of the orbitals: those of the lower digits, the last for bosons and the first for fermions."""
        return (self.orbitals + 1) // 2

    def halves(self) -> dict[int, tuple["Strings", "Strings"]]:
        """For each number of particles in the inner orbitals, the outer and the inner configurations."""
        inner, outer, count = self.inner_orbitals, self.orbitals - self.inner_orbitals, self.particles
        if self.sign > 0:
            return {
                held: (Strings(1, count - held, outer, self.top - held), Strings(1, held, inner, held))
                for held in range(self.top + 1)
            }
        return {
            held: (
                Strings(-1, count - held, outer, outer - count + held),
                Strings(-1, held, inner, inner - held),
            )
            for held in range(max(count - outer, 0), min(count, inner) + 1)
        }


@dataclass(frozen=True)
class Sector:
    """`counts` bosons (sign +1) or fermions (-1) in `orbitals`; two counts are spin up and down.

    `depletion` keeps only the configurations with at most that many bosons outside orbital 0.
    """

    sign: int
    counts: tuple[int, ...]
    orbitals: int
    depletion: int | None = None

    def __post_init__(self) -> None:
        # Python integers, so that counting never overflows.
        object.__setattr__(self, "counts", tuple(map(index, self.counts)))
        object.__setattr__(self, "orbitals", index(self.orbitals))
        if self.sign not in (1, -1):
            raise ValueError(f"sign must be +1 (bosons) or -1 (fermions), got {self.sign!r}")
        if len(self.counts) not in ((1,) if self.sign > 0 else (1, 2)) or min(self.counts) < 0:
            raise ValueError(f"counts must be one number >= 0, or two for fermions, got {self.counts}")
        if self.orbitals < 1:
            raise ValueError(f"orbitals must be at least 1, got {self.orbitals}")
        if self.sign < 0 and max(self.counts) > self.orbitals:
            raise ValueError(
                f"{max(self.counts)} fermions of one spin do not fit in {self.orbitals} orbitals"
            )
        if self.depletion is not None:
            object.__setattr__(self, "depletion", index(self.depletion))
            if self.sign < 0 or self.depletion < 0:
                raise ValueError(f"depletion is for bosons and must be >= 0, got {self.depletion}")

    @property
    def particles(self) -> int:
        return sum(self.counts)

    @cached_property
    def strings(self) -> tuple[Strings, ...]:
        """The configurations of each core axis."""
        if self.sign < 0:
            return tuple(Strings(-1, count, self.orbitals, self.orbitals - count) for count in self.counts)
        count = self.counts[0]
        top = count if self.depletion is None else min(count, self.depletion)
        return (Strings(1, count, self.orbitals, top if self.orbitals > 1 else 0),)
