"""Properties of the configuration index, and refusals of bad input."""

import pickle
from itertools import product

import numpy as np
import pytest
from fock_twins import assert_close, bosons, fermions, random, random_integrals
from hypothesis import given, settings
from hypothesis import strategies as st

from mctdh_sym.fock import FockSpace, Sector, counting, threads

seeded = settings(derandomize=True, deadline=None, database=None, max_examples=50)
some_bosons = st.builds(bosons, st.integers(0, 6), st.integers(1, 5), st.none() | st.integers(0, 7))
some_fermions = st.integers(1, 9).flatmap(lambda m: st.builds(fermions, st.integers(0, m), st.just(m)))


@seeded
@given(some_bosons | some_fermions)
def test_every_configuration_has_its_own_index(sector):
    space, count = FockSpace((sector,)), sector.particles
    allowed = [
        numbers
        for numbers in product(range(count + 1 if sector.sign > 0 else 2), repeat=sector.orbitals)
        if sum(numbers) == count and (sector.depletion is None or count - numbers[0] <= sector.depletion)
    ]
    occupations = space.listed(0)
    assert sorted(map(tuple, occupations)) == allowed
    assert counting.configurations([sector]) == space.size == len(allowed)
    assert [space.place(0, numbers) for numbers in occupations] == list(range(space.size))


@seeded
@given(some_bosons, st.integers(0, 1000))
def test_bosons_are_ordered_by_depletion_whatever_their_number(sector, more):
    occupations = FockSpace((sector,)).listed(0)
    larger = FockSpace((bosons(sector.particles + more, sector.orbitals, 7),)).listed(0)
    assert np.array_equal(larger[: len(occupations), 1:], occupations[:, 1:])
    assert np.all(np.diff(larger[:, 0]) <= 0)


@seeded
@given(some_fermions)
def test_fermions_are_ordered_as_binary_numbers(sector):
    assert np.all(np.diff(FockSpace((sector,)).listed(0) @ 2 ** np.arange(sector.orbitals)) > 0)


def test_more_orbitals_than_bits_in_a_word():
    space = FockSpace((fermions(69, 70),))
    core = random(np.random.default_rng(0), 70)
    assert_close(np.diag(space.one_body_densities(core)[0]), abs(core) ** 2 @ space.listed(0))


def test_any_layout_of_an_array_is_read_and_left_alone():
    rng, space = np.random.default_rng(0), FockSpace((fermions((2, 1), 4),))
    core, (h, g) = rng.integers(-5, 5, space.shape), random_integrals(rng, space)
    expected = space.operator(h, g)(core.astype(float))
    frozen = core.astype(complex)
    frozen.flags.writeable = False
    operator = space.operator([np.asfortranarray(h[0])], {(0, 0): np.asfortranarray(g[0, 0])})
    for variant in (
        core,
        frozen,
        np.asfortranarray(frozen),
        core.astype(">f4"),
        pickle.loads(pickle.dumps(frozen)),
    ):
        assert_close(operator(variant), expected)
        assert_close(space.transform(variant, 0, -np.eye(4)), -core)
        assert np.array_equal(variant, core)


def test_a_space_is_a_value():
    space = FockSpace((bosons(20, 5),))
    space.terms(0, 0)
    assert len(pickle.dumps(space)) < 1000
    assert {space: 1}[pickle.loads(pickle.dumps(space))] == 1


def test_a_vast_space_is_counted_but_refused():
    sectors = (bosons(np.int64(1000), np.int64(30)),)
    assert 10**56 < counting.configurations(sectors) < counting.table_bytes(sectors)
    with pytest.raises(ValueError, match="can be indexed"):
        FockSpace(sectors).operator([np.eye(30)], {})


SPACE, CORE = FockSpace((bosons(3, 3, 2), fermions((1, 0), 2))), np.ones((6, 2, 1))
REFUSALS = {
    "sign": lambda: Sector(0, (1,), 2),
    "counts": lambda: Sector(1, (1, 1), 2),
    "orbitals must": lambda: bosons(1, 0),
    "do not fit": lambda: fermions((1, 3), 2),
    "depletion is for bosons and": lambda: Sector(-1, (1,), 2, 1),
    "at least one sector": lambda: FockSpace(()),
    "no species 2": lambda: SPACE.axes(2),
    "no axis 3": lambda: SPACE.annihilate(CORE, 3),
    "no particle": lambda: SPACE.annihilate(CORE, 2),
    "sum to 3": lambda: SPACE.index(0, [1, 1, 0]),
    "whole": lambda: SPACE.index(0, [1.5, 1.5, 0]),
    "beyond the limits": lambda: SPACE.place(0, [0, 2, 1]),
    "the core must": lambda: SPACE.operator([None, None], {})(CORE[1:]),
    "the holes must": lambda: SPACE.create(CORE, 0),
    "each of 2 species": lambda: SPACE.operator([None], {}),
    "h must have": lambda: SPACE.operator([np.eye(2), None], {}),
    "g must have": lambda: SPACE.operator([None, None], {(0, 1): np.ones((2, 2, 3, 3))}),
    "ascending": lambda: SPACE.densities(CORE, [(1, 0)]),
    "the matrix must": lambda: SPACE.transform(CORE, 0, np.eye(2)),
    "not finite": lambda: SPACE.transform(CORE, 0, np.full((3, 3), np.nan)),
    "too large": lambda: SPACE.transform(CORE, 0, 1e200 * np.eye(3)),
    "the target has": lambda: SPACE.transform(CORE, 0, np.eye(4, 3), SPACE),
    "other particles": lambda: SPACE.embed(CORE, SPACE.without(0)),
    "fermionic": lambda: SPACE.tails(CORE, 1),
    "threads": lambda: threads.set_threads(0),
}


@pytest.mark.parametrize("message", REFUSALS)
def test_refusals(message):
    with pytest.raises(ValueError, match=message):
        REFUSALS[message]()


def test_complex_integrals_are_known_by_an_equal_dtype():
    """Arrays from numba or pickle carry a dtype object of their own."""
    rng, space = np.random.default_rng(0), FockSpace((bosons(3, 3),))
    core, integrals = random(rng, space.shape, float), random_integrals(rng, space)
    copied = pickle.loads(pickle.dumps(integrals))
    assert copied[0][0].dtype is not integrals[0][0].dtype
    assert_close(space.operator(*copied)(core), space.operator(*integrals)(core))
