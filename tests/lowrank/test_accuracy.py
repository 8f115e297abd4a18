"""`accuracy` against dense solutions and closed forms, for each kind of tensor and each way to give F."""

import pickle

import numpy as np
import pytest
from lowrank_cases import KINDS, Drift, dense_solve, draw, generator, mode_product, norm, random_tucker
from scipy.linalg import expm
from scipy.special import erf

from mctdh_sym.lowrank import Explicit, SymmetricTucker, integrate, truncate

pytestmark = pytest.mark.filterwarnings("error")

ACCURACIES = [1e-3, 1e-5, 1e-8]


def relative_error(y, exact):
    return norm(y.full() - exact) / norm(exact)


def smooth_coupling(size, order):
    x = np.meshgrid(*[np.linspace(0, 1, size)] * order)
    return np.prod(x, axis=0)


@pytest.mark.parametrize("accuracy", ACCURACIES)
@pytest.mark.parametrize(
    ("order", "sign", "rank", "size"), [(2, 1, 2, 40), (2, -1, 2, 40), (3, 1, 1, 16), (3, -1, 3, 14)]
)
def test_a_nonlinear_nonnormal_equation_whose_rank_grows(order, sign, rank, size, accuracy):
    rng = np.random.default_rng(1)
    y0, matrix = random_tucker(rng, size, order, sign, rank), np.triu(generator(rng, size))
    coupling = 1j * smooth_coupling(size, order)

    def f(t, y):
        turning = sum(mode_product(y, matrix, mode) for mode in range(order))
        return np.cos(2 * t) * turning + coupling * y - 0.3 * norm(y) ** 2 * y

    values = integrate(f, y0, [0, 0.4, 1], accuracy=accuracy)
    assert relative_error(values[1], dense_solve(f, y0.full(), 0, 0.4)) < accuracy
    assert relative_error(values[2], dense_solve(f, y0.full(), 0, 1)) < accuracy
    assert values.error < accuracy and values[2].rank > rank


@pytest.mark.parametrize(("order", "sign", "rank"), KINDS[:5])
def test_a_structured_problem_backward_in_time(order, sign, rank):
    rng = np.random.default_rng(2)
    y0, matrix = random_tucker(rng, 60, order, sign, rank), 2 * generator(rng, 60)

    class OneBody:
        def restrict(self, bases):
            blocks = [matrix if u is None else u.conj().T @ matrix @ u for u in bases]
            return lambda t, x: sum(mode_product(x, block, mode) for mode, block in enumerate(blocks))

    basis, core = np.linalg.qr(expm(-0.5 * matrix) @ y0.basis)
    exact = y0.core
    for mode in range(order):
        exact = mode_product(exact, core, mode)
    exact = SymmetricTucker(exact, basis, sign)
    y1 = integrate(OneBody(), y0, [1, 0.5], accuracy=1e-6)[-1]
    assert y1.distance(exact) < 1e-6 * exact.norm() and y1.rank == rank


@pytest.mark.parametrize("accuracy", ACCURACIES)
@pytest.mark.parametrize("order", [2, 3])
def test_a_given_path_gets_about_the_least_rank(order, accuracy):
    coupling = smooth_coupling(40, order)
    y0 = truncate(np.ones_like(coupling), 1)
    y1 = integrate(Explicit(lambda t: np.exp(9j * t * coupling)), y0, [0, 0.3, 1], accuracy=accuracy)[-1]
    assert relative_error(y1, np.exp(9j * coupling)) < accuracy
    assert y1.rank <= truncate(np.exp(9j * coupling), tolerance=accuracy).rank + 2


def test_a_source_of_high_rank_that_the_start_does_not_see():
    source = random_tucker(np.random.default_rng(3), 90, 2, 1, 40)
    dense, y0 = source.full(), SymmetricTucker([[0]], np.eye(90)[:, :1])
    for f in (Explicit(source), lambda t, y: 2 * t * dense):
        assert integrate(f, y0, [0, 1], accuracy=1e-7)[-1].distance(source) < 1e-7


