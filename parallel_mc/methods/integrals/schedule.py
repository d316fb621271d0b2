"""The schedule of training: what each step of a stage may spend, and when the next stage begins.

A stage plans for a number of evaluations, its size. With a fixed budget, one stage takes all of it. Under a tolerance
or a clock, a run begins small, and each stage is several times as large as the last:

    count | explore fit choose count ... | explore    fit    choose    count ...................... | ...

Everything here is a pure function of counts and of modelled costs. No timing enters, so the bits never depend on one.
"""

from __future__ import annotations

from typing import NamedTuple

from ...engine.diagnostics import FEW_SAMPLES, effective_samples
from ...engine.method import Budget
from ...engine.plan import Task
from .production import FIRST_ROUND


class Step(NamedTuple):
    share: float  # The step may spend this share of the stage's size.
    seconds: float  # The step's own arithmetic takes about this long on one core.


STEPS = {
    "emulator": Step(0.8, 0.0),  # It keeps its own work within a share of the stated cost.
    "design points": Step(0.9, 0.0),
    "explore": Step(0.3, 0.0),
    "regions": Step(0.6, 0.05),  # A failure probability has little to count until its regions are found.
    "channels": Step(0.4, 0.0),
    "surrogate": Step(0.7, 0.01),  # Where it works, few samples need to count.
    "product": Step(0.2, 0.005),
    "radial": Step(0.2, 0.01),
    "ridge": Step(0.2, 0.01),
    "cones": Step(0.2, 0.005),
    "axis map": Step(0.5, 0.01),
    "boxes": Step(0.3, 0.01),
    "mixture": Step(0.36, 0.15),
    "choose": Step(0.8, 0.0),
}
OTHER_STEP = Step(0.62, 0.0)  # This holds for a family that the table does not name.
TRAINING_SHARE = 0.5  # A step ends when training has spent this share of the budget, or the step's own if it is larger.

LEAST_STAGE = 2**10  # With fewer evaluations, training cannot repay itself unless the user has said where to look.
LEAST_FAILURE_STAGE = 2**9  # A margin says where to look, so its training repays sooner.
FIRST_STAGE = 2**14  # A run of unknown length begins with this stage, if its method cannot do without training.
SEARCH_STAGE = 2**17  # A tolerance ends a run on a peaked integrand only after so large a stage has explored it.
LAST_DOUBTED_STAGE = 2**21  # From this size on, a doubt is left to a warning.
LAST_STAGE = 2**26  # From this size on, training has its largest rounds, so a further stage would learn no more.
GROWTH = 6  # A stage begins only if it is this many times as large as all the work that it may set aside.
OUTGROWN = 24  # With no doubt to settle, a further stage repays itself if so many times the last one lie ahead.
LARGEST_GROWTH = 32  # A poor sampler overstates the work ahead, so a stage is at most this many times the last.
PAYOFF = 3.0  # A family runs only if the work ahead is this many times its own cost, as it may gain nothing.


def evals_left(step: str, size: int, own_spent: int, stage_spent: int, budget: Budget) -> int:
    """Return what a step may still spend, given the stage's size and what the step and the stage have spent."""
    share = STEPS.get(step, OTHER_STEP).share
    in_all = max(share, TRAINING_SHARE) * (stage_spent + budget.wanted) - stage_spent
    return int(min(share * size - own_spent, in_all, budget.left // 2))


def evaluation_seconds(task: Task, budget: Budget) -> float:
    """Return the modelled cost of one evaluation: the stated one, or else that of a short NumPy formula."""
    return budget.cost or 1.5e-7 + 1e-8 * task.problem.domain.dimensions


def repays(seconds: float, evals: float, evals_ahead: float, task: Task, budget: Budget) -> bool:
    """Return whether training that takes these seconds and evaluations is worth trying, with so many still ahead."""
    return evals_ahead > PAYOFF * (evals + seconds / evaluation_seconds(task, budget))


def next_stage(budget: Budget, size: int, is_doubted: bool, order: float) -> int:
    """Return the size of the stage to begin now, or 0 to go on counting with the present sampler.

    size: that of the last stage, or 0 if there was none.
    is_doubted: whether there are signs that the sampler misses a part of the integral.
    order: the error falls as the number of samples to the power -1 / order.
    """
    estimate, least = budget.estimate, max(GROWTH * budget.inherited, 2 * size)
    if not budget.open_ended:
        return budget.left if budget.left >= least and size < LAST_STAGE else 0
    if estimate is None or size >= LAST_STAGE:
        return 0
    # An error that rests on few effective samples says little of the work ahead, so assume that they must grow.
    sparseness = 16 * FEW_SAMPLES / effective_samples(estimate).min()
    needed = estimate.samples * max(min(budget.shortfall, 1e20) ** order, sparseness)
    ahead = min(needed, budget.wanted)
    if is_doubted and size < LAST_DOUBTED_STAGE and (budget.shortfall <= 1 or estimate.samples >= size):
        ahead = min(max(GROWTH * size, SEARCH_STAGE, least), budget.wanted)  # Its error says nothing of the work ahead.
    elif budget.shortfall <= 1 or estimate.samples < size // 4 or ahead < OUTGROWN * size:
        return 0  # Counting for a while costs less than the last training did, and shows better what lies ahead.
    return int(min(ahead, LARGEST_GROWTH * max(size, FIRST_ROUND))) if ahead >= max(least, FIRST_STAGE) else 0
