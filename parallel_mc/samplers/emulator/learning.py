"""One step of learning: fit the emulator to all true values, and move the proposal after it."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...engine.tally import WATCHED
from ...outputs.failures import Failures
from ...points.streams import stream
from ...records import Array, Record
from ..family import Context
from ..true_values import TrueValues
from ..weights import effective_size, exp, highest, log_sum
from .effort import Effort
from .following import Population, anchored, followed
from .inputs import Inputs
from .model import Emulator
from .network import Network
from .proposal import Proposal
from .targets import Target
from .two_phase import EXPLORING, TwoPhase

NEGLECTED, SURPRISING = 2, 3  # So many true points of either kind get components of their own in the next round.
MOST_ATTENTION = 8.0  # A point that the emulator underrated is drawn up to so many more times into the fit.
EXPLORING_GROUP = 256  # The rounds that explore need no exact first phase.
GROWN = 0.2  # A fit whose mass has grown by more than this logarithm is not trusted until it has been tested.
UNCOVERED = 7.0  # A sampler does not cover a point where its density is lower than it should be by this logarithm.


@dataclass(frozen=True)
class Leads(Record):
    """The true values that a sampler does not account for, which may be the feet of peaks that it does not know."""

    points: Array  # (d, m) in open coordinates
    surprises: Array  # (n,) for each true value, by how much its logarithm exceeds the emulator's
    errors: Array  # (n,) the relative error that the emulator expected there

    @staticmethod
    def of(context: Context, sampler: TwoPhase) -> Leads:
        seen = true_values(context)
        truth = sampler.emulator.target.log_mass(context.problem, seen)
        emulated = sampler.emulator(seen.y)
        surprises = np.maximum(truth - emulated.mass, 0)
        surprises[truth < -sampler.emulator.target.span] = 0
        neglect = truth - sampler.log_density_at(context.domain, seen.y)
        oddness = np.where(surprises > 1, np.log(np.maximum(surprises, 1)) + emulated.mass - emulated.doubt, -np.inf)
        chosen = np.union1d(highest(neglect, NEGLECTED), highest(oddness, SURPRISING))
        return Leads(np.ascontiguousarray(seen.y[:, chosen]), surprises, exp(emulated.doubt - emulated.mass))

    @property
    def attention(self) -> Array:
        """An absolute loss passes over outliers, so the fit must be made to attend to these."""
        return 1 + np.clip(2 * (self.surprises - 0.5), 0, MOST_ATTENTION)


@dataclass(frozen=True)
class Lesson:
    """What a step has learned."""

    sampler: TwoPhase  # Its proposal has no components for the leads.
    population: Population

    def exploring(self, context: Context, leads: Leads | None) -> TwoPhase:
        """Return the sampler for a round that explores, and so also follows the leads."""
        proposal = self.sampler.proposal
        if leads is not None:
            proposal = anchored(context.domain, proposal, leads.points)
        group = min(EXPLORING_GROUP, effort(context).group(1e6))
        return replace(self.sampler, proposal=proposal, group=group, mix=EXPLORING, is_controlled=False)

    def overlap(self, context: Context, earlier: TwoPhase) -> tuple[float, float]:
        """Judge an earlier sampler as if this emulator were the truth.

        Return the effective share of its calls, and the share of the mass that it would hardly ever draw.
        """
        y, logs = self.population.y, self.population.logs[0]
        shares = exp(logs - log_sum(logs))
        density = self.sampler.emulator(y).mass - self.sampler.log_totals[0]
        log_weights = density - earlier.log_density_at(context.domain, y)
        return 1 / float(shares @ exp(np.minimum(log_weights, 50))), float(shares[log_weights > UNCOVERED].sum())


def first_emulator(context: Context, target: Target, population: Array) -> Emulator:
    """Return an emulator that is yet to be fitted, whose inputs suit this (d, n) population."""
    inputs = Inputs.of(context.domain, population)
    quantities = len(target.encoded(context.problem, true_values(context).pick(slice(1))))
    return Emulator(target, inputs, Network.untrained(len(inputs), quantities, generator(context, 0)), np.zeros(0))


def learned(context: Context, emulator: Emulator, proposal: Proposal, leads: Leads | None, steps: int) -> Lesson:
    """Fit this emulator further, and let the proposal follow it from where it is and from the leads."""
    rng, domain = generator(context, 1), context.domain
    attention = 1.0 if leads is None else leads.attention
    emulator = emulator.fitted(context.problem, true_values(context), attention, steps, rng)
    if leads is not None:
        proposal = anchored(domain, proposal, leads.points)
    proposal = followed(domain, emulator, proposal, effort(context).population, rng)
    population = Population.drawn(domain, emulator, proposal, effort(context).population, rng)
    count = population.y.shape[1]
    log_totals = log_sum(population.logs.T) - np.log(count)
    spread = count / effective_size(exp(population.logs[0] - population.logs[0].max())) - 1
    return Lesson(TwoPhase(emulator, proposal, log_totals, spread), population)


def refined(context: Context, sampler: TwoPhase) -> TwoPhase:
    """Return the sampler after a long fit to all true values, for which half of them must pay."""
    count = len(true_values(context))
    steps = effort(context).steps(200 + count // 3, count // 2)
    return learned(context, sampler.emulator, sampler.proposal, Leads.of(context, sampler), steps).sampler


def has_grown(sampler: TwoPhase, tested: TwoPhase) -> bool:
    """Return whether a new fit has mass that the tested one lacked. It has either found a region, or run wild."""
    masses = [each.log_totals[0] + each.emulator.target.log_units[0] for each in (sampler, tested)]
    return bool(masses[0] > masses[1] + GROWN)


def may_control(context: Context, emulator: Emulator) -> bool:
    """Return whether the emulator may serve as a control variate.

    Samples and histograms need each term to be the value at its own point. And if every true value was zero, the
    answer must be zero too.
    """
    form = context.task.form
    predicts_all = form.components <= (1 if form.log else WATCHED)
    has_mass = (emulator.target.log_mass(context.problem, true_values(context)) > -np.inf).any()
    has_outputs = any(each.is_output and not isinstance(each, Failures) for each in form.collectors)
    return bool(predicts_all and has_mass and not has_outputs)


def true_values(context: Context) -> TrueValues:
    assert context.true_values is not None
    return context.true_values


def effort(context: Context) -> Effort:
    assert context.cost is not None
    return Effort(context.cost, context.dimensions)


def generator(context: Context, use: int) -> np.random.Generator:
    """Return the random stream for one use in the present step. No round has a place of four numbers."""
    return stream(context.task.seed, context.key, use, 0, 0)
