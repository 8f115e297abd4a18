"""A scan of 16 points on two local workers, beside one. Whole-command wall time; needs two idle cores."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

from report import Row, print_table

PROGRAM = [sys.executable, "-c", "from mctdh_sym.cli import main; main()"]
POINTS = 16
JOB = """
[parameters]
barrier = 2
w = 1
height = 0

[grid]
x = { points = 128, min = -8, max = 8 }

[species.atoms]
statistics = "bosons"
count = 10
orbitals = 4
potential = "w^2*x^2/2 + height*exp(-2*x^2)"

[[interaction]]
contact = 0.5

[[stage]]
name = "ground"
task = "relax"

[[stage]]
name = "run"
task = "propagate"
time = 60
set = { w = 0.8, height = "barrier" }
"""


def seconds(points: int, workers: int) -> float:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "job.toml").write_text(JOB)
        arguments = (
            f"scan job.toml --vary barrier=1:2:{points} -o out --workers {workers} --threads {workers}"
        )
        start = time.perf_counter()
        subprocess.run([*PROGRAM, *arguments.split()], cwd=folder, check=True, capture_output=True)
        return time.perf_counter() - start


def measure() -> list[Row]:
    seconds(2, 1)  # compiles the kernels
    one, two = seconds(POINTS, 1), seconds(POINTS, 2)
    note = f"{one / POINTS:.1f} s a point"
    return [Row(f"scan of {POINTS} points, two workers", "one worker", two, one, "s", "1.7", note)]


if __name__ == "__main__":
    print_table(measure())
