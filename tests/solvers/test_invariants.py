"""Seeded random systems: what must hold whatever the Hamiltonian."""

import numpy as np
import pytest

import hamiltonians as hm
import mctdh_sym as ms

pytestmark = pytest.mark.filterwarnings("ignore:.*reaches the edge")


def random_system(rng):
    """One or two species in rough periodic potentials, with a flux through the ring that makes H complex."""
    grid = hm.Grid(x=hm.Axis(int(rng.integers(9, 15)), -np.pi, np.pi, periodic=True))
    x, parts, orbitals = grid.coordinates[0], [hm.Field(float(rng.uniform(-0.4, 0.4)))], []
    names = ["a", "b"][: rng.integers(1, 3)]
    for name in names:
        kind, count = [(hm.Bosons, 2), (hm.Bosons, 4), (hm.Fermions, 2), (hm.Fermions, (2, 1))][
            rng.integers(4)
        ]
        potential = sum(rng.normal() * np.cos(k * x + rng.uniform(0, 6)) for k in (1, 2))
        parts.append(kind(count, potential, mass=float(rng.uniform(0.5, 2)), name=name))
        parts += [
            hm.Pair(f"{rng.normal():.3f}*exp(cos(r) - 1)", (other, name)) for other in names if other <= name
        ]
        orbitals.append(int(rng.integers(2, 5)))
    return hm.Hamiltonian(grid, *parts), orbitals


@pytest.mark.parametrize("seed", range(8))
def test_ground_states_are_variational_and_stationary(seed):
    system, orbitals = random_system(np.random.default_rng(seed))
    ground = ms.relax(system, orbitals)
    assert ground.converged
    assert ms.relax(system, [m + 1 for m in orbitals]).energy < ground.energy + 1e-11
    motion = ms.propagate(system, ground.state, [0, 0.7], tolerance=1e-7)
    assert motion.series("autocorrelation")[-1] == pytest.approx(np.exp(-0.7j * ground.energy), abs=1e-6)


@pytest.mark.parametrize("seed", range(8, 16))
def test_motion_keeps_norm_energy_and_orthonormality(seed):
    system, orbitals = random_system(np.random.default_rng(seed))
    start = ms.kick(ms.relax(system, orbitals).state, "sin(x) + 0.3*cos(2*x)")
    motion = ms.propagate(system, start, np.linspace(0, 1, 6), tolerance=1e-7)
    assert np.abs(motion.series("norm") - 1).max() < 1e-7
    assert np.ptp(motion.series("energy")) < 1e-6
    for kind, rows in zip(system.species, motion.state.orbitals, strict=True):
        assert rows.conj() @ rows.T == pytest.approx(np.eye(len(rows)), abs=1e-13)
        assert motion.state.occupations(kind.name).sum() == pytest.approx(kind.particles)
