"""A Fredholm equation, u(x) = x + strength * the integral over [0, 1] of (x + y) u(y) dy, at three points.

Its series diverges from a strength of 0.928 on.
"""

import numpy as np

import parallel_mc as pmc

SETTINGS = {"evals": 2**21}

POINTS = np.array([0.0, 0.5, 1.0])


def problem(strength: float = 0.9) -> pmc.IntegralEquation:
    def kernel(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Takes two (n, 1) arrays and returns (n,) values."""
        return strength * (x[:, 0] + y[:, 0])

    def source(x: np.ndarray) -> np.ndarray:
        return x[:, 0]

    return pmc.IntegralEquation(kernel, source, domain=[(0, 1)], at=POINTS)


def exact(strength: float) -> np.ndarray:
    """The solution is a straight line, whose two coefficients solve a linear system."""
    slope, intercept = np.linalg.solve(np.eye(2) - strength * np.array([[1 / 2, 1], [1 / 3, 1 / 2]]), [1, 0])
    return slope * POINTS + intercept
