"""Tabulated potentials, pair functions and pulses."""

import math
import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from hamiltonians.errors import InputError, suggestion
from hamiltonians.formulas.expression import Node, Operation, Variable, call
from hamiltonians.tables.interpolation import interpolate, on_mesh
from hamiltonians.tables.reading import MOST_BYTES, read_rows

INTERPOLATIONS = ("cubic", "linear")
_COORDINATES = ("x", "y", "z", "r", "t")
_CORNER = 1e-6  # of the largest value: the timeline overlooks less in any case
_LARGE_STEP = 0.05  # of the range of the values; smaller ones may be noise or rounding
_STEEPER = 10  # than both gaps beside it, which no smooth function with a few rows to its width is


@dataclass(frozen=True, eq=False)
class Table:
    """A function given by rows of coordinates and then values, in any order of rows.

    The coordinates are x (and y, z: one row for each point of a rectangular mesh) for a potential, r for a
    pair function, and t for a pulse, which may have one column of values for each axis. With one
    coordinate and the rows in order, two rows at one place are a step.

    Attributes:
        columns: the numbers, of shape (rows, columns).
        name: for messages.
        header: the columns' names. If they name the coordinates, they say which column is which.
        interpolation: "cubic" (a spline, held back where it would swing) or "linear".
    """

    columns: np.ndarray
    name: str = "table"
    header: tuple[str, ...] = ()
    interpolation: str = "cubic"
    _warnings: tuple[str, ...] = field(default=(), init=False, repr=False)  # about its file

    def __post_init__(self) -> None:
        try:
            columns = np.asarray(self.columns).astype(float, casting="same_kind")
        except (TypeError, ValueError) as error:
            raise InputError(f"{self.name}: expected rows of real numbers, all of one length") from error
        if columns.ndim != 2 or min(columns.shape) < 2:
            raise InputError(
                f"{self.name}: expected at least 2 rows and 2 columns, got shape {columns.shape}"
            )
        if not np.isfinite(columns).all():
            raise InputError(
                f"{self.name}: row {np.isfinite(columns).all(axis=1).argmin() + 1} is not finite"
            )
        interpolation = str(self.interpolation).lower()
        if interpolation not in INTERPOLATIONS:
            raise InputError(
                f"unknown '{self.interpolation}'; {suggestion(interpolation, INTERPOLATIONS)}",
                "interpolation",
            )
        columns.flags.writeable = False
        vars(self).update(columns=columns, header=tuple(self.header), interpolation=interpolation)

    def _trees(self, names: Sequence[str], count: int) -> list[Node]:
        """`count` functions of the variables `names`."""
        columns = self._arranged(names, count)
        steps = np.sign(np.diff(columns[:, 0]))
        if len(names) == 1 and len(steps) > 3 and steps[0] and (steps[1:] == -steps[0]).all():
            raise InputError(
                f"{self.name}: the first row ({', '.join(f'{v:g}' for v in self.columns[0])}) is out of the"
                " order of the rest; if it is a title or a header, start it with #"
            )
        mesh, values = self._on_mesh(names, columns)
        return [call(self._operation(names, mesh, column), *map(Variable, names)) for column in values]

    def _arranged(self, names: Sequence[str], count: int) -> np.ndarray:
        """The columns, with the coordinates first and in order."""
        width = self.columns.shape[1]
        if width != len(names) + count:
            raise InputError(
                f"{self.name} has {width} columns, but {len(names) + count} are expected here:"
                f" {', '.join(names)} and {'the value' if count == 1 else f'{count} components'}"
                " (if its commas are decimal commas, separate the columns by semicolons)"
            )
        labels = [re.split(r"[\s(\[/_]", label.strip().lower())[0] for label in self.header]
        labels = ["t" if label == "time" else label for label in labels]
        if len(labels) != width:
            return self.columns
        if all(labels.count(name) == 1 for name in names):
            first = [labels.index(name) for name in names]
            rest = [k for k in range(width) if k not in first]
            if sorted(labels[k][-1:] for k in rest) == list("xyz"[:count]):  # such as Ey, Ex
                rest.sort(key=lambda k: labels[k][-1])
            return self.columns[:, first + rest]
        for label, name in zip(labels, names, strict=False):
            if label in _COORDINATES and label != name and ("t" in (label, name) or len(names) > 1):
                raise InputError(f"{self.name} has a column '{label}' where {name} is expected")
        return self.columns

    def _on_mesh(self, names: Sequence[str], columns: np.ndarray) -> tuple[list[np.ndarray], np.ndarray]:
        if len(names) == 1:
            points, *components = self._ascending(names[0], columns).T
            return [points], np.array(components)
        mesh, indices = zip(
            *(np.unique(c, return_inverse=True) for c in columns.T[: len(names)]), strict=True
        )
        shape, given = tuple(map(len, mesh)), columns.T[len(names) :]
        if min(shape) < 2 or math.prod(shape) > len(columns):
            raise InputError(
                f"{self.name} does not have a row for each point of a mesh: it has {len(columns)} rows for"
                f" {' by '.join(map(str, shape))} different values of {', '.join(names)}"
            )
        values = np.full((len(given), *shape), np.nan)
        values[(slice(None), *indices)] = given
        clashes = (values[(slice(None), *indices)] != given).any(axis=0)
        if clashes.any():
            place = ", ".join(
                f"{n} = {c:.12g}" for n, c in zip(names, columns[clashes.argmax()], strict=False)
            )
            raise InputError(f"{self.name} has two different values at {place}")
        if np.isnan(values).any():
            raise InputError(f"{self.name} does not have a row for each point of its mesh: some are repeated")
        return list(mesh), values

    def _ascending(self, name: str, columns: np.ndarray) -> np.ndarray:
        """The rows of one coordinate, sorted and without repeats. Two at one place stay: they are a step."""
        moves = np.diff(columns[:, 0])
        in_order = (moves >= 0).all() or (moves <= 0).all()
        rows = columns[::-1] if (moves <= 0).all() else columns[columns[:, 0].argsort(kind="stable")]
        rows = rows[np.append(True, (rows[1:] != rows[:-1]).any(axis=1))]
        points = rows[:, 0]
        if points[0] == points[-1]:
            raise InputError(f"{self.name} has all its rows at {name} = {points[0]:.12g}")
        if len(thrice := points[2:][points[2:] == points[:-2]]):
            raise InputError(
                f"{self.name} has three rows at {name} = {thrice[0]:.12g}; a step has two, and if {name} was"
                " rounded, save it with more digits"
            )
        if not in_order and len(twice := points[1:][points[1:] == points[:-1]]):
            raise InputError(
                f"{self.name} has two different values at {name} = {twice[0]:.12g}; for a step, put all rows"
                f" in the order of {name}"
            )
        return rows

    def _operation(self, names: Sequence[str], mesh: list[np.ndarray], values: np.ndarray) -> Operation:
        linear, spans = self.interpolation == "linear", [np.unique(points) for points in mesh]
        knots = corners = None
        if len(mesh) == 1:
            cubics = interpolate(mesh[0], values, linear)
            knots, corners = cubics.knots, cubics.corners(0.0 if linear else _CORNER * np.abs(values).max())

        def function(*coordinates: Any) -> Any:
            for name, points, at in zip(names, spans, coordinates, strict=True):
                self._require_cover(name, points, at)
            if knots is None:
                return on_mesh(mesh, values, linear, coordinates)[()]
            at = np.asarray(coordinates[0], float)
            if len(knots) == len(values):
                return cubics(at)[()]
            # On a step, time takes the value before it, so that H(0) is that before a quench. Space takes
            # the mean, which keeps the wall where it is.
            before = np.where(at <= knots[0], values[0], cubics(at))
            after = np.where(at >= knots[-1], values[-1], cubics(at, "right"))
            return (np.where(at > knots[-1], after, before) if names[0] == "t" else (before + after) / 2)[()]

        warnings = self._warnings + tuple(
            f"{self.name} {doubt}"
            for axis, (name, points) in enumerate(zip(names, mesh, strict=True))
            for doubt in _doubts(name, points, np.moveaxis(values, axis, 0), linear)
        )
        return Operation(f"table {self.name}", function, len(names), True, knots, corners, warnings)

    def _require_cover(self, name: str, points: np.ndarray, at: Any) -> None:
        # Allow for ends that were rounded when the table was saved.
        slack = 1e-5 * min(points[-1] - points[0], 1e3 * (points[1] - points[0]))
        if np.size(at) and (np.min(at) < points[0] - slack or np.max(at) > points[-1] + slack):
            needed = np.min(at) if np.min(at) < points[0] - slack else np.max(at)
            raise InputError(
                f"{self.name} covers {name} from {points[0]:.10g} to {points[-1]:.10g}, but is needed"
                f" at {name} = {needed:.10g}; extend the table"
            )


