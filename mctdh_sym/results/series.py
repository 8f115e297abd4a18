"""The time series of a stage, as a chain of blocks that may lie in memory or in a file."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from hamiltonians.units import Units

# The most that is held at once while samples are recorded or copied.
_BLOCK_BYTES = 1 << 20

TIME = "time"


def label(path: tuple[str, ...]) -> str:
    """The name of a series, such as ``occupations.atoms``. Only its first dot separates."""
    return ".".join(path)


def path_of(name: str) -> tuple[str, ...]:
    """The inverse of `label`."""
    return tuple(name.split(".", 1))


def row_type(values: Mapping[tuple[str, ...], Any]) -> np.dtype:
    """The structured type of one sample: the time, then the values under their labels."""

    def kind(path: tuple[str, ...], value: Any) -> type:
        # The first sample's own type would mislead: a real 1 or an integer 0 is a common start.
        if path[0] == "autocorrelation" or np.iscomplexobj(value):
            return np.complex128
        return np.int64 if path[0] == "orbitals" else np.float64

    columns = [(label(path), kind(path, value), np.shape(value)) for path, value in values.items()]
    return np.dtype([(TIME, np.float64), *columns])


def rows_per_block(row: np.dtype) -> int:
    """How many samples are held at once."""
    return max(1, _BLOCK_BYTES // row.itemsize)


@dataclass(frozen=True)
class Block:
    """Consecutive samples. ``read(label)`` gives one column, whose first `count` entries are the block's."""

    count: int
    read: Callable[[str], np.ndarray]


@dataclass
class Series:
    """All samples of a stage; `row` is their structured type."""

    row: np.dtype = field(default_factory=lambda: row_type({}))
    blocks: list[Block] = field(default_factory=list)

    def __len__(self) -> int:
        return sum(block.count for block in self.blocks)

    @property
    def labels(self) -> tuple[str, ...]:
        """The columns, the time first."""
        return self.row.names or ()

    def append(self, row: np.dtype, block: Block) -> None:
        """Add samples at the end."""
        self.row = row
        self.blocks.append(block)

    def cut(self, count: int) -> None:
        """Keep the first `count` samples."""
        kept = []
        for block in self.blocks:
            if count > 0:
                kept.append(replace(block, count=min(count, block.count)))
            count -= block.count
        self.blocks = kept

    def column(self, name: str) -> np.ndarray:
        """One series as a new array, with time first."""
        column = np.empty(len(self), self.row[name])
        start = 0
        for block in self.blocks:
            column[start : start + block.count] = block.read(name)[: block.count]
            start += block.count
        return column

    def last(self) -> dict[str, Any]:
        """The latest sample, by label; empty if there is none."""
        return {name: block.read(name)[block.count - 1] for block in self.blocks[-1:] for name in self.labels}

    def chunks(self) -> Iterator[np.ndarray]:
        """The samples as structured arrays of `rows_per_block` each, and a last one with the rest."""
        size = rows_per_block(self.row)
        waiting: list[np.ndarray] = []
        count = 0
        for block in self.blocks:
            rows = np.empty(block.count, self.row)
            for name in self.labels:
                rows[name] = block.read(name)[: block.count]
            waiting.append(rows)
            count += block.count
            while count >= size:
                rows = np.concatenate(waiting)
                yield rows[:size]
                waiting, count = [rows[size:]], count - size
        if count:
            yield np.concatenate(waiting)


# Powers of length, time and mass. What measures an error is an energy over hbar.
_DIMENSIONS = {
    TIME: (0, 1, 0),
    "energy": (2, -2, 1),
    "velocity": (1, -1, 0),
    "acceleration": (1, -2, 0),
    **dict.fromkeys(("x", "y", "z", "dipole"), (1, 0, 0)),
    **dict.fromkeys(("gradient", "residual", "frequencies", "growth rates"), (0, -1, 0)),
}


def unit_of(quantity: str, units: Units | None) -> str:
    """The name of its unit; empty if it has none, or none that is known."""
    return units.of(*_DIMENSIONS[quantity]) if units and quantity in _DIMENSIONS else ""
