"""What the solvers may assume of every basis. A new kind adds its lines to `CASES`.

The references are dense matrices of `OneBody.apply` and of the pair operator. That those are the right
operators is for the tests of each kind.
"""

import functools
import json
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import hamiltonians as hm
import mctdh_sym as ms
from hamiltonians.bases import restored_basis

# The bases are far too small for their systems, which makes the contract no easier.
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
PULSE = "0.2 + 0.7*sin(2*t)^2"


@dataclass(frozen=True)
class Case:
    """A system in a basis of about 20 functions at most.

    Attributes:
        domain: makes the first argument of the Hamiltonian; it may skip the test.
        interactions: beside any that the basis brings itself.
        function: of the position, for kicks and observables; None if the basis has no positions.
        field: one that depends on time; None if no field can act.
        electrons: whether it takes only those: a singlet then stands for two bosons.
        spin: that of the particles.
    """

    domain: Callable[[], object]
    potential: str | float = 0
    interactions: tuple = ()
    function: str | None = None
    field: hm.Field | None = None
    electrons: bool = False
    spin: float = 0


def on_grid(*axes, gauge="velocity"):
    potential = "0.3*x + 0.4*cos(x - 0.2)" + " + 0.2*x*y" * (len(axes) > 1)
    field = hm.Field(PULSE, gauge=gauge, polarization=(1.0, -0.6)[: len(axes)])
    pairs = (hm.Contact(0.7), hm.Pair("0.8/(1 + r^2)"))
    return Case(lambda: hm.Grid(*axes), potential, pairs, "0.4*x + 0.1*x^2", field)


def with_spin(axis, spin=0.5, momentum="px"):
    plain, exchange = on_grid(axis), hm.Pair("0.4*(Sx1*Sx2 + 2*Sy1*Sy2 + Sx1*Sz2 + Sz1*Sx2)/(1 + r^2)")
    potential = f"{plain.potential} + 0.5*{momentum}*Sy + 0.3*Sz + 0.2*x*Sx"
    function = f"0.4*x*Sx + 0.3*{momentum}*Sz"
    return Case(plain.domain, potential, (*plain.interactions, exchange), function, plain.field, spin=spin)


def integral_file():
    rng, pairs = np.random.default_rng(3), np.transpose(np.tril_indices(5)) + 1
    factors = rng.normal(0, 0.2, (len(pairs), 6))
    rows = [
        (u @ v, *a, *b)
        for a, u in zip(pairs, factors, strict=True)
        for b, v in zip(pairs, factors, strict=True)
    ]
    rows += [(rng.normal(0.6 * i * (i == j), 0.2), i, j, 0, 0) for i, j in pairs] + [(0.4, 0, 0, 0, 0)]
    text = "&FCI NORB=5,NELEC=2 /\n" + "\n".join(" ".join(map(str, row)) for row in rows)
    return hm.Molecule._from_bytes(text.encode(), "random")


CASES = {
    "sphere": Case(
        lambda: hm.Sphere(4, 1, mmax=0, points=4, elements=[1.5]),
        "-1/r + 0.3*z",
        (hm.Pair("0.8/r"),),
        "0.4*z + 0.1*r^2",
        hm.Field(PULSE, polarization="z"),
    ),
    "fourier": on_grid(hm.Axis(8, -3, 4)),
    "fourier ring": on_grid(hm.Axis(7, -3, 4, periodic=True)),
    "walls": on_grid(hm.Walls(7, -1, 4)),
    "walls, length gauge": on_grid(hm.Walls(6, -1, 4), gauge="length"),
    "chain": on_grid(hm.Lattice(5, 0.8)),
    "lattice ring": on_grid(hm.Lattice(5, -0.8, periodic=True)),
    "walls x lattice ring": on_grid(hm.Walls(4, -1, 3), hm.Lattice(2, 0.6, periodic=True)),
    "fourier x chain": on_grid(hm.Axis(3, -2, 2), hm.Lattice(3, 0.6)),
    "spinors": with_spin(hm.Axis(5, -3, 4)),
    "spinors between walls": with_spin(hm.Walls(4, -1, 4)),
    "spinors on a lattice ring": with_spin(hm.Lattice(3, 0.8, periodic=True), 1, "cos(x)"),
    "integral file": Case(integral_file, electrons=True),
    "gaussians": Case(
        lambda: hm.Molecule(atoms="He 0 0 0; H 0.3 0.2 1.5; H 1.6 0 -0.4", basis="6-31g"),
        "0.1*x",
        function="0.4*x + 0.1*y*z",
        field=hm.Field(PULSE, polarization=(1.0, -0.6, 0.3)),
        electrons=True,
    ),
}


