"""Whole stages by the paper's scheme."""

import numpy as np
import pytest
from exact import distance, wavefunction
from scheme_systems import SHAPES, twins

import hamiltonians as hm
from hamiltonians.errors import InputError
from mctdh_sym.solvers.operations import kick, product_state
from mctdh_sym.solvers.protocol import Monitor
from mctdh_sym.solvers.settings import AutoOrbitals
from mctdh_sym.solvers.stage import solve
from mctdh_sym.solvers.tasks.propagate import Propagate
from mctdh_sym.solvers.tasks.relax import Relax

SCHEME = "ceruti-lubich"


class Log(Monitor):
    def __init__(self, snapshot_at=None):
        self.samples, self.snapshot_at = [], snapshot_at

    def sample(self, sample):
        self.samples.append((sample.time, dict(sample.values)))

    def step(self, fraction, snapshot):
        if self.snapshot_at is not None and fraction >= self.snapshot_at:
            self.snapshot, self.recorded, self.snapshot_at = snapshot(), len(self.samples), None


def energy(outcome):
    return outcome.final.values[("energy",)]


def said(outcome, words):
    return any(words in warning for warning in outcome.warnings)


@pytest.mark.parametrize("core", ["packed", "dense"])
@pytest.mark.parametrize("name", ["two bosons", "fermions", "spin", "impurity"])
def test_first_order_to_the_exact_solution_in_a_complete_basis(name, core):
    pair = twins([(sign, counts, 5) for sign, counts, _ in SHAPES[name]], 5, driven=True, absorbing=True)
    state = pair.random_state()
    expected = pair.exact.propagate(wavefunction(state), [0.1, 0.5])[-1]
    errors = []
    for step in (0.02, 0.01):
        task = Propagate([0.1, 0.5], SCHEME, step=step, core=core)
        errors.append(distance(wavefunction(solve(pair.hamiltonian, task, 5, state).state), expected))
    assert errors[1] < 0.01
    assert errors[0] / errors[1] == pytest.approx(2, rel=0.02)


@pytest.mark.parametrize("name", ["one particle", "mean field", "bosons", "fermions", "spin", "Bose-Fermi"])
def test_small_steps_approach_the_variational_solution(name):
    pair = twins(SHAPES[name], driven=True, absorbing=True)
    state = pair.random_state()
    reference = solve(pair.hamiltonian, Propagate([0, 0.2], tolerance=1e-8), pair.counts, state).state
    errors = []
    for step in (0.004, 0.002):
        outcome = solve(pair.hamiltonian, Propagate([0, 0.2], SCHEME, step=step), pair.counts, state)
        errors.append(distance(wavefunction(outcome.state), wavefunction(reference)))
    assert errors[1] < min(0.55 * errors[0], 3e-3)


@pytest.mark.parametrize("name", ["one particle", "two bosons", "singlet and triplet"])
def test_relaxation_has_a_bias_of_second_order(name):
    pair = twins([(sign, counts, 6) for sign, counts, _ in SHAPES[name]], 6)
    lowest = pair.exact.eigenstates()[0][0]
    outcomes = [
        solve(pair.hamiltonian, Relax(SCHEME, step=h, time=60, samples=2), 6, None) for h in (0.1, 0.05)
    ]
    order = np.log2((energy(outcomes[0]) - lowest) / (energy(outcomes[1]) - lowest))
    assert order == pytest.approx(
        4 if name == "one particle" else 2, abs=0.2
    )  # V/2, T, V/2 alone is symmetric
    assert not said(outcomes[1], "not settled")


def test_rotating_bosons_in_two_dimensions():
    """The harmonic model separates; in mean field each boson feels the frequency sqrt(1 + 2 (N - 1) g)."""
    axis = hm.Axis(20, -5, 5)
    parts = hm.Bosons(200, "(x^2 + y^2)/2"), hm.Pair("0.22/199*r^2")
    outcome = solve(
        hm.Hamiltonian(hm.Grid(axis, axis), *parts, rotation=0.3),
        Relax(SCHEME, step=0.01, time=9, samples=2),
        1,
        None,
    )
    assert energy(outcome) == pytest.approx(200 * 1.2, rel=1e-5)


