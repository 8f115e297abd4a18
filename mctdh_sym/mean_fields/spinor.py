"""The mean fields of particles with spin, by compiled kernels that skip the zeros of the spin matrices.

Hermitian matrices of functions are held as real rows, as in `pointwise`.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from hamiltonians.grids.spinors.pairs import Entries, SpinChannels
from mctdh_sym.fock.jit import kernel
from mctdh_sym.mean_fields.general import MeanFields
from mctdh_sym.mean_fields.pointwise import pack_weights, unpack_integrals

_BLOCK = 256  # points; all components of a few orbitals then stay in the fastest cache


@kernel
def _split(spinors: np.ndarray, start: int, stop: int, parts: np.ndarray) -> None:
    """parts[i, a, 0] and parts[i, a, 1] become the real and imaginary parts of a block of points."""
    for i in range(spinors.shape[0]):
        for a in range(spinors.shape[1]):
            source, real, imag = spinors[i, a, start:stop], parts[i, a, 0], parts[i, a, 1]
            for x in range(stop - start):
                real[x] = source[x].real
                imag[x] = source[x].imag


@kernel
def _channel_rows(spinors: np.ndarray, entries: Entries, channels: int) -> np.ndarray:
    """The rows of phi_i+ A_r phi_j, as [i, j, r, x]."""
    (m, count, points), (places, values) = spinors.shape, entries
    rows, parts = np.zeros((m, m, channels, points)), np.empty((m, count, 2, _BLOCK))
    for start in range(0, points, _BLOCK):
        stop = min(start + _BLOCK, points)
        _split(spinors, start, stop, parts)
        for i in range(m):
            for j in range(m):
                for e in range(len(values)):
                    r, a, b = places[e, 0], places[e, 1], places[e, 2]
                    u, v = values[e].real + values[e].imag, values[e].real - values[e].imag
                    p, q, s, t = parts[i, a, 0], parts[i, a, 1], parts[j, b, 0], parts[j, b, 1]
                    row = rows[i, j, r, start:stop]
                    for x in range(stop - start):
                        row[x] += u * (p[x] * s[x] + q[x] * t[x]) + v * (p[x] * t[x] - q[x] * s[x])
    return rows


@kernel
def _act_in_channels(
    weights: np.ndarray, fields: np.ndarray, spinors: np.ndarray, entries: Entries
) -> np.ndarray:
    """sum_jr V_ijr(x) A_r phi_j(x), where the rows of V are weights @ fields[k l, r, x]."""
    (m, count, points), (places, values) = spinors.shape, entries
    out = np.empty((m, count, points), np.complex128)
    parts, sums = np.empty((m, count, 2, _BLOCK)), np.empty((count, 2, _BLOCK))
    pairs, channels, _ = fields.shape
    block = np.zeros((pairs, channels, min(points, _BLOCK)))
    for start in range(0, points, _BLOCK):
        stop = min(start + _BLOCK, points)
        _split(spinors, start, stop, parts)
        for k in range(pairs):
            for r in range(channels):
                field, copy = fields[k, r, start:stop], block[k, r]
                for x in range(stop - start):
                    copy[x] = field[x]
        rows = np.dot(weights, block.reshape(pairs, channels * block.shape[2])).reshape(
            m, m, channels, block.shape[2]
        )
        for i in range(m):
            sums[:] = 0.0
            for j in range(m):
                for e in range(len(values)):
                    r, a, b = places[e, 0], places[e, 1], places[e, 2]
                    u, v = 0.5 * (values[e].real + values[e].imag), 0.5 * (values[e].real - values[e].imag)
                    ij, ji = rows[i, j, r], rows[j, i, r]
                    s, t, real, imag = parts[j, b, 0], parts[j, b, 1], sums[a, 0], sums[a, 1]
                    for x in range(stop - start):
                        p, q = v * ij[x] + u * ji[x], u * ij[x] - v * ji[x]
                        real[x] += p * s[x] - q * t[x]
                        imag[x] += p * t[x] + q * s[x]
            for a in range(count):
                target, real, imag = out[i, a, start:stop], sums[a, 0], sums[a, 1]
                for x in range(stop - start):
                    target[x] = complex(real[x], imag[x])
    return out


class SpinorFields(MeanFields):
    """`MeanFields` whose channels are matrices between the components, at each point."""

    operator: SpinChannels

    def _spinors(self, orbitals: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(orbitals, complex).reshape(len(orbitals), -1, self.operator.points)

    def _pair_densities(self, orbitals: np.ndarray, particle: int) -> np.ndarray:
        entries, channels = self.operator.entries[particle], len(self.operator.matrices[particle])
        return _channel_rows(self._spinors(orbitals), entries, channels).reshape(len(orbitals) ** 2, -1)

    @cached_property
    def _sources(self) -> np.ndarray:
        return self._pair_densities(self.partner, 1 - self._particle)

    @cached_property
    def _rows(self) -> np.ndarray:
        return self._convolve(self._sources)

    @cached_property
    def _factored(self) -> tuple[np.ndarray, np.ndarray]:
        """`_rows` as a number for each channel, times rows. Those of contacts are the sources themselves."""
        strengths = None if isinstance(self._t, dict) else self.operator.strengths(self._t)
        if strengths is None:
            return np.ones(len(self.operator.matrices[0])), self._rows
        return strengths, self._sources

    @cached_property
    def values(self) -> np.ndarray:
        rows = self._rows.reshape(len(self.partner), len(self.partner), -1)
        return (0.5 + 0.5j) * rows + (0.5 - 0.5j) * rows.swapaxes(0, 1)

    def integrals(self) -> np.ndarray:
        same = self.own is self.partner and self.operator.is_symmetric
        densities = self._sources if same else self._pair_densities(self.own, self._particle)
        (strengths, rows), n = self._factored, self.operator.points
        packed = np.zeros((len(densities), len(rows)))
        for r, strength in enumerate(strengths):
            packed += strength * (densities[:, r * n : (r + 1) * n] @ rows[:, r * n : (r + 1) * n].T)
        return self._typed(unpack_integrals(packed, len(self.own), len(self.partner)))

    def force(self, rho2: np.ndarray) -> np.ndarray:
        (strengths, rows), (places, values) = self._factored, self.operator.entries[self._particle]
        images = _act_in_channels(
            pack_weights(rho2.astype(complex, copy=False)),
            rows.reshape(len(rows), -1, self.operator.points),
            self._spinors(self.own),
            (places, values * strengths[places[:, 0]]),
        )
        return self._typed(images.reshape(self.own.shape))
