"""What the plots draw, and the files that `plot` writes."""

import os
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import matplotlib
import numpy as np
import pytest
from analysis_cases import WIDE, configuration, oscillator_levels, random_state
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image, ImageSequence

import hamiltonians as hm
import mctdh_sym as ms
from mctdh_sym import plots
from mctdh_sym.export import write_csv

pytestmark = pytest.mark.filterwarnings("ignore:.*edge:UserWarning")  # of the coarse grids

# Of atoms, spinors, cavities and linear response, with whose tests they are drawn.
SPECIAL = """
    cross_section lines magnetization modes photoelectrons photons polarizability populations radial
    spin_correlation structure_factor transient_absorption
""".split()  # noqa: SIM905
ON_AXES = [name for name in plots.__all__ if name not in ("animate", "overview", "scan", *SPECIAL)]


def axes():
    return Figure().add_subplot()


def pixel(image, x, y):
    """The value that a map shows at a point."""
    left, right, bottom, top = image.get_extent()
    rows, columns = image.get_array().shape
    return image.get_array()[
        int((y - bottom) / (top - bottom) * rows), int((x - left) / (right - left) * columns)
    ]


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


@pytest.mark.parametrize("name", ON_AXES)
def test_each_plot_draws_on_the_given_axes_and_labels_them(each_file, name):
    ax = axes()
    assert getattr(plots, name)(ms.load(each_file), ax) is ax
    drawn = [panel for panel in (ax, *ax.child_axes) if panel.lines or panel.images]
    assert drawn and all(panel.get_xlabel() and panel.get_ylabel() for panel in drawn)


@pytest.mark.parametrize("name", SPECIAL)
def test_a_plot_of_what_the_run_does_not_have_is_refused(saved, name):
    with pytest.raises(ms.InputError):
        getattr(plots, name)(ms.load(saved("line")), axes())


@pytest.mark.parametrize("stage", [None, "ground"])
def test_the_overview_fills_its_panels(each_file, stage):
    figure = plots.overview(ms.load(each_file), Figure(), stage=stage)
    assert len(figure.axes) == 6
    assert all(ax.has_data() or ax.child_axes for ax in figure.axes)
    assert f"{ms.load(each_file)['ground'].energy:.10g}" in figure.axes[0].get_title()


@pytest.mark.parametrize("name", ON_AXES)
def test_several_results_share_the_axes(saved, name):
    results = {"first": ms.load(saved("line")), "second": ms.load(saved("mixture"))}
    ax = getattr(plots, name)(results, axes())
    assert {label.split(",")[0] for label in legend(ax)} == {"first", "second"}


def test_curves_are_the_series_of_the_chosen_stage(saved):
    result = ms.load(saved("line"))
    for stage, clock in (("ground", "iteration"), ("run", "time")):
        ax = plots.energy(result, axes(), stage=stage)
        assert_array_equal(ax.lines[0].get_xydata().T, [result[stage].times, result[stage].series("energy")])
        assert ax.get_xlabel() == clock
    assert legend(plots.energy([result, ms.load(saved("plane"))], axes())) == ["line", "plane"]


def test_the_map_of_a_run_has_time_across_and_space_up(saved):
    run = ms.load(saved("line"))["run"]
    (image,) = plots.density(run, axes()).images
    for sample, point in ((16, 23), (3, 17)):
        assert (
            pixel(image, run.times[sample], run.grid.x.coordinates[point])
            == run.series("density")[sample, point]
        )
    (line,) = plots.density(run, axes(), time=0.4).lines
    assert_allclose(line.get_ydata()[::8], run.series("density")[8], atol=1e-10)


def test_projections_in_three_dimensions_are_the_right_way_round():
    grid = hm.Grid(hm.Axis(32, -6, 8), hm.Axis(32, -9, 5), hm.Axis(32, -4, 10))
    orbital = grid.evaluate("exp(-((x - 1)^2 + (y + 2)^2 + (z - 3)^2)/2)")[None]
    state = configuration(grid, 1, orbital / np.linalg.norm(orbital), [5])
    centre = {"$x$": 1, "$y$": -2, "$z$": 3}
    panels = [panel for panel in plots.density(state, axes()).child_axes if panel.images]
    assert len({frozenset((panel.get_xlabel(), panel.get_ylabel())) for panel in panels}) == 3
    for panel in panels:
        peak = pixel(panel.images[0], centre[panel.get_xlabel()], centre[panel.get_ylabel()])
        assert peak == pytest.approx(5 / np.pi)


