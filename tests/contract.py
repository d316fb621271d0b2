"""One row for each method: a problem with its exact value, and a budget at which the method trains.

The files in tests/fixtures hold runs of these problems, so add rows freely but leave the problems as they are.
"""

import json
import math
import signal
import time
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from judging import bits
from scipy import stats

import parallel_mc as pmc

WIDTH, CENTRE = 0.15, np.array([0.4, 0.55])
BUMP = np.prod([np.diff(stats.norm(centre, WIDTH).cdf([0, 1])) for centre in CENTRE]) * 2 * math.pi * WIDTH**2


def unwatched(function):
    return function


def bump(x):
    return np.exp(-((x - CENTRE) ** 2).sum(axis=1) / (2 * WIDTH**2))


def integral(channels=()):
    """Makes the problem, with `watch` around the function whose values `evals` counts."""
    histogram = pmc.Histogram(lambda x: x[:, 0], [0, 0.4, 1])
    return lambda watch: pmc.Integral(watch(bump), [(0, 1)] * 2, channels=channels, histograms=[histogram])


RAMP = pmc.Channel(np.sqrt, lambda x: 4 * x[:, 0] * x[:, 1])
ARCH = pmc.Channel(lambda u: np.arccos(1 - 2 * u) / math.pi, lambda x: (math.pi / 2 * np.sin(math.pi * x)).prod(axis=1))


def blemished(watch):
    """No train can follow the ripple. There is no histogram, which would leave the train out."""
    return pmc.Integral(watch(lambda x: bump(x) + 0.001 * np.sin(1e6 * (x[:, 0] ** 2 - x[:, 1] ** 2))), [(0, 1)] * 2)


def nested(watch):
    return pmc.Nested(lambda rng, n: rng.random(n), watch(lambda rng, x, m: x[:, None] ** 2 + rng.random((len(x), m))))


def walk(importance=None):
    """Goes on half the time, with the factor 1.1, to a fresh uniform state, which is also its score."""

    def step(rng, states):
        return rng.random(len(states)), 1.1 * (rng.random(len(states)) < 0.5)

    return lambda watch: pmc.RandomWalk(watch(lambda rng, n: rng.random(n)), step, lambda states: states, importance)


def nested_square(watch):
    plain = nested(watch)
    return pmc.Nested(plain.outer, plain.inner, then=np.square)


def meshed_walk(watch):
    plain, mesh = walk()(watch), pmc.Mesh(lambda states: ((5000 * states).astype(int), states), (50, 100))
    return pmc.RandomWalk(plain.start, plain.step, plain.score, meshes=[mesh])


WALK = 0.5 / (1 - 0.55)


def ladder(watch):
    """Climbs a rung with the factor 0.1 half the time, and else falls off. The sixth rung scores a uniform number."""

    def step(rng, states):
        return np.floor(states) + 1 + rng.random(len(states)), 0.1 * ((rng.random(len(states)) < 0.5) & (states < 6))

    rungs = pmc.ImportanceMap(lambda states: states.astype(int), 7)
    return pmc.RandomWalk(watch(lambda rng, n: rng.random(n)), step, lambda states: np.maximum(states - 6, 0), rungs)


@dataclass
class Row:
    method: Any
    make: Any
    exact: Any
    evals: int = 2**12
    large: int = 2**16  # a budget of several rounds
    keywords: dict = field(default_factory=dict)  # of `solve`

    def solve(self, watch=unwatched, **keywords):
        return pmc.solve(self.make(watch), self.method, **{"evals": self.evals, "seed": 7, **self.keywords, **keywords})


ROWS = {
    "auto": Row("auto", integral(), BUMP),
    "auto with channels": Row("auto", integral([RAMP, ARCH]), BUMP),
    "crude": Row("crude", integral(), BUMP),
    "crude with Sobol points": Row(pmc.Crude(points="sobol"), integral(), BUMP),
    "stratified": Row("stratified", integral(), BUMP),
    "separation": Row("separation", integral(), BUMP),
    "adaptive": Row("adaptive", integral(), BUMP),
    "importance": Row("importance", integral([ARCH]), BUMP),
    "multichannel": Row("multichannel", integral([RAMP, ARCH]), BUMP),
    "vegas": Row("vegas", integral(), BUMP),
    "mixture": Row("mixture", integral(), BUMP),
    "surrogate": Row("surrogate", blemished, BUMP),
    # Settings that are otherwise chosen by cost are pinned.
    "multiple": Row(pmc.MultipleSampling(inner=4), nested, 5 / 6),
    "weighted": Row("weighted", walk(), WALK),
    "branching": Row("branching", walk(), WALK),
    "splitting": Row(pmc.Splitting(copies=3), walk(), WALK),
    "splitting by importance": Row("splitting", walk(lambda states: 0.3 + states), WALK),
    "auto for a walk": Row("auto", walk(), WALK),
    "auto with then": Row("auto", nested_square, 47 / 60),
    "auto with a mesh": Row("auto", meshed_walk, WALK),
    "auto with an importance map": Row("auto", ladder, 0.5 * 0.05**6),
}


@dataclass
class Counter:
    """A watch that counts a function's values. It may ask the run to stop, as a batch system does, at given counts."""

    stops: list = field(default_factory=list)
    count: int = 0

    def __call__(self, function):
        def watched(*arguments):
            values = function(*arguments)
            self.count += np.size(values)
            if self.stops and self.count >= self.stops[0]:
                self.stops = [stop for stop in self.stops if stop > self.count]
                signal.raise_signal(signal.SIGUSR1)
            return values

        return watched


def slowed(seconds):
    """A watch that makes each value cost so much time that blocks are cut into slices."""

    def watch(function):
        def slow(*arguments):
            values = function(*arguments)
            time.sleep(seconds * np.size(values))
            return values

        return slow

    return watch


def print_bits_on_ranks():
    """Under mpirun: each row's bits on all ranks, and on all but one with slow calls, as JSON."""
    from mpi4py import MPI

    world = MPI.COMM_WORLD
    found = {name: [bits(row.solve(evals=row.large, comm=world))] for name, row in ROWS.items()}
    fewer = world.Split(world.rank == world.size - 1)
    if fewer.size > 1:
        for name, row in ROWS.items():
            found[name].append(bits(row.solve(slowed(0.15 / row.evals), comm=fewer)))
    if world.rank == 1:
        print(json.dumps(found))


if __name__ == "__main__":
    print_bits_on_ranks()
