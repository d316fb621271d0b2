"""The best size of a group of cheap samples that share one costly sample, from measured variances and costs.

With V_X the variance of the groups' expectations, V_Y the mean variance within a group, and costs c_X and c_Y, n groups
of m members have the variance (V_X + V_Y / m) / n and cost n (c_X + m c_Y). The best m is sqrt(V_Y c_X / (V_X c_Y)).
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...records import Array, Record

CONFIDENCE = (
    1.0  # So many standard errors are added to V_X, whose estimate may be negative just where groups gain most.
)
LEAST_SECONDS = 1e-9  # No group or member is taken to cost less.
LEAST_SHARE = 0.1  # Each part is charged at least this share of its measured time, whatever a noisy fit says.
LEAST_GAIN = 1.05  # Groups of one are kept unless larger ones promise this gain.
NEARLY = 0.99  # The smallest group with this share of the best efficiency is taken. More groups give a surer error.


@dataclass(frozen=True)
class Stage(Record, kind="stage"):
    """What a round of groups showed."""

    groups: int
    members: int
    weight: float  # The weight of a group in the answer, which is 0 in a pilot.
    between: Array  # The (k,) variances of the group means.
    within: Array  # The (k,) values of V_Y, or zeros if the groups had one member.
    block: int  # The number of groups in a timed block.
    calls: float  # How often such a block called the members' callback.
    seconds: Array  # The time that such a block took for its shared samples, and for its members.


@dataclass(frozen=True)
class Variances:
    """V_X, its standard error and V_Y, for each component."""

    outer: Array
    outer_error: Array
    inner: Array

    @staticmethod
    def of(stages: Sequence[Stage]) -> Variances | None:
        """Pool the rounds by their precision. Return None until one has had groups of two or more."""
        stages = [stage for stage in stages if stage.members > 1]
        if not stages:
            return None
        groups, members = np.array([[stage.groups, stage.members] for stage in stages], float).T[:, :, None]
        between, within = np.array([[stage.between, stage.within] for stage in stages]).transpose(1, 0, 2)
        with np.errstate(all="ignore"):
            inner = (within * groups * (members - 1)).sum(axis=0) / (groups * (members - 1)).sum()
            each, outer = between - within / members, (between * groups).sum(axis=0) / groups.sum()
            scale = np.where(outer + inner > 0, outer + inner, 1)
            for _ in range(3):  # A round's precision depends on V_X itself, so iterate.
                precision = (groups - 1) / 2 / np.maximum((outer + inner / members) / scale, 1e-100) ** 2
                outer = np.maximum((precision * each).sum(axis=0) / precision.sum(axis=0), 0)
            return Variances(outer, scale / np.sqrt(precision.sum(axis=0)), inner)

    @property
    def outer_share(self) -> float | None:
        """An upper bound on V_X / (V_X + V_Y), averaged over the components that vary, or None if none does."""
        with np.errstate(all="ignore"):
            bound = self.outer + CONFIDENCE * self.outer_error
            shares = (bound / (bound + self.inner))[self.outer + self.inner > 0]
        shares = shares[np.isfinite(shares)]
        return float(shares.mean()) if len(shares) else None


@dataclass(frozen=True)
class Costs:
    """Seconds for a group's shared sample (c_X), for a member (c_Y), and for the fixed cost of a block's calls."""

    outer: float
    inner: float
    block: float = 0.0

    @staticmethod
    def of(stages: Sequence[Stage], set_up: bool) -> Costs:
        """With `set_up`, the members' callback may spend time once for each group, which then belongs to c_X."""
        counts = np.array([[stage.calls, stage.block, stage.block * stage.members] for stage in stages], float)
        seconds = np.maximum([stage.seconds for stage in stages], LEAST_SECONDS)
        trust = np.array([stage.groups * stage.members for stage in stages], float) ** 0.25
        shared = _fit(np.column_stack([np.ones(len(stages)), counts[:, 1]]), seconds[:, 0], trust)
        members = _fit(counts * [1, set_up, 1], seconds[:, 1], trust)
        outer, inner = np.maximum(LEAST_SHARE * (seconds / counts[:, 1:]).min(axis=0), LEAST_SECONDS).tolist()
        return Costs(
            max(shared[1] + members[1], outer), max(members[2], inner), shared[0] + members[0] * stages[-1].calls
        )

    def of_group(self, members: float, groups: float = math.inf) -> float:
        """Return the time of one group, with its share of the fixed cost of a block of `groups` groups."""
        return self.outer + members * self.inner + self.block / groups


def _fit(counts: Array, seconds: Array, trust: Array) -> list[float]:
    """Fit a non-negative price to each column of `counts`, by least relative squares. Ties go to the later columns."""
    design, columns = counts * (trust / seconds)[:, None], counts.shape[1]
    best, least = np.zeros(columns), math.inf
    for number in range(1, min(columns, len(seconds)) + 1):
        for chosen in map(list, itertools.combinations(reversed(range(columns)), number)):
            prices = np.zeros(columns)
            prices[chosen] = np.linalg.lstsq(design[:, chosen], trust, rcond=None)[0]
            misfit = float(np.sum((design @ prices - trust) ** 2))
            if prices.min() >= 0 and misfit < 0.99 * least - 1e-12:
                best, least = prices, misfit
    return best.tolist()


def group_variance(outer_share: float, members: float) -> float:
    """Return the variance of a group's mean, in units of V_X + V_Y."""
    return outer_share + (1 - outer_share) / members


def gain(outer_share: float, costs: Costs, members: float) -> float:
    """Return the efficiency, 1 / (variance * time), over that of groups of one."""
    return costs.of_group(1) / (costs.of_group(members) * group_variance(outer_share, members))


def best_members(outer_share: float, costs: Costs, most: int) -> int:
    sizes = np.unique(np.rint(np.geomspace(1, max(most, 1), 400))).tolist()
    gains = [gain(outer_share, costs, size) for size in sizes]
    best = max(gains)
    return 1 if best < LEAST_GAIN else int(next(s for s, g in zip(sizes, gains, strict=True) if g >= NEARLY * best))


def run_variance(stages: Sequence[Stage], outer_share: float) -> float:
    """Return the variance of the answer from these rounds, in units of V_X + V_Y."""
    spread = sum(stage.groups * stage.weight**2 * group_variance(outer_share, stage.members) for stage in stages)
    return spread / total_weight(stages) ** 2


def total_weight(stages: Sequence[Stage]) -> float:
    return sum(stage.groups * stage.weight for stage in stages)


def next_weight(stages: Sequence[Stage], outer_share: float, members: int) -> float:
    """Return the weight for new groups that gives them and the earlier ones together the least variance."""
    total = total_weight(stages)
    return total * run_variance(stages, outer_share) / group_variance(outer_share, members) if total else 1.0
