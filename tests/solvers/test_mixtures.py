"""Mixtures in a joint cut, against closed forms and complete cores."""

import numpy as np
import pytest
from mpi_tools import mpi_script, needs_mpi

import hamiltonians as hm
import mctdh_sym as ms
from mctdh_sym import analysis
from mctdh_sym.fock import counting, cuts
from mctdh_sym.jobs.machine import MEMORY_VARIABLE
from mctdh_sym.solvers import depletion, span

LINE = hm.Grid(x=hm.Axis(40, -7, 7))

QUENCH = """
grid.x = { points = 48, min = -7, max = 7 }
interaction = [{ between = ["a", "b"], pair = "0.1*exp(-r^2)" }, { between = ["a", "a"], contact = 0.01 }]
stage = [{ name = "run", task = "propagate", time = 0.2, samples = 3, tolerance = 1e-4 }]
[species.a]
statistics = "bosons"
count = 24
orbitals = 3
potential = "x^2/2"
initial_occupations = [24]
[species.b]
statistics = "bosons"
count = 21
orbitals = 3
potential = "(x - 0.3)^2"
initial_occupations = [20, 1]
"""


def mixture(between, shift=0.0, count=24, absorber=None):
    return hm.Hamiltonian(
        LINE,
        hm.Bosons(count, potential=f"(x - {shift})^2/2 + 0.02*x^3*exp(-x^2/8)", absorber=absorber, name="a"),
        hm.Bosons(count - 3, potential="0.6*x^2", name="b"),
        hm.Contact(0.5 / count, between=("a", "a")),
        hm.Contact(0.3 / count, between=("b", "b")),
        hm.Contact(between / count, between=("a", "b")),
    )


def is_joint(state):
    return counting.is_joint(state.space.sectors)


@pytest.fixture
def readily(monkeypatch):
    """Joint cuts for cores that can be held complete too."""
    monkeypatch.setattr(counting, "_JOINT_CORE", 1000)


def test_three_condensates_have_the_energy_of_their_normal_modes():
    count, strength = 10**4, 0.01
    kinds = [hm.Bosons(count, potential="x^2/2", name=name) for name in "abc"]
    springs = [hm.Pair(f"{strength / count}*r^2", between=tuple(pair)) for pair in ("ab", "ac", "bc")]
    result = ms.relax(hm.Hamiltonian(LINE, *kinds, *springs), 4, tolerance=1e-5)
    expected = 0.5 + np.sqrt(1 + 6 * strength) + 1.5 * (count - 1) * np.sqrt(1 + 4 * strength)
    assert result.energy == pytest.approx(expected, abs=1e-8)
    assert result.state.amplitudes.size < 10**5


def test_a_quench_agrees_with_the_complete_core_to_the_tolerance(readily, monkeypatch):
    def run():
        ground = ms.relax(mixture(0.1), 3, starts=1)
        return ground, ms.propagate(mixture(0.6, 0.4), ground.state, [0, 0.25, 0.5], tolerance=1e-5)

    ground, quench = run()
    monkeypatch.setattr(cuts, "may_cut", lambda space, s: False)
    monkeypatch.setattr(counting, "_JOINT_CORE", np.inf)
    whole_ground, whole = run()
    ours, theirs = quench.state, whole.state
    assert is_joint(ours) and not cuts.is_cut(theirs.space)
    assert ground.energy == pytest.approx(whole_ground.energy, abs=1e-11)
    assert np.sqrt(abs(2 - 2 * abs(analysis.overlap(ours, theirs)))) < 1e-5
    np.testing.assert_allclose(quench.series("autocorrelation"), whole.series("autocorrelation"), atol=1e-5)
    np.testing.assert_allclose(quench.series("residual"), whole.series("residual"), rtol=1e-4)
    for measure in (
        lambda state: analysis.g2(state, "a", "b").values[15:25, 15:25],
        lambda state: analysis.region_probabilities(state, "x < 0", "a"),
        lambda state: analysis.variance(state, "x", "b"),
        lambda state: analysis.entropies(state, "b")["entanglement"],
    ):
        np.testing.assert_allclose(measure(ours), measure(theirs), atol=1e-5)


def ground_state():
    return ms.relax(mixture(0.1), 3, starts=1, tolerance=1e-6).state


def from_numbers():
    start = ms.product_state(mixture(0.4), occupations={"a": [24, 0, 0], "b": [19, 2, 0]})
    return ms.propagate(mixture(0.4), start, [0, 0.1], tolerance=1e-5).state


def absorbed():
    lossy = mixture(0.1, absorber="0.05*(x - 0.3)^2")
    return ms.propagate(lossy, ground_state(), [0, 0.2], absorbed="counted", tolerance=1e-5).state


def excited():
    return ms.relax(mixture(0.1), 3, state=1, tolerance=1e-6).state


@pytest.mark.parametrize("make", [from_numbers, absorbed, excited])
def test_other_stages_give_what_they_do_in_windows(make, monkeypatch):
    states = []
    for least in (300, np.inf):
        monkeypatch.setattr(counting, "_JOINT_CORE", least)
        states.append(make())
    assert list(map(is_joint, states)) == [True, False]
    for name in "ab":
        np.testing.assert_allclose(*(state.density(name) for state in states), atol=1e-4)