def test_the_map_of_g2_leaves_out_where_nobody_is():
    (image,) = plots.g2(configuration(WIDE, -1, oscillator_levels(WIDE, 2), [1, 1]), axes()).images
    assert pixel(image, 1, 1) == pytest.approx(0, abs=1e-12)
    assert pixel(image, 1, -1) == pytest.approx(8 / 9)  # 2 (x - x')^2 / ((1 + 2 x^2)(1 + 2 x'^2))
    assert image.get_extent()[1] == pytest.approx(3.5, abs=0.1)  # where the density is 1e-4 of its peak
    (image,) = plots.g2(configuration(WIDE, 1, oscillator_levels(WIDE, 2), [0, 2]), axes()).images
    assert pixel(image, 1, -1) == pytest.approx(1 / 2)
    assert pixel(image, 0, 1) is np.ma.masked  # the node


@pytest.mark.parametrize("name", ["$x^$", "_hidden", r"a\$b$ 5%"])
def test_names_stay_plain_text(name, tmp_path):
    state = random_state("mixture")
    state = replace(state, species=(replace(state.species[0], name=name), state.species[1]))
    ax = plots.density(state, axes())
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        ax.figure.savefig(tmp_path / "figure.svg")
    assert f"{name}</text>" in (tmp_path / "figure.svg").read_text()


def test_momenta_in_a_vector_potential_are_called_canonical(saved):
    result = ms.load(saved("mixture"))
    assert "canonical" in plots.momentum(result, axes()).get_ylabel()
    assert "canonical" not in plots.momentum(result, axes(), time=0).get_ylabel()


@pytest.mark.parametrize(("suffix", "start"), [("png", b"\x89PNG"), ("pdf", b"%PDF"), ("SVG", b"<?xml")])
def test_the_suffix_chooses_the_format(saved, command, suffix, start):
    command("plot", saved("line"), "g1", "--space", "momentum", "-o", f"figure.{suffix}")
    assert Path(f"figure.{suffix}").read_bytes().startswith(start)


@pytest.mark.parametrize(("name", "frames"), [("mixture", 4), ("plane", 4), ("box", 3)])
def test_an_animation_has_its_frames(saved, command, name, frames):
    command("plot", saved(name), "animation", "--frames", 4)
    with Image.open(f"{name}-animation.gif") as film:
        assert film.n_frames == frames


def test_the_default_figure_needs_no_display(saved, tmp_path):
    environment = {name: value for name, value in os.environ.items() if "DISPLAY" not in name}
    arguments = [sys.executable, "-m", "mctdh_sym", "plot", saved("line")]
    subprocess.run(arguments, cwd=tmp_path, env=environment | {"MPLBACKEND": "tkagg"}, check=True)
    with Image.open(tmp_path / "line.png") as picture:
        assert np.asarray(picture).std() > 10


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["densty"], "did you mean 'density'"),
        (["density", "energy"], "results first and then one plot"),
        (["energy", "--stage", "kick"], "no relax or propagate stage 'kick'"),
        (["spectrum", "--stage", "ground"], "no propagate stage 'ground'"),
        (["density", "--species", "atom"], "expected one of 'atoms'"),
        (["energy", "--window", "hann"], "--window: has no meaning for energy"),
        (["density", "--time", "5"], "kept its state from t = 0 to 0.8"),
        (["harmonics", "--fundamental", "0"], "positive frequency"),
        (["-o", "figure.h5"], "ends in .png"),
        (["animation", "-o", "figure.png"], "ends in .gif"),
        (["energy", "-o", "nowhere/figure.png"], "cannot be written"),
    ],
)
def test_bad_requests_write_nothing(saved, command, arguments, message):
    assert message in command("plot", saved("line"), *arguments, status=2).stderr
    assert not list(Path().iterdir())


def write_scan(folder, gs, counts):
    """A summary with energy = count + g / 10, whose second point failed and whose third did not converge."""
    rows = [[g, count, "done", count + g / 10, 1.0, "point.h5", ""] for g in gs for count in counts]
    rows[1][2:4], rows[2][2] = ["failed", None], "not converged"
    write_csv(
        folder / "summary.csv", ["g", "N", "status", "ground.energy", "ground.norm", "file", "message"], rows
    )


def test_a_narrow_scan_is_drawn_as_curves(tmp_path):
    write_scan(tmp_path, [3, 1, 2], [10, 20])
    with pytest.warns(UserWarning, match="1 of 6 points"):
        ax = plots.scan(tmp_path, axes())
    assert legend(ax) == ["N = 10", "N = 20", "not converged"]
    assert_allclose(ax.lines[1].get_xydata(), [[1, 20.1], [2, 20.2], [3, np.nan]])
    assert_allclose(ax.collections[0].get_offsets(), [[1, 10.1]])
    assert len(plots.scan(tmp_path, axes(), against="N").lines) == 3


def test_a_wide_scan_is_drawn_as_a_map(tmp_path, command):
    write_scan(tmp_path, range(6), range(5))
    expected = np.arange(5)[:, None] + np.arange(6) / 10
    expected[1, 0] = np.nan
    ax = plots.scan(tmp_path, axes())
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("g", "N")
    assert_allclose(ax.collections[0].get_array().filled(np.nan), expected)
    command("plot", tmp_path, "ground.norm")
    assert Path(f"{tmp_path.name}-ground.norm.png").exists()
    assert "did you mean 'ground.energy'" in command("plot", tmp_path, "ground.energie", status=2).stderr


