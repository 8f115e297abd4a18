"""Walls and lattices from the job file to the figure."""

import matplotlib.pyplot as plt
import numpy as np
import pytest

import hamiltonians as hm
import mctdh_sym as ms
from mctdh_sym import plots

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
WALLS = "{ points = 24, min = 0, max = 4, walls = true }"
CHAIN, RING = '{ sites = 4, hopping = "J" }', '{ sites = 3, hopping = "J", periodic = true }'


def job(folder, grid, orbitals=2, stages=2):
    run = '[[stage]]\nname = "run"\ntask = "propagate"\ntime = 0.4\nsamples = 9\nset = { J = 0.5, tilt = 0 }'
    text = f"""
        parameters = {{ J = 1, tilt = 0.3 }}
        grid = {{ {grid} }}
        species.atoms = {{ statistics = "bosons", count = 2, orbitals = {orbitals}, potential = "tilt*x" }}
        interaction = [{{ contact = 1 }}]
        [[stage]]
        name = "ground"
        task = "relax"
        {run if stages == 2 else ""}
    """
    (folder / "job.toml").write_text(text, encoding="utf-8")
    return folder / "job.toml"


@pytest.mark.parametrize(
    "grid", [f"x = {WALLS}", f"x = {CHAIN}", f"x = {RING}, y = {CHAIN}", f"x = {WALLS}, y = {RING}"]
)
def test_a_job_is_extended_from_its_file_and_drawn(grid, tmp_path):
    path = job(tmp_path, grid)
    ms.run(path, tmp_path / "out.h5")
    extended = ms.resume(tmp_path / "out.h5", time=0.6)
    path.write_text(path.read_text(encoding="utf-8").replace("0.4", "0.6"), encoding="utf-8")
    assert np.allclose(extended.state.density(), ms.run(path).state.density(), rtol=0, atol=1e-5)
    for plot in (plots.density, plots.momentum, plots.orbitals, plots.current, plots.g1, plots.g2):
        assert plot(extended, time=0.6).figure.axes
        plt.close("all")


def test_converge_refines_neither_walls_nor_sites(tmp_path):
    with pytest.warns(UserWarning, match="^orbitals"):  # one is too few
        check = ms.converge(job(tmp_path, f"x = {WALLS}, y = {RING}", orbitals=1, stages=1))
    assert set(check.refinements) == {"tolerance", "orbitals", "grid"}
    assert check.refinements["grid"] == "x 24 -> 36 points"


@pytest.mark.parametrize(("sites", "orbitals"), [(4, 3), (9, 5)])
def test_converge_finds_the_error_of_a_lattice_with_few_orbitals(sites, orbitals, tmp_path):
    grid = f"x = {{ sites = {sites} }}"
    exact = ms.run(job(tmp_path, grid, sites, stages=1))["ground"].energy
    check = ms.converge(job(tmp_path, grid, orbitals, stages=1))
    energy = check.results["ground.energy"]
    assert set(check.refinements) == {"tolerance", "orbitals"}
    assert 0.7 < energy["uncertainty"] / (energy["value"] - exact) < 3


@pytest.mark.parametrize(
    ("axis", "message"),
    [
        ("points = 8, min = 0, max = 1, walls = true, periodic = true", "cannot be periodic"),
        ("points = 8, min = 0, max = 1, hopping = 1", "belongs to a lattice"),
        ("sites = 4, min = 1", "no meaning for a lattice"),
        ("sites = 1", "grid.x.sites"),
        ("hopping = 1", "grid.x.sites: is missing"),
    ],
)
def test_a_faulty_axis_is_named(axis, message, tmp_path):
    with pytest.raises(hm.InputError, match=message):
        ms.run(job(tmp_path, f"x = {{ {axis} }}"))
