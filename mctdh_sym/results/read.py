"""Reading a result file: its HDF5 image, then its journal. Arrays are fetched when they are wanted."""

from __future__ import annotations

import json
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import h5py
import numpy as np

from hamiltonians.errors import InputError
from mctdh_sym.processes import LazyArray, OutOfStepError, in_company, working
from mctdh_sym.processes.parts import Stored
from mctdh_sym.results.bundle import Bundle, Loader, stays_in_file, summed
from mctdh_sym.results.journal import replay
from mctdh_sym.results.layout import (
    CHECKSUM,
    FORMAT,
    VERSION,
    boxes,
    bundle_contents,
    checksum,
    escape,
    unescape,
)
from mctdh_sym.results.record import (
    Checkpoint,
    Heading,
    JobSource,
    Mark,
    RunRecord,
    StageRecord,
    ending_from,
)
from mctdh_sym.results.series import TIME, Block, Series, rows_per_block
from mctdh_sym.results.source import Source, look_again

_SIGNATURE = b"\x89HDF\r\n\x1a\n"
# Where the end-of-file address stands, by the version of the superblock (with addresses of 8 bytes).
_END_ADDRESS = {0: 40, 1: 44, 2: 28, 3: 28}
_SUPERBLOCK_BYTES = 52


def read_record(path: Path, *, thorough: bool = False) -> RunRecord:
    """All that a file holds now; `thorough` verifies every frame of the journal at once.

    That is for the holder of its lock. A team at work reads together, and the first process verifies.

    Raises:
        InputError: if the file is missing, truncated, damaged, not a result, or of a later format.
    """
    if working().size > 1:
        look_again(path)
    if path.is_dir():
        raise InputError("this is a folder; give a result file, such as one point of a scan", str(path))
    if not path.is_file():
        raise InputError("this is not a file" if path.exists() else "there is no such file", str(path))
    try:
        source = Source(path)
    except OSError as error:
        raise InputError(f"cannot read the file: {error.strerror}", str(path)) from None
    return read_source(source, thorough=thorough)


def read_source(source: Source, *, thorough: bool = False, settled: bool = False) -> RunRecord:
    """`read_record` for a file that is open. It is `settled` if no run can be writing it."""
    end = _image_end(source)
    with _opened(source) as root:
        _check_format(root, source.path)
        record = _read_run(source, root)
    record.source, record.joint = source, in_company()
    record.journaled = source.size > end
    replay(record, source, end, thorough=thorough, settled=thorough or settled)
    return record


def _image_end(source: Source) -> int:
    """The length of the HDF5 image, from its superblock."""
    key = str(source.path)
    start = source.read(0, _SUPERBLOCK_BYTES)
    if not start:
        raise InputError("the file is empty", key)
    if not _SIGNATURE.startswith(start[: len(_SIGNATURE)]):
        hint = "; `mctdh-sym run` makes a result from a job" if source.path.suffix == ".toml" else ""
        raise InputError(f"this is not a result of mctdh-sym: it is not an HDF5 file{hint}", key)
    if len(start) < _SUPERBLOCK_BYTES:
        raise InputError(f"the file is truncated: it has only {len(start)} bytes", key)
    if (at := _END_ADDRESS.get(start[len(_SIGNATURE)])) is None:
        raise source.damaged("its HDF5 superblock is of an unknown version")
    end = int.from_bytes(start[at : at + 8], "little")
    if source.size < end:
        raise InputError(f"the file is truncated: it has {source.size} of its {end} bytes", key)
    return end


@contextmanager
def _opened(source: Source) -> Iterator[h5py.File]:
    # Through a file object HDF5 takes no lock, which would stand in the way of other programs.
    try:
        with h5py.File(source.stream(), "r") as root:
            yield root
    except (InputError, OutOfStepError):
        raise
    except (OSError, LookupError, RuntimeError, TypeError, ValueError) as error:
        raise source.damaged(error) from None


