"""A new output is one class."""

from dataclasses import dataclass

import numpy as np
import pytest
from contract import ROWS, Counter

import parallel_mc as pmc
from parallel_mc.outputs.collector import Collector
from parallel_mc.scale import shifted


@dataclass(frozen=True)
class LeftPart(Collector, kind="left part, for a test"):
    """The integral over the points whose first coordinate is under `edge`."""

    edge: float
    name = "left"

    def observed_rows(self, dimensions):
        return 1

    def observe(self, problem, x):
        return x[:1].copy()

    def block(self, terms):
        return {"sum": terms.values @ (terms.observed[0] < self.edge)}

    def rescale(self, part, factor, by):
        return {"sum": shifted(factor * part["sum"], by)}

    def result(self, part, reading):
        return {"left": reading.in_user_units(part["sum"], np.zeros_like(part["sum"]))[0]}


@pytest.mark.parametrize("name", ["auto", "separation", "multichannel"])
def test_a_toy_collector_is_filled_stored_resumed_and_merged_with_no_other_change(name, tmp_path):
    row = ROWS[name]

    def solve(watch, seed, **keywords):
        problem = row.make(watch)
        problem.collectors += (LeftPart(edge=0.4),)
        return pmc.solve(problem, row.method, evals=row.large, seed=seed, **keywords)

    assert solve(Counter([row.large / 10]), 1, output=tmp_path / "run.h5").status == "stopped"
    resumed, other = solve(Counter(), 1, output=tmp_path / "run.h5", resume=True), solve(Counter(), 2)
    for result in (resumed, pmc.load(tmp_path / "run.h5"), pmc.merge([tmp_path / "run.h5", other])):
        assert result.details["left"] == pytest.approx(result.histograms[0].value[0], rel=1e-12)
