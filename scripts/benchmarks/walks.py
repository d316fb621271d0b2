"""Measures the methods for nested problems and walks: `python scripts/benchmarks walks [PART ...]`.

Efficiency is 1 / (variance * time of `solve`), pilots included. Timed figures are medians of alternating repeats.
"""

from __future__ import annotations

import argparse
import shutil
import subprocess
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from walk_models import (
    BRANCHING_VARIANCES,
    RANDOM_MEDIUM,
    THREE_LAYERS,
    fair_walk,
    late_variance,
    long_inner_loop,
    love,
    meshed_slab,
    nested_functions,
    outer_variance_only,
    rare_walks,
    sleeping_slab,
    three_layers,
    with_importance,
)

import parallel_mc as pmc
from parallel_mc.examples import fredholm, random_medium, shield, slab, sphere, tissue

REPEATS = 5
SEEDS = 200
SLEEP = 0.005  # seconds a path, for the costly model
MESH_PATHS = 2**22
MESH_SIDES = (0, 316, 1000)
MESHED = {"slab": lambda side: meshed_slab(side**2), "tissue": lambda side: tissue.problem(depths=side, rings=side)}

Case = tuple[str, Any, Any, Any, int]  # name, problem, method, exact value, evals


def report(name: str, result: pmc.Result, exact: Any) -> None:
    off, relative = np.abs(result.value - np.array(exact)) / result.error, result.error / np.abs(exact)
    print(f"{name:44} {off.max():4.1f} errors off, error {relative.max():.2%}, {len(result.warnings)} warnings")


def exact() -> None:
    for name, problem, inner, evals, known in (
        ("three layers", three_layers(), 36, 2**23, THREE_LAYERS),
        ("random medium", random_medium.problem(), "auto", 2**27, RANDOM_MEDIUM),
    ):
        result = pmc.solve(problem, pmc.MultipleSampling(inner), evals=evals, seed=1)
        report(name, result, known[0])
        ratios = result.details["outer_variance"] / known[1], result.details["inner_variance"] / known[2]
        print(f"    V_X and V_Y over the exact ones: {ratios[0]:.3f}, {ratios[1]:.3f}")
    for radius in (0.5, 1.0):
        for source in ("central", "uniform"):
            result = pmc.solve(sphere.problem(radius, source), "branching", evals=2**20, seed=1)
            report(f"sphere {radius}, {source}", result, sphere.exact(radius, source))
        print(f"    variance over the exact one: {result.error**2 * result.evals / BRANCHING_VARIANCES[radius]:.3f}")
    for survival, thickness in ((1, 1), (0.5, 1), (0.9, 4), (0.9, 20)):
        walk = slab.problem(survival, thickness)
        if thickness == 20:
            walk = pmc.RandomWalk(walk.start, walk.step, walk.score, lambda x: np.exp(0.525 * x[:, 0]))
        report(f"slab {survival}, {thickness}", pmc.solve(walk, seed=1), slab.exact(survival, thickness))
    report("Fredholm equation", pmc.solve(fredholm.problem(), seed=1), fredholm.exact(0.9))


def efficiencies(problem: Any, runs: dict[Any, tuple[Any, int]]) -> tuple[dict[Any, float], pmc.Result]:
    """The first (method, evals) over each one in efficiency, as a median over the repeats; and its last result."""
    found, results = np.zeros((REPEATS, len(runs))), []
    for seed in range(REPEATS):
        for column, (method, evals) in enumerate(runs.values()):
            begun = time.perf_counter()
            results.append(pmc.solve(problem, method, evals=evals, seed=seed))
            found[seed, column] = 1 / (results[-1].error ** 2 * (time.perf_counter() - begun))
    return dict(zip(runs, np.median(found[:, :1] / found, axis=0), strict=True)), results[-len(runs)]


def scan(name: str, problem: Any, method: Callable[[Any], Any], option: str, evals: dict[Any, int]) -> None:
    """Sets "auto", which comes first, beside fixed sizes of a group, with budgets that take about the same time."""
    ratios, auto = efficiencies(problem, {size: (method(size), budget) for size, budget in evals.items()})
    best = min((size for size in evals if size != "auto"), key=ratios.__getitem__)
    print(
        f"{name}: auto chose {auto.details[option]}, and is {ratios[1]:.3g} times as efficient as 1 "
        f"(predicted {auto.details['predicted_gain']:.3g}); {ratios[best]:.0%} of the best fixed, {best}"
    )


