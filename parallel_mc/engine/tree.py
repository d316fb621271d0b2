"""Merges the tallies of a round's blocks along one fixed binary tree, in whatever order they arrive."""

from __future__ import annotations

from dataclasses import dataclass, field

from ..problems.base import Form
from ..records import Record
from .plan import Plan
from .tally import Tally, merge

Node = tuple[int, int]  # (level, index): the blocks from index << level up to (index + 1) << level


@dataclass
class Tree(Record, kind="tree"):
    nodes: dict[Node, Tally] = field(default_factory=dict)  # the largest subtrees that are whole

    def add(self, node: Node, tally: Tally, plan: Plan, form: Form) -> None:
        level, index = node
        blocks = -(-plan.size // plan.block)
        while 1 << level < blocks:
            if (index ^ 1) << level < blocks:
                sibling = self.nodes.pop((level, index ^ 1), None)
                if sibling is None:
                    break
                tally = merge(sibling, tally, plan, form) if index & 1 else merge(tally, sibling, plan, form)
            level, index = level + 1, index >> 1
        self.nodes[level, index] = tally

    def spans(self, plan: Plan) -> list[tuple[int, int]]:
        """The (start, stop) of the samples under each node."""
        return [
            ((index << level) * plan.block, min(((index + 1) << level) * plan.block, plan.size))
            for level, index in self.nodes
        ]

    def root(self, plan: Plan) -> Tally | None:
        """The whole round's tally, once every block is in."""
        whole = len(self.nodes) == 1 and self.spans(plan) == [(0, plan.size)]
        return next(iter(self.nodes.values())) if whole else None
