"""Molecules from atoms and a basis set, against PySCF's own solvers."""

import subprocess
import sys

import numpy as np
import pytest
from pyscf import fci, gto, mcscf, scf, tdscf
from pyscf.tools import fcidump
from scipy.integrate import solve_ivp

import hamiltonians as hm
import mctdh_sym as ms
from mctdh_sym import analysis, plots

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
WATER = "O 0 0 0; H 0 1.43 1.11; H 0 -1.43 1.11"
HYDRIDE = "Li 0.1 0 0; H 0.5 -0.4 3"


def system(atoms, count, basis="6-31g", field=None, **options):
    electrons = hm.Fermions(count, charge=-1, **options)
    return hm.Hamiltonian(hm.Molecule(atoms=atoms, basis=basis), electrons, *([field] if field else []))


def mean_field(atoms, count, basis="6-31g"):
    mole = gto.M(atom=atoms, basis=basis, unit="bohr", spin=count[0] - count[1], verbose=0)
    return scf.RHF(mole).run(conv_tol=1e-13)


@pytest.mark.parametrize(
    ("atoms", "count", "closed", "orbitals"),
    [
        (WATER, (5, 5), 0, 5),
        ("N 0 0 0; N 0 0 2.07", (7, 7), 0, 7),
        ("Cl 0 0 0; H 0 0 2.4", (9, 9), 9, 9),
        ("O 0 0 0; H 0 0 1.8", (5, 4), 0, 6),
        (HYDRIDE, (2, 2), 0, 3),
        (HYDRIDE, (2, 2), 1, 6),
        (WATER, (5, 5), 1, 7),
        pytest.param("C 0 0 0; O 0 0 2.13", (7, 7), 4, 10, marks=pytest.mark.slow),
    ],
)
def test_the_search_finds_the_minimum_of_pyscf(atoms, count, closed, orbitals):
    reference = mean_field(atoms, count)
    if orbitals > count[1]:
        active = tuple(n - closed for n in count)
        reference = mcscf.CASSCF(reference, orbitals - closed, active).run(conv_tol=1e-11)
    found = ms.relax(system(atoms, count, closed=closed), orbitals)
    assert found.converged and found.energy == pytest.approx(reference.e_tot, abs=1e-9)


def test_the_response_of_a_determinant_is_the_random_phase_approximation():
    hamiltonian = system(HYDRIDE, (2, 2))
    found = ms.response(hamiltonian, ms.relax(hamiltonian, 2).state, roots=3).modes.frequencies
    assert found == pytest.approx(tdscf.TDHF(mean_field(HYDRIDE, (2, 2))).run(nstates=3).e, abs=1e-6)


def test_a_triplet_over_a_closed_core_is_that_of_pyscf():
    reference = mcscf.CASSCF(mean_field(HYDRIDE, (3, 1)), 2, (2, 0)).run(conv_tol=1e-11)
    found = ms.relax(system(HYDRIDE, (2, 2), closed=1), 3, spin=1)
    assert found.energy == pytest.approx(reference.e_tot, abs=1e-9)


def test_a_file_of_pyscf_gives_its_full_ci_levels(tmp_path):
    reference = mean_field(HYDRIDE, (2, 2), "sto-3g")
    fcidump.from_scf(reference, str(tmp_path / "FCIDUMP"))
    hamiltonian = hm.Hamiltonian(hm.Molecule(tmp_path / "FCIDUMP"), hm.Fermions((2, 2)))
    levels = fci.FCI(reference, singlet=False).kernel(nroots=2)[0]
    assert [ms.relax(hamiltonian, 6, state=n).energy for n in (0, 1)] == pytest.approx(levels, abs=1e-9)
    assert ms.relax(hamiltonian, ms.AutoOrbitals(1e-12, 6)).energy == pytest.approx(levels[0], abs=1e-9)


