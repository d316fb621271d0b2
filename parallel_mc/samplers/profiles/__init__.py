"""Samplers for an integrand that depends mostly on one coordinate, which is not an axis: a radius or a direction.

They make it the first Sobol coordinate, where a net is finest, and give it a map of its own, the profile.
"""
