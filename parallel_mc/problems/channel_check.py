"""Checks that each channel's density is that of its sampler, the commonest mistake. The integrand is never called."""

from __future__ import annotations

import numpy as np

from ..errors import InputError
from ..records import Array
from ..sampling.points import random_points, stream
from .base import show_point
from .channels import GuardedChannel
from .domain import Domain

POINTS = 4096  # from each channel and from the domain; fewer in many dimensions
TESTS = 48  # points at which a Jacobian is taken
STARTS = 6  # searches for another preimage of each
JACOBIAN_DIMENSIONS = 32  # beyond this only the mean is checked
STEP = 1e-6  # of the differences
TOLERANCE = 1e-3  # on density times Jacobian
SIGNIFICANCE = 7.0  # standard errors, for the mean
REMEDY = "density(x) must be the normalised density of sample(u), by volume of x"


def check_channels(channels: tuple[GuardedChannel, ...], domain: Domain) -> None:
    for channel in channels if domain.sign else ():
        if not channel.trusted:
            u = _points(domain, 1)
            x = channel.sample(u)
            inside = domain.contains(x)
            if inside.any():
                _check_own_points(channel, u[:, inside], x[:, inside])
            _check_mean(channel, domain, x[:, inside], u.shape[1])


def uncovered_share(channels: tuple[GuardedChannel, ...], domain: Domain) -> float:
    """The share of the domain's own points at which no channel has any density."""
    domain.place(x := _points(domain, 2))
    return float(np.all([channel.density(x) == 0 for channel in channels], axis=0).mean())


def _points(domain: Domain, key: int) -> Array:
    """The same for every seed, so that a channel passes always or never."""
    return random_points(stream(0, key), domain.dimensions, min(POINTS, max(2**19 // domain.dimensions, 256)))


def _check_mean(channel: GuardedChannel, domain: Domain, own: Array, count: int) -> None:
    """The density's integral over the domain, by the balance heuristic, must be the share of points that land there."""
    domain.place(uniform := _points(domain, 2))
    parts = []
    for x in (own, uniform):
        density = channel.density(x) if x.size else np.zeros(0)
        total = density + (domain.recover(x)[1] if x.size else 0)
        parts.append(np.divide(density, total, out=np.zeros(len(total)), where=total > 0))
    excess = np.append(parts[0] - 1, np.zeros(count - own.shape[1]))
    error = np.sqrt((excess.var() + parts[1].var()) / count) + 2 / count
    if abs(excess.mean() + parts[1].mean()) > SIGNIFICANCE * error:
        raise InputError(
            f"the density of {channel.name} does not match its sampler: it puts "
            f"{'more' if excess.mean() + parts[1].mean() > 0 else 'less'} mass in the domain than the points do; "
            f"{REMEDY}, and 0 where sample never goes"
        )


def _check_own_points(channel: GuardedChannel, u: Array, x: Array) -> None:
    """For a one-to-one sampler, density times Jacobian is 1. Further preimages add to it, and nothing lowers it."""
    density = channel.density(x)
    if (density == 0).mean() > 0.01:
        raise InputError(f"the density of {channel.name} is 0 at its own point {show_point(x[:, density.argmin()])}")
    if len(u) > JACOBIAN_DIMENSIONS:
        return
    central = np.flatnonzero(((u > 100 * STEP) & (u < 1 - 100 * STEP)).all(axis=0))[:TESTS]
    if len(central) < TESTS / 2:
        return
    jacobians = _jacobians(channel, u[:, central], STEP)
    with np.errstate(all="ignore"):
        ratios, coarser = (
            np.exp(np.log(density[central]) + np.linalg.slogdet(matrices)[1])
            for matrices in (jacobians, _jacobians(channel, u[:, central], 8 * STEP))
        )
    # A sampler that is not smooth, or draws numbers of its own, has no Jacobian to check.
    smooth = (ratios > 0) & (np.abs(coarser - ratios) < TOLERANCE / 4 * ratios)
    if smooth.mean() < 0.5:
        return
    ratios, central, jacobians = ratios[smooth], central[smooth], jacobians[smooth]
    low, high = ratios < 1 - TOLERANCE, ratios > 1 + TOLERANCE
    if low.mean() > 0.1 or (high.mean() > 0.1 and _is_one_to_one(channel, u, x, central[high], jacobians[high])):
        at = np.flatnonzero(low if low.mean() > 0.1 else high)[0]
        raise InputError(
            f"the density of {channel.name} does not match its sampler: at x = {show_point(x[:, central[at]])} it is "
            f"{ratios[at]:.4g} times the density of the points; {REMEDY}"
        )


def _jacobians(channel: GuardedChannel, u: Array, step: float) -> Array:
    """(n, d, d) derivatives of x by u, from central differences."""
    dimensions, count = u.shape
    shifts = step * np.eye(dimensions)[:, :, None]
    ahead, behind = (channel.sample((u[:, None] + sign * shifts).reshape(dimensions, -1)) for sign in (1, -1))
    with np.errstate(invalid="ignore"):
        return np.nan_to_num((ahead - behind) / (2 * step)).reshape(dimensions, dimensions, count).transpose(2, 0, 1)


def _is_one_to_one(channel: GuardedChannel, u: Array, x: Array, tests: np.ndarray, jacobians: Array) -> bool:
    """Whether Newton's method, from the points that landed nearest to each test point, finds only its own preimage."""
    starts = []
    for test, inverse in zip(tests, np.linalg.pinv(jacobians), strict=True):
        gaps = ((inverse @ (x - x[:, test, None])) ** 2).sum(axis=0)
        starts.append(np.resize(np.argsort(gaps)[1 : STARTS + 1], STARTS))
    owners, guess = np.repeat(tests, STARTS), u[:, np.concatenate(starts)]
    for _ in range(25):
        guess = np.clip(guess, 2 * STEP, 1 - 2 * STEP)
        miss = np.nan_to_num(x[:, owners] - channel.sample(guess))
        move = np.einsum("nij,jn->in", np.linalg.pinv(_jacobians(channel, guess, STEP)), miss)
        length = np.abs(move).max(axis=0)
        guess = guess + move / np.maximum(length / 0.1, 1)
    arrived = (length < 1e-7) & (np.abs(miss) <= 1e-6 * np.abs(np.repeat(jacobians, STARTS, axis=0)).sum(axis=2).T).all(
        axis=0
    )
    elsewhere = arrived & (np.abs(guess - u[:, owners]).max(axis=0) > 1e-4)
    return bool(arrived.mean() > 0.5 and elsewhere.reshape(-1, STARTS).any(axis=1).mean() < 0.05)
