"""What all plots share: colours, labels, maps and files. Matplotlib is loaded when it is first needed."""

from __future__ import annotations

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from hamiltonians.errors import InputError
from mctdh_sym.analysis import Profile
from mctdh_sym.export import replacing

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.cm import ScalarMappable
    from matplotlib.figure import Figure

# Okabe and Ito's palette without its faint yellow, and colour maps of monotonic lightness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
SEQUENTIAL, DIVERGING = "viridis", "RdBu_r"
PANEL = (5.2, 3.8)  # inches
FORMATS = (".png", ".pdf", ".svg")
LOG_RANGE = 1e-10  # of a density on a logarithmic scale
_MOST_PIXELS = 2000


def plain(text: object) -> str:
    """Text that Matplotlib shows as it is: not read as mathematics, nor hidden from a legend."""
    shown = "".join(c if c.isprintable() else " " for c in str(text)).replace("$", r"\$")
    return " " + shown if shown.startswith("_") else shown


def joined(*parts: object) -> str:
    """A label of the parts that are not empty."""
    return plain(", ".join(str(part) for part in parts if part))


def axis_label(name: str) -> str:
    """x and px' as symbols; other names as they are."""
    letter, prime = name.removesuffix("'"), "'" * name.endswith("'")
    if letter in ("x", "y", "z"):
        return f"${name}$"
    return f"$p_{letter[1]}{prime}$" if letter in ("px", "py", "pz") else plain(name)


def new_figure(size: tuple[float, float] = PANEL) -> Figure:
    """A figure that pyplot knows, so that a notebook shows it. Without a display, pyplot draws to files."""
    import matplotlib.pyplot as plt

    return plt.figure(figsize=size, layout="constrained")


def prepared(ax: Axes | None) -> Axes:
    """The axes to draw on, with our colours unless they already hold a plot."""
    from matplotlib.axes import Axes

    ax = new_figure().add_subplot() if ax is None else ax
    if not isinstance(ax, Axes):
        raise InputError(f"expected one Matplotlib Axes, got a {type(ax).__name__}", "ax")
    if not ax.has_data():
        dashes = [dash for dash in ("-", "--", ":") for _ in COLOURS]
        ax.set_prop_cycle(color=3 * COLOURS, linestyle=dashes)
    return ax


def finish(ax: Axes, xlabel: str, ylabel: str) -> Axes:
    """Label the axes, and the curves that have a name."""
    ax.set(xlabel=xlabel, ylabel=ylabel)
    for line in ax.lines:
        if np.size(line.get_xdata()) == 1 and line.get_marker() == "None":  # a run's only sample
            line.set_marker("o")
    handles = ax.get_legend_handles_labels()[0]
    if 0 < len(handles) <= 3 * len(COLOURS):
        ax.legend(fontsize="small", ncols=1 + len(handles) // 7, framealpha=0.8, edgecolor="none")
    return ax


def log_scale(ax: Axes, span: float) -> None:
    """A logarithmic y axis that shows no more than `span` times the largest value, if any is positive."""
    values = np.concatenate([np.asarray(line.get_ydata(), float) for line in ax.lines])
    values = values[values > 0]
    if values.size:
        ax.set_yscale("log", nonpositive="mask")
        ax.set_ylim(max(values.min(), span * values.max()) / 3, 3 * values.max())


def on_sites(points: np.ndarray) -> bool:
    """Whether coordinates are consecutive whole numbers, as on a lattice, with nothing between them."""
    return bool(points[0] >= 0 and np.array_equal(points, round(points[0]) + np.arange(len(points))))


def dots(points: np.ndarray) -> dict[str, Any]:
    """The style of a curve over these positions: a dot on each site of a lattice."""
    return {"marker": "o", "markersize": 4} if on_sites(points) else {}


def draw_map(ax: Axes, profile: Profile, *, log: bool = False, **colouring: Any) -> ScalarMappable:
    """Colour a profile of two axes, the first of them horizontal."""
    (xname, x), (yname, y) = profile.axes.items()
    across, up = (slice(None, None, -(-len(points) // _MOST_PIXELS)) for points in (x, y))
    x, y, values = x[across], y[up], profile.values[across, up].T
    colouring = {"cmap": SEQUENTIAL, **colouring}
    if log:
        top = colouring.get("vmax", np.nanmax(values))
        colouring.update(norm="log", vmin=LOG_RANGE * top, vmax=top)
        values = np.maximum(values, LOG_RANGE * top)
    ax.set(xlabel=axis_label(xname), ylabel=axis_label(yname))
    if not all(len(points) > 1 and np.allclose(np.diff(points), points[1] - points[0]) for points in (x, y)):
        return ax.pcolormesh(x, y, values, shading="nearest", rasterized=True, **colouring)
    dx, dy = (x[1] - x[0]) / 2, (y[1] - y[0]) / 2
    extent = (x[0] - dx, x[-1] + dx, y[0] - dy, y[-1] + dy)
    smoothing = "nearest" if on_sites(x) or on_sites(y) else "bilinear"
    for ticks, points in ((ax.xaxis, x), (ax.yaxis, y)):
        if on_sites(points):
            ticks.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    return ax.imshow(
        values, origin="lower", extent=extent, aspect="auto", interpolation=smoothing, **colouring
    )


def colour_bar(ax: Axes, image: ScalarMappable, label: str, **options: Any) -> None:
    """A scale beside the axes, as high as they are."""
    ax.figure.colorbar(image, cax=ax.inset_axes((1.03, 0, 0.04, 1)), label=label, **options)


def occupied(density: Profile, floor: float = 1e-4, margin: bool = True) -> dict[str, tuple[float, float]]:
    """For each axis, the range in which a density is above `floor` times its peak."""
    ranges = {}
    for dimension, (name, points) in enumerate(density.axes.items()):
        outline = np.moveaxis(density.values, dimension, 0).reshape(len(points), -1).max(axis=1)
        inside = np.flatnonzero(outline >= floor * outline.max())
        extra = margin * (1 + (inside[-1] - inside[0]) // 20)
        ranges[name] = points[max(inside[0] - extra, 0)], points[min(inside[-1] + extra, len(points) - 1)]
    return ranges


def cropped(profile: Profile, ranges: dict[str, tuple[float, float]]) -> Profile:
    """The part of a profile within ranges of some of its axes."""
    kept = {}
    for name, points in profile.axes.items():
        low, high = ranges.get(name, (-np.inf, np.inf))
        kept[name] = np.flatnonzero((points >= low) & (points <= high))
    axes = {name: points[kept[name]] for name, points in profile.axes.items()}
    return Profile(profile.name, axes, profile.values[np.ix_(*kept.values())])


def check_suffix(path: str | os.PathLike[str], formats: tuple[str, ...] = FORMATS) -> None:
    if Path(path).suffix.lower() not in formats:
        raise InputError(
            f"expected a file name that ends in {', '.join(formats)}, got {str(path)!r}", "output"
        )


def save(figure: Figure, path: str | os.PathLike[str], dpi: int = 150) -> None:
    """Write a figure in the format of the file's suffix. A reader sees the old file or the whole new one."""
    check_suffix(path)
    with replacing(path) as scratch:
        figure.savefig(scratch, dpi=dpi)
