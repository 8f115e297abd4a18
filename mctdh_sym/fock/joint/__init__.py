"""Cores with one cut across the orbitals of several species, or across many orbitals of one.

Windows hold every product of their configurations, although a product of two small amplitudes is negligible.
A joint cut keeps a small part of that hull, as a core with one axis.
"""
