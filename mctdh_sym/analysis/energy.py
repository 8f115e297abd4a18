"""What depends on the Hamiltonian as well as on the state: the parts of the energy, and the current."""

from __future__ import annotations

from collections import defaultdict

import numpy as np

from hamiltonians import Grid, Hamiltonian, Lattice
from hamiltonians.cavity import weights
from hamiltonians.errors import InputError, real_number
from hamiltonians.grids.kinetic import Kinetic
from hamiltonians.grids.spinors.one_body import SpinorOneBody, by_component
from hamiltonians.interfaces.one_body import OneBody
from mctdh_sym.analysis.amplitudes import grid_of
from mctdh_sym.analysis.components import Components, projected
from mctdh_sym.analysis.momenta import PlaneWaves
from mctdh_sym.analysis.profile import Profile
from mctdh_sym.mean_fields.interaction import Interaction
from mctdh_sym.state import State, handed_over


def energy_parts(state: State, hamiltonian: Hamiltonian | None, t: float | None = None) -> dict[str, float]:
    """The terms of <H(t)> without the absorber, summed over the species, and their ``total``.

    - ``kinetic``: (p - qA)^2 / 2m, and the hopping on a lattice.
    - ``potential``: V, and -qE.x in the length gauge.
    - ``rotation``: -Omega L_z, in a rotating frame only.
    - ``nuclear``: that of a molecule's nuclei. An integral file gives ``one_body`` for the first two.
    - ``cavity``: the potential of the cavity's field, if there is one.
    - ``interaction``: W.

    Args:
        state: such as `result[name].state`.
        hamiltonian: such as `result[name].hamiltonian`.
        t: the time of the state. It may be left out if the Hamiltonian is constant.

    Example:
        >>> import hamiltonians as hm, mctdh_sym as ms
        >>> trap = hm.Hamiltonian(hm.Grid(x=hm.Axis(64, -8, 8)), hm.Bosons(4, potential="x^2/2"))
        >>> state = ms.relax(trap, orbitals=1).state
        >>> round(energy_parts(state, trap)["kinetic"], 6)
        1.0
    """
    parts, state, hamiltonian, t = _checked(state, hamiltonian, t)
    energies: dict[str, float] = defaultdict(float)
    for s, (term, orbitals) in enumerate(zip(hamiltonian.one_body, state.orbitals, strict=True)):
        for name, value in term.energies(orbitals, parts.rho1(parts.of_species(s)), t).items():
            energies[name] += value
    if hamiltonian.mode:
        moments = hamiltonian.mode.moments(state.orbitals, state.normalized().rho1, t)
        energies["cavity"] = weights(state.cavity).dot(moments)
    energies["interaction"] = 0.0
    for (s, u), integrals in Interaction(hamiltonian.pairs, state.working().orbitals, t).integrals.items():
        rho2 = parts.rho2(parts.of_species(s), parts.of_species(u))
        energies["interaction"] += (0.5 if s == u else 1) * np.sum(rho2 * integrals).real
    hbar = hamiltonian.basis.hbar
    return {
        name: hbar * float(value) for name, value in {**energies, "total": sum(energies.values())}.items()
    }


def current(
    state: State, hamiltonian: Hamiltonian | None, t: float | None = None, species: str | None = None
) -> Profile:
    """The particle current Re <psi+ (p - qA) psi> / m, over the grid and the components 0 to d - 1.

    Along a lattice it is the current on the bond from each site to the next.
    Momenta in the potential, as in spin-orbit coupling, add their part of the velocity.
    It is the same in both gauges. In a rotating frame it is the current seen from the laboratory.

    Args:
        state: such as `result[name].state`.
        hamiltonian: such as `result[name].hamiltonian`.
        t: the time of the state. It may be left out if the Hamiltonian is constant.
        species: its name, or "NAME:up" or "NAME:down" for one spin. A mixture needs it.
    """
    parts, state, hamiltonian, t = _checked(state, hamiltonian, t)
    grid, (chosen, mask) = grid_of(state), parts.selected(species)
    orbitals, rho1, term = (
        parts.orbitals(chosen[0]),
        parts.rho1(chosen),
        hamiltonian.one_body[parts.owners[chosen[0]]],
    )
    seen = projected(orbitals, mask)
    flows = [_flow(grid, d, term, *by_component(seen, rho1, grid.size), t) for d in range(grid.ndim)]
    if isinstance(term, SpinorOneBody):
        for d in grid.continuous:
            images = rho1 @ term.extra.derivative(d).apply(orbitals, t, term.shift(t))
            flows[d] += (seen.conj() * images).real.reshape(-1, *grid.shape).sum(axis=0)
    axes = {name: axis.coordinates for name, axis in zip(grid.names, grid.axes, strict=True)}
    values = np.stack(flows, axis=-1) / grid.cell_volume
    return Profile("current", {**axes, "component": np.arange(grid.ndim)}, values)


def _flow(grid: Grid, d: int, term: OneBody, orbitals: np.ndarray, rho1: np.ndarray, t: float) -> np.ndarray:
    """The current along one axis, times the volume of a cell."""
    axis, shift = grid.axes[d], term.shift(t)
    if isinstance(axis, Lattice):
        here, ahead = orbitals.reshape(-1, *grid.shape), (rho1 @ orbitals).reshape(-1, *grid.shape)
        bonds = np.exp(-1j * shift[d]) * (here.conj() * np.roll(ahead, -1, d + 1)).sum(axis=0)
        joined = axis.periodic | (grid.coordinates[d] < axis.sites - 1)
        return 2 * axis.hopping / grid.hbar * bonds.imag * joined
    twist = Kinetic(grid, term.mass).twist(shift)  # the sines carry it, so it takes the place of -qA
    waves = PlaneWaves(grid, orbitals if twist is None else twist.conj() * orbitals)
    images = waves.momentum(d) - (0.0 if axis.standing else shift[d]) * waves.rows
    return waves.on_system((waves.rows.conj() * (rho1 @ images)).real.sum(axis=0)) / term.mass


def _checked(
    state: State, hamiltonian: Hamiltonian | None, t: float | None
) -> tuple[Components, State, Hamiltonian, float]:
    """The state and the Hamiltonian in one gauge, once they are known to belong together, and the time."""
    parts = Components.of(state)
    if hamiltonian is None:
        raise InputError("a result saved from Python objects holds none: pass it from Python", "hamiltonian")
    if not isinstance(hamiltonian, Hamiltonian):
        raise InputError(f"expected a Hamiltonian, got a {type(hamiltonian).__name__}", "hamiltonian")
    if hamiltonian.grid != state.grid:
        raise InputError(f"its grid is {hamiltonian.grid}, and the state's {state.grid}", "hamiltonian")
    theirs = [(kind.sign, kind.counts, kind.spin) for kind in hamiltonian.species]
    if theirs != [(kind.sign, kind.counts, kind.spin) for kind in state.species]:
        raise InputError(f"its species are not those of {state}", "hamiltonian")
    if t is None and not hamiltonian.is_constant:
        raise InputError("the Hamiltonian depends on time: give the time of the state", "t")
    t = 0.0 if t is None else real_number(t, "t")
    gauged, handover = handed_over(state, hamiltonian, t)
    if gauged.orbitals is not state.orbitals:
        parts = Components.of(gauged)
    return parts, gauged, handover.hamiltonian, t
