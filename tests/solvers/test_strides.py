"""Several steps in one compiled call are the same steps."""

from itertools import pairwise

import numpy as np
import pytest
from exact import distance, wavefunction
from scheme_systems import Keeper

import hamiltonians as hm
import mctdh_sym as ms
from hamiltonians.grids.watch import GridWatch
from mctdh_sym.fock import few_rows
from mctdh_sym.fock.single_term import single_term
from mctdh_sym.solvers.dynamics import propagate, robust, stride
from mctdh_sym.solvers.dynamics.lawson import LawsonStep
from mctdh_sym.solvers.dynamics.motion import Motion
from mctdh_sym.solvers.stage import solve
from mctdh_sym.solvers.system import System
from mctdh_sym.solvers.tasks.propagate import Propagate

pytestmark = pytest.mark.filterwarnings("ignore:.*(reaches the edge|too narrow)")

LINE, BOX = hm.Grid(x=hm.Axis(24, -5, 6)), hm.Grid(x=hm.Walls(21, -5, 6))
TILTED, SHAKEN = "x^2/2 + 0.3*x", "x^2/2 + 0.4*x*sin(3*t) + 0.5*exp(-x^2)*(t > 1.3)"
SYSTEMS = {
    "contact": (hm.Hamiltonian(LINE, hm.Bosons(4, TILTED), hm.Contact(0.4)), 3),
    "mean field": (hm.Hamiltonian(LINE, hm.Bosons(3, SHAKEN), hm.Contact(0.9)), 1),
    "fermions": (hm.Hamiltonian(BOX, hm.Fermions(3, SHAKEN), hm.Pair("exp(-r^2) + 0.1*x1*x2")), 5),
}


@pytest.fixture
def strides(monkeypatch):
    """The times of each that is taken."""
    taken, build = [], stride.Stride.__init__

    def recorded(self, *arguments):
        build(self, *arguments)
        taken.append(self.times)

    monkeypatch.setattr(stride.Stride, "__init__", recorded)
    monkeypatch.setattr(propagate, "_LONG_STAGE", 0)
    return taken


def random_state(system, orbitals):
    rng, x = np.random.default_rng(1), system.hamiltonian.grid.coordinates[0]
    rows = np.linalg.qr(
        np.array([x**k * np.exp(-(x**2) / 2 + 0.3j * (k + 1) * x) for k in range(orbitals)]).T
    )[0]
    space = system.space([orbitals])
    core = rng.normal(size=space.shape) + 1j * rng.normal(size=space.shape)
    return system.state(space, [rows.T.copy()], 0.7 * core / space.norm(core))


@pytest.mark.parametrize("name", SYSTEMS)
def test_a_stride_repeats_single_steps_and_their_errors(name):
    system, orbitals = System(SYSTEMS[name][0]), SYSTEMS[name][1]
    state, times = random_state(system, orbitals), [0.2, 0.22, 0.24, 0.26]
    frames, gains = system.frames(state, 0.2), [0.01 * np.eye(orbitals, dtype=complex)]

    def motion(state, t):
        return Motion(system, frames, state, t, False, gains, 1e-13)

    steps = []
    for t0, t1 in pairwise(times):
        steps.append(LawsonStep(motion(steps[-1].state(t0) if steps else state, t0), t0, t1))
    small, term = stride.SmallSystem.of(system, frames), single_term(state.space)
    found = stride.Stride(small, term, motion(state, 0.2), times, 3 * steps[0].error)
    assert stride._stride.refusal in (None, "a setting asks for numba")
    assert found.times == times and found.error == pytest.approx(max(s.error for s in steps), rel=1e-3)
    for step, t in zip(steps, (0.22, 0.227, 0.26), strict=True):
        assert distance(wavefunction(found.state(t)), wavefunction(step.state(t))) < 1e-13 + 0.1 * step.error
    cores = [np.abs(step.state(t).normalized().amplitudes) for step, t in zip(steps, times[1:], strict=True)]
    assert found.envelope(0.24) == pytest.approx(np.max(cores[:2], axis=0), abs=1e-7)
    for allowed in (0.9 * steps[0].error, 100 * steps[0].error):
        assert stride.Stride(small, term, motion(state, 0.2), times, allowed).times == times[:2]


