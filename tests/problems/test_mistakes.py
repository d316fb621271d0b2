"""Common slips get a warning or an error that names the cause, and a remedy that works."""

import math

import astropy.units as u
import h5py
import numba
import numpy as np
import pint
import pytest
from contract import Counter
from judging import METHODS, assert_right, holds, integrate
from scipy import special

import parallel_mc as pmc

SQUARE = [(0, 1)] * 2
PINT = pint.UnitRegistry()


def first(x):
    return x[:, 0]


def depends_on_batch(result):
    return any("value depends on its batch" in warning for warning in result.warnings)


@pytest.mark.parametrize("method", METHODS)
def test_a_forgotten_axis_is_warned_of_and_its_check_counts_in_evals(method):
    counter = Counter()
    result = integrate(method, counter(lambda x: x[:, 0] * np.max(x)), SQUARE, evals=2**11)
    assert depends_on_batch(result) and "axis=1" in result.warnings[0] and result.evals == counter.count <= 2**11
    mended = integrate(method, lambda x: x[:, 0] * np.max(x, axis=1), SQUARE)
    assert holds(mended, 0.375) and not mended.warnings


@pytest.mark.parametrize(
    ("f", "log"),
    [
        (lambda x: x[:, 0] / np.linalg.norm(x), False),
        (lambda x: x[:, 0] * x[0, 1], False),
        (lambda x: np.cumsum(x[:, 0]), False),
        (lambda x: np.column_stack([x[:, 0], 1e-6 * (x[:, 1] - x.mean())]), False),
        (lambda x: x[:, 0] + 1j * x.min(), False),
        (lambda x: -x[:, 0] - (x**2).sum(), True),
    ],
)
def test_any_mixing_of_rows_is_seen_with_any_seed(f, log):
    assert all(depends_on_batch(integrate("crude", f, SQUARE, log=log, evals=100, seed=seed)) for seed in range(20))


@pytest.mark.parametrize(
    "noisy",
    [
        lambda x, rng: x[:, 0] + rng.normal(size=len(x)),
        lambda x, rng: rng.random(len(x)) < x[:, 0],
        lambda x, rng: rng.random(len(x)) < 0.1,
        lambda x, rng: x[:, 0] * rng.integers(2),
        lambda x, rng: x[:, 0] * (1 + 1e-7 * len(x)),
    ],
    ids=["normal", "coin", "rare", "one coin a batch", "rounding"],
)
def test_noise_and_rounding_are_not_taken_for_it(noisy):
    rng = np.random.default_rng(1)
    assert not any(depends_on_batch(integrate("crude", noisy, args=rng, evals=100, seed=seed)) for seed in range(100))


@pytest.mark.parametrize("method", ["crude", "vegas"])
def test_the_check_never_takes_a_budget_past_its_cap(method):
    for evals in range(70, 140, 3):
        counter = Counter()
        result = integrate(method, counter(lambda x: x[:, 0] * np.max(x)), SQUARE, evals=evals)
        assert counter.count == result.evals <= evals and result.status == "done"


@pytest.mark.parametrize("domain", [([1, 1], [3, 3]), [(0, 0), (1, 2)], ([0, -1], [1, 1]), np.array([[0, 0], [1, 1]])])
def test_corners_in_place_of_axes_give_zero_and_the_form_that_works(domain):
    result = integrate("auto", lambda x: 1 + 0 * x[:, 0], domain)
    assert result.value == 0 and "not the corners (lower, upper)" in result.warnings[0]
    mended = integrate("auto", lambda x: 1 + 0 * x[:, 0], eval(result.warnings[0].rpartition("write ")[2]))
    assert mended.value == pytest.approx(np.diff(domain, axis=0).prod()) and not mended.warnings


def test_corners_in_more_dimensions_are_refused_and_an_empty_axis_is_no_slip():
    with pytest.raises(pmc.InputError, match=r"write \[\(0, 1\), \(0, 2\), \(0, 3\)\]"):
        integrate("auto", first, ([0, 0, 0], [1, 2, 3]))
    assert not integrate("auto", first, [(0, 1), (2, 2)]).warnings


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("vectorized", [True, False])
@pytest.mark.parametrize(
    ("unit", "text", "plain"),
    [(u.km / u.m, "km / m", lambda q: q.to_value("")), (PINT.km / PINT.m, "kilometer / meter", lambda q: q.m_as(""))],
    ids=["astropy", "pint"],
)
def test_a_dropped_unit_is_named(unit, text, plain, vectorized):
    keywords = {"vectorized": vectorized, "evals": 2**9}
    result = integrate("vegas", lambda x: x[..., 0] * unit, **keywords)
    assert holds(result, 0.5) and f"the unit {text}, which was dropped" in result.warnings[0]
    assert text in integrate("vegas", lambda x: {"a": x[..., 0], "b": x * unit}, **keywords).warnings[0]
    mended = integrate("vegas", lambda x: plain(x[..., 0] * unit), **keywords)
    assert holds(mended, 500) and not mended.warnings
    assert not integrate("vegas", lambda x: x[..., 0] * unit / unit, **keywords).warnings


