"""A small job with every kind of stage, and ways to run and compare it."""

import signal
import subprocess
import sys
import time

import numpy as np

import mctdh_sym as ms

KICK = 0.4
PARTICLES = 3

# The trap is harmonic, so after the kick <sum x> = N k sin(t), whatever the interaction (Kohn's theorem).
JOB = f"""
[parameters]
g = 0.8
T = 1
records = 21

[grid]
x = {{ points = 48, min = -8, max = 8 }}

[species.atoms]
statistics = "bosons"
count = {PARTICLES}
orbitals = 3
potential = {{ file = "trap.csv" }}

[[interaction]]
pair = "g*exp(-r^2)"

[observables]
x2 = "x^2"

[[stage]]
name = "ground"
task = "relax"

[[stage]]
name = "push"
task = "kick"
phase = "{KICK}*x"

[[stage]]
name = "run"
task = "propagate"
time = "T"
samples = "records"
tolerance = 1e-7
keep_states = 4
set = {{ g = 1.5 }}
"""


def write_job(folder, text=JOB):
    x = np.linspace(-8, 8, 49)
    np.savetxt(folder / "trap.csv", np.column_stack([x, x**2 / 2]), delimiter=",")
    (folder / "job.toml").write_text(text, encoding="utf-8")
    return folder / "job.toml"


def start(*arguments, **options):
    """The command line as a process of its own."""
    command = [sys.executable, "-m", "mctdh_sym", *map(str, arguments)]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, **options)


def pause_when(condition, process):
    """Let the process run in slices until the condition holds, so that it cannot outrun a slow test."""
    deadline = time.monotonic() + 300
    while True:
        process.send_signal(signal.SIGSTOP)
        ended = process.poll() is not None
        if condition():
            return
        assert not ended, process.communicate()
        assert time.monotonic() < deadline
        process.send_signal(signal.SIGCONT)
        time.sleep(0.02)


def samples_in(path, stage="run"):
    stages = ms.load(path).stages if path.exists() else {}
    return len(stages[stage].times) if stage in stages else 0


def wavefunction(state):
    """The state of one spinless species on the product grid, which no choice of orbitals affects."""
    tensor = state.space.unpack(state.core)
    for _ in range(tensor.ndim):
        tensor = np.tensordot(tensor, state.orbitals[0], (0, 0))
    return tensor


def assert_same_state(got, expected):
    assert np.linalg.norm(wavefunction(got) - wavefunction(expected)) < 1e-10


def assert_prefix(got, expected):
    """All that `got` holds so far is what `expected` has in that place."""
    for name, stage in got.stages.items():
        other, count = expected[name], len(stage.times)
        np.testing.assert_array_equal(stage.times, other.times[:count])
        for path in stage.series_names:
            np.testing.assert_allclose(stage.series(*path), other.series(*path)[:count], rtol=0, atol=1e-10)
        np.testing.assert_array_equal(stage.state_times, other.state_times[: len(stage.states)])
        for number in {0, len(stage.states) - 1} if stage.states else ():
            assert_same_state(stage.states[number], other.states[number])


def assert_same(got, expected):
    assert got.finished
    assert list(got.stages) == list(expected.stages)
    assert got.warnings == expected.warnings
    assert_prefix(got, expected)
    for name, stage in got.stages.items():
        other = expected[name]
        assert stage.series_names == other.series_names
        assert (len(stage.times), len(stage.states)) == (len(other.times), len(other.states))
        assert (stage.converged, stage.summary()["steps"]) == (other.converged, other.summary()["steps"])
        assert abs(stage.energy - other.energy) < 1e-10
        assert_same_state(stage.state, other.state)
