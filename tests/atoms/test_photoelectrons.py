"""Photoelectron spectra, against first-order theory and against the count of absorbed electrons."""

from itertools import pairwise

import numpy as np
import pytest
from atom_cases import helium, hydrogen, laser
from matplotlib.figure import Figure

import hamiltonians as hm
import mctdh_sym as ms
from mctdh_sym import analysis, plots
from mctdh_sym.results.bundle import pack_snapshot, unpack_snapshot
from mctdh_sym.solvers.protocol import Monitor
from mctdh_sym.solvers.stage import solve
from mctdh_sym.solvers.tasks.propagate import Propagate

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
PULSE, LENGTH = "sin2_pulse(t, 0.002, 1, 20)", 20
FEW = ms.Photoelectrons(energies=60, angles=8, max_energy=2)


def first_order(energies):
    """The exact cross-section of hydrogen, times the photons of the pulse."""
    k, omega, t = np.sqrt(2 * energies), energies + 0.5, np.linspace(0, LENGTH, 2001)
    area = (
        2**9 * np.pi**2 / 3 * (2 * omega) ** -4 * np.exp(-4 * np.arctan(k) / k) / (1 - np.exp(-2 * np.pi / k))
    )
    potential = 0.002 * np.sin(np.pi * t / LENGTH) ** 2 * np.sin(t)
    return (
        area * omega * abs(np.trapezoid(potential * np.exp(1j * np.outer(omega, t)), t)) ** 2 / (4 * np.pi**2)
    )


def ionised(system, orbitals, times, wanted=FEW, tolerance=1e-5):
    ground = ms.relax(system, orbitals).state
    return ms.propagate(system, ground, times, photoelectrons=wanted, tolerance=tolerance)


@pytest.mark.parametrize(
    ("gauge", "edge"),
    [("velocity", {}), ("length", {}), ("velocity", {"absorber": "2e-5*max(r - 20, 0)^3"})],
    ids=["velocity", "length", "absorber"],
)
def test_the_spectrum_is_right_at_infinity_though_the_box_is_small_and_the_run_short(gauge, edge):
    sphere = hm.Sphere(80, 2, mmax=0) if edge else hm.Sphere(20, 2, scaling=True, mmax=0)
    run = ionised(hydrogen(sphere, laser(PULSE, gauge), **edge), 1, [0, 25])
    spectrum = analysis.photoelectrons(run)
    energies, exact = spectrum.axes["energy"], first_order(spectrum.axes["energy"])
    fast = energies > (0.15 if edge else 0.01)
    np.testing.assert_allclose(
        spectrum.values[fast], exact[fast], atol=(1e-2 if edge else 2e-3) * exact.max()
    )
    figures = run.summary()["photoelectrons"]
    assert figures["yield"] == pytest.approx(np.trapezoid(exact, energies), rel=5e-3)
    assert figures["mean_energy"] == pytest.approx(
        np.trapezoid(energies * exact, energies) / figures["yield"], rel=5e-3
    )


def test_listed_energies_and_angles_and_the_plots():
    wanted = ms.Photoelectrons(energies=[0.6, 0.4], angles=[90, 0, 60, 180])
    run = ionised(
        hydrogen(hm.Sphere(20, 2, scaling=True, mmax=0), laser(PULSE)), 1, np.linspace(0, 30, 61), wanted
    )
    found = analysis.photoelectrons(run, angles=True)
    exact = np.outer(first_order(np.array([0.4, 0.6])), [1, 0.25, 0, 1]) * 3 / (4 * np.pi)
    np.testing.assert_allclose(found.values, exact, atol=1e-2 * exact.max())
    np.testing.assert_allclose(found.axes["angle"], [0, 60, 90, 180], atol=1e-9)
    (curve,) = plots.photoelectrons(run, Figure().add_subplot()).lines
    np.testing.assert_allclose(curve.get_xdata(), [0.4 * 27.211386, 0.6 * 27.211386])
    for draw in (plots.radial, plots.density, plots.orbitals, plots.cross_section):
        assert draw(run, Figure().add_subplot()).has_data()
    assert plots.photoelectrons(run, Figure().add_subplot(), angles=True).has_data()
    with pytest.warns(UserWarning, match="so soon after its probe"):
        assert plots.transient_absorption({0: run, 5: run}, Figure().add_subplot()).has_data()
    assert len(plots.overview(run, Figure()).axes) >= 5


