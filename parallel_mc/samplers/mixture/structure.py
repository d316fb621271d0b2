"""Chooses what a mixture is made of: its terms and tails, and its number of maps."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...records import Array, Integers
from ..weights import effective_size
from .fitting import Fit, fitted
from .likelihood import Evaluation, Likelihood, features
from .triangular import CONSTANT, LINEAR, MEAN, PRODUCT, SCALE, SHIFT, SIGNED_SQUARE, TriangularMap

MOST_COUPLED = 128  # dimensions up to which coordinates may depend on each other: the search is quadratic in them
MOST_MULTIPLIED = 20  # likewise for products of two different ones, for which it is cubic
GROWTHS = 3  # times that terms are added on one sample
WORTHWHILE = 0.02  # the least gain, beside the misfit, for which a map gets further terms or tails
CLOSE = 1e-4  # a misfit that needs no further structure
ROUGH = 0.04  # one above which more maps are tried
FUNNEL = 0.4  # the deviation of the logarithm of a scale, from which a shift differs enough from a mean
SLIGHT_TERM = 0.15  # of its scale, under which a term leaves the mean of a new funnel
FUNNEL_GAIN = 0.02  # that a term must promise to enter it
FIRST_TAIL = 0.05  # k of a new tail
LEAST_POINTS = 12  # effective ones for each dimension, that a map needs to be split
SPLIT_GAIN = 0.1  # of the misfit, that more maps must gain to repay their densities


def improved(fit: Fit, most_maps: int) -> Fit:
    """With a better structure. Maps are split only until there are `most_maps`."""
    fit = _grown(_pruned(fit))
    if fit.misfit > ROUGH and (split := _split(fit, most_maps)):
        fit = _better(fit, split, SPLIT_GAIN)
    return fit


def _better(fit: Fit, rival: Fit, least_gain: float) -> Fit:
    """By the loss, with Akaike's allowance for the noise that each further parameter can fit."""
    further = sum(len(each.start) for each in rival.likelihoods) - sum(len(each.start) for each in fit.likelihoods)
    noise = float(((fit.target.masses - fit.total) ** 2).sum())
    return rival if rival.loss + max(further, 0) * noise + least_gain * fit.room / 2 < fit.loss else fit


def _pruned(fit: Fit) -> Fit:
    """Without the maps whose points the others would draw nearly as well. A light one that stands alone stays."""
    kept, total = list(range(len(fit.maps))), fit.total.copy()
    for number in np.argsort(fit.log_masses[:-1], kind="stable")[:-1]:
        part, seen = fit.parts[number], fit.seen[number]
        rest = np.maximum(total[seen] - part, 1e-300)
        with np.errstate(over="ignore"):
            strain = float((part * part / rest).sum())  # the variance that its share would add, drawn by the others
        if len(part) and strain <= 3 * part.sum() and strain < max(SPLIT_GAIN * fit.room, CLOSE):
            kept.remove(number)
            total[seen] = rest
    if len(kept) == len(fit.maps):
        return fit
    return fitted(fit.target, [fit.maps[number] for number in kept], fit.log_masses[[*kept, -1]])


def _grown(fit: Fit) -> Fit:
    for _ in range(GROWTHS):
        if fit.misfit < CLOSE:
            break
        maps = [_extended(fit, number) for number in range(len(fit.maps))]
        if all(new is old for new, old in zip(maps, fit.maps, strict=True)):
            break
        before, fit = fit, fitted(fit.target, maps, fit.log_masses)
        # A funnel's shifts serve its neck, which hardly shows in the loss.
        if not any(new.has_funnels and not old.has_funnels for new, old in zip(maps, before.maps, strict=True)):
            fit = _better(before, fit, 0.0)
        if before.misfit - fit.misfit < SPLIT_GAIN * before.misfit:
            break
    return fit


