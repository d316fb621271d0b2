"""The network, the proposal, the store of true values, and the two-phase estimate with an emulator that is wrong."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import parallel_mc as pmc
from parallel_mc.engine.estimate import Estimate
from parallel_mc.engine.plan import Task
from parallel_mc.engine.tally import tally_block
from parallel_mc.points.sets import Random, Sobol
from parallel_mc.problems.base import Form
from parallel_mc.samplers import true_values
from parallel_mc.samplers.design import Design
from parallel_mc.samplers.emulator import network
from parallel_mc.samplers.emulator.effort import MOST_DIMENSIONS, ROUND, Effort
from parallel_mc.samplers.emulator.foothills import foothills
from parallel_mc.samplers.emulator.inputs import Inputs
from parallel_mc.samplers.emulator.model import Emulator
from parallel_mc.samplers.emulator.network import Examples, Network
from parallel_mc.samplers.emulator.proposal import Proposal, fitted_proposal
from parallel_mc.samplers.emulator.targets import Emulated, Likelihood, Values
from parallel_mc.samplers.emulator.two_phase import CORRECTING, EXPLORING, WEIGHING, TwoPhase
from parallel_mc.samplers.family import Context
from parallel_mc.samplers.true_values import TrueValues

quickly = settings(max_examples=25, deadline=None, derandomize=True, database=None)
PROBLEM = pmc.Integral(lambda x: np.sin(3 * x[:, 0]) * np.exp(-x[:, 1]), [(0, 2), (0, np.inf)])
EXACT = (1 - math.cos(6)) / 3


def random_network(inputs, rng):
    *hidden, last = Network.untrained(inputs, 1, rng).layers
    return Network((*hidden, (0.05 * rng.standard_normal(last.shape)).astype(np.float32)))


def wrong_sampler(**fields):
    """Its emulator was never fitted, and has nothing to do with the integrand."""
    rng = np.random.default_rng(0)
    inputs = Inputs.of(PROBLEM.domain, rng.standard_normal((2, 100)))
    emulator = Emulator(Values(np.zeros(1)), inputs, random_network(len(inputs), rng), np.reshape([-2, 2], (2, 1, 1)))
    return TwoPhase(emulator, Proposal.broad(2, 0.7), np.zeros(3), 1.0, group=64, **fields)


def test_the_backward_pass_gives_the_gradient():
    rng = np.random.default_rng(1)
    layers, inputs = random_network(3, rng).layers, rng.standard_normal((3, 20)).astype(np.float32)
    by_output = rng.standard_normal((3, 20)).astype(np.float32)
    gradients = network._backward(layers, network._forward(layers, inputs, record=True)[1], by_output)
    for number, gradient in enumerate(gradients):
        step = 1e-2 * gradient / np.linalg.norm(gradient)
        moved = [(*layers[:number], layers[number] + sign * step, *layers[number + 1 :]) for sign in (1, -1)]
        above, below = ((network._forward(each, inputs)[0] * by_output).sum() for each in moved)
        assert (above - below) / 2 == pytest.approx((gradient * step).sum(), rel=0.01)


def test_the_network_learns_a_function_where_it_is_defined_and_its_own_error():
    rng = np.random.default_rng(2)
    points, fresh = rng.uniform(-2, 2, (2, 2, 1000)).astype(np.float32)
    targets = np.where(points[0] > -1, np.sin(points[0] * points[1]), np.nan)[None]
    fitted = Network.untrained(2, 1, rng).fitted(Examples(points, targets, np.full(1000, 1e-3)), 300, 0.03, rng)
    fit, error, log_odds = fitted(fresh)
    defined = fresh[0] > -1
    miss = np.abs(fit[0] - np.sin(fresh[0] * fresh[1]))[defined].mean()
    assert miss < 0.02
    assert miss / 3 < error[0, defined].mean() < 3 * miss
    assert np.mean((log_odds > 0) == defined) > 0.98


def test_a_fitted_proposal_keeps_a_light_cluster_and_knows_its_density():
    rng, domain = np.random.default_rng(3), pmc.Integral(np.sum, [stats.norm()] * 3).domain
    points = 0.05 * rng.standard_normal((3, 2000))
    points[0, :40] += 2
    y, log_volume, *_ = fitted_proposal(domain, points, rng).draw(domain, 2**15, rng)
    assert np.mean(np.linalg.norm(y.T - [2, 0, 0], axis=1) < 0.3) > 0.01
    volumes = np.exp(log_volume)
    assert abs(volumes.mean() - 1) < 4 * volumes.std() / math.sqrt(len(volumes))


@pytest.mark.parametrize(
    ("mix", "is_controlled", "points"),
    [
        (WEIGHING, False, Random()),
        (EXPLORING, False, Random()),
        (CORRECTING, True, Random()),
        (CORRECTING, True, Sobol(16)),
    ],
)
def test_the_estimate_is_unbiased_however_wrong_the_emulator(mix, is_controlled, points):
    task, sampler = Task(PROBLEM, 4, Form()), wrong_sampler(mix=mix, is_controlled=is_controlled)
    plan = replace(Design.of(task, sampler, np.array([2048 // points.replicates]), points=points), block=2048)
    estimate = Estimate.of_round(tally_block(plan.run(task, 1, 0), plan, task.form), plan, task.form)
    assert abs(estimate.value[0] - EXACT) < 5 * estimate.error[0] < 0.3


@quickly
@given(st.lists(st.integers(1, 29), unique=True, max_size=4))
def test_no_cut_of_a_block_changes_a_bit(cuts):
    task = Task(PROBLEM, 5, Form())
    plan = Design.of(task, wrong_sampler(is_controlled=True), np.array([10]), points=Sobol(3))
    groups, bounds = plan.draw(task, 1, 0), [0, *sorted(cuts), 30]
    raw = np.hstack([plan.evaluate(task, groups, start, stop) for start, stop in itertools.pairwise(bounds)])
    assert plan.score(task, groups, raw).values.tobytes() == plan.run(task, 1, 0).values.tobytes()
    assert plan.points_of(groups).shape == (2, 30)


@quickly
@given(st.floats(1e-4, 1e4), st.integers(1, MOST_DIMENSIONS), st.floats(1e-3, 1e9), st.integers(1, 10**5))
def test_the_modelled_work_stays_within_its_share_of_the_cost(cost, dimensions, ratio, wanted):
    effort = Effort(cost, dimensions)
    if effort.is_affordable:
        calls = effort.round(wanted)
        assert calls % ROUND == 0
        assert effort.group(ratio) * effort.point <= min(cost / 4, 0.005)
        assert effort.steps(10**6, calls) * effort.step <= min(cost / 3, 0.005) * calls


def test_a_full_store_keeps_its_first_and_its_latest_points(monkeypatch):
    monkeypatch.setattr(true_values, "MOST_POINTS", 10)
    first, later = (TrueValues(*np.arange(start, start + 8.0) * np.ones((3, 1, 1))) for start in (0, 8))
    assert first.joined(later).values.tolist() == [[0, 1, 2, 3, 4, 11, 12, 13, 14, 15]]


@pytest.mark.parametrize(("second_height", "found"), [(0.0, True), (-np.inf, False)])
def test_a_lone_point_on_the_foot_of_another_mode_is_a_foothill(second_height, found):
    def log_likelihood(y):
        squares = [((y - centre) ** 2).sum(axis=0) / (2 * 0.05**2) for centre in (0, 1)]
        return np.logaddexp(-squares[0], second_height - squares[1])

    problem = pmc.Integral(np.sum, [stats.norm()] * 2, log=True)
    y = np.column_stack([0.1 * np.random.default_rng(6).standard_normal((2, 300)), [1.2, 1.0]])
    context = Context(Task(problem, 0, Form(log=True)), 0, 0, 0, true_values=TrueValues(y, y, log_likelihood(y)[None]))

    class Perfect:
        target, inputs = Likelihood(0.0, 1.0, 2), Inputs.of(problem.domain, y)

        def __call__(self, y):
            return Emulated(*[log_likelihood(y)] * 4)

    assert foothills(context, Perfect()).tolist() == [300] * found
