"""One sweep of tensor-train cross interpolation (Oseledets and Tyrtyshnikov 2010), as an immutable state.

A fibre is a line along one axis, on which all other coordinates are fixed. A sweep visits the axes in turn:

1. The integrand is evaluated on fibres along the axis. They combine each pivot on the axes already visited with each
   of a few points on the axes still ahead, which are called the columns.
2. The mesh of the axis is refined until its polynomials resolve the fibres.
3. A singular value decomposition of the fibres gives the axis's core of the train, and pivots that include this axis.

The next sweep runs the other way. Its columns are the pivots of this one, and some extra points so that ranks can grow.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ...records import Array, Record
from .measures import Measure, rule
from .mesh import LAST, Mesh, Panel, adapted, basis_of, flaws_of, mesh_error, node_count, rules_of, tails_of
from .pivots import NO_AXES, Pivots
from .train import Basis, TensorTrain

LEAST_EXTRA = 2  # A visit has at least this many more columns than the last rank, so that too low a rank shows.
MOST_RANK = 48  # Higher ranks would fit more integrands, but each sample costs the square of the rank.
LEEWAY = 10.0  # A mesh may miss its tolerance by this factor, which saves a round of refinement.
MOST_REFINEMENTS = 5  # A visit refines its mesh at most this often. The next sweep goes on from there.
NOISE = 1e-3  # An error below this is taken for noise, and left to the samples, if two refinements do not halve it.
KINK_GAIN = 10.0  # Two refinements lower the error at a kink by about 8, and that of a smooth function by far more.


@dataclass(frozen=True)
class Columns(Record):
    """The points on the axes ahead through which the fibres of one visit pass."""

    points: Array  # (axes ahead, n) The pivots of the last sweep come first, and then the extra points.
    inverse: Array  # This is `Pivots.inverse` of those pivots. It is empty in the first sweep.
    most_rank: int


@dataclass(frozen=True)
class Visit(Record):
    """The result of visiting one axis. Its tails and flaws are relative to the norm of the integrand."""

    mesh: Mesh
    tails: list[Array]  # These show how the coefficients decay on each panel, as from `tails_of`.
    flaws: Array  # These are the places where the mesh may be off, as from `flaws_of`.
    basis: Basis
    core: Array
    pivots: Pivots  # These cover the axes up to and including this one.
    is_saturated: bool  # True if more columns might have shown a higher rank.


@dataclass(frozen=True)
class Sweep(Record):
    """Evaluate `fibres`, call `after`, and repeat until `is_finished`. Tuples follow the order of the visits."""

    axes: tuple[int, ...]
    meshes: tuple[Mesh, ...]
    columns: tuple[Columns, ...]
    tolerance: float  # The meshes aim at this error, relative to the norm of the integrand.
    cutoff: float  # Singular values below this share of that norm are dropped.
    visits: tuple[Visit, ...] = ()
    # The last two fields belong to the visit under way.
    known: dict[Panel, Array] = field(default_factory=dict)  # Coefficients are (pivots, columns, components, nodes).
    errors: tuple[float, ...] = ()  # The mesh had these errors after each round.

    @staticmethod
    def first(
        measures: list[Measure], points: Array, nodes: int, components: int, tolerance: float, cutoff: float
    ) -> Sweep:
        """Return a sweep whose columns are these (d, n) points, and whose meshes are single panels of so many nodes."""
        axes = tuple(range(len(measures)))
        columns = tuple(_columns(None, points[i + 1 :], components) for i in axes)
        meshes = tuple(((*measure.ends, nodes),) for measure in measures)
        return Sweep(axes, meshes, columns, tolerance, cutoff)

    def following(
        self, measures: list[Measure], extra: Array, growth: float, tolerance: float, cutoff: float, may_coarsen: bool
    ) -> Sweep:
        """Return the sweep that runs back after this finished one.

        extra: (d, n) points from which further columns are taken, the most useful first.
        growth: the share by which a saturated rank may grow.
        may_coarsen: whether panels lose the nodes that this sweep's fibres did not need.
        """
        axes, visits = self.axes[::-1], self.visits[::-1]
        components = visits[0].core.shape[1]
        meshes = [adapted(measures[at.basis.axis], at.mesh, at.tails, tolerance, may_coarsen) for at in visits]
        columns, extra = [], extra[list(axes), :MOST_RANK]
        for i, ahead in enumerate(visits[1:]):
            rank = ahead.pivots.rank
            more = min(round(growth * rank), MOST_RANK - rank) if ahead.is_saturated else 0
            columns.append(_columns(ahead.pivots, extra[i + 1 :, : max(more, LEAST_EXTRA)], components))
        columns.append(_columns(None, extra[:0], components))
        return Sweep(axes, tuple(meshes), tuple(columns), tolerance, cutoff)

    @property
    def is_finished(self) -> bool:
        return len(self.visits) == len(self.axes)

    @cached_property
    def train(self) -> TensorTrain:
        return TensorTrain(tuple(visit.basis for visit in self.visits), tuple(visit.core for visit in self.visits))

    @property
    def flaws(self) -> Array:
        """The flaws of all meshes of a finished sweep, with their heights in the units of the integrand."""
        norm = np.linalg.norm(self.visits[-1].core)  # All the other cores are orthonormal.
        return np.hstack([visit.flaws for visit in self.visits]) * [[norm], [1.0], [1.0]]

    @property
    def is_saturated(self) -> bool:
        return any(visit.is_saturated for visit in self.visits)

    @property
    def roughness(self) -> float:
        """The sum of the errors of those finished visits whose meshes fell short of the tolerance."""
        errors = [mesh_error(visit.tails) for visit in self.visits]
        return sum(error for error in errors if error > self._resolved_error)

    @property
    def kink_error(self) -> float:
        """The error of the visit under way if refinement lowers it no faster than at a kink, and otherwise 0."""
        errors = self.errors
        return errors[-1] if len(errors) > 2 and errors[-3] < KINK_GAIN * errors[-1] else 0.0

    @cached_property
    def costs(self) -> list[int]:
        """The most evaluations that each remaining visit needs, unless it refines its mesh."""
        at, rank = len(self.visits), self._pivots.rank
        costs: list[int] = []
        for mesh, columns in zip(self.meshes[at:], self.columns[at:], strict=True):
            nodes = node_count(mesh if costs else self._new_panels)
            costs.append(rank * nodes * columns.points.shape[1])
            rank = min(rank * node_count(mesh), columns.most_rank)
        return costs

    def fibres(self, measures: list[Measure]) -> tuple[Array, Array, Array]:
        """Return the pivots, the nodes and the columns. The integrand is wanted at every combination of the three."""
        at = len(self.visits)
        axis = self.axes[at]
        nodes = np.concatenate([each.nodes for each in rules_of(measures[axis], self._new_panels, axis)])
        return self._pivots.points, nodes[None], self.columns[at].points

    def after(self, measures: list[Measure], values: Array, evals_left: int) -> Sweep:
        """Return the next state of the sweep, given the (components, n) values on its fibres.

        A mesh is refined only if the rest of the sweep would still fit in `evals_left` evaluations.
        """
        at = len(self.visits)
        measure, mesh = measures[self.axes[at]], self.meshes[at]
        known = self.known | self._coefficients(measure, values)
        coefficients = np.concatenate([known[panel] for panel in mesh], axis=3)
        coefficients = _with_orthonormal_columns(coefficients, self.columns[at].inverse)
        squares = np.einsum("abcj,abcj->j", coefficients, coefficients)
        norm = math.sqrt(squares.sum()) or 1.0
        tails = tails_of(mesh, squares / norm**2)

        # Each panel is weighted by its nodes, so that noise gives the same error on any mesh.
        errors = (*self.errors, math.sqrt(sum(tail[-LAST] ** 2 * len(tail) for tail in tails)))
        is_noise = len(errors) > 2 and errors[-3] / 2 <= errors[-1] <= NOISE
        if mesh_error(tails) > LEEWAY * self.tolerance and len(errors) <= MOST_REFINEMENTS and not is_noise:
            finer = adapted(measure, mesh, tails, self.tolerance, may_coarsen=False)
            meshes = (*self.meshes[:at], finer, *self.meshes[at + 1 :])
            refined = replace(self, meshes=meshes, known=known, errors=errors)
            if finer != mesh and sum(refined.costs) <= evals_left:
                return refined
        visit = self._finished_visit(measure, coefficients, tails, norm)
        return replace(self, visits=(*self.visits, visit), known={}, errors=())

    @property
    def _resolved_error(self) -> float:
        """A mesh counts as resolved if its error is at most this."""
        return min(LEEWAY * self.tolerance, NOISE)

    @property
    def _pivots(self) -> Pivots:
        return self.visits[-1].pivots if self.visits else NO_AXES

    @cached_property
    def _new_panels(self) -> Mesh:
        """The panels of the visit under way on which the fibres have not been evaluated yet."""
        return tuple(panel for panel in self.meshes[len(self.visits)] if panel not in self.known)

    def _coefficients(self, measure: Measure, values: Array) -> dict[Panel, Array]:
        """Expand the new fibres in the orthonormal functions of the visited axes and the polynomials of this axis."""
        at, pivots = len(self.visits), self._pivots
        column_count = self.columns[at].points.shape[1]
        fibres = values.reshape(len(values), pivots.rank, -1, column_count).transpose(1, 3, 0, 2)
        fibres = (pivots.inverse @ fibres.reshape(pivots.rank, -1)).reshape(fibres.shape)
        coefficients, start = {}, 0
        for panel in self._new_panels:
            size, matrix = panel[2], rule(measure, *panel, self.axes[at]).to_coefficients
            part = fibres[..., start : start + size]
            coefficients[panel] = (part.reshape(-1, size) @ matrix.T).reshape(part.shape)
            start += size
        return coefficients

    def _finished_visit(self, measure: Measure, coefficients: Array, tails: list[Array], norm: float) -> Visit:
        at = len(self.visits)
        axis, mesh, most_rank = self.axes[at], self.meshes[at], self.columns[at].most_rank
        basis, rules = basis_of(measure, mesh, axis), rules_of(measure, mesh, axis)
        flaws = flaws_of(rules, coefficients / norm, tails, self._resolved_error)
        if at == len(self.axes) - 1:  # The last core holds the coefficients themselves.
            core = np.ascontiguousarray(coefficients[:, 0])
            return Visit(mesh, tails, flaws, basis, core, NO_AXES, is_saturated=False)

        # The leading left singular vectors are orthonormal functions of the axes up to this one.
        last_rank, node_total = len(coefficients), coefficients.shape[3]
        unfolded = coefficients.transpose(0, 3, 1, 2).reshape(last_rank * node_total, -1)
        vectors, singular_values, _ = np.linalg.svd(unfolded, full_matrices=False)
        rank = min(max(int((singular_values > self.cutoff * norm).sum()), 1), most_rank)
        functions = vectors[:, :rank].reshape(last_rank, node_total, rank)
        core = np.ascontiguousarray(functions.transpose(0, 2, 1))

        at_nodes = [each.to_values @ functions[:, panel] for each, panel in zip(rules, basis.panels, strict=True)]
        nodes = np.concatenate([each.nodes for each in rules])
        root_weights = np.concatenate([each.root_weights for each in rules])
        pivots = self._pivots.extended(nodes, root_weights, np.concatenate(at_nodes, axis=1))
        return Visit(mesh, tails, flaws, basis, core, pivots, is_saturated=rank == min(most_rank, *unfolded.shape))


def _columns(pivots: Pivots | None, extra: Array, components: int) -> Columns:
    """Return the columns made of the last sweep's pivots, if any, and of these (axes ahead, n) extra points."""
    if not len(extra):  # No axis is ahead of the last one.
        return Columns(NO_AXES.points, NO_AXES.inverse, components)
    points = extra if pivots is None else np.hstack([pivots.points[::-1], extra])
    count = points.shape[1]
    most_rank = min(count + components - 1, 2 * count, MOST_RANK)  # Each further component may add to the rank.
    return Columns(points, np.zeros((0, 0)) if pivots is None else pivots.inverse, most_rank)


def _with_orthonormal_columns(coefficients: Array, inverse: Array) -> Array:
    """Turn values at the last sweep's pivots into coefficients of its orthonormal functions of the axes ahead.

    The singular values then measure mean squares over the whole domain, wherever the pivots happen to lie.
    """
    rank = len(inverse)
    flat = coefficients.reshape(*coefficients.shape[:2], -1)
    return np.concatenate([inverse @ flat[:, :rank], flat[:, rank:]], axis=1).reshape(coefficients.shape)
