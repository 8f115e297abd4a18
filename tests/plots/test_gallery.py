"""The bundled jobs run cleanly, show the physics that they promise, and give the gallery."""

import runpy
from pathlib import Path

import numpy as np
import pytest

import hamiltonians as hm
import mctdh_sym as ms
from mctdh_sym import analysis
from mctdh_sym.jobs import examples

ROOT = Path(__file__).parents[2]
GALLERY = runpy.run_path(str(ROOT / "examples" / "gallery.py"))


def test_the_gallery_shows_every_bundled_job():
    page = (ROOT / "docs" / "gallery.md").read_text(encoding="utf-8")
    assert set(GALLERY["FIGURES"]) == set(examples.names())
    for name in examples.names():
        assert f"(figures/{name}.png)" in page
        assert (ROOT / "docs" / "figures" / f"{name}.png").exists()


def odd_harmonics(result):
    light = analysis.harmonic_spectrum(result["pulse"])
    orders = np.interp(np.arange(11, 25) * hm.nm_to_frequency(600), light.axes["frequency"], light.values)
    return orders[::2].sum() > 10 * orders[1::2].sum()


def peaks_a_photon_apart(result):
    """Five photons, less the binding energy and most of the peak's quiver energy of 0.0275."""
    electrons, omega = analysis.photoelectrons(result["pulse"]), hm.nm_to_frequency(400)
    energies = 5 * omega - 0.5 - 0.022 + np.arange(6) * omega / 2
    found = np.interp(energies, electrons.axes["energy"], electrons.values)
    return (found[::2] > 10 * found[1::2]).all()


def measured_cross_section(result):
    """Helium has 3.2 Mb at 40 eV."""
    found = analysis.cross_section(result["pulse"])
    return np.interp(40, found.axes["energy (eV)"], found.values) == pytest.approx(3.2, rel=0.05)


def cutoff(result):
    """The binding energy and 3.17 times the quiver energy make 21 photons."""
    light = analysis.harmonic_spectrum(result["pulse"])
    orders = light.axes["frequency"] / hm.nm_to_frequency(800)
    plateau, edge, beyond = (light.values[abs(orders - n) < 1].max() for n in (15, 21, 31))
    return edge > 0.1 * plateau and beyond < 1e-4 * plateau


def dying_oscillation(result):
    left = result["tunnelling"].series("observables")
    return np.ptp(left[:200]) > 15 and np.ptp(left[-200:]) < 3


def sum_rule(result):
    """Just after a kick k, each of the two electrons moves with the velocity k."""
    run = result["response"]
    return run.series("dipole")[1, 0] / run.times[1] == pytest.approx(2 * 0.01, rel=0.01)


def opposite_sides(result):
    line = analysis.g2(result.state, limits=(-1, 1)).values
    return line[0, -1] > 10 * line[0, 0]


def doublon_light(result):
    """The light around the frequency U = 5 is far above that beyond the band of doublons, U + 8."""
    light = analysis.harmonic_spectrum(result["pulse"])
    frequencies = light.axes["frequency"]
    return light.values[abs(frequencies - 5) < 2].mean() > 1e3 * light.values[frequencies > 20].mean()


def stretched_and_virial(result):
    """Contact and dipolar energies both scale like 1/length^3."""
    stage = result["dipolar"]
    widths, parts = stage.summary()["observables"], analysis.energy_parts(stage.state, stage.hamiltonian)
    balance = (2 * parts["kinetic"] + 3 * parts["interaction"]) / (2 * parts["potential"])
    return widths["z2"] > 2 * widths["x2"] and balance == pytest.approx(1, abs=1e-4)


PROMISES = {
    "torsion-laser": lambda result: result["run"].energy > result["ground"].energy + 1,
    "helium": sum_rule,
    "beryllium": lambda result: result["triplet"].energy > result["ground"].energy + 0.1,
    "helium-harmonics": odd_harmonics,
    "hydrogen-ati": peaks_a_photon_apart,
    "helium-xuv": measured_cross_section,
    "hydrogen-harmonics": cutoff,
    "fragmentation": lambda result: (
        result.state.occupations()[1] > 9 > result["condensed"].state.occupations()[1]
    ),
    "tunnelling": dying_oscillation,
    "josephson": lambda result: (
        result["tunnelling"].series("observables").min() < 0.1 and result.state.occupations()[1] > 1
    ),
    "polaron": lambda result: abs(result["quench"].series("autocorrelation")[-1]) < 0.8,
    "quantum-dot": opposite_sides,
    "coulomb-dot": lambda result: 3 < result["10 orbitals"].energy < 3.01,
    "dipolar-condensate": stretched_and_virial,
    "bose-fermi-mixture": lambda result: np.ptp(result["sloshing"].series("dipole", "bosons")) > 1,
    "mott-insulator": lambda result: (
        result["superfluid"].state.occupations()[0] > 4 and result.state.occupations()[-1] > 0.8
    ),
    "hubbard-harmonics": doublon_light,
    "fragmented-modes": lambda result: (
        result["one well"].modes.frequencies[0] == pytest.approx(1, abs=1e-6)
        and result["two wells"].modes.core_shares[0] > 0.9
    ),
    "helium-lines": lambda result: (
        result["lines"].modes.frequencies[1] == pytest.approx(0.78, rel=0.005)
    ),  # 21.2 eV
    "molecule-pulse": lambda result: abs(result["pulse"].series("autocorrelation")[-1]) ** 2 < 0.6,
    "spin-mixing": lambda result: result["mixing"].series("populations")[:, 0].max() > 2,
    "spin-orbit": lambda result: (
        analysis.expectation(result["stripes"].state, "px^2")
        > 900
        > 10 * analysis.expectation(result.state, "px^2")
    ),
    "self-organisation": lambda result: (
        result["ramp"].series("photons")[:200].max() < 0.1 and result["ramp"].summary()["photons"] > 100
    ),
    "vortices": lambda result: analysis.expectation(result.state, "Lz") > 1.5 * 100,
}


@pytest.mark.slow
@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("name", PROMISES)
def test_a_bundled_job(name, tmp_path):
    (tmp_path / "job.toml").write_text(examples.text(name), encoding="utf-8")
    result = ms.run(tmp_path / "job.toml")
    assert result.converged and not result.warnings
    assert PROMISES[name](result)
    GALLERY["save"](result, name, tmp_path)
    assert (tmp_path / f"{name}.png").stat().st_size > 5000
