"""Plots against time."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from hamiltonians.errors import InputError
from mctdh_sym import analysis
from mctdh_sym.analysis import densities
from mctdh_sym.plots.sources import PROPAGATED, SAMPLED, Results, Source, names_in, sources
from mctdh_sym.plots.style import finish, joined, log_scale, plain, prepared
from mctdh_sym.plots.units import with_units
from mctdh_sym.results.result import NO_ERROR_ESTIMATE

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_NAMED = 6  # occupations in a legend


@with_units
def energy(results: Results, ax: Axes | None = None, *, stage: str | None = None) -> Axes:
    """<H> against time, imaginary time or iteration."""
    found, ax = sources(results, stage, SAMPLED), prepared(ax)
    for source in found:
        ax.plot(source.stage.times, source.stage.series("energy"), label=plain(source.label))
    return finish(ax, _clock(ax, found), "energy")


def energy_drift(results: Results, ax: Axes) -> Axes:
    """<H> less its first value: where it is conserved, `energy` would show only an offset."""
    prepared(ax)
    for source in sources(results, None, PROPAGATED):
        values = source.stage.series("energy")
        ax.plot(source.stage.times, values - values[0], label=plain(source.label))
    return finish(ax, "time", "energy - initial energy")


@with_units
def error(results: Results, ax: Axes | None = None, *, stage: str | None = None) -> Axes:
    """A propagation's residual and its integral, the error bound; a relaxation's way to its minimum."""
    found, ax = sources(results, stage, SAMPLED), prepared(ax)
    for source in found:
        run = source.stage
        if not source.propagated:
            energies = run.series("energy")
            curves = {
                "gradient": run.series("gradient"),
                "|energy - final energy|": abs(energies - energies[-1]),
            }
        elif ("residual",) in run.series_names:
            curves = {"error bound": run.series("error_bound"), "residual": run.series("residual")}
        else:
            raise InputError(f"stage {run.name!r} has {NO_ERROR_ESTIMATE}", "stage")
        for name, values in curves.items():
            ax.plot(run.times, values, label=joined(source.label, name))
    log_scale(ax, 1e-16)
    return finish(ax, _clock(ax, found), "orbital truncation error" if found[0].propagated else "convergence")


@with_units
def occupations(
    results: Results,
    ax: Axes | None = None,
    *,
    stage: str | None = None,
    species: str | None = None,
    time: float | None = None,
) -> Axes:
    """Natural occupations: against time for a propagation; else, or at a `time`, against their number."""
    found, ax = sources(results, stage, time=time), prepared(ax)
    one_spin = str(species).endswith((":up", ":down"))  # which the series, summed over spin, cannot show
    if time is None and not one_spin and all(source.propagated for source in found):
        groups = [
            (source, name) for source in found for name in names_in(source.stage, "occupations", species)
        ]
        for source, name in groups:
            times, values = source.stage.times, source.stage.series("occupations", name)
            if len(groups) == 1:  # the legend tells of degenerate curves, which hide each other
                for k, curve in enumerate(values.T):
                    ax.plot(times, curve, label=f"ends at {curve[-1]:.3g}" if k < _NAMED else "")
                continue
            label = joined(source.label, name if len(groups) > len(found) else "")
            (line,) = ax.plot(times, values[:, 0], label=label)
            ax.plot(times, values[:, 1:], color=line.get_color(), linestyle=line.get_linestyle())
        xlabel = "time"
    else:
        for source in found:
            names = [species] if species else [kind.name for kind in source.state.species]
            for name in names:
                values = densities.occupations(source.state, name)
                label = joined(source.label, name if len(names) > 1 else "")
                ax.plot(np.arange(1, len(values) + 1), values, marker="o", linewidth=0.8, label=label)
        ax.locator_params(axis="x", integer=True, min_n_ticks=1)
        xlabel = "natural orbital"
    log_scale(ax, 1e-14)
    return finish(ax, xlabel, "occupation")


@with_units
def observables(
    results: Results, ax: Axes | None = None, *, stage: str | None = None, name: str | None = None
) -> Axes:
    """The job's observables against time, or the one with a given `name`."""
    found, ax = sources(results, stage, SAMPLED), prepared(ax)
    for source in found:
        for each in names_in(source.stage, "observables", name, "name"):
            ax.plot(
                source.stage.times, source.stage.series("observables", each), label=joined(source.label, each)
            )
    return finish(ax, _clock(ax, found), "expectation of the observable")


@with_units
def dipole(
    results: Results, ax: Axes | None = None, *, stage: str | None = None, species: str | None = None
) -> Axes:
    """`analysis.dipole` against time."""
    found, ax = sources(results, stage, PROPAGATED), prepared(ax)
    for source in found:
        components = analysis.dipole(source.stage, species).values.T
        for name, values in zip("xyz", components, strict=False):
            ax.plot(source.stage.times, values, label=joined(source.label, name * (len(components) > 1)))
    return finish(ax, "time", "dipole" if species is None else joined("sum of positions", species))


@with_units
def absorbed(results: Results, ax: Axes | None = None, *, stage: str | None = None) -> Axes:
    """The norm lost against time; where particles are counted, the share of each species too."""
    found, ax = sources(results, stage, PROPAGATED), prepared(ax)
    for source in found:
        run, state = source.stage, source.stage.state
        label = joined(source.label, "at least one particle" if state.counted else "")
        ax.plot(run.times, analysis.absorbed_yield(run).values, label=label)
        for kind in state.species if state.counted else ():
            share = analysis.absorbed_yield(run, kind.name).values / kind.particles
            ax.plot(run.times, share, label=joined(source.label, f"share of {kind.name}"))
    return finish(ax, "time", "absorbed yield")


@with_units
def autocorrelation(results: Results, ax: Axes | None = None, *, stage: str | None = None) -> Axes:
    """|<psi(0)|psi(t)>| against time."""
    found, ax = sources(results, stage, PROPAGATED), prepared(ax)
    for source in found:
        ax.plot(
            source.stage.times, abs(analysis.autocorrelation(source.stage).values), label=plain(source.label)
        )
    return finish(ax, "time", r"$|\langle\psi(0)|\psi(t)\rangle|$")


def _clock(ax: Axes, found: list[Source]) -> str:
    """The name of the horizontal axis, whose ticks become whole numbers if it counts iterations."""
    if all(source.stage.method == "minimize" for source in found):
        ax.locator_params(axis="x", integer=True)
    names = (
        "time"
        if source.propagated
        else "iteration"
        if source.stage.method == "minimize"
        else "imaginary time"
        for source in found
    )
    return " or ".join(dict.fromkeys(names))
