"""A pair operator as given orbitals see it: integrals, mean fields and forces."""
