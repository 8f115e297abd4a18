"""Print the table of all benchmarks, or of those named, and draw error against time.

usage: run_all.py [NAME ...]
"""

import importlib
import platform
import sys
from pathlib import Path

from report import print_table

BENCHMARKS = [
    "peer_mctdhb",
    "peer_pyscf",
    "peer_lbnl",
    "atom_costs",
    "peer_hubbard",
    "core_kernels",
    "paper_scheme",
    "solver_costs",
    "response",
    "grids",
    "dipoles",
    "spinors",
    "start_up",
    "core_growth",
    "many_bosons",
    "memory_estimate",
    "scan_workers",
    "mpi_scaling",
    "lowrank_scaling",
    "lowrank_peers",
    "lowrank_accuracy",
    "lowrank_qutip",
    "lowrank_control",
    "lowrank_paper",
]


def main(names: list[str]) -> None:
    print(f"Python {platform.python_version()} on {platform.machine()}; the ratio is theirs / ours")
    for name in names or BENCHMARKS:
        print(f"\n{name}\n", flush=True)
        print_table(importlib.import_module(name).measure())
    if not names:
        Path("out").mkdir(exist_ok=True)
        importlib.import_module("error_vs_time").draw(Path("out/error-vs-time.png"))


if __name__ == "__main__":
    main(sys.argv[1:])
