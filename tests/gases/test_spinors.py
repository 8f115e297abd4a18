"""Two particles with spin against Schroedinger's equation on the product of their grids and components."""

from functools import reduce

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import hamiltonians as hm
import mctdh_sym as ms
from hamiltonians.grids.spinors import one_body
from mctdh_sym import analysis
from mctdh_sym.mean_fields.general import MeanFields
from mctdh_sym.mean_fields.spinor import SpinorFields
from mctdh_sym.solvers.system import System
from mctdh_sym.solvers.truncation.residual import residual_norm

pytestmark = pytest.mark.filterwarnings("ignore:.*(reaches the edge|has a step|wrap round)")  # of five points

N = 5
GRID = hm.Grid(hm.Axis(N, -2.5, 2.5))
X, K = GRID.x.coordinates, 2 * np.pi * np.fft.fftfreq(N)
P = np.fft.ifft(K[:, None] * np.fft.fft(np.eye(N), axis=0), axis=0)
SPINS = {
    0: np.zeros((3, 1, 1)),
    0.5: np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]]) / 2,
    1: np.array(
        [
            np.array([[0, 1, 0], [1, 0, 1], [0, 1, 0]]) / 2**0.5,
            np.array([[0, -1j, 0], [1j, 0, -1j], [0, 1j, 0]]) / 2**0.5,
            np.diag([1, 0, -1]),
        ]
    ),
}
POTENTIAL = (
    "x^2/2 + 0.4*Sz^2 + 0.7*px*Sy + 0.1*(x*px + px*x)*Sz + 0.3*x*Sx"
    " + 0.2*(exp(2*i*t)*(Sx + i*Sy) + exp(-2*i*t)*(Sx - i*Sy))"
)
CONTACT = "0.5 - 0.3*(Sx1*Sx2 + Sy1*Sy2 + Sz1*Sz2)"
PAIR = "exp(-r^2)*(Sx1*Sy2 + Sy1*Sx2) + 0.2*x1*Sz2 + 0.2*Sz1*x2"


def one_body_matrix(spin, t, shift=0.0):
    (sx, sy, sz), x, p = SPINS[spin], np.diag(X), P - shift * np.eye(N)
    turning = np.exp(2j * t) * (sx + 1j * sy)
    return (
        np.kron(np.eye(len(sz)), (p @ p + x @ x) / 2)
        + np.kron(0.4 * sz @ sz + 0.2 * (turning + turning.conj().T), np.eye(N))
        + 0.7 * np.kron(sy, p)
        + 0.1 * np.kron(sz, x @ p + p @ x)
        + 0.3 * np.kron(sx, x)
    )


def pair_matrix(spins):
    a, b = (SPINS[spin] for spin in spins)
    ones = np.eye(len(a[0])), np.eye(len(b[0]))

    def term(first, second, w):
        size = len(first) * len(second) * N * N
        return np.einsum("ab,cd,xy,xu,yv->axcybudv", first, second, w, np.eye(N), np.eye(N)).reshape(
            size, size
        )

    gaussian, flat = np.exp(-(np.subtract.outer(X, X) ** 2)), np.ones((N, N))
    return (
        term(*ones, 0.5 * np.eye(N))
        - sum(term(a[d], b[d], 0.3 * np.eye(N)) for d in range(3))
        + term(a[0], b[1], gaussian)
        + term(a[1], b[0], gaussian)
        + term(ones[0], b[2], 0.2 * X[:, None] * flat)
        + term(a[2], ones[1], 0.2 * X * flat)
    )


def whole(spins, t, shift=0.0):
    first, second = (one_body_matrix(spin, t, shift) for spin in spins)
    return np.kron(first, np.eye(len(second))) + np.kron(np.eye(len(first)), second) + pair_matrix(spins)


def system(kind, *more):
    """The Hamiltonian, the spins of the two particles, and their sign under an exchange."""
    if kind == "mixture":
        species = hm.Bosons(1, POTENTIAL, spin=0.5, name="a"), hm.Fermions(1, POTENTIAL, spin=1, name="b")
        pairs = hm.Contact(CONTACT, ("a", "b")), hm.Pair(PAIR, ("b", "a"))
        return hm.Hamiltonian(GRID, *species, *pairs, *more), (0.5, 1), 0
    species = hm.Bosons(2, POTENTIAL, spin=1) if kind == "bosons" else hm.Fermions(2, POTENTIAL, spin=0.5)
    parts = species, hm.Contact(CONTACT), hm.Pair(PAIR)
    return hm.Hamiltonian(GRID, *parts, *more), (species.spin,) * 2, species.sign


def wavefunction(state):
    first, second = state.orbitals[0], state.orbitals[-1]
    return (first.T @ state.space.unpack(state.amplitudes) @ second).ravel()


KINDS = ["bosons", "fermions", "mixture"]


