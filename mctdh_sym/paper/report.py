"""Running the experiments and writing their figures and data to a folder."""

import os
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from hamiltonians.errors import InputError
from mctdh_sym.paper import lyapunov, retraction, robustness, torsion
from mctdh_sym.paper.experiment import Table

EXPERIMENTS = {
    "retraction": retraction.EXPERIMENT,
    "robustness": robustness.EXPERIMENT,
    "lyapunov": lyapunov.EXPERIMENT,
    "ground-state": torsion.GROUND_STATE,
    "laser": torsion.LASER,
}


def reproduce(folder: Path, names: Sequence[str] = (), force: bool = False) -> Iterator[tuple[Path, str]]:
    """Run the named experiments, or all; yield the path of each figure and its summary when it is written."""
    for name in names:
        if name not in EXPERIMENTS:
            raise InputError(
                f"no experiment is called {name!r}; choose from {', '.join(EXPERIMENTS)}", "--only"
            )
    chosen = {name: experiment for name, experiment in EXPERIMENTS.items() if name in names or not names}
    files = [f"{name}.png" for name in chosen]
    files += [f"{table}.csv" for experiment in chosen.values() for table in experiment.tables]
    try:
        for file in files:
            if (folder / file).is_dir():
                raise InputError(f"{folder / file} is a folder; move it, or choose another place", "--output")
            if not force and (folder / file).exists():
                raise InputError(f"{folder / file} exists; pass --force to replace it", "--output")
        folder.mkdir(parents=True, exist_ok=True)
        # Files are finished elsewhere and then moved, so an interruption spoils none that was there.
        scratch = tempfile.TemporaryDirectory(dir=folder, prefix=".unfinished-")
    except OSError as error:
        raise InputError(f"cannot write to {folder}: {error.strerror}", "--output") from error
    with scratch:
        for name, experiment in chosen.items():
            findings = experiment.compute()
            figure = Figure(figsize=(8, 3.8), layout="constrained")
            experiment.draw(findings.tables, figure)
            figure.savefig(Path(scratch.name, f"{name}.png"), dpi=110)
            for table_name, table in findings.tables.items():
                _write_table(table, Path(scratch.name, f"{table_name}.csv"))
            for finished in list(Path(scratch.name).iterdir()):
                os.replace(finished, folder / finished.name)
            yield folder / f"{name}.png", findings.summary


def _write_table(table: Table, path: Path) -> None:
    np.savetxt(path, np.column_stack(list(table.values())), "%.15g", ",", header=",".join(table), comments="")
