"""The time that `mctdh-sym paper` takes for all five figures, as a whole process."""

import subprocess
import sys
import tempfile
import time

from report import Row, print_table

LIMIT = 120.0


def measure() -> list[Row]:
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        subprocess.run(
            [sys.executable, "-m", "mctdh_sym", "paper", "-o", folder], check=True, capture_output=True
        )
        seconds = time.perf_counter() - start
    return [
        Row("`mctdh-sym paper`, five figures", "the limit", seconds, LIMIT, "s", "at least 1", "wall time")
    ]


if __name__ == "__main__":
    print_table(measure())
