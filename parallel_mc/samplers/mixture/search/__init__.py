"""The search for the modes of an integrand, by local optimisers from many starting points."""
