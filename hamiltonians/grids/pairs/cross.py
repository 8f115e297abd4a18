"""Cross approximation: a matrix as a sum of products, from a few of its rows and columns."""

from collections.abc import Callable, Iterator

import numpy as np

from hamiltonians.grids.pairs.kernels import LowRank

Entries = Callable[[np.ndarray, np.ndarray], np.ndarray]  # W[i, j], for index arrays that broadcast

WHOLE_POINTS = 4096  # up to here, every entry is checked
_SAMPLED_LINES = 24
_SAMPLED_ENTRIES = 2**15


def blocks(size: int, seed: int = 0) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The entries (i, j) on which a claim about a matrix is checked, in blocks of bounded size.

    All of a small matrix. Of a large one: the diagonal, random entries, and whole rows and columns.
    """
    every = np.arange(size)
    if size <= WHOLE_POINTS:
        rows = max(1, 2**16 // size)
        for start in range(0, size, rows):
            yield every[start : start + rows, None], every
        return
    random = np.random.default_rng(seed)
    yield random.integers(size, size=_SAMPLED_ENTRIES), random.integers(size, size=_SAMPLED_ENTRIES)
    yield every, every
    for line in (0, size - 1, *random.integers(size, size=_SAMPLED_LINES - 2)):
        yield np.array([[line]]), every
        yield every[:, None], np.array([line])


def cross(entries: Entries, size: int, symmetric: bool, tolerance: float, most: int) -> LowRank | None:
    """At most `most` products within `tolerance` of the largest entry, or None if that takes more."""
    random = np.random.default_rng(0)
    some = random.choice(size, min(size, most + 8), replace=False)
    block = entries(some[:, None], some)
    # Give up early if a submatrix already has too high a rank.
    if (
        len(some) > most
        and np.linalg.svd(block, compute_uv=False)[most] > 10 * len(some) * tolerance * np.abs(block).max()
    ):
        return None
    approximation = _Cross(entries, size, symmetric, most)
    rows, columns = random.integers(size, size=(2, min(4 * size, _SAMPLED_ENTRIES)))
    rows, columns = np.append(rows, some), np.append(columns, some)
    for attempt in range(1, most + 3):
        misfit = approximation.residual(rows, columns)
        while np.abs(misfit).max() > approximation.allowed(tolerance):
            known = approximation.rank
            if not approximation.grow(rows[np.abs(misfit).argmax()]):
                return None
            new = slice(known, approximation.rank)
            misfit -= np.einsum("kp,kp->p", approximation.left[new, rows], approximation.right[new, columns])
        missed = approximation.missed(tolerance, attempt)
        if not missed:
            return LowRank(
                approximation.left[: approximation.rank].copy(),
                approximation.right[: approximation.rank].copy(),
            )
        rows, columns = np.hstack([[rows, columns], *missed])
    return None


class _Cross:
    def __init__(self, entries: Entries, size: int, symmetric: bool, most: int) -> None:
        self.entries, self.size, self.symmetric, self.most = entries, size, symmetric, most
        self.left, self.right = np.empty((2, most, size))  # pages are only taken as they are written
        self.rank, self.scale = 0, 0.0
        self.every = np.arange(size)

    def allowed(self, tolerance: float) -> float:
        return self.scale * max(tolerance, 1e-15 * self.rank)  # each product brings its own round-off

    def residual(self, i: np.ndarray, j: np.ndarray) -> np.ndarray:
        values = self.entries(i, j)
        self.scale = max(self.scale, float(np.abs(values).max()))
        left, right = self.left[: self.rank], self.right[: self.rank]
        if i.ndim == 2:
            return values - (left if len(i) == self.size else left[:, i[:, 0]]).T @ (
                right if len(j) == self.size else right[:, j]
            )
        return values - sum(f[i] * g[j] for f, g in zip(left, right, strict=True))

    def row(self, i: int) -> np.ndarray:
        return self.residual(np.array([[i]]), self.every)[0]

    def column(self, j: int) -> np.ndarray:
        return self.residual(self.every[:, None], np.array([j]))[:, 0]

    def grow(self, i: int) -> bool:
        """Add products through a large entry that is found from row i; false if there is no room."""
        row = self.row(i)
        j = int(np.abs(row).argmax())
        column = self.column(j)
        for _ in range(4):  # rook pivoting: an entry that is the largest in its row and its column
            if np.abs(column).max() <= 1.5 * abs(column[i]):
                break
            i = int(np.abs(column).argmax())
            row = self.row(i)
            j = int(np.abs(row).argmax())
            column = self.column(j)
        if row[j] == 0:
            return False
        if not self.symmetric:
            left, right = [column / row[j]], [row]
        elif max(abs(row[i]), abs(column[j])) >= 0.64 * abs(row[j]):
            # Bunch and Parlett's pivots keep the products exactly symmetric, however loose the tolerance.
            line, pivot = (row, row[i]) if abs(row[i]) >= abs(column[j]) else (column, column[j])
            left, right = [line / pivot], [line]
        else:
            right = [row, column]
            left = list(np.linalg.inv([[row[i], row[j]], [row[j], column[j]]]) @ right)
        if self.rank + len(left) > self.most:
            return False
        new = slice(self.rank, self.rank + len(left))
        self.left[new], self.right[new], self.rank = left, right, new.stop
        return True

    def missed(self, tolerance: float, seed: int) -> list[np.ndarray]:
        """Entries (2, count) that are off by more than the tolerance, from a check on fresh samples."""
        found = []
        for i, j in blocks(self.size, seed):
            misfit = np.abs(self.residual(i, j)).ravel()
            (bad,) = np.nonzero(misfit > 2 * self.allowed(tolerance))
            if len(bad):
                bad = np.append(bad[:: len(bad) // 256 + 1], misfit.argmax())
                found.append(np.array([index.flat[bad] for index in np.broadcast_arrays(i, j)]))
        return found
