"""The examples of the paper's scheme, against an independent dense-core program."""

import runpy
from pathlib import Path

import pytest

import mctdh_sym as ms

ROOT = Path(__file__).parents[2]


@pytest.mark.slow
def test_the_laser_pulse_agrees_with_the_dense_numpy_version(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    expected = runpy.run_path(str(ROOT / "benchmarks" / "dense_numpy_scheme.py"))["torsion_laser"]()
    script = runpy.run_path(str(ROOT / "examples" / "laser_pulse.py"))
    job = ms.run(ROOT / "examples" / "laser_pulse.toml")
    for stages in (script, job):
        assert (stages["ground"].energy, stages["pulse"].energy) == pytest.approx(expected, abs=1e-8)
    assert (tmp_path / "laser_pulse.png").exists()


@pytest.mark.slow
def test_ground_state_script_and_job_agree():
    script = runpy.run_path(str(ROOT / "examples" / "ground_state.py"))
    job = ms.run(ROOT / "examples" / "ground_state.toml")
    assert job["ground"].energy == pytest.approx(script["ground"].energy, abs=1e-10)
    assert job["minimised"].energy == pytest.approx(script["best"].energy, abs=1e-10)


@pytest.mark.slow
def test_energy_curves(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.warns(UserWarning, match="has left its"):
        curves = runpy.run_path(str(ROOT / "examples" / "energy_curves.py"))["curves"]
    bosons, fermions, fallen = (result["ground"].energy for result in curves.values())
    assert fallen == pytest.approx(bosons, abs=1e-8)
    assert fermions > bosons + 0.8
