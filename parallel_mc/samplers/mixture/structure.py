"""Chooses how many maps a mixture has, and when they get more terms and tails.

This is stepwise model selection. Needless maps are dropped, terms are added while they help, and a map that still fits
badly is split in two, as in split-and-merge EM (Ueda and others 2000). A larger model is kept only if it wins by
Akaike's criterion. A small model is fitted well by few points, and is cheap to draw from.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..weights import effective_size
from .fitting import Fit, fitted
from .terms import MOST_COUPLED, Evidence, extended
from .triangular import TriangularMap

GROWTHS = 3  # Terms are added at most this many times on one sample.
CLOSE = 1e-4  # A mixture whose misfit is below this needs nothing more.
ROUGH = 0.04  # More maps are tried only if the misfit is above this.
LEAST_GAIN = 0.1  # A map, or one more search for terms, must remove this share of the misfit to repay its time.
LEAST_TERM_GAIN = 0.02  # A term or a tail must promise this share, divided by the root of the dimension.
LEAST_POINTS = 12  # A map needs twice this many effective points to get terms, and this many a dimension to be split.
HALF_DISTANCE = 0.6  # The halves of a split map start this many deviations from its middle.
HALF_WIDENING = 0.2  # One half starts wider and one narrower, by this over the root of the dimension in the logarithm.


def improved(fit: Fit, most_maps: int) -> Fit:
    """Return a fit with a better structure, if one is found. Maps are split only until there are `most_maps`."""
    fit = _grown(_pruned(fit))
    if fit.misfit > ROUGH and (split := _split(fit, most_maps)):
        fit = _better(fit, split, LEAST_GAIN)
    return fit


def _better(fit: Fit, rival: Fit, least_gain: float) -> Fit:
    """Return the rival if it gains this share of what is possible, beyond the noise that further parameters can fit."""
    further = max(rival.pairs.likelihood.free_parameters - fit.pairs.likelihood.free_parameters, 0)
    noise = float(((fit.target.masses - fit.total) ** 2).sum())
    penalty = further * noise + least_gain * fit.possible_gain / 2
    return rival if rival.loss + penalty < fit.loss else fit


def _pruned(fit: Fit) -> Fit:
    """Return the fit without the maps whose points the others would draw nearly as well. A light, lone map stays."""
    kept, total = list(range(len(fit.maps))), fit.total.copy()
    for number in np.argsort(fit.log_masses[:-1], kind="stable")[:-1]:
        span = fit.pairs.spans[number]
        part, points = fit.parts[span], fit.pairs.points[span]
        others = np.maximum(total[points] - part, 1e-300)
        with np.errstate(over="ignore"):
            added_variance = float((part * part / others).sum())  # This is the cost if the others must draw its part.
        is_covered = len(part) and added_variance <= 3 * part.sum()
        if is_covered and added_variance < max(LEAST_GAIN * fit.possible_gain, CLOSE):
            kept.remove(number)
            total[points] = others
    if len(kept) == len(fit.maps):
        return fit
    return fitted(fit.target, [fit.maps[number] for number in kept], fit.log_masses[[*kept, -1]])


def _grown(fit: Fit) -> Fit:
    """Return the fit with further terms and tails, as long as they help."""
    for _ in range(GROWTHS):
        if fit.misfit < CLOSE:
            break
        maps = [_extended(fit, number) for number in range(len(fit.maps))]
        if all(new is old for new, old in zip(maps, fit.maps, strict=True)):
            break
        before, fit = fit, fitted(fit.target, maps, fit.log_masses)
        # A new funnel is always kept. Its shifts serve its neck, which has too little mass to show in the loss.
        if not any(new.has_funnels and not old.has_funnels for new, old in zip(maps, before.maps, strict=True)):
            fit = _better(before, fit, 0.0)
        if fit.misfit > (1 - LEAST_GAIN) * before.misfit:
            break
    return fit


def _effective_points(fit: Fit, number: int) -> float:
    return effective_size(fit.responsibilities[fit.pairs.spans[number]])


def _evidence(fit: Fit, number: int) -> Evidence:
    points, span = fit.pairs.likelihood.points[number], fit.pairs.spans[number]
    return Evidence(points, fit.maps[number].slopes(points), fit.responsibilities[span], fit.residuals[span])


def _extended(fit: Fit, number: int) -> TriangularMap:
    if _effective_points(fit, number) < 2 * LEAST_POINTS:
        return fit.maps[number]
    least_gain = LEAST_TERM_GAIN * fit.possible_gain / math.sqrt(len(fit.target.v))
    return extended(fit.maps[number], _evidence(fit, number), least_gain)


def _split(fit: Fit, most_maps: int) -> Fit | None:
    """Return a fit with two maps in place of each that carries much of the misfit, or None if none can be split."""
    dimensions, spare = len(fit.target.v), max(most_maps - len(fit.maps), 0)
    misfits = fit.pairs.by_component(fit.residuals**2 / (fit.parts + np.abs(fit.residuals) + 1e-300))[:-1]
    chosen = [
        number
        for number in np.argsort(-misfits, kind="stable")[:spare]
        if misfits[number] > misfits.max() / 3 and _effective_points(fit, number) > LEAST_POINTS * dimensions
    ]
    if not chosen or dimensions > MOST_COUPLED:
        return None
    maps, log_masses = [], []
    for number, shape in enumerate(fit.maps):
        own = list(_halves(shape, _evidence(fit, number))) if number in chosen else [shape]
        maps += own
        log_masses += [fit.log_masses[number] - math.log(len(own))] * len(own)
    return fitted(fit.target, maps, np.append(log_masses, fit.log_masses[-1]))


def _halves(shape: TriangularMap, evidence: Evidence) -> Iterator[TriangularMap]:
    """Yield two maps that together resemble this one. They lie apart along the direction where it most falls short.

    They also differ in width, so that they can grow into a core and a heavy tail.
    """
    w, lacking = np.clip(evidence.slopes.w, -5, 5), np.maximum(evidence.residuals, 0)
    direction = np.linalg.eigh((w * lacking) @ w.T)[1][:, -1]
    direction *= math.copysign(1, direction @ w @ lacking)
    scales = (evidence.slopes.inverse_scales**2 @ evidence.weights / evidence.weights.sum()) ** -0.5
    offset = HALF_DISTANCE * direction
    log_widths = np.log1p(-(offset**2)) / 2  # This narrowing leaves the variance of the pair as it was.
    for side in (-1, 1):
        change = [side * offset * scales, log_widths + side * HALF_WIDENING / math.sqrt(len(w))]
        yield replace(shape, constants=shape.constants + np.array(change))
