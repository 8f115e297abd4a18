"""A solver that goes on from any of its snapshots ends where it would have."""

import numpy as np
import pytest
from scheme_systems import SHAPES, Keeper, twins

import hamiltonians as hm
from mctdh_sym.solvers.settings import AutoOrbitals
from mctdh_sym.solvers.stage import solve
from mctdh_sym.solvers.tasks.propagate import Propagate
from mctdh_sym.solvers.tasks.relax import Relax

LINE = hm.Grid(x=hm.Axis(48, -7, 7))
CONDENSATE = hm.Hamiltonian(LINE, hm.Bosons(60, "x^2/2"), hm.Pair("0.05*exp(-r^2)"))
SHIFTED = hm.Hamiltonian(LINE, hm.Bosons(60, "x^2/2 + 0.3*x*sin(t)"), hm.Pair("0.08*exp(-r^2)"))
SPIN = twins(SHAPES["spin"], points=10).hamiltonian


@pytest.mark.parametrize(
    ("system", "task", "orbitals"),
    [
        (CONDENSATE, Relax(), 3),
        (SPIN, Relax(starts=2, spin=0.5), 4),
        (SPIN, Relax(state=1), AutoOrbitals(1e-3, 6)),
        (CONDENSATE, Relax(method="imaginary-time", time=0.2, samples=5), 3),
        (SHIFTED, Propagate(np.linspace(0, 0.3, 7)), 3),
        (SHIFTED, Propagate(np.linspace(0, 0.3, 7)), AutoOrbitals(1e-5, 3)),
    ],
    ids=["minimize", "starts", "excited", "imaginary time", "cut core", "automatic"],
)
def test_going_on_from_a_snapshot(system, task, orbitals):
    initial = solve(CONDENSATE, Relax(), 1, None).state if isinstance(task, Propagate) else None
    keeper, observables = Keeper(), {"x2": "x^2"}
    whole = solve(system, task, orbitals, initial, observables, keeper)
    for index in np.linspace(0, len(keeper.snapshots) - 1, 5).astype(int):
        (snapshot, recorded), rest = keeper.snapshots[index], Keeper()
        resumed = solve(system, task, orbitals, initial, observables, rest, snapshot)
        assert keeper.times[recorded:] == rest.times
        assert resumed.warnings == whole.warnings
        for key, value in whole.final.values.items():
            assert resumed.final.values[key] == pytest.approx(value, abs=1e-10), key
