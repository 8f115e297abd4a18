"""Plots of internal states, and of a cavity's field."""

from __future__ import annotations

from typing import TYPE_CHECKING

from hamiltonians.errors import InputError
from mctdh_sym import analysis
from mctdh_sym.analysis import Profile
from mctdh_sym.analysis.amplitudes import grid_of
from mctdh_sym.analysis.components import projections
from mctdh_sym.analysis.spins import DIRECTIONS, chosen_directions
from mctdh_sym.plots import style
from mctdh_sym.plots.densities import first_species, refinement
from mctdh_sym.plots.sources import PROPAGATED, Results, names_in, sources
from mctdh_sym.plots.style import axis_label, cropped, finish, joined, occupied, prepared
from mctdh_sym.plots.units import with_units

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FAINT = 1e-6  # of the peak density: less is the solver's noise, which gets no colour


@with_units
def magnetization(
    results: Results,
    ax: Axes | None = None,
    *,
    stage: str | None = None,
    species: str | None = None,
    time: float | None = None,
    direction: str | None = None,
) -> Axes:
    """The spin density: a curve for each `direction` in 1D, else a map of one, by default z.

    A map is integrated over z. Several results are drawn as curves, integrated over y and z.
    """
    found, ax, directions = sources(results, stage, time=time), prepared(ax), chosen_directions(direction)
    ax.set_title(found[0].moment * (len(found) == 1), fontsize="medium")
    for source in found:
        state, refine = source.state, refinement(source.state)
        with_spin = (kind.name for kind in state.species if kind.spin or len(kind.counts) == 2)
        name, shown = first_species(state, species or next(with_spin, None))
        kept = grid_of(state).names[: 2 if len(found) == 1 else 1]
        spins = analysis.magnetization(state, name, refine=refine).project(*kept, "component")
        density = analysis.density(state, name, refine=refine).project(*kept)
        ranges = occupied(density, 1e-4)
        profiles = {
            f"$S_{each}$": cropped(Profile(each, density.axes, spins.values[..., d]), ranges)
            for d, each in enumerate(DIRECTIONS)
            if each in directions
        }
        if len(kept) == 2:
            symbol, profile = profiles.popitem()
            reach = max(abs(profile.values).max(), _FAINT * density.values.max())
            image = style.draw_map(ax, profile, cmap=style.DIVERGING, vmin=-reach, vmax=reach)
            style.colour_bar(ax, image, f"density of {symbol} {joined(shown)}")
            return ax
        for symbol, profile in profiles.items():
            x = profile.axes["x"]
            ax.plot(x, profile.values, label=f"{symbol} {joined(source.label, shown)}", **style.dots(x))
    return finish(ax, axis_label("x"), "spin density")


@with_units
def populations(
    results: Results, ax: Axes | None = None, *, stage: str | None = None, species: str | None = None
) -> Axes:
    """The number of particles with each m, against time."""
    ax = prepared(ax)
    for source in sources(results, stage, PROPAGATED):
        names = names_in(source.stage, "populations", species)
        for name in names:
            curves = source.stage.series("populations", name).T
            for m, curve in zip(projections(len(curves)), curves, strict=True):
                label = joined(source.label, name * (len(names) > 1), f"m = {m}")
                # The curves of m and -m often coincide.
                ax.plot(source.stage.times, curve, label=label, linestyle="--" if "-" in m else "-")
    return finish(ax, "time", "population")


@with_units
def photons(results: Results, ax: Axes | None = None, *, stage: str | None = None) -> Axes:
    """|a|^2 in the cavity, against time."""
    ax = prepared(ax)
    for source in sources(results, stage, PROPAGATED):
        if ("photons",) not in source.stage.series_names:
            raise InputError(f"stage {source.stage.name!r} has no cavity", "stage")
        ax.plot(source.stage.times, source.stage.series("photons"), label=joined(source.label))
    return finish(ax, "time", "photons")
