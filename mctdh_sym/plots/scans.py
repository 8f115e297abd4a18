"""Plots of a parameter scan, from its summary.csv."""

from __future__ import annotations

import csv
import os
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from hamiltonians.errors import InputError, suggestion
from mctdh_sym.export import original_text
from mctdh_sym.plots.style import SEQUENTIAL, colour_bar, finish, joined, plain, prepared

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Folder = str | os.PathLike[str]
_FEWEST_FOR_A_MAP = 5  # values of each parameter; fewer read better as curves


@dataclass(frozen=True)
class _Scan:
    parameters: dict[str, np.ndarray]
    quantity: str
    values: np.ndarray  # NaN where a point has none
    doubtful: np.ndarray  # has a value, but did not converge


def scan(
    folders: Folder | Sequence[Folder],
    ax: Axes | None = None,
    *,
    quantity: str | None = None,
    against: str | None = None,
) -> Axes:
    """A column of a scan's summary, as curves or, for two parameters of five values or more, as a map.

    Points that did not converge are crossed out, and those without a value are left blank.
    """
    paths = [Path(folders)] if isinstance(folders, str | os.PathLike) else list(map(Path, folders))
    if not paths:
        raise InputError("expected at least one folder", "folders")
    ax = prepared(ax)
    for path in paths:
        table = _read(path, quantity)
        quantity = table.quantity
        counts = {name: len(set(values)) for name, values in table.parameters.items()}
        varied = [name for name, count in counts.items() if count > 1]
        if (
            not against
            and len(paths) == 1
            and len(varied) == 2
            and min(counts[name] for name in varied) >= _FEWEST_FOR_A_MAP
        ):
            return _map(ax, table, *varied)
        against = against or max(counts, key=counts.__getitem__)
        if against not in counts:
            raise InputError(f"{path} does not vary {against!r}; {suggestion(against, counts)}", "against")
        _curves(
            ax, table, against, [name for name in varied if name != against], str(path) * (len(paths) > 1)
        )
    return finish(ax, plain(against), plain(quantity))


def _curves(ax: Axes, table: _Scan, against: str, others: list[str], label: str) -> None:
    x = table.parameters[against]
    curves: dict[tuple[float, ...], list[int]] = {}
    for row in np.argsort(x, kind="stable"):
        curves.setdefault(tuple(table.parameters[name][row] for name in others), []).append(row)
    for fixed, rows in curves.items():
        settings = (f"{name} = {value:.6g}" for name, value in zip(others, fixed, strict=True))
        ax.plot(x[rows], table.values[rows], marker="o", markersize=4, label=joined(label, *settings))
    if np.array_equal(x, np.round(x)):
        ax.locator_params(axis="x", integer=True)
    _cross_out(ax, x[table.doubtful], table.values[table.doubtful])


def _map(ax: Axes, table: _Scan, across: str, up: str) -> Axes:
    (x, columns), (y, rows) = (
        np.unique(table.parameters[name], return_inverse=True) for name in (across, up)
    )
    values = np.full((len(y), len(x)), np.nan)
    values[rows, columns] = table.values
    colour_bar(ax, ax.pcolormesh(x, y, values, shading="nearest", cmap=SEQUENTIAL), plain(table.quantity))
    _cross_out(ax, x[columns[table.doubtful]], y[rows[table.doubtful]])
    return finish(ax, plain(across), plain(up))


def _cross_out(ax: Axes, x: np.ndarray, y: np.ndarray) -> None:
    if len(x):
        ax.scatter(x, y, 90, marker="X", color="black", edgecolors="white", zorder=3, label="not converged")


def _read(folder: Path, quantity: str | None) -> _Scan:
    path = folder / "summary.csv"
    try:
        with path.open(encoding="utf-8-sig", newline="") as stream:
            header, *rows = (row for row in csv.reader(stream) if row)
        names = list(map(original_text, header))
        columns = dict(zip(names, zip(*rows, strict=True), strict=True))
        parameters = {name: np.array(columns[name], float) for name in names[: names.index("status")]}
        numbers = {name: _numbers(columns[name]) for name in names[len(parameters) + 1 :] if "." in name}
    except OSError as error:
        raise InputError(
            f"cannot be read ({error.strerror}); expected the folder of a scan", str(path)
        ) from error
    except (ValueError, csv.Error) as error:
        raise InputError("is not the summary of a scan", str(path)) from error
    if not numbers or not parameters:
        raise InputError("holds no finished point of a scan", str(path))
    if quantity is None:
        energies = [name for name in numbers if name.endswith(".energy") and ".observables." not in name]
        quantity = (energies or list(numbers))[-1]
    if quantity not in numbers:
        raise InputError(f"{path} has no column {quantity!r}; {suggestion(quantity, numbers)}", "quantity")
    values = numbers[quantity]
    if missing := int(np.isnan(values).sum()):
        warnings.warn(f"{path}: {missing} of {len(values)} points have no {quantity}", stacklevel=3)
    return _Scan(parameters, quantity, values, (np.array(columns["status"]) != "done") & ~np.isnan(values))


def _numbers(cells: Sequence[str]) -> np.ndarray:
    words = {"": "nan", "true": "1", "false": "0"}
    return np.array([words.get(cell, cell) for cell in cells], float)
