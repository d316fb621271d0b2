"""Sees that all ranks hold the same problem, and that they do not repeat each other's noise.

Each rank evaluates one shared point twice. If a rank's two values differ, the function is noisy, and ranks should
differ too. Otherwise they must agree.
"""

from __future__ import annotations

import itertools
import math
import sys
import time
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import InputError
from ..problems.base import Problem
from ..problems.shared_point import Values, values_at_shared_point

ROUNDING = 1e-6  # Values may differ by this fraction, since processors differ and a model may use single precision.
CANCELLATION = 1e-12  # A value below this fraction of the largest is zero but for rounding.
# Before it refuses or warns, rank 0 evaluates the point so often, since noise with few values may repeat by chance.
REPEATS = 32
REPEAT_SECONDS = 2.0  # No further repeat begins after so many seconds.
COINCIDENCE = 0.01  # Equal noise on all ranks is taken for no accident if its chance is below this.

SHARED_NOISE = (
    "the ranks repeat each other's random numbers, so the error is too small: a function draws from a generator that "
    "every rank seeds alike; use np.random.default_rng() with no seed inside it, or the rng that it is passed, if any"
)


@dataclass(frozen=True)
class Specimen:
    """What a rank shows of its problem.

    values: from its first two evaluations at the shared point. There are none if a function raised: the run itself
        meets that error, and explains it better.
    """

    identity: dict[str, Any]
    values: tuple[Values, ...]

    @staticmethod
    def of(problem: Problem) -> Specimen:
        identity = {"kind": type(problem).__name__, **problem.identity()}
        try:
            return Specimen(identity, (values_at_shared_point(problem), values_at_shared_point(problem)))
        except Exception:
            return Specimen(identity, ())

    @property
    def is_noisy(self) -> bool:
        return bool(self.values) and not _close(*self.values)


class Agreement:
    """Compares the ranks' specimens, on rank 0.

    `noisy` is true once some function has given different values for the same input.
    """

    def __init__(self, problem: Problem, hosts: list[str]) -> None:
        self._problem, self._hosts = problem, hosts
        begun = time.monotonic()
        self._own = Specimen.of(problem)
        self.seconds = time.monotonic() - begun
        self.noisy = self._own.is_noisy
        self._draws = list(self._own.values)
        self._seen: Counter[int] = Counter()  # This counts the ranks that had each pair of values, by its hash.
        self._dissent: tuple[int, Values] | None = None
        self.add(0, self._own)

    def add(self, rank: int, specimen: Specimen) -> None:
        for aspect, own in self._own.identity.items():
            if not _alike(own, theirs := specimen.identity.get(aspect)):
                raise self._refusal(rank, f"{aspect}: {theirs!s:.200}, not {own!s:.200}")
        if specimen.values and self._draws:
            self.noisy |= specimen.is_noisy
            self._seen[hash(tuple(part.tobytes() for draw in specimen.values for part in draw))] += 1
            if not _close(specimen.values[0], self._draws[0]) and (not self._dissent or rank < self._dissent[0]):
                self._dissent = rank, specimen.values[0]

    def require_same_values(self) -> None:
        if self._dissent and not self.noisy:
            self._repeat()
            if not self.noisy:
                rank, values = self._dissent
                theirs, own = next(_differences(values, self._draws[0]))
                raise self._refusal(rank, f"its functions give {theirs} at a shared point, not {own}")

    def shares_noise(self) -> bool:
        """Return whether the ranks had the same noise beyond chance.

        One may differ, since rank 0 may have drawn before.
        """
        alike = max(self._seen.values(), default=0)
        if not self.noisy or alike < max(self._seen.total() - 1, 2):
            return False
        self._repeat()
        pairs = [_close(*pair) for pair in itertools.combinations(self._draws, 2)]
        chance = sum(pairs) / len(pairs)  # This is the chance that two independent draws are equal.
        return chance ** (2 * (alike - 1)) < COINCIDENCE

    def _repeat(self) -> None:
        give_up = time.monotonic() + REPEAT_SECONDS
        while len(self._draws) < REPEATS and time.monotonic() < give_up:
            self._draws.append(values_at_shared_point(self._problem))
            self.noisy |= not _close(self._draws[0], self._draws[-1])

    def _refusal(self, rank: int, difference: str) -> InputError:
        return InputError(
            f"rank {rank} on {self._hosts[rank]} holds another problem than rank 0 ({difference}). Build the same one "
            "on every rank: seed any random data, make nothing depend on the rank, and set up a module or library as "
            "it loads, since a worker may load it afresh. If each is meant to solve its own, pass comm=MPI.COMM_SELF, "
            "or --no-mpi to the command"
        )


def _differences(first: Values, second: Values) -> Iterator[tuple[str, str]]:
    """Yield what the two have in each part that differs beyond rounding."""
    for one, other in zip(first, second, strict=True):
        if len(one) != len(other):
            yield f"{len(one)} numbers", f"{len(other)}"
            continue
        with np.errstate(all="ignore"):
            floor = max(CANCELLATION * np.abs(one[np.isfinite(one)]).max(initial=0), sys.float_info.min)
            apart = ~np.isclose(one, other, ROUNDING, floor, equal_nan=True)
        if apart.any():
            yield f"{one[apart][0]:.10g}", f"{other[apart][0]:.10g}"


def _close(first: Values, second: Values) -> bool:
    return not any(_differences(first, second))


def _alike(first: Any, second: Any) -> bool:
    """Return whether two pieces of JSON data are equal but for rounding, even in numbers written as text."""
    if first == second:
        return True
    if isinstance(first, dict) and isinstance(second, dict):
        return _alike(list(first.items()), list(second.items()))
    if isinstance(first, list | tuple) and isinstance(second, list | tuple):
        return len(first) == len(second) and all(map(_alike, first, second))
    try:
        return math.isclose(float(first), float(second), rel_tol=ROUNDING)
    except (TypeError, ValueError):
        return False
