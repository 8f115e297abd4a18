"""Places to start a minimisation from: first guesses, and rivals to a minimum already found."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from mctdh_sym.fock import cuts
from mctdh_sym.solvers import span
from mctdh_sym.solvers.guess import core_noise, lowest_configuration, shaken
from mctdh_sym.solvers.levels import Levels
from mctdh_sym.solvers.minimize.landscape import Point, Roots
from mctdh_sym.solvers.system import System
from mctdh_sym.solvers.truncation.placement import missing_orbitals
from mctdh_sym.state import State

NUDGE = 0.01  # enough to leave a saddle, little enough to stay in the basin
_DEAREST_SWAP = 2e7  # products for each configuration
_VORTICES = (1, 3, 6, 2, 4, 9)  # about as many in each random start, in turn


def with_roots(
    system: System, state: State, count: int, rng: np.random.Generator, noise: float = NUDGE
) -> Roots:
    """The shaken state, with random guesses for the further states."""
    state = shaken(system, state, rng, noise)
    extra = [core_noise(state.space, rng, state.amplitudes.dtype) for _ in range(count - 1)]
    return Roots(state, np.array([state.amplitudes, *extra]))


def random_orbitals(
    system: System, levels: Sequence[Levels], counts: Sequence[int], start: int, rng: np.random.Generator
) -> State:
    """Random mixtures of the low one-body levels; complex for fermions, whose optimum can be.

    In a rotating frame a mixture of k + 1 levels has about k vortices, and often keeps them. There the
    number of levels changes from start to start.
    """
    orbitals = []
    for part, ladder, count in zip(system.one_body, levels, counts, strict=True):
        more = _VORTICES[(start - 1) % len(_VORTICES)] if part.rotation else count + 4
        pool = ladder.lowest(min(count + more, len(ladder.mean_field)))
        mixing = rng.standard_normal((count, len(pool))) + 1j * rng.standard_normal((count, len(pool)))
        orbitals.append(span.orthonormal_rows(mixing @ pool))
    return lowest_configuration(system, orbitals)


def enlarged(
    system: System, roots: Roots, counts: Sequence[int], levels: Sequence[Levels] | None = None
) -> Roots:
    """The same states in more orbitals: those that the residual asks for, or the next of the given levels."""
    states = roots.states
    for s, count in enumerate(counts):
        old = roots.orbitals[s]
        if count <= len(old):
            continue
        if levels is None:
            rows = missing_orbitals(system, roots.states[-1], 0.0, s, count - len(old))[0]
        else:
            pool = levels[s].lowest(count)
            rows = np.linalg.svd(pool @ old.conj().T)[0][:, len(old) :].conj().T @ pool
        dtype = np.result_type(roots.cores, rows)
        states = [span.append_orbitals(state.cast(dtype), s, rows) for state in states]
    return Roots.of(states)


def trimmed(point: Point, counts: Sequence[int], rng: np.random.Generator) -> Roots:
    """The states in their leading natural orbitals."""
    roots = point.roots.rotated(point.resolving_rotations())
    space = roots.space
    for s, count in enumerate(counts):
        space = space.replace(s, orbitals=count)
    cores = [
        roots.space.embed(core, space) + 1e-6 * core_noise(space, rng, core.dtype) for core in roots.cores
    ]
    orbitals = [rows[:count].copy() for rows, count in zip(roots.orbitals, counts, strict=True)]
    return Roots(roots.like.changed(space=space, orbitals=orbitals, amplitudes=cores[0]), np.array(cores))


def swapped(
    system: System,
    point: Point,
    levels: Levels,
    s: int,
    count: int,
    least_gain: float,
    rng: np.random.Generator,
) -> Roots | None:
    """The states with the emptiest orbitals exchanged for outside ones; None if that holds no promise.

    A descent cannot make this exchange: an orbital would have to empty on the way. By second-order
    perturbation theory an orbital is worth its weight in the residual over its excitation energy.
    """
    counts = [len(rows) for rows in point.roots.orbitals]
    kind, kept = system.species[s], counts[s] - count
    fewest = max(span.fewest_orbitals(kind), len(cuts.fragments(point.roots.space.sectors[s])))
    if kept < fewest or counts[s] + count > system.bases[s].size:
        return None
    # Nearly full shells have a small core, but the residual works on all ways to take three particles out.
    active = kind.sector(counts[s]).active
    triples = math.comb(active.orbitals, 3) ** 2 * math.comb(active.orbitals, max(max(active.counts) - 3, 0))
    if kind.sign < 0 and triples > _DEAREST_SWAP * point.roots.space.size:
        return None
    rows, weights = missing_orbitals(system, point.state, 0.0, s, count)
    occupations, rotation = span.natural_rotation(point.rho1[s], kind.closed)
    occupations, rotation = occupations[kept:].sum(), rotation[kept:]
    if occupations > 1e-14:
        multiplier = np.trace(rotation @ point.multipliers[s] @ rotation.conj().T).real / occupations
        inside = abs(levels.energies(rotation @ point.roots.orbitals[s]).mean() - multiplier)
        outside = max(levels.energies(rows).mean() - multiplier, inside)
        if weights.sum() < outside * max(0.3 * occupations * inside, least_gain):
            return None
    elif weights.sum() < least_gain * abs(
        levels.energies(rows).mean() - levels.energies(point.roots.orbitals[s][:1])[0]
    ):
        return None
    counts[s] = kept
    return Roots.of([span.append_orbitals(state, s, rows) for state in trimmed(point, counts, rng).states])


def nudged(
    system: System, roots: Roots, rng: np.random.Generator, noise: float, dtype: np.dtype | type
) -> Roots:
    """The states shaken in the given number type."""
    states = [shaken(system, state.cast(dtype), rng, noise) for state in roots.states]
    return Roots.of(states)
