"""The variational equations of motion, in the interaction picture of a frame.

With psi = exp(-i theta) C x_i phi, Q the projector off the orbitals and F their mean-field forces,

    i phi' = (h + G) phi + Q (rho^-1 F - i absorber phi),
    i C'   = (W - G - i absorber - theta') C.

Any Hermitian G within the span of the orbitals gives the same psi. Here it is the Hartree-Fock field: a
condensate then stays in its orbital and the core feels only the fluctuations. theta' is the mean of the
core's operator, so that the core turns as slowly as it can.

Between closed and active orbitals G is not free, but follows from the variational principle.

Where absorbed particles are counted, the absorber is part of h and the core does not feel it. It takes the
orbitals off the grid, and the Gram matrix of what has left is integrated with them. Taking that as 1 less
the inner one would turn the large errors of almost empty orbitals into an error of Q.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from itertools import accumulate

import numpy as np

from hamiltonians.interfaces.one_body import Frame
from mctdh_sym.fock.core_space import Pairs
from mctdh_sym.fock.cuts import fragments
from mctdh_sym.solvers import frozen
from mctdh_sym.solvers.closed import Rotations
from mctdh_sym.solvers.dynamics.kernels import add_mean_field, rephase, subtract_mean
from mctdh_sym.solvers.krylov import ritz_values
from mctdh_sym.solvers.span import orthonormal_rows, resolving_rotation
from mctdh_sym.solvers.system import System, matrix_elements
from mctdh_sym.solvers.tangent import shared_drive
from mctdh_sym.state import State, diagonalize_density, outer_gram

_DROWNING = 1e-2  # that ratio, below which a change of basis is worth the digits that it saves
_RADIUS_STEPS = 10  # of Lanczos; they find the ends of a spectrum to a few percent


class Motion:
    """The equations from a state at t0 on, for one flat vector (orbitals, outer, core, cavity, theta).

    Args:
        natural: work in natural orbitals at each evaluation. That costs a change of basis, and is needed
            for occupations so small that rounding in any other basis would drown them.
        gains: what each density matrix is about to gain. An error in an orbital that is filling
            grows with it.
        floor: the amplitude below which an orbital is held back, rather than divided by.

    Attributes:
        turns: of the last evaluation, for each species: the T of i phi' = T phi in the parts that have left.
        core_operator: of the last `derivative`.
        space, core_place: that of the core, and its place in the flat vector.
    """

    turns: list[np.ndarray]
    core_operator: Callable[[np.ndarray], np.ndarray]
    space = property(lambda self: self._space)
    core_place = property(lambda self: self._core)

    def __init__(
        self,
        system: System,
        frames: Sequence[Frame],
        state: State,
        t0: float,
        natural: bool,
        gains: Sequence[np.ndarray],
        floor: float,
    ) -> None:
        self._system, self._frames, self._t0 = system, frames, t0
        self.natural, self.gains, self.floor = natural, gains, floor
        self._first, self._space, self._size = state, state.space, math.sqrt(state.weight)
        amplitudes = [
            frame.moved(t0, t0).encode(rows) for frame, rows in zip(frames, state.orbitals, strict=True)
        ]
        parts = amplitudes + [outer_gram(rows) for rows in state.orbitals if system.counted]
        ends = list(accumulate((part.size for part in parts), initial=0))
        places = [(slice(ends[k], ends[k + 1]), part.shape) for k, part in enumerate(parts)]
        self._places, self._outer_places = places[: len(amplitudes)], places[len(amplitudes) :]
        self._no_outer = [np.zeros((len(rows), len(rows)), complex) for rows in state.orbitals]
        # How many neighbouring amplitudes share a level.
        self._strides = [
            part.shape[1] // frame.levels.shape[1] for frame, part in zip(frames, amplitudes, strict=True)
        ]
        self._core = slice(ends[-1], -2)
        self._pairs = tuple(system.pairs)
        self.field_weights = [  # of J and K within a species
            (1 - 1 / kind.particles, 0.0) if kind.sign > 0 else (1.0, 1 / sum(map(bool, kind.counts)))
            for kind in system.species
        ]
        self.start = np.concatenate(
            [*(part.ravel() for part in parts), state.amplitudes.ravel() / self._size, [state.cavity, 0]]
        )

    def _phases(self, t: float) -> list[np.ndarray]:
        """Also moves the frames on to t."""
        self._frames = [frame.moved(self._t0, t) for frame in self._frames]
        return [frame.phases(self._t0, t) for frame in self._frames]

    def _orbitals(self, y: np.ndarray, phases: Sequence[np.ndarray]) -> list[np.ndarray]:
        orbitals = []
        for s, (place, shape) in enumerate(self._places):
            amplitudes = np.empty(shape, complex)
            rephase(y[place], phases[s], 1.0, self._strides[s], amplitudes.ravel())
            orbitals.append(self._frames[s].decode(amplitudes))
        return orbitals

    def _outer(self, y: np.ndarray) -> list[np.ndarray]:
        """The Gram matrix of each species beyond the grid; none unless absorbed particles are counted."""
        return (
            [y[place].reshape(shape) for place, shape in self._outer_places] if self._system.counted else []
        )

    def derivative(self, t: float, y: np.ndarray, out: np.ndarray) -> None:
        """out <- i y'."""
        phases, flat = self._phases(t), y[self._core]
        core = flat.reshape(self._space.shape)
        orbitals = self._orbitals(y, phases)
        drives, flows, operator = self._equations(t, list(orbitals), self._outer(y), core)
        out[-2] = 0.0
        if cavity := self._system.cavity:  # its potential moves the orbitals alone, as h does
            out[-2] = cavity.slope(y[-2], cavity.moments(orbitals, self._space.one_body_densities(core), t))
            drives = [
                drive + cavity.apply(y[-2], rows, t) for drive, rows in zip(drives, orbitals, strict=True)
            ]
        for s, flow in enumerate(flows):
            out[self._outer_places[s][0]] = (flow - flow.conj().T).ravel()
        for s, drive in enumerate(drives):
            rephase(
                self._frames[s].encode(drive).ravel(),
                phases[s],
                -1.0,
                self._strides[s],
                out[self._places[s][0]],
            )
        image, self.core_operator = operator(core).ravel(), operator
        mean = self._space.inner(flat, image) / self._space.inner(flat, flat).real
        np.subtract(image, mean * flat, out=out[self._core])
        out[-1] = 1j * mean

    def _equations(
        self, t: float, orbitals: list[np.ndarray], outer: list[np.ndarray], core: np.ndarray
    ) -> tuple[list[np.ndarray], list[np.ndarray], Callable[[np.ndarray], np.ndarray]]:
        """i phi' but for the frame's part, the X of i outer' = X - X^H, and the operator on the core."""
        space, rotations, flows, self.turns = self._space, [], [], []
        self._carry_frozen(orbitals, t)
        if self.natural:
            for s, rho in enumerate(space.one_body_densities(core)):
                rotation = np.eye(len(rho))
                if _is_drowning(rho):
                    rotation = resolving_rotation(rho, fragments(space.sectors[s]), space.sectors[s].closed)[
                        1
                    ]
                    core, orbitals[s] = space.transform(core, s, rotation.conj()), rotation @ orbitals[s]
                rotations.append(rotation)
            outer = [_rotated_back(gram, [rotations[s].conj().T]) for s, gram in enumerate(outer)]
        interaction = self._system.interaction(orbitals, t)
        rho1, rho2 = space.densities(core, self._pairs)
        drives, g, h = interaction.forces(rho2), interaction.integrals, []
        for s, drive in enumerate(drives):
            rows, rho = orbitals[s], rho1[s]
            gauge, rest, loss = self._one_body(s, rows, g, rho1, t)
            if not outer:
                gauge -= loss
            if space.sectors[s].closed:
                self._steer(gauge, s, t, rows, drive, rho, loss + np.zeros_like(gauge))
            still = self._system.species[s].frozen
            if outer:
                turn = shared_drive(rows, drive, rho, self.floor**2, gauge, outer[s])
                flows.append(outer[s].dot(turn.T) - loss)
                turn[:still] = flows[s][:still] = flows[s][:, :still] = 0
                self.turns.append(rotations[s].conj().T @ turn @ rotations[s] if rotations else turn)
            else:
                shared_drive(rows, drive, rho, self.floor**2, gauge, self._no_outer[s])
            if rest is not None:
                drive += rest
            if still:
                drive[:still] = 0
            h.append(-gauge)
        if rotations:
            drives = [rotation.conj().T @ drive for rotation, drive in zip(rotations, drives, strict=True)]
            h = [_rotated_back(part, [rotation]) for part, rotation in zip(h, rotations, strict=True)]
            g = {(s, u): _rotated_back(part, [rotations[s], rotations[u]]) for (s, u), part in g.items()}
            flows = [_rotated_back(flow, [rotations[s]]) for s, flow in enumerate(flows)]
        return drives, flows, space.operator(h, g)

    def _steer(
        self,
        gauge: np.ndarray,
        s: int,
        t: float,
        rows: np.ndarray,
        force: np.ndarray,
        rho: np.ndarray,
        loss: np.ndarray,
    ) -> None:
        """Set the blocks of G that are not free, given that h - i absorber acts on the orbitals in full."""
        rotations = Rotations(c := self._space.sectors[s].closed, rho)
        lacking = rotations.torque(rows, force) - gauge[c:, :c].T.dot(rotations.holes)
        gauge[c:, :c] += lacking.dot(rotations.inverse_holes).T
        gauge[:c, c:] = gauge[c:, :c].conj().T
        if not self._system.counted:  # the orbitals stay orthogonal; a part of closed ones in others is idle
            gauge[:c, c:] += loss[c:, :c].conj().T - loss[:c, c:]
        if still := self._system.species[s].frozen:
            gauge[:still] = frozen.coupling(self._system, s, rows, t) - loss[:still]

    def _carry_frozen(self, orbitals: list[np.ndarray], t: float) -> None:
        """They are known, and not integrated: in a frame they would turn with its fastest frequencies."""
        for s, kind in enumerate(self._system.species):
            if kind.frozen:
                orbitals[s][: kind.frozen] = frozen.carried(
                    self._system, s, self._first.orbitals[s], self._t0, t
                )

    def _one_body(
        self, s: int, rows: np.ndarray, g: Pairs, rho1: Sequence[np.ndarray], t: float
    ) -> tuple[np.ndarray, np.ndarray | None, np.ndarray | float]:
        """G, what the frame leaves of (h - i absorber) phi, and the matrix of -i absorber."""
        gauge, rho = self._gauge(s, g, rho1), rho1[s]
        rest, part = self._frames[s].remainder(rows, t), self._system.one_body[s]
        if rest is not None:
            subtract_mean(gauge, np.vdot(rows, rho.dot(rest)).real, rho)
        if not part.absorbs:
            return gauge, rest, 0.0
        damped = -1j * part.absorb(rows)
        return gauge, damped if rest is None else rest + damped, matrix_elements(rows, damped)

    def _gauge(self, s: int, g: Pairs, rho1: Sequence[np.ndarray]) -> np.ndarray:
        gauge = np.zeros(rho1[s].shape, complex)
        for (a, b), integrals in g.items():
            if a == b == s:
                add_mean_field(gauge, integrals, rho1[s], rho1[s], *self.field_weights[s])
            elif a == s:
                add_mean_field(gauge, integrals, rho1[s], rho1[b], 1.0, 0.0)
            elif b == s:
                add_mean_field(gauge, integrals.transpose(2, 3, 0, 1).copy(), rho1[s], rho1[a], 1.0, 0.0)
        return gauge

    def _factor(self, y: np.ndarray) -> complex:
        """From the core in y to that of the state."""
        return self._size * np.exp(-1j * y[-1])

    def _amplitudes(self, y: np.ndarray) -> np.ndarray:
        return y[self._core].reshape(self._space.shape) * self._factor(y)

    def densities(self, y: np.ndarray) -> list[np.ndarray]:
        """The `rho1` of the state that y stands for."""
        return self._space.one_body_densities(self._amplitudes(y))

    def state(self, t: float, y: np.ndarray, densities: Sequence[np.ndarray]) -> State:
        """The state that y stands for, with orthonormal orbitals.

        They are orthonormalised in the order of occupation: the error of an almost empty orbital may be
        large, and must not leak into a full one.
        """
        spectra = [diagonalize_density(rho) for rho in densities]
        orbitals = self._orbitals(y, self._phases(t))
        outer = self._outer(y)
        self._carry_frozen(orbitals, t)
        for s, (rows, rho) in enumerate(zip(orbitals, densities, strict=True)):
            closed = self._space.sectors[s].closed
            _, rotation = diagonalize_density(rho, closed) if closed else spectra[s]
            if outer:  # it need not be positive: complex scaling can amplify a little
                gram = rotation @ (matrix_elements(rows, rows) + outer[s]).T @ rotation.conj().T
                orbitals[s] = (rotation.conj().T @ np.linalg.solve(np.linalg.cholesky(gram), rotation)).dot(
                    rows
                )
            else:
                orbitals[s] = rotation.conj().T.dot(orthonormal_rows(rotation.dot(rows)))
        return self._first.changed(
            orbitals=orbitals,
            amplitudes=self._amplitudes(y),
            cavity=complex(y[-2]),
            rho1=densities,
            spectra=spectra,
        )

    def length(self, y: np.ndarray, densities: Sequence[np.ndarray], change: np.ndarray) -> float:
        """By how much adding `change` to y changes psi, now or soon, relative to |psi|."""
        densities = [rho / abs(self._factor(y)) ** 2 for rho in densities]
        square = self._space.norm(change[self._core]) ** 2 + abs(change[-2]) ** 2 + abs(change[-1]) ** 2
        for s, (frame, (place, shape), rho) in enumerate(
            zip(self._frames, self._places, densities, strict=True)
        ):
            rows, moved = frame.rows(y[place].reshape(shape)), frame.rows(change[place].reshape(shape))
            square += np.vdot(moved, (rho + self.gains[s]).dot(moved)).real
            if self._system.species[s].sign > 0:  # a move into an occupied orbital is Bose-enhanced
                inside = moved.dot(rows.conj().T)
                square += np.vdot(inside.dot(rho), rho.dot(inside)).real
        for s, moved in enumerate(self._outer(change)):  # `state` puts this error into the emptier orbital
            rho = densities[s]
            square += np.vdot(moved.dot(rho.T), rho.T.dot(moved)).real / rho.trace().real
        return math.sqrt(abs(square))

    def square(self, y: np.ndarray) -> float:
        """The sum of the squares of all entries."""
        rest = y[: self._core.start]
        return self._space.norm(y[self._core]) ** 2 + np.vdot(rest, rest).real + np.vdot(y[-2:], y[-2:]).real

    def spread(self, densities: Sequence[np.ndarray]) -> float:
        """The largest spread of a species over the levels of its frame: how fast that moves its density."""
        variances = []
        for frame, (place, shape), rho in zip(self._frames, self._places, densities, strict=True):
            weights, levels = np.abs(frame.rows(self.start[place].reshape(shape))) ** 2, frame.levels.ravel()
            within = weights.dot(levels**2) - weights.dot(levels) ** 2 / (weights.sum(axis=1) + 1e-300)
            occupations = rho.diagonal().real
            variances.append(within.dot(occupations) / occupations.sum())
        return math.sqrt(abs(max(variances)))

    def core_radius(self) -> float:
        """The fastest frequency of the core equation at t0, by a few Lanczos steps."""
        core = self.start[self._core].reshape(self._space.shape)
        orbitals = self._orbitals(self.start, self._phases(self._t0))
        operator = self._equations(self._t0, orbitals, self._outer(self.start), core)[2]
        noise = self._space.storage.noise(np.random.default_rng(0)) + 0j
        values = ritz_values(operator, noise, _RADIUS_STEPS, self._space.inner)
        return float(np.abs(values - self._space.inner(core, operator(core)).real).max())


def _is_drowning(rho: np.ndarray) -> bool:
    """Whether some occupation is far below those of the orbitals that its natural orbital is made of."""
    amplitudes = np.sqrt(rho.diagonal().real)
    if not amplitudes.min() > 0:
        return True
    return bool(np.linalg.eigvalsh(rho / np.outer(amplitudes, amplitudes))[0] < _DROWNING)


def _rotated_back(elements: np.ndarray, rotations: Sequence[np.ndarray]) -> np.ndarray:
    """Matrix elements in the orbitals phi, from those in rotation @ phi; one rotation a pair of indices."""
    shape = elements.shape
    for rotation in rotations:
        for factor in (rotation, rotation.conj()):
            elements = elements.reshape(len(factor), -1).T.dot(factor)
    return elements.reshape(shape)
