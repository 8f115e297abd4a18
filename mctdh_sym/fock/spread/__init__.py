"""Cores of which each process holds one stretch; docs/mpi.md describes the method."""
