"""One sweep of cross interpolation (Oseledets and Tyrtyshnikov 2010), as a pure state machine.

The sweep visits the axes in turn. A visit evaluates the fibres along its axis, through the pivots of the axes behind
and of those ahead, and refines the mesh until they are resolved. A singular value decomposition then gives the core,
and pivots for one more axis. The next sweep runs the other way, with a few extra pivots so that ranks can grow.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ...records import Array, Record
from .measures import Measure, rule
from .mesh import SPARE, Mesh, Panel, adapted, basis, decays, flaws, mesh_error, node_count, rules
from .pivots import NO_AXES, Pivots
from .train import Basis, TensorTrain

LEAST_EXTRA = 2  # pivots beyond the rank, so that a rank that is too low shows
MOST_RANK = 48
LEEWAY = 10.0  # times the tolerance that a mesh may leave, rather than ask for another round
MOST_REFINEMENTS = 5  # of one visit; the next sweep goes on from there
NOISE = 1e-3  # an unresolved part below this, which refinement does not lower, is left to the samples
AT_A_KINK = 10.0  # the factor by which two halvings lower it there is 8, or about
PAYING = 2.0  # the factor by which two refinements must lower it


@dataclass(frozen=True)
class Columns(Record):
    """The points on the axes ahead that a visit's fibres pass through."""

    points: Array  # (axes ahead, n): pivots of the last sweep, then extra points
    inverse: Array  # as in `Pivots`, for the former
    most_rank: int


@dataclass(frozen=True)
class Visited(Record):
    """What the visit of one axis left."""

    mesh: Mesh
    decay: list[Array]  # as from `decays`, relative to the norm of the function
    flaws: Array  # as from `flaws`, likewise
    basis: Basis
    core: Array
    pivots: Pivots  # on the axes up to this one; unused after the last
    saturated: bool  # whether the rank might be higher, had there been more columns


