"""Writing a record as an HDF5 image. docs/result-format.md describes the layout."""

from __future__ import annotations

import io
import json
import zlib
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import h5py
import numpy as np

from hamiltonians.bases import basis_of
from mctdh_sym.processes.parts import LazyArray, Parts, in_pieces
from mctdh_sym.results.additions import copy_additions
from mctdh_sym.results.bundle import Bundle
from mctdh_sym.results.layout import CHECKSUM, CONTENTS, FORMAT, VERSION, boxes, checksum, escape
from mctdh_sym.results.record import JobSource, RunRecord, StageRecord
from mctdh_sym.results.series import TIME, path_of, rows_per_block, unit_of

# Counted as on disk. In memory it is many times that, and the default would grow with the kept states.
_METADATA_CACHE_BYTES = 1 << 18


def write_image(record: RunRecord, file: io.FileIO) -> None:
    """Write all of a record to an empty file, holding only a bounded part of it in memory."""
    guard = _FirstError(file)
    try:
        # The 1.8 format is the oldest with checksums on its metadata, and every reader knows it.
        # Only a user's additions may need a later one.
        with h5py.File(guard, "w", libver=("v108", "latest"), rdcc_nbytes=0) as root:
            cache = root.id.get_mdc_config()
            cache.set_initial_size = 1
            cache.initial_size = cache.min_size = cache.max_size = _METADATA_CACHE_BYTES
            root.id.set_mdc_config(cache)
            _write_run(root, record, guard)
            if record.source is not None:
                with h5py.File(record.source.stream(), "r") as earlier:
                    copy_additions(earlier, root)
    finally:
        guard.check()


class _FirstError(io.RawIOBase):
    """A file that keeps a failed write to itself: HDF5 cannot close a file after one, and may crash."""

    def __init__(self, file: io.FileIO) -> None:
        self._file = file
        self.error: OSError | None = None

    def check(self) -> None:
        """Raise the error, from outside HDF5."""
        if self.error is not None:
            raise self.error

    def seek(self, offset: int, whence: int = 0) -> int:
        return self._file.seek(offset, whence)

    def readinto(self, buffer: Any) -> int | None:
        return self._file.readinto(buffer)

    def write(self, buffer: Any) -> int:
        rest = whole = memoryview(buffer).cast("B")
        try:
            while rest and self.error is None:
                rest = rest[self._file.write(rest) :]
        except OSError as error:
            self.error = error
        return len(whole)

    def truncate(self, size: int | None = None) -> int:
        try:
            return self._file.truncate(size)
        except OSError as error:
            self.error = self.error or error
            return 0


def _set_json(group: h5py.Group, facts: Mapping[str, Any]) -> None:
    # Strings of fixed length lie among the checksummed metadata; the others do not.
    for name, value in facts.items():
        group.attrs[name] = np.bytes_(json.dumps(value))


def _write_run(root: h5py.Group, record: RunRecord, guard: _FirstError) -> None:
    root.attrs.update(format=FORMAT, format_version=VERSION, legs_done=record.legs_done)
    _set_json(root, {name: getattr(record, name) for name in ("plan", "extensions", "warnings", "versions")})
    if record.job is not None:
        _write_job(root.create_group("job"), record.job)
    if record.initial is not None:
        _write_bundle(root.create_group("initial"), record.initial())
    stages = root.create_group("stages")
    for stage in record.stages:
        _write_stage(stages.create_group(escape(stage.heading.name)), stage, guard)
    if record.checkpoint is not None:
        group = root.create_group("checkpoint")
        _set_json(group, {"mark": asdict(record.checkpoint.mark)})
        if record.checkpoint.snapshot is not None:
            _write_bundle(group.create_group("state"), record.checkpoint.snapshot())


def _write_job(group: h5py.Group, job: JobSource) -> None:
    group.attrs.update({"text": job.text, CHECKSUM: checksum(job.files, job.text.encode())})
    _set_json(group, {"overrides": dict(job.overrides)})
    tables = group.create_group("tables")
    for name, content in job.files.items():
        tables[escape(name)] = np.frombuffer(content, np.uint8)


