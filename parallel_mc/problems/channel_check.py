"""Checks that each channel's density is that of its sampler, the commonest mistake. The integrand is never called.

Every test here holds for all sound samplers, one-to-one or not. Between them they miss little: the Jacobian's are
sharp but need a smooth sampler, and the balance needs only a reference that resembles the channel.
"""

from __future__ import annotations

import numpy as np

from ..errors import InputError
from ..points.streams import random_points, stream
from ..records import Array
from .base import show_point
from .channel_references import Reference, references
from .channels import GuardedChannel
from .domain import Domain

POINTS = 4096  # Each sample of the check has so many points, or fewer in many dimensions,
COORDINATES = 2**18  # since it has at most so many coordinates.
JACOBIAN_DIMENSIONS = 64  # In more dimensions Jacobians cost too much, and only the balance is checked.
LEAST_TESTS = 24  # The check of Jacobians needs so many points at which there is one.
STEP = 1e-6  # This is the step of the finite differences.
TOLERANCE = 1e-3  # A density's normalisation may be off by this share.
RIPPLE = 0.1  # At single points it may be off by this share, since a sampler may interpolate in a table.
SIGNIFICANCE = 7.0  # A channel is refused only for a mismatch of so many standard errors.
REMEDY = "density(x) must be the normalised density of sample(u), by volume of x, and 0 where sample never goes"


def check_channels(channels: tuple[GuardedChannel, ...], domain: Domain) -> None:
    with np.errstate(all="ignore"):
        for channel in channels if domain.sign else ():
            _check(channel, domain)


def uncovered_share(channels: tuple[GuardedChannel, ...], domain: Domain) -> float:
    """Return the share of the domain's own points at which no channel has any density."""
    domain.place(x := _points(domain, 2))
    return float(np.all([channel.density(x) == 0 for channel in channels], axis=0).mean())


