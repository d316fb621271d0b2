"""Integrands as people really write them, under every method."""

import math
import re

import numpy as np
import pytest
from awkward import INTEGRANDS, LINE, SQUARE, UNIT, half_ball
from judging import METHODS, assert_right, bits, holds, integrate

import parallel_mc as pmc

every_method = pytest.mark.parametrize("method", METHODS)
UNIFORM_OR_AUTO = ["auto", "crude", "stratified", "adaptive"]


def first(x):
    return x[:, 0]


def named_point(error):
    return np.array(re.search(r"at x = \[(.*?)\]", str(error))[1].split(","), float)


@every_method
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", INTEGRANDS)
def test_the_value_is_right(name, method):
    INTEGRANDS[name].check(INTEGRANDS[name].solve(method))


@every_method
def test_components_of_very_different_size_have_the_same_relative_error(method):
    result = INTEGRANDS["components of very different size"].solve(method, evals=2**12)
    assert result.error / result.value == pytest.approx(np.full(3, result.error[1] / result.value[1]), rel=1e-4)


@every_method
def test_dependent_components_have_a_singular_covariance(method):
    result = INTEGRANDS["zero and dependent components"].solve(method, evals=2**12)
    assert result.value[1] == result.error[1] == 0
    np.testing.assert_allclose(result.covariance, np.outer([1, 0, 2], [1, 0, 2]) * result.error[0] ** 2, rtol=1e-6)


@every_method
def test_very_many_components_leave_out_the_covariance(method):
    k = np.arange(1, 50_001 if method == "auto" else 2_001)
    result = integrate(method, lambda x: np.cos(k * x), evals=2**8)
    assert holds(result, np.sin(k) / k) and result.covariance is None


def test_the_covariance_is_given_up_to_256_real_components_with_real_parts_first():
    sizes = np.arange(1, 129)
    result = integrate("crude", lambda x: x * sizes * (1 + 3j), evals=256)
    np.testing.assert_allclose(np.diag(result.covariance) ** 0.5, np.append(result.error.real, result.error.imag))
    assert integrate("crude", lambda x: x * np.ones(257), evals=256).covariance is None


@pytest.mark.parametrize("shape", [(0,), (1001, 1000)])
def test_components_past_the_limit_are_refused(shape):
    with pytest.raises(pmc.InputError, match="from 1 to 1,000,000 real components"):
        integrate("auto", lambda x: np.broadcast_to(1.0, (len(x), *shape)))


@pytest.mark.parametrize("method", UNIFORM_OR_AUTO)
@pytest.mark.parametrize("constant", [7, 7j])
def test_a_constant_has_no_error_but_rounding(constant, method):
    result = integrate(method, lambda x: constant, SQUARE, evals=2**12)
    assert result.value == pytest.approx(constant, rel=1e-14) and abs(result.error) < 1e-14


@pytest.mark.parametrize("method", UNIFORM_OR_AUTO)
def test_a_large_offset_adds_nothing_to_the_error(method):
    offset, plain = (integrate(method, f, evals=2**12) for f in (lambda x: 1e9 + x[:, 0], first))
    assert offset.error < 3 * plain.error + 1e-6


@every_method
def test_zero_everywhere_ends_soon_with_a_warning(method):
    result = integrate(method, lambda x: np.zeros(len(x)), evals=None, rtol=1e-3)
    assert (result.value, result.error) == (0, 0) and result.evals < 2**21
    assert re.search(r"no non-zero value was seen.*narrow peak", result.warnings[0])


@every_method
def test_an_integral_of_zero_with_rtol_alone_warns_early_and_ends_at_the_cap(method):
    with pytest.warns(RuntimeWarning, match="atol") as caught:
        seen = []
        result = integrate(method, lambda x: seen.append(len(caught)) or x[:, 0] - 0.5, rtol=1e-3, evals=2**20)
    assert seen[-1] == 1, "the warning came only after the work"
    assert result.status == "tolerance_missed" and holds(result, 0)
    assert any("atol" in warning for warning in result.warnings)


