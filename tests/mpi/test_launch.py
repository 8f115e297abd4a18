"""Scripts and commands under a real mpiexec: one result, and a prompt end whatever goes wrong."""

import json
import os
import signal
import time
from pathlib import Path

import numpy as np
import psutil
import pytest
from mpi_tools import TIMEOUT, ended, mpi_command, mpi_python, mpi_script, needs_mpi, started
from run_helpers import samples_in
from test_docs import blocks

import mctdh_sym as ms

pytestmark = needs_mpi

HERE = Path(__file__).parent
SMALL_PIECES = {"PYTHONPATH": os.pathsep.join([str(HERE), os.environ.get("PYTHONPATH", "")])}
COMMAND = "import small_pieces; small_pieces.forbid_gathering(); from mctdh_sym.cli import main; main()"
SCENARIOS = [
    "parts_reach_the_first_process_in_order",
    "there_are_more_processes_than_configurations",
    "a_job_is_run_and_another_starts_from_it",
    "a_state_stays_spread_from_verb_to_verb",
    "a_signal_to_one_abandons_the_step_of_all",
    "one_runs_out_of_memory",
    "the_disk_fills_up_within_a_checkpoint",
    "a_callable_fails_on_one",
    "different_calculations_are_refused",
    "a_folder_that_one_cannot_see_is_refused",
    "one_warning_is_shown",
    "each_can_be_left_to_itself",
    "cores_and_memory_are_shared_out",
]


def assert_kohn(result):
    """Four particles in a harmonic trap, after a kick of 0.4."""
    assert result.converged
    run = result["run"]
    np.testing.assert_allclose(run.series("observables"), 4 * 0.4 * np.sin(run.times), atol=1e-4)
    for time_kept, state in zip(run.state_times, run.states, strict=True):
        assert ms.analysis.expectation(state, "x") == pytest.approx(4 * 0.4 * np.sin(time_kept), abs=1e-4)


@pytest.fixture(scope="module")
def scenarios(tmp_path_factory):
    """The folder in which three processes have gone through all of them, and what they printed."""
    folder = tmp_path_factory.mktemp("three")
    return folder, mpi_python(3, HERE / "team_scenarios.py", *SCENARIOS, cwd=folder, check=False)


@pytest.mark.parametrize("name", SCENARIOS)
def test_a_script(name, scenarios):
    done = scenarios[1]
    assert done.stdout.split().count(name) == 1, done.stderr


def test_a_script_ends_well_with_one_copy_of_its_warning(scenarios):
    folder, done = scenarios
    assert (done.returncode, done.stderr.count("UserWarning")) == (0, 1), done.stderr
    assert not list(folder.glob(".*"))


def test_one_process_reads_and_resumes_what_three_wrote(scenarios):
    folder = scenarios[0]
    alone = ms.run(folder / "job.toml")
    for result in (
        ms.load(folder / "whole.h5"),
        *(ms.resume(folder / f"{name}.h5") for name in ("full", "stopped", "starved")),
    ):
        assert_kohn(result)
        assert abs(ms.analysis.overlap(result.state, alone.state)) == pytest.approx(1, abs=1e-8)
    saved = ms.load(folder / "saved.h5").state
    assert ms.analysis.expectation(saved, "x") == pytest.approx(4 * 0.4 * np.sin(0.05), abs=1e-5)


def wait_for(condition, launcher):
    deadline = time.monotonic() + TIMEOUT
    while not condition():
        assert launcher.poll() is None and time.monotonic() < deadline
        time.sleep(0.05)


def test_sigusr1_acts_as_sigterm():
    script = (
        "signal.signal(15, lambda *_: print('heard'))\n"
        + CALL
        + "if last: signal.raise_signal(signal.SIGUSR1)"
    )
    assert mpi_script(2, PRELUDE + script).stdout == "heard\n"


