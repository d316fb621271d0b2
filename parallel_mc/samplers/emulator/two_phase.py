"""Two-phase sampling: each true call is picked from a group of emulated points, and weighted for that choice.

A group has M points from the proposal q, and point j is picked with the chance p_j. Then f / (q M p_j) at that point
has the integral as its mean, however poor the emulator m is. That is resampled importance sampling (Talbot, Cline
and Egbert 2005). With m as a control variate, the term is the group's mean of m / q, plus (f - m) / (q M p_j).
Each call gives one term, so the error is an ordinary one, and the number of calls is fixed beforehand.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ...engine.diagnostics import FEW_SAMPLES, effective_samples
from ...engine.estimate import Estimate
from ...engine.plan import BlockValues, Task
from ...kernels.threads import one_thread
from ...points.sets import Random, Sobol
from ...points.sobol import scramblings
from ...points.streams import stream
from ...problems.chart import Chart
from ...problems.domain import Domain
from ...problems.integral import Integral
from ...records import Array, Integers
from ...scale import LN2, exponent_for, shifted
from ..design import Design
from ..sampler import Drawn, Sampler
from ..training_points import TrainingPoints
from ..weights import exp, log_sum
from .model import Emulator
from .proposal import Keys, Proposal, fresh_keys
from .targets import Values

BATCH = 4  # So many groups are emulated together. More hide Python's cost, but a rank may need only one of them.
BLOCK = 256  # The calls of a block.

# The shares of the calls that follow the emulator's mass, its doubt and its defence, that follow the proposal alone,
# and that go to all components of the proposal alike, each for its own mass.
EXPLORING = 0.25, 0.1, 0.3, 0.05, 0.3  # These keep every cluster alive.
WEIGHING = 0.75, 0.05, 0.13, 0.07, 0.0  # These give nearly equal weights.
CORRECTING = 0.08, 0.55, 0.3, 0.07, 0.0  # These give the least variance where the emulator is a control variate.


@dataclass(frozen=True)
class TwoPhase(Sampler, kind="two_phase"):
    emulator: Emulator
    proposal: Proposal
    log_totals: Array  # (3,) the integrals of the emulator's mass, doubt and defence
    spread: float  # the relative variance of one emulated point
    group: int = 256  # the emulated points for each true call
    mix: tuple[float, ...] = WEIGHING
    is_controlled: bool = False  # whether the emulator is a control variate
    stands_alone: bool = False  # whether its own search has made that of the other families needless

    method = "emulator"
    is_open = True
    has_controls = True
    reusable = False

    def planned(self, design: Design) -> TwoPhaseDesign:
        """A trial has independent groups, so that its few calls show their variance well."""
        if not design.counts:
            design = replace(design, points=Random(), cell_sizes=np.array([design.size]))
        return TwoPhaseDesign(**replace(design, block=min(design.block, BLOCK)).__getstate__())

    def pick(self, domain: Domain, keys: Keys, places: Integers, rng: np.random.Generator) -> Array:
        """Emulate a batch of groups. Each gives a column: its point, the logarithm of its volume, and the controls."""
        y, log_volume, components, groups = self.proposal.draw_groups(domain, self.group, keys, places)
        emulated = self.emulator(y)
        scores = self._log_scores(np.array(emulated[1:]) + log_volume)[groups]
        chances = _normalised(exp(scores - scores.max(axis=1, keepdims=True)))
        if local_share := self.mix[-1]:
            local = _within_components((emulated.mass + log_volume)[groups], components[groups[0]])
            chances = (1 - local_share) * chances + local_share * _normalised(local)
        ends = np.cumsum(chances, axis=1)
        chosen = np.arange(BATCH), (ends[:, :-1] <= rng.random((BATCH, 1)) * ends[:, -1:]).sum(axis=1)
        picked, inverse_chance = groups[chosen], 1 / (self.group * chances[chosen])
        rows = [y[:, picked], log_volume[picked] + np.log(inverse_chance)]
        if self.is_controlled:
            # The controls are relative to the emulator's mass, so that they stay within the range of a float.
            terms = emulated.values * exp(log_volume - self.log_totals[0])
            rows.append(terms[:, picked] * inverse_chance - terms[:, groups].mean(axis=2))
        return np.vstack(rows)

    def _log_scores(self, logs: Array) -> Array:
        """Return the logarithm of the calls' density over the proposal's, given the points' (3, n) log weights."""
        shares = np.array(self.mix[:4]) / sum(self.mix[:4])
        parts = np.vstack([logs - self.log_totals[:, None], np.zeros(logs.shape[1])])
        return log_sum(parts + np.log(shares)[:, None])

    def log_density_at(self, domain: Domain, y: Array) -> Array:
        """Return about the density of the calls. However high its score, a point is picked once from its group."""
        proposed = self.proposal.log_density(domain, y)
        scores = self._log_scores(np.array(self.emulator(y)[1:]) - proposed)
        return proposed - np.logaddexp(-scores, -np.log(self.group))

    def log_density(self, problem: Integral, points: TrainingPoints) -> Array:
        return self.log_density_at(problem.domain, points.y)

    def controlled(self, samples: BlockValues, drawn: Drawn) -> BlockValues:
        if not self.is_controlled:
            return samples
        log_units = self.emulator.target.log_units + self.log_totals[0]
        own = np.zeros(len(log_units), np.int64) if samples.exponent is None else samples.exponent
        exponent = np.maximum(own, exponent_for(log_units / LN2))
        controls = drawn.controls * np.exp(log_units - exponent * LN2)[:, None]
        return replace(samples, values=shifted(samples.values, (own - exponent)[:, None]) - controls, exponent=exponent)

    def doubts(self, estimate: Estimate) -> list[str]:
        """A good emulator gives nearly equal terms. Unequal ones are a sign that it is too low in places."""
        effective = float(effective_samples(estimate).min())
        is_negative = not isinstance(self.emulator.target, Values) and (estimate.value < 0).any()
        if effective >= min(FEW_SAMPLES, estimate.samples / 2) and not is_negative:
            return []
        return [
            f"the emulator predicts too poorly for the {estimate.samples:,} calls that count, so value and error may "
            "both be too small: raise evals tenfold"
        ]

    def details(self) -> dict[str, Any]:
        return {"emulated_per_call": self.group, "control_variates": self.is_controlled}


