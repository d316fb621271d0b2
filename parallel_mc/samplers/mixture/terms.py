"""Finds the terms and tails that a fitted triangular map lacks, by Rao's score test.

The test needs only the slope of the loss by a parameter that is still 0, so all candidates are judged with no new fit.
A candidate must be *significant*: its squared slope stands out from the sampling noise of that slope. It must also
promise a *gain*, which is its squared slope over its information: twice what the loss would fall by.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...kernels.twins.triangular import CONSTANT, LINEAR, MEAN, PRODUCT, SCALE, SHIFT, SIGNED_SQUARE, features
from ...records import Array, Integers
from .triangular import SLIGHTEST_TAIL, Slopes, TriangularMap

MOST_COUPLED = 128  # Coordinates may depend on each other up to this dimension. The search costs its square.
MOST_MULTIPLIED = 20  # Products of two different coordinates are tried up to this one. That costs its cube.
RUNNER_UP = 0.3  # A linear term joins a mean together with the best candidate, if it promises this share of its gain.
FIRST_TAIL = 0.05  # A new tail starts with this k.
FUNNEL = 0.4  # A row becomes a funnel, with a shift, once the logarithm of its scale has this standard deviation.
# A slight error in a funnel's mean is many widths in its neck. So a term in that mean must be at least this share of
# the scale to stay there, and must promise this gain to enter.
SLIGHT_TERM, FUNNEL_GAIN = 0.15, 0.02


class Evidence(NamedTuple):
    """What a fit shows about one map, at the n points that the map sees."""

    points: Array  # (d, n)
    slopes: Slopes
    weights: Array  # (n,) This is the map's share of |f| times each point's volume.
    residuals: Array  # (n,) This is minus the derivative of the loss by the map's log density.


def extended(shape: TriangularMap, evidence: Evidence, least_gain: float) -> TriangularMap:
    """Return the map with the terms and tails that pass the test, or the same object if none does."""
    if 1 < len(shape.order) <= MOST_COUPLED and len(terms := _new_terms(shape, evidence, least_gain)):
        new_funnels = terms[terms[:, 2] == CONSTANT, 0]
        shape = _with_plain_means(shape.with_terms(terms), new_funnels)
    return _with_new_tails(shape, evidence, least_gain)


def _threshold(tests: int) -> float:
    """Return a squared slope, in units of its noise, that chance seldom reaches in any of so many tests."""
    return 2 * math.log(tests) + 4


def _with_new_tails(shape: TriangularMap, evidence: Evidence, least_gain: float) -> TriangularMap:
    w, dimensions = evidence.slopes.w, len(shape.order)

    def directions(scores: Array) -> Array:
        """Return 1 or -1 for a parameter that should rise or fall, and else 0, given its score at each point."""
        slopes, squares = scores @ evidence.residuals, scores * scores
        noise, information = squares @ evidence.residuals**2, squares @ evidence.weights
        passes = slopes**2 > np.maximum(_threshold(2 * dimensions) * noise, least_gain * information)
        return np.sign(slopes) * passes

    # The score of a tail is a polynomial of degree 4 that is uncorrelated with the score of the scale.
    squares = np.minimum(w * w, 1e6)
    hermite = (squares * (squares - 6) + 3) / 4
    is_absent = np.abs(shape.tails) < SLIGHTEST_TAIL
    new = np.array([directions(hermite * (w < 0)), directions(hermite * (w > 0))]) * is_absent
    if new.any():
        shape = replace(shape, tails=np.where(new, FIRST_TAIL * new, shape.tails))
    if dimensions > 1 and not shape.radial_tail:
        lengths = squares.sum(axis=0)
        if directions((lengths - dimensions) ** 2 - 4 * lengths + 2 * dimensions) > 0:
            shape = replace(shape, radial_tail=4 * FIRST_TAIL / dimensions)
    return shape


def _new_terms(shape: TriangularMap, evidence: Evidence, least_gain: float) -> Integers:
    """Return the best term for each part that needs one, and a constant shift for each row that has become a funnel.

    Arrays over the candidates are (3 parts, d rows, features). The first d features are the linear ones.
    """
    dimensions = len(shape.order)
    kinds, columns = _all_features(dimensions)
    is_free = _free_candidates(shape, kinds, columns)
    gains, significance = _tested(features(shape.standardised(evidence.points), kinds, columns), columns, evidence)
    gains, significance = gains * is_free, significance * is_free

    log_scales, shares = np.log(evidence.slopes.inverse_scales), evidence.weights / evidence.weights.sum()
    is_funnel = shape.is_funnel | (log_scales**2 @ shares - (log_scales @ shares) ** 2 > FUNNEL**2)
    gains[MEAN, is_funnel] *= gains[MEAN, is_funnel] > FUNNEL_GAIN

    passed = gains * ((significance > _threshold(int(is_free.sum()) + 1)) & (gains > least_gain))
    needed = np.ones((3, 1, len(kinds)))
    needed[MEAN, :, :dimensions] = RUNNER_UP
    is_chosen = (passed > 0) & (passed >= needed * passed.max(axis=2, keepdims=True))

    # Many weak correlations may matter together, though none passes alone. That is a chi-squared test of them all.
    linear = np.s_[MEAN, :, :dimensions]
    if significance[linear].sum() > 2.5 * is_free[linear].sum() + 8 and gains[linear].sum() > least_gain * dimensions:
        is_chosen[linear] |= is_free[linear] & ~is_funnel[:, None]

    # A product was tested as what it adds to the linear term in its column, so that term comes with it.
    part, row, feature = np.nonzero(is_chosen)
    is_chosen[part, row, columns[feature]] |= is_free[part, row, columns[feature]]

    part, row, feature = np.nonzero(is_chosen)
    shifts = [np.array([j, SHIFT, CONSTANT, 0]) for j in np.flatnonzero(is_funnel & ~shape.is_funnel)]
    return np.vstack([np.column_stack([row, part, kinds[feature], columns[feature]]), *shifts])


def _all_features(dimensions: int) -> tuple[Integers, Integers]:
    """Return the kinds and the columns of the linear features, the signed squares and the products."""
    axes = np.arange(dimensions)
    later, earlier = np.nonzero(np.tri(dimensions)) if dimensions <= MOST_MULTIPLIED else (axes, axes)
    kinds = np.concatenate([np.full(dimensions, LINEAR), np.full(dimensions, SIGNED_SQUARE), PRODUCT + earlier])
    return kinds, np.concatenate([axes, axes, later])


def _free_candidates(shape: TriangularMap, kinds: Integers, columns: Integers) -> np.ndarray:
    """Return which terms the map may have, and does not have yet."""
    dimensions = len(shape.order)
    is_free = np.array([columns < np.arange(dimensions)[:, None]] * 3)
    is_free[SCALE] &= (kinds < PRODUCT) | (kinds == PRODUCT + columns)  # The only products in a scale are squares.
    is_free[SHIFT] &= shape.is_funnel[:, None] & (kinds == LINEAR)
    feature_of = np.zeros((PRODUCT + dimensions, dimensions), np.int64)
    feature_of[kinds, columns] = np.arange(len(kinds))
    row, part, kind, column = shape.terms[shape.terms[:, 2] != CONSTANT].T
    is_free[part, row, feature_of[kind, column]] = False
    return is_free


def _tested(basis: Array, columns: Integers, evidence: Evidence) -> tuple[Array, Array]:
    """Return the gain and the significance of every candidate, from the (features, n) values, which are overwritten."""
    weights, dimensions = evidence.weights, len(evidence.points)
    # Each feature is made orthogonal to the constant, and to the linear feature in its own column.
    basis -= (basis @ weights / weights.sum())[:, None]
    weighted = basis[:dimensions] * weights
    overlaps = (basis @ weighted.T)[np.arange(len(basis)), columns]
    multiples = overlaps / (overlaps[columns] + 1e-300)
    basis[dimensions:] -= multiples[dimensions:, None] * basis[columns[dimensions:]]

    by_parts = evidence.slopes.by_parts * evidence.residuals
    squared_slopes = (by_parts @ basis.T) ** 2
    squares = np.square(basis, out=basis)
    noise = np.square(by_parts, out=by_parts) @ squares.T
    of_means = (evidence.slopes.inverse_scales**2 * weights) @ squares.T
    of_shifts = np.broadcast_to(squares @ weights, of_means.shape)
    information = np.array([of_means, 2 * of_shifts, of_shifts])
    return squared_slopes / (information + 1e-300), squared_slopes / (noise + 1e-300)


def _with_plain_means(shape: TriangularMap, funnels: Integers) -> TriangularMap:
    """Return the map without those terms in the means of these rows that are slight, or that a shift can stand for.

    A shift can stand for a term in a coordinate that the scale depends on. In the mean, such terms would fit the wide
    end of the funnel a little better, and lead its neck astray.
    """
    row, part, _, column = shape.terms.T
    sets_scale = np.zeros((len(shape.order),) * 2, bool)
    sets_scale[row[part == SCALE], column[part == SCALE]] = True
    is_slight = np.abs(shape.coefficients) < SLIGHT_TERM * np.exp(shape.constants[SCALE, row])
    is_kept = ~(np.isin(row, funnels) & (part == MEAN) & (sets_scale[row, column] | is_slight))
    return replace(shape, terms=shape.terms[is_kept], coefficients=shape.coefficients[is_kept])
