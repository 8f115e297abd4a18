"""A joint cut is the projection of its hull, whose operations are tested on their own."""

import json

import numpy as np
import pytest

from mctdh_sym.fock import FockSpace, Sector, cuts
from mctdh_sym.fock.closed import restored_space, space_of
from mctdh_sym.fock.joint import index
from mctdh_sym.fock.sector import BUDGET
from mctdh_sym.solvers.truncation.holes import holes_of


def bosons(count, *costs):
    return Sector(1, (count,), len(costs) + 1).priced(costs)


SPACES = {
    "condensates": [bosons(1000, 110, 190), bosons(40, 260, 130, 170)],
    "one species": [bosons(50, 120, 150, 160, 250, 300)],
    "few": [bosons(1, 200, 300), bosons(3, 150, 200), bosons(2, 210)],
    "fermions": [Sector(-1, (2, 1), 4), bosons(30, 170, 230), bosons(30, 250)],
    "fragments": [bosons(30, 170, 230), Sector(1, (100,), 2).within([(48, 53)]), bosons(9, 250)],
}


@pytest.fixture(params=SPACES)
def space(request, monkeypatch):
    monkeypatch.setattr(index, "_NARROWEST_BAND", 20)
    return space_of(SPACES[request.param])


def noise(shape, seed=0):
    return np.random.default_rng(seed).standard_normal((*shape, 2)).view(complex)[..., 0]


def pairs_of(space):
    return [(s, u) for u in range(len(space.sectors)) for s in range(u + 1)]


def test_it_holds_what_the_budget_allows(space):
    hull = space.hull
    spent = sum(np.ix_(*(hull.listed(a) @ axis.costs for a, axis in enumerate(index.axes_of(space.sectors)))))
    assert np.array_equal(space.embed(np.ones(space.shape), hull), spent <= BUDGET)
    assert space.size == np.count_nonzero(spent <= BUDGET) < hull.size
    assert restored_space(space.complete(), json.loads(json.dumps(space.stored()))) == space


def test_operators_densities_and_holes_are_those_of_the_hull(space):
    hull, core, sizes = space.hull, noise(space.shape), [sector.orbitals for sector in space.sectors]
    wide = space.embed(core, hull)
    h = [noise((m, m), m) for m in sizes]
    g = {(s, u): noise((sizes[s],) * 2 + (sizes[u],) * 2, s + 3 * u) for s, u in pairs_of(space)}
    g = {(s, u): one + one.transpose(2, 3, 0, 1) if s == u else one for (s, u), one in g.items()}
    ours, theirs = space.operator(h, g), hull.operator(h, g)
    np.testing.assert_allclose(ours(core), hull.embed(theirs(wide), space), rtol=1e-9, atol=1e-9)
    np.testing.assert_allclose(ours.diagonal(), hull.embed(theirs.diagonal(), space), rtol=1e-9)
    for pair, rho in space.densities(core, g)[1].items():
        np.testing.assert_allclose(rho, hull.densities(wide, [pair])[1][pair], rtol=1e-9, atol=1e-7)
    last = len(hull.shape) - 1
    for axes in [(0,), (0, 0, last), (0, last // 2, last), (last,) * 3]:
        if expected := holes_of(hull, axes):
            holes, gram = holes_of(space, axes), expected.gram(wide.ravel())
            np.testing.assert_allclose(holes.gram(core), gram, rtol=1e-9, atol=1e-6)
            np.testing.assert_allclose(holes.gram(core[None]), gram, rtol=1e-9, atol=1e-6)
    for axis in (0, last):
        fewer, holes = space.without(axis), space.annihilate(core, axis)
        for hole, expected in zip(holes, hull.annihilate(wide, axis), strict=True):
            np.testing.assert_allclose(fewer.embed(hole, hull.without(axis)), expected, atol=1e-12)
        assert np.vdot(core, space.create(holes, axis)) == pytest.approx(np.vdot(holes, holes))


@pytest.mark.parametrize("change", ["same", "wider", "more orbitals", "no costs"])
def test_a_change_of_orbitals_is_the_projection_of_that_in_the_hull(space, change):
    core = noise(space.shape)
    for s, sector in enumerate(space.sectors):
        target = {
            "same": space,
            "wider": cuts.raised(space, 1),
            "more orbitals": space.replace(s, orbitals=sector.orbitals + 1),
            "no costs": space.replace(s, costs=()),
        }[change]
        count = target.sectors[s].orbitals
        turn = np.linalg.qr(np.eye(count) + noise((count, count)) / sector.particles**0.5)[0]
        matrix = turn[:, : sector.orbitals]
        expected = space.hull.transform(space.embed(core, space.hull), s, matrix, target.hull)
        result = space.transform(core, s, matrix, target)
        np.testing.assert_allclose(result, target.hull.embed(expected, target), atol=1e-9)


def test_the_cut_follows_a_product_of_decays_and_drops_no_more_than_it_may():
    hull = FockSpace((Sector(1, (100,), 4, 16), Sector(1, (100,), 3, 16)))
    decays = [np.array([0, 1.1, 1.6, 2.4]), np.array([0, 1.3, 2.0])]
    core = np.exp(-np.add.outer(*(hull.listed(axis) @ own for axis, own in enumerate(decays))))
    space = cuts.fitting_space(hull, [core], 1e-5, shrink=True)
    kept = hull.embed(core, space)
    assert space.size < 3 * np.count_nonzero(core > 1e-7)
    assert np.linalg.norm(core - space.embed(kept, hull)) < cuts.edge_amplitude(space, kept) * 3 < 3e-5
    assert cuts.fitting_space(space, [kept], 1e-5, shrink=True) is space
    wider, narrower = (cuts.fitting_space(space, [kept], edge, shrink=True) for edge in (1e-7, 1e-3))
    assert np.array_equal(wider.embed(space.embed(kept, wider), space), kept)
    assert narrower.size < space.size < wider.size


def test_a_dear_orbital_that_fills_presses_on_the_cut():
    space = space_of([bosons(100, 40, 160), bosons(100, 45, 50)])
    core = (space.listed(0) == [95, 0, 5]).all(axis=1) * (space.listed(1)[:, 0] == 100) * 1e-3
    core[0] = 1
    assert cuts.edge_amplitude(space, core) > 1e-5
    assert cuts.fitting_space(space, [core], 1e-5, shrink=False).sectors[0].costs[1] < 140