def _write_bundle(group: h5py.Group, bundle: Bundle) -> None:
    contents = {"facts": list(bundle.facts), "arrays": list(map(escape, bundle.arrays))}
    _set_json(group, {**bundle.facts, CONTENTS: contents})
    value = 0  # as `checksum` finds it, but in the one pass that also writes
    for name, array in sorted(bundle.arrays.items()):
        if not isinstance(array, Parts | LazyArray):
            group.create_dataset(escape(name), data=array, **_if_empty(array.shape))
            value = zlib.crc32(np.ascontiguousarray(array).data, value)
            continue
        dataset, start = group.create_dataset(escape(name), array.shape, array.dtype), 0
        for piece in in_pieces(array):
            for index, block in boxes(array.shape, start, piece):
                dataset[index] = block
            value, start = zlib.crc32(piece.data, value), start + len(piece)
    group.attrs[CHECKSUM] = value


def _if_empty(shape: tuple[int, ...]) -> dict[str, Any]:
    """Chunks for a dataset with no entries. h5repack would take its shape for one, and fail."""
    return {"chunks": (1,) * len(shape), "maxshape": (None,) * len(shape)} if 0 in shape else {}


def _write_stage(group: h5py.Group, stage: StageRecord, guard: _FirstError) -> None:
    _set_json(group, {"heading": asdict(stage.heading)})
    if stage.ending is not None and stage.state is not None:
        _set_json(group, {"ending": asdict(stage.ending)})
        _write_bundle(group.create_group("state"), stage.state())
    _write_series(group.create_group("series"), stage, guard)
    kept = group.create_group("states")
    times = np.array([time for time, _ in stage.kept], np.float64)
    _create_column(kept, TIME, len(times), times.dtype, len(times))[:] = times
    for number, (_, state) in enumerate(stage.kept):
        _write_bundle(kept.create_group(str(number)), state())
        guard.check()


def _write_series(group: h5py.Group, stage: StageRecord, guard: _FirstError) -> None:
    series = stage.series
    _set_json(group, {"columns": series.labels})
    count, stride = len(series), rows_per_block(series.row)
    columns = {name: _create_column(group, name, count, series.row[name], stride) for name in series.labels}
    start = 0
    for rows in series.chunks():
        for name, column in columns.items():
            column[start : start + len(rows)] = rows[name]
        start += len(rows)
        guard.check()

    scales = {TIME: columns.pop(TIME)}
    scales[TIME].make_scale(TIME)
    for name, column in columns.items():
        column.dims[0].attach_scale(scales[TIME])
        for axis, (dimension, ticks) in enumerate(_dimensions(name, column.shape[1:], stage).items(), 1):
            if dimension not in scales:
                scales[dimension] = group.create_dataset(escape(dimension), data=ticks)
                scales[dimension].make_scale(escape(dimension))
            column.dims[axis].attach_scale(scales[dimension])
    if units := stage.heading.units:
        for name, column in (columns | scales).items():
            quantity = path_of(name)[0]
            unit = units.of(1 - column.ndim) if quantity == "density" else unit_of(quantity, units)
            if unit and (name, stage.heading.method) != (TIME, "minimize"):  # which counts iterations
                column.attrs["units"] = unit


def _create_column(group: h5py.Group, name: str, count: int, entry: np.dtype, stride: int) -> h5py.Dataset:
    shape = (count, *entry.shape)
    storage = _if_empty(shape) or {"chunks": (min(count, stride), *entry.shape), "fletcher32": True}
    return group.create_dataset(escape(name), shape, entry.base, **storage)


def _dimensions(name: str, shape: tuple[int, ...], stage: StageRecord) -> dict[str, np.ndarray]:
    """The names and coordinates of a series' axes after the time."""
    quantity, *owner = path_of(name)
    basis = basis_of(stage.heading.domain())
    if quantity == "density":
        return basis.density_axes()
    if quantity in ("dipole", "velocity", "acceleration"):
        return {"axis": np.array(basis.names, h5py.string_dtype())}
    if quantity == "magnetization":
        return {"spin_axis": np.array(list("xyz"), h5py.string_dtype())}
    if quantity == "populations":
        return {f"m.{owner[0]}": (shape[0] - 1) / 2 - np.arange(shape[0])}
    if quantity == "occupations":
        return {f"orbital.{owner[0]}": np.arange(shape[0])}
    return {f"index{number}.{name}": np.arange(size) for number, size in enumerate(shape)}