@pytest.fixture(params=CASES)
def case(request):
    return CASES[request.param]


@functools.cache
def system(case, kind=hm.Bosons, count=2, driven=False):
    if driven and case.field is None:
        pytest.skip("no field can act")
    if case.electrons:
        kind, count = hm.Fermions, (1, 1) if kind is hm.Bosons else (2, 0)
    species = kind(count, potential=case.potential, charge=-1, name="particles", spin=case.spin)
    return hm.Hamiltonian(case.domain(), species, *case.interactions, *[case.field] * driven)


def random_rows(count, size, seed=0):
    real, imaginary = np.random.default_rng(seed).standard_normal((2, size, count))
    return np.ascontiguousarray(np.linalg.qr(real + 1j * imaginary)[0].T)


def one_body_matrix(hamiltonian, t=0.0):
    return hamiltonian.one_body[0].apply(np.eye(hamiltonian.bases[0].size, dtype=complex), t).T


def pair_matrix(hamiltonian):
    """<a c| W |b d>, with rows (a, c) and columns (b, d)."""
    (pairs,), n = hamiltonian.pairs.values(), hamiltonian.bases[0].size
    first, second = (pairs.densities(*[np.eye(n, dtype=complex)] * 2, p).reshape(n * n, -1) for p in (0, 1))
    fields = pairs.fields(second.real.copy(), 0.0) + 1j * pairs.fields(second.imag.copy(), 0.0)
    return (first @ fields.T).reshape(n, n, n, n).transpose(0, 2, 1, 3).reshape(n * n, -1)


def two_particles(hamiltonian):
    """H(t) on all pairs of basis functions."""
    pairs, one = pair_matrix(hamiltonian), np.eye(hamiltonian.bases[0].size)
    return lambda t: np.kron(h := one_body_matrix(hamiltonian, t), one) + np.kron(one, h) + pairs


def pair_density(psi):
    """The one-body density matrix of two particles, as an operator."""
    amplitudes = psi.reshape(round(len(psi) ** 0.5), -1)
    return 2 * amplitudes @ amplitudes.conj().T


def density_matrix(state):
    return state.orbitals[0].T @ state.rho1[0].T @ state.orbitals[0].conj()


def lowest_pair(hamiltonian):
    """The exact ground state of two bosons, or of two spinless fermions."""
    n, (kind,) = hamiltonian.bases[0].size, hamiltonian.species
    sign = 1 if kind.counts == (1, 1) else kind.sign
    exchange = np.eye(n * n).reshape(n, n, -1).transpose(1, 0, 2).reshape(n * n, -1)
    parities, vectors = np.linalg.eigh(sign * exchange)
    allowed = vectors[:, parities > 0]
    energies, states = np.linalg.eigh(allowed.T @ two_particles(hamiltonian)(0.0) @ allowed)
    return energies[0], allowed @ states[:, 0]


def evolved(matrix, psi, t0, t1):
    return solve_ivp(
        lambda t, y: -1j * matrix(t) @ y, (t0, t1), psi + 0j, "DOP853", rtol=1e-10, atol=1e-12
    ).y[:, -1]


def test_the_stored_form_is_plain_data_and_restores_the_basis(case):
    basis = system(case).basis
    restored = restored_basis(basis.kind, json.loads(json.dumps(basis.stored())))
    assert restored.domain == basis.domain
    assert (restored.size, restored.describe()) == (basis.size, basis.describe())
    assert len(basis.names) == len(basis.periodic) == len(basis.lengths)


