"""One result from independent runs of one problem.

Each run weighs the evaluations that count in it. Weights from the errors would favour the runs that missed something.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from ..errors import InputError
from ..outputs.collector import Collector
from ..problems.base import Form
from ..records import Array
from .contribution import Contribution
from .diagnostics import FEW_SAMPLES, effective_samples
from .estimate import Estimate
from .goal import Goal
from .identity import difference
from .ranks import RankStatistics
from .result import Result
from .run import LOGGED_COMPONENTS, RoundRow, Run
from .summary import collectors_warnings, result_of

FALSE_ALARM = 1e-4  # Runs whose errors are true are said to disagree with this chance.
QUOTED_WARNINGS = 8  # A merge quotes so many of the runs' own warnings, since a job array could bring thousands.


@dataclass(frozen=True)
class Member:
    """What is kept of a run once it has been added: no samples, bins or meshes."""

    name: str
    estimate: Estimate
    evals: int
    seconds: float
    status: str
    warnings: list[str]


def merged(named: Iterable[tuple[str, Result]]) -> tuple[Run, Result]:
    """Merge results that have names for messages. They come one at a time, so that only one need be in memory."""
    members: list[Member] = []
    seeds: dict[int, str] = {}
    run = None
    for name, result in named:
        assert result._contribution is not None
        given = result._contribution.completed(result.samples)
        outputs = tuple(each for each in given.form.collectors if each.is_output)
        given = replace(given, form=replace(given.form, collectors=outputs))
        if run is None:
            ranks = RankStatistics.empty(given.form.components)
            run = Run(result.seed, "merge", "{}", given.identity, given.form, np.zeros(0), Goal(), ranks)
            run.state = result._trained
        elif unlike := difference(run.identity, run.form, given.identity, given.form):
            raise InputError(f"cannot merge: {name} holds another problem than {members[0].name} ({unlike})")
        for seed in given.seeds:
            if seed in seeds:
                raise InputError(
                    f"cannot merge: {seeds[seed]} and {name} both have the seed {seed}, so they are not independent; "
                    "give each run a seed of its own, or none"
                )
            seeds[seed] = name
        _add(run, given, result)
        of_outputs = collectors_warnings(given.form, given.estimate)  # these are judged anew on the merged parts
        warnings = [warning for warning in result.warnings if warning not in of_outputs]
        bare = replace(given.estimate, collected={}, products=None)
        members.append(Member(name, bare, result.evals, result.seconds, result.status, warnings))
    if run is None:
        raise InputError("merge needs a list of results or files, but this one is empty")
    run.merged_seeds = tuple(seeds)
    return run, _finished(run, members)


def _add(run: Run, given: Contribution, result: Result) -> None:
    """Enter a run as one round and one rank. Until one counts, the estimate is the latest run's, as with rounds."""
    own = given.estimate
    run.form = replace(
        run.form,
        signature=given.form.signature | run.form.signature,
        inputs=given.form.inputs | run.form.inputs,
        axis_names=run.form.axis_names or given.form.axis_names,
    )
    if run.estimate is None or not run.counted:
        run.estimate, run.form = own, replace(run.form, collectors=given.form.collectors)
    elif own.weight:
        run.form = replace(run.form, collectors=_common_collectors(run, given.form))
        run.estimate = run.estimate.joined(own, run.form)
    row = run.ranks.open_leg([f"seed {result.seed}"])
    run.ranks.leg_seconds[-1] = result.seconds
    run.ranks.add_work(row, result.evals, result.seconds)
    run.ranks.add_terms(row, np.array([own.value, own.square]), own.exponent)
    run.ranks.close_round(own.weight, restart=False)
    run.invalid += result.details.get("nan_count", 0)
    run.raised += result.details.get("exception_count", 0)
    if own.weight:
        run.counted.append(len(run.rounds))
    value, error, *running = (row[:LOGGED_COMPONENTS] for each in (own, run.estimate) for row in run.readable(each))
    run.rounds.append(RoundRow(int(own.weight), value, error, running[0], running[1], result.seconds))


