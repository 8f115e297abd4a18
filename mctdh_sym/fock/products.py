"""Kernels on the hole matrix of a term.

Row r of the hole matrix is made of the rows p = layout[0, r] of a slow and q = layout[1, r] of a fast table.
It has a column for each slow column u, spectator s and fast column v:

    holes[r, (u, s, v)] = slow_weights[p, u] * fast_weights[q, v]
                          * core[slow_offsets[p, u] + spectators[s] + fast_offsets[q, v]]

It is only ever formed in blocks that fit the cache, without the rows that vanish throughout a block.
`piece` is (slow offsets, slow weights, fast offsets, fast weights, layout, spectators, blocks). A row of
`blocks` holds the start and stop of u, of s and of v; layout[2, r] says that fast_offsets[q] is contiguous.

`apply` and `gram` take complex arrays as real views, with two `parts` to a number, and give the real and
imaginary part a row each: BLAS is much quicker on small real products than on small complex ones.
"""

import numpy as np

from mctdh_sym.fock.jit import kernel

Piece = tuple[np.ndarray, ...]

UNPACKED_PRODUCT = 10**6  # multiplications up to which OpenBLAS multiplies without copying the factors
UNPACKED_RESULT = 1200  # likewise, the entries of the result when the second factor is transposed
uint = np.uintp  # every signed index is tested for wrapping around


@kernel
def _live_rows(piece: Piece, block: np.ndarray, rows: np.ndarray) -> tuple[int, bool]:
    """List the rows that do not vanish in the block; return their number, and whether the list changed."""
    slow, fast, layout = piece[1], piece[3], piece[4]
    count, changed = 0, False
    for row in range(len(rows)):
        u, v = block[0], block[4]
        while u < block[1] and slow[layout[0, row], u] == 0:
            u += 1
        while u < block[1] and v < block[5] and fast[layout[1, row], v] == 0:
            v += 1
        if u < block[1] and v < block[5]:
            changed |= rows[count] != row
            rows[count] = row
            count += 1
    return count, changed


@kernel
def count_rows(piece: Piece, counts: np.ndarray) -> None:
    """Write the number of rows that each block keeps."""
    rows = np.empty(piece[4].shape[1], np.uint32)
    for number in range(len(counts)):
        counts[number] = _live_rows(piece, piece[6][number], rows)[0]


@kernel
def _width(block: np.ndarray) -> int:
    """The columns of a block, padded to whole cache lines."""
    return ((block[1] - block[0]) * (block[3] - block[2]) * (block[5] - block[4]) + 7) & ~7


