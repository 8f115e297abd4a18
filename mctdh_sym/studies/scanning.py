"""Running a job over ranges or lists of its parameters."""

from __future__ import annotations

import os
import time
from collections.abc import Generator, Iterable, Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, cast

from hamiltonians.errors import InputError, whole_number
from mctdh_sym.jobs.faults import OVERRIDES, JobError
from mctdh_sym.jobs.files import Tables
from mctdh_sym.jobs.job import Job
from mctdh_sym.jobs.machine import available_bytes
from mctdh_sym.jobs.memory import estimates
from mctdh_sym.jobs.reader import job_text, read_decoded
from mctdh_sym.processes import by_first, jointly
from mctdh_sym.runs.progress import progress_bar, warn
from mctdh_sym.studies.cluster import connection, run_on_cluster
from mctdh_sym.studies.folder import claim_folder, identity
from mctdh_sym.studies.points import Point, describe, file_name, product
from mctdh_sym.studies.table import DONE, FAILED, MISSING, OWN_COLUMNS, Entry, Scan, read_entry, write_summary
from mctdh_sym.studies.work import Work
from mctdh_sym.threads import available_cores, thread_count

_TRIED_POINTS = 16
_SUMMARY_SHARE = 0.02  # of the time, at most, goes to rewriting summary.csv


def scan(
    job: str | os.PathLike[str],
    vary: Mapping[str, Iterable[float] | str],
    output: str | os.PathLike[str],
    *,
    set: Mapping[str, str | float] | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    threads: int | None = None,
    progress: bool | None = None,
) -> Scan:
    """Run a job file for every combination of some parameter values.

    The folder gets a result for each point, and summary.csv. Points that it already holds are not run again.
    A point that fails or does not converge gives a warning, and the others go on: see `Scan.converged`.

    Args:
        job: the path of the job file.
        vary: for each parameter, a list of values, or "FIRST:LAST:COUNT" with both ends included.
        output: the folder: a new one, or one made by a scan of the same job.
        set: numbers or formulas that replace other parameters, at every point.
        workers: local processes; by default one a core, as far as memory allows.
        scheduler: run on Dask instead: the scheduler's address, a cluster object or a client.
        threads: those of all local workers together (by default, the cores); on Dask, those of each worker.
        progress: whether to draw a progress bar; by default, on a terminal.

    Returns:
        The table: ``.table`` has the columns of summary.csv, and ``["ground.energy"]`` is one of them.

    Raises:
        InputError: for a fault in the arguments, one in the job that no point escapes, or a folder that
            belongs to another job; no file has been touched.
    """
    with jointly("`scan`", job, output, set) as team:  # under mpiexec, the first process scans for all
        once = partial(_scan, job, vary, output, set, workers, scheduler, threads, progress)
        return cast(Scan, team.broadcast(by_first(team, once)))


def _scan(
    job: str | os.PathLike[str],
    vary: Mapping[str, Iterable[float] | str],
    output: str | os.PathLike[str],
    overrides: Mapping[str, str | float] | None,
    workers: int | None,
    scheduler: Any,
    threads: int | None,
    progress: bool | None,
) -> Scan:
    if not isinstance(job, str | os.PathLike):
        raise InputError(f"expected the path of a job file, got a {type(job).__name__}", "job")
    if workers is not None and scheduler is not None:
        raise InputError("is for local processes; a cluster has its own workers", "--workers")
    workers = None if workers is None else whole_number(workers, "--workers", 1)
    thread_count(threads)
    folder, points = Path(output), product(vary)
    tried = _try_points(Path(job), dict(overrides or {}), points, local=scheduler is None)
    fixed = {name: value for name, value in tried[0].overrides.items() if name not in vary}
    work = Work(tried[0].text, fixed, tried[0].files, tried[0].initial)

    with ExitStack() as stack:
        client = None if scheduler is None else stack.enter_context(connection(scheduler))
        stack.enter_context(claim_folder(folder, identity(tried[0], fixed, vary)))
        paths = {folder / file_name(point): point for point in points}
        entries = {path: read_entry(path) for path in paths}
        missing = {path: point for path, point in paths.items() if entries[path].status == MISSING}
        if client is None:
            from mctdh_sym.studies.local import run_locally

            endings = run_locally(work, missing, *_share_machine(tried, len(missing), workers, threads))
        else:
            endings = run_on_cluster(work, missing, client, threads)
        outcome = _collect(folder, points, entries, endings, progress)
    _report(points, list(entries.values()))
    return outcome