def _common_collectors(run: Run, other: Form) -> tuple[Collector, ...]:
    ours, theirs = ({each.name: each for each in form.collectors} for form in (run.form, other))
    for name in sorted(ours.keys() ^ theirs.keys()):
        warning = f"not all runs have {name}, so the merge has none: ask each run for them"
        run.warnings += [warning] * (warning not in run.warnings)
    return tuple(each.combined(theirs[name]) for name, each in ours.items() if name in theirs)


def _finished(run: Run, members: list[Member]) -> Result:
    assert run.estimate is not None
    counted = [member for member in members if member.estimate.weight]
    run.status = next((member.status for member in members if member.status != "done"), "done")
    if counted:
        shares = np.array([member.estimate.weight for member in counted]) / run.estimate.weight
        alike = [member.estimate.scaled(1, run.estimate.exponent) for member in counted]
        run.estimate = replace(run.estimate, freedom=_freedom(alike, shares))
        run.warnings += _disagreement([member.name for member in counted], alike, shares, run.estimate)
        if idle := [member.name for member in members if not member.estimate.weight]:
            run.warnings.append(
                f"{len(idle):,} of the runs, first {idle[0]}, ended during training and add nothing: resume them"
            )
    elif run.status == "done":  # as over an empty domain, where no round is needed
        run.estimate = replace(run.estimate, weight=1.0)
    else:
        raise InputError("cannot merge: every run ended during training, so no samples count yet; resume them")
    warnings = run.warnings + collectors_warnings(run.form, run.estimate) + _quoted(counted or members)
    return result_of(run, {"runs": len(run.merged_seeds)}, warnings)


def _freedom(estimates: list[Estimate], shares: Array) -> float:
    """Return the degrees of freedom by Welch and Satterthwaite, for the component whose error is least sure."""
    freedoms = np.maximum([estimate.freedom for estimate in estimates], 1)
    variances = np.array([estimate.variance for estimate in estimates]) * shares[:, None] ** 2
    total = variances.sum(axis=0)
    if not total.any():
        return float(freedoms.sum())
    fractions = variances[:, total > 0] / total[total > 0]
    return float(1 / (fractions**2 / freedoms[:, None]).sum(axis=0).max())


def _disagreement(names: list[str], estimates: list[Estimate], shares: Array, total: Estimate) -> list[str]:
    """Warn if a run lies too far from the merged value, allowing for its own part in that value."""
    from scipy.special import stdtrit

    chance = FALSE_ALARM / (len(estimates) * len(total.value))
    outliers = []
    for name, own, share in zip(names, estimates, shares, strict=True):
        knows_its_error = (effective_samples(own) >= FEW_SAMPLES) & (own.magnitude > 0)
        variance = np.where(knows_its_error, own.variance, np.maximum(own.variance, total.variance / share))
        of_others = np.maximum(total.variance - share**2 * own.variance, 0)
        error = np.sqrt((1 - share) ** 2 * variance + of_others + total.floor)
        gap = np.divide(np.abs(own.value - total.value), error, out=np.zeros_like(error), where=error > 0).max()
        if gap > -stdtrit(max(min(own.freedom, total.freedom), 1), chance / 2):
            outliers.append((gap, name))
    if not outliers:
        return []
    gap, name = max(outliers)
    return [
        f"the runs disagree: {name} lies {gap:.3g} errors from the others, so some miss something rare, or their "
        "functions differ: check that the model is the same, and make longer runs in place of more"
    ]


def _quoted(members: list[Member]) -> list[str]:
    """Return the runs' own warnings, each once."""
    names: dict[str, list[str]] = {}
    for member in members:
        for warning in member.warnings:
            names.setdefault(warning, []).append(member.name)
    lines = [
        f"in {first}{f' and {len(more):,} more' if more else ''}: {warning}"
        for warning, (first, *more) in names.items()
    ]
    if len(lines) > QUOTED_WARNINGS:
        lines[QUOTED_WARNINGS:] = [f"the runs have {len(lines) - QUOTED_WARNINGS:,} further warnings: read them there"]
    return lines
