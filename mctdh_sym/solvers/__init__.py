"""Ground states and dynamics: the integrators applied to a Hamiltonian."""
