"""A grid times the components of a spin."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from hamiltonians.errors import InputError
from hamiltonians.functions import Function
from hamiltonians.grids.basis import GridBasis
from hamiltonians.grids.grid import Grid
from hamiltonians.grids.spinors.algebra import components
from hamiltonians.grids.spinors.one_body import by_component


class SpinorBasis(GridBasis):
    """A row holds one component after another, from m = spin down."""

    def __init__(self, grid: Grid, spin: float) -> None:
        super().__init__(grid)
        self.spin, self._count = spin, components(spin)
        self.size, self._scalar = self._count * grid.size, GridBasis(grid)
        self.noun = self.noun if self._count == 1 else "grid points times components"

    def _parts(self, rows: np.ndarray) -> np.ndarray:
        return rows.reshape(-1, self.domain.size)

    def _envelopes(self, rows: np.ndarray) -> np.ndarray:
        return np.linalg.norm(rows.reshape(len(rows), self._count, -1), axis=1)

    def boosted(self, rows: np.ndarray, momentum: np.ndarray) -> np.ndarray:
        return self._scalar.boosted(self._parts(rows), momentum).reshape(rows.shape)

    def _listed(self, function: Any, key: str) -> Sequence[Function]:
        if self._count == 1:
            return [function]
        listed = isinstance(function, list | tuple) or (
            isinstance(function, np.ndarray) and function.ndim > 1
        )
        if not listed or len(function) != self._count:
            raise InputError(
                f"needs a list of {self._count} functions for spin {self.spin:g}, one for each component from"
                f" m = {self.spin:g} down, got {len(function) if listed else 1}",
                key,
            )
        return function

    def orbital(self, function: Function, key: str) -> np.ndarray:
        return np.concatenate([self._scalar.orbital(part, key) for part in self._listed(function, key)])

    def values(self, rows: np.ndarray) -> np.ndarray:
        values = self._scalar.values(self._parts(rows))
        return values if self._count == 1 else values.reshape(len(rows), self._count, *self.domain.shape)

    def density(self, occupations: np.ndarray, rows: np.ndarray) -> np.ndarray:
        return self._scalar.density(np.repeat(occupations, self._count), self._parts(rows))

    def noise(self, rows: np.ndarray, rng: np.random.Generator, real: bool) -> np.ndarray:
        envelopes = np.repeat(self._envelopes(rows), self._count, axis=0)
        mixed = (self._parts(rows) + envelopes / self._count**0.5) / 2  # also fills a component that is empty
        return self._scalar.noise(mixed, rng, real).reshape(rows.shape)

    def trials(self, natural: np.ndarray, weights: np.ndarray, count: int) -> np.ndarray:
        rows = self._scalar.trials(self._envelopes(natural), weights, count)
        return np.einsum("ix,ab->iabx", rows, np.eye(self._count)).reshape(-1, self.size)

    def packets(self, site: int, sites: Sequence[int]) -> np.ndarray:
        return np.tile(self._scalar.packets(site, sites), self._count) / self._count**0.5

    def unresolved(self, rows: np.ndarray | None, function: Function, key: str, phase: bool) -> list[str]:
        if rows is not None:
            return self._scalar.unresolved(self._parts(rows), function, key, phase)
        parts = [part for part in self._listed(function, key) if self._scalar.orbital(part, key).any()]
        return list(
            dict.fromkeys(text for part in parts for text in self._scalar.unresolved(None, part, key, phase))
        )

    def transfer(
        self, rows: np.ndarray, rho: np.ndarray, source: Any, name: str
    ) -> tuple[np.ndarray, np.ndarray, list[str]]:
        moved, missed, warnings = self._scalar.transfer(
            *by_component(rows, rho, source.domain.size), source, name
        )
        return moved.reshape(len(rows), -1), missed.reshape(rows.shape), warnings
