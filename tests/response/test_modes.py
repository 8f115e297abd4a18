"""Linear response beside closed forms, exact diagonalisation, propagation and other programs."""

import numpy as np
import pytest

import hamiltonians as hm
import mctdh_sym as ms
from mctdh_sym.solvers.response.hessian import Hessian
from mctdh_sym.solvers.span import orthonormal_rows
from mctdh_sym.solvers.system import System
from mctdh_sym.state import complete_space

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
LINE = hm.Grid(hm.Axis(48, -8, 8))


def gas(count, g, grid=LINE, potential="x^2/2"):
    return hm.Hamiltonian(grid, hm.Bosons(count, potential=potential), hm.Contact(g))


def modes_of(hamiltonian, orbitals, roots, observables=None, **relax):
    state = ms.relax(hamiltonian, orbitals, **relax).state
    return ms.response(hamiltonian, state, roots, observables=observables).modes


def from_orbital(hamiltonian, formula):
    """Options with which a relaxation keeps the symmetry of its start, and so ends on a saddle."""
    return {"initial": ms.product_state(hamiltonian, [formula]), "method": "imaginary-time"}


def test_the_hessian_is_the_second_derivative_of_the_energy():
    """For a mixture with spin, at an excited core in random complex orbitals."""
    rng = np.random.default_rng(0)
    hamiltonian = hm.Hamiltonian(
        hm.Grid(hm.Axis(8, -3, 3)),
        hm.Bosons(3, potential="x^2/2 + x", name="a"),
        hm.Fermions((2, 1), potential="cos(x)", mass=2, name="b"),
        hm.Pair("exp(-(x1 - 2*x2)^2)", between=("a", "b")),
        hm.Contact(0.7, between=("a", "a")),
        hm.Pair("1/(1 + r^2)", between=("b", "b")),
    )
    system = System(hamiltonian)

    def random(*shape):
        return rng.standard_normal(shape) + 1j * rng.standard_normal(shape)

    orbitals = [orthonormal_rows(random(m, 8)) for m in (2, 3)]
    space = complete_space(system.species, orbitals)
    state = system.state(space, orbitals, random(*space.shape)).normalized()
    core = np.linalg.eigh(system.evaluate(state, 0.0).core_operator(state).matrix())[1][:, 2]
    hessian = Hessian(system, state.changed(amplitudes=core.reshape(space.shape)))

    def energy(x):
        moves, core = hessian.changes(x)
        factors = [np.linalg.svd(rows + moves[s], full_matrices=False) for s, rows in enumerate(orbitals)]
        moved = system.state(space, [u @ v for u, _, v in factors], hessian.state.amplitudes + core)
        return system.evaluate(moved.normalized(), 0.0).energy

    for _ in range(3):
        x = hessian.projected(random(hessian.size))
        fine, coarse = (
            (energy(h * x) + energy(-h * x) - 2 * energy(0 * x)) / (2 * h**2) for h in (2e-5, 4e-5)
        )
        assert np.vdot(x, hessian(x)).real == pytest.approx((4 * fine - coarse) / 3, rel=1e-6)


@pytest.mark.parametrize(
    ("hamiltonian", "orbitals", "expected"),
    [
        (gas(100, 0.05), 1, [1, 1.8090435, 2.6618083, 3.5482339, 4.4590337]),
        (gas(10, 0.5), 2, [0.9999994, 1.8165618, 2.1939228, 2.6363371, 2.7023280]),
        (
            hm.Hamiltonian(LINE, hm.Fermions(2, potential="x^2/2 + 0.3*cos(x + 1)"), hm.Pair("2*exp(-r^2)")),
            4,
            [0.9614722, 1.8960656, 1.9333898, 2.8691931, 2.9105331],
        ),
    ],
)
def test_the_equations_linearised_by_differences_in_another_program(hamiltonian, orbitals, expected):
    assert modes_of(hamiltonian, orbitals, 5).frequencies == pytest.approx(expected, abs=2e-7)


def test_kohns_mode_of_a_mixture_has_the_whole_f_sum():
    hamiltonian = hm.Hamiltonian(
        hm.Grid(hm.Axis(64, -7, 7)),
        hm.Bosons(3, potential="x^2/2", name="a"),
        hm.Fermions((1, 1), potential="x^2/2", name="b"),
        hm.Pair("0.6*exp(-r^2)", between=("a", "b")),
        hm.Pair("0.3*exp(-r^2)", between=("a", "a")),
    )
    modes = modes_of(hamiltonian, 2, 4, {"dipole": "x"})
    kohn = modes.strengths("dipole").argmax()
    assert modes.frequencies[kohn] == pytest.approx(1, abs=1e-7)
    assert 2 * modes.strengths("dipole")[kohn] == pytest.approx(5, rel=1e-5)
    assert modes.strengths("x") == pytest.approx(modes.strengths("dipole"), abs=1e-10)
    assert modes.strengths("x", "b")[kohn] == pytest.approx(2**2 / (2 * 5), rel=1e-5)
    w = np.array([0, 0.5, 1.2])
    assert modes.polarizability("dipole", w).values == pytest.approx(5 / (1 - w**2), rel=1e-5)
    # The cloud moves as a whole: by 1/sqrt(2 N) for one quantum.
    density, k = modes.state.density("a"), hamiltonian.grid.x.wavenumbers
    slope = np.fft.ifft(1j * k * np.fft.fft(density)).real
    assert abs(modes.transition_density(kohn, "a")) == pytest.approx(abs(slope) / 10**0.5, abs=1e-5)


