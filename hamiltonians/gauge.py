"""The vector potential that a state refers to, and how a Hamiltonian takes such a state over.

Along an open axis, exp(iqA.x) leads from one gauge to another. Along a periodic axis no phase does: there A
is a flux, which an electric field changes and which stays when the field is gone.
"""

import copy
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from hamiltonians.hamiltonian import Hamiltonian
from hamiltonians.interfaces.basis import Basis, Occupied
from hamiltonians.interfaces.one_body import OneBody

_ROUNDING = 1e-12  # a phase across the whole box that is not worth making a real state complex
_NOTICEABLE = 1e-3  # a phase across the whole box; the far tail of a Gaussian pulse stays below it
_POLARISING = 1e-4  # force x mass x width^3: about the share of its width by which a field moves a state


@dataclass(frozen=True, eq=False)
class Gauge:
    """What the momenta of a state refer to: its kinetic momenta are p - shifts.

    Attributes:
        shifts: qA, of shape (species, axes).
        driven: whether an electric field has built it up, so that it outlasts the Hamiltonian. If not, it is
            the A(0) that a Hamiltonian states, such as a static flux through a ring.
    """

    shifts: np.ndarray
    driven: bool = False


@dataclass(frozen=True)
class Handover:
    """A Hamiltonian with its vector potential continued, and the gauge that a state must be put in for it."""

    hamiltonian: Hamiltonian
    gauge: Gauge
    warnings: tuple[str, ...] = ()


def gauge_at(hamiltonian: Hamiltonian, t: float) -> Gauge:
    """The gauge of the states of a Hamiltonian at the time t."""
    shifts = np.array([h.shift(t) for h in hamiltonian.one_body])
    stated = np.array([h.shift(0.0) - h.offset for h in hamiltonian.one_body])
    return Gauge(shifts, bool((shifts != stated).any()))


def momentum_change(basis: Basis, change: np.ndarray) -> np.ndarray:
    """The part of a change of qA that a phase on the orbitals stands for. Periodic axes have none."""
    return change * (np.abs(change) * basis.lengths > _ROUNDING) * np.logical_not(basis.periodic)


def regauged(basis: Basis, rows: np.ndarray, change: np.ndarray) -> np.ndarray:
    """Orbitals whose qA grows by `change`; the same array if that needs no phase."""
    momentum = momentum_change(basis, change) if change.any() else change
    return basis.boosted(rows, momentum) if momentum.any() else rows


def assumed_gauge(hamiltonian: Hamiltonian, t: float) -> Gauge:
    """For a state that names no gauge: the Hamiltonian's own, or before t = 0 that of no field so far."""
    own = gauge_at(hamiltonian, t)
    if t >= 0:
        return own
    return Gauge(own.shifts * (np.array(hamiltonian.basis.periodic) & _states_flux(hamiltonian)))


def continued(hamiltonian: Hamiltonian, gauge: Gauge, t: float) -> Hamiltonian:
    """The same electric field, with a constant added to A so that it has this gauge at the time t."""
    offsets = gauge.shifts - gauge_at(hamiltonian, t).shifts
    if not offsets.any():
        return hamiltonian
    return _with(hamiltonian, (h.shifted(row) for h, row in zip(hamiltonian.one_body, offsets, strict=True)))


def hand_over(hamiltonian: Hamiltonian, gauge: Gauge, t: float) -> Handover:
    """How to go on from a state of this gauge at the time t, with no kick that the field does not give.

    A that is derived from `electric` is continued, and so is a driven flux. Elsewhere the state is to take
    the Hamiltonian's gauge: by a phase, or on a periodic axis by a sudden change of the flux.
    """
    own, field, periodic = gauge_at(hamiltonian, t), hamiltonian.field, np.array(hamiltonian.basis.periodic)
    from_electric = field is not None and field.electric is not None
    keeps_flux = not _states_flux(hamiltonian) and (gauge.driven or field is not None)
    integrating = np.array([[from_electric and not h.kinetic_is_constant] for h in hamiltonian.one_body])
    shifts = np.where(integrating | (periodic & keeps_flux), gauge.shifts, own.shifts)
    hamiltonian = continued(hamiltonian, Gauge(shifts), t)
    return Handover(hamiltonian, gauge_at(hamiltonian, t), tuple(_jump_warnings(hamiltonian, gauge, shifts)))


def at_rest(hamiltonian: Hamiltonian) -> Hamiltonian:
    """The Hamiltonian whose H(0) has the stationary states: a static field is -qE.x in either gauge."""
    parts = [h.at_rest() for h in hamiltonian.one_body]
    return hamiltonian if parts == list(hamiltonian.one_body) else _with(hamiltonian, parts)


def _with(hamiltonian: Hamiltonian, one_body: Iterable[OneBody]) -> Hamiltonian:
    changed = copy.copy(hamiltonian)
    vars(changed).update(
        one_body=tuple(one_body),
        **{name: getattr(hamiltonian, name) for name in ("pairs", "warnings", "_laser")},
    )
    return changed


def _states_flux(hamiltonian: Hamiltonian) -> bool:
    field = hamiltonian.field
    return field is not None and field.electric is None and field.gauge == "velocity"


def _jump_warnings(hamiltonian: Hamiltonian, gauge: Gauge, shifts: np.ndarray) -> Iterable[str]:
    if not _states_flux(hamiltonian):
        return
    basis = hamiltonian.basis
    for h, before, after in zip(hamiltonian.one_body, gauge.shifts, shifts, strict=True):
        for name, periodic, length, old, new in zip(
            basis.names, basis.periodic, basis.lengths, before, after, strict=True
        ):
            if abs(new - old) * length <= _NOTICEABLE:
                continue
            start = (
                f"field.vector_potential: qA along {name} starts at {new:.6g}, and the state has {old:.6g}"
            )
            if periodic and (gauge.driven or not h.kinetic_is_constant):
                yield (
                    f"{start}, so the flux through the ring jumps, which kicks the particles; start from the"
                    " state's value, or give `electric`, which continues it"
                )
            elif not periodic and h.kinetic_is_constant and new:
                yield f"{start}; a constant A has no effect along an open axis, so use a kick instead"


def relaxation_warnings(hamiltonian: Hamiltonian, occupied: Occupied) -> Iterable[str]:
    """Of an electric field at t = 0 that a relaxation leaves out, or that only one gauge takes in."""
    laser = hamiltonian._laser
    if laser is None:
        return
    for basis, part, (rows, rho) in zip(hamiltonian.bases, hamiltonian.one_body, occupied, strict=True):
        for name, periodic, force in zip(basis.names, basis.periodic, part.force(0.0), strict=True):
            if force and periodic and laser.electric_is_constant:
                yield (
                    f"{laser.key}: a static field along the periodic axis {name} has no stationary state, so"
                    " the state is relaxed without it; switch it on in a later stage"
                )
            elif force and not periodic and not laser.electric_is_constant:
                moved = basis.operator(name, laser.key)(rows, 0.0)
                moved = moved - np.vdot(rows, rho @ moved).real * rows
                if abs(force) * part.mass * abs(np.vdot(moved, rho @ moved)) ** 1.5 > _POLARISING:
                    yield (
                        f"{laser.key}: the electric field is already on at t = 0 and varies in time, so the"
                        " relaxed state is polarised by it in the length gauge and not in the velocity gauge;"
                        " let it start from 0, or relax with a constant field and `set` the rest later"
                    )
