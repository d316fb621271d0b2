"""The families that learn boxes: they draw from the boxes so far, bisect those of largest variance, and repeat."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...engine.plan import Plan, Task
from ...points.streams import stream
from ...records import Array, Integers, Record
from ..family import ROUND_NUMBERS, Context, Family, Outcome, Proposal, numbers_a_point, round_size
from ..sampler import Cube, Sampler
from ..training_points import TrainingPoints
from .growth import grown, variance_terms, with_neighbours
from .partition import Bisections, Boxes
from .within import BoxesWithin

CELL_NUMBERS = 2**17  # Every rank gets a copy of the boxes, so cells times dimensions or components stay below this.
# These shares of the points go to all cells equally and by volume, since a cell may hold variance that was not seen.
EQUAL_FLOOR, VOLUME_FLOOR = 0.15, 0.2
FIRST_CELLS = 64  # A method that has nothing else starts from this many equal boxes.
CELL_SHARE = 8  # A round has this many points for each box that it may make.
LOOK_AHEAD = 8  # Under a tolerance, boxes are learned for a run of up to this many times the stage.
# A host with several cells meets each cut in all of them, and so needs more boxes. A host of one cell is preferred
# unless its own variance is this many times the leader's.
ONE_CELL_GAIN = 16.0
FINE_ENOUGH = 4  # Boxes compete with other samplers only if there can be this many along every axis.


def most_cells(task: Task, stage_size: int) -> int:
    width = max(task.problem.domain.dimensions, task.form.components)
    return max(min(CELL_NUMBERS // width, stage_size // 256), 2)


@dataclass(frozen=True)
class Inputs(Record):
    """The points of a round as the host got them, with the weights that the host gave them as values."""

    sample: TrainingPoints
    cubes: Integers  # Each point went to this cell of the host.


@dataclass(frozen=True)
class Partition(Record):
    host: Sampler  # The boxes stratify the uniform input of this sampler.
    tree: Bisections
    sampler: Sampler  # The next round draws from this.
    size: int  # Each round has this many points.
    rounds: int  # This many are left.
    cells: int  # There will be at most this many boxes.
    earlier: Inputs | None = None  # These are from the last round.


def equal_boxes(task: Task, stage_size: int) -> Bisections:
    depth = min(FIRST_CELLS, max(most_cells(task, stage_size) // 16, 1)).bit_length() - 1
    return Bisections.even(task.problem.domain.dimensions, depth)


class Subdivision(Family[Partition]):
    """Boxes in the unit cube, from equal ones on."""

    name = "boxes"

    def start(self, context: Context) -> Partition | None:
        task, tree = context.task, equal_boxes(context.task, context.stage_size)
        size, cells = round_size(task, 2 * context.stage_size), most_cells(task, context.stage_size)
        state = Partition(Cube(), tree, even(tree), size, 8, cells)
        return state if context.best is None else _refined(context, state, _in_cube(context.best))

    def request(self, context: Context, state: Partition) -> Plan | None:
        return context.round(state.sampler, state.size, 2) if state.rounds else None

    def update(self, context: Context, state: Partition, outcome: Outcome) -> Partition:
        inputs = _in_cube(outcome.sample)
        if isinstance(sampler := state.sampler, BoxesWithin):
            u, layout = outcome.plan.uniforms(context.task, 0, outcome.plan.size)
            volume, layout = sampler.inputs(u, layout)
            sample = replace(outcome.sample, u=u, y=u, log_volume=np.log(volume))
            inputs = Inputs(sample, np.repeat(layout.cells, np.diff(layout.offsets)))
        return _refined(context, replace(state, rounds=state.rounds - 1), inputs)

    def finish(self, context: Context, state: Partition) -> Proposal:
        place = "" if isinstance(state.host, Cube) else f" inside the sampler {state.host.method}"
        return Proposal(f"{len(state.sampler.shares):,} boxes follow the variance{place}.", {"adaptive": state.sampler})


class SubdivisionOfLeader(Subdivision):
    """Boxes inside the best sampler so far, in few dimensions only."""

    def start(self, context: Context) -> Partition | None:
        close = [each for each, variance in context.standings if variance <= ONE_CELL_GAIN * context.leader_variance]
        leader = next((each for each in close if _is_one_cube(each)), context.leader)
        planned = context.stage_size
        if any(context.tolerance):  # Boxes are cheap to learn, so they may plan beyond the stage.
            planned = int(np.clip(context.evals_ahead, planned, LOOK_AHEAD * planned))
        size = min(int(planned**0.75), ROUND_NUMBERS * 2 // numbers_a_point(context.task), context.evals_left // 4)
        cells = min(most_cells(context.task, planned), size // CELL_SHARE)
        host = leader.host if isinstance(leader, BoxesWithin) else Cube() if isinstance(leader, Boxes) else leader
        if host.has_controls or context.survey is None or cells < FINE_ENOUGH ** min(context.dimensions, 16):
            return None
        tree = Bisections.even(context.dimensions + host.extra_dimensions, 0, len(host.shares))
        first = leader if isinstance(leader, Boxes | BoxesWithin) else _sampler(host, tree, host.shares)
        state = Partition(host, tree, first, size, 4, cells)
        if isinstance(leader, Cube):
            return _refined(context, replace(state, rounds=3), _in_cube(context.survey.uniform))
        return state


def _is_one_cube(sampler: Sampler) -> bool:
    return (
        isinstance(sampler, Boxes) or len((sampler.host if isinstance(sampler, BoxesWithin) else sampler).shares) == 1
    )


def _in_cube(sample: TrainingPoints) -> Inputs:
    sample = sample if sample.volume.all() else sample.pick(sample.volume > 0)
    return Inputs(sample, np.zeros(len(sample), np.int64))


def _refined(context: Context, state: Partition, inputs: Inputs) -> Partition:
    """Return the state with finer boxes and a new allocation, from these points and those of the round before."""
    sample, cubes = inputs.sample, inputs.cubes
    if state.earlier is not None:
        sample, cubes = sample.joined(state.earlier.sample), np.append(cubes, state.earlier.cubes)
    if not len(sample.relative_logs):
        return replace(state, earlier=inputs)
    rng = stream(context.task.seed, 0, 0, state.rounds)
    u, terms, nodes = with_neighbours(state.tree, sample.u, cubes, variance_terms(sample, rng), rng)
    # Early rounds have seen little, so they may use up only a part of the cells, and their allocation is flattened.
    target = max(min(state.cells, state.size // CELL_SHARE) // (1 + state.rounds / 2), 2)
    tree, costs = grown(state.tree, u, terms, nodes, int(target), state.host.shares)
    sampler = _sampler(state.host, tree, costs ** (0.6 if state.rounds > 1 else 1))
    return replace(state, tree=tree, sampler=sampler, earlier=inputs)


def even(tree: Bisections) -> Sampler:
    return _sampler(Cube(), tree, np.ones(len(tree.leaves)))


def _sampler(host: Sampler, tree: Bisections, costs: Array) -> Sampler:
    leaves = tree.leaves
    lower, upper, hosts = tree.lower[leaves], tree.upper[leaves], tree.root[leaves]
    boxes = Boxes(lower, upper, with_floors(costs, host.shares[hosts] * (upper - lower).prod(axis=1)))
    return boxes if isinstance(host, Cube) else BoxesWithin(host, boxes, hosts)


def with_floors(costs: Array, volumes: Array) -> Array:
    """Return shares in proportion to the costs, with a floor for the cells that have shown no variance yet."""
    shares = costs / costs.sum() if costs.any() else volumes
    return (1 - EQUAL_FLOOR - VOLUME_FLOOR) * shares + EQUAL_FLOOR / len(costs) + VOLUME_FLOOR * volumes
