"""The Python interface."""

import dataclasses
import inspect
import os
import pickle
import re
from pathlib import Path

import numpy as np
import pytest
from run_helpers import KICK, PARTICLES, wavefunction
from threadpoolctl import threadpool_info, threadpool_limits

import hamiltonians as hm
import mctdh_sym as ms
from hamiltonians.grids import fourier
from mctdh_sym import threads
from mctdh_sym.fock.threads import get_threads
from mctdh_sym.solvers.tasks.propagate import Propagate
from mctdh_sym.solvers.tasks.relax import Relax

GRID = hm.Grid(x=hm.Axis(48, -8, 8))
MANUAL = Path(__file__).parents[2] / "docs" / "python.md"


def trap(g=0.8, count=PARTICLES, grid=GRID):
    bosons = hm.Bosons(count, potential=lambda x: x**2 / 2, name="atoms")
    return hm.Hamiltonian(grid, bosons, hm.Pair(lambda r: g * np.exp(-(r**2))))


@pytest.fixture(scope="module")
def ground():
    return ms.relax(trap(), orbitals=3)


def test_the_verbs_say_what_the_job_says(ground, reference):
    pushed = ms.kick(ground.state, KICK * GRID.x.coordinates)
    motion = ms.propagate(
        trap(1.5), pushed, np.linspace(0, 1, 21), tolerance=1e-7, observables={"x2": "x^2"}, keep_states=4
    )
    assert ground.energy == pytest.approx(reference["ground"].energy, abs=1e-10)
    np.testing.assert_allclose(
        motion.series("observables", "x2"), reference["run"].series("observables"), atol=1e-6
    )
    np.testing.assert_allclose(motion.state_times, [0, 0.2, 0.4, 0.6, 0.8, 1])
    for state, time in zip(motion.states[1:], motion.state_times[1:], strict=True):
        centre = state.density() @ GRID.x.coordinates * GRID.cell_volume
        assert centre == pytest.approx(PARTICLES * KICK * np.sin(time), abs=1e-6)
    assert np.linalg.norm(wavefunction(motion.states[0]) - wavefunction(pushed)) < 1e-12


def test_a_product_state_and_an_operator_have_the_oscillator_energies():
    free = trap(0)
    start = ms.product_state(free, ["exp(-x^2/2)", "x*exp(-x^2/2)"], [2, 1])
    assert ms.propagate(free, start, 0.01).energy == pytest.approx(PARTICLES / 2 + 1, abs=1e-8)
    raised = ms.apply_operator(ms.product_state(free), "x")
    assert ms.propagate(free, raised, 0.01).energy == pytest.approx(PARTICLES / 2 + 1, abs=1e-8)


def test_the_summary_of_an_automatic_basis_has_no_padding():
    stage = ms.relax(trap(), ms.AutoOrbitals(1e-2, 9))
    occupations = stage.summary()["occupations"]["atoms"]
    assert len(occupations) < 9 == stage.series("occupations").shape[1]
    np.testing.assert_allclose(occupations, stage.state.occupations(), atol=1e-12)


@pytest.mark.parametrize(("verb", "task"), [(ms.relax, Relax), (ms.propagate, Propagate)])
def test_each_setting_of_a_task_is_an_argument_with_its_default(verb, task):
    parameters = inspect.signature(verb).parameters
    for setting in dataclasses.fields(task):
        default = None if setting.name in ("absorbed", "error_estimate") else setting.default  # the basis's
        assert setting.name == "times" or parameters[setting.name].default == default


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda ground: ms.relax(trap(), 49), "grid points"),
        (lambda ground: ms.relax(trap(), 2.5), "whole number"),
        (lambda ground: ms.relax(trap(count=1000), 48), "memory|configurations"),
        (lambda ground: ms.relax(GRID, 2), "expected a Hamiltonian"),
        (lambda ground: ms.relax(trap(), 2, keep_states=-1), "keep_states"),
        (lambda ground: ground.series(("occupations", "atoms")), "expected names"),
        (lambda ground: ground.save("results/"), "folder"),
        (lambda ground: ms.load(ground), "path of a result file"),
        (lambda ground: ms.relax(trap(), 2, threads=0), "threads"),
        (lambda ground: ms.relax(trap(), 2, observables=["x"]), "observables"),
        (lambda ground: ms.relax(trap(), 2, observables={1: "x"}), "observables"),
        (lambda ground: ms.relax(trap(), 2, observables={"a": "1/x"}), "observables.a.*not finite"),
        (lambda ground: ms.propagate(trap(), ground, 1), r"pass its \.state"),
        (lambda ground: ms.propagate(trap(), ground.state, [0, 2, 1]), "ascending"),
        (lambda ground: ms.propagate(trap(), ground.state, 1, step=0.1), "ceruti-lubich"),
        (lambda ground: ms.propagate(trap(count=4), ground.state, 1), "state"),
        (lambda ground: ground.series("dipole"), "not recorded.*energy"),
        (lambda ground: ms.run(trap()), "path of a job file"),
    ],
)
def test_bad_arguments_are_named(call, message, ground):
    with pytest.raises(ms.InputError, match=message):
        call(ground)


