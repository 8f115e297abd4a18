"""What one process does about many: knowing a launcher, planning their memory, and taking cores in pieces."""

import copyreg
import os
import re
import socket
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
from click.testing import CliRunner

import hamiltonians as hm
import mctdh_sym as ms
from hamiltonians.bases import basis_of
from mctdh_sym.cli import commands
from mctdh_sym.launcher import launch
from mctdh_sym.processes.faults import Fault
from mctdh_sym.processes.parts import PIECE_BYTES
from mctdh_sym.results.bundle import Bundle
from mctdh_sym.results.file import claim
from mctdh_sym.results.layout import boxes
from mctdh_sym.results.read import read_record
from mctdh_sym.results.record import Heading, Mark, RunRecord

BATCH = {"SLURM_PROCID": "0", "SLURM_NTASKS": "8"}
STEP = {**BATCH, "SLURM_PROCID": "5", "SLURM_STEP_NUM_TASKS": "8"}
HYDRA = {"PMI_RANK": "1", "PMI_SIZE": "3"}


@pytest.mark.parametrize(
    ("variables", "expected"),
    [
        ({}, None),
        (HYDRA, (1, 3)),
        ({"OMPI_COMM_WORLD_RANK": "2", "OMPI_COMM_WORLD_SIZE": "4"}, (2, 4)),
        (STEP, (5, 8)),
        (STEP | HYDRA, (1, 3)),  # mpiexec reaches the nodes through srun
        (STEP | {"PMI_RANK": "0", "PMI_SIZE": "1"}, None),
        (BATCH, None),
        (BATCH | {"SLURM_STEP_NUM_TASKS": "1"}, None),
        (HYDRA | {"MCTDH_SYM_MPI": "0"}, None),
        (HYDRA | {"_MCTDH_SYM_LAUNCHED": "1"}, None),
    ],
)
def test_the_launcher_is_known_by_its_variables(variables, expected, monkeypatch):
    monkeypatch.setattr(os, "environ", variables)
    assert launch() == expected


def test_a_child_that_has_lost_the_line_to_the_launcher_is_alone(monkeypatch):
    with socket.socket(socket.AF_UNIX) as line:
        monkeypatch.setattr(os, "environ", HYDRA | {"PMI_FD": str(line.fileno())})
        assert launch() == (1, 3)
    assert launch() is None


def test_mpi4py_is_not_imported():
    code = "import sys; from mctdh_sym.processes import world; world(); assert 'mpi4py' not in sys.modules"
    subprocess.run([sys.executable, "-c", code], check=True, env=os.environ | BATCH)


def test_an_error_reaches_another_process_as_what_it_is(monkeypatch):
    monkeypatch.setitem(copyreg.dispatch_table, ms.InputError, lambda error: (print, (error,)))  # a circle
    error = Fault.of(ms.InputError("is too small", "orbitals")).copy(2)
    assert (type(error), error.key, error.reason) == (ms.InputError, "orbitals", "is too small")
    assert error.__notes__ == ["This happened in process 2."]


def check(folder, orbitals, *options, start=""):
    (folder / "job.toml").write_text(f"""
        grid.x = {{ points = 64, min = -8, max = 8 }}
        species.e = {{ statistics = "fermions", count = [8, 8], orbitals = {orbitals} {start} }}
        interaction = [{{ contact = 1 }}]
        stage = [{{ task = "relax" }}]
    """)
    return CliRunner().invoke(commands, ["check", str(folder / "job.toml"), *options])


def test_check_gives_the_memory_of_each_process(tmp_path, monkeypatch):
    monkeypatch.setenv("MCTDH_SYM_MEMORY_GB", "1000")
    one, eight = (check(tmp_path, 16, "--processes", count).output for count in "18")
    whole = float(re.search(r"Peak memory (\S+) GB, of", one)[1])
    part = float(re.search(r"Peak memory (\S+) GB in each of 8 processes", eight)[1])
    assert whole / 8 < part < whole / 7


def test_a_spread_core_may_have_more_than_32_bits_of_configurations(tmp_path, monkeypatch):
    monkeypatch.setenv("MCTDH_SYM_MEMORY_GB", "1e6")
    assert "the limit is 4.3e+09 for one process" in check(tmp_path, 20).output


def test_a_job_for_a_cluster_is_checked_on_a_small_machine(tmp_path, monkeypatch):
    monkeypatch.setenv("MCTDH_SYM_MEMORY_GB", "1")
    filling = [1] * 7 + [0] * 12 + [1]
    done = check(tmp_path, 20, "--processes", "64", start=f", initial_occupations = {[filling] * 2}")
    assert done.exit_code == 0 and "Warning" not in done.output
    assert "configurations: 15,868,440,900" in done.output  # (20 choose 8)^2
    assert "TB in all (this machine has 1 GB available)" in done.output


@pytest.mark.parametrize("shape", [(24,), (4, 6), (3, 1, 8), (2, 3, 4)])
def test_boxes_cover_any_stretch(shape):
    whole = np.arange(24).reshape(shape)
    for start, stop in zip(*np.triu_indices(25), strict=True):
        found = list(boxes(shape, start, np.arange(start, stop)))
        assert all(np.array_equal(whole[index], block) for index, block in found)
        assert sum(block.size for _, block in found) == stop - start
        assert len(found) < 2 * len(shape)


@pytest.fixture
def core():
    return np.random.default_rng(0).standard_normal((1001, 4002)).view(complex)  # eight pieces


HEADING = Heading("run", "propagate", None, basis_of(hm.Grid(hm.Axis(8, 0, 1))).stored())


def test_a_large_core_goes_from_the_journal_to_the_image_in_pieces(core, tmp_path):
    with claim(tmp_path / "out.h5", existing=False) as file, file.journal(RunRecord(("run",))) as journal:
        journal.begin(HEADING)
        tracemalloc.start()
        journal.save(Mark(0, 0), Bundle(arrays={"core": core}))
    stored = read_record(tmp_path / "out.h5").checkpoint.snapshot().arrays["core"]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4 * PIECE_BYTES
    np.testing.assert_array_equal(stored.gathered(), core)

    content = bytearray((tmp_path / "out.h5").read_bytes())
    content[len(content) // 2] ^= 1
    (tmp_path / "out.h5").write_bytes(content)
    with pytest.raises(ms.InputError, match="fails its checksum"):
        read_record(tmp_path / "out.h5").checkpoint.snapshot()


def test_a_checkpoint_that_is_replaced_is_never_read_as_the_old_one(core, tmp_path, monkeypatch):
    with claim(tmp_path / "out.h5", existing=False) as file, file.journal(RunRecord(("run",))) as journal:
        journal.begin(HEADING)
        journal.save(Mark(0, 0), Bundle(arrays={"core": core}))
        held = read_record(tmp_path / "out.h5").checkpoint.snapshot().arrays["core"]
        monkeypatch.setattr("mctdh_sym.results.journal._READ_AT_ONCE_BYTES", 0)
        left = read_record(tmp_path / "out.h5").checkpoint.snapshot().arrays["core"]
        for factor in 2, 3:
            journal.save(Mark(0, 0), Bundle(arrays={"core": factor * core}))
        np.testing.assert_array_equal(held, core)
        with pytest.raises(ms.InputError, match="has replaced this checkpoint"):
            left.gathered()
