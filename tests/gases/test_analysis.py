"""The analysis of random complex states with spin, against sums over their wavefunctions."""

import csv
import io

import h5py
import numpy as np
import pytest
from click.testing import CliRunner
from scipy.special import entr

import hamiltonians as hm
import mctdh_sym as ms
from mctdh_sym import analysis
from mctdh_sym.cli.plot import analyze, export, plot
from mctdh_sym.state import Particles, complete_space

pytestmark = pytest.mark.filterwarnings("ignore:.*(reaches the edge|has a step|wrap round)")

N = 5
GRID = hm.Grid(hm.Axis(N, -2.5, 2.5))  # with cells of length 1
X, ONE = GRID.x.coordinates, np.eye(N)
P = np.fft.ifft(2 * np.pi * np.fft.fftfreq(N)[:, None] * np.fft.fft(ONE, axis=0), axis=0)
UP = np.diag([2**0.5] * 2, 1)
SPIN_ONE = (UP + UP.T) / 2, (UP - UP.T) / 2j, np.diag([1.0, 0, -1])
SPIN_HALF = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]]) / 2


def random_state(kind, rng):
    def noise(*shape):
        return rng.standard_normal(shape) + 1j * rng.standard_normal(shape)

    rows = np.linalg.qr(noise(round(2 * kind.spin + 1) * N, 3))[0].T
    core = noise(*complete_space([kind], [rows]).shape)
    return ms.State(GRID, (kind,), [rows], core / np.linalg.norm(core))


@pytest.fixture(params=["bosons", "fermions", "up and down"])
def case(request):
    """A state of two particles, psi[m1, x1, m2, x2], and the spin matrices."""
    rng = np.random.default_rng(3)
    if request.param == "up and down":
        state = random_state(Particles("a", -1, (1, 1)), rng)
        psi = np.zeros((2, N, 2, N), complex)
        psi[0, :, 1] = state.orbitals[0].T @ state.core @ state.orbitals[0]
        return state, (psi - psi.transpose(2, 3, 0, 1)) / 2**0.5, SPIN_HALF
    state = random_state(Particles("a", 1 if request.param == "bosons" else -1, (2,), spin=1), rng)
    psi = state.orbitals[0].T @ state.space.unpack(state.core) @ state.orbitals[0]
    return state, psi.reshape(3, N, 3, N), SPIN_ONE


spinors = pytest.mark.parametrize("case", ["bosons", "fermions"], indirect=True)


def total(operator, psi):
    matrix = psi.reshape(len(operator), -1)
    return (operator @ matrix + matrix @ operator.T).reshape(psi.shape)


def test_spin_densities_and_their_correlations(case):
    state, psi, spins = case
    expected = 2 * np.einsum("axcy,dab,bxcy->xd", psi.conj(), np.array(spins), psi).real
    assert analysis.magnetization(state).values == pytest.approx(expected, abs=1e-12)
    terms = [2 * np.einsum("axcy,ab,cd,bxdy->xy", psi.conj(), s, s, psi).real for s in spins]
    for direction, term in zip("xyz", terms, strict=True):
        found = analysis.spin_correlation(state, direction=direction, normalized=False)
        assert found.values == pytest.approx(term, abs=1e-12)
    density = 2 * (abs(psi) ** 2).sum(axis=(0, 2, 3))
    found = analysis.spin_correlation(state, reference=X[1])
    assert found.values == pytest.approx(sum(terms)[:, 1] / (density * density[1]))


@spinors
def test_densities_correlations_and_counts_by_component(case):
    state, psi, _ = case
    pairs = 2 * abs(psi) ** 2
    assert analysis.density(state).values == pytest.approx(pairs.sum(axis=(0, 2, 3)))
    assert analysis.density(state, "a:-1").values == pytest.approx(pairs[2].sum(axis=(1, 2)))
    assert analysis.g2(state, normalized=False).values == pytest.approx(pairs.sum(axis=(0, 2)), abs=1e-12)
    expected = pairs[0, :, 1] / np.outer(pairs[0].sum(axis=(1, 2)), pairs[1].sum(axis=(1, 2)))
    assert analysis.g2(state, "a:+1", "a:0").values == pytest.approx(expected)
    rho = 2 * np.einsum("axcz,aycz->xy", psi.conj(), psi)
    assert analysis.g1(state, normalized=False).values == pytest.approx(rho)
    occupations, orbitals = analysis.natural_orbitals(state)
    by_m = np.tensordot(occupations, [abs(each.values) ** 2 for each in orbitals], 1)
    assert by_m[:, list(orbitals[0].axes["m"]).index(1)] == pytest.approx(pairs[0].sum(axis=(1, 2)))
    assert analysis.entropies(state)["position"] == pytest.approx(entr(pairs.sum(axis=(0, 2, 3)) / 2).sum())
    found = analysis.region_probabilities(state, 1.0 * (X > 0))
    assert found[2] == pytest.approx(pairs[:, X > 0][..., X > 0].sum() / 2)
    assert analysis.region_probabilities(state, 1, "a:0")[2] == pytest.approx(pairs[1, :, 1].sum() / 2)
    shots = analysis.single_shots(state, 4000)["a"]
    for m, share in zip((1, 0, -1), pairs[:, X > 0].sum(axis=(1, 2, 3)) / 2, strict=True):
        assert np.mean((shots[..., 1] == m) & (shots[..., 0] > 0)) == pytest.approx(share, abs=0.02)


