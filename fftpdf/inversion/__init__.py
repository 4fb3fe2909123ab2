"""Densities on grids: choose a lattice in s, fill it with ψ, and transform it."""