def multiple() -> None:
    evals = {"auto": 2**26, 1: 2**16, 250: 2**24, 500: 2**25, 1000: 2**26, 2000: 2**26, 4000: 2**26, 8000: 2**26}
    scan("random medium", random_medium.problem(), pmc.MultipleSampling, "inner", evals)
    scan("outer variance only", outer_variance_only(), pmc.MultipleSampling, "inner", dict.fromkeys(("auto", 1), 2**24))


def splitting() -> None:
    evals: dict[Any, int] = {"auto": 2**18, 1: 2**19, **dict.fromkeys((16, 32, 64, 128, 256), 2**18)}
    scan("late variance", late_variance(), partial(pmc.Splitting, 1), "copies", evals)
    runs = {"steered": ("splitting", 2**20), "analogue": ("branching", 2**23)}
    ratios, _ = efficiencies(shield.problem(), runs)
    print(f"shield: splitting by importance is {ratios['analogue']:.0f} times as efficient as branching")


def timed(problem: Any, **goal: Any) -> tuple[pmc.Result, float]:
    """The result, and its processor time."""
    begun = time.process_time()
    return pmc.solve(problem, progress=False, **goal), time.process_time() - begun


def seconds_to(rtol: float, problems: list[Any], repeats: int) -> np.ndarray:
    """For each problem, the median time of runs to this tolerance, each scaled to an error of exactly that."""
    seconds = np.zeros((repeats, len(problems)))
    for seed, column in np.ndindex(seconds.shape):
        result, spent = timed(problems[column], rtol=rtol, seed=seed)
        seconds[seed, column] = spent * (np.max(result.error / result.value) / rtol) ** 2
    return np.median(seconds, axis=0)