def test_rotation_splits_kohns_mode():
    plane = hm.Grid(hm.Axis(24, -6, 6), hm.Axis(24, -6, 6))
    bosons = hm.Bosons(20, potential="(x^2 + y^2)/2")
    modes = modes_of(hm.Hamiltonian(plane, bosons, hm.Contact(0.1), rotation=0.3), 1, 3, {"d": "x"}, starts=1)
    bright = modes.strengths("d") > 1e-6
    assert modes.frequencies[bright] == pytest.approx([0.7, 1.3], abs=1e-5)
    assert modes.strengths("d")[bright] == pytest.approx([5, 5], rel=1e-4)


def test_bogoliubovs_dispersion_and_feynmans_structure_factor():
    modes = modes_of(gas(100, 0.05, hm.Grid(hm.Axis(32, 0, 2 * np.pi, periodic=True)), 0), 1, 8)
    k = np.arange(1, 5)
    w = np.sqrt(k**2 / 2 * (k**2 / 2 + 2 * 99 * 0.05 / (2 * np.pi)))
    assert modes.frequencies == pytest.approx(np.repeat(w, 2), rel=1e-9)
    by_level = modes.structure_factor(k).values.reshape(4, 4, 2).sum(axis=2)
    assert by_level == pytest.approx(np.diag(100 * k**2 / (2 * w)), abs=1e-3)
    assert modes.orbital_shares == pytest.approx(1)
    with pytest.raises(ms.InputError, match="momenta: expected multiples of 1"):
        modes.structure_factor(0.5)


def test_the_f_sum_rule_and_the_polarisability_from_all_roots():
    fermions = hm.Fermions(2, potential="x^2/2 + 0.5*cos(x + 1)", mass=1.5)
    hamiltonian = hm.Hamiltonian(hm.Grid(hm.Axis(36, -6, 6)), fermions, hm.Pair("exp(-r^2)"))
    state = ms.relax(hamiltonian, 4).state
    few = ms.response(hamiltonian, state, 2, observables={"f": "sin(x)"}).modes
    with pytest.warns(UserWarning) as caught:  # the highest modes are those of the grid
        every = ms.response(hamiltonian, state, 200).modes
    assert any("only 133 real frequencies" in str(warning.message) for warning in caught)  # 4 * 32 + 6 - 1
    strengths, w = every.strengths("sin(x)"), every.frequencies
    assert w @ strengths == pytest.approx(ms.analysis.expectation(state, "cos(x)^2") / (2 * 1.5), rel=1e-6)
    probes = np.linspace(0, 0.98, 9) * few.highest
    summed = (2 * w * strengths / (w**2 - probes[:, None] ** 2)).sum(axis=1)
    assert few.polarizability("f", probes).values == pytest.approx(summed, rel=1e-4)
    with pytest.warns(UserWarning, match="only rough above"):
        few.polarizability("f", 2 * few.highest)


def two_particle_levels(h, w, sign):
    """On the product grid."""
    n = len(h)
    full = np.kron(h, np.eye(n)) + np.kron(np.eye(n), h) + np.diag(w.ravel())
    weights, vectors = np.linalg.eigh(np.eye(n * n).reshape(n, n, -1).swapaxes(0, 1).reshape(n * n, -1))
    kept = vectors[:, weights * sign > -0.5]
    levels = np.linalg.eigvalsh(kept.T @ full @ kept)
    return levels[1:] - levels[0]


@pytest.mark.parametrize(("kind", "sign"), [(hm.Bosons(2), 1), (hm.Fermions((1, 1)), 0)])
@pytest.mark.parametrize("u", [0, 3])
def test_a_complete_basis_gives_the_exact_levels_with_their_multiplicities(kind, sign, u):
    ring = hm.Hamiltonian(hm.Grid(hm.Lattice(7, periodic=True)), kind, hm.Contact(u))
    hops = -np.roll(np.eye(7), 1, 0) - np.roll(np.eye(7), -1, 0)
    modes = modes_of(ring, 7, 14)
    assert modes.frequencies == pytest.approx(two_particle_levels(hops, u * np.eye(7), sign)[:14], abs=1e-8)
    assert modes.core_shares == pytest.approx(1)


