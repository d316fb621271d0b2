"""`merge`: one result from independent runs."""

import shutil

import h5py
import numpy as np
import pytest
from contract import ROWS, Counter, bump
from judging import CHANCE, METHODS, bits, holds, integrate
from scipy import stats
from stored_runs import FOLDER, STORED
from walk_models import noisy_normal

import parallel_mc as pmc

HALVES = pmc.Histogram(lambda x: x[:, 0], [0, 0.5, 1], name="halves")


def first(x):
    return x[:, 0]


def run(seed, f=first, method="vegas", **keywords):
    return integrate(method, f, seed=seed, **{"evals": 2**11} | keywords)


def counted(path):
    with h5py.File(path) as file:
        return file["rounds/evals"][()] @ file["rounds/counts"][()]


def test_runs_of_any_methods_weigh_their_counted_evaluations(tmp_path):
    paths = [tmp_path / f"{method}.h5" for method in METHODS]
    keywords = {"histograms": [HALVES], "channels": [stats.logistic(0.5, 0.25)], "f": lambda x: x ** [1, 2]}
    runs = [
        run(seed, method=method, evals=2**11 * (1 + seed % 3), output=path, **keywords)
        for seed, (method, path) in enumerate(zip(METHODS, paths, strict=True))
    ]
    shares = np.array([counted(path) for path in paths]) / sum(map(counted, paths))
    total = pmc.merge(runs)
    for merged, parts in ((total, runs), (total.histograms[0], [each.histograms[0] for each in runs])):
        np.testing.assert_allclose(merged.value, np.tensordot(shares, [part.value for part in parts], 1))
        np.testing.assert_allclose(merged.error**2, np.tensordot(shares**2, [part.error**2 for part in parts], 1))
    np.testing.assert_allclose(total.covariance, np.tensordot(shares**2, [each.covariance for each in runs], 1))
    assert total.evals == sum(each.evals for each in runs) and total.histograms[0].name == "halves"
    assert total.status == "done" and not total.warnings and holds(total, [1 / 2, 1 / 3])
    assert bits(pmc.merge(iter(paths))) == bits(total)


def test_the_merged_error_is_honest():
    row = ROWS["vegas"]
    totals = [pmc.merge([row.solve(seed=3 * at + n, evals=2**9 << n) for n in range(3)]) for at in range(20)]
    squares = sum(((total.value - row.exact) / total.error) ** 2 for total in totals) / 20
    assert stats.f.ppf(CHANCE / 2, 20, 220) < squares < stats.f.isf(CHANCE / 2, 20, 220)
    assert not any("disagree" in warning for total in totals for warning in total.warnings)


def test_meshes_merge_cell_by_cell(tmp_path):
    paths = [tmp_path / f"{evals}.h5" for evals in (500, 2000, 30_000)]
    runs = [
        ROWS["auto with a mesh"].solve(seed=seed, evals=int(path.stem), output=path) for seed, path in enumerate(paths)
    ]
    shares = np.array([counted(path) for path in paths]) / sum(map(counted, paths))
    (total,), meshes = pmc.merge([runs[0], *paths[1:]]).meshes, [each.meshes[0] for each in runs]
    np.testing.assert_allclose(total.value, np.tensordot(shares, [mesh.value for mesh in meshes], 1))
    variance = np.tensordot(shares**2, [mesh.error**2 for mesh in meshes], 1)
    np.testing.assert_allclose(total.error, variance**0.5, rtol=0.01)


def test_a_bias_that_the_runs_share_does_not_average_away():
    runs = [pmc.solve(noisy_normal(1000, lambda v: v > 0.5), evals=2**14, seed=seed) for seed in range(4)]
    total = pmc.merge(runs)
    assert pmc.merge(runs[:1]).error == pytest.approx(runs[0].error)
    assert holds(total, stats.norm.sf(0.5)) and total.error > 0.8 * min(each.error for each in runs)


def test_a_merge_is_stored_whole_merges_again_and_cannot_be_resumed(tmp_path):
    runs, path = [run(seed, histograms=[HALVES], samples=100) for seed in (1, 2, 2**100)], tmp_path / "total.h5"
    two = pmc.merge(runs[1:], output=path)
    assert bits(pmc.load(path)) == bits(two) and pmc.load(path).interval() == two.interval()
    with h5py.File(path) as file:
        assert file["ranks/partial_sum"][()].sum() == pytest.approx(two.value, rel=1e-12)
    three, at_once = pmc.merge([runs[0], path]), pmc.merge(runs)
    assert (three.value, three.error) == pytest.approx((at_once.value, at_once.error), rel=1e-12)
    assert three.details["runs"] == 3 and set(three.samples.x[:, 0]) == set(at_once.samples.x[:, 0])
    with pytest.raises(pmc.InputError, match=f"both have the seed {2**100}"):
        pmc.merge([path, runs[2]])
    with pytest.raises(pmc.InputError, match="the file is a merge"):
        run(None, output=path, resume=True)
    with pytest.raises(pmc.InputError, match="exists"):
        pmc.merge(runs, output=path)
    assert pmc.merge(runs, output=path, overwrite=True).value == pmc.load(path).value == at_once.value


