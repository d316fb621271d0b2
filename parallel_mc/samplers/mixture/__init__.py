"""Mixtures of triangular maps, fitted to the values of the integrand."""
