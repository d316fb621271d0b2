"""The method `surrogate`, and `auto` where it chooses one."""

import math

import h5py
import numpy as np
import pytest
from contract import Counter
from judging import CHANCE, assert_right, bits, holds
from scipy import special, stats
from smooth_integrals import FAMILIES, blemished, reciprocal

import parallel_mc as pmc
from parallel_mc.samplers.surrogate.checks import Checks
from parallel_mc.samplers.surrogate.train import TensorTrain

CUBE = [(0, 1)] * 3
SMOOTH = reciprocal(3)


def integrate(f, domain=CUBE, **keywords):
    return pmc.integrate(f, domain, **{"evals": 2**16, "seed": 1, **keywords})


def assert_digits(result, exact, digits):
    assert "train_ranks" in result.details and not result.warnings
    assert np.all(np.abs(result.error) < 10.0**-digits * np.abs(exact).max())
    assert np.all(np.abs(result.value - exact) <= 6 * np.abs(result.error) + 1e-13 * np.abs(exact))


@pytest.mark.parametrize(
    "name",
    ["wave_2", "reciprocal_50", "logistic_normal_3", "discount_gamma_6", "mixed_laws_5", "simplex_5", "damped_wave_4"],
)
def test_auto_gets_many_digits_on_every_kind_of_axis(name):
    case = FAMILIES[name]
    result = integrate(case.f, case.domain)
    assert result.details["chosen"] == "surrogate"
    assert_digits(result, case.exact, 10)


def test_the_train_that_is_sampled_keeps_no_coefficients_of_mere_rounding(monkeypatch):
    evaluate, cores = TensorTrain.__call__, []
    monkeypatch.setattr(TensorTrain, "__call__", lambda train, x: cores.append(train.cores) or evaluate(train, x))
    assert_digits(pmc.integrate(lambda x: x[:, 0], [(0, 1)] * 8, evals=2**20, seed=1), 0.5, 13)
    assert sum(core.size for core in cores[-1]) == 2 + 7  # a line and seven constants


def test_one_axis_needs_no_pivots():
    assert_digits(integrate(lambda x: np.sin(x[:, 0]), [(1, 0)], evals=2**12), math.cos(1) - 1, 13)


def test_a_multivariate_law_is_reached_by_its_scores():
    covariance, a = np.array([[1, 0.6], [0.6, 2]]), np.array([0.3, -0.5])
    domain = [(0, 2), stats.multivariate_normal([1, 0], covariance)]
    result = integrate(lambda x: x[:, 0] * np.exp(x[:, 1:] @ a), domain)
    assert_digits(result, 2 * math.exp(a[0] + a @ covariance @ a / 2), 12)


def test_components_of_any_size_share_a_train():
    waves, sizes = np.array([1.0, 2.0, 5.0]), np.array([1e-200, 1.0, 1e150])
    result = integrate(lambda x: sizes * np.exp(1j * waves * x.sum(axis=1)[:, None]))
    exact = sizes * (np.expm1(1j * waves) / (1j * waves)) ** 3
    assert np.abs(result.value / exact - 1).max() < 1e-13 and holds(result, exact)


@pytest.mark.parametrize("shift", [-5000.0, 900.0])
def test_logarithms_beyond_floats_keep_their_digits(shift):
    result = integrate(lambda x: np.log(SMOOTH.f(x)) + shift, log=True)
    assert_digits(result, math.log(SMOOTH.exact) + shift, 13)


def test_an_integral_that_cancels_has_the_rounding_of_its_parts_in_its_error():
    for seed in range(8):
        result = integrate(lambda x: np.sin(x.sum(axis=1)), [(-1, 1)] * 3, evals=2**14, seed=seed)
        assert abs(result.value) < 4 * result.error < 1e-12 and not result.warnings


def test_a_relative_tolerance_on_zero_asks_for_atol():
    with pytest.warns(RuntimeWarning, match="give atol too"):
        result = integrate(lambda x: np.sin(x.sum(axis=1)), [(-1, 1)] * 3, evals=2**18, rtol=1e-6)
    assert result.status == "tolerance_missed" and "train_ranks" in result.details


def test_a_removable_singularity_on_the_diagonal_is_never_met():
    result = integrate(lambda x: np.sin(x[:, 0] - x[:, 1]) / (x[:, 0] - x[:, 1]), CUBE[:2])
    assert_digits(result, 2 * (special.sici(1)[0] + math.cos(1) - 1), 12)


def test_an_integrand_that_fails_where_no_sample_falls_is_still_integrated():
    law = stats.norm(7, 1)
    result = integrate(lambda x: math.sqrt(x[0]), [law], vectorized=False, evals=2**14)
    assert_right(result, law.expect(np.sqrt, lb=0))


@pytest.mark.parametrize("kind", ["oblique_kink", "step", "bump", "float32", "noise"])
def test_the_error_holds_with_a_blemish(kind):
    held = 0
    for seed in range(12):
        case = blemished(kind, 1e-4, 3, seed)
        result = integrate(case.f, seed=seed, evals=2**15, method="surrogate")
        low, high = result.interval()
        held += low - 1e-13 <= case.exact <= high + 1e-13
        assert result.warnings or abs(result.value - case.exact) < 6 * result.error + 1e-13
    assert held >= stats.binom.ppf(CHANCE, 12, 0.95)


