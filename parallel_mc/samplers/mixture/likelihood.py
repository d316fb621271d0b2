"""The log density of several triangular maps at fixed points, as a function of one vector of parameters.

This is what the optimiser of a mixture works on. It needs the log densities, their gradient, and an estimate of their
curvature. The curvature is Fisher's information, as in the method of scoring.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from itertools import accumulate, pairwise

import numpy as np

from ...kernels import kernels
from ...kernels.twins.triangular import CONSTANT, MEAN, SCALE, SHIFT, features, room_for
from ...records import Array
from .triangular import Slopes, TriangularMap

DAMPING = 1e-6  # This share is added to the information's diagonal, lest terms that are nearly alike cancel wildly.
LIGHTEST_TAIL, HEAVIEST_TAIL = -1.0, 3.0  # These bound the k of a tail. A Cauchy density has k = 1.
HEAVIEST_RADIAL_TAIL = 30.0  # The radial k times the dimension is at most this, or the map's points would overflow.
LARGEST_LOG_SCALE = 40.0
TAIL_INFORMATION = 0.3  # Each point adds this to the information of a tail, which would vanish as k nears 0.


class Likelihood:
    """Each map has its own (d, n_k) points. An array over points holds those of map 0, then of map 1, and so on.

    The vector holds the `parameters` of each map in turn, but with the signed root of each tail's k in place of k.
    The derivative by that root is 0 at 0, so a tail that a map does not have stays absent.
    """

    def __init__(self, maps: Sequence[TriangularMap], points: Sequence[Array]) -> None:
        self.maps, self.points = maps, points
        self.spans = _spans([own.shape[1] for own in points])  # These are each map's places in an array over points.
        self.blocks = _spans([len(shape.parameters) for shape in maps])  # These are its places in the vector.
        dimensions, natural = len(points[0]), np.concatenate([shape.parameters for shape in maps])
        self._room = room_for(dimensions, gradient=True)
        self._ends = [np.array([0, own.shape[1]]) for own in points]

        starts, stops = np.array([(block.start, block.stop) for block in self.blocks]).T
        log_scales = starts[:, None] + np.arange(dimensions, 2 * dimensions)
        self._tails = (stops[:, None] + np.arange(-2 * dimensions - 1, 0)).ravel()
        self._radial_tails = stops - 1
        self._lower, self._upper = np.full(len(natural), -np.inf), np.full(len(natural), np.inf)
        self._lower[log_scales], self._upper[log_scales] = -LARGEST_LOG_SCALE, LARGEST_LOG_SCALE
        self._lower[self._tails], self._upper[self._tails] = LIGHTEST_TAIL, HEAVIEST_TAIL
        self._upper[self._radial_tails] = min(HEAVIEST_RADIAL_TAIL / dimensions, HEAVIEST_TAIL)

        tails = natural[self._tails]
        self.free_parameters = len(natural) - int(np.count_nonzero(tails == 0))
        self.start = natural
        self.start[self._tails] = np.copysign(np.sqrt(np.abs(tails)), tails)

    def _natural(self, vector: Array) -> Array:
        """Return the maps' own parameters for a vector, within their bounds."""
        natural, roots = vector.copy(), vector[self._tails]
        natural[self._tails] = roots * np.abs(roots)
        natural[self._radial_tails] = np.abs(natural[self._radial_tails])
        return np.minimum(np.maximum(natural, self._lower), self._upper)

    def maps_at(self, vector: Array) -> tuple[TriangularMap, ...]:
        natural = self._natural(vector)
        return tuple(shape.with_parameters(natural[block]) for shape, block in zip(self.maps, self.blocks, strict=True))

    def log_densities(self, vector: Array) -> Array:
        natural, logs = self._natural(vector), np.empty(self.spans[-1].stop)
        for k, shape in enumerate(self.maps):
            own = natural[self.blocks[k]]
            kernels.map_density(*shape.skeleton, own, self._room, self._ends[k], self.points[k], logs[self.spans[k]])
        return logs

    def gradient(self, vector: Array, weights: Array) -> Array:
        """Return the gradient of the weighted sum of `log_densities`."""
        natural, gradient = self._natural(vector), np.zeros(len(vector))
        for shape, block, points, span in zip(self.maps, self.blocks, self.points, self.spans, strict=True):
            kernels.map_gradient(*shape.skeleton, natural[block], self._room, points, weights[span], gradient[block])
        gradient[self._tails] *= self._log_slopes(vector)
        return gradient

    def _log_slopes(self, vector: Array) -> Array:
        """Return the derivative of the logarithm of each tail's k by its root, or 0 for an absent tail."""
        roots = vector[self._tails]
        return np.divide(2, roots, out=np.zeros(len(roots)), where=np.abs(roots) > 1e-6)

    def inverse_information(self, weights: Array) -> Callable[[Array], Array]:
        """Return a function that multiplies a vector by the inverse of the weighted information at the start.

        The information is taken as it would be for normal w. Parameters are then coupled only within one mean and its
        shift, or within one scale, so the matrix consists of small blocks.
        """
        of_tails, masses = [], []
        by_size: dict[int, list[tuple[list[int], Array, float]]] = defaultdict(list)
        for shape, block, points, span in zip(self.maps, self.blocks, self.points, self.spans, strict=True):
            own = weights[span]
            slopes = None if shape.is_gaussian else shape.slopes(points)
            masses.append(float(own.sum()) + 1e-300)
            of_tails.append(_tail_information(shape, slopes, own))
            for places, matrix in _information_blocks(shape, points, slopes, own):
                by_size[len(places)].append(([block.start + place for place in places], matrix, masses[-1]))
        floors = TAIL_INFORMATION * np.repeat(masses, len(of_tails[0]))
        diagonal = np.concatenate(of_tails) * self._log_slopes(self.start) ** 2 + floors
        stacks = [(self._tails[:, None], 1 / diagonal[:, None, None])]
        for size, blocks in by_size.items():  # Blocks of one size are inverted and applied together.
            indices, matrices, scales = map(np.array, zip(*blocks, strict=True))
            damped = matrices + np.eye(size) * (DAMPING * matrices + 1e-12 * scales[:, None, None] + 1e-300)
            stacks.append((indices, np.linalg.inv(damped)))

        def multiply(vector: Array) -> Array:
            product = np.empty(len(vector))
            for indices, inverses in stacks:
                product[indices] = (inverses @ vector[indices, None])[..., 0]
            return product

        return multiply


