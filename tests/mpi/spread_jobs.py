"""Run by mpiexec with names of jobs: each solver on a spread core against the same on a whole one."""

import sys

import numpy as np

from mctdh_sym.fock import counting
from mctdh_sym.fock.spread import batches
from mctdh_sym.jobs import parse_job
from mctdh_sym.processes import ALONE, working_as, world
from mctdh_sym.solvers.stage import solve

counting.LARGE_CORE = 100
batches._ROUNDS = 1  # for speed; `spread_operations` has many

LINE = """
grid.x = { points = 24, min = -6, max = 6 }
observables.x = "x"
"""
ELECTRONS = """
interaction = [{ pair = "1/sqrt(r^2 + 1)" }]
[species.e]
statistics = "fermions"
charge = -1
potential = "x^2/2 + 0.3*sin(x)"
"""
PULSE = 'field.electric = "0.3*sin(2*t)"\n'
RELAX = '[[stage]]\ntask = "relax"\nstarts = 1\n'
MOVE = '[[stage]]\ntask = "propagate"\ntime = 0.1\nsamples = 3\n'
KICK = '[[stage]]\ntask = "kick"\nphase = "0.4*x + 0.1*x^2"\n'
BOSONS = """
interaction = [{ contact = 0.05 }]
species.b = { statistics = "bosons", count = 30, orbitals = 4, potential = "x^2/2 + 0.3*sin(x)" }
"""
HUBBARD = """
grid.x = { sites = 7, hopping = 1, periodic = true }
species.e = { statistics = "fermions", count = [3, 3], orbitals = 7, potential = "0.3*x", charge = -1 }
interaction = [{ contact = 4.0 }]
field.vector_potential = "0.8*sin(3*t)"
"""
JOBS = {
    "spin": LINE + PULSE + ELECTRONS + "count = [2, 2]\norbitals = 5\n" + RELAX + KICK + MOVE,
    "triplet": LINE + ELECTRONS + "count = [2, 2]\norbitals = 6\n" + RELAX + "spin = 1\nstate = 1\n",
    "empty": LINE
    + PULSE
    + ELECTRONS
    + "count = 4\norbitals = 9\ninitial_occupations = [1, 1, 0, 1, 1]\n"
    + MOVE
    + "tolerance = 1e-4\n",
    "closed": LINE + PULSE + ELECTRONS + "count = [3, 3]\norbitals = 6\nclosed = 1\n" + RELAX + MOVE,
    "cut": LINE + BOSONS + RELAX + KICK + MOVE,
    "hubbard": HUBBARD + RELAX + "spin = 1\n" + MOVE,
    "scheme": LINE
    + PULSE
    + ELECTRONS
    + "count = [2, 2]\norbitals = 5\n"
    + RELAX
    + MOVE
    + 'method = "ceruti-lubich"\nstep = 0.05\n',
    "flow": LINE
    + ELECTRONS
    + "count = [2, 2]\norbitals = 5\n"
    + '[[stage]]\ntask = "relax"\nmethod = "imaginary-time"\ntime = 0.2\nsamples = 2\n',
    "response": LINE
    + ELECTRONS
    + "count = [2, 2]\norbitals = 5\n"
    + RELAX
    + '[[stage]]\ntask = "response"\nroots = 1\n'
    + '[[stage]]\ntask = "apply"\noperator = "x"\n',
    "absorbed": LINE
    + ELECTRONS
    + 'count = [2, 2]\norbitals = 5\nabsorber = "0.2*x^2"\n'
    + RELAX
    + MOVE
    + 'absorbed = "counted"\n',
    "atom": """
sphere = { radius = 12, lmax = 1 }
interaction = [{ pair = "1/r" }]
field = { electric = "0.05*sin(t)", polarization = [0, 0, 1] }
species.e = { statistics = "fermions", count = [2, 2], orbitals = ["1s", "2s", "2p"], potential = "-4/r" }
"""
    + RELAX
    + MOVE,
    "mixture": LINE
    + """
species.i = { statistics = "fermions", count = 1, orbitals = 3, potential = "(x - 0.5)^2" }
species.b = { statistics = "bosons", count = 5, orbitals = { threshold = 1e-5, max = 6 }, potential = "x^2" }
interaction = [{ between = ["i", "b"], contact = 0.5 }, { between = ["b", "b"], contact = 0.3 }]
"""
    + RELAX
    + KICK
    + MOVE,
}


def outcomes(job, team):
    with working_as(team, spread=True):
        state = job.initial_state()
        for stage in job.stages:
            outcome = solve(stage.hamiltonian, stage.task, stage.orbitals, state, stage.observables)
            state = outcome.state
            yield stage, outcome


for name in sys.argv[1:]:
    job, spread = parse_job(JOBS[name]), False
    alone = list(outcomes(job, ALONE))
    for (stage, ours), (_, theirs) in zip(list(outcomes(job, world())), alone, strict=True):
        spread |= ours.state.space.is_spread
        assert ours.converged == theirs.converged and ours.warnings == theirs.warnings, (name, ours.warnings)
        for key, expected in theirs.final.values.items():
            if key != ("gradient",):
                found, allowed = ours.final.values[key], 10 * getattr(stage.task, "tolerance", 1e-7)
                np.testing.assert_allclose(found, expected, 0, allowed, err_msg=f"{name} {stage.name} {key}")
    assert spread, f"{name}: no core was spread"
    if not world().rank:
        print("agreed:", name, flush=True)
