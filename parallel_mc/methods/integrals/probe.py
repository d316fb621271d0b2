"""Round 0 of an integral: a few points, which show the form of the values, a first cost, and some common slips."""

from __future__ import annotations

import time
from dataclasses import dataclass, replace

import numpy as np

from ...engine.identity import OTHER_FUNCTIONS
from ...engine.method import Probe
from ...engine.plan import BlockValues, Task
from ...errors import InputError
from ...outputs.landmarks import Landmarks
from ...problems.arguments import numbers_in
from ...problems.base import Form
from ...problems.integral import Integral
from ...records import Array
from ...samplers.design import Design, observations
from ...samplers.sampler import Cube
from .batch_check import HEAD, MOST_FOR_CHECK, REGROUPED, TAIL, BatchCheck

LEAST_PROBE = TAIL.stop


@dataclass(frozen=True, kw_only=True)
class ProbePlan(Design):
    checks: int = 0  # evaluations beside those of the samples

    @property
    def evals(self) -> int:
        return self.size + self.checks


def probe_integral(problem: Integral, seed: int, spare: int, counts: bool) -> Probe:
    """Run round 0. Batches are checked only if the budget has enough `spare` evaluations beyond the method's least."""
    plan = _plan(LEAST_PROBE, counts)
    drawn = plan.draw(Task(problem, seed, Form()), 0, 0)
    inputs = numbers_in(problem.args)
    form, values, seconds = _first_calls(problem, drawn.x)
    collectors = problem.collectors_for(form, drawn.x[:, TAIL])
    if form.precision and not any(isinstance(each, Landmarks) for each in collectors):
        collectors = (*collectors, Landmarks(form.log))  # They show how near to underflow the values are.
    if form.log and problem.domain.sign < 0:
        raise InputError("with log=True the limits must not be reversed: a negative integral has no logarithm")
    check = BatchCheck(problem, form)
    if spare >= MOST_FOR_CHECK and problem.domain.sign and form.constant is None:
        # Where the probe counts, every evaluation is a term of the answer, which a fixed point must not be.
        check.run(drawn.x, values, with_fixed_points=not counts)
    form = replace(
        form,
        # Landmarks are evaluated again in another batch, which proves nothing if values depend on the batch.
        collectors=tuple(each for each in collectors if each.is_output or not check.warnings),
        signature={OTHER_FUNCTIONS: problem.fingerprint(), **problem.domain.signature(), **check.signature},
        axis_names=problem.domain.names,
        inputs=_unchanged(inputs, numbers_in(problem.args)),
        has_quantiles=problem.domain.has_quantiles,
    )
    task = Task(problem, seed, form)
    samples = plan.weigh(task, drawn, values, observations(task, drawn.x))
    if check.invalid and problem.integrand.allow_nan:
        samples.sums["invalid"] = samples.sums.get("invalid", 0) + check.invalid
    if counts and check.evals:
        samples = _with_repeated(samples, REGROUPED)
    size = samples.values.shape[1]
    plan = replace(_plan(size, counts), checks=LEAST_PROBE + check.evals - size)
    return Probe(task.form, plan, samples, values, seconds, not problem.domain.sign, problem.warnings + check.warnings)


def _unchanged(before: dict[str, Array], after: dict[str, Array]) -> dict[str, Array]:
    """An argument that the calls have changed is a counter, a cache or a work array, and identifies nothing."""
    return {name: numbers for name, numbers in before.items() if np.array_equal(numbers, after[name], equal_nan=True)}


def _plan(size: int, counts: bool) -> ProbePlan:
    sizes, starts = np.array([size]), np.zeros(1, np.int64)
    return ProbePlan(size=size, block=size, counts=counts, sampler=Cube(), cell_sizes=sizes, starts=starts)


def _first_calls(problem: Integral, x: Array) -> tuple[Form, Array, float]:
    """Return the form, the (components, n) values, and the seconds that one took."""
    begun = time.perf_counter()
    form, head = problem.integrand.form(x[:, HEAD])
    head, halfway = head.copy(), time.perf_counter()
    tail = problem.integrand(x[:, TAIL].copy(), form, lambda: x[:, TAIL])
    seconds = min((halfway - begun) / head.shape[1], (time.perf_counter() - halfway) / tail.shape[1])
    return form, np.hstack([head, tail]), seconds


def _with_repeated(samples: BlockValues, points: list[int]) -> BlockValues:
    """Count some points twice. Chosen beforehand, they leave the mean unbiased."""
    order = [*range(LEAST_PROBE), *points]
    observed = {name: rows[:, order] for name, rows in samples.observed.items()}
    return replace(samples, values=samples.values[:, order], offsets=np.array([0, len(order)]), observed=observed)
