"""What other programs do to a result file, during its run and after it."""

import errno
import os
import shutil
import subprocess
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray as xr
from run_helpers import assert_prefix, assert_same

import mctdh_sym as ms
from mctdh_sym.results.journal import Journal
from mctdh_sym.results.seal import _lookup3
from mctdh_sym.results.write import write_image


class Killed(BaseException):
    pass


def kill():
    raise Killed


def at_kept_states(monkeypatch, *actions):
    """Do one action before each of the first states that a run keeps."""
    plain, waiting = Journal.keep, list(actions)

    def keep(self, time, state):
        if waiting:
            waiting.pop(0)()
        plain(self, time, state)

    monkeypatch.setattr(Journal, "keep", keep)


def assert_only_readable(path):
    before = path.read_bytes()
    for mode, locking in [("r+", True), ("a", True), ("r+", False)]:
        with pytest.raises(OSError):
            h5py.File(path, mode, locking=locking)
    with h5py.File(path) as file:
        assert "job" in file
    assert path.read_bytes() == before


def test_hdf5_refuses_to_write_to_a_running_or_killed_result(job, reference, tmp_path, monkeypatch):
    output = tmp_path / "out.h5"
    at_kept_states(monkeypatch, lambda: assert_only_readable(output), kill)
    with pytest.raises(Killed):
        ms.run(job, output, checkpoint_every=0)
    assert_only_readable(output)
    assert_same(ms.resume(output), reference)
    h5py.File(output, "r+").close()


def test_the_checksum_is_that_of_its_author():
    assert _lookup3(b"Four score and seven years ago") == 0x17770551  # from lookup3.c


def overwrite_the_journal(path):
    with open(path, "r+b") as file:
        file.seek(file.read().index(b"MSJ1"))
        file.write(b"other data")


HARM = {
    "created anew": lambda path: h5py.File(path, "w").close(),
    "emptied": lambda path: path.write_bytes(b""),
    "cut": lambda path: os.truncate(path, path.read_bytes().index(b"MSJ1")),
    "overwritten": overwrite_the_journal,
    "removed": Path.unlink,
    "moved": lambda path: path.rename(path.with_name("moved.h5")),
    "replaced": lambda path: os.replace(shutil.copy(path, path.with_name("copy.h5")), path),
    "folder removed": lambda path: shutil.rmtree(path.parent),
}


@pytest.mark.parametrize("harm", HARM)
def test_a_running_result_is_restored(harm, job, reference, tmp_path, monkeypatch):
    output, seen = tmp_path / "results" / "out.h5", []
    output.parent.mkdir()

    def look():
        seen.append(len(ms.load(output)["run"].states))
        assert_prefix(ms.load(output), reference)

    at_kept_states(monkeypatch, look, lambda: HARM[harm](output), look)
    with pytest.warns(UserWarning, match="another program changed") as caught:
        assert_same(ms.run(job, output, checkpoint_every=0), reference)
    assert (seen, len(caught)) == ([0, 2], 1)


def test_a_file_that_was_put_in_its_place_is_kept(job, tmp_path, monkeypatch):
    at_kept_states(monkeypatch, lambda: (tmp_path / "out.h5").write_text("notes"))
    with pytest.warns(UserWarning, match=r"now out\.h5\.changed-1"):
        ms.run(job, tmp_path / "out.h5")
    assert (tmp_path / "out.h5.changed-1").read_text() == "notes"


def test_room_for_two_copies_is_enough(job, reference, tmp_path, monkeypatch):
    spares = []

    def write(record, file):
        if record.finished and not spares:
            spares.append(record.source)
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        assert not any(spare.size for spare in spares)
        write_image(record, file)

    monkeypatch.setattr("mctdh_sym.results.source.WHOLE_FILE_BYTES", 0)
    monkeypatch.setattr("mctdh_sym.results.file.write_image", write)
    assert_same(ms.run(job, tmp_path / "out.h5"), reference)
    assert spares