def test_stages_and_checkpoints_carry_the_flux_of_correlated_helium():
    system = helium(hm.Sphere(12, 2, scaling=True, mmax=0, points=11), laser("sin2_pulse(t, 0.01, 1.8, 10)"))
    ground, snapshots = ms.relax(system, ["1s", "2s"]).state, []
    wanted = ms.Photoelectrons(energies=40, angles=6, max_energy=3)
    options = {"photoelectrons": wanted, "tolerance": 1e-4, "absorbed": "counted", "error_estimate": False}

    class Keeper(Monitor):
        def step(self, fraction, snapshot):
            if fraction > 0.5 and not snapshots:
                snapshots.append(pack_snapshot(snapshot()))

    task = Propagate(np.array([0, 50.0]), **options)
    whole = solve(system, task, 2, ground, monitor=Keeper()).state
    resumed = solve(system, task, 2, ground, resume=unpack_snapshot(snapshots[0])).state
    with pytest.warns(UserWarning, match="still on their way"):
        first = ms.propagate(system, ground, [0, 14], **options).state
    second = ms.propagate(system, first, [14, 50], **options)
    expected = analysis.photoelectrons(whole).values
    np.testing.assert_allclose(analysis.photoelectrons(resumed).values, expected, atol=1e-10 * expected.max())
    np.testing.assert_allclose(analysis.photoelectrons(second).values, expected, atol=2e-3 * expected.max())
    outside = 2 - analysis.expectation(whole, "r < 7")
    assert second.summary()["photoelectrons"]["yield"] == pytest.approx(outside, rel=0.05)


def test_a_spectrum_that_is_cut_short_says_so():
    system = hydrogen(hm.Sphere(16, 2, scaling=True, mmax=0), laser(PULSE.replace("0.002", "0.005")))
    with pytest.warns(UserWarning, match="raise its max_energy"):
        run = ionised(system, 1, [0, 70], ms.Photoelectrons(30, 4, 0.4), 1e-3)
    with pytest.warns(UserWarning) as seen:
        ms.propagate(system, ms.kick(run.state, "0*z"), [70, 71], photoelectrons=FEW, tolerance=1e-3)
    assert "left before this stage" in str(seen[0].message)
    with pytest.warns(UserWarning, match="not 0 at the end"):
        ionised(system, 1, [0, 8], tolerance=1e-3)


@pytest.mark.slow
def test_the_yield_after_a_kick_is_what_was_absorbed():
    system = helium(hm.Sphere(20, 2, 4, scaling=True, mmax=0))
    kicked = ms.kick(ms.relax(system, 1).state, "0.01*z*exp(-r/2)")
    with pytest.warns(UserWarning, match="ends too soon"):  # a kick has all frequencies
        run = ms.propagate(system, kicked, [0, 120], photoelectrons=ms.Photoelectrons(80, 4), tolerance=1e-4)
    absorbed = analysis.absorbed_yield(run, "e").values[-1]
    assert run.summary()["photoelectrons"]["yield"] == pytest.approx(
        absorbed, rel=0.05
    )  # less Rydberg states


def above_threshold(radius, gauge="velocity", stops=(0, 70)):
    """One and a half cycles, which leave the electron displaced by 3 and with a quiver of 4 about that."""
    pulse = laser("sin2_pulse(t, 0.45, 0.135, 70, 0, 0.3)", gauge)
    system = hydrogen(hm.Sphere(radius, 10 if gauge == "velocity" else 22, 2, scaling=True, mmax=0), pulse)
    state, wanted = ms.relax(system, 1).state, ms.Photoelectrons(50, [0, 50, 120, 180], 1.6)
    for times in pairwise(stops):
        state = ms.propagate(system, state, times, photoelectrons=wanted, tolerance=1e-3).state
    return analysis.photoelectrons(state, angles=True).values


@pytest.fixture(scope="module")
def beyond_reach():
    """Next to nothing gets this far during the pulse, and the waves are exact after it."""
    return above_threshold(90)


@pytest.mark.parametrize("gauge", ["velocity", pytest.param("length", marks=pytest.mark.slow)])
def test_electrons_may_cross_the_surface_in_a_strong_field(gauge, beyond_reach):
    np.testing.assert_allclose(above_threshold(32, gauge), beyond_reach, atol=5e-3 * beyond_reach.max())


@pytest.mark.slow
def test_a_stage_may_end_in_the_midst_of_the_quiver_motion(beyond_reach):
    with pytest.warns(UserWarning, match="let the pulse end"):
        found = above_threshold(32, stops=(0, 20, 45, 70))
    np.testing.assert_allclose(found, beyond_reach, atol=5e-3 * beyond_reach.max())


def test_a_radius_that_is_too_small_for_the_quiver_motion_says_so(beyond_reach):
    with pytest.warns(UserWarning, match="quiver amplitude.*raise sphere.radius to"):
        found = above_threshold(15)
    assert abs(found - beyond_reach).max() > 1e-2 * beyond_reach.max()
