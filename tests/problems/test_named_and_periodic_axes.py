"""A dict as the domain, and axes whose ends meet."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from judging import holds
from scipy import stats

import parallel_mc as pmc
from parallel_mc.problems.chart import Chart
from parallel_mc.problems.domain import Domain

PAIR = stats.multivariate_normal([0, 1], [[1, 0.5], [0.5, 2]])
TURN = 2 * np.pi


def model(mass, pair, width):
    return np.exp(-mass) * (1 + pair[..., 0] * pair[..., 1]) ** 2 * width


@pytest.mark.parametrize(("method", "vectorized"), [("auto", True), ("vegas", True), ("stratified", False)])
def test_a_named_problem_has_the_bits_of_the_same_problem_with_a_list_of_axes(method, vectorized):
    def run(f, domain, peak, observable):
        histogram = pmc.Histogram(observable, [0, 1, 5])
        options = {"method": method, "vectorized": vectorized, "evals": 2**11, "seed": 1, "samples": 50}
        return pmc.integrate(f, domain, peaks=[peak], histograms=histogram, **options)

    named = run(
        lambda x: model(**x),
        {"mass": (0, 5), "pair": PAIR, "width": (0, lambda x: x["mass"])},
        {"width": 0.5, "mass": 1, "pair": [0, 1]},
        lambda x: x["width"],
    )
    listed = run(
        lambda x: model(x[..., 0], x[..., 1:3], x[..., 3]),
        [(0, 5), PAIR, (0, lambda x: x[..., 0])],
        [1, 0, 1, 0.5],
        lambda x: x[..., 3],
    )
    assert (named.value, named.error) == (listed.value, listed.error)
    assert np.array_equal(named.histograms[0].value, listed.histograms[0].value)
    assert np.array_equal(named.samples["pair"], listed.samples.x[:, 1:3])
    assert np.array_equal(dict(named.samples)["width"], listed.samples.x[:, 3])


def test_names_stay_text_in_the_file_and_in_a_merge(tmp_path):
    names = ["a/b", "$\\mu$ <b>"]
    files = [tmp_path / f"{seed}.h5" for seed in range(3)]
    for seed, file in enumerate(files):
        domain = dict.fromkeys(names[::-1] if seed == 2 else names, (0, 1))
        pmc.integrate(lambda x: sum(x.values()), domain, method="crude", evals=99, seed=seed, output=file, samples=5)
    for result in (pmc.load(files[0]), pmc.merge(files[:2])):
        assert result.details["axis_names"] == result.samples.keys() == names
    with pytest.raises(pmc.InputError, match="its axes are named"):
        pmc.merge(files)
    with pytest.raises(KeyError, match="did you mean 'a/b'"):
        result.samples["a/bb"]


@pytest.mark.parametrize(
    ("domain", "keywords", "cause"),
    [
        ({0: (0, 1)}, {}, "names of axes must be text"),
        ({}, {}, "dimensions"),
        ({"mass": 3}, {}, "axis 'mass' of the domain"),
        ({"mass": (0, 1)}, {"peaks": [{"mas": 0.5}]}, "unknown axis in peaks 'mas'; did you mean 'mass'"),
        ({"a": (0, 1), "b": (0, 1)}, {"peaks": {"a": 0.5}}, "no entry for the axis 'b'"),
        ({"pair": PAIR}, {"peaks": {"pair": 0.5}}, "an axis of 2 coordinates"),
        ([(0, 1)], {"peaks": [{"a": 0.5}]}, "only if the domain is one"),
        ({"a": (0, 1), "b": (0, 1)}, {"start_from": {"a": [0.1, 0.2], "b": [0.1]}}, "equally many"),
        ({"a": (0, 1), "b": (0, 1)}, {"channels": [{"a": stats.norm()}]}, "for each named axis"),
    ],
)
def test_bad_names_are_refused(domain, keywords, cause):
    with pytest.raises(pmc.InputError, match=cause):
        pmc.integrate(pytest.fail, domain, **keywords)


@pytest.mark.parametrize("f", [lambda x: x[:, 0], lambda a, b: a, lambda x: x["c"], lambda x: x**2])
def test_a_function_that_takes_no_such_dict_is_told_the_names(f):
    with pytest.raises(pmc.IntegrandError, match=r"one dict, whose keys are \['a', 'b'\]"):
        pmc.integrate(f, {"a": (0, 1), "b": (0, 1)})


@pytest.mark.parametrize("limits", [(1, 1), (2, 1), (0, np.inf), ("0", 1), (0, np.nan), (-1e308, 1e308)])
def test_a_period_is_positive_and_finite(limits):
    with pytest.raises(pmc.InputError, match="Periodic"):
        pmc.Periodic(*limits)


@pytest.mark.parametrize("method", ["crude", "auto", "multichannel"])
@pytest.mark.parametrize("mean", [False, True])
def test_a_periodic_axis_is_an_interval_or_a_uniform_law_wherever_it_is_cut(method, mean):
    channels = [{"phase": stats.norm(0.5, 1), "r": stats.uniform()}] if method == "multichannel" else []
    domain = {"phase": pmc.Periodic(0, TURN, mean), "r": (0, lambda x: x["phase"] / TURN)}
    problem = pmc.Integral(lambda x: x["phase"], domain, channels=channels).with_seams(np.array([0.3, 0.3]))
    assert holds(pmc.solve(problem, method, evals=2**13, seed=1), TURN**2 / 3 / (TURN if mean else 1))


@given(st.floats(-2, 2), st.floats(1e-3, 1 - 1e-3), st.floats(-100, 100))
def test_all_coordinates_follow_a_moved_seam(seam, unit, low):
    domain = Domain([pmc.Periodic(low, low + 3), (0, 1)], peaks=[low + 7, 0.5]).with_seams(np.array([seam, 0.5]))
    chart, u = Chart.all_open(domain), np.array([[unit], [0.25]])
    domain.place(x := u.copy())
    chart.place(from_open := Chart.straight(domain).both(u)[1].copy())
    for point in (x, from_open):
        assert low <= point[0, 0] < low + 3 and point[1, 0] == pytest.approx(0.25)
        assert np.cos((point[0, 0] - low) / 3 * TURN - (unit + seam) * TURN) == pytest.approx(1)
        assert np.allclose(domain.recover(point)[0], u)
    assert np.cos((domain.unit_peaks[0, 0] + seam - 1 / 3) * TURN) == pytest.approx(1)
    assert not domain.contains(x + np.array([[3.5], [0]])).any()


def test_a_failure_takes_named_and_periodic_axes():
    problem = pmc.Failure(
        lambda x: 0.5 - np.cos(x["angle"]) * x["load"], {"angle": pmc.Periodic(0, TURN), "load": (0, 1)}
    )
    exact = (np.pi / 3 - np.log(2 + np.sqrt(3)) / 2) / np.pi
    assert holds(pmc.solve(problem, "crude", evals=2**14, seed=1), exact)