def test_a_file_that_is_being_edited_is_not_resumed(stored):
    with h5py.File(stored, "r+"), pytest.raises(ms.InputError, match="open for writing"):
        ms.resume(stored, time=2)


PLACES = ["/", "job", "stages", "stages/run", "stages/run/state", "stages/run/states/0"]


@pytest.mark.parametrize("released", [False, True])
def test_what_a_user_added_stays(released, stored, tmp_path, monkeypatch):
    if released:
        shutil.copy(Path(__file__).with_name("format-1.h5"), stored)
    values = np.arange(6).reshape(2, 3) * (1 + 2j)
    with h5py.File(stored, "r+", libver="latest") as file:
        for place in PLACES:
            file[place].create_dataset("fit", data=values, compression="gzip").attrs["unit"] = "µm"
            file[place].attrs["note"] = place
        series = file["stages/run/series"]
        series["energy"].attrs.update(factor=np.float32(2.5), nothing=h5py.Empty("f"), words=["a", "bc"])
        series["width"] = times = series["time"][()]
        series["width"].dims[0].attach_scale(series["time"])
        file.attrs["species"] = "Rb"
        file["mine/deep/text"] = "kept"
        file["mine/deep"].attrs["of"] = file.attrs["of"] = series["energy"].ref
        file["mine/parts"] = np.array([file["fit"].regionref[1:]], h5py.regionref_dtype)
        file["alias"], file["stages/ground/far"] = (
            h5py.SoftLink("/mine/deep"),
            h5py.ExternalLink("absent.h5", "/x"),
        )

    end = ms.load(stored)["run"].time + 1
    at_kept_states(monkeypatch, kill)
    with pytest.raises(Killed):
        ms.resume(stored, time=end, checkpoint_every=0)
    result = ms.resume(stored)
    assert result["run"].time == end and result.state.core.size
    result.save(tmp_path / "saved.h5")

    for path in stored, tmp_path / "saved.h5":
        with h5py.File(path) as file:
            assert "checkpoint" not in file and file.attrs["species"] == "Rb"
            for place in PLACES:
                fit = file[place]["fit"]
                np.testing.assert_array_equal(fit, values)
                assert (fit.compression, fit.attrs["unit"], fit.parent.attrs["note"]) == ("gzip", "µm", place)
            energy = file["stages/run/series/energy"]
            assert energy.attrs["factor"].dtype == np.float32 and list(energy.attrs["words"]) == ["a", "bc"]
            assert file[file.attrs["of"]] == file[file["alias"].attrs["of"]] == energy
            np.testing.assert_array_equal(file["fit"][file["mine/parts"][0]], values[1:])
            assert (
                file["alias/text"][()] == b"kept" and file.get("stages/ground/far", getlink=True).path == "/x"
            )
        with xr.open_dataset(
            path, group="stages/run/series", engine="h5netcdf", phony_dims="access"
        ) as series:
            np.testing.assert_array_equal(series[series["width"].dims[0]], times)
            assert series["time"][-1] == end


def test_a_saved_stage_does_not_bring_the_others(stored, tmp_path):
    ms.load(stored)["ground"].save(tmp_path / "ground.h5")
    with h5py.File(tmp_path / "ground.h5") as file:
        assert list(file["stages"]) == ["ground"]


def test_empty_datasets_have_chunks_as_h5repack_needs(stored):
    with h5py.File(stored) as file:
        assert file["stages/ground/states/time"].shape == (0,)
        assert file["stages/ground/states/time"].chunks


@pytest.mark.skipif(not shutil.which("h5repack"), reason="needs the HDF5 tools")
def test_a_compressed_result_loads_and_extends(stored, reference, tmp_path):
    subprocess.run(["h5repack", "-f", "GZIP=4", stored, tmp_path / "small.h5"], check=True)
    assert_same(ms.load(tmp_path / "small.h5"), reference)
    assert_same(ms.resume(tmp_path / "small.h5", time=1.2), ms.resume(stored, time=1.2))
