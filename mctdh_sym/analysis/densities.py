"""One-body quantities over the grid, and the reduced density matrices."""

from __future__ import annotations

import numpy as np

from mctdh_sym.analysis.amplitudes import amplitudes, diagonal, grid_of, spinors
from mctdh_sym.analysis.components import Components
from mctdh_sym.analysis.profile import Profile
from mctdh_sym.state import State


def density(state: State, species: str | None = None, *, space: str = "position", refine: int = 1) -> Profile:
    """<psi+(x) psi(x)>, which integrates to the number of particles on the grid.

    Args:
        space: "position" or "momentum". Momenta are canonical, and ascend.
        refine: samples this many times more densely than the grid, by Fourier interpolation.
    """
    parts = Components.of(state)
    chosen, orbitals = parts.seen(species)
    axes, values = amplitudes(grid_of(state), orbitals, space, refine=refine)
    return Profile("density", axes, diagonal(parts.rho1(chosen), values))


def natural_orbitals(
    state: State, species: str | None = None, *, space: str = "position", refine: int = 1
) -> tuple[np.ndarray, list[Profile]]:
    """Descending occupations, and the orbitals phi_k with density = sum_k occupation_k |phi_k|^2.

    Each orbital is normalised, and real and positive where it is largest in position space.
    A spinor has the last axis ``m``.
    """
    parts = Components.of(state)
    occupations, rows = parts.natural(parts.one(species))
    largest = np.take_along_axis(rows, abs(rows).argmax(axis=1)[:, None], axis=1)
    axes, values = amplitudes(grid_of(state), rows * (abs(largest) / largest), space, refine=refine)
    if (count := len(values) // len(rows)) > 1:
        axes["m"] = np.arange(count) - (count - 1) / 2
        values = np.moveaxis(spinors(values, len(rows))[:, ::-1], 1, -1)
    return occupations, [Profile("orbital", axes, orbital) for orbital in values]


def occupations(state: State, species: str | None = None) -> np.ndarray:
    """Those of `natural_orbitals`, in any basis."""
    parts = Components.of(state)
    return parts.natural(parts.one(species))[0]


def one_body_matrix(state: State, species: str | None = None) -> np.ndarray:
    """rho[i, j] = <a+_i a_j> in the state's own orbitals: (M, M), with trace N."""
    parts = Components.of(state)
    return parts.rho1(parts.one(species))


def two_body_matrix(state: State, species: str | None = None, other: str | None = None) -> np.ndarray:
    """rho[i, j, k, l] = <a+_i a+_k a_l a_j> in the state's own orbitals: (M, M, M', M').

    i and j belong to `species`, k and l to `other`, which is the same unless given.
    """
    parts = Components.of(state)
    return parts.rho2(parts.one(species), parts.one(species if other is None else other))
