"""Running scripts and commands under a real mpiexec, on this machine."""

import os
import shutil
import subprocess
import sys
from contextlib import contextmanager, suppress
from importlib.util import find_spec
from pathlib import Path

import psutil
import pytest

TESTS = Path(__file__).parent
# The one beside the interpreter comes first: it belongs to the MPI that mpi4py loads.
MPIEXEC = shutil.which(
    "mpiexec", path=os.pathsep.join([str(Path(sys.executable).parent), *os.get_exec_path()])
)
TIMEOUT = 240  # seconds; enough to compile kernels on a busy machine, so only a hang takes so long

needs_mpi = pytest.mark.skipif(
    MPIEXEC is None or find_spec("mpi4py") is None,
    reason="needs mpiexec and mpi4py: pip install mpi4py mpich",
)


@contextmanager
def started(processes, *arguments, env=None, **options):
    """`mpiexec -n processes python arguments...`, going. Whatever is left of it in the end is killed.

    Each process has one thread, and can import the helpers in `tests`. In `env`, None unsets a variable.
    """
    paths = os.pathsep.join(filter(None, [str(TESTS), os.environ.get("PYTHONPATH")]))
    env = {
        **os.environ,
        "OMP_NUM_THREADS": "1",
        "OPENBLAS_NUM_THREADS": "1",
        "PYTHONPATH": paths,
        **(env or {}),
    }
    with subprocess.Popen(
        [MPIEXEC, "-n", str(processes), sys.executable, *map(str, arguments)],
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        env={name: value for name, value in env.items() if value is not None},
        **options,
    ) as launcher:
        try:
            yield launcher
        finally:
            if launcher.poll() is None:
                for process in [*psutil.Process(launcher.pid).children(recursive=True), launcher]:
                    with suppress(psutil.NoSuchProcess):
                        process.kill()


def ended(launcher, timeout=TIMEOUT):
    """The `CompletedProcess` of what was `started`."""
    output, errors = launcher.communicate(timeout=timeout)
    return subprocess.CompletedProcess(launcher.args, launcher.returncode, output, errors)


def mpi_python(processes, *arguments, check=True, timeout=TIMEOUT, **options):
    """Run Python with these arguments to its end. With `check`, that has to be a good one."""
    with started(processes, *arguments, **options) as launcher:
        done = ended(launcher, timeout)
    assert not (check and done.returncode), f"status {done.returncode}\n{done.stdout}\n{done.stderr}"
    return done


def mpi_script(processes, source, *arguments, **options):
    """`mpi_python` for the text of a script."""
    return mpi_python(processes, "-c", source, *arguments, **options)


def mpi_command(processes, *arguments, **options):
    """`mpi_python` for `mctdh-sym arguments...`."""
    return mpi_python(processes, "-m", "mctdh_sym", *arguments, **options)
