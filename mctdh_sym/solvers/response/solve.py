"""A stage of linear response, from the state that it is given to what it stores."""

from __future__ import annotations

from dataclasses import replace
from itertools import count
from typing import Any

import numpy as np

from hamiltonians.errors import InputError
from hamiltonians.gauge import at_rest, gauge_at
from mctdh_sym.fock import cuts
from mctdh_sym.solvers import depletion, stage
from mctdh_sym.solvers.protocol import Outcome, Snapshot
from mctdh_sym.solvers.response.hessian import Hessian
from mctdh_sym.solvers.response.search import Found, driven_poles, lowest_roots
from mctdh_sym.solvers.response.stationary import polished, stationary
from mctdh_sym.solvers.response.subspace import Roots, Subspace
from mctdh_sym.solvers.system import System
from mctdh_sym.solvers.task import Work
from mctdh_sym.state import State, in_gauge

_MORE_SHELLS = 4  # of a condensate's core: a mode has more bosons outside than the state
# A frequency needs fewer digits than the energy of a state, so a mode counts with this weight at the edges.
_MODE_WEIGHT = 1e-2
_DEGENERATE = 1e-2  # of the tolerance: mixing roots that are closer adds nothing to their residuals


def solve(work: Work, roots: int, tolerance: float, max_iterations: int, seed: int) -> Outcome:
    """Find the modes. The state is handed on as it came."""
    if (given := work.initial) is None:
        raise InputError(
            "there is no state to linearise about; relax first, or give an initial state", "task"
        )
    if given.has_left:
        raise InputError("is not stationary: particles have been absorbed from it; relax it first", "state")
    system = System(at_rest(work.hamiltonian))
    state = in_gauge(given, gauge_at(system.hamiltonian, 0.0)).changed(counted=False).working()
    state, warnings = stationary(system, state if system.is_real(0.0) else state.cast(complex))
    state = state.moved(cuts.raised(depletion.fitted(state, tolerance).space, _MORE_SHELLS))
    rng, steps, earlier = np.random.default_rng(seed), count(1), None

    def report(fraction: float) -> None:
        next(steps)
        work.monitor.step(fraction, lambda: Snapshot(given, {"directions": space.rows.copy()}))

    while True:
        space = Subspace(hessian := polished(system, state))
        if not hessian.dimension:
            raise InputError("has no modes: its particles fill the whole basis", "state")
        if earlier is not None:
            space.extend(earlier)
        elif work.resume is not None and np.shape(work.resume.memory["directions"])[1] == hessian.size:
            space.extend(np.asarray(work.resume.memory["directions"]))
        found = lowest_roots(space, roots, tolerance, max_iterations, rng, report)
        u, v = space.vectors(found.roots.columns)
        cores = [hessian.split(row)[2] for row in u]
        wider = depletion.fitting_space(hessian.state.space, cores, tolerance, shrink=False)
        if wider is hessian.state.space:
            break
        state = state.moved(wider)
        earlier = np.array([_widened(hessian, row, state) for row in (*u, *v)])

    drives = {
        name: hessian.drive(
            [
                basis.observable(function, f"observables.{name}", part)
                for basis, part in zip(system.bases, system.one_body, strict=True)
            ]
        )
        for name, function in work.observables.items()
    }
    _normalize(found.roots, u, v)
    _align(found.roots, u, v, list(drives.values()), _DEGENERATE * tolerance)
    arrays = _transitions(hessian, found, u, v)
    frequencies, regular = found.roots.frequencies, found.roots.regular
    highest = float(np.abs(frequencies).max())
    space.shrink(found.roots.columns)
    converged = found.converged
    for name, drive in drives.items():
        arrays[f"amplitudes.{name}"] = u @ drive.conj() + v.conj() @ drive
        poles, residues, solved = driven_poles(space, drive, highest, found.flat, max_iterations)
        arrays[f"poles.{name}"], arrays[f"residues.{name}"] = poles, residues
        if found.converged and not solved:
            converged = False
            warnings.append(f"not converged: the polarisability of {name!r}; raise max_iterations")
    details: dict[str, Any] = {
        "frequencies": np.abs(frequencies[regular]),
        "strengths": {name: np.abs(arrays[f"amplitudes.{name}"][regular]) ** 2 for name in work.observables},
        "zero_modes": int(found.roots.zero.sum()),
        "growth_rates": np.sort(frequencies[~regular & ~found.roots.zero].imag)[::-1],
        "applications": space.applications,
    }
    warnings += _warnings(found, roots, tolerance) + _resolution_warnings(hessian, u[regular])
    outcome = stage.at_once(given, work, [*work.hamiltonian.warnings, *warnings])
    return replace(outcome, converged=converged, steps=next(steps), details=details, arrays=arrays)


