"""Whole processes: the first run, which compiles, a later one, and `--help`."""

import sys
import tempfile
from pathlib import Path

from process_cost import run_process
from report import Row, print_table
from solver_costs import QUENCH

from mctdh_sym.jobs import examples

PROGRAM = [sys.executable, "-m", "mctdh_sym"]


def measure() -> list[Row]:
    numba = run_process([sys.executable, "-c", "import numba"]).seconds
    rows = [
        Row("`mctdh-sym --help`", "importing numba", run_process([*PROGRAM, "--help"]).seconds, numba, "s")
    ]
    for name, text in (
        ("the main job", examples.text("torsion-laser")),
        ("a quench", QUENCH.format(samples=101)),
    ):
        with tempfile.TemporaryDirectory() as folder:
            (Path(folder) / "job.toml").write_text(text)
            command = ["env", f"NUMBA_CACHE_DIR={folder}", *PROGRAM, "run", "job.toml", "--force"]
            first, later = (run_process(command, Path(folder)).seconds for _ in range(2))
        rows.append(
            Row(f"first run of {name}", "40 s", first, 40, "s", "1", f"a later run takes {later:.2g} s")
        )
    return rows


if __name__ == "__main__":
    print_table(measure())
