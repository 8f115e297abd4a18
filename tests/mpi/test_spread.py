"""Cores that are spread over processes, beside the same cores held whole."""

from pathlib import Path

import pytest
from mpi_tools import mpi_python, needs_mpi

pytestmark = needs_mpi
HERE = Path(__file__).parent
MORE_JOBS = (
    "triplet",
    "empty",
    "closed",
    "cut",
    "hubbard",
    "flow",
    "response",
    "absorbed",
    "atom",
    "mixture",
)


@pytest.mark.parametrize("processes", [pytest.param(2, marks=pytest.mark.slow), 3])
def test_every_operation_agrees(processes):
    assert "agreed in" in mpi_python(processes, HERE / "spread_operations.py").stdout


@pytest.mark.parametrize(
    ("processes", "job"),
    [(2, "spin"), (3, "scheme"), *(pytest.param(3, job, marks=pytest.mark.slow) for job in MORE_JOBS)],
)
def test_a_job_agrees(processes, job):
    assert f"agreed: {job}" in mpi_python(processes, HERE / "spread_jobs.py", job, timeout=900).stdout