def test_small_singular_values_need_no_smaller_steps():
    counts = []
    for smallest in (1e-1, 1e-5, 1e-9, 1e-14):
        rng = np.random.default_rng(4)
        y0 = SymmetricTucker(np.diag(np.geomspace(1, smallest, 5)), random_tucker(rng, 80, 2, 1, 5).basis)
        problem = Drift(rng, y0)
        values = integrate(problem, y0, [0, 3], accuracy=1e-7)
        assert relative_error(values[-1], problem.exact(3)) < 1e-7
        counts.append(len(values.step_times))
    assert max(counts) <= counts[0] + 1


@pytest.mark.parametrize("rates", [(0, 0, 0, 0, 8), (-8, -8, -8, -8, 0)])
def test_a_part_far_below_the_accuracy_that_ends_up_leading(rates):
    basis = random_tucker(np.random.default_rng(5), 30, 2, 1, 5).basis
    y0, a = SymmetricTucker(np.diag([1, 1e-2, 1e-3, 1e-4, 1e-7]), basis), (basis * rates) @ basis.conj().T
    y1 = integrate(lambda t, y: a @ y + y @ a.T, y0, [0, 1], accuracy=1e-3)[-1]
    assert relative_error(y1, expm(a) @ y0.full() @ expm(a).T) < 1e-3


def test_a_faint_source_that_seeds_an_instability():
    u, v = np.linalg.qr(draw(np.random.default_rng(9), (40, 2), False))[0].T
    a = 9 * np.outer(v, v)
    y1 = integrate(
        lambda t, y: a @ y + y @ a + 1e-8 * a, SymmetricTucker.from_factor(u), [0, 1], accuracy=1e-6
    )[-1]
    assert relative_error(y1, np.outer(u, u) + 1e-8 * a * np.expm1(18) / 18) < 1e-5


@pytest.mark.parametrize("width", [0.003, 0.05])
def test_a_short_pulse_is_not_stepped_over(width):
    y0, coupling = truncate(np.ones((30, 30)), 1), smooth_coupling(30, 2)

    def f(t, y):
        return 1j * np.exp(-(((t - 0.437) / width) ** 2)) / width * coupling * y

    area = np.sqrt(np.pi) / 2 * (erf(0.437 / width) + erf(0.563 / width))
    assert relative_error(integrate(f, y0, [0, 1], accuracy=1e-6)[-1], np.exp(1j * area * coupling)) < 1e-6


def test_a_solver_of_the_user_takes_long_steps_on_a_stiff_equation():
    x = np.linspace(0, 1, 60)
    rates = -1e6 * x**8 - 1 + 2j * x
    rates, source = rates[:, None] + rates, np.outer(np.cos(x), np.cos(x))

    def exponential(rhs, x0, t0, t1):
        """Exact for an affine equation, whose matrix it finds column by column if that is small."""
        constant = rhs(t0, 0 * x0)
        if len(x0) < len(x):
            columns = [(rhs(t0, e.reshape(x0.shape)) - constant).ravel() for e in np.eye(x0.size)]
            matrices, shape = np.array(columns).T[None], (1, -1, 1)
        else:  # the rows of K do not couple
            columns = [rhs(t0, np.ones((len(x0), 1)) * e) - constant for e in np.eye(x0.shape[1])]
            matrices, shape = np.stack(columns, axis=-1), (len(x0), -1, 1)
        size = matrices.shape[-1]
        affine = np.pad(np.concatenate([matrices, constant.reshape(shape)], axis=2), ((0, 0), (0, 1), (0, 0)))
        flow = expm((t1 - t0) * affine)[:, :size]
        return (flow[..., :size] @ x0.reshape(shape) + flow[..., size:]).reshape(x0.shape)

    y0 = SymmetricTucker.zeros(60, 1)
    values = integrate(lambda t, y: rates * y + source, y0, [0, 1], accuracy=1e-3, solver=exponential)
    assert relative_error(values[-1], source * np.expm1(rates) / rates) < 1e-3
    assert len(values.step_times) < 10


