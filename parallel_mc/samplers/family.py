"""The seam for learned samplers. A family asks for training rounds, and learns candidate samplers from them."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar, Generic, TypeVar

from ..engine.estimate import Estimate
from ..engine.plan import Plan, Task
from ..engine.tally import WATCHED, Tally
from ..points.sets import Random, Sobol
from ..problems.chart import open_of_unit
from ..problems.domain import Domain
from ..records import Record
from .allocation import dyadic_counts, exact_counts, floor_power
from .design import Design
from .mixture.model import Model
from .pool import Pool
from .sample import Sample
from .sampler import Sampler

State = TypeVar("State")
Kind = TypeVar("Kind", bound=Sampler)

SMALLEST_ROUND, LARGEST_ROUND = 2**6, 2**15  # the master learns alone, while all other ranks wait
ROUND_NUMBERS = 2**19  # coordinates and values that one round may bring to the master


def round_size(task: Task, horizon: int) -> int:
    """The points of a usual training round, for a run of `horizon` evaluations: a share that falls as that grows."""
    most = min(LARGEST_ROUND, max(ROUND_NUMBERS / numbers_a_point(task), 512))
    return floor_power(min(max(horizon**0.75 / 3.5, SMALLEST_ROUND), most))


def numbers_a_point(task: Task) -> int:
    return max(task.problem.domain.dimensions, min(task.form.components, WATCHED))


@dataclass(frozen=True)
class Survey(Record):
    """A first look at the integrand."""

    uniform: Sample
    peaked: bool  # uniform points see the integrand poorly
    outskirts: Sample | None = None  # points from wider or narrower densities
    width: float = 1.0  # of the last of those, in normal scores

    @property
    def effective_points(self) -> float:
        return self.uniform.efficiency * len(self.uniform)


@dataclass(frozen=True)
class Learned(Record):
    """What one family has learned, or all families so far. None leaves an earlier family's word standing."""

    candidates: Mapping[str, Sampler] = field(default_factory=dict)  # by the names that users see; the best comes last
    details: dict[str, Any] = field(default_factory=dict)  # for the result
    warnings: tuple[str, ...] = ()
    references: dict[str, Estimate] = field(default_factory=dict)  # estimates to check the answer by
    survey: Survey | None = None
    sample: Sample | None = None  # one that shows the integrand better than the survey
    model: Model | None = None
    efficiency: float = 0.0  # of the weights under the latest axis map
    explained: bool | None = None  # whether a candidate accounts for every value seen, so that none would beat it
    is_unsure: bool | None = None  # whether a mode may still be missing
    conclusive: bool = False  # nothing else would beat these candidates, so they alone go on

    def and_then(self, later: Learned) -> Learned:
        earlier = {} if later.conclusive else self.candidates
        return Learned(
            candidates={name: each for name, each in earlier.items() if name not in later.candidates}
            | dict(later.candidates),
            details=self.details | later.details,
            warnings=self.warnings + later.warnings,
            references=self.references | later.references,
            survey=later.survey or self.survey,
            sample=self.sample if later.sample is None else later.sample,
            model=later.model or self.model,
            efficiency=later.efficiency or self.efficiency,
            explained=self.explained if later.explained is None else later.explained,
            is_unsure=self.is_unsure if later.is_unsure is None else later.is_unsure,
            conclusive=self.conclusive or later.conclusive,
        )

    @property
    def is_settled(self) -> bool:
        """Whether a candidate has the integrand's own shape."""
        return bool(self.explained or (self.model and self.model.is_exact))

    def latest(self, kind: type[Kind]) -> Kind | None:
        """The last candidate of this class."""
        return next((each for each in reversed(list(self.candidates.values())) if isinstance(each, kind)), None)


@dataclass(frozen=True)
class Context:
    """All that a family may know of the run."""

    task: Task
    horizon: int  # the evaluations to train for, training included
    allowance: int  # those that this family may still ask for; a larger request ends its training
    key: int  # differs from round to round
    pool: Pool
    learned: Learned  # by the families before this one
    tolerance: tuple[float, float] = (0.0, 0.0)  # as in `Budget`

    @property
    def domain(self) -> Domain:
        return self.task.problem.domain

    @property
    def dimensions(self) -> int:
        return self.domain.dimensions

    @cached_property
    def size(self) -> int:
        return round_size(self.task, self.horizon)

    @property
    def survey(self) -> Survey:
        """For a family that comes after `Surveying`."""
        assert self.learned.survey is not None
        return self.learned.survey

    @property
    def best_sample(self) -> Sample | None:
        survey, sample = self.learned.survey, self.learned.sample
        return survey.uniform if survey and (sample is None or not survey.peaked) else sample

    def round(self, sampler: Sampler, size: int, replicates: int = 4, keep: bool = True, nets: bool = False) -> Design:
        """A training round of `size` points, or more if the sampler has too many cells for that.

        replicates: of Sobol points; 0 for random ones. keep: whether the outcome has a `sample`.
        nets: whether the cells' counts are powers of two, as in the rounds that count.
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
    def sample(self) -> Sample:
        rows = self.tally.rows
        y = rows["y"] if "y" in rows else open_of_unit(self.task.problem.domain, rows["u"])
        return Sample(rows["u"], y, rows["log_volume"], rows["logs"], rows["signs"])


class Family(ABC, Generic[State]):
    """Pure functions of a state, which is made of records, arrays, numbers and containers, and is never changed."""

    limit: float = 0.5  # the share of the horizon that may be spent when this family is done
    judges: ClassVar[bool] = False  # whether it runs even after a conclusive family

    @abstractmethod
    def start(self, context: Context) -> State | None:
        """The first state, or None if this family does not suit the problem."""

    @abstractmethod
    def request(self, context: Context, state: State) -> Plan | None:
        """The next round, which does not count; None when training is over."""

    @abstractmethod
    def update(self, context: Context, state: State, outcome: Outcome) -> State:
        """The state after that round. The context's pool has its points already."""

    @abstractmethod
    def finish(self, context: Context, state: State) -> Learned:
        """May be asked of any state, since the budget can end training early."""


@dataclass(frozen=True)
class Provided(Family[Any]):
    """A family that trains only where a condition holds."""

    condition: Callable[[Context], bool]
    family: Family[Any]

    @property
    def limit(self) -> float:  # type: ignore[override]
        return self.family.limit

    def start(self, context: Context) -> Any:
        return self.family.start(context) if context.learned.survey and self.condition(context) else None

    def request(self, context: Context, state: Any) -> Plan | None:
        return self.family.request(context, state)

    def update(self, context: Context, state: Any, outcome: Outcome) -> Any:
        return self.family.update(context, state, outcome)

    def finish(self, context: Context, state: Any) -> Learned:
        return self.family.finish(context, state)
