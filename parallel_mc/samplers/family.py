"""The interface between the training loop and the families of samplers.

A family learns one kind of sampler. It reads the evidence in a `Context`, asks for rounds of evaluations, and ends
with a `Proposal`. It never sees another family's state, and treats another family's sampler as a black box.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar, Generic, TypeVar

from ..engine.estimate import Estimate
from ..engine.plan import Plan, Task
from ..engine.tally import WATCHED, Tally
from ..points.sets import Random, Sobol
from ..problems.chart import open_of_unit
from ..problems.domain import Domain
from ..problems.integral import Integral
from ..records import Array, Record
from .allocation import dyadic_counts, exact_counts, floor_power
from .design import Design
from .pool import Pool
from .sampler import Cube, Sampler
from .training_points import TrainingPoints
from .true_values import TrueValues

State = TypeVar("State")
Kind = TypeVar("Kind", bound=Sampler)

# The master learns from a round alone while all other ranks wait, which bounds the useful size of a round.
SMALLEST_ROUND, LARGEST_ROUND = 2**6, 2**15
ROUND_NUMBERS = 2**19  # A training round sends at most about this many coordinates or values to the master.
TRIAL_REPLICATES = 8  # A round that judges a sampler has this many Sobol replicates, whose spread is its error.


def round_size(task: Task, stage_size: int) -> int:
    """Return the points of a usual training round. Their share of the stage falls as the stage grows."""
    most = min(LARGEST_ROUND, max(ROUND_NUMBERS / numbers_a_point(task), 512))
    return floor_power(min(max(stage_size**0.75 / 3.5, SMALLEST_ROUND), most))


def numbers_a_point(task: Task) -> int:
    """Return about how many numbers the master gets for each point of a training round."""
    return max(task.problem.domain.dimensions, min(task.form.components, WATCHED))


@dataclass(frozen=True)
class Survey(Record):
    """The points with which a stage explored the whole domain."""

    uniform: TrainingPoints
    peaked: bool  # True if few of the uniform points carry the integral, so that they may have missed a region.
    outskirts: TrainingPoints | None = (
        None  # These points come from densities that are wider or narrower than the uniform.
    )
    width: float = 1.0  # This is the deviation, in normal scores, of the last such density that met the integrand.
    margins: Array | None = None  # For a `Failure`, these are the (k, n) margins of the uniform points.

    @property
    def effective_points(self) -> float:
        return self.uniform.efficiency * len(self.uniform)


@dataclass(frozen=True)
class Context:
    """All that a family may know of the run."""

    task: Task
    stage_size: int  # The stage plans for this many evaluations, its training included.
    evals_left: int  # The family may still ask for this many. A larger request ends its turn.
    key: int  # This number differs from round to round, and so can name a random stream.
    pool: Pool = field(default_factory=Pool)
    survey: Survey | None = None  # This is None unless the stage has explored.
    # These are the candidates so far, the best first, each with the relative variance that is predicted for the stage.
    standings: tuple[tuple[Sampler, float], ...] = ((Cube(), math.inf),)
    is_leader_doubted: bool = False  # True if its weights have a heavy tail, or it misses points of the pool.
    best: TrainingPoints | None = (
        None  # These points show the integrand best: the leader's fresh ones, or the survey's.
    )
    earlier: tuple[Sampler, ...] = ()  # These samplers come from earlier stages or from the user, the best last.
    expects_peaks: bool = False  # True if the user or an earlier stage has shown that the integrand is peaked.
    tolerance: tuple[float, float] = (0.0, 0.0)  # These are rtol and atol, with 0 for none.
    cost: float | None = None  # The user says that one evaluation takes this many seconds.
    evals_ahead: float = math.inf  # The leader would need about this many for the tolerance, if there is one.
    may_repay: bool = True  # False if the leader will meet the goal sooner than this family could help.
    true_values: TrueValues | None = None  # With a cost, these are the true values so far, the last round's included.

    @property
    def leader(self) -> Sampler:
        return self.standings[0][0]

    @property
    def leader_variance(self) -> float:
        return self.standings[0][1]

    @property
    def problem(self) -> Integral:
        return self.task.problem

    @property
    def domain(self) -> Domain:
        return self.problem.domain

    @property
    def dimensions(self) -> int:
        return self.domain.dimensions

    @cached_property
    def size(self) -> int:
        """The points of a usual training round."""
        return round_size(self.task, self.stage_size)

    def inherited(self, kind: type[Kind]) -> Kind | None:
        """Return the best of the earlier samplers that is of a family's own kind, to start from."""
        return next((each for each in reversed(self.earlier) if isinstance(each, kind)), None)

    def round(self, sampler: Sampler, size: int, replicates: int = 4, keep: bool = True, nets: bool = False) -> Design:
        """Return a training round of `size` points, or more if the sampler has too many cells for that.

        replicates: the number of Sobol replicates, or 0 for random points.
        keep: whether the points and values go to the master, as the outcome's `sample`.
        nets: whether each cell gets a power of two of points, as it does in the rounds that count.
        """
        shares, least = sampler.shares, 1 if replicates else 2
        each = max(size // (replicates or 1), least * len(shares))
        sizes = dyadic_counts(shares, each) if nets else exact_counts(shares, each, least)
        points = Sobol(replicates, self.key) if replicates else Random()
        return Design.of(self.task, sampler, sizes, points=points, keep=keep, counts=False)


@dataclass(frozen=True)
class Outcome:
    """A finished round."""

    task: Task
    plan: Any
    tally: Tally
    estimate: Estimate

    @property
    def has_sample(self) -> bool:
        return isinstance(self.plan, Design) and self.plan.keep

    @cached_property
    def sample(self) -> TrainingPoints:
        rows = self.tally.rows
        y = rows["y"] if "y" in rows else open_of_unit(self.task.problem.domain, rows["u"])
        return TrainingPoints(rows["u"], y, rows["log_volume"], rows["logs"], rows["signs"])


@dataclass(frozen=True)
class Proposal:
    """What a family has learned in its turn."""

    outcome: str  # One plain sentence, which users read in details["training"].
    candidates: Mapping[str, Sampler] = field(default_factory=dict)  # Users see these names in details["chosen"].
    trials: Mapping[str, Estimate] = field(default_factory=dict)  # These candidates were already tried on fresh points.
    model: Sampler | None = None  # The family gets this back in later stages, through `Context.inherited`.
    survey: Survey | None = None  # A family that explores gives the later ones its points here.
    details: dict[str, Any] = field(default_factory=dict)  # These go into the result.
    warnings: tuple[str, ...] = ()
    may_have_missed: bool = False  # True if the points suggest that the integrand has regions which were not found.


class Family(ABC, Generic[State]):
    """Four pure functions of a state, which is made of records, arrays, numbers and containers, and never changes."""

    name: ClassVar[str]  # This names the family's step in details["training"] and in the schedule.

    def is_required(self, context: Context) -> bool:
        """Return whether the error bar rests on this family, so that it runs even if it cannot repay its cost."""
        return False

    def goes_first(self, context: Context) -> bool:
        """Return whether the other families need this one's points, so that it has its turn before them."""
        return False

    @abstractmethod
    def start(self, context: Context) -> State | None:
        """Return the first state, or None to decline. A family that declines is asked again when `best` changes."""

    @abstractmethod
    def request(self, context: Context, state: State) -> Plan | None:
        """Return the next round, which does not count in the answer, or None when the family is done."""

    @abstractmethod
    def update(self, context: Context, state: State, outcome: Outcome) -> State:
        """Return the state after that round. The context's pool already has the round's points."""

    @abstractmethod
    def finish(self, context: Context, state: State) -> Proposal:
        """Return what has been learned. This may be asked of any state, since the budget can end a turn early."""
