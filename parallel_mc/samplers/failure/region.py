"""A density for one region of failure, and its fit to weighted points.

The density is that of probabilistic principal component analysis: a few axes have widths of their own, and all other
directions share one. It can be fitted to fewer points than there are dimensions, and costs little to evaluate.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...kernels.normal import to_normal
from ...problems.chart import LOG_ROOT_2PI
from ...records import Array
from ..weights import effective_size

# Along an axis narrower than this, the density is logistic. The inputs' own tails may reach further than those of so
# narrow a normal density, which would give the weights an infinite variance.
NARROW = 0.9
LOGISTIC_SCALE = math.sqrt(3) / math.pi  # A logistic density of this scale has a deviation of 1.
MOST_AXES = 12  # More would follow a region's shape better, and make each point dearer.
BEYOND_NOISE = 1.3  # A step or a width is believed if it is this many times what the noise of the fit would give.
LEAN = 0.4  # This is in widths. More would level the weights at the edge, and waste more points on safe cases.
HALO_CAUTION = 1.5
LEAST_WIDTH = 1e-6


class Region(NamedTuple):
    centre: Array  # (d,)
    axes: Array  # (r, d) orthonormal rows, of which the first points away from the origin
    widths: Array  # (r,) deviations along the axes
    bulk: float  # This is the deviation in every other direction.

    @staticmethod
    def around_origin(dimensions: int, width: float) -> Region:
        return Region(np.zeros(dimensions), np.eye(1, dimensions), np.array([width]), width)

    @staticmethod
    def beyond(design_point: Array) -> Region:
        """Return the density for a region whose edge is the tangent plane at its design point."""
        distance = float(np.linalg.norm(design_point))
        outward = _direction(design_point, np.eye(1, len(design_point))[0])
        depth = 1 / (1 + distance)  # This is about how far beyond the plane a typical failure lies.
        return Region(design_point + depth * outward, outward[None], np.array([2 * depth]), 1.0)

    def widened(self, caution: float) -> Region:
        """Each direction that is too wide wastes points, so the many directions of the bulk are widened less."""
        bulk = self.bulk * (1 + caution / math.sqrt(len(self.centre)))
        return self._replace(widths=self.widths * (1 + caution / math.sqrt(len(self.axes))), bulk=bulk)

    def leaning_inward(self) -> Region:
        """Return the density moved towards the region's edge, where the inputs' own density is highest."""
        return self._replace(centre=self.centre - LEAN * min(self.widths[0], 0.5) * self.axes[0])

    def halo(self) -> Region:
        """Return a much wider density, which bounds the weights where the region's edge curves towards the origin."""
        wide = self.widened(HALO_CAUTION)
        widths = np.append(max(wide.widths[0], 1.0), wide.widths[1:])
        return wide._replace(centre=self.centre - self.axes[0] / 2, widths=widths)

    def draw(self, leading: Array, others: Array) -> Array:
        """Return (d, n) points, from (r, n) uniform numbers for the axes and (d, n) normal ones for the bulk."""
        to_normal(along := leading.copy())
        is_narrow = self.widths < NARROW
        along[is_narrow] = LOGISTIC_SCALE * (np.log(leading[is_narrow]) - np.log1p(-leading[is_narrow]))
        along = self.widths[:, None] * along - self.bulk * np.einsum("rj,jn->rn", self.axes, others)
        return self.centre[:, None] + self.bulk * others + np.einsum("rj,rn->jn", self.axes, along)

    def log_density(self, z: Array) -> Array:
        offsets = z - self.centre[:, None]
        along = np.einsum("rj,jn->rn", self.axes, offsets)
        standard, is_narrow = np.abs(along) / self.widths[:, None], self.widths < NARROW
        logs = -(standard**2) / 2 - LOG_ROOT_2PI
        scaled = standard[is_narrow] / LOGISTIC_SCALE
        logs[is_narrow] = -scaled - 2 * np.log1p(np.exp(-scaled)) - math.log(LOGISTIC_SCALE)
        total = logs.sum(axis=0) - np.log(self.widths).sum()
        if not (bulk_dimensions := len(z) - len(self.axes)):
            return total
        squares = np.einsum("jn,jn->n", offsets, offsets) - np.einsum("rn,rn->n", along, along)
        return total - squares / (2 * self.bulk**2) - bulk_dimensions * (math.log(self.bulk) + LOG_ROOT_2PI)

    def fitted(self, z: Array, weights: Array) -> Region:
        """Return the density that fits the (d, n) weighted points. It follows only what stands out from their noise."""
        count, weights = effective_size(weights), weights / weights.sum()
        mean = z @ weights
        deviations = (z - mean[:, None]) * np.sqrt(weights)
        centre = self.centre + self._believed(mean - self.centre, deviations, count)
        outward = _direction(centre, self.axes[0])
        along = outward @ deviations
        across = deviations - np.outer(outward, along)
        axes, widths, bulk = _principal_axes(across, outward, count)
        widths = np.maximum(np.append(np.linalg.norm(along), widths), LEAST_WIDTH)
        return Region(centre, np.vstack([outward, axes]), widths, max(bulk, LEAST_WIDTH))

    def _believed(self, step: Array, deviations: Array, count: float) -> Array:
        """Return the step of the centre, with its sideways part shrunk as by James and Stein."""
        outward = self.axes[0]
        along = outward * (outward @ step)
        across = step - along
        noise = (np.square(deviations).sum() - np.square(outward @ deviations).sum()) / count
        return along + across * max(1 - BEYOND_NOISE * noise / max(across @ across, 1e-300), 0)


def _direction(vector: Array, otherwise: Array) -> Array:
    length = np.linalg.norm(vector)
    return vector / length if length > LEAST_WIDTH else otherwise


def _principal_axes(across: Array, outward: Array, count: float) -> tuple[Array, Array, float]:
    """Return the axes at right angles to `outward` that have widths of their own, those widths, and the bulk's.

    By Marchenko and Pastur, noise alone spreads the widths of n points in d dimensions over 1 +- sqrt(d / n).
    """
    dimensions = len(across) - 1
    if not dimensions:
        return np.zeros((0, 1)), np.zeros(0), 1.0
    variances, vectors = np.linalg.eigh(across @ across.T - np.outer(outward, outward))
    variances, axes = np.maximum(variances[1:], LEAST_WIDTH**2), vectors.T[1:]  # The first is `outward`, at -1.
    ratios, noise = np.sqrt(variances / variances.mean()), BEYOND_NOISE * math.sqrt(dimensions / count)
    order = np.argsort(-np.abs(np.log(ratios)), kind="stable")
    own = order[np.abs(ratios[order] - 1) > noise][: min(MOST_AXES, dimensions) - 1]
    is_own = np.isin(np.arange(dimensions), own)
    bulk = math.sqrt(variances[~is_own].mean())
    listed = order if dimensions < MOST_AXES else own  # In few dimensions every direction can have an axis's tails.
    return axes[listed], np.where(is_own, np.sqrt(variances), bulk)[listed], bulk
