"""The search for a failure probability: points from a widened density, and then points where the emulator is unsure.

The margin's slope may lead away from the likeliest region, and then only the widened points can show it. So the search
ends only when the emulator has foreseen the failures among fresh widened points.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...records import Array
from ..family import Context, Outcome
from ..sampler import Sampler
from ..widened import Widened
from .effort import ROUND
from .learning import Leads, effort, first_emulator, generator, learned, may_control, true_values
from .proposal import Proposal
from .search import Search
from .targets import Margins
from .two_phase import TwoPhase

WIDTH = 2.5  # In normal scores. A wider density meets rarer regions, and takes a simulator further from its purpose.
CYCLE = 3  # One round in so many is a widened one.
MOST_CYCLES = 8
SURELY_SAFE = 10.0  # A failure is unforeseen if the logarithm of its emulated chance was below minus this.


@dataclass(frozen=True, kw_only=True)
class Widening(Search):
    size: int  # of a round
    rounds: int = 0
    drawing: TwoPhase | None = None  # This draws the next round that is not a widened one.
    unforeseen: tuple[int, int] | None = None  # So many failures, of so many in the last widened round.
    has_failures: bool = False

    @staticmethod
    def first(context: Context) -> Widening:
        affordable = 0 if any(context.tolerance) else context.stage_size**0.5
        return Widening(size=effort(context).round(max(ROUND, context.dimensions, affordable)))

    def next_round(self, context: Context) -> tuple[Sampler, int]:
        if self.rounds % CYCLE and self.drawing:
            return self.drawing, self.size
        return Widened(np.full(context.dimensions, WIDTH)), self.size * (1 if self.rounds else 2)

    def after(self, context: Context, outcome: Outcome) -> Widening:
        seen, calls = true_values(context), outcome.plan.size
        first_target = Margins.of(context.problem, seen)
        failing = first_target.log_mass(context.problem, seen) == 0
        state = replace(self, rounds=self.rounds + 1, has_failures=bool(failing.any()))
        steps = effort(context).steps(200 + calls // 2, calls)
        if self.sampler is None:
            proposal, leads = Proposal.broad(context.dimensions, WIDTH), None
            population = WIDTH * generator(context, 2).standard_normal((context.dimensions, 4096))
            emulator = first_emulator(context, first_target, population / 1.5)
        else:
            proposal, leads = self.sampler.proposal, Leads.of(context, self.sampler)
            emulator = self.sampler.emulator
            if isinstance(outcome.plan.sampler, Widened):
                state = replace(state, unforeseen=_unforeseen(leads.surprises[-calls:], failing[-calls:]))
            else:
                emulator = emulator.after_test(context.problem, seen, calls)
        lesson = learned(context, emulator, proposal, leads, steps)
        is_last = state.rounds > CYCLE * MOST_CYCLES or context.evals_left < CYCLE * self.size + context.stage_size / 8
        is_over = self.rounds % CYCLE == 0 and self.rounds > 0 and (is_last or not state.doubt())
        drawing = replace(lesson.exploring(context, leads), is_controlled=may_control(context, lesson.sampler.emulator))
        return replace(state, sampler=lesson.sampler, drawing=drawing, is_over=is_over)

    def doubt(self) -> str:
        if not self.has_failures:
            return "no case has failed"
        if self.unforeseen is None:
            return "the emulator has not been tested on fresh points of a widened density"
        missed, failures = self.unforeseen
        if missed:
            return f"the emulator did not foresee {missed} of the {failures} failures among the last widened points"
        return ""


def _unforeseen(surprises: Array, failing: np.ndarray) -> tuple[int, int]:
    return int((surprises > SURELY_SAFE).sum()), int(failing.sum())
