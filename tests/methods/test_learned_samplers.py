"""`vegas`, `mixture` and `auto`: what they learn, what they reuse, and when they warn."""

import integrals
import more_integrals
import numpy as np
import pytest
from contract import Counter
from judging import assert_right, bits, holds, integrate

import parallel_mc as pmc


def solve(method, case, **keywords):
    return integrate(method, case.f, case.bounds, **{"evals": 2**16, **keywords})


@pytest.mark.parametrize("name", integrals.SUITE)
def test_auto_is_right_on_the_reference_integrals_and_far_ahead_of_crude(name):
    case = integrals.SUITE[name]
    result = solve("auto", case)
    assert_right(result, case.exact)
    assert 3 * result.error < solve("crude", case).error or not holds(solve("crude", case), case.exact)


@pytest.mark.parametrize(
    ("case", "suited"),
    [
        (integrals.kink(10, 1), {"vegas"}),
        (integrals.diagonal_peaks(6), {"mixture", "surrogate"}),
        (more_integrals.resonances(4, 2, 0.03, seed=1), {"surrogate", "mixture"}),
        (integrals.shell(4), {"radial"}),
        (integrals.asian_call(12), {"ridge"}),
        (integrals.singular(3), {"cones", "surrogate"}),
        (more_integrals.coulomb(1), {"cones"}),
    ],
    ids=lambda value: getattr(value, "name", ""),
)
def test_auto_chooses_the_sampler_that_suits_the_integrand_and_can_store_it(case, suited, tmp_path):
    result = solve("auto", case, evals=2**18)
    assert result.details["chosen"] in suited
    assert_right(result, case.exact)

    counter, legs = Counter(list(range(2**13, 2**18, 2**13))), []
    while not legs or legs[-1].status == "stopped":
        legs.append(
            integrate("auto", counter(case.f), case.bounds, evals=2**18, output=tmp_path / "run.h5", resume=True)
        )
    assert len(legs) > 3 and bits(legs[-1]) == bits(result)


@pytest.mark.parametrize("method", ["mixture", "auto"])
def test_peaks_of_unequal_width_and_mass_are_all_found(method):
    case = more_integrals.unequal_peaks(6, 4, 0.04, 0.07, seed=1)
    assert_right(solve(method, case, evals=2**17), case.exact)


@pytest.mark.parametrize("seed", range(3))
def test_a_narrow_peak_is_found_beside_a_broad_one(seed):
    case = more_integrals.unequal_peaks(4, 2, 0.015, 0.1, seed=1)
    assert_right(solve("auto", case, evals=2**18, seed=seed), case.exact)


@pytest.mark.parametrize("seed", range(3))
def test_a_peak_is_found_on_a_background_that_holds_as_much(seed):
    peak = integrals.peaks("peak", np.array([[0.3, 0.6, 0.4, 0.7]]), 0.02)
    result = integrate("auto", lambda x: peak.f(x) + peak.exact, peak.bounds, evals=2**18, seed=seed)
    assert_right(result, 2 * peak.exact)


@pytest.mark.parametrize("method", ["vegas", "mixture", "adaptive", "auto"])
def test_a_needle_is_found_where_the_user_points(method):
    centre = np.array([[0.31, 0.62, 0.47]])
    case = integrals.peaks("needle", centre, 1e-4)
    assert_right(solve(method, case, peaks=centre + 1e-4, evals=2**18), case.exact)
    assert solve(method, case, evals=2**12).warnings


def test_a_budget_too_small_to_search_for_many_peaks_gives_a_warning():
    assert solve("auto", integrals.diagonal_peaks(8), evals=2**12).warnings


def test_the_map_leaves_alone_most_axes_that_do_not_matter():
    edges = integrate("vegas", lambda x: np.exp(5 * x[:, 0]), [(0, 1)] * 40, evals=2**16).details["map"]
    bent = (edges != np.linspace(0, 1, edges.shape[1])).any(axis=1)
    assert edges[0, edges.shape[1] // 2] == pytest.approx(np.log((1 + np.exp(5)) / 2) / 5, abs=0.02)  # the median
    assert bent[1:].mean() < 0.5


@pytest.mark.parametrize("method", ["auto", "vegas", "mixture", "adaptive", "separation"])
def test_a_scan_that_starts_from_its_neighbour_gains_on_a_small_budget(method):
    first, second = (integrals.peaks("peak", np.array([[0.3, 0.6, at]]), 0.02) for at in (0.45, 0.452))
    trained = solve(method, first, evals=2**17)
    reused = solve(method, second, evals=2**13, start_from=trained)
    assert holds(reused, second.exact)
    assert reused.error < 0.06 * second.exact  # crude sampling gives 60%


@pytest.mark.parametrize("method", ["auto", "vegas", "mixture"])
def test_a_reused_sampler_that_no_longer_fits_is_trained_again(method):
    first, second = (integrals.peaks("peak", np.array([[at, at, 0.5]]), 0.04) for at in (0.25, 0.7))
    assert_right(solve(method, second, start_from=solve(method, first)), second.exact)


@pytest.mark.parametrize("source", ["crude", "stratified", "separation", "adaptive", "vegas", "mixture"])
def test_auto_is_right_with_the_sampler_of_any_other_method(source):
    case = integrals.kink(2, 1)
    assert_right(solve("auto", case, evals=20_000, start_from=solve(source, case, evals=30_000)), case.exact)


@pytest.mark.parametrize("source", ["adaptive", "vegas", "mixture"])
def test_auto_names_the_sampler_that_it_reuses(source):
    case = integrals.peaks("peak", np.array([[0.4, 0.4]]), 0.05)
    assert solve("auto", case, start_from=solve(source, case)).details["chosen"] == source


def test_the_sampler_of_a_run_that_ended_before_its_training_is_trained():
    case = integrals.peaks("peak", np.array([[0.4, 0.4, 0.4]]), 0.05)
    early = solve("vegas", case, max_time=1e-9)
    assert early.status == "stopped"
    assert solve("vegas", case, start_from=early).error < 5 * solve("vegas", case).error


def test_a_sampler_of_another_kind_or_dimension_is_refused():
    trained = solve("vegas", integrals.kink(3, 1), evals=2**12)
    with pytest.raises(pmc.InputError, match="3 dimensions"):
        solve("vegas", integrals.kink(4, 1), start_from=trained)
    with pytest.raises(pmc.InputError, match="no sampler that adaptive can use"):
        solve("adaptive", integrals.kink(3, 1), start_from=trained)


def test_an_integrand_that_drifts_makes_the_rounds_disagree():
    seen = [0]

    def drifting(x):
        seen[0] += len(x)
        return x[:, 0] + (seen[0] > 20_000)

    assert any("rounds disagree" in warning for warning in integrate("crude", drifting, evals=2**17).warnings)


def test_a_sampler_that_saw_less_than_a_rival_is_doubted():
    seen = [0]

    def fading(x):  # as if a peak were lost after the survey
        seen[0] += len(x)
        return x[:, 0] * (2 if seen[0] < 1500 else 1)

    assert any("samplers disagree" in warning for warning in integrate("auto", fading, evals=2**16).warnings)
