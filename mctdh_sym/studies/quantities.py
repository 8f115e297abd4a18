"""A run's summary as numbers with flat names, such as ``ground.occupations.atoms.0``."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

Key = tuple[str | int, ...]


def leaves(value: Any, key: Key = ()) -> Iterator[tuple[Key, Any]]:
    """Each value within nested tables and lists, with the way to it."""
    if isinstance(value, Mapping | list):
        for name, entry in value.items() if isinstance(value, Mapping) else enumerate(value):
            yield from leaves(entry, (*key, name))
    else:
        yield key, value


def flat_name(key: Key) -> str:
    return ".".join(map(str, key))
