"""Learns the radial and ridge samplers: where their leading coordinate points, and its profile."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ....engine.plan import Task
from ....kernels.normal import to_normal
from ....records import Array
from ....samplers.axis_map import AxisMap
from ....samplers.gaussians import Gaussians
from ....samplers.profiles import Radial, Ridge
from .fitting import Fit
from .peaks import whole_cube
from .trainer import Lesson, Outcome, Sample, Trainer, tempered

LESSONS = 3
ROUGH = 0.25  # a relative difference between neighbours on the profile, beyond which the sampler is not tried
# The profile's points go where the other coordinates still matter, since a net removes the first one's own effect.
BY_SPREAD, BY_SIZE, BY_PRIOR = 0.6, 0.25, 0.15
TAIL = 8.0  # widths beyond the typical radius that a radial profile reaches


@dataclass(kw_only=True)
class ProfileTrainer(Trainer):
    prior: AxisMap  # the first profile, of which a share always remains
    size: int
    lessons: int = LESSONS

    @staticmethod
    def ridge(sample: Sample, size: int) -> ProfileTrainer | None:
        """Along the line to the integrand's mass in probit space, where a function of one direction has it."""
        to_normal(z := sample.u.copy())
        direction = _unit(np.einsum("jn,n->j", z, _weights(sample)))
        if _roughness(sample, np.einsum("j,jn->n", direction, z), 0.0) > ROUGH:
            return None
        prior = AxisMap.identity(1)
        return ProfileTrainer(sampler=Ridge(prior, direction), prior=prior, size=size)

    @staticmethod
    def radial(sample: Sample, size: int) -> ProfileTrainer | None:
        """About the integrand's mean and covariance, in the space where it is more nearly a function of the radius."""
        dimensions = len(sample.u)
        probit = Fit.of(whole_cube(dimensions), sample.u, _weights(sample)).stepped(1)
        fits = [fit for fit in (probit, probit.in_other_space(sample.u)) if fit]
        fits += [sharper for fit in fits if (sharper := fit.on_a_shell())]
        roughness = [_roughness(sample, fit.gaussians.distances(fit.z)[0], fit.log_uniform) for fit in fits]
        if min(roughness) > ROUGH:
            return None
        reach, identity = float(np.sqrt(dimensions) + TAIL), AxisMap.identity(1)
        radius = (np.arange(identity.bins) + 0.5) / identity.bins * reach / 1.1
        masses = np.exp((dimensions - 1) * np.log(radius) - radius**2 / 2)
        prior = identity.with_masses((masses / masses.sum() + 0.1 / identity.bins)[None])
        return ProfileTrainer(
            sampler=Radial(prior, fits[np.argmin(roughness)].gaussians, reach), prior=prior, size=size
        )

    def lesson(self) -> Lesson | None:
        return Lesson(self.sampler, self.size, 2, nets=True) if self.lessons else None

    def learn(self, task: Task, outcome: Outcome) -> None:
        sample, design, sampler = outcome.sample, outcome.design, self.sampler
        self.lessons -= 1
        own = int(design.cell_sizes[0]) * design.points.replicates
        preimages = design.uniforms(task, 0, own)[0][0]
        order = np.argsort(preimages, kind="stable")
        sample = sample.pick(order)
        if not sample.weights.any():
            return
        values = sample.weights * (sample.signs[0] if len(sample.signs) == 1 else 1)
        profile = refined(sampler.profile, self.prior, preimages[order], values)
        # Moments are taken of what neighbours on the profile leave unexplained, so their noise ends when that does.
        padded = np.pad(sample.weights, 1, mode="reflect")
        excess = (sample.weights - (padded[:-2] + padded[2:]) / 2) * (sample.volume > 0) / sample.weights.sum()
        if isinstance(sampler, Ridge):
            self.sampler = Ridge(profile, _turned(sampler.direction, sample, excess))
        else:
            self.sampler = replace(sampler, profile=profile, shape=_reshaped(sampler.shape, sample, excess))


def _weights(sample: Sample) -> Array:
    return tempered(sample.log_weights, max(len(sample) / 50, 16))[0] + 1e-100


def _unit(vector: Array) -> Array:
    return vector / np.sqrt((vector * vector).sum())


def _roughness(sample: Sample, leading: Array, log_uniform: Array | float) -> float:
    """How much the integrand differs between neighbours in a leading coordinate: 0 if it depends on that alone."""
    order = np.argsort(leading, kind="stable")
    logs, weights = np.maximum(sample.heights + log_uniform, -1e300)[order], sample.weights[order]
    pairs = weights[1:] + weights[:-1]
    return float((pairs * np.tanh(np.abs(np.diff(logs)) / 2)).sum() / max(pairs.sum(), 1e-300))


def _turned(direction: Array, sample: Sample, excess: Array) -> Array:
    to_normal(z := sample.u.copy())
    along = np.einsum("j,jn,n->", direction, z, sample.weights) / sample.weights.sum()
    return _unit(along * direction + np.einsum("jn,n->j", z, excess) + 1e-100)


def _reshaped(shape: Gaussians, sample: Sample, excess: Array) -> Gaussians:
    """The sample's centre and shape, at the old volume, so that the profile still holds."""
    z = shape.coordinates(sample.u)[0]
    size = (shape.distances(z)[0] * sample.weights).sum() / sample.weights.sum() / len(z)
    z = z - shape.means.T
    change = np.einsum("jn,ln->jl", z * excess, z) / size
    if np.abs(np.einsum("ij,jl,ml->im", shape.whiteners[0], change, shape.whiteners[0])).sum(axis=1).max() > 0.9:
        return shape  # too noisy to be sure of a positive definite matrix
    moved = replace(shape, means=shape.means + np.einsum("jn,n->j", z, excess), covariances=shape.covariances + change)
    return moved.widened(float(np.exp((shape.log_widths[0] - moved.log_widths[0]) / len(z))))


def refined(profile: AxisMap, prior: AxisMap, preimages: Array, values: Array) -> AxisMap:
    """The next profile, from the weights of points that this one made of these uniform numbers."""
    bins = min(128, 1 << max(len(values).bit_length() - 5, 1))
    at = (preimages * bins).astype(np.int64)
    counts = np.maximum(np.bincount(at, minlength=bins), 1)
    means = np.bincount(at, values, bins) / counts
    spreads = np.sqrt(np.bincount(at, (values - means[at]) ** 2, bins) / counts)
    padded = np.pad(spreads, 1, mode="edge")
    spreads = (padded[:-2] + 2 * spreads + padded[2:]) + 1e-100  # an edge may reach into the next bin unseen
    learned = BY_SPREAD * spreads / spreads.sum() + BY_SIZE * np.abs(means) / max(np.abs(means).sum(), 1e-100)
    fine = np.interp((np.arange(profile.bins) + 0.5) / profile.bins, (np.arange(bins) + 0.5) / bins, learned)
    masses = fine * bins / profile.bins + BY_PRIOR * np.diff(prior.preimages(profile.edges)[0])
    return profile.with_masses(masses[None] + 1e-12).graded()
