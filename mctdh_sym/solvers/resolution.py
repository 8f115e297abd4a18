"""Warnings for functions that the basis cannot hold. The basis judges; this hands it the states."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from hamiltonians import Hamiltonian
from hamiltonians.gauge import momentum_change
from hamiltonians.interfaces.shells import are_shells
from mctdh_sym.state import State, natural_basis


def _product_warnings(state: State, functions: Mapping[int, Any], key: str, phase: bool) -> list[str]:
    found = []
    for s, function in functions.items():
        occupations, rows = natural_basis(state.orbitals[s], state.rho1[s], state.counted)
        found += state.bases[s].unresolved(np.sqrt(occupations)[:, None] * rows, function, key, phase)
    return list(dict.fromkeys(found))


def operation_warnings(state: State, function: Any, species: str | None, key: str) -> list[str]:
    """Whether the basis holds a state after a kick (`key` is "phase") or an "operator"."""
    chosen = range(len(state.species)) if species is None else [state.index(species)]
    return _product_warnings(state, dict.fromkeys(chosen, function), key, key == "phase")


def gauge_warnings(before: State, after: State) -> list[str]:
    """Whether the basis holds a state after a change of its gauge."""
    if before.gauge is None or after.gauge is None or before.orbitals is after.orbitals:
        return []
    momenta = momentum_change(before.basis, after.gauge.shifts - before.gauge.shifts)
    phases = [
        " + ".join(f"({k})*{x}" for k, x in zip(row, before.basis.names, strict=True) if k) or "0"
        for row in momenta
    ]
    return _product_warnings(before, dict(enumerate(phases)), "the change of gauge", True)


def orbital_warnings(hamiltonian: Hamiltonian, orbitals: Mapping[str, Any] | None) -> list[str]:
    """Whether the basis holds the functions that are given as the initial orbitals of each species."""
    bases = {kind.name: basis for kind, basis in zip(hamiltonian.species, hamiltonian.bases, strict=True)}
    return [
        warning
        for name, functions in (orbitals or {}).items()
        for i, function in enumerate(() if functions is None or are_shells(functions) else functions)
        for warning in bases[name].unresolved(None, function, f"initial orbital {i + 1} of {name!r}", False)
    ]