def test_kept_states_count_against_the_memory():
    many = trap(count=60)
    with pytest.raises(ms.InputError, match=r"keep_states.*memory"):
        ms.propagate(many, ms.product_state(many), np.arange(10**6), orbitals=5, keep_states=1)


def test_a_warning_points_at_the_caller():
    with pytest.warns(UserWarning) as caught:
        stage = ms.relax(trap(), 3, max_iterations=2)
    assert not stage.converged
    assert [str(entry.message) for entry in caught] == [f"relax: {text}" for text in stage.warnings]
    assert {entry.filename for entry in caught} == {__file__}
    assert "NOT CONVERGED" in repr(stage)


def test_run_without_output_writes_nothing(job, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = ms.run(job, set={"T": 0.1})
    assert result.path is None
    assert sorted(os.listdir()) == ["job.toml", "trap.csv"]
    assert len(repr(result).splitlines()) < 25


def test_the_manual_lists_every_public_name_and_its_code_runs(tmp_path, monkeypatch):
    text = MANUAL.read_text(encoding="utf-8")
    members = [name for kind in (ms.Result, ms.StageResult) for name in vars(kind) if name[0] != "_"]
    for name in (*ms.__all__, *members):
        assert re.search(rf"`\.?{name}\b", text), name
    for name in ms.__all__:
        assert getattr(ms, name).__doc__
    monkeypatch.chdir(tmp_path)
    space = {}
    for code in re.findall(r"```python\n(.*?)```", text, re.DOTALL):
        exec(code, space)
    assert space["motion"].converged


def blas_threads():
    return {library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"}


def test_threads_are_set_together_and_put_back(ground):
    with threadpool_limits(3):
        for points, blas in ((10**3, 1), (10**7, 2)):
            with threads.limited_threads(2, points, 4):
                assert (get_threads(), fourier.threads_for(10**7)) == (2, 2)
                assert max(blas_threads()) == blas
        assert (get_threads(), max(blas_threads())) == (1, 3)


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="needs CPU affinity")
def test_the_affinity_bounds_the_threads():
    cores = os.sched_getaffinity(0)
    try:
        os.sched_setaffinity(0, {min(cores)})
        assert threads.thread_count(64) == threads.thread_count() == 1
    finally:
        os.sched_setaffinity(0, cores)


@pytest.mark.parametrize(
    ("files", "variable", "expected"),
    [
        ({}, "", 16),
        ({}, "4,2", 4),
        ({"cpu.max": "max 100000\n"}, "99", 16),
        ({"cpu.max": "250000 100000\n"}, "", 3),
        ({"cpu/cpu.cfs_quota_us": "-1\n", "cpu/cpu.cfs_period_us": "100000\n"}, "", 16),
        ({"cpu/cpu.cfs_quota_us": "50000\n", "cpu/cpu.cfs_period_us": "100000\n"}, "8", 1),
        ({"job/step/cpu.max": "200000 100000\n"}, "", 2),
        ({"job/step/cpu.max": "max 100000\n", "job/cpu.max": "500000 100000\n"}, "", 5),
        ({"job/step/cpu.max": "700000 100000\n", "cpu.max": "300000 100000\n"}, "", 3),
        ({"other/cpu.max": "100000 100000\n"}, "", 16),
        ({"cpu/old/cpu.cfs_quota_us": "400000\n", "cpu/old/cpu.cfs_period_us": "100000\n"}, "", 4),
    ],
)
def test_the_default_follows_the_environment_and_the_quota(files, variable, expected, tmp_path, monkeypatch):
    for name, text in {**files, "groups": "3:cpu,cpuacct:/old\n2:cpuset:/other\n0::/job/step\n"}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(threads, "_CGROUP", tmp_path)
    monkeypatch.setattr(threads, "_MEMBERSHIPS", tmp_path / "groups")
    monkeypatch.setattr(os, "sched_getaffinity", lambda _process: set(range(16)), raising=False)
    monkeypatch.setenv("OMP_NUM_THREADS", variable)
    for slurm, most in ("", 16), ("0", 16), ("many", 16), ("2", 2):
        monkeypatch.setenv("SLURM_CPUS_PER_TASK", slurm)
        assert threads.thread_count() == min(expected, most)


def test_a_stage_can_come_back_from_a_worker_process():
    formulas = hm.Hamiltonian(GRID, hm.Bosons(2, "x^2/2"), hm.Pair("exp(-r^2)"))
    stage = ms.propagate(formulas, ms.relax(formulas, 2).state, [0, 0.1], keep_states=np.int64(1))
    copy = pickle.loads(pickle.dumps(stage))
    assert copy.summary() == stage.summary()
    assert ms.propagate(copy.hamiltonian, copy.states[1], [0, 0.1]).energy == pytest.approx(stage.energy)
