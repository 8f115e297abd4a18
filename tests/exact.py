"""An independent reference for small systems: the wavefunction on the full product grid.

Nothing here calls the solvers, the Fock kernels or `hamiltonians`. A wavefunction is an array with one
index a particle, ordered by species and, within one, spin up before spin down; sum |psi|^2 is its norm.

    x = coordinates(16, -4, 4)
    atoms = Kind(+1, (3,), kinetic((16, -4, 4)) + np.diag(x**2 / 2))
    exact = Exact([atoms], {(0, 0): 0.5 * np.eye(16) / (x[1] - x[0])})
    energies, states = exact.eigenstates(2)
    later = exact.propagate(wavefunction(state), [0, 1])[-1]
"""

import functools
import itertools
import math
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sparse
from scipy.integrate import solve_ivp
from scipy.sparse.linalg import LinearOperator, eigsh


def coordinates(points, low, high):
    return low + (high - low) * np.arange(points) / points


def of_momentum(axis, function):
    """The matrix of function(p) on an axis (points, low, high). The Nyquist wavenumber is negative."""
    points, low, high = axis
    k = 2 * np.pi * np.fft.fftfreq(points, (high - low) / points)
    waves = np.exp(1j * np.outer(coordinates(*axis), k)) / np.sqrt(points)
    return (waves * function(k)) @ waves.conj().T


def kinetic(*axes, mass=1.0, shift=0.0):
    """(p - shift)^2 / 2m on the product of the axes (points, low, high), in C order."""
    total = 0
    for d, (axis, a) in enumerate(zip(axes, np.broadcast_to(shift, len(axes)), strict=True)):
        factors = [np.eye(other[0]) for other in axes]
        factors[d] = of_momentum(axis, lambda k, a=a: (k - a) ** 2 / (2 * mass))
        total = total + functools.reduce(np.kron, factors)
    return total if np.any(shift) else total.real


@dataclass(frozen=True)
class Kind:
    """A species. `h` is an (n, n) matrix, not necessarily Hermitian, or a function of t that returns one."""

    sign: int
    counts: tuple
    h: object


def on_particle(matrix, psi, particle):
    return np.moveaxis(np.tensordot(matrix, psi, (1, particle)), 0, particle)


def _at(value, t):
    return value(t) if callable(value) else value


def _parity(order):
    return (-1) ** sum(a > b for a, b in itertools.combinations(order, 2))


def _symmetrizer(sign, configurations, levels):
    """Sparse isometry whose columns are the permanents or determinants of ascending tuples of levels."""
    count = len(configurations[0])
    filled = np.array(configurations, int).reshape(len(configurations), count)
    strides = levels ** np.arange(count)[::-1]
    orders = list(itertools.permutations(range(count)))
    rows = np.concatenate([filled[:, list(order)] @ strides for order in orders])
    values = np.repeat([1.0 if sign > 0 else _parity(order) for order in orders], len(filled))
    columns = np.tile(np.arange(len(filled)), len(orders))
    matrix = sparse.csr_array((values, (rows, columns)), (levels**count, len(filled)))
    return matrix @ sparse.diags_array(1 / np.sqrt((matrix * matrix).sum(axis=0)))


