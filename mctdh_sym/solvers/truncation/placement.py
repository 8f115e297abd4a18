"""Where empty orbitals are needed: the leading natural orbitals of the residual (1 - P) H psi.

They are Ritz vectors of a short block Krylov process. It starts from smooth functions whose span has the
reflection symmetries of the state, so that placement does not break them, and it is checked by a second one
from seeded noise, which has a part in every symmetry class. Under a contact interaction the exact leaders
would be single grid points; the Ritz vectors are smooth functions where the density is high.
"""

from __future__ import annotations

import numpy as np

from mctdh_sym.mean_fields.interaction import seen_from
from mctdh_sym.solvers.labels import purified
from mctdh_sym.solvers.levels import Levels
from mctdh_sym.solvers.outside import padded
from mctdh_sym.solvers.system import System, project_out
from mctdh_sym.solvers.tangent import tangent_part
from mctdh_sym.solvers.truncation import three_body
from mctdh_sym.state import State, diagonalize_density

_SPARE = 3  # trial functions beyond those asked for
_RESOLVED = 2e-13  # the smallest weight that rounding leaves meaningful, relative to the terms that cancel
_CHUNK_ENTRIES = 2**21


class _ResidualDensity:
    """The one-body density operator of the residual, on functions outside the orbitals of one species.

    Its three terms are those of `residual`.

    Attributes:
        size: the largest term met so far, which sets the level of rounding.
    """

    def __init__(self, system: System, state: State, t: float, s: int) -> None:
        interaction = system.interaction(state.orbitals, t)
        rho1, rho2 = state.space.densities(state.amplitudes, system.pairs)
        self._rows, self._fields = state.orbitals[s], interaction.fields[s]
        self._tangent = tangent_part(self._rows, interaction.forces(rho2)[s], rho1[s])
        self.rho, self.size = rho1[s], float(np.vdot(self._tangent, self._tangent).real)
        self._shares = three_body.shares(state, s, list(self._fields))
        self._pair_parts = [fields.pair_part(seen_from(rho2, s, u)) for u, fields in self._fields.items()]

    def __call__(self, trials: np.ndarray) -> np.ndarray:
        step = max(1, _CHUNK_ENTRIES // self._rows.size)
        return np.vstack([self._apply(trials[start : start + step]) for start in range(0, len(trials), step)])

    def _apply(self, trials: np.ndarray) -> np.ndarray:
        rows, images = self._rows, np.sum([part(trials) for part in self._pair_parts], axis=0)
        labels = {u: fields.elements(rows, trials).swapaxes(0, 1) for u, fields in self._fields.items()}
        for (first, second), share in self._shares.items():
            images += self._fields[second].coupled(share(labels[first]).swapaxes(2, 3))(rows)  # W_kl^H = W_lk
        self.size = max(self.size, float(np.linalg.norm(images)))
        return project_out(images, self._rows) - trials.dot(self._tangent.conj().T).dot(self._tangent)


def _new_directions(rows: np.ndarray, known: np.ndarray, least: float, most: int) -> np.ndarray:
    """The leading orthonormal directions of the rows outside the known ones, down to the size `least`."""
    left, sizes, _ = np.linalg.svd(project_out(project_out(rows, known), known).T, full_matrices=False)
    kept = min(np.count_nonzero(sizes > max(least, 1e-12 * sizes[0])), most, known.shape[1] - len(known))
    # Rounding leaves a weak direction up to 1e-4 inside the known ones; one Newton step mends the rest.
    new = project_out(left[:, :kept].T, known)
    return 1.5 * new - 0.5 * new.dot(new.conj().T).dot(new)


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


def _leaders(system: System, state: State, t: float, s: int, count: int) -> tuple[np.ndarray, np.ndarray]:
    # Only the active particles could fill a further orbital.
    active = [rows[one.closed :] for rows, one in zip(state.orbitals, state.space.sectors, strict=True)]
    part = state.normalized().changed(space=state.space.active, orbitals=active)
    rows, density = state.orbitals[s], _ResidualDensity(system, part, t, s)
    occupations, rotation = diagonalize_density(density.rho)
    kept = 1 if system.species[s].sign > 0 else len(active[s])  # bosons leave a condensate where it is
    natural, width = (
        rotation[:kept].dot(active[s])[:, : system.bases[s].size],
        count + _SPARE * len(system.bases[s].names),
    )
    trials = system.bases[s].trials(natural, occupations[:kept], len(rows) + width)
    ritz = _Ritz(density, rows)
    smooth = ritz.extend(padded(trials, rows.shape[1]), width)
    noise = np.random.default_rng(0).standard_normal((min(max(count, 2), 4), rows.shape[1]))
    checked = ritz.extend(noise, len(noise))
    # Noise always gains a little under a contact interaction, by being rough.
    contact = any(operator.has_contact for pair, operator in system.pairs.items() if s in pair)
    found, better = (np.pad(values, (0, count))[:count] for values, _ in (smooth, checked))
    missed = better > (10 if contact else 1.5) * found + 10 * _RESOLVED * density.size
    weights, leaders = checked if missed.any() else smooth
    return leaders[:count], weights[:count]


def missing_orbitals(
    system: System, state: State, t: float, s: int, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """`count` orthonormal rows outside the orbitals of species s, and their occupations in the residual.

    Where the residual has too few, low levels of the one-body Hamiltonian follow, with the weight 0.
    """
    rows = state.orbitals[s]
    if not 0 <= count <= system.bases[s].size - len(rows):
        raise ValueError(
            f"no room for {count} orbitals beside {len(rows)} in {system.bases[s].size} functions"
        )
    new, weights = rows[:0], np.empty(0)
    if count and any(s in pair for pair in system.pairs):
        new, weights = _leaders(system, state, t, s, count)
    if len(new) < count:
        levels = Levels(system.bases[s], system.one_body[s]).lowest(len(rows) + count)
        levels, known = padded(levels, rows.shape[1]), np.vstack([rows, new])
        # Of the combinations of these levels that are orthogonal to all that is known, take the lowest.
        free = np.linalg.svd(known.conj().dot(levels.T))[2][len(known) :].conj()
        order = np.linalg.eigh((free.conj() * np.arange(len(levels))).dot(free.T))[1]
        new = np.vstack([new, order.T.dot(free).dot(levels)])
    if (labels := system.bases[s].labels) is not None and system.bases[s].labels_of(
        rows[:, : len(labels)]
    ) is not None:
        new = padded(purified(new[:, : len(labels)], labels)[0], rows.shape[1])
    return np.ascontiguousarray(new), np.pad(weights, (0, count - len(weights)))
