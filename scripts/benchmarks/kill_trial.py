"""Kills runs with SIGKILL at random moments, and resumes each on another number of ranks until it ends.

    python scripts/benchmarks kill_trial [--kills 50] [--seed 1]      # with mpirun on the PATH

After every kill the file must be whole or not yet there, and every run must end with the bits of an unbroken one.
"""

from __future__ import annotations

import argparse
import contextlib
import itertools
import os
import random
import signal
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

import parallel_mc as pmc
from parallel_mc.methods.catalogue import named_method

RANKS = (1, 2, 3, 4, 5)
LIFE_SECONDS = 0.4  # of a leg, at most, from when it has claimed the file
KILLS_A_RUN = 6
PATIENCE = 120  # seconds for anything that should happen at once


@dataclass(frozen=True)
class Case:
    kind: str
    method: str
    evals: int
    options: tuple[tuple[str, int], ...] = ()


CASES = (
    Case("integral", "auto", 2**16),
    Case("walk", "weighted", 2**15),
    Case("integral", "adaptive", 2**16),
    Case("nested", "multiple", 2**16, (("inner", 4),)),
    Case("integral", "mixture", 2**16),
    Case("walk", "splitting", 2**15, (("copies", 2),)),
    Case("integral", "separation", 2**16),
    Case("walk", "branching", 2**15),
)


def problem(kind: str, pause: float = 4e-5) -> pmc.Integral | pmc.Nested | pmc.RandomWalk:
    """Its callbacks sleep for `pause` seconds a sample, so that a run lives through several kills."""
    if folder := os.environ.get("KILL_TRIAL_PROCESSES"):
        Path(folder, str(os.getpid())).touch()

    def slowly(values: np.ndarray) -> np.ndarray:
        time.sleep(pause * len(values))
        return values

    if kind == "integral":
        return pmc.Integral(lambda x: slowly(1 / (0.01 + ((x - 0.3) ** 2).sum(axis=1))), [(0, 1)] * 3)
    if kind == "nested":
        return pmc.Nested(
            lambda rng, n: rng.random(n), lambda rng, x, m: x[:, None] * slowly(rng.random(len(x) * m)).reshape(-1, m)
        )
    return pmc.RandomWalk(
        lambda rng, n: slowly(rng.random(n)),
        lambda rng, x: (rng.random(len(x)), 0.9 * (rng.random(len(x)) < 0.5)),
        np.exp,
    )


def bits(result: pmc.Result) -> tuple[Any, ...]:
    return float(result.value).hex(), float(result.error).hex(), result.evals, result.status


def version(path: Path) -> int | None:
    with contextlib.suppress(FileNotFoundError):
        return path.stat().st_mtime_ns
    return None


class Trial:
    """One run, through all its legs."""

    def __init__(self, case: Case, folder: Path) -> None:
        self.case, self.folder = case, folder
        self.output, self.saved = folder / "run.h5", 0

    def leg(self, ranks: int, life: float | None, in_write: bool) -> str:
        """Kills all ranks after `life` seconds, or at the first write from then on. Says what that left behind."""
        case, claim, part = self.case, self.folder / "run.h5.claim", self.folder / "run.h5.part"
        command = ["mpirun", "-n", str(ranks), sys.executable, "-m", "parallel_mc.run", f"{__file__}:problem"]
        command += ["--param", f"kind={case.kind}", "--method", case.method, "--evals", str(case.evals), "--seed", "1"]
        command += ["-o", str(self.output), "--resume", "--checkpoint-every", "0.02"]
        command += [f"--option={name}={value}" for name, value in case.options]
        old_claim, old_part = version(claim), version(part)
        with tempfile.TemporaryDirectory() as processes, tempfile.TemporaryFile("w+") as log:
            environment = {**os.environ, "KILL_TRIAL_PROCESSES": processes}
            job = subprocess.Popen(command, env=environment, stdin=subprocess.DEVNULL, stdout=log, stderr=log)
            if life is not None:
                self._watch(job, lambda: version(claim) not in (None, old_claim))
                time.sleep(life)
                self._watch(job, lambda: not in_write or version(part) not in (None, old_part))
                for process in os.listdir(processes) if job.poll() is None else ():
                    with contextlib.suppress(ProcessLookupError):
                        os.kill(int(process), signal.SIGKILL)
            if job.wait(PATIENCE) == 0:
                return "finished"
            log.seek(0)
            said = log.read()
        if life is None or "parallel_mc: error" in said:
            raise AssertionError(f"{case} failed on {ranks} ranks:\n{said}")
        evals = pmc.load(self.output).evals if self.output.exists() else 0  # raises unless the file is whole
        if evals < self.saved:
            raise AssertionError(f"{case} fell back from {self.saved} evaluations to {evals}")
        self.saved = evals
        return (
            "during a write" if version(part) not in (None, old_part) else "between writes" if evals else "no file yet"
        )

    @staticmethod
    def _watch(job: subprocess.Popen[bytes], seen: Callable[[], bool]) -> None:
        deadline = time.monotonic() + PATIENCE
        while not seen() and job.poll() is None and time.monotonic() < deadline:
            time.sleep(1e-4)

    def check(self) -> None:
        case = self.case
        method = named_method(case.method, **dict(case.options))
        unbroken = pmc.solve(problem(case.kind, pause=0), method, evals=case.evals, seed=1, progress=False)
        if bits(resumed := pmc.load(self.output)) != bits(unbroken):
            raise AssertionError(f"{case} ended as {bits(resumed)}, but unbroken as {bits(unbroken)}")


def kill_and_resume(cases: Sequence[Case], kills: int, seed: int) -> Counter[str]:
    """Goes round the cases until so many kills have struck, and counts them by their moment."""
    rng, moments, ranks = random.Random(seed), Counter[str](), 0
    for case in itertools.cycle(cases):
        with tempfile.TemporaryDirectory() as folder:
            trial, legs = Trial(case, Path(folder)), []
            while True:
                ranks = rng.choice([other for other in RANKS if other != ranks])
                legs.append(ranks)
                life = (
                    LIFE_SECONDS * rng.random() ** 2 if moments.total() < kills and len(legs) <= KILLS_A_RUN else None
                )
                if (moment := trial.leg(ranks, life, in_write=moments.total() % 2 == 1)) == "finished":
                    break
                moments[moment] += 1
            trial.check()
        print(f"{case.kind}, {case.method}: the same bits after legs on {legs} ranks", flush=True)
        if moments.total() >= kills:
            break
    return moments


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--kills", type=int, default=50)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    moments = kill_and_resume(CASES, options.kills, options.seed)
    print(f"{moments.total()} kills:", ", ".join(f"{count} {moment}" for moment, count in moments.items()))


if __name__ == "__main__":
    main()
