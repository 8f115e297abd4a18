"""Bosons within a window: the index, the limits that follow a core, and changes of basis."""

from itertools import product

import numpy as np
import pytest
from fock_twins import SPACES, assert_close, bosons, fermions, random, random_integrals, within
from scipy.linalg import expm
from scipy.special import eval_legendre

from mctdh_sym.fock import FockSpace, cuts
from mctdh_sym.fock.band import bandwidth, lower_band
from mctdh_sym.fock.window_transform import TooWideError

WINDOWS = [[(2, 5)], [(1, 7), (2, 4)], [(0, 6), (0, 3), (0, 1)], [(3, 9), (0, 9), (1, 2)], [(-4, 20), (2, 2)]]


@pytest.mark.parametrize("limits", WINDOWS)
def test_a_window_holds_what_its_limits_say_in_the_order_of_the_complete_core(limits):
    space = FockSpace((fermions(1, 2), within(9, *limits)))
    everything = space.occupations(1)
    after = everything[:, :0:-1].cumsum(axis=1)[:, ::-1]
    floors, caps = np.array(limits).T
    inside = ((everything[:, 1:] >= floors) & (after <= caps)).all(axis=1)
    assert np.array_equal(space.listed(1), everything[inside])
    assert [space.place(1, row) for row in everything[inside]] == list(range(space.shape[1]))
    assert space.complete().restored(space.stored()) == space

    core = random(np.random.default_rng(0), space.shape)
    assert np.array_equal(space.embed(core, space.complete())[:, inside], core)
    weights, tails = (abs(core) ** 2).sum(axis=0), space.tails(core, 1)
    for (j, (floor, cap)), depth in product(enumerate(space.sectors[1].window), range(2)):
        near = everything[inside, j + 1] <= floor + depth, after[inside, j] >= cap - depth
        assert tails[j, :, depth] == pytest.approx([weights[side].sum() for side in near])


def generator(rng, size, dtype):
    matrix = random(rng, (size, size), dtype)
    return matrix - matrix.conj().T


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize(
    "kind", ["slight", "any", "lossy", "shared loss", "singular", "swap", "fewer", "more"]
)
def test_a_change_of_basis_agrees_with_that_of_the_complete_core(kind, dtype):
    rng, space = np.random.default_rng(1), FockSpace((bosons(1, 2), within(210, (66, 144), (66, 74))))
    turn = expm(0.01 * generator(rng, 3, dtype))
    matrix = {
        "slight": turn,
        "any": expm(generator(rng, 3, dtype)),
        "lossy": turn * [1, 0.99, 0.97],
        "shared loss": np.eye(3) - 0.25 * np.ones((3, 3), dtype),
        "singular": turn * [1, 0, 1],
        "swap": np.eye(3, dtype=dtype)[[2, 0, 1]],
        "fewer": expm(generator(rng, 3, dtype))[:2],
        "more": np.vstack([turn, [0.01, 0.02, 0]]),
    }[kind]
    core, whole = random(rng, space.shape, dtype), space.complete()
    core /= np.linalg.norm(core)
    target = whole.replace(1, orbitals=len(matrix))
    if kind == "more":
        target = target.like(1, within(210, (55, 160), (55, 85), (0, 6)))
        whole = whole.replace(1, depletion=160)
        work = whole.replace(1, orbitals=4)
        expected = work.embed(whole.transform(space.embed(core, whole), 1, matrix), target)
    else:
        expected = whole.transform(space.embed(core, whole), 1, matrix)
    result = space.transform(core, 1, matrix, target)
    assert result.dtype == dtype
    assert_close(result, expected, 1e-12)


def test_a_million_bosons_turn_as_wigner_says_at_the_cost_of_their_window():
    count, angle = 10**6, 2e-5
    space = FockSpace((within(count, (count // 2, count // 2)),))
    matrix = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    wider, core = space.turned(np.ones(1), 0, matrix)
    assert wider.size < 150
    assert np.linalg.norm(core) == pytest.approx(1, abs=1e-9)
    assert wider.embed(core, space)[0] == pytest.approx(
        eval_legendre(count // 2, np.cos(2 * angle)), abs=1e-6
    )
    with pytest.raises(TooWideError):
        space.turned(np.ones(1), 0, matrix, most=20)


def test_limits_follow_a_core_on_both_sides():
    def gaussian(space, middle):
        return np.exp(-((space.listed(0)[:, 1] - middle) ** 2) / 16)

    space = FockSpace((bosons(5000, 2),))
    for middle in range(2000, 2200, 2):
        space = cuts.fitting_space(space, [gaussian(space, middle)], 1e-8, shrink=True)
        assert cuts.edge_amplitude(space, gaussian(space, middle)) < 1e-8
        assert space.size < 80
        assert cuts.fragments(space.sectors[0]) == (0, 1)


@pytest.mark.parametrize("name", ["two orbitals", "cut bosons", "three fragments", "fragments and others"])
def test_the_band_is_the_lower_triangle(name):
    space = SPACES[name]
    operator = space.operator(*random_integrals(np.random.default_rng(0), space))
    band, matrix = lower_band(operator), operator.matrix()
    assert not np.tril(matrix, -bandwidth(operator) - 1).any()
    for below, row in enumerate(band):
        assert_close(row[: space.size - below], matrix.diagonal(-below))
