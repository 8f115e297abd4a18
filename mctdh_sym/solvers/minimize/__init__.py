"""The default `relax`: direct minimisation of an eigenvalue."""
