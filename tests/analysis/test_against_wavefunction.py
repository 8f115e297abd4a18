"""Each quantity of a state beside the same from the wavefunction on the full product grid."""

import functools
import itertools

import numpy as np
import pytest
from analysis_cases import SYSTEMS, groups, marginal, random_state
from exact import Exact, Kind, kinetic, of_momentum, on_particle, wavefunction
from numpy.testing import assert_allclose
from scipy.stats import chisquare

import hamiltonians as hm
from mctdh_sym import analysis

SPACES = ("position", "momentum")
close = functools.partial(assert_allclose, rtol=1e-10, atol=1e-12)


@pytest.fixture(params=SYSTEMS)
def name(request):
    return request.param


@pytest.fixture
def state(name):
    return random_state(name)


def representation(state, space="position"):
    """The normalised wavefunction over the points of a space, their coordinates, and the volume of a cell."""
    psi, axes = wavefunction(state) / np.sqrt(0.7), state.grid.axes
    points = [axis.coordinates for axis in axes]
    if space == "momentum":
        points = [2 * np.pi / axis.length * (np.arange(axis.points) - axis.points // 2) for axis in axes]
        waves = [np.exp(-1j * np.outer(k, a.coordinates)) for k, a in zip(points, axes, strict=True)]
        for particle in range(psi.ndim):
            psi = on_particle(functools.reduce(np.kron, waves) / np.sqrt(state.grid.size), psi, particle)
    return psi, points, np.prod([x[1] - x[0] for x in points])


def coherence(psi, particles):
    """<a+_x a_y> for grid points x and y."""
    unfolded = [np.moveaxis(psi, i, 0).reshape(len(psi), -1) for i in particles]
    return sum(rows.conj() @ rows.T for rows in unfolded)


def pairs(psi, first, second):
    return sum((marginal(psi, i, j) for i in first for j in second if i != j), np.zeros((len(psi),) * 2))


def cuts(grid, points):
    """Arguments of g1 and g2, with the flat indices of x and x' that they stand for."""
    index = np.arange(grid.size).reshape(grid.shape)
    point = [x[1] for x in points]
    yield {"reference": point}, index, index[(1,) * grid.ndim]
    for d, axis in enumerate(grid.names):
        line = index[tuple(slice(None) if e == d else 1 for e in range(grid.ndim))]
        yield {"along": axis, "through": point}, line[:, None], line


def on_one_axis(grid, d, matrix):
    return functools.reduce(np.kron, [matrix if e == d else np.eye(n) for e, n in enumerate(grid.shape)])


def momentum_matrix(grid, d):
    axis = grid.axes[d]
    edge = np.pi / axis.spacing
    return on_one_axis(
        grid, d, of_momentum((axis.points, axis.min, axis.max), lambda k: k * (k > 1e-9 - edge))
    )


@pytest.mark.parametrize("space", SPACES)
def test_density_and_natural_orbitals(state, space):
    psi, points, cell = representation(state, space)
    for species, particles in groups(state).items():
        rho = coherence(psi, particles) / cell
        density = analysis.density(state, species, space=space)
        close(density.values.ravel(), rho.diagonal().real)
        close(np.concatenate(list(density.axes.values())), np.concatenate(points))
        occupations, orbitals = analysis.natural_orbitals(state, species, space=space)
        rows = np.array([orbital.values.ravel() for orbital in orbitals])
        close(occupations, np.linalg.eigvalsh(rho * cell)[::-1][: len(rows)])
        close(rows.conj().T * occupations @ rows, rho)


@pytest.mark.parametrize("space", SPACES)
def test_correlations(state, space):
    psi, points, cell = representation(state, space)
    for (species, first), (other, second) in itertools.product(groups(state).items(), repeat=2):
        rho, pair = coherence(psi, first), pairs(psi, first, second)
        here, there = rho.diagonal().real, coherence(psi, second).diagonal().real
        for cut, x, y in cuts(state.grid, points):
            close(
                analysis.g2(state, species, other, space=space, **cut).values, pair[x, y] / here[x] / there[y]
            )
            raw = analysis.g2(state, species, other, space=space, normalized=False, **cut)
            close(raw.values, pair[x, y] / cell**2)
            close(
                analysis.g1(state, species, space=space, **cut).values, rho[x, y] / np.sqrt(here[x] * here[y])
            )
            close(analysis.g1(state, species, space=space, normalized=False, **cut).values, rho[x, y] / cell)


def test_reduced_density_matrices(state):
    psi = representation(state)[0]
    for (species, first), (other, second) in itertools.product(groups(state).items(), repeat=2):
        a, b = (state.orbitals[state.index(name[0])] for name in (species, other))
        close(a.conj().T @ analysis.one_body_matrix(state, species) @ a, coherence(psi, first))
        expected = np.zeros((len(a), len(a), len(b), len(b)), complex)
        for i, j in itertools.product(first, second):
            if i != j:
                rest = np.moveaxis(psi, (i, j), (0, 1)).reshape(len(psi), len(psi), -1)
                holes = np.einsum("jx,ly,xyr->jlr", a.conj(), b.conj(), rest)
                expected += np.einsum("ikr,jlr->ijkl", holes.conj(), holes)
        close(analysis.two_body_matrix(state, species, other), expected)


def test_expectation_and_variance(state):
    psi, grid = representation(state)[0], state.grid
    x = [on_one_axis(grid, d, np.diag(axis.coordinates)) for d, axis in enumerate(grid.axes)]
    axis = (grid.x.points, grid.x.min, grid.x.max)
    operators = {
        "x^2 - t*x": x[0] @ x[0] - 0.3 * x[0],
        "px + px^2": on_one_axis(grid, 0, of_momentum(axis, lambda k: k + k**2)),
        lambda px: np.cos(px): on_one_axis(grid, 0, of_momentum(axis, np.cos)),
    }
    if grid.ndim > 1:
        operators["Lz"] = x[0] @ momentum_matrix(grid, 1) - x[1] @ momentum_matrix(grid, 0)
    for species, particles in (groups(state) | {None: range(psi.ndim)}).items():
        for observable, matrix in operators.items():
            image = sum(on_particle(matrix, psi, i) for i in particles)
            mean = np.vdot(psi, image).real
            close(analysis.expectation(state, observable, species, t=0.3), mean)
            close(analysis.variance(state, observable, species, t=0.3), np.vdot(image, image).real - mean**2)


def driven(state):
    """A Hamiltonian in which all depends on time, and its qA at t = 0.5."""
    kinds = [
        (hm.Bosons if kind.sign > 0 else hm.Fermions)(
            kind.counts if len(kind.counts) == 2 else kind.counts[0],
            potential="x^2 + t*x",
            mass=kind.mass,
            charge=-2,
            name=kind.name,
        )
        for kind in state.species
    ]
    names = itertools.combinations_with_replacement([kind.name for kind in kinds], 2)
    parts = [hm.Pair("t*exp(-(x1 - x2)^2)" if a == b else "x1*x2^2", between=(a, b)) for a, b in names]
    direction = np.array([0.4, -0.3, 0.2])[: state.grid.ndim]
    pulse = [f"{a}*t" for a in direction]
    field = hm.Field(vector_potential=pulse if len(pulse) > 1 else pulse[0])
    return hm.Hamiltonian(state.grid, *kinds, *parts, field), -direction


def test_energy_parts(state):
    psi, grid = representation(state)[0], state.grid
    hamiltonian, shift = driven(state)
    axes = [(axis.points, axis.min, axis.max) for axis in grid.axes]
    x = np.broadcast_to(grid.coordinates[0], grid.shape).ravel()
    indices = itertools.combinations_with_replacement(range(len(state.species)), 2)
    w = {(s, u): np.exp(-((x[:, None] - x) ** 2)) / 2 if s == u else np.outer(x, x**2) for s, u in indices}

    def energy(matrix, pairs=None):
        return Exact([Kind(k.sign, k.counts, matrix(k.mass)) for k in state.species], pairs).energy(psi)

    expected = {
        "kinetic": energy(lambda mass: kinetic(*axes, mass=mass, shift=shift)),
        "potential": energy(lambda mass: np.diag(x**2 + x / 2)),
        "interaction": energy(lambda mass: np.diag(0 * x), w),
    }
    expected["total"] = sum(expected.values())
    assert analysis.energy_parts(state, hamiltonian, 0.5) == pytest.approx(expected, abs=1e-9)


def test_current(state):
    psi, _, cell = representation(state)
    hamiltonian, shift = driven(state)
    for species, particles in groups(state).items():
        found = analysis.current(state, hamiltonian, 0.5, species).values.reshape(state.grid.size, -1)
        for d, flow in enumerate(found.T):
            matrix = momentum_matrix(state.grid, d) - shift[d] * np.eye(len(psi))
            local = [
                np.einsum(psi.conj() * on_particle(matrix, psi, i), range(psi.ndim), [i]) for i in particles
            ]
            close(flow, sum(local).real / cell / state.species[state.index(species[0])].mass)


def test_entropies(state):
    def shannon(p):
        return -np.sum(p[p > 1e-15] * np.log(p[p > 1e-15]))

    psi = representation(state)[0]
    for species, particles in groups(state).items():
        weights = np.linalg.eigvalsh(coherence(psi, particles)) / len(particles)
        expected = {"von_neumann": shannon(weights), "renyi": -np.log(np.sum(weights**2))}
        for space in SPACES:
            amplitudes, _, cell = representation(state, space)
            expected[space] = shannon(np.mean([marginal(amplitudes, i) for i in particles], 0)) + np.log(cell)
        if len(particles) < psi.ndim:
            split = np.moveaxis(psi, particles, range(len(particles))).reshape(len(psi) ** len(particles), -1)
            expected["entanglement"] = shannon(np.linalg.svd(split, compute_uv=False) ** 2)
        assert analysis.entropies(state, species) == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize("extra", [-1, 0, 2])
def test_overlap_of_other_orbitals(name, state, extra):
    other = random_state(name, seed=1, extra_orbitals=extra)
    close(analysis.overlap(state, other), np.vdot(wavefunction(state), wavefunction(other)) / 0.7)


def test_region_probabilities_add_up_to_the_norm(state):
    psi = wavefunction(state)
    inside = np.random.default_rng(2).random(state.grid.size) < 0.45
    for species, particles in (groups(state) | {None: range(psi.ndim)}).items():
        number = sum(inside[index] * 1 for index in np.indices(psi.shape)[list(particles)])
        expected = np.bincount(number.ravel(), abs(psi.ravel()) ** 2, len(particles) + 1)
        close(analysis.region_probabilities(state, inside.reshape(state.grid.shape), species), expected)


@pytest.mark.parametrize("space", SPACES)
def test_shots_follow_the_joint_distribution(state, space):
    psi, points, _ = representation(state, space)
    count = 30_000
    shots = np.concatenate(list(analysis.single_shots(state, count, seed=3, space=space).values()), axis=1)
    cells = [abs(shots[..., d, None] - x).argmin(axis=-1) for d, x in enumerate(points)]
    outcomes = np.ravel_multi_index(np.ravel_multi_index(cells, state.grid.shape).T, psi.shape)
    seen, expected = np.bincount(outcomes, minlength=psi.size), count * abs(psi.ravel()) ** 2
    assert not seen[expected < 1e-20].any()  # the Pauli principle
    bins = np.where(expected >= 5, np.arange(psi.size), expected.argmax())
    seen, expected = (np.bincount(bins, values)[np.unique(bins)] for values in (seen, expected))
    assert chisquare(seen, expected).pvalue > 1e-3
