"""Plots of the correlation functions."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from mctdh_sym import analysis
from mctdh_sym.analysis import Profile
from mctdh_sym.analysis.amplitudes import Point, grid_of, middle
from mctdh_sym.plots.densities import first_species, refinement
from mctdh_sym.plots.sources import Results, Source, sources
from mctdh_sym.plots.style import (
    DIVERGING,
    axis_label,
    colour_bar,
    cropped,
    dots,
    draw_map,
    finish,
    joined,
    occupied,
    prepared,
)
from mctdh_sym.plots.units import with_units

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FAINT = (
    1e-4  # below this share of the peak density, a correlation says more of the truncation than of the state
)


@with_units
def g1(
    results: Results,
    ax: Axes | None = None,
    *,
    stage: str | None = None,
    species: str | None = None,
    time: float | None = None,
    space: str = "position",
    along: str | None = None,
    through: Point | None = None,
    reference: Point | None = None,
) -> Axes:
    """The modulus of `analysis.g1`, where the density is above 1e-4 of its peak.

    A map over both points of a line, or over the grid with one point at `reference`; in 3D, over the plane
    of x and y through it. Several results are curves along x, through `reference` or the density's peak.
    """
    found, ax = sources(results, stage, time=time), prepared(ax)
    cut = {"along": along, "through": through, "reference": reference}
    return _draw(ax, found, analysis.g1, (species, species), space, cut)


@with_units
def g2(
    results: Results,
    ax: Axes | None = None,
    *,
    stage: str | None = None,
    species: str | None = None,
    other: str | None = None,
    time: float | None = None,
    space: str = "position",
    along: str | None = None,
    through: Point | None = None,
    reference: Point | None = None,
) -> Axes:
    """`analysis.g2`, drawn as `g1` is. White is 1: no correlation."""
    found, ax = sources(results, stage, time=time), prepared(ax)
    cut = {"along": along, "through": through, "reference": reference}
    return _draw(ax, found, partial(analysis.g2, other=other), (species, other or species), space, cut)


@with_units
def spin_correlation(
    results: Results,
    ax: Axes | None = None,
    *,
    stage: str | None = None,
    species: str | None = None,
    other: str | None = None,
    time: float | None = None,
    direction: str | None = None,
    along: str | None = None,
    through: Point | None = None,
    reference: Point | None = None,
) -> Axes:
    """`analysis.spin_correlation`, drawn as `g1` is. White is 0; parallel spins are positive."""
    found, ax = sources(results, stage, time=time), prepared(ax)
    cut = {"along": along, "through": through, "reference": reference}
    function = partial(analysis.spin_correlation, other=other, direction=direction)
    return _draw(ax, found, function, (species, other or species), "position", cut)


@with_units
def static_structure_factor(
    results: Results,
    ax: Axes | None = None,
    *,
    stage: str | None = None,
    species: str | None = None,
    time: float | None = None,
    along: str | None = None,
) -> Axes:
    """`analysis.static_structure_factor` against the wavenumber."""
    ax = prepared(ax)
    for source in sources(results, stage, time=time):
        profile = analysis.static_structure_factor(source.state, species, along=along)
        ax.plot(profile.axes["k"], profile.values, label=joined(source.label), **dots(profile.axes["k"]))
    return finish(ax, "wavenumber $k$", "$S(k)$")


def _draw(
    ax: Axes,
    found: list[Source],
    function: Callable[..., Profile],
    species: tuple[str | None, str | None],
    space: str,
    cut: dict[str, Any],
) -> Axes:
    for source in found:
        state, refine = source.state, refinement(source.state)
        (name, shown), (other, other_shown) = (first_species(state, each) for each in species)
        densities = [analysis.density(state, each, space=space, refine=refine) for each in (name, other)]
        axes = densities[0].axes
        if len(found) > 1 and cut["reference"] is None:
            peak = np.unravel_index(densities[1].values.argmax(), densities[1].values.shape)
            cut["reference"] = [points[index] for points, index in zip(axes.values(), peak, strict=True)]
        if cut["reference"] is None:
            line = cut | {
                "through": middle(grid_of(state), space) if cut["through"] is None else cut["through"]
            }
            profile = _on_line(
                partial(function, state, name, space=space, refine=refine, **line), densities, line
            )
            place = f"line through {_point(line['through'])}" * (len(axes) > 1)
        else:
            profile = function(state, name, space=space, refine=refine, **cut)
            profile = _around(profile, densities[0], cut["reference"], 1 if len(found) > 1 else 2)
            place = f"other particle at {_point(cut['reference'])}"
        symbol = {"g1": "$|g^{(1)}|$", "g2": "$g^{(2)}$"}.get(profile.name, "spin correlation")
        values = abs(profile.values) if profile.name == "g1" else profile.values
        who = " with ".join(dict.fromkeys((shown, other_shown)))
        ax.set_title(joined(who, source.moment * (len(found) == 1), place), fontsize="medium")
        if len(profile.axes) == 1:
            ((axis, points),) = profile.axes.items()
            ax.plot(points, values, label=joined(source.label), **dots(points))
            finish(ax, axis_label(axis), symbol)
        else:
            _map(ax, Profile(profile.name, profile.axes, values), symbol)
    return ax


def _on_line(function: Callable[..., Profile], densities: list[Profile], cut: dict[str, Any]) -> Profile:
    names = list(densities[0].axes)
    axis = next((name for name in names if cut["along"] in (name, name[-1])), names[0])
    ends = [end for density in densities for end in occupied(density, _FAINT, margin=False)[axis]]
    profile = function(limits=(min(ends), max(ends)))
    masks = []
    for density in densities:
        line = _section(density, cut["through"], [axis])
        masks.append(np.interp(profile.axes[axis], line.axes[axis], line.values) > _FAINT * line.values.max())
    return Profile(profile.name, profile.axes, np.where(np.outer(*masks), profile.values, np.nan))


def _around(profile: Profile, density: Profile, reference: Point, dimensions: int) -> Profile:
    values = np.where(density.values > _FAINT * density.values.max(), profile.values, np.nan)
    section = _section(
        Profile(profile.name, profile.axes, values), reference, list(profile.axes)[:dimensions]
    )
    return cropped(section, occupied(density, _FAINT))


def _section(profile: Profile, point: Any, free: list[str]) -> Profile:
    """The profile along some axes, with the others at the coordinate that is nearest to a point's."""
    index = tuple(
        slice(None) if name in free else abs(points - value).argmin()
        for (name, points), value in zip(profile.axes.items(), np.atleast_1d(point), strict=True)
    )
    return Profile(profile.name, {name: profile.axes[name] for name in free}, profile.values[index])


def _map(ax: Axes, profile: Profile, symbol: str) -> None:
    ax.set_facecolor("0.85")  # where there are too few particles
    if profile.name == "g1":
        colour_bar(ax, draw_map(ax, profile, vmin=0, vmax=1), symbol)
    elif profile.name == "spin_correlation":
        reach = float(np.nanmax(abs(profile.values), initial=1e-6))
        colour_bar(ax, draw_map(ax, profile, cmap=DIVERGING, vmin=-reach, vmax=reach), symbol)
    else:
        deviations = abs(profile.values[np.isfinite(profile.values)] - 1)
        reach = float(np.clip(deviations.max(initial=0), 1e-6, 1))
        image = draw_map(ax, profile, cmap=DIVERGING, vmin=1 - reach, vmax=1 + reach)
        colour_bar(ax, image, symbol, extend="max" if deviations.max(initial=0) > 1 + 1e-9 else "neither")
    ax.set_aspect("equal")


def _point(point: Point) -> str:
    return "(" + ", ".join(f"{value:.4g}" for value in np.atleast_1d(point)) + ")"
