"""With as many orbitals as basis functions, against the full product grid."""

import numpy as np
import pytest
from exact import Exact, Kind, coordinates, distance, kinetic, wavefunction
from scheme_systems import SHAPES, Keeper, twins, with_moving_orbitals

import hamiltonians as hm
import mctdh_sym as ms
from mctdh_sym.fock import Operator
from mctdh_sym.solvers.exact import diagonalize, model
from mctdh_sym.solvers.stage import solve
from mctdh_sym.solvers.tasks.propagate import Propagate
from mctdh_sym.solvers.tasks.relax import Relax

TIMES = np.linspace(0, 0.6, 4)


@pytest.fixture(params=["dense", "Davidson"])
def eigensolver(request, monkeypatch):
    if request.param == "Davidson":
        monkeypatch.setattr(diagonalize, "_LARGEST_DENSE", 0)
        monkeypatch.setattr(diagonalize, "_ROUND", 15)


@pytest.mark.parametrize("name", ["one particle", "bosons", "spin", "Bose-Fermi"])
@pytest.mark.parametrize("level", [0, 3])
def test_eigenstates(name, level, eigensolver):
    pair = twins(SHAPES[name], points=5)
    found = solve(pair.hamiltonian, Relax(state=level), 5, None)
    energies, states = pair.exact.eigenstates(level + 1)
    assert found.converged
    assert found.final.values["energy",] == pytest.approx(energies[-1], abs=1e-11)
    assert distance(wavefunction(found.state), states[-1], up_to_phase=True) < 1e-6


def test_degenerate_levels_are_counted(eigensolver):
    axis = (7, 0.0, 7.0)
    ring = hm.Hamiltonian(hm.Grid(hm.Axis(*axis)), hm.Fermions((2, 1)), hm.Contact(2.0))
    energies = Exact([Kind(-1, (2, 1), kinetic(axis))], {(0, 0): 2 * np.eye(7)}).eigenstates(7)[0]
    assert np.count_nonzero(np.diff(energies) < 1e-10) == 2
    found = [solve(ring, Relax(state=n), 7, None).final.values["energy",] for n in range(7)]
    np.testing.assert_allclose(found, energies, atol=1e-11)


@pytest.mark.parametrize(("spin", "level"), [(0, 0), (0, 2), (1, 1), (2, 0)])
def test_total_spin(spin, level, eigensolver):
    """The levels of the spin S are those with S_z = S, less those with S_z = S + 1."""
    same, higher = (
        twins([(-1, (2 + s, 2 - s), 5)], points=5).exact.eigenstates(30)[0] if s < 3 else [np.inf]
        for s in (spin, spin + 1)
    )
    energies = [energy for energy in same if np.abs(higher - energy).min() > 1e-9]
    found = solve(twins([(-1, (2, 2), 5)], points=5).hamiltonian, Relax(spin=spin, state=level), 5, None)
    assert found.converged
    assert found.final.values["energy",] == pytest.approx(energies[level], abs=1e-10)
    assert found.final.values["spin_squared", "s0"] == pytest.approx(spin * (spin + 1), abs=1e-9)


def test_an_excited_start_does_not_hold_the_search(eigensolver):
    pair = twins(SHAPES["spin"], points=6)
    excited = solve(pair.hamiltonian, Relax(state=1), 6, None).state
    found = solve(pair.hamiltonian, Relax(), 6, excited).final.values["energy",]
    assert found == pytest.approx(pair.exact.eigenstates()[0][0], abs=1e-11)


def test_too_few_iterations_are_reported():
    found = solve(twins(SHAPES["more spin"], points=8).hamiltonian, Relax(max_iterations=3), 8, None)
    assert (found.converged, found.steps) == (False, 3)
    assert any("raise max_iterations" in text for text in found.warnings)


@pytest.mark.parametrize("name", ["bosons", "spin", "three species"])
@pytest.mark.parametrize(("driven", "absorbing"), [(False, False), (True, False), (True, True)])
@pytest.mark.parametrize("tolerance", [1e-4, 1e-10])
def test_propagation_from_a_few_orbitals(name, driven, absorbing, tolerance):
    pair = twins(SHAPES[name], 4, driven, absorbing)
    start = pair.random_state()
    found = solve(pair.hamiltonian, Propagate(TIMES, tolerance=tolerance), 4, start)
    first = wavefunction(start)
    last = pair.exact.propagate(first, TIMES, 1e-13)[-1]
    assert distance(wavefunction(found.state), last) < tolerance
    assert abs(found.final.values["autocorrelation",] - np.vdot(first, last)) < tolerance
    assert found.final.values["error_bound",] == 0


