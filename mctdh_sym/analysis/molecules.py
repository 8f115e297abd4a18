"""The orbitals of a molecule on points in space."""

from __future__ import annotations

import numpy as np

from hamiltonians import Molecule
from hamiltonians.errors import InputError, whole_number

_MARGIN = 5.0  # bohr around the nuclei, where valence orbitals have all but decayed
_SPACING = 0.25  # bohr, which resolves the bonds though not the inner shells


def in_box(
    molecule: Molecule, orbitals: np.ndarray, space: str, refine: int
) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """The axes of a box around the nuclei, and the values of (M, size) orbitals there, as (M, x, y, z)."""
    molecule._gaussians("state")
    if space != "position":
        raise InputError(f"expected 'position' for a molecule, got {space!r}", "space")
    nuclei = np.array([place for _, place in molecule.atoms])
    spacing = _SPACING / whole_number(refine, "refine", 1)
    first = np.floor((nuclei.min(axis=0) - _MARGIN) / spacing)
    last = np.ceil((nuclei.max(axis=0) + _MARGIN) / spacing)
    x, y, z = (spacing * np.arange(low, high + 1) for low, high in zip(first, last, strict=True))
    # Plane by plane, since the basis functions far outnumber the orbitals.
    planes = (np.stack(np.broadcast_arrays(each, y[:, None], z), axis=-1) for each in x)
    values = [np.tensordot(orbitals, molecule.functions(plane), 1) for plane in planes]
    return {"x": x, "y": y, "z": z}, np.stack(values, axis=1)
