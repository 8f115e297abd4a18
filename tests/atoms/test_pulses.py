"""Atoms in real time: gauges, steps, complex scaling, rates and cross-sections."""

import numpy as np
import pytest
from atom_cases import SECOND_SHELL, atom, helium, hydrogen, laser
from scipy.special import erf

import hamiltonians as hm
import mctdh_sym as ms
from hamiltonians.spheres.poisson import Poisson
from mctdh_sym import analysis

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def driven(system, orbitals, times, **options):
    return ms.propagate(system, ms.relax(system, orbitals).state, times, **options)


@pytest.mark.parametrize("gauge", ["velocity", "length"])
def test_the_centre_of_mass_of_hookes_atom_is_a_driven_oscillator(gauge):
    field = hm.Field(electric="0.03*sin(2*t)", polarization="z", gauge=gauge)
    run = driven(helium(hm.Sphere(7, 4, mmax=0), field, potential="r^2/2"), ["1s", "2p0"], 3, tolerance=1e-6)
    t = run.times
    exact = {
        "dipole": 0.02 * (np.sin(2 * t) - 2 * np.sin(t)),
        "velocity": 0.04 * (np.cos(2 * t) - np.cos(t)),
        "acceleration": 0.04 * (np.sin(t) - 2 * np.sin(2 * t)),
    }
    for name, values in exact.items():
        np.testing.assert_allclose(run.series(name), np.outer(values, [0, 0, 1]), atol=1e-5)


def test_the_gauges_agree_for_correlated_helium():
    sphere, pulse = hm.Sphere(12, 5, mmax=1), "sin2_pulse(t, 0.1, 1.5, 3)"
    velocity, length = (
        driven(helium(sphere, laser(pulse, gauge)), SECOND_SHELL, np.linspace(0, 3, 7), tolerance=1e-5)
        for gauge in ("velocity", "length")
    )
    assert np.ptp(velocity.series("dipole")) > 0.05
    for name in ("dipole", "velocity", "occupations"):
        np.testing.assert_allclose(velocity.series(name), length.series(name), atol=1e-5)
    assert velocity.energy == pytest.approx(length.energy, abs=1e-5)
    assert abs(analysis.overlap(velocity.state, length.state)) == pytest.approx(1, abs=1e-7)


def test_the_gauges_agree_for_a_frozen_core():
    sphere, pulse = hm.Sphere(20, 5, mmax=1), "sin2_pulse(t, 0.05, 1.5, 3)"
    velocity, length = (
        driven(
            atom(4, (2, 2), sphere, laser(pulse, gauge), closed=1, frozen=1), 5, [0, 1.5, 3], tolerance=1e-5
        )
        for gauge in ("velocity", "length")
    )
    assert np.ptp(velocity.series("dipole")) > 0.02
    for name in ("dipole", "velocity", "acceleration", "occupations"):
        np.testing.assert_allclose(velocity.series(name), length.series(name), atol=2e-5)


def test_the_error_meets_the_tolerance_at_steps_that_ignore_the_mesh_and_lmax():
    pulse, steps = laser("sin2_pulse(t, 0.3, 1, 6)"), []
    for sphere in (
        hm.Sphere(20, 6, mmax=0),
        hm.Sphere(20, 24, mmax=0, elements=[0.01, 0.1, 0.6, 2, 5, 8, 12, 16]),
    ):
        run = driven(hydrogen(sphere, pulse), 1, [0, 6], tolerance=1e-4)
        steps.append(run.summary()["steps"])
    assert steps[1] < 1.15 * steps[0]
    exact = driven(hydrogen(sphere, pulse), 1, [0, 6], tolerance=1e-6).state
    error = run.state.orbitals[0] * run.state.core - exact.orbitals[0] * exact.core
    assert np.linalg.norm(error) < 1e-4


def test_orbitals_keep_their_m_though_rounding_has_mixed_them():
    system = helium(hm.Sphere(12, 4, mmax=1), laser("0.05*sin(t)^2"))
    ground = ms.relax(system, 5).state
    rng, (rows,) = np.random.default_rng(0), ground.orbitals
    blurred = ground.changed(
        orbitals=(rows + 1e-17 * rng.standard_normal(rows.shape),),
        amplitudes=ground.amplitudes + 1e-16 * rng.standard_normal(ground.core.shape),
    )
    final = ms.propagate(system, blurred, [0, 1], tolerance=1e-3).state
    assert sorted(final.basis.labels_of(final.orbitals[0])) == [-1, 0, 0, 0, 1]


