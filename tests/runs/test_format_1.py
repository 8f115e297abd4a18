"""Files of format 1, from release 0.1.0, which every later release has to open and resume.

If a change to a solver fails here, teach the solver to read the old checkpoint. Never write the files anew.
"""

import math
import shutil
from dataclasses import replace

import numpy as np
import pytest
from run_helpers import wavefunction
from stored_results import FINISHED, KILLED, STOPPED, after_each_step, stored_job

import mctdh_sym as ms
from mctdh_sym.results.bundle import Bundle
from mctdh_sym.results.read import read_record
from mctdh_sym.results.result import Result

SPRING, KICK = 0.05, 0.25
# Normal modes: the centre of mass; the relative motion within each species; that of their centres.
EXACT_ENERGY = (1 + 2 * math.sqrt(1 + 4 * SPRING) + math.sqrt(1 + 8 * SPRING)) / 2


@pytest.mark.parametrize("path", [FINISHED, KILLED], ids=["finished", "killed"])
def test_the_file_still_means_the_same(path):
    result = ms.load(path)
    assert (list(result.stages), result.finished) == (["ground", "push", "run"], path == FINISHED)
    assert result.overrides == {"k": SPRING}
    assert 0 < result["ground"].energy - EXACT_ENERGY < 1e-6
    stage = result["run"]
    assert stage.time > 0.5 and len(stage.times) >= 3
    # Kohn's theorem, for the series and for the state.
    np.testing.assert_allclose(
        stage.series("dipole", "atoms")[:, 0], 2 * KICK * np.sin(stage.times), atol=1e-5
    )
    centre = stage.state.density("electrons") @ stage.grid.x.coordinates * stage.grid.cell_volume
    assert centre == pytest.approx(2 * KICK * np.sin(stage.time), abs=1e-5)
    # The energy of the correlated state would change with the order or the signs of its core.
    for state in (stage.states[0], stage.state):
        energy = ms.propagate(stage.hamiltonian, state, [0, 1e-3]).series("energy")[0]
        assert energy == pytest.approx(EXACT_ENERGY + 4 * KICK**2 / 2, abs=2e-6)


def test_the_finished_file_can_be_extended(tmp_path):
    stage = ms.resume(shutil.copy(FINISHED, tmp_path), time=1.5)["run"]
    np.testing.assert_allclose(
        stage.series("dipole", "atoms")[:, 0], 2 * KICK * np.sin(stage.times), atol=1e-5
    )
    assert stage.times[-1] == 1.5


def test_the_killed_file_resumes(tmp_path):
    stage, expected = ms.resume(shutil.copy(KILLED, tmp_path))["run"], ms.load(FINISHED)["run"]
    assert stage.converged
    np.testing.assert_array_equal(stage.times, expected.times)
    np.testing.assert_allclose(
        stage.series("dipole", "atoms")[:, 0], 2 * KICK * np.sin(stage.times), atol=1e-5
    )
    np.testing.assert_allclose(stage.series("autocorrelation"), expected.series("autocorrelation"), atol=1e-5)


# A later release may choose other steps, so two runs agree as well as each is accurate: to the tolerance of
# a propagation, and to the gradient over the least occupation for a relaxation. The paper's steps are fixed.
@pytest.mark.parametrize(
    ("name", "accuracy"),
    [("relax", 1e-6), ("imaginary-time", 1e-6), ("propagate", 2e-6), ("ceruti-lubich", 1e-10)],
)
def test_a_stopped_file_resumes_to_where_an_uninterrupted_run_ends(name, accuracy, tmp_path):
    (before,) = ms.load(STOPPED[name]).stages.values()
    all_steps, later_steps = [], []
    with after_each_step(all_steps.append):
        expected = ms.run(stored_job(STOPPED[name]))[before.name]
    with after_each_step(later_steps.append):
        stage = ms.resume(shutil.copy(STOPPED[name], tmp_path))[before.name]

    assert not before.finished and stage.converged
    assert 0 < len(later_steps) < len(all_steps)  # it did not start again
    np.testing.assert_array_equal(stage.series("energy")[: len(before.times)], before.series("energy"))
    got, wanted = wavefunction(stage.state), wavefunction(expected.state)
    if stage.task == "relax":
        got = got * np.exp(1j * np.angle(np.vdot(got, wanted)))
        assert stage.energy == pytest.approx(expected.energy, abs=1e-10)
    else:
        np.testing.assert_array_equal(stage.times, expected.times)
        for path in (("energy",), ("observables", "x"), ("autocorrelation",)):
            np.testing.assert_allclose(
                stage.series(*path), expected.series(*path), rtol=0, atol=10 * accuracy
            )
    assert np.linalg.norm(got - wanted) < accuracy


@pytest.mark.parametrize("task", ["relax", "propagate"])
def test_a_checkpoint_of_a_cut_core_goes_on_to_the_result_of_that_release(task, tmp_path):
    """Fifty bosons, stopped by SIGINT: among the rivals of a minimum, and after six steps of a pulse."""
    path = shutil.copy(FINISHED.with_name(f"format-1-cut-{task}.h5"), tmp_path)
    assert not ms.load(path).finished
    spread = ms.resume(path)["propagate"].series("observables", "X2")[-1]
    assert spread == pytest.approx(21.45577863747895, abs=1e-5)


def test_a_checkpoint_without_the_solver_s_memory_is_refused_and_kept(tmp_path):
    record = read_record(STOPPED["propagate"])
    whole = record.checkpoint.snapshot()
    arrays = {name: array for name, array in whole.arrays.items() if not name.startswith("solver.")}
    record.checkpoint = replace(record.checkpoint, snapshot=Bundle(whole.facts, arrays))
    Result(record).save(tmp_path / "other.h5")
    with pytest.raises(ms.InputError, match=r"checkpoint: it lacks solver\."):
        ms.resume(tmp_path / "other.h5")
    np.testing.assert_array_equal(ms.load(tmp_path / "other.h5").state.core, arrays["core"])
