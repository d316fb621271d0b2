"""Runs on the reference integrals, judged against the exact values. Accuracy and honesty are both read from them."""

from __future__ import annotations

import argparse
import json
import os
import sys
import time
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from cases import Case, shuffled
from measuring import in_processes, solve
from suites import suite

import parallel_mc as pmc

MOST_SEEDS = {"mortgage_360": 4}  # a run of it costs as much as one of all the others
TOLERANCE_CAP = 2**22


class Job(NamedTuple):
    """goal: "2^20" for a budget, or "rtol=1e-2" for a tolerance. shuffled: the seed also orders the axes."""

    suite: str
    case: str
    method: str
    goal: str
    shuffled: bool
    seed: int


@dataclass(frozen=True)
class Run:
    """The lists have one entry for each component. `errors_off` and `holds` allow for the reference's own error.

    miss, quoted: the true and the quoted error, relative to the exact integral.
    holds: whether the 95% interval holds the exact value.
    seconds: of the processor.
    """

    job: Job
    miss: list[float]
    quoted: list[float]
    errors_off: list[float]
    holds: list[bool]
    warnings: list[str]
    chosen: str
    evals: int
    seconds: float


def stop_of(goal: str) -> dict[str, Any]:
    """The keywords of `solve` for a goal."""
    if goal.startswith("rtol="):
        return {"rtol": float(goal.removeprefix("rtol=")), "evals": TOLERANCE_CAP}
    return {"evals": 2 ** int(goal.removeprefix("2^"))}


def judged(job: Job, case: Case, result: pmc.Result, seconds: float) -> Run:
    value, error, (low, high) = np.atleast_1d(result.value), np.atleast_1d(result.error), result.interval(0.95)
    size = 1.0 if case.log else np.abs(case.exact)
    slack = case.exact_rtol * size
    holds = np.atleast_1d((low - slack <= case.exact) & (case.exact <= high + slack))
    beyond = np.abs(value - case.exact) - slack
    with np.errstate(all="ignore"):
        errors_off = np.nan_to_num(np.where(beyond <= 0, 0, beyond / error), nan=np.inf, posinf=np.inf)
    columns = (column.tolist() for column in (case.relative_miss(value), error / size, errors_off, holds))
    return Run(job, *columns, result.warnings, str(result.details.get("chosen", "")), result.evals, seconds)


def perform(job: Job) -> Run:
    case = suite(job.suite)[job.case]
    case = shuffled(case, job.seed) if job.shuffled else case
    method = pmc.Crude(points="sobol") if job.method == "sobol" else job.method
    begun = time.process_time()
    try:
        result = solve(case, job.seed, method=method, **stop_of(job.goal))
    except Exception as failure:
        raise RuntimeError(f"{job} failed") from failure
    return judged(job, case, result, time.process_time() - begun)


def add_run_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument(
        "--runs",
        type=Path,
        help="a file that keeps each run as a line of JSON. Runs that it holds are not made again, so use a new file "
        "after changing the solver",
    )


def stored_runs(path: Path | None) -> dict[Job, Run]:
    lines = path.read_text().splitlines() if path and path.exists() else []
    runs = [Run(**fields | {"job": Job(*fields["job"])}) for fields in map(json.loads, lines)]
    return {run.job: run for run in runs}


def runs_of(
    options: argparse.Namespace, title: str, names: Sequence[str], method: str, goal: str, shuffle: bool = False
) -> dict[str, list[Run]]:
    """The runs of each integral over the seeds, from `--runs` where it has them."""
    seeds = range(options.first_seed, options.first_seed + options.seeds)
    jobs = {
        name: [Job(title, name, method, goal, shuffle, seed) for seed in seeds[: MOST_SEEDS.get(name)]]
        for name in names
    }
    done = stored_runs(options.runs)
    missing = [job for own in jobs.values() for job in own if job not in done]
    with open(options.runs or os.devnull, "a") as file:
        for run in in_processes(perform, missing, options.processes):
            done[run.job] = run
            print(json.dumps(asdict(run)), file=file, flush=True)
    if missing:
        seconds = sum(done[job].seconds for job in missing)
        print(f"{title}, {method}, {goal}: {len(missing)} runs in {seconds:.0f} s", file=sys.stderr)
    return {name: [done[job] for job in own] for name, own in jobs.items()}


def error_of(case: Case, runs: Iterable[Run]) -> float:
    """The true root-mean-square relative error of the worst component, and no less than the reference's own."""
    return float(np.maximum(np.sqrt(np.mean([np.square(run.miss) for run in runs], axis=0)).max(), case.exact_rtol))
