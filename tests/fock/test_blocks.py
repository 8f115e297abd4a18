"""The paths of large cores: factored tables, many blocks, and threads."""

import fock_twins as twins
import numpy as np
import pytest
from fock_twins import SPACES, assert_close, bosons, fermions, pairs_of, random, random_integrals
from threadpoolctl import threadpool_info, threadpool_limits

from mctdh_sym.fock import FockSpace, counting, terms, threads

FACTORED = {
    "five orbitals": [bosons(4, 5)],
    "five orbitals, cut": [bosons(5, 5, 3)],
    "cut to none, factored": [bosons(3, 4, 0)],
    "full, factored": [fermions(4, 4)],
    "between others": [bosons(1, 2), bosons(3, 4, 2), fermions(1, 3)],
}
ALL = SPACES | {name: FockSpace(tuple(sectors)) for name, sectors in FACTORED.items()}


@pytest.fixture
def thread_count():
    """Sets the number of threads for one test."""
    before = threads.get_threads()
    yield threads.set_threads
    threads.set_threads(before)


@pytest.mark.parametrize("name", ALL)
@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize(
    ("whole", "columns", "count"), [(0, 3, 3), (0, 50, 1), (10**6, 2, 2), (10**6, 11, 1)]
)
def test_small_spaces_on_the_paths_of_large_ones(
    monkeypatch, thread_count, name, dtype, whole, columns, count
):
    monkeypatch.setattr(counting, "WHOLE_ENTRIES", whole)
    monkeypatch.setattr(counting, "SPARSE_ENTRIES", 0)
    limits = {
        "BLOCK_ENTRIES": 0,
        "NARROWEST": columns,
        "LONG_RUN": 3,
        "EXPANDED_ENTRIES": 0,
        "THREAD_WORK": 1,
    }
    for limit, value in (limits | {"_cache": {}}).items():
        monkeypatch.setattr(terms, limit, value)
    thread_count(count)
    rng, space = np.random.default_rng(1), FockSpace(ALL[name].sectors)
    core, (h, g) = random(rng, space.shape, dtype), random_integrals(rng, space, dtype)
    for parts in [(h, g), (h, {})]:
        operator, expected = space.operator(*parts), twins.apply(space, *parts, core)
        assert_close(operator(core), expected)
        assert_close(operator.matrix() @ core.ravel(), expected.ravel())
        assert_close(operator.diagonal().ravel(), np.diag(operator.matrix()))
    rho1, rho2 = twins.densities(space, core)
    for s, density in enumerate(space.one_body_densities(core)):
        assert_close(density, rho1[s])
    for pair, density in space.densities(core, pairs_of(space))[1].items():
        assert_close(density, rho2[pair])


LARGE = {
    "bosons": [bosons(14, 8)],
    "cut bosons": [bosons(1000, 6, 24)],
    "fermions": [fermions(7, 18)],
    "nearly full": [fermions(12, 16)],
    "spin": [fermions((4, 4), 10)],
}


def one_body_by_holes(space, matrix, core):
    holes = [(axis, space.annihilate(core, axis)) for axis in space.axes(0)]
    return sum(space.create(np.tensordot(matrix, vectors, 1), axis) for axis, vectors in holes)


@pytest.mark.parametrize("sectors", LARGE.values(), ids=LARGE)
def test_large_spaces_against_a_square_of_one_body_operators(thread_count, sectors):
    rng, space, orbitals = np.random.default_rng(2), FockSpace(tuple(sectors)), sectors[0].orbitals
    core, matrix = random(rng, space.shape), random(rng, (orbitals, orbitals))
    depletion = sectors[0].depletion
    wider = space if depletion is None else space.replace(0, depletion=depletion + 1)
    once = one_body_by_holes(wider, matrix, space.embed(core, wider))
    expected = wider.embed(one_body_by_holes(wider, matrix, once), space)
    h, g = matrix @ matrix, 2 * np.multiply.outer(matrix, matrix)
    for count in (1, 2):
        thread_count(count)
        operator = space.operator([h], {(0, 0): g})
        result = operator(core)
        assert_close(result, expected)
        assert np.array_equal(result, operator(core))
        (rho1,), rho2 = space.densities(core, [(0, 0)])
        assert_close(np.sum(h * rho1) + np.sum(g * rho2[0, 0]) / 2, np.vdot(core, expected), 1e-11)


def blas_threads():
    return {library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"}


@pytest.mark.parametrize("parts", [1, 2])
def test_blas_has_one_thread_while_blocks_run(parts):
    threads.share(lambda part: part, 1)
    with threadpool_limits(2, "blas"):
        before = blas_threads()
        threads._blas.cache_clear()
        assert threads.share(lambda part: (part, blas_threads()), parts) == [(p, {1}) for p in range(parts)]
        assert blas_threads() == before


def test_an_error_on_a_thread_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        threads.share(lambda part: 1 / (part - 1), 2)


@pytest.mark.parametrize("sectors", LARGE.values(), ids=LARGE)
def test_table_bytes_is_close_to_the_tables(sectors):
    space = FockSpace(tuple(sectors))
    actual = sum(term.nbytes for term in space.terms(0) + space.terms(0, 0))
    assert 0.7 * actual < counting.table_bytes(sectors) < 1.5 * actual + 2**20


@pytest.mark.parametrize("sector", [bosons(30, 8), bosons(390, 4), fermions(12, 26), fermions((7, 7), 14)])
def test_tables_of_ten_million_configurations_are_smaller_than_the_core(sector):
    space = FockSpace((sector,))
    assert space.size > 9e6
    assert sum(term.nbytes for term in space.terms(0) + space.terms(0, 0)) < 16 * space.size


def test_the_cache_of_tables_is_bounded(monkeypatch):
    monkeypatch.setattr(terms, "_cache", {})
    monkeypatch.setattr(terms, "CACHE_BYTES", 10**6)
    made = [FockSpace((bosons(count, 4),)).terms(0, 0)[0] for count in range(10, 30)]
    assert sum(term.nbytes for term in terms._cache.values()) <= 10**6 < sum(term.nbytes for term in made)
    assert FockSpace((bosons(29, 4),)).terms(0, 0)[0] is made[-1]
