"""Plots over the grid: densities, orbitals and currents."""

from __future__ import annotations

import math
import textwrap
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from hamiltonians import Molecule, Sphere
from hamiltonians.bases import basis_of
from hamiltonians.errors import whole_number
from mctdh_sym import analysis
from mctdh_sym.analysis import Profile
from mctdh_sym.analysis.amplitudes import grid_of
from mctdh_sym.analysis.components import projections
from mctdh_sym.plots import atoms, molecules, style
from mctdh_sym.plots.sources import Results, Source, only, sources
from mctdh_sym.plots.style import (
    axis_label,
    colour_bar,
    cropped,
    draw_map,
    finish,
    joined,
    occupied,
    prepared,
)
from mctdh_sym.plots.units import with_units

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from mctdh_sym.state import State


@with_units
def density(
    results: Results,
    ax: Axes | None = None,
    *,
    stage: str | None = None,
    species: str | None = None,
    time: float | None = None,
    log: bool = False,
) -> Axes:
    """The density: space against time for a propagation in 1D, else a curve, a map, or three projections.

    Several results are drawn as curves, integrated over y and z.

    Example:
        >>> import hamiltonians as hm, mctdh_sym as ms
        >>> trap = hm.Hamiltonian(hm.Grid(x=hm.Axis(64, -8, 8)), hm.Bosons(4, potential="x^2/2"))
        >>> density(ms.relax(trap, orbitals=1)).figure.savefig("density.png")
    """
    found, ax = sources(results, stage, time=time), prepared(ax)
    if isinstance(found[0].item.grid, Sphere):
        if len(found) == 1:
            return atoms.plane(found[0], ax, species, log)
        return atoms.radial(results, ax, stage=stage, species=species, time=time, log=log)
    if isinstance(found[0].item.grid, Molecule):
        return _molecular_density(only(found, "a map of the density"), ax, species)
    if (
        len(found) == 1
        and time is None
        and found[0].propagated
        and len(basis_of(found[0].stage.grid).names) == 1
    ):
        run = found[0].stage
        names = [path[1] for path in run.series_names if path[0] == "density"]
        if len(run.times) > 1 and species in (None, *names):
            name = species or names[0]
            axes = {"time": run.times, "x": run.grid.x.coordinates}
            profile = Profile("density", axes, run.series("density", name))
            profile = cropped(profile, {"x": occupied(profile, style.LOG_RANGE if log else 1e-4)["x"]})
            colour_bar(ax, draw_map(ax, profile, log=log), joined("density", name * (len(names) > 1)))
            ax.set_xlim(run.times[0], run.times[-1])
            return ax
    return _snapshot(found, ax, species, "position", log)


@with_units
def momentum(
    results: Results,
    ax: Axes | None = None,
    *,
    stage: str | None = None,
    species: str | None = None,
    time: float | None = None,
    log: bool = False,
) -> Axes:
    """The density of a state in momentum space: a curve, a map, or three projections."""
    return _snapshot(sources(results, stage, time=time), prepared(ax), species, "momentum", log)


@with_units
def orbitals(
    results: Results,
    ax: Axes | None = None,
    *,
    stage: str | None = None,
    species: str | None = None,
    time: float | None = None,
    count: int = 6,
) -> Axes:
    """The leading natural orbitals with their occupations n: real ones with their sign, else the modulus.

    In 3D each is shown as the root of its square integrated over z.
    """
    found, ax = sources(results, stage, time=time), prepared(ax)
    count = whole_number(count, "count", 1)
    if isinstance(found[0].item.grid, Sphere):
        return atoms.orbitals(only(found, "a plot of an atom's orbitals"), ax, species, count)
    if isinstance(found[0].item.grid, Molecule):
        return _molecular_orbitals(only(found, "a map of orbitals"), ax, species, count)
    ends: list[float] = []
    for source in found:
        state = source.state
        name, shown = first_species(state, species)
        numbers, profiles = analysis.natural_orbitals(state, name, refine=refinement(state))
        profiles = profiles[:count]
        squares = [Profile("orbital", each.axes, abs(each.values) ** 2) for each in profiles]
        ranges = occupied(
            Profile("orbitals", squares[0].axes, np.max([each.values for each in squares], 0)), 1e-3
        )
        plain = grid_of(state).ndim < 3 and "m" not in profiles[0].axes
        signed = plain and all(abs(p.values.imag).max() < 1e-4 * abs(p.values).max() for p in profiles)
        if signed:
            profiles = [Profile("orbital", each.axes, each.values.real) for each in profiles]
        else:
            flat = [square.project(*grid_of(state).names[:2]) for square in squares]
            profiles = [Profile("orbital", each.axes, np.sqrt(each.values)) for each in flat]
        modulus = "modulus" if grid_of(state).ndim < 3 else "projected modulus"
        symbol = joined(shown, "natural orbital" if signed else f"{modulus} of natural orbital")
        labels = [f"n = {number:.3g}" for number in numbers]
        if grid_of(state).ndim > 1:
            _title(ax, [only(found, "a map of orbitals")])
            return tiles(ax, [cropped(each, ranges) for each in profiles], labels, symbol, signed)
        for profile, label in zip(profiles, labels, strict=False):
            ax.plot(
                profile.axes["x"],
                profile.values,
                label=joined(source.label, label),
                **style.dots(profile.axes["x"]),
            )
        ends.extend(ranges["x"])
    ax.set_xlim(
        min(ends), max(ends) + 0.3 * np.ptp(ends) * (not grid_of(state).x.periodic)
    )  # room for the legend
    _title(ax, found)
    return finish(ax, axis_label("x"), symbol)


