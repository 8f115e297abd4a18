"""Davidson's method for the lowest roots, and for the response to a drive."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mctdh_sym.solvers.response.hessian import Hessian
from mctdh_sym.solvers.response.subspace import Roots, Subspace

# Roots above those asked for are followed too, roughly: one that belongs lower falls through them.
_SPARE, _SPARE_TOLERANCE = 2, 1e-2
_ROOM = 7  # vectors for each root that is followed, before the subspace is cut back to about 4
_FLAT = 1e-8  # of the highest frequency: a curvature that counts as none, well above the next squared
_SLOWEST = 1e-6  # of the highest frequency: the residual that is enough for a root however slow
_SMOOTHINGS = 3
# Where the driven equations are solved, in units of the highest root. The response is analytic in between
# once the roots are taken out, and its error is of second order in the residual.
_PROBES, _PROBE_TOLERANCE = np.array([0.01j, 0.6 + 0.01j, 0.95 + 0.05j]), 1e-3


@dataclass(frozen=True, eq=False)
class Found:
    """The roots asked for, after all zero modes and unstable ones.

    Attributes:
        residuals: of each, relative to its frequency.
        flat: the curvature up to which a mode is a zero mode.
    """

    roots: Roots
    residuals: np.ndarray
    converged: bool
    flat: float


def random_directions(hessian: Hessian, count: int, rng: np.random.Generator) -> np.ndarray:
    """Soft directions of no symmetry, so that none of the modes is orthogonal to them: half in the core."""
    found = []
    for _ in range(count):
        x = rng.standard_normal(hessian.size)
        x = hessian.projected(x if hessian.is_real else x + 1j * rng.standard_normal(hessian.size))
        for _ in range(_SMOOTHINGS):
            x = hessian.precondition(x, 0.0)
        orbitals = x.copy()
        hessian.split(orbitals)[2][...] = 0
        found += [orbitals, x - orbitals]
    return np.array(found)


def lowest_roots(
    space: Subspace,
    count: int,
    tolerance: float,
    iterations: int,
    rng: np.random.Generator,
    report: Callable[[float], None],
) -> Found:
    """Follow every root that is zero, complex or of negative energy, and the lowest `count` others."""
    hessian, seeds, highest, stalled = space.hessian, 0, 0.0, False
    uncertain = 100 * float(np.linalg.norm(hessian.gradient))  # a curvature, as the state is not exact
    followed = count + _SPARE
    for iteration in range(1, iterations + 1):
        if seeds < followed:  # a level is found as many times as there are independent starts
            space.reserve(min(_ROOM * followed, hessian.size), space.count)
            space.extend(random_directions(hessian, followed - seeds, rng))
            seeds, stalled = followed, False
        flat = max(_FLAT * highest, uncertain)
        every = space.roots(flat)
        wanted = min(count + int(np.sum(~every.regular | (every.frequencies.real < 0))), len(every))
        roots = every[: (followed := wanted + _SPARE)]
        sizes = np.abs(roots.frequencies)
        highest = float(sizes.max())
        residuals = space.residuals(roots.columns, roots.frequencies)
        scales = np.maximum(sizes, min(_SLOWEST / tolerance, 1) * highest)
        errors = np.linalg.norm(residuals, axis=(0, 2)) / scales
        open_ = errors > np.where(np.arange(len(roots)) < wanted, tolerance, max(tolerance, _SPARE_TOLERANCE))
        done = iteration > 1 and seeds >= followed and not open_.any()
        if done or stalled or iteration == iterations:
            break
        report(float(np.log(np.clip(errors[:wanted], tolerance, 1)).mean() / np.log(tolerance)))
        if open_.any():
            corrections = _corrections(hessian, residuals[:, open_], roots.frequencies[open_])
            if space.count + len(corrections) > _ROOM * followed:
                space.shrink(every[: 2 * followed].columns)
            stalled = not space.extend(corrections)  # rounding is all that is left
    roots = roots[:wanted]
    order = np.lexsort((sizes[:wanted], roots.regular, ~roots.zero))[: count + int(np.sum(~roots.regular))]
    return Found(roots[order], errors[order], done, flat)


def _corrections(hessian: Hessian, residuals: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
    """New directions from the residuals of u and conj(v), but for one far smaller than its partner."""
    lengths = np.linalg.norm(residuals, axis=2)
    return np.array(
        [
            hessian.precondition(row if row.imag.any() else row.real, sign * w.real)
            for sign, rows, sizes in zip((1, -1), residuals, lengths, strict=True)
            for row, w, size, larger in zip(rows, frequencies, sizes, lengths.max(axis=0), strict=True)
            if size > 0.05 * larger
        ]
    )


def driven_poles(
    space: Subspace, drive: np.ndarray, highest: float, flat: float, iterations: int
) -> tuple[np.ndarray, np.ndarray, bool]:
    """Poles p and residues R with the polarisability sum R / (p - w) for |w| up to `highest`.

    The subspace has to hold all roots up to there, and is left as it was. Also returns whether it converged.
    """
    before, probes, size = space.count, highest * _PROBES, float(np.linalg.norm(drive))
    space.extend(drive[None])  # which makes the f-sum rule hold
    for _ in range(iterations):
        matrix, right = space.matrix, space.coefficients(drive)
        columns = np.array([np.linalg.solve(matrix - np.diag(w * space.signs), right) for w in probes]).T
        residuals = space.residuals(columns, probes) - drive
        open_ = np.linalg.norm(residuals, axis=(0, 2)) > _PROBE_TOLERANCE * size
        if not open_.any():
            break
        corrections = _corrections(space.hessian, residuals[:, open_], probes[open_])
        if space.count > before + 40 * len(probes):
            space.shrink(columns, right[:, None], keep=before)
        if not space.extend(corrections):
            break
    poles, columns, _ = space.poles(flat)
    right = space.coefficients(drive)
    residues = (right.conj() @ columns) * np.linalg.solve(columns, space.signs * right)
    space.shrink(keep=before)
    return poles, residues, not open_.any()
