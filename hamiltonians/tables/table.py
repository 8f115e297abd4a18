"""Tabulated potentials, pair functions and pulses."""

import math
import os
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from hamiltonians.errors import InputError, suggestion
from hamiltonians.formulas.expression import Node, Operation, Variable, call
from hamiltonians.tables.reading import MOST_BYTES, read_rows

INTERPOLATIONS = ("cubic", "linear")
_COORDINATES = ("x", "y", "z", "r", "t")
_OVERSHOOT = 0.05  # of the range of the values


@dataclass(frozen=True, eq=False)
class Table:
    """A function given by rows of coordinates and then values, in any order of rows.

    The coordinates are x (and y, z: one row for each point of a rectangular mesh) for a potential, r for a
    pair function, and t for a pulse, which may have one column of values for each axis.

    Attributes:
        columns: the numbers, of shape (rows, columns).
        name: for messages.
        header: the columns' names. If they name the coordinates, they say which column is which.
        interpolation: "cubic" (a spline) or "linear".
    """

    columns: np.ndarray
    name: str = "table"
    header: tuple[str, ...] = ()
    interpolation: str = "cubic"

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

    def _operation(self, names: Sequence[str], mesh: list[np.ndarray], values: np.ndarray) -> Operation:
        rings = self.interpolation == "cubic" and any(_rings(m, values, axis) for axis, m in enumerate(mesh))
        linear = rings or self.interpolation == "linear"
        interpolant = _spline(mesh, values, 1 if linear else 3)

        def function(*coordinates: Any) -> Any:
            for name, knots, at in zip(names, mesh, coordinates, strict=True):
                # Allow for ends that were rounded when the table was saved.
                slack = 1e-5 * min(knots[-1] - knots[0], 1e3 * (knots[1] - knots[0]))
                if np.size(at) and (np.min(at) < knots[0] - slack or np.max(at) > knots[-1] + slack):
                    needed = np.min(at) if np.min(at) < knots[0] - slack else np.max(at)
                    raise InputError(
                        f"{self.name} covers {name} from {knots[0]:.10g} to {knots[-1]:.10g}, but is needed"
                        f" at {name} = {needed:.10g}; extend the table"
                    )
            return interpolant(*coordinates)[()]

        warning = (
            f"a cubic spline through {self.name} would overshoot its values, so it is interpolated linearly;"
            ' give it more rows, or interpolation = "linear" if that is meant'
        )
        knots = mesh[0] if len(mesh) == 1 else None
        return Operation(f"table {self.name}", function, len(names), True, knots, linear, (warning,) * rings)


def _spline(mesh: list[np.ndarray], values: np.ndarray, degree: int) -> Callable[..., np.ndarray]:
    """The tensor-product spline through the values, with not-a-knot ends."""
    from scipy.interpolate import NdBSpline, make_interp_spline

    splines = []
    for axis, points in enumerate(mesh):
        splines.append(make_interp_spline(points, values, min(degree, len(points) - 1), axis=axis))
        values = np.moveaxis(splines[-1].c, 0, axis)
    if len(mesh) == 1:
        return splines[0]
    spline = NdBSpline(tuple(s.t for s in splines), values, tuple(s.k for s in splines))
    return lambda *coordinates: spline(np.stack(np.broadcast_arrays(*coordinates), axis=-1))


def _rings(points: np.ndarray, values: np.ndarray, axis: int) -> bool:
    """Whether a spline along this axis leaves the range of the rows around it, as it does beside a step."""
    lines = np.moveaxis(values, axis, 0).reshape(len(points), -1)
    spline = _spline([points], lines, 3)
    # A smooth extremum between two rows also exceeds them, but then no neighbouring stretch is flat.
    spacings, last = np.diff(points)[:, None], len(points) - 2
    slopes, gap = np.abs(np.diff(lines, axis=0)) / spacings, np.arange(last + 1)
    before, after = np.where(gap == 0, 2, gap - 1), np.where(gap == last, last - 2, gap + 1)
    bulge = np.minimum(slopes[before.clip(0, last)], slopes[after.clip(0, last)]) * spacings / 2
    allowed = (
        np.minimum(bulge, np.ptp(values) / 4) + _OVERSHOOT * np.ptp(values) + 1e-12 * np.abs(values).max()
    )
    for fraction in (0.3, 0.7):
        between = spline(points[:-1] + fraction * np.diff(points))
        excess = np.maximum(
            between - np.maximum(lines[:-1], lines[1:]), np.minimum(lines[:-1], lines[1:]) - between
        )
        if (excess > allowed).any():
            return True
    return False


def parse_table(data: bytes, name: str, interpolation: str = "cubic") -> Table:
    """The table in the bytes of a text file."""
    columns, header = read_rows(data, name)
    return Table(columns, name, header, interpolation)


def read_table(path: str | os.PathLike[str], interpolation: str = "cubic") -> Table:
    """Read a `Table` from a text file, with columns separated by commas, semicolons, tabs or spaces."""
    try:
        with open(path, "rb") as file:
            data = file.read(MOST_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read {os.fspath(path)}: {error.strerror}") from error
    return parse_table(data, Path(path).name, interpolation)
