"""Solves an integral by any method, and judges a result against the exact value."""

import math
import os

import numpy as np
from scipy import stats

import parallel_mc as pmc

SEEDS = range(int(os.environ.get("PMC_SEEDS", 1)))  # for tests that are worth repeating after a change to training

CHANNEL_METHODS = ["importance", "multichannel"]
METHODS = ["auto", "crude", "stratified", "separation", "adaptive", *CHANNEL_METHODS, "vegas", "mixture", "surrogate"]
CHANCE = math.erfc(4 / math.sqrt(2))  # of landing more than 4 standard errors away
BROAD = stats.logistic(0.5, 0.25)  # a channel for the unit cube; some of its points fall outside


def integrate(method, f, domain=((0, 1),), channel=BROAD, **keywords):
    """`pmc.integrate` with a fixed seed and a small budget, and a channel if the method needs one."""
    if getattr(method, "name", method) in CHANNEL_METHODS:
        keywords.setdefault("channels", [channel])
    return pmc.integrate(f, domain, method=method, **{"evals": 2**14, "seed": 1, **keywords})


def parts(numbers):
    return np.stack([np.real(numbers), np.imag(numbers)])


def holds(result, exact):
    """Whether all components lie within the level of 4 standard errors, shared among them, plus rounding."""
    low, high = (parts(end) for end in result.interval(1 - CHANCE / np.size(exact)))
    rounding = 1e-14 * np.abs(exact)
    return bool(((low - rounding <= parts(exact)) & (parts(exact) <= high + rounding)).all())


def assert_right(result, exact, scale=None):
    """The result holds the exact value, with an error under 1% of `scale`, which is the value's size by default."""
    assert np.shape(result.value) == np.shape(result.error) == np.shape(exact)
    assert holds(result, exact), f"exact {exact}, but got {result}"
    assert np.all(np.abs(result.error) <= 0.01 * np.abs(exact if scale is None else scale)), result


def bits(result):
    """All of a result that must not depend on the ranks, or on stopping and resuming."""
    measured = [result, *getattr(result, "histograms", []), *getattr(result, "meshes", [])]
    arrays = [array for each in measured for array in (each.value, each.error)]
    if result.samples is not None:
        arrays += [result.samples.x, result.samples.weights]
    if result.covariance is not None:
        arrays.append(result.covariance)
    return [np.asarray(array).tobytes().hex() for array in arrays] + [result.evals, result.status, result.warnings]
