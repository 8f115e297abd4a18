"""How the entries of a core are held: here all in one array; in `spread`, a part on each process."""

from collections.abc import Iterator
from functools import cached_property
from math import prod

import numpy as np

from mctdh_sym.fock import products
from mctdh_sym.fock.core_space import inner
from mctdh_sym.fock.matching import embedded
from mctdh_sym.fock.sector import Strings
from mctdh_sym.fock.tables import Table
from mctdh_sym.fock.terms import AnyTerm, term_of
from mctdh_sym.fock.transform import transform_axes
from mctdh_sym.processes import ALONE, LazyArray, Parts


class Storage:
    """A core as an array with an axis for each of the `strings`.

    Attributes:
        team: the processes that hold a part each.
        precedence: of two kinds, the higher knows how to move cores between them.
        sizes: the length of each axis.
        shape: that of the array which this process holds.
        rows: the entries of the first axis of which this process holds any. The *box* is all of those.
    """

    team = ALONE
    precedence = 0
    inner = staticmethod(inner)

    def __init__(self, strings: tuple[Strings, ...]) -> None:
        self.strings = strings
        self.shape = self.sizes = tuple(axis.size for axis in strings)
        self.rows = slice(0, self.sizes[0])

    @property
    def box_shape(self) -> tuple[int, ...]:
        return (self.rows.stop - self.rows.start, *self.sizes[1:])

    def from_box(self, box: np.ndarray) -> np.ndarray:
        """What this process holds of the box."""
        return box

    def to_box(self, core: np.ndarray) -> np.ndarray:
        """The box, with zeros for what other processes hold."""
        return core

    def packed(self, cores: np.ndarray, flat: bool = False) -> np.ndarray | Parts:
        return cores

    def unpacked(self, stored: np.ndarray | Parts | LazyArray, flat: bool = False) -> np.ndarray:
        return stored if isinstance(stored, np.ndarray) else stored.gathered()

    def with_block(self, block: np.ndarray, start: tuple[int, ...] = ()) -> np.ndarray:
        """A core that is zero but for a block, which begins at `start` or else at the first entry."""
        box, (first, *rest) = np.zeros(self.box_shape, block.dtype), start or (0,) * block.ndim
        first -= self.rows.start
        held = block[max(-first, 0) : max(len(box) - first, 0)]
        box[tuple(slice(a, a + n) for a, n in zip((max(first, 0), *rest), held.shape, strict=True))] = held
        return self.from_box(box)

    def noise(self, rng: np.random.Generator) -> np.ndarray:
        """A core of independent real Gaussian entries."""
        return rng.standard_normal(self.shape)

    def outline(self, values: np.ndarray, lowest: int = 1) -> np.ndarray:
        """Some real entries of a core, flat; the highest and so many of the `lowest` are among them."""
        return values.ravel()

    def swapped(self, core: np.ndarray, first: int, second: int) -> np.ndarray:
        """The core with two axes of one length exchanged."""
        return core.swapaxes(first, second)

    def term(self, axes: tuple[int, ...]) -> AnyTerm:
        return term_of(self.strings, axes)

    def fibres(self, axis: int, core: np.ndarray, out: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Blocks of the core that hold all of an axis, each with the array to add its image in `out` to."""
        yield core, out

    def transform(self, core: np.ndarray, axes: tuple[int, ...], matrix: np.ndarray) -> None:
        """Apply a square matrix, in place, to every particle on the axes."""
        transform_axes(core, {axis: self.strings[axis] for axis in axes}, matrix)

    def embed(self, core: np.ndarray, source: "Storage", target: "Storage") -> np.ndarray:
        """A core with other limits or trailing orbitals. Ask a spread storage, if one of the two is."""
        for axis, (old, new) in enumerate(zip(source.strings, target.strings, strict=True)):
            if not old.nests(new):
                core = embedded(core, axis, old, new)
        shared = tuple(slice(min(sizes)) for sizes in zip(core.shape, target.shape, strict=True))
        result = np.zeros(target.shape, core.dtype)
        result[shared] = core[shared]
        return result

    def ladder(self, fuller: "Storage", axis: int, fewer: "Storage") -> "Ladder":
        """Between cores and those with one particle fewer on an axis. Ask as for `embed`."""
        return Ladder(fuller, axis, fewer)


class Ladder:
    """One particle out of an axis, or into it, in one orbital at a time; all M would fill the memory."""

    def __init__(self, fuller: Storage, axis: int, fewer: Storage) -> None:
        self.fuller, self.axis, self.fewer = fuller, axis, fewer

    @cached_property
    def _table(self) -> Table:
        return Table.of(self.fuller.strings[self.axis], 1)

    def _parts(
        self, raising: bool, source: np.ndarray, out: np.ndarray
    ) -> Iterator[tuple[Table, np.ndarray, np.ndarray]]:
        """Blocks of the source, each with its table and the array to add its image to."""
        yield self._table, source, out

    def move(self, core: np.ndarray, factors: np.ndarray, raising: bool = False) -> np.ndarray:
        """sum_j factors[j] a_j core, or the same with a+_j. The factors are real if the core is."""
        out = np.zeros((self.fuller if raising else self.fewer).shape, core.dtype)
        for table, *blocks in self._parts(raising, core, out):
            source, target = (a.reshape(prod(a.shape[: self.axis]), a.shape[self.axis], -1) for a in blocks)
            for offsets, weights, factor in zip(*table, factors.astype(core.dtype).tolist(), strict=True):
                if factor:
                    products.move(offsets, weights, factor, raising, source, target)
        return out
