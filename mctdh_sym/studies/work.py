"""What a worker does for one point of a scan."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

from hamiltonians.errors import InputError
from mctdh_sym.jobs import StoredState, parse_job
from mctdh_sym.processes import ALONE, working_as
from mctdh_sym.runs.run import resume, run
from mctdh_sym.studies.points import Point


@dataclass(frozen=True)
class Work:
    """The part of a scan's job that is the same at every point."""

    text: str
    fixed: Mapping[str, str | float]
    files: Mapping[str, bytes]
    initial: StoredState | None


def run_point(work: Work, point: Point, path: Path, threads: int) -> str:
    """Write the point's result, going on from a checkpoint if there is one. Returns why it failed, or ""."""
    try:
        with warnings.catch_warnings(), working_as(ALONE):
            warnings.simplefilter("ignore")  # the result keeps them
            if path.exists():
                resume(path, threads=threads, progress=False)
            else:
                job = parse_job(work.text, {**work.fixed, **point}, work.files)
                run(replace(job, initial=work.initial), path, threads=threads, progress=False)
    except Exception as error:  # whatever goes wrong with one point must not stop the others
        return failure_text(error)
    return ""


def failure_text(error: BaseException) -> str:
    text = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
    return " ".join(text.split())