def test_a_particle_between_walls():
    box = hm.Hamiltonian(hm.Grid(hm.Walls(31, 0, np.pi)), hm.Bosons(1))
    assert modes_of(box, 1, 3).frequencies == pytest.approx([1.5, 4, 7.5])


@pytest.mark.parametrize("coupling", [2e-2, 1e-4])
def test_nearly_empty_orbitals_add_no_false_root(coupling):
    """With harmonic forces the centre of mass has the frequency 1, and all else w; no state has one w."""
    hamiltonian = hm.Hamiltonian(LINE, hm.Bosons(4, potential="x^2/2"), hm.Pair(f"{coupling}*r^2"))
    state, w = ms.relax(hamiltonian, 6).state, np.sqrt(1 + 8 * coupling)
    assert state.occupations()[-1] < 1e-15
    found = ms.response(hamiltonian, state, 5).modes.frequencies
    assert found == pytest.approx([1, 2, 2 * w, 3, 1 + 2 * w], abs=1e-4)


def test_empty_orbitals_play_no_part():
    assert modes_of(gas(10, 0), 3, 4).frequencies == pytest.approx([1, 2, 3, 4])


def test_a_cut_core_gives_the_roots_of_the_whole_one(monkeypatch):
    hamiltonian = hm.Hamiltonian(LINE, hm.Bosons(50, potential="x^2/2"), hm.Pair("0.05*exp(-r^2)"))
    state = ms.relax(hamiltonian, 3).state
    assert state.space.size < state.core.size
    cut = ms.response(hamiltonian, state, 9).modes.frequencies
    monkeypatch.setattr("mctdh_sym.solvers.depletion.fitted", lambda one, _: one.moved(one.space.complete()))
    assert cut == pytest.approx(ms.response(hamiltonian, state, 9).modes.frequencies, abs=1e-7)


def test_a_bright_soliton_has_a_zero_mode():
    modes = modes_of(gas(41, -0.1, hm.Grid(hm.Axis(128, 0, 12, periodic=True)), 0), 1, 2)
    assert (modes.zero_modes, len(modes.unstable)) == (1, 0)
    assert modes.frequencies[0] == pytest.approx(
        2, abs=0.01
    )  # the continuum begins at |mu| = (g (N - 1))^2 / 8


def test_a_dark_soliton_in_a_trap_has_a_mode_of_negative_energy():
    hamiltonian = gas(100, 0.5, hm.Grid(hm.Axis(192, -9, 9)))
    modes = modes_of(hamiltonian, 1, 3, {"d": "x"}, **from_orbital(hamiltonian, "x*exp(-x^2/8)"))
    assert modes.negative_energy.tolist() == [True, False, False]
    assert modes.frequencies[:2] == pytest.approx([0.5**0.5, 1], abs=0.03)  # Busch and Anglin, and Kohn
    assert modes.polarizability("d", 0).values == pytest.approx([100], rel=1e-4)


def test_a_dark_soliton_in_two_dimensions_snakes():
    """With g n = 1, a ripple grows at the rate k/sqrt(3) for small k, and not at all for k > 1."""

    def strip(width):
        grid = hm.Grid(hm.Walls(63, -12, 12), hm.Axis(8, 0, width, periodic=True))
        hamiltonian = gas(1001, 20 * width / 1000, grid, 0)  # the walls and the soliton take 4 of the length
        start = from_orbital(hamiltonian, "tanh(x)*tanh(12 - x)*tanh(12 + x)")
        return modes_of(hamiltonian, 1, 2, **start)

    assert len(strip(2 * np.pi / 1.03).unstable) == 0
    with pytest.warns(UserWarning, match="unstable: 2 mode"):
        assert len(strip(2 * np.pi / 0.97).unstable) == 2
    with pytest.warns(UserWarning, match="unstable"):
        modes = strip(2 * np.pi / 0.04)
    assert modes.unstable[-1] == pytest.approx(0.04j / 3**0.5, rel=0.15)
    ripple = abs(modes.transition_density(0, unstable=True)).max(axis=1)
    assert abs(modes.state.grid.x.coordinates[ripple.argmax()]) < 1


