"""Merges the tallies (summary statistics) of a round's blocks along one fixed binary tree.

Floating-point addition is not associative, so merging blocks as they arrive would make the last bits depend on timing.
Here a subtree is only ever merged with its sibling, which gives the same bits for any order and any number of workers.
"""

from __future__ import annotations

from dataclasses import dataclass, field

from ..problems.base import Form
from ..records import Record
from .plan import Plan
from .tally import Tally, merge

# The node (level, index) covers the blocks from index * 2 ** level up to (index + 1) * 2 ** level.
Node = tuple[int, int]


@dataclass
class Tree(Record, kind="tree"):
    nodes: dict[Node, Tally] = field(default_factory=dict)  # These are the largest complete subtrees.

    def add(self, node: Node, tally: Tally, plan: Plan, form: Form) -> None:
        """Take in a node's tally, and merge it upward for as long as the siblings are complete."""
        level, index = node
        blocks = -(-plan.size // plan.block)  # This division rounds up.
        while 1 << level < blocks:
            if (index ^ 1) << level < blocks:  # The last node of a level may have no sibling.
                sibling = self.nodes.pop((level, index ^ 1), None)
                if sibling is None:
                    break
                tally = merge(sibling, tally, plan, form) if index & 1 else merge(tally, sibling, plan, form)
            level, index = level + 1, index >> 1
        self.nodes[level, index] = tally

    def spans(self, plan: Plan) -> list[tuple[int, int]]:
        """Return the (start, stop) of the samples under each node."""
        return [
            ((index << level) * plan.block, min(((index + 1) << level) * plan.block, plan.size))
            for level, index in self.nodes
        ]

    def root(self, plan: Plan) -> Tally | None:
        """Return the whole round's tally, or None while a block is missing."""
        whole = len(self.nodes) == 1 and self.spans(plan) == [(0, plan.size)]
        return next(iter(self.nodes.values())) if whole else None
