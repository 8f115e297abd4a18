"""The summary of a run: as an object for strict JSON, and as a short table."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from hamiltonians.units import Units
from mctdh_sym.results.series import TIME, path_of, unit_of

_FIGURES = (
    "photons",
    "populations",
    "magnetization",
    "energy",
    "norm",
    "remaining",
    "occupations",
    "observables",
    "orbitals",
    "spin_squared",
)
_ERRORS = ("gradient", "residual", "error_bound")
_OCCUPATIONS_SHOWN = 6
_FAINTEST = 1e-9  # of the strongest line; a forbidden one has the square of its residual


def end_values(values: Mapping[str, Any]) -> dict[str, Any]:
    """The part of a sample, keyed by label, that goes into a summary, as plain numbers and lists."""
    wanted = (TIME, *_FIGURES, *_ERRORS)
    return {name: np.asarray(v).tolist() for name, v in values.items() if path_of(name)[0] in wanted}


def plain(value: Any) -> Any:
    """NumPy's numbers and arrays as Python's, also inside tables."""
    if isinstance(value, Mapping):
        return {name: plain(entry) for name, entry in value.items()}
    return np.asarray(value).tolist()


def nested(values: Mapping[str, Any]) -> dict[str, Any]:
    """`end_values` in the shape of the summary, without the time."""
    tree: dict[str, Any] = {"energy": None, "norm": None, "occupations": {}, "observables": {}}
    for name, value in values.items():
        quantity, *owner = path_of(name)
        if owner:
            tree.setdefault(quantity, {})[owner[0]] = value
        elif quantity != TIME:
            tree[quantity] = value
    # The series of an automatic basis are padded to its largest size.
    for species, count in tree.get("orbitals", {}).items():
        tree["occupations"][species] = tree["occupations"][species][: int(count)]
    return tree


def strict(value: Any) -> Any:
    """A copy with None for the numbers that JSON cannot express."""
    if isinstance(value, Mapping):
        return {name: strict(entry) for name, entry in value.items()}
    if isinstance(value, list | tuple):
        return [strict(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def stage_table(title: str, summary: Mapping[str, Any], units: Units | None = None) -> str:
    """A line on how the stage ended, then one for each figure."""
    rows = [(name, f"{text} {unit_of(name, units)}".rstrip()) for name, text in _rows(summary)]
    width = max((len(name) for name, _ in rows), default=0)
    return "\n".join(
        [f"{title}: {_verdict(summary)}", *(f"  {name:<{width}}  {text}" for name, text in rows)]
    )


def _verdict(summary: Mapping[str, Any]) -> str:
    if summary.get("unfinished"):
        return "UNFINISHED; its latest sample follows" if summary["energy"] is not None else "UNFINISHED"
    word = "BROKE DOWN" if summary.get("broke_down") else "done" if summary["converged"] else "NOT CONVERGED"
    return f"{word}, {summary['steps']} steps in {summary['seconds']:.3g} s" if summary["steps"] else word


def _rows(summary: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    if summary["energy"] is None and summary.get("unfinished"):
        return
    if TIME in summary:
        yield TIME, _number(summary[TIME], ".12g")
    yield "energy", _number(summary["energy"], ".12g")
    yield "norm", _number(summary["norm"], ".12g")
    for species, value in summary.get("remaining", {}).items():
        yield f"remaining {species}", _number(value, ".10g")
    for name, value in summary.get("photoelectrons", {}).items():
        yield f"photoelectrons' {name.replace('_', ' ')}", _number(value, ".6g")
    for species, occupations in summary["occupations"].items():
        shown = [_number(occupation, ".6g") for occupation in occupations]
        if len(shown) > _OCCUPATIONS_SHOWN:
            shown[_OCCUPATIONS_SHOWN - 1 :] = ["...", shown[-1], f"({len(shown)} orbitals)"]
        yield f"occupations {species}", "  ".join(shown)
    for quantity in ("populations", "magnetization"):
        for species, values in summary.get(quantity, {}).items():
            yield f"{quantity} {species}", "  ".join(_number(value, "z.6f") for value in values)
    if "photons" in summary:
        yield "photons", _number(summary["photons"], ".10g")
    for species, value in summary.get("spin_squared", {}).items():
        yield f"<S^2> {species}", _number(value, "z.6f")
    for name, value in summary["observables"].items():
        yield f"<{name}>", _number(value, ".10g")
    for name in ("frequencies", "growth_rates"):
        if summary.get(name):
            yield name.replace("_", " "), "  ".join(_number(value, ".8g") for value in summary[name])
    for name, strengths in summary.get("strengths", {}).items():
        faint = _FAINTEST * max(strengths, default=0)
        yield f"strengths of {name}", "  ".join(_number(s * (s > faint), ".5g") for s in strengths)
    if summary.get("zero_modes"):
        yield "zero modes", str(summary["zero_modes"])
    for name in _ERRORS:
        if name in summary:
            yield name.replace("_", " "), _number(summary[name], ".1e")


def _number(value: float | None, style: str) -> str:
    return "not finite" if value is None else format(value, style)