def _check_format(root: h5py.File, path: Path) -> None:
    name = root.attrs.get("format")
    if not isinstance(name, str) or name != FORMAT:
        raise InputError("this is an HDF5 file, but not a result of mctdh-sym", str(path))
    if (version := int(root.attrs["format_version"])) > VERSION:
        raise InputError(
            f"the file has format {version}, which is newer than the format {VERSION} that this release "
            "reads; upgrade mctdh-sym",
            str(path),
        )


def _read_run(source: Source, root: h5py.File) -> RunRecord:
    record = RunRecord(
        plan=tuple(json.loads(root.attrs["plan"])),
        extensions=tuple(json.loads(root.attrs["extensions"])),
        job=_read_job(root["job"]) if "job" in root else None,
        initial=_loader(source, root, "initial"),
        warnings=tuple(json.loads(root.attrs["warnings"])),
        versions=json.loads(root.attrs["versions"]),
        legs_done=int(root.attrs["legs_done"]),
    )
    for name in record.plan[: record.legs_done + ("checkpoint" in root)]:
        record.stages.append(_read_stage(source, root["stages"][escape(name)]))
    if "checkpoint" in root:
        group = root["checkpoint"]
        record.checkpoint = Checkpoint(
            Mark(**json.loads(group.attrs["mark"])), _loader(source, group, "state")
        )
    return record


def _read_job(group: h5py.Group) -> JobSource:
    files = {unescape(link): table[()].tobytes() for link, table in group["tables"].items()}
    _verify(group, checksum(files, group.attrs["text"].encode()))
    return JobSource(group.attrs["text"], json.loads(group.attrs["overrides"]), files)


def _read_stage(source: Source, group: h5py.Group) -> StageRecord:
    kept = group["states"]
    place = kept.name
    return StageRecord(
        heading=Heading(**json.loads(group.attrs["heading"])),
        series=_read_series(source, group["series"]),
        kept=[
            (time, partial(_read_bundle, source, f"{place}/{number}"))
            for number, time in enumerate(kept[TIME][()].tolist())
        ],
        ending=ending_from(json.loads(group.attrs["ending"])) if "ending" in group.attrs else None,
        state=_loader(source, group, "state"),
    )


def _read_series(source: Source, group: h5py.Group) -> Series:
    columns = {name: group[escape(name)] for name in json.loads(group.attrs["columns"])}
    row = np.dtype([(name, column.dtype, column.shape[1:]) for name, column in columns.items()])
    count, stride = len(columns[TIME]), rows_per_block(row)
    blocks = [
        Block(min(stride, count - start), partial(_read_rows, source, group.name, start, start + stride))
        for start in range(0, count, stride)
    ]
    return Series(row, blocks)


def _loader(source: Source, parent: h5py.Group, link: str) -> Loader | None:
    return partial(_read_bundle, source, parent[link].name) if link in parent else None


def _read_bundle(source: Source, place: str) -> Bundle:
    with _opened(source) as root:
        group = root[place]
        facts, links = bundle_contents(group)
        arrays = {unescape(link): _array(source, unescape(link), group[link]) for link in links}
        _verify(group, summed(lambda: checksum(arrays), arrays.values(), int(group.attrs[CHECKSUM])))
        return Bundle({name: json.loads(group.attrs[name]) for name in facts}, arrays)


def _array(source: Source, name: str, dataset: h5py.Dataset) -> Stored:
    return _Dataset(source, dataset) if stays_in_file(name, dataset.dtype, dataset.shape) else dataset[...]


class _Dataset(LazyArray):
    def __init__(self, source: Source, dataset: h5py.Dataset) -> None:
        self._source, self._place = source, dataset.name
        self.shape, self.dtype = dataset.shape, dataset.dtype

    def read(self, start: int, stop: int) -> np.ndarray:
        flat = np.empty(stop - start, self.dtype)
        with _opened(self._source) as root:
            for index, block in boxes(self.shape, start, flat):
                root[self._place].read_direct(block, index)
        return flat


def _verify(group: h5py.Group, found: int) -> None:
    if found != group.attrs[CHECKSUM]:
        raise ValueError(f"{group.name} fails its checksum")


def _read_rows(source: Source, place: str, start: int, stop: int, name: str) -> np.ndarray:
    with _opened(source) as root:
        return root[place][escape(name)][start:stop]
