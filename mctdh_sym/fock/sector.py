"""A species in Fock space, and the configurations along each of its core axes."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import accumulate
from math import comb
from operator import index
from typing import NamedTuple

Limits = tuple[tuple[int, int], ...]
"""For each orbital j >= 1 a floor under its bosons, and a cap on those in it and all after it."""

FIRST_CUT = 8  # bosons outside a condensate, or in a new orbital, before anything is known of the state
BUDGET = 1000  # of a joint cut, in the unit of `Sector.costs`


class Strings(NamedTuple):
    """The configurations of one core axis.

    Each is written as `length` ascending digits from 0 to `top`. Digit k of bosons counts those in the
    last k + 1 orbitals; digit k of fermions is the k-th occupied orbital less k. Bosons with a
    `window` are counted from its floors.
    """

    sign: int
    particles: int
    orbitals: int
    top: int
    window: Limits = ()

    @property
    def limits(self) -> Limits:
        """Of bosons, whether or not they have a window."""
        return self.window or ((0, self.top),) * self.length

    @property
    def tops(self) -> tuple[int, ...]:
        """The largest value of each digit of bosons."""
        return _tops(self.limits)

    @property
    def length(self) -> int:
        return self.orbitals - 1 if self.sign > 0 else self.particles

    @property
    def size(self) -> int:
        return _count(self.window) if self.window else comb(self.top + self.length, self.length)

    def fewer(self, removed: int) -> "Strings":
        """The hole configurations that are left when particles are taken out."""
        particles = self.particles - removed
        top = min(self.top, particles) if self.sign > 0 else self.top + removed
        window = tuple((max(floor - removed, 0), min(cap, particles)) for floor, cap in self.window)
        return Strings(self.sign, particles, self.orbitals, top, _tightened(window))

    def hole_rows(self, removed: int) -> int:
        """The number of ways to choose the orbitals of `removed` particles."""
        return comb(self.orbitals + removed - 1 if self.sign > 0 else self.orbitals, removed)

    @property
    def inner_orbitals(self) -> int:
        """Half of the orbitals: those of the lower digits, the last for bosons and the first for fermions."""
        return (self.orbitals + 1) // 2

    def nests(self, other: "Strings") -> bool:
        """Whether the shorter of two axes is the front of the longer; see `matching`."""
        plain = not (self.window or other.window) and self.orbitals == other.orbitals
        return self.particles == other.particles and (self.sign < 0 or plain or self == other)

    def halves(self, inner: int = 0) -> dict[int, tuple["Strings", "Strings"]]:
        """For each number of particles in the inner orbitals, the outer and the inner configurations."""
        inner = inner or self.inner_orbitals
        outer, count = self.orbitals - inner, self.particles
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


def _tightened(window: Limits) -> Limits:
    """With each cap no higher than the limits before it allow; empty if that is just a depletion cut."""
    tight = list(window[:1])
    for floor, cap in window[1:]:
        tight.append((floor, min(cap, tight[-1][1] - tight[-1][0])))
    return () if all(limit == (0, tight[0][1]) for limit in tight) else tuple(tight)


@lru_cache(maxsize=256)
def _tops(limits: Limits) -> tuple[int, ...]:
    floors = accumulate(floor for floor, _ in limits[::-1])
    return tuple(cap - held for (_, cap), held in zip(limits[::-1], floors, strict=True))


@lru_cache(maxsize=256)
def _count(window: Limits) -> int:
    *lower, last = _tops(window)
    counts = [1]  # of the ways to fill the lower digits, for each value of the next; the last one repeats
    for top in lower:
        counts = list(accumulate(counts + counts[-1:] * (top + 1 - len(counts))))
    return sum(counts) + counts[-1] * (last + 1 - len(counts))


@dataclass(frozen=True)
class Sector:
    """`counts` bosons (sign +1) or fermions (-1) in `orbitals`; two counts are spin up and down.

    `depletion` keeps only the configurations with at most that many bosons outside orbital 0, and a `window`
    only those of them within its limits. It adapts to the other fields: its first cap is the depletion.
    The first `closed` orbitals of fermions are full in every configuration; see `closed`.
    With `costs`, one for each boson in each orbital but the first, only the configurations are kept in which
    all species together spend at most `BUDGET`; see `joint`. The limits then follow from the costs.
    """

    sign: int
    counts: tuple[int, ...]
    orbitals: int
    depletion: int | None = None
    window: Limits = ()
    closed: int = 0
    costs: tuple[int, ...] = ()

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
        if self.closed and (self.sign > 0 or not 0 < self.closed <= min(*self.counts, self.orbitals - 1)):
            raise ValueError(f"{self.counts} fermions cannot close {self.closed} of {self.orbitals} orbitals")
        if self.depletion is not None:
            object.__setattr__(self, "depletion", index(self.depletion))
            if self.sign < 0 or self.depletion < 0:
                raise ValueError(f"depletion is for bosons and must be >= 0, got {self.depletion}")
        if self.costs:
            self._adapt_to_costs()
        if self.window:
            object.__setattr__(self, "window", self._adapted_window())

    def _adapt_to_costs(self) -> None:
        """A new orbital costs as much as the dearest."""
        count = 0 if self.depletion is None else self.orbitals - 1
        object.__setattr__(self, "costs", (*self.costs, *(max(self.costs),) * count)[:count])
        if count:
            limits = self._affordable(BUDGET)
            object.__setattr__(self, "depletion", limits[0][1])
            object.__setattr__(self, "window", limits)

    def _affordable(self, budget: int) -> Limits:
        caps = (budget // min(self.costs[j:]) for j in range(len(self.costs)))
        return tuple((0, min(cap, self.particles)) for cap in caps)

    def priced(self, costs: Iterable[int]) -> "Sector":
        return replace(self, depletion=self.particles, costs=tuple(map(index, costs)))

    def affording(self, budget: int) -> "Sector":
        """Without costs, but with the window that holds all that they allow within a budget."""
        return self.within(self._affordable(budget)) if self.costs else self

    def _adapted_window(self) -> Limits:
        if self.depletion is None:
            return ()
        first = (self.window[0][0], min(self.depletion, self.particles))
        limits = (first, *self.window[1:], *((0, FIRST_CUT),) * self.orbitals)[: self.orbitals - 1]
        window = _tightened(tuple((index(floor), index(cap)) for floor, cap in limits))
        if window and min(*_tops(window), *(floor for floor, _ in window)) < 0:
            raise ValueError(f"the limits {window} hold no configuration")
        return window

    def within(self, limits: Iterable[tuple[int, int]]) -> "Sector":
        """The bosons within other limits, which may reach beyond 0 and their number."""
        clipped = tuple((max(floor, 0), min(cap, self.particles)) for floor, cap in limits)
        window, top = _tightened(clipped), clipped[0][1] if clipped else self.particles
        return replace(
            self, depletion=top if window or top < self.particles else None, window=window, costs=()
        )

    @cached_property
    def particles(self) -> int:
        return sum(self.counts)

    @property
    def active(self) -> "Sector":
        """The particles and orbitals beyond the closed ones."""
        if not self.closed:
            return self
        return Sector(self.sign, tuple(n - self.closed for n in self.counts), self.orbitals - self.closed)

    @cached_property
    def strings(self) -> tuple[Strings, ...]:
        """The configurations of each core axis."""
        if self.closed:
            return self.active.strings
        if self.sign < 0:
            return tuple(Strings(-1, count, self.orbitals, self.orbitals - count) for count in self.counts)
        count = self.counts[0]
        top = count if self.depletion is None else min(count, self.depletion)
        return (Strings(1, count, self.orbitals, top if self.orbitals > 1 else 0, self.window),)