def test_a_pulse_in_either_gauge_is_time_dependent_hartree_fock_in_the_length_gauge():
    reference = mean_field(HYDRIDE, (2, 2))
    mole, direction = reference.mol, np.array([0.6, 0, 0.8])
    positions, inverse = mole.intor("int1e_r"), np.linalg.inv(reference.get_ovlp())
    h, eri = reference.get_hcore(), mole.intor("int2e")
    coulomb = 2 * eri - eri.transpose(0, 3, 2, 1)

    def velocity(t, flat):
        columns = flat.reshape(-1, 2)
        fock = h + np.einsum("ijkl,lk", coulomb, columns @ columns.conj().T)
        return (-1j * inverse @ (fock - 0.1 * np.sin(2 * t) * positions.T @ direction) @ columns).ravel()

    start = reference.mo_coeff[:, :2].ravel() + 0j
    last = solve_ivp(velocity, (0, 2), start, "DOP853", rtol=1e-10, atol=1e-11).y[:, -1].reshape(-1, 2)
    expected = 2 * np.einsum("ia,xij,ja->x", last.conj(), positions, last).real
    for gauge in ("velocity", "length"):
        field = hm.Field("0.3 + 0.1*sin(t)^2", gauge=gauge, polarization=direction)
        hamiltonian = system(HYDRIDE, (2, 2), field=field)
        run = ms.propagate(hamiltonian, ms.relax(hamiltonian, 2).state, 2, tolerance=1e-8)
        assert run.series("dipole")[-1] == pytest.approx(expected, abs=1e-6)
    with pytest.raises(hm.InputError, match='source = "dipole"'):
        analysis.harmonic_spectrum(run)


def test_functions_of_the_position_of_one_gaussian():
    """In this basis the electron of hydrogen has a fixed orbital, whose density is known."""
    state = ms.relax(system("H 0 0 1", (1, 0), "sto-3g"), 1).state
    mole, r = gto.M(atom="H 0 0 0", basis="sto-3g", spin=1), np.linspace(0, 15, 3001)
    weights = 4 * np.pi * (r * mole.eval_gto("GTOval", np.outer(r, [1, 0, 0]))[:, 0]) ** 2 * r[1]
    spread = weights @ r**2 / 3
    assert analysis.expectation(state, "-(2*z + x)^2/4 + t*z", t=2) == pytest.approx(1 - 1.25 * spread)
    assert analysis.variance(state, "z") == pytest.approx(spread)
    assert analysis.expectation(state, "cos(z - 1)") == pytest.approx(weights @ np.sinc(r / np.pi), abs=1e-7)
    assert analysis.expectation(state, lambda x, y, z: z**2) == pytest.approx(1 + spread, abs=1e-7)


def test_an_initial_orbital_is_projected():
    hamiltonian = system("H 0 0 -0.7; H 0 0 0.7", (1, 1), "sto-3g")
    state = ms.product_state(hamiltonian, ["z*exp(-x^2 - y^2 - z^2)"])
    assert abs(state.orbitals[0][0] @ [1, -1]) == pytest.approx(2**0.5)


def test_a_state_goes_over_to_a_basis_set_that_holds_it():
    ground = ms.relax(system("H 0 0 0; H 0 0 1.4", (1, 1)), 2)
    larger = system("H 0 0 0; H 0 0 1.4", (1, 1), "6-31g**")
    assert ms.propagate(larger, ground.state, 0.1).series("energy")[0] == pytest.approx(
        ground.energy, abs=1e-10
    )
    with pytest.raises(hm.InputError, match="relax in that basis set"):
        ms.propagate(system("H 0 0 0; H 0 0 1.4", (1, 1), "sto-3g"), ground.state, 0.1)


