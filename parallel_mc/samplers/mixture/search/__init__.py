"""The search for the places where the mass of an integrand lies."""
