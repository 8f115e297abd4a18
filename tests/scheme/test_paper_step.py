"""The step, against Algorithm 2 written out on the full tensor."""

import numpy as np
import pytest
from exact import Exact, on_particle, wavefunction
from scheme_systems import SHAPES, twins
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import hamiltonians as hm
import mctdh_sym as ms
from mctdh_sym.fock import counting
from mctdh_sym.lowrank.qr import thin_qr
from mctdh_sym.mean_fields.pointwise import ProductFields
from mctdh_sym.solvers import span
from mctdh_sym.solvers.scheme.dense_core import DenseSpace, DenseSubsteps
from mctdh_sym.solvers.scheme.flow import Flow
from mctdh_sym.solvers.scheme.large_substeps import LargeSubsteps
from mctdh_sym.solvers.scheme.paper_step import interact, interaction_step, one_body_step, split
from mctdh_sym.solvers.scheme.small_kernels import lanczos
from mctdh_sym.solvers.scheme.small_substeps import SmallSubsteps
from mctdh_sym.solvers.scheme.substeps import PackedSubsteps
from mctdh_sym.solvers.system import System

DEFICIENT = ["two fermions, odd rank", "fermions, one spare orbital", "impurity", "one particle"]
FULL_RANK = [name for name in SHAPES if name not in DEFICIENT]


def integrate(slope, start, t0, t1):
    def flat(t, y):
        return slope(t, y.reshape(start.shape)).ravel()

    return (
        solve_ivp(flat, (t0, t1), start.ravel(), "DOP853", rtol=1e-12, atol=1e-14)
        .y[:, -1]
        .reshape(start.shape)
    )


def literal_step(exact, psi, ranks, t0, t1, imaginary):
    """With V_0 formed. The unfoldings of all particles of a species stand side by side, which covers spin."""

    def f(t, y):
        return -exact.interaction(0.0) * y if imaginary else -1j * exact.interaction(t) * y

    def unfold(y, particle):
        return np.moveaxis(y, particle, 0).reshape(exact.points, -1)

    projectors = []
    for s, rank in enumerate(ranks):
        own = [i for i, u in enumerate(exact.species_of) if u == s]
        u0, values, v0 = np.linalg.svd(np.hstack([unfold(psi, i) for i in own]), full_matrices=False)

        def k_slope(t, k, own=own, v0=v0[:rank]):
            tensors = [
                np.moveaxis(part.reshape(psi.shape), 0, i)
                for part, i in zip(np.hsplit(k @ v0, len(own)), own, strict=True)
            ]
            return np.hstack([unfold(f(t, y), i) for y, i in zip(tensors, own, strict=True)]) @ v0.conj().T

        u1 = np.linalg.qr(integrate(k_slope, u0[:, :rank] * values[:rank], t0, t1))[0]
        projectors.append(u1 @ u1.conj().T)

    def project(y):
        for particle, s in enumerate(exact.species_of):
            y = on_particle(projectors[s], y, particle)
        return y

    return integrate(lambda t, y: project(f(t, y)), project(psi), t0, t1)


def unit(psi):
    return psi / np.linalg.norm(psi)


def step_with(kind, half, system, wave, t0, t1, imaginary):
    dense, space = kind is DenseSubsteps, wave.space
    problem = kind(Flow(system, imaginary, 1e-13), DenseSpace(space) if dense else space)
    core, orbitals = half(
        problem, space.unpack(wave.amplitudes) if dense else wave.amplitudes, wave.orbitals, t0, t1
    )
    for rows in orbitals:
        assert np.allclose(rows.conj() @ rows.T, np.eye(len(rows)), atol=1e-13)
    return wavefunction(wave.changed(orbitals=orbitals, amplitudes=space.pack(core) if dense else core))


@pytest.mark.parametrize(("imaginary", "dtype"), [(False, complex), (True, float), (True, complex)])
@pytest.mark.parametrize("name", FULL_RANK)
def test_every_core_takes_the_step_of_algorithm_2(name, imaginary, dtype):
    pair = twins(SHAPES[name], points=7 if "fermions" in name or name == "polarised" else 5)
    wave = pair.random_state(dtype=dtype)
    expected = literal_step(pair.exact, wavefunction(wave), pair.counts, 0.0, 0.1, imaginary)
    for kind in (PackedSubsteps, SmallSubsteps, LargeSubsteps, DenseSubsteps):
        found = step_with(kind, interact, pair.system, wave, 0.0, 0.1, imaginary)
        assert found.dtype == dtype
        assert np.linalg.norm(unit(found) - unit(expected) if imaginary else found - expected) < 1e-10


