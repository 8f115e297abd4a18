"""Changes of the span of the orbitals: rotating within it, growing it, cutting it."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from hamiltonians.errors import InputError
from hamiltonians.interfaces import sharing
from hamiltonians.interfaces.basis import Basis
from mctdh_sym.fock import cuts
from mctdh_sym.lowrank.qr import thin_qr
from mctdh_sym.solvers import depletion, outside
from mctdh_sym.solvers.settings import AutoOrbitals, OrbitalCount
from mctdh_sym.solvers.system import System, combined, matrix_elements
from mctdh_sym.solvers.tangent import density_root
from mctdh_sym.solvers.truncation.placement import missing_orbitals
from mctdh_sym.state import Particles, State, by_blocks, diagonalize_density

_RESOLVED = 1e-13  # the smallest occupation that an eigensolver resolves, relative to the largest
MOST_TURNS = 3  # towards natural orbitals; each resolves smaller occupations
NATURAL = 1e-3  # the `coherence` below which a density matrix is well conditioned, once it is scaled
_MOVED_BOSONS = 1.0  # the most that a rotation may take out of fragments, without spreading their core
_WELL_APART = 0.1  # 1/condition of a Gram matrix whose Cholesky factor loses at most one digit
_NO_OCCUPATION = 1e-40  # far below the square of any rounding error


def with_orbitals(state: State, s: int, rows: np.ndarray) -> list[np.ndarray]:
    """The state's orbitals with those of species s replaced."""
    return [np.ascontiguousarray(rows) if u == s else old for u, old in enumerate(state.orbitals)]


def orthonormal_rows(rows: np.ndarray) -> np.ndarray:
    """Gram-Schmidt in the order given, so that an early row owes nothing to a later one."""
    if rows.shape[1] >= sharing.LARGE:  # two products, which are quicker than reflections and can be shared
        gram = matrix_elements(rows, rows).T
        if np.isfinite(gram).all() and (sizes := np.linalg.eigvalsh(gram))[0] > _WELL_APART * sizes[-1]:
            return combined(np.tril(np.linalg.inv(np.linalg.cholesky(gram))), rows)
    q, r = thin_qr(rows.T)
    return np.ascontiguousarray((q * np.where(r.diagonal().real < 0, -1.0, 1.0)).T)


