"""A core with one index for each particle. Nothing here uses its symmetry, so rounding can destroy it."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np

from hamiltonians.errors import InputError
from mctdh_sym.fock import FockSpace
from mctdh_sym.fock.core_space import CoreSpace, Pairs
from mctdh_sym.solvers.scheme.substeps import PackedSubsteps

_MOST_PARTICLES = 30  # NumPy limits the number of indices
_MOST_ENTRIES = 2**27


def _unfolded(tensor: np.ndarray, modes: tuple[int, ...]) -> np.ndarray:
    """The matrix whose rows run over these modes."""
    order = (*modes, *(mode for mode in range(tensor.ndim) if mode not in modes))
    return tensor.transpose(order).reshape(math.prod(tensor.shape[mode] for mode in modes), -1)


@dataclass(frozen=True)
class DenseSpace(CoreSpace):
    """What the paper's scheme uses of a `FockSpace`, for the tensors of `packed.unpack`."""

    packed: FockSpace

    def __post_init__(self) -> None:
        sectors = self.packed.sectors
        shape = tuple(sector.orbitals for sector in sectors for _ in range(sector.particles))
        vars(self).update(sectors=sectors, shape=shape, size=math.prod(shape))
        if len(self.shape) > _MOST_PARTICLES or self.size > _MOST_ENTRIES:
            raise InputError(
                f"a dense core holds up to {_MOST_PARTICLES} particles and {_MOST_ENTRIES:.1e} entries; this"
                f" one has {len(self.shape)} and 10^{math.log10(self.size):.1f}. Use core = 'packed'",
                "core",
            )

    @cached_property
    def _species(self) -> list[int]:
        """Of each mode."""
        return [s for s, sector in enumerate(self.sectors) for _ in range(sector.particles)]

    def axes(self, s: int) -> tuple[int, ...]:
        return self.packed.axes(s)

    def modes(self, axis: int) -> range:
        """The indices of the particles of a packed axis."""
        counts = [count for sector in self.sectors for count in sector.counts]
        return range(sum(counts[:axis]), sum(counts[: axis + 1]))

    def without(self, axis: int) -> DenseSpace:
        return DenseSpace(self.packed.without(axis))

    def annihilate(self, core: np.ndarray, axis: int) -> np.ndarray:
        """sqrt(N) Mat(core) in the first mode of an axis: the paper looks at no other."""
        modes = self.modes(axis)
        return math.sqrt(len(modes)) * _unfolded(core, (modes[0],))

    def transform(self, core: np.ndarray, s: int, matrix: np.ndarray) -> np.ndarray:
        for mode in (mode for mode, species in enumerate(self._species) if species == s):
            core = (matrix @ core.reshape(math.prod(self.shape[:mode]), len(matrix), -1)).reshape(self.shape)
        return core

    def _pairs_of_modes(self, s: int, u: int) -> list[tuple[int, int]]:
        modes = combinations(range(len(self.shape)), 2)
        return [(i, j) for i, j in modes if (self._species[i], self._species[j]) == (s, u)]

    def operator(
        self, h: Sequence[np.ndarray | None], g: Mapping[tuple[int, int], np.ndarray]
    ) -> Callable[[np.ndarray], np.ndarray]:
        """The interaction with the integrals g; there is no one-body part."""
        terms = []
        for (s, u), integrals in g.items():
            matrix = integrals.transpose(0, 2, 1, 3).reshape(integrals.shape[0] * integrals.shape[2], -1)
            for modes in self._pairs_of_modes(s, u):
                order = [*modes, *(mode for mode in range(len(self.shape)) if mode not in modes)]
                terms.append((matrix, order, np.argsort(order).tolist()))

        def apply(core: np.ndarray) -> np.ndarray:
            total = np.zeros_like(core)
            for matrix, order, back in terms:
                turned = core.transpose(order)
                total += matrix.dot(turned.reshape(len(matrix), -1)).reshape(turned.shape).transpose(back)
            return total

        return apply

    def densities(self, core: np.ndarray, pairs: Iterable[tuple[int, int]]) -> tuple[list[np.ndarray], Pairs]:
        """As those of `FockSpace`, summed over all particles and pairs."""
        rho1 = [np.zeros((sector.orbitals,) * 2, core.dtype) for sector in self.sectors]
        for mode, s in enumerate(self._species):
            rows = _unfolded(core, (mode,))
            rho1[s] += rows.conj() @ rows.T
        rho2 = {}
        for s, u in pairs:
            m, p = len(rho1[s]), len(rho1[u])
            gram = np.zeros((m * p, m * p), core.dtype)
            for modes in self._pairs_of_modes(s, u):
                rows = _unfolded(core, modes)
                gram += rows.conj() @ rows.T
            rho = gram.reshape(m, p, m, p).transpose(0, 2, 1, 3)
            rho2[s, u] = np.ascontiguousarray(rho + rho.transpose(2, 3, 0, 1) if s == u else rho)
        return rho1, rho2

    def symmetrized(self, core: np.ndarray) -> np.ndarray:
        return self.packed.unpack(self.packed.pack(core))

    def asymmetry(self, core: np.ndarray) -> float:
        """The relative norm of the part that does not have the particles' symmetry."""
        return self.norm(core - self.symmetrized(core)) / self.norm(core)


class DenseSubsteps(PackedSubsteps):
    """The substeps on a `DenseSpace`."""

    def _transitions(self, space: Any, states: np.ndarray, axis: int) -> np.ndarray:
        tensors = states.reshape(len(states), *space.shape)
        unfolded = [_unfolded(tensors, (0, 1 + mode)) for mode in space.modes(axis)]
        return np.sum([rows.conj() @ rows.T for rows in unfolded], axis=0)