@dataclass(frozen=True)
class Sweep(Record):
    """Tuples run over the axes in the order of their visits."""

    axes: tuple[int, ...]
    meshes: tuple[Mesh, ...]  # that the visits begin with
    columns: tuple[Columns, ...]
    tolerance: float  # for the meshes, relative to the norm of the function
    cutoff: float  # likewise for singular values
    visited: tuple[Visited, ...] = ()
    known: dict[Panel, Array] = field(default_factory=dict)  # (pivots, columns, components, m) coefficients of fibres
    unresolved: tuple[float, ...] = ()  # after each round of this visit

    @staticmethod
    def first(
        measures: list[Measure], extra: Array, nodes: int, components: int, tolerance: float, cutoff: float
    ) -> Sweep:
        """`extra` is (d, n) points for the fibres to pass through, and each has so many nodes."""
        axes = tuple(range(len(measures)))
        columns = [_columns(None, extra[i + 1 :], components) for i in axes]
        meshes = tuple(((*measure.ends, nodes),) for measure in measures)
        return Sweep(axes, meshes, tuple(columns), tolerance, cutoff)

    def following(
        self, measures: list[Measure], extra: Array, growth: float, tolerance: float, cutoff: float, trim: bool = True
    ) -> Sweep:
        """The sweep back after this finished one. Ranks that may be too low can grow by this share."""
        axes, back, components = self.axes[::-1], self.visited[::-1], self.visited[-1].core.shape[1]
        meshes = [adapted(measures[at.basis.axis], at.mesh, at.decay, tolerance, trim) for at in back]
        columns, extra = [], extra[list(axes)]
        for i, ahead in enumerate(back[1:]):
            rank = ahead.pivots.rank
            more = max(min(round(growth * rank * ahead.saturated), MOST_RANK - rank), LEAST_EXTRA)
            columns.append(_columns(ahead.pivots, extra[i + 1 :, :more], components))
        return Sweep(axes, tuple(meshes), (*columns, _columns(None, extra[:0], components)), tolerance, cutoff)

    @property
    def finished(self) -> bool:
        return len(self.visited) == len(self.axes)

    @cached_property
    def train(self) -> TensorTrain:
        return TensorTrain(tuple(at.basis for at in self.visited), tuple(at.core for at in self.visited))

    @property
    def flaws(self) -> Array:
        """Of a finished sweep's train, as from `mesh.flaws`."""
        norm = np.linalg.norm(self.visited[-1].core)
        return np.hstack([at.flaws for at in self.visited]) * [[norm], [1.0], [1.0]]

    @property
    def saturated(self) -> bool:
        return any(at.saturated for at in self.visited)

    @property
    def roughness(self) -> float:
        """What the visits so far have had to leave unresolved."""
        errors = [mesh_error(at.decay) for at in self.visited]
        return sum(error for error in errors if error > self._resolved)

    @property
    def lagging(self) -> float:
        """What the visit under way leaves unresolved, if refinement gains no more than it would at a kink; else 0."""
        history = self.unresolved
        return history[-1] if len(history) > 2 and history[-3] < AT_A_KINK * history[-1] else 0.0

    @property
    def _resolved(self) -> float:
        return min(LEEWAY * self.tolerance, NOISE)

    @property
    def _behind(self) -> Pivots:
        return self.visited[-1].pivots if self.visited else NO_AXES

    @cached_property
    def _missing(self) -> list[Panel]:
        return [panel for panel in self.meshes[len(self.visited)] if panel not in self.known]

    @cached_property
    def costs(self) -> list[int]:
        """The most evaluations that each visit still to come needs, unless it refines its mesh."""
        at, rank = len(self.visited), self._behind.rank
        costs: list[int] = []
        for mesh, columns in zip(self.meshes[at:], self.columns[at:], strict=True):
            nodes = node_count(mesh if costs else tuple(self._missing))
            costs.append(rank * nodes * columns.points.shape[1])
            rank = min(rank * node_count(mesh), columns.most_rank)
        return costs

    def fibres(self, measures: list[Measure]) -> tuple[Array, Array, Array]:
        """The points that are wanted next, as the factors of `Fibres`."""
        at = len(self.visited)
        axis = self.axes[at]
        nodes = np.concatenate([rule(measures[axis], *panel, axis).nodes for panel in self._missing])
        return self._behind.points, nodes[None], self.columns[at].points

    def told(self, measures: list[Measure], values: Array, allowance: int) -> Sweep:
        """After the (components, n) values at `fibres`. The rest of the sweep stays within `allowance` evaluations."""
        at = len(self.visited)
        measure, mesh = measures[self.axes[at]], self.meshes[at]
        known = self.known | self._coefficients(measure, values)
        coefficients = _balanced(np.concatenate([known[panel] for panel in mesh], axis=3), self.columns[at].inverse)
        squares = np.einsum("abcj,abcj->j", coefficients, coefficients)
        norm = math.sqrt(squares.sum()) or 1.0
        decay = decays(mesh, squares / norm**2)
        # Scaled so that noise gives the same figure on any mesh.
        unresolved = (*self.unresolved, math.sqrt(sum(tail[-SPARE] ** 2 * len(tail) for tail in decay)))
        if mesh_error(decay) > LEEWAY * self.tolerance and _refinement_pays(unresolved):
            finer = adapted(measure, mesh, decay, self.tolerance, trim=False)
            meshes = (*self.meshes[:at], finer, *self.meshes[at + 1 :])
            refined = replace(self, meshes=meshes, known=known, unresolved=unresolved)
            if finer != mesh and sum(refined.costs) <= allowance:
                return refined
        visited = self._visit(measure, coefficients, decay, norm)
        return replace(self, visited=(*self.visited, visited), known={}, unresolved=())

    def _coefficients(self, measure: Measure, values: Array) -> dict[Panel, Array]:
        """Of the new fibres, in the orthonormal functions of the axes behind and the polynomials of this one."""
        at, behind = len(self.visited), self._behind
        fibres = values.reshape(len(values), behind.rank, -1, self.columns[at].points.shape[1]).transpose(1, 3, 0, 2)
        fibres = (behind.inverse @ fibres.reshape(behind.rank, -1)).reshape(fibres.shape)
        found, start = {}, 0
        for panel in self._missing:
            size, matrix = panel[2], rule(measure, *panel, self.axes[at]).to_coefficients
            own = fibres[..., start : start + size]
            found[panel], start = (own.reshape(-1, size) @ matrix.T).reshape(own.shape), start + size
        return found

    def _visit(self, measure: Measure, coefficients: Array, decay: list[Array], norm: float) -> Visited:
        at, (rows, _, _, modes) = len(self.visited), coefficients.shape
        axis, mesh, most = self.axes[at], self.meshes[at], self.columns[at].most_rank
        own, each = basis(measure, mesh, axis), rules(measure, mesh, axis)
        flawed = flaws(each, coefficients / norm, decay, self._resolved)
        if at == len(self.axes) - 1:
            return Visited(mesh, decay, flawed, own, np.ascontiguousarray(coefficients[:, 0]), NO_AXES, False)
        unfolded = coefficients.transpose(0, 3, 1, 2).reshape(rows * modes, -1)
        u, singular, _ = np.linalg.svd(unfolded, full_matrices=False)
        rank = min(max(int((singular > self.cutoff * norm).sum()), 1), most)
        functions = u[:, :rank].reshape(rows, modes, rank)
        weighted = [one.to_values @ functions[:, panel] for one, panel in zip(each, own.panels, strict=True)]
        nodes, roots = np.concatenate([one.nodes for one in each]), np.concatenate([one.roots for one in each])
        pivots = self._behind.extended(nodes, roots, np.concatenate(weighted, axis=1))
        core = np.ascontiguousarray(functions.transpose(0, 2, 1))
        return Visited(mesh, decay, flawed, own, core, pivots, saturated=rank == min(most, *unfolded.shape))


def _columns(pivots: Pivots | None, extra: Array, components: int) -> Columns:
    if not len(extra):
        return Columns(NO_AXES.points, NO_AXES.inverse, components)
    points = extra if pivots is None else np.hstack([pivots.points[::-1], extra])
    count = points.shape[1]
    most_rank = min(count + min(components - 1, count), MOST_RANK)
    return Columns(points, np.zeros((0, 0)) if pivots is None else pivots.inverse, most_rank)


def _balanced(coefficients: Array, inverse: Array) -> Array:
    """With the columns mixed, so that the norm of any part is near its root mean square over the axes ahead."""
    rank, shape = len(inverse), coefficients.shape
    if not rank:
        return coefficients
    flat = coefficients.reshape(*shape[:2], -1)
    main, extra = inverse @ flat[:, :rank], flat[:, rank:]
    norm, extra_norm = np.linalg.norm(main), np.linalg.norm(extra)
    return np.concatenate([main, extra * (norm / extra_norm if extra_norm > norm > 0 else 1)], axis=1).reshape(shape)


def _refinement_pays(unresolved: tuple[float, ...]) -> bool:
    if len(unresolved) > MOST_REFINEMENTS:
        return False
    return len(unresolved) < 3 or unresolved[-1] > NOISE or PAYING * unresolved[-1] < unresolved[-3]
