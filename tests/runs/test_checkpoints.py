"""Failing writes and torn files, at chosen places."""

import errno
import os
import signal
import time
import tracemalloc

import h5py
import numpy as np
import pytest
from run_helpers import JOB, assert_prefix, assert_same, write_job

import mctdh_sym as ms
from mctdh_sym.results import journal
from mctdh_sym.results.file import ResultFile
from mctdh_sym.results.read import read_record
from mctdh_sym.results.source import Source
from mctdh_sym.results.write import write_image
from mctdh_sym.runs import signals
from mctdh_sym.runs.recorder import Recorder
from mctdh_sym.solvers.system import System


class Disk:
    """Counts the bytes of the journal, and tears the write that passes `room`."""

    def __init__(self, monkeypatch, room=np.inf):
        self.room, self.written, self._write = room, 0, os.write
        monkeypatch.setattr(os, "write", self.write)

    def write(self, descriptor, data):
        if self.written >= self.room:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        count = self._write(descriptor, data[: int(min(len(data), self.room - self.written))])
        self.written += count
        return count


def run_without_folding(job, output, monkeypatch, **options):
    with monkeypatch.context() as patch:
        patch.setattr(ResultFile, "compact", lambda _file: None)
        return ms.run(job, output, checkpoint_every=0, **options)


def interrupt_at(monkeypatch, *steps):
    """Press Ctrl-C at the given counts of steps."""
    plain, count = Recorder.step, iter(range(1, 10**9))

    def step(self, fraction, snapshot):
        if next(count) in steps:
            signal.raise_signal(signal.SIGINT)
        plain(self, fraction, snapshot)

    monkeypatch.setattr(Recorder, "step", step)


@pytest.mark.parametrize(("stage", "steps"), [("ground", 0), ("ground", 5), ("run", 7)])
@pytest.mark.parametrize("busy", [False, True], ids=["young step", "old step"])
def test_a_signal_abandons_a_long_step(stage, steps, busy, job, reference, tmp_path, monkeypatch):
    """An evaluation deep inside the solver does not end by itself."""
    output, taken, step, apply = tmp_path / "out.h5", [], Recorder.step, System.interaction
    steps += reference["ground"].summary()["steps"] * (stage == "run")

    def endless(*arguments):
        if len(taken) >= steps:
            began = time.process_time()
            while busy and time.process_time() < began + 0.06:
                pass
            signal.raise_signal(signal.SIGINT)
            for _ in range(6000):
                time.sleep(0.01)
            pytest.fail("the step was not abandoned")
        return apply(*arguments)

    with monkeypatch.context() as patch:
        patch.setattr(signals, "_GRACE_SECONDS", 0.05)
        patch.setattr(Recorder, "step", lambda *arguments: taken.append(step(*arguments)))
        patch.setattr(System, "interaction", endless)
        with pytest.raises(KeyboardInterrupt):
            ms.run(job, output, checkpoint_every=1000)
    assert ms.load(output).summary()["unfinished"][0] == stage
    with h5py.File(output) as file:
        assert ("checkpoint/state/core" in file) == (steps > 0)
    assert_same(ms.resume(output), reference)


@pytest.fixture(autouse=True)
def keyboard():
    # A shell starts its background jobs with SIGINT ignored.
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, earlier)


