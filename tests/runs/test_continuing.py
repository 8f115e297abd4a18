"""Extending a run, and starting from a state in another result."""

import numpy as np
import pytest
from run_helpers import JOB, KICK, PARTICLES, assert_prefix, assert_same, wavefunction, write_job

import mctdh_sym as ms

HEAD, GROUND, PUSH, RUN = JOB.replace('{ file = "trap.csv" }', '"x^2/2"').split("[[stage]]")


def test_an_extension_is_more_of_the_same_stage(stored, reference, job):
    ms.resume(stored, time=1.5)
    result = ms.resume(stored, time=2)
    assert_prefix(reference, result)
    stage, direct = result["run"], ms.run(job, set={"T": 2, "records": 41})["run"]
    np.testing.assert_allclose(stage.times, direct.times, rtol=0, atol=1e-14)
    np.testing.assert_allclose(stage.state_times, direct.state_times, rtol=0, atol=1e-14)
    np.testing.assert_allclose(
        stage.series("dipole")[:, 0], PARTICLES * KICK * np.sin(stage.times), atol=2e-6
    )
    np.testing.assert_allclose(stage.series("autocorrelation"), direct.series("autocorrelation"), atol=1e-6)
    np.testing.assert_allclose(stage.series("error_bound"), direct.series("error_bound"), rtol=1e-2)
    assert np.linalg.norm(wavefunction(stage.state) - wavefunction(direct.state)) < 1e-6
    assert stage.summary()["error_bound"] == stage.series("error_bound")[-1]
    assert stage.summary()["steps"] > reference["run"].summary()["steps"]


def test_an_extension_may_end_between_samples(stored):
    ms.resume(stored, time=1.07)
    times = ms.resume(stored, time=1.15)["run"].times
    np.testing.assert_allclose(times[-5:], [1.0, 1.05, 1.07, 1.1, 1.15])


def test_asking_for_the_same_time_again_changes_nothing(stored):
    first = ms.resume(stored, time=1.2)
    assert ms.resume(stored, time=1.2).summary() == first.summary()


@pytest.mark.parametrize(("time", "message"), [(0.5, "after 1"), ("nan", "finite"), (1e12, "samples")])
def test_a_time_that_does_not_fit_is_refused(time, message, stored, command):
    before = stored.read_bytes()
    done = command("resume", stored, "--time", time)
    assert (done.exit_code, message in done.stderr) == (2, True)
    assert stored.read_bytes() == before


def test_only_a_propagation_is_extended(reference, tmp_path):
    reference["ground"].save(tmp_path / "ground.h5")
    with pytest.raises(ms.InputError, match="only a propagation"):
        ms.resume(tmp_path / "ground.h5", time=3)


def test_a_stage_saved_alone_can_be_extended(reference, stored, tmp_path):
    reference["run"].save(tmp_path / "alone.h5")
    assert_prefix(ms.resume(tmp_path / "alone.h5", time=1.2), ms.resume(stored, time=1.2))


def follower(folder, initial, old="", new=""):
    text = HEAD.replace(old, new) + f"[initial]\n{initial}\n[[stage]]" + RUN.replace("1e-7", "1e-6")
    return write_job(folder, text)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("orbitals = 3", "orbitals = 4"),
        ("points = 48", "points = 75"),
        ("points = 48, min = -8, max = 8", "points = 64, min = -9, max = 10"),
    ],
)
def test_a_job_starts_from_another_result(old, new, stored, reference, tmp_path):
    job = follower(tmp_path, 'file = "stored.h5"\nstage = "push"', old, new)
    stage = ms.run(job, tmp_path / "out.h5", set={"T": 0.5})["run"]
    assert stage.series("energy")[0] == pytest.approx(reference["run"].series("energy")[0], abs=1e-7)
    stored.unlink()
    stage = ms.resume(tmp_path / "out.h5", time=0.6)["run"]
    np.testing.assert_allclose(
        stage.series("dipole")[:, 0], PARTICLES * KICK * np.sin(stage.times), atol=1e-5
    )


@pytest.mark.parametrize(
    ("initial", "old", "new", "message"),
    [
        ('file = "stored.h5"', "count = 3", "count = 4", "3 bosons"),
        ('file = "stored.h5"', '"bosons"', '"fermions"', "3 bosons"),
        ('file = "stored.h5"', "min = -8, max = 8", "min = -1, max = 1", "box"),
        ('file = "stored.h5"\nstage = "grund"', "", "", "only: ground, push, run"),
        ('file = "trap.csv"', "", "", "not an HDF5 file"),
    ],
)
def test_a_state_that_does_not_fit_is_refused(
    initial, old, new, message, stored, reference, tmp_path, command
):
    done = command("run", follower(tmp_path, initial, old, new), "-o", stored, "--force")
    assert done.exit_code == 2
    assert "initial" in done.stderr and message in done.stderr.replace(str(tmp_path), "")
    assert_same(ms.load(stored), reference)