@pytest.mark.parametrize("name", SYSTEMS)
def test_a_stage_in_strides_meets_the_tolerance_and_stops_at_a_jump(name, strides, monkeypatch):
    hamiltonian, orbitals = SYSTEMS[name]
    start, times = random_state(System(hamiltonian), orbitals), np.linspace(0, 3, 8)
    found = ms.propagate(hamiltonian, start, times, tolerance=1e-7)
    assert max(map(len, strides)) > 3
    assert name == "contact" or not any(span[0] < 1.3 - 1e-9 and span[-1] > 1.3 + 1e-9 for span in strides)
    monkeypatch.setattr(propagate, "_LONG_STAGE", np.inf)
    expected = ms.propagate(hamiltonian, start, times, tolerance=1e-9)
    assert distance(wavefunction(found.state), wavefunction(expected.state)) < 1e-7
    assert found.series("autocorrelation") == pytest.approx(expected.series("autocorrelation"), abs=1e-7)
    assert found.series("error_bound")[-1] == pytest.approx(expected.series("error_bound")[-1], rel=0.01)


@pytest.mark.parametrize(
    "parts",
    [
        (hm.Bosons(2, TILTED, absorber="0.1*x^2"), hm.Contact(0.4)),
        (hm.Bosons(2, TILTED), hm.Contact("0.4*cos(t)")),
        (hm.Bosons(2, TILTED), hm.Contact(0.4), hm.Field(vector_potential="0.2*sin(t)")),
        (hm.Fermions([1, 1], TILTED), hm.Contact(0.4)),
    ],
    ids=["absorber", "driven interaction", "velocity gauge", "spin"],
)
def test_what_a_stride_leaves_out_takes_single_steps(parts, strides):
    hamiltonian = hm.Hamiltonian(BOX, *parts)
    result = ms.propagate(hamiltonian, random_state(System(hamiltonian), 2), [0, 2])
    assert result.summary()["steps"] > propagate._RARELY and not strides


def test_steps_that_a_limit_keeps_short_go_in_whole_strides(strides):
    hamiltonian, orbitals = SYSTEMS["contact"]
    ms.propagate(hamiltonian, random_state(System(hamiltonian), orbitals), [0, 0.3], max_step=0.002)
    assert max(map(len, strides)) == propagate.STRIDE + 1
    assert max(np.diff(times).max() for times in strides) < 0.002 * (1 + 1e-9)


def test_a_window_follows_through_strides_and_a_snapshot_resumes_to_the_bit(strides, monkeypatch):
    before, after = (
        hm.Hamiltonian(LINE, hm.Bosons(1200, f"x^2/2 + 4*exp(-x^2) + {tilt}*x"), hm.Contact(g / 1200))
        for tilt, g in ((0, 1), (0.05, 3))
    )
    start, task, keeper = ms.relax(before, 2).state, Propagate(np.linspace(0, 4, 5)), Keeper()
    whole = solve(after, task, 2, start, {}, keeper).state
    sizes = [snapshot.state.space.size for snapshot, _ in keeper.snapshots[propagate._RARELY :]]
    assert max(map(len, strides)) > 16 and sizes[0] < sizes[-1] < 1200
    resumed = solve(after, task, 2, start, {}, Keeper(), keeper.snapshots[propagate._RARELY + 1][0]).state
    assert np.array_equal(resumed.amplitudes, whole.amplitudes)
    monkeypatch.setattr(propagate, "_LONG_STAGE", np.inf)
    expected = ms.propagate(after, start, [0, 4], tolerance=1e-8).state
    assert robust.distance(*(one.moved(one.space.complete()) for one in (whole, expected))) < 1e-6


def test_the_edges_are_watched_after_every_step_of_a_driven_stride(strides, monkeypatch):
    seen, (hamiltonian, orbitals) = [], SYSTEMS["mean field"]
    monkeypatch.setattr(GridWatch, "glance", lambda self, occupied, t: seen.append(t))
    result = ms.propagate(hamiltonian, random_state(System(hamiltonian), orbitals), [0, 3], tolerance=1e-7)
    assert max(map(len, strides)) > 3 and len(set(seen)) == result.summary()["steps"]


@pytest.mark.parametrize("rows, inner", [(2, 3), (4, 8), (8, 13), (10, 6)])
def test_products_of_few_rows(rows, inner):
    rng = np.random.default_rng(2)
    a, b = rng.normal(size=(rows, inner)), rng.normal(size=(inner, 11))
    assert few_rows.product(a, b) == pytest.approx(a @ b, abs=1e-13)
    weighted = a @ (b @ b.T)
    assert few_rows.symmetric_product(a, weighted) == pytest.approx(a @ weighted.T, abs=1e-11)
