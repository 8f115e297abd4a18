"""Carrying what a user added to a result file over to the image that replaces it."""

from __future__ import annotations

import re
from typing import Any

import h5py
import numpy as np

from mctdh_sym.results.layout import CHECKSUM, bundle_contents

# The groups of ours that a later image may lack, if they hold a state or a stage.
_TRANSIENT = re.compile(r"/checkpoint(/state)?|/initial|/stages/[^/]+(/state|/states/\d+)?")
_MARKS_OF_OURS = ("mark", "heading", CHECKSUM)
# HDF5's record of dimension scales. It consists of addresses, so it is made anew.
_SCALE_ATTRIBUTES = ("DIMENSION_LIST", "REFERENCE_LIST")


def copy_additions(old: h5py.File, new: h5py.File) -> None:
    """Copy each group, dataset, link and attribute that `new` lacks and that this package did not write."""
    copies: list[str] = []
    _merge(old, new, copies)
    for path in copies:
        _mend_addresses(old[path], new[path])
    for path in copies:
        if "DIMENSION_LIST" in old[path].attrs:
            _attach_scales(old[path], new[path])


def _merge(old: h5py.HLObject, new: h5py.HLObject, copies: list[str]) -> None:
    is_state = CHECKSUM in old.attrs and "species" in old.attrs and old.name != "/job"
    facts, arrays = bundle_contents(old) if is_state else ([], [])
    for name in old.attrs.keys() - {*new.attrs, *facts, *_SCALE_ATTRIBUTES}:
        _copy_attribute(old, new, name)
    for name in old if isinstance(old, h5py.Group) else ():
        link = old.get(name, getlink=True)
        if name in new:
            _merge(old[name], new[name], copies)
        elif not isinstance(link, h5py.HardLink):
            new[name] = link
        elif name not in arrays and not _transient(item := old[name]):
            old.copy(item, new, name)
            copies.append(item.name)
            if isinstance(item, h5py.Group):
                item.visit(lambda inner, top=item.name: copies.append(f"{top}/{inner}"))


def _transient(item: h5py.HLObject) -> bool:
    return bool(_TRANSIENT.fullmatch(item.name)) and any(mark in item.attrs for mark in _MARKS_OF_OURS)


def _copy_attribute(old: h5py.HLObject, new: h5py.HLObject, name: str) -> None:
    kind = old.attrs.get_id(name).dtype
    value = old.attrs[name]
    if h5py.check_ref_dtype(kind):
        value = _retargeted(value, old.file, new.file)
    new.attrs.create(name, value, dtype=kind)


def _mend_addresses(old: h5py.HLObject, new: h5py.HLObject) -> None:
    """HDF5 copies a reference as an address that means nothing in the new file."""
    for name in old.attrs:
        if name in _SCALE_ATTRIBUTES:
            del new.attrs[name]
        elif h5py.check_ref_dtype(old.attrs.get_id(name).dtype):
            _copy_attribute(old, new, name)
    if isinstance(old, h5py.Dataset) and h5py.check_ref_dtype(old.dtype):
        new[...] = _retargeted(old[()], old.file, new.file)


def _attach_scales(old: h5py.Dataset, new: h5py.Dataset) -> None:
    for axis, dimension in enumerate(old.dims):
        for scale in dimension.values():
            twin = new.file.get(scale.name)
            # After an extension the run's times are more than the user's values, which keep their own.
            if twin is not None and twin.shape != scale.shape:
                name = f"{scale.name}.{len(scale)}"
                if name not in new.file:
                    new.file.create_dataset(name, data=scale[()]).make_scale(name.rpartition("/")[2])
                twin = new.file[name]
            if twin is not None:
                new.dims[axis].attach_scale(twin)


def _retargeted(references: Any, old: h5py.File, new: h5py.File) -> np.ndarray:
    def moved(reference: h5py.Reference) -> h5py.Reference:
        try:
            target = new[old[reference].name]
        except (KeyError, TypeError, ValueError):  # it is null, or its target is gone
            return type(reference)()
        if isinstance(reference, h5py.RegionReference):
            region = h5py.h5r.get_region(reference, old.id)
            return h5py.h5r.create(target.id, b".", h5py.h5r.DATASET_REGION, region)
        return target.ref

    return np.vectorize(moved, otypes=[object])(references)
