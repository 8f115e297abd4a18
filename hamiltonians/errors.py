"""The error that bad input raises, and the checks that several objects share."""

import difflib
import numbers
import reprlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any, cast

import numpy as np


class InputError(ValueError):
    """Input that cannot be used.

    Attributes:
        reason: what is wrong, and what was expected.
        key: the argument or job key at fault, such as ``species.atoms.orbitals``; may be empty.
    """

    def __init__(self, reason: str, key: str = "") -> None:
        super().__init__(reason, key)
        self.reason = reason
        self.key = key

    def __str__(self) -> str:
        return f"{self.key}: {self.reason}" if self.key else self.reason


@contextmanager
def blame(key: str) -> Iterator[None]:
    """Give `key` to an InputError that is raised without one."""
    try:
        yield
    except InputError as error:
        if error.key or not key:
            raise
        raise InputError(error.reason, key) from error.__cause__


def suggestion(name: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown name: the nearest spelling, or else the choices."""
    choices = sorted(known)
    folded = {choice.lower(): choice for choice in choices}
    nearest = difflib.get_close_matches(name.lower(), folded, n=1)
    if nearest:
        return f"did you mean '{folded[nearest[0]]}'?"
    return "known: " + ", ".join(choices)


def native(value: Any) -> Any:
    """A NumPy number as Python's, and an array as a list of such; anything else as it is."""
    if not isinstance(value, np.generic | np.ndarray):
        return value
    return (value.astype(float) if value.dtype.kind == "f" else value).tolist()


def real_number(value: object, key: str) -> float:
    """`value` as a finite float."""
    value = native(value)
    if (
        isinstance(value, bool)
        or not isinstance(value, numbers.Real)
        or not -1e308 < cast(float, value) < 1e308
    ):
        raise InputError(f"expected a finite real number, got {reprlib.repr(value)}", key)
    return float(value)


def whole_number(value: object, key: str, least: int) -> int:
    """`value` as an int of at least `least`."""
    number = real_number(value, key)
    if number != int(number) or number < least:
        raise InputError(f"expected a whole number of at least {least}, got {value}", key)
    return int(number)