@pytest.mark.parametrize(
    ("atoms", "basis", "words"),
    [
        ("Xx 0 0 0", "6-31g", "no element"),
        ("H 0 0", "6-31g", "x y z"),
        ("H 0 0 0; H 0 0 0", "6-31g", "same place"),
        ("H 0 0 0; H 0 0 0.0001", "6-31g", "linearly dependent"),
        ("H 0 0 0", "6-32q", "no basis set"),
        ("H 0 0 0", "cc-pvxz", "no basis set"),
        ("U 0 0 0", "6-31g", "no basis set"),
        ("H 0 0 0", None, "name of a basis set"),
        ("I 0 0 0", "def2-svp", "pseudopotential"),
    ],
)
def test_bad_atoms_and_basis_sets_are_refused(atoms, basis, words):
    with pytest.raises(hm.InputError, match=words):
        hm.Molecule(atoms=atoms, basis=basis)


JOB = """
[parameters]
R = 1.6
[molecule]
atoms = "Li 0 0 -R/2; H 0 0 (R / 2)"
basis = "STO-3G"
unit = "angstrom"
[species.electrons]
statistics = "fermions"
count = [2, 2]
orbitals = 3
closed = 1
frozen = 1
charge = -1
[observables]
Z = "z"
[[stage]]
name = "ground"
task = "relax"
[[stage]]
task = "kick"
phase = "0.1*z"
[[stage]]
name = "run"
task = "propagate"
time = 1
samples = 11
"""


@pytest.fixture
def job(tmp_path):
    (tmp_path / "job.toml").write_text(JOB)
    return tmp_path / "job.toml"


def test_a_scan_over_the_bond_length(job, tmp_path):
    curve = ms.scan(job, {"R": [1.4, 1.8]}, tmp_path / "scan", workers=1)
    for length, energy in zip((1.4, 1.8), curve["ground.energy"], strict=True):
        reference = scf.RHF(gto.M(atom=f"Li 0 0 0; H 0 0 {length}", basis="sto-3g", verbose=0)).run()
        assert energy == pytest.approx(mcscf.CASSCF(reference, 2, 2).run(conv_tol=1e-11).e_tot, abs=1e-8)


def test_converge_says_what_it_has_not_varied(job):
    with pytest.warns(UserWarning, match="not tested"):
        outcome = ms.converge(job)
    assert outcome.limited_by == "orbitals" and set(outcome.untested) == {"basis", "closed"}


def test_a_result_is_extended_and_drawn_and_opens_without_pyscf(job, tmp_path):
    path = tmp_path / "out.h5"
    ms.run(job, path)
    longer = ms.resume(path, time=2)
    job.write_text(JOB.replace("time = 1", "time = 2"))
    whole = ms.run(job)["run"]
    for name in ("dipole", "autocorrelation"):
        assert longer["run"].series(name)[-1] == pytest.approx(whole.series(name)[-1], abs=1e-5)
    assert len(plots.overview(longer).axes) >= 6 and len(plots.overview(longer, stage="ground").axes) == 4
    code = (
        "import sys; sys.modules['pyscf'] = None; import mctdh_sym as ms; result = ms.load(sys.argv[1]);"
        " result.summary(); print(result.state.occupations()[0], result.state.grid.size)"
    )
    shown = subprocess.run([sys.executable, "-c", code, path], capture_output=True, text=True, check=True)
    assert list(map(float, shown.stdout.split())) == pytest.approx([2, 6])


def test_the_density_and_the_natural_orbitals_in_space():
    state, peer = ms.relax(system(HYDRIDE, (2, 2)), 2, tolerance=1e-9).state, mean_field(HYDRIDE, (2, 2))
    density = analysis.density(state)
    points = np.stack(np.meshgrid(*density.axes.values(), indexing="ij"), axis=-1).reshape(-1, 3)
    functions = peer.mol.eval_gto("GTOval", points)
    expected = ((functions @ peer.make_rdm1()) * functions).sum(axis=1)
    assert np.allclose(density.values.ravel(), expected, atol=1e-6)
    occupations, orbitals = analysis.natural_orbitals(state)
    total = sum(n * abs(orbital.values) ** 2 for n, orbital in zip(occupations, orbitals, strict=True))
    assert np.allclose(total.ravel(), expected, atol=1e-6)
    with pytest.raises(hm.InputError, match="'position' for a molecule"):
        analysis.density(state, space="momentum")
