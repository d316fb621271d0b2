"""`auto` with a stated cost: the emulator's answers are right, take few calls, and keep the promises of any run."""

import math
import signal

import h5py
import numpy as np
import pytest
from judging import bits, holds
from scipy import stats

import parallel_mc as pmc

pytestmark = pytest.mark.filterwarnings("error")

PRIORS, CENTRE, WIDTH = [stats.norm(0, 3)] * 2, np.array([1.0, -2.0]), 0.2
EVIDENCE = stats.norm.logpdf(CENTRE, 0, math.hypot(3, WIDTH)).sum()
NORMALS = [stats.norm()] * 2


def log_likelihood(x):
    return (-(((x - CENTRE) / WIDTH) ** 2) / 2).sum(axis=1) - math.log(2 * math.pi * WIDTH**2)


def margin(x):
    return 3.5 - (x[:, 0] + x[:, 1]) / math.sqrt(2)


class Counted:
    """Counts the calls of a function, and may ask the run to stop, as a batch system does."""

    def __init__(self, function, stop_at=math.inf):
        self.function, self.stop_at, self.calls = function, stop_at, 0

    def __call__(self, x):
        self.calls += len(x)
        if self.calls >= self.stop_at:
            self.stop_at = math.inf
            signal.raise_signal(signal.SIGUSR1)
        return self.function(x)


@pytest.fixture(scope="module")
def evidence():
    counted = Counted(log_likelihood)
    bins = pmc.Histogram(lambda x: x[:, 0], [-np.inf, 1, np.inf])
    problem = pmc.Integral(counted, PRIORS, log=True, histograms=[bins])
    return pmc.solve(problem, cost=0.05, rtol=0.05, samples=200, seed=1), counted.calls


@pytest.fixture(scope="module")
def failure():
    return pmc.solve(pmc.Failure(margin, NORMALS), cost=10, rtol=0.05, seed=1)


def test_an_evidence_takes_a_few_thousand_calls(evidence):
    result, calls = evidence
    assert holds(result, EVIDENCE) and not result.warnings
    assert result.evals == calls < 4000
    assert result.details["chosen"] == "emulator"
    assert [row["step"] for row in result.details["training"]] == ["emulator"]


def test_samples_and_histograms_follow_the_true_integrand(evidence):
    result, shrinkage = evidence[0], 9 / (9 + WIDTH**2)
    samples, deviation = result.samples, WIDTH * math.sqrt(shrinkage)
    misses = samples.weights @ samples.x - shrinkage * CENTRE
    assert np.abs(misses).max() < 4 * deviation / math.sqrt(samples.effective_size)
    np.testing.assert_allclose(samples.values, log_likelihood(samples.x))
    below = stats.norm.cdf(1, shrinkage, deviation)
    assert holds(result.histograms[0], EVIDENCE + np.log([below, 1 - below]))


def test_the_result_keeps_the_true_values_and_the_last_test(evidence):
    result = evidence[0]
    seen, test = result.details["evaluations"], result.details["emulator"]
    assert result.evals - 16 <= len(seen["x"]) <= result.evals
    np.testing.assert_allclose(seen["values"], log_likelihood(seen["x"]), rtol=1e-14)
    assert np.median(np.abs(test["true"] - test["predicted"])) == pytest.approx(test["median_miss"])
    assert test["median_miss"] < 0.3


def test_a_search_that_the_budget_cuts_short_warns():
    result = pmc.integrate(log_likelihood, PRIORS, log=True, cost=0.05, evals=600, seed=1)
    assert result.evals <= 600
    assert any("emulator" in warning and "may be far too small" in warning for warning in result.warnings)


def test_a_failure_probability_takes_a_few_hundred_calls(failure):
    assert holds(failure, stats.norm.sf(3.5)) and not failure.warnings
    assert failure.evals <= 500 and failure.error < 0.01 * failure.value
    np.testing.assert_allclose(failure.details["design_points"], [[3.5 / math.sqrt(2)] * 2], rtol=0.02)


def test_a_margin_that_never_fails_gives_zero_and_a_warning():
    result = pmc.solve(pmc.Failure(lambda x: 2 + np.sin(x[:, 0]), NORMALS), cost=10, evals=500, seed=1)
    assert result.value == 0
    assert any("no case has failed" in warning for warning in result.warnings)


def test_workers_give_the_bits_of_one_process(failure):
    assert bits(pmc.solve(pmc.Failure(margin, NORMALS), cost=10, rtol=0.05, seed=1, workers=3)) == bits(failure)


def test_a_stopped_run_resumes_with_the_same_bits_and_repeats_no_call(failure, tmp_path):
    counted, path = Counted(margin, stop_at=200), tmp_path / "run.h5"
    assert pmc.solve(pmc.Failure(counted, NORMALS), cost=10, rtol=0.05, seed=1, output=path).status == "stopped"
    resumed = pmc.solve(pmc.Failure(counted, NORMALS), output=path, resume=True)
    assert bits(resumed) == bits(failure)
    assert counted.calls <= resumed.evals + 16
    with h5py.File(path) as file:
        stored = file["result/details/evaluations"]
        np.testing.assert_allclose(stored["values"][()], margin(stored["x"][()]), atol=1e-14)


@pytest.mark.parametrize(("shift", "inherits"), [(0.0, True), (0.5, False)])
def test_a_warm_start_learns_from_the_true_values_of_the_same_problem_only(shift, inherits, tmp_path, failure):
    result = pmc.solve(
        pmc.Failure(lambda x: margin(x) + shift, NORMALS), cost=10, rtol=0.05, start_from=failure, seed=2
    )
    assert holds(result, stats.norm.sf(3.5 + shift))
    assert (len(result.details["evaluations"]["x"]) > result.evals) == inherits


def test_signed_complex_and_vector_values_gain_on_any_axes():
    def f(x):
        sheet = 1 / (0.05 + (x[:, 0] - x[:, 1]) ** 2) * (x[:, 1] > 0.2)
        return np.column_stack([sheet * np.exp(1j * x[:, 2]), -sheet]) * np.exp(-x[:, 2:])

    from scipy.integrate import dblquad

    sheet = dblquad(lambda b, a: 1 / (0.05 + (a - b) ** 2), 0.1, 1, 0.2, lambda a: 2 * a)[0]
    result = pmc.integrate(f, [stats.uniform(), (0, lambda x: 2 * x[:, 0]), (0, np.inf)], cost=3e-3, evals=6000, seed=1)
    assert result.details["chosen"] == "emulator"
    assert holds(result, sheet * np.array([(1 + 1j) / 2, -1]))


@pytest.mark.parametrize(("cost", "dimensions"), [(1e-6, 2), (1.0, 200)])
def test_training_says_where_no_emulator_can_help(cost, dimensions):
    result = pmc.integrate(lambda x: x.mean(axis=1) ** 2, [(0, 1)] * dimensions, cost=cost, evals=2048, seed=1)
    assert holds(result, 1 / 4 + 1 / (12 * dimensions))
    (row,) = [row for row in result.details["training"] if row["step"] == "emulator"]
    assert row["evals"] == 0 and "repay" in row["outcome"]