def test_round_off_carries_a_dense_core_to_the_bosons():
    def relaxed(statistics, **options):
        task = Relax(SCHEME, step=0.1, time=100, samples=2, **options)
        return solve(hm.torsion(statistics=statistics, points=32), task, 5, None)

    fermions, bosons = relaxed("fermions"), relaxed("bosons")
    kept, lost = (relaxed("fermions", core="dense", symmetrize_every=k) for k in (10, 0))
    assert energy(kept) == pytest.approx(energy(fermions), abs=1e-10)
    assert energy(lost) == pytest.approx(energy(bosons), abs=1e-8)
    assert lost.final.values["occupations", "fermions"][0] > 2
    assert said(lost, "left its (anti-)symmetry")
    assert not kept.warnings


def test_automatic_orbitals_follow_the_exact_solution():
    pair = twins([(1, (3,), 1)], 8)
    state, log = product_state(pair.hamiltonian, None, None), Log()
    expected, task = (
        pair.exact.propagate(wavefunction(state), [0, 0.3])[-1],
        Propagate(0.3, SCHEME, step=0.001),
    )
    free = solve(pair.hamiltonian, task, AutoOrbitals(1e-9, 8), state, monitor=log)
    assert distance(wavefunction(free.state), expected) < 1e-3
    counts = [values["orbitals", "s0"] for _, values in log.samples]
    assert counts[0] == 1 < counts[1] < counts[-1]
    held = solve(pair.hamiltonian, task, AutoOrbitals(1e-9, 2), state)
    assert said(held, "reached max = 2")
    assert not said(free, "reached max")
    assert 0.01 < distance(wavefunction(held.state), expected) < held.final.values[("error_bound",)]


def test_records_between_steps_change_nothing():
    pair = twins(SHAPES["bosons"], driven=True)
    state, log = pair.random_state(), Log()

    def final(times, monitor=None):
        return solve(pair.hamiltonian, Propagate(times, SCHEME, step=0.03), 3, state, monitor=monitor)

    times = np.linspace(0, 0.2, 12)
    many = final(times, log)
    assert many.steps == 7
    assert np.array_equal(many.state.core, final([0, 0.2]).state.core)
    assert [time for time, _ in log.samples] == list(times)
    assert log.samples[4][1][("energy",)] == pytest.approx(energy(final([0, times[4]])), abs=1e-12)


@pytest.mark.parametrize("orbitals", [3, AutoOrbitals(1e-2, 4)])
@pytest.mark.parametrize("options", [{}, {"core": "dense", "symmetrize_every": 3}])
@pytest.mark.parametrize("imaginary", [False, True])
def test_a_resumed_stage_is_the_same(imaginary, options, orbitals):
    pair = twins(SHAPES["spin"], driven=True, absorbing=True)
    state, options = pair.random_state(), {"method": SCHEME, "step": 0.01, **options}
    task = (
        Relax(time=0.2, samples=8, **options) if imaginary else Propagate(np.linspace(0, 0.2, 8), **options)
    )
    first, second = Log(0.95 if imaginary else 0.4), Log()
    whole = solve(pair.hamiltonian, task, orbitals, state, monitor=first)
    resumed = solve(pair.hamiltonian, task, orbitals, state, monitor=second, resume=first.snapshot)
    assert distance(wavefunction(whole.state), wavefunction(resumed.state)) < 1e-13
    assert (whole.steps, whole.warnings) == (resumed.steps, resumed.warnings)
    for (time, values), (again, repeated) in zip(
        first.samples[first.recorded :], second.samples, strict=True
    ):
        assert time == again
        assert all(np.allclose(values[key], repeated[key], rtol=0, atol=1e-12) for key in values)


