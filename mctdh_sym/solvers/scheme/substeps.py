"""The substeps of Algorithm 2 for the interaction, on a packed core.

Mat_1(C) is the matrix of one-hole vectors a_i C / sqrt(N); for spin 1/2 those of both spins stand side by
side. The rows of Q_0^T are then states of N - 1 particles, and the K equation is

    K_a' = -i sum_b <Q_a| sum_kl W_kl a+_k a_l + W |Q_b> K_b.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial, reduce
from typing import Any

import numpy as np

from mctdh_sym.fock import FockSpace
from mctdh_sym.fock.cuts import fragments
from mctdh_sym.lowrank.qr import thin_qr
from mctdh_sym.mean_fields.interaction import Interaction
from mctdh_sym.solvers.krylov import Map
from mctdh_sym.solvers.scheme.flow import Flow, Step
from mctdh_sym.solvers.truncation.holes import filled_axes, holes_of

ILL_CONDITIONED = 1e-7
# Smaller singular values are raised to this share of the largest, so that an empty orbital that nothing
# drives stays as it is, where QR would replace it with noise.
EMPTY = 1e-14


class PackedSubsteps:
    """A `lowrank.algorithm.Substeps` whose groups are the species, and whose frame is Q_0^T."""

    def __init__(self, flow: Flow, space: FockSpace) -> None:
        self.flow, self.space = flow, space
        self._start: Step = []

    def ready(
        self, core: np.ndarray, orbitals: Sequence[np.ndarray]
    ) -> tuple[np.ndarray, Sequence[np.ndarray]]:
        """The same state, in the orbitals in which the step is best taken."""
        return core, orbitals

    def begin(self, bases: Sequence[np.ndarray], t0: float, t1: float) -> None:
        """Take the interaction in the old orbitals, which the K-steps of all species share."""
        self._start = self.flow.factors(bases, t0, t1)

    def factorize(self, core: np.ndarray, group: int) -> tuple[np.ndarray, np.ndarray]:
        unfolded = self._unfold(core, group)
        if len(unfolded) <= unfolded.shape[1]:
            q, r, spread = self.orthonormalize(unfolded)
            if spread > ILL_CONDITIONED:
                return r.T, q
        return self._factorize_deficient(core, group, unfolded)

    def _factorize_deficient(
        self, core: np.ndarray, s: int, unfolded: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """By the SVD, which leaves the span of K as it is and gives each weak orbital a column of its own.

        Where Mat_1(C) has fewer columns than rows, Q_0^T ends in rows of zeros.
        """
        most = min(unfolded.shape)
        left, values, q = np.linalg.svd(unfolded, full_matrices=most < len(unfolded))
        floor, missing = EMPTY * values[0], len(unfolded) - most
        rank = np.count_nonzero(values > floor)
        if rank < most:
            # Any completion of Q_0 is valid. That by W C drives the empty orbitals to where they are needed.
            driven = self.space.operator([None] * len(self.space.sectors), self._start[0][1].integrals)(core)
            wanted = np.vstack([q[:rank], left[:, rank:most].conj().T @ self._unfold(driven, s)])
            q[rank:] = thin_qr(wanted.T)[0].T[rank:]
        if missing:
            values, q = np.pad(values, (0, missing)), np.pad(q, ((0, missing), (0, 0)))
        return left * np.maximum(values, floor), q

    def k_step(
        self, k: np.ndarray, frame: np.ndarray, bases: Sequence[np.ndarray], group: int, t0: float, t1: float
    ) -> np.ndarray:
        rows = k.T
        for factor, interaction in self._start:
            maps: list[Map] = [self.interaction_in(frame, group, interaction).dot]
            for partner, fields in interaction.fields[group].items():
                maps.append(fields.coupled(self.transitions_in(frame, group, partner)))
            rows = self.flow.exponential(partial(_sum_of, maps), rows, factor)
        if fragments(
            self.space.sectors[group]
        ):  # of all bases of the new span, only one keeps their core narrow
            span = thin_qr(rows.T)[0]
            left, _, right = np.linalg.svd(span.conj().T @ bases[group])
            return span @ left @ right
        return rows.T

    def _states(self, frame: np.ndarray, group: int) -> list[tuple[FockSpace, np.ndarray]]:
        """The part of Q_0^T of each spin, with its space."""
        spaces = [self.space.without(axis) for axis in filled_axes(self.space, group)]
        parts = map(np.ascontiguousarray, np.split(frame, [spaces[0].size], axis=1))
        return list(zip(spaces, parts, strict=False))

    def interaction_in(self, frame: Any, group: int, interaction: Interaction) -> np.ndarray:
        """<Q_a| W |Q_b>."""
        matrix = np.zeros((len(frame), len(frame)), frame.dtype)
        for space, q in self._states(frame, group):
            operator = space.operator([None] * len(space.sectors), interaction.integrals)
            for b, row in enumerate(q):
                matrix[:, b] += space.inner(q, operator(row.reshape(space.shape)).ravel())
        return matrix

    def transitions_in(self, frame: Any, group: int, partner: int) -> np.ndarray:
        """out[a, b, k, l] = <Q_a| a+_k a_l |Q_b> of the partner."""
        parts = [
            self._transitions(space, q, axis)
            for space, q in self._states(frame, group)
            for axis in filled_axes(space, partner)
        ]
        count = self.space.sectors[partner].orbitals
        return np.sum(parts, axis=0).reshape(len(frame), count, len(frame), count).swapaxes(1, 2)

    def change_basis(self, core: np.ndarray, overlaps: Sequence[np.ndarray]) -> np.ndarray:
        for s, overlap in enumerate(overlaps):
            core = self.transform(core, s, overlap)
        return core

    def galerkin_step(
        self, core: np.ndarray, bases: Sequence[np.ndarray], t0: float, t1: float
    ) -> np.ndarray:
        for factor, interaction in self.flow.factors(bases, t0, t1):
            core = self.flow.exponential(
                self.space.operator([None] * len(bases), interaction.integrals),
                core,
                factor,
                self.space.inner,
                hermitian=True,
            )
        return core

    def orthonormalize(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
        """Q^T and R of rows^T = Q R, and the smallest diagonal entry of R over the largest."""
        q, r = thin_qr(rows.T)
        sizes = np.abs(r.diagonal())
        return q.T, r, sizes.min() / sizes.max()

    def transform(self, core: np.ndarray, s: int, matrix: np.ndarray) -> np.ndarray:
        """The square matrix applied to every particle of species s."""
        if not np.isfinite(matrix).all():
            raise FloatingPointError("the orbitals are not finite")
        return self.space.transform(core, s, matrix)

    def _unfold(self, core: np.ndarray, s: int) -> np.ndarray:
        """Mat_1(C)."""
        sector = self.space.sectors[s]
        holes = [
            self.space.annihilate(core, axis).reshape(sector.orbitals, -1)
            for axis in filled_axes(self.space, s)
        ]
        unfolded = holes[0] if len(holes) == 1 else np.hstack(holes)
        unfolded /= math.sqrt(sector.particles)
        return unfolded

    def _transitions(self, space: FockSpace, states: np.ndarray, axis: int) -> np.ndarray:
        """<state a| a+_k a_l |state b> on an axis, as a matrix between (a, k) and (b, l)."""
        holes = holes_of(space, (axis,))
        assert holes is not None
        return holes.gram(states)


def _sum_of(maps: Sequence[Map], rows: np.ndarray) -> np.ndarray:
    return reduce(np.add, (apply(rows) for apply in maps))