def test_a_bump_that_only_the_search_meets_is_taken_into_the_train():
    case = blemished("bump", 1e-3, 4, 0, width=0.015)  # it holds 2e-9 of the integral
    assert_digits(integrate(case.f, case.domain, evals=2**19), case.exact, 12)


def test_a_feature_that_only_the_last_samples_meet_is_named_in_a_warning():
    counter = Counter()

    def f(x):
        late = counter.count > 2**15
        return counter(SMOOTH.f)(x) + late * 1e-6 * (x[:, 0] < 2e-4)

    assert any("narrow feature" in warning for warning in integrate(f).warnings)


def test_a_peak_that_the_first_sweep_misses_is_taken_into_the_train(monkeypatch):
    centres, ranked_by = np.array([[0.25], [0.75]]), Checks.ranked_by

    def first_peak_first(checks, values):
        points = ranked_by(checks, values)
        return points[:, points.max(axis=0) < 0.5] if values is checks.values else points

    def f(x):
        return sum(np.exp(((x - centre) ** 2).sum(axis=1) / (-2 * 0.05**2)) for centre in centres)

    monkeypatch.setattr(Checks, "ranked_by", first_peak_first)
    along_one_axis = 0.05 * math.sqrt(2 * math.pi) * (special.ndtr(15) - special.ndtr(-5))
    assert_digits(integrate(f, [(0, 1)] * 4), 2 * along_one_axis**4, 10)


def test_a_named_peak_is_taken_into_the_train():
    width, at = 0.01, np.array([0.3, 0.6, 0.4, 0.7, 0.55])
    base = reciprocal(5)

    def f(x):
        return base.f(x) + 0.1 * np.exp(((x - at) ** 2).sum(axis=1) / (-2 * width**2))

    result = integrate(f, base.domain, peaks=[at], method="surrogate", evals=2**20)
    assert_digits(result, base.exact + 0.1 * (width * math.sqrt(2 * math.pi)) ** 5, 10)


@pytest.mark.parametrize(
    ("f", "exact"),
    [(lambda x: (x * x).sum(axis=1) < 1, math.pi / 6), (lambda x: np.abs(x[:, 0] - x[:, 1]), 1 / 3)],
    ids=["jump", "kink"],
)
def test_a_rough_integrand_is_right_when_named_and_soon_given_up_by_auto(f, exact):
    assert_right(integrate(f, method="surrogate"), exact)
    result = integrate(f, evals=2**20)
    spent = sum(row["evals"] for row in result.details["training"] if row["step"] == "surrogate")
    assert "train_ranks" not in result.details and 0 < spent < 0.05 * result.evals


def test_a_loose_tolerance_pays_for_no_train_and_a_tight_one_for_little_else():
    loose, tight = (integrate(SMOOTH.f, evals=None, rtol=rtol) for rtol in (1e-4, 1e-11))
    assert loose.details["chosen"] == "crude" and tight.evals < 2**16
    assert_digits(tight, SMOOTH.exact, 11)


def test_a_histogram_leaves_the_train_out_so_that_its_bins_add_up():
    result = integrate(SMOOTH.f, histograms=[pmc.Histogram(lambda x: x[:, 0], [0, 0.5, 1])], method="surrogate")
    assert "train_ranks" not in result.details
    assert result.histograms[0].value.sum() == pytest.approx(result.value, rel=1e-12)


@pytest.mark.parametrize("method", ["auto", "surrogate"])
def test_start_from_trains_anew_since_the_law_may_differ(method):
    first = integrate(lambda x: np.exp(-x.sum(axis=1)), [stats.beta(2, 2)] * 2, evals=2**14, method=method)
    second = integrate(lambda x: np.exp(-x.sum(axis=1)), [stats.expon()] * 2, start_from=first, method=method)
    assert_digits(second, 0.25, 12)


def test_workers_and_stops_change_no_bit_and_the_partial_sums_add_up(tmp_path):
    case, path = FAMILIES["mixed_laws_5"], tmp_path / "run.h5"
    counter, legs = Counter([1500, 3000, 8000, 30_000]), []
    while not legs or legs[-1].status == "stopped":
        legs.append(integrate(counter(case.f), case.domain, output=path, resume=True))
        assert holds(legs[-1], case.exact), "a run that stops among the fibres keeps the survey's value"
        with h5py.File(path) as file:
            assert file["ranks/partial_sum"][()].sum() == pytest.approx(legs[-1].value, rel=1e-13)
    assert len(legs) >= 4 and bits(legs[-1]) == bits(integrate(case.f, case.domain, workers=2))


def test_merged_runs_keep_their_digits():
    merged = pmc.merge([integrate(SMOOTH.f, evals=2**14, seed=seed) for seed in range(3)])
    assert abs(merged.value - SMOOTH.exact) < 1e-13 and merged.error < 1e-13 and not merged.warnings