def test_a_short_relaxation_says_that_it_has_not_settled():
    assert said(
        solve(hm.torsion(points=32), Relax(SCHEME, step=0.05, time=2, samples=2), 5, None), "not settled"
    )


def test_steps_that_are_too_long_are_reported():
    pair = twins(SHAPES["bosons"])
    state = pair.random_state()
    assert said(solve(pair.hamiltonian, Propagate([0, 2], SCHEME, step=0.5), 3, state), "of the norm")
    trap = hm.Hamiltonian(state.grid, hm.Bosons(3, "x^2/2 + x*exp(-((t - 0.52)/0.002)^2)"))
    assert said(solve(trap, Propagate([0, 1], SCHEME, step=0.1), 3, state), "changes within a step")
    assert not said(solve(trap, Propagate([0, 0.55], SCHEME, step=0.001), 3, state), "changes within a step")


@pytest.mark.parametrize(("count", "core"), [(1, "packed"), (3, "packed"), (3, "dense"), (40, "packed")])
def test_overflow_stops_with_the_last_good_state(count, core):
    grid = hm.Grid(hm.Axis(16, -4, 4))
    state = product_state(hm.Hamiltonian(grid, hm.Bosons(count, "x^2")), None, None)
    cliff = hm.Hamiltonian(grid, hm.Bosons(count, "-1e6*x^2"), hm.Contact(1))
    outcome = solve(cliff, Relax(SCHEME, step=0.1, time=1, core=core), 3, state)
    assert (outcome.broke_down, outcome.converged, outcome.steps) == (True, False, 0)
    assert said(outcome, "broke down")
    assert np.allclose(outcome.state.density(), state.density())


def test_a_dense_core_that_is_too_large_is_refused():
    with pytest.raises(InputError, match="core: a dense core holds up to"):
        solve(hm.torsion(20, "bosons"), Relax(SCHEME, step=0.1, time=1, core="dense"), 3, None)


def test_centre_of_mass_swings_freely_in_three_dimensions():
    """Kohn's theorem: whatever the interaction, a kick k gives <sum x> = N k sin(t)."""
    grid = hm.Grid(*(hm.Axis(points, -5, 5) for points in (18, 15, 16)))
    trap = hm.Hamiltonian(grid, hm.Fermions((1, 1), "(x^2 + y^2 + z^2)/2"), hm.Pair("0.5*exp(-r^2/2)"))
    state = kick(product_state(trap, None, None), "0.3*x - 0.2*z")
    outcome = solve(trap, Propagate([0, 0.5], SCHEME, step=0.01, error_estimate=False), 2, state)
    assert outcome.final.values["dipole", "fermions"] == pytest.approx(
        np.sin(0.5) * np.array([0.6, 0, -0.4]), abs=1e-4
    )
    assert outcome.state.occupations()[1] > 1e-5


@pytest.mark.parametrize(
    ("potential", "unit", "time", "settled"),
    [
        ("x^2/2", 1e-7, 2, False),
        ("x^2/2", 1e-7, 20, True),
        ("x^2/2", 1, 1e-6, False),
        ("x^2/2", 1, 20, True),
        ("0.5*(x^2 - 3.5)^2", 1, 20, False),
    ],
    ids=["small units", "small units, long", "a moment", "long", "narrow doublet"],
)
def test_settling_is_judged_in_any_units_and_for_any_gap(potential, unit, time, settled):
    system = hm.Hamiltonian(hm.Grid(hm.Axis(48, -6, 6)), hm.Bosons(1, f"{unit}*({potential})", mass=1 / unit))
    start = product_state(system, {"bosons": ["exp(-(x - 1)^2)"]}, None)
    task = Relax(SCHEME, step=time / unit / 400, time=time / unit, samples=2)
    assert bool(said(solve(system, task, 1, start), "not settled")) != settled
