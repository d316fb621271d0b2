"""Samplers, which move uniform points to where the integrand is, and the families that learn them."""
