"""The general mean fields, on an interaction that is not diagonal, and their compiled twins."""

import numpy as np
import pytest

from hamiltonians.interfaces.pairs import PairOperator, PointwisePairs
from mctdh_sym.mean_fields.general import MeanFields
from mctdh_sym.mean_fields.pointwise import PointwiseFields

SIZES, COUNTS = (5, 6), (3, 2)  # of the two species' bases and orbitals


def normal(rng, *shape, dtype=complex):
    return rng.normal(size=(*shape, 2)) @ ([1, 1j] if dtype is complex else [1, 0])


class Channels(PairOperator):
    def __init__(self, channels, kernel):
        self.channels, self.kernel = channels, kernel

    def densities(self, bras, kets, particle):
        return np.einsum("ap,mpq,bq->abm", bras.conj(), self.channels[particle], kets)

    def fields(self, densities, t, transpose=False):
        return densities @ (self.kernel if transpose else self.kernel.T)

    def act(self, fields, kets, particle):
        return np.einsum("abm,mpq,bq->ap", fields, self.channels[particle], kets)

    def potential(self, field, particle):
        return np.tensordot(field, self.channels[particle], 1).real


class Points(PointwisePairs, Channels):
    def squared(self):
        return Points(self.channels, self.kernel**2)


@pytest.mark.parametrize("particle", [0, 1])
@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("kind", [MeanFields, PointwiseFields])
def test_mean_fields_against_the_whole_tensor(kind, dtype, particle):
    rng = np.random.default_rng(1)
    if kind is MeanFields:
        channels = [normal(rng, n - 2, n, n, dtype=dtype) for n in SIZES]
        channels = [part + part.conj().swapaxes(1, 2) for part in channels]
    else:
        channels = [np.einsum("mp,mq->mpq", np.eye(n), np.eye(n)) for n in SIZES]
    kernel = rng.normal(size=[len(part) for part in channels])
    operator = (Channels if kind is MeanFields else Points)(channels, kernel)
    w = np.einsum("mn,mpq,nrs->pqrs", kernel, *channels).transpose((2, 3, 0, 1) if particle else (0, 1, 2, 3))
    orbitals = [normal(rng, m, n, dtype=dtype) for m, n in zip(COUNTS, SIZES, strict=True)]
    own, partner = orbitals[particle], orbitals[1 - particle]
    fields = kind(operator, own, partner, particle, 0.0)

    holes = normal(rng, len(own), len(partner), 4, dtype=dtype)  # of deficient rank
    rho2 = np.einsum("ikc,jlc->ijkl", holes.conj(), holes)
    images = np.einsum("pqrs,jq,ls->jlpr", w, own, partner)  # W |j l>
    scattered = np.einsum("kr,jlpr->jlkp", partner.conj(), images)
    trials = normal(rng, 2, own.shape[1], dtype=dtype)
    pairs = tuple(np.indices((len(own), len(partner))).reshape(2, -1).copy())
    assert fields.integrals() == pytest.approx(np.einsum("ip,jlkp->ijkl", own.conj(), scattered))
    assert fields.force(rho2) == pytest.approx(np.einsum("ijkl,jlkp->ip", rho2, scattered))
    assert fields.scattered(pairs, 0, 1, 4) == pytest.approx(scattered[..., 1:4].reshape(-1, 3))
    assert fields.squared_integrals() == pytest.approx(np.einsum("ikpr,jlpr->ijkl", images.conj(), images))
    traced = np.einsum("ijkl,jlpr,ikqr->pq", rho2, images, images.conj())
    assert fields.pair_part(rho2)(trials) == pytest.approx(trials @ traced.T)