@pytest.mark.parametrize("driven", [False, True])
def test_h_is_hermitian_and_its_parts_add_up(case, driven):
    hamiltonian, t = system(case, driven=driven), 0.4
    part, h = hamiltonian.one_body[0], one_body_matrix(hamiltonian, t)
    rows, mixing = random_rows(3, len(h)), random_rows(2, 3, seed=1)
    rho = mixing.conj().T @ mixing
    assert np.allclose(h, h.conj().T, rtol=0, atol=1e-12)
    assert np.allclose(part.apply(rows.real.copy(), t), rows.real @ h.T, rtol=0, atol=1e-12)
    assert not part.is_real(t) or np.abs(h.imag).max() < 1e-12
    assert sum(part.energies(rows, rho, t).values()) == pytest.approx(np.vdot(rows, rho @ rows @ h.T).real)
    assert part.largest() >= np.linalg.norm(one_body_matrix(hamiltonian), 2) * (1 - 1e-12)
    assert part.softest > 0
    assert (part.kinetic_energies(np.linalg.eigh(h)[1].T.copy(), t) > -1e-12).all()


def test_the_frame_and_its_remainder_make_h(case):
    part = system(case).one_body[0]
    rows = random_rows(3, system(case).bases[0].size)
    frame = part.frame(rows, 0.0)
    amplitudes, rest = frame.encode(rows), frame.remainder(rows, 0.0)
    assert np.allclose(frame.decode(amplitudes), rows, rtol=0, atol=1e-12)
    whole = frame.decode(frame.levels * amplitudes) + (0 if rest is None else rest)
    assert np.allclose(whole, part.apply(rows, 0.0), rtol=0, atol=1e-11)
    assert np.allclose(frame.phases(0.2, 0.5), np.exp(-0.3j * frame.levels.ravel()), rtol=0, atol=1e-12)


@pytest.mark.parametrize("imaginary", [False, True])
def test_a_split_step_is_of_second_order(case, imaginary):
    hamiltonian = system(case, driven=case.field is not None)
    part, row = hamiltonian.one_body[0], random_rows(1, hamiltonian.bases[0].size)
    errors = []
    for step in np.array([0.1, 0.05]) / part.largest():
        if imaginary:
            exact = expm(-step * one_body_matrix(hamiltonian)) @ row[0]
        else:
            exact = evolved(functools.partial(one_body_matrix, hamiltonian), row[0], 0.3, 0.3 + step)
        errors.append(np.linalg.norm(part.split_step(row, 0.3, 0.3 + step, imaginary)[0] - exact))
    assert errors[0] < 1e-3 and errors[1] < errors[0] / 7 + 1e-10


def test_the_preconditioner_is_positive_and_trial_rows_are_new(case):
    hamiltonian = system(case, driven=case.field is not None)
    basis, part = hamiltonian.bases[0], hamiltonian.one_body[0]
    energies, vectors = np.linalg.eigh(one_body_matrix(hamiltonian))
    lowest, nothing = vectors.T[:1].copy(), np.zeros(basis.size)
    rows = np.eye(basis.size, dtype=complex)
    inverse = part.precondition(rows, np.full(basis.size, energies[0]), lowest, nothing)
    assert np.allclose(inverse, inverse.conj().T) and np.linalg.eigvalsh(inverse)[0] > 0
    assert np.linalg.matrix_rank(part.rough_levels(3, nothing)) >= 3
    noise = basis.noise(np.tile(lowest, (2, 1)), np.random.default_rng(0), False)
    assert np.linalg.matrix_rank(np.vstack([lowest, noise]), 1e-3) == 3
    assert np.linalg.matrix_rank(basis.trials(lowest, np.ones(1), 3), 1e-6) >= 3


