"""Mean fields and transforms that are shared out, beside those of one process."""

import pickle
from functools import cache

import numpy as np
import pytest
import shared_grid_cases as cases
from mpi_tools import mpi_python, needs_mpi

pytestmark = needs_mpi
alone = cache(cases.outcome)


@pytest.fixture(scope="module", params=[2, 3])
def processes(request, tmp_path_factory):
    """For each process and case, the outcome and the bytes sent."""
    folder = tmp_path_factory.mktemp("fields")
    mpi_python(request.param, cases.__file__, folder)
    return [pickle.loads((folder / str(rank)).read_bytes()) for rank in range(request.param)]


@pytest.mark.parametrize("case", cases.CASES)
def test_all_processes_hold_the_same_and_agree_with_one_alone(processes, case):
    (first, sent), *others = (outcomes[case] for outcomes in processes)
    assert sent > 0
    for name, expected in alone(case).items():
        size = np.abs(expected).max()
        assert size > 0, name
        assert np.shape(first[name]) == np.shape(expected), name
        np.testing.assert_allclose(first[name], expected, 0, 1e-11 * size, err_msg=str(name))
        assert all(np.array_equal(first[name], other[name]) for other, _ in others), name


def test_a_small_basis_is_not_shared(processes):
    assert [outcomes["small"][1] for outcomes in processes] == [0] * len(processes)
