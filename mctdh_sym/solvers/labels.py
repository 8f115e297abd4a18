"""Orbitals that keep a label, such as the magnetic number m, whose sum over the particles H conserves."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from mctdh_sym.fock import FockSpace
from mctdh_sym.processes import ALONE, Team
from mctdh_sym.state import State

_ROUNDING = 1e-24  # the share of a core that rounding may give another sum


def _largest_part(row: np.ndarray, labels: np.ndarray, team: Team = ALONE) -> tuple[np.ndarray, int]:
    """The part of a vector that has its heaviest label, and that label. The `team` holds a stretch each."""
    most = max(team.gather(int(abs(labels).max())))
    label = team.sum(np.bincount(labels + most, row.real**2 + row.imag**2, 2 * most + 1)).argmax() - most
    return row * (labels == label), int(label)


def purified(rows: np.ndarray, labels: np.ndarray, team: Team = ALONE) -> tuple[np.ndarray, np.ndarray]:
    """Orthonormal rows of one label each, and those labels; `labels` are those of the columns.

    Each row in turn gives its largest part outside the earlier ones. Eigenvectors of an operator that
    conserves the label stay eigenvectors, however a degenerate level has mixed them.
    """
    pure, found = np.zeros_like(rows), np.zeros(len(rows), int)
    for k, row in enumerate(rows):
        part, found[k] = _largest_part(row - team.sum(pure[:k].conj().dot(row)).dot(pure[:k]), labels, team)
        pure[k] = part / np.sqrt(team.sum(np.vdot(part, part).real))
    return pure, found


def core_labels(space: FockSpace, orbital_labels: Sequence[np.ndarray]) -> np.ndarray:
    """The sum over the particles in each configuration, flat."""
    total = space.operator([np.diag(labels * 1.0) for labels in orbital_labels], {})(np.ones(space.shape))
    return total.ravel().round().astype(int)


def orbital_labels(state: State) -> list[np.ndarray] | None:
    """Those of each species, if each orbital has just one."""
    found = [labels for rows in state.orbitals if (labels := state.basis.labels_of(rows)) is not None]
    return found if len(found) == len(state.orbitals) else None


def is_labelled(state: State) -> bool:
    """Whether each orbital has one label, and the core one sum."""
    if (labels := orbital_labels(state)) is None:
        return False
    core = state.amplitudes.ravel()
    rest = core - _largest_part(core, core_labels(state.space, labels), state.space.storage.team)[0]
    return state.space.norm(rest) ** 2 <= _ROUNDING * state.weight


def relabelled(state: State) -> State:
    """A state that was labelled, in such orbitals again after a rotation, and without what rounding added."""
    columns, core, orbitals, found = state.basis.labels, state.amplitudes, [], []
    if columns is None:
        return state
    for s, rows in enumerate(state.orbitals):
        if state.basis.labels_of(rows) is None:
            # The root keeps the labels apart in orbitals that have partly left the basis.
            matrix, closed = rows.conj().dot((rows * np.cbrt(columns)).T), state.space.sectors[s].closed
            rotation = np.zeros_like(matrix)
            for part in (slice(closed), slice(closed, None)):
                rotation[part, part] = np.linalg.eigh(matrix[part, part])[1].T
            rows, core = rotation @ rows, state.space.transform(core, s, rotation.conj())
        parts, labels = zip(*(_largest_part(row, columns) for row in rows), strict=True)
        orbitals.append(np.array(parts))
        found.append(np.array(labels))
    sums = core_labels(state.space, found)
    core = _largest_part(core.ravel(), sums, state.space.storage.team)[0].reshape(core.shape)
    return state.changed(orbitals=orbitals, amplitudes=core)
