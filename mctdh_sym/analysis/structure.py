"""The fluctuations of the density at each wavenumber."""

from __future__ import annotations

from itertools import product

import numpy as np

from hamiltonians.errors import InputError
from mctdh_sym.analysis.amplitudes import grid_of
from mctdh_sym.analysis.components import Components, projected
from mctdh_sym.analysis.profile import Profile
from mctdh_sym.state import State

_PADDING = 4  # wavenumbers for each 2 pi / length of an open axis, which makes the curve smooth


def static_structure_factor(
    state: State, species: str | None = None, *, along: str | None = None, connected: bool = True
) -> Profile:
    """S(k) = (<rho_k+ rho_k> - |<rho_k>|^2) / N, with rho_k = sum_i exp(-i k x_i), for 0 <= k <= pi/spacing.

    Args:
        state: a state on a grid. Along a periodic axis, k takes the multiples of 2 pi / length.
        species: whose particles count; by default all.
        along: the axis of k; by default x.
        connected: False keeps |<rho_k>|^2, the Bragg peaks of a modulated density.
    """
    parts, grid = Components.of(state), grid_of(state)
    if along not in (None, *grid.names):
        raise InputError(f"expected one of {', '.join(grid.names)}, got {along!r}", "along")
    (chosen, mask), d = parts.selected(species, every=True), grid.names.index(along or "x")
    axis = grid.axes[d]
    points = axis.points * (1 if axis.periodic else _PADDING)
    momenta = 2 * np.pi * np.fft.rfftfreq(points, axis.spacing)

    waves = {}  # <i| exp(-i k x) |j> as [i, j, k], but for a common phase
    for c in chosen:
        rows = projected(parts.orbitals(c), mask)
        lines = np.moveaxis(rows.reshape(len(rows), -1, *grid.shape), d + 2, 0)
        lines = lines.reshape(axis.points, len(rows), -1)
        spectra = np.fft.fft(lines.conj() @ lines.swapaxes(1, 2), points, axis=0)
        waves[c] = np.moveaxis(spectra[: len(momenta)], 0, -1)
    mean = np.sum([np.tensordot(parts.rho1((c,)), waves[c]) for c in chosen], axis=0)
    if not (particles := mean[0].real) > 0:
        raise InputError(f"{species!r} has no particles on the grid", "species")
    values = particles - connected * abs(mean) ** 2
    for a, b in product(chosen, repeat=2):
        given = np.tensordot(parts.rho2((a,), (b,)), waves[b])
        values += np.einsum("jik,ijk->k", waves[a].conj(), given).real
    return Profile("structure_factor", {"k": momenta}, np.maximum(values / particles, 0))