def _widened(hessian: Hessian, x: np.ndarray, state: State) -> np.ndarray:
    """A tangent vector in the larger core space of `state`."""
    core = hessian.split(x)[2]
    return np.concatenate([x[: -core.size], hessian.state.space.embed(core, state.space).ravel()])


def _normalize(roots: Roots, u: np.ndarray, v: np.ndarray) -> None:
    """To |u|^2 - |v|^2 = 1, in place. A mode of negative energy becomes its partner of positive frequency."""
    for k in np.flatnonzero(roots.regular):
        pair = np.array([u[k], v[k]]) / np.sqrt(np.vdot(u[k], u[k]).real - np.vdot(v[k], v[k]).real)
        u[k], v[k] = pair if roots.frequencies[k].real > 0 else pair[::-1]


def _align(roots: Roots, u: np.ndarray, v: np.ndarray, drives: list[np.ndarray], closeness: float) -> None:
    """Turn each degenerate level in place, so that its first mode has all the strength of the first drive."""
    left, w = roots.regular, roots.frequencies.real
    for k in np.flatnonzero(left) if drives else ():
        level = left & (np.abs(w - w[k]) <= closeness * abs(w[k]))
        left &= ~level
        if level.sum() > 1:
            amplitudes = np.array([u[level] @ d.conj() + v[level].conj() @ d for d in drives]).T
            if u.dtype.kind == "f":
                amplitudes = np.where(
                    abs(amplitudes.real).sum(0) > abs(amplitudes.imag).sum(0),
                    amplitudes.real,
                    amplitudes.imag,
                )
            turn = np.linalg.qr(amplitudes, "complete")[0].conj().T
            u[level], v[level] = turn @ u[level], turn.conj() @ v[level]


def _transitions(hessian: Hessian, found: Found, u: np.ndarray, v: np.ndarray) -> dict[str, np.ndarray]:
    """For each mode <0|sum_i O(i)|n> = sum_j <phi_j|O|kets_j> + <bras_j|O|phi_j>; `v` is conjugated."""
    state, roots = hessian.state, found.roots
    lowering = roots.regular & (roots.frequencies.real < 0)
    cores = [sum(np.linalg.norm(hessian.split(x)[2]) ** 2 for x in pair) for pair in zip(u, v, strict=True)]
    arrays = {
        "frequencies": np.where(lowering, -roots.frequencies, np.where(roots.zero, 0, roots.frequencies)),
        "negative_energy": lowering.astype(np.int8),
        "core_shares": np.array(cores) / (np.linalg.norm(u, axis=1) ** 2 + np.linalg.norm(v, axis=1) ** 2),
        "residuals": found.residuals,
    }
    rows: list[list[np.ndarray]] = [[] for _ in state.species]
    for x in (*u, *v):
        moves, core = hessian.changes(x)
        both = [hessian.density_changes(phase * core, [])[0] for phase in (1, 1j)]
        for s, orbitals in enumerate(state.orbitals):
            moved = state.rho1[s] @ moves[s] if s in moves else 0
            rows[s].append(moved + (both[0][s] - 1j * both[1][s]) / 2 @ orbitals)
    for s, kind in enumerate(state.species):
        parts = dict(
            zip(("kets", "bras"), np.split(np.array(rows[s]), 2), strict=True), orbitals=state.orbitals[s]
        )
        real = hessian.is_real and not u.imag.any()
        arrays |= {f"{key}.{kind.name}": part.real.copy() if real else part for key, part in parts.items()}
    return arrays


def _warnings(found: Found, count: int, tolerance: float) -> list[str]:
    roots, warnings = found.roots, []
    if not found.converged:
        warnings.append(
            f"not converged: the largest residual of a root is {found.residuals.max():.1e}, for a tolerance"
            f" of {tolerance:g}, and roots may be missing; raise max_iterations or the tolerance"
        )
    elif roots.regular.sum() < count:
        warnings.append(f"the state has only {roots.regular.sum()} real frequencies; {count} were asked for")
    if len(rates := roots.frequencies[~roots.regular & ~roots.zero].imag):
        warnings.append(
            f"the state is unstable: {len(rates)} mode(s) have a complex frequency, and the fastest grows as"
            f" exp({rates.max():.6g} t); they are in `growth_rates`, and not in `frequencies`"
        )
    return warnings


def _resolution_warnings(hessian: Hessian, u: np.ndarray) -> list[str]:
    """The basis's report on where the modes take the particle that they move."""
    system, state = hessian.system, hessian.state
    watch = system.basis.watch(system.one_body, [], None)
    for x in u:
        rows, occupied = hessian.split(x)[0], list(state.occupied)
        for s, part in rows.items():
            orbitals, rho = occupied[s]
            weights = np.pad(rho, (0, len(rho))) + np.diag(np.repeat([0, _MODE_WEIGHT], len(rho)))
            occupied[s] = np.vstack([orbitals, part]), weights
        watch.look(occupied, 0.0)
    return [f"when the modes are excited: {text}" for text in watch.warnings()]
