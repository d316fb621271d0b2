"""One map beside fixed points: its density there, and the derivatives of that by its parameters."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...kernels import kernels
from ...records import Array, Integers
from ..weights import exp
from .triangular import CONSTANT, MEAN, PRODUCT, SCALE, SHIFT, SIGNED_SQUARE, TriangularMap

DAMPING = 1e-6  # of the information's diagonal, which keeps terms that are nearly alike from cancelling wildly
LIGHTEST_TAIL, HEAVIEST_TAIL = 1.0, 3.0  # k; a Cauchy density has 1


def standardised(shape: TriangularMap, v: Array) -> Array:
    """The c of (d, n) points."""
    return (v[shape.order] - shape.centre[:, None]) / shape.width[:, None]


def features(c: Array, kinds: Integers, columns: Integers) -> Array:
    c = np.clip(c, -1e8, 1e8)
    own, signed, products = c[columns], kinds == SIGNED_SQUARE, kinds >= PRODUCT
    own[kinds == CONSTANT] = 1
    own[signed] *= np.abs(own[signed])
    own[products] *= c[kinds[products] - PRODUCT]
    return own


@dataclass(frozen=True)
class Evaluation:
    """Derivatives are of the logarithm of the density, at each of n points."""

    shape: TriangularMap
    log_density: Array
    w: Array  # (d, n)
    shifts: Array | float
    inverse_scales: Array  # (d, n) or (d, 1)
    by_w: Array  # (d, n)
    by_tails: Array  # (2 tailed + 1, n): by the roots of the tails, and of the radial one

    def by_parts(self, weights: Array) -> tuple[Array, Array, Array]:
        """By each mean, each logarithm of a scale and each shift, times the weights."""
        pull = self.by_w * -weights
        return pull * self.inverse_scales, pull * (self.w + self.shifts) - weights, pull


class Likelihood:
    """The parameters are the constants, the coefficients, and the signed roots of the tails that are not 0."""

    def __init__(self, shape: TriangularMap, v: Array) -> None:
        self.shape, self.c = shape, np.ascontiguousarray(standardised(shape, v))
        dimensions = len(v)
        self.rows, self.parts, kinds, columns = shape.terms.T
        used, self.slots = np.unique(kinds * dimensions + columns, return_inverse=True)
        self.features = features(self.c, used // dimensions, used % dimensions)
        self.varies = bool((self.parts != MEAN).any())
        self.terms = slice(2 * dimensions, 2 * dimensions + len(self.rows))
        tails = np.append(shape.tails[:, shape.tailed], shape.radial_tail)
        roots = np.copysign(np.sqrt(np.abs(tails)), tails)
        self.start = np.concatenate([shape.constants.ravel(), shape.coefficients, roots])

    def shape_at(self, parameters: Array) -> TriangularMap:
        roots = parameters[self.terms.stop :]
        squares = np.clip(roots * np.abs(roots), -LIGHTEST_TAIL, HEAVIEST_TAIL)
        tails = np.zeros(self.shape.tails.shape)
        tails[:, self.shape.tailed] = squares[:-1].reshape(2, -1)
        constants = parameters[: self.terms.start].reshape(2, -1).copy()
        np.clip(constants[SCALE], -40, 40, out=constants[SCALE])
        radial_tail = min(abs(float(squares[-1])), 30 / len(self.c))
        return replace(
            self.shape, constants=constants, coefficients=parameters[self.terms], tails=tails, radial_tail=radial_tail
        )

    def evaluate(self, parameters: Array) -> Evaluation:
        shape, dimensions = self.shape_at(parameters), len(self.c)
        matrices = np.zeros((3, dimensions, len(self.features)))
        matrices[self.parts, self.rows, self.slots] = shape.coefficients
        w = self.c - shape.constants[MEAN, :, None]
        if len(self.features):
            w -= matrices[MEAN] @ self.features
        log_density, inverse_scales = np.full(w.shape[1], shape.log_level), np.exp(-shape.constants[SCALE, :, None])
        shifts: Array | float = 0.0
        if self.varies:
            shifts, logs = matrices[SHIFT] @ self.features, np.clip(matrices[SCALE] @ self.features, -40, 40)
            log_density -= logs.sum(axis=0)
            inverse_scales = inverse_scales * exp(-logs)
        w *= inverse_scales
        w -= shifts
        tailed, roots = self.shape.tailed, parameters[self.terms.stop :]
        by_w, by_tails, span = np.empty(w.shape), np.empty((len(roots), w.shape[1])), np.array([0, w.shape[1]])
        kernels.tailed_slopes(tailed, shape.tails, shape.radial, span, w, log_density, by_w, by_tails)
        by_tails *= np.divide(2, roots, out=np.zeros(len(roots)), where=np.abs(roots) > 1e-6)[:, None]
        return Evaluation(shape, log_density, w, shifts, inverse_scales, by_w, by_tails)

    def gradient(self, at: Evaluation, weights: Array) -> Array:
        """Of the weighted sum of the logarithms of the density."""
        by_mean, by_scale, by_shift = at.by_parts(weights)
        sums = np.zeros((3, len(self.c), len(self.features)))
        sums[MEAN] = by_mean @ self.features.T
        if self.varies:
            sums[SCALE], sums[SHIFT] = by_scale @ self.features.T, by_shift @ self.features.T
        terms = sums[self.parts, self.rows, self.slots]
        return np.concatenate([by_mean.sum(axis=1), by_scale.sum(axis=1), terms, at.by_tails @ weights])

    def inverse_information(self, at: Evaluation, weights: Array) -> tuple[Array, list[tuple[Integers, Array]]]:
        """Fisher's, as for normal w, where no two means or scales share any: a diagonal, and blocks to replace it."""
        dimensions, mass = len(self.c), float(weights.sum()) + 1e-300
        precisions = at.inverse_scales**2 @ weights if self.varies else at.inverse_scales[:, 0] ** 2 * mass
        of_tails = at.by_tails**2 @ weights + 0.3 * mass
        diagonal = np.concatenate(
            [precisions + 1e-300, np.full(dimensions, 2 * mass), np.ones(len(self.rows)), of_tails]
        )
        basis, blocks = np.vstack([self.features, np.ones(len(weights))]), []
        shared = (basis * weights) @ basis.T
        groups = 2 * self.rows + (self.parts == SCALE)  # a shift goes with its mean
        for group in np.unique(groups).tolist():
            own, (row, part) = np.flatnonzero(groups == group), divmod(group, 2)
            slots = np.append(self.slots[own], len(self.features))
            if part == MEAN and self.varies:
                scaled = basis[slots] * np.where(np.append(self.parts[own], MEAN)[:, None], 1, at.inverse_scales[row])
                gram = (scaled * weights) @ scaled.T
            else:
                gram = shared[np.ix_(slots, slots)] * (at.inverse_scales[row, 0] ** 2 if part == MEAN else 2)
            gram[np.diag_indices(len(gram))] = np.diag(gram) * (1 + DAMPING) + 1e-12 * mass
            blocks.append((np.append(own + self.terms.start, part * dimensions + row), np.linalg.inv(gram)))
        return 1 / diagonal, blocks