@pytest.mark.parametrize("least", [300, np.inf])
def test_a_large_cut_core_fills_its_empty_orbitals_hole_by_hole(least, monkeypatch):
    monkeypatch.setattr(counting, "_JOINT_CORE", least)
    start = ms.product_state(mixture(0.4), occupations={"a": [24, 0, 0], "b": [19, 2, 0]})
    expected = ms.propagate(mixture(0.4), start, [0, 0.01], tolerance=1e-5)
    monkeypatch.setattr(counting, "LARGE_CORE", 0)
    monkeypatch.setattr("mctdh_sym.solvers.scheme.substeps.PackedSubsteps._unfold", None)
    found = ms.propagate(mixture(0.4), start, [0, 0.01], tolerance=1e-5)
    assert cuts.is_cut(found.state.space)
    assert analysis.overlap(found.state, expected.state) == pytest.approx(1, abs=1e-10)
    np.testing.assert_allclose(found.series("residual"), expected.series("residual"), rtol=1e-4)


@pytest.mark.filterwarnings("ignore:the operator needs more orbitals")
def test_an_operator_leaves_the_overlap_that_its_moments_give(readily):
    state, operator = ms.kick(ground_state(), "0.1*x^2", "b"), "x + 0.2*x^2"
    mean, variance = analysis.expectation(state, operator, "a"), analysis.variance(state, operator, "a")
    applied = ms.apply_operator(state, operator, "a")
    assert is_joint(applied)
    assert abs(analysis.overlap(state, applied)) == pytest.approx(
        mean / np.hypot(mean, variance**0.5), abs=1e-5
    )


def test_a_core_that_was_too_small_to_cut_is_cut_as_it_gains_orbitals():
    system = hm.Hamiltonian(LINE, hm.Bosons(900, potential="x^2/2"), hm.Contact(0.001))
    few = ms.relax(system, 2).state
    more = span.append_orbitals(few, 0, np.random.default_rng(0).standard_normal((2, 40)))
    assert not cuts.is_cut(few.space) and more.space.size < 10**4
    assert analysis.overlap(few, more) == pytest.approx(1, abs=1e-11)  # some round-offs for each boson


def test_a_joint_cut_is_stored_gains_an_orbital_and_gives_its_complete_core(readily, tmp_path):
    ground = ms.relax(mixture(0.1), 3, starts=1, tolerance=1e-5)
    ground.save(tmp_path / "ground.h5")
    state = ms.load(tmp_path / "ground.h5").state
    assert is_joint(state) and np.array_equal(state.core, ground.state.core)
    weights = (abs(state.core) ** 2).sum(axis=1)
    np.testing.assert_allclose(weights @ state.space.occupations(0), state.rho1[0].diagonal())
    more = ms.propagate(mixture(0.1), state, [0, 0.02], orbitals={"a": 4, "b": 3}, tolerance=1e-4)
    assert more.energy == pytest.approx(ground.energy, abs=1e-5)
    assert more.state.occupations("a")[3] > 0


def test_a_mixture_that_outgrows_the_memory_resumes_from_its_joint_cut(readily, monkeypatch, tmp_path):
    (tmp_path / "job.toml").write_text(QUENCH)
    straight = ms.run(tmp_path / "job.toml")["run"].state
    sizes = []

    def guard(space):
        sizes.append(space.size)
        if space.size > 0.9 * straight.space.size:
            raise MemoryError("no room")

    with monkeypatch.context() as limited, pytest.raises(MemoryError):
        limited.setattr(depletion, "require_room", guard)
        ms.run(tmp_path / "job.toml", tmp_path / "out.h5")
    assert is_joint(ms.load(tmp_path / "out.h5")["run"].state) and len(sizes) > 1
    assert np.array_equal(ms.resume(tmp_path / "out.h5")["run"].state.amplitudes, straight.amplitudes)


@needs_mpi
def test_two_processes_pass_between_spread_windows_and_a_joint_cut(readily, tmp_path):
    (tmp_path / "job.toml").write_text(QUENCH)
    script = (
        "import sys, mctdh_sym as ms; from mctdh_sym.fock import counting;"
        " counting.LARGE_CORE, counting._JOINT_CORE = 500, 1000; ms.run(*sys.argv[1:])"
    )
    mpi_script(2, script, tmp_path / "job.toml", tmp_path / "out.h5")
    found, expected = ms.load(tmp_path / "out.h5").state, ms.run(tmp_path / "job.toml").state
    assert is_joint(found) and abs(analysis.overlap(found, expected)) == pytest.approx(1, abs=1e-8)


def test_a_relaxation_that_is_bound_to_outgrow_the_memory_says_so_early(monkeypatch):
    monkeypatch.setenv(MEMORY_VARIABLE, "2")
    system = hm.Hamiltonian(LINE, hm.Bosons(1000, potential="x^2/2"), hm.Contact(0.005))
    with pytest.raises(MemoryError, match=r"foreseen from .* Try a tolerance of"):
        ms.relax(system, 12)
