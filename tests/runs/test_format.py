"""The result file, as this package and other programs read it."""

import json
import pickle

import h5py
import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from run_helpers import JOB, KICK, PARTICLES, assert_same, write_job

import hamiltonians as hm
import mctdh_sym as ms
from mctdh_sym.results.layout import VERSION, escape, unescape


def test_a_file_gives_back_what_was_in_memory(stored, reference):
    result = ms.load(stored)
    assert result.summary() == reference.summary()
    assert_same(result, reference)
    assert_same(pickle.loads(pickle.dumps(result)), reference)
    assert result["run"].hamiltonian.describe() == reference["run"].hamiltonian.describe()
    assert result["run"].hamiltonian.describe() != result["ground"].hamiltonian.describe()


def test_the_file_says_how_it_was_made(job, tmp_path):
    result = ms.run(job, tmp_path / "out.h5", set={"g": "1/4", "T": 0.1})
    assert (result.job_text, result.overrides) == (JOB, {"g": "1/4", "T": 0.1})
    with h5py.File(tmp_path / "out.h5") as file:
        assert file.attrs["format_version"] == VERSION
        assert json.loads(file.attrs["versions"])["numpy"] == np.__version__
        assert file["job/tables/trap.csv"][()].tobytes() == (tmp_path / "trap.csv").read_bytes()
        assert file.id.get_filesize() == (tmp_path / "out.h5").stat().st_size


def test_xarray_opens_the_series_with_named_dimensions(stored, reference):
    with xr.open_dataset(stored, group="stages/run/series", engine="h5netcdf") as series:
        assert series["density.atoms"].dims == ("time", "x")
        assert series["occupations.atoms"].dims == ("time", "orbital.atoms")
        np.testing.assert_allclose(series.x, np.linspace(-8, 8, 48, endpoint=False), atol=1e-14)
        np.testing.assert_allclose(series["density.atoms"].integrate("x"), PARTICLES, atol=1e-9)
        kohn = PARTICLES * KICK * np.sin(series.time)
        np.testing.assert_allclose(series["dipole.atoms"].sel(axis="x"), kohn, atol=1e-6)
        np.testing.assert_array_equal(series["autocorrelation"], reference["run"].series("autocorrelation"))


def test_xarray_names_the_axes_of_a_plane(tmp_path):
    grid = hm.Grid(x=hm.Axis(24, -6, 6), y=hm.Axis(28, -7, 7))
    trap = hm.Hamiltonian(grid, hm.Fermions((1, 1), potential="(x^2 + y^2)/2"))
    start = ms.kick(ms.relax(trap, 1).state, "y/4")
    ms.propagate(trap, start, [0, 0.5]).save(tmp_path / "out.h5")
    with xr.open_dataset(tmp_path / "out.h5", group="stages/propagate/series", engine="h5netcdf") as series:
        density = series["density.fermions"].isel(time=-1)
        assert dict(density.sizes) == {"x": 24, "y": 28}
        assert (density * density.y).integrate(["x", "y"]) == pytest.approx(2 / 4 * np.sin(0.5), abs=1e-5)
    assert ms.load(tmp_path / "out.h5")["propagate"].hamiltonian is None


@settings(derandomize=True, max_examples=100, deadline=None, database=None)
@given(st.text("./%2F\0 aé", min_size=1, max_size=6))
def test_any_name_is_one_link(name):
    with h5py.File("links", "w", driver="core", backing_store=False) as file:
        file[escape(name)] = 1
        assert [unescape(link) for link in file] == [name]
        assert isinstance(file[escape(name)], h5py.Dataset)


def test_names_that_look_like_the_layout_stay_apart(tmp_path, reference):
    text = JOB.replace('name = "run"', 'name = "series"').replace("species.atoms", "species.time")
    job = write_job(tmp_path, text.replace('x2 = "x^2"', 'energy = "x^2"'))
    stage = ms.run(job, tmp_path / "out.h5")["series"]
    np.testing.assert_allclose(stage.series("observables", "energy"), reference["run"].series("observables"))
    np.testing.assert_allclose(stage.series("energy"), reference["run"].series("energy"))
    assert stage.state.species[0].name == "time"


def test_a_table_in_another_folder_is_stored(tmp_path):
    job = write_job(tmp_path, JOB.replace("trap.csv", "./data/50% trap.csv"))
    (tmp_path / "data").mkdir()
    table = (tmp_path / "trap.csv").rename(tmp_path / "data" / "50% trap.csv")
    ms.run(job, tmp_path / "out.h5", set={"T": 0.1})
    table.unlink()
    assert ms.resume(tmp_path / "out.h5", time=0.2)["run"].time == 0.2


def test_spoilt_numbers_are_noticed(stored, reference):
    content, stage = stored.read_bytes(), reference["run"]
    for part, read in [
        (stage.state.core.tobytes(), lambda result: [result.state, *result["run"].states]),
        (stage.series("energy").tobytes(), lambda result: result["run"].series("energy")),
        (b"count = 3", lambda result: None),
    ]:
        assert part in content
        stored.write_bytes(content.replace(part, part[:-1] + bytes([part[-1] ^ 1])))
        with pytest.raises(ms.InputError, match="damaged"):
            read(ms.load(stored))


def foreign(path):
    with h5py.File(path, "w") as file:
        file["energy"] = [1.0]


def newer(path):
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = VERSION + 1


def incomplete(path):
    with h5py.File(path, "r+") as file:
        del file["stages/run/series"]


@pytest.mark.parametrize("verb", ["show", "resume"])
@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda path: path.write_bytes(path.read_bytes()[:-1]), "truncated"),
        (lambda path: path.write_bytes(path.read_bytes()[:20]), "truncated"),
        (lambda path: path.write_bytes(b""), "empty"),
        (lambda path: path.write_text(JOB), "not an HDF5 file"),
        (lambda path: path.unlink(), "no such file"),
        (foreign, "not a result of mctdh-sym"),
        (newer, "upgrade"),
        (incomplete, "damaged"),
    ],
)
def test_a_bad_file_gets_a_clear_message(spoil, message, verb, stored, command):
    spoil(stored)
    done = command(verb, stored)
    assert done.exit_code == 2
    assert message in done.stderr.replace(str(stored), "") and stored.name in done.stderr
