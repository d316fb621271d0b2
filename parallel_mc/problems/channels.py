"""The user's channels: samplers that come with their densities."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..checks import optional_name
from ..errors import CallbackError, InputError
from ..kernels.normal import to_normal
from ..records import Array
from .axes.distributed import Distributed, append_distributed, is_distribution
from .base import call_on_points, call_with_hint, numbers, require_callable, show_point
from .domain import Domain

MAX_CHANNELS = 1000


class Channel:
    """`sample(u)` carries uniform (n, d) points into the domain; `density(x)` gives their (n,) density by volume.

    `name` stands for it in messages, in the file and in the report.
    """

    def __init__(self, sample: Callable[[Array], Any], density: Callable[[Array], Any], name: str = "") -> None:
        require_callable("a channel's sample", sample)
        require_callable("a channel's density", density)
        self.sample, self.density = sample, density
        self.name = optional_name("a channel", name)


@dataclass(frozen=True)
class GuardedChannel:
    """A channel that works on (d, n) points and is named in every complaint."""

    name: str
    channel: Channel
    trusted: bool  # built from scipy's distributions, so its density fits its sampler

    def sample(self, u: Array) -> Array:
        name = f"the sample of {self.name}"
        x = numbers(name, call_with_hint(name, self.channel.sample, u))
        if x.shape != u.T.shape and not (len(u) == 1 and x.shape == u[0].shape):
            raise CallbackError(f"{name} returned shape {x.shape}; expected {u.T.shape}")
        x = x.reshape(u.T.shape).T.copy()
        if np.isnan(x).any():
            raise CallbackError(f"{name} returned nan at u = {show_point(u[:, np.isnan(x).any(axis=0).argmax()])}")
        return x

    def density(self, x: Array) -> Array:
        name = f"the density of {self.name}"
        density = call_on_points(name, self.channel.density, x)
        if density.min() < 0:
            raise CallbackError(f"{name} is negative, {density.min():g}, at x = {show_point(x[:, density.argmin()])}")
        return np.minimum(density, 1e300)


def as_channels(given: Any, domain: Domain) -> tuple[GuardedChannel, ...]:
    """Check the channels. Each is a Channel, a law for every axis, a list or dict of laws, or a multivariate law."""
    listed = given if isinstance(given, list | tuple) else [] if given is None else [given]
    if len(listed) > MAX_CHANNELS:
        raise InputError(f"an integral may have {MAX_CHANNELS} channels, not {len(listed)}")
    if listed and any(isinstance(axis, Distributed) and axis.discrete for axis in domain.special):
        raise InputError("channels need a density on every axis, so they cannot go with a discrete distribution")
    if listed and not domain.has_density:
        raise InputError("channels need a density on every axis, so they cannot go with a law that lives on a surface")
    listed = [_in_order(channel, domain.names) if isinstance(channel, Mapping) else channel for channel in listed]
    return tuple(_guarded(f"channel {number}", channel, domain.dimensions) for number, channel in enumerate(listed))


def _in_order(laws: Mapping[Any, Any], names: tuple[str, ...]) -> list[Any]:
    if set(laws) != set(names):
        raise InputError(f"a channel that is a dict needs a distribution for each named axis, not {[*laws]!r:.200}")
    return [laws[name] for name in names]


def _guarded(name: str, given: Any, dimensions: int) -> GuardedChannel:
    if isinstance(given, Channel):
        return GuardedChannel(f"{name} ({given.name})" if given.name else name, given, trusted=False)
    if type(given).__name__ in ("multivariate_normal_frozen", "multivariate_t_frozen") and given.dim == dimensions:
        try:
            return GuardedChannel(name, _elliptical_channel(given), trusted=True)
        except np.linalg.LinAlgError:
            raise InputError(f"{name} has a singular covariance, and so no density") from None
    laws = [given] * dimensions if is_distribution(given) else given
    if isinstance(laws, list | tuple) and len(laws) == dimensions and all(map(is_distribution, laws)):
        axes: list[Distributed] = []
        try:
            for row, law in enumerate(laws):
                append_distributed(axes, row, law)
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
        if not any(axis.discrete for axis in axes):
            return GuardedChannel(name, _product_channel(axes), trusted=True)
    raise InputError(
        f"{name} must be a Channel(sample, density), a frozen continuous scipy.stats distribution, a list of "
        f"{dimensions} of them, or a multivariate_normal or multivariate_t of that size, not {given!r:.80}"
    )


def _product_channel(axes: list[Distributed]) -> Channel:
    def sample(u: Array) -> Array:
        for axis in axes:
            axis.place(u.T)
        return u

    return Channel(sample, lambda x: np.vstack([axis.law.pdf(x.T[axis.rows]) for axis in axes]).prod(axis=0))


def _elliptical_channel(law: Any) -> Channel:
    """Sample a multivariate normal or t. Given k coordinates of a t, the next is a t with k more degrees."""
    from scipy.special import stdtrit

    centre, scatter = (law.loc, law.shape) if hasattr(law, "df") else (law.mean, law.cov)
    root, freedom = np.linalg.cholesky(scatter), getattr(law, "df", np.inf)

    def sample(u: Array) -> Array:
        if freedom == np.inf:
            to_normal(u.T)
        else:
            squares = np.full(len(u), float(freedom))
            for k, row in enumerate(u.T):
                row[:] = stdtrit(freedom + k, row) * np.sqrt(squares / (freedom + k))
                squares += row * row
        return centre + np.einsum("ij,nj->ni", root, u)

    return Channel(sample, law.pdf)
