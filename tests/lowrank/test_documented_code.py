"""The code of the low-rank manual and its examples runs, and shows what it says."""

import re
import runpy
from pathlib import Path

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


@pytest.mark.slow
def test_the_tensor_example_ends_near_its_exact_solution():
    names = runpy.run_path(str(ROOT / "examples" / "lowrank_tensor.py"))
    assert names["y1"].distance(names["exact"]) < 1e-6


@pytest.mark.slow
def test_the_control_example_ends_at_a_steady_state():
    names = runpy.run_path(str(ROOT / "examples" / "lowrank_riccati.py"))
    x, v = names["values"][-1], names["profile"]
    xv = x.basis @ (x.core @ (x.basis.T @ v))
    gain = (names["sensor"] @ v) ** 2
    assert abs(2 * (names["laplacian"] @ v) @ xv + gain - (names["heater"] @ xv) ** 2) < 1e-5 * gain
