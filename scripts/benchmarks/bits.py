"""Checks that one seed gives the same bits without MPI and on any number of ranks.

    python scripts/benchmarks bits     # each method on each reference integral, on 1, 2, 3, 7 and 64 ranks

These integrands are so cheap that most ranks would be left idle, so under MPI they also sleep, in proportion to the
ranks. The work is then shared, and blocks are cut into slices at places that differ from run to run.
On two cores, starting 64 ranks alone takes a minute.
"""

from __future__ import annotations

import argparse
import itertools
import json
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

os.environ.setdefault("OMP_NUM_THREADS", "1")

import numpy as np
from integrals import SUITE, Array, Case

import parallel_mc as pmc
from parallel_mc.methods.catalogue import METHODS, method_class

FOR_INTEGRALS = [name for name in METHODS if issubclass(pmc.Integral, method_class(name).solves)]
SLEEP = 0.05  # seconds on each rank in each run


def ramp(case: Case) -> pmc.Channel:
    """A channel that rises along the first axis."""
    lower, width = np.array(case.bounds)[:, 0], np.diff(case.bounds).ravel()

    def sample(u: Array) -> Array:
        u[:, 0] = np.sqrt(u[:, 0])
        return lower + width * u

    return pmc.Channel(sample, lambda x: 2 * (x[:, 0] - lower[0]) / width[0] / width.prod())


def run(case: Case, method: str, evals: int, comm: Any) -> tuple[str, bool]:
    """The bits of the result, and whether this rank did any of the work."""
    calls = []

    def f(x: Array) -> Array:
        calls.append(len(x))
        if comm is not None:
            time.sleep(SLEEP * comm.size * len(x) / evals)
        return case.f(x)

    channels = [ramp(case)] if method in ("importance", "multichannel") else []
    result = pmc.integrate(f, case.bounds, channels=channels, method=method, evals=evals, seed=1, comm=comm)
    return f"{result.value.hex()} {result.error.hex()} {result.evals}", bool(calls)


def run_all(options: argparse.Namespace, comm: Any) -> dict[str, tuple[str, bool]]:
    pairs = itertools.product(options.cases, options.methods)
    return {f"{method} on {case}": run(SUITE[case], method, options.evals, comm) for case, method in pairs}


def as_rank(options: argparse.Namespace) -> None:
    from mpi4py import MPI

    by_rank = MPI.COMM_WORLD.gather(run_all(options, MPI.COMM_WORLD))
    if by_rank:
        print(json.dumps(by_rank))


def compare(options: argparse.Namespace) -> int:
    """Returns the number of runs that differ."""
    mpirun = shutil.which("mpirun", path=str(Path(sys.executable).parent)) or "mpirun"
    alone, differences = run_all(options, None), 0
    for ranks in options.ranks:
        command = [mpirun, "-n", str(ranks), sys.executable, *sys.argv, "--as-rank"]
        by_rank = json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)
        different = [name for name in alone if any(found[name][0] != alone[name][0] for found in by_rank)]
        working = [sum(found[name][1] for found in by_rank) for name in alone]
        print(
            f"{ranks:3} ranks: {len(alone) - len(different)} of {len(alone)} runs have the bits of the run without "
            f"MPI; {min(working)} to {max(working)} ranks computed",
            *(f"  {name}: {by_rank[0][name][0]}, not {alone[name][0]}" for name in different),
            sep="\n",
            flush=True,
        )
        differences += len(different)
    return differences


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--ranks", type=int, nargs="+", default=[1, 2, 3, 7, 64])
    parser.add_argument("--methods", nargs="+", choices=FOR_INTEGRALS, default=FOR_INTEGRALS)
    parser.add_argument("--cases", nargs="+", choices=SUITE, default=list(SUITE))
    parser.add_argument("--evals", type=int, default=2**16)
    parser.add_argument("--as-rank", action="store_true", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.as_rank:
        as_rank(arguments)
    else:
        sys.exit(bool(compare(arguments)))