def _extended(fit: Fit, number: int) -> TriangularMap:
    """A map with the terms and tails that Rao's score test calls for; the same map if there are none."""
    likelihood, at, residuals = fit.likelihoods[number], fit.evaluations[number], fit.residuals[number]
    weights, shape = fit.responsibilities(number), at.shape
    if effective_size(weights) < 2 * LEAST_POINTS:
        return shape
    least_gain = WORTHWHILE * fit.room / math.sqrt(len(at.w))
    if 1 < len(at.w) <= MOST_COUPLED and len(terms := _new_terms(likelihood, at, weights, residuals, least_gain)):
        shape = _bared(shape.with_terms(terms), terms[terms[:, 2] == CONSTANT, 0])
    squares, threshold = np.minimum(at.w * at.w, 1e6), _threshold(2 * len(at.w))
    kurtosis = (squares * (squares - 6) + 3) / 4
    called = [_called_for(kurtosis * side, weights, residuals, least_gain, threshold) for side in (at.w < 0, at.w > 0)]
    if (new := np.array(called) * (np.abs(shape.tails) < FIRST_TAIL**2)).any():
        shape = replace(shape, tails=np.where(new, FIRST_TAIL * new, shape.tails))
    lengths = squares.sum(axis=0)
    radial = ((lengths - len(at.w)) ** 2 - 4 * lengths + 2 * len(at.w))[None]
    if (
        len(at.w) > 1
        and not shape.radial_tail
        and _called_for(radial, weights, residuals, least_gain, threshold)[0] > 0
    ):
        shape = replace(shape, radial_tail=4 * FIRST_TAIL / len(at.w))
    return shape


def _bared(shape: TriangularMap, funnels: Integers) -> TriangularMap:
    """Without the terms in the means of these new funnels that their shifts can stand for, or that are slight.

    Such terms would fit the mouth a little better, and lead the neck astray.
    """
    row, part, _, column = shape.terms.T
    parents = np.zeros((len(shape.order),) * 2, bool)
    parents[row[part == SCALE], column[part == SCALE]] = True
    slight = np.abs(shape.coefficients) < SLIGHT_TERM * np.exp(shape.constants[SCALE, row])
    kept = ~(np.isin(row, funnels) & (part == MEAN) & (parents[row, column] | slight))
    return replace(shape, terms=shape.terms[kept], coefficients=shape.coefficients[kept])


def _threshold(tests: int) -> float:
    """The squared score, in its own noise, that chance seldom gives among so many."""
    return 2 * math.log(tests) + 4


def _called_for(scores: Array, weights: Array, residuals: Array, least_gain: float, threshold: float) -> np.ndarray:
    """The side of 0 to which each of these parameters should move, or 0."""
    slopes, squares = scores @ residuals, scores * scores
    return np.sign(slopes) * (
        slopes**2 > np.maximum(threshold * (squares @ residuals**2), least_gain * (squares @ weights))
    )


