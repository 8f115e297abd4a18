"""The space of packed cores of several species."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from math import inf, prod, sqrt
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mctdh_sym.fock import products
from mctdh_sym.fock.arrays import REAL, prepared
from mctdh_sym.fock.core_space import CoreSpace
from mctdh_sym.fock.counting import WHOLE_ENTRIES
from mctdh_sym.fock.densities import reduced_densities
from mctdh_sym.fock.indexing import hole_table, index_of, occupations_of
from mctdh_sym.fock.layout import Layout
from mctdh_sym.fock.operator import Operator
from mctdh_sym.fock.sector import Sector, Strings
from mctdh_sym.fock.sites import operator_of
from mctdh_sym.fock.tables import Table
from mctdh_sym.fock.window import tail_weights
from mctdh_sym.fock.window_transform import transformed
from mctdh_sym.processes import ALONE, LazyArray, Parts, Team

EXACT = 1e-15  # a relative accuracy
_QUICKER = (
    10  # times: a change of basis within a depletion cut, for each configuration, beside one in a window
)
_EXTENT = ("orbitals", "depletion", "window", "costs")  # the fields of a sector that say what it holds


class FockSpace(Layout, CoreSpace):
    """All configurations of the sectors, or for bosons those up to a depletion or within a window.

    Methods keep real arrays real, return new arrays, and leave their arguments as they were.
    """

    @property
    def active(self) -> "FockSpace":
        """The same cores, as those of the orbitals that are not closed."""
        return self

    @property
    def hull(self) -> "FockSpace":
        """The smallest space around this one whose cores have all its `axes`; see `joint`."""
        return self

    def occupations(self, axis: int) -> np.ndarray:
        """The occupation numbers (D, M) of the configurations along an axis of the complete core."""
        return self.complete().listed(axis)

    def index(self, axis: int, occupations: ArrayLike) -> int:
        """Where the configuration with these occupation numbers stands in the complete core."""
        return self.complete().place(axis, occupations)

    def listed(self, axis: int) -> np.ndarray:
        """As `occupations`, of the configurations that this space holds."""
        return occupations_of(self._strings[axis])

    def place(self, axis: int, occupations: ArrayLike) -> int:
        """As `index`, among the configurations that this space holds."""
        return index_of(self._strings[axis], np.asarray(occupations))

    def like(self, s: int, sector: Sector) -> "FockSpace":
        """The space in which species s has the orbitals and the limits of that sector."""
        return self.replace(s, **{name: getattr(sector, name) for name in _EXTENT})

    def replace(self, s: int, **changes: Any) -> "FockSpace":
        """The space with some fields of sector s changed."""
        sectors = list(self.sectors)
        if all(getattr(sectors[s], name) == value for name, value in changes.items()):
            return self
        sectors[s] = replace(sectors[s], **changes)
        return self.of_sectors(sectors)

    def of_sectors(self, sectors: Sequence[Sector]) -> "FockSpace":
        """The space of the same team with other limits or costs."""
        kinds = (kind for kind in FockSpace.__subclasses__() if kind.serves(sectors))
        return next(kinds, FockSpace)(tuple(sectors), self.team)

    @staticmethod
    def serves(sectors: Sequence[Sector]) -> bool:
        """Whether the sectors need this subclass."""
        return False

    def on(self, team: Team) -> "FockSpace":
        """The same space for other processes. With `ALONE`, each holds all of a core."""
        return self if team is self.team else type(self)(self.sectors, team)

    def complete(self) -> "FockSpace":
        """The space of all configurations of the same particles and orbitals."""
        if all(sector.depletion is None and not sector.closed for sector in self.sectors):
            return self
        return FockSpace(
            tuple(replace(sector, depletion=None, closed=0) for sector in self.sectors), self.team
        )

    def stored(self) -> dict[str, Any]:
        """What a file has to say beside the particles and orbitals; `restored` reads it."""
        cuts = [sector.depletion for sector in self.sectors]
        if any(sector.window for sector in self.sectors):
            limits = [[list(pair) for pair in sector.window] for sector in self.sectors]
            return {"kind": "window", "depletion": cuts, "limits": limits}
        return {"kind": "complete"} if self.complete() is self else {"kind": "cut", "depletion": cuts}

    def restored(self, stored: Mapping[str, Any]) -> "FockSpace":
        """The space of these particles and orbitals that has this stored form."""
        if stored["kind"] == "joint":
            pairs = zip(self.restored(stored["hull"]).sectors, stored["costs"], strict=True)
            return self.of_sectors([one.priced(costs) if costs else one for one, costs in pairs])
        space = self.complete()
        for s, depletion in enumerate(stored.get("depletion", ())):
            window = tuple(map(tuple, stored["limits"][s])) if stored["kind"] == "window" else ()
            space = space.replace(s, depletion=depletion, window=window)
        return space

    def packed(self, cores: np.ndarray, flat: bool = False) -> np.ndarray | Parts:
        """A core, or an array of them, as a file is to hold it. With `flat`, a core has one axis."""
        return self.storage.packed(cores, flat)

    def unpacked(self, stored: np.ndarray | Parts | LazyArray, flat: bool = False) -> np.ndarray:
        """The inverse of `packed`, however many processes packed it."""
        return self.storage.unpacked(stored, flat)

    def without(self, axis: int) -> "FockSpace":
        """The space with one particle fewer on an axis."""
        for s, sector in enumerate(self.sectors):
            if axis in self.axes(s):
                if self._strings[axis].particles == 0:
                    raise ValueError(f"axis {axis} has no particle to remove")
                counts = tuple(n - (a == axis) for a, n in zip(self.axes(s), sector.counts, strict=True))
                return self.replace(s, counts=counts, window=self._strings[axis].fewer(1).window)
        raise ValueError(f"there is no axis {axis} among {len(self.shape)}")

    def operator(self, h: Sequence[np.ndarray | None], g: Mapping[tuple[int, int], np.ndarray]) -> Operator:
        """The operator with one-body matrices h[s] and pair integrals g[s, t]; see `operator_of`."""
        return operator_of(self, h, g)

    def densities(
        self, core: np.ndarray, pairs: Iterable[tuple[int, int]]
    ) -> tuple[list[np.ndarray], dict[tuple[int, int], np.ndarray]]:
        """rho1, and rho2[s, t][i, j, k, l] = <a+_i a+_k a_l a_j> with i, j of s and k, l of t >= s."""
        return reduced_densities(self, prepared(core, self.shape, "the core").ravel(), pairs)

    def _one_hole(self, axis: int) -> tuple[tuple[int, ...], Table]:
        """The shape of the hole vectors of an axis, and their table."""
        if axis in self._holes:
            return self._holes[axis]
        space, strings = self.without(axis), self._strings[axis]
        found = (strings.orbitals, *space.shape), Table.of(strings, 1)
        if found[1].offsets.size <= WHOLE_ENTRIES:
            self._holes[axis] = found
        return found

    def annihilate(self, core: np.ndarray, axis: int) -> np.ndarray:
        """The hole vectors a_i core, of shape (M, *without(axis).shape)."""
        shape, table = self._one_hole(axis)
        source = prepared(core, self.shape, "the core").reshape(prod(self.shape[:axis]), self.shape[axis], -1)
        holes = np.empty((shape[0], len(source), shape[axis + 1], source.shape[2]), source.dtype)
        products.annihilate(*table, source, holes)
        return holes.reshape(shape)

    def create(self, holes: np.ndarray, axis: int) -> np.ndarray:
        """sum_i a+_i holes[i], the adjoint of `annihilate`."""
        shape, table = self._one_hole(axis)
        outer = prod(self.shape[:axis])
        source = prepared(holes, shape, "the holes").reshape(shape[0], outer, shape[axis + 1], -1)
        core = np.zeros((outer, self.shape[axis], source.shape[3]), source.dtype)
        products.create(*table, source, core)
        return core.reshape(self.shape)

    def transform(
        self,
        core: np.ndarray,
        s: int,
        matrix: np.ndarray,
        target: "FockSpace | None" = None,
        accuracy: float = EXACT,
    ) -> np.ndarray:
        """Apply `matrix` (M', M), such as <new_i|old_j>, to every particle of species s.

        The result is the exact projection on `target`, by default `replace(s, orbitals=M')`. Its error is
        a few N round-offs of |matrix|^N |core|; in a window, where that is quicker, up to `accuracy` of it.
        """
        axes, sector = self.axes(s), self.sectors[s]
        matrix = prepared(matrix, (len(matrix), sector.orbitals), "the matrix")
        target = self.replace(s, orbitals=len(matrix)) if target is None else target
        self._require_same_particles(target)
        if target.sectors[s].orbitals != len(matrix):
            raise ValueError(
                f"the target has {target.sectors[s].orbitals} orbitals, the matrix {len(matrix)} rows"
            )
        if target.hull is not target:
            return target.hull.embed(self.transform(core, s, matrix, target.hull, accuracy), target)
        orbitals, cuts = max(matrix.shape), (sector.depletion, target.sectors[s].depletion)
        depletion = None if cuts[0] is None or cuts[1] is None else max(cuts[0], cuts[1])
        work = self.replace(s, orbitals=orbitals, depletion=depletion, window=())
        length, *lengths = (space.storage.sizes[axes[0]] for space in (work, self, target))
        if (length > _QUICKER * max(lengths) and (sector.window or target.sectors[s].window)) or any(
            floor for floor, _ in sector.window
        ):
            work, result = self.turned(core, s, matrix, accuracy=accuracy)
            return work.embed(result, target)
        result = self.embed(core, work)
        result = np.asarray(result, np.result_type(result, matrix))
        square = np.zeros((orbitals, orbitals), result.dtype)
        square[: len(matrix), : sector.orbitals] = matrix
        work.storage.transform(result, axes, square)
        return result if work == target else work.embed(result, target)

    def turned(
        self, core: np.ndarray, s: int, matrix: np.ndarray, most: float = inf, accuracy: float = EXACT
    ) -> tuple["FockSpace", np.ndarray]:
        """`transform` for bosons, into a space that holds the result in at most `most` configurations."""
        (axis,), orbitals = self.axes(s), max(matrix.shape)
        space, square = self.replace(s, orbitals=orbitals), np.zeros((orbitals, orbitals), matrix.dtype)
        square[: len(matrix), : matrix.shape[1]] = matrix
        if self.is_spread and (found := self._turned_in_cut(core, s, square, most, accuracy)):
            return found
        front = np.asarray(self.embed(core, space.on(ALONE)), np.result_type(core, matrix)).swapaxes(0, axis)
        flat = np.ascontiguousarray(front).reshape(len(front), -1)
        strings, flat = transformed(space._strings[axis], flat, square, most, accuracy)
        result = np.ascontiguousarray(flat.reshape(-1, *front.shape[1:]).swapaxes(0, axis))
        space = space.like(s, space.sectors[s].within(strings.limits))
        return space, space.unpacked(result)

    def _turned_in_cut(
        self, core: np.ndarray, s: int, square: np.ndarray, most: float, accuracy: float
    ) -> tuple["FockSpace", np.ndarray] | None:
        """`turned` in a depletion cut, which can be spread; None where a whole window is the lesser load."""
        sector, size, extra = replace(self.sectors[s], orbitals=len(square)), self.norm(core), 2
        while True:
            limit = 0, self.sectors[s].strings[0].limits[0][1] + extra
            work = self.like(s, sector.within([limit] * (len(square) - 1)))
            if work.size > min(most, max(_QUICKER, self.team.size) * self.size):
                return None
            result = np.asarray(self.embed(core, work), np.result_type(core, square))
            work.storage.transform(result, work.axes(s), square)
            # The weight in the last two shells, of both parities, stands for that beyond them.
            if limit[1] >= sector.particles or (
                work.tails(result, s)[0, 1, 1] <= (accuracy * size) ** 2 and work.norm(result) > 0.9 * size
            ):
                return work, result
            extra *= 2

    def _require_same_particles(self, other: "FockSpace") -> None:
        ours, theirs = ([(sector.sign, sector.counts) for sector in space.sectors] for space in (self, other))
        if ours != theirs:
            raise ValueError(f"the target holds other particles (sign, counts): {theirs}, not {ours}")

    def embed(self, core: np.ndarray, target: "FockSpace") -> np.ndarray:
        """The core padded with zeros, or cut, to a space with other limits or trailing orbitals."""
        core = prepared(core, self.shape, "the core")
        if target is self:
            return core.copy()
        self._require_same_particles(target)
        return self.storage_with(target).embed(core, self.storage, target.storage)

    def marginal(self, core: np.ndarray, axis: int) -> tuple[np.ndarray, np.ndarray]:
        """The occupation numbers that occur along an axis of a whole core, and the weight in each row."""
        others = tuple(other for other in range(len(self.shape)) if other != axis)
        return self.listed(axis), np.sum(abs(core) ** 2, axis=others)

    def bipartition(self, core: np.ndarray, axes: Sequence[int]) -> np.ndarray:
        """A whole core as a matrix between the configurations of these axes and those of the others."""
        split = np.moveaxis(core, axes, range(len(axes)))
        return split.reshape(prod(split.shape[: len(axes)]), -1)

    def summed(self, values: Mapping[int, np.ndarray]) -> np.ndarray:
        """sum of values[s][j] n_j over some species of bosons, for each entry of a whole core."""
        total = np.zeros(self.shape, np.result_type(*values.values()))
        for s, own in values.items():
            total.swapaxes(self.axes(s)[0], -1)[...] += self.listed(self.axes(s)[0]) @ own
        return total

    def tails(self, core: np.ndarray, s: int) -> np.ndarray:
        """sum |core|^2 near each limit of bosons in two or more orbitals; see `tail_weights`."""
        axis = self.axes(s)[0]
        if self._strings[axis].sign < 0:
            raise ValueError(f"species {s} is fermionic, and limits are for bosons")
        storage = self.storage
        box = storage.to_box(prepared(core, self.shape, "the core"))
        fibres = box.view(REAL).reshape(prod(box.shape[:axis]), box.shape[axis], -1)
        return storage.team.sum(tail_weights(self._strings[axis], fibres, 0 if axis else storage.rows.start))

    def _tensor_shape(self) -> tuple[int, ...]:
        return tuple(strings.orbitals for strings in self._strings for _ in range(strings.particles))

    def unpack(self, core: np.ndarray) -> np.ndarray:
        """The full tensor of the same norm, with one index for each particle, in the order of the axes."""
        tensor = prepared(core, self.shape, "the core")
        for axis, strings in enumerate(self._strings):
            places, weights = _tensor_table(strings)
            tensor = tensor.take(places, axis) * weights.reshape(-1, *(1,) * (tensor.ndim - axis - 1))
        return tensor.reshape(self._tensor_shape())

    def pack(self, tensor: np.ndarray) -> np.ndarray:
        """The adjoint of `unpack`: the packed form of the (anti-)symmetric part of a tensor."""
        core = prepared(tensor, self._tensor_shape(), "the tensor")
        for axis, strings in enumerate(self._strings):
            places, weights = _tensor_table(strings)
            source = core.reshape(1, prod(self.shape[:axis]), len(places), -1)
            core = np.zeros((source.shape[1], strings.size, source.shape[3]), source.dtype)
            products.create(places[None], weights[None], source, core)
        return core.reshape(self.shape)


@lru_cache(maxsize=4)
def _tensor_table(strings: Strings) -> tuple[np.ndarray, np.ndarray]:
    """The place in the core and weight of each entry <0| ... a_j a_i |core> / sqrt(N!) of the tensor."""
    places, weights = np.zeros(1, np.uint32), np.ones(1)
    for count in range(1, strings.particles + 1):
        fuller = strings.fewer(strings.particles - count)
        offsets, factors = hole_table(fuller, 1)
        places, weights = offsets[:, places].ravel(), (factors[:, places] * weights).ravel() / sqrt(count)
    return places, weights
