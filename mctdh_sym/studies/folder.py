"""The folder of a scan: which job it belongs to, and who may write to it."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from hamiltonians.errors import InputError
from mctdh_sym.export import replacing
from mctdh_sym.jobs import Job
from mctdh_sym.jobs.document import read_document
from mctdh_sym.results.locks import locked

MANIFEST = "scan.json"
_FORMAT = 1
_DIFFERENCES = {
    "format": "by another release",
    "job": "by another job",
    "tables": "with other tables",
    "initial": "from another initial state",
    "set": "with other values of --set",
    "vary": "by varying other parameters",
}


def identity(job: Job, fixed: Mapping[str, str | float], varied: Iterable[str]) -> dict[str, Any]:
    """All that decides a point's result but the varied values. Comments and layout do not count."""
    initial = None
    if job.initial is not None:
        with open(job.initial.path, "rb") as file:
            initial = hashlib.file_digest(file, "sha256").hexdigest()
    return {
        "format": _FORMAT,
        "job": read_document(job.text)[0],
        "tables": {name: hashlib.sha256(data).hexdigest() for name, data in job.files.items()},
        "initial": initial,
        "set": {name: _number_or_formula(value) for name, value in fixed.items()},
        "vary": sorted(varied),
    }


def _number_or_formula(value: str | float) -> str | float:
    try:
        return float(value)
    except ValueError:
        return "".join(str(value).split())


@contextmanager
def claim_folder(folder: Path, scan: Mapping[str, Any]) -> Iterator[None]:
    """Hold a folder that is new, empty, or made by a scan of this identity."""
    text = json.dumps(scan, indent=1, default=str)
    _require_ours(folder, json.loads(text))
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot write there: {error.strerror or error}", str(folder)) from None
    with locked(folder / ".scan.lock", str(folder), "scan", "folder"):
        _require_ours(folder, json.loads(text))  # another scan may have come and gone meanwhile
        with replacing(folder / MANIFEST) as scratch:
            scratch.write_text(text + "\n", encoding="utf-8")
        yield


def _require_ours(folder: Path, scan: Mapping[str, Any]) -> None:
    if not folder.exists():
        return
    if not folder.is_dir():
        raise InputError("this is a file; a scan needs a folder", str(folder))
    if not (folder / MANIFEST).exists():
        if any(not entry.name.startswith(".") for entry in folder.iterdir()):
            raise InputError(
                "the folder holds files and is not a scan; choose a new or empty one", str(folder)
            )
        return
    try:
        found = dict(json.loads((folder / MANIFEST).read_text(encoding="utf-8")))
    except (OSError, TypeError, ValueError) as error:
        raise InputError(f"cannot be read ({error}); choose another folder", str(folder / MANIFEST)) from None
    for key, difference in _DIFFERENCES.items():
        if found.get(key) != scan[key]:
            raise InputError(
                f"the folder was made {difference} (see its {MANIFEST}); choose another", str(folder)
            )
