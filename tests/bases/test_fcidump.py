"""FCIDUMP files in the styles of the programs that write them. None of this needs PySCF."""

import itertools
import sys

import numpy as np
import pytest

import hamiltonians as hm
import mctdh_sym as ms
from mctdh_sym import analysis, plots
from mctdh_sym.jobs import load_job

SIZE, CONSTANT = 3, 0.75
_rng = np.random.default_rng(5)
H = np.diag([-2.0, -1.0, 0.0]) + 0.2 * (_h := _rng.standard_normal((SIZE, SIZE))) + 0.2 * _h.T
_factors = _rng.standard_normal((4, SIZE, SIZE))
_factors = 0.15 * (_factors + _factors.swapaxes(1, 2))
ERI = np.einsum("rij,rkl->ijkl", _factors, _factors)
HEADERS = {
    "pyscf": " &FCI NORB=   3,NELEC= 2,MS2=0,\n  ORBSYM=1,1,1,\n  ISYM=1,\n &END\n",
    "molpro": " &FCI NORB=  3,NELEC=  2,MS2= 0,\n  ORBSYM=3*1,\n  ISYM=1,\n /\n",
    "psi4": "&FCI\nNORB=3,\nNELEC=2,\nMS2=0,\nUHF=.FALSE.,\nORBSYM=1,1,1,\nISYM=1,\nPNTGRP=C1,\n&END\n",
    "terse": "$fci norb = 3 nelec = 2 $end\n",
}
JOB = """
[molecule]
integrals = "model.fcidump"
[species.electrons]
statistics = "fermions"
count = [1, 1]
orbitals = 1
[[stage]]
name = "ground"
task = "relax"
[[stage]]
name = "run"
task = "propagate"
orbitals = 2
time = 1
"""


def text(style="pyscf"):
    pairs = [(i, j) for i in range(1, SIZE + 1) for j in range(1, i + 1)]
    fours = [(*a, *b) for a, b in itertools.product(pairs, pairs) if style == "pyscf" or a >= b]
    if style == "terse":  # other copies of the same integrals
        fours, pairs = [four[::-1] for four in fours], [pair[::-1] for pair in pairs]
    rows = [(ERI[tuple(np.subtract(four, 1))], *four) for four in fours]
    rows += [(H[i - 1, j - 1], i, j, 0, 0) for i, j in pairs]
    rows += [(0.1 * i, i, 0, 0, 0) for i in range(1, SIZE + 1) if style == "psi4"] + [(CONSTANT, 0, 0, 0, 0)]
    body = "".join(f"{value:28.20E}{i:4d}{j:4d}{k:4d}{l:4d}\n" for value, i, j, k, l in rows)
    return HEADERS[style] + (body.replace("E", "D") if style == "molpro" else body)


def molecule(folder, contents, encoding="utf-8"):
    (folder / "model.fcidump").write_bytes(contents.encode(encoding))
    return hm.Molecule(folder / "model.fcidump")


def exact_singlet():
    one = np.eye(SIZE)
    matrix = np.kron(H, one) + np.kron(one, H) + ERI.transpose(0, 2, 1, 3).reshape(SIZE**2, -1)
    return np.linalg.eigvalsh(matrix)[0] + CONSTANT


@pytest.mark.parametrize(
    ("contents", "encoding"),
    [
        *((text(style), "utf-8") for style in HEADERS),
        (text().replace("\n", "\r\n") + "\r\n\r\n", "utf-16"),
        (text("molpro"), "utf-8-sig"),
    ],
    ids=[*HEADERS, "utf-16", "bom"],
)
def test_every_style_gives_the_exact_energy(contents, encoding, tmp_path):
    hamiltonian = hm.Hamiltonian(molecule(tmp_path, contents, encoding), hm.Fermions((1, 1)))
    found = ms.relax(hamiltonian, SIZE)
    assert found.energy == pytest.approx(exact_singlet(), abs=1e-11)
    assert analysis.energy_parts(found.state, hamiltonian)["nuclear"] == pytest.approx(CONSTANT)


def test_a_tiny_number_without_its_letter_is_read(tmp_path):
    contents = "&FCI NORB=1,NELEC=2 /\n 0.5000000000000000-100 1 1 1 1\n -1.0 1 1 0 0\n 0.0 0 0 0 0\n"
    assert ms.relax(hm.Hamiltonian(molecule(tmp_path, contents), hm.Fermions((1, 1))), 1).energy == -2


def test_a_file_that_is_cut_anywhere_is_refused(tmp_path):
    whole = text().rstrip()
    for end in [*range(0, len(whole), 37), *range(len(whole) - 50, len(whole))]:
        with pytest.raises(hm.InputError, match=r"cut short|header"):
            molecule(tmp_path, whole[:end])


