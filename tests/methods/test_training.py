"""The loop of stages: what more evaluations cure, what a warm start finds, and what a result tells of training."""

import limit_states
import numpy as np
import posteriors
import practice
import pytest
from judging import SEEDS, assert_right, holds
from scipy import stats

import parallel_mc as pmc
from parallel_mc.examples import hierarchical

LYNX = posteriors.POSTERIORS["lynx_hare_8"]
NEEDLE = stats.multivariate_normal(np.zeros(3), 0.02**2 * (0.9 + 0.1 * np.eye(3)))
CUBE = [(0, 1)] * 3


def solve(case, **keywords):
    return pmc.integrate(case.f, case.domain, log=case.log, **keywords)


def two_needles(second):
    return lambda x: NEEDLE.pdf(x - 0.3) + second * NEEDLE.pdf(x - [0.7, 0.3, 0.6])


def steps(result):
    return [row["step"] for row in result.details["training"]]


def test_a_failed_run_says_so_and_resuming_it_tenfold_cures_it(tmp_path):
    keywords = {"seed": 1, "output": tmp_path / "run.h5", "resume": True}
    short = solve(LYNX, evals=6000, **keywords)
    assert any("only a lower limit" in warning for warning in short.warnings)
    resumed = solve(LYNX, evals=60_000, **keywords)
    assert abs(resumed.value - LYNX.exact) < 0.05 and resumed.error < 0.02
    assert "no longer count" in resumed.details["training"][steps(resumed).index("set aside")]["outcome"]


def test_a_good_sampler_keeps_its_samples_when_it_is_resumed_tenfold(tmp_path):
    keywords = {"seed": 1, "output": tmp_path / "run.h5", "resume": True}
    case = practice.PRACTICE["path_tracer_12"]
    solve(case, evals=2**14, **keywords)
    resumed = solve(case, evals=2**18, **keywords)
    assert "decide" in steps(resumed) and "set aside" not in steps(resumed) and holds(resumed, case.exact)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("method", ["auto", "mixture"])
def test_a_scan_finds_a_peak_that_its_neighbour_did_not_have(method, seed):
    result = None
    for second in (0, 0.1, 1):
        result = pmc.integrate(two_needles(second), CUBE, method=method, rtol=1e-2, seed=seed, start_from=result)
        assert_right(result, 1 + second)


def test_a_scan_is_cheaper_than_starting_afresh():
    cases, warm = [practice.line_shape(80 + step * 120 / 99) for step in range(60, 66)], [None]
    for seed, case in enumerate(cases):
        warm.append(solve(case, rtol=1e-3, seed=seed, start_from=warm[-1]))
        assert_right(warm[-1], case.exact)
    afresh = [solve(case, rtol=1e-3, seed=seed) for seed, case in enumerate(cases)]
    assert sum(each.evals for each in warm[2:]) < sum(each.evals for each in afresh[1:])


@pytest.mark.parametrize("name", ["line shape", "hierarchical"])
def test_the_error_keeps_falling(name):
    if name == "line shape":
        case = practice.line_shape(80 + 64 * 120 / 99)
        result, exact = solve(case, rtol=1e-3, evals=2**21, seed=64), case.exact
    else:
        result, exact = pmc.solve(hierarchical.problem(), rtol=3e-3, evals=2**21, seed=1), hierarchical.exact(5, 5)
    assert result.status == "done" and (holds(result, exact) or result.warnings)


@pytest.mark.parametrize(("evals", "typical"), [(1000, 0.15), (4096, 0.08)])
def test_a_named_peak_is_used_at_any_budget(evals, typical):
    def f(x):
        return 1.0 * (x.sum(axis=1) > 5 * 10**0.5)

    results = [pmc.integrate(f, [stats.norm()] * 10, peaks=[1.583] * 10, evals=evals, seed=seed) for seed in range(7)]
    assert np.median([abs(result.value / stats.norm.sf(5) - 1) for result in results]) < typical
    assert not any("peaks were used" in warning for result in results for warning in result.warnings)


def test_noisy_differences_do_not_cost_a_price_its_accuracy():
    def price(z, spot=100):
        log_mean = np.log(spot) + 0.005 * 65 / 128 + 0.3 / 8 * z @ (np.arange(64, 0, -1) / 64)
        return np.exp(-0.05) * np.maximum(np.exp(log_mean) - 100, 0)

    def with_differences(z):
        low, middle, high = (price(z, spot) for spot in (99, 100, 101))
        return np.column_stack([middle, (high - low) / 2, low - 2 * middle + high])

    alone, together = (pmc.integrate(f, [stats.norm()] * 64, evals=2**16, seed=1) for f in (price, with_differences))
    assert together.error[0] < 5 * alone.error


