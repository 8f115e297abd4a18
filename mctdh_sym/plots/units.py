"""The units of a result, on the axes of its plots."""

from __future__ import annotations

import functools
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, ParamSpec, TypeVar

from hamiltonians import Units
from hamiltonians.errors import InputError
from mctdh_sym.results.result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes

P = ParamSpec("P")
T = TypeVar("T")

_COORDINATE = r"\$(p_)?[xyz]'?\$"
# The powers of length, time and mass, by the label of an axis.
_DIMENSIONS = {
    r"\$[xyz]'?\$|sum of positions.*": (1, 0, 0),
    r"\$p_[xyz]'?\$": (1, -1, 1),
    r"(momentum|wavenumber) \$k\$": (-1, 0, 0),
    r"(imaginary )?time": (0, 1, 0),
    r"(angular )?frequency": (0, -1, 0),
    r"energy( - initial energy)?": (2, -2, 1),
    r"spectral density": (-2, 2, -1),
    r"current": (0, -1, 0),
}
_DENSITY = r"(projected\s)?(canonical\s|spin\s)?(?P<momentum>momentum\s)?density(, .*| of .*)?"


def units_of(results: Any) -> Units | None:
    """Those that all the results, stages or states share."""
    if isinstance(results, Result):
        results = results.stages
    if isinstance(results, Mapping | list | tuple):
        found = set(map(units_of, results.values() if isinstance(results, Mapping) else results))
        if len(found) > 1:
            raise InputError("they are in different units, and cannot share the axes of a plot", "results")
        return next(iter(found), None)
    return getattr(getattr(results, "grid", None), "units", None)


def with_units(plot: Callable[P, T]) -> Callable[P, T]:
    """Make a plot, which returns its axes or its figure, name the units of its results."""

    @functools.wraps(plot)
    def labelled(*args: P.args, **options: P.kwargs) -> T:
        units = units_of(args[0] if args else options.get("results"))
        drawn: Any = plot(*args, **options)
        add_units(drawn.axes if isinstance(drawn.axes, list) else [drawn], units)
        return drawn

    return labelled


def add_units(panels: Iterable[Axes], units: Units | None) -> None:
    """To each label whose quantity is known, also on colour bars and insets."""
    if units is None:
        return
    for panel in panels:
        labels = [axis.label for ax in _family(panel) for axis in (ax.xaxis, ax.yaxis)]
        coordinates = {found[0] for text in labels if (found := re.match(_COORDINATE, text.get_text()))}
        for label in labels:
            if powers := _dimension(label.get_text(), min(len(coordinates), 2)):
                unit = re.sub(r"\bu(?=[ms])", "\N{MICRO SIGN}", units.of(*powers))
                label.set_text(f"{label.get_text()} ({unit.replace('^2', '²')})")


def _family(ax: Axes) -> Iterator[Axes]:
    yield ax
    for child in ax.child_axes:
        yield from _family(child)  # type: ignore[arg-type]


def _dimension(label: str, coordinates: int) -> tuple[int, ...] | None:
    """A density is per unit of each of the coordinates that it is drawn over."""
    if label.endswith(")"):
        return None
    if coordinates and (density := re.fullmatch(_DENSITY, label, re.DOTALL)):
        return tuple(-coordinates * power for power in ((1, -1, 1) if density["momentum"] else (1, 0, 0)))
    return next((powers for pattern, powers in _DIMENSIONS.items() if re.fullmatch(pattern, label)), None)
