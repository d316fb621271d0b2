"""The information that an experiment is expected to give about a parameter: a function of an inner mean.

The parameter t has a standard normal prior, and the experiment measures y = t + noise. The gain, in nats, is the mean
over (t, y) of log p(y | t) - log p(y), where the evidence p(y) is itself a mean over the prior.
"""

import math

import numpy as np

import parallel_mc as pmc

SETTINGS = {"evals": 2**24}


def problem(noise: float = 0.5) -> pmc.Nested:
    """`noise` is the standard deviation of the measurement."""
    if not noise > 0:
        raise pmc.InputError(f"noise must be positive, not {noise}")

    def outer(rng: np.random.Generator, n: int) -> np.ndarray:
        """(n, 2): a true parameter, and its measurement."""
        truth = rng.standard_normal(n)
        return np.column_stack([truth, truth + noise * rng.standard_normal(n)])

    def inner(rng: np.random.Generator, experiments: np.ndarray, m: int) -> np.ndarray:
        """(n, m): the likelihoods of m parameters from the prior, over that of the true one."""
        truth, measured = experiments.T[:, :, None]
        others = rng.standard_normal((len(experiments), m))
        return np.exp(((measured - truth) ** 2 - (measured - others) ** 2) / (2 * noise**2))

    def then(ratios: np.ndarray) -> np.ndarray:
        """A few likelihoods may all underflow. The floor is far below any exact mean, so it changes no answer."""
        return -np.log(np.maximum(ratios, 1e-30))

    return pmc.Nested(outer, inner, then=then)


def exact(noise: float) -> float:
    return math.log1p(noise**-2) / 2
