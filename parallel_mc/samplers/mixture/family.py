"""The family of mixtures. It searches for modes and fits a mixture to them, in turn, until nothing is unexplained.

The first search starts from the survey. Each later one starts from the points that the fitted mixture does not
explain. A mixture from an earlier stage or from the user's chain is fitted first, and then the same searches follow, so
a warm start finds what a cold one would.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...engine.diagnostics import FEW_SAMPLES
from ...engine.plan import Plan
from ...errors import counted
from ...records import Array, Record
from ..family import Context, Family, Outcome, Proposal
from ..gaussians import Gaussians
from ..training_points import TrainingPoints
from .model import Model
from .refinement import Refinement
from .sampler import MapsMixture
from .seams import Turned, seams_for, turned_sample, with_seams
from .search.search import Search

MOST_SEARCHES = 5
# A step may spend this share of the evaluations that the family has left, so that the next steps get some too.
SEARCH_SHARE, FIT_SHARE = 0.55, 0.85
STARTS_A_REGION = 3  # A search with fewer starts for each region that it found has probably not found them all.
BROAD_DIMENSIONS = 32  # Up to this many dimensions, an integrand that is not peaked also gets a mixture.
NEARLY_LEVEL = 0.9  # No mixture would beat a leader whose weights have this efficiency.
STILL_SEES = 0.01  # An inherited mixture is dropped if the efficiency of its first round is below this.


@dataclass(frozen=True)
class Learning(Record):
    step: Search | Refinement | None  # This is None when the family is done.
    step_evals: int  # The step may still spend this many evaluations.
    seams: Array  # (d,) The periodic axes are cut at these shares of their periods.
    model: Model | None = None  # This is what the finished steps have learned.
    named: Gaussians | None = None  # These lie at the user's peaks. With few points, a fit may do worse than they do.
    searches: int = 0
    modes: int = 0  # The searches have found this many.
    wants_sampler: bool = True  # If False, a mixture is fitted only if the search finds what the survey hardly saw.
    wants_search: bool = True  # False once a search has found nothing of weight.
    is_unfinished: bool = False  # True if the last search ended with leads that it had not followed up.
    first_starts: int = 0  # The first search started from this many points.
    first_regions: int = 0  # The fit after it had this many separate regions.
    unused_peaks: int = 0  # The budget could not follow this many of the user's peaks.


class MixtureFamily(Family[Learning]):
    name = "mixture"

    def is_required(self, context: Context) -> bool:
        return context.survey is not None and (context.survey.peaked or context.is_leader_doubted)

    def goes_first(self, context: Context) -> bool:
        """Under a tolerance, cheaper families go first, unless they would see too little or a mixture is at hand."""
        is_handy = _inherited(context) is not None
        return self.is_required(context) and (_is_blind(context) or is_handy or not any(context.tolerance))

    def start(self, context: Context) -> Learning | None:
        if (survey := context.survey) is None:
            return None
        inherited, seams = _inherited(context) or (None, seams_for(context))
        is_handy = inherited is not None and context.evals_ahead > context.stage_size / 2
        state = Learning(None, 0, seams, wants_sampler=context.may_repay or is_handy or _is_blind(context))
        context = _turned(context, seams)
        if inherited is not None and state.wants_sampler:
            return _settled(context, _fitting(context, state, Refinement(Model.inherited(inherited))))
        if self.is_required(context) or context.domain.unbounded.any():
            return _settled(context, _searching(context, state))
        if not _suits_one_broad_map(context):
            return None
        first = Refinement.broad(context, turned_sample(survey.uniform, seams))
        return _settled(context, _fitting(context, replace(state, wants_search=False), first))

    def request(self, context: Context, state: Learning) -> Plan | None:
        plan = None if state.step is None else state.step.next_round(_turned(context, state.seams))
        return plan and replace(plan, sampler=with_seams(plan.sampler, state.seams))

    def update(self, context: Context, state: Learning, outcome: Outcome) -> Learning:
        assert state.step is not None
        context, step = _turned(context, state.seams), state.step
        sample = turned_sample(outcome.sample, state.seams)
        state = replace(state, step_evals=state.step_evals - outcome.plan.evals)
        if isinstance(step, Refinement) and step.model.is_inherited and not _sees_integrand(sample):
            return _settled(context, _searching(context, state, step.model.mixture))
        return _settled(context, replace(state, step=step.after(context, sample)))

    def finish(self, context: Context, state: Learning) -> Proposal:
        context = _turned(context, state.seams)
        state = _concluded(context, state)
        assert context.survey is not None
        warnings = _unused_peaks(state.unused_peaks, context.domain.peaks.shape[1])
        if (model := state.model) is None:
            return Proposal("The search found no mode that needs a mixture.", warnings=warnings)
        named = state.named and Model.with_modes(context, None, state.named, 0.0, exact=False)
        models = {"peaks": named, "mixture": model}
        found = f"The search found {counted(state.modes, 'new mode')}, and " if state.searches else ""
        return Proposal(
            f"{found}a mixture of {counted(len(model.mixture.maps), 'map')} was fitted.".capitalize(),
            {name: with_seams(each.sampler(context.domain), state.seams) for name, each in models.items() if each},
            model=with_seams(model.mixture, state.seams) if state.searches else None,
            warnings=warnings,
            may_have_missed=bool(context.pool.rounds) and _may_have_missed(context, state, model),
        )


def _settled(context: Context, state: Learning) -> Learning:
    """Return the state at the first step, from the present one on, that has a round which it can afford."""
    while state.step is not None:
        plan = state.step.next_round(context)
        if plan is not None and plan.evals <= min(state.step_evals, context.evals_left):
            break
        ended, model = state.step, state.model
        state = _concluded(context, state)
        if isinstance(ended, Search):
            if state.model is not model and state.model is not None:
                state = _fitting(context, state, Refinement(state.model))
        elif state.wants_search and state.searches < MOST_SEARCHES and not (ended.is_hopeless and state.searches):
            state = _searching(context, state)
    return state


def _concluded(context: Context, state: Learning) -> Learning:
    """Return the state with the present step ended, and what it has learned taken into the model."""
    step = state.step
    if not isinstance(step, Search):
        return state if step is None else replace(state, step=None, model=step.model)
    found = step.findings(context)
    model = state.model
    if found.modes is not None and (state.wants_sampler or found.are_hidden):
        model = Model.with_modes(context, model, found.modes, found.log_mass, found.are_gaussian)
    return replace(
        state,
        step=None,
        model=model,
        named=step.named or state.named,
        searches=state.searches + 1,
        modes=state.modes + (0 if found.modes is None else len(found.modes)),
        wants_search=found.has_weight,
        is_unfinished=found.has_weight or bool(step.optimisers),
        unused_peaks=state.unused_peaks + step.unused_peaks,
    )


def _searching(context: Context, state: Learning, former: MapsMixture | None = None) -> Learning:
    evals = int(SEARCH_SHARE * context.evals_left)
    search = Search.begun(replace(context, evals_left=evals), state.model, not state.searches, former)
    if not state.searches:
        state = replace(state, first_starts=len(search.optimisers))
    elif state.model and not state.first_regions:
        state = replace(state, first_regions=state.model.regions)
    return replace(state, step=search, step_evals=evals)


def _fitting(context: Context, state: Learning, refinement: Refinement) -> Learning:
    share = FIT_SHARE if state.wants_search else 1.0
    return replace(state, step=refinement, step_evals=max(int(share * context.evals_left), context.size))


def _inherited(context: Context) -> tuple[MapsMixture, Array] | None:
    """Return the mixture to start from and the seams in whose coordinates it works, if there is one."""
    for sampler in reversed(context.earlier):
        if isinstance(sampler, Turned) and context.domain.periodic[sampler.seams != 0].all():
            assert isinstance(sampler.inner, MapsMixture)
            return sampler.inner, sampler.seams
        if isinstance(sampler, MapsMixture) and (sampler.opened | context.domain.finite).all():
            return sampler, context.domain.seams
    return None


def _turned(context: Context, seams: Array) -> Context:
    if not seams.any():
        return context
    return replace(context, task=replace(context.task, problem=context.problem.with_seams(seams)))


def _is_blind(context: Context) -> bool:
    """Return whether the points so far show too little of the integrand, or the user knows of more."""
    assert context.survey is not None
    survey = context.survey
    return survey.effective_points < FEW_SAMPLES or context.is_leader_doubted or bool(context.domain.peaks.size)


def _may_have_missed(context: Context, state: Learning, model: Model) -> bool:
    """Return whether the search broke off, although what it had found until then suggests further regions.

    That is so if a later search still found a new region, or if the first had few starts for each region that it found
    (compare Boender and Rinnooy Kan 1987). It does not apply where the survey samples the regions themselves: where it
    has many effective points, or the integrand is an indicator. Nor does it where the user has said where they are.
    """
    assert context.survey is not None
    values = context.pool.points.log_f
    is_sampled = context.survey.effective_points >= FEW_SAMPLES or np.ptp(values[values > -np.inf]) < 1e-9
    if not state.is_unfinished or is_sampled or context.problem.channels or context.domain.peaks.size:
        return False
    regions = model.regions
    return regions > state.first_regions > 0 or state.first_starts < STARTS_A_REGION * regions + 2


def _sees_integrand(sample: TrainingPoints) -> bool:
    return sample.efficiency > max(STILL_SEES, 2 / len(sample))


def _suits_one_broad_map(context: Context) -> bool:
    """Return whether a mixture could help where there is no peak. No density removes the variance of changing signs."""
    assert context.survey is not None
    signs = context.survey.uniform.signs
    changes_sign = (signs.min(axis=1) * signs.max(axis=1) < 0).all()
    is_level = context.best is not None and context.best.efficiency > NEARLY_LEVEL
    return 1 < context.dimensions <= BROAD_DIMENSIONS and not changes_sign and not is_level


def _unused_peaks(unused: int, named: int) -> tuple[str, ...]:
    warning = (
        f"only {named - unused} of the {named} peaks were used, as the budget could follow no more and at most "
        f"{Search.MOST_MODES} are: raise evals, or describe the peaks with channels="
    )
    return (warning,) if unused else ()
