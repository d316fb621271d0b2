"""The solver's own cost in time and memory, as ratios within one run. Run it on a quiet machine."""

from __future__ import annotations

import argparse
import json
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import numpy as np
import vegas
from cases import Array
from integrals import product_peak
from measuring import best_times, show_header, show_row

import parallel_mc as pmc

DIMENSIONS, BATCH = 8, 2**14  # a batch that stays in cache shows Generator.random at its best
MEMORY_PROGRAM = """
import sys, tempfile
import numpy as np
import parallel_mc as pmc

def resonances(x):  # heavy tails take the most Gaussians, and so the most memory in training
    return sum(1 / ((1e-3 + (x[:, 0] - a) ** 2) * (1e-3 + (x[:, 1] - b) ** 2)) for a, b in ((0.2, 0.7), (0.6, 0.3)))

method, evals = sys.argv[1], int(sys.argv[2])
channels = [pmc.Channel(np.sqrt, lambda x: 4 * x[:, 0] * x[:, 1])] if method in ("importance", "multichannel") else []
with tempfile.TemporaryDirectory() as folder:
    pmc.integrate(resonances, [(0, 1)] * 2, channels=channels, method=method, evals=evals, seed=1,
                  output=folder + "/run.h5")
with open("/proc/self/status") as status:  # getrusage would give the parent's peak, if that is higher
    print(int(status.read().partition("VmHWM:")[2].split()[0]) * 1024)
"""
VERSION_PROGRAM = """
import json, sys, time
sys.path.insert(0, sys.argv[1])
begun = time.process_time()
from parallel_mc import integrate
costs = {"`from parallel_mc import integrate`, ms": (time.process_time() - begun) * 1e3}
for method in ("crude", "adaptive", "vegas", "auto"):
    begun = time.process_time()
    result = integrate(lambda x: x[:, 0], [(0, 1)] * 8, method=method, evals=int(sys.argv[2]), seed=1)
    costs[f"`{method}`, ns a coordinate"] = (time.process_time() - begun) / result.evals / 8 * 1e9
print(json.dumps(costs))
"""
MIXTURE_CASES, MIXTURE_LAPS = ("kite_4", "funnel_10"), 60
# The first process that runs this trains and stores the samplers. Each line of input then asks for one block's time.
MIXTURE_PROGRAM = """
import os, sys, time
checkout, benchmarks, folder = sys.argv[1:]
sys.path[:0] = checkout, benchmarks
import numpy as np
import parallel_mc as pmc
from field import FIELD
from parallel_mc.points.streams import random_points
from parallel_mc.samplers.allocation import exact_counts
from parallel_mc.samplers.design import block_size
from parallel_mc.samplers.sampler import Layout

np.empty(2**21)  # Once it has freed a large array, as in any training, malloc keeps its memory between blocks.
rng, samplers = np.random.default_rng(0), {}
for line in sys.stdin:
    case = FIELD[name := line.strip()]
    if not os.path.exists(path := f"{folder}/{name}.h5"):
        pmc.integrate(case.f, case.domain, log=case.log, method="mixture", evals=2**20, seed=1, output=path)
    if name not in samplers:
        samplers[name] = pmc.load(path)._trained.sampler
    problem, size = pmc.Integral(case.f, case.domain), block_size(len(case.domain), 1)
    counts = exact_counts(samplers[name].shares, size, 1)
    layout = Layout(0, 0, np.arange(len(counts)), np.append(0, counts.cumsum()), counts / size)
    for _ in range(2):  # The first draw fills the caches, which the other process has emptied.
        u, begun = random_points(rng, len(case.domain), size), time.process_time()
        samplers[name].draw(problem, u, layout, False)
    print((time.process_time() - begun) / size * 1e9, flush=True)
"""


def first_coordinate(x: Array) -> Array:
    return x[:, 0]


