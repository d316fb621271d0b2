"""Tallies merge to the same bits, whichever rank held which blocks and in whatever order they came."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from parallel_mc.engine.plan import BlockValues, Plan
from parallel_mc.engine.tally import tally_block
from parallel_mc.engine.tree import Tree
from parallel_mc.problems.base import Form


class Lognormal(Plan):
    def run(self, task, round_, block):
        start, stop = self.span(block)
        return BlockValues(np.random.default_rng(block).lognormal(size=(1, stop - start)))


def gathered(plan, blocks):
    tree = Tree()
    for block in blocks:
        tree.add((0, block), tally_block(plan.run(None, 0, block), plan, Form()), plan, Form())
    return tree


@given(st.integers(1, 80), st.integers(1, 4), st.randoms(use_true_random=False))
def test_the_root_does_not_depend_on_who_merged_what(size, ranks, random):
    plan, blocks = Lognormal(size=size, block=4), list(range(-(-size // 4)))
    expected = gathered(plan, blocks).root(plan)
    values = np.hstack([plan.run(None, 0, block).values for block in blocks])
    np.testing.assert_allclose(expected.means, values.mean())
    random.shuffle(blocks)
    master = Tree()
    for rank in range(ranks):
        for node, tally in gathered(plan, blocks[rank::ranks]).nodes.items():
            assert master.root(plan) is None
            master.add(node, tally, plan, Form())
    root = master.root(plan)
    assert (root.means.tobytes(), root.spreads.tobytes()) == (expected.means.tobytes(), expected.spreads.tobytes())


def test_a_rank_sends_few_tallies_for_many_neighbouring_blocks():
    plan = Lognormal(size=1024, block=1)
    tree = gathered(plan, range(37, 600))
    assert len(tree.nodes) <= 2 * 10 and sum(stop - start for start, stop in tree.spans(plan)) == 600 - 37