def _try_points(path: Path, fixed: dict[str, Any], points: Sequence[Point], local: bool) -> list[Job]:
    """The job at those of a spread of points where it is valid. If it is at none, the fault is the job's."""
    for name in points[0]:
        if name in fixed:
            raise InputError("is given to --set too", f"--vary {name}")
        if name in OWN_COLUMNS:
            raise InputError(
                "summary.csv has its own column of this name; rename the parameter", f"--vary {name}"
            )
    text, tables = job_text(path), Tables({}, path.parent)
    jobs: list[Job] = []
    errors = []
    for index in sorted({k * (len(points) - 1) // (_TRIED_POINTS - 1) for k in range(_TRIED_POINTS)}):
        try:
            # Memory and values are left to the workers, once one point has been seen to be fit to run.
            full = local and not jobs
            jobs.append(read_decoded(text, fixed | points[index], tables, to_run=full))
        except JobError as error:
            errors.append(error)
    if not jobs:
        keys = {f"{OVERRIDES} {name}": f"--vary {name}" for name in points[0]}
        raise JobError([replace(f, key=keys.get(f.key, f.key)) for f in errors[0].faults], str(path))
    for name in jobs[0].idle_overrides:
        if name in points[0]:
            raise InputError(
                "no stage uses this parameter's value, so all points would agree", f"--vary {name}"
            )
    warn(jobs[0].text_warnings)  # the workers get the text alone
    return jobs


def _share_machine(
    jobs: Sequence[Job], points: int, workers: int | None, threads: int | None
) -> tuple[int, int]:
    """The number of workers, and the threads of each."""
    cores = available_cores() if threads is None else thread_count(threads)
    if workers is None:
        peak = max(need.peak for job in jobs for need in estimates(job))
        workers = int(available_bytes() / peak)
    workers = max(1, min(workers, cores, points))
    return workers, min(cores // workers, thread_count(threads))


def _collect(
    folder: Path,
    points: Sequence[Point],
    entries: dict[Path, Entry],
    endings: Generator[tuple[Path, str]],
    progress: bool | None,
) -> Scan:
    """Enter each point as it ends. summary.csv follows along, and is written however the scan ends."""
    total, due = sum(entry.status == MISSING for entry in entries.values()), 0.0
    try:
        with closing(endings), progress_bar(f"{total} points", progress, delay=0) as advance:
            for count, (path, failure) in enumerate(endings, start=1):
                entry = read_entry(path)
                entries[path] = replace(entry, status=FAILED, message=failure) if failure else entry
                advance(count / total)
                if (start := time.monotonic()) >= due:
                    write_summary(Scan.of(folder, points, list(entries.values())))
                    due = start + (time.monotonic() - start) / _SUMMARY_SHARE
    except BaseException as error:
        error.add_note(f"{folder} holds the scan so far; the same command goes on with it.")
        raise
    finally:
        outcome = Scan.of(folder, points, list(entries.values()))
        write_summary(outcome)
    return outcome


def _report(points: Sequence[Point], entries: Sequence[Entry]) -> None:
    pairs = list(zip(points, entries, strict=True))
    warn(
        f"{describe(point)}: {entry.status}: {entry.message}"
        for point, entry in pairs
        if entry.status != DONE
    )
    if noted := [(point, entry) for point, entry in pairs if entry.status == DONE and entry.message]:
        point, entry = noted[0]
        warn([f"summary.csv has warnings for {len(noted)} point(s); at {describe(point)}: {entry.message}"])