@pytest.mark.parametrize("kind", KINDS)
def test_the_ground_state_in_all_orbitals_is_the_exact_one(kind):
    hamiltonian, spins, sign = system(kind)
    matrix, sizes = whole(spins, 0.0), [basis.size for basis in hamiltonian.bases]
    if sign:  # lift the other symmetry
        swap = np.eye(len(matrix)).reshape(sizes[0], sizes[0], -1).swapaxes(0, 1).reshape(matrix.shape)
        matrix = matrix + 50 * (np.eye(len(matrix)) - sign * swap)
    assert ms.relax(hamiltonian, sizes).energy == pytest.approx(np.linalg.eigvalsh(matrix)[0], abs=1e-9)


@pytest.mark.parametrize("dense", [0, 600])
@pytest.mark.parametrize("field", ["0", "0.4*sin(3*t)^2"])
def test_a_mixture_of_full_rank_follows_the_exact_motion(field, dense, monkeypatch):
    monkeypatch.setattr(one_body, "_LARGEST_DENSE", dense)
    hamiltonian, spins, _ = system("mixture", hm.Field(vector_potential=field))
    start = ms.kick(ms.relax(hamiltonian, [10, 10]).state, "0.8*Sy*x + 0.3*px")
    run = ms.propagate(hamiltonian, start, [0, 0.5], tolerance=1e-7, observables={"p": "px*Sy"})
    shift = hm.Formula(field)
    exact = solve_ivp(
        lambda t, psi: -1j * whole(spins, t, shift(t=t)) @ psi,
        (0, 0.5),
        wavefunction(start),
        "DOP853",
        rtol=1e-10,
        atol=1e-11,
    ).y[:, -1]
    assert np.linalg.norm(wavefunction(run.state) - exact) < 1e-6
    a, b = (np.kron(SPINS[spin][1], P - shift(t=0.5) * np.eye(N)) for spin in spins)
    operator = np.kron(a, np.eye(15)) + np.kron(np.eye(10), b)
    assert run.series("observables", "p")[-1] == pytest.approx(
        np.vdot(exact, operator @ exact).real, abs=1e-6
    )


@pytest.mark.parametrize("kind", KINDS)
def test_the_residual_is_what_takes_both_particles_out_of_their_orbitals(kind):
    hamiltonian, spins, _ = system(kind)
    state = ms.relax(hamiltonian, 4).state
    outside = [
        np.eye(rows.shape[1]) - rows.T @ rows.conj() for rows in (state.orbitals[0], state.orbitals[-1])
    ]
    expected = np.linalg.norm(reduce(np.kron, outside) @ whole(spins, 0.0) @ wavefunction(state))
    assert residual_norm(System(hamiltonian), state, 0.0) == pytest.approx(expected, rel=1e-6)


def test_the_acceleration_is_that_of_the_dipole_under_spin_orbit_coupling():
    grid = hm.Grid(hm.Axis(64, -9, 9))
    atom = hm.Bosons(1, "x^2/2 + (1 + 0.3*sin(t))*px*Sy + 0.9*Sx", spin=0.5)
    hamiltonian = hm.Hamiltonian(grid, atom, hm.Field(vector_potential="0.3*sin(t)^2"))
    start = ms.product_state(hamiltonian, [["exp(-(x - 1)^2/2)", "0.5*i*exp(-x^2/2)"]])
    run = ms.propagate(hamiltonian, start, [0, 0.99, 1, 1.01], tolerance=1e-11)
    curvature = np.diff(run.series("dipole", "bosons")[1:, 0], 2)[0] / 0.01**2
    assert run.series("acceleration", "bosons")[2, 0] == pytest.approx(curvature, abs=1e-4)


@pytest.mark.parametrize(
    ("parts", "cause"),
    [
        (lambda: [hm.Bosons(2, "x*px")], "not Hermitian"),
        (lambda: [hm.Bosons(2, "sin(t)*Sx*Sy", spin=1)], "not Hermitian"),
        (lambda: [hm.Bosons(2, "Sz")], "needs a species with `spin`"),
        (lambda: [hm.Fermions((1, 1)), hm.Contact("Sz1*Sz2")], "needs a species with `spin`"),
        (lambda: [hm.Bosons(2, "exp(Sz)", spin=1)], "sums, products and whole powers"),
        (lambda: [hm.Bosons(2, spin=1), hm.Contact("Sx1*Sy1*Sz2")], "not Hermitian"),
        (lambda: [hm.Bosons(2, spin=1), hm.Contact("Sz1")], "exchanged"),
        (lambda: [hm.Bosons(2, spin=0.3)], "multiple of 1/2"),
        (lambda: [hm.Fermions((1, 1), spin=0.5)], "one number"),
    ],
)
def test_what_has_no_meaning_is_refused(parts, cause):
    with pytest.raises(hm.InputError, match=cause):
        hm.Hamiltonian(GRID, *parts())


def test_an_orbital_needs_all_its_components():
    with pytest.raises(hm.InputError, match="list of 3 functions"):
        ms.product_state(hm.Hamiltonian(GRID, hm.Bosons(2, spin=1)), [["1", "0"]])


