"""The paper's experiments show what the paper reports, and the command writes them out."""

import numpy as np
import pytest
from click.testing import CliRunner
from matplotlib.image import imread
from scipy.linalg import expm

from mctdh_sym.cli import commands
from mctdh_sym.paper import lyapunov, robustness

# From an independent dense-core implementation of the scheme, with the field integrated over each step.
FERMIONS, BOSONS, AFTER_THE_PULSE, NORM_AFTER_THE_PULSE = -0.26379305, -1.10901686, 24.747696, 0.99999338


def paper(folder, *arguments):
    return CliRunner().invoke(commands, ["paper", "-o", str(folder), *arguments])


def read(path):
    return np.genfromtxt(path, delimiter=",", names=True)


def test_the_retraction_figure_and_its_data(tmp_path):
    folder = tmp_path / "new" / "folder"
    result = paper(folder, "--only", "retraction")
    assert result.exit_code == 0, result.output
    assert sorted(path.name for path in folder.iterdir()) == ["retraction.csv", "retraction.png"]
    assert imread(folder / "retraction.png").std() > 0.05
    table = read(folder / "retraction.csv")
    small = table[table["increment"] < 0.02]
    ratios = small["integrator_error"] / small["increment"] ** 2
    assert ratios == pytest.approx(ratios[-1], rel=0.01)
    assert np.all(table["truncation_error"] <= table["integrator_error"] + 1e-14)
    assert small["integrator_error"] == pytest.approx(small["truncation_error"], rel=0.01, abs=0)


def test_files_of_an_earlier_run_are_kept_unless_forced(tmp_path):
    (tmp_path / "retraction.csv").write_text("mine")
    result = paper(tmp_path)
    assert (result.exit_code, "--force" in result.stderr) == (2, True)
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("retraction.csv", "mine")]
    assert paper(tmp_path, "--only", "retraction", "--force").exit_code == 0
    assert (tmp_path / "retraction.csv").read_text().startswith("increment,")


def test_bad_arguments_are_named(tmp_path):
    result = paper(tmp_path / "out", "--only", "lasers")
    assert (result.exit_code, "lasers" in result.stderr, (tmp_path / "out").exists()) == (2, True, False)
    (tmp_path / "file").write_text("mine")
    result = paper(tmp_path / "file")
    assert (result.exit_code, "cannot write" in result.stderr) == (2, True)


def test_the_given_matrix_is_the_papers():
    given = robustness.GivenMatrix()
    rotation = expm(0.3 * given.w)
    expected = rotation @ np.diag(np.exp(0.3) / 2.0 ** np.arange(1, 101)) @ rotation.T
    assert np.abs(given.at(0.3) - expected).max() < 1e-13
    difference = (given.at(0.3 + 1e-6) - given.at(0.3 - 1e-6)) / 2e-6
    assert np.abs(given.derivative(0.3, expected) - difference).max() < 1e-8


def test_rk4_fails_at_high_rank_where_the_symmetric_integrator_is_near_the_best():
    table = robustness.compute((50,)).tables["robustness"]
    assert np.all(table["best_error"] <= table["symmetric_error"])
    assert np.all(table["symmetric_error"] < 3 * table["best_error"])
    assert table["rk4_error"][0] < 3 * table["best_error"][0]
    assert np.all(table["rk4_error"][table["rank"] >= 16] > 1)


def test_the_lyapunov_reference_is_the_closed_form_and_the_error_is_of_first_order():
    tables = lyapunov.compute((10, 30)).tables
    a, factor, basis = lyapunov.coefficients()
    rates, modes = np.linalg.eigh(a)
    assert rates.min() > 0
    sums, source, start = rates[:, None] + rates, modes.T @ factor, modes.T @ basis[:, 0]
    exact = np.exp(0.1 * sums) * np.outer(start, start) + np.expm1(0.1 * sums) / sums * (source @ source.T)
    values = tables["lyapunov-singular-values"]["singular_value"]
    assert values == pytest.approx(np.linalg.svd(exact, compute_uv=False)[:12], abs=1e-9)
    coarse, fine = tables["lyapunov"]["error"][-2:]
    assert coarse / fine == pytest.approx(3, rel=0.1)


def test_the_laser_experiment(tmp_path):
    assert paper(tmp_path, "--only", "laser").exit_code == 0
    table = read(tmp_path / "laser.csv")
    assert len(table) == 201
    assert table["energy"][0] == pytest.approx(FERMIONS, abs=2e-6)
    assert table["energy"][-1] == pytest.approx(AFTER_THE_PULSE, abs=1e-4)
    assert table["norm"][-1] == pytest.approx(NORM_AFTER_THE_PULSE, abs=1e-6)


@pytest.mark.slow
def test_the_whole_command_and_the_three_ground_state_curves(tmp_path):
    result = paper(tmp_path)
    assert result.exit_code == 0, result.output
    assert (len(list(tmp_path.glob("*.png"))), len(list(tmp_path.glob("*.csv")))) == (5, 6)
    table = read(tmp_path / "ground-state.csv")
    at_15, at_40, last = table[150], table[400], table[-1]
    assert at_40["fermions"] == pytest.approx(FERMIONS, abs=2e-6)
    assert at_40["bosons"] == pytest.approx(BOSONS, abs=2e-6)
    assert at_15["fermions_unenforced"] == pytest.approx(at_15["fermions"], abs=1e-8)
    assert last["fermions_unenforced"] == pytest.approx(BOSONS, abs=1e-2)
