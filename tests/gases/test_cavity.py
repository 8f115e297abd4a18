"""Two particles in a cavity, against the coupled equations on their product grid."""

import numpy as np
import pytest
from exact import kinetic, wavefunction
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import hamiltonians as hm
import mctdh_sym as ms
from mctdh_sym.solvers.protocol import Monitor
from mctdh_sym.solvers.stage import solve
from mctdh_sym.solvers.tasks.propagate import Propagate
from mctdh_sym.solvers.tasks.relax import Relax

pytestmark = pytest.mark.filterwarnings("ignore:.*(reaches the edge|has a step|wrap round)")  # of few points

AXIS = (8, -np.pi, np.pi)
RING = hm.Grid(hm.Axis(*AXIS, periodic=True))
X, ONE = RING.x.coordinates, np.eye(8)
DETUNING, DECAY = -2.0, 0.7


def both(values):
    return np.add.outer(values, values).ravel()


SHIFT, PUMP = both(-0.2 * np.cos(X) ** 2), both(np.cos(X))
BARE = np.kron(kinetic(AXIS), ONE) + np.kron(ONE, kinetic(AXIS)) + np.diag(0.4 * ONE.ravel() / RING.x.spacing)


def ring(pump, species=None):
    cavity = hm.Cavity(DETUNING, DECAY, "-0.2*cos(x)^2", f"({pump})*cos(x)")
    return hm.Hamiltonian(RING, species or hm.Bosons(2), hm.Contact(0.4), cavity)


def potential(field, pump):
    return abs(field) ** 2 * SHIFT + 2 * field.real * pump * PUMP


def steady_field(pump, order):
    """The field that the ground state of a given <pump> and its own <shift> scatters."""
    shift = 0.0
    for _ in range(30):
        field = order / (DETUNING - shift + 1j * DECAY)
        density = np.abs(np.linalg.eigh(BARE + np.diag(potential(field, pump)))[1][:, 0]) ** 2
        shift = SHIFT @ density
    return field, pump * PUMP @ density


def test_above_the_threshold_the_particles_order_themselves():
    field, _ = steady_field(
        0.9, brentq(lambda order: steady_field(0.9, order)[1] - order, 0.1, 2, xtol=1e-13)
    )
    ground = ms.relax(ring(0.9), 8)
    assert ground.converged
    assert ground.state.cavity == pytest.approx(field, abs=1e-7)
    assert ground.summary()["photons"] == pytest.approx(abs(field) ** 2, abs=1e-7)
    energy = np.linalg.eigvalsh(BARE + np.diag(potential(field, 0.9)))[0]
    assert ground.energy == pytest.approx(energy, abs=1e-6)
    later = ms.propagate(ring(0.9), ground.state, 1, tolerance=1e-8)
    assert later.series("cavity") == pytest.approx(field, abs=1e-6)


def test_below_the_threshold_the_cavity_is_dark():
    assert steady_field(0.3, 1e-3)[1] < 1e-3
    ground = ms.relax(ring(0.3), 2)
    assert ground.converged
    assert abs(ground.state.cavity) < 1e-6


@pytest.mark.parametrize(
    ("options", "error"), [({"tolerance": 1e-8}, 1e-7), ({"method": "ceruti-lubich", "step": 1e-3}, 3e-3)]
)
def test_field_and_particles_follow_the_coupled_equations(options, error):
    hamiltonian = ring("1 + 0.5*sin(3*t)", hm.Fermions((1, 1)))
    start = ms.kick(ms.relax(ring(0.9, hm.Fermions((1, 1))), 8).state, "0.7*sin(x + 1)")

    def slope(t, y):
        psi, field, pump = y[:-1], y[-1], 1 + 0.5 * np.sin(3 * t)
        density = np.abs(psi) ** 2
        drive = (SHIFT @ density - DETUNING - 1j * DECAY) * field + pump * PUMP @ density
        return -1j * np.append(BARE @ psi + potential(field, pump) * psi, drive)

    first = np.append(wavefunction(start).ravel(), start.cavity)
    exact = solve_ivp(slope, (0, 1), first, "DOP853", rtol=1e-11, atol=1e-12).y[:, -1]
    state = ms.propagate(hamiltonian, start, [0, 1], **options).state
    assert np.linalg.norm(np.append(wavefunction(state).ravel(), state.cavity) - exact) < error


