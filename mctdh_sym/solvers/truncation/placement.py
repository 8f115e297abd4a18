"""Where empty orbitals are needed: the leading natural orbitals of the residual (1 - P) H psi.

They are Ritz vectors of a short block Krylov process. It starts from smooth functions whose span has the
reflection symmetries of the state, so that placement does not break them, and it is checked by a second one
from seeded noise, which has a part in every symmetry class. Under a contact interaction the exact leaders
would be single grid points; the Ritz vectors are smooth functions where the density is high.
"""

from __future__ import annotations

import math
from functools import cache
from itertools import product

import numpy as np

from hamiltonians import Grid
from mctdh_sym.solvers.levels import Levels
from mctdh_sym.solvers.outside import padded
from mctdh_sym.solvers.system import System, Wave, project_out
from mctdh_sym.solvers.truncation import three_body
from mctdh_sym.solvers.truncation.residual import inverse_root, partner_fields
from mctdh_sym.state import diagonalize_density

_SPARE = 3  # trial functions beyond those asked for
_RESOLVED = 2e-13  # the smallest weight that rounding leaves meaningful, relative to the terms that cancel
_CHUNK_ENTRIES = 2**21


class _ResidualDensity:
    """The one-body density operator of the residual, on functions outside the orbitals of one species.

    Its three terms are those of `residual`.

    Attributes:
        size: the largest term met so far, which sets the level of rounding.
    """

    def __init__(self, system: System, wave: Wave, t: float, s: int) -> None:
        interaction = system.interaction(wave.orbitals, t)
        rho1, rho2 = wave.space.densities(wave.core, system.pairs)
        self._system, self._t, self._s, self._rows = system, t, s, wave.orbitals[s]
        self._tangent = inverse_root(rho1[s]).dot(project_out(interaction.forces(rho2)[s], self._rows))
        self.rho, self.size = rho1[s], float(np.vdot(self._tangent, self._tangent).real)
        self._fields = partner_fields(interaction, s)
        self._shares = three_body.shares(wave, s, list(self._fields))
        self._pair_densities = {}  # [y, i, j]: of the partner at y, with orbitals i and j of species s
        for u in self._fields:
            rho = rho2[s, u].transpose(2, 3, 0, 1) if s <= u else rho2[u, s]
            partner = wave.orbitals[u]
            products = (partner.conj()[:, None] * partner).reshape(-1, partner.shape[1])
            self._pair_densities[u] = products.T.dot(rho.reshape(len(products), -1)).reshape(
                -1, *rho.shape[2:]
            )

    def __call__(self, trials: np.ndarray) -> np.ndarray:
        step = max(1, _CHUNK_ENTRIES // self._rows.size)
        return np.vstack([self._apply(trials[start : start + step]) for start in range(0, len(trials), step)])

    def _convolve(self, rows: np.ndarray, u: int, onto_partner: bool) -> np.ndarray:
        s = self._s
        operator, flat = self._system.pairs[min(s, u), max(s, u)], rows.reshape(-1, rows.shape[-1])
        parts = np.ascontiguousarray(flat) if flat.dtype.kind == "f" else np.vstack([flat.real, flat.imag])
        fields = operator.fields(parts, self._t, transpose=s != u and (s < u) == onto_partner)
        if flat.dtype.kind == "c":
            fields = fields[: len(flat)] + 1j * fields[len(flat) :]
        return fields.reshape(rows.shape)

    def _apply(self, trials: np.ndarray) -> np.ndarray:
        overlaps = trials[:, None] * self._rows.conj()  # [trial, j, x]
        flat, points = overlaps.reshape(-1, trials.shape[1]), trials.shape[1]
        factors = np.zeros_like(overlaps)  # the result is sum_j factors[trial, j] phi_j
        for u, density in self._pair_densities.items():
            there = self._convolve(overlaps, u, onto_partner=True)
            mixed = np.ascontiguousarray(there.transpose(2, 0, 1)) @ density
            factors += self._convolve(mixed.transpose(1, 2, 0), u, onto_partner=False)
        for (first, second), share in self._shares.items():
            fields = self._fields[first]
            labels = flat.dot(fields.reshape(-1, points).T).reshape(*overlaps.shape[:2], *fields.shape[:2])
            labels = share(labels).swapaxes(2, 3).reshape(len(flat), -1)  # conj(W_kl) = W_lk
            factors += labels.dot(self._fields[second].reshape(-1, points)).reshape(factors.shape)
        images = (factors * self._rows).sum(axis=1)
        self.size = max(self.size, float(np.linalg.norm(images)))
        return project_out(images, self._rows) - trials.dot(self._tangent.conj().T).dot(self._tangent)


def _new_directions(rows: np.ndarray, known: np.ndarray, least: float, most: int) -> np.ndarray:
    """The leading orthonormal directions of the rows outside the known ones, down to the size `least`."""
    left, sizes, _ = np.linalg.svd(project_out(project_out(rows, known), known).T, full_matrices=False)
    kept = min(np.count_nonzero(sizes > max(least, 1e-12 * sizes[0])), most, known.shape[1] - len(known))
    # Rounding leaves a weak direction up to 1e-4 inside the known ones; one Newton step mends the rest.
    new = project_out(left[:, :kept].T, known)
    return 1.5 * new - 0.5 * new.dot(new.conj().T).dot(new)


@cache
def _lowest_wavevectors(ndim: int, count: int) -> np.ndarray:
    """Whole shells of integer vectors, one of each pair k and -k, for at least `count` real plane waves."""
    reach = math.ceil(count ** (1 / ndim))
    vectors = np.array([k for k in product(range(-reach, reach + 1), repeat=ndim) if k > (0,) * ndim])
    lengths = (vectors**2).sum(axis=1)
    return vectors[lengths <= np.sort(lengths)[(count - 1) // 2]]


def _modulated(grid: Grid, envelope: np.ndarray, count: int) -> np.ndarray:
    """The envelope times the plane waves that are slowest on the scale of its width."""
    weights, phases = np.abs(envelope) ** 2 / np.vdot(envelope, envelope).real, []
    for axis, coordinate in zip(grid.axes, grid.coordinates, strict=True):
        x = np.broadcast_to(coordinate, grid.shape).ravel()
        width = 8 * max(math.sqrt(weights.dot((x - weights.dot(x)) ** 2)), axis.spacing)
        period = axis.length / max(1, axis.length // width) if axis.periodic else width
        phases.append(2 * np.pi / period * x)
    angles = _lowest_wavevectors(grid.ndim, count).dot(phases)
    return np.vstack([envelope, np.cos(angles) * envelope, np.sin(angles) * envelope])


class _Ritz:
    """A growing orthonormal basis outside the orbitals, with the operator's images of it."""

    def __init__(self, operator: _ResidualDensity, orbitals: np.ndarray) -> None:
        self._operator, self._orbitals = operator, len(orbitals)
        self._known, self._images = orbitals, orbitals[:0]

    def extend(self, start: np.ndarray, width: int) -> tuple[np.ndarray, np.ndarray]:
        """Add the start and its image; return the Ritz values above rounding, descending, and vectors."""
        least = 1e-9 * float(np.linalg.norm(start))
        for _ in range(2):
            block = _new_directions(start, self._known, least, width)
            if not len(block):
                break
            start = self._operator(block)
            self._known, self._images = np.vstack([self._known, block]), np.vstack([self._images, start])
            least = _RESOLVED * self._operator.size
        basis = self._known[self._orbitals :]
        values, vectors = np.linalg.eigh(basis.conj().dot(self._images.T))
        order = np.flatnonzero(values > _RESOLVED * self._operator.size)[::-1]
        return values[order], vectors[:, order].T.dot(basis)


def _leaders(system: System, wave: Wave, t: float, s: int, count: int) -> tuple[np.ndarray, np.ndarray]:
    rows, density = wave.orbitals[s], _ResidualDensity(system, wave.normalized(), t, s)
    occupations, rotation = diagonalize_density(density.rho)
    natural = rotation.dot(rows)[:, : system.grid.size]
    envelope = natural[0] if system.species[s].sign > 0 else np.sqrt(occupations.dot(np.abs(natural) ** 2))
    ritz, width = _Ritz(density, rows), count + _SPARE * system.grid.ndim
    smooth = ritz.extend(padded(_modulated(system.grid, envelope, len(rows) + width), rows.shape[1]), width)
    noise = np.random.default_rng(0).standard_normal((min(max(count, 2), 4), rows.shape[1]))
    checked = ritz.extend(noise, len(noise))
    # Noise always gains a little under a contact interaction, by being rough.
    contact = any(operator.has_contact for pair, operator in system.pairs.items() if s in pair)
    found, better = (np.pad(values, (0, count))[:count] for values, _ in (smooth, checked))
    missed = better > (10 if contact else 1.5) * found + 10 * _RESOLVED * density.size
    weights, leaders = checked if missed.any() else smooth
    return leaders[:count], weights[:count]


def missing_orbitals(
    system: System, wave: Wave, t: float, s: int, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """`count` orthonormal rows outside the orbitals of species s, and their occupations in the residual.

    Where the residual has too few, low levels of the one-body Hamiltonian follow, with the weight 0.
    """
    rows = wave.orbitals[s]
    if not 0 <= count <= system.grid.size - len(rows):
        raise ValueError(f"no room for {count} orbitals beside {len(rows)} on {system.grid.size} points")
    new, weights = rows[:0], np.empty(0)
    if count and any(s in pair for pair in system.pairs):
        new, weights = _leaders(system, wave, t, s, count)
    if len(new) < count:
        levels = Levels(system.grid, system.one_body[s], np.zeros(system.grid.size)).lowest(len(rows) + count)
        levels, known = padded(levels, rows.shape[1]), np.vstack([rows, new])
        # Of the combinations of these levels that are orthogonal to all that is known, take the lowest.
        free = np.linalg.svd(known.conj().dot(levels.T))[2][len(known) :].conj()
        order = np.linalg.eigh((free.conj() * np.arange(len(levels))).dot(free.T))[1]
        new = np.vstack([new, order.T.dot(free).dot(levels)])
    return np.ascontiguousarray(new), np.pad(weights, (0, count - len(weights)))
