"""Small calculations on grids, each giving named arrays. As a script, it shares them out and stores them."""

import pickle
import sys
import warnings
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

import hamiltonians as hm
import mctdh_sym as ms
from hamiltonians.grids import fourier
from hamiltonians.grids.pairs.convolution import Convolution
from hamiltonians.grids.pairs.kernels import Dense, Diagonal, LowRank, Modulated, Sum
from hamiltonians.interfaces import sharing
from mctdh_sym.mean_fields.varied import Variation
from mctdh_sym.processes import working_as, world
from mctdh_sym.solvers.span import orthonormal_rows
from mctdh_sym.solvers.system import System
from mctdh_sym.solvers.truncation.residual import residual_norm

X, Y, Z = hm.Axis(11, -4, 5), hm.Axis(8, -3.5, 3), hm.Axis(7, -3, 3.5)
PLANE, BOX = hm.Grid(X, Y), hm.Grid(X, Y, Z)
TRAP = "(x^2 + 1.7*y^2)/2 + 0.2*x*y"
SOFT, LOPSIDED = hm.Pair("0.8/sqrt(r^2 + 1)"), "exp(-(x1 - x2 - 0.7)^2 - (y1 - y2 + 0.3)^2)"
SPIN_SPIN = "(Sx1*Sx2 + Sy1*Sy2 + Sz1*Sz2)"


def noise(*shape, seed=0):
    return np.random.default_rng(seed).standard_normal((*shape, 2)).view(complex)[..., 0]


def random_state(hamiltonian, counts):
    system = System(hamiltonian)
    space = system.space(counts)
    orbitals = [
        np.linalg.qr(noise(b.size, m, seed=m))[0].T.copy() for b, m in zip(system.bases, counts, strict=True)
    ]
    return system, system.state(space, orbitals, noise(*space.shape)).normalized()


def kernels():
    """Each form of a pair function, none of them symmetric, on fewer and more rows than processes."""
    found, rng = {}, np.random.default_rng(1)
    for shape, closed in [((5, 4, 6), 0), ((7, 2), 1), ((13,), 0)]:  # the second has only two planes
        n = np.prod(shape)
        stencil = rng.standard_normal([2 * points - 1 for points in shape])
        if closed:
            stencil[:, 2] = stencil[:, 0]
        convolution = Convolution(stencil, [False] * (len(shape) - 1) + [bool(closed)])
        products = LowRank(*rng.standard_normal((2, 3, n)))
        others = Sum([Diagonal(n, rng.standard_normal(n)), Dense(rng.standard_normal((n, n))), products])
        stretch = sharing.Stretch.of(n, shape[-1] if len(shape) > 1 else 1)
        for kernel in (convolution, Modulated(products, convolution), others):
            for count, transpose in [(1, False), (2, True), (5, False)]:
                rows, name = rng.standard_normal((count, n)), (shape, type(kernel).__name__, count)
                found[*name, "whole"] = found[name] = kernel.apply(rows, transpose)
                if stretch:
                    found[name] = stretch.joined(kernel.apply_on(stretch, stretch.cut(rows), transpose))
    return found


def with_threads():
    earlier = fourier._THREADED_POINTS
    fourier._THREADED_POINTS = 1
    fourier.set_threads(2)
    try:
        return kernels()
    finally:
        fourier._THREADED_POINTS = earlier
        fourier.set_threads(1)


def mean_fields(hamiltonian, counts):
    """All that the solvers ask of them."""
    system, state = random_state(hamiltonian, counts)
    found = {"residual": residual_norm(system, state, 0.3)}
    for s, partners in enumerate(system.interaction(state.orbitals, 0.3).fields):
        for u, fields in partners.items():
            m, p, own = counts[s], counts[u], state.orbitals[s]
            weights, trials = noise(m, m, p, p), noise(2, own.shape[1], seed=9)
            rho2 = weights + weights.conj().transpose(1, 0, 3, 2)
            varied = Variation(fields)(noise(*state.orbitals[u].shape))
            results = {
                "integrals": fields.integrals(),
                "values": fields.values,
                "force": fields.force(rho2),
                "elements": fields.elements(own, trials),
                "coupled": fields.coupled(weights)(own),
                "hartree": fields.hartree(state.rho1[u]),
                "response": fields.response(trials[0]) if s == u else 1.0,
                "squared": fields.squared_integrals(),
                "pair part": fields.pair_part(rho2)(trials),
                "varied integrals": varied.integrals(),
                "varied force": varied.force(rho2),
            }
            found |= {(s, u, name): value for name, value in results.items()}
            assert (fields.here is fields) == (sharing.team_for(own.shape[1]) is None)
    return found


