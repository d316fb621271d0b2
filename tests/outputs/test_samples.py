"""`samples=`: events or posterior draws of nearly equal weight."""

import math
import tracemalloc

import h5py
import numpy as np
import pytest
from contract import CENTRE, ROWS, WIDTH, Counter, slowed
from hypothesis import given
from hypothesis import strategies as st
from judging import CHANCE, METHODS, bits, integrate
from scipy import stats

import parallel_mc as pmc
from parallel_mc.outputs.samples import PrioritySampling, WeightedSamples

INTEGRALS = {name: row for name, row in ROWS.items() if isinstance(row.make(lambda f: f), pmc.Integral)}
MEAN = stats.truncnorm(-CENTRE / WIDTH, (1 - CENTRE) / WIDTH, CENTRE, WIDTH).mean()
LIMIT = stats.norm.isf(CHANCE / 4)


def rising(x):
    return 2 * x[:, 0]


@pytest.mark.parametrize("row", INTEGRALS.values(), ids=INTEGRALS)
def test_every_method_gives_the_integrand_s_own_distribution(row):
    result = row.solve(evals=2**15, samples=1000)
    x, weights = result.samples.x, result.samples.weights
    assert x.shape == (1000, 2) and result.samples.effective_size > 950 and not result.warnings
    assert weights.sum() == pytest.approx(row.exact, rel=LIMIT / math.sqrt(1000))
    assert np.abs(weights @ x / weights.sum() - MEAN).max() < LIMIT * WIDTH / math.sqrt(950)
    assert np.abs(x[:100].mean(axis=0) - MEAN).max() < LIMIT * WIDTH / 10, "the first ones are no fair sample"


@pytest.mark.parametrize("method", ["crude", "separation"])
def test_sums_are_unbiased_even_for_very_few_samples_of_either_sign(method):
    def moment(seed):
        samples = integrate(method, lambda x: np.sin(5 * x[:, 0]), evals=2**13, samples=3, seed=seed).samples
        return samples.weights @ samples.x[:, 0]

    moments = [moment(seed) for seed in range(150 if method == "crude" else 50)]
    assert stats.ttest_1samp(moments, math.sin(5) / 25 - math.cos(5) / 5).pvalue > CHANCE


@pytest.mark.parametrize("method", METHODS)
def test_when_all_terms_fit_the_weights_add_up_to_the_value_and_a_warning_asks_for_more(method):
    result = integrate(method, lambda x: x[:, 0] - 0.3, evals=2**10, samples=5000)
    assert result.samples.weights.sum() == pytest.approx(result.value, rel=1e-12)
    assert any("not the 5,000 asked for: raise evals" in warning for warning in result.warnings)
    assert not integrate(method, lambda x: x[:, 0] - 0.3, evals=2**16, samples=5000).warnings


@pytest.mark.parametrize("offset", [-1e6, 0, 5000])
def test_with_logarithms_the_weights_add_up_to_one(offset):
    samples = integrate("auto", lambda x: offset - (x[:, 0] - 1) ** 2 / 2, stats.norm(), log=True, samples=500).samples
    assert samples.weights.sum() == pytest.approx(1) and samples.effective_size > 490
    assert stats.kstest(samples.x[:, 0], stats.norm(0.5, 0.5**0.5).cdf).pvalue > CHANCE


@pytest.mark.parametrize("scale", [1e-300, 1e300])
def test_the_scale_of_the_integrand_only_scales_the_weights(scale):
    plain, scaled = (integrate("crude", lambda x, a=a: a * x[:, 0], samples=100).samples for a in (1, scale))
    assert np.array_equal(plain.x, scaled.x) and scaled.effective_size == pytest.approx(plain.effective_size)
    np.testing.assert_allclose(scaled.weights, scale * plain.weights, rtol=1e-12)


def test_points_are_the_user_s_though_the_integrand_changes_them_and_follow_its_first_component():
    def f(x):
        values = {"size": 1.0 * (x[:, 1] > 5), "other": 1j * x}
        x[:] = -1
        return values

    x = integrate("auto", f, [(4, 6), (0, lambda x: x[:, 0]), stats.poisson(2)], samples=200).samples.x
    assert len(x) == 200 and ((x[:, 1] > 5) & (x[:, 1] < x[:, 0]) & (x[:, 2] % 1 == 0)).all()


@pytest.mark.parametrize("method", METHODS)
def test_a_tolerance_waits_for_the_samples(method):
    result = integrate(method, rising, evals=None, rtol=0.1, samples=30_000)
    assert result.status == "done" and result.samples.effective_size >= 27_000 and not result.warnings
    assert result.evals < 2**20


@pytest.mark.parametrize("domain", [(0, 1), (1, 1)])
def test_an_integral_of_zeros_ends_with_no_samples(domain):
    result = integrate("auto", lambda x: 0 * x[:, 0], [domain], evals=None, rtol=0.1, samples=10)
    assert result.samples.x.shape == (0, 1) and result.samples.effective_size == 0 and result.evals < 2**21


