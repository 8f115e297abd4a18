"""The analysis of a state that counts absorbed particles, against its wavefunction in all space."""

import numpy as np
import pytest
from exact import coordinates, wavefunction

import hamiltonians as hm
import mctdh_sym as ms
from mctdh_sym import analysis, plots
from mctdh_sym.state import Particles

POINTS, BEYOND = 6, 3
X = coordinates(POINTS, -3, 3)  # cells of length 1


@pytest.fixture(params=[(1, (3,), 10), (-1, (2, 1), 9)], ids=["bosons", "spin"])
def states(request):
    """A state of three particles on the first points of a longer grid, and its whole wavefunction."""
    (sign, counts, size), rng = request.param, np.random.default_rng(0)
    rows = np.linalg.qr(rng.normal(size=(POINTS + BEYOND, 3, 2)) @ [1, 1j])[0].T
    core = (rng.normal(size=(size, 2)) @ [1, 1j]).reshape((-1,) if sign > 0 else (3, 3))
    core, kinds = core / np.linalg.norm(core), (Particles("a", sign, counts),)
    whole = ms.State(hm.Grid(hm.Axis(POINTS + BEYOND, -3, 6)), kinds, (rows,), core)
    inner = ms.State(hm.Grid(hm.Axis(POINTS, -3, 3)), kinds, (rows[:, :POINTS].copy(),), core, counted=True)
    return inner, wavefunction(whole)


def summed(values):
    """sum_i values(x_i) on the product grid, with 0 beyond the grid."""
    values = np.pad(values, (0, BEYOND))
    return values[:, None, None] + values[:, None] + values


def test_densities_and_occupations_are_those_on_the_grid(states):
    state, psi = states
    holes = np.hstack([np.moveaxis(psi, i, 0)[:POINTS].reshape(POINTS, -1) for i in range(3)])
    rho = holes @ holes.conj().T
    occupations, orbitals = analysis.natural_orbitals(state)
    assert occupations == pytest.approx(np.linalg.eigvalsh(rho)[::-1][:3])
    assert rho @ orbitals[1].values == pytest.approx(occupations[1] * orbitals[1].values)
    for density in (state.density(), analysis.density(state).values):
        assert density == pytest.approx(rho.diagonal().real)
    shares, places = occupations / occupations.sum(), rho.diagonal().real / occupations.sum()
    found = analysis.entropies(state)
    assert [found["von_neumann"], found["position"]] == pytest.approx(
        [-p @ np.log(p) for p in (shares, places)]
    )
    assert state.norm == pytest.approx(np.linalg.norm(psi[:POINTS, :POINTS, :POINTS]) ** 2)


def test_those_that_left_add_nothing_to_an_observable_or_a_region(states):
    state, psi = states
    weights, values = np.abs(psi) ** 2, summed(X**2 + X)
    mean = np.sum(weights * values)
    assert analysis.expectation(state, "x^2 + x") == pytest.approx(mean)
    assert analysis.variance(state, "x^2 + x") == pytest.approx(np.sum(weights * (values - mean) ** 2))
    for region in (X > -1, np.ones(POINTS, bool)):
        expected = np.bincount(summed(region.astype(int)).ravel(), weights.ravel())
        assert analysis.region_probabilities(state, region.astype(float)) == pytest.approx(expected)


@pytest.mark.parametrize("space", ["position", "momentum"])
def test_shots_miss_the_particles_that_left(states, space):
    state, psi = states
    seen = np.isfinite(analysis.single_shots(state, 20000, space=space)["a"][..., 0]).sum(axis=1)
    expected = np.bincount(summed(np.ones(POINTS, int)).ravel(), np.abs(psi.ravel()) ** 2)
    assert np.bincount(seen) / 20000 == pytest.approx(expected, abs=0.012)


def test_an_overlap_needs_one_state_that_is_all_there(states):
    state, psi = states
    rows = np.linalg.qr(state.orbitals[0].T)[0].T
    inside = ms.State(state.grid, state.species, (rows,), state.core)
    expected = np.vdot(wavefunction(inside), psi[:POINTS, :POINTS, :POINTS])
    assert analysis.overlap(inside, state) == pytest.approx(expected)
    with pytest.raises(hm.InputError, match="overlap of what has left"):
        analysis.overlap(state, state)


@pytest.mark.filterwarnings("ignore:.*conditioned on no particle")
def test_the_particle_that_stays_goes_on_radiating():
    species = (
        hm.Bosons(1, "x^2/2", name="ion"),
        hm.Bosons(1, absorber="0.5*max(abs(x) - 6, 0)^2", name="free"),
    )
    system = hm.Hamiltonian(hm.Grid(hm.Axis(96, -14, 14)), *species)
    start = ms.product_state(system, {"ion": ["exp(-(x - 1)^2/2)"], "free": ["exp(-x^2/8 + 3*i*x)"]})
    run = ms.propagate(system, start, 8, absorbed="counted")
    assert analysis.dipole(run, "ion").values[:, 0] == pytest.approx(np.cos(run.times), abs=1e-6)
    assert analysis.acceleration(run, "ion").values[:, 0] == pytest.approx(-np.cos(run.times), abs=1e-6)
    yields = [analysis.absorbed_yield(run, name).values[-1] for name in (None, "ion", "free")]
    assert yields == pytest.approx([1, 0, 1], abs=1e-3)
    assert [line.get_ydata()[-1] for line in plots.absorbed(run).lines] == yields
    with pytest.raises(hm.InputError, match='only with absorbed = "counted"'):
        analysis.absorbed_yield(ms.propagate(system, start, 1), "free")
