"""The choice of a frame changes the cost of a stage, and not its result."""

import numpy as np
import pytest
from scheme_systems import Keeper

import hamiltonians as hm
import mctdh_sym as ms
from hamiltonians.grids.frames import EigenFrame, ModeFrame, SplitFrame
from mctdh_sym.solvers.dynamics.framing import Framing
from mctdh_sym.solvers.stage import solve
from mctdh_sym.solvers.tasks.propagate import Propagate


def frame_for(points, half_width, potential="x^2/2", duration=2.0, alone=False):
    hamiltonian = hm.Hamiltonian(hm.Grid(hm.Axis(points, -half_width, half_width)), hm.Bosons(1, potential))
    rows = ms.product_state(hamiltonian, ["exp(-x^2/2)"], [1]).orbitals[0]
    return type(hamiltonian.one_body[0].stepping_frame(rows, 0.0, duration, alone))


def test_a_long_axis_is_diagonalised_only_where_that_pays():
    assert frame_for(256, 20) is EigenFrame
    assert frame_for(1536, 8) is ModeFrame
    assert frame_for(2048, 60) is frame_for(2304, 60) is SplitFrame
    assert frame_for(600, 10, "1e5*(abs(x) > 7)") is EigenFrame
    assert frame_for(600, 10, duration=1000, alone=True) is EigenFrame


@pytest.mark.parametrize("axis", [hm.Axis(640, -50, 50), hm.Walls(640, -50, 50)])
@pytest.mark.parametrize("force", [0, 10])
def test_a_packet_that_climbs_the_walls_of_a_split_frame_stays_a_coherent_state(axis, force):
    """The field takes it far above the height at which the frame takes over the potential."""
    parts = [hm.Field(electric=f"{force}*(t < 1)")] * bool(force)
    hamiltonian = hm.Hamiltonian(hm.Grid(axis), hm.Bosons(1, "x^2/2"), *parts)
    start = ms.product_state(hamiltonian, ["exp(-(x - 0.5)^2/2)"], [1])
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("hamiltonians.grids.frame_choice._SPLIT_COST", 0.01)
        patch.setattr("hamiltonians.grids.frame_choice._LONGEST_DENSE_AXIS", 0)
        run = ms.propagate(hamiltonian, start, [0, 0.77, 2], tolerance=1e-6)
    for t, density in zip(run.times, run.series("density"), strict=True):
        centre = 0.5 * np.cos(t) + force * (np.cos(max(t - 1, 0)) - np.cos(t))
        expected = np.exp(-((axis.coordinates - centre) ** 2)) / np.sqrt(np.pi)
        assert np.allclose(density, expected, rtol=0, atol=1e-6)
    assert run.summary()["steps"] < 600  # the height of the trap, 1250, would take over 800


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(("max_step", "kept"), [(None, "KEPT_RIVALS"), (0.002, "KEPT_FIRST")])
def test_the_dense_frame_gets_a_trial_and_stays_only_if_it_pays(max_step, kept, monkeypatch):
    """A kink limits the steps of plane waves, which no estimate sees; no frame helps against `max_step`."""
    phases, enter = [], Framing._enter
    monkeypatch.setattr(
        Framing, "_enter", lambda self, phase: (phases.append(phase.name), enter(self, phase))
    )
    grid = hm.Grid(hm.Axis(520, -8, 8))
    hamiltonian = hm.Hamiltonian(grid, hm.Bosons(2, "x^2/4" if max_step else "abs(x)"), hm.Contact(0.01))
    start, times = ms.product_state(hamiltonian, ["exp(-x^2/2)"], [2]), [0, 0.5 if max_step else 3]
    found = ms.propagate(hamiltonian, start, times, max_step=max_step).state.density()
    assert phases == ["TRIAL", kept]
    monkeypatch.setattr("hamiltonians.grids.frame_choice._LONGEST_CHEAP_AXIS", 520)
    assert np.allclose(found, ms.propagate(hamiltonian, start, times).state.density(), rtol=0, atol=1e-5)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_run_resumes_in_the_frame_that_it_had():
    hamiltonian = hm.Hamiltonian(hm.Grid(hm.Axis(520, -8, 8)), hm.Bosons(2, "abs(x)"), hm.Contact(0.01))
    start, task = ms.product_state(hamiltonian, ["exp(-x^2/2)"], [2]), Propagate([0, 2], tolerance=1e-5)
    whole = solve(hamiltonian, task, 1, start, {}, keeper := Keeper())
    by_phase = {int(snapshot.memory["framing"][0]): snapshot for snapshot, _ in keeper.snapshots[:-1]}
    assert len(by_phase) > 1
    for snapshot in by_phase.values():
        resumed = solve(hamiltonian, task, 1, start, {}, Keeper(), snapshot)
        assert resumed.steps == whole.steps
        assert np.allclose(resumed.state.density(), whole.state.density(), rtol=0, atol=1e-11)