@pytest.mark.parametrize("kind", [PackedSubsteps, SmallSubsteps, LargeSubsteps, DenseSubsteps])
def test_a_driven_interaction_is_integrated_to_fourth_order(kind):
    pair = twins(SHAPES["Bose-Fermi"], points=5, driven=True)
    wave, errors = pair.random_state(), []
    for h in (0.1, 0.05):
        expected = literal_step(pair.exact, wavefunction(wave), pair.counts, 0.2, 0.2 + h, False)
        errors.append(
            np.linalg.norm(step_with(kind, interact, pair.system, wave, 0.2, 0.2 + h, False) - expected)
        )
    assert errors[1] < min(errors[0] / 24, 1e-7)


@pytest.mark.parametrize("imaginary", [False, True])
@pytest.mark.parametrize("name", ["one particle", "many bosons", "fermions", "three species"])
def test_the_core_takes_up_what_a_split_step_does_to_the_norms(name, imaginary):
    pair = twins(SHAPES[name], points=6, absorbing=True)
    wave, x = pair.random_state(), pair.hamiltonian.grid.x.coordinates
    expected, factor = wavefunction(wave), -0.2 if imaginary else -0.2j
    for particle, s in enumerate(pair.exact.species_of):
        potential = np.diag(0.5 * x**2 + 0.2 * (s + 1) * x - 0.05j * x**2)
        half = expm(factor / 2 * (potential.real if imaginary else potential))
        expected = on_particle(
            half @ expm(factor * (pair.exact.kinds[s].h - potential)) @ half, expected, particle
        )
    results = [
        step_with(kind, split, pair.system, wave, 0, 0.2, imaginary)
        for kind in (SmallSubsteps, DenseSubsteps)
    ]
    for found in [*results, wavefunction(one_body_step(pair.system, wave, 0.0, 0.2, imaginary))]:
        assert np.linalg.norm(unit(found) - unit(expected) if imaginary else found - expected) < 1e-12


@pytest.mark.parametrize("name", ["bosons", "fermions", "more spin", "Bose-Fermi"])
@pytest.mark.parametrize("amplitude", [1e-4, 1e-8])
def test_a_large_core_resolves_weak_orbitals_in_any_basis(name, amplitude):
    pair = twins(SHAPES[name])
    wave = pair.random_state()
    wave.amplitudes.flat[0] = 1 / amplitude
    mixing = np.linalg.qr(np.random.default_rng(1).normal(size=(pair.counts[0],) * 2))[0]
    wave = span.rotated(wave.normalized(), 0, mixing.astype(complex))
    steps = [
        step_with(kind, interact, pair.system, wave, 0, 0.01, False)
        for kind in (PackedSubsteps, LargeSubsteps)
    ]
    assert np.linalg.norm(steps[0] - steps[1]) < 1e-12 + 1e-16 / amplitude


@pytest.mark.parametrize("large", [False, True])
@pytest.mark.parametrize("single_configuration", [False, True])
@pytest.mark.parametrize("name", [*DEFICIENT[:3], "bosons", "fermions", "spin"])
def test_a_deficient_core_loses_nothing_to_first_order(name, single_configuration, large, monkeypatch):
    """The step is closer to the exact one than anything in the old orbitals."""
    pair = twins(SHAPES[name])
    wave, h = pair.random_state(), 1e-4
    if large:
        monkeypatch.setattr(counting, "LARGE_CORE", 0)
    if single_configuration:
        wave.amplitudes[...] = 0
        wave.amplitudes.flat[0] = 1
    psi = wavefunction(wave)
    exact = in_old = np.exp(-1j * h * pair.exact.interaction()) * psi
    for particle, s in enumerate(pair.exact.species_of):
        in_old = on_particle(wave.orbitals[s].T @ wave.orbitals[s].conj(), in_old, particle)
    new = interaction_step(pair.system, wave, 0.0, h)
    assert [len(rows) for rows in new.orbitals] == pair.counts
    assert np.linalg.norm(wavefunction(new) - exact) < np.linalg.norm(in_old - exact)
    assert new.norm == pytest.approx(1, abs=10 * h**2)


