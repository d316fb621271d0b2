"""Learns an axis map from the integrand's marginals."""

from __future__ import annotations

from functools import cache
from itertools import pairwise

import numpy as np

from ...kernels import kernels
from ...records import Array
from ..axis_map import AxisMap
from ..sample import Sample
from ..weights import tempered

HISTOGRAM_BINS = 128  # at most; a map has more, and interpolates
PARTS = 4  # independent parts of a sample, whose differences measure the noise
DEGREES = (1, 2, 3, 5, 9, 17, 33)  # polynomials between these degrees are kept or shrunk together
LEAST_RATIO = 0.02  # a bin keeps this much of its mass in one step, since a sample can miss what is there
NOISE_SHARE = 0.3  # of its clearest band, under which an axis is bent; lower when many axes give chance many tries
FLOOR = 0.02  # the least density on an axis, which bounds the weights; lower in many dimensions


def adapted(axis_map: AxisMap, preimages: Array, sample: Sample, power: int) -> AxisMap:
    """The next map, from a sample that this one made of these uniform points.

    A `power` of 2 minimises the variance (Lepage); 1 follows the marginals of |f|.
    """
    weights, _ = tempered(sample.log_weights * power, max(len(sample) / 24, 16))
    return refined(axis_map, preimages, weights, power, own=True) if weights.any() else axis_map


def fitted_map(sample: Sample) -> AxisMap:
    """A first map from any weighted sample. The second pass looks more closely where the first found mass."""
    axis_map = AxisMap.identity(len(sample.u))
    weights, _ = tempered(sample.log_weights, max(len(sample) / 50, 16))
    for first in (True, False) if weights.any() else ():
        axis_map = refined(axis_map, sample.u if first else axis_map.preimages(sample.u), weights, 1, own=False)
    return axis_map


def refined(axis_map: AxisMap, preimages: Array, weights: Array, power: int, own: bool) -> AxisMap:
    """Moves the map towards the marginals of the weights, which are raised to `power`.

    For the map's `own` sample, a bin's mean weight is free of the noise in its count.
    """
    dimensions, count = preimages.shape
    bins = min(HISTOGRAM_BINS, axis_map.bins, 1 << max((count // PARTS).bit_length() - 3, 2))
    sums = np.zeros((PARTS, dimensions, bins, 2))
    for part in range(PARTS):
        which = slice(part * count // PARTS, (part + 1) * count // PARTS) if own else _every(count, part)
        kernels.bin_sums(np.ascontiguousarray(preimages[:, which]), np.ascontiguousarray(weights[which]), sums[part])
    means = sums[..., 1] / (np.maximum(sums[..., 0], 1) if own else count / PARTS / bins) / weights.mean()
    smooth, clarity = denoised(means)
    ratios = np.maximum(smooth, LEAST_RATIO**power) ** (1 / power)
    edges = floored(axis_map, _interpolated(ratios, axis_map.bins)).edges
    # A uniform axis costs no time and suits a net best, so only clear evidence bends it.
    kept = axis_map.uniform_axes & (clarity < 1 - NOISE_SHARE / max(dimensions / 16, 1) ** 0.35)
    return AxisMap(np.where(kept[:, None], axis_map.edges, edges))


def floored(axis_map: AxisMap, masses: Array) -> AxisMap:
    """The map with these masses in the present bins, and nowhere less than the floor."""
    floor = min(FLOOR, 4 * FLOOR / len(masses)) * np.diff(axis_map.edges)
    return axis_map.with_masses(np.maximum(masses / masses.sum(axis=1, keepdims=True), floor))


def _every(count: int, part: int) -> np.ndarray:
    """One of PARTS interleaved selections. Runs of 16 keep a Sobol sequence's leading digits out of it."""
    return np.arange(count) // min(16, max(count // 16, 1)) % PARTS == part


def denoised(histograms: Array) -> tuple[Array, Array]:
    """The (d, bins) mean of (PARTS, d, bins) histograms, less what their differences show to be noise.

    Each band of polynomial degrees is shrunk by James and Stein's rule, so an axis gets only as much detail as the
    sample supports. Polynomials resolve the ends best, where tails and singularities lie. Also returns the largest
    share of any band that was kept, for each axis.
    """
    basis = _polynomials(histograms.shape[2])
    level = histograms.mean(axis=2, keepdims=True)
    coefficients = np.einsum("pjb,lb->pjl", histograms - level, basis)
    rest = histograms - level - np.einsum("pjl,lb->pjb", coefficients, basis)
    mean, kept = coefficients.mean(axis=0), [_kept(rest)]
    for low, high in pairwise(DEGREES):
        if high - 1 <= len(basis):
            kept.append(_kept(coefficients[:, :, low - 1 : high - 1]))
            mean[:, low - 1 : high - 1] *= kept[-1]
    smooth = level.mean(axis=0) + np.einsum("jl,lb->jb", mean, basis) + rest.mean(axis=0) * kept[0]
    return smooth, np.hstack(kept).max(axis=1)


def _kept(band: Array) -> Array:
    signal = (band.mean(axis=0) ** 2).sum(axis=1, keepdims=True)
    noise = band.var(axis=0, ddof=1).sum(axis=1, keepdims=True) / PARTS
    threshold = (noise + np.median(noise)) / 2 * (1 + 2.5 / np.sqrt(band.shape[2]))
    return np.maximum(1 - threshold / np.maximum(signal, 1e-300), 0)


@cache
def _polynomials(bins: int) -> Array:
    """Orthonormal polynomials on the bins, of degree 1 to a quarter of their number."""
    t, rows = np.linspace(-1, 1, bins), [np.full(bins, bins**-0.5)]
    for _ in range(bins // 4):
        row = t * rows[-1]
        for earlier in rows:
            row = row - (row * earlier).sum() * earlier
        rows.append(row / np.sqrt((row * row).sum()))
    return np.array(rows[1:])


def _interpolated(ratios: Array, bins: int) -> Array:
    """Values at the middles of finer bins, by straight lines that run on to the ends."""
    at = (np.arange(bins) + 0.5) * ratios.shape[1] / bins - 0.5
    left = np.clip(at.astype(np.int64), 0, ratios.shape[1] - 2)
    low, high = ratios[:, left], ratios[:, left + 1]
    return np.maximum(low + (at - left) * (high - low), np.minimum(low, high) / 2)