def test_a_stationary_state_turns_with_its_energy():
    system = atom(4, (2, 2), hm.Sphere(20, 1))
    run = driven(system, SECOND_SHELL, 1)
    np.testing.assert_allclose(run.series("autocorrelation"), np.exp(14.61685557j * run.times), atol=1e-6)


def test_empty_orbitals_fill_and_keep_their_m():
    system = helium(hm.Sphere(8, 1, points=11))
    start = ms.product_state(system, ["exp(-1.6875*r)"])
    with pytest.warns(UserWarning, match="shortest waves"):  # the cusp of a sudden repulsion
        run = ms.propagate(system, start, [0, 0.3], orbitals=5, tolerance=1e-3, error_estimate=True)
    assert sorted(run.state.basis.labels_of(run.state.orbitals[0])) == [-1, 0, 0, 0, 1]
    assert run.state.occupations()[-1] > 1e-4 and run.series("error_bound")[-1] > 0
    np.testing.assert_allclose(run.series("energy"), -(1.6875**2), atol=1e-4)


def test_the_papers_scheme_follows_the_adaptive_one():
    system = helium(hm.Sphere(9, 2, mmax=0, points=9), laser("0.05*sin(2*t)^2"))
    ground = ms.relax(system, ["1s", "2s"]).state
    adaptive = ms.propagate(system, ground, [0, 0.5], tolerance=1e-4)
    fixed = ms.propagate(system, ground, [0, 0.5], method="ceruti-lubich", step=0.01)
    assert fixed.series("dipole")[-1, 2] == pytest.approx(adaptive.series("dipole")[-1, 2], rel=0.02)


def assert_a_scaled_box_matches_a_large_one(radius, orbitals, within, prepare_large=lambda: None):
    pulse, inner = laser("sin2_pulse(t, 0.15, 2, 6)"), {"Z": "z*exp(-(r/6)^4)", "N": "exp(-(r/6)^4)"}
    options = {"times": np.linspace(0, 20, 21), "tolerance": 5 * within, "observables": inner}
    small = driven(helium(hm.Sphere(radius, 3, 4, scaling=True, mmax=0), pulse), orbitals, **options)
    prepare_large()
    large = driven(helium(hm.Sphere(75, 3, 4, mmax=0), pulse), orbitals, **options)
    assert analysis.absorbed_yield(small, "e").values[-1] > 2e-3
    for name in inner:
        np.testing.assert_allclose(
            small.series("observables", name), large.series("observables", name), atol=within
        )
    charges = [analysis.region_probabilities(run.state, "exp(-(r/6)^4)") for run in (small, large)]
    np.testing.assert_allclose(*charges, atol=within)


@pytest.mark.parametrize(("radius", "orbitals"), [(14, ["1s"]), (20, ["1s", "2s"])])
def test_a_scaled_box_shows_what_a_large_one_does(radius, orbitals):
    assert_a_scaled_box_matches_a_large_one(radius, orbitals, 2e-5)


def repulsion_of_absorbed_electrons(elements, highest, strength):
    """Beyond r = 15 an electron feels a point charge at the nucleus, wherever the other one is."""
    r, exact = elements.r, Poisson(elements, highest, strength)
    kernels = exact(np.eye(len(r))[:, None].repeat(highest + 1, axis=1)).swapaxes(0, 1).copy()
    outside = (1 + erf((r - 15) / 1.5)) / 2
    both = np.outer(outside, outside)
    kernels[0] += both * (4 * np.pi * strength * np.add.outer(1 / r, 1 / r) - kernels[0])
    kernels[1:] *= np.outer(1 - outside, 1 - outside)
    return lambda densities: (densities.swapaxes(0, 1) @ kernels).swapaxes(0, 1).copy()


