"""Cores that follow the state, against closed forms and complete cores."""

import numpy as np
import pytest
from scipy.linalg import eigh_tridiagonal

import hamiltonians as hm
import mctdh_sym as ms
from mctdh_sym import analysis
from mctdh_sym.fock import cuts
from mctdh_sym.solvers import sampling, span
from mctdh_sym.solvers.dynamics import propagate, robust

LINE = hm.Grid(x=hm.Axis(48, -7, 7))
WELLS = "x^2/2 + 9*exp(-x^2)"


def bosons(count, potential, strength):
    return hm.Hamiltonian(LINE, hm.Bosons(count, potential=potential), hm.Contact(strength / count))


def completely(monkeypatch):
    """From here on no core is cut, and every step is explicit."""
    monkeypatch.setattr(cuts, "may_cut", lambda space, s: False)
    monkeypatch.setattr(propagate, "LARGEST_CORE", 0)


def distance(first, second):
    return robust.distance(*(state.moved(state.space.complete()) for state in (first, second)))


@pytest.mark.parametrize("count", [10**4, 10**6])
def test_a_condensate_has_the_energy_of_its_normal_modes_in_a_core_that_does_not_grow(count):
    system = hm.Hamiltonian(LINE, hm.Bosons(count, potential="x^2/2"), hm.Pair(f"0.2/{count}*r^2"))
    result = ms.relax(system, 4)
    assert result.energy == pytest.approx(0.5 + 0.5 * (count - 1) * np.sqrt(1.4), abs=1e-7)
    assert result.state.amplitudes.size < 3000
    with pytest.raises(hm.InputError, match="amplitudes"):
        _ = result.state.core


def test_a_mixture_has_the_energy_of_its_normal_modes():
    count, kinds = 10**5, [hm.Bosons(10**5, potential="x^2/2", name=name) for name in "ab"]
    result = ms.relax(
        hm.Hamiltonian(LINE, *kinds, hm.Pair(f"0.02/{count}*r^2", between=("a", "b"))), 3, starts=1
    )
    expected = 0.5 + 0.5 * np.sqrt(1.08) + (count - 1) * np.sqrt(1.04)
    assert result.energy == pytest.approx(expected, abs=1e-7)


def test_three_deep_wells_hold_a_condensate_each_however_many_bosons():
    def lattice(wells):
        grid = hm.Grid(x=hm.Axis(40 * wells, 0, np.pi * wells, periodic=True))
        return hm.Hamiltonian(grid, hm.Bosons(wells * 10**5, potential="250*cos(x)^2"), hm.Contact(1e-5))

    result = ms.relax(lattice(3), 3)
    assert result.energy == pytest.approx(3 * ms.relax(lattice(1), 1).energy, abs=1e-4)
    assert result.state.amplitudes.size < 1000


@pytest.mark.parametrize("potential", ["x^2/2", "x^2/2 + 25*exp(-x^2)"], ids=["condensate", "fragments"])
def test_the_counting_statistics_of_a_window_have_the_moments_of_the_state(potential):
    state = ms.relax(bosons(20000, f"{potential} + 0.1*x", 8), 2).state
    region = (LINE.coordinates[0] < 0) * 1.0
    chances, n = analysis.region_probabilities(state, region), np.arange(20001)
    assert chances.sum() == pytest.approx(1, abs=1e-8)
    assert chances @ n == pytest.approx(mean := analysis.expectation(state, region), abs=1e-3)
    assert chances @ (n - mean) ** 2 == pytest.approx(analysis.variance(state, region), rel=1e-3, abs=1e-5)


def test_a_distant_start_ends_where_a_fresh_one_does():
    first, second = (bosons(10**6, potential, 3) for potential in ("x^2/2", "0.4*(x - 0.5)^2"))
    result = ms.relax(second, 3, initial=ms.relax(first, 3).state)
    assert result.energy == pytest.approx(ms.relax(second, 3).energy, abs=1e-7)


@pytest.mark.parametrize("level", [0, 2])
def test_a_junction_has_the_levels_of_its_band_matrix(level):
    count, hopping, repulsion = 4000, 1e-3, 0.01
    sites = hm.Grid(x=hm.Axis(2, 0, 2, periodic=True))  # two points, with the hopping pi^2 / 4 m
    kind = hm.Bosons(count, potential="0.3*x", mass=np.pi**2 / 4 / hopping)
    n = np.arange(count + 1.0)
    diagonal = 0.3 * n + repulsion / 2 * (n * (n - 1) + (count - n) * (count - n - 1)) + hopping * count
    levels = eigh_tridiagonal(diagonal, -hopping * np.sqrt(n[1:] * n[:0:-1]), True, "i", (0, level))
    with pytest.warns(UserWarning, match="Fourier grid|step"):
        result = ms.relax(hm.Hamiltonian(sites, kind, hm.Contact(repulsion)), 2, state=level)
    assert result.energy == pytest.approx(levels[-1], abs=1e-8)


