"""The two substeps for X' = A X + X A^T + Q - X B B^T X with a large, sparse and stiff A.

With a mass matrix, A stands for E^-1 A and Q for E^-1 Q E^-T. For a Hermitian X the transposes are conjugate.
"""

import warnings
from dataclasses import dataclass

import numpy as np

from mctdh_sym.lowrank.doubling import riccati_flow
from mctdh_sym.lowrank.krylov_space import KrylovSpace, principal_columns
from mctdh_sym.lowrank.multilinear import left_singular, norm
from mctdh_sym.lowrank.pencil import POLE_RATIO, Pencil, pole_index
from mctdh_sym.lowrank.symmetry import Symmetry

# The pole for a time t is near this multiple of 1/t.
POLE_TIMES_STEP = 8.0
# The residual is examined at h, h/2 and h/4.
_LATE_TIMES = 3
# Directions are added down to this fraction of the allowed error. What is dropped spoils the Krylov
# structure, and returns enlarged in the later estimates.
_KEPT = 0.03
_NEAR = 1e3
_SMOOTHINGS = 6
_MOST_SWEEPS = 40
_MOST_HALVINGS = 8
_NOTABLE_FLOOR = 1e-4
# A rate of growth times the step.
_NOTABLE_GROWTH = 2.0


@dataclass(frozen=True)
class _Sample:
    """Columns of the small solution, the index of their pole, and the rate at which their errors fade."""

    index: int
    small: np.ndarray
    damping: float


