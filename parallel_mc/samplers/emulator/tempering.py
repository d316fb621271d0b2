"""The search for an evidence: the likelihood's power rises from 0 to 1, as fast as fresh values allow.

Few calls lose modes, and do so in silence. So one such pass is never trusted. Each further pass starts again from the
prior, with twice the calls and all that the earlier ones have seen, until one finds no mass that its predecessor
lacked. Where there are several modes, that last pass must also be a slow one.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from ...records import Array
from ..family import Context, Outcome
from ..sampler import Cube, Sampler
from ..weights import effective_size, exp, tempered
from .effort import ROUND
from .following import Population, count_modes, systematic
from .foothills import across_seams, foothills
from .inputs import Inputs
from .learning import Leads, Lesson, effort, first_emulator, generator, has_grown, learned, refined, true_values
from .proposal import Proposal
from .search import Search
from .targets import Likelihood, log_sizes
from .two_phase import TwoPhase

QUICK, SLOW = 0.12, 0.35  # A rise of the power leaves this share of a round's points effective.
SLOW_FROM, MOST_PASSES = 2, 4  # Passes are numbered from 0.
USUAL_ROUNDS = 10  # Of a later pass. Its rounds shrink if the budget would not hold so many.
SETTLED = 0.3  # A pass ends when the latest fit leaves this share of the previous sampler's calls effective.
NEW_MASS = 0.03  # A pass has found something new if its predecessor lacked this share of the mass.
CLIMBERS = 6  # The highest foothill counts as so many leads, which gives it about a tenth of the calls.
PATIENCE = 10  # After so many rounds without progress the network evidently cannot follow the likelihood.
OUTLYING, OUTLYING_ERRORS = 2.0, 12.0  # A logarithm is outlying if it exceeds the emulator's by both of these.
MOST_HOLDS = 2  # An outlying value holds the power where it is, for at most so many rounds.


@dataclass(frozen=True, kw_only=True)
class Tempering(Search):
    size: int  # of the rounds of this pass
    number: int = 0  # of the pass
    power: float = 0.0
    drawing: TwoPhase | None = None  # This draws the next round, or None at the start of a pass.
    found: TwoPhase | None = None  # This is where the last pass ended.
    stalls: int = 0  # The power has hardly risen in so many rounds.
    modes: int = 1  # This is the most that a pass has ended with.
    foothill: float = -math.inf  # This is the log-likelihood of the highest foothill in the last round.
    has_converged: bool = False

    @staticmethod
    def first(context: Context) -> Tempering:
        """What an earlier stage or run has found counts as the first pass."""
        found = context.inherited(TwoPhase)
        is_usable = found is not None and isinstance(found.emulator.target, Likelihood)
        start = Tempering(size=effort(context).round(max(2 * ROUND, 6 * context.dimensions)))
        return start._next_pass(context, found) if found and is_usable else start

    def next_round(self, context: Context) -> tuple[Sampler, int]:
        return self.drawing or Cube(), self.size

    def after(self, context: Context, outcome: Outcome) -> Tempering:
        fresh = true_values(context).pick(slice(-outcome.plan.size, None))
        logs, log_volume = log_sizes(context.problem, fresh), outcome.sample.log_volume
        if not (log_sizes(context.problem, true_values(context)) > -np.inf).any():
            return replace(self, stalls=self.stalls + 1, is_over=self.stalls >= PATIENCE)
        leads = None if self.drawing is None else Leads.of(context, self.drawing)
        must_hold = leads is not None and self._must_hold(leads, len(fresh))
        least_share = SLOW if self.number >= SLOW_FROM else QUICK
        power = self.power if must_hold else _next_power(self.power, logs, log_volume, least_share)
        lesson = self._learned(context, power, leads)
        was_predicted = self.power == 1 and not must_hold and _effective_share(logs, log_volume) > QUICK
        foothill = -math.inf
        if leads and self.number:
            lone = true_values(context).pick(foothills(context, lesson.sampler.emulator)[:1])
            foothill = float(log_sizes(context.problem, lone)[0]) if len(lone) else -math.inf
            leads = replace(
                leads, points=np.hstack([leads.points, across_seams(context, lesson), *[lone.y] * CLIMBERS])
            )
        is_climbing = foothill > self.foothill + 1
        if was_predicted and not is_climbing and self.drawing and lesson.overlap(context, self.drawing)[0] > SETTLED:
            return replace(self, foothill=foothill)._ended(context, lesson)
        stalls = 0 if power > 1.1 * self.power else self.stalls + 1
        state = replace(self, power=power, stalls=stalls, foothill=foothill, is_over=stalls >= PATIENCE)
        return replace(state, sampler=lesson.sampler, drawing=lesson.exploring(context, leads))

    def doubt(self) -> str:
        if self.has_converged:
            return ""
        if self.stalls >= PATIENCE:
            return "the emulator could not follow the likelihood"
        if self.found is None:
            return "the emulator's search had not reached the posterior"
        if self.modes > 1:
            return "the likelihood has several modes, and the emulator's search for more had not ended"
        return "no second search has confirmed the modes that the emulator found"

    def cut_short(self, context: Context) -> TwoPhase | None:
        """An unfinished pass hands its points to the last one's emulator. The first leaps to the power 1."""
        if self.sampler is None:
            return None
        if self.power == 1 or self.found:
            return refined(context, self.sampler if self.power == 1 else self.found or self.sampler)
        return self._learned(context, 1.0, Leads.of(context, self.sampler)).sampler

    def _must_hold(self, leads: Leads, fresh: int) -> bool:
        """The first pass is surprised all the time. In a later one, a surprise may be the only sign of a mode."""
        surprises, errors = leads.surprises[-fresh:], leads.errors[-fresh:]
        usual = np.maximum(errors, np.quantile(surprises, 0.8))
        is_outlying = (surprises > np.maximum(OUTLYING, OUTLYING_ERRORS * usual)).any()
        return bool(self.number and self.stalls < MOST_HOLDS and is_outlying)

    def _learned(self, context: Context, power: float, leads: Leads | None) -> Lesson:
        top = float(log_sizes(context.problem, true_values(context)).max())
        target, rng = Likelihood(top, power, context.dimensions), generator(context, 2)
        steps = effort(context).steps(100 + self.size // 2, self.size)
        if self.drawing is None or self.sampler is None:
            proposal = Proposal.broad(context.dimensions, 1.0)
            emulator = first_emulator(context, target, proposal.draw(context.domain, 4096, rng).y)
        else:
            proposal, emulator = self.sampler.proposal, self.sampler.emulator
            # The inputs are whitened by where the present emulator expects the mass at the new power.
            population = Population.drawn(context.domain, emulator, proposal, effort(context).population, rng)
            logs = population.logs[0] + (power / self.power - 1) * emulator(population.y).mass
            points = population.y[:, systematic(tempered(logs, 200 + 20 * context.dimensions)[0], 4096, rng)]
            emulator = replace(emulator, target=target, inputs=Inputs.of(context.domain, points))
        if self.found and power == 1 > self.power:
            proposal = proposal.joined(self.found.proposal, 0.5)
        return learned(context, emulator, proposal, leads, steps)

    def _ended(self, context: Context, lesson: Lesson) -> Tempering:
        modes = count_modes(context.domain, lesson.sampler.emulator, lesson.population) + (self.foothill > -math.inf)
        modes = max(modes, self.modes)
        is_confirmed = self.found is not None and lesson.overlap(context, self.found)[1] < NEW_MASS
        state = replace(self, sampler=lesson.sampler, modes=modes, stalls=0)
        if is_confirmed and (modes == 1 or self.number >= SLOW_FROM):
            sampler = refined(context, lesson.sampler)
            sampler = lesson.sampler if has_grown(sampler, lesson.sampler) else sampler
            return replace(state, sampler=sampler, is_over=True, has_converged=True)
        if self.number + 1 == MOST_PASSES:
            return replace(state, is_over=True)
        return state._next_pass(context, lesson.sampler)

    def _next_pass(self, context: Context, found: TwoPhase) -> Tempering:
        wanted = 2 * self.size if self.number < SLOW_FROM else self.size
        size = effort(context).round(min(wanted, context.evals_left / USUAL_ROUNDS))
        return replace(self, size=size, number=self.number + 1, power=0.0, drawing=None, found=found)


def _effective_share(logs: Array, log_volume: Array) -> float:
    """Of the points at which the likelihood is not zero."""
    log_weights = (logs + log_volume)[logs + log_volume > -np.inf]
    return effective_size(exp(log_weights - log_weights.max())) / len(log_weights) if len(log_weights) else 0.0


def _next_power(power: float, logs: Array, log_volume: Array, least_share: float) -> float:
    """Return the highest power up to 1 at which these fresh points keep that effective share, in steps of 5%."""
    finite = logs[logs > -np.inf]
    power = power or 1 / (1 + float(np.ptp(finite)) if len(finite) else math.inf) or 1e-3
    while power < 1 and _effective_share(min(1.05 * power, 1) * logs, log_volume) > least_share:
        power = min(1.05 * power, 1.0)
    return power