@spinors
def test_polynomials_and_the_current(case):
    state, psi, (sx, sy, _) = case
    x = np.diag(X)
    for species, formula, matrix in [
        (None, "px*Sy + x*Sx^2", np.kron(sy, P) + np.kron(sx @ sx, x)),
        (None, "x*px + px*x", np.kron(np.eye(3), x @ P + P @ x)),
        (None, "px^2", np.kron(np.eye(3), P @ P)),
        ("a:1", "x", np.kron(np.diag([1, 0, 0]), x)),
    ]:
        mean = np.vdot(psi, image := total(matrix, psi)).real
        assert analysis.expectation(state, formula, species) == pytest.approx(mean)
        assert analysis.variance(state, formula, species) == pytest.approx(np.vdot(image, image) - mean**2)
    kind = hm.Bosons if state.species[0].sign > 0 else hm.Fermions
    hamiltonian = hm.Hamiltonian(GRID, kind(2, "0.7*px*Sy", spin=1, mass=2))
    velocity = np.kron(np.eye(3), P) / 2 + 0.7 * np.kron(sy, ONE)
    flow = 2 * (psi.conj() * (velocity @ psi.reshape(15, 15)).reshape(psi.shape)).real.sum(axis=(2, 3))
    assert analysis.current(state, hamiltonian).values[:, 0] == pytest.approx(flow.sum(axis=0))
    assert analysis.current(state, hamiltonian, species="a:0").values[:, 0] == pytest.approx(flow[1])
    with pytest.raises(hm.InputError, match="its species are not"):
        analysis.current(state, hm.Hamiltonian(GRID, kind(2)))


def test_the_structure_factor_is_the_variance_of_a_density_wave(case):
    state, psi, _ = case
    found, weights = analysis.static_structure_factor(state), (abs(psi) ** 2).sum(axis=(0, 2))
    waves = np.array([np.add.outer(*2 * [np.exp(-1j * k * X)]) for k in found.axes["k"]])
    squares, means = np.tensordot(abs(waves) ** 2, weights), np.tensordot(waves, weights)
    assert found.values == pytest.approx((squares - abs(means) ** 2) / 2, abs=1e-12)
    assert analysis.static_structure_factor(state, connected=False).values == pytest.approx(squares / 2)


def test_the_entropies_of_the_core_and_of_a_pair():
    rng = np.random.default_rng(5)
    pair = random_state(Particles("a", 1, (2,), spin=1), rng)
    weights, found = pair.occupations() / 2, analysis.many_body_entropies(pair)  # Schmidt's form
    expected = {"core": entr(weights).sum(), "participation_ratio": 1 / (weights @ weights), "two_body": 0}
    assert found == pytest.approx(expected, abs=1e-12)
    three = random_state(Particles("a", 1, (3,)), rng)  # a pair is as mixed as the third particle
    assert analysis.many_body_entropies(three)["two_body"] == pytest.approx(
        entr(three.occupations() / 3).sum()
    )
    determinant = random_state(Particles("a", -1, (3, 1)), rng)
    assert analysis.many_body_entropies(determinant)["two_body"] == pytest.approx(np.log(6))


@spinors
def test_what_has_no_meaning_for_one_m_is_refused(case):
    with pytest.raises(hm.InputError, match="whole spinors"):
        analysis.natural_orbitals(case[0], "a:0")
    with pytest.raises(hm.InputError, match=r"one of \+1, 0, -1"):
        analysis.density(case[0], "a:up")


def test_the_commands_and_the_file_name_each_m(tmp_path):
    (tmp_path / "job.toml").write_text("""
        grid.x = { points = 12, min = -5, max = 5 }
        cavity = { detuning = -2, decay = 0.7, pump = "0.1*x" }
        stage = [{ task = "propagate", time = 0.1, samples = 3 }]
        [species.a]
        statistics = "bosons"
        count = 2
        spin = 1.5
        orbitals = 1
        potential = "x^2/2"
        initial_orbitals = [["0", "exp(-x^2/2)", "0", "2*exp(-x^2/2)"]]
    """)
    ms.run(tmp_path / "job.toml", out := str(tmp_path / "out.h5"))

    def table(command, *arguments):
        output = CliRunner().invoke(command, [out, *arguments], catch_exceptions=False).stdout
        return list(csv.DictReader(io.StringIO(output)))

    assert float(table(export)[-1]["populations.a.-3/2"]) == pytest.approx(1.6)
    assert {row["m"] for row in table(analyze, "shots", "--count", "50")} == {"0.5", "-1.5"}
    spin = sum(float(row["magnetization.z"]) for row in table(analyze, "magnetization"))
    assert spin * 10 / 12 == pytest.approx(0.4 * 0.5 - 1.6 * 1.5)
    with h5py.File(out) as file:
        series = file["stages/propagate/series"]
        assert list(series["populations.a"].dims[1][0]) == [1.5, 0.5, -0.5, -1.5]
        assert list(series["magnetization.a"].dims[1][0].asstr()) == ["x", "y", "z"]
    for what in ("overview", "orbitals", "magnetization", "spin-correlation", "static-structure-factor"):
        table(plot, what, "-o", str(figure := tmp_path / f"{what}.svg"))
        assert figure.exists()