def test_a_pulse_with_a_jump():
    axis, pulse = (6, -3.0, 3.0), "x^2/2 + 3*x*(t > 0.2137)*sin(5*t)"
    system = hm.Hamiltonian(hm.Grid(hm.Axis(*axis)), hm.Bosons(2, pulse), hm.Contact(1.0))
    x, start = coordinates(*axis), ms.product_state(system)

    def evolved(psi, strength, times):
        kind = Kind(1, (2,), lambda t: kinetic(axis) + np.diag(x**2 / 2 + strength * x * np.sin(5 * t)))
        return Exact([kind], {(0, 0): np.eye(6)}).propagate(psi, times)[-1]

    found = solve(system, Propagate(np.array([0, 3.0]), tolerance=1e-8), 6, start)
    last = evolved(evolved(wavefunction(start), 0, [0, 0.2137]), 3, [0.2137, 3])
    assert distance(wavefunction(found.state), last) < 1e-8


def laser():
    grid, field = hm.Grid(hm.Axis(6, -3, 3)), hm.Field(electric="0.7*sin(4*t)")
    electrons = hm.Fermions((2, 1), "x^2/2 + 0.1*x^3", absorber="0.02*x^2", name="s0")
    system = hm.Hamiltonian(grid, electrons, hm.Pair("1/sqrt(r^2 + 1)"), field)
    return system, twins(SHAPES["spin"], points=6).random_state().changed(
        species=ms.product_state(system).species
    )


@pytest.mark.parametrize("pointwise", [True, False])
def test_the_records_are_those_of_the_general_method(pointwise, monkeypatch):
    if not pointwise:
        monkeypatch.setattr(model, "PointwisePairs", type(None))
    system, start = laser()
    arguments = system, Propagate(TIMES, tolerance=1e-9), 6, start, {"x2": "x^2"}
    found = solve(*arguments).final.values
    with_moving_orbitals(monkeypatch)
    expected = solve(*arguments).final.values
    assert list(found) == list(expected)
    for path, value in expected.items():
        np.testing.assert_allclose(found[path], value, rtol=0, atol=1e-7, err_msg=str(path))


def test_no_general_integrals_and_few_applications(monkeypatch):
    pair, calls, plain = twins(SHAPES["more spin"], points=6), [], Operator.__call__
    start = ms.product_state(pair.hamiltonian)
    monkeypatch.setattr(type(pair.system), "interaction", None)
    monkeypatch.setattr(Operator, "__call__", lambda *both: calls.append(0) or plain(*both))
    solve(pair.hamiltonian, Propagate(np.array([0, 0.02])), 6, start)
    assert len(calls) <= 12


@pytest.mark.parametrize("general", [False, True], ids=["its own", "of the general method"])
@pytest.mark.parametrize("task", [Relax(spin=0.5, state=1), Propagate(TIMES, tolerance=1e-9)])
def test_going_on_from_a_snapshot(task, general, monkeypatch):
    monkeypatch.setattr(diagonalize, "_LARGEST_DENSE", 0)
    monkeypatch.setattr(diagonalize, "_ROUND", 8)
    (system, start), keeper, rest = laser(), Keeper(), Keeper()
    with monkeypatch.context() as patch:
        if general:
            with_moving_orbitals(patch)
        whole = solve(system, task, 6, start, None, keeper)
    snapshot, recorded = keeper.snapshots[len(keeper.snapshots) // 2]
    resumed = solve(system, task, 6, start, None, rest, snapshot)
    apart = distance(wavefunction(resumed.state), wavefunction(whole.state), general and not task.real_time)
    assert apart < (1e-6 if general else 1e-14)
    if task.real_time or not general:
        assert keeper.times[recorded:] == rest.times


def test_where_it_takes_over():
    def solver(count, orbitals, task):
        system = hm.Hamiltonian(hm.Grid(hm.Axis(4, 0, 4)), hm.Bosons(count), hm.Contact(0.1))
        return task.solved_by(system, [orbitals]).solver

    assert solver(30, 4, Relax()) == "exact.diagonalize"
    assert solver(30, 4, Propagate(TIMES)) == "exact.propagate"
    assert solver(30, 3, Relax()) == solver(400, 4, Relax()) == "minimize.relax"
    assert solver(30, 4, Propagate(TIMES, absorbed="counted")) == "dynamics.propagate"
