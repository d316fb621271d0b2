"""How samplers are learned from the values of an integrand."""
