"""What a process that solves imports, and that what it puts off still works."""

import os
import platform
import subprocess
import sys

import pytest

JOB = """
grid.x = { points = 48, min = -8, max = 8 }
species.atoms = { statistics = "bosons", count = 4, orbitals = 3, potential = "x^2/2" }
interaction = [{ pair = "0.05*r^2" }]
stage = [{ name = "ground", task = "relax" }]
"""
RUN = """
import atexit, sys
from mctdh_sym.cli import main
atexit.register(lambda: print(*sys.modules))
main()
"""
LATER = """
from mctdh_sym.cli.process import prepare
prepare("mctdh_sym.runs.run")

import gc
import numpy as np
import scipy.sparse.linalg, scipy.special, scipy.linalg

assert gc.isenabled()
np.testing.assert_allclose(scipy.linalg.expm([[0, 3], [0, 0]]), [[1, 3], [0, 1]])
np.testing.assert_allclose(scipy.linalg.lapack.dsyev([[0, 2], [2, 0]])[0], [-2, 2])
assert scipy.linalg.blas.ddot([1, 2], [3, 4]) == 11
"""


def python(*arguments, folder=None):
    done = subprocess.run([sys.executable, "-c", *arguments], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.skipif(
    (sys.platform, platform.machine()) != ("linux", "x86_64") or "MCTDH_SYM_NUMBA" in os.environ,
    reason="numba compiles the kernels here, and imports much of SciPy",
)
def test_a_small_ground_state_loads_no_slow_library(tmp_path):
    """Each costs more than the solver. docs/architecture.md says how to import SciPy."""
    (tmp_path / "job.toml").write_text(JOB)
    loaded = set(python(RUN, "run", "job.toml", folder=tmp_path).split())
    assert "scipy.linalg.lapack" in loaded
    slow = {"numba", "matplotlib", "scipy.linalg", "scipy.special", "scipy.sparse", "scipy.fft"}
    assert not loaded & {*slow, "mctdh_sym.lowrank.integrators"}


def test_what_was_put_off_can_be_imported_later():
    python(LATER)
