"""How well the ranks are used.

mpirun -n 64 python scripts/benchmarks scaling busy       # a sleeping integrand, beside its simulation
mpirun -n 2 python scripts/benchmarks scaling simulate    # ten-minute jobs on up to 4,096 simulated ranks
mpirun -n 2 python scripts/benchmarks scaling pair        # computing: 2 ranks, 2 workers, 2 processes apart
mpirun -n 2 python scripts/benchmarks scaling overheads   # the cost of waiting and of checkpoints
"""

from __future__ import annotations

import argparse
import itertools
import math
import os
import resource
import tempfile
import time
from statistics import harmonic_mean
from typing import Any
from unittest import mock

os.environ.setdefault("OMP_NUM_THREADS", "1")

import numpy as np
from mpi4py import MPI
from simulation import measure_wire, simulate
from sleeping import CHEAP, INTEGRALS, LOADS, Load, Sleeper

import parallel_mc as pmc
from parallel_mc.job import DEFAULT_CHECKPOINT_SECONDS
from parallel_mc.parallel.mpi_link import sleep_until
from parallel_mc.run.values import parse_count

WORLD = MPI.COMM_WORLD
WARM_UP_EVALS = 2**16
PAIR_SECONDS = 5.0  # at least, on two ranks


def say(line: str) -> None:
    if WORLD.rank == 0:
        print(line, flush=True)


def meet() -> None:
    """A barrier that sleeps, so that it takes no core from a rank that is being timed."""
    sleep_until(WORLD.Ibarrier().Test, WORLD.size)


def timed(problem: pmc.Integral, comm: Any, **keywords: Any) -> float:
    begun = time.perf_counter()
    pmc.solve(problem, comm=comm, seed=1, progress=False, **keywords)
    return time.perf_counter() - begun


def warm_up(options: argparse.Namespace) -> None:
    """Does the imports."""
    for method in options.methods:
        timed(options.integral, WORLD, method=method, evals=WARM_UP_EVALS)
    meet()


