"""An operator as a band matrix: with few orbitals it couples only configurations that stand close."""

import math
from functools import lru_cache

import numpy as np

from mctdh_sym.fock.jit import kernel
from mctdh_sym.fock.operator import Operator
from mctdh_sym.fock.products import Piece
from mctdh_sym.fock.terms import AnyTerm, Term


@kernel
def _add_band(piece: Piece, matrix: np.ndarray, band: np.ndarray) -> int:
    """Add the lower triangle of a term to band[column, row - column], as far as that reaches.

    Returns the largest row - column.
    """
    slow_offsets, slow_weights, fast_offsets, fast_weights, layout, spectators, _ = piece
    offsets, weights, reach = np.empty(len(matrix), np.int64), np.empty(len(matrix)), 0
    for u in range(slow_offsets.shape[1]):
        for v in range(fast_offsets.shape[1]):
            for row in range(len(matrix)):
                p, q = layout[0, row], layout[1, row]
                offsets[row] = slow_offsets[p, u] + fast_offsets[q, v]
                weights[row] = slow_weights[p, u] * fast_weights[q, v]
            for a in range(len(matrix)):
                for b in range(len(matrix)):
                    below, weight = offsets[a] - offsets[b], weights[a] * weights[b]
                    if weight != 0 and below >= 0:
                        reach = max(reach, below)
                        for s in range(len(spectators) if below < band.shape[1] else 0):
                            band[offsets[b] + spectators[s], below] += weight * matrix[a, b]
    return reach


@lru_cache(maxsize=8)
def _width(term: AnyTerm) -> float:
    if not isinstance(term, Term) or len(term.pieces) > 1:  # fermions, or many orbitals
        return math.inf
    return _add_band(term.pieces[0], np.zeros((term.rows, term.rows)), np.zeros((1, 0)))


def bandwidth(operator: Operator) -> float:
    """The largest row - column of an element; infinite for the kinds of operator that are never narrow."""
    if type(operator) is not Operator:
        return math.inf
    return max((_width(term) for term, _ in operator._parts), default=0)


def lower_band(operator: Operator) -> np.ndarray:
    """[row - column, column], as LAPACK stores it, of an operator with a finite `bandwidth`."""
    band = np.zeros((operator.space.size, int(bandwidth(operator)) + 1), operator.dtype)
    for term, matrix in operator._parts:
        assert isinstance(term, Term)
        _add_band(term.pieces[0], matrix, band)
    return band.T
