"""Linear response as a stage: its file, its errors, its plots and its tables."""

import csv
import io
import signal

import numpy as np
import pytest
from click.testing import CliRunner
from matplotlib.figure import Figure

import hamiltonians as hm
import mctdh_sym as ms
from mctdh_sym import plots
from mctdh_sym.cli import plot
from mctdh_sym.runs.recorder import Recorder

JOB = """
[parameters]
g = 0.5
[grid]
x = { points = 48, min = -8, max = 8 }
[species.atoms]
statistics = "bosons"
count = 5
orbitals = 2
potential = "x^2/2"
[[interaction]]
pair = "g*exp(-r^2)"
[observables]
d = "x"
[[stage]]
task = "relax"
[[stage]]
name = "modes"
task = "response"
roots = 4
"""


def run(folder, text=JOB, **options):
    (folder / "job.toml").write_text(text)
    return ms.run(folder / "job.toml", folder / "out.h5", **options)


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    return ms.load(run(tmp_path_factory.mktemp("response")).path)


def test_the_file_holds_the_modes_and_the_state_passes_on(result, tmp_path):
    stage, summary = result["modes"], result["modes"].summary()
    assert result.converged and not result.warnings
    assert summary["frequencies"] == stage.modes.frequencies.tolist()
    assert summary["strengths"]["d"] == pytest.approx([2.5, 0, 0, 0], abs=1e-4)
    assert (summary["zero_modes"], summary["growth_rates"]) == (0, [])
    assert np.array_equal(stage.state.core, result["relax"].state.core)
    assert np.array_equal(stage.state.orbitals, result["relax"].state.orbitals)
    assert "frequencies" in repr(result) and "strength d" in repr(stage.modes)
    stage.save(tmp_path / "alone.h5")
    again = ms.load(tmp_path / "alone.h5")["modes"].modes
    assert np.array_equal(again.transition_density(1), stage.modes.transition_density(1))


def test_a_stopped_search_goes_on_from_its_directions(result, tmp_path, monkeypatch):
    step = Recorder.step

    def stop(self, fraction, snapshot):
        if "directions" in snapshot().memory and self._steps == 2:
            signal.raise_signal(signal.SIGINT)
        step(self, fraction, snapshot)

    with monkeypatch.context() as patch:
        patch.setattr(Recorder, "step", stop)
        earlier = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
        with pytest.raises(KeyboardInterrupt):
            run(tmp_path)
        signal.signal(signal.SIGINT, earlier)
    assert not ms.load(tmp_path / "out.h5").finished
    resumed = ms.resume(tmp_path / "out.h5")["modes"]
    assert resumed.modes.frequencies == pytest.approx(result["modes"].modes.frequencies, abs=1e-8)
    assert len(resumed.times) == 1


def test_other_units_give_the_same_roots(result):
    grid, energy = hm.Grid(hm.Axis(48, -8e3, 8e3)), 1e-6 / 87
    atoms = hm.Bosons(5, mass=87, potential=f"{energy}*(x/1000)^2/2")
    hamiltonian = hm.Hamiltonian(grid, atoms, hm.Pair(f"{energy}*0.5*exp(-(r/1000)^2)"))
    modes = ms.response(hamiltonian, ms.relax(hamiltonian, 2).state, 4).modes
    assert modes.frequencies / energy == pytest.approx(result["modes"].modes.frequencies, abs=1e-7)


def test_a_rough_relaxation_does_not_limit_the_roots(result):
    hamiltonian = result["modes"].hamiltonian
    modes = ms.response(hamiltonian, ms.relax(hamiltonian, 2, tolerance=3e-5).state, 4).modes
    assert modes.frequencies == pytest.approx(result["modes"].modes.frequencies, abs=1e-8)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("roots = 4\nset = { g = 0.6 }", "not stationary"),
        ("roots = 0", "roots: expected a whole number from 1"),
        ('[cavity]\ndetuning = -3\ndecay = 1\npump = "cos(x)"', "does not include a cavity"),
        ("time = 3", "is a key of task = 'relax' or 'propagate'"),
    ],
)
def test_bad_jobs(tmp_path, change, message):
    with pytest.raises(ms.InputError, match=message):
        run(tmp_path, JOB.replace("roots = 4", change))