def busy(options: argparse.Namespace) -> None:
    wire = measure_wire(WORLD) if options.simulation else None
    warm_up(options)
    say(f"{WORLD.size} ranks, {options.evals:,} evaluations")
    say("method    load   seconds  efficiency  peak MB: rank 0  others" + "  simulated" * options.simulation)
    for method, name in itertools.product(options.methods, options.loads):
        sleeper, keywords = (
            Sleeper(LOADS[name], WORLD.rank, options.integral),
            {"method": method, "evals": options.evals},
        )
        seconds = timed(sleeper.problem, WORLD, **keywords)
        meet()
        slept, memory = WORLD.reduce(sleeper.slept), WORLD.gather(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
        if WORLD.rank == 0:
            line = f"{method:9} {name:6} {seconds:7.1f} {slept / (WORLD.size * seconds):11.1%}"
            line += f" {memory[0] / 1024:16.0f} {max(memory[1:]) / 1024:7.0f}"
            if wire:
                line += (
                    f" {simulate(WORLD.size, LOADS[name], wire, options.integral, seed=1, **keywords).efficiency:10.1%}"
                )
            say(line)
        meet()


def simulate_jobs(options: argparse.Namespace) -> None:
    wire = measure_wire(WORLD)
    say("measured, in microseconds: " + ", ".join(f"{name} {1e6 * cost:.3g}" for name, cost in vars(wire).items()))
    warm_up(options)
    say("SIMULATED\nmethod    load   ranks  evaluations  seconds  efficiency  master busy")
    for method, name, ranks in itertools.product(options.methods, options.loads, options.ranks):
        if WORLD.rank == 0:
            load = LOADS.get(name, CHEAP)
            evals = round(options.seconds * ranks / (load.point_seconds * (0.9 + 0.1 * load.dear)))
            run = simulate(ranks, load, wire, options.integral, method=method, evals=evals, seed=1)
            figures = f"{run.result.evals:12.3g} {run.seconds:8.0f} {run.efficiency:11.1%} {run.master_load:12.1%}"
            say(f"{method:9} {name:6} {ranks:5} {figures}")
    meet()


def pair(options: argparse.Namespace) -> None:
    """Two processes that each solve the whole problem show how much the machine itself gives."""
    problem = options.integral
    warm_up(options)
    say(f"medians of {options.repeats}")
    say("method    evaluations  2 apart  2 ranks  2 workers  ranks of apart  workers of ranks")
    for method in options.methods:
        keywords: dict[str, Any] = {"method": method, "evals": 2**24}
        while (seconds := WORLD.bcast(timed(problem, WORLD, **keywords))) < PAIR_SECONDS:
            keywords["evals"] = int(keywords["evals"] * min(1.2 * PAIR_SECONDS / seconds, 8))
        rows = []
        for _ in range(options.repeats):
            apart = harmonic_mean(WORLD.allgather(timed(problem, MPI.COMM_SELF, **keywords)))
            ranks = timed(problem, WORLD, **keywords)
            workers = timed(problem, None, workers=2, **keywords) if WORLD.rank == 0 else math.inf
            meet()
            rows.append((apart, ranks, workers, apart / 2 / ranks, ranks / workers))
        medians = "{:7.1f}s {:7.1f}s {:9.1f}s {:15.0%} {:17.0%}".format(*np.median(rows, axis=0))
        say(f"{method:9} {keywords['evals']:11.3g} {medians}")


def overheads(options: argparse.Namespace) -> None:
    from parallel_mc.storage import archive  # here, since HDF5 would count in the memory of `busy`

    warm_up(options)
    # Every rank sleeps here, in the integrand or between messages, so all its processor time is the cost of waiting.
    for name, load, evals in ("for a slow probe", Load("", 1.0), 9), ("among pieces", Load(""), 1000 * WORLD.size):
        used = time.process_time()
        seconds = timed(Sleeper(load, WORLD.rank).problem, WORLD, method="crude", evals=evals)
        share = (time.process_time() - used) / seconds
        meet()
        shares = WORLD.allgather(share)
        say(f"waiting {name}: rank 0 uses {shares[0]:.1%} of a core, the others at most {max(shares[1:]):.1%}")
    for method in options.methods:
        with tempfile.TemporaryDirectory() as folder, mock.patch.object(archive, "write", wraps=archive.write) as write:
            keywords = {"method": method, "evals": 2**27, "output": f"{folder}/run.h5"}
            seconds = [
                timed(options.integral, WORLD, **keywords, overwrite=True, checkpoint_every=interval)
                for interval in (DEFAULT_CHECKPOINT_SECONDS, 0.05)
            ]
        if WORLD.rank == 0:
            each = (seconds[1] - seconds[0]) / (write.call_count - 2)
            share = each / DEFAULT_CHECKPOINT_SECONDS
            say(f"{method}: {write.call_count - 2} checkpoints delay a run by {1e3 * each:.0f} ms each, which is "
                f"{share:.3%} of the default interval")  # fmt: skip


def main() -> None:
    parts = {"busy": busy, "simulate": simulate_jobs, "pair": pair, "overheads": overheads}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("part", choices=parts)
    parser.add_argument("--methods", nargs="+", default=["adaptive", "auto"])
    parser.add_argument("--loads", nargs="+", choices=[*LOADS, CHEAP.name], help="default: all; even for simulate")
    parser.add_argument("--seconds", type=float, default=600, help="of work for each simulated rank")
    parser.add_argument("--ranks", nargs="+", type=int, default=[64, 256, 1024, 4096], help="to simulate")
    parser.add_argument("--repeats", type=int, default=5, help="of pair")
    parser.add_argument("--integral", choices=INTEGRALS, default="peak")
    parser.add_argument("--evals", type=parse_count, default=200_000, help="of busy")
    parser.add_argument("--simulation", action=argparse.BooleanOptionalAction, default=True, help="beside busy")
    options = parser.parse_args()
    if WORLD.size < 2 or (options.part == "pair" and WORLD.size > 2) or (options.part == "busy" and WORLD.size < 17):
        parser.error("start this under mpirun: pair on 2 ranks, busy on 17 or more, the others on 2 or more")
    if options.part != "simulate" and CHEAP.name in (options.loads or ()):
        parser.error("the cheap load can only be simulated")
    options.integral = INTEGRALS[options.integral]
    options.loads = options.loads or (list(LOADS) if options.part == "busy" else ["even"])
    parts[options.part](options)


if __name__ == "__main__":
    main()
