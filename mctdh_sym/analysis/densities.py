"""One-body quantities over the grid, and the reduced density matrices."""

from __future__ import annotations

import numpy as np

from hamiltonians import Molecule, Sphere
from mctdh_sym.analysis.amplitudes import amplitudes, diagonal, grid_of, spinors
from mctdh_sym.analysis.atoms import plane_density
from mctdh_sym.analysis.components import Components
from mctdh_sym.analysis.molecules import in_box
from mctdh_sym.analysis.profile import Profile
from mctdh_sym.state import State


def _sampled(
    state: State, orbitals: np.ndarray, space: str, refine: int
) -> tuple[dict[str, np.ndarray], np.ndarray]:
    if isinstance(state.grid, Molecule):
        return in_box(state.grid, orbitals, space, refine)
    return amplitudes(grid_of(state), orbitals, space, refine=refine)


def density(state: State, species: str | None = None, *, space: str = "position", refine: int = 1) -> Profile:
    """<psi+(x) psi(x)>, which integrates to the number of particles on the grid.

    On a sphere it is `plane_density`.

    For a molecule these are exact values at points 0.25 bohr / `refine` apart, in a box around the nuclei.
    Inner shells are narrower than that, so a sum over the points does not count their electrons.

    Args:
        state: such as `result[name].state`.
        species: its name, or "NAME:up" or "NAME:down" for one spin. A mixture needs it.
        space: "position" or "momentum". Momenta are canonical, and ascend.
        refine: samples this many times more densely than the grid, by Fourier interpolation.

    Example:
        >>> import hamiltonians as hm, mctdh_sym as ms
        >>> trap = hm.Hamiltonian(hm.Grid(x=hm.Axis(64, -8, 8)), hm.Bosons(4, potential="x^2/2"))
        >>> state = ms.relax(trap, orbitals=1).state
        >>> round(float(density(state).project().values), 6)
        4.0
    """
    parts = Components.of(state)
    if isinstance(state.grid, Sphere) and space == "position" and refine == 1:
        return plane_density(state, species)
    chosen, orbitals = parts.seen(species)
    axes, values = _sampled(state, orbitals, space, refine)
    return Profile("density", axes, diagonal(parts.rho1(chosen), values))


def natural_orbitals(
    state: State, species: str | None = None, *, space: str = "position", refine: int = 1
) -> tuple[np.ndarray, list[Profile]]:
    """Descending occupations, and the orbitals phi_k with density = sum_k occupation_k |phi_k|^2.

    Each orbital is normalised, and real and positive where it is largest in position space; in a
    molecule, its largest coefficient is. A spinor has the last axis ``m``.

    Args:
        state: such as `result[name].state`.
        species: its name, or "NAME:up" or "NAME:down" for one spin. A mixture needs it.
        space, refine: as in `density`.
    """
    parts = Components.of(state)
    occupations, rows = parts.natural(parts.one(species))
    largest = np.take_along_axis(rows, abs(rows).argmax(axis=1)[:, None], axis=1)
    axes, values = _sampled(state, rows * (abs(largest) / largest), space, refine)
    if (count := len(values) // len(rows)) > 1:
        axes["m"] = np.arange(count) - (count - 1) / 2
        values = np.moveaxis(spinors(values, len(rows))[:, ::-1], 1, -1)
    return occupations, [Profile("orbital", axes, orbital) for orbital in values]


def occupations(state: State, species: str | None = None) -> np.ndarray:
    """Those of `natural_orbitals`, in any basis."""
    parts = Components.of(state)
    return parts.natural(parts.one(species))[0]


def one_body_matrix(state: State, species: str | None = None) -> np.ndarray:
    """rho[i, j] = <a+_i a_j> in the state's own orbitals: (M, M), with trace N.

    Args:
        state: such as `result[name].state`.
        species: its name, or "NAME:up" or "NAME:down" for one spin. A mixture needs it.
    """
    parts = Components.of(state)
    return parts.rho1(parts.one(species))


def two_body_matrix(state: State, species: str | None = None, other: str | None = None) -> np.ndarray:
    """rho[i, j, k, l] = <a+_i a+_k a_l a_j> in the state's own orbitals: (M, M, M', M').

    Args:
        state: such as `result[name].state`.
        species: that of i and j.
        other: the species of k and l; by default the same.
    """
    parts = Components.of(state)
    return parts.rho2(parts.one(species), parts.one(species if other is None else other))
