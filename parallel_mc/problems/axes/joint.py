"""Axes of several coordinates, which follow one of scipy's multivariate distributions."""

from __future__ import annotations

import math
from abc import abstractmethod
from typing import Any

import numpy as np

from ...errors import InputError
from ...kernels.normal import tails, to_normal, to_uniform
from ...records import Array
from .axis import FARTHEST, Axis

ON_SURFACE = 1e-6  # A peak may miss the simplex, the sphere or the plane that a law lives on by this share.
EXACT_CORRELATION = 1e-8  # A root of a covariance serves if it gives each correlation to within this.


class Joint(Axis):
    """Turns k normal scores, its open coordinates, into the k coordinates that the law's `rvs` gives."""

    is_separate = False
    has_density = True  # by volume of its coordinates, as channels need

    def __init__(self, row: int, law: Any) -> None:
        self.law, self.rows = law, slice(row, row + self.coordinates(law))

    @staticmethod
    def coordinates(law: Any) -> int:
        return int(law.dim)

    @abstractmethod
    def _of_scores(self, z: Array) -> Array: ...

    @abstractmethod
    def scores(self, x: Array) -> Array:
        """Return scores that give these (k, n) coordinates, if any do."""

    def parameters(self) -> Array:
        """Return the numbers of the law that `describe` does not show, each in a form that rounding barely changes."""
        return np.zeros(0)

    def place(self, x: Array) -> None:
        to_normal(x[self.rows])
        self.place_open(x)

    def place_open(self, x: Array) -> None:
        x[self.rows] = self._of_scores(x[self.rows])

    def recover(self, x: Array, u: Array) -> tuple[Array, Any]:
        own = x[self.rows]
        with np.errstate(all="ignore"):
            z = np.ascontiguousarray(np.nan_to_num(self.scores(own)))
            reached = np.abs(self._of_scores(z) - own) <= self._slack(own)
            density = np.exp(self._log_density(own)) if self.has_density else np.ones(x.shape[1])
            to_uniform(z)
            u[self.rows] = np.where(reached.all(axis=0), z, -1)
            return 1 / density, density

    def _slack(self, x: Array) -> Array | float:
        """Return by how much each of the (k, n) coordinates may miss the surface that the law lives on."""
        return 2 * ON_SURFACE

    def _log_density(self, x: Array) -> Array:
        """Return the logarithm of the density at (k, n) points. Only a law that `has_density` needs it."""
        raise NotImplementedError

    def unresolved(self, x: Array, is_open: bool) -> Any:
        return tails(np.array(self.reach)) if is_open else np.full(2, 2.0**-53)

    def describe(self) -> Any:
        count = self.rows.stop - self.rows.start
        landmark = self._of_scores(np.cos(np.arange(count) + 1.0)[:, None])[:, 0]
        return [type(self.law).__name__, [f"{total:.10g}" for total in (landmark.sum(), np.abs(landmark).max())]]


class Normal(Joint):
    """Along the principal axes, the longest first, since Sobol points are most even in their first coordinates.

    Where the coordinates have such unlike units that rounding spoils those axes, the correlation's take their place.
    """

    def __init__(self, row: int, law: Any) -> None:
        super().__init__(row, law)
        centre, covariance = self._moments(law)
        self.centre, covariance = np.reshape(centre, (-1, 1)), np.atleast_2d(covariance)
        self._deviations = np.sqrt(np.diag(covariance))[:, None]
        units = np.where(self._deviations > 0, self._deviations, 1)
        self._correlation = covariance / units / units.T
        root, whitener = _principal_axes(self._correlation)
        rank = np.count_nonzero(root.any(axis=0))
        self.has_density = rank == len(root)
        self._log_volume = np.linalg.slogdet(root)[1] + np.log(units).sum()
        self.root, self.whitener = _principal_axes(covariance)
        standardised = self.root / units
        is_exact = np.abs(standardised @ standardised.T - self._correlation).max() < EXACT_CORRELATION
        if not (is_exact and np.count_nonzero(self.root.any(axis=0)) == rank):
            self.root, self.whitener = root * self._deviations, whitener / units.T

    def _slack(self, x: Array) -> Array:
        return ON_SURFACE * (self._deviations + np.abs(x - self.centre)) + 4 * np.spacing(np.abs(x))

    def _log_density(self, x: Array) -> Array:
        """scipy's own density takes a coordinate in small units for one that does not vary."""
        squares = np.square(self.whitener @ (x - self.centre)).sum(axis=0)
        return self._log_profile(squares, len(x)) - self._log_volume

    def _log_profile(self, squares: Array, count: int) -> Array:
        """Return the log density of the standard law in `count` dimensions, at these squared radii."""
        return -(squares + count * math.log(2 * math.pi)) / 2

    def parameters(self) -> Array:
        """Offsets keep a mean or a correlation that is zero but for rounding from being compared by its digits."""
        deviations, means = self._deviations[:, 0], self.centre[:, 0]
        mixed = (2 + self._correlation) @ (2 + np.cos(np.arange(len(means))))
        return np.concatenate([deviations, deviations + np.maximum(means, 0), deviations - np.minimum(means, 0), mixed])

    @staticmethod
    def _moments(law: Any) -> tuple[Array, Array]:
        return law.mean, law.cov

    def _of_scores(self, z: Array) -> Array:
        return self.centre + np.einsum("jl,ln->jn", self.root, z)

    def scores(self, x: Array) -> Array:
        return self.whitener @ (x - self.centre)

    def describe(self) -> Any:
        """The principal axes are left out, since rounding may turn them where two are equally long."""
        centre, covariance = self._moments(self.law)
        mix = np.cos(np.arange(len(self.root)) + 1.0)
        totals = mix @ np.ravel(centre), mix @ np.atleast_2d(covariance) @ mix, getattr(self.law, "df", 0)
        return [type(self.law).__name__, [f"{total:.10g}" for total in totals]]


