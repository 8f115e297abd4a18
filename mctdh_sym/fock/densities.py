"""Reduced density matrices, as inner products of hole vectors.

Every diagonal entry is a sum of squares, so weakly occupied orbitals keep their relative accuracy.
"""

from collections.abc import Iterable

import numpy as np

from mctdh_sym.fock.jit import kernel
from mctdh_sym.fock.layout import Layout


@kernel
def _add_pairs(gram: np.ndarray, sign: int, share: float, rho1: np.ndarray, rho2: np.ndarray) -> None:
    """Add the inner products of pair holes of one species to rho2, and `share` of their trace to rho1.

    `sign` is that of two particles on one axis, or 0 for one on each of two axes.
    """
    orbitals, row = len(rho1), 0
    for i in range(orbitals):
        for k in range(i + (sign < 0) if sign else 0, orbitals):
            column = 0
            for j in range(orbitals):
                for l in range(j + (sign < 0) if sign else 0, orbitals):
                    value = gram[row, column]
                    if sign:
                        value *= (0.5 if i == k else 1.0) * (0.5 if j == l else 1.0)
                        rho2[i, l, k, j] += sign * value
                        rho2[k, j, i, l] += sign * value
                    rho2[i, j, k, l] += value
                    rho2[k, l, i, j] += value
                    column += 1
            row += 1
    for i in range(orbitals):
        for j in range(orbitals):
            rho1[i, j] = 0
            for k in range(orbitals):
                rho1[i, j] += share * rho2[i, j, k, k]


def reduced_densities(
    space: Layout, core: np.ndarray, pairs: Iterable[tuple[int, int]]
) -> tuple[list[np.ndarray], dict[tuple[int, int], np.ndarray]]:
    """rho1 of every species and rho2 of the given pairs, from a prepared flat core."""
    sectors, dtype = space.sectors, core.dtype
    rho1 = [np.zeros((sector.orbitals, sector.orbitals), dtype) for sector in sectors]
    rho2 = {}
    traced = []
    for s, t in pairs:
        terms = space.terms(s, t)
        sector = sectors[s]
        m, n = sector.orbitals, sectors[t].orbitals
        rho2[s, t] = density = np.zeros((m, m, n, n), dtype)
        for term in terms:
            gram = term.gram(core)
            first, second = term.axes
            if s == t:
                sign = sector.sign if first == second else 0
                _add_pairs(gram, sign, 1 / (sector.particles - 1), rho1[s], density)
                traced.append(s)
            else:
                density += gram.reshape(m, n, m, n).transpose(0, 2, 1, 3)
    for s in range(len(sectors)):
        if s not in traced:
            for term in space.terms(s):
                rho1[s] += term.gram(core)
    return rho1, rho2