def test_the_error_of_a_crude_solver_is_controlled_too():
    def midpoint(rhs, x, t0, t1):
        return x + (t1 - t0) * rhs((t0 + t1) / 2, x + (t1 - t0) / 2 * rhs(t0, x))

    y0 = random_tucker(np.random.default_rng(6), 12, 2, 1, 2)
    y1 = integrate(lambda t, y: 1j * y, y0, [0, 1], accuracy=1e-3, solver=midpoint)[-1]
    assert relative_error(y1, np.exp(1j) * y0.full()) < 1e-3


@pytest.mark.parametrize(("size", "time"), [(1e-30, 1e12), (1e30, 1e-15)])
def test_units_do_not_matter(size, time):
    coupling = 3j * smooth_coupling(30, 2)
    y0 = truncate(size * np.ones((30, 30)), 1)
    y1 = integrate(lambda t, y: coupling / time * y, y0, [0, time], accuracy=1e-6)[-1]
    assert relative_error(y1, size * np.exp(coupling)) < 1e-6


def test_zero_stays_zero_and_a_passage_through_it_is_no_obstacle():
    y0 = random_tucker(np.random.default_rng(7), 10, 2, 1, 2)
    assert integrate(lambda t, y: y, SymmetricTucker.zeros(10, 2), [0, 1], accuracy=1e-6)[-1].norm() == 0
    values = integrate(lambda t, y: -y0.full(), y0, [0, 1, 2], accuracy=1e-6)
    assert values[1].norm() < 1e-6 and relative_error(values[2], -y0.full()) < 1e-6


def test_two_close_times_do_not_shorten_the_later_steps():
    y0 = random_tucker(np.random.default_rng(10), 10, 2, 1, 2)
    values = integrate(lambda t, y: 3j * y, y0, [0, 0.3, 0.3 + 1e-15, 1], accuracy=1e-6)
    assert relative_error(values[-1], np.exp(3j) * y0.full()) < 1e-6 and len(values.step_times) < 6


def test_the_steps_and_ranks_are_on_record():
    coupling, y0 = 9j * smooth_coupling(30, 2), truncate(np.ones((30, 30)), 1)
    values = pickle.loads(pickle.dumps(integrate(lambda t, y: coupling * y, y0, [0, 0.5, 1], accuracy=1e-6)))
    assert isinstance(values, list) and (np.diff(values.step_times) > 0).all()
    ranks = dict(zip(values.step_times, values.ranks, strict=True))
    assert [ranks[t] for t in (0, 0.5, 1)] == [y.rank for y in values]
    assert 0.1 < values.error / relative_error(values[-1], np.exp(coupling)) < 100
    fixed = integrate(lambda t, y: -y, y0, [0, 1], steps=2)
    assert (fixed.step_times.tolist(), fixed.ranks.tolist(), fixed.error) == ([0, 0.5, 1], [1, 1, 1], None)


def test_an_accuracy_out_of_reach_is_reported_with_its_cause():
    coupling, y0 = 9j * smooth_coupling(30, 2), truncate(np.ones((30, 30)), 1)
    with pytest.warns(RuntimeWarning, match="was not met.*max_rank = 4 is too small"):
        values = integrate(lambda t, y: coupling * y, y0, [0, 1], accuracy=1e-6, max_rank=4)
    assert values.ranks.max() == 4
    assert 0.1 < values.error / relative_error(values[-1], np.exp(coupling)) < 10
    with pytest.warns(RuntimeWarning, match="was not met.*round-off"):
        integrate(lambda t, y: -y, y0, [0, 1], accuracy=1e-15)
    target = draw(np.random.default_rng(8), 30)
    with pytest.warns(RuntimeWarning, match="was not met.*far below its earlier size"):
        integrate(Explicit(1e-14 * np.outer(target, target) - y0.full()), y0, [0, 1], accuracy=1e-6)


def test_a_solution_that_blows_up_is_an_error():
    with pytest.raises(FloatingPointError, match=r"cannot be met beyond t = (1|0\.9999)"):
        integrate(lambda t, y: y @ y, SymmetricTucker([[1]], np.eye(3)[:, :1]), [0, 2], accuracy=1e-4)
