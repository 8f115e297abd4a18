"""Seeing that all processes were given the same calculation. Mixed up, different ones could look sound."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from zlib import crc32

import numpy as np

from mctdh_sym.jobs.job import Job, Stage
from mctdh_sym.processes import ALONE, working, working_as
from mctdh_sym.results.layout import checksum
from mctdh_sym.state import State


def require_same_job(job: Job, output: Path | None) -> None:
    """Raise OutOfStepError unless the job's text, parameters and tables agree, and the name of its result."""
    if working().size > 1:
        facts = job.text, job.parameters, job.overrides, checksum(job.files), output
        working().highest("the job, its parameters or its output", facts)


def require_same_stage(stage: Stage, state: State | None) -> None:
    """The same for Python objects, whose callables are known only by their values."""
    if working().size > 1:
        with working_as(ALONE):
            sums = [crc32(np.ascontiguousarray(array).data) for array in _probes(stage, state)]
        facts = stage.hamiltonian.describe(), stage.task.describe(), stage.orbitals, stage.keep_states
        working().highest("the Hamiltonian, the state or the options", facts, list(stage.observables), sums)


def _probes(stage: Stage, state: State | None) -> Iterator[np.ndarray]:
    hamiltonian, times = stage.hamiltonian, stage.task.times
    yield np.asarray(times)
    if state is not None:
        yield from state.orbitals
        yield from () if state.space.is_spread else [state.amplitudes]
    rows = [np.linspace(1 + 1j, 2, basis.size)[None] for basis in hamiltonian.bases]
    for t in (times[0], times[len(times) // 2], times[-1]) if stage.task.real_time else (0.0,):
        yield from (h.apply(row, float(t)) for h, row in zip(hamiltonian.one_body, rows, strict=True))
        for (_, u), pairs in hamiltonian.pairs.items():
            yield pairs.fields(pairs.densities(rows[u], rows[u], 1)[0].real, float(t))
