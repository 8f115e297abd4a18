"""Random and closed-form states for the tests of the analysis, made without the solvers."""

import math

import numpy as np

import hamiltonians as hm
from mctdh_sym.fock import FockSpace, Sector
from mctdh_sym.state import Particles, State

LINE = hm.Grid(hm.Axis(8, -2.0, 3.0))
PLANE = hm.Grid(hm.Axis(4, -1.0, 3.0), hm.Axis(3, -2.0, 1.0))
BOX = hm.Grid(hm.Axis(3, -1.0, 2.0), hm.Axis(2, -0.5, 0.5), hm.Axis(4, -3.0, 1.0, periodic=True))
WIDE = hm.Grid(hm.Axis(64, -8, 8))

# name: grid, and for each species (sign, counts, orbitals)
SYSTEMS = {
    "one particle": (LINE, [(1, (1,), 3)]),
    "bosons": (LINE, [(1, (4,), 3)]),
    "fermions": (LINE, [(-1, (3,), 4)]),
    "spin": (LINE, [(-1, (2, 1), 4)]),
    "polarised": (LINE, [(-1, (0, 2), 3)]),
    "mixture": (LINE, [(1, (2,), 2), (-1, (1, 1), 3)]),
    "plane": (PLANE, [(-1, (2,), 4), (1, (1,), 2)]),
    "box": (BOX, [(1, (2,), 3)]),
}


def random_state(name, seed=0, extra_orbitals=0):
    """Complex, with no symmetry, and with a norm of 0.7. Species are named a, b."""
    grid, kinds = SYSTEMS[name]
    rng = np.random.default_rng(seed)
    sectors = tuple(Sector(sign, counts, count + extra_orbitals) for sign, counts, count in kinds)
    core = rng.normal(size=(*FockSpace(sectors).shape, 2)) @ [1, 1j]
    bases = [np.linalg.qr(rng.normal(size=(grid.size, s.orbitals, 2)) @ [1, 1j])[0].T.copy() for s in sectors]
    species = [Particles(n, s.sign, s.counts, m) for n, s, m in zip("ab", sectors, (1.3, 0.6), strict=False)]
    return State(grid, tuple(species), tuple(bases), core * math.sqrt(0.7) / np.linalg.norm(core))


def groups(state):
    """The particles of the full wavefunction that each choice of species stands for."""
    found, start = {}, 0
    for kind in state.species:
        found[kind.name] = list(range(start, start + kind.particles))
        if len(kind.counts) == 2:
            up = kind.counts[0]
            found |= {f"{kind.name}:up": found[kind.name][:up], f"{kind.name}:down": found[kind.name][up:]}
        start += kind.particles
    return {name: particles for name, particles in found.items() if particles}


def marginal(psi, *particles):
    """The probabilities of the grid points of some particles, in this order."""
    return np.einsum(abs(psi) ** 2, list(range(psi.ndim)), list(particles)) / np.vdot(psi, psi).real


def oscillator_levels(grid, count, centre=0.0, momentum=0.0):
    x = grid.x.coordinates
    rows = np.polynomial.hermite.hermvander(x - centre, count - 1).T * np.exp(-((x - centre) ** 2) / 2)
    rows = rows * np.exp(1j * momentum * x) if momentum else rows
    return np.ascontiguousarray(rows / np.linalg.norm(rows, axis=1, keepdims=True))


def configuration(grid, sign, orbitals, occupations):
    """One permanent or determinant."""
    kind = Particles("a", sign, (sum(occupations),))
    space = FockSpace((Sector(sign, kind.counts, len(orbitals)),))
    core = np.zeros(space.shape)
    core[space.index(0, occupations)] = 1
    return State(grid, (kind,), (orbitals,), core)
