"""The options of a task. Each is declared once: its default, its check, and how a job file gives it."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import MISSING, dataclass, field, fields
from numbers import Integral, Real
from typing import Any

from hamiltonians.errors import InputError, native

SMALLEST_TOLERANCE = 1e-13


class DefaultTolerance(float):
    """A tolerance that the user did not ask for, and that may therefore give way to rounding."""


def option(
    written: str | tuple[str, ...],
    default: Any = MISSING,
    check: Callable[..., None] | None = None,
    *bounds: Any,
) -> Any:
    """A field of `Options`, whose name is also its key in a job file.

    Args:
        written: the kind of value in a job file, a key of `jobs.tasks.READERS`; or the words to choose from.
        check: `check(value, key, *bounds)` raises InputError. A default of None is not checked.
    """
    return field(default=default, metadata={"written": written, "check": check, "bounds": bounds})


def choice(*words: str) -> Any:
    """An option that is one of these words, by default the first."""
    return option(words, words[0], require_choice, words)


@dataclass(frozen=True, eq=False)
class Options:
    """Checks its fields. Takes what a job file takes (any letter case, 2.0 for 2), and NumPy's numbers."""

    def __post_init__(self) -> None:
        for item in fields(self):
            value, written = getattr(self, item.name), item.metadata["written"]
            if isinstance(value, str) and written not in ("function", "species"):
                value = value.strip().lower()
            elif written not in ("function", "list"):
                value = as_whole(value) if written == "whole" else native(value)
            object.__setattr__(self, item.name, value)
            if item.metadata["check"] and not (value is None and item.default is None):
                item.metadata["check"](value, item.name, *item.metadata["bounds"])

    def changed(self) -> list[str]:
        """The names of the options that differ from their defaults."""
        optional = (item for item in fields(self) if item.default is not MISSING)
        return [item.name for item in optional if getattr(self, item.name) != item.default]


def as_whole(value: Any) -> Any:
    """A whole number that was computed as a float, as an int; anything else as it is."""
    value = native(value)
    return int(value) if isinstance(value, float) and value.is_integer() else value


def require_whole(value: object, key: str, least: int, most: float = math.inf) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or not least <= int(value) <= most:
        bounds = f"of at least {least}" if most == math.inf else f"from {least} to {most}"
        raise InputError(f"expected a whole number {bounds}, got {value!r}", key)


def require_positive(value: object, key: str) -> None:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < math.inf:
        raise InputError(f"expected a positive, finite number, got {value!r}", key)


def require_choice(value: object, key: str, choices: Sequence[str]) -> None:
    if value not in choices:
        raise InputError(f"expected one of {', '.join(map(repr, choices))}, got {value!r}", key)


def require_switch(value: object, key: str) -> None:
    if not isinstance(value, bool):
        raise InputError(f"expected true or false, got {value!r}", key)


def require_tolerance(value: float, key: str) -> None:
    require_positive(value, key)
    if not SMALLEST_TOLERANCE <= value < 1:
        raise InputError(f"expected at least {SMALLEST_TOLERANCE:g} and less than 1, got {value!r}", key)
