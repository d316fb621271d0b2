"""What a resumed run accepts, keeps and refuses; and runs that start from another's sampler."""

import itertools

import numpy as np
import pytest
from awkward import SQUARE
from contract import BUMP, Counter, bump
from judging import assert_right, bits, holds, integrate
from scipy import stats

import parallel_mc as pmc
from parallel_mc.storage.archive import read_all, read_run


@pytest.fixture
def leg(tmp_path):
    def run(method="adaptive", f=bump, domain=SQUARE, **keywords):
        return integrate(method, f, domain, **{"output": run.path, "resume": True, "evals": 2**12, **keywords})

    run.path = tmp_path / "run.h5"
    return run


@pytest.mark.parametrize(
    "goal", [{}, {"evals": None, "rtol": 0.01}, {"rtol": 1e-9}, {"evals": None, "max_time": 0.05}], ids=str
)
def test_a_finished_run_resumed_with_the_same_goal_or_none_is_unchanged(leg, goal):
    first, before = leg(**goal), leg.path.read_bytes()
    for again in (leg(**goal), leg(evals=None, seed=None)):
        assert (bits(again), again.seconds, again.seed) == (bits(first), first.seconds, 1)
    assert leg.path.read_bytes() == before


def test_evals_is_the_total_over_all_legs(leg):
    first, counter = leg("crude"), Counter()
    second = leg("crude", counter(bump), evals=10_000)
    assert second.evals == 10_000 and second.seconds > first.seconds
    assert 0 <= counter.count - (10_000 - first.evals) < 16, "only the probe is repeated"
    assert read_all(str(leg.path))[1]["ranks"]["evals"].tolist() == [first.evals, 10_000 - first.evals]
    with pytest.raises(pmc.InputError, match="total over all legs, and 10000 are spent"):
        leg("crude", evals=9000)


@pytest.mark.parametrize("method", ["crude", "adaptive", "vegas", "auto"])
def test_a_tighter_tolerance_keeps_the_samples(leg, method):
    first = leg(method, evals=2**15, samples=10)  # samples keep auto from a surrogate, which leaves no error to halve
    counted = read_all(str(leg.path))[1]["rounds"]["counts"]
    second = leg(method, evals=None, atol=first.error / 2, samples=10)
    assert second.error <= first.error / 2 and holds(second, BUMP)
    assert read_all(str(leg.path))[1]["rounds"]["counts"][: len(counted)].tolist() == counted.tolist()


def test_a_looser_goal_is_met_at_once(leg):
    first = leg(rtol=1e-9)
    second = leg(rtol=0.5)
    assert (first.status, second.status) == ("tolerance_missed", "done")
    assert (second.value, second.evals, second.warnings) == (first.value, first.evals, [])


@pytest.mark.parametrize("method", ["auto", "adaptive"])
def test_a_leg_with_a_time_limit_leaves_the_bits_of_an_unbroken_run(leg, method):
    goal = {"evals": None, "rtol": 1e-6 if method == "auto" else 2e-4}
    assert leg(method, Counter([20_000])(bump), max_time=1000, **goal).status == "stopped"
    assert bits(leg(method, **goal)) == bits(integrate(method, bump, SQUARE, **goal))


@pytest.mark.parametrize("method", ["crude", "vegas", "separation"])
def test_a_smaller_budget_drops_a_round_that_no_longer_fits(leg, method):
    first = leg(method, Counter([2**19])(bump), evals=2**23)
    second = leg(method, evals=first.evals + 5000)
    assert second.status == "done" and second.evals <= first.evals + 5000 and holds(second, BUMP)
    ranks = read_all(str(leg.path))[1]["ranks"]
    assert ranks["partial_sum"].sum() == pytest.approx(second.value, rel=1e-12) and ranks["evals"].sum() == second.evals


def test_work_before_a_failure_is_kept(leg):
    calls = itertools.count()
    with pytest.raises(pmc.IntegrandError):
        leg(f=lambda x: bump(x) if next(calls) < 6 else 1 / 0)
    assert pmc.load(leg.path).status == "stopped" and pmc.load(leg.path).evals > 100
    assert bits(leg()) == bits(integrate("adaptive", bump, SQUARE, evals=2**12))


def tilted(slope):
    return pmc.Histogram(lambda x: x[:, 0] + slope * x[:, 1], [0, 0.5, 1])


