"""The residual (1 - P) H psi: its norm, and the orbitals that it asks for."""
