"""Round 0 of an integral: a few points, which show the form of the values, a first cost, and some common slips."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ...engine.method import Probe
from ...engine.plan import Samples, Task
from ...errors import InputError
from ...problems.base import Form
from ...problems.integral import Integral
from ...records import Array
from ...samplers.design import Design, observations
from ...samplers.sampler import Cube

HEAD, TAIL = slice(0, 2), slice(2, 5)  # two batches of two sizes unmask a function written for one point
LEAST_PROBE = TAIL.stop
REGROUPED = [2, 1]  # points that are evaluated again, each at another place and in other company
FIXED_POINTS = 2  # that go with them, and by whose values `merge` knows the integrand
REPEATS = 7  # of a value that changed: a noise of 0 or 1 imitates a dependence on the batch with a chance under 4^-8
MOST_FOR_CHECKS = (REPEATS + 1) * (len(REGROUPED) + FIXED_POINTS) + REPEATS * (TAIL.stop - TAIL.start)
BATCH_ROUNDING = 1e-5  # of a value: single precision and adaptive solvers may differ so much from batch to batch
CANCELLATION = 1e-13  # of the largest value: so much may a difference that should be 0

DEPENDS_ON_BATCH = (
    "a point's value depends on its batch, so the answer means nothing: give every sum, max, mean and norm axis=1, "
    "and write x[:, j] for coordinate j"
)


@dataclass(frozen=True, kw_only=True)
class ProbePlan(Design):
    checks: int = 0  # evaluations beside those of the samples

    @property
    def evals(self) -> int:
        return self.size + self.checks


@dataclass
class Calls:
    """Evaluates (d, n) points, which it leaves as they are, and counts them."""

    problem: Integral
    form: Form
    evals: int = 0
    invalid: int = 0  # points whose values were not finite

    def __call__(self, x: Array) -> Array:
        self.evals += x.shape[1]
        values = self.problem.integrand(x.copy(), self.form, lambda: x).copy()
        self.invalid += int(np.isnan(values).any(axis=0).sum())
        return values


def probe_integral(problem: Integral, seed: int, spare: int, counts: bool) -> Probe:
    """The checks are left out unless the budget has enough `spare` evaluations beyond the method's least."""
    plan = _plan(LEAST_PROBE, counts)
    drawn = plan.draw(Task(problem, seed, Form()), 0, 0)
    form, values, seconds = _first_calls(problem, drawn.x)
    problem.require_collectable(form)
    if form.log and problem.domain.sign < 0:
        raise InputError("with log=True the limits must not be reversed: a negative integral has no logarithm")
    evaluate, warnings = Calls(problem, form), list(problem.warnings)
    signature = {"other functions": problem.fingerprint()}
    again = values[:, :0]
    if spare >= MOST_FOR_CHECKS and problem.domain.sign and form.constant is None:
        # Where the probe counts, every evaluation is a term of the answer, which a fixed point must not be.
        company = [] if counts else [problem.fixed_points(FIXED_POINTS)]
        batch = np.hstack([drawn.x[:, REGROUPED], *company])
        batch_values = evaluate(batch)
        again, fixed = np.split(batch_values, [len(REGROUPED)], axis=1)
        changed = _changed(again, values)
        if changed.any():
            own = HEAD if REGROUPED[changed.argmax()] < HEAD.stop else TAIL
            if _repeats(evaluate, (batch, batch_values), (drawn.x[:, own], values[:, own])):
                warnings.append(DEPENDS_ON_BATCH)
        elif fixed.size and _shows_no_noise(again, values):
            signature["integrand"] = fixed
    task = Task(problem, seed, replace(form, collectors=problem.collectors, signature=signature))
    samples = plan.weigh(task, drawn, values, observations(task, drawn.x))
    if evaluate.invalid:
        samples.sums["invalid"] += evaluate.invalid
    if counts and again.size:
        samples = _with_repeated(samples, REGROUPED)
    size = samples.values.shape[1]
    plan = replace(_plan(size, counts), checks=LEAST_PROBE + evaluate.evals - size)
    return Probe(task.form, plan, samples, values, seconds, not problem.domain.sign, warnings)


def _plan(size: int, counts: bool) -> ProbePlan:
    sizes, starts = np.array([size]), np.zeros(1, np.int64)
    return ProbePlan(size=size, block=size, counts=counts, sampler=Cube(), cell_sizes=sizes, starts=starts)


def _first_calls(problem: Integral, x: Array) -> tuple[Form, Array, float]:
    """The form, the (components, n) values, and the seconds that one took."""
    begun = time.perf_counter()
    form, head = problem.integrand.form(x[:, HEAD])
    head, halfway = head.copy(), time.perf_counter()
    tail = Calls(problem, form)(x[:, TAIL])
    seconds = min((halfway - begun) / head.shape[1], (time.perf_counter() - halfway) / tail.shape[1])
    return form, np.hstack([head, tail]), seconds


def _changed(again: Array, values: Array) -> np.ndarray:
    """Which of the regrouped points have another value now."""
    finite, before = np.where(np.isfinite(values), values, 0), values[:, REGROUPED]
    allowed = BATCH_ROUNDING * np.abs(finite[:, REGROUPED]) + CANCELLATION * np.abs(finite).max()
    with np.errstate(all="ignore"):
        same = (again == before) | (np.abs(again - before) <= allowed) | (np.isnan(again) & np.isnan(before))
    return ~same.all(axis=0)


def _repeats(evaluate: Callable[[Array], Array], *calls: tuple[Array, Array]) -> bool:
    """Whether each batch of points gives its values again and again, as a noisy integrand's would not."""
    return all(np.array_equal(evaluate(x), values, equal_nan=True) for _ in range(REPEATS) for x, values in calls)


def _shows_no_noise(again: Array, values: Array) -> bool:
    """Values that take only a few levels, as counts do, may repeat by chance."""
    distinct = len(np.unique(values[0])) == values.shape[1]
    return distinct and np.allclose(again, values[:, REGROUPED], rtol=1e-13, atol=0)


def _with_repeated(samples: Samples, points: list[int]) -> Samples:
    """Counts some points twice. Chosen beforehand, they leave the mean unbiased."""
    order = [*range(LEAST_PROBE), *points]
    observed = {name: rows[:, order] for name, rows in samples.observed.items()}
    return replace(samples, values=samples.values[:, order], offsets=np.array([0, len(order)]), observed=observed)
