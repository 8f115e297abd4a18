"""The norm of the part of W psi in which one particle leaves the orbitals, point by point.

The particle is found at x with the amplitude chi(x) = sum_kl W_kl(x) a+_k a_l Psi(x), where
Psi(x) = sum_j phi_j(x) a_j psi. With many orbitals this is cheaper than any three-body density.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from mctdh_sym.fock import FockSpace, cuts
from mctdh_sym.fock.jit import kernel
from mctdh_sym.processes import ALONE
from mctdh_sym.solvers.truncation.holes import filled_axes, holes_of
from mctdh_sym.state import State

_MOST_POINTS, _FEWEST_POINTS = 128, 8  # that are worked on together
_CHUNK_ENTRIES = 2**22


@kernel
def _add_fields(
    offsets: np.ndarray, weights: np.ndarray, fields: np.ndarray, psi: np.ndarray, chi: np.ndarray
) -> float:
    """Add fields[k, l] a+_k a_l psi to chi, and return the sum over k of |fields[k, l] a_l psi|^2.

    The last two indices are the real or imaginary part, and x.
    """
    points = psi.shape[2]
    real, imag, squares = np.zeros(points), np.zeros(points), np.zeros(points)
    for c in range(offsets.shape[1]):
        for k in range(len(offsets)):
            for l in range(len(offsets)):
                weight, source = weights[l, c], offsets[l, c]
                for x in range(points if weight != 0 else 0):
                    a, b, p, q = fields[k, l, 0, x], fields[k, l, 1, x], psi[source, 0, x], psi[source, 1, x]
                    real[x] += weight * (a * p - b * q)
                    imag[x] += weight * (a * q + b * p)
            weight, target = weights[k, c], offsets[k, c]
            for x in range(points):
                chi[target, 0, x] += weight * real[x]
                chi[target, 1, x] += weight * imag[x]
                squares[x] += real[x] * real[x] + imag[x] * imag[x]
                real[x] = imag[x] = 0.0
    total = 0.0
    for x in range(points):
        total += squares[x]
    return total


def _parts(values: np.ndarray) -> np.ndarray:
    return np.stack([values.real, values.imag], axis=-2)


def _chunk(space: FockSpace) -> int:
    return min(max(_CHUNK_ENTRIES // space.size, _FEWEST_POINTS), _MOST_POINTS)


def cost(space: FockSpace, s: int, partners: Sequence[int], points: int) -> float:
    """Of `norm_outside`, in complex multiplications of a matrix product."""
    total = 0.0
    for axis in filled_axes(space, s):
        fewer = space.without(axis)
        per_point = 2 * fewer.size * (space.sectors[s].orbitals + 8)
        for u in partners:
            sector = fewer.sectors[u]
            for other, strings in zip(fewer.axes(u), sector.strings, strict=True):
                live = sector.orbitals - (strings.particles - 1) * (sector.sign < 0)
                per_point += (
                    5 * live * sector.orbitals * fewer.without(other).size if strings.particles else 0
                )
        total += points * per_point * (1 + 24 / _chunk(fewer))
    return total


def distinct_axes(state: State, s: int) -> tuple[np.ndarray, list[int], int]:
    """The core, the axes of species s that have to be worked on, and how many each stands for.

    Up and down give the same sum if exchanging them changes only the sign of the core, as in any state of
    definite spin with S_z = 0. A part of the other sign enters the sum with its square, so below 1e-8 it is
    lost in rounding, provided that it is removed first.
    """
    axes = filled_axes(state.space, s)
    if len(axes) == 2 and len(set(state.space.sectors[s].counts)) == 1:
        flipped = state.space.storage.swapped(state.amplitudes, *axes)
        other = 0.5 * (
            state.amplitudes - np.sign(state.space.inner(state.amplitudes, flipped).real) * flipped
        )
        if state.space.inner(other, other).real < 1e-16 * state.weight:
            return state.amplitudes - other, axes[:1], 2
    return state.amplitudes, axes, 1


def norm_outside(state: State, s: int, fields: Mapping[int, np.ndarray]) -> tuple[float, float]:
    """sum_x |chi(x)|^2 outside the orbitals of species s, and the size of the numbers that cancel in it.

    The pairs' <W (1 x P) W>, with P the projector on the partner's orbitals, is taken off.
    """
    total = inside = two_body = 0.0
    state = state.moved(cuts.raised(state.space, 1).on(ALONE))  # a+_k a_l reaches one shell further
    rows = state.orbitals[s]
    # Acts on interleaved real and imaginary parts as a product with the orbitals does on complex numbers.
    spread = _parts(np.stack([rows, 1j * rows], axis=1).reshape(2 * len(rows), -1))
    core, axes, copies = distinct_axes(state, s)
    for axis in axes:
        fewer = state.space.without(axis)
        holes = state.space.annihilate(core, axis).reshape(len(rows), -1)
        holes = np.array(holes.T, complex, order="C").view(float)
        partners = {u: [holes_of(fewer, (other,)) for other in filled_axes(fewer, u)] for u in fields}
        projection, step = np.zeros_like(holes), _chunk(fewer)
        # One block for all chunks: the page faults of fresh arrays would add half to the time.
        buffer = np.empty((2, len(holes) * 2 * step))
        for start in range(0, rows.shape[1], step):
            here = spread[..., start : start + step].reshape(len(spread), -1)
            psi, chi = buffer[:, : len(holes) * here.shape[1]].reshape(2, len(holes), 2, -1)
            holes.dot(here, out=psi.reshape(len(holes), -1))
            chi.fill(0)
            for u, tables in partners.items():
                local = _parts(fields[u][..., start : start + step])
                for table in tables:
                    assert table is not None
                    for offsets, weights in table.tables():
                        two_body += _add_fields(offsets, weights, local, psi, chi)
            total += np.vdot(chi, chi)
            projection += chi.reshape(len(chi), -1).dot(here.T)
        inside += np.vdot(projection, projection)
    return copies * (total - inside - two_body), copies * (total + two_body)
