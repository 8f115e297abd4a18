"""Run the bundled jobs and draw the figures of docs/gallery.md.

python examples/gallery.py [NAME ...] [-o FOLDER]
"""

import argparse
from importlib.resources import files
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from PIL import Image

import hamiltonians as hm
import mctdh_sym as ms
from mctdh_sym import analysis, plots


def panels(count):
    return plt.subplots(1, count, figsize=(4.2 * count, 3.4), layout="constrained")[1]


def torsion_laser(result):
    plots.overview(result)


def helium(result):
    pairs, response = panels(2)
    plots.g2(result["ground"], pairs)
    plots.harmonics(result, response, source="dipole", window="blackman").set(xlim=(0, 2), ylim=(1e-8, 3))


def beryllium(result):
    densities, orbitals, hole = panels(3)
    plots.density({"singlet": result["ground"], "triplet": result["triplet"]}, densities)
    plots.orbitals(result, orbitals, count=3)
    plots.g2(result, hole, species="electrons:up")


def helium_harmonics(result):
    density, light = panels(2)
    plots.density(result, density, log=True)
    plots.harmonics(result, light, fundamental=hm.nm_to_frequency(600)).set(xlim=(0, 36), ylim=(1e-7, 2))


def hydrogen_ati(result):
    energies, angles = panels(2)
    plots.photoelectrons(result, energies, log=True)
    plots.photoelectrons(result, angles, angles=True, log=True).set_xlim(0, 12)


def helium_xuv(result):
    orbitals, absorption, electrons = panels(3)
    plots.orbitals(result, orbitals, stage="ground", count=3)
    plots.cross_section(result, absorption)
    plots.photoelectrons(result, electrons)


def hydrogen_harmonics(result):
    density, light = panels(2)
    plots.density(result, density, log=True)
    plots.harmonics(result, light, fundamental=hm.nm_to_frequency(800)).set(
        xlim=(0, 40), xticks=range(1, 40, 4)
    )


def fragmentation(result):
    densities, coherence, fringes = panels(3)
    plots.density(result.stages, densities).set_ylim(0, 11)
    plots.g1(result, coherence)
    plots.g2(result, fringes, space="momentum").set(xlim=(-2.5, 2.5), ylim=(-2.5, 2.5))


def tunnelling(result):
    density, counts, spectrum = panels(3)
    run = result["tunnelling"]
    plots.density(run, density)
    chances = np.array([analysis.region_probabilities(state, "x < 0") for state in run.states])
    image = counts.pcolormesh(run.state_times, np.arange(21), chances.T, vmax=0.3)
    counts.set(xlabel="time", ylabel="atoms on the left", yticks=range(0, 21, 5))
    plt.colorbar(image, label="probability", extend="max")
    plots.spectrum(run, spectrum, window="blackman").set_xlim(run.energy - 0.8, run.energy + 0.6)


def josephson(result):
    density, left, occupations = panels(3)
    run = result["tunnelling"]
    plots.density(run, density)
    left.plot(run.times, run.series("observables"))
    left.set(xlabel="time", ylabel="share on the left", ylim=(0, 1))
    plots.occupations(run, occupations)


def polaron(result):
    bath, impurity, contrast = panels(3)
    plots.density(result, bath, species="bath")
    plots.density(result, impurity, species="impurity")
    plots.autocorrelation(result, contrast)


def quantum_dot(result):
    orbitals, pairs = panels(2)
    plots.orbitals(result, orbitals)
    plots.g2(result, pairs, reference=(1, 0))


def coulomb_dot(result):
    energies, pairs = panels(2)
    counts = [len(stage.state.orbitals[0]) for stage in result.stages.values()]
    energies.loglog(counts, [stage.energy - 3 for stage in result.stages.values()], "o-")
    energies.set(xlabel="orbitals", ylabel="energy - 3")
    energies.set_xticks(counts, counts)
    plots.g2(result, pairs, reference=(1, 0))


def dipolar_condensate(result):
    for name, ax in zip(result, panels(2), strict=True):
        plots.density(result[name], ax).set_title(name)


def bose_fermi_mixture(result):
    for species, ax in zip(("bosons", "fermions"), panels(2), strict=True):
        plots.density(result, ax, species=species)


def mott_insulator(result):
    densities, momenta, coherence = panels(3)
    plots.density(result.stages, densities).set_ylim(0, 1.5)
    plots.momentum(result.stages, momenta).set_xlim(-5, 5)
    plots.g1(result, coherence)


def hubbard_harmonics(result):
    flow, light = panels(2)
    run = result["pulse"]
    flow.plot(run.times, run.series("velocity")[:, 0], linewidth=1)
    flow.set(xlabel="time", ylabel="current, summed over the bonds")
    plots.harmonics(result, light, fundamental=0.5).set(xlim=(0, 42), ylim=(1e-6, 1e5))


def fragmented_modes(result):
    single, split, shapes = panels(3)
    plots.lines(result["one well"], single).set_title("one well")
    plots.lines(result["two wells"], split).set_title("two wells")
    plots.modes(result, shapes)


def helium_lines(result):
    lines, polarizability = panels(2)
    plots.lines(result, lines).set_xlim(0.74, 0.9)
    plots.polarizability(result, polarizability, name="z", damping=0.003).set_xlim(0.6, 0.88)


def molecule_pulse(result):
    orbitals, dipole, survival = panels(3)
    plots.orbitals(result["ground"], orbitals, count=4)
    plots.dipole(result, dipole)
    plots.autocorrelation(result, survival)


def spin_mixing(result):
    populations, occupations = panels(2)
    plots.populations(result, populations)
    plots.occupations(result, occupations).set_ylim(0.01, 30)


def spin_orbit(result):
    stripes, spins, momenta = panels(3)
    plots.density(result["stripes"], stripes)
    plots.magnetization(result["stripes"], spins)
    plots.momentum(result.stages, momenta).set_xlim(-2, 2)


def self_organisation(result):
    density, light = panels(2)
    plots.density(result, density)
    plots.photons(result, light)


def vortices(result):
    flow, momentum = panels(2)
    plots.current(result, flow)
    plots.momentum(result, momentum)


FIGURES = {
    draw.__name__.replace("_", "-"): draw
    for draw in (
        torsion_laser,
        helium,
        beryllium,
        helium_harmonics,
        hydrogen_ati,
        helium_xuv,
        hydrogen_harmonics,
        fragmentation,
        tunnelling,
        josephson,
        polaron,
        quantum_dot,
        coulomb_dot,
        dipolar_condensate,
        bose_fermi_mixture,
        mott_insulator,
        hubbard_harmonics,
        molecule_pulse,
        vortices,
        spin_mixing,
        spin_orbit,
        self_organisation,
        fragmented_modes,
        helium_lines,
    )
}


def save(result, name, folder):
    FIGURES[name](result)
    path = folder / f"{name}.png"
    plt.savefig(path, dpi=100)
    plt.close()
    with Image.open(path) as picture:  # a palette makes the file much smaller
        picture.convert("RGB").quantize(method=Image.Quantize.MAXCOVERAGE).save(path, optimize=True)
    print(path)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(FIGURES))
    parser.add_argument("-o", "--output", type=Path, default=Path("gallery"), metavar="FOLDER")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(FIGURES):
        parser.error(f"there is no figure {', '.join(unknown)}; choose from {', '.join(FIGURES)}")
    arguments.output.mkdir(parents=True, exist_ok=True)
    for name in arguments.names or FIGURES:
        save(ms.run(str(files("mctdh_sym") / "jobs" / "bundled" / f"{name}.toml")), name, arguments.output)
