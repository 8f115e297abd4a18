"""`converge` names the cause, and claims no digit that is wrong."""

import json
import math

import numpy as np
import pytest
from job_samples import command, edited, saved
from scipy.linalg import eigvalsh_tridiagonal
from scipy.optimize import brentq
from scipy.special import ai_zeros, gamma

import mctdh_sym as ms
from mctdh_sym.jobs import parse_job
from mctdh_sym.solvers.settings import AutoOrbitals
from mctdh_sym.studies.rates import error_per_change, observed_order
from mctdh_sym.studies.refinements import finer_grid, larger_box, more_orbitals

# Two particles on springs: the centre of mass has frequency 1, the relative motion sqrt(1 + 4 K).
SPRINGS = """
[parameters]
K = 0.1
M = 4
n = 40
L = 7
tol = 1e-6
push = 0

[grid]
x = { points = "n", min = "-L", max = "L" }

[species.atoms]
statistics = "bosons"
count = 2
orbitals = "M"
potential = "x^2/2 - push*x"

[[interaction]]
pair = "K*r^2"

[observables]
X = "x"

[[stage]]
name = "ground"
task = "relax"
"""
RUN = '[[stage]]\nname = "run"\ntask = "propagate"\ntime = 1\nsamples = 2\nset = { push = 0.3 }\n'
DRIVEN = SPRINGS + RUN + 'tolerance = "tol"\n'
EXACT = {
    "ground.energy": (1 + math.sqrt(1.4)) / 2,
    "ground.observables.X": 0,
    "run.observables.X": 0.6 * (1 - math.cos(1)),
}


def assert_honest(outcome, exact):
    """The error is within a factor of 2 of the stated uncertainty, or below it."""
    for name, value in exact.items():
        entry = outcome.results[name]
        assert abs(entry["value"] - value) <= 2 * entry["uncertainty"], name


@pytest.mark.filterwarnings("ignore:.*reaches the edge")
@pytest.mark.parametrize(
    ("cause", "coarse"), [("orbitals", {"M": 1}), ("grid", {"n": 16}), ("box", {"L": 2.8, "n": 20})]
)
def test_the_cause_is_named(tmp_path, cause, coarse):
    outcome = ms.converge(saved(tmp_path, DRIVEN), set=coarse)
    assert outcome.limited_by == cause
    assert list(outcome.refinements) == ["tolerance", "orbitals", "grid", "box"]
    assert_honest(outcome, EXACT)
    assert outcome.results["ground.observables.X"]["digits"] == 0
    assert f"Limited by {cause}" in repr(outcome)


@pytest.mark.filterwarnings("ignore:.*reaches the edge")
def test_a_loose_propagation_is_named(tmp_path):
    shaken = edited(DRIVEN, "push*x", "push*sin(2*t)*x", "time = 1", "time = 8", "push = 0.3", "push = 1")
    outcome = ms.converge(saved(tmp_path, shaken), set={"tol": 0.3, "K": 0, "M": 1})
    assert outcome.limited_by == "tolerance"
    assert_honest(outcome, {"run.observables.X": 2 * (2 * math.sin(8) - math.sin(16)) / 3})


def test_a_loose_tolerance_that_does_no_harm_still_bounds_the_digits(tmp_path):
    """Here stability sets the steps, so a tolerance of 1e-3 takes the same ones as 0.1."""
    outcome = ms.converge(saved(tmp_path, DRIVEN), set={"tol": 0.1})
    assert_honest(outcome, EXACT | {"run.norm": 1})


def test_a_loose_relaxation_is_named(tmp_path):
    outcome = ms.converge(saved(tmp_path, SPRINGS + "tolerance = 0.03"))
    assert outcome.limited_by == "tolerance"
    assert_honest(outcome, {"ground.energy": EXACT["ground.energy"]})


def test_digits_match_the_true_error(tmp_path):
    done = command("converge", saved(tmp_path, SPRINGS), "--set", "M=2", "--json")
    summary = json.loads(done.stdout)
    energy = summary["results"]["ground.energy"]
    true_digits = -math.log10(abs(energy["value"] / EXACT["ground.energy"] - 1))
    assert (done.exit_code, summary["limited_by"], summary["warnings"]) == (0, "orbitals", [])
    assert energy["digits"] == math.floor(true_digits) >= 3
    assert [path.name for path in tmp_path.iterdir()] == ["job.toml"]


@pytest.mark.parametrize("order", [0.5, 1, 2.5, 12])
def test_a_power_law_is_extrapolated_exactly(order):
    sizes = np.array([7, 9, 12])
    errors = 3 * sizes ** -float(order)
    earlier, later = -np.diff(errors)
    assert observed_order(sizes, earlier, later) == pytest.approx(order)
    assert later * error_per_change(9, 12, order) == pytest.approx(errors[1])
    assert observed_order(sizes, earlier, 2 * earlier) == 0


def converged_slowly(tmp_path, text, cause, **values):
    with pytest.warns(UserWarning, match=f"{cause}: the results converge too slowly to trust"):
        outcome = ms.converge(saved(tmp_path, text), set=values)
    assert outcome.limited_by == cause
    return outcome.results["ground.energy"]


@pytest.mark.parametrize("orbitals", [3, 10])
def test_the_slow_error_of_a_contact_interaction_is_not_understated(tmp_path, orbitals):
    # Busch, Englert, Rzazewski and Wilkens (1998), for the energy e of the relative motion.
    relative = brentq(lambda e: 20 / 2**1.5 + gamma(0.75 - e / 2) / gamma(0.25 - e / 2), 0.51, 1.49)
    text = edited(SPRINGS, 'pair = "K*r^2"', "contact = 20")
    energy = converged_slowly(tmp_path, text, "orbitals", M=orbitals, n=64, L=5)
    assert 1 < energy["uncertainty"] / (energy["value"] - relative - 0.5) < 1.5


