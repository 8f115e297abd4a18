"""Run by mpiexec: every operation on spread cores against the same on whole ones, which have dense twins."""

from dataclasses import replace
from itertools import combinations_with_replacement

import numpy as np

from mctdh_sym.fock import Sector, counting
from mctdh_sym.fock.closed import space_of
from mctdh_sym.fock.one_hole import OneHole
from mctdh_sym.fock.spin import ladder_of
from mctdh_sym.processes import ALONE, world
from mctdh_sym.solvers.truncation.holes import holes_of

counting.LARGE_CORE, counting.WHOLE_ENTRIES = 200, 600
rng = np.random.default_rng(5)

SPACES = {
    "bosons": [Sector(1, (7,), 6)],
    "cut bosons": [Sector(1, (40,), 6, depletion=6)],
    "a window without floors": [Sector(1, (30,), 4, depletion=16, window=((0, 16), (0, 10), (0, 5)))],
    "bosons in three": [Sector(1, (30,), 3)],
    "window": [Sector(1, (60,), 4, depletion=38, window=((22, 38), (0, 6), (0, 3)))],
    "spinless fermions": [Sector(-1, (5,), 11)],
    "spin": [Sector(-1, (3, 2), 7)],
    "as many up as down": [Sector(-1, (2, 2), 6)],
    "closed": [Sector(-1, (3, 4), 8, closed=1)],
    "impurity first": [Sector(-1, (1,), 2), Sector(1, (6,), 5)],
    "three axes": [Sector(1, (3,), 3), Sector(-1, (2, 1), 5)],
}


def random(*shape, real=False):
    return rng.standard_normal(shape) + (0 if real else 1j * rng.standard_normal(shape))


def same(found, expected, what):
    error = np.abs(np.asarray(found) - expected).max()
    assert error <= 1e-12 * max(np.abs(expected).max(), 1e-300), f"{what}: {error}"


def same_core(space, found, expected, what):
    same(space.on(ALONE).unpacked(space.packed(found)), expected, what)
    same(space.norm(found), np.linalg.norm(expected), f"the filling after {what}")


def check_operators(whole, spread, core, part, real):
    sizes = [sector.orbitals for sector in whole.sectors]
    pairs = list(combinations_with_replacement(range(len(sizes)), 2))
    h = [random(m, m, real=real) for m in sizes]
    g = {(s, u): random(sizes[s], sizes[s], sizes[u], sizes[u], real=real) for s, u in pairs}
    g = {(s, u): one + one.transpose(2, 3, 0, 1) if s == u else one for (s, u), one in g.items()}
    forms = {"H": (h, g), "h": (h, {})}
    if whole.active is whole and not any(sector.window for sector in whole.sectors):
        w = {(s, u): random(sizes[s], sizes[u], real=True) for s, u in pairs}
        forms["sites"] = [np.triu(np.tril(one, 1), -1) for one in h], w
    for name, form in forms.items():
        ours, theirs = spread.operator(*form), whole.operator(*form)
        same_core(spread, ours(part), theirs(core), name)
        same_core(spread, ours.diagonal(), theirs.diagonal(), f"diagonal of {name}")
    (rho1, rho2), (expected1, expected2) = spread.densities(part, pairs), whole.densities(core, pairs)
    for s, rho in enumerate(spread.one_body_densities(part)):
        same([rho, rho1[s]], expected1[s], "rho1")
    for pair in pairs:
        same(rho2[pair], expected2[pair], "rho2")


