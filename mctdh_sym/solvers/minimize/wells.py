"""Starts in each well of the potential, for particles that attract.

They gather in one well, and which one is best depends on how far it lets them shrink. The one-body levels
cannot tell that, and no descent leads from one well to another.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence

import numpy as np

from hamiltonians.interfaces.pairs import PairOperator
from mctdh_sym.mean_fields.general import MeanFields
from mctdh_sym.solvers.guess import lowest_configuration
from mctdh_sym.solvers.span import orthonormal_rows
from mctdh_sym.solvers.system import System
from mctdh_sym.state import State

MOST_PLACEMENTS = 64  # each costs up to one search
_FLAT = 1e-6  # of the level spacing: ripples below this are rounding, not wells
_NO_FORCE = 1e-10  # relative to the pair energies; less is their rounding

Placement = dict[int, np.ndarray]
"""A packet in one well for each species that is attracted, by its index."""


def placements(system: System, spacing: float) -> list[Placement]:
    """The ways to put the attracted species into wells, the most promising first; none with a single well.

    Args:
        spacing: of the one-body levels.
    """
    interacting = sorted({s for pair in system.pairs for s in pair})
    bottoms = {s: system.one_body[s].wells(_FLAT * spacing) for s in interacting}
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


def placed(system: System, state: State, placement: Placement, rng: np.random.Generator) -> State:
    """One configuration like `state`, with the orbitals of the placed species in their wells."""
    orbitals = list(state.orbitals)
    for s, packet in placement.items():
        rows = system.bases[s].noise(np.tile(packet, (len(orbitals[s]), 1)), rng, real=True)
        rows[0] = packet
        orbitals[s] = orthonormal_rows(rows).astype(state.amplitudes.dtype)
    return lowest_configuration(system, orbitals)


def _attracted(system: System, sites: Sequence[int]) -> list[int]:
    """The species in a pair that has less energy in one well than in two."""
    ends = (sites[0], sites[-1])
    rows = [[basis.packets(site, sites)[0] for site in ends] for basis in system.bases]
    found: set[int] = set()
    for pair, operator in system.pairs.items():
        energies = np.array(
            [[_pair_energy(operator, first, second) for second in rows[pair[1]]] for first in rows[pair[0]]]
        )
        if 2 * energies.trace() - energies.sum() < -_NO_FORCE * np.abs(energies).max():
            found.update(pair)
    return sorted(found)


def _packet(system: System, s: int, site: int, sites: Sequence[int]) -> np.ndarray:
    """The packet at the widest minimum of the energy: beyond it, in 2D and 3D, may lie a collapse."""
    best, lowest = np.empty(0), math.inf
    for row in system.bases[s].packets(site, sites):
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
            energy += pairs * _pair_energy(operator, placement[s], placement[u])
    return float(energy)


def _pair_energy(operator: PairOperator, first: np.ndarray, second: np.ndarray) -> float:
    return MeanFields(operator, first[None], second[None], 0, 0.0).integrals().item()