@dataclass(frozen=True)
class Coefficients:
    """A, Q = C S C^T with an orthonormal C, and B, for an X of one symmetry; C and B may have no columns."""

    pencil: Pencil
    source_basis: np.ndarray
    source_core: np.ndarray
    b: np.ndarray
    symmetry: Symmetry

    def side(self, basis: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return Z^H A U, Z^H C and U^T B, for the dual Z of the first mode's basis U."""
        a, c = self.pencil.project(basis, self.source_basis)
        return a, c, basis.T @ self.symmetry.mirror(self.b)

    def core_flow(self, s0: np.ndarray, basis: np.ndarray, h: float) -> np.ndarray:
        """Integrate the Galerkin equation for S, which is a small equation of the same kind."""
        (a, c, b), mirror = self.side(basis), self.symmetry.mirror
        is_real = not any(np.iscomplexobj(array) for array in (a, c, b, s0, self.source_core))
        q, g = c @ self.source_core @ mirror(c).T, mirror(b) @ b.T
        return riccati_flow(a, mirror(a).T, q, g, s0, h, detect_pole=is_real or self.symmetry.hermitian)[0]

    def require_true_growth(self, basis: np.ndarray, x: np.ndarray, h: float, allowed: float) -> None:
        """Refuse a result that holds more than `allowed` of a growing mode of U^H A U that A does not have.

        A stable A whose symmetric part is not negative can have unstable projections. The rows of x are
        coordinates in the basis U.
        """
        small = self.side(basis)[0]
        # The Ritz values of a Hermitian matrix lie within its spectrum.
        if norm(small - small.conj().T) <= 1e-10 * norm(small):
            return
        if h * np.linalg.eigvalsh(small + small.conj().T)[-1] / 2 <= _NOTABLE_GROWTH:
            return
        values, modes = np.linalg.eig(small)
        amplitudes = np.linalg.norm(np.linalg.lstsq(modes, x)[0], axis=1)
        for i in np.flatnonzero((h * values.real > _NOTABLE_GROWTH) & (amplitudes > allowed)):
            # The residual of the mode is taken through a resolvent, which discounts its stiff part.
            value, mode = values[i], basis @ modes[:, [i]]
            index = int(pole_index(POLE_RATIO * abs(value)))
            residual = POLE_RATIO**index * self.pencil.resolve(index, self.pencil.apply(mode) - value * mode)
            if norm(residual) > 0.1 * value.real:
                raise FloatingPointError(
                    f"the projection of A has a mode that grows at the rate {value.real:.3g}, which A itself "
                    f"does not bear out: take steps shorter than {1 / value.real:.1g}, or use coordinates in "
                    "which A + A^T is negative, such as those of the energy norm"
                )

    def coming_directions(self, s0: np.ndarray, basis: np.ndarray, h: float) -> np.ndarray:
        """Return orthonormal directions outside `basis` that X(h) needs, the most important first.

        They come from a coarse solution in a Krylov space with poles on all scales from 1/h to |A|.
        """
        dtype = np.result_type(self.pencil.dtype, s0, basis, self.source_basis, self.b)
        space = KrylovSpace(self.pencil, dtype)
        seeds = np.hstack([basis, self.source_basis])
        if not space.extend(seeds, 1e-12):
            return seeds
        slowest = int(pole_index(POLE_TIMES_STEP / h))
        for index in range(slowest, max(slowest, int(pole_index(self.pencil.norm + 1 / h))) + 1, 2):
            block = seeds
            for _ in range(_SMOOTHINGS if index == slowest else 2):
                block = self.pencil.resolve(index, block)
                block /= np.linalg.norm(block, axis=0)
                space.extend(block, 1e-9)
        inside = space.coordinates(basis)
        s1 = self.core_flow(inside @ s0 @ self.symmetry.mirror(inside).T, space.basis, h)
        outside = np.linalg.qr(inside, mode="complete")[0][:, basis.shape[1] :]
        return space.expand(outside @ left_singular(outside.conj().T @ s1)[0])

    def k_flow(
        self, k0: np.ndarray, v: np.ndarray, h: float, tolerance: float, halvings: int = 0
    ) -> tuple[list[np.ndarray], np.ndarray]:
        """Integrate K' = A K + K D + Q conj(V) - K V^T B B^T K, with D = (V^H A V)^T.

        K is sought in a rational Krylov space of A, where the equation is small. The residual of that
        solution, passed through (s I - A)^-1, estimates its error and gives the next basis vectors. The
        size of the space depends on the tolerance, and hardly on n or on the stiffness.

        Returns the coordinates of K at h, h/2, h/4, ..., and the basis of the space that they refer to.
        """
        mirror = self.symmetry.mirror
        a_v, c_v, b_v = map(mirror, self.side(mirror(v)))
        source = self.source_core @ c_v.T
        space = self._first_space(k0, np.result_type(k0, a_v, source, b_v, self.source_basis), h, tolerance)
        if not space.width:
            return [space.coordinates(k0)], space.basis
        ends = []
        for _ in range(_MOST_SWEEPS):
            q = space.coordinates(self.source_basis) @ source
            g = b_v @ (mirror(self.b).T @ space.basis)
            path = riccati_flow(space.projected, a_v.T, q, g, space.coordinates(k0), h)
            size = max(norm(k0), norm(path[0]))
            samples = _samples(path, a_v.T, g, h)
            allowed = [size * self._allowed_error(sample, tolerance) for sample in samples]
            errors = self._error_estimates(space, samples, allowed)
            pending = [i for i, error in enumerate(errors) if norm(error) > allowed[i]]
            # The estimate ignores that residuals at different times cancel, and can linger above a
            # tolerance that is long met. Once it is near, a solution that has stopped moving is accepted.
            ends.append(path[0])
            settled = _has_settled(ends, tolerance * size) and all(
                norm(errors[i]) < _NEAR * allowed[i] for i in pending
            )
            if settled or not sum(space.extend(errors[i], _KEPT * allowed[i]) for i in pending):
                return path, space.basis
        # Waves that travel far within the step need a space in proportion to the step.
        if halvings == _MOST_HALVINGS:
            raise FloatingPointError(
                f"the K-step does not reach tolerance = {tolerance:g} over a time of {h:g}: "
                "take shorter steps, or raise the tolerance"
            )
        del space, errors
        path, basis = self.k_flow(k0, v, h / 2, tolerance, halvings + 1)
        return self.k_flow(basis @ path[0], v, h / 2, tolerance, halvings + 1)

    def _first_space(self, k0: np.ndarray, dtype: np.dtype, h: float, tolerance: float) -> KrylovSpace:
        space = KrylovSpace(self.pencil, dtype)
        space.extend(self.source_basis, 0.0)
        threshold = 0.1 * tolerance * norm(k0)
        space.extend(k0, 0.01 * threshold)
        # In the span of a rough K_0 alone everything decays at once and leaves no residual. Smoothing
        # brings out the slow components that it hides.
        index = int(pole_index(POLE_TIMES_STEP / h))
        threshold = max(threshold, self.pencil.noise * norm(k0) / POLE_RATIO**index)
        block = k0[:, np.linalg.norm(k0, axis=0) > threshold]
        for _ in range(_SMOOTHINGS if block.size else 0):
            block = POLE_RATIO**index * self.pencil.resolve(index, block)
            if not space.extend(block, threshold):
                break
        return space

    def _allowed_error(self, sample: _Sample, tolerance: float) -> float:
        pole = POLE_RATIO**sample.index
        # No residual can be computed more exactly than eps |A| |K|.
        floor = self.pencil.noise / pole
        if floor > max(_NOTABLE_FLOOR, tolerance):
            warnings.warn(
                "round-off in A limits a step of this length to fewer than 4 digits: "
                "take shorter steps, or remove the largest entries of A",
                RuntimeWarning,
                stacklevel=2,
            )
        return max(tolerance * min(1.0, sample.damping / pole), floor, 1e-14)

    def _error_estimates(
        self, space: KrylovSpace, samples: list[_Sample], allowed: list[float]
    ) -> list[np.ndarray]:
        """Return (s I - A)^-1 times the residual of each sample, outside the space."""
        estimates = []
        for sample, error in zip(samples, allowed, strict=True):
            vectors, values = left_singular(sample.small)
            block = space.residual((vectors * values)[:, values > _KEPT * error])
            # The resolvent shrinks by 1/s at least, so smaller residuals need no solve.
            directions, weights = principal_columns(block, _KEPT * error * POLE_RATIO**sample.index)
            block = directions * weights
            estimates.append(space.outside(self.pencil.resolve(sample.index, block)) if block.size else block)
        return estimates


def _has_settled(ends: list[np.ndarray], allowed: float) -> bool:
    """Tell whether the last two enlargements of the space have left the solution as it was."""
    last = ends[-1]
    return len(ends) > 2 and all(
        norm(last - np.pad(earlier, ((0, len(last) - len(earlier)), (0, 0)))) < allowed / 2
        for earlier in ends[-3:-1]
    )


def _samples(path: list[np.ndarray], d: np.ndarray, g: np.ndarray, h: float) -> list[_Sample]:
    """Choose the parts of the small solution whose residuals decide the error at the end of the step."""
    # A column of K along which D has the eigenvalue -mu responds to a residual as (1/t + mu - A)^-1.
    closed_loop = d - g @ path[0]
    columns, rates = left_singular(POLE_TIMES_STEP / h * np.eye(len(d)) - closed_loop)
    indices = pole_index(np.maximum(rates, 1 / h))
    samples = []
    for index in np.unique(indices):
        group = columns[:, indices == index]
        block = group.conj().T @ closed_loop @ group
        damping = 1 / h + max(0.0, -np.linalg.eigvalsh(block + block.conj().T)[-1] / 2)
        samples.append(_Sample(int(index), np.hstack([k @ group for k in path[:_LATE_TIMES]]), damping))
    # The quadratic term remembers the initial layer, to the extent that it acts during it.
    layer: dict[int, list[np.ndarray]] = {}
    for level, k in enumerate(path[_LATE_TIMES:], _LATE_TIMES):
        t = h / 2**level
        if weight := min(1.0, t * norm(g @ k)):
            layer.setdefault(int(pole_index(POLE_TIMES_STEP / 2 / t)), []).append(weight * k)
    return samples + [_Sample(index, np.hstack(parts), np.inf) for index, parts in layer.items()]
