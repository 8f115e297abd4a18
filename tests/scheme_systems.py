"""Small systems of every kind, each as a Hamiltonian and as its twin on the full product grid."""

from dataclasses import dataclass

import numpy as np
from exact import Exact, Kind, coordinates, kinetic

import hamiltonians as hm
from mctdh_sym.fock import FockSpace, Sector
from mctdh_sym.solvers import task
from mctdh_sym.solvers.protocol import Monitor
from mctdh_sym.solvers.system import System

# For each species: sign, counts, orbitals.
SHAPES = {
    "one particle": [(1, (1,), 3)],
    "two bosons": [(1, (2,), 3)],
    "two fermions, odd rank": [(-1, (2,), 3)],
    "mean field": [(1, (4,), 1)],
    "bosons": [(1, (3,), 3)],
    "many bosons": [(1, (6,), 2)],
    "fermions": [(-1, (3,), 5)],
    "fermions, one spare orbital": [(-1, (3,), 4)],
    "four fermions": [(-1, (4,), 6)],
    "singlet and triplet": [(-1, (1, 1), 3)],
    "spin": [(-1, (2, 1), 3)],
    "more spin": [(-1, (3, 2), 4)],
    "polarised": [(-1, (0, 3), 5)],
    "impurity": [(1, (1,), 4), (1, (2,), 2)],
    "Bose-Fermi": [(1, (3,), 2), (-1, (2,), 4)],
    "three species": [(1, (2,), 2), (-1, (1, 1), 3), (-1, (1,), 2)],
}


def with_moving_orbitals(monkeypatch):
    """Let no special case take over: a complete basis is where the general methods have exact references."""
    monkeypatch.setattr(task, "METHODS", [method for method in task.METHODS if not method.applies])


class Keeper(Monitor):
    def __init__(self):
        self.times, self.snapshots = [], []

    def sample(self, sample):
        self.times.append(sample.time)

    def step(self, fraction, snapshot):
        self.snapshots.append((snapshot(), len(self.times)))


@dataclass(frozen=True)
class Twins:
    hamiltonian: hm.Hamiltonian
    exact: Exact
    space: FockSpace

    @property
    def system(self):
        return System(self.hamiltonian)

    @property
    def counts(self):
        return [sector.orbitals for sector in self.space.sectors]

    def random_state(self, seed=0, dtype=complex, space=None):
        rng, space = np.random.default_rng(seed), space or self.space

        def normal(*shape):
            return rng.normal(size=(*shape, 2)) @ ([1, 1j] if dtype is complex else [1, 0])

        orbitals = [np.linalg.qr(normal(self.exact.points, one.orbitals))[0].T for one in space.sectors]
        return self.system.state(space, orbitals, normal(*space.shape)).cast(dtype).normalized()


def twins(shape, points=7, driven=False, absorbing=False):
    """Unequal masses and traps without symmetry; contact and long-range terms, asymmetric between species."""
    axis = (points, -3.0, 3.0)
    x, parts, kinds, pairs = coordinates(*axis), [], [], {}
    absorber = 0.05 * x**2 * absorbing
    for s, (sign, counts, _) in enumerate(shape):
        make, count = (hm.Bosons if sign > 0 else hm.Fermions), counts if len(counts) == 2 else counts[0]
        trap = 0.5 * x**2 + 0.2 * (s + 1) * x
        parts.append(
            make(count, trap, mass=1 + s / 2, absorber=absorber if absorbing else None, name=f"s{s}")
        )
        h = kinetic(axis, mass=1 + s / 2) + np.diag(trap)
        kinds.append(Kind(sign, counts, h - 1j * np.diag(absorber) if absorbing else h))
        for u in range(s + 1):
            skew, between = 0.3 * (u != s), (f"s{u}", f"s{s}")
            strength = "0.4 + 0.5*sin(3*t)" if driven else 0.4
            parts += [
                hm.Pair(f"1/sqrt((x1 - x2 + {skew})^2 + 1)", between, 1e-14),
                hm.Contact(strength, between),
            ]
            soft, delta = 1 / np.hypot(np.subtract.outer(x, x) + skew, 1), np.eye(points) / (x[1] - x[0])
            pairs[u, s] = lambda t, soft=soft, delta=delta: (
                soft + (0.4 + 0.5 * np.sin(3 * t) * driven) * delta
            )
    space = FockSpace(tuple(Sector(*one) for one in shape))
    return Twins(hm.Hamiltonian(hm.Grid(hm.Axis(*axis)), *parts), Exact(kinds, pairs), space)
