"""The operator of lattice models against the general one, which has a dense twin of its own."""

import numpy as np
import pytest

from mctdh_sym.fock import FockSpace, Operator, Sector, sites, threads

SPACES = {
    "bosons": [Sector(1, (4,), 5)],
    "cut": [Sector(1, (6,), 4, depletion=3)],
    "spin": [Sector(-1, (3, 2), 5)],
    "one spin only": [Sector(-1, (2, 0), 4)],
    "full": [Sector(-1, (1, 3), 3)],
    "one site": [Sector(1, (3,), 1)],
    "mixture": [Sector(1, (2,), 3), Sector(-1, (2, 1), 4), Sector(1, (1,), 2)],
}


def random(rng, shape, dtype):
    values = rng.standard_normal(shape)
    return values + 1j * rng.standard_normal(shape) if dtype is complex else values


def model(sectors, rng, dtype):
    sizes = [sector.orbitals for sector in sectors]
    h = [random(rng, (m, m), dtype) * (rng.random((m, m)) < 0.6) for m in sizes]
    w = {
        (s, t): rng.standard_normal((m, n))
        for s, m in enumerate(sizes)
        for t, n in enumerate(sizes)
        if s <= t
    }
    return h, {(s, t): values + values.T if s == t else values for (s, t), values in w.items()}


def expanded(w):
    return np.einsum("ik,ij,kl->ijkl", w, np.eye(w.shape[0]), np.eye(w.shape[1]))


@pytest.mark.parametrize("name", SPACES)
@pytest.mark.parametrize("types", [(float, float), (float, complex), (complex, float)])
@pytest.mark.parametrize("way", ["tables", "threads", "blocks"])
def test_it_is_the_general_operator(name, types, way, monkeypatch):
    if way == "blocks":
        monkeypatch.setattr(sites, "_MOST_HOPS", -1)
    if way == "threads":
        monkeypatch.setattr(sites, "_THREAD_WORK", 1)
        monkeypatch.setattr(threads, "_count", 3)
    rng, space = np.random.default_rng(1), FockSpace(tuple(SPACES[name]))
    for _ in range(2):  # the second time with other pair terms in the same space
        h, w = model(space.sectors, rng, types[0])
        operator, core = space.operator(h, w), random(rng, space.shape, types[1])
        matrix = Operator(space, h, {pair: expanded(values) for pair, values in w.items()}).matrix()
        assert isinstance(operator, sites.SiteOperator)
        np.testing.assert_allclose(operator(core).ravel(), matrix @ core.ravel(), atol=1e-12)
        np.testing.assert_allclose(operator.diagonal().ravel(), matrix.diagonal(), atol=1e-12)


def test_both_forms_of_integrals_can_be_mixed():
    rng, space = np.random.default_rng(2), FockSpace(tuple(SPACES["mixture"]))
    h, w = model(space.sectors, rng, complex)
    w[0, 1] = random(rng, (3, 3, 4, 4), complex)
    general = {pair: expanded(values) if values.ndim == 2 else values for pair, values in w.items()}
    np.testing.assert_allclose(
        space.operator(h, w).matrix(), Operator(space, h, general).matrix(), atol=1e-12
    )


def test_only_integrals_that_count_particles_are_compressed():
    w = np.array([[1.0, 0.0, 2.0], [3.0, 4.0, 0.0]])
    g = expanded(w)
    np.testing.assert_array_equal(sites.compressed(g), w)
    g[0, 1, 2, 2] = 1e-30
    assert sites.compressed(g) is g
