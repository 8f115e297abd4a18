"""Pair functions on a grid, each in the cheapest form that holds it."""
