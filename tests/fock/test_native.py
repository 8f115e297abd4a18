"""Translated kernels against the same functions in plain Python and NumPy."""

import gc
import itertools
import math
import pickle
import sys
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from mctdh_sym.fock.jit import kernel

RANDOM = np.random.default_rng(5)


@kernel
def identity(x):
    return x


identity(1)
pytestmark = pytest.mark.skipif(identity.refusal is not None, reason="numba compiles every kernel here")


def normal(*shape, dtype=complex):
    return RANDOM.normal(size=shape) + (1j * RANDOM.normal(size=shape) if dtype is complex else 0)


def agrees(function, *arguments):
    """The result, and what is left in the arguments, are those of Python; numba had no part."""
    copies = pickle.loads(pickle.dumps(arguments))
    found, expected = function(*arguments), function.py_func(*copies)
    assert function.refusal is None
    results = zip(*(each if isinstance(each, tuple) else (each,) for each in (found, expected)), strict=True)
    for ours, theirs in [*results, *zip(arguments, copies, strict=True)]:
        if theirs is None:
            assert ours is None
        else:
            assert np.shape(ours) == np.shape(theirs)
            assert_allclose(ours, theirs, rtol=1e-13, atol=1e-14)


@kernel
def integers(a, b):
    return (
        a + b,
        a - b,
        a * b,
        a // b,
        a % b,
        a / b,
        a**3,
        -a,
        ~a,
        a & b,
        a | b,
        a ^ b,
        a << 2,
        a >> 1,
        abs(a),
    )


@kernel
def reals(a, b):
    return a - b, a / b, abs(a) ** b, min(a, b, 1), max(a, b), int(a), math.sqrt(abs(a)), math.ldexp(a, -3)


@kernel
def complexes(a, b):
    return a + b, b - a, a * b, a / b, b / a, a**2, -a, abs(a), b.conjugate(), b.real, b.imag, a == b, a != b


@kernel
def logic(a, b):
    return a < b, a <= b, a > b, a >= b, a == b, a != b, not a, a and b, a or b, 0 <= a < b, (a > 0) + (b > 0)


def test_arithmetic():
    for a, b in itertools.product((-7, -6, 0, 6, 7), (-3, -1, 2, 3)):
        agrees(integers, a, b)
        agrees(reals, a + 0.25, b / 2)
        agrees(reals, a + 0.25, b)
    for a, b in itertools.product((1 + 2j, -3 + 0.5j, 2 + 0j), (1 + 2j, 1 - 2j, 2.0, -3)):
        agrees(complexes, a, b)
    for a, b in itertools.product((-1.5, 0.0, 2.0, math.nan), repeat=2):
        agrees(logic, a, b)
    for a, b in itertools.product((-1, 0, 2), repeat=2):
        agrees(logic, a, b)


@kernel
def quotient(a, b):
    return a // b, a % b, a / b, a < b


def test_the_edges_of_division():
    assert quotient(3, 0) == (0, 0, math.inf, False)  # as NumPy
    assert quotient(np.uint64(2**64 - 1), np.uint64(10))[:2] == divmod(2**64 - 1, 10)
    assert quotient(-2, np.uint64(2**63))[3]
    assert complexes(1e200 + 1e200j, 1e200 - 1e200j)[3] == 1j
    with pytest.raises(OverflowError):
        quotient(2**70, 1)


@kernel
def convert(source, target):
    for n in range(len(source)):
        target[n] = source[n]
    return source[0] - 1


@pytest.mark.parametrize(
    ("source", "target"),
    [("i1", "f8"), ("u4", "i8"), ("i8", "u1"), ("f8", "i4"), ("?", "c16"), ("c16", "?"), ("i8", "i2")],
)
def test_elements_are_converted_as_by_astype(source, target):
    values, result = (
        np.array([0, -3.7, 100.2, -1]).astype(source if source != "u4" else "i8").astype(source),
        np.ones(4, target),
    )
    assert convert(values, result) == -1
    assert_array_equal(result, values.astype(target))


@kernel
def loops(n, step):
    total, last, found = 0, -1, 0
    for i in range(n):
        for j in range(2 * i, -3, -step):
            if j == 1:
                continue
            total += 0.5 * j if j % 3 else 1j  # widened twice, within two loops
            if j < -1:
                break
        last, i = i, 100
    while True:
        found += step
        if found > n:
            return total, last, found


def test_loops():
    for n, step in itertools.product((-1, 0, 1, 6), (1, 2, 3)):
        agrees(loops, n, step)
    with pytest.raises(ValueError, match="must not be zero"):
        loops(2, 0)


@kernel
def weighted(matrix):
    total = 0j
    for i in range(len(matrix)):
        for j in range(matrix.shape[1]):
            total += (i + 1) * (j + 2) ** 2 * matrix[i, j]
    return total


