"""The table of a scan, which summary.csv holds."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from hamiltonians.errors import InputError
from mctdh_sym.export import write_csv
from mctdh_sym.results.result import load
from mctdh_sym.studies.points import Point
from mctdh_sym.studies.quantities import Key, flat_name, leaves

SUMMARY = "summary.csv"
DONE, NOT_CONVERGED, FAILED, MISSING = "done", "not converged", "failed", "missing"
OWN_COLUMNS = ("status", "file", "message")

# Times are left to the result files, so that a table does not depend on where its points ran.
_LEFT_OUT = ("seconds", "converged", "broke_down")
_ROWS_SHOWN = 40


@dataclass(frozen=True)
class Entry:
    """What is known of one point."""

    status: str
    message: str = ""
    file: str | None = None
    quantities: Mapping[Key, Any] = field(default_factory=dict)


def read_entry(path: Path) -> Entry:
    """The entry of a result file, which may be absent or unfinished."""
    if not path.exists():
        return Entry(MISSING)
    try:
        result = load(path)
        if not result.finished:
            return Entry(MISSING, "begun; the scan goes on from its checkpoint", path.name)
        stages = result.summary()["stages"]
    except InputError as error:
        return Entry(FAILED, f"{error.reason}; remove the file to run the point again", path.name)
    quantities = {key: value for key, value in leaves(stages) if key[1] not in _LEFT_OUT}
    return Entry(
        DONE if result.converged else NOT_CONVERGED, "; ".join(result.warnings), path.name, quantities
    )


@dataclass(frozen=True)
class Scan:
    """The outcome of a scan: ``scan["ground.energy"]`` is a column, and printing it gives a table.

    Attributes:
        folder: where the results and summary.csv are.
        table: the columns of summary.csv by name, with None for an empty cell.
    """

    folder: Path
    table: dict[str, list[Any]]

    @classmethod
    def of(cls, folder: Path, points: Sequence[Point], entries: Sequence[Entry]) -> Scan:
        keys = dict.fromkeys(key for entry in entries for key in entry.quantities)
        # Where orbital numbers differ, a later point brings further occupations; they join the earlier ones.
        first_seen: dict[Key, int] = {}
        for key in keys:
            for end in range(1, len(key) + 1):
                first_seen.setdefault(key[:end], len(first_seen))
        ordered = sorted(keys, key=lambda key: [first_seen[key[: end + 1]] for end in range(len(key))])
        table: dict[str, list[Any]] = {name: [point[name] for point in points] for name in points[0]}
        table["status"] = [entry.status for entry in entries]
        table |= {flat_name(key): [entry.quantities.get(key) for entry in entries] for key in ordered}
        table["file"] = [entry.file for entry in entries]
        table["message"] = [entry.message or None for entry in entries]
        return cls(folder, table)

    @property
    def converged(self) -> bool:
        """Whether every point is done."""
        return all(status == DONE for status in self.table["status"])

    def __getitem__(self, name: str) -> list[Any]:
        if name not in self.table:
            raise KeyError(f"there is no column {name!r}; the scan has: {', '.join(self.table)}")
        return self.table[name]

    def __repr__(self) -> str:
        names = list(self.table)
        shown = names[: names.index("status") + 1] + [name for name in names if name.endswith(".energy")]
        rows = [shown, *zip(*(map(_cell, self.table[name][:_ROWS_SHOWN]) for name in shown), strict=True)]
        statuses = self.table["status"]
        counts = ", ".join(f"{count} {status}" for status, count in Counter(statuses).items())
        more = ["..."] * (len(statuses) > _ROWS_SHOWN)
        return "\n".join([*aligned(rows), *more, f"{counts}; the whole table is {self.folder / SUMMARY}"])


def write_summary(scan: Scan) -> None:
    write_csv(scan.folder / SUMMARY, list(scan.table), zip(*scan.table.values(), strict=True))


def aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    """Rows of cells as lines of text."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def _cell(value: Any) -> str:
    return "" if value is None else f"{value:.12g}" if isinstance(value, float) else str(value)
