"""Checks that a stored run is the one being asked for, and gives it its new goal."""

from __future__ import annotations

import json
from dataclasses import replace
from typing import Any

from ..errors import InputError
from ..outputs.landmarks import Landmarks
from ..problems.base import Form, Problem
from ..records import Array
from .contribution import Contribution
from .goal import Goal
from .identity import (
    OTHER_FUNCTIONS,
    OTHER_VALUES,
    form_difference,
    is_noisy,
    landmark_difference,
    rounding_of,
    same_values,
    stated_difference,
)
from .method import Method
from .run import Run

REMEDY = "resume with what the file was made with, or choose another output"
NOISY = "a function gives different values for the same input"
NOISY_REFUSAL = f"cannot resume: {NOISY}; start a run with another seed and output, and merge the two"


def require_same_call(run: Run, method: Method, identity: dict[str, Any], seed: int | None) -> None:
    options = method.options_as_json()
    if run.merged_seeds:
        raise InputError(
            "cannot resume: the file is a merge; resume the runs that it was made of, and merge them again"
        )
    if seed not in (None, run.seed):
        raise InputError(f"cannot resume: the file has seed {run.seed}, not {seed}; {REMEDY}")
    if unlike := stated_difference(run.identity, identity):
        raise _another_problem(unlike)
    stored_options = json.loads(run.options)  # an option that is newer than the file had its default there
    if (
        method.name != run.method
        or json.loads(options) != json.loads(type(method)().options_as_json()) | stored_options
    ):
        raise InputError(
            f"cannot resume: the file has method {run.method} {run.options:.200}, not {method.name} {options:.200}; "
            f"{REMEDY}"
        )


def require_same_values(run: Run, problem: Problem, new: Form, fingerprint: Array) -> None:
    """Refuse a problem whose probe, or whose values at the run's landmarks, differ from the file's."""
    if unlike := form_difference(run.form, new):
        raise _another_problem(unlike)
    if not same_values(run.fingerprint, fingerprint, rounding_of(run.form, new)):
        raise _another_problem(f"{OTHER_VALUES}, or are not repeatable")
    assert run.estimate is not None
    unfinished = [] if run.current is None else [tally.collected for tally in run.current.tree.nodes.values()]
    parts = [run.estimate.collected, *unfinished]
    if unlike := landmark_difference(problem, run.form, parts):
        raise InputError(NOISY_REFUSAL) if is_noisy(problem, run.form, parts) else _another_problem(unlike)


def adopt_form(run: Run, new: Form) -> None:
    """Take names, and what an older file lacks, from the call. The run goes on collecting all that it did."""
    collectors = {each.name: each for each in run.form.collectors}
    for wanted in new.collectors:
        stored = collectors.get(wanted.name)
        if stored is not None and stored.same_as(wanted):
            collectors[wanted.name] = wanted
        elif wanted.is_output:
            had = "no" if stored is None else "another number of"
            raise InputError(f"cannot resume: the file keeps {had} {wanted.name}, and its points are gone; {REMEDY}")
    run.form = replace(
        run.form,
        collectors=tuple(collectors.values()),
        axis_names=new.axis_names or run.form.axis_names,
        inputs=new.inputs,
        precision=new.precision,
    )


def has_same_integrand(earlier: Contribution, run: Run, problem: Problem) -> bool:
    """Whether the values that an earlier run found hold for a new run too. Its outputs and peaks may differ."""
    landmarks = earlier.estimate.collected.get(Landmarks.name)
    if landmarks is None or not landmarks["x"].size:
        return False
    of_integrand = {name: values for name, values in run.form.signature.items() if name != OTHER_FUNCTIONS}
    bare = replace(earlier.form, collectors=()), replace(run.form, collectors=(), signature=of_integrand)
    return not (
        stated_difference(earlier.identity, {name: run.identity[name] for name in run.identity.keys() - {"peaks"}})
        or form_difference(*bare)
        or landmark_difference(problem, earlier.form, [earlier.estimate.collected])
    )


def _another_problem(difference: str) -> InputError:
    return InputError(f"cannot resume: the file holds another problem ({difference}); {REMEDY}")


def retarget(run: Run, goal: Goal) -> bool:
    """Set the goal of a new leg, and return False if the run has already reached it.

    A call that gives no stopping rule keeps the file's, and so does one that gives no cost.
    """
    cost = goal.cost or run.goal.cost
    old = replace(run.goal, cost=cost)
    goal = replace(goal, cost=cost) if goal.has_stop else old
    same_tolerance = (goal.rtol or 0, goal.atol or 0) == (old.rtol or 0, old.atol or 0)
    same_aim = same_tolerance and goal.cap == old.cap
    if run.status != "stopped" and same_aim and (goal == old or not goal.by_clock_alone):
        return False
    if goal.cap < run.evals:
        raise InputError(f"cannot resume: evals={goal.cap} is the total over all legs, and {run.evals} are spent")
    unfinished = 0  # The round under way needs this many more evaluations.
    if run.current is not None:
        plan = run.current.plan
        unfinished = sum(stop - start for start, stop in run.current.missing()) * (plan.evals // plan.size)
        if unfinished > goal.cap - run.evals:
            unfinished = 0
            run.drop_round()
    # A leg's max_time lifts the cap on a tolerance. Adding or dropping it must not change what the method does next.
    if not (same_aim or (run.status == "stopped" and goal.has_tolerance and same_tolerance)):
        run.inherited = run.evals + unfinished
    run.goal = goal
    return True
