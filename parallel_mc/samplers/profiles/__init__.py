"""Samplers for an integrand that depends mostly on one coordinate that is not an axis: a radius or a direction.

A change of variables makes this leading coordinate the first of the Sobol points, where they are most even. It also
gets a learned density of its own, a one-dimensional VEGAS map that is called the profile.
"""
