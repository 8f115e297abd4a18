"""Time jobs with this checkout and with another, such as that of the last release.

usage: against_checkout.py OTHER_CHECKOUT JOB.toml ...

Each checkout has a process with one thread. They take turns, and the least CPU time of each counts.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

WORKER = """
import sys, time, warnings
import mctdh_sym as ms
warnings.simplefilter("ignore")
for line in sys.stdin:
    start = time.process_time()
    ms.run(line.strip(), threads=1, progress=False)
    print(time.process_time() - start, flush=True)
"""
MOST_RUNS, ENOUGH_SECONDS = 30, 3.0  # after a first run, which compiles


def start(checkout: Path, folder: str) -> subprocess.Popen:
    environment = os.environ | {"PYTHONPATH": str(checkout.resolve()), "OPENBLAS_NUM_THREADS": "1"}
    return subprocess.Popen(
        [sys.executable, "-c", WORKER],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
        env=environment,
        cwd=folder,
    )


def seconds(worker: subprocess.Popen, job: Path) -> float:
    print(job.resolve(), file=worker.stdin, flush=True)
    return float(worker.stdout.readline())


def main(other: Path, jobs: list[Path]) -> None:
    with (
        tempfile.TemporaryDirectory() as folder,
        start(Path(__file__).parent.parent, folder) as ours,
        start(other, folder) as theirs,
    ):
        print(f"{'job':32}{'ours':>9}{'other':>9}{'ratio':>7}")
        for job in jobs:
            runs = [(seconds(ours, job), seconds(theirs, job))]
            while len(runs) <= MOST_RUNS and sum(run[0] for run in runs[1:]) < ENOUGH_SECONDS:
                runs.append((seconds(ours, job), seconds(theirs, job)))
            here, there = map(min, zip(*runs, strict=True))
            print(f"{job.stem:32}{here:9.3f}{there:9.3f}{here / there:7.2f}", flush=True)


if __name__ == "__main__":
    main(Path(sys.argv[1]), [Path(name) for name in sys.argv[2:]])
