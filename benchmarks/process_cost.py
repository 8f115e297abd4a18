"""CPU time and peak memory of a whole process on one thread, and warm times within this one."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

from threadpoolctl import threadpool_limits

T = TypeVar("T")

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS"), "1")

# A child starts with the peak memory of the process that forks it, so a bare interpreter does the forking.
# Its limit on CPU seconds ends a program that has lost its way.
_LAUNCHER = """
import os, resource, sys
resource.setrlimit(resource.RLIMIT_CPU, (900, 900))
_, status, usage = os.wait4(os.posix_spawnp(sys.argv[1], sys.argv[1:], os.environ), 0)
print(f"\\n[{status}, {usage.ru_utime + usage.ru_stime}, {usage.ru_maxrss}]")
"""


@dataclass(frozen=True)
class Cost:
    seconds: float
    megabytes: float
    output: str


def run_process(command: Sequence[str], folder: Path | None = None, statuses: Sequence[int] = (0,)) -> Cost:
    done = subprocess.run(
        [sys.executable, "-S", "-c", _LAUNCHER, *command],
        cwd=folder,
        env=os.environ | _ONE_THREAD,
        capture_output=True,
        text=True,
        errors="replace",
    )
    output, _, last = done.stdout.rstrip().rpartition("\n")
    if done.returncode or os.waitstatus_to_exitcode(json.loads(last)[0]) not in statuses:
        raise RuntimeError(f"{command[0]} failed:\n{output[-1000:]}\n{done.stderr[-1000:]}")
    _, seconds, peak = json.loads(last)
    return Cost(seconds, peak * (1 if sys.platform == "darwin" else 1024) / 1e6, output)


def warm_seconds(work: Callable[[], T], repeats: int = 3) -> tuple[float, T]:
    """The least CPU time of some runs on one thread, after one that is not timed; and the result."""
    times = []
    with threadpool_limits(1):
        for _ in range(repeats + 1):
            start = time.process_time()
            result = work()
            times.append(time.process_time() - start)
    return min(times[1:]), result
