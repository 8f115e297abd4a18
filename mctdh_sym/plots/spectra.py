"""Plots against energy and frequency."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from hamiltonians.errors import InputError, real_number
from mctdh_sym import analysis
from mctdh_sym.plots.sources import PROPAGATED, Results, sources
from mctdh_sym.plots.style import finish, log_scale, occupied, plain, prepared
from mctdh_sym.plots.units import with_units

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_HARMONIC_RANGE = 1e-10


@with_units
def spectrum(
    results: Results,
    ax: Axes | None = None,
    *,
    stage: str | None = None,
    window: str = "hann",
    log: bool = False,
) -> Axes:
    """`analysis.spectrum`, the Fourier transform of the autocorrelation, over the energies that it fills."""
    found, ax = sources(results, stage, PROPAGATED), prepared(ax)
    ends = [*ax.get_xlim()] if ax.has_data() else []
    for source in found:
        profile = analysis.spectrum(source.stage, window)
        ax.plot(
            profile.axes["energy"], abs(profile.values) if log else profile.values, label=plain(source.label)
        )
        ends.extend(occupied(profile, 1e-7 if log else 1e-3)["energy"])
    ax.set_xlim(min(ends), max(ends))
    if log:
        log_scale(ax, 1e-8)
    return finish(ax, "energy", "spectral density")


@with_units
def harmonics(
    results: Results,
    ax: Axes | None = None,
    *,
    stage: str | None = None,
    species: str | None = None,
    source: str = "acceleration",
    window: str = "hann",
    fundamental: float | None = None,
) -> Axes:
    """`analysis.harmonic_spectrum` against frequency, or against the order of a `fundamental` one."""
    if fundamental is not None and not real_number(fundamental, "fundamental") > 0:
        raise InputError(f"expected a positive frequency, got {fundamental}", "fundamental")
    found, ax = sources(results, stage, PROPAGATED), prepared(ax)
    unit = fundamental or 1.0
    ends = [ax.get_xlim()[1]] if ax.has_data() else []
    for each in found:
        profile = analysis.harmonic_spectrum(each.stage, species, source=source, window=window)
        ax.plot(profile.axes["frequency"] / unit, profile.values, linewidth=1, label=plain(each.label))
        ends.append(occupied(profile, _HARMONIC_RANGE)["frequency"][1] / unit)
    ax.set_xlim(0, max(ends))
    log_scale(ax, _HARMONIC_RANGE)
    if fundamental is not None and max(ends) > 3:
        ax.set_xticks(np.arange(1, max(ends), 2 * np.ceil(max(ends) / 24)))
        if max(ends) < 120:
            ax.set_xticks(np.arange(1, max(ends), 2), minor=True)
        ax.grid(axis="x", which="both", linewidth=0.4, alpha=0.5)
    return finish(ax, "harmonic order" if fundamental else "angular frequency", f"intensity of the {source}")
