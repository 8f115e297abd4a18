"""The orbitals in which the core of many bosons is narrow.

For a condensate those are the natural orbitals. A fragmented state spreads over all configurations of its
natural orbitals, but has sharp numbers in others, such as one orbital in each well.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from mctdh_sym.fock import cuts
from mctdh_sym.fock.sector import FIRST_CUT
from mctdh_sym.state import State, diagonalize_density

_FEW = 100  # configurations of a species, which other orbitals could not improve on by much
_FRAGMENT = 1.0  # the least natural occupation that may belong to a fragment
# The range of an occupation down to an amplitude of 1e-9, in standard deviations: for a Gaussian, which needs
# half of that as room below its mean, and for the exponential tail of a depletion.
_GAUSSIAN, _EXPONENTIAL = 18.0, 45.0
_LEAST_SHARE = 0.02  # of the bosons, in a second fragment that is coherent with the first
_SWEEPS = 6  # of Jacobi rotations, which converge quadratically
_PAULI = np.array([[[1, 0], [0, -1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]]])

GAIN = 1.5  # in the size of the core, for which other orbitals are taken


@dataclass(frozen=True, eq=False)
class Numbers:
    """The mean and the standard deviation of the occupation of each orbital in `rotation @ orbitals`."""

    rotation: np.ndarray
    means: np.ndarray
    deviations: np.ndarray

    @property
    def sharp(self) -> np.ndarray:
        return self.means > 0.5 * _GAUSSIAN * self.deviations + FIRST_CUT

    @property
    def size(self) -> float:
        """About the logarithm of the number of configurations that matter."""
        ranges = np.where(
            self.sharp, _GAUSSIAN * self.deviations, self.means + _EXPONENTIAL * self.deviations
        )
        return float(np.log(np.minimum(ranges, self.means.sum()) + FIRST_CUT)[1:].sum())


def _form(tensor: np.ndarray, matrices: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """A form on the a+_i a_j, between operators with these Hermitian matrices in `rows @ orbitals`."""
    flat = (rows.T @ matrices @ rows.conj()).reshape(len(matrices), -1)
    return (flat @ tensor.reshape(flat.shape[1], -1) @ flat.T).real


def _least(tensor: np.ndarray, matrices: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """The combinations of the rows that diagonalise the combination of the matrices with the least form."""
    weights = np.linalg.eigh(_form(tensor, matrices, rows))[1][:, 0]
    return np.linalg.eigh(np.tensordot(weights, matrices, 1))[1].T @ rows


def _pauli(rows: np.ndarray) -> np.ndarray:
    return _PAULI if np.iscomplexobj(rows) else _PAULI[:2].real


def localized(tensor: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """The combinations of the rows whose number operators have the least sum of a form, by Jacobi."""
    rows = rows.copy()
    for pair in list(map(list, combinations(range(len(rows)), 2))) * _SWEEPS:
        rows[pair] = _least(tensor, _pauli(rows), rows[pair])
    return rows


class _Moments:
    """The means and covariances of the operators a+_i a_j of one species, in the mixture of some states."""

    def __init__(self, states: Sequence[State], s: int) -> None:
        parts = [one.space.densities(one.normalized().amplitudes, [(s, s)]) for one in states]
        self.rho = rho = np.mean([rho1[s] for rho1, _ in parts], axis=0)
        products = np.mean([rho2[s, s] for _, rho2 in parts], axis=0)
        products += np.einsum("il,jk->ijkl", rho, np.eye(len(rho)))
        self._covariance = products - np.multiply.outer(rho, rho)

    def numbers(self, rotation: np.ndarray) -> Numbers:
        """With the fullest orbital first."""
        means = (rotation @ self.rho @ rotation.conj().T).diagonal().real
        counters = np.array([np.diag(row) for row in np.eye(len(means))])
        variances, order = _form(self._covariance, counters, rotation).diagonal(), np.argsort(-means)
        return Numbers(rotation[order], means[order], np.sqrt(abs(variances[order])))

    def sharpest(self, rows: np.ndarray, occupations: np.ndarray) -> np.ndarray:
        """The combinations of these natural orbitals whose occupations vary least."""
        # The operator that is most squeezed, beside its shot noise, tells the fragments apart.
        one, pairs = np.eye(len(rows)), map(list, combinations(range(len(rows)), 2))
        matrices = [np.diag(one[j]) / np.sqrt(occupations[j]) for j in range(1, len(rows))]
        matrices += [
            one[p].T @ m @ one[p] / np.sqrt(occupations[p].sum()) for p in pairs for m in _pauli(rows)[1:]
        ]
        rows = _least(self._covariance, np.array(matrices), rows)
        return localized(self._covariance, rows) if len(rows) > 2 else rows


def narrower_orbitals(states: Sequence[State], s: int) -> Numbers | None:
    """Orbitals for species s that promise a much smaller core, unless it is a condensate and stays one."""
    space = states[0].space
    sector = space.sectors[s]
    fragmented = bool(cuts.fragments(sector))
    if not cuts.may_cut(space, s) or (sector.strings[0].size < _FEW and not fragmented):
        return None
    if not fragmented and sector.particles - states[-1].rho1[s][0, 0].real / states[-1].weight < _FRAGMENT:
        return None
    moments = _Moments(states, s)
    occupations, natural = diagonalize_density(moments.rho)
    found = [moments.numbers(natural)] if fragmented else []
    for count in range(2, np.count_nonzero(occupations > _FRAGMENT) + 1):
        numbers = moments.numbers(
            np.vstack([moments.sharpest(natural[:count], occupations), natural[count:]])
        )
        # A condensate that is merely described in the wrong orbital has sharp numbers too.
        is_own = numbers.means[1] > _LEAST_SHARE * sector.particles or numbers.means[1] < 2 * occupations[1]
        found += [numbers] if numbers.sharp[1] and is_own else []
    present = moments.numbers(np.eye(len(natural))).size
    best = min(found, key=lambda numbers: numbers.size, default=None)
    return best if best is not None and best.size < present - np.log(GAIN) else None