@pytest.mark.parametrize("name", ["auto", "crude", "multichannel"])
def test_stops_and_slices_leave_the_bits_alone(name, tmp_path):
    row, path = ROWS[name], tmp_path / "run.h5"
    counter, results = Counter([int(share * row.large) for share in (0.005, 0.1, 0.4)]), []
    while not results or results[-1].status == "stopped":
        results.append(row.solve(counter, evals=row.large, samples=None if results else 300, output=path, resume=True))
    assert len(results) >= 3
    assert bits(results[-1]) == bits(pmc.load(path)) == bits(row.solve(evals=row.large, samples=300))
    assert bits(row.solve(slowed(0.15 / row.evals), samples=300)) == bits(row.solve(samples=300))


def test_workers_give_the_samples_of_one_process():
    alone, shared = (ROWS["vegas"].solve(evals=2**19, samples=300, workers=workers) for workers in (None, 2))
    assert bits(alone) == bits(shared)


def test_the_file_has_them_and_resumes_with_no_other_number(tmp_path):
    result = integrate("auto", rising, samples=50, output=tmp_path / "run.h5")
    with h5py.File(tmp_path / "run.h5") as file:
        assert np.array_equal(file["samples/x"], result.samples.x)
        assert np.array_equal(file["samples/weights"], result.samples.weights)
    with pytest.raises(pmc.InputError, match="another number of samples"):
        integrate("auto", rising, samples=51, output=tmp_path / "run.h5", resume=True)
    assert integrate("auto", rising, output=tmp_path / "none.h5").samples is pmc.load(tmp_path / "none.h5").samples
    with pytest.raises(pmc.InputError, match="no samples"):
        integrate("auto", rising, samples=50, output=tmp_path / "none.h5", resume=True)


def test_a_long_run_takes_memory_for_the_samples_alone():
    def peak(samples):
        tracemalloc.start()
        try:
            integrate("crude", rising, evals=2**24, samples=samples)
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    peak(None)  # the first run fills caches
    assert peak(20_000) - peak(None) < 10 * 20_000 * 24  # bytes; a few copies of the rows


@pytest.mark.parametrize(
    ("problem", "samples", "cause"),
    [
        *((pmc.Integral(rising, (0, 1)), bad, "whole number") for bad in (0, -1, 2.5, True, "10")),
        (pmc.Integral(lambda x: 1 / 0, [(0, 1)] * 10), 2e7, "limit on samples is 10,416,666"),
        (pmc.Integral(lambda x: 1j * x, (0, 1)), 10, "must be real"),
        (ROWS["weighted"].make(lambda f: f), 10, "RandomWalk has none"),
    ],
)
def test_what_cannot_be_sampled_is_refused(problem, samples, cause):
    with pytest.raises(pmc.InputError, match=cause):
        pmc.solve(problem, samples=samples)


@given(
    st.lists(st.integers(1, 10**6).map(float), unique=True, min_size=1, max_size=30), st.integers(1, 10), st.randoms()
)
def test_parts_merge_to_the_highest_priorities_in_any_order(priorities, size, random):
    collector = PrioritySampling(size, normalised=False)
    parts = [{"rows": [np.full((1, 3), priority)], "unit": 0.0, "threshold": -math.inf} for priority in priorities]
    while len(parts) > 1:
        random.shuffle(parts)
        parts.append(collector.merge(parts.pop(), parts.pop()))
    ranked = [*sorted(priorities, reverse=True), *[0] * size]
    assert sorted(np.concatenate(parts[0]["rows"])[:, 2], reverse=True) == ranked[: min(size, len(priorities))]
    assert math.exp(parts[0]["threshold"]) == pytest.approx(ranked[size], rel=1e-12)


def test_resampling_gives_each_point_its_share():
    samples = WeightedSamples(np.arange(4.0)[:, None], np.array([0.5, 0.0, 0.125, 0.375]))
    points = samples.resample(8, seed=1)
    assert sorted(points[:, 0]) == [0, 0, 0, 0, 2, 3, 3, 3] != points[:, 0].tolist()
    assert np.array_equal(points, samples.resample(8, seed=1)) and samples.resample().shape == (4, 1)
    for weights, cause in [([1, -1], "negative"), ([0, 0], "nothing to resample")]:
        with pytest.raises(pmc.InputError, match=cause):
            WeightedSamples(np.ones((2, 1)), np.array(weights)).resample()


@pytest.mark.parametrize("log", [False, True])
def test_samples_come_with_the_first_component_there_in_a_file_and_in_a_merge(log, tmp_path):
    def f(x):
        return np.column_stack([np.sin(x[:, 0]) + x[:, 1], x[:, 0]])

    options = {"log": log, "samples": 200, "evals": 2**12}
    first = pmc.integrate(f, [(0, 3), (0, 2)], seed=1, output=tmp_path / "run.h5", **options)
    merged = pmc.merge([tmp_path / "run.h5", pmc.integrate(f, [(0, 3), (0, 2)], seed=2, **options)])
    for result in (first, pmc.load(tmp_path / "run.h5"), merged):
        assert np.allclose(result.samples.values, f(result.samples.x)[:, 0], rtol=1e-14)
