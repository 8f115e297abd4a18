"""Dense twins of the Fock-space kernels, which work on the full tensor with one index a particle."""

from functools import cache
from itertools import combinations, permutations, product

import numpy as np

from mctdh_sym.fock import FockSpace, Sector


def bosons(count, orbitals, depletion=None):
    return Sector(1, (count,), orbitals, depletion)


def within(count, *limits):
    return bosons(count, len(limits) + 1).within(limits)


def fermions(counts, orbitals):
    return Sector(-1, counts if isinstance(counts, tuple) else (counts,), orbitals)


SPACES = {
    "no bosons": [bosons(0, 3)],
    "one boson": [bosons(1, 3)],
    "one orbital": [bosons(4, 1)],
    "two orbitals": [bosons(6, 2)],
    "bosons": [bosons(4, 4)],
    "cut bosons": [bosons(5, 4, 2)],
    "cut to one": [bosons(4, 3, 1)],
    "cut to none": [bosons(3, 3, 0)],
    "cut beyond": [bosons(3, 3, 7)],
    "two fragments": [within(5, (2, 4))],
    "three fragments": [within(5, (1, 4), (1, 3))],
    "falling caps": [within(5, (0, 4), (0, 2), (0, 1))],
    "fragments and others": [fermions(1, 2), within(4, (1, 3), (0, 1)), bosons(1, 2)],
    "one fermion": [fermions(1, 4)],
    "two fermions": [fermions(2, 5)],
    "fermions": [fermions(3, 7)],
    "one vacancy": [fermions(4, 5)],
    "nearly full": [fermions(5, 6)],
    "nearly full, among others": [bosons(1, 2), fermions(4, 5), bosons(1, 2)],
    "full shell": [fermions(3, 3)],
    "spin": [fermions((3, 2), 5)],
    "spin, more down": [fermions((1, 3), 5)],
    "spin, one each": [fermions((1, 1), 3)],
    "spin, none up": [fermions((0, 2), 4)],
    "spin, one alone": [fermions((1, 0), 2)],
    "spin, full up": [fermions((3, 1), 3)],
    "spin, one orbital": [fermions((1, 1), 1)],
    "mixture": [bosons(3, 3), fermions(2, 4)],
    "impurity": [bosons(4, 3, 2), bosons(1, 2)],
    "three species": [fermions((1, 2), 3), bosons(2, 2), fermions(1, 4)],
}
SPACES = {name: FockSpace(tuple(sectors)) for name, sectors in SPACES.items()}


def random(rng, shape, dtype=complex):
    return rng.normal(size=shape) + (1j * rng.normal(size=shape) if dtype is complex else 0)


def pairs_of(space):
    return [(s, t) for s in range(len(space.sectors)) for t in range(s, len(space.sectors))]


def random_integrals(rng, space, dtype=complex):
    """h and g with no symmetry but the exchange of two identical particles."""
    sizes = [sector.orbitals for sector in space.sectors]
    g = {(s, t): random(rng, (sizes[s],) * 2 + (sizes[t],) * 2, dtype) for s, t in pairs_of(space)}
    for s in range(len(sizes)):
        g[s, s] = g[s, s] + g[s, s].transpose(2, 3, 0, 1)
    return [random(rng, (m, m), dtype) for m in sizes], g


def owners(space):
    """The species of each index of the full tensor."""
    return [s for s, sector in enumerate(space.sectors) for _ in range(sector.particles)]


@cache
def basis(space):
    """The normalised permanents and determinants (size, M, M, ...), from the occupation numbers alone."""
    total = np.ones((1, 1))
    for s, sector in enumerate(space.sectors):
        for axis in space.axes(s):
            count, occupations = sector.counts[axis - space.axes(s)[0]], space.listed(axis)
            states = np.zeros((len(occupations),) + (sector.orbitals,) * count)
            for (row, numbers), order in product(enumerate(occupations), permutations(range(count))):
                orbitals = np.repeat(np.arange(sector.orbitals), numbers)[list(order)]
                states[(row, *orbitals)] = sector.sign ** sum(a > b for a, b in combinations(order, 2))
            states = states.reshape(len(states), -1)
            total = np.kron(total, states / np.linalg.norm(states, axis=1, keepdims=True))
    return total.reshape(-1, *(space.sectors[s].orbitals for s in owners(space)))


def full(space, core):
    return np.tensordot(core.ravel(), basis(space), 1)


def packed(space, tensor):
    return (basis(space).reshape(space.size, -1) @ tensor.ravel()).reshape(space.shape)


def on_particle(matrix, tensor, p):
    return np.moveaxis(np.tensordot(matrix, tensor, (1, p)), 0, p)


def apply(space, h, g, core):
    tensor, species = full(space, core), owners(space)
    result = np.zeros(tensor.shape, complex)
    for p, s in enumerate(species):
        if h[s] is not None:
            result += on_particle(h[s], tensor, p)
    for (p, s), (q, t) in combinations(enumerate(species), 2):
        if (s, t) in g:
            result += np.moveaxis(np.tensordot(g[s, t], tensor, ((1, 3), (p, q))), (0, 1), (p, q))
    return packed(space, result)


def densities(space, core):
    tensor, species = full(space, core), owners(space)
    sizes = [sector.orbitals for sector in space.sectors]
    rho1 = [np.zeros((m, m), complex) for m in sizes]
    rho2 = {(s, t): np.zeros((sizes[s],) * 2 + (sizes[t],) * 2, complex) for s, t in pairs_of(space)}
    for p, s in enumerate(species):
        rows = np.moveaxis(tensor, p, 0).reshape(sizes[s], -1)
        rho1[s] += rows.conj() @ rows.T
    for (p, s), (q, t) in permutations(enumerate(species), 2):
        if s <= t:
            rows = np.moveaxis(tensor, (p, q), (0, 1)).reshape(sizes[s], sizes[t], -1)
            rho2[s, t] += np.einsum("ikx,jlx->ijkl", rows.conj(), rows)
    return rho1, rho2


def transform(space, core, s, matrix, target):
    tensor = full(space, core)
    for p, owner in enumerate(owners(space)):
        if owner == s:
            tensor = on_particle(matrix, tensor, p)
    return packed(target, tensor)


def assert_close(actual, expected, tolerance=1e-13):
    assert actual.shape == expected.shape
    assert np.linalg.norm(actual - expected) <= tolerance * max(np.linalg.norm(expected), 1)
