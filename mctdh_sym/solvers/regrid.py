"""A state on another grid, by Fourier interpolation."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from hamiltonians import Axis, Grid, Hamiltonian
from hamiltonians.errors import InputError
from mctdh_sym.lowrank.qr import thin_qr
from mctdh_sym.solvers.system import System, Wave
from mctdh_sym.state import State, outer_columns, outer_gram

# The probability, for one particle, that does not survive the way to the new grid and back:
_WORTH_SAYING = 1e-10
_TOO_MUCH = 1e-4
_AT_THE_EDGE = 1e-8  # the probability on the last point of a box that is about to be opened


def _resampled(values: np.ndarray, old: Axis, new: Axis) -> np.ndarray:
    """The Fourier series along the last axis, at the new points; zero outside an open box."""
    from scipy.signal import zoom_fft  # slow to import, and rarely needed

    top = old.points // 2
    coefficients = np.fft.fft(values)[..., np.arange(top, -top - 1, -1)] / old.points
    if old.points % 2 == 0:
        coefficients[..., [0, -1]] /= 2  # the Nyquist mode is a cosine, so that real stays real
    where = (new.coordinates - old.min) / old.length
    span = [where[0], where[0] + new.length / old.length]
    result = zoom_fft(coefficients, span, new.points, fs=1) * np.exp(2j * np.pi * top * where)
    if not old.periodic:
        result *= (where > -1e-12) & (where < 1 - 1e-12)
    return result * math.sqrt(new.spacing / old.spacing)


def _moved(rows: np.ndarray, old: Grid, new: Grid) -> np.ndarray:
    values = rows.reshape(-1, *old.shape)
    for d, (before, after) in enumerate(zip(old.axes, new.axes, strict=True), 1):
        if before != after:
            values = _resampled(values.swapaxes(d, -1), before, after).swapaxes(d, -1)
    return (values.real if rows.dtype.kind == "f" else values).reshape(len(rows), -1)


def require_same_particles(state: State, system: System) -> None:
    held, needed = (" and ".join(kind.describe() for kind in side.species) for side in (state, system))
    if held != needed:
        raise InputError(f"holds {held}, but the Hamiltonian has {needed}", "state")


def _require_compatible(state: State, system: System) -> None:
    old, new = state.grid, system.grid
    require_same_particles(state, system)
    if old.ndim != new.ndim:
        raise InputError(f"has {old.ndim} dimension(s), the new grid {new.ndim}", "state")
    for name, before, after in zip(old.names, old.axes, new.axes, strict=True):
        if before.periodic != after.periodic:
            raise InputError(f"{name} is periodic on only one of the two grids", "state")
        if before.periodic and not math.isclose(before.length, after.length, rel_tol=1e-12):
            raise InputError(
                f"the period of {name} is {before.length:g}, and {after.length:g} on the new grid", "state"
            )
    if max(map(len, state.orbitals)) > new.size:
        raise InputError(f"has more orbitals than the new grid's {new.size} points", "state")


def _edge_warnings(state: State, name: str, new: Grid) -> list[str]:
    density, found = state.density(name), []
    for d, (before, after) in enumerate(zip(state.grid.axes, new.axes, strict=True)):
        opened = [0] * (after.min < before.min) + [-1] * (after.max > before.max)
        edge = 0.0 if before.periodic else density.take(opened, d).sum() / density.sum() if opened else 0.0
        if edge > _AT_THE_EDGE:
            found.append(
                f"the density of {name!r} reaches the edge of its old box along {new.names[d]} (probability"
                f" {edge:.1e}), so it has a jump in the larger one"
            )
    return found


def transfer(state: State, hamiltonian: Hamiltonian) -> tuple[State, list[str]]:
    """The state, with its norm, on the Hamiltonian's grid and with its names; and warnings.

    A smaller or coarser grid is accepted where it holds the state.
    """
    system = System(hamiltonian, state.counted)
    _require_compatible(state, system)
    wave, warnings = Wave.of(state), list[str]()
    if state.grid == system.grid:
        return replace(state, species=system.species), warnings
    orbitals, core = [], wave.core
    for s, (kind, rho) in enumerate(zip(state.species, wave.space.one_body_densities(core), strict=True)):
        moved = _moved(wave.orbitals[s], state.grid, system.grid)
        missed = wave.orbitals[s] - _moved(moved, system.grid, state.grid)
        lost = np.vdot(missed, rho @ missed).real / (kind.particles * wave.norm)
        cause = f"the new grid misses {lost:.1e} of the probability of {kind.name!r}"
        if lost > _TOO_MUCH:
            raise InputError(f"{cause}: its box is too small or its points are too few", "state")
        warnings += [cause] * bool(lost > _WORTH_SAYING) + _edge_warnings(state, kind.name, system.grid)
        if state.counted:
            moved = np.hstack([moved, outer_columns(outer_gram(wave.orbitals[s]))])
        q, r = thin_qr(moved.T)
        core = wave.space.transform(core, s, r)
        orbitals.append(q.T[:, : system.grid.size])
    core = core * math.sqrt(wave.norm) / np.linalg.norm(core)
    result = system.state(Wave(wave.space, orbitals, core).cast(core.dtype))
    return replace(result, gauge=state.gauge), warnings
