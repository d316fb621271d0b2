"""Mixtures of triangular maps: the search for the modes of an integrand, and the fit to its values around them."""
