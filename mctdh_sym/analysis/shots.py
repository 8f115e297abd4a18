"""Single shots: all positions at once, drawn from |psi|^2."""

from __future__ import annotations

import numpy as np

from hamiltonians.errors import InputError, whole_number
from mctdh_sym.analysis.amplitudes import amplitudes, grid_of
from mctdh_sym.analysis.components import Components
from mctdh_sym.fock.indexing import hole_table
from mctdh_sym.fock.sector import Strings
from mctdh_sym.state import State, outer_columns, outer_gram

_MOST_POSITIONS = 10**8
_BATCH_ENTRIES = 2**18  # of the hole vectors of the shots that are drawn together


def single_shots(
    state: State, count: int = 1, *, seed: int = 0, space: str = "position"
) -> dict[str, np.ndarray]:
    """Draw the positions of all particles from the normalised |psi|^2, as an ideal camera would see them.

    Args:
        state: such as `result[name].state`.
        count: the number of shots.
        seed: the same seed and count give the same shots.
        space: "position", or "momentum" for an image after a long free flight.

    Returns:
        For each species an array (count, N, d) of grid points; particles with spin up come first.
        Spinors have one more column, with their m. A particle that was absorbed and counted is at NaN.
    """
    parts = Components.of(state).along_axes()
    count, rng = whole_number(count, "count", 1), np.random.default_rng(whole_number(seed, "seed", 0))
    particles = parts.count(*parts.some(None))
    if count * particles > _MOST_POSITIONS:
        raise InputError(
            f"{count} shots of {particles} particles are over {_MOST_POSITIONS:.0e} positions", "count"
        )
    sampled = [amplitudes(grid_of(state), orbitals, space) for orbitals in state.orbitals]
    detectors = []
    for orbitals, (_, values) in zip(state.orbitals, sampled, strict=True):
        values = values.reshape(len(orbitals), -1)
        if state.counted:  # further points stand for all that is beyond the grid
            scale = np.linalg.norm(values) / np.linalg.norm(orbitals)
            values = np.hstack([values, scale * outer_columns(outer_gram(orbitals))])
        detectors.append(_Detector(values))
    fock, core = parts.space, parts.core

    points = np.empty((particles, count), int)
    batch = max(_BATCH_ENTRIES // (max(core.size, 16) * max(map(len, state.orbitals))), 1)
    for start in range(0, count, batch):
        shots = points[:, start : start + batch]
        cores, rows = np.broadcast_to(core, (shots.shape[1], *core.shape)), iter(shots)
        for sector, s in zip(fock.sectors, parts.owners, strict=True):
            (strings,) = sector.strings
            cores = cores.reshape(len(cores), strings.size, -1)
            for removed in range(strings.particles):
                next(rows)[:], cores = detectors[s].detect(cores, strings.fewer(removed), rng)

    ends = np.cumsum([kind.particles for kind in state.species])[:-1]
    return {
        kind.name: _located(found.T, list(sampled[0][0].values()), kind.spin)
        for kind, found in zip(state.species, np.split(points, ends), strict=True)
    }


def _located(points: np.ndarray, axes: list[np.ndarray], spin: float) -> np.ndarray:
    """The coordinates of entries of a row, and their m if there is a spin; NaN beyond the row."""
    shape = [len(axis) for axis in axes]
    # Flat, because NumPy 2.4 unravels a column of more than 8193 indices wrongly.
    entry, flat = np.divmod(points.ravel(), np.prod(shape))
    columns = [axis[i] for axis, i in zip(axes, np.unravel_index(flat, shape), strict=True)]
    positions = np.stack(columns + [spin - entry] * bool(spin), axis=-1)
    positions[entry > 2 * spin] = np.nan
    return positions.reshape(*points.shape, -1)


class _Detector:
    """Finds one particle in each of a batch of states, at a cost that does not grow with the grid."""

    def __init__(self, orbitals: np.ndarray) -> None:
        lengths = np.linalg.norm(orbitals, axis=0)
        self._directions = (orbitals / np.where(lengths > 0, lengths, 1)).T
        self._cumulative = np.cumsum(lengths**2)

    def detect(
        self, cores: np.ndarray, strings: Strings, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """The grid points x, and the states psi(x) core that are left, for cores (batch, strings, rest)."""
        offsets, weights = hole_table(strings, 1)
        holes = (cores.take(offsets, axis=1) * weights[..., None]).reshape(len(cores), len(offsets), -1)
        rho1 = holes.conj() @ holes.transpose(0, 2, 1)
        traces = np.trace(rho1, axis1=1, axis2=2).real

        # Rejection from sum_i |phi_i(x)|^2, which times the trace bounds the density. One try in M succeeds.
        points, waiting = np.empty(len(cores), int), np.arange(len(cores))
        while waiting.size:
            draws = rng.random((2, len(waiting), 2 * len(offsets)))
            tries = np.searchsorted(self._cumulative[:-1], draws[0] * self._cumulative[-1], side="right")
            directions = self._directions[tries]
            densities = np.sum((directions.conj() @ rho1[waiting]) * directions, axis=-1).real
            accepted = draws[1] * traces[waiting, None] < densities
            points[waiting] = tries[np.arange(len(tries)), accepted.argmax(axis=1)]
            waiting = waiting[~accepted.any(axis=1)]
        left = self._directions[points][:, None] @ holes
        left /= np.linalg.norm(left, axis=-1, keepdims=True)
        return points, left.reshape(len(cores), offsets.shape[1], -1)