def test_a_search_that_found_the_one_region_gives_no_warning_of_others():
    rp8 = limit_states.STANDARD["RP8"]
    rare = pmc.integrate(lambda x: 1.0 * (rp8.margin(x) < 0), rp8.domain, evals=2**14, seed=1)
    assert holds(rare, rp8.exact) and not rare.warnings
    evidence = solve(LYNX, evals=2**15, seed=1)
    assert abs(evidence.value - LYNX.exact) < 0.05
    assert not any("search for peaks" in warning for warning in evidence.warnings)


@pytest.mark.parametrize("seed", range(3))
def test_a_search_that_broke_off_among_many_regions_warns(seed):
    result = solve(case := posteriors.POSTERIORS["galaxies_7"], evals=2**13, seed=seed)
    signs = "search for peaks", "the samples miss"  # The second names the place, and so replaces the first.
    assert abs(result.value - case.exact) < 0.1 or any(sign in text for sign in signs for text in result.warnings)


@pytest.mark.parametrize(("name", "evals", "within"), [("lynx_hare_8", 4000, 0.06), ("galaxies_7", 8000, 0.05)])
def test_a_chain_gives_an_evidence_in_few_evaluations(name, evals, within):
    case = posteriors.POSTERIORS[name]
    chain = solve(case, evals=2**16 if case is LYNX else 2**17, samples=2000, seed=1).samples.resample(2000, seed=1)
    assert abs(solve(case, evals=evals, start_from=chain, seed=2).value - case.exact) < within


def test_a_chain_that_has_visited_one_of_two_modes_loses_neither():
    chain = 0.3 + NEEDLE.rvs(500, random_state=1)
    assert_right(pmc.integrate(two_needles(1), CUBE, start_from=chain, evals=2**15, seed=1), 2)


def test_a_method_with_no_use_for_a_chain_refuses_it():
    with pytest.raises(pmc.InputError, match="stratified cannot start from points"):
        pmc.integrate(two_needles(1), CUBE, method="stratified", start_from=np.full((9, 3), 0.3))


def test_a_peak_across_the_seams_of_periodic_axes_is_as_easy_as_in_the_middle():
    def at(centre):
        def log_f(x):
            return 10 * np.cos(x - centre).sum(axis=1) + 3 * np.cos(np.diff(x)).sum(axis=1)

        return pmc.integrate(log_f, [pmc.Periodic(0, 2 * np.pi)] * 16, log=True, evals=2**17, seed=1)

    middle, across = at(np.pi), at(0.0)
    assert abs(across.value - middle.value) < 5 * np.hypot(across.error, middle.error)
    assert across.error < 3 * middle.error and not across.warnings


def test_the_steps_of_training_account_for_every_evaluation_that_does_not_count(tmp_path):
    result = pmc.integrate(two_needles(1), CUBE, evals=2**15, seed=1, output=tmp_path / "run.h5")
    assert steps(result)[:2] == ["explore", "mixture"] and steps(result)[-1] == "choose"
    assert result.details["chosen"] in result.details["training"][-1]["outcome"]
    assert pmc.load(tmp_path / "run.h5").details["training"] == result.details["training"]
    unaccounted = result.evals - result._trained.done - sum(row["evals"] for row in result.details["training"])
    assert 0 < unaccounted < 100  # These are the probe's.


def test_a_race_that_did_not_run_has_no_figures():
    result = pmc.integrate(lambda x: x[:, 0], (0, 1), rtol=1e-2, seed=1)
    assert "race" not in result.details and result.details["training"] == []


@pytest.mark.parametrize("seed", [7, 8])
def test_named_peaks_that_are_far_narrower_in_one_direction_are_all_followed(seed):
    case, first, second = posteriors.POSTERIORS["planets_7"], [42.4, 4.5, 0.1], [12.1, 2.6, 4.0]
    axes = list(case.domain)
    axes[3] = axes[6] = pmc.Periodic(0, 2 * np.pi, mean=True)
    labellings = [[1.5, *first, *second], [1.5, *second, *first]]
    result = pmc.integrate(case.f, axes, log=True, peaks=labellings, evals=2**17, seed=seed)
    assert abs(result.value - case.exact) < 0.05 and not result.warnings
