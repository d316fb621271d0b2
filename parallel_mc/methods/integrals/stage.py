"""The training of one stage: explore, fit, and choose.

Each of the three steps returns the stage during its next round together with that round, or with None once the step
is over. `after` takes in the round's outcome. Every point that is evaluated goes into the pool.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.linalg import LinAlgError

from ...engine.estimate import Estimate
from ...engine.method import Budget
from ...engine.plan import Plan, Task
from ...records import Record
from ...samplers.family import Context, Family, Outcome, Proposal, Survey
from ...samplers.pool import Pool
from ...samplers.sampler import Sampler
from ...samplers.true_values import TrueValues
from .race import Race
from .schedule import OTHER_STEP, STEPS, evals_left, evaluation_seconds, repays

EARLIER = "earlier"  # This is the name in the race of the sampler that the run had before this stage.
STILL_FITS = 4.0  # Another run's sampler needs no training while its variance has grown by less than this factor.
USUAL_ROUNDS = 4  # A family's turn is taken to cost this many rounds, its trial included.

Families = Sequence[Family[Any]]
Row = tuple[str, int, str]  # A row of details["training"] has the step, its evaluations and its outcome.


@dataclass(frozen=True)
class Setting:
    """What stays the same from one step to the next, and is not stored."""

    task: Task
    budget: Budget
    explorers: Families  # These always run, in this order.
    families: Families  # These run in this order if they suit the integrand and can repay their cost.
    only: str | None  # If this is given, candidates of other names only serve to teach the later families.
    with_nets: bool  # True if the samples that count are Sobol points.
    true_values: TrueValues | None = None  # As in `Context`.


@dataclass(frozen=True)
class Turn(Record):
    """The family that is training."""

    name: str
    state: Any
    evals: int = 0
    has_failed: bool = False  # True if degenerate points have ended its training.


@dataclass(frozen=True)
class Stage(Record):
    size: int
    race: Race
    pool: Pool
    earlier: tuple[Sampler, ...]  # These three are as in `Context`.
    expects_peaks: bool
    survey: Survey | None = None
    former_spread: float = math.inf  # This is `spread_of` another run's sampler, on that run's own problem.
    spent: int = 0
    budget: Budget | None = None  # This will be left after the round under way.
    turn: Turn | None = None
    finished: tuple[str, ...] = ()  # These families have had their turn.
    declined: tuple[str, ...] = ()  # These have declined since the leader last changed.
    # The remaining fields gather the families' proposals.
    models: tuple[Sampler, ...] = ()
    details: dict[str, Any] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    may_have_missed: bool = False
    log: tuple[Row, ...] = ()

    def explore(self, setting: Setting) -> tuple[Stage, Plan | None]:
        """Look at the whole domain with fresh points."""
        return self._take_turns(setting, setting.explorers)

    def fit(self, setting: Setting) -> tuple[Stage, Plan | None]:
        """Let each family propose candidates, and try each of those at once, so that the next can build on it."""
        return self._take_turns(setting, setting.families)

    def choose(self, setting: Setting) -> tuple[Stage, Plan | None]:
        """Give close rivals a longer trial, and audit the winner against the pool."""
        stage, context = self, self.context(setting, "choose")
        if not self.race.is_final:
            race = self.race.judged(context)
            ahead = race.evals_ahead(context)
            may_repay = repays(0.0, USUAL_ROUNDS * context.size, ahead, setting.task, setting.budget)
            stage = replace(self, race=race.with_finals(context, self.eligible(setting) if may_repay else []))
        stage, plan = stage._try_candidates(setting)
        if plan is None and (winner := stage.winner(setting)) and winner not in stage.race.audited:
            stage = replace(stage, race=stage.race.with_audit(context, winner))
        return stage, plan

    def during(self, plan: Plan, budget: Budget) -> Stage:
        """Return the stage while this round is under way."""
        left, wanted = budget.left - plan.evals, budget.wanted - plan.evals
        after = replace(budget, spent=budget.spent + plan.evals, left=left, wanted=wanted, estimate=None)
        return replace(self, budget=after)

    def after(self, setting: Setting, outcome: Outcome) -> Stage:
        """Return the stage after a round, which was a family's if one has the turn, and else a candidate's trial."""
        pool = self.pool.with_round(outcome.sample) if outcome.has_sample and outcome.plan.estimates else self.pool
        stage = replace(self, pool=pool, spent=self.spent + outcome.plan.evals, race=replace(self.race, audited=()))
        if (turn := self.turn) is None:
            return replace(stage, race=stage.race.after_trial(stage.context(setting, "choose"), outcome))
        turn = replace(turn, evals=turn.evals + outcome.plan.evals)
        stage = replace(stage, turn=turn)
        try:
            state = _named(setting, turn.name).update(stage.context(setting, turn.name), turn.state, outcome)
        except LinAlgError:
            return replace(stage, turn=replace(turn, has_failed=True))
        return replace(stage, turn=replace(turn, state=state))

    def eligible(self, setting: Setting) -> list[str]:
        """Return the candidates that may win: the best first, and then those with no trial, the latest first."""
        entries = self.race.entries
        names = dict.fromkeys([*self.race.scores, *reversed(entries)])
        return [name for name in names if name == EARLIER or setting.only in (None, name, entries[name].sampler.method)]

    def winner(self, setting: Setting) -> str | None:
        return next(iter(self.eligible(setting)), None)

    def rows(self, winner: str | None) -> tuple[Row, ...]:
        """Return the rows of details["training"] for the finished stage."""
        errors = self.race.predicted_errors()
        if len(errors) < 2 or winner not in errors:
            return self.log
        others = ", ".join(f"{name} {error:.1e}" for name, error in errors.items() if name != winner)
        subject = "The earlier sampler stays" if winner == EARLIER else f"The winner is {winner}"
        outcome = f"{subject}, with a predicted relative error of {errors[winner]:.1e} ({others})."
        return (*self.log, ("choose", self.spent - sum(evals for _, evals, _ in self.log), outcome))

    def context(self, setting: Setting, step: str) -> Context:
        """Return what the step of this name may know, and may spend."""
        budget, own_spent = setting.budget, self.turn.evals if self.turn and self.turn.name == step else 0
        left = evals_left(step, self.size, own_spent, self.spent, budget)
        context = Context(
            setting.task, self.size, left, budget.spent, self.pool, self.survey,
            earlier=self.earlier, expects_peaks=self.expects_peaks, tolerance=budget.tolerance, cost=budget.cost,
            true_values=setting.true_values,
        )  # fmt: skip
        best = self.survey.uniform if self.survey else None
        if self.race.leader is None:
            return replace(context, best=best)
        leader = self.race.entries[self.race.leader]
        if leader.sample is not None and (self.survey is None or self.survey.peaked):
            best = leader.sample
        standings = tuple((self.race.entries[name].sampler, score) for name, score in self.race.scores.items())
        return replace(context, standings=standings, best=best, is_leader_doubted=self.race.is_leader_doubted)

    def _take_turns(self, setting: Setting, families: Families) -> tuple[Stage, Plan | None]:
        """Go on with the turn under way, then with the trials of its candidates, and then with the next family."""
        stage, names = self, [family.name for family in families]
        while not stage.race.is_final and (stage.turn is None or stage.turn.name in names):
            if stage.turn is not None:
                stage, plan = stage._continue_turn(setting)
            else:
                stage, plan = stage._try_candidates(setting)
                due = [each for each in families if each.name not in stage.finished + stage.declined]
                if plan is None and not due:
                    break
                stage = stage if plan else stage._offer_turn(setting, due)
            if plan is not None:
                return stage, plan
        return stage, None

    def _offer_turn(self, setting: Setting, due: Families) -> Stage:
        """Offer the turn to the first of these families that must go first, or else to the first of them."""
        context = self.context(setting, "choose")
        family = next((each for each in due if each.goes_first(context)), due[0])
        context, state = self.context(setting, family.name), None
        context = replace(context, evals_ahead=self.race.evals_ahead(context))
        context = replace(context, may_repay=self._may_repay(setting, family, context))
        is_required = family.is_required(context) or any(family.name == each.name for each in setting.explorers)
        if context.evals_left > 0 and (context.may_repay or is_required):
            with suppress(LinAlgError):
                state = family.start(context)
        if state is None:
            return replace(self, declined=(*self.declined, family.name))
        return replace(self, turn=Turn(family.name, state))

    def _may_repay(self, setting: Setting, family: Family[Any], context: Context) -> bool:
        """Return whether the leader has so much work ahead that a better sampler could repay this family's cost.

        This is the one rule for all families. Under a fixed budget it holds unless another run's sampler still fits.
        """
        trial = None if context.is_leader_doubted else self.race.trials.get(EARLIER)
        if trial and trial.magnitude.any() and spread_of(trial) <= STILL_FITS * self.former_spread + 0.1 < math.inf:
            return False
        ahead = context.evals_ahead if setting.only is None or self.race.leader == EARLIER else math.inf
        seconds = STEPS.get(family.name, OTHER_STEP).seconds
        return repays(seconds, USUAL_ROUNDS * context.size, ahead, setting.task, setting.budget)

    def _continue_turn(self, setting: Setting) -> tuple[Stage, Plan | None]:
        turn = self.turn
        assert turn is not None
        family, context = _named(setting, turn.name), self.context(setting, turn.name)
        plan = None if turn.has_failed else family.request(context, turn.state)
        if plan is not None and plan.evals <= context.evals_left:
            return self, plan
        return self._with_proposal(setting, turn, family.finish(context, turn.state)), None

    def _with_proposal(self, setting: Setting, turn: Turn, proposal: Proposal) -> Stage:
        race, context = self.race, self.context(setting, "choose")
        for name, sampler in proposal.candidates.items():
            race = race.entered(name, sampler, time_handicap(setting.task, setting.budget, sampler))
        for name, trial in proposal.trials.items():
            race = race.tried(context, name, trial)
        return replace(
            self,
            race=race,
            survey=proposal.survey or self.survey,
            turn=None,
            finished=(*self.finished, turn.name),
            models=(*self.models, proposal.model) if proposal.model else self.models,
            details=self.details | proposal.details,
            warnings=self.warnings + proposal.warnings,
            may_have_missed=self.may_have_missed or proposal.may_have_missed,
            log=(*self.log, (turn.name, turn.evals, proposal.outcome)),
        )

    def _try_candidates(self, setting: Setting) -> tuple[Stage, Plan | None]:
        """Return the next trial that the budget allows. Once none is waiting, bring the scores up to date."""
        race, context = self.race, self.context(setting, "choose")
        while race.waiting and (len(race.entries) > 1 or EARLIER in race.entries):  # A lone candidate needs none.
            if (plan := race.next_trial(context, setting.with_nets)).evals <= context.evals_left:
                return replace(self, race=race), plan
            race = replace(race, waiting=race.waiting[1:])
        race = race.judged(context)
        return replace(self, race=race, declined=self.declined if race.leader == self.race.leader else ()), None


def _named(setting: Setting, name: str) -> Family[Any]:
    return next(family for family in (*setting.explorers, *setting.families) if family.name == name)


def time_handicap(task: Task, budget: Budget, sampler: Sampler) -> float:
    """Where time is the aim, a sampler that is slow to draw from gets fewer points done, and so more variance."""
    if not budget.open_ended:
        return 1.0
    return 1 + sampler.seconds(task.problem.domain.dimensions) / evaluation_seconds(task, budget)


def spread_of(estimate: Estimate) -> float:
    """Return the relative variance of one random sample, as a mean over the components."""
    scale = estimate.magnitude**2
    relative = np.divide(estimate.scatter.sum(axis=0), scale, out=np.zeros(len(scale)), where=scale > 0)
    return float(relative.mean() * estimate.samples)
