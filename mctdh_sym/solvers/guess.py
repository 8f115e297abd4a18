"""Where a search for the ground state starts when the user gives no state."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from hamiltonians.interfaces.shells import Shells
from mctdh_sym.fock import FockSpace
from mctdh_sym.fock.cuts import first_cut
from mctdh_sym.solvers.levels import Levels
from mctdh_sym.solvers.span import fewest_orbitals, orthonormal_rows
from mctdh_sym.solvers.system import System
from mctdh_sym.state import State

_SHAKEN_BOSONS = 100  # a fuller orbital gets less noise, which would otherwise widen the core with N
_NOISY_CONFIGURATIONS = 300  # on each axis of the core


def bare_levels(system: System) -> list[Levels]:
    return list(map(Levels, system.bases, system.one_body))


def lowest_configuration(system: System, orbitals: Sequence[np.ndarray]) -> State:
    """A condensate in the first orbital, or a determinant of the first ones."""
    space = first_cut(system.space(map(len, orbitals)))
    core = space.storage.with_block(np.ones((1,) * len(space.hull.storage.sizes)))
    return system.state(space, orbitals, core).cast(np.result_type(*orbitals))


def named_orbitals(system: System, s: int, shells: Shells, correlating: bool) -> np.ndarray:
    """Orthonormal rows. With `correlating`, those that no particle starts in lie where the others are."""
    kind = system.species[s]
    filled = fewest_orbitals(kind) if correlating and (s, s) in system.pairs else len(shells.labels)
    rows = orthonormal_rows(system.one_body[s].shells(shells, filled))
    return rows if system.is_real(0.0) else rows.astype(complex)


def core_noise(space: FockSpace, rng: np.random.Generator, dtype: np.dtype) -> np.ndarray:
    """A random core of norm 1 on the low configurations: it has a part in every symmetry class."""
    lengths = [min(size, _NOISY_CONFIGURATIONS) for size in space.hull.storage.sizes]
    corner = rng.standard_normal(lengths).astype(dtype)
    if dtype.kind == "c":
        corner += 1j * rng.standard_normal(corner.shape)
    for axis, length in enumerate(corner.shape):
        np.moveaxis(corner, axis, -1)[...] /= 1 + np.arange(length) / 4
    noise = space.storage.with_block(corner)
    return noise / space.norm(noise)


def shaken(system: System, state: State, rng: np.random.Generator, size: float) -> State:
    """The state with noise of a relative size on orbitals and core, to take it off any symmetry."""
    orbitals = []
    for basis, rows, rho in zip(system.bases, state.orbitals, state.rho1, strict=True):
        noise = size * basis.noise(rows, rng, state.is_real)
        if len(rows) > 1:
            noise *= np.sqrt(_SHAKEN_BOSONS / (rho.diagonal().real / state.weight).clip(_SHAKEN_BOSONS))[
                :, None
            ]
        orbitals.append(orthonormal_rows(rows + noise))
    core = state.normalized().amplitudes + size * core_noise(state.space, rng, state.amplitudes.dtype)
    return state.changed(orbitals=orbitals, amplitudes=core).normalized()


def imaginary_time_start(system: System, counts: Sequence[int], seed: int) -> State:
    """The lowest one-body levels, shaken so that the core has full rank and no symmetry is imposed."""
    orbitals = [
        named_orbitals(system, s, count, True) if isinstance(count, Shells) else levels.lowest(count)
        for s, (levels, count) in enumerate(zip(bare_levels(system), counts, strict=True))
    ]
    return shaken(system, lowest_configuration(system, orbitals), np.random.default_rng(seed), 0.1)
