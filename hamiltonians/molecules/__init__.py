"""Molecules: the electrons of fixed nuclei, in a finite basis that is given by its integrals."""
