"""Spectra, dipoles and yields of real propagations, beside closed forms."""

import math
import warnings

import numpy as np
import pytest
from analysis_cases import WIDE, configuration, oscillator_levels
from numpy.testing import assert_allclose

import hamiltonians as hm
import mctdh_sym as ms
from mctdh_sym import analysis

pytestmark = pytest.mark.filterwarnings("error")

SHIFT = 1.2  # of a coherent state, whose levels have Poisson weights of mean SHIFT^2 / 2


def coherent_run(times, **species):
    trap = hm.Hamiltonian(WIDE, hm.Bosons(1, name="a", **{"potential": "x^2/2"} | species))
    return ms.propagate(trap, configuration(WIDE, 1, oscillator_levels(WIDE, 1, SHIFT), [1]), times)


@pytest.fixture(scope="module")
def swing():
    return coherent_run(np.linspace(0, 60, 301), charge=-2)


def area(spectrum, low, high):
    energies = spectrum.axes["energy"]
    return spectrum.values[(energies > low) & (energies < high)].sum() * (energies[1] - energies[0])


def test_autocorrelation_and_dipole_of_a_coherent_state(swing):
    t = swing.times
    expected = np.exp(SHIFT**2 / 2 * (np.exp(-1j * t) - 1) - 0.5j * t)
    assert_allclose(analysis.autocorrelation(swing).values, expected, atol=1e-5)
    assert_allclose(analysis.dipole(swing, "a").values[:, 0], SHIFT * np.cos(t), atol=1e-5)
    assert_allclose(analysis.dipole(swing).values[:, 0], -2 * SHIFT * np.cos(t), atol=1e-5)
    assert_allclose(analysis.acceleration(swing).values[:, 0], 2 * SHIFT * np.cos(t), atol=1e-5)


@pytest.mark.parametrize("window", ["hann", "blackman"])
def test_the_spectrum_has_the_levels_with_their_weights(swing, window):
    spectrum = analysis.spectrum(swing, window)
    energies, mean = spectrum.axes["energy"], SHIFT**2 / 2
    for n in range(4):
        near = abs(energies - n - 0.5) < 0.5
        assert energies[near][spectrum.values[near].argmax()] == pytest.approx(n + 0.5, abs=0.007)
        assert area(spectrum, n, n + 1) == pytest.approx(
            mean**n * np.exp(-mean) / math.factorial(n), abs=2e-4
        )
    assert area(spectrum, -np.inf, np.inf) == pytest.approx(1)


def test_uneven_samples_and_a_late_start_give_the_same_spectra(swing):
    uneven = coherent_run(
        7 + np.append(np.linspace(0, 20, 150, endpoint=False), np.linspace(20, 60, 201)), charge=-2
    )
    for n in range(3):
        assert area(analysis.spectrum(uneven), n, n + 1) == pytest.approx(
            area(analysis.spectrum(swing), n, n + 1), abs=1e-4
        )
    peaks = [analysis.harmonic_spectrum(run).values.max() for run in (uneven, swing)]
    assert peaks[0] == pytest.approx(peaks[1], rel=0.01)


def test_too_few_samples_are_reported():
    with pytest.warns(UserWarning, match="folded back"):
        analysis.spectrum(coherent_run(np.linspace(0, 60, 41)))
    with pytest.warns(UserWarning, match="folded back"):
        analysis.harmonic_spectrum(coherent_run(np.linspace(0, 60, 21)))
    with pytest.raises(ms.InputError, match="at least 8 samples"):
        analysis.spectrum(coherent_run([0, 0.1]))


def test_the_dipole_spectrum_has_the_trap_frequency_whatever_the_interaction():
    grid = hm.Grid(hm.Axis(40, -6, 6))
    trap = hm.Hamiltonian(grid, hm.Bosons(3, potential="1.3^2*(x - 0.4)^2/2"), hm.Pair("exp(-r^2)"))
    kicked = ms.kick(ms.relax(trap, 2).state, "0.2*x")
    run = ms.propagate(trap, kicked, np.linspace(0, 30, 121), tolerance=1e-4)
    for source, power in (("dipole", 0), ("acceleration", 2)):
        spectrum = analysis.harmonic_spectrum(run, source=source)
        assert spectrum.axes["frequency"][spectrum.values.argmax()] == pytest.approx(1.3, abs=0.013)
        amplitude = 3 * 0.2 / 1.3 * 1.3**power
        assert spectrum.values.max() == pytest.approx((amplitude * 30 / 4) ** 2, rel=0.01)


@pytest.mark.parametrize(("potential", "even"), [("0", False), ("0.3*x*exp(-x^2)", True)])
def test_a_symmetric_atom_has_odd_harmonics_only(potential, even):
    atom = hm.Fermions(1, potential=f"-1.5*exp(-x^2/2) + {potential}", absorber="0.03*max(abs(x) - 10, 0)^2")
    laser = hm.Field(vector_potential=hm.sin2_pulse(0.3, 0.2, 12 * 2 * np.pi / 0.2))
    driven = hm.Hamiltonian(hm.Grid(hm.Axis(96, -22, 22)), atom, laser)
    times = np.linspace(0, 12 * 2 * np.pi / 0.2, 601)
    run = ms.propagate(driven, ms.relax(driven, 1).state, times, tolerance=1e-4, error_estimate=False)
    spectrum = analysis.harmonic_spectrum(run, window="blackman")
    second, third = np.interp([0.4, 0.6], spectrum.axes["frequency"], spectrum.values)
    assert second > 0.1 * third if even else second < 1e-4 * third
    with pytest.warns(UserWarning, match="depends on time"):
        analysis.spectrum(run)


def test_a_uniform_absorber_takes_its_exponential_share():
    with warnings.catch_warnings(action="ignore"):
        run = coherent_run(np.linspace(0, 3, 13), absorber=0.2)
    left = np.exp(-0.4 * run.times)
    assert_allclose(analysis.absorbed_yield(run).values, 1 - left, atol=1e-5)
    assert_allclose(analysis.dipole(run).values[:, 0], left * SHIFT * np.cos(run.times), atol=1e-5)
    assert analysis.region_probabilities(run.state, "x > 0").sum() == pytest.approx(left[-1], abs=1e-5)


def test_bad_arguments_are_named(swing):
    for call, message in [
        (lambda: analysis.spectrum(ms.relax(swing.hamiltonian, 1)), "propagate"),
        (lambda: analysis.spectrum(swing.state), "one stage of a result"),
        (lambda: analysis.spectrum(swing, "box"), "window: expected"),
        (lambda: analysis.harmonic_spectrum(swing, source="jerk"), "source: expected"),
        (lambda: analysis.harmonic_spectrum(swing, source="velocity"), "recorded no velocity"),
        (lambda: analysis.dipole(swing, "b"), "species: expected"),
        (lambda: analysis.dipole(coherent_run([0, 0.1], charge=0)), "all charges are 0"),
    ]:
        with pytest.raises(ms.InputError, match=message):
            call()
