"""Run by mpiexec in an empty folder: what a script can do and survive. Each process checks its own view."""

import errno
import os
import signal
import subprocess
import sys
import time
import warnings
from contextlib import chdir
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pytest
import small_pieces

import hamiltonians as hm
import mctdh_sym as ms
from mctdh_sym import threads
from mctdh_sym.jobs.machine import available_bytes
from mctdh_sym.processes import OutOfStepError, Parts, by_first, jointly, world
from mctdh_sym.processes.meetings import Meetings
from mctdh_sym.processes.parts import in_pieces, part_length
from mctdh_sym.results.journal import Journal
from mctdh_sym.runs import signals
from mctdh_sym.runs.recorder import Recorder

TEAM = world()
LAST = TEAM.rank == TEAM.size - 1
GRID = hm.Grid(hm.Axis(32, -7, 7))
JOB = Path("job.toml").absolute()
small_pieces.forbid_gathering()
by_first(TEAM, lambda: JOB.write_text(small_pieces.JOB))


def trap(potential="x^2/2", pair="0.5*exp(-r^2)"):
    return hm.Hamiltonian(GRID, hm.Fermions((2, 2), potential=potential), hm.Pair(pair))


def in_third_step_of_the_propagation(act):
    """On the last process alone."""
    step = Recorder.step

    def late_step(recorder, fraction, snapshot):
        step(recorder, fraction, snapshot)
        if LAST and recorder._span and recorder._steps == 2:
            act(recorder)

    return patch.object(Recorder, "step", late_step)


def parts_reach_the_first_process_in_order():
    for shape in (7, 11), (2,):  # the second is shorter than there are processes
        size = np.prod(shape)
        whole = np.arange(3 * size).reshape(3, size) * (1 + 2j)
        length = part_length(size, TEAM)
        padded = np.pad(whole, ((0, 0), (0, length * TEAM.size - size)))
        mine = Parts(padded[:, length * TEAM.rank :][:, :length], shape, TEAM)
        found = by_first(TEAM, lambda mine=mine: np.concatenate(list(in_pieces(mine))), [mine])
        np.testing.assert_array_equal(TEAM.broadcast(found), whole.ravel())


def there_are_more_processes_than_configurations():
    free = hm.Hamiltonian(GRID, hm.Fermions(2, potential="x^2/2"))
    assert ms.relax(free, 2).energy == pytest.approx(2, abs=1e-8)
    gas = hm.Hamiltonian(GRID, hm.Bosons(10, potential="x^2/2"), hm.Contact(0.05))
    assert ms.response(gas, ms.relax(gas, 1).state, roots=1).modes.frequencies[0] == pytest.approx(
        1, abs=1e-5
    )


def a_job_is_run_and_another_starts_from_it():
    result = ms.run("job.toml", "whole.h5")
    assert result.converged and result.state.space.is_spread
    by_first(TEAM, lambda: Path("next.toml").write_text(small_pieces.LAST_STAGE))
    later = ms.run("next.toml", "next.h5", set={"T": 0.02})["run"]
    np.testing.assert_allclose(later.series("observables"), 4 * 0.4 * np.sin(later.times), atol=1e-5)


def a_state_stays_spread_from_verb_to_verb():
    state = ms.kick(ms.load("whole.h5")["ground"].state, "0.4*x")
    moved = ms.propagate(
        trap(), state, [0, 0.05], observables={"X": "x"}, keep_states=1, error_estimate=False
    )
    assert state.space.is_spread and moved.states[1].space.is_spread
    assert moved.series("observables")[1] == pytest.approx(4 * 0.4 * np.sin(0.05), abs=1e-5)
    moved.save("saved.h5")
    again = ms.load("saved.h5")["propagate"]
    assert again.energy == moved.energy and again.state.space.is_spread
    np.testing.assert_array_equal(again.state.amplitudes, moved.state.amplitudes)
    with pytest.raises(ms.InputError, match="the file exists"):
        moved.save("saved.h5")


def a_signal_to_one_abandons_the_step_of_all():
    """The first process has one too, just as it hears of that of the last."""
    outcome, heard = Meetings._outcome, []

    def interrupt(_recorder):
        signal.raise_signal(signal.SIGINT)
        time.sleep(60)

    def interrupted_outcome(*arguments):
        if TEAM.rank == 0 and not heard:
            heard.append(signal.raise_signal(signal.SIGINT))
        return outcome(*arguments)

    with (
        patch.object(signals, "_GRACE_SECONDS", 0),  # every step is a long one
        patch.object(Meetings, "_outcome", interrupted_outcome),
        in_third_step_of_the_propagation(interrupt),
        pytest.raises(KeyboardInterrupt),
    ):
        ms.run("next.toml", "stopped.h5")
    assert not ms.load("stopped.h5").finished