def check_changes(whole, spread, core, part, real):
    for s, sector in enumerate(whole.sectors):
        m = sector.orbitals
        near = np.eye(m + 1, m) + (0.002 if sector.particles > 10 else 0.3) * random(m + 1, m, real=real)
        singular = near[:m] @ np.diag(np.arange(m) < m - 1)
        for matrix in (near[:m], singular, near, *[near[: m - 1]] * (m > 2 and not sector.window)):
            target = spread.replace(s, orbitals=len(matrix))
            same_core(
                target, spread.transform(part, s, matrix), whole.transform(core, s, matrix), "transform"
            )
        if sector.sign > 0 and m > 2 and sector.particles < 50:
            turn = np.linalg.qr(near[:m])[0]
            (ours, turned), (theirs, expected) = spread.turned(part, s, turn), whole.turned(core, s, turn)
            same_core(ours, turned, theirs.embed(expected, ours.on(ALONE)), "turned")
            same(ours.norm(turned), np.linalg.norm(core), "the norm of what is turned")
        changes = [{"orbitals": m + 1}, {"orbitals": max(sector.counts) if sector.sign < 0 else 2}]
        if sector.closed:
            changes = [{"closed": 0}]
        if sector.sign > 0:
            changes += [
                {"depletion": 2, "window": ()},
                {"depletion": sector.particles // 5 + 1, "window": ()},
            ]
            same(spread.tails(part, s), whole.tails(core, s), "tails")
        for change in changes:
            sectors = [replace(one, **change) if one is sector else one for one in whole.sectors]
            target = space_of(sectors, world())
            there, expected = spread.embed(part, target), whole.embed(core, target.on(ALONE))
            same_core(target, there, expected, f"embedding {change}")
            if sector.closed:
                same_core(spread, spread.part_of(there, target), core, "closing")
            else:
                same_core(
                    spread, target.embed(there, spread), target.on(ALONE).embed(expected, whole), "back"
                )


def check_holes(whole, spread, core, part, real):
    whole, spread = whole.active, spread.active
    for removed in (1, 3):
        for axes in combinations_with_replacement(range(core.ndim), removed):
            if holes := holes_of(whole, axes):
                same(holes_of(spread, axes).gram(part), holes.gram(core.ravel()), f"holes {axes}")
    for axis in range(core.ndim):
        ours, theirs = OneHole(spread, axis), OneHole(whole, axis)
        holes = whole.annihilate(core, axis)
        factors = random(len(holes), real=real)
        hole, expected = ours(part, factors), np.tensordot(factors, holes, 1)
        same_core(ours.fewer, hole, expected, "one hole")
        filled = whole.create(np.multiply.outer(factors, expected), axis)
        same_core(spread, ours.filled(hole, factors), filled, "a filled hole")
        same(theirs.filled(expected, factors), filled, "a whole filled hole")
    for s, sector in enumerate(whole.sectors):
        if len(sector.counts) == 2:
            same_core(spread, ladder_of(spread, s).excess(part), ladder_of(whole, s).excess(core), "S- S+")
            same(ladder_of(spread, s).squared(part), ladder_of(whole, s).squared(core), "S^2")
            if len(set(sector.counts)) == 1:
                same_core(spread, spread.storage.swapped(part, 0, 1), core.T, "swapping")


def check_entries(whole, spread, core, part, real):
    block = random(*[2] * core.ndim, real=real)
    start = tuple(size // 2 - 1 for size in core.shape)
    same_core(
        spread, spread.storage.with_block(block, start), whole.storage.with_block(block, start), "block"
    )
    outline = np.sort(spread.storage.outline(np.where(part == 0, 0, part.real + 9), 3))
    same(outline[[0, 1, 2, -1]], np.sort(core.real.ravel() + 9)[[0, 1, 2, -1]], "outline")
    noise = spread.storage.noise(np.random.default_rng(0))
    assert len(np.unique(whole.unpacked(spread.packed(noise)))) == whole.size


for name, sectors in SPACES.items():
    whole, spread = space_of(sectors), space_of(sectors, world())
    assert spread.is_spread and spread.shape == (-(-whole.size // world().size),), name
    for real in (False, True) if name in ("bosons", "spin") else (False,):
        core = random(*whole.shape, real=real)
        for check in (check_operators, check_changes, check_holes, check_entries):
            try:
                check(whole, spread, core, spread.unpacked(core), real)
            except AssertionError as error:
                raise AssertionError(f"{name}: {error}") from error
if not world().rank:
    print("agreed in", len(SPACES), "spaces")