def _points(domain: Domain, key: int, most: int = POINTS) -> Array:
    """Return points that are the same for every seed, so that a channel passes always or never."""
    return random_points(stream(0, key), domain.dimensions, min(most, max(COORDINATES // domain.dimensions, 256)))


def _check(channel: GuardedChannel, domain: Domain) -> None:
    u = _points(domain, 1, 64 if channel.trusted else POINTS)
    x = channel.sample(u)
    inside = domain.contains(x)
    own = x[:, inside]
    density = _density(channel, own)
    if (density == 0).sum() > 0.01 * len(density):
        raise InputError(
            f"the density of {channel.name} is 0 at its own point {show_point(own[:, density.argmin()])}; {REMEDY}, "
            "and must not be too small for a float"
        )
    if channel.trusted:
        return
    # A sampler that draws numbers of its own, or minds a point's place in the batch, has no Jacobian.
    if len(u) <= JACOBIAN_DIMENSIONS and np.allclose(channel.sample(u[:, ::-1])[:, ::-1], x, rtol=1e-14, atol=1e-300):
        _check_jacobians(channel, u[:, inside], own, density)
    fresh = channel.sample(_points(domain, 3))
    for reference in references(domain, fresh[:, domain.contains(fresh)]):
        _check_balance(channel, domain, reference, own, density)


def _density(channel: GuardedChannel, x: Array) -> Array:
    return channel.density(x) if x.size else np.zeros(0)


def _mismatch(channel: GuardedChannel, finding: str) -> InputError:
    return InputError(f"the density of {channel.name} does not match its sampler: {finding}; {REMEDY}")


def _check_balance(channel: GuardedChannel, domain: Domain, reference: Reference, own: Array, density: Array) -> None:
    """If g is the sampler's density, then q / (g + q) over its points has the mean of g / (g + q) over q's points.

    Both are the integral of g q / (g + q) over the domain, and their terms are bounded, so the test is safe.
    """
    u = _points(domain, 2)
    count, other = u.shape[1], reference.sample(u)
    other = other[:, domain.contains(other)]
    terms = np.zeros((2, count))
    for row, x, g, sign in ((terms[0], own, density, 1), (terms[1], other, _density(channel, other), -1)):
        if x.size:
            log_q = reference.log_density(x)
            row[: len(g)] = np.where(log_q > -np.inf, 1 / (1 + np.exp(sign * (np.log(g) - log_q))), 0)
    drawn, stated = np.nan_to_num(terms).mean(axis=1)
    error = np.sqrt(np.nan_to_num(terms).var(axis=1).sum() / count) + 2 / count
    if abs(stated - drawn) > SIGNIFICANCE * error:
        size = f"about {stated / drawn:.2g} times" if drawn > SIGNIFICANCE * error else "far more than"
        raise _mismatch(channel, f"it holds {size} the mass that the points have")


def _check_jacobians(channel: GuardedChannel, u: Array, x: Array, density: Array) -> None:
    """Let r be density times |Jacobian|. Over all the preimages of a point, 1 / r adds up to 1."""
    tests = np.flatnonzero(((u > 100 * STEP) & (u < 1 - 100 * STEP)).all(axis=0))
    tests = tests[: max(COORDINATES // 4 // len(u) ** 2, 2 * LEAST_TESTS)]
    if len(tests) < LEAST_TESTS:
        return
    jacobians, coarser = (_jacobians(channel, u[:, tests], step) for step in (STEP, 7 * STEP))
    ratios, check = (np.exp(np.log(density[tests]) + np.linalg.slogdet(each)[1]) for each in (jacobians, coarser))
    smooth = np.abs(check - ratios) < TOLERANCE / 4 * ratios
    if smooth.mean() < 0.5:
        return
    # Where r is under 2, the other preimages have r over 2, and r - 1 times as many points must come from them.
    slight = smooth & (ratios > 1 + TOLERANCE) & (ratios < 1.9)
    owed, others = (ratios[slight] - 1).sum(), (~smooth | (ratios >= 1.9)).sum()
    lacking = (1 - ratios[smooth & (ratios < 1)]).sum()  # a table's ripple goes both ways
    wrong = slight if np.sqrt(max(owed - 2 * lacking, 0)) > np.sqrt(others) + SIGNIFICANCE / 2 else None
    for limit, share in ((1 - TOLERANCE, 0.9), (1 - RIPPLE, 0.15)):
        if (low := smooth & (ratios < limit)).sum() > share * smooth.sum():
            wrong = low
    large = smooth & (ratios >= 1.9)
    if wrong is None and large.sum() >= LEAST_TESTS and _is_one_to_one(channel, u, x, tests[large], jacobians[large]):
        wrong = large
    if wrong is not None:
        at = wrong.argmax()
        raise _mismatch(
            channel, f"at x = {show_point(x[:, tests[at]])} it is {ratios[at]:.4g} times that of the points"
        )


def _jacobians(channel: GuardedChannel, u: Array, step: float) -> Array:
    """Return the (n, d, d) derivatives of x by u, from central differences."""
    dimensions, count = u.shape
    shifts = step * np.eye(dimensions)[:, :, None]
    ahead, behind = (channel.sample((u[:, None] + sign * shifts).reshape(dimensions, -1)) for sign in (1, -1))
    slopes = np.nan_to_num((ahead - behind) / (2 * step), posinf=0, neginf=0)
    return slopes.reshape(dimensions, dimensions, count).transpose(2, 0, 1)


def _is_one_to_one(channel: GuardedChannel, u: Array, x: Array, tests: np.ndarray, jacobians: Array) -> bool:
    """Whether Newton's method, from the points that landed nearest to each test point, finds only its own preimage.

    With r near 2 or more, about half of those neighbours or more would come from other preimages.
    """
    tests, jacobians, neighbours = tests[:LEAST_TESTS], jacobians[:LEAST_TESTS], 3
    starts = [
        np.argsort(((inverse @ (x - x[:, test, None])) ** 2).sum(axis=0))[1 : neighbours + 1]
        for test, inverse in zip(tests, np.linalg.inv(jacobians), strict=True)
    ]
    owners, guess = np.repeat(tests, neighbours), u[:, np.concatenate(starts)]
    for _ in range(20):
        slopes, miss = _jacobians(channel, guess, STEP), np.nan_to_num(x[:, owners] - channel.sample(guess))
        slopes[np.linalg.slogdet(slopes)[0] == 0] = np.eye(len(u))
        move = np.nan_to_num(np.linalg.solve(slopes, miss.T[:, :, None])[:, :, 0].T, nan=1)
        guess = np.clip(guess + np.clip(move, -0.1, 0.1), 2 * STEP, 1 - 2 * STEP)
    home = np.abs(guess - u[:, owners]).max(axis=0) < 100 * STEP
    elsewhere = ~home & (np.abs(move).max(axis=0) < STEP)
    return bool(home.mean() > 0.85 and not elsewhere.any())