@pytest.mark.parametrize("text", [None, "", "a,b\n1,2\n", "g,status,ground.energy\n1,done\n"])
def test_a_folder_that_is_no_scan_is_refused(tmp_path, command, text):
    if text is not None:
        (tmp_path / "summary.csv").write_text(text)
    assert "of a scan" in command("plot", tmp_path, status=2).stderr


def test_a_result_saved_from_python_is_drawn_without_its_hamiltonian(command):
    trap = hm.Hamiltonian(WIDE, hm.Bosons(2, potential=lambda x: x**2 / 2))
    start = configuration(WIDE, 1, oscillator_levels(WIDE, 1, 0.5), [2])
    ms.propagate(trap, start, [0, 0.1], error_estimate=False).save("python.h5")
    assert len(plots.overview(ms.load("python.h5"), Figure()).axes) == 6
    assert "error_estimate" in command("plot", "python.h5", "error", status=2).stderr
    assert "from Python" in command("plot", "python.h5", "current", status=2).stderr


def test_an_animation_shows_a_packet_swing_across(tmp_path):
    trap = hm.Hamiltonian(WIDE, hm.Bosons(1, potential="x^2/2"))
    run = ms.propagate(
        trap, configuration(WIDE, 1, oscillator_levels(WIDE, 1, 2.0), [1]), [0, np.pi / 2, np.pi]
    )
    plots.animate(run, tmp_path / "swing.gif")
    peaks = []
    with Image.open(tmp_path / "swing.gif") as film:
        for frame in ImageSequence.Iterator(film):
            red, _, blue = np.asarray(frame.convert("RGB"), int).transpose(2, 0, 1)
            rows, columns = np.nonzero(blue - red > 100)
            peaks.append(columns[rows == rows.min()].mean() / film.width)
    assert peaks[0] > 0.65 > peaks[1] > 0.45 > peaks[2]


def test_the_overview_of_one_spin(saved):
    figure = plots.overview(ms.load(saved("mixture")), Figure(), species="electrons:up")
    (occupations,) = (ax for ax in figure.axes if ax.get_ylabel() == "occupation")
    assert occupations.lines[0].get_ydata().sum() == pytest.approx(1)


def test_a_cut_goes_through_the_centre_of_a_box_without_the_origin():
    grid = hm.Grid(hm.Axis(24, 2, 14), hm.Axis(24, 10, 22))
    orbital = grid.evaluate("exp(-((x - 8)^2 + (y - 16)^2)/2)")[None]
    ax = plots.g1(configuration(grid, 1, orbital / np.linalg.norm(orbital), [2]), axes())
    assert ax.get_title() == "line through (8, 16)"
    assert pixel(ax.images[0], 7, 10) == pytest.approx(1)


def test_the_overview_of_a_kick_shows_its_state(saved):
    figure = plots.overview(ms.load(saved("line")), Figure(), stage="kick")
    (momenta,) = (ax.lines[0] for ax in figure.axes if ax.get_title() == "kick: momentum")
    assert np.average(momenta.get_xdata(), weights=momenta.get_ydata()) == pytest.approx(0.4, abs=1e-4)


def test_an_early_breakdown_is_named_and_its_only_sample_is_visible():
    sink = hm.Hamiltonian(WIDE, hm.Bosons(3, potential="x^2/2", absorber=2000))
    run = ms.propagate(sink, configuration(WIDE, 1, oscillator_levels(WIDE, 1), [3]), [0, 1])
    ax = plots.overview(run, Figure()).axes[0]
    assert "(broke down)" in ax.get_title()
    assert (len(run.times), ax.lines[0].get_marker()) == (1, "o")


def test_the_current_of_a_mixture_has_a_curve_for_each_species(saved):
    assert legend(plots.current(ms.load(saved("mixture")), axes())) == ["electrons", "ion"]


def test_maps_in_three_dimensions_say_that_they_are_projected(saved):
    for plot in (plots.orbitals, plots.current):
        assert "projected" in plot(ms.load(saved("box")), axes()).child_axes[-1].get_ylabel()


def test_the_density_in_momentum_space_is_the_momentum_plot(saved, command):
    command("plot", saved("line"), "density", "--space", "momentum", "-o", "first.png")
    command("plot", saved("line"), "momentum", "-o", "second.png")
    assert Path("first.png").read_bytes() == Path("second.png").read_bytes()


def test_a_stage_name_in_place_of_the_axes_is_refused(saved):
    with pytest.raises(ms.InputError, match="ax: expected one Matplotlib Axes"):
        plots.density(ms.load(saved("line")), "ground")
