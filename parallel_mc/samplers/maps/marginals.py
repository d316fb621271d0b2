"""Learns the map of VEGAS (Lepage 1978), a product of one density for each axis, from the integrand's marginals.

The weights are histogrammed along each axis, in the map's own uniform coordinates (the preimages of the points). A
perfect map gives flat histograms, and any other is corrected by them. Lepage damps that step by a fixed exponent. Here
the noise of the histograms is measured instead, and removed by shrinkage.
"""

from __future__ import annotations

from functools import cache
from itertools import pairwise

import numpy as np

from ...kernels import kernels
from ...records import Array
from ..axis_map import AxisMap
from ..training_points import TrainingPoints
from ..weights import tempered

HISTOGRAM_BINS = 128  # A histogram has at most so many bins, since more are noisier. The map's finer bins interpolate.
PARTS = 4  # A sample is cut into so many parts, whose differences measure the noise.
DEGREES = (1, 2, 3, 5, 9, 17, 33)  # The polynomials from one of these degrees up to the next are shrunk together.
# A bin keeps about this share of its mass at least in one step, since a sample can miss what is there.
LEAST_RATIO = 0.02
# A uniform axis stays so unless noise is less than this share of its clearest band. The limit falls beyond 16 axes,
# because some axis would then pass by chance.
NOISE_SHARE = 0.3
# An axis keeps this density everywhere, which bounds the weights. Beyond 4 axes it is less, to waste less.
FLOOR = 0.02


def adapted(axis_map: AxisMap, preimages: Array, sample: TrainingPoints, power: int) -> AxisMap:
    """Return the next map, given the sample that this map made from the (d, n) uniform `preimages`.

    A `power` of 2 minimises the variance, as Lepage does. A power of 1 follows the marginals of |f|.
    """
    weights, _ = tempered(sample.log_weights * power, max(len(sample) / 24, 16))
    return refined(axis_map, preimages, weights, power, own=True) if weights.any() else axis_map


def fitted_map(sample: TrainingPoints) -> AxisMap:
    """Return a first map from any weighted sample. A second pass looks more closely where the first found mass."""
    axis_map = AxisMap.identity(len(sample.u))
    weights, _ = tempered(sample.log_weights, max(len(sample) / 50, 16))
    for first in (True, False) if weights.any() else ():
        axis_map = refined(axis_map, sample.u if first else axis_map.preimages(sample.u), weights, 1, own=False)
    return axis_map


def refined(axis_map: AxisMap, preimages: Array, weights: Array, power: int, own: bool) -> AxisMap:
    """Return the map moved towards the marginals of the (n,) weights, which are already raised to `power`.

    `own` says that this map drew the sample. Every bin then expects the same count, so its mean weight is used, which
    is free of the noise in that count. Otherwise its summed weight is used.
    """
    dimensions, count = preimages.shape
    bins = min(HISTOGRAM_BINS, axis_map.bins, 1 << max((count // PARTS).bit_length() - 3, 2))
    sums = np.zeros((PARTS, dimensions, bins, 2))
    for part in range(PARTS):
        which = slice(part * count // PARTS, (part + 1) * count // PARTS) if own else _interleaved(count, part)
        kernels.bin_sums(np.ascontiguousarray(preimages[:, which]), np.ascontiguousarray(weights[which]), sums[part])
    means = sums[..., 1] / (np.maximum(sums[..., 0], 1) if own else count / PARTS / bins) / weights.mean()
    smooth, signal_share = denoised(means)
    ratios = np.maximum(smooth, LEAST_RATIO**power) ** (1 / power)
    edges = floored(axis_map, _interpolated(ratios, axis_map.bins)).edges
    # A uniform axis costs no time and suits Sobol points best, so only clear evidence changes it.
    kept = axis_map.uniform_axes & (signal_share < 1 - NOISE_SHARE / max(dimensions / 16, 1) ** 0.35)
    return AxisMap(np.where(kept[:, None], axis_map.edges, edges))


def floored(axis_map: AxisMap, masses: Array) -> AxisMap:
    """Return the map with these (d, bins) masses in the present bins, raised where the density is under the floor."""
    floor = min(FLOOR, 4 * FLOOR / len(masses)) * np.diff(axis_map.edges)
    return axis_map.with_masses(np.maximum(masses / masses.sum(axis=1, keepdims=True), floor))


def _interleaved(count: int, part: int) -> np.ndarray:
    """Return a mask of one of PARTS interleaved parts. Runs of 16 points keep it from following a Sobol digit."""
    return np.arange(count) // min(16, max(count // 16, 1)) % PARTS == part


def denoised(histograms: Array) -> tuple[Array, Array]:
    """Return the (d, bins) mean of (PARTS, d, bins) histograms with its noise removed, and a (d,) share of signal.

    The histograms are expanded in orthogonal polynomials, which resolve the ends best, where tails and singularities
    lie. Each band of degrees is shrunk by James and Stein's rule, so an axis gets only as much detail as the sample
    supports. An axis's share of signal is the largest factor that any of its bands kept.
    """
    basis = _polynomials(histograms.shape[2])
    level = histograms.mean(axis=2, keepdims=True)
    coefficients = np.einsum("pjb,lb->pjl", histograms - level, basis)
    rest = histograms - level - np.einsum("pjl,lb->pjb", coefficients, basis)
    mean, kept = coefficients.mean(axis=0), [_shrinkage(rest)]
    for low, high in pairwise(DEGREES):
        if high - 1 <= len(basis):
            kept.append(_shrinkage(coefficients[:, :, low - 1 : high - 1]))
            mean[:, low - 1 : high - 1] *= kept[-1]
    smooth = level.mean(axis=0) + np.einsum("jl,lb->jb", mean, basis) + rest.mean(axis=0) * kept[0]
    return smooth, np.hstack(kept).max(axis=1)


def _shrinkage(band: Array) -> Array:
    """Return the (d, 1) James-Stein factors, from 0 to 1, for a band of (PARTS, d, m) coefficients."""
    signal = (band.mean(axis=0) ** 2).sum(axis=1, keepdims=True)
    noise = band.var(axis=0, ddof=1).sum(axis=1, keepdims=True) / PARTS
    # Few parts give a rough noise level, so it is averaged with the median over the axes, and given a margin.
    threshold = (noise + np.median(noise)) / 2 * (1 + 2.5 / np.sqrt(band.shape[2]))
    return np.maximum(1 - threshold / np.maximum(signal, 1e-300), 0)


@cache
def _polynomials(bins: int) -> Array:
    """Return (bins / 4, bins) orthonormal polynomials on the bins, from degree 1 upwards."""
    t, rows = np.linspace(-1, 1, bins), [np.full(bins, bins**-0.5)]
    for _ in range(bins // 4):
        row = t * rows[-1]
        for earlier in rows:
            row = row - (row * earlier).sum() * earlier
        rows.append(row / np.sqrt((row * row).sum()))
    return np.array(rows[1:])


def _interpolated(ratios: Array, bins: int) -> Array:
    """Return the (d, bins) values at the middles of finer bins, by linear interpolation and extrapolation."""
    at = (np.arange(bins) + 0.5) * ratios.shape[1] / bins - 0.5
    left = np.clip(at.astype(np.int64), 0, ratios.shape[1] - 2)
    low, high = ratios[:, left], ratios[:, left + 1]
    return np.maximum(low + (at - left) * (high - low), np.minimum(low, high) / 2)
