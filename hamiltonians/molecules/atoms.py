"""The nuclei of a molecule, as users write them."""

import math
import re
import reprlib
from collections.abc import Callable
from itertools import combinations
from typing import Any

from hamiltonians.errors import InputError, blame, native, real_number, suggestion
from hamiltonians.formulas.formula import number
from hamiltonians.text import plain_signs

Atom = tuple[str, tuple[float, ...]]

BOHR_PER_UNIT = {"bohr": 1.0, "angstrom": 1 / 0.52917721092}  # PySCF's value, so that energies agree with it
_NEAREST = 1e-5  # bohr; nuclei that are closer are a line that was written twice


def split_atoms(text: str, value: Callable[[str], float] = number) -> list[Atom]:
    """The atoms of "O 0 0 0; H 0 1.43 1.11". `value` reads a coordinate, which may be a formula."""
    atoms = []
    for line in filter(None, map(str.strip, re.split(r"[;\n]", plain_signs(text)))):
        symbol, *coordinates = re.split(r"[\s,]+(?![^()]*\))", line)
        if len(coordinates) != 3:
            raise InputError(
                f"expected an element and x y z, got {line[:60]!r}; separate atoms with ; or a new line,"
                " and put a formula that has spaces in brackets"
            )
        atoms.append((symbol, tuple(map(value, coordinates))))
    return atoms


def checked_atoms(given: Any, unit: object) -> tuple[Atom, ...]:
    """Atoms from a text or from pairs (element, (x, y, z)), in bohr."""
    scale = BOHR_PER_UNIT.get(str(unit).strip().lower())
    if scale is None:
        raise InputError(f"unknown unit {unit!r}; {suggestion(str(unit), BOHR_PER_UNIT)}", "unit")
    with blame("atoms"):
        entries = split_atoms(given) if isinstance(given, str) else given
        if not isinstance(entries, list | tuple) or not entries:
            raise InputError(f'expected atoms, as in "H 0 0 0; H 0 0 1.4", got {reprlib.repr(given)}')
        atoms = tuple(_atom(entry, scale) for entry in entries)
        for (m, (_, here)), (n, (_, there)) in combinations(enumerate(atoms, 1), 2):
            if math.dist(here, there) < _NEAREST:
                raise InputError(f"atoms {m} and {n} are in the same place")
    return atoms


def _atom(entry: Any, scale: float) -> Atom:
    match [native(part) for part in entry] if isinstance(entry, list | tuple) else None:
        case [str(symbol), [x, y, z]] | [str(symbol), x, y, z]:
            if label := re.fullmatch(r"([A-Za-z]{1,2})\d*", symbol.strip()):  # H1 and H2 are both H
                return label[1].capitalize(), tuple(scale * real_number(c, "") for c in (x, y, z))
            raise InputError(f"expected the symbol of an element, got {symbol[:20]!r}")
    raise InputError(f"expected an element and (x, y, z), got {reprlib.repr(entry)}")