class Keeper(Monitor):
    snapshots = ()

    def step(self, fraction, snapshot):
        self.snapshots += (snapshot(),)


def test_a_relaxation_resumes_from_any_checkpoint():
    whole = solve(ring(0.9), Relax(), 2, None, monitor=(keeper := Keeper()))
    assert [keeper.snapshots[k].memory["cavity_found"] for k in (3, -2)] == [0, 1]
    for k in (3, -2):
        resumed = solve(ring(0.9), Relax(), 2, None, resume=keeper.snapshots[k])
        assert resumed.state.cavity == pytest.approx(whole.state.cavity, abs=1e-12)


def test_the_field_survives_a_file(tmp_path):
    (tmp_path / "job.toml").write_text("""
        grid.x = { points = 16, min = "-pi", max = "pi", periodic = true }
        species.atoms = { statistics = "bosons", count = 2, orbitals = 1 }
        cavity = { detuning = -2, decay = 0.7, pump = "cos(x)" }
        stage = [{ task = "relax" }, { task = "propagate", time = 0.1 }]
    """)
    ms.run(tmp_path / "job.toml", tmp_path / "out.h5")
    result = ms.load(tmp_path / "out.h5")
    assert result["propagate"].series("photons") == pytest.approx(abs(result["relax"].state.cavity) ** 2)
    assert abs(result["relax"].state.cavity) > 0.1


@pytest.mark.parametrize("excess", [0.999, 1.001])
def test_an_ideal_condensate_orders_at_the_threshold_of_perturbation_theory(excess):
    """A potential v cos(x) gives <cos(x)> = -2 v, and the field turns that into v again."""
    threshold = np.sqrt((DETUNING**2 + DECAY**2) / (-4 * DETUNING * 10))
    cavity = hm.Cavity(DETUNING, DECAY, pump=f"{excess * threshold}*cos(x)")
    ground = ms.relax(hm.Hamiltonian(RING, hm.Bosons(10), cavity), 1)
    assert ground.converged
    assert ground.summary()["photons"] > 1e-3 if excess > 1 else ground.summary()["photons"] < 1e-8


def test_above_the_resonance_the_steady_state_is_said_not_to_last():
    hamiltonian = hm.Hamiltonian(RING, hm.Bosons(10), hm.Cavity(2, DECAY, pump="0.5*cos(x)"))
    with pytest.warns(UserWarning, match="does not last"):
        ground = ms.relax(hamiltonian, 1)
    photons = ms.propagate(hamiltonian, ms.kick(ground.state, "1e-3*cos(x)"), 20).series("photons")
    assert photons[-20:].max() > 100 * photons[:20].max()


def test_spinors_in_a_cavity_resume_a_propagation():
    hamiltonian = ring(0.9, hm.Bosons(2, "0.5*px*Sy + 0.3*Sx", spin=0.5))
    start = ms.product_state(hamiltonian, [["2 + cos(x)", "sin(x)"]])
    task = Propagate(times=np.array([0, 0.5]))
    whole = solve(hamiltonian, task, 2, start, monitor=(keeper := Keeper()))
    resumed = solve(hamiltonian, task, 2, start, resume=keeper.snapshots[len(keeper.snapshots) // 2])
    assert abs(whole.state.cavity) > 0.1
    assert resumed.state.cavity == pytest.approx(whole.state.cavity, abs=1e-12)
    assert resumed.state.orbitals[0] == pytest.approx(whole.state.orbitals[0], abs=1e-10)