@every_method
def test_nan_is_an_error_that_names_the_point(method):
    with pytest.raises(pmc.IntegrandError, match=r'returned nan.*nan="zero"') as caught:
        integrate(method, half_ball, [(-1, 1)] * 2)
    assert (named_point(caught.value) ** 2).sum() > 1


@pytest.mark.parametrize("bad", [np.inf, -np.inf, complex(0, np.nan)])
def test_a_bad_value_is_named_at_its_point_though_the_integrand_changed_that(bad):
    def f(x):
        x -= 5
        return np.where(x > [-4.001, 9], bad, 1)

    with pytest.raises(pmc.IntegrandError, match=r"returned -?(inf|nan)") as caught:
        integrate("crude", f, SQUARE)
    assert 0.999 < named_point(caught.value)[0] < 1


@every_method
def test_nan_taken_as_zero_is_counted(method):
    counts = []

    def f(x):
        counts.append(((x[:, 0] > 0.5) & (x[:, 0] < 0.6)).sum())
        return np.where((x[:, 0] > 0.5) & (x[:, 0] < 0.6), np.nan, 1)

    result = integrate(method, f, channel=pmc.Channel(np.sqrt, lambda x: 2 * x[:, 0]), nan="zero", evals=2**12)
    assert result.details["nan_count"] == sum(counts) > 0
    assert any(f"{sum(counts):,} values were NaN" in warning for warning in result.warnings)


def test_an_exception_names_its_point_and_keeps_its_traceback():
    with pytest.raises(pmc.IntegrandError, match=r"rank 0.*raised ValueError") as caught:
        integrate("crude", lambda x: [math.sqrt(0.999 - row[0]) for row in x.reshape(len(x), -1)])
    assert named_point(caught.value)[0] > 0.999
    assert isinstance(caught.value.__cause__, ValueError)


@every_method
def test_no_point_lies_on_the_boundary(method):
    def f(x):
        assert ((x > [0, 1e15, 3]) & (x < [1, 1e15 + 1, np.inf])).all()
        return (x[:, 0] * (1 - x[:, 0]) * (x[:, 2] - 3)) ** -0.9 * np.exp(-x[:, 2])

    assert integrate(method, f, [(0, 1), (1e15, 1e15 + 1), (3, np.inf)]).value > 0


@every_method
@pytest.mark.parametrize(
    ("f", "domain", "exact"),
    [
        (lambda x: x[:, 0] ** -0.9, UNIT, 10),
        (lambda x: (1 - x[:, 0]) ** -0.9, UNIT, 10),
        (lambda x: 1 / x[:, 0], UNIT, 1e300),
        (lambda x: 1 / x[:, 0], [(1, np.inf)], 1e300),
        (lambda x: np.exp(-((x[:, 0] - 1000) ** 2)), LINE, math.sqrt(math.pi)),
    ],
    ids=["infinite variance", "at the upper end", "no integral", "no integral far out", "a far peak with no hint"],
)
def test_a_hopeless_integrand_is_right_or_warns(f, domain, exact, method):
    result = integrate(method, f, domain)
    assert result.warnings or holds(result, exact)


def test_the_error_of_a_logarithm_is_the_relative_error_of_the_integral():
    plain, log = integrate("crude", lambda x: np.exp(x[:, 0])), integrate("crude", lambda x: 2000 + x[:, 0], log=True)
    assert log.value == pytest.approx(2000 + math.log(plain.value), rel=1e-14)
    assert log.error == pytest.approx(plain.error / plain.value, rel=1e-9)
    assert log.covariance[0, 0] == pytest.approx(log.error**2)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("floor", [-1e100, -1e300, np.finfo(float).min])
def test_a_hugely_negative_logarithm_stands_for_zero(floor):
    assert_right(integrate("auto", lambda x: np.where(x[:, 0] < 0.3, floor, 0), log=True), math.log(0.7))


def test_a_value_too_large_for_a_float_asks_for_logarithms():
    assert "log=True" in integrate("crude", lambda x: 1e308, [(0, 10)]).warnings[0]