LAST = "   0   0   0   0\n"


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("ISYM=1", "IUHF=1", "unrestricted"),
        ("ISYM=1", "UHF=.TRUE.", "unrestricted"),
        (LAST, LAST + " 0.3 1 1 1 1\n 0.0" + LAST, "line 49 .* unrestricted"),
        ("ISYM=1", "TREL=.TRUE.", "relativistic"),
        ("&END\n", "&END\n (0.3,0.1) 1 1 1 1\n", "line 5 has a complex"),
        ("&END\n", "&END\n 0.3 0.1 1 1 1 1\n", "line 5 has a complex"),
        (LAST, LAST + " 9.9 1 2 1 1\n", "line 48 contradicts"),
        ("&END\n", "&END\n nan 1 1 1 1\n", "not finite"),
        ("&END\n", "&END\n ***** 1 1 1 1\n", "line 5 is not a value"),
        ("&END\n", "&END\n 0.3 0 1 1 1\n", "count from 1"),
        ("NORB=   3", "NORB=   2", "NORB = 2"),
        ("NORB=   3", "NORB= 99999999", "only 3 orbitals"),
        ("NORB=   3,", "", "whole number NORB"),
        ("NELEC= 2", "NELEC= 7", "do not fit"),
    ],
)
def test_a_malformed_file_is_refused(old, new, words, tmp_path):
    with pytest.raises(hm.InputError, match=f"model.fcidump: .*{words}"):
        molecule(tmp_path, text().replace(old, new))


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("[1, 1]", "[2, 1]", r"electrons.count: .*NELEC = 2"),
        ("[1, 1]", "[2, 0]", r"electrons.count: .*MS2 = 0"),
        ("[1, 1]", "2", r"electrons.count: .*\[up, down\]"),
        ('"fermions"\ncount = [1, 1]', '"bosons"\ncount = 2', "electrons.statistics"),
        ("[1, 1]", "2\nspin = 0.5", "electrons"),
        ("orbitals = 1", "orbitals = 4", "3 basis functions"),
        ("orbitals = 1", "orbitals = 1\nclosed = 2", "electrons.closed: .*at most 1"),
        ("orbitals = 1", 'orbitals = 1\nabsorber = "x^2"', "electrons.absorber: .*continuum"),
        ("time = 1", 'time = 1\n[field]\nelectric = 1\npolarization = "z"', "field.*positions"),
        ("time = 1", 'time = 1\n[observables]\nZ = "z"', "observables.Z: .*positions"),
        ("time = 1", "time = 1\n[[interaction]]\ncontact = 1", "interaction.*brings the repulsion"),
        ("time = 1", "time = 1\n[grid]\nx = { points = 8, min = 0, max = 1 }", "just one of"),
        ("model.fcidump", "other", "molecule.integrals: cannot read"),
        ('integrals = "model.fcidump"', "", "either `integrals`"),
        (
            'integrals = "model.fcidump"',
            'atoms = "He 0 0 0"\nbasis = "6-31g*"',
            "molecule.atoms: needs PySCF",
        ),
    ],
)
def test_a_faulty_job_is_refused_before_any_work(old, new, words, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyscf", None)
    molecule(tmp_path, text())
    (tmp_path / "job.toml").write_text(JOB.replace(old, new))
    with pytest.raises(hm.InputError, match=words):
        load_job(tmp_path / "job.toml")


def test_too_large_a_tensor_is_refused_before_it_is_made(tmp_path):
    molecule(tmp_path, "&FCI NORB=2000,NELEC=2 /\n" + "".join(f"1 {i} {i} 0 0\n" for i in range(2001)))
    (tmp_path / "job.toml").write_text(JOB)
    with pytest.raises(hm.InputError, match=r"molecule: .*2000 basis functions would need .* of memory"):
        load_job(tmp_path / "job.toml")


def test_a_result_keeps_the_file_and_goes_on_without_it(tmp_path):
    model = molecule(tmp_path, text())
    (tmp_path / "job.toml").write_text(JOB)
    ms.run(tmp_path / "job.toml", tmp_path / "out.h5")
    (tmp_path / "model.fcidump").unlink()
    run = ms.resume(tmp_path / "out.h5", time=2)["run"]
    assert run.times[-1] == 2 and run.state.grid == model
    energy = analysis.energy_parts(run.state, run.hamiltonian)["total"]
    assert energy == pytest.approx(ms.load(tmp_path / "out.h5")["ground"].energy, abs=1e-5)
    assert len(plots.overview(ms.load(tmp_path / "out.h5")).axes) >= 4
    for refused, words in [
        (analysis.g1, "grid"),
        (analysis.density, "positions"),
        (plots.density, "positions"),
    ]:
        with pytest.raises(hm.InputError, match=words):
            refused(run.state)
    other = molecule(tmp_path, text().replace("7.5000", "7.6000"))
    with pytest.raises(hm.InputError, match="no meaning for the integrals"):
        ms.propagate(hm.Hamiltonian(other, hm.Fermions((1, 1))), run.state, 1)