@pytest.mark.parametrize("factor", [-0.01j, -7j, -0.5, -20.0])
def test_lanczos_kernel(factor):
    rng = np.random.default_rng(0)
    matrices, vector = rng.normal(size=(4, 4, 9, 2)) @ [1, 1j], rng.normal(size=(4, 9, 2)) @ [1, 1j]
    matrices = np.ascontiguousarray(matrices + matrices.conj().swapaxes(0, 1))
    expected = np.array([expm(factor * matrices[..., x]) @ vector[:, x] for x in range(9)]).T.ravel()
    found = lanczos(matrices, vector.ravel(), complex(factor), 1e-13)
    assert np.linalg.norm(found - np.linalg.norm(vector) * unit(expected)) < 1e-11


@pytest.mark.parametrize("shape", [(1, 1), (9, 4), (4, 4), (3, 5), (3000, 2)])
@pytest.mark.parametrize("parts", [[1, 0], [1, 1j]])
def test_thin_qr_is_that_of_numpy_and_leaves_its_argument(shape, parts):
    matrix = np.asfortranarray(np.random.default_rng(0).normal(size=(*shape, 2)) @ parts)
    before = matrix.copy()
    for found, expected in zip(thin_qr(matrix), np.linalg.qr(before), strict=True):
        assert np.allclose(found, expected, rtol=0, atol=1e-12)
    assert np.array_equal(matrix, before)


@pytest.mark.parametrize("kind", [PackedSubsteps, SmallSubsteps, LargeSubsteps, DenseSubsteps])
@pytest.mark.parametrize("within", [False, True])
def test_interactions_in_product_form(kind, within):
    pair = twins(SHAPES["Bose-Fermi"], points=5)
    x = pair.hamiltonian.grid.x.coordinates
    parts = [hm.Products([("x", "cos(x)")], ("s1", "s0")), hm.Products([("sin(x)", "x^2/4")], ("s0", "s1"))]
    arrays = {(0, 1): np.outer(np.cos(x), x) + np.outer(np.sin(x), x**2 / 4)}
    if within:
        parts.append(hm.Products([("x", "1 + x/3"), ("1 + x/3", "x")], ("s1", "s1")))
        arrays[1, 1] = np.outer(x, 1 + x / 3) + np.outer(1 + x / 3, x)
    system = System(hm.Hamiltonian(pair.hamiltonian.grid, *pair.hamiltonian.species, *parts))
    wave = pair.random_state()
    ((_, interaction),) = Flow(system, False, 1e-12).factors([rows.T for rows in wave.orbitals], 0.0, 0.1)
    assert isinstance(interaction.fields[0][1], ProductFields)
    expected = literal_step(Exact(pair.exact.kinds, arrays), wavefunction(wave), pair.counts, 0.0, 0.1, False)
    assert np.linalg.norm(step_with(kind, interact, system, wave, 0.0, 0.1, False) - expected) < 1e-10


def test_a_large_core_is_never_unfolded(monkeypatch):
    """Its hole vectors together are many times its size, here in the first step, the step and the samples."""
    pair = twins(SHAPES["more spin"])
    start, options = (
        ms.product_state(pair.hamiltonian),
        {"method": "ceruti-lubich", "step": 1e-4, "orbitals": 5},
    )
    expected = ms.propagate(pair.hamiltonian, start, [0, 2e-4], **options)
    monkeypatch.setattr(counting, "LARGE_CORE", 0)
    monkeypatch.setattr("mctdh_sym.solvers.scheme.ceruti_lubich.is_small", lambda *_: False)
    monkeypatch.setattr("mctdh_sym.solvers.truncation.residual._pointwise_is_cheaper", lambda *_: True)
    monkeypatch.setattr(type(start.space), "annihilate", None)
    found = ms.propagate(pair.hamiltonian, start, [0, 2e-4], **options)
    assert np.linalg.norm(wavefunction(found.state) - wavefunction(expected.state)) < 1e-7
    assert found.series("residual") == pytest.approx(expected.series("residual"), rel=1e-2)