@pytest.mark.slow
def test_a_scaled_box_leaves_out_only_the_correlation_of_absorbed_electrons(monkeypatch):
    """With the true repulsion in the large box, the two differ by 2.4e-5 at this radius."""
    assert_a_scaled_box_matches_a_large_one(
        14,
        ["1s", "2s"],
        5e-6,
        lambda: monkeypatch.setattr("hamiltonians.spheres.coulomb.Poisson", repulsion_of_absorbed_electrons),
    )


def decay_rate(run):
    return -np.polyfit(run.times[1:], np.log(run.series("norm")[1:]), 1)[0]


@pytest.mark.parametrize(
    ("field", "rate"),
    [
        (0.06, 5.150775e-4),
        pytest.param(0.08, 4.539658e-3, marks=pytest.mark.slow),
        pytest.param(0.1, 1.453811e-2, marks=pytest.mark.slow),
    ],
)
def test_the_rate_in_a_static_field(field, rate):
    potential = f"-1/r + {field}*where(t < 40, sin(pi*t/80)^2, 1)*z"
    system = hydrogen(hm.Sphere(18, 18 if field > 0.06 else 12, scaling=True, mmax=0), potential=potential)
    assert decay_rate(driven(system, 1, [0, 110, 130, 150], tolerance=1e-3)) == pytest.approx(rate, rel=1e-3)


@pytest.mark.parametrize(
    ("frequency", "ramp", "rate"),
    [(0.6, 22, 2.505468e-4), pytest.param(0.3, 90, 7.538037e-6, marks=pytest.mark.slow)],
)
def test_the_rate_in_a_laser(frequency, ramp, rate):
    pulse = laser(f"{0.01 * 2**0.5 / frequency}*(1 + erf(t/{ramp} - 4))/2*sin({frequency}*t)")
    times = np.append(0, 8 * ramp + 60 + np.arange(5) * 2 * np.pi / frequency)
    run = driven(hydrogen(hm.Sphere(18, 4, scaling=True, mmax=0), pulse), 1, times, tolerance=1e-3)
    assert decay_rate(run) == pytest.approx(rate, rel=1e-3)


def helium_cross_section(time):
    system = helium(hm.Sphere(25, 2, 4, scaling=True, mmax=0), laser("gaussian_pulse(t, 1e-4, 2, 1.2, 4)"))
    found = analysis.cross_section(driven(system, 1, np.arange(0, time, 0.25)))
    return found.axes["energy (eV)"], found.values


def test_the_cross_section_of_helium():
    found = np.interp([30, 40, 60, 100], *helium_cross_section(100))
    np.testing.assert_allclose(found, [5.75997, 3.46813, 1.44248, 0.39760], rtol=1e-2)


@pytest.mark.slow
def test_the_first_line_of_helium():
    (energies, values), ev = helium_cross_section(400), 27.211386
    line = abs(energies / ev - 0.797) < 0.034
    area = np.trapezoid(values[line], energies[line])
    assert area / 109.76 == pytest.approx(0.251859, rel=1e-2)
    assert np.trapezoid((energies * values)[line], energies[line]) / area == pytest.approx(
        0.79697443 * ev, rel=1e-3
    )


def test_the_polarisability_of_beryllium():
    system = atom(4, (2, 2), hm.Sphere(30, 3, mmax=0), potential="-4/r + 1e-4*z")
    ground = ms.relax(system, ["1s", "2s"], tolerance=1e-9)
    assert analysis.expectation(ground.state, "z") / -1e-4 == pytest.approx(45.616381, rel=1e-4)


def test_three_forms_of_the_harmonics_agree():
    system = hydrogen(hm.Sphere(30, 5, mmax=0), laser("sin2_pulse(t, 0.03, 0.15, 84)"))
    run, spectra = driven(system, 1, np.linspace(0, 84, 281), tolerance=1e-3), []
    for source, power in (("acceleration", 0), ("velocity", 2), ("dipole", 4)):
        light = analysis.harmonic_spectrum(run, source=source, window="none")
        spectra.append(
            np.interp([0.15, 0.2], light.axes["frequency"], light.values * light.axes["frequency"] ** power)
        )
    np.testing.assert_allclose(spectra[1:], [spectra[0]] * 2, rtol=0.05)
