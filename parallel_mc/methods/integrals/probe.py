"""Round 0 of an integral: a few points, which show the form of the values and a first cost."""

from __future__ import annotations

import time
from dataclasses import replace

import numpy as np

from ...engine.method import Probe
from ...engine.plan import Task
from ...errors import InputError
from ...problems.base import Form
from ...problems.integral import Integral
from ...samplers.design import Design, observations
from ...samplers.sampler import Cube

PROBE_CALLS = (2, 3)  # points: two sizes and two batches unmask a function written for one point
LEAST_PROBE = sum(PROBE_CALLS)


def probe_integral(problem: Integral, seed: int, cap: int, counts: bool) -> Probe:
    size, (first, second) = LEAST_PROBE, PROBE_CALLS
    sizes, starts = np.array([size]), np.zeros(1, np.int64)
    plan = Design(size=size, block=size, counts=counts, sampler=Cube(), cell_sizes=sizes, starts=starts)
    drawn = plan.draw(Task(problem, seed, Form()), 0, 0)
    begun = time.perf_counter()
    form, head = problem.integrand.form(drawn.x[:, :first])
    head, halfway = head.copy(), time.perf_counter()
    tail = problem.integrand(drawn.x[:, first:].copy(), form, lambda: drawn.x[:, first:])
    seconds = min((halfway - begun) / first, (time.perf_counter() - halfway) / second)
    problem.require_few_bins(form.components)
    if form.log and problem.domain.sign < 0:
        raise InputError("with log=True the limits must not be reversed: a negative integral has no logarithm")
    task, values = Task(problem, seed, replace(form, collectors=problem.collectors)), np.hstack([head, tail])
    samples = plan.weigh(task, drawn, values, observations(task, drawn.x))
    return Probe(task.form, plan, samples, values, seconds, exact=not problem.domain.sign)
