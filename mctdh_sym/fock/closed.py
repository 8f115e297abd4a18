"""Cores in which the leading orbitals of some fermions are full in every configuration.

Such a core is one of the other, active orbitals alone. Matrices and densities are still over all orbitals.
Only rotations among the closed orbitals, and among the active ones, leave the space unchanged.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from mctdh_sym.fock.core_space import Pairs
from mctdh_sym.fock.joint.space import JointSpace
from mctdh_sym.fock.operator import Operator
from mctdh_sym.fock.sector import Sector
from mctdh_sym.fock.space import EXACT, FockSpace
from mctdh_sym.processes import ALONE, Team


class ClosedSpace(FockSpace):
    """A space with closed sectors. `listed`, `place` and the hole vectors are of the active orbitals."""

    @staticmethod
    def serves(sectors: Sequence[Sector]) -> bool:
        return any(sector.closed for sector in sectors)

    @cached_property
    def active(self) -> FockSpace:
        return FockSpace(tuple(sector.active for sector in self.sectors), self.team)

    @cached_property
    def _filled(self) -> list[np.ndarray]:
        """The density matrix of the closed orbitals of each species."""
        return [
            np.diag((np.arange(one.orbitals) < one.closed) * float(len(one.counts))) for one in self.sectors
        ]

    def _active_part(self, s: int, u: int) -> tuple[slice, ...]:
        first, second = (slice(self.sectors[v].closed, None) for v in (s, u))
        return first, first, second, second

    def stored(self) -> dict[str, Any]:
        closed = [sector.closed for sector in self.sectors]
        return {"kind": "closed", "closed": closed, "active": self.active.stored()}

    def operator(self, h: Sequence[np.ndarray | None], g: Mapping[tuple[int, int], np.ndarray]) -> Operator:
        fields = mean_fields(self.sectors, g, self._filled)
        bare = [np.zeros_like(field) if own is None else own for own, field in zip(h, fields, strict=True)]
        energy = sum(np.vdot(self._filled[s], bare[s] + fields[s] / 2) for s in range(len(h)))
        share = energy / sum(sector.particles for sector in self.active.sectors)
        active = [
            (own + field + share * np.eye(len(own)))[sector.closed :, sector.closed :]
            for own, field, sector in zip(bare, fields, self.sectors, strict=True)
        ]
        return self.active.operator(active, {pair: g[pair][self._active_part(*pair)] for pair in g})

    def densities(self, core: np.ndarray, pairs: Iterable[tuple[int, int]]) -> tuple[list[np.ndarray], Pairs]:
        singles, doubles = self.active.densities(core, pairs)
        weight, rho1, rho2 = self.inner(core, core).real, [], {}
        for sector, filled, single in zip(self.sectors, self._filled, singles, strict=True):
            rho1.append(np.asarray(weight * filled, single.dtype))
            rho1[-1][sector.closed :, sector.closed :] = single
        for (s, u), double in doubles.items():
            # A closed particle is correlated with no other, but for exchange.
            rho = np.multiply.outer(self._filled[s], rho1[u])
            rho += np.multiply.outer(rho1[s] - weight * self._filled[s], self._filled[u])
            if s == u:
                rho = rho - rho.transpose(0, 3, 2, 1) / len(self.sectors[s].counts)
            rho[self._active_part(s, u)] = double
            rho2[s, u] = np.ascontiguousarray(rho)
        return rho1, rho2

    def transform(
        self,
        core: np.ndarray,
        s: int,
        matrix: np.ndarray,
        target: FockSpace | None = None,
        accuracy: float = EXACT,
    ) -> np.ndarray:
        """The projection on a space with the same closed orbitals, by the determinant of a block matrix."""
        sector, c = self.sectors[s], self.sectors[s].closed
        factor, active = np.linalg.det(matrix[:c, :c]) ** len(sector.counts), matrix[c:, c:]
        if factor and matrix[c:, :c].any():
            active = active - matrix[c:, :c] @ np.linalg.solve(matrix[:c, :c], matrix[:c, c:])
        return factor * self.active.transform(core, s, active, target and target.active)

    def embed(self, core: np.ndarray, target: FockSpace) -> np.ndarray:
        """The target may have fewer closed orbitals."""
        pairs = zip(self.sectors, target.sectors, strict=True)
        opened = space_of((replace(own, closed=other.closed) for own, other in pairs), self.team)
        if opened != self:
            core = self.storage_with(opened).embed(core, self.storage, opened.storage)
        return opened.active.embed(core, target.active)

    def part_of(self, core: np.ndarray, opened: FockSpace) -> np.ndarray:
        """The projection on this space of a core in the same one with fewer closed orbitals."""
        return self.storage_with(opened).embed(core, opened.storage, self.storage)


def space_of(sectors: Iterable[Sector], team: Team = ALONE) -> FockSpace:
    """The space of sectors that may have closed orbitals, or else costs."""
    sectors = tuple(sectors)
    kinds = (kind for kind in (ClosedSpace, JointSpace) if kind.serves(sectors))
    return next(kinds, FockSpace)(sectors, team)


def restored_space(complete: FockSpace, stored: Mapping[str, Any]) -> FockSpace:
    """The space of any kind that has this stored form, and the particles and orbitals of `complete`."""
    if stored["kind"] != "closed":
        return complete.restored(stored)
    pairs = zip(complete.restored(stored["active"]).sectors, stored["closed"], strict=True)
    return space_of((replace(sector, closed=closed) for sector, closed in pairs), complete.team)


def mean_fields(
    sectors: Sequence[Sector], g: Mapping[tuple[int, int], np.ndarray], rho1: Sequence[np.ndarray]
) -> list[np.ndarray]:
    """<phi_i|J - K|phi_j> on each species of these density matrices; K is that of fermions, spin-averaged."""
    fields = [np.zeros(rho.shape) for rho in rho1]
    for (s, u), integrals in g.items():
        fields[s] = fields[s] + np.einsum("ijkl,kl->ij", integrals, rho1[u])
        if s != u:
            fields[u] = fields[u] + np.einsum("ijkl,ij->kl", integrals, rho1[s])
        elif sectors[s].sign < 0:
            fields[s] = fields[s] - np.einsum("ilkj,kl->ij", integrals, rho1[s]) / len(sectors[s].counts)
    return fields
