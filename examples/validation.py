"""Compute each value of data/references.toml with the default solvers, and print the differences."""

import tomllib
import warnings
from pathlib import Path

import numpy as np

import hamiltonians as hm
import mctdh_sym as ms

REFERENCES = tomllib.loads((Path(__file__).parent.parent / "data" / "references.toml").read_text())
LINE = hm.Grid(x=hm.Axis(128, -8, 8))
RING = hm.Grid(x=hm.Axis(128, -np.pi, np.pi, periodic=True))


def show(what: str, reference: float, value: float) -> None:
    print(f"| {what} | {reference} | {value - reference:+.0e} |")


def trap(count: int, interaction: hm.Pair | hm.Contact, potential: str = "x^2/2") -> hm.Hamiltonian:
    return hm.Hamiltonian(LINE, hm.Bosons(count, potential), interaction)


def ring(kind: type[hm.Bosons | hm.Fermions], *field: hm.Field) -> hm.Hamiltonian:
    return hm.Hamiltonian(RING, kind(3, "1 - cos(x)"), hm.Pair("cos(r) - 1"), *field)


def final(system: hm.Hamiltonian, start: ms.State, time: float, observable: str) -> float:
    return ms.propagate(system, start, time, observables={"o": observable}).series("observables")[-1]


warnings.filterwarnings("ignore", ".*edge of the box")  # the quench keeps the box of its reference
print("| quantity | reference | difference |\n|---|---|---|")

for case in REFERENCES["harmonic_interaction"]["energies"]:
    n, m = case["count"], case["orbitals"]
    energy = ms.relax(trap(n, hm.Pair(f"0.5/{n - 1}*r^2")), m).energy
    show(f"harmonic interaction, {n} bosons in {m} orbitals", case["energy"], energy)

for case in REFERENCES["soft_coulomb_atoms"]["energies"]:
    z, m = case["charge"], case["orbitals"]
    electrons = hm.Fermions((z // 2, z // 2), f"-{z}/sqrt(x^2 + 1)")
    atom = hm.Hamiltonian(hm.Grid(x=hm.Axis(64, -12, 12)), electrons, hm.Pair("1/sqrt(r^2 + 1)"))
    show(f"1D atom, Z = {z}, M = {m}", case["energy"], ms.relax(atom, m).energy)

contact = REFERENCES["contact_bosons"]
many, few = ms.relax(trap(100, hm.Contact(0.05)), 4), ms.relax(trap(10, hm.Contact(0.5)), 4)
show("100 contact bosons in 4 orbitals", contact["energy_of_100_at_g_0_05"], many.energy)
show("10 contact bosons in 4 orbitals", contact["energy_of_10_at_g_0_5"], few.energy)
quenched = trap(10, hm.Contact(0.5), "0.32*x^2 + 2*exp(-2*x^2)")
show(
    "their sum of x^2 after a quench", contact["sum_of_x2_after_quench"], final(quenched, few.state, 5, "x^2")
)

exact, variational = REFERENCES["torsion_exact"], REFERENCES["torsion_variational"]
ground = ms.relax(ring(hm.Fermions), 5)
show("torsion fermions in 5 orbitals", variational["rank_5"], ground.energy)
driven = ring(hm.Fermions, hm.Field("100*exp(-(t/(0.2*pi))^2)*sin(100*t)"))
after = final(driven, ground.state, 1, "sin(x)")
show("their sum of sin(x) after the pulse", variational["rank_5_sum_of_sines_after_pulse"], after)
show("torsion fermions, exact, with 15 orbitals", exact["fermions"], ms.relax(ring(hm.Fermions), 15).energy)
for level, energy in enumerate(exact["bosons"]):
    value = ms.relax(ring(hm.Bosons), 11, state=level).energy
    show(f"torsion bosons, exact state {level}, with 11 orbitals", energy, value)