def test_a_run_is_stopped_killed_and_resumed_on_other_numbers(scenarios, tmp_path):
    job, out = scenarios[0] / "next.toml", tmp_path / "out.h5"
    long_run = "-c", COMMAND, "run", job, "-o", out, "--set", "T=1000", "--checkpoint-every", 0
    with started(2, *long_run, env=SMALL_PIECES) as launcher:
        wait_for(lambda: samples_in(out), launcher)
        launcher.terminate()
        done = ended(launcher)
    assert (done.returncode, done.stdout, done.stderr.count("Stopped by SIGTERM")) == (143, "", 1), (
        done.stderr
    )
    stopped = ms.load(out)["run"].time

    with started(3, "-c", COMMAND, "resume", out, "--checkpoint-every", 0, env=SMALL_PIECES) as launcher:
        wait_for(lambda: ms.load(out)["run"].time > stopped, launcher)
        processes = psutil.Process(launcher.pid).children(recursive=True)
        next(one for one in processes if one.environ().get("PMI_RANK") == "1").send_signal(signal.SIGKILL)
        assert ended(launcher, 30).returncode
    assert not psutil.wait_procs(processes, timeout=30)[1]
    run = ms.load(out)["run"]
    assert ms.analysis.expectation(run.state, "x") == pytest.approx(4 * 0.4 * np.sin(run.time), abs=1e-4)


def test_two_processes_resume_from_one_and_print_one_summary(scenarios, tmp_path):
    ms.run(scenarios[0] / "job.toml", out := tmp_path / "out.h5")
    done = mpi_script(2, COMMAND, "resume", out, "--time", 0.7, "--json", env=SMALL_PIECES)
    assert json.loads(done.stdout) == ms.load(out).summary()
    assert ms.load(out)["run"].time == 0.7
    assert_kohn(ms.load(out))


@pytest.mark.slow
def test_the_script_of_the_manual_prints_once(tmp_path):
    (script,) = blocks("docs/mpi.md", "python")
    (line,) = mpi_script(2, script, cwd=tmp_path).stdout.splitlines()
    assert float(line.split()[0]) == ms.load(tmp_path / "ground.h5")["relax"].energy


def test_bad_input_is_told_once(tmp_path):
    done = mpi_command(2, "run", tmp_path / "none.toml", check=False)
    assert (done.returncode, len(done.stderr.splitlines())) == (2, 1), done.stderr
    assert "none.toml" in done.stderr


def test_another_command_does_its_work_once():
    assert mpi_command(2, "example").stdout.count("torsion-laser") == 1


PRELUDE = """
import os, signal, sys
from mctdh_sym.processes import jointly
last = os.environ["PMI_RANK"] == "1"
"""
CALL = "with jointly('`relax`'): pass\n"


@pytest.mark.parametrize(
    ("script", "message"),
    [
        ("if last: sys.exit()\n" + CALL, "process 1 has ended, but is needed for a call of `relax`"),
        (CALL + "if last: 1/0\n" + CALL, "ZeroDivisionError"),
        (CALL + "1/0\n", "ZeroDivisionError"),
        (CALL + "if last: 1/0\nimport time; time.sleep(1000)", "ZeroDivisionError"),
    ],
    ids=["one leaves", "one fails", "both fail", "the other is deaf"],
)
def test_a_script_that_ends_early_ends_all_with_one_message(script, message):
    done = mpi_script(2, PRELUDE + script, check=False)
    assert done.returncode
    assert (done.stderr.count(message), done.stderr.count("Traceback")) == (1, 1), done.stderr


def test_a_death_ends_all_where_the_launcher_does_not():
    script = PRELUDE + CALL + "if last: signal.raise_signal(signal.SIGKILL)\n" + CALL
    # The launcher sees only the parents, which live on.
    script = "import os, time\nif os.fork(): time.sleep(100); os._exit(0)\n" + script
    done = mpi_script(2, script, check=False, timeout=60)
    assert done.returncode and done.stderr.count("process 1 has died") == 1, done.stderr


AS_OPEN_MPI = """
os.environ.update(OMPI_COMM_WORLD_RANK=os.environ["PMI_RANK"], OMPI_COMM_WORLD_SIZE="2")
for name in [name for name in os.environ if name.startswith(("PMI_", "MPI_"))]:
    del os.environ[name]
"""


@pytest.mark.parametrize(
    ("fault", "cure"),
    [
        ("sys.modules['mpi4py'] = None", "pip install mpi4py"),
        (AS_OPEN_MPI, "MPI sees each alone"),
    ],
    ids=["no mpi4py", "another MPI"],
)
def test_without_a_fitting_mpi4py_no_copies_run(fault, cure):
    done = mpi_script(
        2, f"import os, sys\n{fault}\nfrom mctdh_sym.cli import main; main()", "example", check=False
    )
    assert (done.returncode, done.stdout, done.stderr.count(cure)) == (2, "", 1), done.stderr