FOR_ONE_POINT = [
    lambda x: math.exp(x[0] * x[-1]),
    lambda x: np.exp(-np.sum(x**2)),
    lambda x: x[0] * x[-1],
    lambda x: sum(coordinate**2 for coordinate in x),
    lambda x: x @ x,
    lambda x: np.linalg.norm(x),
    lambda x: 1 if x[0] < 0.5 else x[0],
    lambda x: float(np.sum(x) < x.shape[-1] / 2.5),
]


@pytest.mark.parametrize("f", FOR_ONE_POINT)
@pytest.mark.parametrize("dimensions", [1, 2, 3, 5])
def test_a_function_of_one_point_is_told_so_also_when_n_equals_d(f, dimensions):
    with pytest.raises(pmc.IntegrandError, match="vectorized=False"):
        integrate("crude", f, UNIT * dimensions)


def test_a_rare_event_written_for_one_point_is_not_just_taken_for_zero():
    assert "vectorized=False" in integrate("crude", lambda x: float(np.sum(x) < 1e-4), SQUARE).warnings[-1]


@pytest.mark.parametrize(
    ("f", "keywords", "hint"),
    [
        (lambda x, y: x * y, {}, "one array that holds all coordinates"),
        (math.sin, {"vectorized": False}, r"x\[0\]"),
        (first, {"vectorized": False}, r"shape \(d,\) with vectorized=False"),
    ],
)
def test_a_function_that_expects_other_arguments_is_told_what_it_gets(f, keywords, hint):
    with pytest.raises(pmc.IntegrandError, match=hint):
        integrate("auto", f, SQUARE, **keywords)


@pytest.mark.parametrize("dimensions", [2, 3, 4])
@pytest.mark.parametrize("f", [lambda x: np.ones(len(x) + 1), lambda x: x.T, lambda x: x @ x.T])
def test_a_wrong_shape_is_told_with_the_shapes_seen_and_expected(f, dimensions):
    shapes = []
    with pytest.raises(pmc.InputError, match=r"expected \(\d") as caught:
        integrate("auto", lambda x: shapes.append(f(x).shape) or f(x), UNIT * dimensions)
    assert any(f"returned shape {shape}" in str(caught.value) for shape in shapes)


@pytest.mark.parametrize(
    ("f", "keywords", "cause"),
    [
        (lambda x: None, {}, "array of numbers, but returned None"),
        (lambda x: {"a": "b"}, {}, "array of numbers"),
        (lambda x: [x[:, 0], 1], {}, "array of numbers"),
        (lambda x: 10**400, {}, "too large for a float"),
        (lambda x: 1j * x, {"log": True}, "real logarithms"),
        (lambda x: np.emath.sqrt(x[:, 0] - 1e-3), {}, "real values at first and complex ones later"),
        (lambda x: x if len(x) < 4 else x[:, 0], {}, r"expected \(\d+, 1\)"),
    ],
)
def test_values_of_the_wrong_kind_are_refused(f, keywords, cause):
    with pytest.raises(pmc.InputError, match=cause):
        integrate("crude", f, **keywords)


@every_method
def test_changing_the_argument_or_reusing_the_answer_makes_no_difference(method):
    buffer = np.empty(2**12)

    def untidy(x):
        x -= 0.5
        values = np.square(x[:, 0], out=buffer[: len(x)])
        x[:] = np.nan
        return values

    keywords = {"histograms": [pmc.Histogram(first, [0, 0.3, 1])], "evals": 2**12}
    tidy = integrate(method, lambda x: np.square(x[:, 0] - 0.5), SQUARE, **keywords)
    assert bits(integrate(method, untidy, SQUARE, **keywords)) == bits(tidy)


def test_points_come_in_column_major_order_and_may_be_kept():
    kept = []
    integrate("auto", lambda x: kept.append((x, x.copy())) or x[:, 0], SQUARE)
    assert kept and all(x.flags.f_contiguous and np.array_equal(x, copy) for x, copy in kept)


@every_method
def test_numpy_may_be_set_to_raise_on_every_floating_point_error(method):
    with np.errstate(all="raise"):
        result = integrate(method, lambda x: -1000 * (x[:, 0] - 0.3) ** 2 - x[:, 1], [(0, 1), (0, np.inf)], log=True)
    assert holds(result, math.log(math.pi / 1000) / 2)
