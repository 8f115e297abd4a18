"""Plots for atoms: densities on a sphere, photoelectrons and absorption. Energies are in eV."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from hamiltonians.errors import InputError
from hamiltonians.units import EV_PER_ENERGY
from mctdh_sym import analysis
from mctdh_sym.analysis import Profile
from mctdh_sym.analysis.atoms import weighted_orbitals
from mctdh_sym.plots import style
from mctdh_sym.plots.sources import PROPAGATED, Results, Source, only, sources
from mctdh_sym.plots.style import colour_bar, cropped, draw_map, finish, joined, occupied, plain, prepared
from mctdh_sym.results.result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_CURVE_POINTS = 600
_SMOOTH = 4  # points of a curve for each radial one


def _floor(log: bool) -> float:
    return style.LOG_RANGE if log else 1e-3


def _curves(ax: Axes, curves: list[tuple[str, Profile]], log: bool, floor: float) -> None:
    """Profiles of one axis, over the range that they fill."""
    ends = [*ax.get_xlim()] if ax.has_data() else []
    for label, profile in curves:
        ((name, points),) = profile.axes.items()
        ax.plot(points, profile.values, label=plain(label))
        ends.extend(occupied(profile, floor)[name])
    ax.set_xlim(min(ends), max(ends))
    if log:
        style.log_scale(ax, floor)


def radial(
    results: Results,
    ax: Axes | None = None,
    *,
    stage: str | None = None,
    species: str | None = None,
    time: float | None = None,
    log: bool = False,
) -> Axes:
    """`analysis.radial_density` of a state on a sphere."""
    found, ax = sources(results, stage, time=time), prepared(ax)
    curves = [
        (
            joined(each.label, name * (len(each.state.species) > 1)),
            analysis.radial_density(each.state, name, refine=_SMOOTH),
        )
        for each in found
        for name in ([species] if species else [kind.name for kind in each.state.species])
    ]
    _curves(ax, curves, log, _floor(log))
    ax.set_title(found[0].moment, fontsize="medium")
    return finish(ax, "$r$", "radial density")


def plane(source: Source, ax: Axes, species: str | None, log: bool) -> Axes:
    """The map of `analysis.plane_density`."""
    name = species or source.state.species[0].name
    extent = occupied(analysis.radial_density(source.state, name), 1e-7 if log else 0.03)["r"][1]
    profile = analysis.plane_density(source.state, name, extent=extent)
    colour_bar(ax, draw_map(ax, profile, log=log, vmin=0), joined("density", species))
    ax.set_aspect("equal")
    ax.set_title(source.moment, fontsize="medium")
    return ax


def orbitals(source: Source, ax: Axes, species: str | None, count: int) -> Axes:
    """The radial densities of the leading natural orbitals, named by their largest partial wave."""
    basis, weighted = weighted_orbitals(source.state, species or source.state.species[0].name)
    r, curves = np.linspace(0, basis.domain.radius**0.5, _CURVE_POINTS) ** 2, []
    for orbital in weighted[:count]:
        weights = np.linalg.norm(orbital, axis=1) ** 2
        if (occupation := weights.sum()) > 0:
            wave = weights.argmax()
            label = f"l = {basis.waves.l[wave]}, m = {basis.waves.m[wave]}, n = {occupation:.3g}"
            values = np.linalg.norm(basis.elements.interpolation(r) @ orbital.T, axis=1) ** 2 / occupation
            curves.append((label, Profile("orbital", {"r": r}, values)))
    _curves(ax, curves, False, _floor(False))
    return finish(ax, "$r$", "radial density of natural orbital")


def photoelectrons(
    results: Results,
    ax: Axes | None = None,
    *,
    stage: str | None = None,
    angles: bool = False,
    log: bool = False,
) -> Axes:
    """`analysis.photoelectrons` against the energy; with `angles`, as a map."""
    found, ax, floor = sources(results, stage, PROPAGATED), prepared(ax), 1e-8 if log else 1e-3
    curves = []
    for source in [only(found, "a map of photoelectrons")] if angles else found:
        profile = analysis.photoelectrons(source.stage, angles=angles)
        axes = {**profile.axes, "energy": profile.axes["energy"] * EV_PER_ENERGY}
        curves.append((source.label, Profile(profile.name, axes, profile.values / EV_PER_ENERGY)))
    if not angles:
        _curves(ax, curves, log, floor)
        return finish(ax, "kinetic energy (eV)", "electrons per eV")
    profile = cropped(curves[0][1], {"energy": occupied(curves[0][1], floor)["energy"]})
    colour_bar(ax, draw_map(ax, profile, log=log, vmin=0), "electrons per eV and sr")
    ax.set(ylim=(0, 180), yticks=np.arange(0, 181, 45))
    return finish(ax, "kinetic energy (eV)", "angle from the z axis (degrees)")


def cross_section(
    results: Results,
    ax: Axes | None = None,
    *,
    stage: str | None = None,
    above: float = 0.0,
    window: str = "hann",
    log: bool = False,
) -> Axes:
    """`analysis.cross_section` in Mb, against the photon energy."""
    found, ax = sources(results, stage, PROPAGATED), prepared(ax)
    curves = [(each.label, analysis.cross_section(each.stage, above=above, window=window)) for each in found]
    _curves(ax, curves, log, 1e-4)
    return finish(ax, "photon energy (eV)", "cross-section (Mb)")


def _delay(result: object) -> float | None:
    if not isinstance(result, Result) or (job := result._record.job) is None:
        return None
    from mctdh_sym.jobs import parse_job

    return parse_job(job.text, job.overrides, job.files, to_run=False).parameters.get("delay")


def transient_absorption(
    results: Results,
    ax: Axes | None = None,
    *,
    stage: str | None = None,
    above: float = 0.0,
    window: str = "hann",
) -> Axes:
    """`analysis.transient_absorption` as a map. The delays are the keys of a dict, or each job's `delay`."""
    found, ax = sources(results, stage, PROPAGATED), prepared(ax)
    listed = results if isinstance(results, list | tuple) else [results]
    delays: list[Any] = list(results) if isinstance(results, Mapping) else [_delay(item) for item in listed]
    if None in delays or len(set(delays)) < max(len(delays), 2):
        raise InputError(
            "expected results of jobs that differ in a parameter `delay`, or a dict by delay", "results"
        )
    runs = {delay: source.stage for delay, source in zip(delays, found, strict=True)}
    profile = analysis.transient_absorption(runs, above=above, window=window)
    top = np.abs(profile.values).max()
    colour_bar(ax, draw_map(ax, profile, cmap=style.DIVERGING, vmin=-top, vmax=top), "cross-section (Mb)")
    return finish(ax, "delay", "photon energy (eV)")
