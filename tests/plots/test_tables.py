"""The tables of `analyze` and `export`."""

import csv
import io
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mctdh_sym as ms
from mctdh_sym import analysis
from mctdh_sym.cli.quantities import OF_RUNS, OF_STATES

pytestmark = pytest.mark.filterwarnings("ignore:.*edge:UserWarning")


def columns(text):
    header, *rows = csv.reader(io.StringIO(text))
    return {
        name: np.array(cells)
        if name in ("stage", "species")
        else np.array([c or "nan" for c in cells], float)
        for name, cells in zip(header, zip(*rows, strict=True), strict=True)
    }


@pytest.fixture
def analyze(command):
    return lambda *arguments: columns(command("analyze", *arguments).stdout)


# Of spinors and of atoms, with whose tests they are tabulated.
SPECIAL = ("magnetization", "spin-correlation", "radial", "plane", "photoelectrons", "cross-section")


@pytest.mark.parametrize("what", SPECIAL)
def test_a_quantity_that_the_run_does_not_have_is_refused(saved, command, what):
    assert command("analyze", saved("line"), what, status=2).stderr.startswith("Error: ")


@pytest.mark.parametrize("what", [name for name in (*OF_STATES, *OF_RUNS) if name not in SPECIAL])
def test_each_quantity_comes_as_a_table_of_numbers(each_file, analyze, what):
    arguments = ["--of", "x > 0"] * (what in ("expectation", "region"))
    if each_file.stem == "mixture" and what not in ("energy", "overlap", "shots", *OF_RUNS):
        arguments += ["--species", "electrons:down"]
    *_, last = analyze(each_file, what, *arguments).values()
    assert np.isfinite(last).any()


def test_numbers_of_kept_states_agree_with_the_series(each_file, analyze):
    run = ms.load(each_file)["run"]
    energy = analyze(each_file, "energy", "--every-state")
    assert_array_equal(energy["time"], run.times[::8])
    assert_allclose(energy["total"], run.series("energy")[::8], atol=1e-10)
    moments = analyze(each_file, "expectation", "--of", "x^2", "--time", 0.4)
    assert_allclose(moments["expectation"], run.series("observables", "x2")[8])
    overlap = analyze(each_file, "overlap", "--bra-stage", "kick", "--every-state")
    expected = (run.series("autocorrelation") / np.sqrt(run.series("norm")))[::8]
    assert_allclose(overlap["overlap.real"] + 1j * overlap["overlap.imag"], expected, atol=1e-10)


def test_the_energy_of_a_relaxation_is_taken_at_time_zero(saved, analyze):
    total = analyze(saved("mixture"), "energy", "--stage", "ground")["total"]
    assert total == pytest.approx([ms.load(saved("mixture"))["ground"].energy], abs=1e-10)


def test_a_region_accounts_for_what_was_absorbed(saved, analyze):
    found = analyze(saved("mixture"), "region", "--of", "-1 < x < 1", "--species", "electrons")
    assert list(found) == ["P0", "P1", "P2", "absorbed"]
    assert found["absorbed"] > 0.05
    assert sum(found.values()) == pytest.approx([1])


def test_rows_hold_their_own_coordinates(saved, analyze):
    state = ms.load(saved("plane")).state
    found = analyze(saved("plane"), "density")
    assert_array_equal(found["y"], state.grid.evaluate("y"))
    assert_allclose(found["density"], state.density().ravel(), atol=1e-12)
    pairs = analyze(saved("line"), "g2", "--unnormalized", "--refine", 2)
    assert pairs["rho2"].sum() * (14 / 80) ** 2 == pytest.approx(3 * 2)
    shots = analyze(saved("plane"), "shots", "--count", 3, "--seed", 7)
    assert_array_equal(shots["y"], analysis.single_shots(state, 3, seed=7)["atoms"][..., 1].ravel())


def test_another_time_and_canonical_momenta_are_announced(saved, command):
    outcome = command("analyze", saved("mixture"), "expectation", "--of", "px", "--time", 0.5)
    assert "nearest, at t = 0.4" in outcome.stderr
    assert "canonical" in outcome.stderr


def test_export_holds_every_series_to_the_last_digit(saved, command):
    command("export", saved("plane"), "-o", "series.csv")
    found, result = columns(Path("series.csv").read_text()), ms.load(saved("plane"))
    run, rows = result["run"], found["stage"] == "run"
    assert_array_equal(found["energy"][found["stage"] == "ground"], result["ground"].series("energy"))
    assert_array_equal(found["time"][rows], run.times)
    assert_array_equal(found["dipole.atoms.x"][rows], run.series("dipole")[:, 0])
    assert_array_equal(found["occupations.atoms.1"][rows], run.series("occupations")[:, 1])
    assert_array_equal(found["autocorrelation.imag"][rows], run.series("autocorrelation").imag)
    assert np.isnan(found["gradient"][rows]).all()
    for stage in ("run", "kick"):
        assert set(columns(command("export", saved("plane"), "--stage", stage).stdout)["stage"]) == {stage}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["entropy"], "did you mean 'entropies'"),
        (["region"], "--of: is needed"),
        (["energy", "--seed", "1"], "--seed: has no meaning"),
        (["spectrum", "--time", "0"], "--time: has no meaning"),
        (["energy", "--stage", "ground", "--every-state"], "keep_states"),
        (["g2", "--reference", "0,0"], "one number for each of x"),
        (["expectation", "--of", "y"], "may depend on x, px, t"),
    ],
)
def test_bad_requests_write_nothing(saved, command, arguments, message):
    assert message in command("analyze", saved("line"), *arguments, "-o", "table.csv", status=2).stderr
    assert not list(Path().iterdir())


def test_a_table_never_replaces_the_result(saved, command):
    before = saved("line").read_bytes()
    assert ".csv" in command("export", saved("line"), "-o", saved("line"), status=2).stderr
    assert saved("line").read_bytes() == before
