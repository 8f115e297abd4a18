"""Truncation, the tangent-space projection and the retraction."""

import numpy as np
import pytest
from lowrank_cases import (
    KINDS,
    all_modes,
    draw,
    mode_product,
    norm,
    permutation_average,
    random_tucker,
    unit_tensor,
)
from scipy.linalg import block_diag, orth

from mctdh_sym.lowrank import SymmetricTucker, project_tangent, retract, truncate

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize(("order", "sign", "rank"), KINDS)
def test_truncation_recovers_a_tensor_of_low_rank(order, sign, rank):
    y = random_tucker(np.random.default_rng(1), 9, order, sign, rank)
    assert truncate(y.full(), tolerance=1e-12, sign=sign).rank == rank
    for found in (truncate(y.full(), rank, sign=sign), truncate(y.full(), 8, sign=sign), truncate(y, 9)):
        assert norm(found.full() - y.full()) < 1e-13


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("tied", [False, True])
def test_a_truncated_matrix_has_the_error_of_eckart_and_young(sign, is_complex, tied):
    rng = np.random.default_rng(2)
    matrix = unit_tensor(rng, 8, 2, sign, is_complex)
    if tied:
        pair = np.array([[0, 1], [sign, 0]])
        rotation = np.linalg.qr(draw(rng, (8, 8), is_complex))[0]
        matrix = rotation @ block_diag(2 * pair, pair, pair, pair) @ rotation.T
    values = np.linalg.svd(matrix, compute_uv=False)
    for rank in range(2, 9):
        attainable = rank if sign == 1 else rank - rank % 2
        error = norm(truncate(matrix, rank, sign=sign).full() - matrix)
        assert error == pytest.approx(norm(values[attainable:]), abs=1e-12)


@pytest.mark.parametrize(("order", "sign", "rank"), KINDS[2:5])
def test_refinement_lowers_the_error_to_a_stationary_point(order, sign, rank):
    tensor = unit_tensor(np.random.default_rng(3), 8, order, sign)
    found = [truncate(tensor, rank, sign=sign, iterations=count) for count in (0, 1, 3, 10, 2000)]
    errors = [norm(y.full() - tensor) for y in found]
    assert np.all(np.diff(errors) <= 1e-14)
    assert errors[-1] < errors[0] - 1e-3
    assert project_tangent(found[-1], tensor - found[-1].full()).norm() < 1e-5


def test_refinement_leaves_the_saddle_that_tied_singular_values_offer():
    # The best rank-one approximation of the monomial x y z lies along (1, 1, 1).
    monomial = np.zeros((3, 3, 3))
    monomial[0, 1, 2] = 1
    assert truncate(permutation_average(monomial, 1), 1).norm() == pytest.approx(3**-1.5, abs=1e-9)


@pytest.mark.parametrize(("order", "sign"), [(2, 1), (2, -1), (3, 1), (3, -1)])
def test_truncation_meets_its_tolerance(order, sign):
    rng = np.random.default_rng(4)
    tensor = all_modes(unit_tensor(rng, 16, order, sign), draw(rng, (16, 16)) * 0.1 ** np.arange(16))
    for tolerance in (1e-2, 1e-6, 1e-10):
        found = truncate(tensor, tolerance=tolerance, sign=sign)
        assert 1e-4 * tolerance < norm(found.full() - tensor) / norm(tensor) <= tolerance


@pytest.mark.parametrize(
    ("order", "sign", "rank"), [*KINDS[:3], (3, -1, 3), (3, -1, 4), (2, -1, 3), (4, 1, 2)]
)
def test_the_projection_is_that_on_the_span_of_all_first_order_changes(order, sign, rank):
    rng = np.random.default_rng(5)
    size = 6
    y = random_tucker(rng, size, order, sign, rank)

    def change():
        turn = draw(rng, (size, size))
        turning = sum(mode_product(y.full(), turn, mode) for mode in range(order))
        return (turning + all_modes(unit_tensor(rng, rank, order, sign), y.basis)).ravel()

    space = orth(np.array([change() for _ in range(80)]).T, rcond=1e-10)
    z, factored = draw(rng, y.shape), random_tucker(rng, size, order, sign, rank)
    for given, full in ((z, z), (factored, factored.full())):
        expected = space @ (space.conj().T @ full.ravel())
        assert norm(project_tangent(y, given).full().ravel() - expected) < 1e-11


@pytest.mark.parametrize(("order", "sign", "rank"), KINDS)
def test_the_retraction_error_is_proportional_to_the_square_of_the_increment(order, sign, rank):
    rng = np.random.default_rng(6)
    y = random_tucker(rng, 10, order, sign, rank)
    tangent = project_tangent(y, unit_tensor(rng, 10, order, sign))
    ratios = []
    for size in (1e-2, 1e-3, 1e-4, 1e-5):
        b = SymmetricTucker(size / tangent.norm() * tangent.core, tangent.basis, sign)
        assert retract(y, b).distance(retract(y, b.full())) < 1e-13
        ratios.append(norm(retract(y, b).full() - y.full() - b.full()) / size**2)
    assert ratios == pytest.approx([ratios[-1]] * 4, rel=0.05)


def test_distance_norm_and_singular_values_are_those_of_the_full_array():
    rng = np.random.default_rng(7)
    y, other = random_tucker(rng, 8, 3, 1, 3), random_tucker(rng, 8, 3, 1, 6)
    assert y.distance(other) == pytest.approx(norm(y.full() - other.full()), rel=1e-13)
    assert y.distance(SymmetricTucker((1 + 1e-11) * y.core, y.basis)) == pytest.approx(1e-11, rel=1e-3, abs=0)
    assert y.norm() == pytest.approx(norm(y.full()), rel=1e-13)
    assert y.singular_values() == pytest.approx(np.linalg.svd(y.full().reshape(8, -1))[1][:3], rel=1e-12)
