"""The residual and the placement of empty orbitals, against the projector on the full product grid."""

import numpy as np
import pytest
from exact import Exact, Kind, coordinates, kinetic, on_particle, wavefunction
from scheme_systems import SHAPES, twins

import hamiltonians as hm
from mctdh_sym.fock import counting
from mctdh_sym.solvers.operations import product_state
from mctdh_sym.solvers.system import System
from mctdh_sym.solvers.truncation import holes, one_out, residual, three_body
from mctdh_sym.solvers.truncation.placement import missing_orbitals
from mctdh_sym.solvers.truncation.residual import residual_norm


@pytest.fixture(params=["pointwise", "point by point", "three-body density"])
def each_form(request, monkeypatch):
    monkeypatch.setattr(residual, "_pointwise_is_cheaper", lambda *_: request.param != "three-body density")
    monkeypatch.setattr(counting, "LARGE_CORE", 0 if request.param == "point by point" else 2**30)


def forget_tables():
    holes.holes_of.cache_clear()
    three_body._choices.cache_clear()


def dense_residual(exact, wave, t):
    """H psi less its least-squares fit by changes of the core and of each value of each orbital."""
    psi, n = wavefunction(wave), exact.points
    rest = inside = exact.apply(psi, t)
    for particle, s in enumerate(exact.species_of):
        inside = on_particle(wave.orbitals[s].T @ wave.orbitals[s].conj(), inside, particle)
    changes = []
    for s, rows in enumerate(wave.orbitals):
        for outside in np.linalg.svd(rows)[2][len(rows) :]:
            for row in rows:
                move = np.outer(outside, row.conj())
                changes.append(
                    sum(on_particle(move, psi, i) for i, u in enumerate(exact.species_of) if u == s)
                )
    left, sizes, _ = np.linalg.svd(np.reshape(changes, (len(changes), -1)).T, full_matrices=False)
    tangent = left[:, sizes > 1e-10]
    rest = (rest - inside).ravel()
    return (rest - tangent @ (tangent.conj().T @ rest)).reshape((n,) * psi.ndim)


def outside_density(exact, wave, s):
    rest, rows = dense_residual(exact, wave, 0.0), wave.orbitals[s]
    outside = np.eye(exact.points) - rows.T @ rows.conj()
    return outside @ exact.one_body_density(rest, s) @ outside * np.vdot(rest, rest).real


@pytest.mark.parametrize("dtype", [complex, float])
@pytest.mark.parametrize("name", SHAPES)
def test_residual_of_a_random_state(name, dtype, each_form):
    pair = twins(SHAPES[name], points=8 if name == "four fermions" else 7, driven=True, absorbing=True)
    wave = pair.random_state(dtype=dtype)
    expected = np.linalg.norm(dense_residual(pair.exact, wave, 0.3))
    scaled = wave.changed(amplitudes=0.3 * wave.amplitudes)
    assert residual_norm(pair.system, scaled, 0.3) ** 2 == pytest.approx(expected**2, rel=1e-9, abs=1e-13)


@pytest.mark.parametrize("name", ["bosons", "fermions", "more spin", "Bose-Fermi", "three species"])
def test_residual_of_a_single_configuration(name):
    pair = twins(SHAPES[name])
    wave = pair.random_state()
    wave.core[...] = 0
    wave.core.flat[0] = 1
    expected = np.linalg.norm(dense_residual(pair.exact, wave, 0.0))
    assert residual_norm(pair.system, wave, 0.0) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("other", [0, 1e-9, 1e-4])
@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("shape", [[(-1, (2, 2), 3)], [(1, (1,), 2), (-1, (1, 1), 3)]])
def test_residual_of_a_core_that_is_nearly_even_or_odd_in_the_spins(shape, sign, other, each_form):
    pair = twins(shape, points=6)
    wave = pair.random_state()
    core = wave.core + sign * (1 - other) * wave.core.swapaxes(-1, -2)
    wave = wave.changed(amplitudes=core).normalized()
    expected = np.linalg.norm(dense_residual(pair.exact, wave, 0.0))
    assert residual_norm(pair.system, wave, 0.0) == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("cut", [0, 1, 2, 4])
