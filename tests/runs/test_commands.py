"""`run`, `show` and `example`, their output and their exit status."""

import json
import os
import pty
import shlex
import shutil
import subprocess
import sys
import termios
import tomllib
from pathlib import Path

import numpy as np
import pytest
from run_helpers import JOB, KICK, PARTICLES, assert_same, write_job

import mctdh_sym as ms
from mctdh_sym.runs.progress import progress_bar


def strict(text):
    return json.loads(text, parse_constant=lambda word: pytest.fail(f"{word} is not JSON"))


def test_run_prints_one_json_object(job, tmp_path, command):
    done = command("run", job, "-o", tmp_path / "out.h5", "--json", "--set", "g=0", "--threads", 1)
    assert (done.exit_code, done.stderr) == (0, "")
    summary = strict(done.stdout)
    assert list(summary) == ["stages", "warnings"]
    assert list(summary["stages"]) == ["ground", "push", "run"]
    for stage in summary["stages"].values():
        assert {"energy", "norm", "occupations", "observables", "converged", "steps", "seconds"} <= set(stage)
    ground, push, run = summary["stages"].values()
    assert ground["energy"] == pytest.approx(PARTICLES / 2, abs=1e-9)
    assert ground["occupations"]["atoms"] == pytest.approx([PARTICLES, 0, 0], abs=1e-9)
    assert ground["observables"]["x2"] == pytest.approx(PARTICLES / 2, abs=1e-7)
    assert push["energy"] == pytest.approx(PARTICLES * (1 + KICK**2) / 2, abs=1e-9)
    assert "gradient" in ground and "gradient" not in push and "error_bound" in run
    for verb in ("show", "resume"):
        assert strict(command(verb, tmp_path / "out.h5", "--json").stdout) == summary
    assert sorted(file.name for file in tmp_path.iterdir()) == ["job.toml", "out.h5", "trap.csv"]


def test_the_default_output_is_named_after_the_job(job, tmp_path, command, monkeypatch, reference):
    monkeypatch.chdir(tmp_path)
    done = command("run", job.name)
    assert f"{reference['ground'].energy:.12g}" in done.stdout
    assert "job.h5" in done.stderr
    assert_same(ms.load("job.h5"), reference)


def test_only_a_valid_job_with_force_replaces_a_result(job, stored, command):
    before = stored.read_bytes()
    refused = command("run", job, "-o", stored)
    assert (refused.exit_code, "--force" in refused.stderr) == (2, True)
    assert command("run", job, "-o", stored, "--force", "--set", "records=1").exit_code == 2
    assert stored.read_bytes() == before
    assert command("run", job, "-o", stored, "--force", "--set", "records=3").exit_code == 0
    assert len(ms.load(stored)["run"].times) == 3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["-o", "missing/out.h5"], "does not exist"),
        (["-o", ".", "--force"], "folder"),
        (["-o", "results/"], "folder"),
        (["-o", "job.toml", "--force"], "job reads this"),
        (["-o", "trap.csv", "--force"], "job reads this"),
        (["--set", "g"], "NAME=VALUE"),
        (["--set", "g=1", "--set", "g=2"], "twice"),
        (["--set", "gg=1"], "gg"),
        (["--threads", "0"], "threads"),
        (["--checkpoint-every", "nan"], "seconds"),
    ],
)
def test_bad_arguments_touch_nothing(options, message, job, tmp_path, command, monkeypatch):
    monkeypatch.chdir(tmp_path)
    before = {file.name: file.read_bytes() for file in tmp_path.iterdir()}
    done = command("run", job.name, *options)
    assert (done.exit_code, done.stdout, message in done.stderr) == (2, "", True)
    assert {file.name: file.read_bytes() for file in tmp_path.iterdir()} == before


def test_an_output_that_is_a_link_stays_one(job, tmp_path):
    (tmp_path / "scratch").mkdir()
    (tmp_path / "out.h5").symlink_to(tmp_path / "scratch" / "real.h5")
    ms.run(job, tmp_path / "out.h5", set={"T": 0.1})
    assert (tmp_path / "out.h5").is_symlink()
    assert ms.load(tmp_path / "scratch" / "real.h5").converged


def test_no_convergence_is_status_3_with_the_result_kept(tmp_path, command):
    job = write_job(tmp_path, JOB.replace('task = "relax"', 'task = "relax"\nmax_iterations = 2'))
    done = command("run", job, "-o", tmp_path / "out.h5", "--json", "--set", "T=0.05")
    summary = strict(done.stdout)
    assert done.exit_code == 3
    assert [stage["converged"] for stage in summary["stages"].values()] == [False, True, True]
    assert f"Warning: {summary['warnings'][0]}" in done.stderr
    assert "Error: stage ground did not converge;" in done.stderr
    assert "NOT CONVERGED" in command("show", tmp_path / "out.h5").stdout
    assert command("resume", tmp_path / "out.h5").exit_code == 3


