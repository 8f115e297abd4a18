"""The density in motion."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING

import numpy as np

from hamiltonians import Grid
from hamiltonians.errors import InputError, whole_number
from mctdh_sym import analysis
from mctdh_sym.analysis import Profile
from mctdh_sym.export import replacing
from mctdh_sym.plots import style
from mctdh_sym.plots.sources import PROPAGATED, Results, only, sources
from mctdh_sym.plots.units import add_units, units_of

if TYPE_CHECKING:
    from mctdh_sym.results.result import StageResult

_FRAMES_PER_SECOND = 12.5  # a GIF counts hundredths of a second


def animate(
    results: Results,
    path: str | os.PathLike[str],
    *,
    stage: str | None = None,
    species: str | None = None,
    log: bool = False,
    frames: int = 100,
) -> None:
    """Write the density of a propagation as a GIF of at most `frames` of its samples.

    A 3D density, integrated over z, and that of one spin come from the states that `keep_states` kept.
    """
    from matplotlib.animation import PillowWriter
    from matplotlib.figure import Figure

    style.check_suffix(path, (".gif",))
    found, frames = sources(results, stage, PROPAGATED), whole_number(frames, "frames", 2)
    films, units = {}, units_of(results)
    for source in found:
        if not isinstance(source.stage.grid, Grid):
            raise InputError("a film needs a grid; plot the density at each time that was kept", "results")
        names = [species] if species else [key[1] for key in source.stage.series_names if key[0] == "dipole"]
        for name in names[: None if source.stage.grid.ndim == 1 else 1]:
            films[style.joined(source.label, name * (len(names) > 1))] = _film(source.stage, name, frames)
    (label, first), *others = films.items()
    times = first.axes["time"]
    if any(
        film.values.ndim != first.values.ndim or not np.array_equal(film.axes["time"], times)
        for _, film in others
    ):
        raise InputError("to share an animation, they need the same sample times and dimension", "results")

    figure = Figure(style.PANEL, layout="constrained")
    ax = style.prepared(figure.add_subplot())
    if first.values.ndim == 2:
        lines = [
            ax.plot(film.axes["x"], film.values.max(axis=0), label=name, **style.dots(film.axes["x"]))[0]
            for name, film in films.items()
        ]
        style.finish(ax, style.axis_label("x"), "density")
        if log:
            style.log_scale(ax, style.LOG_RANGE)
        else:
            ax.set_ylim(0, 1.05 * max(film.values.max() for film in films.values()))
        ends = [style.occupied(film, style.LOG_RANGE if log else 1e-4)["x"] for film in films.values()]
        ax.set_xlim(np.min(ends), np.max(ends))
    else:
        only(found, "an animated map")
    writer = PillowWriter(fps=_FRAMES_PER_SECOND)  # type: ignore[arg-type]
    with replacing(path) as scratch, writer.saving(figure, scratch, dpi=90):
        for index, time in enumerate(times):
            if first.values.ndim == 2:
                for line, film in zip(lines, films.values(), strict=True):
                    line.set_ydata(film.values[index])
            else:
                for image in list(ax.images):
                    image.remove()
                frame = Profile("density", {name: first.axes[name] for name in "xy"}, first.values[index])
                colours = style.draw_map(ax, frame, log=log, vmin=0, vmax=first.values.max())
                ax.set_aspect("equal")
                if not index:
                    style.colour_bar(ax, colours, ", ".join(filter(None, ("density", label))))
            add_units([ax], units)
            ax.set_title(f"t = {time:.4g}{f' {units.time}' if units else ''}", fontsize="medium", loc="left")
            writer.grab_frame()
            figure.set_layout_engine("none")  # the first frame's layout stays, or the picture would shake


def _film(run: StageResult, species: str, frames: int) -> Profile:
    """The density over time, x, and y if there is one."""
    recorded = ("density", species) in run.series_names
    times = run.times if recorded else run.state_times
    if len(times) < 2:
        if not recorded:
            analysis.density(run.state, species)  # a misspelt species is the likelier fault
        raise InputError(f"stage {run.name!r} has too few densities; run it with `keep_states`", "stage")
    chosen = slice(None, None, -(-len(times) // frames))
    axes = {name: axis.coordinates for name, axis in zip("xy", run.grid.axes, strict=False)}
    if recorded:
        values = run.series("density", species)[chosen].copy()
    else:
        values = np.array(
            [analysis.density(state, species).project(*axes).values for state in run.states[chosen]]
        )
    return Profile("density", {"time": times[chosen], **axes}, values)