def _spans(sizes: Sequence[int]) -> list[slice]:
    return [slice(start, stop) for start, stop in pairwise(accumulate(sizes, initial=0))]


def _tail_information(shape: TriangularMap, slopes: Slopes | None, weights: Array) -> Array:
    """Return the diagonal of the information by log k: for the tails below 0, those above, and the radial one."""
    if slopes is None:
        return np.zeros(shape.tails.size + 1)
    radial = [slopes.by_radial_tail**2 @ weights]
    squares, is_below = slopes.by_tails**2, slopes.w < 0
    return np.concatenate([(squares * is_below) @ weights, (squares * ~is_below) @ weights, radial])


def _information_blocks(
    shape: TriangularMap, points: Array, slopes: Slopes | None, weights: Array
) -> Iterator[tuple[list[int], Array]]:
    """Yield the places among a map's parameters, and the information, of each mean with its shift and of each scale."""
    dimensions = len(points)
    constants = [[row, part, CONSTANT, 0] for part in (MEAN, SCALE) for row in range(dimensions)]
    terms = constants + shape.terms.tolist()
    slot_of: dict[tuple[int, int], int] = {}  # Terms of one kind in one column share a feature, which has this slot.
    slots = [slot_of.setdefault((kind, column), len(slot_of)) for _, _, kind, column in terms]
    groups: dict[tuple[int, int], list[int]] = defaultdict(list)
    for place, (row, part, _, _) in enumerate(terms):
        groups[row, MEAN if part == SHIFT else part].append(place)
    varying_rows = {row for row, part, _, _ in terms[len(constants) :] if part != MEAN}

    basis = features(shape.standardised(points), *np.array(list(slot_of)).T)
    gram = (basis * weights) @ basis.T
    precisions = np.exp(-2 * shape.constants[SCALE].clip(-LARGEST_LOG_SCALE))
    for (row, part), places in groups.items():
        own = [slots[place] for place in places]
        if slopes and part == MEAN and row in varying_rows:
            # A term in the mean acts on w through the inverse of the scale, and one in the shift acts directly.
            by_terms = basis[own]
            by_terms[[terms[place][1] == MEAN for place in places]] *= slopes.inverse_scales[row]
            yield places, (by_terms * weights) @ by_terms.T
        else:
            yield places, gram.take(own, 0).take(own, 1) * (precisions[row] if part == MEAN else 2)