def test_a_breakdown_ends_the_run_with_the_last_good_state(tmp_path, command):
    text = JOB.replace('{ file = "trap.csv" }', '"x^2/2 + where(t > 0.5, 1e300, 0)*x^2"')
    job = write_job(tmp_path, text + '\n[[stage]]\nname = "after"\ntask = "relax"\n')
    done = command("run", job, "-o", tmp_path / "out.h5", "--json")
    summary = strict(done.stdout)
    assert done.exit_code == 3
    assert summary["stages"]["run"]["broke_down"] and summary["unfinished"] == ["after"]
    assert summary["warnings"][0].startswith("run: ")
    assert "Error: stage run broke down;" in done.stderr
    stage = ms.load(tmp_path / "out.h5")["run"]
    assert 0.4 < stage.time < 0.51
    x = stage.grid.x
    assert stage.state.density() @ x.coordinates * x.spacing == pytest.approx(
        PARTICLES * KICK * np.sin(stage.time), abs=1e-5
    )
    assert command("resume", tmp_path / "out.h5").exit_code == 3
    assert command("resume", tmp_path / "out.h5", "--time", 5).exit_code == 2


def test_example_lists_and_prints_jobs(command):
    listed = dict(line.split(None, 1) for line in command("example").stdout.splitlines())
    assert "torsion-laser" in listed
    assert "stage" in tomllib.loads(command("example", "torsion-laser").stdout)
    misspelt = command("example", "torsion-lazer")
    assert (misspelt.exit_code, "torsion-laser" in misspelt.stderr) == (2, True)


@pytest.mark.parametrize("arguments", [["--help"], ["example"], ["show", "stored.h5"]])
def test_light_commands_load_no_heavy_library(arguments, stored):
    command = [sys.executable, "-X", "importtime", "-m", "mctdh_sym", *arguments]
    done = subprocess.run(command, capture_output=True, text=True, check=True, cwd=stored.parent)
    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "click" in loaded
    assert not loaded & {"numba", "scipy", "matplotlib"}


@pytest.mark.parametrize("size", [(24, 100), (0, 0)], ids=["sized", "of no size"])
def test_a_terminal_gets_a_progress_bar(size, job, tmp_path):
    screen, terminal = pty.openpty()
    termios.tcsetwinsize(terminal, size)
    command = [sys.executable, "-m", "mctdh_sym", "run", job, "-o", tmp_path / "out.h5", "--set=T=1000"]
    with subprocess.Popen(command, stderr=terminal) as process:
        os.close(terminal)
        try:
            shown = b""
            while b"run:" not in shown or b"%|" not in shown:
                shown += os.read(screen, 1000)  # raises if the run ends without a bar
        finally:
            process.terminate()
    os.close(screen)
    assert process.returncode == 143


@pytest.mark.parametrize(("resumed", "left"), [(False, "00:15"), (True, "16:00")])
def test_earlier_work_does_not_shorten_the_time_left(resumed, left, monkeypatch, capsys):
    clock = [0.0]
    monkeypatch.setattr("tqdm.std.time", lambda: clock[0])
    with progress_bar("run", True, resumed=resumed) as advance:
        advance(63 / 128)
        clock[0] = 15.0
        advance(0.5)
    assert f"{left} left" in capsys.readouterr().err


def test_the_advice_to_resume_can_be_pasted(tmp_path, command):
    path = shutil.copy(Path(__file__).with_name("format-1-killed.h5"), tmp_path / "my $5 run.h5")
    advice = command("show", path).stderr.split("`")[1]
    assert shlex.split(advice) == ["mctdh-sym", "resume", str(path)]


def test_a_folder_is_not_a_result(tmp_path, command):
    done = command("show", tmp_path)
    assert (done.exit_code, "this is a folder" in done.stderr) == (2, True)


def test_a_stage_whose_grid_cannot_hold_the_state_is_named(tmp_path, command):
    text = (
        JOB.replace("max = 8 }", 'max = "L" }').replace("T = 1", "T = 1\nL = 8").replace("g = 1.5", "L = 1")
    )
    done = command("run", write_job(tmp_path, text), "-o", tmp_path / "out.h5")
    assert (done.exit_code, "Error: stage run: the new grid misses" in done.stderr) == (2, True)
    assert ms.load(tmp_path / "out.h5")["push"].converged