def _normalised(rows: Array) -> Array:
    return rows / rows.sum(axis=1, keepdims=True)


def _within_components(logs: Array, components: Integers) -> Array:
    """Return the weights of these (groups, n) logarithms, scaled so that those of each component add up to 1."""
    starts, logs = np.flatnonzero(np.diff(components, prepend=-1)), np.maximum(logs, -1e300)
    weights = exp(logs - np.maximum.reduceat(logs, starts, axis=1)[:, components])
    return weights / np.add.reduceat(weights, starts, axis=1)[:, components]


class Groups(NamedTuple):
    """A block of a round. Its groups are emulated only when they are evaluated, each by the rank that calls f."""

    task: Task
    round: int
    start: int
    stop: int


@dataclass(frozen=True, kw_only=True)
class TwoPhaseDesign(Design, kind="two_phase_design"):
    """A raw column holds what `TwoPhase.pick` returned, above what it would hold for any `Design`.

    Each batch of groups has a random stream of its own and is emulated whole, so no cut of a block changes a bit.
    """

    sampler: TwoPhase

    def draw(self, task: Task, round_: int, block: int) -> Any:
        return Groups(task, round_, *self.span(block))

    def points_of(self, drawn: Any) -> Array:
        return self._placed(drawn, self._picks(drawn, drawn.start, drawn.stop)).x

    def run(self, task: Task, round_: int, block: int) -> BlockValues:
        groups = self.draw(task, round_, block)
        return self.score(task, groups, self.evaluate(task, groups, 0, groups.stop - groups.start))

    def evaluate(self, task: Task, drawn: Any, start: int, stop: int) -> Array:
        picks = self._picks(drawn, drawn.start + start, drawn.start + stop)
        return np.vstack([picks, super().evaluate(task, self._placed(drawn, picks), 0, stop - start)])

    def score(self, task: Task, drawn: Any, raw: Array) -> BlockValues:
        controls = task.form.components * self.sampler.is_controlled
        picks, values = np.split(raw, [task.problem.domain.dimensions + 1 + controls])
        return super().score(task, self._placed(drawn, picks), values)

    def _picks(self, groups: Groups, start: int, stop: int) -> Array:
        first, skipped = divmod(start, BATCH)
        with one_thread():
            picks = np.hstack([self._batch(groups, number) for number in range(first, math.ceil(stop / BATCH))])
        return picks[:, skipped : skipped + stop - start]

    def _batch(self, groups: Groups, number: int) -> Array:
        """With Sobol replicates, the groups of each replicate continue the same sequences."""
        task, rng = groups.task, stream(groups.task.seed, groups.round, 0, number)
        keys, places = fresh_keys(rng, BATCH), np.zeros(BATCH, np.int64)
        if isinstance(self.points, Sobol):
            samples = np.minimum(number * BATCH + np.arange(BATCH), self.size - 1)
            replicates, within = np.divmod(samples, self.cell_sizes[0])
            keys, places = scramblings(task.seed, self.points.key, self.points.copies)[replicates], self.starts + within
        return self.sampler.pick(task.problem.domain, keys, places, rng)

    def _placed(self, groups: Groups, picks: Array) -> Drawn:
        chart = Chart.all_open(groups.task.problem.domain)
        dimensions = chart.domain.dimensions
        x, log_volume, controls = picks[:dimensions].copy(), picks[dimensions], picks[dimensions + 1 :]
        rows = dict(zip(("u", "y"), chart.both(x.copy()), strict=True)) | {"log_volume": log_volume}
        within_reach = log_volume > -np.inf
        weights = chart.place(x).times_exp(np.where(within_reach, log_volume, 0)).plain().times(1.0 * within_reach)
        layout = self.uniforms(groups.task, groups.start, groups.stop)[1]
        return Drawn(x, weights, layout, rows if self.keep else {}, controls)
