"""Starts in each well of the potential, for particles that attract.

They gather in one well, and which one is best depends on how far it lets them shrink. The one-body levels
cannot tell that, and no descent leads from one well to another.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence

import numpy as np

from hamiltonians import Grid
from mctdh_sym.solvers.basis import orthonormal_rows
from mctdh_sym.solvers.guess import lowest_configuration
from mctdh_sym.solvers.levels import smooth_noise
from mctdh_sym.solvers.system import System, Wave

MOST_PLACEMENTS = 64  # each costs up to one search
_FLAT = 1e-6  # of the level spacing: ripples below this are rounding, not wells
_NARROWING = 1.25  # between the widths tried; the energy of the best is then within a few percent
_NO_FORCE = 1e-10  # relative to the pair energies; less is their rounding

Placement = dict[int, np.ndarray]
"""A packet in one well for each species that is attracted, by its index."""


def placements(system: System, spacing: float) -> list[Placement]:
    """The ways to put the attracted species into wells, the most promising first; none with a single well.

    Args:
        spacing: of the one-body levels.
    """
    grid = system.grid
    interacting = sorted({s for pair in system.pairs for s in pair})
    bottoms = {s: _bottoms(grid, system.one_body[s].potential(0.0), _FLAT * spacing) for s in interacting}
    everywhere = sorted(set().union(*bottoms.values()))
    attracted = _attracted(system, everywhere) if len(everywhere) > 1 else []
    sites = sorted(set().union(*(bottoms[s] for s in attracted)))
    if len(sites) < 2:
        return []
    packets = {(s, site): _packet(system, s, site, sites) for s in attracted for site in sites}
    # Many wells have too many combinations to rank. There the species stay together.
    choices = [(site,) * len(attracted) for site in sites]
    if len(sites) ** len(attracted) <= MOST_PLACEMENTS**2:
        choices = list(itertools.product(sites, repeat=len(attracted)))
    found = [{s: packets[s, site] for s, site in zip(attracted, choice, strict=True)} for choice in choices]
    return sorted(found, key=lambda placement: _energy(system, placement))


def placed(system: System, wave: Wave, placement: Placement, rng: np.random.Generator) -> Wave:
    """One configuration like `wave`, with the orbitals of the placed species in their wells."""
    orbitals = list(wave.orbitals)
    for s, packet in placement.items():
        rows = smooth_noise(system.grid, np.tile(packet, (len(orbitals[s]), 1)), rng, real=True)
        rows[0] = packet
        orbitals[s] = orthonormal_rows(rows).astype(wave.core.dtype)
    return lowest_configuration(system, orbitals)


def _bottoms(grid: Grid, potential: np.ndarray, flat: float) -> list[int]:
    """A point at the bottom of each well. The edge of an open box, as under a slope, makes no well."""
    heights = np.round(potential / flat).reshape(grid.shape)
    low = heights == _least_around(heights)
    inner = np.zeros(grid.shape, bool)
    inner[tuple(slice(None) if axis.periodic else slice(1, -1) for axis in grid.axes)] = True
    if low.all():
        return []
    if np.count_nonzero(low & inner) < 2:
        return np.flatnonzero(low & inner).tolist()
    from scipy import ndimage

    # A level stretch is a terrace, not a well, if any of it has a way down.
    draining = _least_around(np.where(low, np.inf, heights)) == heights
    labels = ndimage.label(low, np.ones((3,) * grid.ndim))[0]
    labels[np.isin(labels, labels[draining | ~inner])] = 0
    found = []
    for indices in ndimage.value_indices(labels, ignore_value=0).values():
        central = np.sum([(index - index.mean()) ** 2 for index in indices], axis=0).argmin()
        found.append(int(np.ravel_multi_index([index[central] for index in indices], grid.shape)))
    return found


def _least_around(values: np.ndarray) -> np.ndarray:
    for axis in range(values.ndim):
        values = np.minimum(values, np.minimum(np.roll(values, 1, axis), np.roll(values, -1, axis)))
    return values


def _distances(grid: Grid, site: int) -> np.ndarray:
    squares = np.zeros(grid.shape)
    for axis, x, index in zip(grid.axes, grid.coordinates, np.unravel_index(site, grid.shape), strict=True):
        apart = np.abs(x - axis.coordinates[index])
        squares += (np.minimum(apart, axis.length - apart) if axis.periodic else apart) ** 2
    return np.sqrt(squares).reshape(-1)


def _gaussians(grid: Grid, site: int, sites: Sequence[int]) -> np.ndarray:
    """Normalised rows at a site: from the widest that keeps clear of the other sites, down to the spacing."""
    distances, finest = _distances(grid, site), min(axis.spacing for axis in grid.axes)
    widest = max(min(distances[other] for other in sites if other != site) / 4, finest)
    widths = widest / _NARROWING ** np.arange(1 + int(math.log(widest / finest, _NARROWING)))
    rows = np.exp(-((distances / widths[:, None]) ** 2) / 2)
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)


def _attracted(system: System, sites: Sequence[int]) -> list[int]:
    """The species in a pair that has less energy in one well than in two."""
    ends = (sites[0], sites[-1])
    densities = np.array([_gaussians(system.grid, site, sites)[0] ** 2 for site in ends])
    found: set[int] = set()
    for pair, operator in system.pairs.items():
        energies = densities @ operator.fields(densities, 0.0).T
        if 2 * energies.trace() - energies.sum() < -_NO_FORCE * np.abs(energies).max():
            found.update(pair)
    return sorted(found)


def _packet(system: System, s: int, site: int, sites: Sequence[int]) -> np.ndarray:
    """The Gaussian at the widest minimum of the energy: beyond it, in 2D and 3D, may lie a collapse."""
    best, lowest = np.empty(0), math.inf
    for row in _gaussians(system.grid, site, sites):
        if (energy := _energy(system, {s: row})) >= lowest:
            break
        best, lowest = row, energy
    return best


def _energy(system: System, placement: Placement) -> float:
    """Of the placed species alone, as condensates."""
    counts = {s: system.species[s].particles for s in placement}
    energy = sum(
        counts[s] * (row @ system.one_body[s].apply(row[None], 0.0)[0]).real for s, row in placement.items()
    )
    for (s, u), operator in system.pairs.items():
        if s in placement and u in placement:
            pairs = math.comb(counts[s], 2) if s == u else counts[s] * counts[u]
            energy += pairs * placement[s] ** 2 @ operator.fields(placement[u][None] ** 2, 0.0)[0]
    return float(energy)