def throughput(evals: int, repeats: int) -> None:
    cube, rng = [(0, 1)] * DIMENSIONS, np.random.default_rng(0)

    def generate() -> None:
        for _ in range(evals // BATCH):
            rng.random((BATCH, DIMENSIONS))

    peer_evals = []

    def peer() -> None:
        f = vegas.lbatchintegrand(lambda x: x[:, 0].copy())  # it needs contiguous values
        peer_evals.append(vegas.Integrator(cube)(f, nitn=10, neval=evals // 10).sum_neval)

    ours = {
        f"`{method}`": partial(pmc.integrate, first_coordinate, cube, method=method, evals=evals, seed=1)
        for method in ("crude", "adaptive", "vegas", "auto")
    }
    seconds = best_times({"`Generator.random`": generate, **ours}, repeats) | best_times({"vegas 6.4": peer}, 1)
    counts = {name: work().evals for name, work in ours.items()} | {"vegas 6.4": peer_evals[0]}
    cost = {name: time / counts.get(name, evals) / DIMENSIONS * 1e9 for name, time in seconds.items()}
    show_header("x[:, 0] in 8 dimensions", "ns a coordinate", "Over `Generator.random`", "Speed over vegas 6.4")
    for name, own in cost.items():
        show_row(name, f"{own:.2f}", f"{own / cost['`Generator.random`']:.2f}", f"{cost['vegas 6.4'] / own:.1f}")


def latency(repeats: int) -> None:
    def python(code: str) -> None:
        subprocess.run([sys.executable, "-c", code], check=True)

    programs = ["import numpy", "import parallel_mc", "from parallel_mc import integrate", "import vegas"]
    imports = best_times({code: partial(python, code) for code in programs}, 5 * repeats)
    show_header("A small job", "ms", "Ratio")
    for code, time in imports.items():
        show_row(f"`python -c '{code}'`", f"{time * 1e3:.0f}", f"{time / imports[programs[0]]:.2f}")
    case = product_peak(3, 1)
    smooth = {
        "1 / (1 + x + y + z)": lambda x: 1 / (1 + x.sum(axis=1)),
        "exp(-x.x)": lambda x: np.exp(-(x * x).sum(axis=1)),
        case.name: case.f,
    }
    for title, f in smooth.items():
        rivals = {
            "vegas 6.4": lambda f=f: vegas.Integrator(case.bounds)(vegas.lbatchintegrand(f), nitn=99, rtol=1e-3),
            "`auto`": partial(pmc.integrate, f, case.bounds, rtol=1e-3, seed=1),
        }
        seconds = best_times(rivals, 30 * repeats)
        for name, time in seconds.items():
            show_row(f"{title} to `rtol=1e-3`, {name}", f"{time * 1e3:.1f}", f"{time / seconds['vegas 6.4']:.2f}")


def against(baseline: Path, evals: int, repeats: int) -> None:
    """The two versions take turns, each time in a new process. Times are the processor's."""

    def costs(checkout: Path) -> dict[str, float]:
        return json.loads(subprocess.check_output([sys.executable, "-c", VERSION_PROGRAM, checkout, str(evals)]))

    laps = [(costs(Path(pmc.__file__).parents[1]), costs(baseline)) for _ in range(repeats)]
    show_header("Cost", "This version", "Baseline", "Ratio")
    for name in laps[0][0]:
        ours, theirs = (min(lap[name] for lap in version) for version in zip(*laps, strict=True))
        show_row(name, f"{ours:.3g}", f"{theirs:.3g}", f"{ours / theirs:.2f}")


def mixture_against(baseline: Path) -> None:
    """Both versions draw from the mixture that the baseline trained, and take turns block by block.

    The time runs from uniform points to weighted points of the domain, so it includes the limits of kite_4.
    """

    def nanoseconds(version: subprocess.Popen[str], name: str) -> float:
        assert version.stdin and version.stdout
        print(name, file=version.stdin, flush=True)
        return float(version.stdout.readline())

    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        versions = []
        for checkout in (baseline, Path(pmc.__file__).parents[1]):
            command = [sys.executable, "-c", MIXTURE_PROGRAM, checkout, Path(__file__).parent, folder]
            process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)
            versions.append(stack.enter_context(process))
        show_header("A mixture's draw, ns a point", "This version", "Baseline", "Median ratio")
        for name in MIXTURE_CASES:
            laps = [[nanoseconds(version, name) for version in versions] for _ in range(MIXTURE_LAPS)]
            theirs, ours = np.transpose(laps)
            show_row(name, f"{np.median(ours):.0f}", f"{np.median(theirs):.0f}", f"{np.median(ours / theirs):.2f}")


def memory() -> None:
    show_header("Method", "MB at 10^7 evaluations", "MB at 10^9", "Ratio")
    for method in "crude stratified separation adaptive importance multichannel vegas mixture auto".split():  # noqa: SIM905
        small, large = (
            int(subprocess.check_output([sys.executable, "-c", MEMORY_PROGRAM, method, str(evals)])) / 1e6
            for evals in (10**7, 10**9)
        )
        show_row(f"`{method}`", f"{small:.0f}", f"{large:.0f}", f"{large / small:.2f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parts = ["throughput", "latency", "memory"]
    parser.add_argument("--parts", nargs="*", choices=parts, default=parts)
    parser.add_argument("--power", type=int, default=26, help="the throughput's budget is 2 to this power")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--baseline", type=Path, help="also compare with the built checkout of another version")
    options = parser.parse_args()
    if options.baseline:
        if not (options.baseline / "parallel_mc").is_dir():
            parser.error(f"--baseline: {options.baseline} has no folder parallel_mc")
        against(options.baseline, 2**options.power, options.repeats)
        mixture_against(options.baseline)
    if "throughput" in options.parts:
        throughput(2**options.power, options.repeats)
    if "latency" in options.parts:
        latency(options.repeats)
    if "memory" in options.parts:
        memory()


if __name__ == "__main__":
    main()
