"""The bare Coulomb interaction, by multipoles."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
from numpy.polynomial.legendre import leggauss, legvander

from hamiltonians.errors import InputError, blame
from hamiltonians.formulas.expression import evaluate
from hamiltonians.functions import as_tree
from hamiltonians.interactions import Pair
from hamiltonians.interfaces.basis import Coupling
from hamiltonians.interfaces.pairs import PairOperator
from hamiltonians.spheres.elements import Elements
from hamiltonians.spheres.harmonics import polar_functions
from hamiltonians.spheres.poisson import Poisson
from hamiltonians.spheres.waves import Angles, Waves, real_times


def coulomb_strength(coupling: Coupling) -> float:
    """The c of an interaction c/r. Any other is refused."""
    with blame(coupling.key):
        if isinstance(pair := coupling.interaction, Pair) and not isinstance(pair.function, np.ndarray):
            r, tree = np.geomspace(1e-3, 1e3, 25), as_tree(pair.function, ("r", "t"), (("r",),))
            strengths = np.nan if "t" in tree.variables else evaluate(tree, {"r": r}) * r
            if np.isrealobj(strengths) and np.ptp(strengths) <= 1e-12 * np.abs(strengths).max():
                return float(np.median(strengths))
        raise InputError(
            'on a sphere the interaction is the bare Coulomb one, pair = "1/r", times a constant'
        )


class Coulomb(PairOperator):
    """strength / |r1 - r2|.

    The channel (M, L, point) is P_LM(cos theta) (cos M phi + sin M phi) / sqrt(2 pi) at that point.

    Attributes:
        angles: on which the product of two orbitals and a multipole is exact.
        multipoles: P_LM / sqrt(2 pi) on them, as [|M|, L, node].
    """

    def __init__(self, waves: Waves, elements: Elements, highest: int, strengths: dict[str, float]) -> None:
        self.waves, self._elements, self._highest, self._strengths = waves, elements, highest, strengths
        self.angles = Angles(waves.lmax + highest // 2 + 1, waves.lmax, waves.mmax)
        self._widest = 2 * waves.mmax
        polar = [polar_functions(highest, m, self.angles.cosines) for m in range(self._widest + 1)]
        self.multipoles = np.array(polar) / np.sqrt(2 * np.pi)
        self._shape = (2 * self._widest + 1, highest + 1, waves.points)

    def forms(self, key: str) -> list[str]:
        return [f"multipoles up to L = {self._highest}"] * bool(self._strengths.get(key))

    @cached_property
    def poisson(self) -> Callable[[np.ndarray], np.ndarray]:
        """From densities[row, L, point] to their potentials."""
        return Poisson(self._elements, self._highest, sum(self._strengths.values()))

    def squared(self) -> Coulomb:
        return self._squared

    @cached_property
    def _squared(self) -> Coulomb:
        """It counts what W takes beyond lmax too. Its kernels are dense."""
        points, highest = self.waves.points, self._highest
        kernels = self.poisson(np.eye(points)[:, None].repeat(highest + 1, axis=1))
        cosines, weights = leggauss(highest + self.waves.lmax + 1)
        legendre = legvander(cosines, max(highest, 2 * self.waves.lmax))
        values = (legendre[:, : highest + 1] * (np.arange(highest + 1) + 0.5) / (2 * np.pi)) @ kernels
        squares = ((2 * np.pi * weights * legendre.T) @ values**2).swapaxes(0, 1)
        squared = Coulomb(self.waves, self._elements, 2 * self.waves.lmax, self._strengths)
        squared.poisson = lambda densities: (densities.swapaxes(0, 1) @ squares).swapaxes(0, 1)
        return squared

    def _on_angles(self, rows: np.ndarray) -> Sequence[tuple[int, np.ndarray, np.ndarray]]:
        """For each m: the rows that have a part in it, and that part as [row, node, r]."""
        packing = self.waves.packing_of(rows)
        values = self.angles.values(packing.pack(rows), packing.ms)
        return [(m, np.nonzero(packing.ms == m)[0], values[packing.ms == m]) for m in np.unique(packing.ms)]

    def densities(self, bras: np.ndarray, kets: np.ndarray, particle: int) -> np.ndarray:
        out, right = np.zeros((len(bras), len(kets), *self._shape), complex), self._on_angles(kets)
        for m, first, left in self._on_angles(bras):
            for n, second, values in right:
                moments = real_times(self.multipoles[abs(n - m)], left.conj()[:, None] * values)
                out[first[:, None], second, n - m] += (0.5 + 0.5j) * moments
                out[first[:, None], second, m - n] += (0.5 - 0.5j) * moments
        return out.reshape(len(bras), len(kets), -1)

    def fields(self, densities: np.ndarray, t: float, transpose: bool = False) -> np.ndarray:
        return self.poisson(densities.reshape(-1, *self._shape[1:])).reshape(densities.shape)

    def act(self, fields: np.ndarray, kets: np.ndarray, particle: int) -> np.ndarray:
        fields, waves = fields.reshape(*fields.shape[:2], *self._shape), self.waves
        images: dict[int, np.ndarray | float] = defaultdict(float)
        for n, which, values in self._on_angles(kets):
            for m in waves.ms:
                moments = (0.5 + 0.5j) * fields[:, which, n - m] + (0.5 - 0.5j) * fields[:, which, m - n]
                images[m] += (real_times(self.multipoles[abs(n - m)].T, moments) * values).sum(axis=1)
        packing = waves.packing(len(fields), None)
        return packing.unpack(self.angles.blocks(np.stack([images[m] for m in waves.ms], 1), packing.ms))

    def potential(self, field: np.ndarray, particle: int) -> np.ndarray:
        """Of the monopole alone."""
        return np.tile(field[: self.waves.points] / np.sqrt(4 * np.pi), len(self.waves.l))
