"""Kernels on the hole matrix of a term.

The hole matrix has a row for each pair (p, q) of rows of a slow and a fast table, and a column for each
triple (u, s, v) of a slow column, a spectator and a fast column:

    holes[(p, q), (u, s, v)] = slow_weights[p, u] * fast_weights[q, v]
                               * core[slow_offsets[p, u] + spectators[s] + fast_offsets[q, v]]

It is only ever formed in blocks that fit the cache, without the rows that vanish throughout a block.
`piece` is (slow offsets, slow weights, fast offsets, fast weights, spectators, blocks), and a row of
`blocks` holds the start and stop of u, of s and of v.
"""

import numpy as np

from mctdh_sym.fock.jit import kernel

Piece = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]


@kernel
def _live_rows(slow: np.ndarray, fast: np.ndarray, block: np.ndarray, rows: np.ndarray) -> int:
    """Write (p, q, row number) of the rows that do not vanish in the block; return how many there are."""
    count = 0
    for p in range(len(slow)):
        u = block[0]
        while u < block[1] and slow[p, u] == 0:
            u += 1
        for q in range(len(fast) if u < block[1] else 0):
            v = block[4]
            while v < block[5] and fast[q, v] == 0:
                v += 1
            if v < block[5]:
                rows[0, count], rows[1, count], rows[2, count] = p, q, p * len(fast) + q
                count += 1
    return count


@kernel
def _gather(piece: Piece, block: np.ndarray, rows: np.ndarray, count: int, core: np.ndarray) -> np.ndarray:
    slow_offsets, slow_weights, fast_offsets, fast_weights, spectators, _ = piece
    u0, u1, s0, s1, v0, v1 = block[0], block[1], block[2], block[3], block[4], block[5]
    holes = np.empty((count, (u1 - u0) * (s1 - s0) * (v1 - v0)), core.dtype)
    for row in range(count):
        p, q, column = rows[0, row], rows[1, row], 0
        for u in range(u0, u1):
            weight = slow_weights[p, u]
            for s in range(s0, s1):
                base = slow_offsets[p, u] + spectators[s]
                for c in range(v1 - v0):
                    v = np.uintp(v0 + c)
                    holes[row, np.uintp(column + c)] = (
                        weight * fast_weights[q, v] * core[base + fast_offsets[q, v]]
                    )
                column += v1 - v0
    return holes


@kernel
def apply(piece: Piece, matrix: np.ndarray, core: np.ndarray, out: np.ndarray) -> None:
    """Add the term with this matrix between hole rows, applied to `core`, to `out`."""
    slow_offsets, slow_weights, fast_offsets, fast_weights, spectators, blocks = piece
    rows = np.empty((3, len(matrix)), np.uint32)
    for number in range(len(blocks)):
        block = blocks[number]
        count = _live_rows(slow_weights, fast_weights, block, rows)
        live = matrix
        if count < len(matrix):
            live = np.empty((count, count), matrix.dtype)
            for a in range(count):
                for b in range(count):
                    live[a, b] = matrix[rows[2, a], rows[2, b]]
        holes = np.dot(live, _gather(piece, block, rows, count, core))
        u0, u1, s0, s1, v0, v1 = block[0], block[1], block[2], block[3], block[4], block[5]
        for row in range(count):
            p, q, column = rows[0, row], rows[1, row], 0
            for u in range(u0, u1):
                weight = slow_weights[p, u]
                for s in range(s0, s1):
                    base = slow_offsets[p, u] + spectators[s]
                    for c in range(v1 - v0):
                        v = np.uintp(v0 + c)
                        out[base + fast_offsets[q, v]] += (
                            weight * fast_weights[q, v] * holes[row, np.uintp(column + c)]
                        )
                    column += v1 - v0


@kernel
def gram(piece: Piece, core: np.ndarray, out: np.ndarray) -> None:
    """Add conj(holes) holes^T to `out`."""
    blocks = piece[5]
    rows = np.empty((3, len(out)), np.uint32)
    for number in range(len(blocks)):
        block = blocks[number]
        count = _live_rows(piece[1], piece[3], block, rows)
        holes = _gather(piece, block, rows, count, core)
        product = np.dot(np.conj(holes), holes.T)
        for a in range(count):
            for b in range(count):
                out[rows[2, a], rows[2, b]] += product[a, b]


@kernel
def add_diagonal(piece: Piece, matrix: np.ndarray, out: np.ndarray) -> None:
    """Add the diagonal of the term to `out`; the rows of one column lead to distinct configurations."""
    slow_offsets, slow_weights, fast_offsets, fast_weights, spectators, _ = piece
    for p in range(len(slow_offsets)):
        for q in range(len(fast_offsets)):
            row = p * len(fast_offsets) + q
            for u in range(slow_offsets.shape[1]):
                if slow_weights[p, u] != 0:
                    value = slow_weights[p, u] ** 2 * matrix[row, row]
                    for s in range(len(spectators)):
                        base = slow_offsets[p, u] + spectators[s]
                        for v in range(fast_offsets.shape[1]):
                            out[base + fast_offsets[q, v]] += fast_weights[q, v] ** 2 * value


@kernel
def add_matrix(piece: Piece, matrix: np.ndarray, out: np.ndarray) -> None:
    """Add the term, as a matrix between configurations, to `out`."""
    slow_offsets, slow_weights, fast_offsets, fast_weights, spectators, _ = piece
    rows, offsets = np.empty((2, len(matrix)), np.uint32)
    weights = np.empty(len(matrix))
    for u in range(slow_offsets.shape[1]):
        for v in range(fast_offsets.shape[1]):
            count = 0
            for p in range(len(slow_offsets)):
                for q in range(len(fast_offsets)):
                    rows[count] = p * len(fast_offsets) + q
                    offsets[count] = slow_offsets[p, u] + fast_offsets[q, v]
                    weights[count] = slow_weights[p, u] * fast_weights[q, v]
                    count += weights[count] != 0
            for s in range(len(spectators)):
                for a in range(count):
                    for b in range(count):
                        value = weights[a] * weights[b] * matrix[rows[a], rows[b]]
                        out[spectators[s] + offsets[a], spectators[s] + offsets[b]] += value


@kernel
def annihilate(
    offsets: np.ndarray, weights: np.ndarray, start: int, core: np.ndarray, holes: np.ndarray
) -> None:
    """Fill a panel of `holes` (orbitals, outer, hole configurations, inner) from `core` (outer, D, inner)."""
    for j in range(len(offsets)):
        for outer in range(len(core)):
            for c in range(offsets.shape[1]):
                for inner in range(core.shape[2]):
                    holes[j, outer, start + c, inner] = weights[j, c] * core[outer, offsets[j, c], inner]


@kernel
def create(offsets: np.ndarray, weights: np.ndarray, start: int, holes: np.ndarray, core: np.ndarray) -> None:
    """The adjoint of `annihilate`, added to `core`."""
    for j in range(len(offsets)):
        for outer in range(len(core)):
            for c in range(offsets.shape[1]):
                for inner in range(core.shape[2]):
                    core[outer, offsets[j, c], inner] += weights[j, c] * holes[j, outer, start + c, inner]
