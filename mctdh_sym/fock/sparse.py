"""Pair holes of a nearly full shell of fermions, where most rows of each column vanish.

A block of such columns has few vanishing rows in common, so a matrix product would mostly multiply zeros.
The tables here are (hole configurations, live rows): the row number, the offset and the sign of each entry.
"""

import numpy as np

from mctdh_sym.fock.arrays import COMPLEX, REAL
from mctdh_sym.fock.indexing import hole_table
from mctdh_sym.fock.jit import kernel
from mctdh_sym.fock.sector import Strings
from mctdh_sym.fock.tables import Table

Tables = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]  # rows, offsets, signs, spectators


@kernel
def _apply(tables: Tables, matrix: np.ndarray, core: np.ndarray, out: np.ndarray) -> None:
    rows, offsets, signs, spectators = tables
    live = rows.shape[1]
    holes = np.empty(live, core.dtype)
    for hole in range(len(rows)):
        for spectator in spectators:
            for a in range(live):
                holes[a] = signs[hole, a] * core[spectator + offsets[hole, a]]
            for a in range(live):
                row = rows[hole, a]
                total = matrix[row, rows[hole, 0]] * holes[0]
                for b in range(1, live):
                    total += matrix[row, rows[hole, b]] * holes[b]
                out[spectator + offsets[hole, a]] += signs[hole, a] * total


@kernel
def _gram(tables: Tables, core: np.ndarray, out: np.ndarray) -> None:
    """Add the part of conj(holes) holes^T on and below the diagonal to `out`."""
    rows, offsets, signs, spectators = tables
    live = rows.shape[1]
    holes = np.empty(live, core.dtype)
    for hole in range(len(rows)):
        for spectator in spectators:
            for a in range(live):
                holes[a] = signs[hole, a] * core[spectator + offsets[hole, a]]
                row, value = rows[hole, a], holes[a].conjugate()
                for b in range(a + 1):
                    out[row, rows[hole, b]] += value * holes[b]


class SparseTerm:
    """The same operations as `Term`, for two fermions taken from one axis."""

    def __init__(self, strings: Strings, axis: int, stride: int, spectators: np.ndarray) -> None:
        self.axes, self.rows = (axis, axis), strings.hole_rows(2)
        first, first_signs = hole_table(strings.fewer(1), 1)
        second, second_signs = Table.of(strings, 1).times(stride)
        holes = np.arange(first.shape[1])[:, None]
        empty = np.nonzero(first_signs.T)[1].reshape(len(holes), -1)
        j, l = (empty.take(choice, axis=1) for choice in np.triu_indices(empty.shape[1], 1))
        between = first[l, holes]
        rows = j * (2 * strings.orbitals - j - 3) // 2 + l - 1
        signs = first_signs[l, holes] * second_signs[j, between]
        self._tables = (rows.astype(np.uint32), second[j, between], signs.astype(np.int8), spectators)
        self.nbytes = sum(table.nbytes for table in self._tables)

    def apply(self, matrix: np.ndarray, core: np.ndarray, out: np.ndarray) -> None:
        dtype = REAL if matrix.shape[1] == self.rows else COMPLEX
        _apply(self._tables, matrix.view(dtype), core.view(dtype), out.view(dtype))

    def gram(self, core: np.ndarray) -> np.ndarray:
        out = np.zeros((self.rows, self.rows), core.dtype)
        _gram(self._tables, core, out)
        out.flat[:: self.rows + 1] /= 2
        return out + out.conj().T

    def add_diagonal(self, matrix: np.ndarray, out: np.ndarray) -> None:
        rows, offsets, _, spectators = self._tables
        values = matrix.diagonal()[rows.ravel()]
        for spectator in spectators:
            np.add.at(out, spectator + offsets.ravel(), values)

    def add_matrix(self, matrix: np.ndarray, out: np.ndarray) -> None:
        rows, offsets, signs, spectators = self._tables
        values = matrix[rows[:, :, None], rows[:, None]] * (signs[:, :, None] * signs[:, None])
        places = offsets[:, :, None].astype(np.intp) * len(out) + offsets[:, None]
        for spectator in spectators.tolist():
            np.add.at(out.ravel(), places.ravel() + spectator * (len(out) + 1), values.ravel())