def test_a_slow_rate_is_measured_where_none_is_known(tmp_path):
    """A pair function that is narrow beside the orbitals. The relative motion is solved by differences."""
    r, step = np.linspace(-10, 10, 8001, retstep=True)
    diagonal = 2 / step**2 + r**2 / 4 + 20 * np.exp(-25 * r**2)
    relative = eigvalsh_tridiagonal(diagonal, np.full(8000, -1 / step**2), "i", (0, 0))[0]
    text = edited(SPRINGS, "K*r^2", "20*exp(-25*r^2)")
    energy = converged_slowly(tmp_path, text, "orbitals", M=6, n=96, L=5)
    error = energy["value"] - relative - 0.5
    assert sum(energy["changes"].values()) < error / 2
    assert 1 < energy["uncertainty"] / error < 10**0.5  # on the safe side, by less than half a digit


@pytest.mark.filterwarnings("ignore:.*a kink")
def test_the_error_of_a_kink_on_the_grid_is_extrapolated(tmp_path):
    text = edited(SPRINGS, "x^2/2 - push*x", "abs(x)")
    outcome = ms.converge(saved(tmp_path, text), set={"K": 0, "M": 1, "n": 64, "L": 8})
    energy, exact = outcome.results["ground.energy"], -(2 ** (2 / 3)) * ai_zeros(1)[1][0]
    assert outcome.orders["grid"]["ground"] == pytest.approx(2, abs=0.1)
    assert energy["uncertainty"] == pytest.approx(abs(energy["value"] - exact), rel=0.1)


def test_spinless_fermions_get_two_more_orbitals(tmp_path):
    outcome = ms.converge(saved(tmp_path, edited(SPRINGS, '"bosons"', '"fermions"')), set={"M": 2})
    assert outcome.limited_by == "orbitals"
    assert_honest(outcome, {"ground.energy": (1 + 3 * math.sqrt(1.4)) / 2})


@pytest.mark.parametrize("orbitals", ["{ threshold = 1e-2, max = 6 }", "{ threshold = 1e-10, max = 2 }"])
@pytest.mark.filterwarnings("ignore:.*reached max = 2")
def test_an_automatic_basis_is_refined_in_both_its_limits(tmp_path, orbitals):
    outcome = ms.converge(saved(tmp_path, edited(SPRINGS, '"M"', orbitals)))
    assert outcome.limited_by == "orbitals"
    assert_honest(outcome, {"ground.energy": EXACT["ground.energy"]})


@pytest.mark.parametrize("scheme", ["step = 0.4\ntime = 12", "step = 0.01\ntime = 1"])
@pytest.mark.filterwarnings("ignore:.*has not settled")
def test_the_papers_method_is_limited_by_its_step_or_its_time(tmp_path, scheme):
    outcome = ms.converge(saved(tmp_path, f'{SPRINGS}method = "ceruti-lubich"\n{scheme}'))
    assert outcome.limited_by == "tolerance"
    assert_honest(outcome, {"ground.energy": EXACT["ground.energy"]})


def test_a_ring_keeps_its_length(tmp_path):
    ring = edited(SPRINGS, '"L" }', '"L", periodic = true }', "x^2/2 - push*x", "0", 'X = "x"', 'X = "1"')
    outcome = ms.converge(saved(tmp_path, ring), set={"K": 0, "M": 1, "L": 1})
    assert "box" not in outcome.refinements | outcome.untested
    assert outcome.results["ground.energy"]["uncertainty"] < 1e-10


def test_refinements_of_a_cylinder():
    job = parse_job(
        edited(SPRINGS, "[species", "y = { points = 5, min = 0, max = 1, periodic = true }\n[species")
    )
    old, wide, fine = (
        one.stages[0].hamiltonian.grid for one in (job, larger_box(job)[0], finer_grid(job)[0])
    )
    assert (wide.y, fine.shape, fine.x.min) == (old.y, (60, 9), old.x.min)
    np.testing.assert_allclose(wide.x.coordinates[10:-10], old.x.coordinates, atol=1e-14)


def test_a_complete_basis_cannot_grow():
    assert more_orbitals(parse_job(SPRINGS, {"M": 6, "n": 6})) is None
    automatic = parse_job(edited(SPRINGS, '"M"', "{ threshold = 1e-2, max = 6 }"), {"n": 6})
    assert more_orbitals(automatic)[0].stages[0].orbitals == (AutoOrbitals(1e-4, 6),)


def test_what_cannot_be_tested_is_said(tmp_path):
    x = np.linspace(-7, 7, 29)
    np.savetxt(tmp_path / "v.txt", np.c_[x, x**2 / 2])
    job = saved(tmp_path, edited(SPRINGS, '"x^2/2 - push*x"', '{ file = "v.txt" }'))
    with pytest.warns(UserWarning, match="box was not tested"):
        outcome = ms.converge(job, set={"M": 1})
    assert "v.txt" in outcome.untested["box"]
    assert "NOT TESTED" in repr(outcome)


def test_a_job_that_does_not_converge_gets_status_3(tmp_path):
    done = command("converge", saved(tmp_path, SPRINGS + "max_iterations = 1"), "--set", "M=2", "--json")
    assert done.exit_code == 3
    assert json.loads(done.stdout)["converged"] is False
