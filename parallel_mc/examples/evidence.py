"""The Bayesian evidence for a polynomial fitted to noisy data, in logarithms.

The value is the logarithm of the likelihood's mean over the prior; the evidence itself is too small for a float.
The data come from a parabola, so degree=2 has the largest value. A difference of two values is a log Bayes factor.
"""

import numpy as np
from scipy import stats

import parallel_mc as pmc

SETTINGS = {"evals": 2**21}

TRUTH = (0.5, -0.3, 0.8)  # the coefficients that made the data
NOISE = 1.0


def data(degree: int, observations: int) -> tuple[np.ndarray, np.ndarray]:
    """The (observations, degree + 1) powers of the abscissae, and the measurements."""
    t = np.linspace(-1, 1, observations)
    noise = NOISE * np.random.default_rng(0).standard_normal(observations)
    return np.vander(t, degree + 1, increasing=True), np.polynomial.polynomial.polyval(t, TRUTH) + noise


def problem(degree: int = 2, observations: int = 1000, prior_width: float = 2.0) -> pmc.Integral:
    if not (degree < observations and degree <= 20 and prior_width > 0):
        raise pmc.InputError("this needs degree <= 20, degree < observations and prior_width > 0")
    powers, measured = data(degree, observations)
    # With powers = q r, the squared residuals take degree + 1 terms and a constant, however many the observations.
    q, r = np.linalg.qr(powers)
    target = q.T @ measured
    constant = (measured @ measured - target @ target) / NOISE**2 + observations * np.log(2 * np.pi * NOISE**2)

    def log_likelihood(coefficients: np.ndarray) -> np.ndarray:
        """Takes (n, degree + 1) points. Unlike a matrix product, einsum rounds a point alike in any batch."""
        residuals = np.einsum("ij,nj->ni", r, coefficients) - target
        return -0.5 * ((residuals**2).sum(axis=1) / NOISE**2 + constant)

    # The prior's axes make the integral a mean over it.
    return pmc.Integral(log_likelihood, [stats.norm(0, prior_width)] * (degree + 1), log=True)


def exact(degree: int, observations: int, prior_width: float) -> float:
    """Prior and likelihood are both Gaussian."""
    powers, measured = data(degree, observations)
    precision = powers.T @ powers / NOISE**2 + np.eye(degree + 1) / prior_width**2
    pull = powers.T @ measured / NOISE**2
    misfit = measured @ measured / NOISE**2 - pull @ np.linalg.solve(precision, pull)
    volume = np.linalg.slogdet(precision * prior_width**2)[1] + observations * np.log(2 * np.pi * NOISE**2)
    return float(-0.5 * (misfit + volume))