@kernel
def _workspace(blocks: np.ndarray, height: int) -> np.ndarray:
    """Room for two of the widest block and a square matrix, from the start of a cache line."""
    width = 0
    for number in range(len(blocks)):
        width = max(width, _width(blocks[number]))
    work = np.empty(height * (2 * width + height) + 16)
    return work[-np.intp(work.ctypes.data) % 64 // 8 :]


@kernel
def _gather(
    piece: Piece, block: np.ndarray, rows: np.ndarray, parts: int, core: np.ndarray, holes: np.ndarray
) -> None:
    slow_offsets, slow_weights, fast_offsets, fast_weights, layout, spectators, _ = piece
    first, run = uint(block[4]), uint(block[5] - block[4])
    for row in range(len(holes) // parts):
        p, q, contiguous, column = layout[0, rows[row]], layout[1, rows[row]], layout[2, rows[row]], uint(0)
        real, imag = uint(parts * row), uint(parts * row + parts - 1)
        for u in range(block[0], block[1]):
            outer = slow_weights[p, u]
            for s in range(block[2], block[3]):
                base = slow_offsets[p, u] + spectators[s]
                start = uint(parts) * (base + fast_offsets[q, first])
                if contiguous and parts == 1:
                    for c in range(run):
                        holes[real, column + c] = outer * fast_weights[q, first + c] * core[start + c]
                elif contiguous:
                    for c in range(run):
                        place = start + uint(2) * c
                        weight, x, y = outer * fast_weights[q, first + c], core[place], core[place + uint(1)]
                        holes[real, column + c], holes[imag, column + c] = weight * x, weight * y
                elif parts == 1:
                    for c in range(run):
                        value = core[base + fast_offsets[q, first + c]]
                        holes[real, column + c] = outer * fast_weights[q, first + c] * value
                else:
                    for c in range(run):
                        place = uint(2) * (base + fast_offsets[q, first + c])
                        weight, x, y = outer * fast_weights[q, first + c], core[place], core[place + uint(1)]
                        holes[real, column + c], holes[imag, column + c] = weight * x, weight * y
                column += run
        for c in range(column, uint(holes.shape[1])):
            holes[real, c] = holes[imag, c] = 0


@kernel
def _scatter(
    piece: Piece, block: np.ndarray, rows: np.ndarray, parts: int, holes: np.ndarray, core: np.ndarray
) -> None:
    """The adjoint of `_gather`, added to `core`."""
    slow_offsets, slow_weights, fast_offsets, fast_weights, layout, spectators, _ = piece
    first, run = uint(block[4]), uint(block[5] - block[4])
    for row in range(len(holes) // parts):
        p, q, contiguous, column = layout[0, rows[row]], layout[1, rows[row]], layout[2, rows[row]], uint(0)
        real, imag = uint(parts * row), uint(parts * row + parts - 1)
        for u in range(block[0], block[1]):
            outer = slow_weights[p, u]
            for s in range(block[2], block[3]):
                base = slow_offsets[p, u] + spectators[s]
                start = uint(parts) * (base + fast_offsets[q, first])
                if contiguous and parts == 1:
                    for c in range(run):
                        core[start + c] += outer * fast_weights[q, first + c] * holes[real, column + c]
                elif contiguous:
                    for c in range(run):
                        place = start + uint(2) * c
                        weight, x, y = outer * fast_weights[q, first + c], core[place], core[place + uint(1)]
                        x, y = x + weight * holes[real, column + c], y + weight * holes[imag, column + c]
                        core[place], core[place + uint(1)] = x, y
                elif parts == 1:
                    for c in range(run):
                        weight = outer * fast_weights[q, first + c]
                        core[base + fast_offsets[q, first + c]] += weight * holes[real, column + c]
                else:
                    for c in range(run):
                        place = uint(2) * (base + fast_offsets[q, first + c])
                        weight, x, y = outer * fast_weights[q, first + c], core[place], core[place + uint(1)]
                        x, y = x + weight * holes[real, column + c], y + weight * holes[imag, column + c]
                        core[place], core[place + uint(1)] = x, y
                column += run


@kernel
def apply(piece: Piece, matrix: np.ndarray, core: np.ndarray, out: np.ndarray) -> None:
    """Add the term with this matrix between hole rows, applied to `core`, to `out`."""
    blocks, parts = piece[6], matrix.shape[1] // len(matrix)
    rows, work = np.empty(len(matrix), np.uint32), _workspace(blocks, matrix.shape[1])
    height = -1
    for number in range(len(blocks)):
        block = blocks[number]
        count, changed = _live_rows(piece, block, rows)
        changed |= height != parts * count
        height, width = parts * count, _width(block)
        size, start = height * width, (height * height + 7) & ~7
        live = work[: height * height].reshape(height, height)
        holes = work[start : start + size].reshape(height, width)
        result = work[start + size : start + 2 * size].reshape(height, width)
        for a in range(count if changed else 0):
            row = rows[a]
            if parts == 1:
                for b in range(count):
                    live[a, b] = matrix[row, rows[b]]
            else:
                for b in range(count):
                    x, y = matrix[row, uint(2) * rows[b]], matrix[row, uint(2) * rows[b] + uint(1)]
                    live[2 * a, 2 * b], live[2 * a, 2 * b + 1] = x, -y
                    live[2 * a + 1, 2 * b], live[2 * a + 1, 2 * b + 1] = y, x
        _gather(piece, block, rows, parts, core, holes)
        slab = UNPACKED_PRODUCT // max(size, 1) // 6 * 6  # its tiles have six rows
        slab = slab if slab >= 12 else height
        for a in range(0, height, max(slab, 1)):
            np.dot(live[a : a + slab], holes, result[a : a + slab])
        _scatter(piece, block, rows, parts, result, out)


@kernel
def gram(piece: Piece, core: np.ndarray, out: np.ndarray) -> None:
    """Add conj(holes) holes^T to `out`.

    For holes X + iY the one real product X (X + Y)^T + Y (Y - X)^T has the real part of the result as its
    symmetric part, and the imaginary part as the rest: half the work of a complex product.
    """
    blocks, parts = piece[6], out.shape[1] // len(out)
    rows, work = np.empty(len(out), np.uint32), _workspace(blocks, out.shape[1])
    for number in range(len(blocks)):
        block = blocks[number]
        count = _live_rows(piece, block, rows)[0]
        width = _width(block)
        size = parts * count * width
        _gather(piece, block, rows, parts, core, work[:size].reshape(parts * count, width))
        left = right = work[:size].reshape(count, parts * width)
        if parts == 2:
            right = work[size : 2 * size].reshape(count, 2 * width)
            for a in range(count):
                for c in range(uint(width)):
                    x, y = left[a, c], left[a, uint(width) + c]
                    right[a, c], right[a, uint(width) + c] = x + y, y - x
        product = work[2 * size : 2 * size + count * count].reshape(count, count)
        slab = UNPACKED_RESULT // max(count, 1) // 4 * 4
        slab = slab if slab >= 8 else count
        for a in range(0, count, slab):
            np.dot(left[a : a + slab], right.T, product[a : a + slab])
        for a in range(count):
            for b in range(count):
                row, column = rows[a], uint(parts) * rows[b]
                out[row, column] += (product[a, b] + product[b, a]) / 2
                if parts == 2:
                    out[row, column + uint(1)] += (product[a, b] - product[b, a]) / 2


@kernel
def add_diagonal(piece: Piece, matrix: np.ndarray, out: np.ndarray) -> None:
    """Add the diagonal of the term to `out`; the rows of one column lead to distinct configurations."""
    slow_offsets, slow_weights, fast_offsets, fast_weights, layout, spectators, _ = piece
    for u in range(slow_offsets.shape[1]):
        for row in range(len(matrix)):
            p, q = layout[0, row], layout[1, row]
            if slow_weights[p, u] != 0:
                value = slow_weights[p, u] ** 2 * matrix[row, row]
                for s in range(len(spectators)):
                    base = slow_offsets[p, u] + spectators[s]
                    for v in range(fast_offsets.shape[1]):
                        out[base + fast_offsets[q, v]] += fast_weights[q, v] ** 2 * value


@kernel
def add_matrix(piece: Piece, matrix: np.ndarray, out: np.ndarray) -> None:
    """Add the term, as a matrix between configurations, to `out`."""
    slow_offsets, slow_weights, fast_offsets, fast_weights, layout, spectators, _ = piece
    rows, offsets = np.empty((2, len(matrix)), np.uint32)
    weights = np.empty(len(matrix))
    for u in range(slow_offsets.shape[1]):
        for v in range(fast_offsets.shape[1]):
            count = 0
            for row in range(len(matrix)):
                p, q = layout[0, row], layout[1, row]
                rows[count], offsets[count] = row, slow_offsets[p, u] + fast_offsets[q, v]
                weights[count] = slow_weights[p, u] * fast_weights[q, v]
                count += weights[count] != 0
            for s in range(len(spectators)):
                for a in range(count):
                    for b in range(count):
                        value = weights[a] * weights[b] * matrix[rows[a], rows[b]]
                        out[spectators[s] + offsets[a], spectators[s] + offsets[b]] += value


@kernel
def annihilate(offsets: np.ndarray, weights: np.ndarray, core: np.ndarray, holes: np.ndarray) -> None:
    """Fill `holes` (orbitals, outer, hole configurations, inner) from `core` (outer, D, inner)."""
    for j in range(len(offsets)):
        for outer in range(len(core)):
            if core.shape[2] == 1:
                for c in range(offsets.shape[1]):
                    holes[j, outer, c, 0] = weights[j, c] * core[outer, offsets[j, c], 0]
                continue
            for c in range(offsets.shape[1]):
                weight, source = weights[j, c], offsets[j, c]
                for inner in range(core.shape[2]):
                    holes[j, outer, c, inner] = weight * core[outer, source, inner]


@kernel
def create(offsets: np.ndarray, weights: np.ndarray, holes: np.ndarray, core: np.ndarray) -> None:
    """The adjoint of `annihilate`, added to `core`."""
    for j in range(len(offsets)):
        for outer in range(len(core)):
            for c in range(offsets.shape[1]):
                weight, target = weights[j, c], offsets[j, c]
                for inner in range(core.shape[2]):
                    core[outer, target, inner] += weight * holes[j, outer, c, inner]


@kernel
def move(
    offsets: np.ndarray,
    weights: np.ndarray,
    factor: complex,
    raising: bool,
    core: np.ndarray,
    out: np.ndarray,
) -> None:
    """Add `factor` times one row of `annihilate` to `out`, or else of `create`."""
    for outer in range(len(core)):
        for c in range(len(offsets)):
            if weights[c] != 0:
                place = np.int64(offsets[c])
                source, target = core[outer, c if raising else place], out[outer, place if raising else c]
                weight = factor * weights[c]
                for inner in range(len(target)):
                    target[inner] += weight * source[inner]
