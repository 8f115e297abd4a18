"""Radial finite elements times spherical harmonics: the basis for atoms, and the operators in it."""