def test_an_operator_gives_way_to_a_parameter_of_its_name():
    trap = hm.Bosons(1, hm.Formula("px*x^2/2", {"px": 4}))
    assert ms.relax(hm.Hamiltonian(hm.Grid(hm.Axis(48, -6, 6)), trap), 1).energy == pytest.approx(1, abs=1e-9)


@pytest.mark.parametrize("axis", [hm.Axis(48, -8, 8), hm.Walls(48, -8, 8)])
def test_the_gauge_changes_no_kick_and_no_operator(axis):
    found = []
    for gauge in ("length", "velocity"):
        atoms = hm.Bosons(2, "x^2/2 + 0.5*px*Sy", spin=0.5)
        hamiltonian = hm.Hamiltonian(hm.Grid(axis), atoms, hm.Field("0.8", gauge=gauge))
        start = ms.product_state(hamiltonian, [["exp(-x^2/2)", "0.5*exp(-x^2/2)"]])
        state = ms.propagate(hamiltonian, start, [0, 1], tolerance=1e-8).state
        changed = ms.kick(state, "0.7*px*Sx"), ms.apply_operator(state, "px + Sz")
        found.append([analysis.magnetization(each).values for each in changed])
    assert np.allclose(*found, rtol=0, atol=1e-6)


def test_collisions_turn_the_spins_but_keep_the_magnetization():
    atoms = hm.Bosons(3, "x^2/2 + 0.1*Sz^2", spin=1)
    hamiltonian = hm.Hamiltonian(hm.Grid(hm.Axis(24, -6, 6)), atoms, hm.Contact(CONTACT))
    start = ms.product_state(hamiltonian, [["0.4*exp(-x^2/2)", "exp(-x^2/2)", "0.2*i*x*exp(-x^2)"]])
    run = ms.propagate(hamiltonian, start, 2, orbitals=3, tolerance=1e-7)
    assert np.ptp(run.series("populations")[:, 1]) > 0.05
    assert np.ptp(run.series("magnetization")[:, 2]) < 1e-6


@pytest.mark.parametrize(("exchange", "zeeman"), [(-0.05, 0.02), (-0.05, -0.3), (0.05, 0.02), (0.05, -0.02)])
def test_a_condensate_finds_the_lowest_of_the_magnetic_phases(exchange, zeeman):
    """On a ring of length 1: polar along and across z, ferromagnetic, and with a broken axial symmetry."""
    atoms = hm.Bosons(11, f"{zeeman}*Sz^2", spin=1)
    contact = hm.Contact(f"0.2 + {exchange}*(Sx1*Sx2 + Sy1*Sy2 + Sz1*Sz2)")
    c = 10 * exchange
    phases = [0, zeeman, zeeman + c / 2] + [(zeeman + 2 * c) ** 2 / (8 * c)] * (0 < zeeman < -2 * c)
    found = ms.relax(hm.Hamiltonian(hm.Grid(hm.Axis(4, 0, 1, periodic=True)), atoms, contact), 1)
    assert found.energy == pytest.approx(11 * (1 + min(phases)), abs=1e-8)


@pytest.mark.parametrize("real", [False, True])
@pytest.mark.parametrize(("particle", "terms"), [(0, 2), (1, 2), (1, 1)])
def test_the_kernels_of_the_mean_fields_agree_with_the_general_ones(particle, terms, real):
    rng, grid = np.random.default_rng(1), hm.Grid(hm.Axis(300, -3, 3))
    species = hm.Bosons(1, spin=0.5, name="a"), hm.Bosons(1, spin=1, name="b")
    parts = hm.Contact(CONTACT, ("a", "b")), hm.Pair("exp(-r^2)*Sx1*Sz2" if real else PAIR, ("b", "a"))
    operator = hm.Hamiltonian(grid, *species, *parts[:terms]).pairs[0, 1]

    def noise(*shape):
        return rng.standard_normal(shape) + (0 if real else 1j * rng.standard_normal(shape))

    own, partner = (noise(2, 600), noise(3, 900))[:: 1 - 2 * particle]
    rho2 = noise(len(own), len(own), len(partner), len(partner))
    rho2 = rho2 + rho2.conj().transpose(1, 0, 3, 2)
    fast, plain = (kind(operator, own, partner, particle, 0.0) for kind in (SpinorFields, MeanFields))
    assert np.allclose(fast.integrals(), plain.integrals(), rtol=1e-11, atol=1e-9)
    assert np.allclose(fast.force(rho2), plain.force(rho2), rtol=1e-11, atol=1e-9)


def test_a_spin_interaction_of_strength_zero_is_none():
    atoms, nothing = hm.Bosons(2, "x^2/2 + Sx", spin=1), hm.Contact(hm.Formula("c*Sz1*Sz2", {"c": 0}))
    level = np.linalg.eigvalsh((P @ P + np.diag(X**2)) / 2)[0] - 1
    hamiltonian = hm.Hamiltonian(GRID, atoms, nothing)
    assert ms.propagate(hamiltonian, ms.relax(hamiltonian, 1).state, 0.1).energy == pytest.approx(2 * level)
