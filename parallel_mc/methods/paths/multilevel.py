"""Multilevel Monte Carlo, for a function of the inner mean.

A sample is a small multilevel estimate of its own, with a few states on each level. So the samples of a round are
alike and independent, and their spread gives the error as it does for any other method. Costs are counts of inner
values, never times, so the bits depend on the seed alone.
"""

from __future__ import annotations

import math
import time
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...engine.estimate import Estimate
from ...engine.method import Budget, Probe, Solver
from ...engine.plan import BlockValues, Plan, Task
from ...engine.tally import Tally
from ...errors import InputError
from ...points.streams import stream
from ...problems.base import Form, call
from ...problems.nested import SIGNATURE_STATES, Nested
from ...problems.returned import digest, form_of, state_bytes
from ...records import Array, Record
from ...scale import shifted
from .levels import DIFFERENCE, FINE, LEVELS, Levels
from .pacing import BLOCK_BYTES, ROUND_GROWTH, WORKERS, samples_ahead
from .probing import ProbePlan, refuse_trained, repeatable, with_signature

LEAST_INNER = 8  # A mean of fewer values would save little, and stray to where `then` is not defined.
MOST_VALUES = 2**22  # One state may have so many real numbers, since `inner` returns them in one array.
MOST_COMPONENTS = 10_000  # `then` may return so many numbers for a mean. Each needs sums for every level.
PROBE_STATES = 5
FIRST_EVALS = 2**13  # The first round knows nothing of the levels, so it takes only so many evaluations.
FIRST_SHARE = 1 / 16  # It also takes at most this share of the budget.
CHECKED_LEVELS = 2  # At least so many levels lie above the first, so that the bias can be seen to fall.
NEW_LEVELS = 3  # One round adds at most so many levels, since their variances are guesses.
BIAS_SHARE = 1 / 4  # The bias may be this share of the standard error. A lower share spends more on high levels.
DOUBTFUL_BIAS = 0.8  # The result warns if the bias, which is known only roughly, is over this share of the error.
ROUND_SAMPLES = 4 * WORKERS  # A round should have so many samples, for an error bar and for 64 ranks.
FEWEST_SAMPLES = (32, 128)  # The last level leaves room for so many samples: in a fixed budget, and under a tolerance.
FIXED_GROWTH = 8  # In a fixed budget, rounds grow by this factor, since a large last one affords the most levels.
BLOCK_EVALS = 2**20  # A block has at most so many evaluations, unless one sample has more.


