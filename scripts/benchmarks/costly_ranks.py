"""How busy the ranks stay while an emulator trains: the example `ecology`, with calls that sleep.

mpirun -n 64 python scripts/benchmarks costly_ranks
python scripts/benchmarks costly_ranks --awake    # the same digits from one process, without the sleep
"""

from __future__ import annotations

import argparse
import resource
import time

from mpi4py import MPI
from sleeping import Load, Sleeper

import parallel_mc as pmc
from parallel_mc.examples import ecology
from parallel_mc.parallel.mpi_link import sleep_until


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--cost", type=float, default=1.0, help="seconds of a call; default: %(default)s")
    parser.add_argument("--awake", action="store_true", help="state the cost, but do not sleep")
    parser.add_argument("--output", help="a file, whose table of rounds shows where the time went")
    options, world = parser.parse_args(), MPI.COMM_WORLD
    sleeper = Sleeper(Load("even", 0.0 if options.awake else options.cost), world.rank, ecology.problem())
    # A short run comes first, since 64 ranks on two cores would queue for their imports.
    pmc.solve(ecology.problem(), comm=world, seed=1, progress=False, evals=600, cost=options.cost)
    sleep_until(world.Ibarrier().Test, world.size)
    begun = time.perf_counter()
    goal = ecology.SETTINGS | {"cost": options.cost}
    result = pmc.solve(sleeper.problem, comm=world, seed=1, progress=False, output=options.output, **goal)
    seconds = time.perf_counter() - begun
    slept, memory = world.reduce(sleeper.slept), world.gather(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
    if world.rank == 0:
        print(f"{result.value!r} +- {result.error!r} from {result.evals:,} calls, in {seconds:.0f} s")
        print(f"{world.size} ranks were {slept / (world.size * seconds):.0%} busy, with at most {max(memory) >> 10} MB")


if __name__ == "__main__":
    main()
