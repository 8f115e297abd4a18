"""Product grids as a basis."""
