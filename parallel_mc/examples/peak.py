"""A narrow Gaussian peak off the centre of the unit cube, found by adaptive subdivision."""

import math

import numpy as np

import parallel_mc as pmc

SETTINGS = {"method": "adaptive", "evals": 2**26}


def problem(dim: int = 3, width: float = 0.02, centre: float = 0.3) -> pmc.Integral:
    if not width > 0:
        raise pmc.InputError(f"width must be positive, not {width}")

    def gaussian(x: np.ndarray) -> np.ndarray:
        """Takes (n, dim) points and returns (n,) values."""
        return np.exp(-0.5 * (((x - centre) / width) ** 2).sum(axis=1)) / (math.sqrt(2 * math.pi) * width) ** dim

    return pmc.Integral(gaussian, [(0, 1)] * dim)


def exact(dim: int, width: float, centre: float) -> float:
    scale = math.sqrt(2) * width
    return ((math.erf((1 - centre) / scale) + math.erf(centre / scale)) / 2) ** dim
