"""The names of atomic orbitals: 1s, 2p, 2p+1, 3d0."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from itertools import count, islice
from typing import NamedTuple, Self

from hamiltonians.errors import InputError

LETTERS = "spdfghik"
_NAME = re.compile(rf"([1-9]\d?)([{LETTERS}])(0|[+-]\d)?")


class Label(NamedTuple):
    n: int
    l: int
    m: int


def _labels(name: object) -> list[Label]:
    match = _NAME.fullmatch(name.strip().lower()) if isinstance(name, str) else None
    if match is None:
        raise InputError(
            f'expected a shell such as "2p", or one of its orbitals such as "2p+1", got {name!r}'
        )
    n, l = int(match[1]), LETTERS.index(match[2])
    if l >= n or abs(int(match[3] or 0)) > l:
        raise InputError(f'there is no orbital "{name}": it needs |m| <= l < n')
    ms = [int(match[3])] if match[3] else sorted(range(-l, l + 1), key=lambda m: (abs(m), -m))
    return [Label(n, l, m) for m in ms]


def are_shells(names: object) -> bool:
    """Whether this is a list of names such as "2p", and not of functions."""
    return isinstance(names, list | tuple) and any(
        isinstance(name, str) and _NAME.fullmatch(name) for name in names
    )


def shell_names(lmax: int) -> Iterator[str]:
    """1s, 2s, 2p, 3s, ..."""
    return (f"{n}{letter}" for n in count(1) for letter in LETTERS[: min(n, lmax + 1)])


class Shells(int):
    """A number of orbitals that have names. They start as these, in this order, and keep their m.

    Attributes:
        implied: whether they stand for a number, so that other orbitals will do.
    """

    implied = False
    names: tuple[str, ...]
    labels: tuple[Label, ...]

    def __new__(cls, names: Sequence[str]) -> Self:
        labels = [label for name in names for label in _labels(name)]
        if not labels:
            raise InputError('expected at least one shell, as in ["1s", "2s", "2p"]')
        for label in labels:
            if labels.count(label) > 1:
                raise InputError(f"names an orbital of the shell {label.n}{LETTERS[label.l]} twice")
        shells = super().__new__(cls, len(labels))
        shells.names, shells.labels = tuple(names), tuple(labels)
        return shells

    def __getnewargs__(self) -> tuple[tuple[str, ...]]:  # type: ignore[override]
        return (self.names,)


def first_shells(orbitals: int, filled: int, lmax: int, mmax: int) -> Shells:
    """So many orbitals of an atom: whole shells by Madelung's rule until `filled` are there, then by n.

    Of a shell that does not fit, pairs of m and -m are taken, since a pair of electrons needs both.
    """
    shells = [_labels(name) for name in islice(shell_names(lmax), orbitals + len(LETTERS))]
    ordered, names = sorted(shells, key=lambda shell: (shell[0].n + shell[0].l, shell[0].n)), list[str]()
    while len(names) < orbitals:
        shell = (ordered if len(names) < filled else shells)[0]
        shells.remove(shell)
        ordered.remove(shell)
        room, shell = orbitals - len(names), shell[: 2 * mmax + 1]
        taken = shell if room >= len(shell) else shell[1 - room % 2 :][:room]
        names += [f"{n}{LETTERS[l]}{m:+}" for n, l, m in taken]
    found = Shells(names)
    found.implied = True
    return found


def highest_m(orbitals: int) -> int:
    """The largest |m| that so many orbitals need: that of their shells, or of those up to n = 2, 3, ..."""
    if isinstance(orbitals, Shells):
        return max(abs(label.m) for label in orbitals.labels)
    return next(n - 1 for n in count(1) if orbitals <= n * (n + 1) * (2 * n + 1) // 6)