def test_residual_in_a_cut_space(cut, each_form):
    pair = twins([(1, (5,), 3)], points=6)
    wave = pair.random_state(space=pair.space.replace(0, depletion=cut))
    expected = np.linalg.norm(dense_residual(pair.exact, wave, 0.0))
    assert residual_norm(pair.system, wave, 0.0) == pytest.approx(expected, rel=1e-9)


def test_residual_in_a_window_whose_tables_are_made_in_panels(each_form, monkeypatch):
    forget_tables()
    for name, value in [("_LARGEST_WINDOW_TABLE", 0), ("_BLOCK_ENTRIES", 1), ("_FEWEST_COLUMNS", 2)]:
        monkeypatch.setattr(holes, name, value)
    pair = twins([(1, (5,), 3)], points=6)
    wave = pair.random_state(space=pair.space.replace(0, depletion=4, window=((1, 4), (0, 1))))
    expected = np.linalg.norm(dense_residual(pair.exact, wave, 0.0))
    assert residual_norm(pair.system, wave, 0.0) == pytest.approx(expected, rel=1e-9)
    forget_tables()


@pytest.mark.parametrize("pointwise", [True, False])
@pytest.mark.parametrize(
    "shape",
    [[(1, (9,), 4)], [(1, (30,), 4)], [(-1, (6,), 9)], [(-1, (4, 3), 6)], [(1, (4,), 3), (-1, (2, 2), 4)]],
)
def test_forms_and_block_sizes_agree(shape, pointwise, monkeypatch):
    pair = twins(shape, points=40)
    wave = pair.random_state(space=pair.space.replace(0, depletion=5) if shape[0][1] == (30,) else None)
    expected = residual_norm(pair.system, wave, 0.0), missing_orbitals(pair.system, wave, 0.0, 0, 2)[1]
    forget_tables()
    for module, name, value in [
        (holes, "_BLOCK_ENTRIES", 1),
        (holes, "_LARGEST_TABLE", 0),
        (holes, "_FEWEST_COLUMNS", 23),
        (three_body, "_CHUNK_ENTRIES", 1),
        (three_body, "_LARGEST_MATRIX", 0 if pointwise else 2**22),
        (one_out, "_MOST_POINTS", 9),
        (residual, "_pointwise_is_cheaper", lambda *_: pointwise),
    ]:
        monkeypatch.setattr(module, name, value)
    assert residual_norm(pair.system, wave, 0.0) == pytest.approx(expected[0], rel=1e-11)
    assert missing_orbitals(pair.system, wave, 0.0, 0, 2)[1] == pytest.approx(expected[1], rel=1e-8)
    forget_tables()


def trap(particles, interaction, *axes):
    potential = " + ".join(f"{name}^2/2" for name in "xyz"[: len(axes)])
    return hm.Hamiltonian(
        hm.Grid(*(hm.Axis(*axis) for axis in axes)), hm.Bosons(particles, potential), interaction
    )


def test_residual_of_a_large_condensate_in_three_dimensions():
    """Of r^2 only -2 x1.x2 moves two particles: to sqrt(N (N - 1) / 2) |2 in one level> along each axis."""
    hamiltonian = trap(1000, hm.Pair("0.001*r^2"), *[(24, -6, 6)] * 3)
    wave = product_state(hamiltonian, {"bosons": ["exp(-(x^2 + y^2 + z^2)/2)"]}, None).working()
    assert residual_norm(System(hamiltonian), wave, 0.0) == pytest.approx(0.001 * np.sqrt(3 * 1000 * 999 / 2))


