"""Correlated inputs with any marginals, joined by a Gaussian copula. Reliability engineers know it as Nataf's model."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...checks import known_keywords
from ...errors import InputError
from ...kernels.normal import scores_of_tails, to_uniform
from ...records import Array
from .distributed import Distributed, is_distribution
from .joint import ON_SURFACE, Joint

ROUNDING = 1e-8  # A correlation matrix may miss its symmetry, its unit diagonal and its definiteness by this much.


class Coupled(Joint):
    """Correlates independent normal scores, and takes each marginal's quantile at its own score.

    The marginals enter only through their quantiles, so their units never meet.
    """

    def __init__(self, row: int, law: Copula) -> None:
        super().__init__(row, law)
        self._marginals = [Distributed(number, marginal) for number, marginal in enumerate(law.marginals)]
        variances, axes = np.linalg.eigh(law.correlation)
        spread = variances > len(variances) * 1e-14
        axes, widths = axes[:, spread], np.sqrt(variances[spread])
        # The symmetric root is unique, and keeps each independent score as near as can be to one input's own.
        self._root, self._whitener = (axes * widths) @ axes.T, (axes / widths) @ axes.T
        self._log_determinant = 2 * float(np.log(widths).sum())
        self.has_density = bool(spread.all()) and not any(marginal.discrete for marginal in self._marginals)

    def _of_scores(self, z: Array) -> Array:
        x = np.einsum("jl,ln->jn", self._root, z)
        for marginal in self._marginals:
            np.clip(x[marginal.rows], *marginal.reach, out=x[marginal.rows])
            marginal.place_open(x)
        return x

    def scores(self, x: Array) -> Array:
        return np.einsum("jl,ln->jn", self._whitener, self._correlated_scores(x))

    def _correlated_scores(self, x: Array) -> Array:
        rows = []
        for marginal in self._marginals:
            tail, is_upper = marginal.nearer_tails(x)
            if marginal.discrete:  # A value stands for an interval of scores, so take its middle.
                tail = tail - marginal.law.pmf(x[marginal.rows]) / 2
            rows.append(np.where(is_upper, 1, -1) * scores_of_tails(np.clip(tail, 1e-300, 0.5)))
        return np.vstack(rows)

    def recover(self, x: Array, u: Array) -> tuple[Array, Any]:
        own = x[self.rows]
        with np.errstate(all="ignore"):
            correlated = self._correlated_scores(own)
            z = np.ascontiguousarray(np.einsum("jl,ln->jn", self._whitener, correlated))
            heights = np.vstack([_height(marginal, own) for marginal in self._marginals])
            is_reached = np.abs(np.einsum("jl,ln->jn", self._root, z) - correlated).max(axis=0) < ON_SURFACE
            is_inside = is_reached & (heights > 0).all(axis=0)
            log_copula = (np.square(correlated).sum(axis=0) - np.square(z).sum(axis=0) - self._log_determinant) / 2
            density = np.exp(np.log(heights).sum(axis=0) + log_copula) if self.has_density else np.ones(x.shape[1])
            density = np.where(is_inside, density, 0.0)
            to_uniform(z)
            u[self.rows] = np.where(is_inside, z, -1)
            return 1 / density, density

    def describe(self) -> Any:
        """A description is repeated for each coordinate, so the numbers are left to `parameters`."""
        return ["Copula", self.law.dim]

    def parameters(self) -> Array:
        """Offsets keep a quantile or a correlation that is zero but for rounding from being compared by its digits."""
        quantiles = np.array([marginal.landmarks for marginal in self._marginals])
        widths = np.ptp(quantiles, axis=1, keepdims=True)
        mixed = (2 + self.law.correlation) @ (2 + np.cos(np.arange(self.law.dim)))
        return np.append([widths + np.maximum(quantiles, 0), widths - np.minimum(quantiles, 0)], mixed)


def _height(marginal: Distributed, x: Array) -> Array:
    """Return a marginal's density at its row of the points, or its probability if it is discrete."""
    return (marginal.law.pmf if marginal.discrete else marginal.law.pdf)(x[marginal.rows])


class Copula:
    """An axis of k coordinates, which have these marginals and are joined by a Gaussian copula.

    marginals: k frozen scipy.stats distributions of one variable.
    correlation: the (k, k) correlation matrix of the coordinates' normal scores. For a rank correlation r, as
        Spearman's, give 2 sin(pi r / 6).
    """

    axis_kind = Coupled

    @known_keywords
    def __init__(self, marginals: Any, correlation: Any) -> None:
        self.marginals = _as_marginals(marginals)
        self.correlation = _as_correlation(correlation, self.dim)

    @property
    def dim(self) -> int:
        """The number of coordinates, under the name that scipy's multivariate distributions have for it."""
        return len(self.marginals)

    def __repr__(self) -> str:
        return f"Copula of {self.dim} marginals"


def _as_marginals(marginals: Any) -> tuple[Any, ...]:
    if isinstance(marginals, str | dict | set) or not np.iterable(marginals) or not (listed := tuple(marginals)):
        raise InputError(f"a Copula's marginals must be a list of scipy.stats distributions, not {marginals!r:.80}")
    for number, marginal in enumerate(listed):
        refusal = InputError(
            f"marginal {number} of a Copula must be a frozen scipy.stats distribution of one variable, with valid "
            f"parameters, such as stats.lognorm(0.2), not {marginal!r:.80}"
        )
        if not is_distribution(marginal):
            raise refusal
        try:
            Distributed(number, marginal)
        except InputError:
            raise refusal from None
    return listed


def _as_correlation(correlation: Any, count: int) -> Array:
    try:
        if np.iscomplexobj(correlation):
            raise TypeError
        matrix = np.array(correlation, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"a Copula's correlation must be a matrix of real numbers, not {correlation!r:.80}") from None
    if matrix.shape != (count, count):
        hint = "; for two, write [[1, rho], [rho, 1]]" if count == 2 else ""
        raise InputError(
            f"a Copula of {count} marginals needs a correlation matrix of shape ({count}, {count}), "
            f"not {matrix.shape}{hint}"
        )
    if fault := _fault(matrix):
        raise InputError(f"a Copula's correlation is not a correlation matrix: {fault}")
    matrix = np.clip((matrix + matrix.T) / 2, -1, 1)
    np.fill_diagonal(matrix, 1)
    return matrix


def _fault(matrix: Array) -> str | None:
    """Return why a square matrix is no correlation matrix, or None if it is one."""
    if not np.isfinite(matrix).all():
        return "it holds a NaN or an infinity"
    if np.abs(np.diag(matrix) - 1).max() > ROUNDING:
        return "its diagonal is not all 1; if it is a covariance, divide each row and column by its deviation"
    if (gaps := np.abs(matrix - matrix.T)).max() > ROUNDING:
        row, column = np.unravel_index(gaps.argmax(), gaps.shape)
        return f"it is not symmetric, since entry ({row}, {column}) differs from entry ({column}, {row})"
    if np.abs(matrix).max() > 1 + ROUNDING:
        return "it has an entry outside -1 to 1"
    if (least := np.linalg.eigvalsh(matrix)[0]) < -ROUNDING:
        return f"it is not positive semidefinite, with an eigenvalue of {least:.3g}, so no inputs have all its entries"
    return None
