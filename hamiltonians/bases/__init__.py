"""Where the orbitals live."""
