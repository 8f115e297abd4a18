"""Internal states and momenta: operators that are polynomials in Sx, Sy, Sz, px, py and pz."""
