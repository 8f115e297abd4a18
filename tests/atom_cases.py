"""Atoms for the tests, on spheres no larger than they need."""

import hamiltonians as hm

SECOND_SHELL = ["1s", "2s", "2p"]


def atom(charge, count, sphere, *parts, **species):
    electrons = hm.Fermions(count, **{"potential": f"-{charge}/r", "charge": -1, "name": "e", **species})
    return hm.Hamiltonian(sphere, electrons, hm.Pair("1/r"), *parts)


def hydrogen(sphere, *parts, **species):
    return atom(1, (1, 0), sphere, *parts, **species)


def helium(sphere, *parts, **species):
    return atom(2, (1, 1), sphere, *parts, **species)


def laser(vector_potential, gauge="velocity"):
    return hm.Field(vector_potential, polarization="z", gauge=gauge)