def one_body(grid, potential, field=None):
    """The operator and its frame, on fewer and more rows than processes."""
    parts = [hm.Bosons(2, potential), *([field] if field else [])]
    part, found = hm.Hamiltonian(grid, *parts).one_body[0], {}
    for count in (1, 2, 4):
        rows = orthonormal_rows(noise(count, grid.size))
        frame = part.frame(rows, 0.4)
        found |= {
            (count, "orthonormal"): rows,
            (count, "nearly dependent"): orthonormal_rows(rows[:1] + 1e-2 * rows),
            (count, "apply"): part.apply(rows, 0.4),
            (count, "encode"): frame.encode(rows),
            (count, "decode"): frame.decode(frame.encode(rows) * frame.levels),
            (count, "split step"): part.split_step(rows, 0.4, 0.5),
            (count, "precondition"): part.precondition(rows, np.arange(count), rows, np.zeros(grid.size)),
        }
    return found


def propagation(hamiltonian, formulas, **options):
    state = ms.product_state(hamiltonian, formulas)
    core = noise(*state.core.shape)
    result = ms.propagate(hamiltonian, replace(state, core=core / np.linalg.norm(core)), [0, 0.02], **options)
    return {"orbitals": result.state.orbitals[0], "core": result.state.core} | {
        name: value for name, value in result.summary().items() if name in ("energy", "error_bound")
    }


def relaxation(hamiltonian, orbitals, **options):
    result = ms.relax(hamiltonian, orbitals, **options)
    return {"energy": result.summary()["energy"]}


MIXTURE = hm.Hamiltonian(
    PLANE,
    hm.Bosons(3, TRAP, name="a"),
    hm.Fermions(2, TRAP, name="b"),
    hm.Contact("0.5 + t", between=("a", "a")),
    hm.Pair(LOPSIDED, between=("a", "b")),
    hm.Contact(0.2, between=("a", "b")),
)
SPINORS = hm.Hamiltonian(
    PLANE,
    hm.Bosons(3, TRAP, spin=1, name="a"),
    hm.Bosons(2, TRAP, name="b"),
    hm.Contact(f"0.3 - 0.1*{SPIN_SPIN}", between=("a", "a")),
    hm.Pair(f"(Sz1 + 0.4*Sy1)*{LOPSIDED}", between=("a", "b")),
)
WALLS = hm.Grid(hm.Walls(9, -4, 3), Y)
PULSE = hm.Field("0.3*sin(2*t + 1)", polarization=(1, 0.5))
PACKETS = [f"{factor}*exp(-(x^2 + y^2)/2 + 0.4*i*x)" for factor in ("1", "x", "y")]
LEAKING = hm.Hamiltonian(WALLS, hm.Bosons(3, TRAP, absorber="0.1*x^2"), SOFT, PULSE)
TRAPPED = hm.Hamiltonian(BOX, hm.Bosons(3, f"{TRAP} + z^2"), SOFT)
CASES = {
    "kernels": kernels,
    "kernels on threads": with_threads,
    "a condensate": partial(mean_fields, hm.Hamiltonian(BOX, hm.Bosons(5), hm.Dipolar(0.1)), [1]),
    "many orbitals": partial(mean_fields, hm.Hamiltonian(PLANE, hm.Fermions((2, 1)), SOFT), [7]),
    "a line": partial(mean_fields, hm.Hamiltonian(hm.Grid(hm.Axis(40, -5, 4)), hm.Bosons(3), SOFT), [2]),
    "a mixture": partial(mean_fields, MIXTURE, [2, 3]),
    "spinors": partial(mean_fields, SPINORS, [2, 1]),
    "a trap": partial(one_body, BOX, f"{TRAP} + z^2"),
    "plane waves": partial(one_body, BOX, 0, hm.Field("sin(t)", polarization=(1, 2, 3))),
    "walls": partial(one_body, WALLS, 0, PULSE),
    "propagate": partial(propagation, hm.Hamiltonian(PLANE, hm.Bosons(3, TRAP), SOFT), PACKETS),
    "counted absorption": partial(propagation, LEAKING, PACKETS[:2], absorbed="counted"),
    "the paper's scheme": partial(
        propagation,
        hm.Hamiltonian(PLANE, hm.Bosons(3, TRAP), SOFT),
        PACKETS,
        method="ceruti-lubich",
        step=0.01,
    ),
    "relax": partial(relaxation, TRAPPED, 2, starts=1),
}


def outcome(name):
    with warnings.catch_warnings(action="ignore"):  # the grids are coarse
        return CASES[name]()


def shared_outcome(name):
    before = world().sent
    with working_as(world()):
        return outcome(name), world().sent - before


if __name__ == "__main__":
    outcomes = {"small": shared_outcome("a mixture")}
    sharing.LARGE = 1
    outcomes |= {name: shared_outcome(name) for name in CASES}
    (Path(sys.argv[1]) / str(world().rank)).write_bytes(pickle.dumps(outcomes))