def _new_terms(likelihood: Likelihood, at: Evaluation, weights: Array, residuals: Array, least_gain: float) -> Integers:
    """The best term for each mean and scale that needs one, and all linear terms if together they are needed."""
    dimensions, mass = len(at.w), weights.sum()
    axes = np.arange(dimensions)
    factors, others = np.tril_indices(dimensions) if dimensions <= MOST_MULTIPLIED else (axes, axes)
    kinds = np.concatenate([np.full(dimensions, LINEAR), np.full(dimensions, SIGNED_SQUARE), PRODUCT + others])
    columns = np.concatenate([axes, axes, factors])
    basis = features(likelihood.c, kinds, columns)
    basis -= (basis @ weights / mass)[:, None]
    linear = basis[columns[dimensions:]]
    overlaps = np.einsum("tn,tn,n->t", basis[dimensions:], linear, weights) / (linear**2 @ weights + 1e-300)
    basis[dimensions:] -= overlaps[:, None] * linear
    squares, parts = basis * basis, np.array(at.by_parts(residuals))
    slopes, noise = parts @ basis.T, (parts * parts) @ squares.T + 1e-300
    of_scales = np.broadcast_to(2 * squares @ weights, (dimensions, len(basis)))
    information = np.array([(at.inverse_scales**2 * weights) @ squares.T, of_scales, of_scales / 2]) + 1e-300
    free = np.broadcast_to(columns < np.arange(dimensions)[:, None], slopes.shape).copy()
    row, part, kind, column = at.shape.terms[at.shape.terms[:, 2] != CONSTANT].T
    log_scales = np.log(np.broadcast_to(at.inverse_scales, at.w.shape))
    varies = log_scales**2 @ weights / mass - (log_scales @ weights / mass) ** 2 > FUNNEL**2
    has_shift = np.isin(axes, at.shape.terms[at.shape.terms[:, 1] == SHIFT, 0])
    free[SHIFT] &= has_shift[:, None] & (kinds == LINEAR)
    slots = np.zeros((PRODUCT + dimensions, dimensions), np.int64)
    slots[kinds, columns] = np.arange(len(kinds))
    free[part, row, slots[kind, column]] = False
    free[SCALE] &= (kinds < PRODUCT) | (kinds == PRODUCT + columns)
    gains, evidence = slopes**2 / information * free, slopes**2 / noise * free
    gains[MEAN, has_shift | varies] *= gains[MEAN, has_shift | varies] > FUNNEL_GAIN
    clear = gains * ((evidence > _threshold(int(free.sum()) + 1)) & (gains > least_gain))
    chosen = (clear > 0) & (clear >= clear.max(axis=2, keepdims=True) * np.where(kinds == LINEAR, 0.3, 1))
    chosen[SCALE:] &= clear[SCALE:] == clear[SCALE:].max(axis=2, keepdims=True)
    own = np.s_[MEAN, :, :dimensions]
    if evidence[own].sum() > 2.5 * free[own].sum() + 8 and gains[own].sum() > least_gain * dimensions:
        chosen[own] |= free[own] & ~(has_shift | varies)[:, None]
    part, row, slot = np.nonzero(chosen)
    # A product was judged apart from the linear term, so that comes with it.
    chosen[part, row, columns[slot]] |= free[part, row, columns[slot]]
    part, row, slot = np.nonzero(chosen)
    shifts = [np.array([j, SHIFT, CONSTANT, 0]) for j in np.flatnonzero(varies & ~has_shift)]
    return np.vstack([np.column_stack([row, part, kinds[slot], columns[slot]]), *shifts])


def _split(fit: Fit, most_maps: int) -> Fit | None:
    """With two maps in place of each that carries much of the misfit."""
    shares = np.array(
        [(each**2 / (part + np.abs(each) + 1e-300)).sum() for each, part in zip(fit.residuals, fit.parts, strict=True)]
    )[:-1]
    ripe = [
        number
        for number in np.argsort(-shares, kind="stable")[: max(most_maps - len(shares), 0)]
        if shares[number] > shares.max() / 3
        and effective_size(fit.responsibilities(number)) > LEAST_POINTS * len(fit.target.v)
    ]
    if not ripe or len(fit.target.v) > MOST_COUPLED:
        return None
    maps, log_masses = [], []
    for number, shape in enumerate(fit.maps):
        own = list(_halves(fit, number)) if number in ripe else [shape]
        maps += own
        log_masses += [fit.log_masses[number] - math.log(len(own))] * len(own)
    return fitted(fit.target, maps, np.append(log_masses, fit.log_masses[-1]))


def _halves(fit: Fit, number: int) -> Iterator[TriangularMap]:
    """They lie apart along the direction in which the map falls most short, and differ in width for a heavy tail."""
    at, lacking = fit.evaluations[number], np.maximum(fit.residuals[number], 0)
    w = np.clip(at.w, -5, 5)
    direction = np.linalg.eigh((w * lacking) @ w.T)[1][:, -1]
    direction *= math.copysign(1, direction @ w @ lacking)
    weights = fit.responsibilities(number)
    scales = (np.broadcast_to(at.inverse_scales, w.shape) ** 2 @ weights / weights.sum()) ** -0.5
    for side in (-1, 1):
        log_widths = np.log1p(-0.36 * direction**2) / 2 + side * 0.2 / math.sqrt(len(w))
        yield replace(at.shape, constants=at.shape.constants + np.array([0.6 * side * direction * scales, log_widths]))
