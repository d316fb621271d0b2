"""The optimiser SOAP (Vyas et al. 2024): Adam, in the eigenvectors of the covariances of a matrix's gradient.

On small regressions it leaves several times less residual than Adam does in the same time.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

Single = NDArray[np.float32]

MOMENTUM, MEMORY = 0.9, 0.97  # The decay in each step of the mean gradient, and of its second moments.
REFRESH = 32  # The steps between two eigendecompositions, each of which costs as much as several steps.


class Soap:
    """The state of the optimiser for one matrix of parameters."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self._steps = 0
        self._mean, self._square = np.zeros(shape, np.float32), np.zeros(shape, np.float32)
        self._covariances = [np.zeros((size, size), np.float32) for size in shape]
        self._left, self._right = (np.eye(size, dtype=np.float32) for size in shape)

    def direction(self, gradient: Single) -> Single:
        """Return the next step, with entries of about the size 1. The caller subtracts a multiple of it."""
        self._steps += 1
        for covariance, product in zip(self._covariances, (gradient @ gradient.T, gradient.T @ gradient), strict=True):
            covariance *= MEMORY
            covariance += product
        if self._steps % REFRESH == 4:
            self._turn()
        rotated = self._left.T @ gradient @ self._right
        self._mean += (1 - MOMENTUM) * (rotated - self._mean)
        self._square += (1 - MEMORY) * (rotated * rotated - self._square)
        unbiasing = (1 - MEMORY**self._steps) ** 0.5 / (1 - MOMENTUM**self._steps)
        step = unbiasing * self._mean / (np.sqrt(self._square) + 1e-6)
        return self._left @ step @ self._right.T

    def _turn(self) -> None:
        """Move to the present eigenvectors, and carry the moments over to them."""
        left, right = (np.linalg.eigh(covariance)[1] for covariance in self._covariances)
        rows, columns = left.T @ self._left, self._right.T @ right
        self._mean = rows @ self._mean @ columns
        self._square = rows**2 @ self._square @ columns**2
        self._left, self._right = left, right