STORED = {
    "method": "multichannel",
    "domain": [(0, 1), (0, lambda x: 1 + x[:, 0])],
    "channels": [stats.norm(0.5, 0.3)],
    "histograms": [tilted(0)],
}


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"seed": 2}, "seed 1, not 2"),
        ({"method": "importance"}, "method multichannel"),
        ({"method": pmc.MultiChannel(beta=0.25)}, r'"beta": 0\.5.* not .*"beta": 0\.25'),
        ({"f": lambda x: bump(x) * (1 + 1e-9)}, "other values"),
        ({"f": lambda x: bump(x)[:, None]}, "shape or kind"),
        ({"f": lambda x: bump(x) + 0j}, "shape or kind"),
        ({"log": True}, "shape or kind"),
        ({"domain": SQUARE}, "domain"),
        ({"domain": [(0, 1), (0, lambda x: 1 + 2 * x[:, 0])]}, "other values"),
        ({"channels": [stats.norm(0.5, 0.4)]}, "other values"),
        ({"histograms": [tilted(1)]}, "other values"),
        ({"histograms": []}, "histograms differ"),
        ({"peaks": [[0.5, 0.5]]}, "peaks"),
        ({"nan": "zero"}, "nan"),
    ],
    ids=lambda item: item if isinstance(item, str) else "",
)
def test_another_seed_method_or_problem_is_refused_and_the_file_untouched(leg, change, cause):
    leg(**STORED, evals=64)
    before = leg.path.read_bytes()
    with pytest.raises(pmc.InputError, match=f"cannot resume.*{cause}"):
        leg(**STORED | change)
    assert leg.path.read_bytes() == before


def test_another_kind_of_problem_is_refused(leg):
    leg("auto", evals=256)
    with pytest.raises(pmc.InputError, match="kind: Integral, not Nested"):
        pmc.solve(pmc.Nested(pytest.fail, pytest.fail), output=leg.path, resume=True)


def test_a_method_is_the_same_by_name_and_as_an_object(leg):
    assert bits(leg("Stratified")) == bits(leg(pmc.Stratified(allocation="Optimal")))


def narrow(width):
    """With a ripple that averages out. Without it auto would subtract a surrogate, which serves no other integrand."""
    return lambda x: stats.norm.pdf(x, 0.4, width).prod(axis=1) * (1 + 0.1 * np.sin(1e6 * (x[:, 0] ** 2 - x[:, 1])))


@pytest.mark.parametrize("method", ["auto", "separation", "adaptive", "vegas", "mixture"])
def test_a_sampler_from_a_file_serves_a_similar_integrand_as_one_from_a_result_does(leg, method):
    trained = leg(method, narrow(0.02), evals=2**16)
    warm, from_file, cold = (
        integrate(method, narrow(0.021), SQUARE, evals=2**12, start_from=start) for start in (trained, leg.path, None)
    )
    assert bits(warm) == bits(from_file) != bits(cold)
    assert holds(warm, 1) and warm.error < 0.02


def test_a_sampler_that_no_longer_fits_still_gives_the_right_answer(leg):
    trained = leg("vegas", narrow(0.005), evals=2**14)
    assert_right(integrate("vegas", bump, SQUARE, start_from=trained), BUMP)


@pytest.mark.parametrize(
    ("method", "dimensions", "cause"), [("vegas", 3, "2 dimensions"), ("adaptive", 2, "no sampler")]
)
def test_a_sampler_of_another_method_or_dimension_is_refused(leg, method, dimensions, cause):
    with pytest.raises(pmc.InputError, match=cause):
        integrate(method, lambda x: np.ones(len(x)), [(0, 1)] * dimensions, start_from=leg("vegas"))


def test_a_resumed_run_keeps_the_cost_of_its_file_unless_it_states_another(leg):
    first = leg("auto", evals=256, cost=1e-6)
    assert bits(leg("auto", evals=None, cost=3e-6)) == bits(first), "a cost alone is no new goal"
    for evals, given, stored in [(512, None, 1e-6), (1024, 2e-6, 2e-6)]:
        leg("auto", evals=evals, cost=given)
        assert read_run(str(leg.path)).goal.cost == stored


@pytest.mark.parametrize("cost", [0, -1, np.inf, np.nan, "1", True])
def test_a_cost_must_be_positive_and_finite(cost):
    with pytest.raises(pmc.InputError, match="cost must be a positive and finite number of seconds"):
        pmc.integrate(bump, SQUARE, cost=cost)


def test_other_methods_and_kinds_of_problem_refuse_a_cost():
    with pytest.raises(pmc.InputError, match="only the method auto takes a cost, not vegas"):
        pmc.integrate(bump, SQUARE, method="vegas", cost=1)
    with pytest.raises(pmc.InputError, match="not for a Nested"):
        pmc.solve(pmc.Nested(pytest.fail, pytest.fail), cost=1)