@pytest.mark.filterwarnings("ignore:.*reaches the edge")
def test_counted_particles_go_through_checkpoints_stages_and_files(tmp_path, monkeypatch):
    system = JOB.replace("orbitals = 3", 'orbitals = 3\nabsorber = "0.1*x^2"')
    counted = 'tolerance = 1e-7\nabsorbed = "counted"'
    job = write_job(tmp_path, system.replace("tolerance = 1e-7", counted))
    whole, longer, output = ms.run(job), ms.run(job, set={"T": 2}), tmp_path / "out.h5"
    with monkeypatch.context() as patch:
        interrupt_at(patch, whole["ground"].summary()["steps"] + whole["run"].summary()["steps"] // 2)
        with pytest.raises(KeyboardInterrupt):
            ms.run(job, output, checkpoint_every=0)
    assert 0 < len(ms.load(output)["run"].times) < len(whole["run"].times)
    assert_same(ms.resume(output), whole)

    stages = f'[[stage]]\ntask = "kick"\nphase = "0*x"\n[[stage]]\ntask = "propagate"\ntime = 1\n{counted}'
    text = (
        system.split("[[stage]]")[0].replace("g = 0.8", "g = 1.5") + f'[initial]\nfile = "out.h5"\n{stages}'
    )
    kicked, later = ms.run(write_job(tmp_path, text)).stages.values()
    pairs = [
        (kicked, whole["run"]),
        (later, longer["run"]),
        (ms.resume(output, time=2)["run"], longer["run"]),
    ]
    for found, expected in ((first.summary(), second.summary()) for first, second in pairs):
        assert expected["remaining"]["atoms"] < 2.8
        for key in ("norm", "remaining", "observables"):
            assert found[key] == pytest.approx(expected[key], abs=1e-6)


def test_a_full_disk_at_any_byte(job, reference, tmp_path, monkeypatch):
    disk = Disk(monkeypatch)
    assert_same(ms.run(job, tmp_path / "whole.h5", checkpoint_every=0), reference)
    total = disk.written
    for room in [0, *np.random.default_rng(1).integers(total, size=5), total - 100]:
        output = tmp_path / f"{room}.h5"
        disk.written, disk.room = 0, room
        with pytest.raises(OSError, match="No space"):
            ms.run(job, output, checkpoint_every=0)
        disk.room = np.inf
        assert not ms.load(output).finished
        assert_prefix(ms.load(output), reference)
        assert_same(ms.resume(output), reference)


def test_a_torn_checkpoint_falls_back_to_the_one_before(job, reference, tmp_path, monkeypatch):
    disk, plain, marks = Disk(monkeypatch), journal.Journal.save, []

    def save(self, mark, snapshot):
        marks.append(mark)
        if mark.states >= 3:
            disk.room = disk.written + sum(array.nbytes for array in snapshot.arrays.values()) // 2
        plain(self, mark, snapshot)

    monkeypatch.setattr(journal.Journal, "save", save)
    with pytest.raises(OSError):
        ms.run(job, tmp_path / "out.h5", checkpoint_every=0)
    monkeypatch.undo()
    assert read_record(tmp_path / "out.h5").checkpoint.mark == marks[-2]
    assert_same(ms.resume(tmp_path / "out.h5"), reference)


def test_a_journal_that_is_cut_or_spoilt_is_used_as_far_as_it_is_sound(job, reference, tmp_path, monkeypatch):
    run_without_folding(job, tmp_path / "out.h5", monkeypatch)
    content, random = (tmp_path / "out.h5").read_bytes(), np.random.default_rng(2)
    for place in random.integers(content.index(b"MSJ1"), len(content), size=3):
        for spoilt in (content[:place], content[:place] + random.bytes(9) + content[place + 9 :]):
            (tmp_path / "spoilt.h5").write_bytes(spoilt)
            assert_same(ms.resume(tmp_path / "spoilt.h5"), reference)


def test_resume_folds_the_journal_of_a_finished_run(job, reference, tmp_path, monkeypatch):
    output = tmp_path / "out.h5"
    assert_same(run_without_folding(job, output, monkeypatch), reference)
    assert b"MSJ1" in output.read_bytes()
    with h5py.File(output) as image:
        assert (image["job"].attrs["text"], len(image["stages"])) == (JOB, 0)
    assert_same(ms.resume(output), reference)
    assert b"MSJ1" not in output.read_bytes()


def test_a_failed_rewrite_leaves_the_old_file(reference, stored, monkeypatch):
    before = stored.read_bytes()

    class Full:
        def __init__(self, file):
            self.seek, self.readinto, self.truncate, self.file = file.seek, file.readinto, file.truncate, file

        def write(self, data):
            if self.file.tell() + len(data) > len(before) // 2:
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
            return self.file.write(data)

    monkeypatch.setattr(
        "mctdh_sym.results.file.write_image", lambda record, file: write_image(record, Full(file))
    )
    with pytest.raises(OSError, match="No space"):
        ms.resume(stored, time=2)
    assert stored.read_bytes() == before
    assert list(stored.parent.iterdir()) == [stored]


METHODS = {
    "defaults": {},
    "automatic orbitals": {"orbitals = 3": "orbitals = { threshold = 1e-4, max = 6 }", "1e-7": "1e-5"},
    "imaginary time": {'task = "relax"': 'task = "relax"\nmethod = "imaginary-time"\ntolerance = 1e-4'},
    "several starts": {'task = "relax"': 'task = "relax"\nstarts = 2\nstate = 1'},
    "paper": {
        'task = "relax"': 'task = "relax"\nmethod = "ceruti-lubich"\nstep = 0.05\ntime = 1',
        "tolerance = 1e-7": 'method = "ceruti-lubich"\nstep = 0.05\ncore = "dense"\nsymmetrize_every = 3',
    },
}


@pytest.mark.filterwarnings("ignore:.*(has not settled|reached max|reaches the edge)")
@pytest.mark.parametrize("method", METHODS)
def test_every_method_goes_on_exactly(method, tmp_path, monkeypatch):
    text = JOB
    for old, new in METHODS[method].items():
        text = text.replace(old, new)
    job, output = write_job(tmp_path, text), tmp_path / "out.h5"
    whole = ms.run(job)
    interrupt_at(
        monkeypatch, *np.random.default_rng(3).integers(1, 9, size=200).cumsum()[[0, 1, *range(2, 200, 3)]]
    )
    stopped_in = set()
    while not (output.exists() and ms.load(output).finished):
        try:
            ms.resume(output) if output.exists() else ms.run(job, output)
        except KeyboardInterrupt:
            stopped_in.add(list(ms.load(output).stages)[-1])
    assert stopped_in == {"ground", "run"}
    assert_same(ms.load(output), whole)


def test_an_extension_can_be_interrupted(stored, reference, tmp_path, monkeypatch):
    reference.save(tmp_path / "whole.h5")
    whole = ms.resume(tmp_path / "whole.h5", time=2)
    interrupt_at(monkeypatch, 3)
    with pytest.raises(KeyboardInterrupt):
        ms.resume(stored, time=2)
    assert 1 < ms.load(stored)["run"].time < 2
    assert_same(ms.resume(stored), whole)


def test_checkpoints_cost_the_same_early_and_late_and_do_not_pile_up(job, tmp_path, monkeypatch):
    disk, plain, costs = Disk(monkeypatch), journal.Journal.save, []

    def save(self, mark, snapshot):
        before = disk.written
        plain(self, mark, snapshot)
        if mark.states:
            costs.append(disk.written - before)

    monkeypatch.setattr(journal.Journal, "save", save)
    run_without_folding(job, tmp_path / "out.h5", monkeypatch, set={"T": 4, "records": 81})
    assert len(costs) > 20
    assert costs[-1] < 1.1 * costs[2]
    assert (tmp_path / "out.h5").read_bytes().count(b'"event": "slot"') < 12


def test_memory_does_not_grow_with_the_samples(tmp_path):
    text = JOB.replace("points = 48", "points = 8192").replace("orbitals = 3", "orbitals = 1")
    text = text.replace("keep_states = 4", "keep_states = 1").replace('pair = "g*exp(-r^2)"', 'contact = "g"')
    job = write_job(tmp_path, text.replace('{ file = "trap.csv" }', '"x^2/2"').replace("1e-7", "1e-3"))

    def peak(records):
        tracemalloc.start()
        result = ms.run(job, tmp_path / f"{records}.h5", set={"T": 0.01, "records": records})
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert len(result["run"].states) == records
        return most

    peak(2)
    few, many = peak(40), peak(120)
    held_if_kept = 80 * 8192 * (8 + 16)
    assert many - few < 0.05 * held_if_kept


def test_a_large_result_outlives_its_path(stored, reference, monkeypatch):
    monkeypatch.setattr("mctdh_sym.results.source.WHOLE_FILE_BYTES", 0)
    assert Source(stored)._content is None
    result = ms.load(stored)
    reference["ground"].save(stored, force=True)
    assert list(ms.load(stored).stages) == ["ground"]
    assert_same(result, reference)
