"""The density and the photoelectrons of a state on a sphere."""

from __future__ import annotations

import numpy as np

from hamiltonians.errors import InputError, real_number, whole_number
from hamiltonians.spheres.basis import SphereBasis
from hamiltonians.spheres.harmonics import polar_functions
from mctdh_sym.analysis.components import Components
from mctdh_sym.analysis.profile import Profile
from mctdh_sym.analysis.spectra import Run
from mctdh_sym.state import State


def weighted_orbitals(state: State, species: str | None) -> tuple[SphereBasis, np.ndarray]:
    """The basis, and natural orbitals times the roots of their occupations, as [orbital, wave, r]."""
    parts = Components.of(state)
    if not isinstance(basis := state.basis, SphereBasis):
        raise InputError("this needs a state on a sphere", "state")
    occupations, rows = parts.natural(parts.one(species))
    return basis, (np.sqrt(occupations)[:, None] * rows).reshape(len(rows), -1, basis.waves.points)


def radial_density(state: State, species: str | None = None, *, refine: int = 1) -> Profile:
    """r^2 times the density, integrated over all directions. Its integral over r counts the particles.

    Args:
        state: such as `result[name].state`.
        species: its name, or "NAME:up" or "NAME:down" for one spin. A mixture needs it.
        refine: samples this many times more densely than the radial points.
    """
    basis, orbitals = weighted_orbitals(state, species)
    nodes = np.append(0, basis.density_axes()["r"])
    steps = whole_number(refine, "refine", 1)
    r = np.interp(np.arange(steps * (len(nodes) - 1) + 1) / steps, np.arange(len(nodes)), nodes)
    values = basis.elements.interpolation(r) @ orbitals.reshape(-1, orbitals.shape[-1]).T
    return Profile("radial density", {"r": r}, (np.abs(values) ** 2).sum(axis=1))


def plane_density(
    state: State, species: str | None = None, *, extent: float | None = None, points: int = 200
) -> Profile:
    """The density of a state on a sphere in a plane through the z axis, averaged over all such planes.

    Args:
        state: such as `result[name].state`.
        species: its name, or "NAME:up" or "NAME:down" for one spin. A mixture needs it.
        extent: the largest |x| and |z|; by default the radius. Beyond the radius the density is 0.
        points: along each axis, in the middle of equal cells.
    """
    basis, orbitals = weighted_orbitals(state, species)
    radius, points = basis.domain.radius, whole_number(points, "points", 2)
    if extent is not None and not real_number(extent, "extent") > 0:
        raise InputError(f"must be positive, got {extent}", "extent")
    axis = (extent or radius) * (2 * np.arange(points) + 1 - points) / points
    r = np.maximum(np.hypot(axis[:, None], axis), 1e-6 * basis.elements.r[0]).ravel()
    cosines, density = np.tile(axis, points) / r, np.zeros(len(r))
    interpolation = basis.elements.interpolation(r)
    for m, place in basis.waves.slices.items():
        polar = polar_functions(basis.domain.lmax, m, cosines)[abs(m) :].T
        for block in (orbital[place] for orbital in orbitals if orbital[place].any()):
            density += np.abs((polar * (interpolation @ block.T)).sum(axis=1)) ** 2
    values = density * (r <= radius) / (2 * np.pi * r**2)
    return Profile("density", {"x": axis, "z": axis}, values.reshape(points, points))


def photoelectrons(run: Run | State, *, angles: bool = False) -> Profile:
    """The number of electrons set free, for each unit of their kinetic energy at infinity.

    Args:
        run: a propagation with `photoelectrons`, or its final state.
        angles: gives it for each unit of solid angle too, over the angle from the z axis in degrees.
    """
    escaped = (run if isinstance(run, State) else run.state).escaped
    if escaped is None or not escaped.spectrum.ndim:
        raise InputError("this needs a finished propagation with photoelectrons = true", "stage")
    (energies, _, listed), (cosines, weights, shown) = escaped.energies, escaped.cosines
    rows = np.flatnonzero(listed)[np.argsort(energies[listed > 0])]
    axes, values = {"energy": energies[rows]}, escaped.spectrum[rows]
    if not angles:
        return Profile("photoelectrons", axes, values.dot(weights))
    columns = np.flatnonzero(shown)[np.argsort(-cosines[shown > 0])]
    axes["angle"] = np.degrees(np.arccos(cosines[columns]))
    return Profile("photoelectrons", axes, values[:, columns])
