"""Every family learns its own shape, with a density that matches its points. A new one is one class."""

from dataclasses import dataclass

import field
import integrals
import numpy as np
import pytest
from drawing import integrate_and_compare
from judging import assert_right, bits
from scipy import stats

import parallel_mc as pmc
from parallel_mc.methods.integrals import auto
from parallel_mc.methods.integrals.base import IntegralMethod
from parallel_mc.methods.integrals.multichannel import MultiChannel
from parallel_mc.methods.integrals.separation import Quantiles
from parallel_mc.samplers.boxes.subdivision import Subdivision, SubdivisionOfLeader
from parallel_mc.samplers.family import Family, Proposal
from parallel_mc.samplers.maps.family import Marginals, Products, QuickMarginals
from parallel_mc.samplers.mixture.family import MixtureFamily
from parallel_mc.samplers.profiles.cones import ConeFamily
from parallel_mc.samplers.profiles.radial import RadialFamily
from parallel_mc.samplers.profiles.ridge import RidgeFamily
from parallel_mc.samplers.sampler import Sampler
from parallel_mc.samplers.surrogate.family import Interpolating

FUNNEL = field.funnel(4)
WEIGHTS = MultiChannel().channel_families()[0]
CHANNELS = [stats.norm(0.3, 0.02), stats.norm(0.7, 0.02)]
TWO_BUMPS = integrals.Case(
    "bumps",
    "",
    lambda x: 0.9 * CHANNELS[0].pdf(x).prod(axis=1) + 0.1 * CHANNELS[1].pdf(x).prod(axis=1),
    [(0, 1)] * 2,
    1.0,
)
# The families after the survey, an integrand of the last one's shape, and its least gain over uniform Sobol points.
SHAPES = [
    ([Marginals()], integrals.kink(10, 1), 5),
    ([QuickMarginals()], integrals.kink(10, 1), 5),
    ([Products()], integrals.kink(10, 1), 5),
    ([Quantiles()], integrals.peaks("peak", np.array([[0.3, 0.6, 0.4]]), 0.05), 5),
    ([Subdivision()], integrals.peaks("peak", np.array([[0.3, 0.6, 0.4]]), 0.03), 3),
    ([SubdivisionOfLeader()], integrals.peaks("peak", np.array([[0.3, 0.6, 0.4]]), 0.03), 3),
    ([MixtureFamily()], integrals.diagonal_peaks(6), 20),
    ([MixtureFamily()], FUNNEL, 100),
    ([RadialFamily()], integrals.shell(4), 100),
    ([RidgeFamily()], integrals.asian_call(12), 10),
    ([ConeFamily()], integrals.singular(3), 10),
    ([WEIGHTS], TWO_BUMPS, 100),
    ([Interpolating()], field.ishigami(), 1000),
]


def trained_by(families):
    @dataclass(frozen=True)
    class Alone(IntegralMethod):
        name = "alone"
        seeks_peaks = True
        only_own_sampler = False

        def untrained(self, task, stage_size):
            return (
                MultiChannel().untrained(task, stage_size)
                if task.problem.channels
                else super().untrained(task, stage_size)
            )

        def families(self, task, state):
            return families

    return Alone()


def test_every_family_of_auto_has_a_shape():
    assert set(map(type, auto.FAMILIES)) <= {type(families[-1]) for families, _, _ in SHAPES}


@pytest.mark.parametrize(("families", "case", "gain"), SHAPES, ids=[type(each[0][-1]).__name__ for each in SHAPES])
def test_a_family_learns_its_own_shape_and_its_density_matches_its_points(families, case, gain):
    problem = pmc.Integral(case.f, case.domain, log=case.log, channels=CHANNELS if case is TWO_BUMPS else ())
    result = pmc.solve(problem, trained_by(families), evals=2**17, seed=1)
    uniform = pmc.solve(problem, pmc.Crude("sobol"), evals=2**17, seed=1)
    assert_right(result, case.exact)
    assert gain * result.error < uniform.error
    terms = integrate_and_compare(problem, result._trained.sampler, seed=2)
    exact = np.exp(case.exact) if case.log else case.exact
    assert abs(terms.mean() - exact) < 5 * terms.std() / np.sqrt(len(terms)) + 1e-3 * exact  # counts are rounded up


@dataclass(frozen=True)
class Powers(Sampler, Family):
    """A toy, and its own sampler: the density of the first axis is a power."""

    power: float = 0.0
    name = "powers"

    def place(self, u, layout):
        u[0] **= 1 / (1 + self.power)
        return u[0] ** -self.power / (1 + self.power)

    def log_density(self, problem, points):
        return self.power * np.log(points.u[0]) + np.log1p(self.power)

    def start(self, context):
        return Powers()

    def request(self, context, state):
        return None if state.power else context.round(state, context.size)

    def update(self, context, state, outcome):
        return Powers(np.polyfit(np.log(outcome.sample.u[0]), outcome.sample.log_f, 1)[0])

    def finish(self, context, state):
        return Proposal("A power was fitted.", {"powers": state})


def test_a_new_family_joins_the_race_and_the_checkpoint_with_no_other_change(monkeypatch, tmp_path):
    monkeypatch.setattr(auto, "FAMILIES", (Powers(), Products()))
    problem, keywords = pmc.Integral(lambda x: x[:, 0] ** 2.5, [(0, 1)] * 2), {"evals": 2**14, "seed": 1}
    result = pmc.solve(problem, **keywords, output=tmp_path / "run.h5")
    assert result.details["chosen"] == "powers" and set(result.details["race"]) >= {"powers", "crude"}
    assert_right(result, 1 / 3.5)
    assert bits(pmc.solve(problem, **keywords, output=tmp_path / "run.h5", resume=True)) == bits(result)
