"""Formulas given as text."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hamiltonians.errors import InputError, real_number
from hamiltonians.formulas.expression import Node, evaluate
from hamiltonians.formulas.parser import parse
from hamiltonians.formulas.vocabulary import OPERATORS, VARIABLES


@dataclass(frozen=True, init=False)
class Formula:
    """A function written as text, such as ``Formula("w^2*x^2/2", {"w": 2})``.

    Args:
        text: the formula. It is parsed against a list of what is allowed, and never executed.
        parameters: named numbers that it may use.
        variables: the variables that it may use; by default x, y, z, t, r, x1, y1, z1, x2, y2, z2, and
            the operators of spin and momentum.

    Attributes:
        variables: those that it does use.
    """

    text: str
    parameters: dict[str, float] = field(hash=False)
    variables: frozenset[str] = field(repr=False)
    _tree: Node = field(repr=False, compare=False)

    def __init__(
        self, text: str, parameters: Mapping[str, float] | None = None, variables: Iterable[str] | None = None
    ) -> None:
        if not isinstance(text, str):
            raise InputError(f"expected the text of a formula, got {type(text).__name__}")
        values = {name: real_number(value, name) for name, value in (parameters or {}).items()}
        allowed = (
            [name for name in VARIABLES + OPERATORS if name not in values]
            if variables is None
            else list(variables)
        )
        try:
            tree = parse(text, values, allowed)
        except TypeError as error:
            raise InputError(
                f"a complex number stands where a real one is needed in {text[:60]!r}"
            ) from error
        vars(self).update(text=text, parameters=values, variables=tree.variables, _tree=tree)

    def __call__(self, *only: Any, **values: Any) -> Any:
        """The value, for variables given by name. A formula of one variable also takes it by position."""
        if len(only) == 1 and len(self.variables) <= 1:
            values.update(dict.fromkeys(self.variables, only[0]))
        elif only or not self.variables <= set(values):
            raise InputError(f"give the variables by name: {', '.join(sorted(self.variables))}")
        arrays = {name: np.asarray(value) * np.ones((), float) for name, value in values.items()}
        shape = np.broadcast_shapes(*map(np.shape, (*only, *arrays.values())))
        return evaluate(self._tree, arrays) + np.zeros(shape)

    def __reduce__(self) -> tuple:
        named = [name for name in VARIABLES + OPERATORS if name not in self.parameters]
        return Formula, (self.text, self.parameters, [*self.variables, *named])


def number(text: str, parameters: Mapping[str, float] | None = None) -> float:
    """The value of a formula of parameters alone, which must be real and finite."""
    value = Formula(text, parameters, variables=())()
    if not np.isfinite(value):
        raise InputError(f"{text[:60]!r} is not finite: it gives {value}")
    if value.imag:
        raise InputError(f"{text[:60]!r} is complex: expected a real number")
    return float(value.real)