def rotated(state: State, s: int, rotation: np.ndarray) -> State:
    """The same state in the orbitals `rotation @ orbitals`, with limits that hold the core."""
    space = target = state.space
    orbitals, size = with_orbitals(state, s, rotation @ state.orbitals[s]), np.sqrt(state.weight)
    allowed = 2 * cuts.edge_amplitude(space, state.amplitudes) + 1e-14 * size
    if space.sectors[s].window and not space.sectors[s].costs:
        target, core = space.turned(state.amplitudes, s, rotation.conj())
        turned = state.changed(space=target, orbitals=orbitals, amplitudes=core)
        return turned.moved(cuts.tight_space(target, s, core, allowed))
    while True:
        core = space.transform(state.amplitudes, s, rotation.conj(), target)
        shells = target.sectors[s].depletion
        if shells is None or (
            cuts.edge_amplitude(target, core) <= allowed and target.norm(core) > 0.9 * size
        ):
            return state.changed(space=target, orbitals=orbitals, amplitudes=core)
        target = cuts.raised(target, 1 if target.sectors[s].costs else max(2, shells // 4))
        depletion.require_room(target)


def _resolved(rho: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    left, amplitudes, _ = np.linalg.svd(density_root(np.ascontiguousarray(rho), _NO_OCCUPATION))
    return amplitudes**2, left.conj().T


def in_basis(state: State) -> State:
    """The same state with all the basis functions for orbitals, in the space of all configurations."""
    state = state.moved(state.space.complete())
    space, core = state.space, state.amplitudes
    units = [np.eye(rows.shape[1], dtype=core.dtype) for rows in state.orbitals]
    for s, rows in enumerate(state.orbitals):
        target = space.replace(s, orbitals=len(units[s]))
        if space != target or not np.array_equal(rows, units[s]):
            space, core = target, space.transform(core, s, rows.T, target)
    return state.changed(space=space, orbitals=units, amplitudes=core)


def natural_rotation(rho: np.ndarray, closed: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """As `diagonalize_density`, with the phases that keep the rotation closest to the identity.

    In nearly natural orbitals rho knows occupations far below the rounding of the largest one. The
    singular vectors of its Cholesky factor resolve them, where its eigenvectors do not.
    """
    values, rotation = diagonalize_density(rho, closed)
    if values[-1] < _RESOLVED * values[0]:
        values, rotation = by_blocks(_resolved, rho, closed)
    diagonal = rotation.diagonal()
    phases = np.where(np.abs(diagonal) < 1e-100, 1, diagonal)
    return values, rotation * (np.abs(phases) / phases)[:, None]


def resolving_rotation(
    rho: np.ndarray, fragments: Sequence[int], closed: int = 0
) -> tuple[np.ndarray, np.ndarray]:
    """As `natural_rotation`, but what would mix the orbitals of fragments is left undone.

    That would spread the core over all configurations, and small occupations are resolved without it.
    """
    values, rotation = natural_rotation(rho, closed)
    if not fragments:
        return values, rotation
    mixing = (abs(rotation[:, fragments]) ** 2).sum(axis=1) * rho.trace().real > _MOVED_BOSONS
    rows = rotation[mixing]
    kept = np.sort(np.argsort(-np.linalg.norm(rows, axis=0))[: len(rows)])
    left, _, right = np.linalg.svd(rows[:, kept].conj().T)
    rows = left @ right @ rows
    held = (rows @ rho @ rows.conj().T).diagonal().real
    return np.concatenate([held, values[~mixing]]), np.vstack([rows, rotation[~mixing]])


def is_resolved(rho: np.ndarray, fragments: Sequence[int], limit: float, floor: float = 1e-26) -> bool:
    """Whether the `coherence` that a `resolving_rotation` removes is below a limit."""
    if not fragments:
        return coherence(rho, floor) < limit
    values, lowest = resolving_rotation(rho, fragments)[0], floor * rho.trace().real
    return bool(np.allclose(values, rho.diagonal().real, rtol=limit**2, atol=lowest))


def to_natural(state: State, unmixed: bool = True) -> tuple[State, list[np.ndarray]]:
    """The same state in natural orbitals, and their descending occupations; fragments may stay `unmixed`.

    Occupations are read from the rotated core, where small ones keep their relative accuracy.
    """
    for s in (s for s, rows in enumerate(state.orbitals) if len(rows) > 1):
        fragments = cuts.fragments(state.space.sectors[s]) if unmixed else ()
        for turns in range(MOST_TURNS):
            if (turns or fragments) and is_resolved(state.rho1[s], fragments, NATURAL):
                break
            state = rotated(
                state, s, resolving_rotation(state.rho1[s], fragments, state.space.sectors[s].closed)[1]
            )
            fragments = fragments and cuts.fragments(state.space.sectors[s])
    return state, [rho.diagonal().real / state.weight for rho in state.rho1]


def reduced(state: State, s: int, count: int) -> tuple[State, float]:
    """`cut`, in natural orbitals."""
    return cut(to_natural(state, count >= len(cuts.fragments(state.space.sectors[s])))[0], s, count)


def coherence(rho: np.ndarray, floor: float = 1e-26) -> float:
    """The largest |rho_ij| / sqrt(rho_ii rho_jj) for i != j, with a relative floor on the occupations."""
    amplitudes = np.sqrt(rho.diagonal().real + floor * rho.trace().real)
    ratios = np.abs(rho) / (amplitudes[:, None] * amplitudes)
    ratios.flat[:: len(rho) + 1] = 0
    return float(ratios.max())


def append_orbitals(state: State, s: int, rows: np.ndarray) -> State:
    """The same state with further, empty orbitals."""
    state = state.cast(np.result_type(state.amplitudes, rows))
    old = state.orbitals[s]
    space = cuts.extended(state.space, state.amplitudes, s, len(old) + len(rows))
    if cuts.is_cut(space):
        depletion.require_room(space)
    added = orthonormal_rows(np.vstack([old, rows]))[len(old) :]
    return state.moved(space).changed(orbitals=with_orbitals(state, s, np.vstack([old, added])))


def grow(system: System, state: State, t: float, s: int, count: int) -> State:
    """Add empty orbitals, up to `count` in all, where the residual will need them."""
    extra = count - len(state.orbitals[s])
    system, state = outside.whole(system, state)
    return outside.inner(system, append_orbitals(state, s, missing_orbitals(system, state, t, s, extra)[0]))


def cut(state: State, s: int, count: int) -> tuple[State, float]:
    """Keep the first `count` orbitals and the norm; also return the relative amplitude that is lost."""
    space = state.space.replace(s, orbitals=count)
    core = state.space.embed(state.amplitudes, space)
    lost = state.space.norm(state.amplitudes - space.embed(core, state.space)) / state.weight**0.5
    if lost > 1 - 1e-12:
        raise InputError(f"nothing of the state is left in its {count} leading orbitals", "orbitals")
    orbitals = with_orbitals(state, s, state.orbitals[s][:count])
    return state.changed(space=space, orbitals=orbitals, amplitudes=core / np.sqrt(1 - lost**2)), lost


def fewest_orbitals(kind: Particles) -> int:
    """The size of the mean-field basis."""
    return 1 if kind.sign > 0 else max(kind.counts)


def spare_orbitals(kind: Particles, basis: Basis | None = None) -> int:
    """How many orbitals it takes to lift a pair: two for fermions of one spin, or with opposite labels."""
    labelled = basis is not None and basis.labels is not None
    return 2 if labelled or (kind.sign < 0 and max(kind.counts) > 1) else 1


def always_empty(system: System, counts: Sequence[int], s: int) -> int:
    """How many orbitals of species s no ground state or product start can fill, given all their counts."""
    kind = system.species[s]
    if any(a != b and s in (a, b) and counts[a + b - s] > 1 for a, b in system.pairs):
        return 0
    if (s, s) not in system.pairs:  # it feels only mean fields
        return counts[s] - fewest_orbitals(kind)
    active = kind.sector(counts[s]).active
    if active.particles == 1:
        return active.orbitals - 1
    if kind.sign > 0 or max(active.counts) < active.particles:
        return 0
    return int(
        active.orbitals == active.particles + 1 or (active.particles == 2 and active.orbitals % 2 == 1)
    )


def wanted_orbitals(kind: Particles, basis: Basis, occupations: np.ndarray, threshold: float) -> int:
    """The orbitals at or above the threshold, and spare ones to show when more are needed."""
    return max(int(np.count_nonzero(occupations >= threshold)), fewest_orbitals(kind)) + spare_orbitals(
        kind, basis
    )


def limit_warning(system: System, s: int, setting: AutoOrbitals) -> list[str]:
    """What to say when an automatic basis would grow past its maximum."""
    if setting.max == system.bases[s].size:
        return []
    return [
        f"species {system.species[s].name!r} reached max = {setting.max} orbitals before the occupations fell"
        f" below threshold = {setting.threshold:g}; raise max"
    ]


def adapt(
    system: System, state: State, t: float, orbitals: Sequence[OrbitalCount]
) -> tuple[State, float, list[str]]:
    """Grow or cut automatic bases during a time evolution.

    Returns the state (the same object if nothing changes), the relative amplitude cut away, and warnings.
    """
    lost, warnings = 0.0, list[str]()
    if not any(isinstance(setting, AutoOrbitals) for setting in orbitals):
        return state, lost, warnings
    densities = state.rho1
    for s, (kind, setting) in enumerate(zip(system.species, orbitals, strict=True)):
        if not isinstance(setting, AutoOrbitals):
            continue
        occupations = np.linalg.eigvalsh(densities[s]) / state.weight
        wanted = wanted_orbitals(kind, system.basis, occupations, setting.threshold)
        # A gap keeps M from flickering.
        ample = wanted_orbitals(kind, system.basis, occupations, setting.threshold / 100)
        if wanted > setting.max:
            warnings += limit_warning(system, s, setting)
        if len(occupations) < min(wanted, setting.max):
            state = grow(system, state, t, s, min(wanted, setting.max))
        elif len(occupations) > ample:
            state, part = reduced(state, s, ample)
            lost += part
    return state, lost, warnings


def overgrown(system: System, state: State, orbitals: Sequence[OrbitalCount]) -> bool:
    """Whether an automatic basis is so full, down to its last orbital, that growth would come too late."""
    growing = [
        (s, setting.threshold)
        for s, setting in enumerate(orbitals)
        if isinstance(setting, AutoOrbitals) and len(state.orbitals[s]) < setting.max
    ]
    densities = state.rho1 if growing else []
    return any(
        np.linalg.eigvalsh(densities[s])[0] > 10 * threshold * state.weight for s, threshold in growing
    )