@pytest.mark.parametrize("tolerance", [1e-4, 1e-7])
def test_fragments_move_in_their_window_as_in_the_complete_core(tolerance, monkeypatch):
    ground = ms.relax(bosons(1100, WELLS, 25), 2).state
    tilted = bosons(1100, f"{WELLS} + 0.3*x*cos(2*t)", 25)
    result = ms.propagate(tilted, ground, [0, 0.13, 0.4], tolerance=tolerance)
    assert all(cuts.fragments(state.space.sectors[0]) for state in (ground, result.state))
    assert result.state.amplitudes.size < 200
    assert result.state.core[result.state.space.index(0, [550, 550])] in result.state.amplitudes

    completely(monkeypatch)
    whole = ground.moved(ground.space.complete())
    expected = ms.propagate(tilted, whole, [0, 0.13, 0.4], tolerance=1e-9)
    assert distance(result.state, expected.state) < 3 * tolerance
    assert result.series("autocorrelation") == pytest.approx(
        expected.series("autocorrelation"), abs=3 * tolerance
    )


def test_fragments_that_come_in_natural_orbitals_are_localised_at_a_cost_that_the_bound_shows(monkeypatch):
    system = bosons(1100, "x^2/2 + 20*exp(-x^2)", 25)
    ground = ms.relax(system, 2).state
    natural = span.to_natural(ground, unmixed=False)[0]
    monkeypatch.setattr(sampling, "residual_norm", lambda *arguments: 0.0)
    result = ms.propagate(system, natural, [0, 0.05], tolerance=1e-3)
    assert 5 * result.state.amplitudes.size < natural.amplitudes.size
    assert 0 < result.series("error_bound")[-1] < 1e-3
    assert result.series("autocorrelation")[-1] == pytest.approx(np.exp(-0.05j * result.energy), abs=1e-3)


@pytest.mark.parametrize("tolerance", [1e-3, 1e-6])
def test_a_stiff_core_takes_long_steps_within_the_tolerance(tolerance, monkeypatch):
    ground, quenched = ms.relax(bosons(60, "x^2/2", 30), 3).state, bosons(60, "0.55*x^2 + 0.05*x", 30)
    times = [0, 0.07, 0.19, 0.3]
    result = ms.propagate(quenched, ground, times, tolerance=tolerance)
    completely(monkeypatch)
    whole = ground.moved(ground.space.complete())
    expected = ms.propagate(quenched, whole, times, tolerance=1e-8)
    assert distance(result.state, expected.state) < 3 * tolerance
    assert result.series("autocorrelation") == pytest.approx(
        expected.series("autocorrelation"), abs=3 * tolerance
    )
    explicit = ms.propagate(quenched, whole, times, tolerance=tolerance)
    assert result.summary()["steps"] < 0.5 * explicit.summary()["steps"]


def test_two_independent_clouds_fill_empty_orbitals_as_in_the_complete_core(monkeypatch):
    system = bosons(120, "0.2*x^2", 4)

    def run():
        start = ms.product_state(system, ["exp(-(x-2.5)^2)", "exp(-(x+2.5)^2+1j*x)"], [65, 55])
        return ms.propagate(system, start, [0, 0.1], orbitals=3, tolerance=1e-5)

    result = run()
    assert result.state.amplitudes.size < 1500
    completely(monkeypatch)
    assert distance(result.state, run().state) < 1e-4


def test_imaginary_time_hands_fragmenting_bosons_to_the_default_method():
    def lattice(wells):
        grid = hm.Grid(x=hm.Axis(32 * wells, 0, np.pi * wells, periodic=True))
        return hm.Hamiltonian(grid, hm.Bosons(wells * 5000, potential="250*cos(x)^2"), hm.Contact(2e-4))

    with pytest.warns(UserWarning, match="stalled the flow"):
        result = ms.relax(lattice(2), 2, method="imaginary-time")
    assert result.converged and (np.diff(result.times) > 0).all()
    assert result.energy == pytest.approx(2 * ms.relax(lattice(1), 1).energy, abs=1e-5)


def test_a_job_may_kick_a_million_bosons(tmp_path):
    (tmp_path / "job.toml").write_text("""
grid.x = { points = 48, min = -7, max = 7 }
species.a = { statistics = "bosons", count = 1000000, orbitals = 3, potential = "x^2/2" }
interaction = [{ contact = 1e-6 }]
stage = [{ task = "relax" }, { task = "kick", phase = "0.1*x" }, { task = "apply", operator = "1" }]
""")
    result = ms.run(tmp_path / "job.toml")
    assert result["apply"].energy - result["relax"].energy == pytest.approx(1e6 * 0.1**2 / 2, rel=1e-8)


SPREADING = """
[grid]
x = { points = 32, min = "-pi", max = "pi", periodic = true }
[species.atoms]
statistics = "bosons"
count = 100000
orbitals = 3
[parameters]
g = 1
[[interaction]]
contact = "g/100000"
[[stage]]
task = "relax"
[[stage]]
name = "run"
task = "propagate"
time = 1.5
tolerance = 1e-4
set = { g = -5 }
"""


def test_a_state_that_outgrows_the_memory_stops_at_a_checkpoint_and_resumes(monkeypatch, tmp_path):
    (tmp_path / "job.toml").write_text(SPREADING)
    monkeypatch.setenv("MCTDH_SYM_MEMORY_GB", "0.242")
    with pytest.raises(MemoryError, match=r"spreads to .* configurations") as caught:
        ms.run(tmp_path / "job.toml", tmp_path / "out.h5")
    assert "last checkpoint" in caught.value.__notes__[0]
    assert ms.load(tmp_path / "out.h5")["run"].state.amplitudes.size > 0
    monkeypatch.delenv("MCTDH_SYM_MEMORY_GB")
    resumed, straight = ms.resume(tmp_path / "out.h5")["run"], ms.run(tmp_path / "job.toml")["run"]
    assert np.array_equal(resumed.state.amplitudes, straight.state.amplitudes)
