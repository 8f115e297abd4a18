"""Scans on local processes."""

import csv
import errno
import os
import shutil
import signal
import subprocess
import sys
import threading
import time

import numpy as np
import psutil
import pytest
from job_samples import QUENCH, TRAP, command, edited, saved

import mctdh_sym as ms
from mctdh_sym.results.locks import locked
from mctdh_sym.studies.points import file_name, product

LONG = edited(QUENCH, "time = 0.5", 'time = "T"', "w = 1", "w = 1\nT = 1")


def rows_of(folder):
    with open(folder / "summary.csv", newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def stamps(folder):
    return {path.name: path.stat().st_mtime_ns for path in folder.iterdir()}


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return found


@pytest.fixture(scope="module")
def scanned(tmp_path_factory):
    """Free fermions in a trap, whose energy is w N^2 / 2. Three of them do not fit in two orbitals."""
    home = tmp_path_factory.mktemp("scan")
    text = edited(
        TRAP, '"bosons"', '"fermions"', 'contact = "g"', 'pair = "g*r^2"', "points = 32", "points = 64"
    )
    arguments = (
        "scan",
        saved(home, text),
        "--set",
        "g=0",
        "-o",
        home / "out",
        "--vary",
        "N=2,3",
        "--vary",
        "M=2:3:2",
    )
    return home, arguments, command(*arguments, "--vary", "w=1:2:3", "--workers", "2")


def test_a_scan_tabulates_the_product_and_goes_past_failures(scanned):
    home, _, done = scanned
    rows = rows_of(home / "out")
    assert [(row["N"], row["M"], row["w"]) for row in rows] == [
        (n, m, w) for n in "23" for m in "23" for w in ("1", "1.5", "2")
    ]
    assert list(rows[0])[:9] == [
        *("N", "M", "w", "status", "ground.energy", "ground.norm"),
        *(f"ground.occupations.atoms.{k}" for k in range(3)),
    ]
    for row in rows:
        if (row["N"], row["M"]) == ("3", "2"):
            assert (row["status"], row["ground.energy"], row["file"]) == ("failed", "", "")
            assert "species.atoms.orbitals" in row["message"]
        else:
            assert row["status"] == "done"
            assert float(row["ground.energy"]) == pytest.approx(
                float(row["w"]) * int(row["N"]) ** 2 / 2, abs=1e-9
            )
            assert ms.load(home / "out" / row["file"])["ground"].energy == float(row["ground.energy"])
    assert done.exit_code == 3
    assert "9 done, 3 failed" in done.stdout
    assert "N = 3, M = 2, w = 1.5: failed" in done.stderr


def test_a_second_scan_does_only_what_is_missing(scanned):
    home, arguments, _ = scanned
    rows, before = rows_of(home / "out"), stamps(home / "out")
    (home / "out" / "M=2,N=2,w=1.h5").unlink()
    (home / "job.toml").write_text((home / "job.toml").read_text() + "# a comment changes nothing\n")
    command(*arguments, "--vary", "w=1,1.5,2,3", "--workers", "1")
    changed = {name for name, stamp in stamps(home / "out").items() if before.get(name) != stamp}
    assert {name for name in changed if name.endswith(".h5")} == {
        *("M=2,N=2,w=1.h5", "M=2,N=2,w=3.h5", "M=3,N=2,w=3.h5", "M=3,N=3,w=3.h5"),
    }
    assert [row for row in rows_of(home / "out") if row["w"] != "3"] == rows
    command(*arguments, "--vary", "w=1:2:3")


def test_a_folder_belongs_to_one_scan(scanned, tmp_path):
    home, _, _ = scanned
    job, vary, before = home / "job.toml", {"N": [2], "M": [2], "w": [1]}, rows_of(home / "out")
    other = saved(tmp_path, edited(job.read_text(), "max = 6", "max = 7"))
    for path, values, fixed, reason in [
        (other, vary, {"g": 0}, "another job"),
        (job, vary, {"g": 1}, "--set"),
        (job, {"w": [1]}, {"g": 0}, "other parameters"),
    ]:
        with pytest.raises(ms.InputError, match=reason):
            ms.scan(path, values, home / "out", set=fixed)
    with locked(home / "out" / ".scan.lock", "", "", ""), pytest.raises(ms.InputError, match="another scan"):
        ms.scan(job, vary, home / "out", set={"g": 0})
    with pytest.raises(ms.InputError, match="is not a scan"):
        ms.scan(job, vary, tmp_path)
    assert rows_of(home / "out") == before


@pytest.mark.parametrize("code", [errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOSYS])
def test_without_file_locks_a_scan_warns_and_goes_on(code, scanned, monkeypatch):
    def flock(*_):
        raise OSError(code, os.strerror(code))

    home, _, _ = scanned
    copy = shutil.copytree(home / "out", home / f"unlocked-{code}")
    monkeypatch.setattr("fcntl.flock", flock)
    with pytest.warns(UserWarning, match="nothing keeps a second scan out"):
        outcome = ms.scan(home / "job.toml", {"N": [2], "M": [2], "w": [1]}, copy, set={"g": 0})
    assert outcome["ground.energy"] == [pytest.approx(2)]


def test_a_changed_table_is_another_job_and_a_damaged_result_is_kept(tmp_path):
    x = np.linspace(-6, 6, 25)
    np.savetxt(tmp_path / "v.txt", np.c_[x, x**2 / 2])
    job = saved(
        tmp_path, edited(TRAP, '"w^2*x^2/2"', '{ file = "v.txt" }', "x2 =", '"=x2" =', '"ground"', '"=a"')
    )
    outcome = ms.scan(job, {"g": [0]}, tmp_path / "out")
    assert outcome.converged
    assert outcome["=a.energy"] == [pytest.approx(1, abs=1e-9)]
    assert "'=a.observables.=x2" in rows_of(tmp_path / "out")[0]
    (tmp_path / "out" / "g=0.h5").write_bytes(b"notes")
    with pytest.warns(UserWarning, match="remove the file"):
        assert ms.scan(job, {"g": [0]}, tmp_path / "out")["status"] == ["failed"]
    assert (tmp_path / "out" / "g=0.h5").read_bytes() == b"notes"
    np.savetxt(tmp_path / "v.txt", np.c_[x, x**2])
    with pytest.raises(ms.InputError, match="other tables"):
        ms.scan(job, {"g": [0]}, tmp_path / "out")


@pytest.mark.parametrize(
    ("arguments", "reason"),
    [
        (["--vary", "gg=0:1:3"], "--vary gg: is not a parameter; did you mean 'g'"),
        (["--vary", "g=0:1"], "FIRST:LAST:COUNT"),
        (["--vary", "g=0:1:0.1"], "number of values"),
        (["--vary", "g=0:1:1e12"], "number of values"),
        (["--vary", "g=0,5:1,5:3"], "point"),
        (["--vary", "g=0,1,0,2"], "twice"),
        (["--vary", "g=0:1:1000", "--vary", "w=1:2:1000"], "the limit is"),
        (["--vary", "g=1,2", "--set", "g=1"], "--set too"),
        (["--vary", "idle=1,2"], "no stage uses"),
        (["--vary", "M=40,50"], "grid points"),
        (["--vary", "g=1,2", "--workers", "2", "--scheduler", "unused"], "its own workers"),
    ],
)
def test_a_bad_scan_touches_nothing(tmp_path, arguments, reason):
    done = command(
        "scan", saved(tmp_path, edited(TRAP, "w = 1", "w = 1\nidle = 0")), "-o", tmp_path / "out", *arguments
    )
    assert done.exit_code == 2
    assert reason in done.stderr
    assert not (tmp_path / "out").exists()


def test_ranges_land_on_the_decimals():
    assert [point["g"] for point in product({"g": "\u22120.3:0.3:7"})] == [-0.3, -0.2, -0.1, 0, 0.1, 0.2, 0.3]
    assert [point["g"] for point in product({"g": "max(1, 2), pi"})] == [2, np.pi]
    assert file_name(product({"g": np.arange(2.0, 3.0)})[0]) == "g=2.h5"
    assert len(file_name({"g" * 300: 1})) < 100


def test_a_worker_that_dies_fails_its_point_alone(tmp_path):
    others = set(psutil.Process().children())

    def kill_the_worker():
        wait_for((tmp_path / "out" / "T=100000.h5").exists)
        for child in set(psutil.Process().children()) - others:
            if "popen_loky" in " ".join(child.cmdline()):
                child.kill()

    killer = threading.Thread(target=kill_the_worker)
    killer.start()
    with pytest.warns(UserWarning, match="died"):
        outcome = ms.scan(saved(tmp_path, LONG), {"T": [1e5, 0.1]}, tmp_path / "out", workers=1)
    killer.join()
    assert outcome["status"] == ["failed", "done"]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*edge of the Fourier grid")
@pytest.mark.parametrize("stop", [signal.SIGTERM, signal.SIGINT, signal.SIGKILL])
def test_a_stopped_scan_goes_on_from_its_checkpoints(tmp_path, stop):
    job, result = saved(tmp_path, LONG), tmp_path / "out" / "T=20.h5"
    arguments = ["scan", job, "--vary", "T=20,0.1", "-o", tmp_path / "out", "--workers", "1"]
    program = [sys.executable, "-c", "from mctdh_sym.cli import main; main()"]
    with subprocess.Popen([*program, *arguments], start_new_session=True) as process:
        wait_for(lambda: result.exists() and "run" in ms.load(result).stages)
        children = psutil.Process(process.pid).children()
        (os.killpg if stop == signal.SIGINT else os.kill)(process.pid, stop)
        assert process.wait(120) == (-stop if stop == signal.SIGKILL else 128 + stop)
    wait_for(lambda: not any(c.is_running() and c.status() != psutil.STATUS_ZOMBIE for c in children))
    stopped = ms.load(result)
    assert not stopped.finished
    assert command(*arguments).exit_code == 0
    assert (
        ms.load(result)["ground"].summary() == stopped["ground"].summary()
    )  # its seconds too: not run again
    whole = ms.run(job, set={"T": 20})["run"].summary()["observables"]["x2"]
    assert float(rows_of(tmp_path / "out")[0]["run.observables.x2"]) == pytest.approx(whole, abs=1e-10)


def test_a_scan_shows_its_bar_before_any_point_ends_and_says_how_to_go_on(tmp_path, monkeypatch, capsys):
    def interrupted(*_arguments, **_options):
        raise KeyboardInterrupt
        yield

    monkeypatch.setattr("mctdh_sym.studies.local.run_locally", interrupted)
    with pytest.raises(KeyboardInterrupt, match="the same command goes on"):
        ms.scan(saved(tmp_path, LONG), {"T": [0.1, 0.2]}, tmp_path / "out", progress=True)
    assert "2 points:   0%" in capsys.readouterr().err