@dataclass(frozen=True, kw_only=True)
class LevelPlan(Plan, kind="level_plan"):
    first: int  # The lowest level that is drawn.
    states: tuple[int, ...]  # The number of states in one sample, on each level from the first.
    known: Levels
    inner_form: Form
    state_bytes: int

    @property
    def last(self) -> int:
        return self.first + len(self.states) - 1

    @property
    def evals(self) -> int:
        return self.size * sum(count * self.known.least << level for level, count in enumerate(self.states, self.first))

    def bias(self, sums: dict[str, Any]) -> Array:
        return self.known.plus(sums["levels"]).biases[self.last] * self.known.unit

    def run(self, task: Task, round_: int, block: int) -> BlockValues:
        (start, stop), rng = self.span(block), stream(task.seed, round_, block)
        values, sums = np.zeros((task.form.components, stop - start)), np.zeros_like(self.known.sums)
        for level, each in enumerate(self.states, self.first):
            count, at_once = each * (stop - start), self._states_at_once(task, level)
            for begun in range(0, count, at_once):
                size = min(at_once, count - begun)
                terms = self._terms(task, rng, level, size, sums)
                samples = np.arange(begun // each, (begun + size - 1) // each + 1)
                values[:, samples] += np.add.reduceat(terms, np.maximum(samples * each - begun, 0), axis=1) / each
        return BlockValues(values, sums={"levels": sums})

    def _states_at_once(self, task: Task, level: int) -> int:
        numbers = self.inner_form.components * (self.known.least << level) + 3 * task.form.components
        return max(min(task.problem.max_block, BLOCK_BYTES // (self.state_bytes + 8 * numbers)), 1)

    def _terms(self, task: Task, rng: np.random.Generator, level: int, count: int, sums: Array) -> Array:
        """Draw `count` states on a level, add them to the levels' `sums`, and return their (k, count) terms."""
        problem: Nested = task.problem
        members, parts = self.known.least << level, 2 if level else 1
        states = problem.states(rng, count)
        returned = call("inner", problem.inner, rng, states, members)
        means = problem.inner_values(returned, states, members, self.inner_form, parts)[1]
        fine = problem.then_values(means.mean(axis=1), members, self.inner_form, task.form)
        sums[FINE, :, level] += self.known.fine_sums(fine)
        if not level:
            return fine
        halves = problem.then_values(means.reshape(2 * count, -1), members // 2, self.inner_form, task.form)
        differences = fine - (halves[:, ::2] / 2 + halves[:, 1::2] / 2)
        sums[DIFFERENCE, :, level] += self.known.difference_sums(differences)
        return fine if level == self.first else differences


@dataclass(frozen=True)
class LevelState(Record, kind="level_state"):
    plan: LevelPlan  # The plan of the last round, updated with what that round showed.


@dataclass(frozen=True)
class Multilevel(Solver):
    """What `auto` and `MultipleSampling` do for a problem with `then`. `inner` pins the first level's size."""

    inner: int | None = None
    name = "multilevel"
    solves = (Nested,)

    @property
    def _least(self) -> int:
        return self.inner or LEAST_INNER

    @property
    def _probe_states(self) -> int:
        return PROBE_STATES + (self._least == PROBE_STATES)  # With equal lengths, a transposed array would pass.

    def least_evals(self, problem: Nested) -> int:
        return self._least * (self._probe_states + 2 * (2 ** (CHECKED_LEVELS + 1) - 1))

    def probe(self, problem: Nested, seed: int, cap: int) -> Probe:
        rng, begun, count, members = stream(seed, 0, 0), time.perf_counter(), self._probe_states, self._least
        assert problem.then is not None
        states = problem.states(rng, count)
        trace, footprint = digest(states), state_bytes(states) // count
        returned = call("inner", problem.inner, rng, states, members)
        inner_form = problem.inner_form(returned, count, members)
        means = problem.inner_values(returned, states, members, inner_form)[1][:, 0]
        form = form_of("then", call("then", problem.then, inner_form.unflatten(means.copy())), (count,))
        if form.components > MOST_COMPONENTS:
            raise InputError(f"then may return {MOST_COMPONENTS:,} real numbers for a mean, not {form.components:,}")
        values = problem.then_values(means, members, inner_form, form)
        plan = LevelPlan(
            size=count, block=count, counts=False, first=0, states=(1,), known=Levels.about(members, values),
            inner_form=inner_form, state_bytes=footprint,
        )  # fmt: skip
        samples = BlockValues(values)
        # This part of the signature takes no inner values, so the shortest run has it too.
        form = replace(form, signature=repeatable(lambda rng: problem.then_signature("alone", rng, inner_form, 0, 1)))
        fingerprint = np.concatenate([values.ravel(), means.ravel(), [trace]])
        probe = Probe(form, plan, samples, fingerprint, (time.perf_counter() - begun) / plan.evals)
        return with_signature(probe, lambda rng: problem.signature(rng, members), SIGNATURE_STATES * members, cap)

    def start(self, task: Task, budget: Budget, trained: object) -> None:
        refuse_trained(self.name, trained)

    def after_probe(self, task: Task, state: None, probe: Probe) -> LevelState:
        assert isinstance(probe.plan, ProbePlan) and isinstance(probe.plan.own, LevelPlan)
        return LevelState(probe.plan.own)

    def plan(self, task: Task, state: LevelState, budget: Budget) -> tuple[LevelState, LevelPlan | None]:
        before, evals = state.plan, self._round_evals(budget)
        known, horizon = before.known, budget.spent + (evals if budget.open_ended else budget.left)
        room = max(evals, budget.spent) / FEWEST_SAMPLES[budget.open_ended]
        first, last = self._levels(before, room, horizon)
        costs = known.costs[first : last + 1]
        states = _states_of_a_sample(known.shares(first, last), costs, evals)
        each = int(states @ costs)
        size = min(max(round(evals / each), 2), budget.left // each)
        if size < 2:
            return state, None
        block = max(min(size // WORKERS, BLOCK_EVALS // each, task.problem.max_block), 1)
        plan = LevelPlan(
            size=size, block=block, weight=float(each), first=first, states=tuple(states.tolist()), known=known,
            inner_form=before.inner_form, state_bytes=before.state_bytes,
        )  # fmt: skip
        return state, replace(plan, restart=_spoiled(budget.estimate, plan))

    def _round_evals(self, budget: Budget) -> int:
        if budget.estimate is None:
            return min(FIRST_EVALS, int(FIRST_SHARE * budget.left))
        done = max(budget.spent, FIRST_EVALS)
        if budget.open_ended:
            return min(samples_ahead(budget, budget.estimate.weight), ROUND_GROWTH * done)
        return budget.left if budget.left < 2 * FIXED_GROWTH * done else FIXED_GROWTH * done

    def _levels(self, before: LevelPlan, room: float, horizon: int) -> tuple[int, int]:
        """Return the first and last level for samples of up to `room` evaluations, in a run of `horizon`."""
        known = before.known
        most_values = min(room / 4, MOST_VALUES / before.inner_form.components)
        affordable = min(int(math.log2(max(most_values / known.least, 1))), known.deepest + NEW_LEVELS, LEVELS - 1)
        for last in range(CHECKED_LEVELS, max(affordable, CHECKED_LEVELS) + 1):
            first = 0 if self.inner else known.best_first(last - CHECKED_LEVELS, last)
            errors = known.spreads(first, last).sum(axis=0) / math.sqrt(horizon)
            if errors.any() and (known.biases[last] <= BIAS_SHARE * errors).all():
                break
        return first, last

    def learn(self, task: Task, state: LevelState, plan: LevelPlan, tally: Tally, estimate: Estimate) -> LevelState:
        return LevelState(replace(plan, known=plan.known.plus(tally.sums["levels"])))

    def details(self, task: Task, state: LevelState) -> dict[str, Any]:
        known, used = state.plan.known, slice(state.plan.first, state.plan.last + 1)
        inner, states = (row[used].astype(np.int64) for row in (known.costs, known.states))
        return {"chosen": self.name, "inner": inner, "states": states}

    def warnings(self, task: Task, state: LevelState, estimate: Estimate) -> list[str]:
        if estimate.bias is None or (estimate.bias <= DOUBTFUL_BIAS * estimate.error).all():
            return []
        most = state.plan.known.least << state.plan.last
        return [
            f"with up to {most:,} inner values a state, their noise still biases `then`; that bias makes up most of "
            "the error, and is known only roughly: raise evals or tighten the tolerance, or lower the variance of inner"
        ]


def _states_of_a_sample(shares: Array, costs: Array, evals: int) -> np.ndarray:
    """Return a sample's number of states on each level, for a round of so many evaluations.

    Every level needs a state, so the smaller a sample is, the more of it goes to the high levels against their shares.
    """
    faithful = (costs / np.maximum(shares, 1e-300)).max()  # The smallest sample that keeps every share.
    wanted = min(faithful, max(min(evals / ROUND_SAMPLES, BLOCK_EVALS), 2 * costs.sum()), evals / 2)
    return np.maximum(np.rint(wanted * shares / costs), 1).astype(np.int64)


def _spoiled(earlier: Estimate | None, plan: LevelPlan) -> bool:
    """Whether the earlier rounds, with their fewer levels, would add more in bias than they take off in variance."""
    if earlier is None or earlier.bias is None:
        return False
    known, share = plan.known, earlier.weight / (earlier.weight + plan.evals)
    old_bias, new_bias = shifted(earlier.bias, earlier.exponent) / known.unit, known.biases[plan.last]
    variance = known.spreads(plan.first, plan.last).sum(axis=0) ** 2 / plan.evals
    kept = (1 - share) * variance + (share * old_bias + (1 - share) * new_bias) ** 2
    return bool(share < 1 / 2 and (kept > variance + new_bias**2).any())