@kernel
def views(a, start, stop):
    part = a[1, start:stop] if start % 2 else a[start:stop, -1]
    a[0, 1, :] = a[-1, -2, -3]
    a[2, 0, 1] *= 2
    return weighted(part), weighted(a[:, 2, start:].T), weighted(a[1, :stop, 1:3]), part.size


def test_views():
    for start, stop in itertools.product((-9, -2, 0, 1, 3, 9), repeat=2):
        agrees(views, normal(3, 4, 5), start, stop)


def test_each_layout_of_an_argument():
    array, frozen = normal(5, 6), normal(5, 6)
    frozen.flags.writeable = False
    for matrix in array, array.T, array[::-2, 1::2], array[:1], array[:0], frozen, array.real, array:
        agrees(weighted, matrix)


@kernel
def products(a, b, v):
    out = np.zeros((len(a), b.shape[1]), dtype=a.dtype)
    np.dot(a, b, out)
    flat = np.conj(out).reshape(-1, 1).ravel()
    return out, np.dot(b.T, a.T).T, np.dot(a, v), np.dot(v, b), np.vdot(flat, out.ravel()), out.copy()[1:]


@pytest.mark.parametrize("dtype", [float, complex])
def test_products(dtype):
    for m, k, n in (3, 4, 5), (1, 40, 2), (2, 0, 3), (0, 2, 1):
        a, b, v = normal(m, k, dtype=dtype), normal(k, n, dtype=dtype), normal(k, dtype=dtype)
        agrees(products, a, b, v)
    agrees(products, normal(4, 3, dtype=dtype).T, normal(4, 2, dtype=dtype), normal(4, dtype=dtype))
    with pytest.raises(ValueError, match="do not fit"):
        products(normal(2, 3, dtype=dtype), normal(2, 2, dtype=dtype), normal(3, dtype=dtype))


@kernel
def shifted(old):
    scratch, new = np.zeros(len(old)), np.empty(len(old) + 2)
    for n in range(len(old)):
        new[n + 1] = old[n] + scratch[n] + 1
    return new[1:-1]


@kernel
def repeated(size, turns):
    first = current = np.zeros(size)
    for turn in range(turns):
        before, current = current, shifted(current)
        if turn == 500:
            raise FloatingPointError("too many turns")
        first[0] = before[1]
    return first, current


def test_memory_is_freed_within_loops_after_errors_and_with_the_result():
    size = 10_000
    repeated(2, 2)
    tracemalloc.start()
    first, last = repeated(size, 300)
    assert (first[0], first[1], last[1:].min(), last[1:].max()) == (299, 0, 300, 300)
    with pytest.raises(FloatingPointError, match="too many turns"):
        repeated(size, 501)
    assert 2 < tracemalloc.get_traced_memory()[0] / (8 * size) < 2.5
    del first, last
    gc.collect()
    left, peak = np.divide(tracemalloc.get_traced_memory(), 8 * size)
    tracemalloc.stop()
    assert left < 0.5 and peak < 8


def test_impossible_sizes_raise():
    with pytest.raises(ValueError, match="negative"):
        repeated(-1, 0)
    for size in 2**58, 2**61:
        with pytest.raises(MemoryError):
            repeated(size, 0)


@kernel
def optional(pair, scale):
    (first, second), number = pair
    if scale is not None:
        number *= scale
    for row in first:
        second[0] += number * row[-1]


def test_tuples_and_none_are_taken_and_not_kept():
    first, second = np.array([[1.0, 2.0], [3.0, 5.0]]), np.zeros(1)
    references = sys.getrefcount(first)
    assert optional(((first, second), 2), None) is None
    optional(((first, second), np.int64(3)), np.float64(10))
    assert (second[0], optional.refusal, sys.getrefcount(first)) == (224, None, references)


def test_threads_may_make_the_first_call_together():
    fresh, matrices = (
        kernel(weighted.py_func),
        [normal(30, 20, dtype=dtype) for dtype in (float, complex) * 4],
    )
    with ThreadPoolExecutor(4) as pool:
        assert_allclose(list(pool.map(fresh, matrices)), list(map(weighted.py_func, matrices)))


@kernel
def beyond(a):
    return weighted(2 * a)


@kernel
def first_row(a):
    return a[0]


def in_pairs(a):
    return len(a.reshape(-1, 2))


def test_all_else_is_left_to_numba():
    matrix = normal(2, 3)
    assert beyond(matrix) == pytest.approx(2 * weighted.py_func(matrix))
    assert np.shares_memory(first_row(matrix), matrix)
    assert beyond.refusal and first_row.refusal
    with pytest.raises(ValueError, match="unchanged"):  # is linked after numba has set its own symbols
        kernel(in_pairs)(np.ones(3))


def test_a_kernel_can_be_pickled():
    from mctdh_sym.fock.products import apply

    assert pickle.loads(pickle.dumps(apply)) is apply
