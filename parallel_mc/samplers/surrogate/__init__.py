"""A tensor train from cross interpolation, as a control variate whose integral is exact."""
