"""Real processes, stopped from outside."""

import resource
import shutil
import signal
import time

import h5py
import numpy as np
import pytest
from run_helpers import assert_prefix, assert_same, pause_when, samples_in, write_job

import mctdh_sym as ms

LONG = {"T": 8, "records": 81}
KILLS = 50


def arguments(job, output, every=0):
    settings = [f"--set={name}={value}" for name, value in LONG.items()]
    return "run", job, "-o", output, *settings, "--checkpoint-every", every


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    return ms.run(write_job(tmp_path_factory.mktemp("whole")), set=LONG)


def moved_away(output, tmp_path_factory):
    """A copy of the result alone; the job and its table are gone."""
    copy = tmp_path_factory.mktemp("elsewhere") / "copy.h5"
    shutil.copy(output, copy)
    for file in output.parent.iterdir():
        file.unlink()
    return copy


@pytest.mark.parametrize(
    "seed", [s if s < 3 else pytest.param(s, marks=pytest.mark.slow) for s in range(KILLS)]
)
def test_a_kill_loses_nothing(seed, job, whole, launch, tmp_path, tmp_path_factory):
    # Moments are tied to the run's progress, so that they spread over it on a machine of any speed.
    # With a checkpoint at each step, much of the time is spent within writes.
    random, output = np.random.default_rng(seed), tmp_path / "out.h5"
    stage, count = [
        ("ground", 1),
        ("run", random.integers(1, 70)),
        ("run", 81),
        ("run", random.integers(1, 81)),
    ][seed % 4]
    process = launch(*arguments(job, output))
    pause_when(lambda: samples_in(output, stage) >= count, process)
    seen = samples_in(output)
    process.send_signal(signal.SIGCONT)
    time.sleep(random.uniform(0, 0.02))
    process.kill()
    process.wait()

    copy = moved_away(output, tmp_path_factory)
    assert samples_in(copy) >= seen
    assert_prefix(ms.load(copy), whole)
    assert_same(ms.resume(copy), whole)


@pytest.mark.slow
def test_a_run_killed_again_and_again_gets_there(job, whole, launch, tmp_path):
    output = tmp_path / "out.h5"
    process = launch(*arguments(job, output))
    for count in (5, 25, 45):
        pause_when(lambda count=count: samples_in(output) >= count, process)
        process.kill()
        process.wait()
        process = launch("resume", output, "--checkpoint-every", 0)
    assert process.wait() == 0
    assert_same(ms.load(output), whole)
    assert sorted(file.name for file in tmp_path.iterdir()) == ["job.toml", "out.h5", "trap.csv"]


@pytest.mark.parametrize("number", [signal.SIGTERM, pytest.param(signal.SIGINT, marks=pytest.mark.slow)])
def test_a_signal_checkpoints_first(number, job, whole, launch, command, tmp_path, tmp_path_factory):
    output = tmp_path / "out.h5"
    process = launch(*arguments(job, output, every=1000), "--json")
    pause_when(lambda: output.exists() and "run" in ms.load(output).stages, process)

    assert command("show", output).exit_code == 0
    for rival in (("resume", output), ("run", job, "-o", output, "--force")):
        refusal = command(*rival)
        assert (refusal.exit_code, "another run is writing" in refusal.stderr) == (2, True)

    process.send_signal(number)
    process.send_signal(signal.SIGCONT)
    printed, errors = process.communicate()
    assert (process.returncode, printed) == (128 + number, "")
    assert f"resume {output}" in errors
    with h5py.File(output) as file:
        assert "checkpoint/state/core" in file
    stopped = ms.load(output)
    assert stopped.summary()["unfinished"] == ["run"]
    assert stopped["run"].times[-1] <= stopped["run"].time + 1e-12 < LONG["T"]
    assert_same(ms.resume(moved_away(output, tmp_path_factory)), whole)


def test_a_write_that_the_system_refuses(job, whole, launch, tmp_path):
    output, limit = tmp_path / "out.h5", 200_000  # bytes; the file reaches them in the last stage
    process = launch(
        *arguments(job, output), preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit))
    )
    _, errors = process.communicate()
    assert process.returncode == 1
    assert "too large" in errors and "resume" in errors and "Traceback" not in errors
    assert 0 < samples_in(output) < LONG["records"]
    assert_same(ms.resume(output), whole)
