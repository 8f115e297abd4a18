"""Tabulated functions: reading and interpolation."""