def test_bad_calls(result):
    stage = result["modes"]
    full = hm.Hamiltonian(hm.Grid(hm.Lattice(2)), hm.Fermions(2))
    for call, message in [
        (lambda: ms.response(stage.hamiltonian, ms.kick(stage.state, "0.01*x")), "not stationary"),
        (lambda: ms.response(stage.hamiltonian, stage), "pass its .state"),
        (lambda: ms.response(full, ms.product_state(full)), "has no modes"),
        (lambda: result["relax"].modes, "only a finished stage"),
        (lambda: stage.modes.transition_density(4), "there are 4"),
        (lambda: stage.modes.polarizability("x"), "the stage's observables"),
    ]:
        with pytest.raises(ms.InputError, match=message):
            call()


def test_too_few_iterations_and_too_small_a_box_are_reported(result):
    with pytest.warns(UserWarning, match="not converged"):
        assert not ms.response(result["modes"].hamiltonian, result.state, max_iterations=2).converged
    tight = hm.Hamiltonian(hm.Grid(hm.Axis(32, -5, 5)), hm.Bosons(1, potential="x^2/2"))
    with pytest.warns(UserWarning, match="when the modes are excited"):
        ms.response(tight, ms.relax(tight, 1).state, 10)


def test_converge_judges_the_frequencies(tmp_path):
    (tmp_path / "job.toml").write_text(JOB.replace("roots = 4", "roots = 3"))
    with pytest.warns(UserWarning, match="too slowly"):
        found = ms.converge(tmp_path / "job.toml").summary()["results"]
    assert found["modes.frequencies.0"]["uncertainty"] < 1e-5 < found["modes.frequencies.2"]["uncertainty"]


def test_plots(result):
    frequencies = result["modes"].modes.frequencies
    assert np.array_equal(plots.lines(result, Figure().add_subplot()).lines[0].get_xdata(), frequencies)
    assert len(plots.modes(result, Figure().add_subplot(), count=3).get_yticks()) == 3
    w, absorption = plots.polarizability(result, Figure().add_subplot()).lines[1].get_data()
    assert w[absorption.argmax()] == pytest.approx(1, abs=0.01)
    dots = plots.structure_factor(result, Figure().add_subplot()).collections[0].get_offsets()
    assert set(dots[:, 1].tolist()) == set(frequencies.tolist())
    assert len(plots.overview(result, Figure()).axes) == 4


@pytest.mark.parametrize(
    ("what", "columns"),
    [
        ("lines", "frequency core_share residual negative_energy strength.d"),
        ("modes", "root x transition_density.real transition_density.imag"),
        ("polarizability", "frequency polarizability"),
        ("structure-factor", "k frequency structure_factor"),
    ],
)
def test_tables(result, what, columns):
    output = CliRunner().invoke(plot.analyze, [str(result.path), what], catch_exceptions=False).stdout
    header, *rows = csv.reader(io.StringIO(output))
    assert header == columns.split() and np.isfinite(np.array(rows, float)).all()


@pytest.mark.parametrize(
    ("domain", "potential"),
    [(hm.Sphere(40, 1), "-2/r"), (hm.Grid(hm.Lattice(3), hm.Lattice(4), hm.Lattice(2)), "x")],
)
def test_modes_are_drawn_as_maps(domain, potential):
    hamiltonian = hm.Hamiltonian(domain, hm.Fermions(1, potential=potential))
    stage = ms.response(hamiltonian, ms.relax(hamiltonian, 1).state, 2)
    assert (
        sum(
            len(tile.images) + len(tile.collections) > 0
            for tile in plots.modes(stage, Figure().add_subplot()).child_axes
        )
        >= 2
    )