def _principal_axes(matrix: Array) -> tuple[Array, Array]:
    """Return a root of a covariance, whose columns are its principal axes by falling length, and the root's inverse."""
    variances, axes = np.linalg.eigh(matrix)
    variances, axes = variances[::-1], axes[:, ::-1]
    is_spread = variances > 1e-14 * len(variances) * variances[0]
    axes = axes * np.sign(axes[np.abs(axes).argmax(axis=0), np.arange(len(axes))])  # LAPACK may give either sign.
    widths = np.sqrt(np.where(is_spread, variances, 0))
    return axes * widths, (axes * np.divide(1, widths, np.zeros(len(axes)), where=is_spread)).T


class Student(Normal):
    """A normal point, moved along its ray to the same quantile of Student's radius."""

    @staticmethod
    def _moments(law: Any) -> tuple[Array, Array]:
        return law.loc, law.shape

    def _log_profile(self, squares: Array, count: int) -> Array:
        freedom = self.law.df
        gammas = math.lgamma((freedom + count) / 2) - math.lgamma(freedom / 2)
        return gammas - count / 2 * math.log(freedom * math.pi) - (freedom + count) / 2 * np.log1p(squares / freedom)

    def _of_scores(self, z: Array) -> Array:
        from scipy import special

        half, freedom, squares = len(z) / 2, self.law.df, np.maximum((z * z).sum(axis=0), 1e-300)
        inner, outer = special.gammainc(half, squares / 2), special.gammaincc(half, squares / 2)
        near = special.betaincinv(half, freedom / 2, np.minimum(inner, 0.5))
        far = np.maximum(special.betaincinv(freedom / 2, half, np.minimum(outer, 0.5)), 1 / FARTHEST)
        radii = freedom * np.where(inner < 0.5, near / (1 - near), (1 - far) / far)
        return super()._of_scores(z * np.sqrt(radii / squares))

    def scores(self, x: Array) -> Array:
        from scipy import special

        white, freedom = super().scores(x), self.law.df
        radii = np.maximum((white * white).sum(axis=0), 1e-300)
        outer = special.betainc(freedom / 2, len(x) / 2, freedom / (freedom + radii))
        inner = special.betainc(len(x) / 2, freedom / 2, radii / (freedom + radii))
        halves = np.where(inner < 0.5, special.gammaincinv(len(x) / 2, inner), special.gammainccinv(len(x) / 2, outer))
        return white * np.sqrt(2 * halves / radii)


class Dirichlet(Joint):
    """By breaking a stick: each coordinate takes a beta share of what is left. The last score is not needed."""

    has_density = False
    support = (0.0, 1.0)

    @staticmethod
    def coordinates(law: Any) -> int:
        return len(law.alpha)

    @property
    def _shapes(self) -> tuple[Array, Array]:
        alpha = np.asarray(self.law.alpha, float)[:, None]
        return alpha[:-1], np.cumsum(alpha[::-1], axis=0)[::-1][1:]

    def _of_scores(self, z: Array) -> Array:
        from scipy import special

        (own, later), upper = self._shapes, z[:-1] > 0
        nearer = special.betaincinv(np.where(upper, later, own), np.where(upper, own, later), tails(z[:-1]))
        x = np.ones(z.shape)
        x[1:] = np.cumprod(np.where(upper, nearer, 1 - nearer), axis=0)
        x[:-1] *= np.where(upper, 1 - nearer, nearer)
        return np.maximum(x, 1e-300)

    def scores(self, x: Array) -> Array:
        from scipy import special

        left = np.cumsum(x[::-1], axis=0)[::-1]
        z = np.full(x.shape, 0.5)
        z[:-1] = np.nan_to_num(special.betainc(*self._shapes, x[:-1] / left[:-1]), nan=0.5)
        to_normal(z)
        return z


class Direction(Joint):
    has_density = False
    support = (-1.0, 1.0)

    def _of_scores(self, z: Array) -> Array:
        return z / np.sqrt(np.maximum((z * z).sum(axis=0), 1e-300))

    def scores(self, x: Array) -> Array:
        return x * np.sqrt(len(x))


KINDS: dict[str, type[Joint]] = {
    "multivariate_normal_frozen": Normal,
    "multivariate_t_frozen": Student,
    "dirichlet_frozen": Dirichlet,
    "uniform_direction_frozen": Direction,
}


def joint_kind(candidate: Any) -> type[Joint] | None:
    """Return the kind of axis for a frozen multivariate law, and None for anything else."""
    if own := getattr(type(candidate), "axis_kind", None):  # A law of ours, such as a Copula, names its kind itself.
        return own
    kind = next((KINDS[each.__name__] for each in type(candidate).__mro__ if each.__name__ in KINDS), None)
    if kind is None and type(candidate).__module__ == "scipy.stats._multivariate":
        raise InputError(
            "an axis of several coordinates must be a frozen multivariate_normal, multivariate_t, dirichlet or "
            f"uniform_direction, such as multivariate_normal(mean, cov), not a {type(candidate).__name__}"
        )
    return kind
