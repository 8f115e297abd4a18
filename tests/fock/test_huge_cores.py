"""The plan of exchanges for cores of over 2^32 configurations, which are not held, against a closed form."""

from itertools import combinations, combinations_with_replacement
from math import comb, prod, sqrt

import numpy as np
import pytest

from mctdh_sym.fock import FockSpace, Sector
from mctdh_sym.fock.spread.batches import Plan
from mctdh_sym.fock.spread.routes import Route
from mctdh_sym.processes import Team


class Bystander(Team):
    """The last of many processes. It notes the runs that it asks of each of the others."""

    rank, size = 4095, 4096

    def counts_for_me(self, counts):
        return np.zeros_like(counts)

    def exchange(self, out, out_counts, into, into_counts):
        self.runs = [part.reshape(-1, 2) for part in np.split(out, np.cumsum(out_counts[:-1]))]


def spelled_out(runs):
    return np.concatenate([np.arange(*run) for run in runs])


def chosen(place, count):
    """The ascending numbers c with place = sum_k C(c[k], k + 1): a determinant, or stars and bars."""
    numbers = []
    for k in range(count, 0, -1):
        low, high = k - 1, 10**6
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (middle, high) if comb(middle, k) <= place else (low, middle)
        numbers.insert(0, low)
        place -= comb(low, k)
    return numbers


def occupations(sign, particles, orbitals, place):
    if sign < 0:
        return np.bincount(chosen(place, particles), minlength=orbitals)
    outside = [0, *(c - k for k, c in enumerate(chosen(place, orbitals - 1))), particles]
    return np.diff(outside)[::-1]


@pytest.mark.parametrize(
    ("sector", "axes"),
    [
        (Sector(1, (120_000,), 3), (0, 0)),
        pytest.param(Sector(1, (3100,), 4), (0,), marks=pytest.mark.slow),
        (Sector(-1, (7, 7), 21), (0, 0)),
        (Sector(-1, (7, 7), 21), (0, 1)),
    ],
)
def test_a_process_fetches_the_right_entries(sector, axes):
    team, rng = Bystander(), np.random.default_rng(0)
    storage = FockSpace((sector,), team).storage
    rounds = [item for item in Plan(storage, axes) if item[1]]
    selection, batch = max(rounds, key=lambda item: (item[0][0][-1, 1], item[0][-1][-1, 1]))
    route, strings, removed = Route(storage, selection), storage.strings[0], axes.count(0)
    assert prod(route.shape) < 2**22

    wanted = np.ravel_multi_index(np.ix_(*map(spelled_out, selection)), storage.sizes).ravel()
    assert wanted.max() > 2**32
    fetched = [
        rank * storage.shape[0] + spelled_out(runs) for rank, runs in enumerate(team.runs) if len(runs)
    ]
    assert np.array_equal(np.concatenate(fetched), wanted[wanted < team.rank * storage.shape[0]])

    places, holes, table = spelled_out(selection[0]), spelled_out(batch.holes), batch.expanded()
    rows = (combinations_with_replacement if sector.sign > 0 else combinations)(
        range(sector.orbitals), removed
    )
    for row, added in enumerate(rows):
        for column in rng.integers(len(holes), size=3):
            numbers = occupations(
                sector.sign, strings.particles - removed, sector.orbitals, int(holes[column])
            )
            weight = 1.0
            for orbital in added:
                numbers[orbital] += 1
                weight *= sqrt(numbers[orbital]) if sector.sign > 0 else numbers[orbital] == 1
            assert abs(table.weights[row, column]) == pytest.approx(weight, rel=1e-14)
            if weight:
                place = int(places[table.offsets[row, column]])
                assert np.array_equal(
                    occupations(sector.sign, strings.particles, sector.orbitals, place), numbers
                )
