"""The code of the low-rank manual and its examples runs, and shows what it says."""

import doctest
import inspect
import re
import runpy
from pathlib import Path

import numpy as np
import pytest

from mctdh_sym import lowrank

ROOT = Path(__file__).parents[2]
MANUAL = (ROOT / "docs" / "lowrank.md").read_text(encoding="utf-8")


def test_the_blocks_of_the_manual_meet_their_own_assertions():
    blocks = re.findall(r"```python\n(.*?)```", MANUAL, re.DOTALL)
    assert blocks and all("assert" in block for block in blocks)
    for block in blocks:
        exec(block, {})


def test_the_manual_has_every_public_name():
    assert [name for name in lowrank.__all__ if f"`{name}" not in MANUAL] == []


@pytest.mark.parametrize("name", lowrank.__all__)
def test_a_docstring_names_every_argument_and_its_example_holds(name):
    public = getattr(lowrank, name)
    methods = [getattr(public, key) for key in vars(public) if not key.startswith("_")]
    for function in filter(callable, [public, *methods]):
        named = set(inspect.signature(function).parameters) - {"self", "args", "kwargs"}
        assert named <= set(re.findall(r"^ +(\w+): ", inspect.getdoc(function), re.MULTILINE))
    runner = doctest.DocTestRunner()
    for example in doctest.DocTestFinder().find(public, name):
        assert runner.run(example).failed == 0


def run_example(name):
    return runpy.run_path(str(ROOT / "examples" / f"lowrank_{name}.py"))


@pytest.mark.slow
def test_the_accuracy_example_meets_its_accuracy():
    names = run_example("accuracy")
    assert names["error"] < names["accuracy"]


@pytest.mark.slow
def test_the_cavities_of_the_example_lose_photons_at_their_rate():
    names = run_example("lindblad")
    assert names["left"] + names["right"] == pytest.approx(9 * np.exp(-0.04), rel=1e-5)
    assert names["values"].ranks.max() < 10


@pytest.mark.slow
def test_the_finite_element_example_starts_from_its_terminal_cost_and_lowers_it():
    names = run_example("finite_elements")
    weighted = names["mass"] @ names["profile"]
    terminal = weighted @ names["values"][0].full() @ weighted
    assert terminal == pytest.approx((2 / np.pi) ** 2, rel=1e-4)
    assert 0 < names["cost"] < terminal


@pytest.mark.slow
def test_the_tensor_example_ends_near_its_exact_solution():
    names = run_example("tensor")
    assert names["y1"].distance(names["exact"]) < 1e-6


@pytest.mark.slow
def test_the_control_example_ends_at_a_steady_state():
    names = run_example("riccati")
    x, v = names["values"][-1], names["profile"]
    xv = x.basis @ (x.core @ (x.basis.T @ v))
    gain = (names["sensor"] @ v) ** 2
    assert abs(2 * (names["laplacian"] @ v) @ xv + gain - (names["heater"] @ xv) ** 2) < 1e-5 * gain