def test_a_dropped_unit_is_named_for_other_problems_too():
    nested = pmc.Nested(lambda rng, n: rng.random(n), lambda rng, x, m: rng.random((len(x), m)) * u.km)
    walk = pmc.RandomWalk(lambda rng, n: rng.random(n), lambda rng, x: (x, 0 * x), lambda x: x * u.km)
    assert all("the unit km" in pmc.solve(problem, evals=1000).warnings[0] for problem in (nested, walk))


@pytest.mark.parametrize(
    ("theirs", "ours"),
    [("epsrel", "rtol"), ("epsabs", "atol"), ("points", "peaks"), ("neval", "evals"), ("nitn", "evals"),
     ("processes", "workers"), ("sample", "samples")],
)  # fmt: skip
def test_a_keyword_of_another_library_points_to_ours(theirs, ours):
    with pytest.raises(pmc.InputError, match=f"did you mean '{ours}'"):
        pmc.integrate(first, (0, 1), **{theirs: 1})
    with pytest.raises(pmc.InputError, match=f"did you mean '{ours}'"):
        pmc.solve(pmc.Integral(first, (0, 1), **{theirs: 1} if ours == "peaks" else {}), **{theirs: 1})


@pytest.mark.parametrize("keyword", ["alpha", "nstrat", "weight"])
def test_there_is_no_guess_when_nothing_is_near(keyword):
    with pytest.raises(pmc.InputError, match=f"unknown keyword '{keyword}'. The choices are"):
        pmc.integrate(first, (0, 1), **{keyword: 1})


def test_a_column_times_a_row_is_told_of_broadcasting():
    with pytest.raises(pmc.InputError, match=r"broadcasts to \(n, n\): write x\[:, 0\]") as caught:
        integrate("auto", lambda x: x * np.exp(-x[:, 0]))
    assert "transpose" not in str(caught.value)


@pytest.mark.filterwarnings("ignore:overflow")
def test_an_overflow_in_math_is_told_to_use_numpy():
    keywords = {"domain": (0, np.inf), "vectorized": False, "evals": 2**13}
    with pytest.raises(pmc.IntegrandError, match=r"OverflowError.*at x = .*use np.exp"):
        integrate("auto", lambda x: x[0] / (math.exp(x[0]) + 1), **keywords)
    assert_right(integrate("auto", lambda x: x[0] / (np.exp(x[0]) + 1), **keywords), special.zeta(2) / 2)


@pytest.mark.parametrize("vectorized", [True, False])
def test_a_limit_of_several_arguments_is_shown_the_form_that_works(vectorized):
    keywords = {"f": lambda x: x[..., 0], "vectorized": vectorized, "evals": 2**11}
    with pytest.raises(pmc.IntegrandError, match=r"limit of axis 2.*lambda x: x\[:, 0\] \+ x\[:, 1\]"):
        integrate("vegas", domain=[*SQUARE, (0, lambda x, y: x + y)], **keywords)
    assert_right(integrate("vegas", domain=[*SQUARE, (0, lambda x: x[:, 0] + x[:, 1])], **keywords), 7 / 12)


def test_a_signature_that_demands_c_order_is_shown_the_forms_that_work():
    strict, lenient = (numba.njit(f"float64[:](float64[:, {last}])")(first) for last in ("::1", ":"))
    with pytest.raises(pmc.IntegrandError, match=r"demands C order.*float64\[:, :\].*ascontiguousarray"):
        integrate("auto", strict, SQUARE)
    with pytest.raises(pmc.IntegrandError, match="demands C order"):
        integrate("auto", first, SQUARE, histograms=[pmc.Histogram(strict, [0, 1])])
    for f in (lenient, lambda x: strict(np.ascontiguousarray(x))):
        assert_right(integrate("auto", f, SQUARE), 0.5)


@pytest.mark.parametrize("mode", ["r", "r+"])
def test_a_file_that_this_process_has_open_loads_and_resumes(mode, tmp_path):
    path = tmp_path / "run.h5"
    result = integrate("crude", first, output=path)
    with h5py.File(path, mode):
        assert pmc.load(path).value == result.value
        more = integrate("crude", first, evals=2**15, output=path, resume=True)
        assert pmc.load(path).evals == more.evals == 2**15
    assert pmc.load(path).value == more.value