def analogue_rate(survival: float, thickness: float, paths: int = 2**21, batch: int = 2**15) -> float:
    """Paths a second of the plain NumPy loop that one would write for a shield, with no weights and no splitting."""
    rng, begun = np.random.default_rng(1), time.process_time()
    for _ in range(paths // batch):
        depth = rng.standard_exponential(batch)
        while len(depth := depth[(depth > 0) & (depth < thickness) & (rng.random(len(depth)) < survival)]):
            depth += rng.uniform(-1, 1, len(depth)) * rng.standard_exponential(len(depth))
    return paths / (time.process_time() - begun)


def learning() -> None:
    for name, (walk, known) in rare_walks().items():
        result, seconds = timed(walk, rtol=0.01, seed=1)
        report(f"{name}, {seconds:.1f} s", result, known)

    learned, known = rare_walks()["shield 0.9, 40"]
    by_hand = [with_importance(learned, lambda x, decay=decay: np.exp(decay * x[:, 0])) for decay in (0.525, 0.35)]
    ours, good = seconds_to(0.01, [learned, by_hand[0]], 3)
    print(f"shield to 1%: learned {ours:.1f} s; exp(0.525 x) {good:.1f} s; efficiency {good / ours:.2f} of that")
    result, seconds = timed(by_hand[1], evals=2**23, seed=1)
    print(
        f"    exp(0.35 x): {seconds * (result.error / known / 0.01) ** 2:.0f} s, scaled from a run of {seconds:.0f} s"
    )
    days = 1 / (known * 0.01**2) / analogue_rate(0.9, 40) / 86_400
    print(f"    analogue loop: {days:.0f} days, from its speed and the exact variance")

    thin = slab.problem(0.9, 1)
    for rtol in (1e-2, 1e-3):
        plain, mapped = seconds_to(rtol, [thin, with_importance(thin, shield.grid(1))], REPEATS)
        print(f"slab of thickness 1, rtol={rtol}: a map costs {mapped / plain:.2f} times the time")

    walks = [with_importance(learned, shield.grid(40, *shape)) for shape in ((20, 5), (1000, 100), (1000, 1000))]
    seconds = np.median([[timed(walk, evals=2**18, seed=seed)[1] for walk in walks] for seed in range(3)], axis=0)
    print(f"2^18 paths with 10^5 and 10^6 cells: {np.round(seconds[1:] / seconds[0], 2)} times the time with 100")


def learning_coverage() -> None:
    for name, (walk, known) in rare_walks().items():
        results = [pmc.solve(walk, rtol=0.1, seed=seed, progress=False) for seed in range(100)]
        silent = [result for result in results if not result.warnings]
        held = sum(low <= known <= high for low, high in (result.interval() for result in silent))
        worst = max(abs(result.value - known) / result.error for result in silent)
        print(
            f"{name}: {len(results) - len(silent)} of {len(results)} runs warn; of the others {held} hold, and the "
            f"worst is {worst:.1f} errors off; mean over exact {np.mean([r.value for r in results]) / known:.3f}",
            flush=True,
        )


def divergence() -> None:
    problems = {f"sphere {radius}": sphere.problem(radius) for radius in (1.0, 1.9, 2.0, 2.2)}
    endless = pmc.RandomWalk(lambda rng, n: np.zeros(n), lambda rng, x: (x, np.ones(len(x))), lambda x: x)
    for name, problem in (problems | {"equation 1.0": fredholm.problem(1.0), "endless path": endless}).items():
        for method in ("weighted", "branching", "auto"):
            begun = time.perf_counter()
            try:
                result = pmc.solve(problem, method, evals=2**18, seed=1)
                outcome = f"{np.max(result.value):.5g} +- {np.max(result.error):.2g} {result.warnings[-1:]!s:.110}"
            except pmc.DivergenceError as error:
                outcome = f"DivergenceError: {error!s:.90}"
            print(f"{name:13} {method:10} {time.perf_counter() - begun:4.1f} s  {outcome}")
    print(f"peak memory {peak_megabytes():.0f} MB")


def coverage_cases() -> list[Case]:
    return [
        ("three layers", three_layers(), "auto", THREE_LAYERS[0], 2**16),
        ("random medium", random_medium.problem(), "auto", RANDOM_MEDIUM[0], 2**18),
        ("sphere, branching", sphere.problem(), "branching", sphere.exact(1, "uniform"), 2**13),
        ("sphere, auto", sphere.problem(), "auto", sphere.exact(1, "uniform"), 2**13),
        ("sphere, weighted", sphere.problem(), "weighted", sphere.exact(1, "uniform"), 2**13),
        ("slab, weighted", slab.problem(), "weighted", slab.exact(0.9, 4), 2**12),
        ("late variance", late_variance(), "splitting", 0.5, 2**11),
        ("shield", shield.problem(), "splitting", shield.exact(0.9, 20), 2**14),
        ("equation", fredholm.problem(), "auto", fredholm.exact(0.9), 2**14),
    ]


def coverage() -> None:
    """Runs that warn of infinite variance under `weighted` are set aside; all others count, warning or not."""
    pooled: list[float] = []
    for name, problem, method, known, evals in coverage_cases():
        results = [pmc.solve(problem, method, evals=evals, seed=seed) for seed in range(SEEDS)]
        kept = [r for r in results if method != "weighted" or "infinite variance" not in " ".join(r.warnings)]
        held = [float(np.mean((low <= known) & (known <= high))) for low, high in (r.interval() for r in kept)]
        pooled += held
        warned = sum(bool(result.warnings) for result in results)
        print(f"{name:20} {sum(held):5.1f} of {len(held)} intervals hold; {warned} of {SEEDS} runs warn", flush=True)
    print(f"pooled: {np.mean(pooled):.1%}")


def peak_megabytes() -> float:
    """Of this process alone: ru_maxrss would start from its parent's."""
    return int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0]) / 1024


def memory() -> None:
    """The peak of one process, which can only rise, after runs of growing length."""
    for scale in (1, 4):
        pmc.solve(random_medium.problem(), pmc.MultipleSampling(1000), evals=scale * 2**25, seed=1)
        pmc.solve(late_variance(), pmc.Splitting(copies=64), evals=scale * 2**17, seed=1)
        pmc.solve(sphere.problem(), "branching", evals=scale * 2**22, seed=1)
        print(f"{scale} times the budgets: {peak_megabytes():.1f} MB")


