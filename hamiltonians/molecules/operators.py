"""Functions of the position as matrices in a Gaussian basis. Those of polynomials are exact."""

from collections import defaultdict
from functools import partial, reduce

import numpy as np

from hamiltonians.drives.signals import Signal
from hamiltonians.errors import InputError, blame
from hamiltonians.formulas.expression import Constant, Node, Variable, evaluate
from hamiltonians.formulas.separation import separate
from hamiltonians.functions import Function, as_tree, checked, warnings_of
from hamiltonians.molecules.gaussians import HIGHEST_MOMENT
from hamiltonians.molecules.molecule import Molecule

AXES = ("x", "y", "z")
_Polynomial = dict[tuple[int, ...], complex]  # the coefficient of each product of axes


def _product(left: _Polynomial, right: _Polynomial) -> _Polynomial:
    product: _Polynomial = defaultdict(float)
    for axes, a in left.items():
        for more, b in right.items():
            product[tuple(sorted(axes + more))] += a * b
    return product


def _polynomial(node: Node) -> _Polynomial | None:
    """None if the tree is not plainly a polynomial whose integrals are known."""
    if isinstance(node, Constant):
        return {(): node.value}
    if isinstance(node, Variable):
        return {(AXES.index(node.name),): 1.0}
    parts = [part for part in map(_polynomial, node.arguments) if part is not None]
    if node.operation.opaque or len(parts) < len(node.arguments):
        return None
    name, left, right = node.operation.name, parts[0], parts[-1]
    number = right[()] if set(right) == {()} else None
    if name in ("+", "-"):
        sign = 1 if name == "+" else -1
        found = {axes: left.get(axes, 0.0) + sign * right.get(axes, 0.0) for axes in left | right}
    elif name in ("*", "negative"):
        found = _product(left, right if name == "*" else {(): -1.0})
    elif name == "/" and number:
        found = _product(left, {(): 1 / number})
    elif name == "^" and number and number in range(HIGHEST_MOMENT + 1):
        found = reduce(_product, [left] * int(number.real))
    else:
        return None
    return found if max(map(len, found)) <= HIGHEST_MOMENT else None


def _sampled(tree: Node, allow_complex: bool, points: np.ndarray) -> np.ndarray:
    where = dict(zip(AXES, points.T, strict=True))
    try:
        return checked(evaluate(tree, where), where, allow_complex)
    except TypeError as error:
        raise InputError("a complex number stands where a real one is needed") from error


def _tree(function: Function, variables: tuple[str, ...]) -> Node:
    if isinstance(function, np.ndarray | list | tuple) and np.ndim(function):
        raise InputError("an array needs a grid; give a formula or a callable of x, y and z")
    return as_tree(function, variables, (AXES,))


def _matrix(molecule: Molecule, tree: Node, allow_complex: bool) -> np.ndarray:
    if isinstance(tree, Constant):
        return checked(tree.value, {}, allow_complex) * np.eye(molecule.size)
    gaussians, terms = molecule._gaussians(), _polynomial(tree)
    if terms is None:
        return gaussians.integrated(partial(_sampled, tree, allow_complex), matrix=True)
    return np.sum([checked(c, {}, allow_complex) * gaussians.moment(axes) for axes, c in terms.items()], 0)


def projection(molecule: Molecule, function: Function, key: str) -> np.ndarray:
    """The coefficients of the part of a function that the basis holds. A list of numbers is these."""
    with blame(key):
        if isinstance(function, np.ndarray | list | tuple) and np.shape(function) == (molecule.size,):
            return checked(np.asarray(function) * 1.0, {}, allow_complex=True)
        return molecule._gaussians().integrated(partial(_sampled, _tree(function, AXES), True), matrix=False)


class DrivenMatrix:
    """The symmetric matrix of static(x) + sum_k c_k(t) f_k(x). Errors name `key`."""

    def __init__(self, molecule: Molecule, function: Function, key: str, allow_complex: bool = False) -> None:
        with blame(key):
            tree = _tree(function, (*AXES, "t"))
            parts = separate(tree)
            if parts.mixed is not None:
                raise InputError(
                    "in a molecule, write it as a formula that is a sum of terms f(t)*g(x, y, z)"
                )
            self._static = _matrix(molecule, parts.static or Constant(0.0), allow_complex)
            self._driven = [(Signal(c, key), _matrix(molecule, f, allow_complex)) for c, f in parts.driven]
        self.watched = [coefficient for coefficient, _ in self._driven]
        self.warnings = warnings_of(tree, key)

    def __call__(self, t: float) -> np.ndarray:
        return sum((coefficient(t) * matrix for coefficient, matrix in self._driven), self._static)


def exponential(matrix: np.ndarray, factor: complex) -> np.ndarray:
    """exp(factor matrix), of a real symmetric matrix."""
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.exp(factor * values)) @ vectors.T
