"""Uniform points in the open unit cube, random or Sobol's, and the error that goes with each kind."""