def test_the_pair_operator_is_hermitian_and_acts_as_its_integrals_say(case):
    hamiltonian = system(case)
    (pairs,), matrix, n = hamiltonian.pairs.values(), pair_matrix(hamiltonian), hamiltonian.bases[0].size
    assert np.allclose(matrix, matrix.conj().T, rtol=0, atol=1e-12)
    other, ket = random_rows(2, n)[:, None]
    field = pairs.fields(pairs.densities(other, other, 1)[0].real.copy(), 0.0)
    expected = (matrix @ np.kron(ket[0], other[0])).reshape(n, n) @ other[0].conj()
    assert np.allclose(pairs.act(field[None] + 0j, ket, 0)[0], expected, rtol=0, atol=1e-12)


def test_a_kick_is_the_exponential_of_its_operator(case):
    if case.function is None:
        pytest.skip("the basis has no positions")
    basis = system(case).bases[0]
    rows = random_rows(2, basis.size)
    operator = basis.operator(case.function, "phase")(np.eye(basis.size, dtype=complex), 0.0)
    assert np.allclose(operator, operator.conj().T, rtol=0, atol=1e-12)
    assert np.allclose(basis.kicked(rows, case.function, "phase"), rows @ expm(1j * operator), atol=1e-10)


@pytest.mark.parametrize("kind", [hm.Bosons, hm.Fermions])
def test_all_orbitals_give_the_exact_ground_state(case, kind):
    hamiltonian = system(case, kind)
    energy, psi = lowest_pair(hamiltonian)
    found = ms.relax(hamiltonian, hamiltonian.bases[0].size)
    assert found.converged and found.energy == pytest.approx(energy, abs=1e-9)
    assert np.allclose(density_matrix(found.state), pair_density(psi), rtol=0, atol=1e-6)


@functools.cache
def condensate(case):
    return ms.relax(system(case), 1).state


@pytest.mark.parametrize("orbitals", ["automatic", 2])
def test_a_driven_pair_is_within_its_error_bound_and_accelerates_as_recorded(case, orbitals):
    hamiltonian, step = system(case, driven=case.field is not None), 0.01
    start = ms.propagate(hamiltonian, condensate(case), [0, 1e-9]).state  # in the gauge of the field
    counts = ms.AutoOrbitals(1e-13, hamiltonian.bases[0].size) if orbitals == "automatic" else orbitals
    times = [0, *(0.4 + step * np.arange(-2, 3))]
    run = ms.propagate(hamiltonian, start, times, orbitals=counts, tolerance=1e-8, error_estimate=True)
    psi = evolved(two_particles(hamiltonian), np.kron(*[start.orbitals[0][0]] * 2), 0, times[-1])
    error = np.linalg.norm(density_matrix(run.state) - pair_density(psi), 2)
    assert error < (2e-6 if orbitals == "automatic" else 2 * run.series("error_bound")[-1])
    if orbitals == "automatic" and ("acceleration", "particles") in run.series_names:
        curvature = np.array([-1, 16, -30, 16, -1]) @ run.series("dipole")[1:] / (12 * step**2)
        along = np.logical_not(hamiltonian.bases[0].periodic)
        along &= [not getattr(axis, "is_cut_off", False) for axis in getattr(run.grid, "axes", along)]
        along &= not isinstance(run.grid, hm.Sphere)  # it has a wall too; tests/atoms has a large one
        assert np.allclose(run.series("acceleration")[3][along], curvature[along], rtol=0, atol=1e-3)


def test_every_method_agrees_and_a_saved_stage_opens_whole(case, tmp_path):
    hamiltonian = system(case)
    ground = ms.relax(hamiltonian, 2)
    slow = ms.relax(hamiltonian, 2, method="imaginary-time", initial=ground.state, time=1.0)
    assert slow.energy == pytest.approx(ground.energy, abs=1e-8)
    default = ms.propagate(hamiltonian, condensate(case), [0, 0.05])
    paper = ms.propagate(hamiltonian, condensate(case), [0, 0.05], method="ceruti-lubich", step=0.002)
    assert np.allclose(density_matrix(paper.state), density_matrix(default.state), rtol=0, atol=1e-3)
    default.save(tmp_path / "run.h5")
    stored = ms.load(tmp_path / "run.h5").state
    assert stored.grid == hamiltonian.grid
    assert np.allclose(density_matrix(stored), density_matrix(default.state), rtol=0, atol=1e-14)
