"""The equations of motion in the gauge in which the orbitals rest, for frames that are banded.

G is minus the matrix of h, so an orbital only moves out of the span of the others, and those of a
stationary state do not move at all. The frame is not taken out of the equations: steps solve with it.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from hamiltonians.interfaces.one_body import BandedFrame, apply_potential
from mctdh_sym.fock.core_space import Pairs
from mctdh_sym.solvers import labels
from mctdh_sym.solvers.dynamics.banded import Resolvents
from mctdh_sym.solvers.dynamics.motion import Motion
from mctdh_sym.solvers.system import System, matrix_elements
from mctdh_sym.solvers.tangent import sparse_elements
from mctdh_sym.state import State, natural_basis

_FILLED = 0.25  # of the largest occupation: orbitals that are part of the mean field
_LARGEST_THRESHOLD = 31 * 2**20  # bytes; glibc follows freed blocks up to 32 MiB


def _keep_freed_memory() -> None:
    """Spare large orbitals a third of their time, which goes into page faults for temporary arrays.

    glibc hands free memory back to the system once it exceeds twice the largest block freed so far (see
    M_MMAP_THRESHOLD in mallopt(3)). This block is never touched, so it costs nothing.
    """
    np.empty(_LARGEST_THRESHOLD, np.uint8)


@dataclass(frozen=True, eq=False)
class Screening:
    """The linear part of the orbital equations over one stage, h + mean_field - energy.

    Attributes:
        mean_fields: on one particle of each species from all others, as at the start.
        energies: that of the least bound filled orbital of each species, from which electrons leave.
        labelled: whether the orbitals keep their labels.
    """

    frames: Sequence[BandedFrame]
    mean_fields: Sequence[np.ndarray]
    energies: Sequence[float]
    labelled: bool

    @staticmethod
    def of(system: System, frames: Sequence[BandedFrame], state: State, t: float) -> Screening:
        _keep_freed_memory()
        interaction, fields, energies = system.interaction(state.orbitals, t), [], []
        # Particles that have left count too: those that leave later see the same ion.
        densities = [rho / np.vdot(rows, rho @ rows).real for rows, rho in state.occupied]
        for s, (rows, part) in enumerate(zip(state.orbitals, system.one_body, strict=True)):
            field = np.zeros(system.basis.size)
            for u, mean_fields in interaction.fields[s].items():
                field += (system.species[u].particles - (u == s)) * mean_fields.hartree(densities[u])
            occupations, natural = natural_basis(rows, densities[s], system.counted)
            filled = natural[occupations >= _FILLED * occupations[0]]
            images = part.apply(filled, t) + apply_potential(field, filled)
            fields.append(field)
            energies.append(float(np.linalg.eigvalsh(matrix_elements(filled, images))[-1]))
        screened = [frame.screened(field) for frame, field in zip(frames, fields, strict=True)]
        return Screening(screened, fields, energies, labels.is_labelled(state))


class RestingMotion(Motion):
    """`Motion` with the same further arguments, for a state that is `labels.relabelled` if it is labelled.

    Attributes:
        frequency: a typical one of its response.
    """

    def __init__(
        self,
        system: System,
        screening: Screening,
        state: State,
        t0: float,
        natural: bool,
        gains: Sequence[np.ndarray],
        floor: float,
    ) -> None:
        self._screening, self.frequency = screening, max(map(abs, screening.energies))
        frames = [
            frame.fitted(len(rows), system.basis.labels_of(rows) if screening.labelled else None)
            for frame, rows in zip(screening.frames, state.orbitals, strict=True)
        ]
        super().__init__(system, frames, state, t0, natural, gains, floor)

    def _one_body(
        self, s: int, rows: np.ndarray, g: Pairs, rho1: Sequence[np.ndarray], t: float
    ) -> tuple[np.ndarray, np.ndarray | None, np.ndarray | float]:
        images = self._screening.frames[s].remainder(rows, t)
        elements = sparse_elements(rows, images)
        hermitian = (elements + elements.conj().T) / 2
        return -hermitian, images, elements - hermitian if self._system.one_body[s].absorbs else 0.0

    def orbitals(self, y: np.ndarray) -> list[np.ndarray]:
        return [frame.decode(y[place]) for frame, (place, _) in zip(self._frames, self._places, strict=True)]

    def spread(self, densities: Sequence[np.ndarray]) -> float:
        """No step can miss a collision, since its error counts the free motion too."""
        return 0.0

    def resolvents(self, poles: np.ndarray, h: float) -> Callable[[np.ndarray], np.ndarray]:
        """(poles[p] - h L)^-1 on the row p of flat vectors, in place; y' is roughly L y where it is stiff."""
        screening = self._screening
        solvers = [
            Resolvents(frame.bands, poles - 1j * h * energy, 1j * h)
            for frame, energy in zip(screening.frames, screening.energies, strict=True)
        ]

        def solve(vectors: np.ndarray) -> np.ndarray:
            for solver, (place, _) in zip(solvers, self._places, strict=True):
                solver.solve(vectors, place)
            vectors[:, self._places[-1][0].stop :] *= 1 / poles[:, None]
            return vectors

        return solve