class Exact:
    """H(t) = sum_i h(x_i) + sum_{i<j} W(x_i, x_j).

    `pairs[s, u]`, s <= u, is the array W[x of species s, y of species u], or a function of t that returns it.
    A contact interaction is strength * identity / cell volume.
    """

    def __init__(self, kinds, pairs=None):
        self.kinds, self.pairs = list(kinds), dict(pairs or {})
        self.points = len(_at(self.kinds[0].h, 0.0))
        self.species_of = [s for s, kind in enumerate(self.kinds) for _ in range(sum(kind.counts))]
        self.shape = (self.points,) * len(self.species_of)

    def interaction(self, t=0.0):
        """sum_{i<j} W(x_i, x_j) on the product grid."""
        total = np.zeros(self.shape)
        for (i, s), (j, u) in itertools.combinations(enumerate(self.species_of), 2):
            if (s, u) in self.pairs:
                others = tuple(d for d in range(total.ndim) if d not in (i, j))
                total += np.expand_dims(_at(self.pairs[s, u], t), others)
        return total

    def apply(self, psi, t=0.0):
        """H(t) psi."""
        matrices = [_at(kind.h, t) for kind in self.kinds]
        result = self.interaction(t) * psi
        for particle, s in enumerate(self.species_of):
            result = result + on_particle(matrices[s], psi, particle)
        return result

    def energy(self, psi, t=0.0):
        """The Hermitian part of <H(t)> in the normalised state."""
        return np.vdot(psi, self.apply(psi, t)).real / np.vdot(psi, psi).real

    def one_body_density(self, psi, s=0):
        """rho[x, y] = <a+_y a_x> of the normalised state, spin-summed, with trace N."""
        unfolded = [self._unfold(psi, i) for i, u in enumerate(self.species_of) if u == s]
        return sum(rows @ rows.conj().T for rows in unfolded) / np.vdot(psi, psi).real

    def _unfold(self, psi, particle):
        return np.moveaxis(psi, particle, 0).reshape(self.points, -1)

    @functools.cached_property
    def basis(self):
        """Sparse isometry from the (anti-)symmetric subspace into the flattened product grid."""
        factors = []
        for kind in self.kinds:
            choose = itertools.combinations_with_replacement if kind.sign > 0 else itertools.combinations
            for count in kind.counts:
                factors.append(_symmetrizer(kind.sign, list(choose(range(self.points), count)), self.points))
        return functools.reduce(sparse.kron, factors).tocsr()

    def random_state(self, rng):
        psi = self.basis @ (rng.normal(size=(self.basis.shape[1], 2)) @ [1, 1j])
        return psi.reshape(self.shape) / np.linalg.norm(psi)

    def eigenstates(self, count=1, t=0.0):
        """The lowest (anti-)symmetric eigenvalues of a Hermitian H(t), and their wavefunctions."""
        size = self.basis.shape[1]

        def reduced(vector):
            return self.basis.T @ self.apply((self.basis @ vector).reshape(self.shape), t).ravel()

        start = np.random.default_rng(0).normal(size=size)
        if size <= 400:
            energies, vectors = np.linalg.eigh(np.array([reduced(unit) for unit in np.eye(size)]).T)
        else:
            operator = LinearOperator((size, size), reduced, dtype=reduced(start).dtype)
            energies, vectors = eigsh(operator, count, which="SA", v0=start, ncv=2 * count + 40, tol=1e-13)
        order = np.argsort(energies)[:count]
        return energies[order], [(self.basis @ vectors[:, i]).reshape(self.shape) for i in order]

    def propagate(self, psi, times, tolerance=1e-12, max_step=np.inf):
        """The solution of i psi' = H(t) psi at each of the times, with psi given at the first."""

        def slope(t, flat):
            return -1j * self.apply(flat.reshape(self.shape), t).ravel()

        states = [psi.astype(complex)]
        accuracy = {"rtol": tolerance, "atol": tolerance / math.sqrt(psi.size), "max_step": max_step}
        for t0, t1 in itertools.pairwise(times):
            solution = solve_ivp(slope, (t0, t1), states[-1].ravel(), "DOP853", t_eval=[t1], **accuracy)
            assert solution.success, solution.message
            states.append(solution.y[:, -1].reshape(self.shape))
        return states


def full_wavefunction(space, orbitals, core):
    """A core on the product grid. Of the space, only its list of occupation numbers is used."""
    psi, axis, matrices = core, 0, []
    for sector, rows in zip(space.sectors, orbitals, strict=True):
        for count in sector.counts:
            filled = [np.repeat(np.arange(len(rows)), numbers) for numbers in space.listed(axis)]
            psi = on_particle(_symmetrizer(sector.sign, filled, len(rows)).toarray(), psi, axis)
            matrices += [rows.T] * count
            axis += 1
    psi = psi.reshape([matrix.shape[1] for matrix in matrices])
    for particle, matrix in enumerate(matrices):
        psi = on_particle(matrix, psi, particle)
    return psi


def wavefunction(state):
    """A State on the product grid."""
    return full_wavefunction(state.space, state.orbitals, state.amplitudes)


def distance(a, b, up_to_phase=False):
    if up_to_phase:
        b = b * np.exp(1j * np.angle(np.vdot(b, a)))
    return np.linalg.norm(a - b)
