"""Plots of linear response: the lines, the modes, the polarisability and the structure factor."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from hamiltonians import Grid, Molecule
from hamiltonians.errors import InputError, whole_number
from mctdh_sym.analysis import Modes, Profile
from mctdh_sym.analysis.amplitudes import amplitudes
from mctdh_sym.plots import molecules
from mctdh_sym.plots.densities import refinement, tiles
from mctdh_sym.plots.sources import RESPONSE, Results, only, sources
from mctdh_sym.plots.style import axis_label, colour_bar, cropped, dots, finish, joined, occupied, prepared
from mctdh_sym.plots.units import with_units
from mctdh_sym.state import State

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Of the transition density of a dipole mode. A fainter one, such as a spin wave's, would be magnified noise.
_FAINT = 1e-3


def _names(found: Modes, name: str | None) -> list[str]:
    if name is not None and name not in found.observables:
        raise InputError(f"expected one of the observables {list(found.observables)}, got {name!r}", "name")
    return list(found.observables) if name is None else [name]


@with_units
def lines(
    results: Results, ax: Axes | None = None, *, stage: str | None = None, name: str | None = None
) -> Axes:
    """A line at each frequency of linear response, as high as its strength for each observable or `name`.

    Strengths are relative to the largest of each observable. Without any, the height is the orbital share.
    """
    found, ax = sources(results, stage, RESPONSE), prepared(ax)
    label, highest = "share of the orbitals", 0.0
    for source in found:
        modes = source.stage.modes
        heights = {key: modes.strengths(key) for key in _names(modes, name)}
        label = "strength, relative to the largest" if heights else label
        for key, height in (heights or {"": modes.orbital_shares}).items():
            # An observable that excites none of the lines is measured by all that it does excite.
            scale = max(height.max(initial=0), 1e-6 * modes.fluctuation(key), 1e-300) if heights else 1
            look: dict[str, Any] = {
                "marker": "os^D"[len(ax.lines) % 4],
                "fillstyle": "none",
                "linestyle": "none",
            }
            (points,) = ax.plot(modes.frequencies, height / scale, label=joined(source.label, key), **look)
            ax.vlines(modes.frequencies, 0, height / scale, color=points.get_color(), linewidth=1)
        if len(modes.unstable):
            ax.plot(
                modes.unstable.real, 0 * modes.unstable.real, "kx", label=joined(source.label, "unstable")
            )
        highest = max(highest, modes.frequencies.max(initial=0))
    ax.set(xlim=(-0.02 * highest, 1.06 * highest or 1), ylim=(-0.04, 1.08))
    return finish(ax, "angular frequency", label)


@with_units
def modes(
    results: Results,
    ax: Axes | None = None,
    *,
    stage: str | None = None,
    species: str | None = None,
    count: int = 6,
) -> Axes:
    """The real parts of the transition densities of the first `count` modes, the unstable ones first.

    In 3D they are cut at the upper quartile of z, and in a molecule near its plane. On a sphere they are
    multiplied by r^2, at phi = 0.
    """
    found, ax = only(sources(results, stage, RESPONSE), "a plot of modes").stage.modes, prepared(ax)
    chosen = [
        (k, True, "ω = " + f"{w.real:.3g} + " * bool(w.real) + f"{w.imag:.3g}i")
        for k, w in enumerate(found.unstable)
    ]
    chosen += [(k, False, f"ω = {w:.5g}") for k, w in enumerate(found.frequencies)]
    chosen = chosen[: whole_number(count, "count", 1)]
    if not chosen:
        raise InputError("the stage found no mode", "stage")
    axes, values = _sampling(found.state)
    shapes = [found.sampled_density(k, species, unstable, values).real for k, unstable, _ in chosen]
    state = found.state
    filled = max(abs(values(rows.reshape(-1, state.basis.size))).max() ** 2 for rows in state.orbitals)
    faint = _FAINT * filled * sum(kind.particles for kind in state.species) ** 0.5
    shapes = [shape / max(abs(shape).max(), faint) for shape in shapes]
    ranges = occupied(Profile("", axes, np.abs(shapes).max(axis=0)), 1e-2)
    profiles = [cropped(Profile("transition density", axes, shape), ranges) for shape in shapes]
    labels = [label for *_, label in chosen]
    if len(axes) > 1:
        return tiles(ax, profiles, labels, "transition density", True)
    for height, profile in enumerate(profiles):
        (x,) = profile.axes.values()
        ax.axhline(height, color="0.85", linewidth=0.6)
        ax.plot(x, height + 0.45 * profile.values, **dots(x))
    ax.set_yticks(range(len(labels)), labels)
    return finish(ax, axis_label("x"), "transition density")


def _sampling(state: State) -> tuple[dict[str, np.ndarray], Callable[[np.ndarray], np.ndarray]]:
    """At most two axes, and the map from orbitals to their values over them."""
    grid, basis = state.grid, state.basis
    if isinstance(grid, Molecule):
        axes, functions, _ = molecules.plane(grid, molecules.ORBITAL_HEIGHT)
        return axes, lambda rows: np.tensordot(rows, functions, 1)
    if not isinstance(grid, Grid):  # a sphere
        r = basis.density_axes()["r"]
        return {"r": r, "θ (degrees)": np.arange(181.0)}, lambda rows: basis.values(rows) * r[:, None]
    fixed = None
    if grid.ndim == 3:  # off the middle, which is a node of half the modes
        z, weights = grid.axes[2].coordinates, state.density(state.species[0].name).sum(axis=(0, 1))
        fixed = {"z": float(z[np.searchsorted(weights.cumsum(), 0.75 * weights.sum())])}

    def sampled(rows: np.ndarray) -> tuple[dict[str, np.ndarray], np.ndarray]:
        return amplitudes(grid, rows, "position", fixed, refinement(state))

    return sampled(np.zeros((1, basis.size)))[0], lambda rows: sampled(rows)[1]


@with_units
def polarizability(
    results: Results,
    ax: Axes | None = None,
    *,
    stage: str | None = None,
    name: str | None = None,
    damping: float | None = None,
) -> Axes:
    """The real and imaginary parts of `Modes.polarizability`, by default with lines 1% of the range wide."""
    found, ax = sources(results, stage, RESPONSE), prepared(ax)
    for source in found:
        modes = source.stage.modes
        if not modes.observables:
            raise InputError(f"stage {source.stage.name!r} has no observables", "stage")
        for key in _names(modes, name):
            profile = modes.polarizability(key, damping=0.01 * modes.highest if damping is None else damping)
            w = profile.axes["frequency"]
            (curve,) = ax.plot(w, profile.values.real, label=joined(source.label, key, "real"))
            ax.plot(
                w,
                profile.values.imag,
                "--",
                color=curve.get_color(),
                label=joined(source.label, key, "imaginary"),
            )
    return finish(ax, "angular frequency", "polarisability")


@with_units
def structure_factor(
    results: Results,
    ax: Axes | None = None,
    *,
    stage: str | None = None,
    species: str | None = None,
    along: str | None = None,
) -> Axes:
    """`Modes.structure_factor`: a dot for each momentum and level, coloured by its weight."""
    modes, ax = only(sources(results, stage, RESPONSE), "the structure factor").stage.modes, prepared(ax)
    profile = modes.structure_factor(None, species, along=along)
    w = profile.axes["frequency"]
    weights = profile.values @ np.isclose(w[:, None], w, rtol=1e-6)
    seen = weights > 1e-6 * weights.max(initial=0)
    momenta, frequencies = np.meshgrid(profile.axes["k"], w, indexing="ij")
    colour_bar(ax, ax.scatter(momenta[seen], frequencies[seen], c=weights[seen], vmin=0), "weight in S(k, ω)")
    ax.set_ylim(bottom=0)
    return finish(ax, "momentum $k$", "angular frequency")
