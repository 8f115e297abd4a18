"""What is wrong with a job, and where in its file."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from difflib import get_close_matches

from hamiltonians.errors import InputError

OVERRIDES = "--set"

Place = tuple[str | int, ...]
"""The way to a value in the TOML document: keys, and positions from 0 in arrays."""


@dataclass(frozen=True)
class Fault:
    """One thing wrong with a job. `line` counts from 1; it is 0 where the file has no such line."""

    reason: str
    key: str = ""
    line: int = 0

    def __str__(self) -> str:
        return ": ".join(filter(None, [f"line {self.line}" if self.line else "", self.key, self.reason]))


class JobError(InputError):
    """A job that cannot run. It prints its first fault; `faults` has them all, in the file's order."""

    def __init__(self, faults: Sequence[Fault], source: str = "") -> None:
        super().__init__(faults[0].reason, faults[0].key)
        self.args = (tuple(faults), source)
        self.faults = tuple(faults)
        self.source = source

    def locate(self, fault: Fault) -> str:
        """A fault as one line that starts with the file's name."""
        return f"{self.source}{', ' if fault.line else ': '}{fault}" if self.source else str(fault)

    def __str__(self) -> str:
        others = len(self.faults) - 1
        more = f" ({others} more; `mctdh-sym check` lists every fault)" if others else ""
        return self.locate(self.faults[0]) + more


class Reported(Exception):
    """A value cannot be had because of a fault that is already on the list."""


@dataclass
class Faults:
    """Collects faults, so that reading goes on past them.

    Attributes:
        lines: the line of each place in the file, keyed by `fold(place)`.
        source: the file's name.
        count: how often something failed, repeats and consequences of earlier faults included.
    """

    lines: Mapping[Place, int] = field(default_factory=dict)
    source: str = ""
    count: int = 0
    _circumstance: tuple[str, Place] = ("", ())
    _found: dict[tuple[Place, str], Fault] = field(default_factory=dict)

    def add(self, place: Place, reason: str, lead: str = "") -> None:
        """`lead` goes before the reason, and does not make a repeat of it a new fault."""
        self.count += 1
        known = (self.lines.get(fold(place[:end])) for end in range(len(place), 0, -1))
        text, but = self._circumstance
        remark = f" ({text})" if text and place[: len(but)] != but else ""
        fault = Fault(lead + reason + remark, dotted(place), next(filter(None, known), 0))
        self._found.setdefault((place, reason), fault)

    @contextmanager
    def given(self, circumstance: str, but: Place) -> Iterator[None]:
        """Make the new faults of the block, but for those under a place, say what brought them about."""
        self._circumstance = circumstance, but
        try:
            yield
        finally:
            self._circumstance = "", ()

    @contextmanager
    def at(self, *place: str | int, keys: Iterable[str] = ()) -> Iterator[None]:
        """Record an InputError of the block at this place, or at the one of its `keys` that it names."""
        try:
            yield
        except Reported:
            self.count += 1
        except JobError:
            raise
        except InputError as error:
            named = [part for part in error.key.split(".") if part in keys]
            self.add((*place, *named[-1:]), error.reason)

    def raise_any(self) -> None:
        if self._found:
            faults = sorted(self._found.values(), key=lambda fault: fault.line or float("inf"))
            raise JobError(faults, self.source)


def fold(place: Place) -> Place:
    """A place without regard to letter case."""
    return tuple(part.casefold() if isinstance(part, str) else part for part in place)


def dotted(place: Place) -> str:
    """A place as a user reads it, such as ``stage[2].time``; positions count from 1."""
    if place[:1] == (OVERRIDES,):
        return " ".join(map(str, place))
    return "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in place).lstrip(".")


def nearest(word: str, known: Iterable[str]) -> str | None:
    """The known word that this one most likely misspells."""
    spellings = {name.casefold(): name for name in known}
    matches = get_close_matches(word.casefold()[:200], spellings, n=1, cutoff=0.65)
    return spellings[matches[0]] if matches else None