def test_samples_that_each_run_has_too_few_of_suffice_together():
    runs = [run(seed, evals=2**10, samples=2000 - seed) for seed in range(8)]
    total = pmc.merge(runs)
    assert all(each.warnings for each in runs) and not total.warnings and len(total.samples.x) == 2000
    assert total.samples.weights.sum() == pytest.approx(0.5, rel=4 / 2000**0.5)
    assert stats.kstest(total.samples.x[:, 0], lambda x: x**2).pvalue > CHANCE


def test_samples_that_one_run_lacks_are_left_out_with_a_warning():
    total = pmc.merge([run(1, samples=10), run(2), run(3, samples=10)])
    assert total.samples is None and "not all runs have samples" in total.warnings[0] and holds(total, 0.5)


@pytest.mark.parametrize(
    ("f", "keywords", "exact"),
    [(lambda x: 3000 + np.log(x[:, 0]), {"log": True}, 3000 - np.log(2)), (lambda x: 1e-200j * x[:, 0], {}, 5e-201j)],
)
def test_logarithms_and_complex_values_merge(f, keywords, exact):
    runs = [run(seed, f, "crude", **keywords) for seed in range(4)]
    total = pmc.merge(runs)
    assert holds(total, exact) and abs(total.error) == pytest.approx(abs(runs[0].error) / 2, rel=0.1, abs=0)


@pytest.mark.parametrize("path", sorted(FOLDER.glob("v1.*.finished.h5")), ids=lambda path: path.stem)
def test_a_file_of_format_1_merges_with_a_new_run(path, tmp_path):
    row, old = STORED[path.stem.split(".")[1].replace("_", " ")], pmc.load(path)
    alone = pmc.merge([path])
    for ours, theirs in zip([alone, *alone.histograms], [old, *old.histograms], strict=True):
        np.testing.assert_allclose([ours.value, ours.error], [theirs.value, theirs.error], rtol=1e-9)
    total = pmc.merge([shutil.copy(path, tmp_path), row.solve(seed=8)], output=tmp_path / "total.h5")
    assert holds(total, row.exact) and len(total.histograms) == len(old.histograms)


@pytest.mark.parametrize(
    ("other", "cause"),
    [
        ({"seed": 1}, "both have the seed 1"),
        ({"domain": [(0, 2)]}, "another problem.*domain"),
        ({"f": lambda x: x}, "another problem.*shape"),
        ({"f": lambda x: 1.001 * x[:, 0]}, "another problem.*other values"),
        ({"histograms": []}, "another problem.*histograms"),
        ({"histograms": [pmc.Histogram(lambda x: 1 - x[:, 0], HALVES.edges)]}, "another problem.*other values"),
    ],
)
def test_another_problem_or_a_repeated_seed_is_refused(other, cause, tmp_path):
    with pytest.raises(pmc.InputError, match=cause):
        pmc.merge([run(1, histograms=[HALVES]), run(**{"seed": 2, "histograms": [HALVES]} | other)], tmp_path / "a.h5")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("results", "cause"), [([], "empty"), ("a.h5", "a list"), ([1], "not 1"), (["no.h5"], "exist")]
)
def test_anything_but_runs_is_refused(results, cause):
    with pytest.raises(pmc.InputError, match=cause):
        pmc.merge(results)


def test_a_run_that_missed_a_peak_disagrees_and_longer_runs_agree():
    def f(x):
        return x[:, 0] + 1e5 * (np.abs(x[:, 0] - 0.7) < 1e-5)

    short, long = run(0, f, "crude", evals=200), [run(seed, f, "crude", evals=2**21) for seed in (1, 2, 3)]
    assert not short.warnings and "the runs disagree: result 0" in pmc.merge([short, *long]).warnings[0]
    assert not any("disagree" in warning for warning in pmc.merge(long).warnings)


def test_noise_and_rare_events_are_no_disagreement():
    rng = np.random.default_rng(1)
    for f, exact in [(lambda x: x[:, 0] + rng.normal(size=len(x)), 0.5), (lambda x: x[:, 0] < 2e-4, 2e-4)]:
        total = pmc.merge([run(seed, f, pmc.Crude(points="sobol")) for seed in range(30)])
        assert holds(total, exact) and not any("disagree" in warning for warning in total.warnings)


def test_the_runs_own_warnings_are_kept():
    total = pmc.merge([run(seed, rtol=1e-12) for seed in range(3)])
    assert total.status == "tolerance_missed" and "in result 0 and 2 more: the tolerance" in total.warnings[0]


def test_a_run_that_ended_in_training_adds_nothing_until_it_is_resumed(tmp_path):
    keywords = {"domain": [(0, 1)] * 2, "evals": 2**14, "output": tmp_path / "run.h5", "resume": True}
    early, whole = run(1, Counter([100])(bump), **keywords), run(2, bump, domain=[(0, 1)] * 2)
    for runs in ([early, whole], [whole, early]):
        total = pmc.merge(runs)
        assert total.value == whole.value and "ended during training and add nothing" in total.warnings[0]
    with pytest.raises(pmc.InputError, match="no samples count yet"):
        pmc.merge([early])
    assert pmc.merge([run(1, bump, **keywords), whole]).error < whole.error


def test_runs_over_an_empty_domain_merge_to_zero(tmp_path):
    total = pmc.merge([run(seed, domain=[(1, 1)]) for seed in range(2)], tmp_path / "total.h5")
    assert (total.value, total.error) == (0, 0)
