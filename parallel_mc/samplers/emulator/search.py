"""The first part of the emulator's training, which finds where the integrand has its mass."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass

from ...records import Record
from ..family import Context, Outcome
from ..sampler import Sampler
from .two_phase import TwoPhase


@dataclass(frozen=True, kw_only=True)
class Search(Record, ABC):
    """The state of a search. Each kind of problem has its own, and all are pure functions of the true values."""

    sampler: TwoPhase | None = None  # This is what the search has found so far.
    is_over: bool = False

    @abstractmethod
    def next_round(self, context: Context) -> tuple[Sampler, int]:
        """Return the sampler and the size of the next round."""

    @abstractmethod
    def after(self, context: Context, outcome: Outcome) -> Search: ...

    @abstractmethod
    def doubt(self) -> str:
        """Return a reason to think that a part of the integral has not been found, or an empty string."""

    def cut_short(self, context: Context) -> TwoPhase | None:
        """Return the best sampler for the integrand itself, though the search is not over."""
        return self.sampler
