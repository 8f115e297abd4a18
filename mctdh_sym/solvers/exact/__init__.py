"""A complete basis: the orbitals are the basis functions, and only the core is solved for."""