def _doubts(name: str, points: np.ndarray, values: np.ndarray, linear: bool) -> Iterator[str]:
    """Steps that may not be meant, and steps that fall between two rows."""
    changes, lengths = np.diff(values.reshape(len(points), -1), axis=0), np.diff(points)[:, None]
    own, sides = changes[1:-1], np.array([changes[:-2], changes[2:]])
    like_its_sides = ((sides * own > 0) & (np.abs(own) < 2 * np.abs(sides))).all(axis=0)
    for k in np.flatnonzero((like_its_sides & (lengths[1:-1] == 0)).any(axis=1))[:1]:
        yield (
            f"has two rows at {name} = {points[k + 1]:.10g}, which are taken as a step, though the values run"
            f" on smoothly; if {name} was rounded, save it with more digits"
        )
    slopes = np.abs(changes) / np.where(lengths > 0, lengths, np.inf)
    alone = slopes[1:-1] > _STEEPER * np.maximum(slopes[:-2], slopes[2:])
    alone &= (lengths[:-2] > 0) & (lengths[2:] > 0) & (np.abs(own) > _LARGE_STEP * np.ptp(values))
    for k in () if linear else np.flatnonzero(alone.any(axis=1))[:1]:
        yield (
            f"has a step between {name} = {points[k + 1]:.10g} and {points[k + 2]:.10g}, whose shape its rows"
            f" do not give; add rows{f', write a jump as two rows at one {name}' * (values.ndim == 1)}, or"
            ' set interpolation = "linear" for a straight ramp'
        )


def parse_table(data: bytes, name: str, interpolation: str = "cubic") -> Table:
    """The table in the bytes of a text file."""
    columns, header, warnings = read_rows(data, name)
    table = Table(columns, name, header, interpolation)
    vars(table).update(_warnings=warnings)
    return table


def read_table(path: str | os.PathLike[str], interpolation: str = "cubic") -> Table:
    """Read a `Table` from a text file, with columns separated by commas, semicolons, tabs or spaces.

    Args:
        path: the file.
        interpolation: "cubic" (a spline, held back where it would swing) or "linear".
    """
    try:
        with open(path, "rb") as file:
            data = file.read(MOST_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read {os.fspath(path)}: {error.strerror}") from error
    return parse_table(data, Path(path).name, interpolation)
