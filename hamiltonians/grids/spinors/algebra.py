"""A formula with operators in it, multiplied out in the order written."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, reduce

import numpy as np

from hamiltonians.errors import InputError
from hamiltonians.formulas.expression import ONE, Call, Constant, Node, Variable, call
from hamiltonians.formulas.vocabulary import OPERATORS

_MOST_WORDS = 4096  # enough for (S1.S2)^6, the highest power that spin 3 needs
_HIGHEST_POWER = 16


@dataclass(frozen=True)
class Word:
    """A number, times spin operators, times functions and momenta. The two lists commute with each other."""

    number: complex = 1.0
    spins: tuple[str, ...] = ()
    spatial: tuple[Node | str, ...] = ()

    def __mul__(self, other: "Word") -> "Word":
        left, right = self.spatial, other.spatial
        match left, right:
            case (*before, Constant() | Variable() | Call() as a), (
                Constant() | Variable() | Call() as b,
                *after,
            ):
                left, right = tuple(before), (call("*", a, b), *after)
        return Word(self.number * other.number, self.spins + other.spins, left + right)


def has_operators(tree: Node) -> bool:
    return not tree.variables.isdisjoint(OPERATORS)


def words(tree: Node) -> list[Word]:
    """The terms of a tree. A part without operators stays whole."""
    if isinstance(tree, Constant) and not np.ndim(tree.value):
        return [Word(tree.value)]
    if not has_operators(tree):
        return [Word(spatial=(tree,))]
    if isinstance(tree, Variable):
        return [Word(spins=(tree.name,)) if tree.name.startswith("S") else Word(spatial=(tree.name,))]
    assert isinstance(tree, Call)
    name, first, last = tree.operation.name, tree.arguments[0], tree.arguments[-1]
    if name == "+":
        return words(first) + words(last)
    if name in ("-", "negative"):
        return (words(first) if name == "-" else []) + _product([Word(-1.0)], words(last))
    if name == "*":
        return _product(words(first), words(last))
    if name == "/" and not has_operators(last):
        return _product(words(first), words(call("/", ONE, last)))
    if name == "^" and isinstance(last, Constant) and last.value in range(_HIGHEST_POWER + 1):
        return reduce(_product, [words(first)] * int(np.real(last.value)), [Word()])
    if name == "where" and not has_operators(first):  # a switch, as in a pulse of Rabi coupling
        on, off = (words(call("where", first, Constant(a), Constant(1 - a))) for a in (1.0, 0.0))
        return _product(on, words(tree.arguments[1])) + _product(off, words(last))
    operator = min(tree.variables.intersection(OPERATORS))
    raise InputError(
        f"'{operator}' is an operator: it may stand in sums, products and whole powers, but not in '{name}'"
    )


def _product(left: Sequence[Word], right: Sequence[Word]) -> list[Word]:
    if len(left) * len(right) > _MOST_WORDS:
        raise InputError(f"has more than {_MOST_WORDS} terms when its operators are multiplied out")
    return [a * b for a in left for b in right]


def components(spin: float) -> int:
    return round(2 * spin) + 1


@cache
def spin_matrices(spin: float) -> dict[str, np.ndarray]:
    """Sx, Sy and Sz between the components m = spin, ..., -spin, with the phases of Condon and Shortley."""
    m = spin - np.arange(components(spin))
    raising = np.diag(np.sqrt(spin * (spin + 1) - m[1:] * (m[1:] + 1)), 1)
    return {"Sx": (raising + raising.T) / 2 + 0j, "Sy": (raising - raising.T) / 2j, "Sz": np.diag(m) + 0j}


def spin_product(names: Sequence[str], spin: float | None) -> np.ndarray:
    """The matrix of operators such as Sx or Sx1. `spin` is None where they have no meaning."""
    if names and spin is None:
        raise InputError(f"'{names[0]}' needs a species with `spin`, whose orbitals have components")
    matrices = spin_matrices(spin or 0.0)
    return reduce(
        np.dot, (matrices[name[:2]] for name in names), np.eye(components(spin or 0.0), dtype=complex)
    )
