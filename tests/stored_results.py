"""Unfinished results of format 1, and how each was made.

`python tests/stored_results.py` writes those that are missing. A file that a release has shipped is never
written anew: it stands for the checkpoints that users hold.
"""

import shutil
import signal
import tempfile
from contextlib import suppress
from pathlib import Path
from unittest.mock import patch

import mctdh_sym as ms
from mctdh_sym.jobs import parse_job
from mctdh_sym.results.read import read_record
from mctdh_sym.runs.recorder import Recorder

FOLDER = Path(__file__).with_name("runs")
FINISHED, KILLED = FOLDER / "format-1.h5", FOLDER / "format-1-killed.h5"

_SYSTEM = """
[grid]
x = { points = 32, min = -7, max = 7 }

[species.atoms]
statistics = "bosons"
count = 3
orbitals = 3
potential = "x^2/2 + 0.2*sin(x + t)"
initial_orbitals = ["exp(-(x - 0.3)^2/2)", "x*exp(-x^2/2)", "x^2*exp(-x^2/2)"]
initial_occupations = [1, 1, 1]

[[interaction]]
pair = "0.8*exp(-r^2)"

[observables]
x = "x"

[[stage]]
"""
_STAGES = {
    "relax": 'task = "relax"',
    "imaginary-time": 'task = "relax"\nmethod = "imaginary-time"',
    "propagate": 'task = "propagate"\ntime = 1\nsamples = 5',
    "ceruti-lubich": 'task = "propagate"\nmethod = "ceruti-lubich"\nstep = 0.005\ntime = 1\nsamples = 5',
}
STOPPED = {name: FOLDER / f"format-1-{name}.h5" for name in _STAGES}


def stored_job(path):
    """The job that a result holds."""
    source = read_record(path).job
    return parse_job(source.text, source.overrides, source.files)


def after_each_step(action):
    """While this lasts, `action` gets the fraction of the stage that is done, after any checkpoint."""
    plain = Recorder.step

    def step(self, fraction, snapshot):
        plain(self, fraction, snapshot)
        action(fraction)

    return patch.object(Recorder, "step", step)


def write_stopped(name):
    """Press Ctrl-C half-way through the stage's steps."""
    job, steps = parse_job(_SYSTEM + _STAGES[name] + "\n"), []
    with after_each_step(steps.append):
        ms.run(job)
    left = iter(range(len(steps) // 2, -len(steps), -1))
    with (
        after_each_step(lambda _: next(left) or signal.raise_signal(signal.SIGINT)),
        suppress(KeyboardInterrupt),
    ):
        ms.run(job, STOPPED[name])


def write_killed():
    """Copy the finished file's run in its last stage, with its journal, as a kill would leave it."""
    with tempfile.TemporaryDirectory() as folder:
        going = Path(folder, "going.h5")

        def copy(fraction):
            if not KILLED.exists() and fraction > 0.6 and "run" in ms.load(going).stages:
                shutil.copy(going, KILLED)

        with after_each_step(copy):
            ms.run(stored_job(FINISHED), going, checkpoint_every=0)


if __name__ == "__main__":
    signal.signal(signal.SIGINT, signal.default_int_handler)
    for name, path in STOPPED.items():
        if not path.exists():
            write_stopped(name)
    if not KILLED.exists():
        write_killed()