@with_units
def current(
    results: Results,
    ax: Axes | None = None,
    *,
    stage: str | None = None,
    species: str | None = None,
    time: float | None = None,
) -> Axes:
    """The particle current: a curve in 1D, else arrows on the density, both integrated over z."""
    found, ax = sources(results, stage, time=time), prepared(ax)
    _title(ax, found)
    for source in found:
        state = source.state
        current_of = partial(analysis.current, state, source.stage.hamiltonian, source.time)
        if grid_of(state).ndim == 1:
            for name in [species] if species else [kind.name for kind in state.species]:
                flow, shown = current_of(name), first_species(state, name)[1]
                x, values, axis = flow.axes["x"], flow.values[:, 0], grid_of(state).x
                look = style.dots(x)
                if not axis.continuous:  # it flows on the bonds
                    x, values = (x[: len(x) - axis.standing] + 0.5, values[: len(x) - axis.standing])
                ax.plot(x, values, label=joined(source.label, shown), **look)
            continue
        only(found, "a map of the current")
        name, shown = first_species(state, species)
        flow = current_of(name)
        background = analysis.density(state, name, refine=refinement(state)).project("x", "y")
        ranges = occupied(background, 1e-3)
        label = joined("density" if grid_of(state).ndim == 2 else "projected density", shown)
        colour_bar(ax, draw_map(ax, cropped(background, ranges), vmin=0), label)
        flow = cropped(flow.project("x", "y", "component"), ranges)
        across, up = (slice(None, None, -(-len(flow.axes[axis]) // 24)) for axis in "xy")
        arrows = flow.values[across, up].T[:2]
        longest = np.hypot(*arrows).max()
        if longest > 1e-7 * background.values.max():  # less is the solver's noise, which has no direction
            x, y = flow.axes["x"][across], flow.axes["y"][up]
            ax.quiver(x, y, *arrows, color="white", pivot="middle", scale=16 * longest, minlength=0)
        ax.set_title(joined(source.moment, f"longest arrow: {longest:.3g}"), fontsize="medium")
        ax.set_aspect("equal")
        return ax
    return finish(ax, axis_label("x"), "current")


def first_species(state: State, species: str | None) -> tuple[str, str]:
    """The species to show where there is room for one, and its name if a label has to say it."""
    name = species or state.species[0].name
    return name, name * (len(state.species) > 1 or name != state.species[0].name)


def _curves(state: State, by_m: bool) -> list[str]:
    """Each species, followed by each of its m."""
    return [
        kind.name + suffix
        for kind in state.species
        for suffix in ["", *(f":{m}" for m in projections(round(2 * kind.spin) + 1) if by_m and kind.spin)]
    ]


def refinement(state: State) -> int:
    """The Fourier interpolation that makes a coarse grid's picture smooth."""
    points = {1: 1024, 2: 192, 3: 64}[grid_of(state).ndim]
    return min(max(points // max(grid_of(state).shape), 1), 8)


def _molecular_density(source: Source, ax: Axes, species: str | None) -> Axes:
    """Always on a logarithmic scale, since the core electrons would hide the others."""
    occupations, profiles, plane = molecules.in_plane(source.state, species, 0.0)
    values = np.tensordot(occupations, [abs(each.values) ** 2 for each in profiles], 1)
    colour_bar(
        ax, draw_map(ax, Profile("density", profiles[0].axes, values), log=True), f"density at {plane}"
    )
    _title(ax, [source])
    _square_cells(ax)
    return ax


def _molecular_orbitals(source: Source, ax: Axes, species: str | None, count: int) -> Axes:
    occupations, profiles, plane = molecules.in_plane(source.state, species, molecules.ORBITAL_HEIGHT)
    signed = all(abs(each.values.imag).max() < 1e-4 * abs(each.values).max() for each in profiles[:count])
    shown = [Profile("orbital", p.axes, p.values.real if signed else abs(p.values)) for p in profiles[:count]]
    _title(ax, [source])
    label = f"{'' if signed else 'modulus of '}natural orbital at {plane}"
    return tiles(ax, shown, [f"n = {number:.3g}" for number in occupations], label, signed)


def _density_maps(
    ax: Axes, profile: Profile, ranges: dict[str, tuple[float, float]], label: str, log: bool
) -> None:
    """A map of a density of two axes, or the three projections of one of three."""
    if len(profile.axes) == 2:
        colour_bar(ax, draw_map(ax, cropped(profile, ranges), log=log, vmin=0), label)
        _square_cells(ax)
        return
    x, y, z = profile.axes
    side = profile.project(y, z)
    views = {
        (0.0, 0.0): profile.project(x, y),
        (0.0, 0.52): profile.project(x, z),
        (0.52, 0.0): Profile(side.name, {z: side.axes[z], y: side.axes[y]}, side.values.T),
    }
    top = max(view.values.max() for view in views.values())
    ax.set_axis_off()
    ax.set_box_aspect(1)
    for (left, bottom), view in views.items():
        panel = ax.inset_axes((left, bottom, 0.48, 0.48))
        image = draw_map(panel, cropped(view, ranges), log=log, vmin=0, vmax=top)
        _outer_labels(panel, below=not bottom, beside=not left)
    caption = textwrap.fill(f"projected {label}", 16)
    ax.figure.colorbar(image, cax=ax.inset_axes((0.55, 0.55, 0.04, 0.45)), label=caption)


def _snapshot(found: list[Source], ax: Axes, species: str | None, space: str, log: bool) -> Axes:
    floor = style.LOG_RANGE if log else 1e-4
    label = "density" if space == "position" else "momentum density"
    if space == "momentum" and any(source.momentum_shift for source in found):
        label = "canonical " + label
    _title(ax, found)
    ends = [*ax.get_xlim()] if ax.has_data() else []
    for source in found:
        state = source.state
        if len(found) == 1 and grid_of(state).ndim > 1:
            name, shown = first_species(state, species)
            profile = analysis.density(state, name, space=space, refine=refinement(state))
            _density_maps(ax, profile, occupied(profile, floor), joined(label, shown), log)
            return ax
        for name in [species] if species else _curves(state, len(found) == 1):
            profile = analysis.density(state, name, space=space, refine=refinement(state))
            axis = next(iter(profile.axes))
            profile = profile.project(axis)
            discrete = space == "momentum" and grid_of(state).x.periodic
            look = {"marker": "o"} if discrete else style.dots(profile.axes[axis])
            look = {**look, "linestyle": "--"} if ":-" in name else look  # -m often coincides with m
            shown = name if len(found) == 1 and state.species[0].spin else first_species(state, name)[1]
            legend = joined(source.label, shown)
            ax.plot(profile.axes[axis], profile.values, label=legend, **look)
            ends.extend(occupied(profile, floor)[axis])
    ax.set_xlim(min(ends), max(ends))
    if log:
        style.log_scale(ax, floor)
    return finish(ax, axis_label(axis), label if grid_of(state).ndim == 1 else f"projected {label}")


def tiles(ax: Axes, profiles: list[Profile], titles: list[str], label: str, signed: bool) -> Axes:
    columns = math.ceil(math.sqrt(len(profiles)))
    rows = math.ceil(len(profiles) / columns)
    top = max(abs(profile.values).max() for profile in profiles)
    colours = {"cmap": style.DIVERGING, "vmin": -top} if signed else {"vmin": 0}
    ax.set_axis_off()
    for number, (profile, title) in enumerate(zip(profiles, titles, strict=False)):
        row, column = divmod(number, columns)
        panel = ax.inset_axes((column / columns, 1 - (row + 1) / rows, 0.95 / columns, 0.86 / rows))
        image = draw_map(panel, profile, vmax=top, **colours)
        panel.set_title(title, fontsize="small", pad=3)
        _square_cells(panel)
        _outer_labels(panel, below=number + columns >= len(profiles), beside=not column)
    colour_bar(ax, image, label)
    return ax


def _square_cells(ax: Axes) -> None:
    """Equal scales, unless that would leave a thin strip."""
    if 1 / 3 < np.ptp(ax.get_xlim()) / np.ptp(ax.get_ylim()) < 3:
        ax.set_aspect("equal")


def _outer_labels(panel: Axes, below: bool, beside: bool) -> None:
    panel.tick_params(labelbottom=below, labelleft=beside)
    panel.xaxis.label.set_visible(below)
    panel.yaxis.label.set_visible(beside)


def _title(ax: Axes, found: list[Source]) -> None:
    ax.set_title("; ".join(filter(None, dict.fromkeys(source.moment for source in found))), fontsize="medium")