def plain_loop(walk: pmc.RandomWalk, paths: int, batch: int) -> tuple[np.ndarray, np.ndarray]:
    """The value and error as one would find them without the library."""
    rng, sums = np.random.default_rng(1), 0
    for _ in range(paths // batch):
        states, weights, rows = walk.start(rng, batch), np.ones(batch), np.arange(batch)
        totals = 1.0 * walk.score(states)
        while len(rows):
            states, factors = walk.step(rng, states)
            alive = factors != 0
            states, weights, rows = states[alive], (weights * factors)[alive], rows[alive]
            totals[rows] += (weights * walk.score(states).T).T
        sums += np.array([totals.sum(axis=0), (totals**2).sum(axis=0)])
    mean, square = np.divide(sums, paths)
    return mean, np.sqrt((square - mean**2) / paths)


def median_seconds(runs: list[Callable[[], Any]], repeats: int = REPEATS) -> np.ndarray:
    seconds = np.zeros((repeats, len(runs)))
    for at in np.ndindex(seconds.shape):
        begun = time.perf_counter()
        runs[at[1]]()
        seconds[at] = time.perf_counter() - begun
    return np.median(seconds, axis=0)


def overhead() -> None:
    """Against the faster of two batch sizes for the plain loop, which plays no roulette."""
    walk = slab.problem()
    for paths in (2**18, 2**20, 2**21):
        runs: list[Callable[[], Any]] = [partial(plain_loop, walk, paths, batch) for batch in (2**14, 2**16)]
        runs += [partial(pmc.solve, walk, method, evals=paths, seed=1) for method in ("weighted", "branching")]
        small, large, weighted, branching = median_seconds(runs)
        plain = min(small, large)
        print(f"{paths:9,}: plain {plain:.2f} s; weighted {weighted / plain:.2f}, branching {branching / plain:.2f}")


def long_paths() -> None:
    """The plain loop follows all its paths at once."""
    walk = fair_walk()
    for paths in (1000, 10_000):
        plain, ours = median_seconds([partial(plain_loop, walk, paths, paths), partial(pmc.solve, walk, evals=paths)])
        print(f"fair walk, {paths:6,} paths: plain {plain:.2f} s; solve takes {ours / plain:.2f} times that")


def mesh_speed() -> None:
    """Speeds come from alternating runs. Each peak of memory comes from a process of its own."""
    for model in MESHED:
        runs = [partial(pmc.solve, meshed(model, side), evals=MESH_PATHS, seed=1) for side in MESH_SIDES]
        rates = MESH_PATHS / median_seconds(runs, 3)
        for side, rate in zip(MESH_SIDES, rates, strict=True):
            peak = subprocess.check_output([sys.executable, __file__, "--with-mesh", model, str(side)], text=True)
            print(f"{model}, {side**2:9,} cells: {rate:9,.0f} paths/s, {rate / rates[0]:.2f} of none; {peak}", end="")


def meshed(model: str, side: int) -> pmc.RandomWalk:
    """With side^2 cells, or no mesh for 0."""
    walk = MESHED[model](side or 1)
    return walk if side else pmc.RandomWalk(walk.start, walk.step, walk.score)


def with_mesh(model: str, side: str) -> None:
    result = pmc.solve(meshed(model, int(side)), evals=MESH_PATHS, seed=1)
    total = result.value.sum() + sum(mesh.value.sum() for mesh in result.meshes)
    print(f"{peak_megabytes():.0f} MB; the shares add up to {total:.5f}")


def numba_loop() -> None:
    """The slab as one would write it for numba, one particle at a time, with no error for the cells."""
    import numba

    @numba.njit
    def follow(rng: np.random.Generator, paths: int, absorbed: np.ndarray) -> None:
        for _ in range(paths):
            depth, weight = rng.standard_exponential(), 1.0
            while 0 <= depth < 4 and weight:
                absorbed[int(depth / 4 * len(absorbed))] += 0.1 * weight
                weight *= 0.9
                if weight < 0.25:
                    weight = 0.5 * (rng.random() < 2 * weight)
                depth += (2 * rng.random() - 1) * rng.standard_exponential()

    follow(np.random.default_rng(1), 1, np.zeros(1))
    for cells in (1, 316**2, 1000**2):
        (seconds,) = median_seconds([partial(follow, np.random.default_rng(1), MESH_PATHS, np.zeros(cells))], 1)
        print(f"slab by numba, {cells:9,} cells: {MESH_PATHS / seconds:10,.0f} paths/s")


def mesh_coverage() -> None:
    """In the cells that 50 paths reach in effect (Kish's number), which takes in all that 100 paths reach."""
    walk, paths = tissue.problem(depths=25, rings=40), 2**16
    (long_run,) = pmc.solve(walk, evals=2**24, seed=SEEDS).meshes
    reached = paths * long_run.value**2 / (long_run.value**2 + 2**24 * long_run.error**2) >= 50
    held = []
    for seed in range(SEEDS):
        low, high = pmc.solve(walk, evals=paths, seed=seed).meshes[0].interval()
        held.append(((low <= long_run.value) & (long_run.value <= high))[reached])
    worst = np.mean(held, axis=0).min()
    print(f"{np.mean(held):.1%} of the intervals hold in {reached.sum()} cells of 1,000; {worst:.1%} in the worst")


def functions() -> None:
    for name, (problem, known) in nested_functions().items():
        report(name, pmc.solve(problem, evals=2**26, seed=1), known)
        results = [pmc.solve(problem, evals=2**18, seed=seed) for seed in range(150)]
        held = np.array([low <= known <= high for low, high in (result.interval() for result in results)])
        warned = np.array([bool(result.warnings) for result in results])
        print(f"    of 150 runs {held.mean():.1%} hold, {warned.mean():.1%} warn, {(held | warned).mean():.1%} either")


def narrow_kernel() -> None:
    report("Love's equation, Cauchy steps", pmc.solve(love(0.01, True), rtol=2e-3, seed=1), 101.52)
    for evals in (2**12, 2**16):
        results = [pmc.solve(love(0.01, False), evals=evals, seed=seed) for seed in range(REPEATS)]
        print(
            f"uniform steps, {evals:,} paths:",
            *(f"{r.value:.0f}+-{r.error:.0f}" + " (warns)" * bool(r.warnings) for r in results),
        )


def costly_calls() -> None:
    evals: dict[Any, int] = dict.fromkeys(("auto", 1, 4, 16), 2**18)
    scan("a loop in inner", long_inner_loop(), pmc.MultipleSampling, "inner", evals)
    scan("the same, with a costly outer", long_inner_loop(outer_work=500), pmc.MultipleSampling, "inner", evals)


def on_ranks(ranks: int, model: str, evals: int) -> tuple[float, str]:
    """The seconds of `solve`, and the bits of its answer."""
    launcher = shutil.which("mpirun", path=str(Path(sys.executable).parent)) or "mpirun"
    command = [launcher, "-n", str(ranks), sys.executable, __file__, "--as-rank", model, str(evals)]
    seconds, bits = subprocess.run(command, check=True, capture_output=True, text=True).stdout.split()
    return float(seconds), bits


def as_rank(model: str, evals: str) -> None:
    from mpi4py import MPI

    problem = slab.problem() if model == "slab" else sleeping_slab(SLEEP)
    pmc.solve(slab.problem(), evals=100, comm=MPI.COMM_WORLD)  # waits for every rank's imports
    result = pmc.solve(problem, "weighted", evals=int(evals), seed=1, comm=MPI.COMM_WORLD)
    if not MPI.COMM_WORLD.rank:
        print(result.seconds, np.append(result.value, result.error).tobytes().hex())


def ranks() -> None:
    runs = [[on_ranks(count, "slab", 2**23) for count in (1, 2)] for _ in range(REPEATS)]
    one, two = np.median([[seconds for seconds, _ in pair] for pair in runs], axis=0)
    same = len({bits for pair in runs for _, bits in pair}) == 1
    print(f"slab: {one:.1f} s on 1 rank, {one / two:.2f} times as fast on 2; same bits: {same}")


def costly() -> None:
    paths = 200_000
    seconds, _ = on_ranks(64, "sleeping", paths)
    print(f"64 ranks, sleeping {SLEEP} s a path: efficiency {SLEEP * paths / 64 / seconds:.0%}")


PARTS = {
    part.__name__: part
    for part in (
        memory, exact, multiple, costly_calls, functions, splitting, divergence, coverage, narrow_kernel, overhead,
        long_paths, mesh_speed, numba_loop, mesh_coverage, learning, learning_coverage, ranks, costly,
    )
}  # fmt: skip

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)}; all by default")
    parser.add_argument("--as-rank", nargs=2, help=argparse.SUPPRESS)
    parser.add_argument("--with-mesh", nargs=2, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"unknown part {unknown.pop()!r}")
    if arguments.as_rank:
        as_rank(*arguments.as_rank)
    elif arguments.with_mesh:
        with_mesh(*arguments.with_mesh)
    else:
        for part_name in arguments.parts or PARTS:
            print(f"== {part_name}", flush=True)
            PARTS[part_name]()
