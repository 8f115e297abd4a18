"""The orbitals of a molecule in a plane through it."""

from __future__ import annotations

import numpy as np

from hamiltonians import Molecule
from mctdh_sym.analysis import Profile
from mctdh_sym.analysis.components import Components
from mctdh_sym.state import State

_MARGIN = 3.5  # bohr around the nuclei, which holds most of a valence orbital
_POINTS = 161
# A plane of symmetry is a node of every pi orbital, which would then look empty.
ORBITAL_HEIGHT = 0.5  # bohr


def plane(molecule: Molecule, height: float) -> tuple[dict[str, np.ndarray], np.ndarray, str]:
    """The axes of a plane, the basis functions on it, and its equation.

    It lies across the axis along which the nuclei spread least, at a height above their middle.
    """
    molecule._gaussians("state")
    nuclei = np.array([place for _, place in molecule.atoms])
    normal, low, high = int(np.ptp(nuclei, axis=0).argmin()), nuclei.min(axis=0), nuclei.max(axis=0)
    middle, reach = (low + high) / 2, (high - low).max() / 2 + _MARGIN
    lines = list(np.linspace(middle - reach, middle + reach, _POINTS).T)
    lines[normal] = np.array([middle[normal] + height])
    points = np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1).squeeze(normal)
    axes = {name: line for name, line in zip("xyz", lines, strict=True) if len(line) > 1}
    return axes, molecule.functions(points), f"{'xyz'[normal]} = {lines[normal][0]:.3g}"


def in_plane(state: State, species: str | None, height: float) -> tuple[np.ndarray, list[Profile], str]:
    """The occupations, the natural orbitals on the `plane`, and its equation."""
    assert isinstance(state.grid, Molecule)
    (axes, functions, equation), parts = plane(state.grid, height), Components.of(state)
    occupations, rows = parts.natural(parts.one(species))
    peaks = np.take_along_axis(rows, abs(rows).argmax(axis=1)[:, None], axis=1)
    values = np.tensordot(rows * (abs(peaks) / peaks), functions, 1)
    return occupations, [Profile("orbital", axes, orbital) for orbital in values], equation
