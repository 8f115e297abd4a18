"""The points of a scan: each parameter's values, and their product."""

from __future__ import annotations

import hashlib
import itertools
import math
import re
from collections.abc import Iterable, Mapping
from fractions import Fraction
from typing import Any

from hamiltonians.errors import InputError, blame
from mctdh_sym.jobs.parameters import Parameters

MOST_POINTS = 100_000
_LONGEST_FILE_NAME = 120  # bytes

Point = dict[str, float]


def product(vary: Mapping[str, Any]) -> list[Point]:
    """Every combination of the values; the last parameter changes fastest."""
    if not isinstance(vary, Mapping) or not vary:
        raise InputError('expected parameters with their values, such as {"g": [0, 0.5, 1]}', "vary")
    axes = {}
    for name, values in vary.items():
        with blame(f"--vary {name}"):
            axes[name] = _values(values)
    if (count := math.prod(map(len, axes.values()))) > MOST_POINTS:
        raise InputError(f"these are {count} points; the limit is {MOST_POINTS}", "--vary")
    return [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]


def describe(point: Point) -> str:
    return ", ".join(f"{name} = {value}" for name, value in point.items())


def file_name(point: Point) -> str:
    """It depends on the values alone, so a scan over more of them finds the points that it has."""
    stem = ",".join(f"{name}={point[name]}" for name in sorted(point))
    if len(stem.encode()) > _LONGEST_FILE_NAME:
        stem = hashlib.sha256(stem.encode()).hexdigest()[:32]
    return f"{stem}.h5"


def _values(given: Any) -> list[float]:
    if isinstance(given, str):
        given = _evenly_spaced(given) if ":" in given else re.split(r",(?![^(]*\))", given.strip("[] "))
    if not isinstance(given, Iterable) or isinstance(given, Mapping | bytes):
        raise InputError(f"expected a list of numbers, or a range as text, got {given!r}")
    numbers = [Parameters().number(value) for value in itertools.islice(given, MOST_POINTS + 1)]
    if not numbers:
        raise InputError("has no values")
    if len(set(numbers)) < len(numbers):
        raise InputError("has a value twice; in a list, commas separate values and decimals take a point")
    return [int(value) if value.is_integer() and abs(value) < 1e15 else value for value in numbers]


def _evenly_spaced(text: str) -> list[float]:
    parts = text.split(":")
    if len(parts) != 3:
        raise InputError(f"expected FIRST:LAST:COUNT, such as 0:1:11, or a list such as 1,2,5; got {text!r}")
    # Decimal fractions, so that 0:1:11 has 0.3 itself and shares its points with 0:2:21.
    first, last = (Fraction(repr(Parameters().number(part))) for part in parts[:2])
    count = Parameters().number(parts[2])
    if not (count.is_integer() and (1 if first == last else 2) <= count <= MOST_POINTS):
        raise InputError(
            f"in FIRST:LAST:COUNT the last is the number of values, from 2 to {MOST_POINTS}; got {parts[2]!r}"
        )
    return [float(first + (last - first) * k / max(int(count) - 1, 1)) for k in range(int(count))]
