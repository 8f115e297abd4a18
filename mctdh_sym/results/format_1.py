"""States and checkpoints of format 1, in the terms of the present format."""

from __future__ import annotations

import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from mctdh_sym.processes import LazyArray

MEMORY = "solver."  # in front of the names of a solver's own arrays

Contents = tuple[Mapping[str, Any], Mapping[str, Any]]  # facts and arrays


def migrated(facts: Mapping[str, Any], arrays: Mapping[str, Any]) -> Contents:
    """Format 1 named no basis, since it knew only grids, and held every core complete."""
    if "basis" in facts:
        return facts, arrays
    facts = {"basis": "grid", "core_space": {"kind": "complete"}, "counted": False, **facts}
    new: dict[str, np.ndarray] = {}
    for name, stored in arrays.items():
        array = stored.gathered() if isinstance(stored, LazyArray) else stored
        if not name.startswith(MEMORY):
            new[name] = array
        elif name == f"{MEMORY}mean_fields":
            new |= {f"{MEMORY}mean_field_{s}": row for s, row in enumerate(array)}
        else:
            name = name.replace("champion_", "minimum_").replace("began", "first_iteration")
            new[name] = array
            if name.endswith("_cuts"):
                new[name.replace("_cuts", "_space")] = np.frombuffer(
                    json.dumps(_cut(array)).encode(), np.uint8
                )
    if (cuts := new.get(f"{MEMORY}cuts")) is not None:  # a solver's cut core is a corner of the complete one
        from mctdh_sym.fock import Sector

        facts["core_space"], shape = _cut(cuts), list[int]()
        for kind, depletion in zip(facts["species"], facts["core_space"]["depletion"], strict=True):
            sector = Sector(kind["sign"], kind["counts"], len(new[f"orbitals.{kind['name']}"]), depletion)
            shape += [strings.size for strings in sector.strings]
        new["core"] = new["core"][tuple(map(slice, shape))].copy()
    return facts, new


def _cut(cuts: np.ndarray) -> dict[str, Any]:
    return {"kind": "cut", "depletion": [None if k < 0 else int(k) for k in cuts]}
