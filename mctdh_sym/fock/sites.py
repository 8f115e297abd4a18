"""The operator of a lattice model: pair terms that only count particles, and hopping along few bonds."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from itertools import product
from math import prod
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from mctdh_sym.fock.arrays import COMPLEX, REAL, prepared
from mctdh_sym.fock.indexing import hole_table, occupations_of
from mctdh_sym.fock.jit import kernel
from mctdh_sym.fock.layout import Layout
from mctdh_sym.fock.operator import Operator
from mctdh_sym.fock.sector import Strings
from mctdh_sym.fock.threads import get_threads, share
from mctdh_sym.fock.window import digits_at

Integrals = Mapping[tuple[int, int], np.ndarray]
Sparse = tuple[np.ndarray, np.ndarray, np.ndarray]  # where each row starts, its columns, and the values

_MOST_BONDS = 8  # entries in a row of h, as on a cubic lattice; with more, dense products are quicker
_MOST_HOPS = 2**20  # in the table of one axis, which takes 80 bytes for each while it is built
_THREAD_WORK = 2**21  # multiplications that repay a further thread
uint = np.uintp  # numba tests every signed index for wrapping around


def operator_of(space: Layout, h: Sequence[np.ndarray | None], g: Integrals) -> Operator:
    """The kind of operator that suits the form of the integrals."""
    for values in g.values():
        if np.asarray(values).ndim == 2:
            return SiteOperator(space, h, g)
    return Operator(space, h, g)


def compressed(g: np.ndarray) -> np.ndarray:
    """w[i, k] = g[i, i, k, k] if those are all the integrals, and else g."""
    w = np.einsum("iikk->ik", g)
    return w.real.copy() if np.count_nonzero(w.real) == np.count_nonzero(g) and not w.imag.any() else g


@kernel
def _count_pairs(
    sign: int, particles: int, top: int, w: np.ndarray, digits: np.ndarray, out: np.ndarray
) -> None:
    """The sum of w over the pairs of particles in each configuration of an axis. `digits` are the first."""
    length = len(digits)
    sites, numbers = np.empty(length + 1, np.int64), np.empty(length + 1)
    for c in range(len(out)):
        held, total = 0, 0.0
        for k in range(length + (sign > 0)):
            site, number = k, 1
            if sign > 0:
                site, number = (
                    length - k,
                    (digits[k] if k < length else particles) - (digits[k - 1] if k else 0),
                )
            else:
                site += digits[k]
            if number:
                field = 0.5 * (number - 1) * w[site, site]
                for other in range(held):
                    field += numbers[other] * w[site, sites[other]]
                sites[held], numbers[held] = site, number
                held, total = held + 1, total + number * field
        out[c] = total
        for k in range(length):
            if digits[k] < (digits[k + 1] if k + 1 < length else top):
                digits[k] += 1
                break
            digits[k] = 0


@kernel
def _hop_rows(matrix: Sparse, core: np.ndarray, out: np.ndarray, first: int, last: int) -> None:
    """Add a sparse matrix times core (outer, D, inner), along D, to out[:, first:last]."""
    starts, sources, values = matrix
    for outer in range(len(core)):
        for row in range(first, last):
            target = out[outer, row]
            for k in range(starts[row], starts[row + 1]):
                value, source = values[k], core[outer, sources[k]]
                for x in range(uint(len(target))):
                    target[x] += value * source[x]


@kernel
def _hop_last(matrix: Sparse, core: np.ndarray, out: np.ndarray, first: int, last: int) -> None:
    """The same for core (outer, D). Four rows of it share each look-up, and their sums run side by side."""
    starts, sources, values = matrix
    whole = len(core) // 4 * 4
    for outer in range(0, whole, 4):
        p, q, r, s = core[outer], core[outer + 1], core[outer + 2], core[outer + 3]
        for row in range(first, last):
            a, b, c, d = out[outer, row], out[outer + 1, row], out[outer + 2, row], out[outer + 3, row]
            for k in range(starts[row], starts[row + 1]):
                value, j = values[k], sources[k]
                a, b, c, d = a + value * p[j], b + value * q[j], c + value * r[j], d + value * s[j]
            out[outer, row], out[outer + 1, row], out[outer + 2, row], out[outer + 3, row] = a, b, c, d
    for outer in range(whole, len(core)):
        for row in range(first, last):
            total = out[outer, row]
            for k in range(starts[row], starts[row + 1]):
                total += values[k] * core[outer, sources[k]]
            out[outer, row] = total


class _Hops:
    """Where sum_ij h_ij a+_i a_j has entries along one axis, as compressed rows, for given bonds (i, j)."""

    def __init__(self, strings: Strings, bonds: np.ndarray) -> None:
        (offsets, weights), (i, j) = hole_table(strings, 1), np.divmod(bonds, strings.orbitals)
        factors = weights[i] * weights[j]
        bond, hole = np.nonzero(factors)
        self._bonds, self._factors = bonds[bond], factors[bond, hole]
        places = offsets[i[bond], hole].astype(np.int64) * strings.size + offsets[j[bond], hole]
        places, self._entries = np.unique(places, return_inverse=True)
        self.targets, self.sources = np.array(np.divmod(places, strings.size), np.uint32)
        self.starts = np.searchsorted(self.targets, np.arange(strings.size + 1)).astype(np.uint32)

    def values(self, h: np.ndarray) -> np.ndarray:
        if h.dtype == COMPLEX:
            return self.values(h.real) + 1j * self.values(h.imag)
        return np.bincount(self._entries, h.ravel()[self._bonds] * self._factors).astype(REAL, copy=False)


@lru_cache(maxsize=8)
def _hops_of(strings: Strings, bonds: bytes) -> _Hops:
    return _Hops(strings, np.frombuffer(bonds, np.intp))


def _pair_energies(space: Layout, g: Integrals) -> np.ndarray:
    storage, strings = space.storage, space._strings
    energies = np.zeros(storage.box_shape)
    rows = [storage.rows, *(slice(0, size) for size in storage.sizes[1:])]
    for (s, t), w in g.items():
        if s > t:
            raise ValueError(f"a pair of species must be in ascending order, got {(s, t)}")
        for a, b in product(space.axes(s), space.axes(t)):
            shape = [size if axis in (a, b) else 1 for axis, size in enumerate(energies.shape)]
            if a < b:
                first = occupations_of(strings[a])[rows[a]]
                energies += (first @ w @ occupations_of(strings[b]).T).reshape(shape)
            elif a == b:
                along, values = strings[a], np.empty(shape[a])
                _count_pairs(
                    along.sign, along.particles, along.top, w, digits_at(along, rows[a].start), values
                )
                energies += values.reshape(shape)
    return storage.from_box(energies)


# The pair energies last used with each space: in a field only h changes from step to step.
_latest: WeakKeyDictionary[Layout, tuple[Any, np.ndarray]] = WeakKeyDictionary()


class SiteOperator(Operator):
    """An `Operator` in which a real matrix g[s, t] = w stands for g[i, j, k, l] = delta_ij delta_kl w[i, k].

    Those terms are diagonal. A sparse h becomes a sparse matrix for each axis; `Operator` does the rest.
    """

    def __init__(self, space: Layout, h: Sequence[np.ndarray | None], g: Integrals) -> None:
        sizes = [sector.orbitals for sector in space.sectors]
        counting = {
            (s, t): prepared(w, (sizes[s], sizes[t]), "g") for (s, t), w in g.items() if np.ndim(w) == 2
        }
        if any(w.dtype == COMPLEX for w in counting.values()):
            raise ValueError("pair terms that count particles must be real")
        if any(strings.window for strings in space._strings):
            raise ValueError("a window of bosons belongs to moving orbitals, and takes four-index integrals")
        key = [(pair, w.tobytes()) for pair, w in counting.items()]
        latest = _latest.get(space)
        if latest is None or latest[0] != key:
            latest = _latest[space] = key, _pair_energies(space, counting)
        self._energies = latest[1]
        self._hopping: list[tuple[int, _Hops, np.ndarray]] = []
        rest = [None if one is None or self._tabulate(space, s, one) else one for s, one in enumerate(h)]
        super().__init__(space, rest, {pair: values for pair, values in g.items() if pair not in counting})
        self.dtype = np.result_type(self.dtype, *(values for *_, values in self._hopping))

    def _tabulate(self, space: Layout, s: int, h: np.ndarray) -> bool:
        """Take over the one-body matrix of a species, if that pays."""
        axes = [axis for axis in space.axes(s) if space._strings[axis].particles]
        h = prepared(h, (space.sectors[s].orbitals,) * 2, "h")
        bonds = np.flatnonzero(h)
        holes = max((space._strings[axis].fewer(1).size for axis in axes), default=0)
        if len(bonds) > _MOST_BONDS * len(h) or len(bonds) * holes > _MOST_HOPS:
            return False
        for axis in axes:
            hops = _hops_of(space._strings[axis], bonds.tobytes())
            self._hopping.append((axis, hops, hops.values(h)))
        return True

    def _start(self, core: np.ndarray) -> np.ndarray:
        out = self._energies * core
        for axis, hops, values in self._hopping:
            for source, image in self.space.storage.fibres(axis, core, out):
                self._hop(axis, hops, values, source, image)
        return out

    def _hop(self, axis: int, hops: _Hops, values: np.ndarray, core: np.ndarray, out: np.ndarray) -> None:
        shape: tuple[int, ...] = (prod(core.shape[:axis]), core.shape[axis])
        hop, size = _hop_last, core.shape[axis]
        if prod(shape) < core.size:  # real values act on the real and the imaginary parts alike
            hop, shape, core, out = _hop_rows, (*shape, -1), core.view(values.dtype), out.view(values.dtype)
        arguments = (hops.starts, hops.sources, values), core.reshape(shape), out.reshape(shape)
        parts = min(get_threads(), len(values) * (core.size // size) // _THREAD_WORK)
        if parts > 1:
            share(lambda part: hop(*arguments, size * part // parts, size * (part + 1) // parts), parts)
        else:
            hop(*arguments, 0, size)

    def diagonal(self) -> np.ndarray:
        storage = self.space.storage
        box = np.zeros(storage.box_shape, self.dtype)
        for axis, hops, values in self._hopping:
            stays, along = hops.targets == hops.sources, np.zeros(storage.sizes[axis], values.dtype)
            along[hops.targets[stays]] = values[stays]
            np.moveaxis(box, axis, -1)[...] += along if axis else along[storage.rows]
        return super().diagonal() + self._energies + storage.from_box(box)

    def matrix(self) -> np.ndarray:
        shape, size = self.space.shape, self.space.size
        return np.array([self(unit.reshape(shape)).ravel() for unit in np.eye(size)]).T