def one_runs_out_of_memory():
    def exhaust(_recorder):
        raise MemoryError("no room")

    with in_third_step_of_the_propagation(exhaust), pytest.raises(MemoryError, match="no room"):
        ms.run("next.toml", "starved.h5")
    assert ms.load("starved.h5")["run"].time > 0


def the_disk_fills_up_within_a_checkpoint():
    save, write = Journal.save, os.write

    def failing_write(descriptor, data):
        if len(data) == small_pieces.parts.PIECE_BYTES:
            raise OSError(errno.ENOSPC, "No space left on device")
        return write(descriptor, data)

    def failing_save(journal, mark, snapshot):
        with patch.object(os, "write", failing_write if mark.steps > 1 else write):
            save(journal, mark, snapshot)

    with patch.object(Journal, "save", failing_save), pytest.raises(OSError, match="No space left"):
        ms.run("next.toml", "full.h5", checkpoint_every=0)
    assert ms.load("full.h5")["run"].summary()["steps"] == 1


def a_callable_fails_on_one():
    class Unpicklable(Exception):
        pass

    def potential(x, t):
        if LAST and 0.01 < t < 0.09:
            raise Unpicklable("no value")
        return x**2 / 2

    with pytest.raises(Exception, match="no value"):
        ms.propagate(trap(potential), ms.product_state(trap()), [0, 0.1])


def different_calculations_are_refused():
    with pytest.raises(OutOfStepError, match=r"differ in the Hamiltonian.*MCTDH_SYM_MPI=0"):
        ms.relax(trap(pair=lambda r: (1 + LAST) * np.exp(-(r**2))), 5)
    with pytest.raises(OutOfStepError, match="differ in the job"):
        ms.run("job.toml", set={"T": 1 + LAST})
    with pytest.raises(OutOfStepError, match="differ in the state that they read"):
        _ = ms.load("whole.h5")["push" if LAST else "run"].state
    with pytest.raises(OutOfStepError, match="differ in the results of a step"):
        ms.relax(trap(), 2, observables={"X": lambda x: x**2 + LAST})
    with pytest.raises(OutOfStepError, match=r"process 0 is at a call of `relax`, but .* `product_state`"):
        ms.product_state(trap()) if LAST else ms.relax(trap(), 2)


def a_folder_that_one_cannot_see_is_refused():
    by_first(TEAM, Path("other").mkdir)
    with chdir("other" if LAST else "."), pytest.raises(ms.InputError, match="not all processes see"):
        ms.run(JOB, "local.h5")
    assert not Path("local.h5").exists()


def one_warning_is_shown():
    with warnings.catch_warnings():
        warnings.simplefilter("default")
        ms.relax(trap(), 3, max_iterations=1)


def each_can_be_left_to_itself():
    with patch.dict(os.environ, MCTDH_SYM_MPI="0"):
        free = hm.Hamiltonian(GRID, hm.Bosons(1 + TEAM.rank, potential="x^2/2"))
        assert ms.relax(free, 1).energy == pytest.approx((1 + TEAM.rank) / 2)
    if LAST:
        code = "from mctdh_sym.launcher import launch; assert launch() is None"
        subprocess.run([sys.executable, "-c", code], check=True, close_fds=False)


def cores_and_memory_are_shared_out():
    def count(cores, wanted=None):
        with patch.object(threads, "_affinity", lambda: set(cores)), patch.object(threads, "_quotas", tuple):
            return threads.thread_count(wanted)

    with jointly("a test"), patch.dict(os.environ, OMP_NUM_THREADS="", SLURM_CPUS_PER_TASK=""):
        assert count(range(12)) == 12 // TEAM.size
        assert count(range(10 * TEAM.rank, 11 * TEAM.rank + 5)) == 5  # bound to 5, 6 and 7 cores of their own
        assert count(range(12), 7 + TEAM.rank) == 7
        with patch.dict(os.environ, MCTDH_SYM_MEMORY_GB="0.6"):
            assert available_bytes() == 0.6e9 / TEAM.size
            with pytest.raises(ms.InputError, match=f"in each of {TEAM.size} processes"):
                ms.relax(trap(), 5)


for name in sys.argv[1:]:
    globals()[name]()
    by_first(TEAM, lambda name=name: print(name, flush=True))