@pytest.mark.parametrize("dtype", [complex, float])
@pytest.mark.parametrize("name", [name for name in SHAPES if name != "one particle"])
def test_placement_finds_the_natural_orbitals_of_the_residual(name, dtype):
    pair = twins(SHAPES[name], points=8 if name == "four fermions" else 7)
    wave = pair.random_state(1, dtype)
    for s, rows in enumerate(wave.orbitals):
        density = outside_density(pair.exact, wave, s)
        new, weights = missing_orbitals(pair.system, wave, 0.0, s, 2)
        assert new.dtype == dtype
        assert weights == pytest.approx(np.linalg.eigvalsh(density)[::-1][:2], rel=1e-8)
        assert np.allclose(new @ density.T, weights[:, None] * new, atol=1e-9)
        both = np.vstack([rows, new])
        assert np.allclose(both.conj() @ both.T, np.eye(len(both)), atol=1e-13)


@pytest.mark.parametrize(("sign", "make"), [(1, hm.Bosons), (-1, hm.Fermions)])
def test_placement_from_a_single_configuration_on_a_finer_grid(sign, make):
    axis = (40, -7, 7)
    x = coordinates(*axis)
    hamiltonian = hm.Hamiltonian(hm.Grid(hm.Axis(*axis)), make(3, "x^2/2"), hm.Pair("1/sqrt(r^2 + 1)"))
    exact = Exact([Kind(sign, (3,), kinetic(axis))], {(0, 0): 1 / np.hypot(np.subtract.outer(x, x), 1)})
    wave = product_state(hamiltonian, None, None).working()
    values, vectors = np.linalg.eigh(outside_density(exact, wave, 0))
    new, weights = missing_orbitals(System(hamiltonian), wave, 0.0, 0, 4)
    assert weights == pytest.approx(values[::-1][:4], rel=1e-2)
    assert np.linalg.svd(new @ vectors[:, -4:].conj(), compute_uv=False).min() > 0.99


def test_placement_sees_a_symmetry_class_that_no_smooth_start_has():
    ring = hm.Grid(hm.Axis(64, 0, 2 * np.pi, periodic=True))
    hamiltonian = hm.Hamiltonian(ring, hm.Bosons(4), hm.Pair("cos(19*r) + 0.1*cos(r)"))
    wave = product_state(hamiltonian, {"bosons": [1.0]}, None).working()
    new, weights = missing_orbitals(System(hamiltonian), wave, 0.0, 0, 2)
    assert (np.abs(np.fft.fft(new, norm="ortho")[:, [19, -19]]) ** 2).sum() == pytest.approx(2)
    assert weights == pytest.approx([4 * 3 / 4] * 2)


def test_placement_keeps_parity_and_stays_smooth_under_a_contact_interaction():
    hamiltonian = trap(10, hm.Contact(0.5), (128, -8, 8))
    system, wave = System(hamiltonian), product_state(hamiltonian, None, None).working()
    new, weights = missing_orbitals(system, wave, 0.0, 0, 5)
    parities = (new * np.roll(new[:, ::-1], 1, axis=1)).sum(axis=1)
    assert np.abs(parities) == pytest.approx(np.ones(5), abs=1e-10)
    assert set(parities.round()) == {-1, 1}
    assert (weights > 0).all()
    outermost = np.abs(np.fft.fft(new, norm="ortho")[:, 58:71]) ** 2
    assert outermost.sum(axis=1).max() < 1e-6  # a single grid point would have 0.1 there
    assert np.array_equal(new, missing_orbitals(system, wave, 0.0, 0, 5)[0])


@pytest.mark.parametrize(
    ("interaction", "driven"), [(hm.Pair("0.1*r^2"), 0.1**2 * 5 * 4), (hm.Contact(0), 0)]
)
def test_low_levels_follow_where_the_residual_has_too_few(interaction, driven):
    hamiltonian = trap(5, interaction, (48, -8, 8))
    system, wave = System(hamiltonian), product_state(hamiltonian, None, None).working()
    new, weights = missing_orbitals(system, wave, 0.0, 0, 3)
    assert weights == pytest.approx([driven, 0, 0], abs=1e-12)
    assert (new * system.one_body[0].apply(new, 0.0)).sum(axis=1) == pytest.approx([1.5, 2.5, 3.5])
