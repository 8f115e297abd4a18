"""Jobs with a sphere: their files, their faults and their warnings."""

import numpy as np
import pytest
from atom_cases import helium, hydrogen, laser

import hamiltonians as hm
import mctdh_sym as ms
from mctdh_sym import analysis
from mctdh_sym.jobs import parse_job

JOB = """
[parameters]
Z = 1

[sphere]
radius = 20
lmax = 2
scaling = { angle = 0.6 }

[species.electrons]
statistics = "fermions"
count = [1, 0]
charge = -1
potential = "-Z/r"
orbitals = ["1s"]

[field]
vector_potential = "sin2_pulse(t, 0.004, 1, 12)"
polarization = "z"

[[stage]]
name = "ground"
task = "relax"

[[stage]]
name = "run"
task = "propagate"
time = 15
samples = 4
tolerance = 1e-4
photoelectrons = { energies = 40, angles = 6 }
"""


def saved(text, tmp_path):
    (tmp_path / "job.toml").write_text(text, encoding="utf-8")
    return tmp_path / "job.toml"


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_result_holds_its_sphere_and_its_spectrum_and_can_be_extended(tmp_path):
    ms.run(saved(JOB, tmp_path), tmp_path / "out.h5")
    run = ms.load(tmp_path / "out.h5")["run"]
    assert run.grid == run.hamiltonian.grid and run.grid.mmax == 0 and run.state.counted
    assert run.series("density").shape == (4, len(run.state.density()))
    before, figures = analysis.photoelectrons(run).values, run.summary()["photoelectrons"]
    longer = ms.resume(tmp_path / "out.h5", time=50)["run"]
    assert longer.summary()["remaining"]["electrons"] < 1 - 0.3 * figures["yield"]
    np.testing.assert_allclose(analysis.photoelectrons(longer).values, before, atol=5e-3 * before.max())


def test_a_stage_that_changes_the_nucleus_moves_the_state_to_its_mesh(tmp_path):
    text = (
        JOB.split('[[stage]]\nname = "run"')[0]
        + '[[stage]]\nname = "ion"\ntask = "kick"\nphase = 0\nset = { Z = 2 }'
    )
    result = ms.run(saved(text, tmp_path))
    assert result["ion"].grid != result["ground"].grid
    assert result["ion"].energy == pytest.approx(0.5 - 2, abs=1e-9)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('polarization = "z"', 'polarization = "x"', "must be along z"),
        ('polarization = "z"', "polarization = [1, 0, 1]", "must be along z"),
        ('["1s"]', '["1s", "4f"]', "4f needs lmax = 3"),
        ('["1s"]', '["1p"]', "there is no orbital"),
        ('["1s"]', '["2p", "2p0"]', "twice"),
        ('["1s"]', '["s"]', "expected a shell"),
        ("-Z/r", "-Z/r + x", "'x'"),
        ("[field]", '[[interaction]]\npair = "exp(-r)/r"\n[field]', "bare Coulomb"),
        ("[field]", "[[interaction]]\ncontact = 1\n[field]", "bare Coulomb"),
        ("angle = 0.6", "angle = 30", "radians"),
        ("radius = 20", "radius = -1", "must be positive"),
        ("radius = 20", "radius = 1e9", "elements"),
        ("lmax = 2", "lmax = 2\nelements = [3, 2]", "ascend"),
        ("-Z/r", "-Z/r + 0.01*z*sin(t)", "c/r or 0"),
        ("scaling = { angle = 0.6 }", "", "scaling = true"),
        ('["1s"]', '["1s"]\nclosed = 1', "closed"),
        ("angles = 6", "angles = [200]", "degrees"),
        ("samples = 4", 'absorbed = "discarded"', "counted"),
    ],
)
def test_a_fault_is_named_before_the_run(old, new, message):
    with pytest.raises(ms.InputError, match=message):
        parse_job(JOB.replace(old, new))


def test_a_grid_has_no_shells_and_no_photoelectrons():
    line = hm.Hamiltonian(hm.Grid(hm.Axis(16, -4, 4)), hm.Bosons(1, potential="x^2"))
    with pytest.raises(ms.InputError, match="need a sphere"):
        ms.relax(line, ["1s"])
    with pytest.raises(ms.InputError, match="needs a sphere"):
        ms.propagate(line, ms.product_state(line), 1, photoelectrons=True)


@pytest.mark.parametrize(
    ("sphere", "pulse", "message"),
    [
        (hm.Sphere(25, 1), "sin2_pulse(t, 1e-3, 1, 6)", "raise sphere.lmax"),
        (hm.Sphere(25, 4, 1), "sin2_pulse(t, 0.1, 6, 6)", "raise sphere.momentum"),
        (hm.Sphere(12, 4), "sin2_pulse(t, 0.05, 3, 6)", "set scaling = true"),
        (hm.Sphere(12, 4, scaling=hm.Scaling(0.1, 2)), "sin2_pulse(t, 0.05, 3, 6)", "scaling.length"),
    ],
)
def test_a_sphere_that_is_too_small_for_a_pulse_says_where(sphere, pulse, message):
    system = hydrogen(sphere, laser(pulse))
    with pytest.warns(UserWarning, match=message):
        ms.propagate(system, ms.product_state(system, ["1s"]), 9, tolerance=1e-3)


@pytest.mark.parametrize(
    ("sphere", "message"),
    [(hm.Sphere(4, 0), "raise sphere.radius"), (hm.Sphere(20, 0, elements=[10]), "shortest waves")],
)
def test_a_sphere_that_is_too_small_for_a_bound_state_says_where(sphere, message):
    with pytest.warns(UserWarning, match=message):
        ms.relax(helium(sphere), 1)


def test_converge_varies_lmax_the_mesh_and_the_radius(tmp_path):
    text = JOB.split("[field]")[0].replace("-Z/r", "-Z/r + 0.01*z").replace("scaling = { angle = 0.6 }", "")
    with pytest.warns(UserWarning, match="raise sphere.lmax"):
        found = ms.converge(
            saved(text.replace("lmax = 2", "lmax = 0") + '[[stage]]\ntask = "relax"', tmp_path)
        )
    assert found.limited_by == "lmax" and {"lmax", "mesh", "radius"} <= set(found.refinements)
    assert found.results["relax.energy"]["changes"]["lmax"] == pytest.approx(9 / 4 * 1e-4, rel=0.01)


@pytest.mark.slow
def test_converge_compares_the_photoelectron_spectrum_itself(tmp_path):
    text = JOB.replace("lmax = 2", "lmax = 1").replace("0.004", "0.2")
    with pytest.warns(UserWarning):
        found = ms.converge(saved(text, tmp_path)).results["run.photoelectrons.spectrum"]
        coarse, fine = (
            analysis.photoelectrons(ms.run(saved(text.replace("lmax = 1", line), tmp_path))["run"]).values
            for line in ("lmax = 1", "lmax = 3")
        )
    assert found["value"] == pytest.approx(coarse.max())
    assert found["changes"]["lmax"] == pytest.approx(abs(fine - coarse).max(), rel=0.02)
