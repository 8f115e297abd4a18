"""Each kernel against its dense twin."""

import fock_twins as twins
import numpy as np
import pytest
from fock_twins import SPACES, assert_close, pairs_of, random, random_integrals

pytestmark = [
    pytest.mark.parametrize("space", SPACES.values(), ids=SPACES),
    pytest.mark.parametrize("dtype", [float, complex]),
]


@pytest.fixture
def rng():
    return np.random.default_rng(7)


def test_operator(space, dtype, rng):
    h, g = random_integrals(rng, space, dtype)
    core = random(rng, space.shape, dtype)
    between = {(s, t): value for (s, t), value in g.items() if s != t}
    for parts in [(h, g), (h, {}), ([None] * len(h), g), (h, between)]:
        operator, expected = space.operator(*parts), twins.apply(space, *parts, core)
        assert operator(core).dtype == dtype
        assert_close(operator(core), expected)
        assert_close(operator.matrix() @ core.ravel(), expected.ravel())
        assert_close(operator.diagonal().ravel(), np.diag(operator.matrix()))


def test_operator_on_mixed_types(space, dtype, rng):
    other = float if dtype is complex else complex
    h, g = random_integrals(rng, space, dtype)
    core = random(rng, space.shape, other)
    for parts in [(h, g), (random_integrals(rng, space, other)[0], g)]:
        assert_close(space.operator(*parts)(core), twins.apply(space, *parts, core))


def test_densities(space, dtype, rng):
    core = random(rng, space.shape, dtype)
    expected1, expected2 = twins.densities(space, core)
    rho1, rho2 = space.densities(core, pairs_of(space))
    for actual, expected in zip(rho1 + space.one_body_densities(core), expected1 * 2, strict=True):
        assert actual.dtype == dtype
        assert_close(actual, expected)
    for pair, expected in expected2.items():
        assert_close(rho2[pair], expected)


def test_annihilate_and_create(space, dtype, rng):
    core = random(rng, space.shape, dtype)
    counts = [count for sector in space.sectors for count in sector.counts]
    for axis in np.flatnonzero(counts):
        slices = np.moveaxis(twins.full(space, core), sum(counts[:axis]), 0) * np.sqrt(counts[axis])
        holes = space.annihilate(core, axis)
        assert_close(holes, np.array([twins.packed(space.without(axis), part) for part in slices]))
        other = random(rng, holes.shape, dtype)
        assert_close(np.vdot(core, space.create(other, axis)), np.vdot(holes, other))


def test_pack_and_unpack(space, dtype, rng):
    core = random(rng, space.shape, dtype)
    assert_close(space.unpack(core), twins.full(space, core))
    tensor = np.asarray(random(rng, space.unpack(core).shape, dtype))
    assert_close(space.pack(tensor), twins.packed(space, tensor))


def matrices(rng, rows, columns, dtype):
    """Contractions: general, isometric, of low rank, nearly the identity, and with exact zeros."""
    general = random(rng, (rows, columns), dtype)
    left, _, right = np.linalg.svd(general, full_matrices=False)
    eye = np.eye(rows, columns)
    low_rank = left[:, 1:] @ right[1:]
    sparse = general * (rng.random(general.shape) < 0.5)
    choices = [general, left @ right, low_rank, eye + 1e-9 * general, eye, eye[::-1], sparse, 0 * eye]
    return [matrix / max(np.linalg.norm(matrix, 2), 1) for matrix in choices] + [general]


@pytest.mark.parametrize("change", [-1, 0, 2])
def test_transform(space, dtype, rng, change):
    core = random(rng, space.shape, dtype)
    for s, sector in enumerate(space.sectors):
        rows = max(sector.orbitals + change, 1 if sector.sign > 0 else max(sector.counts))
        target = space.replace(s, orbitals=rows)
        cuts = (
            [target.replace(s, depletion=cut, window=()) for cut in (None, 1, 3)] if sector.sign > 0 else []
        )
        for matrix in matrices(rng, rows, sector.orbitals, dtype):
            result = space.transform(core, s, matrix)
            assert result.dtype == dtype
            assert_close(result, twins.transform(space, core, s, matrix, target), 1e-12)
            for cut in cuts:
                expected = twins.transform(space, core, s, matrix, cut)
                assert_close(space.transform(core, s, matrix, cut), expected, 1e-12)


def test_embed(space, dtype, rng):
    core = random(rng, space.shape, dtype)
    for s, sector in enumerate(space.sectors):
        for rows in range(1 if sector.sign > 0 else max(sector.counts), sector.orbitals + 3):
            for depletion in (None, 0, 2) if sector.sign > 0 else (None,):
                target = space.replace(s, orbitals=rows, depletion=depletion, window=())
                expected = twins.transform(space, core, s, np.eye(rows, sector.orbitals), target)
                assert_close(space.embed(core, target), expected)
