"""Orthonormal coordinates of the tangent space at a state.

A tangent vector is flat. It holds the moves of the orbitals out of their span, as the rows L^H dphi with
L L^H = rho; the rotations between closed and active orbitals, weighted likewise by the holes; and the change
of the core. Its norm is that of the change of psi, however empty an orbital is, and i x stands for i dpsi.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from itertools import pairwise

import numpy as np

from mctdh_sym.solvers.closed import rotations_of
from mctdh_sym.solvers.span import orthonormal_rows
from mctdh_sym.solvers.system import System, matrix_elements, project_out
from mctdh_sym.solvers.tangent import inverse_root
from mctdh_sym.state import State

_FEWEST_HOLES = 1e-9  # they are known to 1e-15; an active orbital with fewer counts as full

BySpecies = dict[int, np.ndarray]


class TangentSpace:
    """At a normalised state in natural orbitals, none of them empty unless the basis is complete.

    Attributes:
        is_real: whether H and the state are, so that real vectors can stay real.
        roots: L^-1 of each species whose orbitals can leave their span.
        hole_roots: the same for the holes, of each species with `rotations`.
        size, dimension: the length of a vector, and how many of them are independent.
    """

    def __init__(self, system: System, state: State) -> None:
        self.system, self.is_real = system, state.is_real and system.is_real(0.0)
        self.given, self.state = state, state.cast(complex)
        incomplete = [s for s, rows in enumerate(state.orbitals) if len(rows) < rows.shape[1]]
        self.roots = {s: inverse_root(state.rho1[s]) for s in incomplete}
        self.rotations = (
            rotations_of(state, state.rho1) if any(one.closed for one in state.space.sectors) else {}
        )
        self._frozen = [kind.frozen for kind in system.species]
        self.hole_roots, self._turning = {}, {}
        for s, one in self.rotations.items():
            holes, vectors = np.linalg.eigh(one.holes)
            self.hole_roots[s] = (vectors / np.sqrt(holes.clip(_FEWEST_HOLES))).conj().T
            self._turning[s] = np.outer(np.arange(one.closed) >= self._frozen[s], holes > _FEWEST_HOLES)
        outside = [state.orbitals[s].shape for s in incomplete]
        self._shapes = [*outside, *(mask.shape for mask in self._turning.values()), state.space.shape]
        self._ends = np.cumsum([0, *map(math.prod, self._shapes)]).tolist()
        self.size = self._ends[-1]
        self.dimension = state.space.size - 1 + sum(int(mask.sum()) for mask in self._turning.values())
        self.dimension += sum(
            (m - self._frozen[s]) * (n - m) for s, (m, n) in zip(incomplete, outside, strict=True)
        )

    def split(self, x: np.ndarray) -> tuple[BySpecies, BySpecies, np.ndarray]:
        """Views of the moves, the rotations and the core."""
        parts = (
            x[a:b].reshape(shape) for (a, b), shape in zip(pairwise(self._ends), self._shapes, strict=True)
        )
        return {s: next(parts) for s in self.roots}, {s: next(parts) for s in self.rotations}, next(parts)

    def joined(self, moves: BySpecies, turns: BySpecies, core: np.ndarray) -> np.ndarray:
        """The inverse of `split`, less what is not tangent."""
        state = self.given if core.dtype.kind == "f" else self.state
        parts = [project_out(moves[s], state.orbitals[s]) for s in self.roots]
        for s, part in zip(self.roots, parts, strict=True):
            part[: self._frozen[s]] = 0
        parts += [turns[s] * mask for s, mask in self._turning.items()]
        parts.append(core - state.space.inner(state.amplitudes, core) * state.amplitudes)
        return np.concatenate([part.ravel() for part in parts])

    def projected(self, x: np.ndarray) -> np.ndarray:
        """The nearest tangent vector."""
        return self.joined(*self.split(x))

    def covector(
        self, gradients: Sequence[np.ndarray] | Mapping[int, np.ndarray], core: np.ndarray
    ) -> np.ndarray:
        """The derivative by conj(x), from those by the conjugate orbitals and core."""
        turns = {
            s: one.torque(self.state.orbitals[s], gradients[s]) @ self.hole_roots[s].conj().T
            for s, one in self.rotations.items()
        }
        return self.joined({s: root @ gradients[s] for s, root in self.roots.items()}, turns, core)

    def changes(self, x: np.ndarray) -> tuple[BySpecies, np.ndarray]:
        """dphi of each species that has one, and the change of the core."""
        rows, turns, core = self.split(np.asarray(x, complex))
        moves = {s: self.roots[s].conj().T @ part for s, part in rows.items()}
        for s, part in turns.items():
            moves[s] = moves.get(s, 0) + self.rotations[s].move(
                self.state.orbitals[s], part @ self.hole_roots[s]
            )
        return moves, core

    def drive(self, operators: Sequence[Callable[[np.ndarray, float], np.ndarray]]) -> np.ndarray:
        """P sum_i O(i) psi, for an O of each species. Its expectation value changes by 2 Re <drive|x>."""
        state = self.state
        images = [operator(rows, 0.0) for operator, rows in zip(operators, state.orbitals, strict=True)]
        h = list(map(matrix_elements, state.orbitals, images))
        gradients = list(map(np.matmul, state.rho1, images))
        return self.covector(gradients, state.space.operator(h, {})(state.amplitudes))

    def moved(self, x: np.ndarray) -> State:
        """The state after a small step."""
        (moves, core), state = self.changes(x), self.state
        orbitals = [
            orthonormal_rows(rows + moves[s]) if s in moves else rows for s, rows in enumerate(state.orbitals)
        ]
        core = state.amplitudes + core
        if self.is_real:
            orbitals, core = [rows.real for rows in orbitals], core.real
        return state.changed(orbitals=orbitals, amplitudes=core).working().normalized()