@pytest.mark.parametrize(
    ("kind", "options", "orbitals"),
    [
        (hm.Bosons, {"count": 4}, 2),
        (hm.Fermions, {"count": (2, 2), "closed": 1}, 3),
        (hm.Fermions, {"count": (2, 2), "closed": 1, "frozen": 1}, 3),
    ],
)
def test_the_ringing_after_a_weak_kick(kind, options, orbitals):
    """exp(i k O) psi has <O>(t) - <O> = 2 k sum_n strength_n sin(w_n t)."""
    species = kind(potential="x^2/2 + 0.4*cos(x + 1)", **options)
    hamiltonian = hm.Hamiltonian(LINE, species, hm.Pair("exp(-r^2)"))
    state, probe = ms.relax(hamiltonian, orbitals).state, {"o": "x + 0.3*x^2"}
    modes, times = ms.response(hamiltonian, state, 14, observables=probe).modes, np.linspace(0, 12, 61)
    up, down = (
        ms.propagate(
            hamiltonian, ms.kick(state, f"{k}*({probe['o']})"), times, observables=probe, tolerance=1e-8
        ).series("observables")
        for k in (1e-3, -1e-3)
    )
    expected = 2 * np.sin(np.outer(times, modes.frequencies)) @ modes.strengths("o")
    assert (up - down) / 2e-3 == pytest.approx(expected, abs=1e-3 * abs(expected).max())


def atom(charge, radius=45):
    electrons = hm.Fermions((charge // 2,) * 2, potential=f"-{charge}/r", charge=-1)
    return hm.Hamiltonian(hm.Sphere(radius, lmax=1), electrons, hm.Pair("1/r"))


def test_the_first_line_of_helium():
    """Here and below: time-dependent Hartree-Fock from an independent radial program."""
    modes = modes_of(atom(2), ["1s"], 4, {"z": "z"})
    assert modes.frequencies[1:] == pytest.approx([0.79697443] * 3, abs=1e-8)
    assert 2 * modes.frequencies * modes.strengths("z") == pytest.approx([0, 0.251859, 0, 0], abs=2e-6)


def test_the_first_line_and_the_polarisability_of_beryllium():
    modes = modes_of(atom(4), ["1s", "2s"], 3, {"z": "z"})
    assert modes.frequencies == pytest.approx([0.17633486] * 3, abs=1e-8)
    assert modes.polarizability("z", 0).values == pytest.approx([45.616381], abs=1e-5)


def test_water_beside_pyscf():
    pyscf = pytest.importorskip("pyscf")
    atoms = "O 0 0 0; H 0.1 1.43 1.11; H 0 -1.5 1.0"
    peer = pyscf.M(atom=atoms, unit="bohr", basis="6-31g", verbose=0).RHF().run(conv_tol=1e-13).TDHF()
    peer.run(nstates=8, conv_tol=1e-7)
    water = hm.Hamiltonian(hm.Molecule(atoms=atoms, basis="6-31g"), hm.Fermions((5, 5), charge=-1))
    modes = modes_of(water, 5, 5)
    assert modes.frequencies == pytest.approx(peer.e[:5], abs=1e-6)
    strengths = 2 / 3 * modes.frequencies * sum(modes.strengths(axis) for axis in "xyz")
    assert strengths == pytest.approx(peer.oscillator_strength()[:5], abs=1e-5)


def test_closed_orbitals_that_are_full_anyway_change_nothing():
    def roots(**options):
        fermions = hm.Fermions(3, potential="x^2/2 + 0.4*cos(x + 1)", **options)
        return modes_of(hm.Hamiltonian(LINE, fermions, hm.Pair("exp(-r^2)")), 3, 6).frequencies

    assert roots(closed=2) == pytest.approx(roots(), abs=1e-8)


def test_a_spinor_condensate_has_the_magnons_of_its_polar_state():
    ring = hm.Grid(hm.Axis(12, 0, 2 * np.pi, periodic=True))
    atoms = hm.Bosons(51, spin=1, potential="0.3*Sz^2")
    modes = modes_of(
        hm.Hamiltonian(ring, atoms, hm.Contact("0.2 + 0.05*(Sx1*Sx2 + Sy1*Sy2 + Sz1*Sz2)")), 1, 8
    )
    n, kinetic = 50 / (2 * np.pi), np.array([0, 0.5, 0.5])
    magnons = np.sqrt((kinetic + 0.3) * (kinetic + 0.3 + 2 * 0.05 * n))
    phonons = np.sqrt(kinetic * (kinetic + 2 * 0.2 * n))[1:]
    assert modes.frequencies == pytest.approx(np.sort([*magnons, *magnons, *phonons]), abs=1e-8)
    assert modes.strengths("Sy").sum() == pytest.approx(51 * 0.3 / magnons[0], rel=1e-4)
    assert abs(modes.transition_density(0)).max() < 1e-4 < abs(modes.transition_density(7)).max()


def test_a_million_bosons_have_bogoliubovs_modes():
    hamiltonian = gas(10**6, 5e-6)
    found, mean_field = modes_of(hamiltonian, 2, 4), modes_of(hamiltonian, 1, 2)
    assert found.frequencies[:2] == pytest.approx(mean_field.frequencies, abs=1e-5)
